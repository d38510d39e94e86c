"""What all plots share."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from gaitlens._helpers.arrays import Array, by_row
from gaitlens.plots._fonts import find_fonts

# Okabe and Ito's colours, and a red-blue scale: both can be told apart with any common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
LINE_STYLES = ("-", "--", "-.", ":")
MARKERS = "osD^vPX"
DIVERGING = "RdBu_r"
GREY = "#6b7280"


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.4, 3.6)) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=size, layout="constrained").subplots()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def grid(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Figure, Any]:
    """A figure for a report. It bypasses pyplot, so it needs no display and does not appear in a notebook."""
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def literal(text: object) -> str:
    """Matplotlib would read text between dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def wrapped(text: object, width: int, lines: int = 3) -> str:
    """A name as a label of a few lines. What is longer still loses its middle, since names often differ at the end."""
    words = " ".join(str(text).split())
    width = width if words.isascii() else max(width * len(words) // max(_columns_of(words), 1), 4)
    if len(words) > width * lines:
        end = width * lines // 3
        words = f"{words[: width * lines - end - 1]}\u2026{words[-end:]}"
    return literal(fill(words, width) if lines > 1 else words)


def _columns_of(text: str) -> int:
    """Chinese, Japanese and Korean characters are twice as wide as others."""
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in text)


def name_rows(ax: Axes, names: Sequence[str], most: int) -> None:
    """From the top down. Of more than `most`, evenly spaced ones are named."""
    every = 1 + len(names) // most
    ax.set_yticks(
        range(0, len(names), every), [wrapped(name, 36, lines=1) for name in names[::every]], fontsize="x-small"
    )
    ax.set_ylim(len(names) - 0.5, -0.5)
    find_fonts(ax, names)


def frames_by_channels(example: ArrayLike, time_axis: int) -> Array:
    """What follows the channels is summed. An axis of length 1 before the frames holds no channels."""
    values = np.moveaxis(np.asarray(example), time_axis, 0)
    values = values.squeeze(tuple(axis for axis in range(1, time_axis + 1) if values.shape[axis] == 1))
    return by_row(values if values.ndim > 1 else values[:, None], 1)


def centred_scale(values: Array, limit: float | None = None) -> Normalize:
    limit = limit or float(np.nanmax(np.abs(values), initial=0)) or 1.0
    return Normalize(-limit, limit)


def style(number: int) -> dict[str, Any]:
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": LINE_STYLES[number % len(LINE_STYLES)]}
