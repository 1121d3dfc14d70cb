"""Recall against speed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

from .errors import import_extra

#: Points of (recall, queries a second), by index name.
Curves = Mapping[str, Sequence[tuple[float, float]]]

LOWEST_RECALL = 0.5
_RECALL_TICKS = (0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999)
# The axis spreads out the high recalls, and so has no place for 1.
_HIGHEST_RECALL = 0.999
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = (
    "#D55E00",
    "#0072B2",
    "#56B4E9",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#000000",
    "#999999",
)
_MARKERS = "osD^vPX*"


def save_curves(
    path: Path, panels: Mapping[str, Curves], k: int, columns: int = 2
) -> None:
    """Draws a panel for each title, with one legend; the first curve stands out."""
    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    figure = import_extra("matplotlib.figure", "The plot").Figure(
        figsize=(max(7, 5 * columns), 3.7 * rows + 0.8), layout="constrained"
    )
    names = dict.fromkeys(name for curves in panels.values() for name in curves)
    styles = dict(zip(names, cycle(zip(_COLOURS, _MARKERS, strict=True))))
    lines = {}
    for place, (title, curves) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        shown = []
        for name, points in curves.items():
            recalls = [min(recall, _HIGHEST_RECALL) for recall, _ in points]
            colour, marker = styles[name]
            (lines[name],) = axes.plot(
                recalls,
                [rate for _, rate in points],
                color=colour,
                marker=marker,
                ms=4.5,
            )
            if name == next(iter(curves)):
                lines[name].set(linewidth=2.5, zorder=3)
            shown += recalls
        _label(axes, title, k, shown)
    legend_columns = min(len(lines), 2 * columns + 1)
    figure.legend(
        lines.values(),
        lines.keys(),
        loc="outside lower center",
        ncols=legend_columns,
        frameon=False,
    )
    figure.savefig(path, dpi=120)


def _label(axes: Any, title: str, k: int, recalls: Sequence[float]) -> None:
    ticker = import_extra("matplotlib.ticker", "The plot")
    axes.set(title=title, xscale="logit", yscale="log")
    axes.set(xlabel=f"recall@{k}", ylabel="queries a second")
    labels = [f"{tick:g}" for tick in _RECALL_TICKS[:-1]] + [f"≥{_HIGHEST_RECALL}"]
    axes.set_xticks(_RECALL_TICKS, labels)
    low, high = min([0.9, *recalls]), max([0.95, *recalls])
    axes.set_xlim(max(low / 2, 1 - (1 - low) * 1.15), 1 - (1 - high) / 1.2)
    bottom, top = axes.get_ylim()
    steps = (
        (1,) if top > 300 * bottom else (1, 2, 5) if top > 12 * bottom else range(1, 10)
    )
    axes.yaxis.set_major_locator(ticker.LogLocator(subs=tuple(steps)))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.minorticks_off()
    axes.grid(alpha=0.3)
