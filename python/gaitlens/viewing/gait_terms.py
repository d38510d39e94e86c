"""One recording in the terms of gait: beside its model's findings, edited, and along the stride."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, evenly, mask_of
from gaitlens._helpers.words import in_a_row
from gaitlens.gait import movement
from gaitlens.gait.curves import Curves, channel_title
from gaitlens.gait.measuring import Gait, Measurer, features_of
from gaitlens.gait.phases import Strides
from gaitlens.gait.terms import Term, cycle_parameters, told_apart
from gaitlens.intake.cutting import Cut
from gaitlens.intake.signals import Signal
from gaitlens.model import Model
from gaitlens.plots.phase_plots import phase_caption, phase_figure
from gaitlens.relevance import typical
from gaitlens.relevance._explained import Explained
from gaitlens.relevance.explanation import explain_prepared
from gaitlens.report.document import Section
from gaitlens.viewing.answers import Answer

_MOST_WINDOWS, _MOST_MOMENTS, _MOST_NAMED = 12, 400, 3
_LEAST_S = 2  # of freezing and of walking, to compare them
_STEP_S = 0.25
_CLEAR_RATIO = 1.15


def measurer_for(model: Model, signal: Signal, height_m: float | None) -> Measurer:
    card = model.card
    worn_on = "leg" if card.any_sensors else card.worn_on or card.placement
    return Measurer(
        signal.rate_hz, signal.channels, card.units or signal.units, card.placement, height_m, True, worn_on
    )


@dataclass(frozen=True, eq=False)
class Judged:
    """The examples of a recording that its model answered for."""

    cut: Cut
    measurer: Measurer

    @cached_property
    def gait(self) -> Gait:
        return self.measurer(self.cut.signal.values, self.cut.signal.stated_times_s)


def stored_findings(model: Model) -> Mapping[str, Mapping[str, Any]]:
    """By task. A user's own entry of that name on the card is not it."""
    entry = model.card.findings
    return entry if isinstance(entry, Mapping) and all(isinstance(own, Mapping) for own in entry.values()) else {}


def _measures(judged: Judged, joints: list[str]) -> dict[str, float]:
    """As a study measures its examples."""
    cut, measurer = judged.cut, judged.measurer
    values = {str(name): value for name, value in cut.gait.mean().items()}
    if cut.are_cycles:
        return values | {name: float(own.mean()) for name, own in cycle_parameters(cut.raw, joints).items()}
    signal = cut.signal
    windows = evenly(cut.raw, _MOST_MOMENTS)
    parts = movement.parts_of(measurer.recording(np.concatenate(windows)))
    means = movement.measures(windows, parts, signal.channels, signal.rate_hz).mean(axis=0)
    values |= zip((term.name for part in parts for term in part.terms()), means.tolist(), strict=True)
    return values | features_of(judged.gait)


def add_stored_findings(section: Section, model: Model) -> None:
    if sentences := [own for task in stored_findings(model).values() for own in task.get("sentences", ())]:
        section.text("In its study, the model showed this:")
        section.items(sentences)


def add_beside_the_study(section: Section, model: Model, judged: Judged, answer: Answer) -> list[str]:
    """In the measures that this answer went with. Returns a sentence for the page's summary."""
    name = None if answer.baseline is None else model.classes[answer.output][answer.unit]
    comparisons = stored_findings(model).get(answer.task, {}).get("comparisons", ())
    stored = next((own for own in comparisons if name is None or name in own["classes"]), None)
    if stored is None or not stored["terms"]:
        return []
    measures, names = _measures(judged, list(model.channels)), stored["names"]
    rows, nearer = [], dict[str, list[str]]()
    for entry in stored["terms"]:
        term, means = Term(**entry["term"]), np.array(entry["means"], dtype=float)
        if np.isfinite(value := measures.get(term.name, np.nan)):
            first, second, own = told_apart([*means, value])
            rows.append([term.title, own, first, second])
            if len(rows) <= _MOST_NAMED:
                words = f"{term.noun} ({own}{term.symbol}{term.tail})"
                nearer.setdefault(names[np.abs(means - value).argmin()], []).append(words)
    if not rows:
        return []
    table = pd.DataFrame(rows, columns=["measure", "this recording", *(f"rated as {own}" for own in names)])
    section.table(table, "This recording beside the means of the study's unseen people.")
    parts = [f"{group} in {in_a_row(words)}" for group, words in nearer.items()]
    between = f"Between the people whom the model rated as {names[0]} and as {names[1]}"
    return [f"{between}, this walk is nearer to {'; and to '.join(parts)}."]


def _along_the_stride(cut: Cut, maps: Array, judged: Judged) -> tuple[Array | None, str, list[str], bool]:
    """Relevance and mean curves; what those show, and in which units; and whether the events are rough."""
    if cut.are_cycles:
        return np.stack([maps.mean(axis=0), cut.raw.mean(axis=0)]), "angle", ["\u00b0"] * maps.shape[2], False
    signal = cut.signal
    strides = Strides.of(judged.gait, signal.times_s)
    curves = Curves.of(judged.measurer.recording(np.concatenate(cut.raw)), strides.mixes_sides)
    both = curves.along_the_stride(cut.raw, maps, [(strides, start) for start in cut.spans[:, 0]])
    return both, curves.quantity, list(curves.units), not strides.has_toe_offs


def add_phases(section: Section, model: Model, judged: Judged, answer: Answer) -> None:
    """Against the model's typical stride, if it keeps one and the recording has strides."""
    cut = judged.cut
    is_whole = cut.are_cycles or len(cut.signal.values) >= cut.raw.shape[1]
    if typical.stored_summary(model, answer.output) is None or not is_whole:
        return
    some = cut.take(evenly(np.arange(len(cut.raw)), _MOST_WINDOWS))
    references = [typical.stored_examples(model, answer.output, cut.raw.shape[1])]
    explained = Explained(model, [model.condition(some.raw)], answer.output)
    options: dict[str, Any] = {"versus": answer.baseline, "references": references, "ledger": False, "progress": False}
    maps = explain_prepared(explained, None, answer.unit, **options).relevance
    both, quantity, units, are_rough = _along_the_stride(some, maps, judged)
    if both is None:
        return
    stored = stored_findings(model).get(answer.task, {})
    groups = stored.get("curves", {}) if stored.get("quantity") == quantity else {}
    curves = {f"{name} in the study": np.array(own, dtype=float).T for name, own in groups.items()}
    shown = dict(list(curves.items())[:4]) | {"this recording": both[1]}
    channels = list(model.channels or cut.signal.channels)
    figure = phase_figure(both[0], shown, [channel_title(name, channels) for name in channels], units, marks_last=True)
    caption = phase_caption(quantity, answer.speaks_for, are_rough)
    section.figure(
        figure, f"{caption} Relevance is against the model's typical stride. {stored.get('agreement_by_phase', '')}"
    )


def add_freezes(section: Section, signal: Signal, measurer: Measurer, frozen: Array, is_judged: Array) -> list[str]:
    """The marked freezes beside the person's own walking. Returns a sentence for the page's summary."""
    is_frozen, step = mask_of(frozen, len(signal.values)), max(1, round(_STEP_S * signal.rate_hz))
    moments = [evenly(np.flatnonzero(mask)[::step], _MOST_MOMENTS) for mask in (is_frozen, is_judged & ~is_frozen)]
    if min(map(len, moments)) * _STEP_S < _LEAST_S:
        return []
    windows = [movement.around(signal.values, frames, signal.rate_hz) for frames in moments]
    parts = movement.parts_of(measurer.recording(np.concatenate(windows[1])), measurer.worn_on)
    tables = [movement.measures(own, parts, signal.channels, signal.rate_hz) for own in windows]
    walking = tables[1][movement.are_walking(tables[1][:, 0], np.ones(len(tables[1]), dtype=bool))]
    means = np.array([np.ma.masked_invalid(table).mean(axis=0).filled(np.nan) for table in (tables[0], walking)])
    terms = [term for part in parts for term in part.terms(in_freezes=True)]
    known = [(term, own) for term, own in zip(terms, means.T, strict=True) if np.all(own > 0)]
    if not known:
        return []
    columns = ("measure", "marked as frozen", "own walking")
    rows = [dict(zip(columns, [term.title, *told_apart(own)], strict=True)) for term, own in known]
    section.table(
        rows, "Means over the 3 s round each moment. These go with the marks; an edit shows what changes them."
    )
    term, own = max(known, key=lambda entry: abs(np.log(entry[1][0] / entry[1][1])))
    if max(own) < _CLEAR_RATIO * min(own):
        return []
    phrase = term.phrase(own[0] - own[1])
    return [f"Where the model marks freezing, they {phrase} than in their own walking ({term.amounts(*own)})."]
