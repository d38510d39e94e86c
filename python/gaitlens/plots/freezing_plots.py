"""Plots of a monitor's decisions."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from gaitlens._helpers.arrays import runs
from gaitlens.plots._style import COLOURS, GREY, axes_or_new, style


def cueing_curves(curves: pd.DataFrame, measure: str, *, ax: Axes | None = None) -> Axes:
    """A column of the freezing study's table "cueing", against the share of unfrozen time that is cued."""
    ax = axes_or_new(ax)
    for number, (name, rows) in enumerate(curves.groupby("cue")):
        ax.plot(rows["percent_unfrozen_time_cued"], rows[measure], label=str(name), **style(number))
    ax.set(xlabel="unfrozen time cued (%)", ylabel=measure.replace("_", " "), xlim=(0, None))
    return ax


def risk_over_time(
    times_s: ArrayLike, risk: ArrayLike, cue: ArrayLike, frozen: ArrayLike | None = None, *, ax: Axes | None = None
) -> Axes:
    """One value of each for every decision: the risk as a line, the cue as a bar, and true freezes in grey."""
    ax = axes_or_new(ax, (9, 2.4))
    times = np.asarray(times_s)
    for number, (start, end) in enumerate(runs(np.asarray(() if frozen is None else frozen, dtype=bool))):
        ax.axvspan(
            times[start],
            times[min(end, len(times) - 1)],
            color=GREY,
            alpha=0.3,
            linewidth=0,
            label=None if number else "freeze",
        )
    ax.plot(times, np.asarray(risk), color=COLOURS[0], linewidth=1, label="risk")
    ax.fill_between(
        times,
        1.04,
        1.1,
        where=np.asarray(cue, dtype=bool).tolist(),
        step="post",
        color=COLOURS[1],
        linewidth=0.5,
        label="cue",
    )
    ax.set(xlabel="time (s)", ylabel="risk of freezing", ylim=(0, 1.12), xlim=(times[0], times[-1] + 1e-9))
    ax.legend(frameon=False, fontsize="small", ncols=3, loc="lower right", bbox_to_anchor=(1, 0.97))
    return ax
