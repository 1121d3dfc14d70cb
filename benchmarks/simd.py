"""Times one index under several FAISS_SIMD_LEVELs, each in a process of its own."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import faiss

from faiss_falconnpp._cli import timing
from faiss_falconnpp._cli.sweep import Sweep

from .field import BAR_RECALLS


def has_avx512() -> bool:
    return bool(faiss.SIMDConfig.get_level_name().startswith("AVX512"))


def rates(sweep: Sweep, levels: Sequence[str]) -> list[list[float]]:
    """Queries a second, in batches on one thread, for each level and bar recall."""
    with tempfile.NamedTemporaryFile() as file:
        pickle.dump(sweep, file)
        file.flush()
        outputs = [
            subprocess.check_output(
                [sys.executable, "-m", __name__, file.name],
                cwd=Path(__file__).parents[1],
                env={**os.environ, "FAISS_SIMD_LEVEL": level},
            )
            for level in levels
        ]
    return [[float(rate) for rate in output.split()] for output in outputs]


def _print_rates(path: Path) -> None:
    sweep: Sweep = pickle.loads(path.read_bytes())
    speeds = timing.measure([sweep], BAR_RECALLS, timing.Mode(batch=True), rounds=3)
    for target in BAR_RECALLS:
        speed = speeds.get((sweep.contender.name, target))
        print(speed.queries_per_second if speed else "nan")


if __name__ == "__main__":
    _print_rates(Path(sys.argv[1]))
