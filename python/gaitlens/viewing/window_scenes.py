"""The scene of a model that judges windows or cycles."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array, by_row, evenly, runs, softmax
from gaitlens._helpers.words import counted, in_a_row, listed, number, signed
from gaitlens.estimators import references
from gaitlens.estimators.freezing import walk_finding
from gaitlens.estimators.freezing.classifier import STATES
from gaitlens.estimators.subnetwork import outputs_by_name
from gaitlens.evaluation.evidence import Evidence, log_powers, settings_of
from gaitlens.gait.titles import title_of
from gaitlens.intake.cutting import Cut
from gaitlens.model import Model
from gaitlens.model.decoders import Cue
from gaitlens.model.gait_input import gait_contributions, gait_input, with_gait
from gaitlens.relevance import typical
from gaitlens.relevance._explained import Explained
from gaitlens.relevance.explanation import chosen_method, explain_prepared
from gaitlens.relevance.result import Explanation
from gaitlens.report.scene import Layer, Track
from gaitlens.viewing import scenes
from gaitlens.viewing.grid import Grid
from gaitlens.viewing.scenes import Map, Shown

_MOST_TASKS, _MOST_CLASSES, _REFERENCES, _GIVEN_REFERENCES = 6, 6, 8, 32
_FOCUS_S, _FOCUS_CYCLES = 10, 5
# What the maps of one page may cost, in operations: some ten seconds. A value's spectrum counts as 2,000.
_WORK, _WORK_OF_A_VALUE, _PATH_PASSES = 4e11, 2000, 40


def tasks_of(model: Model) -> list[str]:
    return [name for name in model.network.outputs if not name.endswith("_mixture")]


@dataclass(frozen=True, eq=False)
class _Task:
    output: str
    title: str
    names: list[str]  #: of the output's units
    values: Array  #: (examples, units): probabilities, or the outputs themselves
    baseline: int | None  #: the class that others are explained against; None if the units are no classes
    is_cue: bool = False  #: whether its decoder switches a cue, from the classes `STATES`

    @classmethod
    def of(cls, model: Model, output: str, values: Array) -> _Task:
        title = scenes.task_title(model, output)
        values, classes = values.reshape(len(values), -1), list(model.classes.get(output, ()))
        if isinstance(model.decoders.get(output), Cue):
            return cls(output, scenes.FREEZING, [name.replace("_", " ") for name in STATES], softmax(values), 0, True)
        if not classes:
            names = [f"output {unit + 1}" for unit in range(values.shape[1])]
            return cls(output, title, names if len(names) > 1 else [f"estimate of {title}"], values, None)
        baseline = classes.index(references.baseline_class(classes))
        return cls(
            output, title, [scenes.title_of_class(model, output, name) for name in classes], softmax(values), baseline
        )

    @property
    def likeliest_first(self) -> list[int]:
        return np.argsort(-self.values.mean(axis=0), kind="stable")[:_MOST_CLASSES].tolist()

    def toned(self, layer: Layer, unit: int) -> Layer:
        """A monitor's answer is about each moment, and another model's about the whole recording."""
        probability = self.values[:, unit].max() if self.is_cue else self.values[:, unit].mean()
        is_unlikely = self.baseline is not None and probability < scenes.UNLIKELY
        return scenes.faint(layer, self.names[unit]) if is_unlikely else layer

    def sentence(self, examples: str) -> str:
        first, *others = self.likeliest_first
        means = self.values.mean(axis=0)
        if self.baseline is None:
            low, high = self.values[:, first].min(), self.values[:, first].max()
            digits = int(np.clip(2 - np.floor(np.log10(max(abs(low), abs(high)) or 1)), 0, 8))
            mean, least, most = (f"{value:,.{digits}f}" for value in (means[first], low, high))
            return f"The {self.names[first]} is {mean}, from {least} to {most} over {examples}."
        rest = in_a_row([f"{means[unit]:.2f} for {self.names[unit]}" for unit in others[:3]])
        return (
            f"For {self.title}, the model's answer is {self.names[first]}, with a mean probability of "
            f"{means[first]:.2f} over {examples}, against {rest}."
        )


@dataclass(frozen=True, eq=False)
class _Explaining:
    """The examples that get maps, and where those go."""

    model: Model
    cut: Cut
    grid: Grid
    method: str
    smoothing_s: float
    conditioned: Array

    def _on_the_grid(self, found: Explanation) -> tuple[Array, Array]:
        """Relevance per second, by row and by band; the mean where examples overlap."""
        cut, grid, signal = self.cut, self.grid, self.cut.signal
        rows, maps = signal.values.shape[1], by_row(found.relevance, 2)
        bands = scenes.bands_in_time(signal)
        spectra = np.zeros((len(maps), 1, 0)) if cut.are_cycles else by_row(found._by_bands(bands), 2)
        sums, counts = np.zeros((2, len(grid.firsts), rows + spectra.shape[2]))
        spread = bands.shares_of_frames(maps.shape[1])
        for example, (start, end) in enumerate(cut.spans):
            points, own = grid.points_of(np.arange(start, end)), cut.on_the_signal(example, maps[example])
            first = 0 if cut.first_rows is None else cut.first_rows[example]
            if not cut.are_cycles:
                own = np.hstack([own, cut.on_the_signal(example, spread @ spectra[example])])
            np.add.at(sums[:, first : first + own.shape[1]], points, own)
            np.add.at(counts[:, first : first + own.shape[1]], points, 1)
        means = signal.rate_hz * sums / np.where(counts > 0, counts, np.nan)
        return grid.smoothed(means[:, :rows], self.smoothing_s), grid.smoothed(
            means[:, rows:][:, : scenes.bands_present(signal)], 0.3
        )

    def map(self, task: _Task, unit: int, reference: str, baselines: Array | None, rows: Array, over: str) -> Map:
        """`rows` marks the examples that the sentence is about."""
        cut, rate_hz, x = self.cut, self.cut.signal.rate_hz, self.conditioned
        bands = [] if cut.are_cycles else [scenes.bands_in_time(cut.signal)]
        options: dict[str, Any] = {"versus": task.baseline, "bands": bands, "ledger": False, "progress": False}
        options |= settings_of(self.method) if baselines is None else {"references": [baselines]}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "this method's relevance is not proportional")
            method = self.method if baselines is None else None
            found = explain_prepared(Explained(self.model, [x], task.output), method, unit, **options)
        names, ratios = list(self.model.channels or cut.signal.channels), None
        if cut.are_cycles:
            names = [name.removeprefix("left ").removeprefix("right ") for name in names][: x.shape[2]]
            totals = found.relevance[rows].sum(axis=1).mean(axis=0)[None]
        else:
            totals = by_row(found._by_bands(bands[0])[rows].sum(axis=1).mean(axis=0), 1)
            ratios = None if baselines is None else log_powers(x[rows], rate_hz) - log_powers(baselines, rate_hz)
        evidence = Evidence(float(found.gap[rows].mean()), totals, names, ratios)
        return Map(reference, found.method, over, evidence, *self._on_the_grid(found), not cut.gait.empty)


def _walking_in(model: Model, given: Cut) -> Array:
    given_windows = evenly(np.arange(len(given.raw)), 2000)
    raw = given.raw[given_windows]
    rows = walk_finding.walking_windows(model, raw, model.network.forward(model.condition(raw)).argmax(axis=1) == 0)
    if not len(rows):
        raise ValueError(f"the model finds no walking in {given.signal.name}; give a reference with some, or none")
    return given_windows[rows]


def _references(model: Model, task: _Task, cut: Cut, given: Cut | None) -> dict[str, Array]:
    found = {}
    if given is not None:
        raw = given.raw[_walking_in(model, given)] if task.is_cue else given.raw
        found[scenes.given_title(given.signal)] = model.condition(evenly(raw, _GIVEN_REFERENCES))
    if task.is_cue and len(walking := walk_finding.walking_windows(model, cut.raw, task.values.argmax(axis=1) == 0)):
        found[scenes.OWN_WALKING] = model.condition(cut.raw[evenly(walking, _REFERENCES)])
    if title := scenes.stored_title(model, task.output):
        found[title] = typical.stored_examples(model, task.output, cut.raw.shape[1])
    return found


def _affordable(model: Model, cut: Cut, pairs: int, urgency: Array | None, share: float) -> Array:
    """The examples to explain, the most wanted first."""
    passes = 1 if chosen_method(Explained(model, [], tasks_of(model)[0]), None, True) == "deeplift" else _PATH_PASSES
    each = pairs * (passes * model.network._engine.flops() + _WORK_OF_A_VALUE * cut.raw[0].size)
    most, rows = max(2, int(share * _WORK / each)), np.arange(len(cut.raw))
    if len(rows) > most and not cut.are_cycles:  # first do without overlap
        rows = rows[np.unique(cut.spans[:, 0] // cut.raw.shape[1], return_index=True)[1]]
    return evenly(rows, most) if urgency is None else rows[np.argsort(-urgency[rows], kind="stable")[:most]]


def _track(task: _Task, cut: Cut, grid: Grid) -> Track:
    """A point gets the output of the example round it; a monitor's is its latest decision."""
    order = np.argsort(cut.spans.sum(axis=1), kind="stable")
    spans, middles = cut.spans[order], grid.middles
    if task.is_cue:
        nearest = np.maximum(np.searchsorted(spans[:, 1] - 1, middles, "right") - 1, 0)
        covered = (middles >= spans[nearest, 1] - 1) & (middles < spans[nearest, 1] + cut.raw.shape[1] // 2)
    else:
        centres = spans.mean(axis=1)
        nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, middles)
        covered = (middles >= spans[nearest, 0]) & (middles < spans[nearest, 1])
    units = sorted(task.likeliest_first)
    curves = {task.names[unit]: np.where(covered, task.values[order[nearest], unit], np.nan) for unit in units}
    is_probability = task.baseline is not None
    return Track(task.title, "probability" if is_probability else "estimate", curves, is_probability)


def _layers(work: _Explaining, task: _Task, baselines: dict[str, Array], judged: Array | None) -> Iterator[Layer]:
    """`judged` has a monitor's decision for each example: its sentences are about the windows of each class."""
    noun, count = "cycle" if work.cut.are_cycles else "window", len(work.cut.raw)
    units = [unit for unit in (task.likeliest_first if judged is None else (2, 1)) if unit != task.baseline]
    versus = None if task.baseline is None else task.names[task.baseline]
    maps = {}
    for unit in units:
        rows, over = np.ones(count, dtype=bool), f"this recording's {counted(count, noun)}"
        if judged is not None and np.any(judged == unit):
            rows, over = judged == unit, f"{counted(np.sum(judged == unit), 'window')} judged {task.names[unit]}"
        sources = {**baselines, scenes.zero_title(work.method): None}
        maps[unit] = [work.map(task, unit, name, own, rows, over) for name, own in sources.items()]
        yield from (task.toned(own.layer(task.title, task.names[unit], versus), unit) for own in maps[unit])
    if task.baseline is not None:
        opposites = (
            own.layer(task.title, task.names[task.baseline], task.names[units[0]], -1) for own in maps[units[0]]
        )
        yield from (task.toned(layer, task.baseline) for layer in opposites)


def _frozen_spans(cut: Cut, frozen: Array) -> Array:
    """Each decision holds until the next is due."""
    marks, ends = np.zeros(len(cut.signal.values), dtype=bool), cut.spans[:, 1]
    hop = int(np.diff(ends).min(initial=cut.raw.shape[1]))
    for end in ends[frozen]:
        marks[end - 1 : end - 1 + hop] = True
    return runs(marks)


def _monitor_result(model: Model, task: _Task, cut: Cut, spans: Array) -> tuple[list[str], dict[str, float]]:
    judged = task.values.argmax(axis=1)
    percent = 100 * float(np.mean(judged == STATES.index("frozen")))
    walking = cut.raw[evenly(walk_finding.walking_windows(model, cut.raw, judged == 0), 40)]
    measures = {"percent_time_frozen": percent}
    if len(walking):
        measures["rhythm_s"] = typical.stride_seconds(model.condition(walking), cut.signal.rate_hz)
    sentence = (
        f"The monitor's network judged {percent:.1f}% of {len(judged)} windows as frozen, in "
        f"{counted(len(spans), 'episode')}, and {np.mean(judged == 1):.1%} as about to freeze."
    )
    return [sentence], measures


def _gait_sentences(model: Model, task: _Task, cut: Cut) -> list[str]:
    """What the gait parameters add to the likeliest class, or to the estimate."""
    standardised = gait_input(model, cut.gait, len(cut.raw))
    if standardised is None or not model.card.mixture["shares"][task.output].get("gait"):
        return []
    values = cut.gait.mean()
    if values.isna().all():
        return [f"For {task.title} the model also takes gait parameters. None could be measured, so it is less sure."]
    by_unit, unit = gait_contributions(model, task.output, standardised).mean(axis=0), task.likeliest_first[0]
    added, score = by_unit[:, unit], f"the {task.names[unit]}"
    if task.baseline is not None:
        unit = next(unit for unit in task.likeliest_first if unit != task.baseline)
        added = by_unit[:, unit] - by_unit[:, task.baseline]
        score = f"the log-odds of {task.names[unit]} against {task.names[task.baseline]}"
    parts, entries = [], model.card.mixture["gait_inputs"]
    for position in (position for position in np.argsort(-np.abs(added))[:3] if added[position]):
        (title, digits), entry = title_of(entries[position]["name"]), entries[position]
        own, median = (number(value, digits) for value in (values[entry["name"]], entry["centre"]))
        parts.append(f"{title}, which is {own} against a training median of {median} ({signed(added[position])})")
    sentences = [f"Gait parameters add {signed(added.sum())} to {score}.", f"Most comes from {'; '.join(parts)}."]
    if unknown := [title_of(name)[0] for name in values.index[values.isna()]]:
        sentences.append(f"These could not be measured, and count as typical: {listed(unknown, 4)}.")
    return [" ".join(sentences)] if parts else []


def window_scene(
    model: Model,
    cut: Cut,
    method: str,
    budget: int,
    given: Cut | None = None,
    share: float = 1,
    rests: Array | None = None,
) -> Shown:
    """`budget` is in bytes, and `share` is the recording's part of a page's work. `given` is a reference recording.

    `rests` marks the windows in which a monitor's wearer rests, and so is not frozen.
    """
    signal = cut.signal
    rows = np.array_split(np.arange(len(cut.raw)), min(len(cut.raw), 1 + cut.raw.size // 2**23))
    inputs = (
        with_gait(model, model.condition(block.raw), gait_input(model, block.gait, len(block.raw)))
        for block in map(cut.take, rows)
    )
    outputs = [outputs_by_name(model.network, own) for own in inputs]
    names: Sequence[str] = tasks_of(model)
    tasks = [_Task.of(model, name, np.concatenate([own[name] for own in outputs])) for name in names]
    shown, is_cue = tasks[:_MOST_TASKS], tasks[0].is_cue
    if is_cue and rests is not None:
        tasks[0].values[rests] = (1, 0, 0)
    baselines = [_references(model, task, cut, given) for task in shown]
    units = [len(task.likeliest_first) - (task.baseline is not None) for task in shown]
    pairs = sum(count * (1 + sum(map(len, own.values()))) for count, own in zip(units, baselines, strict=True))
    urgency = tasks[0].values[:, 2] if is_cue else None
    chosen = _affordable(model, cut, pairs, urgency, share)

    around = round(2 * signal.rate_hz) * np.array([-1, 1])
    maps = sum(count * (1 + len(own)) for count, own in zip(units, baselines, strict=True))
    grid = scenes.grid_for(signal, budget, sum(units) + len(shown), maps, cut.spans[chosen] + around)
    explained = cut.take(chosen)
    work = _Explaining(model, explained, grid, method, 0.25 if is_cue else 0.03, model.condition(explained.raw))
    judged = tasks[0].values[chosen].argmax(axis=1) if is_cue else None
    layers = [layer for task, own in zip(shown, baselines, strict=True) for layer in _layers(work, task, own, judged)]

    examples = counted(len(cut.raw), "cycle" if cut.are_cycles else "window")
    result, measures, spans = [task.sentence(examples) for task in tasks], dict[str, float](), {}
    of_gait = [sentence for task in shown for sentence in _gait_sentences(model, task, cut)]
    if is_cue:
        spans["episode"] = _frozen_spans(cut, tasks[0].values.argmax(axis=1) == 2)
        result, measures = _monitor_result(model, tasks[0], cut, spans["episode"])
    middle = cut.spans[chosen[0] if is_cue else chosen[len(chosen) // 2]].mean()
    length = round((_FOCUS_CYCLES if cut.are_cycles else _FOCUS_S) * signal.rate_hz)
    first = int(np.clip(middle - length // 2, 0, max(0, len(signal.values) - length)))
    note = f"The maps are from {len(chosen):,} of the {examples}. What none of those covers stays grey."
    notes = [note] if len(chosen) < len(cut.raw) else []
    if given is not None and len(given.raw) > _GIVEN_REFERENCES:
        notes.append(f"Up to {_GIVEN_REFERENCES} evenly spaced examples of the given reference stand for it.")
    tracks = [_track(task, cut, grid) for task in shown]
    scene = scenes.scene_of(model, signal, grid, tracks, layers, np.array([first, first + length]), spans, notes)
    return Shown(scene, result, measures, of_gait_inputs=of_gait, frozen=spans.get("episode"))
