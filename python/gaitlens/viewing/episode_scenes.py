"""The scene of a segmenter."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array, by_row, mask_of, runs
from gaitlens._helpers.words import counted
from gaitlens.estimators.freezing import walk_finding
from gaitlens.estimators.freezing.episode_relevance import episode_maps
from gaitlens.estimators.freezing.segmentation import OUTPUT, Segmentation, network_rate_hz, range_text, segmented
from gaitlens.evaluation.evidence import Evidence, power_ratios, settings_of
from gaitlens.intake.applicability import Applicability
from gaitlens.intake.signals import Signal
from gaitlens.model import Model
from gaitlens.relevance import typical
from gaitlens.report.scene import Track
from gaitlens.viewing import scenes
from gaitlens.viewing.grid import Grid
from gaitlens.viewing.scenes import Map, Shown

_FROZEN, _NOT_FROZEN = "frozen", "not frozen"
_MOST_EXPLAINED, _LONGEST_EXPLAINED_S = 200, 120
_AROUND_S, _SUSPECT_S, _SMOOTHING_S = 5, 4, 0.25


def segmented_or_refused(model: Model, signal: Signal, known: Applicability | None = None) -> Segmentation:
    """Without its `known` applicability, all of it gets an answer."""
    found = segmented(model, signal, known, withholds=known is not None)
    if not found.judged_s and not len(found.applicability._withheld):
        raise ValueError(
            f"{signal.name} has no valid second without a gap, which is the least that can be judged; leave it out"
        )
    return found


def walking_references(
    model: Model, signal: Signal, found: Segmentation, given: Signal | None
) -> dict[str, walk_finding.References]:
    """By title, the best first."""
    references = {}
    if given is not None:
        references[scenes.given_title(given)] = walking = walk_finding.own_walking(
            model, given.values, segmented_or_refused(model, given)
        )
        if walking is None:
            raise ValueError(
                f"the model finds under {walk_finding.LEAST_WALKING_S:g} s of walking in {given.name}; "
                "give a reference with more, or none"
            )
    references[scenes.OWN_WALKING] = walk_finding.own_walking(model, signal.values, found)
    if title := scenes.stored_title(model, OUTPUT):
        references[title] = partial(typical.stored_examples, model, OUTPUT)
    return {title: walking for title, walking in references.items() if walking is not None}


def _to_explain(found: Segmentation, share: float) -> tuple[Array, str]:
    """The surest episodes first. Without any, the stretch that comes nearest to one."""
    if not len(found.spans):
        peak, radius = int(np.nanargmax(found.probabilities)), round(_SUSPECT_S * found.rate_hz / 2)
        first, last = next(span for span in runs(~np.isnan(found.probabilities)) if span[1] > peak)
        return np.array(
            [[max(first, peak - radius), min(last, peak + radius)]]
        ), "the stretch that is most like a freeze"
    sureness = np.array([found.probabilities[start:end].mean() for start, end in found.spans])
    spans = found.spans[np.argsort(-sureness, kind="stable")[: max(10, round(share * _MOST_EXPLAINED))]].copy()
    spans[:, 1] = np.minimum(spans[:, 1], spans[:, 0] + round(_LONGEST_EXPLAINED_S * found.rate_hz))
    noun = "surest episode" if len(spans) < len(found.spans) else "episode"
    return spans, "the " + (counted(len(spans), noun) if len(spans) > 1 else noun)


def _map(model: Model, signal: Signal, grid: Grid, spans: Array, words: tuple[str, str], **options: Any) -> Map:
    """Each span counts by its length, so that colour means the same in a long episode as in a short one."""
    bands, seconds = scenes.bands_in_time(signal), np.diff(spans)[:, 0] / signal.rate_hz
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "this method's relevance is not proportional")
        options |= {"bands": [bands], "weights": seconds, "ledger": False, "progress": False}
        maps = episode_maps(model, signal.values, spans, **options)
    found, slow_hz = maps.explanation, network_rate_hz(signal.rate_hz)
    spectra, hop, ratios = by_row(found._by_bands(bands), 2), bands.window // 2, None
    if (references := options.get("references")) is not None:
        ratios = power_ratios([maps], references(round(8 * slow_hz)), slow_hz)
    gap = float(np.average(found.gap, weights=seconds))
    evidence = Evidence(gap, spectra.sum(axis=0) / seconds.sum(), signal.channels, ratios)
    near = np.clip(spans + round(_AROUND_S * signal.rate_hz) * np.array([-1, 1]), 0, len(signal.values))
    unexplained = np.where(mask_of(near, len(signal.values))[grid.middles], 0, np.nan)[:, None]
    rows = signal.rate_hz * grid.means(by_row(found.relevance, 1)) + unexplained
    in_bands = (
        signal.rate_hz
        / hop
        * spectra.sum(axis=2)[np.round(grid.middles / hop).astype(int), : scenes.bands_present(signal)]
        + unexplained
    )
    return Map(
        words[0], found.method, words[1], evidence, grid.smoothed(rows, _SMOOTHING_S), grid.smoothed(in_bands, 0.3)
    )


def _measures(signal: Signal, found: Segmentation, walking: Any) -> dict[str, float]:
    measures, slow_hz = {"percent_time_frozen": found.percent_time_frozen}, network_rate_hz(signal.rate_hz)
    if found.percent_time_frozen_range:  # the page opens with that range, and a bare figure would undo it
        del measures["percent_time_frozen"]
    if len(found.spans):
        measures["episode_s"] = float(np.diff(found.spans).mean() / found.rate_hz)
    if walking is not None:
        measures["rhythm_s"] = typical.stride_seconds(walking(round(walk_finding.TYPICAL_WINDOW_S * slow_hz)), slow_hz)
    return measures


def _result(found: Segmentation) -> str:
    limits = found.percent_time_frozen_range
    if not len(found.spans):
        return (
            f"The model marked no episode in the {found.judged_s:,.0f} s that it judged. That does not rule out "
            "freezing, least of all in a lab where it has not been tested."
            + (f" Raters may find {range_text(*limits)} of the time frozen." if limits else "")
        )
    seconds = np.diff(found.spans)[:, 0] / found.rate_hz
    episodes, percent = counted(len(seconds), "freezing episode"), found.percent_time_frozen
    longest = (
        f"The longest lasts {seconds.max():.1f} s, from {found.times_s[found.spans[seconds.argmax(), 0]]:,.1f} s on."
    )
    if limits:
        return (
            f"Raters may find {range_text(*limits)} of these {found.judged_s:,.0f} s frozen. The model marked "
            f"{percent:.0f}%, in {episodes}. {longest}"
        )
    return f"The model found {episodes}, taking up {percent:.1f}% of {found.judged_s:,.0f} s. {longest}"


def episode_scene(
    model: Model,
    signal: Signal,
    found: Segmentation,
    references: dict[str, walk_finding.References],
    method: str,
    budget: int,
    share: float = 1,
) -> Shown:
    """`budget` is in bytes, and `share` is the recording's part of a page's work."""
    spans, over = _to_explain(found, share)
    wanted = spans + round(_AROUND_S * signal.rate_hz) * np.array([-1, 1])
    grid = scenes.grid_for(signal, budget, 1, 1 + len(references), wanted)
    explain = partial(_map, model, signal, grid, spans)
    maps = [explain((title, over), method=None, references=walking) for title, walking in references.items()]
    maps.append(explain((scenes.zero_title(method), over), method=method, **settings_of(method)))
    layers = [each.layer(scenes.FREEZING, _FROZEN, _NOT_FROZEN) for each in maps]
    layers += [each.layer(scenes.FREEZING, _NOT_FROZEN, _FROZEN, -1) for each in maps]
    if max(found.probabilities[start:end].max() for start, end in spans) < scenes.UNLIKELY:
        layers = [scenes.faint(layer, _FROZEN) for layer in layers]
    track = Track(scenes.FREEZING, "probability", {_FROZEN: grid.means(found.probabilities)}, True, found.threshold)
    marks = {"episode": found.spans, "to review": found.doubtful_spans}
    notes = [f"Relevance is shown round {over}; the rest stays grey."]
    scene = scenes.scene_of(model, signal, grid, [track], layers, wanted[0], marks, notes)
    return Shown(scene, [_result(found)], _measures(signal, found, references.get(scenes.OWN_WALKING)))
