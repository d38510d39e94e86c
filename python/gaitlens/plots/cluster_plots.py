"""A cluster test, drawn as in statistical parametric mapping."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike

from gaitlens._helpers.arrays import Array, runs
from gaitlens._helpers.words import listed, p_text
from gaitlens.plots._fonts import find_fonts
from gaitlens.plots._style import COLOURS, DIVERGING, GREY, axes_or_new, centred_scale, literal, name_rows, wrapped
from gaitlens.relevance.clusters import ClusterTest


def _position_of(test: ClusterTest, channel: int | str) -> int:
    if not isinstance(test, ClusterTest):
        raise TypeError(f"expected what gaitlens.relevance.cluster_test returns, but got {type(test).__name__}")
    names = list(test.channels)
    if channel in names:
        return names.index(str(channel))
    if isinstance(channel, str) or not 0 <= channel < test.t.shape[1]:
        named = f", or one of: {listed(names)}" if names else ""
        raise ValueError(f"the channel is {channel!r}; give a position below {test.t.shape[1]}{named}")
    return channel


def cluster_curve(
    test: ClusterTest,
    channel: int | str = 0,
    *,
    positions: ArrayLike | None = None,
    xlabel: str = "gait cycle (%)",
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """One channel's t, with the threshold dashed and each cluster beyond chance shaded and marked with its p.

    `positions` has a value for each point; by default they run from 0 to 100.
    """
    row, ax = _position_of(test, channel), axes_or_new(ax, (4.6, 2.8))
    t = test.t[:, row]
    x = np.linspace(0, 100, len(t)) if positions is None else np.asarray(positions, dtype=float)
    if x.shape != t.shape:
        raise ValueError(f"positions is shaped {x.shape}; give one for each of the {len(t)} points")
    ax.plot(x, t, color="black", linewidth=1.6, marker="o" if len(t) < 3 else None)
    ax.axhline(0, color=GREY, linewidth=0.6)
    for sign in (1, -1):
        ax.axhline(sign * test.threshold, color="#c1121f", linestyle="--", linewidth=0.9)
    own = test.clusters[(test.clusters["channel"] == row) & (test.clusters["p"] <= alpha)]
    for number, (start, end, mass, p) in enumerate(own[["start", "end", "mass", "p"]].itertuples(index=False)):
        inside, sign = np.isin(np.arange(len(t)), np.arange(start, end) % len(t)), np.sign(mass)
        colour = COLOURS[1] if mass > 0 else COLOURS[0]
        ax.fill_between(x, t, sign * test.threshold, where=inside, interpolate=True, color=colour, alpha=0.45)
        if number < 2:  # more would run into each other
            peak = int(np.argmax(inside * np.abs(t)))
            side = "left" if peak < len(t) / 4 else "right" if peak > 3 * len(t) / 4 else "center"
            ax.annotate(
                p_text(p), (x[peak], t[peak]), (0, 7 * sign), textcoords="offset points", ha=side, va="center", size=8
            )
    ax.margins(x=0, y=0.16)
    ax.set(xlabel=literal(xlabel), ylabel="SPM{t}")
    ax.set_title(wrapped(test.channels[row] if len(test.channels) else f"channel {row}", 30), fontsize="medium")
    find_fonts(ax, test.channels)
    return ax


def cluster_map(effect: Array, marked: Array, channels: Sequence[str], edges: Array, ax: Axes) -> None:
    """Mean relevance (points, channels), with a box round the `marked` stretches. One that holds little is faint."""
    extent = (edges[0], edges[-1], len(channels) - 0.5, -0.5)
    image = ax.imshow(
        effect.T, cmap=DIVERGING, norm=centred_scale(effect), aspect="auto", extent=extent, interpolation="nearest"
    )
    boxes = {
        (row, edges[start], edges[end]): np.abs(effect[start:end, row]).sum()
        for row, own in enumerate(marked.T)
        for start, end in runs(own)
    }
    for (row, start, end), size in boxes.items():
        colour, width = ("black", 1.2) if size >= 0.2 * max(boxes.values()) else (GREY, 0.4)
        ax.add_patch(Rectangle((start, row - 0.44), end - start, 0.88, fill=False, linewidth=width, edgecolor=colour))
    name_rows(ax, channels, 45)
    ax.figure.colorbar(image, ax=ax, label="relevance")


def cluster_bars(values: Array, marked: Array, channels: Sequence[str], ax: Axes) -> None:
    """A value for each channel. Those that are `marked` have colour."""
    axes_or_new(ax)
    ax.barh(range(len(values)), values, color=np.where(marked, np.where(values > 0, COLOURS[1], COLOURS[0]), "#c5cbd3"))
    ax.axvline(0, color="black", linewidth=0.6)
    name_rows(ax, channels, 45)
