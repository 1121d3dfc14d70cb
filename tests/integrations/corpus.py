"""Texts with fixed unit vectors, and their true neighbours by plain NumPy."""

import faiss
import numpy as np

import faiss_falconnpp

D = 48
N = 6000
K = 10

_rng = np.random.default_rng(0)
_rows = _rng.standard_normal((N + 50, 12)) @ _rng.standard_normal((12, D))
_rows = (_rows / np.linalg.norm(_rows, axis=1, keepdims=True)).astype(np.float32)
VECTORS, QUERIES = _rows[:N], _rows[N:]
TEXTS = [str(row) for row in range(N)]
#: Every third row, for the tests to delete.
DOOMED = TEXTS[::3]
SURVIVORS = [row for row in range(N) if row % 3]


def embed(text):
    return VECTORS[int(text)].tolist()


def assert_finds_neighbours(search, rows=range(N)):
    """search(query) gives K texts: only of these rows, at the default target recall."""
    rows = np.array(rows)
    hits = 0
    for query in QUERIES:
        found = {int(text) for text in search(query.tolist())}
        assert len(found) == K
        assert found <= set(rows)
        hits += len(found & set(rows[np.argsort(-VECTORS[rows] @ query)[:K]]))
    assert hits / (K * len(QUERIES)) >= 0.93


def assert_is_falconnpp(index):
    if isinstance(index, faiss.IndexIDMap):
        index = faiss.downcast_index(index.index)
    assert isinstance(index, faiss_falconnpp.IndexFalconnPP)
