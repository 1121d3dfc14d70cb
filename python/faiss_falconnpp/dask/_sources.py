"""Where a shard's rows come from, kept so that they can be read a second time."""

from __future__ import annotations

import bisect
import itertools
import tempfile
import threading
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import dask.config
import numpy as np
from numpy.typing import NDArray


class Spool:
    """Keeps NumPy batches on the client's disk: the cluster has no other copy.

    The file has no name, and goes when nothing refers to a batch in it.
    """

    def __init__(self) -> None:
        folder = dask.config.get("temporary-directory", None)
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def keep(self, array: NDArray[Any]) -> Spooled:
        with self._lock:
            offset = self._file.seek(0, 2)
            np.save(self._file, array, allow_pickle=False)
        return Spooled(self, offset)

    def read(self, offset: int) -> NDArray[Any]:
        with self._lock:
            self._file.seek(offset)
            array: NDArray[Any] = np.load(self._file)
        return array


@dataclass(frozen=True)
class Spooled:
    spool: Spool
    offset: int

    def read(self) -> NDArray[Any]:
        return self.spool.read(self.offset)


def as_array(x: Any) -> Any:
    """A NumPy array, or a Dask array whose shape is known."""
    if not isinstance(x, da.Array):
        return np.asarray(x)
    return x.copy().compute_chunk_sizes() if np.isnan(x.shape).any() else x


def split(source: Any, pieces: Sequence[range], spool: Spool) -> list[list[Any]]:
    """For each piece of successive rows, the blocks of the source that make it up."""
    if isinstance(source, range):
        return [[source[piece.start : piece.stop]] for piece in pieces]
    if isinstance(source, np.ndarray):
        return [[spool.keep(source[piece.start : piece.stop])] for piece in pieces]
    # Only cut chunks: joining them here would send the rows across the cluster twice.
    chunk_ends = itertools.accumulate(source.chunks[0])
    cuts = sorted({0, *chunk_ends, *(piece.stop for piece in pieces)})
    heights = tuple(stop - start for start, stop in itertools.pairwise(cuts))
    blocks = list(source.rechunk((heights, *source.shape[1:])).to_delayed().ravel())
    return [
        blocks[bisect.bisect_left(cuts, p.start) : bisect.bisect_left(cuts, p.stop)]
        for p in pieces
    ]
