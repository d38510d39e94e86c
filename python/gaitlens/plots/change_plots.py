"""Each person's measures from visit to visit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gaitlens.plots._style import COLOURS, GREY, axes_or_new, grid, wrapped

_COLUMNS, _MOST_TICKS = 3, 6


def _panels(titles: Sequence[str]) -> tuple[Figure, list[Axes]]:
    columns = min(_COLUMNS, len(titles))
    rows = -(-len(titles) // columns)
    figure, axes = grid(rows, columns, (max(4.8, 3.2 * columns), 2.9 * rows))
    for ax, title in zip(axes.flat, titles, strict=False):
        axes_or_new(ax).set_title(wrapped(title, 34), fontsize="medium")
    for ax in axes.flat[len(titles) :]:
        ax.set_axis_off()
    return figure, list(axes.flat)


def people_figure(panels: Mapping[str, pd.DataFrame], visits: Sequence[str]) -> Figure:
    """By title, values (people, visits). A thin line is a person, and the thick one the mean."""
    figure, axes = _panels(list(panels))
    positions, every = np.arange(len(visits)), -(-len(visits) // _MOST_TICKS)
    for ax, values in zip(axes, panels.values(), strict=False):
        for own in values.to_numpy():
            known = np.isfinite(own)
            ax.plot(positions[known], own[known], ".-", color=GREY, linewidth=0.6, markersize=3, alpha=0.7)
        ax.plot(positions, values.mean(), "s-", color=COLOURS[1], linewidth=2.4)
        shown = visits[::every]
        is_crowded = len(shown) > 3 and len(shown) * max(map(len, shown)) > 30
        names = [
            wrapped(name, 14 if is_crowded else max(30 // len(shown), 5), 1 if is_crowded else 3) for name in shown
        ]
        ax.set_xticks(positions[::every], names, fontsize="small", rotation=90 if is_crowded else 0)
        ax.set_xlim(-0.3, len(visits) - 0.7)
    return figure


def course_figure(panels: Mapping[str, pd.DataFrame], times: pd.DataFrame, label: str) -> Figure:
    """By title, each person's intercept and slope. `times` is (people, visits)."""
    figure, axes = _panels(list(panels))
    for ax, lines in zip(axes, panels.values(), strict=False):
        ends = times.reindex(lines.index).agg(["min", "max"], axis=1).to_numpy()
        values = lines[["intercept"]].to_numpy() + lines[["slope"]].to_numpy() * ends
        ax.plot(ends.T, values.T, color=GREY, linewidth=0.6, alpha=0.7)
        whole = np.array([ends.min(), ends.max()])
        ax.plot(whole, lines["intercept"].mean() + lines["slope"].mean() * whole, color=COLOURS[1], linewidth=2.4)
        ax.set_xlabel(wrapped(label, 34))
    return figure
