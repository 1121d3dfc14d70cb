"""Memory, limits and forks. Each test has a process of its own."""

import os

import pytest

from support.processes import run_with_package

# Else malloc keeps freed megabytes, more or fewer at each look.
STEADY_MALLOC = {**os.environ, "MALLOC_MMAP_THRESHOLD_": "200000"}

TOOLS = """
        import resource
        faiss.omp_set_num_threads(2)

        def gaussian(n, d):
            return np.random.default_rng(0).standard_normal((n, d), dtype=np.float32)

        def status(field):
            line = next(line for line in open("/proc/self/status") if field in line)
            return 1024 * int(line.split()[1])

        def allow(more_bytes):
            limit = -1 if more_bytes is None else status("VmSize") + more_bytes
            resource.setrlimit(resource.RLIMIT_AS, (limit, -1))
"""


def run(code, *args, **options):
    return run_with_package(TOOLS + code, *args, **options)


@pytest.mark.parametrize("call", ["search(x[:1], 5)", "add(x[:1])"])
def test_python_exits_cleanly_while_a_daemon_thread_is_in_a_call(call):
    code = f"""
        import threading
        x = gaussian(6000, 8)
        index = IndexFalconnPP(8)
        index.add(x)
        started = threading.Event()

        def keep_calling():
            while True:
                index.{call}
                started.set()

        threading.Thread(target=keep_calling, daemon=True).start()
        print(started.wait())
    """
    assert run(code).strip() == "True"


def test_a_forked_child_searches_and_adds():
    code = """
        import signal
        x = gaussian(20_000, 16)
        index = IndexFalconnPP(16)
        index.add(x)
        expected = index.search(x[:50], 5)[1]
        for _ in range(2):  # a child, then its child
            if child := os.fork():
                os._exit(os.waitpid(child, 0)[1] != 0)
            signal.alarm(200)
            one_by_one = [index.search(row[None], 5)[1][0] for row in x[:50]]
            assert np.array_equal(one_by_one, expected)
            assert np.array_equal(index.search(x[:50], 5)[1], expected)
            index.add(x[:1000] + 9)
            assert index.remove_ids(np.arange(20_000, 21_000)) == 1000
            expected = index.search(x[:50], 5)[1]
            print("done", flush=True)
    """
    assert run(code).split() == ["done", "done"]


@pytest.mark.parametrize(("held", "added"), [(0, 20_000), (14_000, 6000)])
def test_add_under_a_cap_on_memory_fails_cleanly_until_it_fits(held, added):
    code = """
        held, added = map(int, sys.argv[1:])
        x = gaussian(held + added, 100)
        index = IndexFalconnPP(100, ntables=8)
        index.add(x[:held])
        index.search(x[:9], 1)  # OpenMP ends the process if it cannot start a thread
        before = faiss.serialize_index(index)
        for refusals, room in enumerate(range(0, 200 << 20, 1 << 20)):
            allow(room)
            try:
                index.add(x[held:])
                break
            except MemoryError:
                pass
            finally:
                allow(None)
            assert np.array_equal(faiss.serialize_index(index), before)
        assert np.array_equal(index.reconstruct_n(), x)
        assert (index.search(x[::200], 1)[0] == 0).all()
        print(refusals)
    """
    assert int(run(code, held, added)) >= 3


def test_past_a_limit_is_refused_with_no_memory_or_time_to_spare():
    code = """
        from faiss_falconnpp._native import native
        index, x = IndexFalconnPP(4), gaussian(1, 4)
        index.add(x)
        calls = [
            lambda: IndexFalconnPP(65_537),
            lambda: IndexFalconnPP(2**32 + 4),
            lambda: IndexFalconnPP(4, ntables=4097),
            lambda: IndexFalconnPP(4, nproj=2049),
            lambda: IndexFalconnPP(4, iprobes=65),
            lambda: IndexFalconnPP(4, bucket_min=2**20 + 1),
            lambda: IndexFalconnPP(4, ntables=129, nproj=2048),
            lambda: index.search(x, 2**28 + 1),
            # The count is refused before a row is read.
            lambda: native.IndexFalconnPP_add(index, 2**28, faiss.swig_ptr(x)),
            lambda: native.IndexFalconnPP_add(index, 2**63 - 1, faiss.swig_ptr(x)),
        ]
        allow(16 << 20)
        seconds = int(sum(os.times()[:2])) + 5
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
        for call in calls:
            try:
                call()
            except (RuntimeError, ValueError) as error:
                print(error)
        assert index.ntotal == 1
        # At the limits, an index costs nothing until it has rows.
        IndexFalconnPP(65_536, ntables=128, nproj=2048, iprobes=64, bucket_min=2**20)
    """
    limits = [2**16, 2**16, 4096, 2048, 64, 2**20, 2**31, 2**28, 2**28, 2**28]
    for message, limit in zip(run(code).splitlines(), limits, strict=True):
        assert str(limit) in message.replace(",", "")


def test_memory_is_flat_over_a_thousand_lives_with_tables(tmp_path):
    code = """
        from ctypes import CDLL, Structure, c_int

        class MallocInfo(Structure):
            _fields_ = [("_", c_int * 8), ("free_bytes", c_int), ("_top", c_int)]

        libc = CDLL(None)
        libc.mallinfo.restype = MallocInfo
        x, wide = gaussian(600, 8), gaussian(260, 4096)
        for number in range(1050):
            # Arrays of megabytes have mappings of their own, apart from the heap.
            rows = wide if number % 100 == 0 else x
            storage = ("Flat", "SQ8")[number % 3 == 1]
            index = IndexFalconnPP(rows.shape[1], ntables=1, storage=storage)
            index.add(rows[:300])
            index.add(rows[-30:])
            index.search(rows[:1], 3)
            copy = faiss.clone_index(index)
            copy.remove_ids(np.arange(100))
            faiss.deserialize_index(faiss.serialize_index(copy))
            if number % 100 == 0:
                faiss.write_index(index, sys.argv[1])
                faiss.read_index(sys.argv[1], faiss.IO_FLAG_MMAP_IFC).add(rows[:1])
            if number in (149, 1049):
                # One small block at the heap's end can hold free megabytes below it.
                libc.malloc_trim(0)
                print(status("VmRSS"), status("VmSize") - libc.mallinfo().free_bytes)
    """
    env = {**STEADY_MALLOC, "OMP_THREAD_LIMIT": "1"}
    resident, mapped, *later = map(int, run(code, tmp_path / "index", env=env).split())
    assert later[0] - resident < 2**20 and later[1] - mapped < 2**21


def peak_and_final_bytes(n, d, storage, pca=True):
    code = """
        n, d = map(int, sys.argv[1:3])
        index = IndexFalconnPP(d, storage=sys.argv[3], pca=sys.argv[4] == "True")
        x = np.random.default_rng(0).random((n, d), dtype=np.float32)
        before = status("VmRSS")
        index.add(x)
        print(status("VmHWM") - before, index.memory_usage())
    """
    return map(int, run(code, n, d, storage, pca, env=STEADY_MALLOC).split())


@pytest.mark.parametrize(
    "build",
    [
        (25_000, 384, "Flat"),
        (30_000, 1536, "SQ8", False),
        (40_000, 256, "Flat"),
    ],
    ids=str,
)
def test_a_builds_peak_memory_is_under_one_and_a_half_indexes(build):
    peak, final = peak_and_final_bytes(*build)
    assert 0.9 * final < peak < 1.5 * final


def test_a_build_of_short_rows_needs_a_fixed_amount_a_row_more():
    peak, final = peak_and_final_bytes(150_000, 32, "Flat")
    assert 0.9 * final < peak < final + 150_000 * 550
