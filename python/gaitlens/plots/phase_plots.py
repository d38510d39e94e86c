"""Mean curves along the stride, over their relevance and under the names of its phases."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gaitlens._helpers.arrays import Array
from gaitlens.gait.phases import PHASES
from gaitlens.plots._style import COLOURS, DIVERGING, GREY, centred_scale, grid, literal

_MOST_CHANNELS = 6
_STYLES = ("-", "--", ":", "-.")
_MARKED = {"color": COLOURS[2], "linewidth": 2.2}


def name_phases(ax: Axes) -> None:
    """On an axis from 0 to 100% of the stride."""
    ends = np.array(list(PHASES.values()))
    for end in ends[:-1]:
        ax.axvline(end, color=GREY, linewidth=0.5)
    middles = ends - np.diff(ends, prepend=0) / 2
    ax.set_xticks(middles, list(PHASES), rotation=55, ha="right", rotation_mode="anchor", fontsize="x-small")
    ax.tick_params(axis="x", length=0)


def phase_figure(
    relevance: Array, curves: Mapping[str, Array], titles: Sequence[str], units: Sequence[str], marks_last: bool = False
) -> Figure:
    """A panel for each of the channels with the most relevance. Arrays are (points, channels)."""
    lines: list[dict[str, Any]] = [{"color": "black", "linestyle": style, "linewidth": 1.3} for style in _STYLES]
    lines = [*lines[: len(curves) - 1], _MARKED] if marks_last else lines
    shown = sorted(np.argsort(-np.abs(relevance).sum(axis=0), kind="stable")[:_MOST_CHANNELS].tolist())
    columns = 2 if len(shown) == 4 else min(3, len(shown))
    rows = -(-len(shown) // columns)
    figure, axes = grid(rows, columns, (max(5.5, 3.2 * columns + 0.8), 2.3 * rows + 1.3))
    percents, scale = 100 * (np.arange(len(relevance)) + 0.5) / len(relevance), centred_scale(1.3 * relevance[:, shown])
    for position, (ax, channel) in enumerate(zip(axes.flat, shown, strict=False)):
        for (name, values), line in zip(curves.items(), lines, strict=False):
            ax.plot(percents, values[:, channel], label=literal(fill(name, 32)), **line)
        extent = (0, 100, *ax.get_ylim())
        image = ax.imshow(relevance[None, :, channel], DIVERGING, scale, aspect="auto", extent=extent, zorder=0)
        ax.set_title(literal(titles[channel]), fontsize="medium")
        ax.set_ylabel(literal(units[channel]), fontsize="small")
        name_phases(ax)
        ax.tick_params(labelbottom=position + columns >= len(shown))
    for ax in axes.flat[len(shown) :]:
        ax.set_axis_off()
    figure.colorbar(image, ax=axes, label="relevance", shrink=0.8)
    handles = axes[0, 0].get_legend_handles_labels()
    figure.legend(
        *handles, loc="outside lower center", ncols=min(len(curves), columns + 1, 3), frameon=False, fontsize="small"
    )
    return figure


def phase_caption(quantity: str, speaks_for: str, are_events_rough: bool) -> str:
    caption = (
        f"The mean {quantity} along the stride, for the channels with the most relevance. Behind it, red speaks for "
        f"{speaks_for}, and blue against. A channel with a side follows that foot's stride, and any other the left's. "
    )
    if are_events_rough:
        return caption + "This source gives no exact contacts, so Perry's phases are only approximate."
    return caption + "Each stride is stretched so that its contacts and toe-offs fall where Perry's phases have them."
