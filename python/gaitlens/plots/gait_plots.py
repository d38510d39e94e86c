"""Gait events on the signal in which they were found."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gaitlens._helpers.arrays import Array
from gaitlens.plots._style import COLOURS, GREY, grid

#: By foot: the signal's title, its times in seconds, and its values. The second is empty if the first serves both.
Traces = Sequence[tuple[str, Array, Array]]

_CLOSE_UP_S = 12.0
_MOST_POINTS = 3000
_MOST_MARKS = 400  # more would hide the signal
_TURN = "#E69F0040"


def _thinned(times: Array, values: Array) -> tuple[Array, Array]:
    """The lowest and the highest value of each short stretch, which look the same as all of them."""
    step = 2 * len(values) // _MOST_POINTS
    if step < 3:
        return times, values
    starts = np.arange(0, len(values), step)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return np.repeat(times[starts], 2), extremes.ravel()


def _draw(ax: Axes, traces: Traces, strides: pd.DataFrame, turns: pd.DataFrame, span: tuple[float, float]) -> None:
    drawn = [trace for trace in traces if len(trace[2])]
    for foot, (_, times, values) in enumerate(traces):
        part = slice(*np.searchsorted(times, span))
        is_shared = len(drawn) == 1 and strides["foot"].nunique() != 1
        ax.plot(*_thinned(times[part], values[part]), color=GREY if is_shared else COLOURS[foot], linewidth=0.7)
    shown = strides[(strides["end_s"] >= span[0]) & (strides["start_s"] <= span[1])]
    for foot, own in shown.groupby("foot") if len(shown) <= _MOST_MARKS else ():
        for events, marker, fill in ((own[["start_s", "end_s"]], "v", "full"), (own["toe_off_s"], "^", "none")):
            at = np.unique(events)
            heights = np.full(len(at), foot)
            if drawn:
                heights = np.interp(at, *(traces[foot] if len(traces[foot][2]) else drawn[0])[1:])
            ax.plot(at, heights, marker, color=COLOURS[foot], fillstyle=fill, markersize=5)
    for start_s, end_s in zip(turns["start_s"], turns["end_s"], strict=True):
        if end_s >= span[0] and start_s <= span[1] and len(turns) <= _MOST_MARKS:
            ax.axvspan(start_s, end_s, color=_TURN, linewidth=0)
    bouts = strides.groupby("bout").agg({"start_s": "min", "end_s": "max"})
    bar: dict[str, Any] = {"color": COLOURS[2], "linewidth": 4, "transform": ax.get_xaxis_transform()}
    ax.hlines([0.01] * len(bouts), bouts["start_s"], bouts["end_s"], **bar)
    ax.set_xlim(*span)
    ax.spines[["top", "right"]].set_visible(False)


def events_figure(traces: Traces, strides: pd.DataFrame, turns: pd.DataFrame) -> Figure:
    """The whole recording and, if that is long, the start of its longest bout."""
    drawn = [trace for trace in traces if len(trace[2])]
    end_s = max([times[-1] for _, times, _ in drawn] + [strides["end_s"].max() + 0.1 if len(strides) else 0])
    spans = [(0.0, end_s)]
    if end_s > 1.5 * _CLOSE_UP_S and len(strides):
        start_s = max(strides.loc[strides["bout"] == strides["bout"].mode()[0], "start_s"].min() - 1, 0)
        spans.append((start_s, start_s + _CLOSE_UP_S))
    figure, axes = grid(len(spans), 1, (10, 0.9 + 1.7 * len(spans)))
    for ax, span in zip(axes[:, 0], spans, strict=True):
        _draw(ax, traces, strides, turns, span)
    figure.axes[-1].set_xlabel("time (s)")
    figure.supylabel(drawn[0][0] if drawn else "foot", fontsize="medium")
    feet = strides.groupby("foot")["side"].first()
    keys = [
        *(Line2D([], [], color=COLOURS[f], label=s if isinstance(s, str) else f"foot {f}") for f, s in feet.items()),
        Line2D([], [], color="black", marker="v", linestyle="", label="initial contact"),
        Line2D([], [], color="black", marker="^", fillstyle="none", linestyle="", label="toe-off"),
        Line2D([], [], color=COLOURS[2], linewidth=4, label="walking bout"),
        Patch(color=_TURN, label="turn"),
    ]
    if len(strides):
        figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False, fontsize="small")
    return figure
