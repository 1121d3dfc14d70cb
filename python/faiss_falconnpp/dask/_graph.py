"""Recipes for shards, and their translation to Dask graphs.

Dask cannot recompute what comes from data that the client sent it. So the client
keeps each shard's recipe, which it can submit any number of times.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, List, Task, TaskRef
from distributed import Client, Future

from faiss_falconnpp.dask._shard import run_task
from faiss_falconnpp.dask._sources import Spooled


@dataclass(frozen=True, eq=False, repr=False)
class Recipe:
    """The call function(*inputs, *shards), where each parent makes one shard."""

    function: Callable[..., Any]
    #: Lists of blocks: a Spooled, a Delayed, a NumPy array or a range each.
    inputs: Sequence[Sequence[Any]] = ()
    parents: Sequence[Recipe] = ()
    #: What the parents' shards must hold; empty before their first run.
    checksums: Sequence[int] = ()


class Graph:
    """One submission to the scheduler."""

    def __init__(self, client: Client, name: str, made: dict[Recipe, Future]) -> None:
        self._client = client
        self._name = f"falconnpp_{name}-{uuid4().hex}"
        self._made = made
        self._tasks: dict[Any, Any] = {}
        self._workers: dict[Any, list[str]] = {}
        self._keys: dict[Recipe, Any] = {}
        self._blocks: dict[int, Any] = {}
        self._dask_arrays: dict[int, Delayed] = {}
        self._wanted: list[Any] = []

    def want(self, recipe: Recipe, worker: str | None) -> None:
        """Adds the recipe, and those of its ancestors that the cluster lacks."""
        # A stack, not recursion: a recipe is as deep as the calls since the last save.
        stack = [recipe]
        while stack:
            missing = [
                parent
                for parent in stack[-1].parents
                if parent not in self._made and parent not in self._keys
            ]
            if missing:
                stack.extend(missing)
            else:
                self._add_task(stack.pop(), worker)
        self._wanted.append(self._keys[recipe])

    def submit(self, priority: int = 0) -> list[Future]:
        layer = MaterializedLayer(
            self._tasks, annotations={"workers": self._workers.get}
        )
        graph = HighLevelGraph.from_collections(
            self._name, layer, list(self._dask_arrays.values())
        )
        if self._dask_arrays:
            graph = graph.cull(set(self._wanted))
        futures = self._client.get(graph, self._wanted, sync=False, priority=priority)
        return list(futures)

    def _add_task(self, recipe: Recipe, worker: str | None) -> None:
        shards = [
            TaskRef(
                self._made[parent].key if parent in self._made else self._keys[parent]
            )
            for parent in recipe.parents
        ]
        inputs = [
            List(*(self._reference(block, worker) for block in blocks))
            for blocks in recipe.inputs
        ]
        key = self._keys[recipe] = (self._name, len(self._tasks))
        self._tasks[key] = Task(
            key, run_task, recipe.function, recipe.checksums, List(*shards), *inputs
        )
        if worker is not None:
            self._workers[key] = [worker]

    def _reference(self, block: Any, worker: str | None) -> Any:
        if isinstance(block, Delayed):
            self._dask_arrays[id(block.dask)] = block
            return TaskRef(block.key)
        if isinstance(block, Spooled):
            if id(block) not in self._blocks:
                self._blocks[id(block)] = self._client.scatter(
                    block.read(), workers=worker and [worker], hash=False
                )
            return TaskRef(self._blocks[id(block)].key)
        if isinstance(block, np.ndarray):
            # A node of its own travels once to each worker, however many shards it has.
            key = (f"input_{self._name}", id(block))
            self._tasks[key] = DataNode(key, block)
            return TaskRef(key)
        return block
