"""Plots for force under the feet."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse
from numpy.typing import ArrayLike

from gaitlens._helpers.arrays import runs
from gaitlens.plots._style import COLOURS, DIVERGING, axes_or_new, centred_scale, frames_by_channels, literal

# The right insole's sensors 1 to 8, in the arbitrary units of gaitpdb's format.txt; the left is its mirror image.
_SENSORS = np.array([(500, -800), (700, -400), (300, -400), (700, 0), (300, 0), (700, 400), (300, 400), (500, 800)])
SENSOR_PLACES = np.vstack([_SENSORS * (-1, 1), _SENSORS])


def signal_with_relevance(
    x: ArrayLike,
    relevance: ArrayLike,
    *,
    sampling_rate_hz: float,
    intervals: ArrayLike | None = None,
    unit: str = "N",
    time_axis: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """The spatial average of one example (frames, channels) in black, and of its relevance in blue.

    These are figures 10 and 11 of Alharthi (2024). `intervals`, from `signal.gait_intervals`, marks heel strikes
    with a line, and B to G with letters.
    For a model that takes channels first, give its `time_axis`.
    """
    ax = axes_or_new(ax, (9, 2.8))
    signal, weights = (frames_by_channels(values, time_axis).mean(axis=1) for values in (x, relevance))
    times = np.arange(len(signal)) / sampling_rate_hz
    ax.plot(times, signal, color="black", linewidth=1.1)
    ax.set(
        xlabel="time (s)",
        ylabel=f"spatial average ({literal(unit)})" if unit else "spatial average",
        xlim=(0, times[-1]),
    )
    twin = ax.twinx()
    twin.fill_between(times, weights, color=COLOURS[0], alpha=0.55, linewidth=0)
    twin.set_ylabel("relevance", color=COLOURS[0])
    twin.ticklabel_format(axis="y", scilimits=(-2, 3))
    twin.spines["top"].set_visible(False)
    for number, letter in enumerate("ABCDEFG" if intervals is not None else ""):
        for start, end in runs(np.asarray(intervals) == number) / sampling_rate_hz:
            if letter == "A":
                ax.axvline(start, color=COLOURS[1], linewidth=1)
            elif number % 2:
                ax.axvspan(start, end, color="black", alpha=0.06, linewidth=0)
            if letter != "A" and end - start > times[-1] / 70:  # or the letter would not fit
                ax.text(
                    (start + end) / 2, 1.0, letter, transform=ax.get_xaxis_transform(), ha="center", va="bottom", size=7
                )
    return ax


def insole(
    relevance: ArrayLike, *, limit: float | None = None, label: str | None = "relevance", ax: Axes | None = None
) -> Axes:
    """Sixteen values, L1 to L8 and R1 to R8, drawn where those sensors lie. Toes point up."""
    ax = axes_or_new(ax, (3.6, 3.6))
    values = np.asarray(relevance)[:16]
    places = SENSOR_PLACES
    for side, name in ((-1, "left"), (1, "right")):
        ax.add_patch(Ellipse((500 * side, 0), 900, 2250, facecolor="#f1f3f5", edgecolor="#8a949f", zorder=0))
        ax.text(500 * side, -1180, name, ha="center", va="top", fontsize="small")
    scale = centred_scale(values, limit)
    dots = ax.scatter(
        places[:, 0], places[:, 1], c=values, cmap=DIVERGING, norm=scale, s=260, edgecolors="#4a545f", linewidths=0.6
    )
    for number, (x, y) in enumerate(places):
        ax.text(
            x,
            y,
            str(number % 8 + 1),
            ha="center",
            va="center",
            fontsize=7,
            color="white" if abs(values[number]) > 0.6 * (scale.vmax or 1) else "black",
        )
    ax.set(xlim=(-1050, 1050), ylim=(-1400, 1200), aspect="equal")
    ax.set_axis_off()
    if label:
        ax.figure.colorbar(dots, ax=ax, label=label, shrink=0.7)
    return ax


def relevance_table(
    values: ArrayLike,
    rows: Sequence[str],
    columns: Sequence[str],
    *,
    limit: float | None = None,
    label: str | None = "relevance",
    ax: Axes | None = None,
) -> Axes:
    """A coloured table, such as stride intervals by sensors."""
    ax = axes_or_new(ax)
    table = np.asarray(values)
    image = ax.imshow(table, cmap=DIVERGING, norm=centred_scale(table, limit), aspect="auto")
    every = 1 + len(columns) // 40
    ax.set_yticks(range(len(rows)), [literal(name) for name in rows], fontsize="small")
    ax.set_xticks(
        range(0, len(columns), every),
        [literal(name) for name in columns[::every]],
        fontsize="small",
        rotation=90 if max(map(len, columns)) > 2 else 0,
    )
    if label:
        ax.figure.colorbar(image, ax=ax, label=label)
    return ax
