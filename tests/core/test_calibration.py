"""The index measures its own search, and tells what it found."""

import json
import warnings

import faiss
import numpy as np
import pytest

from benchmarks import hard_data
from benchmarks.hard_data import IP, L2, recall_with_ties, true_neighbours
from faiss_falconnpp import IndexFalconnPP, SearchParametersFalconnPP
from support.fixtures import FOLDER
from support.vectors import each_metric, filled, gaussian, saved, unit

N = 40_000


def reached(index, xb, xq, k=10):
    case = xb, xq, index.metric_type
    return recall_with_ties(case, index.search(xq, k)[1], true_neighbours(case, k))


def work(index, xq, counter="candidates"):
    before = index._statistics()[counter]
    index.search(xq, 10)
    return (index._statistics()[counter] - before) / len(xq)


@pytest.fixture(scope="module")
def surface():
    xb, xq, _ = hard_data.manifold(N, 1000, d=48, metric=L2)
    return filled(IndexFalconnPP(48), xb), xb, xq


@pytest.mark.parametrize(("target", "surplus"), [(0.9, 0.03), (0.95, 0.02)])
def test_the_recall_is_near_the_target_and_near_what_was_expected(target, surplus):
    xb, xq, _ = hard_data.gaussian(2 * N, 1000, d=16, metric=L2)
    index = filled(IndexFalconnPP(16), xb)
    index.target_recall = target
    got = reached(index, xb, xq)
    assert target - 0.01 <= got <= target + surplus
    assert got == pytest.approx(index.describe()["expected_recall"], abs=0.02)


@pytest.mark.parametrize(
    ("copied", "originals"),
    [(N // 3, 1), (N // 3, 300), (N // 3, N // 3), (N // 2, N // 2)],
)
def test_exact_copies_do_not_move_the_recall_off_the_target(copied, originals):
    xb, xq, _ = hard_data.gaussian(N, 1000, d=16, metric=L2)
    xb[-copied:] = xb[np.arange(copied) % originals]
    index = filled(IndexFalconnPP(16), xb)
    index.target_recall = 0.9
    assert 0.89 <= reached(index, xb, xq) <= 0.94


@pytest.mark.parametrize("k", [2, 7, 20, 60, 250])
def test_the_target_holds_between_and_past_the_measured_ranks(surface, k):
    index, xb, xq = surface
    assert reached(index, xb, xq[:400], k) >= 0.94


def test_a_subspace_is_used_only_where_it_keeps_neighbours_together():
    documents, queries, _ = hard_data.tf_idf(15_000, 300, IP)
    index = filled(IndexFalconnPP(documents.shape[1], IP), documents)
    assert index.describe()["subspace"] is None
    assert reached(index, documents, queries) >= 0.94
    embeddings = hard_data.topics(15_000, 384)
    assert filled(IndexFalconnPP(384, IP), embeddings).describe()["subspace"] == 128


@each_metric
def test_a_minority_that_agrees_only_outside_the_subspace_is_found(metric):
    strong = gaussian(20_000 + 200 * 21, 128, seed=1)
    shared = np.tile(gaussian(200, 256, seed=2), (21, 1))
    weak = np.vstack([gaussian(20_000, 256, seed=3), shared])
    x = unit(np.hstack([strong, np.float32(0.45) * weak]))
    index = filled(IndexFalconnPP(x.shape[1], metric), x[:-100])
    assert reached(index, x[:-100], x[-100:]) >= 0.94


@each_metric
@pytest.mark.parametrize("storage", ["Flat", "SQ8"])
def test_wide_columns_do_not_drown_the_others(metric, storage):
    xb, xq, _ = hard_data.wide_columns(20_000, 300, metric)
    if metric == IP:
        xq[:, [5, 40]] = 0
    index = filled(IndexFalconnPP(96, metric, storage=storage), xb)
    assert index.describe()["wide_columns"] == 2
    assert reached(index, xb, xq) >= 0.94
    assert work(index, xq, "exact") < 30
    np.testing.assert_array_equal(index.reconstruct_n()[:, [5, 40]], xb[:, [5, 40]])


def test_sq8_warns_once_of_a_target_that_it_cannot_reach():
    xb, xq, _ = hard_data.tight_clusters(10_000, 300, width=0.02, metric=L2)
    wrapper = faiss.index_factory(96, "IDMap,FalconnPP,SQ8")
    wrapper.add_with_ids(xb, np.arange(len(xb)))
    reachable = faiss.downcast_index(wrapper.index).describe()["reachable_recall"]
    with pytest.warns(UserWarning, match=f"recall of about {reachable:.3f} at k=10"):
        got = reached(wrapper, xb, xq)
    assert got < 0.9
    assert got == pytest.approx(reachable, abs=0.06)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        wrapper.search(xq, 10)
        filled(IndexFalconnPP(96, storage="SQ8"), gaussian(5000, 96)).search(xq, 10)


def test_it_follows_a_new_topic_and_mass_removal():
    old, new = hard_data.topics(N, 64), hard_data.topics(N // 3 + 500, 64, seed=5)
    index = filled(IndexFalconnPP(64, IP), old)
    for batch in np.array_split(new[500:], 20):
        index.add(batch)
    x = np.vstack([old, new[500:]])
    assert index.describe()["built_for"] == N < index.describe()["calibration"]["rows"]
    assert reached(index, x, new[:500]) >= 0.94
    stays = np.arange(len(x)) % 5 < 2
    index.remove_ids(np.flatnonzero(~stays))
    assert index.describe()["calibration"]["rows"] == stays.sum()
    assert reached(index, x[stays], new[:500]) >= 0.94


def test_foreign_queries_hold_untold_and_cost_less_once_told():
    xb, xq, _ = hard_data.foreign_queries(2 * N, 1000, share=0.55, metric=IP)
    index = filled(IndexFalconnPP(256, IP), xb)
    assert work(index, xq[500:], "foreign") > 0.5
    assert reached(index, xb, xq[500:]) >= 0.94
    untold = work(index, xq[500:])
    report = index.calibrate(xq[:500])
    assert list(report) == [0.8, 0.9, 0.95, 0.99]
    assert report[0.95]["recall"] == pytest.approx(
        reached(index, xb, xq[:500]), abs=2e-3
    )
    assert all(row["recall"] >= t and row["seconds"] > 0 for t, row in report.items())
    assert reached(index, xb, xq[500:]) >= 0.94
    assert work(index, xq[500:]) < 0.8 * untold


def test_the_fit_is_saved_and_outlives_a_rebuild(surface):
    index, xb, xq = surface
    index = faiss.clone_index(index)
    index.calibrate(xq[:300] * 0.7)
    copy = faiss.deserialize_index(faiss.serialize_index(index))
    assert copy.describe()["calibration"] == index.describe()["calibration"]
    np.testing.assert_array_equal(copy.search(xq, 10)[1], index.search(xq, 10)[1])
    copy.add(xb + 0.01)
    assert copy.describe()["built_for"] == 2 * N
    assert copy.describe()["calibration"] == {
        "rows": 2 * N,
        "queries": 300,
        "queries_from": "calibrate",
    }


@pytest.mark.parametrize(
    "key", ["IDMap,FalconnPP", "PCA8,FalconnPP", "IDMap,L2norm,FalconnPP,RFlat"]
)
def test_calibrate_passes_through_wrappers(key):
    x = gaussian(6000, 16)
    wrapper = faiss.index_factory(16, key)
    wrapper.train(x)
    if isinstance(wrapper, faiss.IndexIDMap):
        wrapper.add_with_ids(x, np.arange(len(x)))
    else:
        wrapper.add(x)
    before = saved(wrapper)
    assert wrapper.calibrate(gaussian(200, 16, seed=1), 5)[0.95]["recall"] >= 0.95
    assert saved(wrapper) != before
    assert not hasattr(
        faiss.index_factory(16, key.replace("FalconnPP", "Flat")), "calibrate"
    )


@pytest.mark.parametrize(
    ("queries", "cause"),
    [
        (np.zeros((0, 48)), "at least one query"),
        (np.zeros((5, 47)), "dimension 47"),
        (np.full((5, 48), np.nan), "NaN"),
    ],
)
def test_bad_queries_are_refused_and_change_nothing(surface, queries, cause):
    index = surface[0]
    before = saved(index)
    with pytest.raises(RuntimeError, match=cause):
        index.calibrate(queries)
    assert saved(index) == before
    with pytest.raises(RuntimeError, match="add first"):
        IndexFalconnPP(48).calibrate(surface[2])


def test_describe_gives_plain_values_that_add_up(surface):
    index = surface[0]
    about = index.describe()
    assert json.loads(json.dumps(about)) == about
    assert sum(about["bytes"].values()) == index.memory_usage()
    assert about["bytes"]["links"] == 4 * about["links"] * N > 0
    assert about["search"]["method"] == "probe and walk"
    assert IndexFalconnPP(3).describe()["search"]["method"] == "scan"


def test_a_file_of_format_1_is_calibrated_when_opened_and_stays_so():
    index = faiss.read_index(str(FOLDER / "calibration.faiss"))
    about = index.describe()
    assert (about["links"], about["calibration"]["rows"]) == (0, index.ntotal)
    assert about["calibration"]["queries"] > 100
    index.target_recall = 0.9
    x = index.reconstruct_n()
    assert reached(index, x, x[:500] + x[500:1000] / 10) >= 0.89
    copy = faiss.deserialize_index(faiss.serialize_index(index))
    assert copy.describe() == index.describe()
    params = SearchParametersFalconnPP(qprobes=20)
    assert (copy.search(x[:50], 1, params=params)[1][:, 0] == np.arange(50)).all()


def test_a_handful_of_queries_is_reported_on_and_changes_no_search(surface):
    index, _, xq = surface
    told = faiss.clone_index(index)
    assert told.calibrate(xq[:5])[0.99]["recall"] > 0.9
    assert told.describe()["calibration"] == index.describe()["calibration"]
    np.testing.assert_array_equal(told.search(xq, 10), index.search(xq, 10))


def test_rows_that_wait_to_be_hashed_do_not_count_as_missed(surface):
    _, xb, xq = surface
    index = filled(filled(IndexFalconnPP(48), xb[:20_000]), xb[-255:])
    index.calibrate(xq[:500])
    index.target_recall = 0.99
    assert work(index, xq[500:], "scans") < 0.2
