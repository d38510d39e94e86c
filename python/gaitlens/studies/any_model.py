"""Anyone's model through the pipeline of the studies."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone, is_classifier, is_regressor

from gaitlens import nn
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import listed
from gaitlens.analyses.contrasts.controls import AgainstControls
from gaitlens.analyses.occlusion import Occlusion
from gaitlens.analyses.showcase import Showcase
from gaitlens.datasets.cohort import Cohort
from gaitlens.datasets.cycle_selection import CycleSet
from gaitlens.estimators.base import NetworkEstimator
from gaitlens.estimators.cycles import CycleClassifier, CycleRegressor
from gaitlens.estimators.freezing.classifier import FreezeClassifier
from gaitlens.estimators.freezing.segmenter import FreezeSegmenter
from gaitlens.estimators.own_network import OwnClassifier, OwnRegressor, trainable
from gaitlens.estimators.skeleton.scorer import SkeletonScorer
from gaitlens.estimators.windows import insoles
from gaitlens.evaluation import splits
from gaitlens.evaluation.cohort_gait import cohort_gait
from gaitlens.evaluation.examples import Examples, StatedKind, Task, labelled_examples
from gaitlens.evaluation.foreign_learner import ForeignLearner, unfitted
from gaitlens.evaluation.learners import EstimatorLearner, is_mixture
from gaitlens.evaluation.moments import FROZEN, rating_of
from gaitlens.evaluation.runs import Learner
from gaitlens.model import Model, model_of
from gaitlens.report.result import StudyResult
from gaitlens.studies import record
from gaitlens.studies.cycles import study as cycles
from gaitlens.studies.cycles.maps import Attribution
from gaitlens.studies.episodes import study as episodes
from gaitlens.studies.freezing import study as freezing
from gaitlens.studies.pipeline import SHARED, Study
from gaitlens.studies.skeleton import study as skeleton
from gaitlens.studies.windows.examples import loaded_windows
from gaitlens.studies.windows.study import ANSWERS, MAPS, window_baselines

_WINDOW_S = 5.0
_FLATTENED = (
    "The model takes a table, so it got each {example} as one row of raw values, frame after frame. To give it "
    "features, put a FunctionTransformer before it in a pipeline."
)


def evaluate(
    cohort: Cohort | CycleSet,
    model: Any,
    label: str | None = None,
    *,
    label_kind: StatedKind | None = None,
    window_s: float | None = None,
    folds: int | str = 5,
    training: Mapping[str, Any] | None = None,
    replication: bool = True,
    learning_curve: bool = False,
    jobs: int = 1,
    seed: int = 0,
) -> StudyResult:
    """Tests your own model on people it has not seen, beside chance, confounders and hand-made features.

    Parameters
    ----------
    cohort
        Recordings or gait cycles, as from `gaitlens.datasets`.
    model
        A scikit-learn estimator that takes (windows, frames, channels), a gaitlens estimator, or an `nn.Network`.
        An estimator that only takes tables gets each window as one row. Each fold trains a fresh copy, so nothing
        that it has learnt before is used, and `model` is not changed.
    label
        What to learn. It can be left out if there is only one. For rated freezes it is "frozen": whether half of a
        window or more is frozen.
    label_kind
        "class", "ordered", "numeric", or the classes from low to high. By default the model and the values tell.
    window_s
        The length of a window in seconds: 5 by default, or as long as a network's input.
    folds
        The number of folds of people; or a label such as "site", whose values are left out in turn.
    training
        For an `nn.Network`: keywords of `nn.train`. By default it trains for 20 epochs, on standardised channels.
    replication
        Whether to fit the model about three more times: on each half of the people, and with another seed. Without
        that, no finding is stated.
    learning_curve
        Whether to fit every fold again on fewer of its people, to see if more would help.
    jobs, seed
        The fits to run at once; and the seed of the folds, and of each `random_state` that the model leaves unset.

    Returns
    -------
    StudyResult
        `verdict` is a word, `scores` and `predictions` are tidy tables, `estimator` was fitted on everyone, and
        `save(folder)` writes the report. A model of another library gets its maps by occlusion.
    """
    if not isinstance(cohort, Cohort | CycleSet):
        raise TypeError(
            f"cohort is a {type(cohort).__name__}; give a Cohort or a CycleSet, as gaitlens.datasets.load_table returns"
        )
    if not isinstance(label, str | None):
        raise TypeError(f"label is {label!r}; give the name of one label, and call evaluate again for another")
    if isinstance(cohort, CycleSet) and window_s is not None:
        raise ValueError(f"{cohort.name} holds whole cycles; leave window_s out")
    template = _fresh(model, cohort)
    if training is not None and not isinstance(template, nn.Network):
        raise ValueError("training is for an nn.Network; give an estimator its settings when you make it")
    if isinstance(template, FreezeClassifier | FreezeSegmenter | SkeletonScorer):
        study = _own_study(cohort, template, label, label_kind, window_s, folds, seed)
    elif isinstance(cohort, CycleSet):
        study = _of_cycles(cohort, template, label, label_kind, training, folds, seed)
    else:
        study = _of_windows(cohort, template, label, label_kind, window_s, training, folds, seed)
    name = type(model).__name__
    study.name, study.title = "evaluate", f"Evaluation of your {name}"
    description = template._headline() if isinstance(template, nn.Network) else " ".join(repr(model).split())
    description = re.sub(r"<function (?:\S*\.)?(\S+) at 0x\w+>", r"\1", description)
    study.settings = {**study.settings, "label": study.examples.tasks[0].name, "model": description, "folds": folds}
    try:
        return study.run(replication=replication, learning_curve=learning_curve, jobs=jobs)
    except ValueError as error:
        # Only this refusal shows that an estimator needs a table: its tags say so of any pipeline.
        if study.learner.is_network or f"Found array with dim {study.examples.x.ndim}" not in str(error):
            raise
        study.learner = ForeignLearner(template, flattens=True)
        study.assumed = [*study.assumed, _FLATTENED.format(example=study.example)]
        return study.run(replication=replication, learning_curve=learning_curve, jobs=jobs)


def _fresh(model: Any, cohort: Cohort | CycleSet) -> Any:
    if isinstance(model, nn.Network | Model):
        frame_shape = cohort.trials[0].signal.shape[1:] if isinstance(cohort, Cohort) else (len(cohort.joints),)
        return trainable(model_of(model).network, frame_shape)
    return clone(model).set_params(progress=False) if isinstance(model, NetworkEstimator) else unfitted(model)


def _own_study(
    cohort: Any,
    template: Any,
    label: str | None,
    kind: StatedKind | None,
    window_s: float | None,
    folds: int | str,
    seed: int,
) -> Study:
    """These estimators need the examples of their own study."""
    name, axes = type(template).__name__, 2 if getattr(template, "skeleton", None) is None else 3
    if isinstance(cohort, CycleSet) or cohort.trials[0].signal.ndim != axes:
        raise ValueError(
            f"this {name} takes recordings of {'channels' if axes == 2 else 'joints'}; {cohort.name} has none"
        )
    if isinstance(template, SkeletonScorer):
        tasks = [label] if label else list(template.tasks or ())
        kinds = kind or (template.tasks and {task: template.tasks[task] for task in tasks if task in template.tasks})
        return skeleton.study_of(
            cohort, template, tasks=tasks, label_kind=kinds, window_s=window_s, folds=folds, seed=seed
        )
    if label not in (None, FROZEN.name):
        raise ValueError(f"label is {label!r}, but a {name} learns the rated freezes; leave the label out")
    if isinstance(template, FreezeSegmenter):
        if window_s is not None:
            raise ValueError("a FreezeSegmenter takes whole recordings; leave window_s out")
        return episodes.study_of(cohort, template, folds, seed)
    template.set_params(sampling_rate_hz=cohort.sampling_rate_hz, window_s=window_s or template.window_s)
    return freezing.study_of(cohort, template, folds, seed)


def _only_label(names: list[str], label: str | None) -> str:
    if label is None and len(names) != 1:
        raise ValueError(f"the cohort's labels are {listed(names, 12)}; choose the one to learn with label=")
    return label or names[0]


def _with_kind(labelled: Callable[[StatedKind | None], Examples], template: Any, stated: StatedKind | None) -> Examples:
    """Unless a kind is stated, a regressor's label is a number wherever its values allow that."""
    if stated is None and hasattr(template, "__sklearn_tags__") and is_regressor(template):
        with suppress(ValueError):  # the label is then taken as it looks, and `_learner` names the remedy
            examples = labelled("numeric")
            return replace(examples, tasks=(replace(examples.tasks[0], reason="the model is a regressor"),))
    return labelled(stated)


def _learner(template: Any, examples: Examples, training: Mapping[str, Any] | None, are_cycles: bool) -> Learner:
    """It refuses a model that cannot give this task's answer."""
    task = examples.tasks[0]
    if isinstance(template, nn.Network):
        _check_network(template, examples.x.shape[1:], task)
        kind = OwnClassifier if task.classes else OwnRegressor
        description = template.description()
        return EstimatorLearner(
            kind(description=description, takes_cycles=are_cycles, training=training or {}, progress=False)
        )
    if hasattr(template, "__sklearn_tags__") and (is_regressor if task.classes else is_classifier)(template):
        remedy = 'a classifier, or label_kind="numeric"' if task.classes else 'a regressor, or label_kind="class"'
        raise ValueError(f"{task.described()} That does not suit this {type(template).__name__}; give {remedy}")
    if isinstance(template, NetworkEstimator) and isinstance(template, CycleClassifier | CycleRegressor) != are_cycles:
        needed = "a Cohort of recordings" if are_cycles else "a CycleSet, as from gaitlens.datasets.load_cycles"
        raise ValueError(f"a {type(template).__name__} needs {needed}")
    return EstimatorLearner(template) if isinstance(template, NetworkEstimator) else ForeignLearner(template)


def _check_network(network: nn.Network, shape: tuple[int, ...], task: Task) -> None:
    shapes, last = network.shapes(), network.outputs[0]
    if (taken := shapes[network.inputs[0]]) != shape:
        raise ValueError(f"the network takes examples shaped {taken}, but the cohort's are {shape}; build it for those")
    if shapes[last][0] not in ((1, 2) if len(task.classes) == 2 else (len(task.classes) or 1,)):
        raise ValueError(
            f"{task.described()} That needs {len(task.classes) or 1} output(s), but the network has {shapes[last][0]}"
        )
    if not task.classes and not {f"{last}.weight", f"{last}.bias"} <= set(network.parameters()):
        raise ValueError(f"the network's last layer is {last!r}; to estimate {task.name}, end it in Dense(1)")


def _of_cycles(
    data: CycleSet,
    template: Any,
    label: str | None,
    kind: StatedKind | None,
    training: Mapping[str, Any] | None,
    folds: int | str,
    seed: int,
) -> Study:
    data = replace(data, tasks=[_only_label(list(data.tasks), label)])
    if data.tasks[0] not in data.table:
        raise ValueError(f"{data.name} has no label {label!r}; its table has {listed(list(data.table), 20)}")
    cohort = data.as_cohort()
    examples = _with_kind(partial(cycles.cycle_examples, data, cohort), template, kind)
    learner = _learner(template, examples, training, are_cycles=True)
    study = cycles.study_of(data, cohort, examples, learner, splits.for_tasks(examples, folds, seed), seed)
    outside = cycles.outside_cycles(data, examples.tasks[0])
    study.analyses = [*ANSWERS, Attribution(data.joints, data.planted, outside) if learner.is_network else Occlusion]
    return study


def _of_windows(
    cohort: Cohort,
    template: Any,
    label: str | None,
    kind: StatedKind | None,
    window_s: float | None,
    training: Mapping[str, Any] | None,
    folds: int | str,
    seed: int,
) -> Study:
    rate_hz = cohort.sampling_rate_hz
    if window_s is None:
        window_s = template.shapes()[template.inputs[0]][0] / rate_hz if isinstance(template, nn.Network) else _WINDOW_S
    x, index = cohort.windows(record.frames_in(window_s, cohort, "window"))
    findings = record.without_a_window(cohort, index, window_s)
    names = list(dict.fromkeys(name for trial in cohort.trials for name in trial.labels))
    if has_ratings := FROZEN.name not in names and any(trial.frozen is not None for trial in cohort.trials):
        masks = [None if trial.frozen is None else rating_of(trial) for trial in cohort.trials]
        ratings = [(masks[trial], start) for trial, start in index[["trial", "start"]].to_numpy()]
        shares = [
            np.nan if rating is None else np.mean(rating[start : start + x.shape[1]]) for rating, start in ratings
        ]
        index[FROZEN.column] = np.where(np.isnan(shares), np.nan, np.array(shares) >= 0.5)
        names.append(FROZEN.name)
    if isinstance(template, NetworkEstimator) and "body_weight" in template.get_params():
        x, index = _for_own_estimator(template, x, index, rate_hz, findings)
    label = _only_label(names, label)
    labelled = partial(labelled_examples, cohort.name, x, index, [label], declared=cohort.label_kinds)
    examples = _with_kind(labelled, template, kind)
    if has_ratings and examples.tasks[0].name == FROZEN.name and examples.tasks[0].classes:
        examples = replace(examples, tasks=(FROZEN,))  # so that the audit looks at the ratings
    learner = _learner(template, examples, training, are_cycles=False)
    measured = cohort_gait(cohort)
    if is_mixture(learner):
        examples = measured.as_inputs(examples, duration=cohort.times_a_task)
    has_relevance = learner.is_network and x.ndim == 3
    return Study(
        name="",
        title="",
        question=f"Can {window_s:g} s of signal tell {examples.tasks[0].name}? {record.size_of(cohort, examples)}",
        cohort=cohort,
        examples=examples,
        learner=learner,
        folds=splits.for_tasks(examples, folds, seed),
        baselines=window_baselines(cohort, examples, measured, by_body_weight=_are_loaded_forces(x)),
        analyses=[*ANSWERS, *(MAPS if has_relevance else [Occlusion])],
        shared=[kind for kind in SHARED if has_relevance or kind not in (AgainstControls, Showcase)],
        settings={"window_s": window_s},
        findings=[*findings, *measured.findings],
        gait=measured,
        seed=seed,
    )


def _are_loaded_forces(x: Array) -> bool:
    return x.ndim == 3 and insoles.conditioning_for(x) == "body-weight" and bool(np.all(insoles.loads(x) > 0))


def _for_own_estimator(
    template: Any, x: Array, index: pd.DataFrame, rate_hz: float, findings: list[str]
) -> tuple[Array, pd.DataFrame]:
    """A `WindowClassifier` or `WindowRegressor` learns the rate, and keeps to one conditioning in every fold."""
    template.sampling_rate_hz = rate_hz
    conditioning = template._conditioning(template._examples(x))
    template.set_params(body_weight=conditioning == "body-weight", contact=conditioning == "contact")
    if conditioning != "body-weight":
        return x, index
    forces = np.delete(x, [channel for sensor in template.rotated for channel in sensor], axis=2)
    loaded = loaded_windows(forces, index, findings)
    return x[loaded], index[loaded]
