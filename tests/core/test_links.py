"""Links make searches cheaper, strand no row, and leave the paper's search alone."""

import faiss
import numpy as np
import pytest
from faiss.contrib.factory_tools import reverse_index_factory

from benchmarks import hard_data
from faiss_falconnpp import IndexFalconnPP, SearchParametersFalconnPP
from support.vectors import L2, each_metric, filled, gaussian, recall, saved

N, D = 60_000, 32


@pytest.fixture(scope="module")
def indexes():
    xb, xq, _ = hard_data.manifold(N, 300, d=D, metric=L2)
    linked, plain = (
        filled(IndexFalconnPP(D, ntables=16, links=links), xb) for links in (None, 0)
    )
    return linked, plain, xb, xq


def work(index, xq, **settings):
    before = index._statistics()
    index.search(xq, 10, params=SearchParametersFalconnPP(**settings))
    return {name: total - before[name] for name, total in index._statistics().items()}


def test_a_walk_meets_fewer_rows_than_probing_alone(indexes):
    linked, plain, xb, xq = indexes
    assert (linked.describe()["links"], plain.describe()["links"]) == (32, 0)
    assert min(recall(linked, xb, xq), recall(plain, xb, xq)) >= 0.94
    walked, probed = work(linked, xq), work(plain, xq)
    assert walked["opened"] > 0 == probed["opened"]
    assert walked["candidates"] < 0.7 * probed["candidates"]


def trickled(index, x):
    for batch in np.array_split(x, len(x) // 100):
        index.add(batch)
    return index


def test_links_that_grow_through_rebuilds_are_as_good_as_built_ones(indexes):
    built, _, xb, xq = indexes
    grown = trickled(IndexFalconnPP(D, ntables=16), xb)
    assert grown._statistics()["built_for"] > N / 2.6
    assert recall(grown, xb, xq) >= 0.94
    assert work(grown, xq)["opened"] < 1.1 * work(built, xq)["opened"]


def test_an_explicit_qprobes_does_not_walk(indexes):
    linked, plain, _, xq = indexes
    assert work(linked, xq, qprobes=30)["opened"] == 0
    params = SearchParametersFalconnPP(qprobes=30)
    np.testing.assert_array_equal(
        linked.search(xq, 10, params=params), plain.search(xq, 10, params=params)
    )


def test_links_are_saved_and_mapped(indexes, tmp_path):
    linked, _, _, xq = indexes
    faiss.write_index(linked, str(tmp_path / "index"))
    mapped = faiss.read_index(str(tmp_path / "index"), faiss.IO_FLAG_MMAP_IFC)
    np.testing.assert_array_equal(mapped.search(xq, 10), linked.search(xq, 10))
    assert work(mapped, xq) == work(linked, xq)


def test_links_are_the_same_on_any_number_of_threads(indexes):
    linked, _, xb, _ = indexes
    threads = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(threads + 1)
    try:
        assert saved(filled(IndexFalconnPP(D, ntables=16), xb)) == saved(linked)
    finally:
        faiss.omp_set_num_threads(threads)


@pytest.mark.parametrize("target", [0.95, 1.0])
def test_a_batch_gives_what_its_queries_give_alone(indexes, target):
    linked, _, _, xq = indexes
    queries = np.vstack(
        [xq[:40], gaussian(40, D)]
    )  # the others are foreign, and may scan
    params = SearchParametersFalconnPP(target_recall=target)
    alone = [
        linked.search(query, 10, params=params)[1][0] for query in queries[:, None]
    ]
    np.testing.assert_array_equal(linked.search(queries, 10, params=params)[1], alone)


@each_metric
@pytest.mark.parametrize("copies", [5, 300])
@pytest.mark.parametrize("fill", [filled, trickled])
def test_copies_trap_no_walk(metric, copies, fill):
    xb, xq, _ = hard_data.manifold(N, 1500, d=D, metric=metric)
    originals = N // 3 // copies
    xb[: originals * copies] = np.repeat(xb[-originals:], copies, axis=0)
    case = xb, xq, metric
    index = fill(IndexFalconnPP(D, metric, links=32), xb)
    found = index.search(xq, 10)[1]
    truth = hard_data.true_neighbours(case, 10)
    assert hard_data.recall_with_ties(case, found, truth) >= 0.94
    assert index._statistics()["scans"] < 0.1 * len(xq)


def test_links_that_no_search_would_walk_are_dropped_unless_asked_for():
    noise = gaussian(6000, 200)
    assert filled(IndexFalconnPP(200), noise).describe()["links"] == 0
    assert filled(IndexFalconnPP(200, links=12), noise).describe()["links"] == 12


@pytest.mark.parametrize(
    ("key", "links"),
    [("FalconnPP", None), ("FalconnPP_l0", 0), ("FalconnPP8_i2_l48,SQ8", 48)],
)
def test_the_factory_takes_links(key, links):
    index = filled(faiss.index_factory(4, key), gaussian(600, 4))
    assert faiss.clone_index(index).links == links
    assert faiss.deserialize_index(faiss.serialize_index(index)).links == links
    assert reverse_index_factory(index) == key


@pytest.mark.parametrize("links", [-1, 257])
def test_a_bad_number_of_links_is_refused(links):
    with pytest.raises(RuntimeError, match="links must be between 0 and 256"):
        IndexFalconnPP(4, links=links)
