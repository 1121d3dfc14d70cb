"""Rows come and go at any time."""

import os

import faiss
import numpy as np
import pytest

from faiss_falconnpp import IndexFalconnPP, SearchParametersFalconnPP
from support.processes import run_with_package
from support.vectors import (
    IP,
    L2,
    each_metric,
    each_storage,
    filled,
    flat,
    gaussian,
    recall,
    saved,
    topics,
)

D = 24
QUERIES = topics(300, D, seed=1)


@each_metric
def test_a_row_is_found_as_soon_as_it_is_added(metric):
    x = topics(1500, D)
    index = IndexFalconnPP(D, metric)
    for number, row in enumerate(x[:, None]):
        index.add(row)
        assert index.search(row, 1)[1] == number


@each_metric
def test_batches_sorted_by_topic_end_as_good_as_one_add(metric):
    x = topics(30_000, D)
    whole, grown = filled(IndexFalconnPP(D, metric), x), IndexFalconnPP(D, metric)
    for batch in np.split(x, 300):
        grown.add(batch)
    assert recall(grown, x, QUERIES) >= 0.94 <= recall(whole, x, QUERIES)
    work, least = grown._statistics(), whole._statistics()
    assert work["built_for"] > len(x) / 2.6
    assert work["candidates"] < 2 * least["candidates"]


def test_the_centre_follows_data_that_moves_away():
    x = np.vstack([topics(1000, D), topics(20_000, D, seed=2) + 30])
    index = IndexFalconnPP(D)
    for batch in np.split(x, 21):
        index.add(batch)
    index.target_recall = 0.9
    found = index.search(QUERIES[:19] + 30, 10)[1]
    gaps = ((x[None] - (QUERIES[:19] + 30)[:, None]) ** 2).sum(axis=2)
    assert (found[:, :, None] == np.argsort(gaps)[:, None, :10]).any(2).mean() >= 0.85


def test_long_rows_that_arrive_among_unit_ones_are_found():
    x = topics(20_000, D)
    index = filled(IndexFalconnPP(D, IP), x)
    for batch in np.split(3 * topics(400, D, seed=3), 10):
        index.add(batch)
        x = np.vstack([x, batch])
        assert recall(index, x, QUERIES) >= 0.93


@each_storage
def test_removal_compacts_in_order_and_hashes_nothing_anew(storage):
    index = filled(IndexFalconnPP(D, storage=storage), topics(3000, D))
    index.add(topics(100, D, seed=2))
    rows, entries = index.reconstruct_n(), index._table_entries(5)
    stays = np.random.default_rng(0).random(3100) > 0.3
    assert index.remove_ids(np.flatnonzero(~stays)) == (~stays).sum()
    np.testing.assert_array_equal(index.reconstruct_n(), rows[stays])
    expected = entries[stays[entries[:, 1]]]
    expected[:, 1] = np.cumsum(stays)[expected[:, 1]] - 1
    np.testing.assert_array_equal(index._table_entries(5), expected)


@each_metric
def test_ten_rounds_of_turnover_keep_recall_and_memory(metric):
    random = np.random.default_rng(0)
    x = topics(20_000, D)
    index = filled(IndexFalconnPP(D, metric), x)
    memory = index.memory_usage()
    for number in range(10):
        leaving = random.choice(len(x), 6000, replace=False)
        index.remove_ids(leaving)
        arriving = topics(6000, D, seed=10 + number)
        index.add(arriving)
        x = np.vstack([np.delete(x, leaving, axis=0), arriving])
        assert recall(index, x, QUERIES) >= 0.94
        # Gaps in the tables are closed once they make up a fifth.
        assert index.memory_usage() < 1.25 * memory


@pytest.mark.parametrize("own_ids", [False, True], ids=["positions", "own ids"])
@pytest.mark.parametrize(
    "options",
    [{"links": 12}, {"links": 0}, {"storage": "SQ8"}, {"use_codes": False}],
    ids=str,
)
def test_a_copy_without_the_dead_rows_gives_the_same_results(options, own_ids):
    x = topics(12_000, 64)
    index = IndexFalconnPP(64, ntables=8, **options)
    for part in np.split(np.arange(len(x)), [11_000, 11_900]):
        index.add_with_ids(x[part], part) if own_ids else index.add(x[part])
    index.remove_ids(np.arange(0, len(x), 11))
    assert index._statistics()["dead"] > 1000
    copies = (
        faiss.clone_index(index),
        faiss.deserialize_index(faiss.serialize_index(index)),
    )
    queries = np.vstack([topics(100, 64, seed=1), gaussian(20, 64), x[:22]])
    for effort in [
        {"target_recall": 0.6},
        {"target_recall": 0.95},
        {"qprobes": 60},
        {"sel": faiss.IDSelectorRange(1000, 9000)},
    ]:
        params = SearchParametersFalconnPP(**effort)
        for k in (1, 30):
            expected = index.search(queries, k, params=params)
            for copy in copies:
                np.testing.assert_array_equal(
                    copy.search(queries, k, params=params), expected
                )


def test_small_replacements_with_drifting_topics_end_as_good_as_a_fresh_build():
    rows, step = 6000, 50
    x = topics(4 * rows, D)
    ids = np.arange(len(x))
    index, fresh = (IndexFalconnPP(D, ntables=16, links=16) for _ in range(2))
    index.add_with_ids(x[:rows], ids[:rows])
    for first in range(rows, len(x), step):
        index.remove_ids(ids[first - rows :][:step])
        index.add_with_ids(x[first:][:step], ids[first:][:step])
    left, queries = x[-rows:], topics(1200, D, seed=1)[-250:]
    fresh.add(left)
    best = flat(left).search(queries, 10)[1] + len(x) - rows
    found = index.search(queries, 10)[1]
    assert (found[:, :, None] == best[:, None]).any(axis=2).mean() >= 0.94
    np.testing.assert_array_equal(index.search(left, 1)[1][:, 0], ids[-rows:])
    assert index.memory_usage() < 1.4 * fresh.memory_usage()


@each_storage
@pytest.mark.parametrize("removed", [1, 30], ids=["links kept", "links made anew"])
def test_no_change_is_lost_while_a_rebuild_is_under_way(storage, removed):
    x, step = gaussian(30_000, D), 100
    ids = np.arange(len(x))
    index = IndexFalconnPP(D, storage=storage, ntables=8, links=16)
    index.add_with_ids(x[:6000], ids[:6000])
    gone = np.zeros(len(x), bool)
    random = np.random.default_rng(0)
    while index._statistics()["built_for"] == 6000:
        end = index.ntotal + gone.sum() + step
        index.add_with_ids(x[end - step : end], ids[end - step : end])
        leaving = random.choice(np.flatnonzero(~gone[:end]), removed, replace=False)
        assert index.remove_ids(leaving) == removed
        gone[leaving] = True
    # So many came meanwhile that it took several calls to catch up.
    assert index.ntotal - index._statistics()["built_for"] > 6 * step
    found = index.search(x[:end], 1)[1][:, 0]
    assert not gone[found].any()
    np.testing.assert_array_equal(found[~gone[:end]], np.flatnonzero(~gone[:end]))


def test_calibrations_do_not_keep_a_rebuild_from_ending():
    x = gaussian(12_000, D)
    index = filled(IndexFalconnPP(D), x[:5000])
    for batch in np.split(x[5000:], 70):
        index.add(batch)
        index.remove_ids(np.arange(90))
        if index.ntotal > 5200:
            index.calibrate(QUERIES[:5])
    assert index._statistics()["built_for"] > 5000
    assert recall(index, x[-index.ntotal :], QUERIES) >= 0.94


def test_compactions_do_not_keep_a_calibration_from_ending():
    index = filled(IndexFalconnPP(D), gaussian(11_000, D))
    while index.ntotal > 4500:
        index.remove_ids(np.arange(20))
        assert index._statistics()["calibrated_for"] < 1.6 * index.ntotal


def test_small_adds_fill_the_gaps_that_they_leave_in_the_tables():
    index = filled(IndexFalconnPP(D, ntables=8, links=0), gaussian(100_000, D))
    before = index._statistics()
    index.add(gaussian(300, D, seed=1))
    grown = {name: value - before[name] for name, value in index._statistics().items()}
    assert 0 < grown["bytes_tables"] < 3 * 4 * grown["entries"]


@each_storage
@pytest.mark.parametrize("copies", [1, 400])
def test_the_first_vector_leaves_the_file_though_it_was_the_centre(storage, copies):
    x = gaussian(100, D)
    index = filled(IndexFalconnPP(D, storage=storage), x[[0] * copies])
    index.add(x[1:])
    assert x[0].tobytes() in saved(index)
    for _ in range(copies):
        index.remove_ids(np.array([0]))
    assert x[0].tobytes() not in saved(index)
    np.testing.assert_allclose(index.reconstruct_n(), x[1:], atol=0.1)


def test_a_vector_leaves_the_file_though_it_was_the_centre_of_an_unfinished_rebuild():
    x = gaussian(3701, D)
    index = filled(IndexFalconnPP(D), np.vstack([x[1:], x[[0] * 1200]]))
    index.remove_ids(np.arange(3670))
    index.remove_ids(np.arange(10))
    assert index._statistics()["built_for"] == 4900
    index.remove_ids(np.arange(20, 1220))
    assert x[0].tobytes() not in saved(index)
    np.testing.assert_array_equal(index.reconstruct_n(), x[-20:])


@pytest.mark.filterwarnings("ignore:.*SQ8 storage reaches")
@each_storage
def test_a_removed_vector_leaves_the_calibration_sample(storage):
    x = gaussian(500, D)
    index = filled(IndexFalconnPP(D, storage=storage), x)
    index.calibrate(x[:3])
    for removed in range(1, 4):
        index.remove_ids(np.array([0]))
        file = saved(index)
        assert [row.tobytes() in file for row in x[:3]] == list(np.arange(3) >= removed)


def test_an_emptied_index_is_as_new():
    x = topics(1000, D)
    for empty in (IndexFalconnPP.reset, lambda i: i.remove_ids(faiss.IDSelectorAll())):
        index = filled(IndexFalconnPP(D), gaussian(2000, D))
        empty(index)
        assert index.memory_usage() == index.ntotal == 0
        assert saved(filled(index, x)) == saved(filled(IndexFalconnPP(D), x))


@pytest.mark.parametrize("first", [1, 1000])
@pytest.mark.parametrize("far", [1e3, 1e18])
@each_metric
def test_sq8_does_not_drown_ordinary_rows_among_far_ones(metric, far, first):
    x = gaussian(200, D)
    index = IndexFalconnPP(D, metric, storage="SQ8")
    for part in (far * (1 + gaussian(first, D, seed=1)), x, np.full((3000, D), -far)):
        index.add(part)
    np.testing.assert_allclose(index.reconstruct_n(first, len(x)), x, atol=0.1)
    if metric == L2:
        assert list(index.search(x, 1)[1][:, 0]) == list(range(first, first + len(x)))


def test_seed_and_calls_settle_the_file_and_results_at_any_threads_and_simd_level():
    code = """
        import hashlib
        x = np.random.default_rng(0).standard_normal((15_000, 20), dtype=np.float32)
        for seed, threads in [(1, 1), (1, 3), (2, 1)]:
            faiss.omp_set_num_threads(threads)
            index = IndexFalconnPP(20, ntables=12, seed=seed)
            for part in np.split(x, [100, 9000, 14_000, 14_900]):
                index.add(part)
                index.remove_ids(np.arange(0, index.ntotal, 50))
            parts = [index._table_entries(0), *index.search(x[:50], 5)]
            parts.append(faiss.serialize_index(index))
            print(hashlib.sha256(b"".join(map(bytes, parts))).hexdigest())
        print(simd_level())
    """
    *best, _ = run_with_package(code).split()
    *plain, level = run_with_package(
        code, env={**os.environ, "FAISS_SIMD_LEVEL": "NONE"}
    ).split()
    assert level == "NONE"
    assert best == plain
    assert best[0] == best[1] != best[2]
