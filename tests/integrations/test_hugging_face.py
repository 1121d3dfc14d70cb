import corpus
import faiss
import numpy as np
import pytest
from corpus import QUERIES, TEXTS, VECTORS, D, K
from datasets import Dataset

from faiss_falconnpp import IndexFalconnPP

OPTIONS = {
    "string_factory": lambda: {"string_factory": "FalconnPP"},
    "trained and verbose": lambda: {
        "string_factory": "FalconnPP",
        "metric_type": faiss.METRIC_INNER_PRODUCT,
        "train_size": 100,
        "faiss_verbose": True,
    },
    "custom_index": lambda: {"custom_index": IndexFalconnPP(D, ntables=40)},
}


def searcher(dataset):
    return lambda query: dataset.get_nearest_examples(
        "vector", np.array(query, dtype=np.float32), K
    ).examples["text"]


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
def test_index_query_save_drop_and_load(options, tmp_path):
    dataset = Dataset.from_dict({"text": TEXTS, "vector": VECTORS})
    dataset.add_faiss_index("vector", **options())
    corpus.assert_finds_neighbours(searcher(dataset))
    before = dataset.search_batch("vector", QUERIES, K)

    dataset.save_faiss_index("vector", tmp_path / "vectors.faiss")
    dataset.drop_index("vector")
    dataset.load_faiss_index("vector", tmp_path / "vectors.faiss")
    corpus.assert_is_falconnpp(dataset.get_index("vector").faiss_index)
    np.testing.assert_array_equal(dataset.search_batch("vector", QUERIES, K), before)
