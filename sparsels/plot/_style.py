"""Colours, and lines that stay light and truthful at any length."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator

from sparsels.linalg.arrays import Vector

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#777777"

MOST_POINTS = 2000  # about two for each pixel of a figure's width
_MOST_MARKERS = 60  # more would run together
_BINS = 600  # about one for each pixel of a panel's width


def trace(axes: Axes, values: Vector, color: str, label: str | None = None, *, start: int = 0, **style: Any) -> None:
    """Draw values against their index. A long run becomes a mean inside its full range, so no spike is lost."""
    if values.size <= MOST_POINTS:
        style = {"linewidth": 1.2, "marker": "." if values.size <= _MOST_MARKERS else "", **style}
        axes.plot(start + np.arange(values.size), values, color=color, label=label, **style)
        return
    edges = np.linspace(0, values.size, _BINS + 1).astype(np.int64)
    low, high = np.fmin.reduceat(values, edges[:-1]), np.fmax.reduceat(values, edges[:-1])
    axes.fill_between(
        start + edges, np.r_[low, low[-1]], np.r_[high, high[-1]], step="post", color=color, alpha=0.3, lw=0
    )
    known = np.add.reduceat(~np.isnan(values), edges[:-1], dtype=np.int64)
    mean = np.add.reduceat(np.nan_to_num(values), edges[:-1]) / np.where(known, known, np.nan)
    axes.plot(start + (edges[:-1] + edges[1:]) / 2, mean, color=color, linewidth=0.8, label=label)


def finish(axes: Axes, title: str, xlabel: str = "", *, counted: bool = True) -> None:
    """Title and tidy a panel. With `counted`, its horizontal axis holds whole numbers."""
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
    axes.set_xlabel(xlabel)
    axes.spines[["top", "right"]].set_visible(False)
    if counted:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
        left, right = axes.get_xlim()
        axes.xaxis.set_major_formatter(EngFormatter(sep="") if right - left > 1e4 else "{x:,.0f}")
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        place: dict[str, Any] = {
            "loc": "lower right",
            "bbox_to_anchor": (1, 1),
            "borderaxespad": 0,
            "handlelength": 1.2,
        }
        axes.legend(handles, labels, ncols=len(labels), frameon=False, fontsize="small", columnspacing=1, **place)


def say(axes: Axes, title: str, text: str) -> None:
    """Explain a panel that has nothing to draw."""
    axes.text(0.5, 0.5, text, ha="center", va="center", color=GREY, transform=axes.transAxes)
    axes.set(xticks=[], yticks=[])
    finish(axes, title, counted=False)


def finite(values: Any) -> Vector:
    """The values, with gaps where they are infinite."""
    return np.where(np.isfinite(values), values, np.nan)
