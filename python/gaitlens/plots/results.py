"""Plots of scores and of relevance maps in general."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from gaitlens.plots._fonts import find_fonts
from gaitlens.plots._style import (
    DIVERGING,
    axes_or_new,
    centred_scale,
    frames_by_channels,
    literal,
    name_rows,
    style,
    wrapped,
)


def confusion_matrix(counts: ArrayLike, classes: Sequence[str], *, ax: Axes | None = None) -> Axes:
    """Counts with true classes in rows, shaded by their share of the row."""
    ax = axes_or_new(ax, (3.8, 3.6))
    values = np.asarray(counts)
    shares = values / np.maximum(values.sum(axis=1, keepdims=True), 1)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    size = "medium" if len(classes) * len(str(values.max(initial=0))) <= 14 else "x-small"
    for (row, column), count in np.ndenumerate(values if len(classes) <= 12 else np.empty((0, 0))):
        colour = "white" if shares[row, column] > 0.55 else "black"
        ax.text(column, row, str(count), ha="center", va="center", color=colour, fontsize=size)
    names = [wrapped(name, 16, lines=2 if len(classes) <= 6 else 1) for name in classes]
    is_crowded = len(names) * max(len(line) for name in names for line in name.splitlines() or [""]) > 26
    ax.set_xticks(range(len(names)), names, rotation=90 if is_crowded else 0, fontsize="small")
    ax.set_yticks(range(len(names)), names, fontsize="small")
    find_fonts(ax, classes)
    ax.set(xlabel="predicted", ylabel="true")
    return ax


def heatmap(
    relevance: ArrayLike,
    *,
    channels: Sequence[str] = (),
    sampling_rate_hz: float | None = None,
    start_s: float = 0.0,
    time_axis: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One example's relevance (frames, channels, ...): red speaks for the target and blue against it.

    For a model that takes channels first, give its `time_axis`, or its `channels`, whose number shows the layout.
    """
    ax = axes_or_new(ax)
    values = np.asarray(relevance)
    if time_axis is None:
        time_axis = int(values.ndim > 1 and len(values) == len(channels) != values.shape[1])
    values = frames_by_channels(values, time_axis)
    extent = (start_s, start_s + len(values) / (sampling_rate_hz or 1), values.shape[1] - 0.5, -0.5)
    scale = centred_scale(values, float(np.percentile(np.abs(values), 99.5)))
    image = ax.imshow(values.T, cmap=DIVERGING, norm=scale, aspect="auto", interpolation="nearest", extent=extent)
    if len(channels) == values.shape[1]:
        name_rows(ax, channels, 25)
    ax.set(xlabel="time (s)" if sampling_rate_hz else "frame", ylabel="channel")
    ax.figure.colorbar(image, ax=ax, label="relevance")
    return ax


def lines(x: ArrayLike, curves: Mapping[str, ArrayLike], *, xlabel: str, ylabel: str, ax: Axes | None = None) -> Axes:
    """Named curves that differ in both colour and dash."""
    ax = axes_or_new(ax)
    for number, (name, curve) in enumerate(curves.items()):
        ax.plot(
            np.asarray(x),
            np.asarray(curve),
            label=literal(name),
            marker="o" if np.size(x) < 4 else None,
            **style(number),
        )
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.legend(frameon=False, fontsize="small")
    find_fonts(ax, curves)
    return ax


def perturbation_curves(
    curves: Mapping[str, ArrayLike], *, quantity: str = "accuracy", unit: str = "regions", ax: Axes | None = None
) -> Axes:
    """Named curves such as `PerturbationCurves.accuracy`. The faster one falls, the better its ranking."""
    return lines(
        np.arange(np.size(next(iter(curves.values())))), curves, xlabel=f"{unit} replaced", ylabel=quantity, ax=ax
    )
