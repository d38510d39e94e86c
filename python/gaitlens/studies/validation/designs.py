"""For each kind of model, the study that scores it on a cohort in its form. Only the baselines learn."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.findings import finding
from gaitlens._helpers.words import listed, name_key
from gaitlens.analyses.bias import Bias
from gaitlens.analyses.confounders import CovariatesAlone
from gaitlens.analyses.estimates import Estimates
from gaitlens.analyses.interventions import Interventions
from gaitlens.analyses.terms.analysis import GaitTerms
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.cycle_selection import CycleSet
from gaitlens.estimators.freezing.segmenter import FreezeSegmenter
from gaitlens.evaluation import features, splits
from gaitlens.evaluation.baselines import from_features
from gaitlens.evaluation.cohort_gait import cohort_gait, with_gait_inputs
from gaitlens.evaluation.examples import GAIT, Examples, Task
from gaitlens.evaluation.moments import is_standing, rating_of
from gaitlens.evaluation.runs import Learner, Outputs
from gaitlens.intake.applicability import Applicability, of_cut, of_examples, of_signal
from gaitlens.intake.cohorts import signal_of
from gaitlens.intake.cutting import Cut, cut_signal
from gaitlens.model import Model, with_parts
from gaitlens.model.gait_input import DURATION, gait_names
from gaitlens.model.inputs import Windows
from gaitlens.recordings.skeletons import Skeleton, skeleton
from gaitlens.studies.cycles.study import gait_of_cycles
from gaitlens.studies.episodes import study as episodes
from gaitlens.studies.freezing import study as freezing
from gaitlens.studies.pipeline import Study
from gaitlens.studies.skeleton.baselines import pose_features
from gaitlens.studies.validation.tasks import SavedOutputs, labelled_for
from gaitlens.studies.windows.study import window_statistics_baseline
from gaitlens.viewing.window_scenes import tasks_of

Label = str | Mapping[str, str] | None
_FOLDS = 5
_LEAST_JUDGED = 0.5  # with less, leaving the rest out would say little of the cohort


@dataclass(frozen=True, eq=False)
class Design:
    study: Study
    whole: Cohort  #: with what the model cannot judge
    at_home: Mapping[str, str]  #: by task, its name in the model's card
    checked: Mapping[str, Applicability]  #: by recording
    scores_all: bool  #: whether what the model cannot judge is scored too


def _scores_all(checked: Mapping[str, Applicability]) -> bool:
    return bool(np.mean([own.judged_share for own in checked.values()]) < _LEAST_JUDGED)


@dataclass(frozen=True, eq=False)
class _AsSaved(Learner):
    """A study's own learner, with a fitted estimator in place of training."""

    learns = False
    inner: Learner
    estimator: Any

    def fit(self, training: Examples, validation: Examples | None, seed: int) -> Any:
        return self.estimator

    def predict(self, model: Any, x: Array, tasks: Sequence[Task]) -> Outputs:
        return self.inner.predict(model, x, tasks)


def _cuts(model: Model, cohort: Cohort, left_out: list[str]) -> list[Cut | None]:
    cuts: list[Cut | None] = []
    for trial in cohort.trials:
        try:
            cuts.append(cut_signal(model, signal_of(cohort, trial), cohort.notes))
        except ValueError as error:
            cuts.append(None)
            left_out.append(str(error))
    if not any(cuts):
        raise ValueError(f"no recording of {cohort.name} gives the model a window. {left_out[0]}")
    return cuts


def _without_unjudged(cohort: Cohort, trial: Trial, found: Applicability | None) -> Trial:
    if found is None or not len(found._withheld):
        return trial
    times, kept = cohort.time_of(trial, np.arange(len(trial.signal))), np.ones(len(trial.signal), dtype=bool)
    for start_s, end_s in found.unjudged[["start_s", "end_s"]].to_numpy():
        kept &= (times < start_s) | (times >= end_s - 1e-9)
    return replace(
        trial,
        signal=trial.signal[kept],
        times_s=times[kept],
        frozen=None if trial.frozen is None else trial.frozen[kept],
    )


def of_freezing(estimator: Any, cohort: Cohort, seed: int) -> Design:
    is_segmenter, model = isinstance(estimator, FreezeSegmenter), estimator.model_
    rated = [trial for trial in cohort.trials if not is_standing(trial)]
    if (freezers := len({trial.subject for trial in rated if rating_of(trial).any()})) < 2:
        raise ValueError(
            f"{freezers} people of {cohort.name} have a rated freeze, and scores need 2 or more; check --freezes-from, "
            "or see the model's marks with gaitlens explain"
        )
    if is_segmenter:
        checked = {trial.name: of_signal(model, signal_of(cohort, trial)) for trial in cohort.trials}
    else:
        cohort = replace(cohort, trials=rated)
        checked = {cut.signal.name: of_cut(model, cut) for cut in _cuts(model, cohort, []) if cut}
    whole = cohort
    if not (scores_all := _scores_all(checked)):
        trials = (_without_unjudged(cohort, trial, checked.get(trial.name)) for trial in cohort.trials)
        cohort = replace(cohort, trials=[trial for trial in trials if len(trial.signal)])
    study = (episodes if is_segmenter else freezing).study_of(cohort, clone(estimator), _FOLDS, seed)
    twin = copy.copy(estimator)
    twin.model_ = with_parts(model)  # an analysis writes on its card
    study.learner, study.analyses = _AsSaved(study.learner, twin), study.analyses[:1]
    study.shared = [Bias, GaitTerms, Interventions]
    study.settings, study.assumed = {}, []
    return Design(study, whole, {task.name: task.name for task in study.examples.tasks}, checked, scores_all)


def _design(
    model: Model,
    cohort: Cohort,
    x: Array,
    index: pd.DataFrame,
    checked: Mapping[str, Applicability],
    label: Label,
    seed: int,
) -> Design:
    """Without baselines. `index` has the column `judged`."""
    kept = index["judged"].to_numpy() | (scores_all := _scores_all(checked))
    examples, answers, assumed = labelled_for(model, cohort.name, x[kept], index[kept], label)
    study = Study(
        name="",
        title="",
        question="",
        cohort=cohort,
        examples=examples,
        learner=SavedOutputs(model, answers),
        folds=splits.for_tasks(examples, _FOLDS, seed),
        baselines={},
        shared=[Estimates, Bias, CovariatesAlone, GaitTerms, Interventions],
        assumed=assumed,
        seed=seed,
    )
    return Design(study, cohort, {own.task.name: own.at_home for own in answers}, checked, scores_all)


def of_windows(model: Model, cohort: Cohort, label: Label, seed: int) -> Design:
    """For channels or skeletons."""
    placement = {"placement": model.card.placement} if model.card.placement else {}
    measured = cohort_gait(
        replace(cohort, trials=[replace(own, labels=placement | own.labels) for own in cohort.trials])
    )
    inputs = measured.table.assign(**{DURATION: measured.durations_s}).reindex(columns=gait_names(model))
    left_out: list[str] = []
    cuts, checked, judged = _cuts(model, cohort, left_out), {}, []
    for number, cut in ((number, cut) for number, cut in enumerate(cuts) if cut):
        found = checked[cut.signal.name] = of_cut(model, cut.with_gait(model, inputs.iloc[number].to_dict()))
        judged.append(found._answered(len(cut.raw)))
    x = np.concatenate([cut.raw.astype(np.float32) for cut in cuts if cut])
    index = cohort.index_of([cut.spans[:, 0] if cut else np.empty(0, dtype=int) for cut in cuts])
    design = _design(model, cohort, x, index.assign(judged=np.concatenate(judged)), checked, label, seed)
    study, examples = design.study, design.study.examples
    study.gait = measured
    study.examples = with_gait_inputs(examples, inputs.iloc[examples.index["trial"]])
    if x.ndim == 4 and "skeleton" in model.card.settings:
        stored = model.card.settings["skeleton"]
        body = skeleton(stored if isinstance(stored, str) else Skeleton.from_plain(stored))
        study.baselines = from_features(pose_features(cohort, body, examples, measured))
    elif x.ndim == 3:
        by_weight = isinstance(model.input, Windows) and len(model.input.load_channels) == x.shape[2]
        study.baselines = window_statistics_baseline(cohort, examples, measured, by_weight)
    study.findings = [
        *measured.findings,
        *([finding("These give no window, so left out", left_out)] if left_out else []),
    ]
    return design


def of_cycles(model: Model, cycles: CycleSet, channel_map: Mapping[str, str], label: Label, seed: int) -> Design:
    own = {name_key(name): position for position, name in enumerate(cycles.joints)}
    given = {name_key(wanted): name for wanted, name in channel_map.items()}
    wanted = [name_key(given.get(name_key(name), name)) for name in model.channels or cycles.joints]
    if not set(wanted) <= set(own) or len(wanted) != model.example_shape[1]:
        raise ValueError(
            f"the model takes the curves {listed(model.channels) if model.channels else model.example_shape}, but "
            f"{cycles.name} has {listed(cycles.joints)}; name each one's with --map MODEL_CHANNEL=COLUMN"
        )
    order = [own[name] for name in wanted]
    cycles = replace(cycles, curves=cycles.curves[:, :, order], joints=[cycles.joints[i] for i in order], planted=None)
    cohort, x, table = cycles.as_cohort(), cycles.curves.astype(np.float32), cycles.table
    checked, judged = {}, np.ones(len(x), dtype=bool)
    for name, rows in table.groupby("recording").indices.items():
        found = checked[str(name)] = of_examples(model, x[rows])
        judged[rows] = found._answered(len(rows))
    index = cohort.index_of([np.zeros(1, dtype=int)] * len(x)).assign(start_s=table["start_s"], judged=judged)
    if label is None and len(tasks_of(model)) == len(cycles.tasks) == 1:
        label = cycles.tasks[0]
    design = _design(model, cohort, x, index, checked, label, seed)
    study, rows_used = design.study, table.iloc[design.study.examples.index["trial"]]
    gait = rows_used.filter(regex=f"^{GAIT}").rename(columns=lambda name: name.removeprefix(GAIT))
    study.baselines = from_features(
        np.hstack([features.cycle_statistics(study.examples.x), gait.to_numpy(dtype=float)])
    )
    study.examples, study.example = with_gait_inputs(study.examples, gait), "cycle"
    study.gait = gait_of_cycles(cycles)
    study.lengths = rows_used["recording_s"].to_numpy() if "recording_s" in table else np.ones(len(rows_used))
    return design
