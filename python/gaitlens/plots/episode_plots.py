"""Plots of freezing episodes, and of their agreement with a rating."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from gaitlens.evaluation.agreement import limits_of
from gaitlens.plots._style import COLOURS, GREY, axes_or_new, wrapped

_MOST_POINTS = 20_000


def bland_altman(rated: ArrayLike, estimated: ArrayLike, *, label: str = "", ax: Axes | None = None) -> Axes:
    """Each pair's difference against its mean, with the bias and the 95% limits of agreement."""
    ax = axes_or_new(ax, (4.6, 3.4))
    first, second = np.asarray(rated, dtype=float), np.asarray(estimated, dtype=float)
    limits = limits_of(first, second)
    ax.scatter((first + second) / 2, second - first, s=16, color=COLOURS[0], alpha=0.7, linewidths=0)
    ax.axhline(limits.bias, color=COLOURS[1], linewidth=1)
    for limit in (limits.low, limits.high):
        ax.axhline(limit, color=GREY, linestyle="--", linewidth=1)
    ax.set(xlabel=wrapped(f"mean of rated and estimated {label}", 44), ylabel="estimated less rated")
    return ax


def episodes_over_time(
    times_s: ArrayLike,
    probabilities: ArrayLike,
    episodes: pd.DataFrame,
    rated: pd.DataFrame | None = None,
    *,
    doubtful: pd.DataFrame | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The probability as a line, episodes as bars above it, and rated ones in grey. Tables have start_s and end_s."""
    ax = axes_or_new(ax, (9, 2.2))
    times, values = np.asarray(times_s, dtype=float), np.asarray(probabilities, dtype=float)
    every = 1 + len(times) // _MOST_POINTS
    ax.plot(times[::every], values[::every], color=COLOURS[0], linewidth=0.8)
    bands = (
        ("rated", rated, (0, 1), {"color": GREY, "alpha": 0.3}),
        ("estimated", episodes, (1.03, 0.08), {"color": COLOURS[1]}),
        ("to review", doubtful, (-0.1, 0.07), {"color": COLOURS[5]}),
    )
    for name, table, heights, look in bands:
        if table is not None:
            bars = list(zip(table["start_s"], table["end_s"] - table["start_s"], strict=True))
            ax.broken_barh(bars, heights, label=name, linewidth=0.3, **look)
    ax.set(xlabel="time (s)", ylabel="probability", ylim=(-0.12, 1.13), xlim=(times[0], times[-1] + 1e-9))
    ax.legend(frameon=False, fontsize="small", ncols=3, loc="lower right", bbox_to_anchor=(1, 0.95))
    return ax
