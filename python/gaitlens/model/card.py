"""What a model was trained on, how it was tested, and what its inputs should look like."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

ADAPTED_TO = ", and adapted to "  # in `trained_on`, before each cohort that a model was adapted to
_NOTHING: Mapping[str, Any] = MappingProxyType({})


class Card:
    """Its attributes are the entries of the model file's `details`. One that is absent has the default below."""

    estimator: str | None = None  #: the class that `gaitlens.load` returns
    settings: Mapping[str, Any] = _NOTHING  #: of that estimator
    labels: Sequence[Any] = ()  #: a classifier's classes, as `fit` got them
    tasks: Sequence[Mapping[str, Any]] = ()  #: of a skeleton scorer
    single: bool = True  #: whether its labels were one array

    trained_on: str = "data that it does not name"
    simulated: bool = False
    units: Sequence[str] = ()
    credits: Sequence[str] = ()  #: the sources and licences of public training data
    any_sensors: bool = False  #: whether it takes whichever leg sensors a recording has; see intake/leg_sensors.py
    task: str | None = None  #: the name of the label behind the output "out"
    class_titles: Mapping[str, Mapping[str, str]] = _NOTHING  #: by task and class, what pages call it

    verdicts: Mapping[str, str] = _NOTHING  #: on unseen people, by task
    tested: Mapping[str, str] = _NOTHING  #: the same in sentences
    agreement: str | None = None  #: a sentence on a segmenter's error for unseen people
    #: By task: the verdict's score, its ranking and its threshold, which a test in another lab is set beside.
    scores: Mapping[str, Mapping[str, Any]] = _NOTHING
    thresholds: Mapping[str, Mapping[str, float]] = _NOTHING  #: by task and test, as its training people chose them
    confounded_by: Mapping[str, Sequence[str]] = _NOTHING  #: by task, what else could account for that score
    external: Sequence[Mapping[str, Any]] = ()  #: tests on other cohorts: `data`, `simulated`, `verdicts`, `tested`
    #: Of a shipped model: how its recipe did in labs that were left out. See docs/model-file.md.
    other_labs: Mapping[str, Any] = _NOTHING
    search: Mapping[str, Any] = _NOTHING  #: the settings that a search on the training people chose
    errors: Mapping[str, float] = _NOTHING  #: by numeric task, the root mean square error
    widths: Mapping[str, Sequence[float]] = _NOTHING  #: by numeric task, the half-widths of conformal intervals
    #: Of a default model: `shares` by output and kind of member, its `gait_inputs`, and its `rounds` of training.
    mixture: Mapping[str, Any] = _NOTHING
    placement: str | None = None  #: of the sensor from which its gait inputs were measured
    worn_on: str | None = None  #: the part of the body, as findings call it

    envelope: Mapping[str, Any] = _NOTHING  #: the limits of the training movement; see models/envelope.hpp
    with_strides: float | None = None  #: the share of training recordings that gave gait parameters
    fingerprints: Sequence[str] = ()  #: of the training recordings; see intake/fingerprints.py
    input_range: Sequence[float] | None = None  #: of the conditioned training examples
    training_statistics: Sequence[Any] | None = None  #: the 1st and 99th percentile of each value's mean and spread
    sizes: Sequence[Sequence[float]] | None = None  #: for a segmenter, the least and the most length of each vector
    gait: Mapping[str, Sequence[float]] = _NOTHING  #: by measure, the cohort's 5th, 50th and 95th percentile
    controls: Mapping[str, Any] = _NOTHING  #: if the cohort had any: their `title`, `people`, and `gait` as above
    #: By task: the study's findings, and what a page needs to set a recording beside them. See docs/model-file.md.
    findings: Mapping[str, Mapping[str, Any]] = _NOTHING
    references: Mapping[str, Any] = _NOTHING  #: by output, the typical stride that maps are measured against

    def __init__(self, **entries: Any) -> None:
        vars(self).update(entries)

    def add_findings(self, task: str, entries: Mapping[str, Any]) -> None:
        self.findings = {**self.findings, task: {**self.findings.get(task, {}), **entries}}

    def __repr__(self) -> str:
        return f"Card of {', '.join(vars(self)) or 'nothing'}"


def envelope_entry(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The one entry that the engine acts on, or nothing. A user's own entry of that name is not it."""
    envelope = entries.get("envelope")
    return {"envelope": dict(envelope)} if isinstance(envelope, Mapping) and "vectors" in envelope else {}
