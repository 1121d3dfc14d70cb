import corpus
import faiss
import numpy as np
import pytest
from corpus import DOOMED, QUERIES, SURVIVORS, TEXTS, VECTORS, D, K, N
from langchain_community.docstore.in_memory import InMemoryDocstore
from langchain_community.vectorstores import FAISS
from langchain_community.vectorstores.utils import DistanceStrategy
from langchain_core.embeddings import Embeddings


class FixedEmbeddings(Embeddings):
    def embed_documents(self, texts):
        return [corpus.embed(text) for text in texts]

    def embed_query(self, text):
        return corpus.embed(text)


def make_store(texts, factory="FalconnPP", metric=faiss.METRIC_L2, **options):
    index = faiss.index_factory(D, factory, metric)
    store = FAISS(FixedEmbeddings(), index, InMemoryDocstore(), {}, **options)
    store.add_texts(texts, [{"even": int(t) % 2 == 0} for t in texts], ids=texts)
    return store


def searcher(store):
    return lambda query: [doc.id for doc in store.similarity_search_by_vector(query, K)]


@pytest.mark.parametrize(
    ("metric", "strategy", "own_score"),
    [
        (faiss.METRIC_L2, DistanceStrategy.EUCLIDEAN_DISTANCE, 0),
        (faiss.METRIC_INNER_PRODUCT, DistanceStrategy.MAX_INNER_PRODUCT, 1),
    ],
)
def test_store_and_query(metric, strategy, own_score):
    store = make_store(TEXTS, metric=metric, distance_strategy=strategy)
    corpus.assert_finds_neighbours(searcher(store))
    document, score = store.similarity_search_with_score("17", k=1)[0]
    assert (document.page_content, score) == ("17", pytest.approx(own_score, abs=1e-5))
    even = store.similarity_search("17", k=3, filter={"even": True})
    assert [int(document.id) % 2 for document in even] == [0, 0, 0]


def test_delete_renumbers_and_survives_save_and_load(tmp_path):
    store = make_store(TEXTS)
    store.delete(DOOMED)
    corpus.assert_finds_neighbours(searcher(store), SURVIVORS)
    np.testing.assert_array_equal(store.index.reconstruct(2), VECTORS[SURVIVORS[2]])

    store.save_local(tmp_path)
    trusted = {"embeddings": FixedEmbeddings(), "allow_dangerous_deserialization": True}
    for loaded in (
        FAISS.load_local(tmp_path, **trusted),
        FAISS.deserialize_from_bytes(store.serialize_to_bytes(), **trusted),
    ):
        corpus.assert_is_falconnpp(loaded.index)
        corpus.assert_finds_neighbours(searcher(loaded), SURVIVORS)
        loaded.add_texts(DOOMED, ids=DOOMED)
        corpus.assert_finds_neighbours(searcher(loaded))


def test_maximal_marginal_relevance_picks_as_on_index_flat():
    ours, flat = make_store(TEXTS), make_store(TEXTS, "Flat")
    ours.index.target_recall = 1.0
    for query in QUERIES[:5].tolist():
        picked = ours.max_marginal_relevance_search_by_vector(query, k=5)
        assert picked == flat.max_marginal_relevance_search_by_vector(query, k=5)


def test_merge():
    store = make_store(TEXTS[: N // 3])
    store.merge_from(make_store(TEXTS[N // 3 :]))
    corpus.assert_finds_neighbours(searcher(store))
