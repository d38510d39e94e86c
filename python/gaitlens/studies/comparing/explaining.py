"""Why a model's output changed: each person's later visit against their own first, and that across people."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.as_json import DRAWN, INLINE
from gaitlens._helpers.progress import tracked
from gaitlens.analyses.contrasts.controls import Mapper
from gaitlens.analyses.contrasts.pooling import Axis, Contrast, PersonMap, pooled_contrasts
from gaitlens.analyses.questions import Question
from gaitlens.evaluation.change import paired_change
from gaitlens.evaluation.held_out import Both
from gaitlens.model import Model, with_parts
from gaitlens.model.gait_input import gait_contributions, gait_names
from gaitlens.relevance._explained import Explained
from gaitlens.relevance.checks import with_random_weights
from gaitlens.relevance.explanation import chosen_method
from gaitlens.studies.comparing.answers import MOST_EXAMPLES, Output, Sample, typical_rows
from gaitlens.studies.comparing.visits import Visits

SIGNAL, GAIT = "signal", "gait parameter"
_PATH_EXAMPLES = 2  # of a visit; a path integral costs some twenty passes for each pair


@dataclass(frozen=True, eq=False)
class Explanation:
    """Of one output, from the first visit to a later one."""

    visit: str
    contrast: Contrast = field(metadata=INLINE)
    #: By gait input, the largest first: the mean of what it adds, and an interval that is corrected for their number.
    gait_inputs: dict[str, dict[str, float]]
    people_table: pd.DataFrame = field(metadata=DRAWN)  #: subject, kind, name and relevance


def _mapper(sample: Sample) -> Mapper:
    """By phase for cycles, by joint for skeletons, and otherwise by frequency."""
    if sample.rate_hz is None:
        return Mapper(Axis.of_phase("gait cycle", sample.x.shape[1], circular=True), sample.channels, None)
    return Mapper(Axis() if sample.x.ndim == 4 else Axis.of_frequency(sample.rate_hz), sample.channels, sample.rate_hz)


def _examples(samples: Sequence[Sample], most: int) -> Array:
    rows = typical_rows(np.concatenate([sample.scores for sample in samples]), most)
    return np.concatenate([sample.x for sample in samples])[rows]


def _from_gait(model: Model, output: Output, before: Sequence[Sample], after: Sequence[Sample]) -> dict[str, float]:
    """They enter the last layer, so this is exact. An input that was not measured counts as typical."""
    if not (names := gait_names(model)) or not model.card.mixture["shares"][output.name].get("gait"):
        return {}
    first, second = (
        np.mean([np.zeros(len(names)) if own.gait is None else own.gait for own in samples], axis=0)
        for samples in (before, after)
    )
    added = output.score_of(gait_contributions(model, output.name, (second - first)[None])[0])
    return dict(zip(names, added.tolist(), strict=True))


def _across_people(table: pd.DataFrame) -> dict[str, dict[str, float]]:
    added = table[table["kind"] == GAIT].groupby("name")["relevance"]
    effects = {str(name): paired_change(np.zeros(len(own)), own.to_numpy()) for name, own in added}
    return {
        name: dict(zip(("value", "low", "high"), (own.value, *own.interval(len(effects))), strict=True))
        for name, own in sorted(effects.items(), key=lambda entry: -abs(entry[1].value))
    }


def _explanation(
    output: Output, question: Question, visit: str, pairs: Mapping[str, Sequence[Sequence[Sample]]], seed: int
) -> Explanation:
    first = next(iter(pairs.values()))[0][0]
    mapper, name = _mapper(first), output.name if output.name in first.model.network.outputs else ""
    models = Both(first.model, with_parts(first.model, network=with_random_weights(first.model, seed)))
    is_quick = chosen_method(Explained(first.model, [], name), None, True) == "deeplift"
    maps: Both[list[PersonMap]] = Both([], [])
    rows = []
    for person, (before, after) in tracked(list(pairs.items()), "explaining"):
        references, x = (_examples(own, MOST_EXAMPLES if is_quick else _PATH_EXAMPLES) for own in (before, after))
        for model, found in zip(models.named().values(), maps.named().values(), strict=True):
            found.append(mapper.between(Explained(model, [x], name), references, output.aims, question, person))
        parts = {SIGNAL: maps.trained[-1].evidence.by_channel, GAIT: _from_gait(first.model, output, before, after)}
        rows += [(person, kind, key, value) for kind, own in parts.items() for key, value in own.items()]
    table = pd.DataFrame(rows, columns=["subject", "kind", "name", "relevance"])
    return Explanation(visit, pooled_contrasts([maps], mapper.axis, seed)[0], _across_people(table), table)


def explanations_of(
    outputs: Sequence[Output], samples: Mapping[tuple[str, str], Sequence[Sample]], visits: Visits, seed: int
) -> Iterator[Explanation]:
    """`samples` are by person and visit. Maps can be pooled only if they have the same channels: the commonest."""
    layouts = Counter((own.channels, own.rate_hz) for found in samples.values() for own in found)
    usual = layouts.most_common(1)[0][0] if layouts else None
    kept = {key: [own for own in found if (own.channels, own.rate_hz) == usual] for key, found in samples.items()}
    first, *later = visits.names
    for visit in later:
        pairs = {
            person: (kept.get((person, first), []), after) for (person, own), after in kept.items() if own == visit
        }
        pairs = {person: pair for person, pair in sorted(pairs.items()) if all(pair)}
        for output in (output for output in outputs if output.is_explained and pairs):
            score = output.score + (", without the gait parameters," if gait_names(_model_in(pairs)) else "")
            question = Question(output.measure, visits.titles[visit], visits.titles[first], score)
            yield _explanation(output, question, visit, pairs, seed)


def _model_in(pairs: Mapping[str, Sequence[Sequence[Sample]]]) -> Model:
    return next(iter(pairs.values()))[0][0].model
