"""Checks of the vectors and ids that users pass, on the client and on the workers."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

LARGEST_ID = 2**63 - 1


def check_vector_layout(x: Any, d: int) -> None:
    """Checks the shape and type of a NumPy or Dask array, without reading it."""
    if x.ndim != 2 or x.shape[1] != d:
        raise ValueError(f"vectors must have shape (n, {d}), not {x.shape}")
    if x.dtype.kind not in "fiub":
        raise TypeError(f"vectors must hold real numbers, not {x.dtype}")


def check_id_layout(ids: Any) -> None:
    """Checks the shape and type of a NumPy or Dask array, without reading it."""
    if ids.size != 0 and ids.dtype.kind not in "iu":
        raise TypeError(f"ids must be an array of integers, not of {ids.dtype}")
    if ids.ndim != 1:
        raise ValueError(f"ids must have shape (n,), not {ids.shape}")


def as_vectors(x: NDArray[Any], d: int, first_row: int = 0) -> NDArray[np.float32]:
    check_vector_layout(x, d)
    with np.errstate(over="ignore"):
        vectors = np.ascontiguousarray(x, dtype=np.float32)
    finite = np.isfinite(vectors).all(axis=1)
    if not finite.all():
        row = first_row + int(finite.argmin())
        raise ValueError(f"row {row} holds NaN or infinity as a 32-bit float")
    return vectors


def as_ids(ids: NDArray[Any]) -> NDArray[np.int64]:
    check_id_layout(ids)
    if ids.size != 0 and int(ids.max()) > LARGEST_ID:
        raise ValueError(f"the id {ids.max()} does not fit a signed 64-bit integer")
    return np.ascontiguousarray(ids, dtype=np.int64)
