"""A scene as a static figure: for print, for papers, and for when scripts are off."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gaitlens._helpers.arrays import Array
from gaitlens.plots._style import COLOURS, DIVERGING, GREY, centred_scale, grid, literal, style
from gaitlens.report.scene import Layer, Scene, Track, full_colour

#: From strongly against, through neutral, to strongly for. The page's script gets the same.
SHADES = ("#14508f", "#3f86c0", "#8fb9d9", "#9aa1aa", "#eba58b", "#d6553c", "#a10f22")
SHADE_STEPS = (0.12, 0.35, 0.7)  # shares of full colour
SPAN_COLOURS = {"episode": COLOURS[1], "to review": COLOURS[5], "rated": "#1c2127", "not judged": "#9aa1aa"}
_MOST_POINTS, _MOST_ROWS = 1500, 12


def _with_breaks(scene: Scene, points: Array) -> tuple[Array, Array]:
    """These points' times, and a mask of those after which time skips."""
    times = scene.starts_s[points]
    skips = np.append(np.diff(scene.starts_s) > 1.5 * scene.lengths_s[:-1], False)
    return times, np.add.reduceat(skips[: points[-1] + 1], points) > 0


def _draw_track(ax: Axes, scene: Scene, track: Track) -> None:
    points = np.arange(0, len(scene.starts_s), 1 + len(scene.starts_s) // (2 * _MOST_POINTS))
    times, breaks = _with_breaks(scene, points)
    for number, (name, values) in enumerate(track.curves.items()):
        ax.plot(times, np.where(breaks, np.nan, values[points]), linewidth=1, label=literal(name), **style(number))
    for number, (kind, spans) in enumerate(scene.spans.items()):
        if len(spans):
            bars = list(zip(spans[:, 0], spans[:, 1] - spans[:, 0], strict=True))
            look: dict[str, Any] = {"color": SPAN_COLOURS[kind], "linewidth": 0.3, "rasterized": len(bars) > 300}
            ax.broken_barh(bars, (1.04 + 0.09 * number, 0.07), label=kind, **look)
    if track.is_probability:
        ax.set(ylim=(-0.03, 1.05 + 0.09 * len(scene.spans)), yticks=[0, 0.5, 1])
    ax.axvspan(*scene.focus_s, color=GREY, alpha=0.12, linewidth=0)
    ax.set(xlim=scene.extent_s, ylabel=literal(track.label))
    ax.legend(frameon=False, fontsize="small", ncols=6, loc="lower right", bbox_to_anchor=(1, 0.97))


def _draw_signals(ax: Axes, scene: Scene, layer: Layer, points: Array) -> None:
    times, breaks = _with_breaks(scene, points)
    ranges, stretch = scene.ranges(), slice(0, points[-1] + 1)
    both = np.stack([np.fmin.reduceat(scene.low[stretch], points), np.fmax.reduceat(scene.high[stretch], points)], 1)
    heights = np.clip((both - ranges[:, 0]) / np.maximum(np.ptp(ranges, axis=1), 1e-30), 0, 1)
    heights[breaks] = np.nan
    y = (0.85 * (heights - 0.5) - np.arange(len(ranges))).reshape(-1, len(ranges))
    x = np.repeat(times, 2)
    shares = np.repeat(layer.strength * np.nan_to_num(layer.rows[points]) / full_colour(layer.rows), 2, axis=0)
    levels = np.sign(shares) * np.digitize(np.abs(shares), SHADE_STEPS)
    for level in (0, -1, 1, -2, 2, -3, 3):
        shown = levels == level
        shown[1:] |= shown[:-1].copy()
        lines = np.vstack([np.where(shown, y, np.nan), np.full(len(ranges), np.nan)])
        all_x = np.tile(np.append(x, np.nan), len(ranges))
        ax.plot(all_x, lines.T.ravel(), color=SHADES[level + 3], linewidth=0.7 + 0.35 * abs(level))
    names = [f"{name} ({unit})" if unit else name for name, unit in zip(scene.rows, scene.units, strict=True)]
    ax.set_yticks(-np.arange(len(names)), [literal(name) for name in names], fontsize="x-small")
    ax.set(xlim=scene.focus_s, ylim=(0.45 - len(names), 0.55), xlabel=scene.time_label)


def _draw_bands(ax: Axes, scene: Scene, layer: Layer, points: Array) -> None:
    edges = np.append(scene.starts_s[points], scene.starts_s[points[-1]] + scene.lengths_s[points[-1]])
    scale = centred_scale(layer.bands, full_colour(layer.bands) / layer.strength)
    rows = np.arange(len(scene.bands) + 1) - 0.5
    ax.pcolormesh(edges, rows, layer.bands[points].T, cmap=DIVERGING, norm=scale, rasterized=True)
    ax.set_yticks(range(len(scene.bands)), scene.bands, fontsize="x-small")
    ax.set(xlim=scene.focus_s, xticks=[])


def _most_relevant(scene: Scene) -> Scene:
    """With its first map alone, and the rows that have the most relevance in that."""
    layer = scene.layers[0]
    leading = np.argsort(-np.nansum(np.abs(layer.rows), axis=0), kind="stable")[:_MOST_ROWS]
    rows = [row for row in scene.order if row in leading]
    names, units = ([own[row] for row in rows] for own in (scene.rows, scene.units))
    layers = [replace(layer, rows=layer.rows[:, rows])]
    return replace(scene, low=scene.low[:, rows], high=scene.high[:, rows], rows=names, units=units, layers=layers)


def scene_figure(whole: Scene) -> tuple[Figure, str]:
    """The first map, and a caption."""
    scene = _most_relevant(whole)
    layer = scene.layers[0]
    heights = [1.3, *([0.55] if scene.bands else []), 0.6 + 0.3 * len(scene.rows)]
    figure, axes = grid(len(heights), 1, (9.4, sum(heights) + 1.1), height_ratios=heights)
    first, beyond = np.searchsorted(scene.starts_s, scene.focus_s)
    first = min(first, len(scene.starts_s) - 1)
    most = min(_MOST_POINTS, 8 * _MOST_POINTS // len(scene.rows) + 100)
    points = np.arange(first, max(beyond, first + 1), 1 + (beyond - first) // most)
    _draw_track(axes[0, 0], scene, next(track for track in scene.tracks if track.task == layer.task))
    if scene.bands:
        _draw_bands(axes[1, 0], scene, layer, points)
    _draw_signals(axes[-1, 0], scene, layer, points)
    for ax in axes[:, 0]:
        ax.spines[["top", "right"]].set_visible(False)
    caption = (
        f"{scene.name}: the model's output, and below it the shaded stretch with its relevance. The reference is "
        f"{layer.reference}. Red speaks for {layer.speaks_for}, and blue against. {layer.sentence}"
    )
    if len(scene.rows) < len(whole.rows):
        caption += f" These are the {len(scene.rows)} most relevant of {len(whole.rows)} signals."
    return figure, caption
