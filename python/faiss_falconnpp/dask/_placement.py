"""How a batch is cut into shards, and which small shards it takes in."""

from __future__ import annotations

import itertools
from collections.abc import Iterable

from faiss_falconnpp.dask._cluster import Handle

#: A batch is not spread in pieces much smaller than this: a task costs milliseconds.
SMALLEST_PIECE = 1000
#: A new shard takes in those up to this many times its size. A worker then holds a
#: logarithmic number of unfilled shards, and a row is copied as many times.
GROWTH = 4
#: Building a shard takes about four times its floats, beside the worker's other shards.
SHARE_OF_MEMORY = 0.1
LARGEST_SHARD_BYTES = 4 << 30


def default_shard_size(d: int, memory_limit: int | None) -> int:
    budget = memory_limit * SHARE_OF_MEMORY if memory_limit else LARGEST_SHARD_BYTES
    # Short vectors are outweighed by their ids and table entries.
    return max(1, int(min(budget, LARGEST_SHARD_BYTES)) // max(4 * d, 512))


def cut(n: int, workers: int, shard_size: int) -> list[range]:
    """Equal pieces of n rows, equally many for each worker."""
    needed = _divide_up(n, shard_size)
    even = _divide_up(needed, workers) * workers
    count = max(needed, min(even, _divide_up(n, SMALLEST_PIECE)))
    bounds = [n * piece // count for piece in range(count + 1)]
    return list(itertools.starmap(range, itertools.pairwise(bounds)))


def to_absorb(n: int, neighbours: Iterable[Handle], shard_size: int) -> list[Handle]:
    """The shards that a new one of n rows takes in, the largest first."""
    absorbed: list[Handle] = []
    for shard in sorted(neighbours, key=lambda shard: shard.ntotal):
        if shard.ntotal > max(GROWTH * n, SMALLEST_PIECE):
            break
        if n + shard.ntotal > shard_size:
            break
        absorbed.insert(0, shard)
        n += shard.ntotal
    return absorbed


def _divide_up(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)
