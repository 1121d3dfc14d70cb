import corpus
import numpy as np
import pytest
from corpus import DOOMED, QUERIES, SURVIVORS, TEXTS, VECTORS, D, K
from haystack import Document, Pipeline
from haystack.document_stores.types import DuplicatePolicy
from haystack_integrations.components.retrievers.faiss import FAISSEmbeddingRetriever
from haystack_integrations.document_stores.faiss import FAISSDocumentStore


def documents(texts):
    return [Document(id=t, content=t, embedding=corpus.embed(t)) for t in texts]


@pytest.fixture
def store():
    store = FAISSDocumentStore(index_string="FalconnPP", embedding_dim=D)
    store.write_documents(documents(TEXTS))
    return store


def searcher(store):
    pipeline = Pipeline()
    retriever = FAISSEmbeddingRetriever(document_store=store, top_k=K)
    pipeline.add_component("retriever", retriever)
    return lambda query: [
        document.content
        for document in pipeline.run({"query_embedding": query})["retriever"][
            "documents"
        ]
    ]


def test_a_pipeline_retrieves_and_scores_by_squared_distance(store):
    corpus.assert_finds_neighbours(searcher(store))
    for document in store.search(QUERIES[0].tolist()):
        distance = np.sum((VECTORS[int(document.id)] - QUERIES[0]) ** 2)
        assert document.score == pytest.approx(distance, abs=1e-5)


def test_delete_save_load_and_overwrite(store, tmp_path):
    store.delete_documents(DOOMED)
    corpus.assert_finds_neighbours(searcher(store), SURVIVORS)
    store.save(tmp_path / "store")

    loaded = FAISSDocumentStore(str(tmp_path / "store"), "FalconnPP", D)
    corpus.assert_is_falconnpp(loaded.index)
    corpus.assert_finds_neighbours(searcher(loaded), SURVIVORS)
    loaded.write_documents(documents(DOOMED + TEXTS[1:3]), DuplicatePolicy.OVERWRITE)
    assert loaded.index.ntotal == len(TEXTS)
    corpus.assert_finds_neighbours(searcher(loaded))

    loaded.delete_all_documents()
    assert loaded.search(QUERIES[0].tolist()) == []
