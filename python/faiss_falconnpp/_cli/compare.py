"""`faiss-falconnpp compare`: should I swap, on my own vectors?"""

from __future__ import annotations

import argparse
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import faiss
import numpy as np

from . import plot, synthetic, timing
from .contender import Build, FaissContender, fast_scan_factory
from .dataset import QUERIES, Dataset, normalised, shuffled
from .errors import InputError
from .readers import FORMATS, Vectors, faiss_reason, read_vectors
from .report import figure, machine, progress, shortfalls, speed_cells, table
from .sweep import Sweep
from .timing import Mode, Speeds

_TARGETS = (0.9, 0.95, 0.99)
_METRICS = {
    "l2": faiss.METRIC_L2,
    "ip": faiss.METRIC_INNER_PRODUCT,
    "cosine": faiss.METRIC_INNER_PRODUCT,
}
_SYNTHETIC_ROWS, _SYNTHETIC_DIMENSION = 100_000, 256
# Fewer leave IVFPQ too little to train on.
_MIN_VECTORS = 100
_ROUNDS = 2


def _positive(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) < 2**31:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a whole number from 1 to 2^31"
        )
    return int(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "vectors",
        nargs="?",
        type=Path,
        metavar="VECTORS",
        help=f"{FORMATS} (default: synthetic embeddings)",
    )
    add(
        "--queries",
        type=Path,
        metavar="FILE",
        help="default: an HDF5 file's own, or rows held out of VECTORS",
    )
    add(
        "--metric", choices=_METRICS, help="default: the one that the file names, or l2"
    )
    add(
        "--index",
        action="append",
        metavar="FACTORY",
        help="a FAISS factory string; repeat for each index "
        "(default: FalconnPP, HNSW32 and IVFPQ)",
    )
    add("-k", type=_positive, default=10, help="neighbours a query (default: 10)")
    add(
        "--max-vectors",
        type=_positive,
        metavar="N",
        help="index a random sample of N vectors",
    )
    add(
        "--ef-construction",
        type=_positive,
        default=40,
        metavar="N",
        help="HNSW's efConstruction (default: 40, as in FAISS)",
    )
    add(
        "--output",
        default="falconnpp-compare",
        metavar="PREFIX",
        help="write PREFIX.json and PREFIX.png (default: %(default)s)",
    )


@dataclass(frozen=True)
class _Entry:
    build: Build
    sweep: Sweep


def run(arguments: argparse.Namespace) -> None:
    json_path, plot_path = (
        Path(f"{arguments.output}.json"),
        Path(f"{arguments.output}.png"),
    )
    _check_output(json_path, arguments)
    data, metric = _dataset(arguments)
    factories = arguments.index or [
        "FalconnPP",
        "HNSW32",
        fast_scan_factory(data.nb, data.d),
    ]
    contenders = [
        FaissContender(factory, ef_construction=arguments.ef_construction)
        for factory in dict.fromkeys(factories)
    ]
    # A mistyped string should not wait for the builds before it.
    for contender in contenders:
        with _blamed_on(contender):
            contender.create(data.d, data.metric)
    entries = [
        _build_and_sweep(contender, data, arguments.k) for contender in contenders
    ]

    sweeps = [entry.sweep for entry in entries]
    batches = Mode(batch=True, threads=faiss.omp_get_max_threads())
    speeds = {}
    for mode in (batches, Mode(batch=False)):
        progress(f"Timing searches {mode}")
        speeds[mode] = timing.measure(sweeps, _TARGETS, mode, _ROUNDS)

    title = f"{data.name}: {data.nb:,} x {data.d}, {metric}"
    print(f"\n{title}, {data.nq:,} queries, k={arguments.k}\n{machine()}\n")
    print(_summary(entries, speeds))
    results = {
        "data": {
            "name": data.name,
            "vectors": data.nb,
            "d": data.d,
            "queries": data.nq,
            "metric": metric,
        },
        "k": arguments.k,
        "ef_construction": arguments.ef_construction,
        "threads": batches.threads,
        "machine": machine(),
        "indexes": [_record(entry, speeds) for entry in entries],
    }
    json_path.write_text(json.dumps(results, indent=2) + "\n")
    progress(f"Wrote {json_path}")
    try:
        curves = {sweep.contender.name: _curve(sweep) for sweep in sweeps}
        plot.save_curves(plot_path, {f"{title}\n{batches}": curves}, arguments.k)
        progress(f"Wrote {plot_path}")
    except InputError as missing:
        progress(str(missing))


def _check_output(path: Path, arguments: argparse.Namespace) -> None:
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(
            f"cannot write to the folder {path.parent}: choose another --output"
        )
    for source in (arguments.vectors, arguments.queries):
        if source and source.resolve() == path.resolve():
            raise InputError(
                f"the results would replace {source}: choose another --output"
            )


def _source(arguments: argparse.Namespace) -> tuple[str, Vectors]:
    if arguments.vectors:
        progress(f"Reading {arguments.vectors}")
        return arguments.vectors.name, read_vectors(arguments.vectors)
    if arguments.queries:
        raise InputError("--queries needs VECTORS to search in")
    progress("Making synthetic embeddings")
    rows = min(arguments.max_vectors or _SYNTHETIC_ROWS, _SYNTHETIC_ROWS)
    x = synthetic.embeddings(QUERIES + rows, _SYNTHETIC_DIMENSION)
    return "synthetic", Vectors(x[QUERIES:], x[:QUERIES], "cosine")


def _dataset(arguments: argparse.Namespace) -> tuple[Dataset, str]:
    name, vectors = _source(arguments)
    metric = arguments.metric or vectors.metric or "l2"
    if metric not in _METRICS:
        raise InputError(
            f"{name} asks for the metric {metric}: choose one with --metric"
        )
    queries = read_vectors(arguments.queries) if arguments.queries else None
    xq = vectors.queries
    if queries:
        xq = queries.x if queries.queries is None else queries.queries
    held_out = min(QUERIES, len(vectors.x) // 10) if xq is None else 0
    x = shuffled(vectors.x, arguments.max_vectors and arguments.max_vectors + held_out)
    xb, xq = x[held_out:], x[:held_out] if xq is None else shuffled(xq, QUERIES)
    if len(xb) < (needed := max(_MIN_VECTORS, arguments.k)):
        raise InputError(
            f"{name} leaves {len(xb)} vectors to index, "
            f"but a comparison needs {needed} or more"
        )
    if xq.shape[1] != xb.shape[1]:
        raise InputError(
            f"the queries have {xq.shape[1]} dimensions, the vectors {xb.shape[1]}"
        )
    if metric == "cosine":
        xb, xq = normalised(xb), normalised(xq)
    progress(
        f"Finding the exact neighbours among {len(xb):,} x {xb.shape[1]} by {metric}"
    )
    data = Dataset.solved(name, xb, xq, _METRICS[metric], arguments.k)
    if np.any(data.truth < 0):
        raise InputError(
            f"distances in {name} overflow float32: scale the vectors down"
        )
    return data, metric


@contextmanager
def _blamed_on(contender: FaissContender) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, ValueError) as error:
        raise InputError(f"index {contender.name!r}: {faiss_reason(error)}") from error


def _build_and_sweep(contender: FaissContender, data: Dataset, k: int) -> _Entry:
    progress(f"Building {contender.name}")
    with _blamed_on(contender):
        build = contender.build(data)
        progress(f"  built in {figure(build.seconds)} s")
        sweep = Sweep(contender, data, k)
        for target in _TARGETS:
            if not (brackets := sweep.brackets(target)):
                progress(f"  recall {target}: not reached")
                continue
            trial = brackets[0].above
            setting = ",".join(
                f"{name}={value:g}" for name, value in trial.setting.items()
            )
            progress(f"  recall {trial.recall:.3f} with {setting or 'nothing to tune'}")
    return _Entry(build, sweep)


def _summary(entries: list[_Entry], speeds: dict[Mode, Speeds]) -> str:
    header = ["index", *(f"recall {target}" for target in _TARGETS)]
    parts = []
    for mode, measured in speeds.items():
        rows = [
            [entry.sweep.contender.name, *speed_cells(entry.sweep, measured, _TARGETS)]
            for entry in entries
        ]
        parts.append(f"Queries a second, {mode}:\n{table(header, rows)}")
    costs = [
        [
            entry.sweep.contender.name,
            figure(entry.build.seconds),
            f"{entry.build.bytes_per_vector:,.0f}",
        ]
        for entry in entries
    ]
    parts.append(table(["index", "build seconds", "bytes a vector"], costs))
    parts += shortfalls([entry.sweep for entry in entries], _TARGETS[-1])
    return "\n\n".join(parts) + "\n"


def _curve(sweep: Sweep) -> list[tuple[float, float]]:
    points = [(trial.recall, 1 / trial.seconds) for trial in sweep.frontier()]
    return [point for point in points if point[0] >= plot.LOWEST_RECALL] or points[-1:]


def _record(entry: _Entry, speeds: dict[Mode, Speeds]) -> dict[str, Any]:
    name = entry.sweep.contender.name
    return {
        "factory": name,
        "build_seconds": entry.build.seconds,
        "bytes_per_vector": entry.build.bytes_per_vector,
        "queries_per_second": {
            "batch" if mode.batch else "single": {
                str(target): speed.queries_per_second
                if (speed := measured.get((name, target)))
                else None
                for target in _TARGETS
            }
            for mode, measured in speeds.items()
        },
        "sweep": [
            {
                "parameters": trial.setting,
                "recall": trial.recall,
                "queries_per_second": 1 / trial.seconds,
            }
            for trial in entry.sweep.frontier()
        ],
    }
