"""What a user does with the package. Prints what came of it, as JSON.

Arguments: modules to import first, in this order.
"""

import importlib
import json
import os
import sys
import threading
import zlib

for module in [*sys.argv[1:], "faiss_falconnpp"]:
    importlib.import_module(module)

import faiss  # noqa: E402
import numpy as np  # noqa: E402

rng = np.random.default_rng(0)
# Whole numbers: no BLAS takes part, so the rows are the same in every process.
x = (rng.integers(-9, 9, (20_200, 12)) @ rng.integers(-9, 9, (12, 64))).astype(
    "float32"
)
xb, xq = x[200:], x[:200]

index = faiss.index_factory(64, "FalconnPP")
index.add(xb)
faiss.write_index(index, "index.faiss")
index = faiss.read_index("index.faiss")
distances, ids = index.search(xq, 10)
team = []


def measure_openmp_team():
    # A new thread has no team yet, so its first parallel region starts one.
    faiss.omp_set_num_threads(5)
    before = set(os.listdir("/proc/self/task"))
    index.search(xq, 10)
    team.append(1 + len(set(os.listdir("/proc/self/task")) - before))


thread = threading.Thread(target=measure_openmp_team)
thread.start()
thread.join()

report = {
    "package": sys.modules["faiss_falconnpp"].__file__,
    "faiss": faiss.__version__,
    "recall": faiss.eval_intersection(ids, faiss.knn(xq, xb, 10)[1]) / ids.size,
    "checksum": zlib.crc32(distances.tobytes() + ids.tobytes()),
    "threads": team[0],
}
print(json.dumps(report))
