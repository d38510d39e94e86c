"""What the scenes of all kinds of model share: names, layers and their sentences, and putting a scene together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gaitlens._helpers.arrays import Array, runs
from gaitlens._helpers.words import class_title, signed
from gaitlens.evaluation.evidence import BAND_EDGES_HZ, BAND_NAMES, Evidence
from gaitlens.intake.signals import Signal
from gaitlens.model import Model
from gaitlens.relevance import typical
from gaitlens.relevance._bands import Bands
from gaitlens.relevance.explanation import compares
from gaitlens.report.scene import Layer, Scene, Track
from gaitlens.viewing.bodies import drawn
from gaitlens.viewing.grid import Grid

FREEZING, OWN_WALKING, GIVEN = "freezing", "own walking", "the given reference"
LONGEST_FOCUS_S = 30
UNLIKELY = 0.05  # a probability; under it, a map at full colour would look like a finding


@dataclass(frozen=True, eq=False)
class Shown:
    """A recording's scene, and what is said beside it."""

    scene: Scene
    result: list[str]  #: in sentences
    measures: Mapping[str, float] = field(default_factory=dict)  #: of gait, to set beside the training cohort's
    about_measures: str = ""
    of_gait_inputs: Sequence[str] = ()  #: sentences on what the model's gait parameters add
    frozen: Array | None = None  #: a monitor's episodes, in frames


def task_title(model: Model, output: str) -> str:
    """A model of one task may call its output anything, and has the task's name in its verdict."""
    if len(model.network.outputs) > 1 or output in model.card.verdicts:
        return output
    return model.card.task or next(iter(model.card.verdicts), "the label" if output == "out" else output)


def title_of_class(model: Model, output: str, name: str) -> str:
    task = task_title(model, output)
    return class_title(task, name, model.card.class_titles.get(task))


def stored_title(model: Model, output: str) -> str | None:
    if (summary := typical.stored_summary(model, output)) is None:
        return None
    if summary["class"] == typical.WALKING:
        return "typical walking in the training data"
    whose = "everyone" if summary["class"] is None else title_of_class(model, output, summary["class"])
    return f"the typical training stride ({whose})"


def given_title(signal: Signal) -> str:
    return signal.name if signal.name == GIVEN else f"{signal.name} (given)"


def zero_title(method: str) -> str:
    return f"zero ({'epsilon-LRP' if method == 'lrp_epsilon' else method})"


def bands_present(signal: Signal) -> int:
    """Those that begin below half the rate."""
    return int(np.searchsorted(BAND_EDGES_HZ, signal.rate_hz / 2))


def bands_in_time(signal: Signal) -> Bands:
    return Bands.of(BAND_EDGES_HZ, signal.rate_hz, max(2.0, 4 / signal.rate_hz))


@dataclass(frozen=True, eq=False)
class Map:
    """One class against one reference, on the grid."""

    reference: str
    method: str
    over: str  #: what the evidence is the mean of, such as "the 3 episodes"
    evidence: Evidence
    rows: Array
    bands: Array
    lacks_gait: bool = False  #: whether the model also takes gait parameters, which add to the score

    def _sentence(self, score: str, evidence: Evidence) -> str:
        if compares(self.method):
            return f"From {self.reference} to {self.over}, {score} {evidence.change()}"
        opening = f"Over {self.over}, {score} is {signed(evidence.gap)}"
        conserves = self.method.startswith(("lrp_", "deep_taylor"))
        if conserves and not 0 <= evidence.share <= 2:  # a percentage would say nothing
            opening += f", and the map sums to {signed(evidence.relevance.sum())}; the rest stays within the network"
        elif conserves:
            opening += f", and {evidence.accounted()}; the rest stays within the network"
        else:
            opening += "; this method's map does not add up to that"
        return f"{opening}. Measured from zero, a map cannot show that movement is missing."

    def layer(self, task: str, target: str, versus: str | None, sign: int = 1) -> Layer:
        """With a sign of -1, the map of the class that it was explained against."""
        evidence = replace(self.evidence, gap=sign * self.evidence.gap, relevance=sign * self.evidence.relevance)
        score = f"the log-odds of {target} against {versus}" if versus else f"the {target}"
        score += ", without the gait parameters," if self.lacks_gait else ""
        speaks_for = target if versus else f"a higher {target}"
        sentence = self._sentence(score, evidence)
        return Layer(task, target, self.reference, speaks_for, sentence, self.rows, self.bands, sign)


def faint(layer: Layer, answer: str) -> Layer:
    """For a map that speaks for an `answer` which the model all but rules out."""
    sentence = f"The probability of {answer} is under {UNLIKELY}, so this map is drawn faintly. {layer.sentence}"
    return replace(layer, sentence=sentence, strength=1 / 8)


def grid_for(signal: Signal, budget: int, curves: int, maps: int, wanted: Array) -> Grid:
    """`budget` is in bytes."""
    rows = signal.values.shape[1]
    each = 8 + rows * (8 if signal.values.ndim == 3 else 6) + 2 * curves + maps * (rows + len(BAND_NAMES))
    return Grid.of(signal, max(budget // each, 100), wanted)


def scene_of(
    model: Model,
    signal: Signal,
    grid: Grid,
    tracks: Sequence[Track],
    layers: Sequence[Layer],
    focus: Array,
    spans: Mapping[str, Array],
    notes: Sequence[str],
) -> Scene:
    """`focus` and `spans` are in frames."""
    rows = drawn(model, signal, grid)
    if signal.frozen is not None:
        spans = {**spans, "rated": runs(np.asarray(signal.frozen, dtype=bool))}
    notes = [*notes, *grid.note()]
    if signal.values.ndim == 3:
        notes.append("Each joint's row is its position about the hips.")
    first, last = signal.in_seconds(np.clip(focus, 0, len(signal.values))[None])[0]
    return Scene(
        signal.name,
        signal.times_s[grid.firsts],
        grid.counts / signal.rate_hz,
        rows.low,
        rows.high,
        rows.names,
        [*signal.units, *[""] * len(rows.names)][: len(rows.names)],
        tracks,
        layers,
        (float(first), float(min(last, first + LONGEST_FOCUS_S))),
        BAND_NAMES[: layers[0].bands.shape[1]],
        {kind: signal.in_seconds(frames) for kind, frames in spans.items()},
        rows.body,
        signal.time_label,
        notes,
        rows.by_body_part,
    )


def unjudged_scene(model: Model, signal: Signal, budget: int) -> Shown:
    """The signals alone."""
    focus = np.array([0, round(LONGEST_FOCUS_S * signal.rate_hz)])
    grid = grid_for(signal, budget, 1, 1, focus[None])
    nothing = np.full((len(grid.firsts), signal.values.shape[1]), np.nan)
    task = task_title(model, model.network.outputs[0])
    layer = Layer(task, "no answer", "none", "nothing here", "There is no answer to explain.", nothing, nothing[:, :0])
    track = Track(task, "no answer", {"no answer": nothing[:, 0]}, True)
    scene = scene_of(model, signal, grid, [track], [layer], focus, {}, [])
    return Shown(scene, ["The model cannot judge this recording, and gives no answer."])
