"""Figures of a model as a diagnostic test, and of scores with their intervals. Each fits one column of a journal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gaitlens._helpers.arrays import Array, evenly
from gaitlens._helpers.words import number
from gaitlens.evaluation.intervals import Estimate
from gaitlens.plots._style import COLOURS, GREY, MARKERS, axes_or_new, grid, literal, style, wrapped

_WIDTH, _MOST_DOTS = 4.8, 300


def _panel(height: float = 3.6, legend_rows: int = 0) -> tuple[Figure, Axes]:
    figure, axes = grid(1, 1, (_WIDTH, height + 0.2 * legend_rows))
    return figure, axes_or_new(axes[0, 0])


def _legend_below(figure: Figure) -> None:
    figure.legend(loc="outside lower left", frameon=False, fontsize="small")


def _label(name: str) -> str:
    return literal(fill(name, 60))


def scores_figure(
    panels: Mapping[str, tuple[Mapping[str, Estimate], float]], marked: int = 1, lines: int = 1
) -> Figure:
    """By the title of its axis, each panel's scores and the level of chance. The first few scores are `marked`."""
    heights = [0.55 + (0.15 + 0.1 * lines) * len(scores) for scores, _ in panels.values()]
    figure, axes = grid(len(panels), 1, (5.0, sum(heights) + 0.1), height_ratios=[own - 0.55 for own in heights])
    for ax, (title, (scores, chance)) in zip(axes[:, 0], panels.items(), strict=True):
        for row, score in enumerate(scores.values()):
            colour, marker, width = (COLOURS[0], "s", 2.4) if row < marked else (GREY, "o", 1.4)
            ax.plot([score["low"], score["high"]], [row, row], color=colour, linewidth=width)
            ax.plot(score["value"], row, marker, color=colour, markersize=3 * width)
        ax.axvline(chance, color="black", linestyle=":", linewidth=1)
        ax.set_yticks(range(len(scores)), [wrapped(name, 28, lines) for name in scores], fontsize="small")
        for label in ax.get_yticklabels()[:marked]:
            label.set_color(COLOURS[0])
        ax.set(ylim=(len(scores) - 0.4, -0.6), xlabel=wrapped(title, 44))
        values = ax.secondary_yaxis("right")
        values.set_yticks(range(len(scores)), [number(own["value"]) for own in scores.values()], fontsize="small")
        values.spines["right"].set_visible(False)
        values.tick_params(length=0)
        axes_or_new(ax).locator_params(axis="x", nbins=6)
    return figure


def roc_figure(curves: Mapping[str, pd.DataFrame], points: Sequence[tuple[float, float]]) -> Figure:
    """`points` are the specificity and sensitivity to mark on the first curves."""
    figure, ax = _panel(legend_rows=len(curves))
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.6)
    for position, (name, curve) in enumerate(curves.items()):
        ax.plot(1 - curve["specificity"], curve["sensitivity"], label=_label(name), **style(position))
    for position, (specificity, sensitivity) in enumerate(points):
        ax.plot(
            1 - specificity, sensitivity, MARKERS[position], color=style(position)["color"], markeredgecolor="black"
        )
    ax.set(xlabel="1 \u2212 specificity", ylabel="sensitivity", xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
    _legend_below(figure)
    return figure


def spread_figure(probabilities: Mapping[str, Array], label: str, threshold: float | None) -> Figure:
    """By true class: a box from quartile to quartile, and a dot for each of some cases."""
    figure, ax = _panel(max(3.6, 0.9 + 0.45 * len(probabilities)))
    jitter = np.random.default_rng(0)
    for row, values in enumerate(probabilities.values()):
        shown = evenly(np.sort(values), _MOST_DOTS)
        ax.scatter(shown, row + jitter.uniform(-0.22, 0.22, len(shown)), 7, COLOURS[0], alpha=0.5, linewidths=0)
        low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
        ax.barh(row, high - low, 0.6, low, fill=False, edgecolor="black", linewidth=0.7)
        ax.plot([median, median], [row - 0.3, row + 0.3], color="black", linewidth=1.8)
    if threshold is not None:
        ax.axvline(threshold, color=COLOURS[1], linestyle="--", linewidth=1.2)
    ax.set_yticks(range(len(probabilities)), [wrapped(name, 16) for name in probabilities])
    ax.set(xlabel=wrapped(label, 42), xlim=(-0.03, 1.03), ylim=(len(probabilities) - 0.5, -0.5))
    return figure


def calibration_figure(bands: Mapping[str, pd.DataFrame]) -> Figure:
    """Each table has probability, and the observed value with its low and high."""
    figure, ax = _panel(legend_rows=len(bands))
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.6)
    for position, (name, own) in enumerate(bands.items()):
        look = style(position)
        ax.plot(own["probability"], own["value"], marker=MARKERS[position], markersize=5, label=_label(name), **look)
        ax.vlines(own["probability"], own["low"], own["high"], color=look["color"], linewidth=0.6, alpha=0.7)
    ax.set(xlabel="probability given", ylabel="share observed", xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), aspect="equal")
    _legend_below(figure)
    return figure


def benefit_figure(curves: Mapping[str, pd.DataFrame]) -> Figure:
    """Each table has threshold, model and everyone."""
    figure, ax = _panel(legend_rows=len(curves) + 2)
    for position, (name, own) in enumerate(curves.items()):
        look = style(position)
        ax.plot(own["threshold"], own["model"], label=_label(name), **look)
        ax.plot(own["threshold"], own["everyone"], color=look["color"] if len(curves) > 1 else GREY, linewidth=0.7)
    ax.plot([], [], color=GREY, linewidth=0.7, label="acting for everyone")
    ax.axhline(0, color="black", linewidth=1, linestyle=":", label="acting for nobody")
    highest = max(own[["model", "everyone"]].to_numpy().max() for own in curves.values())
    ax.set(xlabel="threshold probability", ylabel="net benefit", xlim=(0, 1))
    ax.set_ylim(np.array([-0.15, 1.08]) * max(highest, 0.01))
    _legend_below(figure)
    return figure


def learning_figure(curves: Mapping[str, pd.DataFrame], measure: str) -> Figure:
    """Each table has people, and the value with its low and high."""
    figure, ax = _panel(3.2, legend_rows=len(curves))
    for position, (name, own) in enumerate(curves.items()):
        look = style(position)
        ax.plot(own["people"], own["value"], marker=MARKERS[position], label=_label(name), **look)
        ax.fill_between(own["people"], own["low"], own["high"], color=look["color"], alpha=0.12, linewidth=0)
    ax.set(xlabel="people trained on", ylabel=measure, xlim=(0, None))
    _legend_below(figure)
    return figure
