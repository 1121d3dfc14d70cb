import corpus
import faiss
import pytest
from corpus import SURVIVORS, TEXTS, D, K
from llama_index.core import (
    MockEmbedding,
    QueryBundle,
    StorageContext,
    VectorStoreIndex,
    load_index_from_storage,
)
from llama_index.core.schema import TextNode
from llama_index.vector_stores.faiss import FaissMapVectorStore, FaissVectorStore

# Nodes and queries bring their vectors, so the model is never asked.
OPTIONS = {"embed_model": MockEmbedding(D), "transformations": []}


def nodes(texts):
    return [TextNode(id_=t, text=t, embedding=corpus.embed(t)) for t in texts]


def make_index(store, texts):
    context = StorageContext.from_defaults(vector_store=store)
    return VectorStoreIndex(nodes(texts), storage_context=context, **OPTIONS)


def saved_and_loaded(index, folder):
    index.storage_context.persist(str(folder))
    store = type(index.vector_store).from_persist_dir(str(folder))
    corpus.assert_is_falconnpp(store.client)
    context = StorageContext.from_defaults(vector_store=store, persist_dir=str(folder))
    return load_index_from_storage(context, **OPTIONS)


def searcher(index):
    retriever = index.as_retriever(similarity_top_k=K)
    return lambda query: [
        hit.text for hit in retriever.retrieve(QueryBundle("", embedding=query))
    ]


@pytest.mark.parametrize("metric", [faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT])
def test_vector_store_adds_a_row_at_a_time_before_and_after_loading(metric, tmp_path):
    store = FaissVectorStore(faiss.index_factory(D, "FalconnPP", metric))
    index = make_index(store, TEXTS[:2000])
    corpus.assert_finds_neighbours(searcher(index), range(2000))
    loaded = saved_and_loaded(index, tmp_path)
    loaded.insert_nodes(nodes(TEXTS[2000:2500]))
    corpus.assert_finds_neighbours(searcher(loaded), range(2500))


def test_map_vector_store_deletes(tmp_path):
    store = FaissMapVectorStore(faiss.index_factory(D, "IDMap2,FalconnPP"))
    index = make_index(store, TEXTS)
    corpus.assert_finds_neighbours(searcher(index))
    store.delete(corpus.DOOMED[0])
    store.delete_nodes(corpus.DOOMED[1:])
    corpus.assert_finds_neighbours(searcher(index), SURVIVORS)
    corpus.assert_finds_neighbours(
        searcher(saved_and_loaded(index, tmp_path)), SURVIVORS
    )
