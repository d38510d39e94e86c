"""The cycles study: Filtjens et al. (2021)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import whole_number
from gaitlens._helpers.files import PathLike
from gaitlens._helpers.findings import finding
from gaitlens._helpers.words import class_name, counted, listed
from gaitlens.analyses.acceptance import Acceptance
from gaitlens.analyses.showcase import Showcase
from gaitlens.datasets.cohort import Cohort
from gaitlens.datasets.cycle_selection import CycleSet
from gaitlens.estimators.cycles import CycleClassifier, CycleRegressor
from gaitlens.evaluation import features, splits
from gaitlens.evaluation.baselines import from_features
from gaitlens.evaluation.cohort_gait import CohortGait, with_gait_inputs
from gaitlens.evaluation.examples import GAIT, Examples, StatedKinds, Task, labelled_examples
from gaitlens.evaluation.learners import is_mixture
from gaitlens.evaluation.minirocket import minirocket_baseline
from gaitlens.evaluation.runs import Learner
from gaitlens.evaluation.shuffling import shuffled
from gaitlens.report.citations import FILTJENS
from gaitlens.report.result import StudyResult
from gaitlens.studies.cycles.learners import CycleLearner, PaperSvc
from gaitlens.studies.cycles.maps import Attribution
from gaitlens.studies.cycles.paper import SHUFFLED, SVC, PaperComparisons
from gaitlens.studies.pipeline import Study

# Leaving each person out, inside another such loop, costs the cube of their number. The paper has 14.
_MOST_LEFT_OUT = 25
_FOLDS, _INNER_FOLDS = 5, 3


def cycle_examples(cycles: CycleSet, cohort: Cohort, label_kind: StatedKinds) -> Examples:
    """The cycles to train on. `trial` is a cycle's row in the set. Of two classes, the reference comes first."""
    index = cohort.index_of([np.zeros(1, dtype=int)] * len(cohort.trials))
    index = index.assign(start_s=cycles.table["start_s"], matched=cycles.table["matched"])
    inside = (cycles.table["outside"] == "").to_numpy()
    examples = labelled_examples(
        cycles.name, cycles.curves[inside].astype(np.float32), index[inside], cycles.tasks, label_kind
    )
    tasks = [
        replace(task, classes=tuple(sorted(task.classes, key=lambda name: name != task.reference)))
        if task.kind == "class"
        else task
        for task in examples.tasks
    ]
    return replace(examples, tasks=tuple(tasks))


def _with_gait(examples: Examples, cycles: CycleSet, rows: pd.Index | pd.Series) -> Examples:
    """`rows` are the examples' in the set."""
    return with_gait_inputs(examples, _gait_of(cycles).loc[rows])


def _gait_of(cycles: CycleSet) -> pd.DataFrame:
    return cycles.table.filter(regex=f"^{GAIT}").rename(columns=lambda name: name.removeprefix(GAIT))


def gait_of_cycles(cycles: CycleSet) -> CohortGait:
    return CohortGait(_gait_of(cycles), np.ones(len(cycles.table)), None, [])


def _trained_on(cycles: CycleSet) -> set[str]:
    is_labelled = cycles.table[list(cycles.tasks)].notna().any(axis=1)
    return set(cycles.table["subject"][is_labelled & (cycles.table["outside"] == "")])


def outside_cycles(cycles: CycleSet, task: Task) -> Examples:
    """The cycles that are scored but never trained on, of people who are not trained on either."""
    table = cycles.table[cycles.table[task.name].notna()]
    table = table[~table["subject"].isin(_trained_on(cycles))]
    labels = table[task.name].map(class_name if task.classes else float)
    index = table[["subject", "recording", "start_s", "outside"]].assign(
        group=table["subject"], **{task.column: labels}
    )
    examples = Examples(cycles.name, cycles.curves[table.index].astype(np.float32), index, (task,))
    return _with_gait(examples, cycles, table.index)


def study_of(
    cycles: CycleSet,
    cohort: Cohort,
    examples: Examples,
    learner: Learner,
    folds: list[splits.Fold],
    seed: int,
    gait: bool = True,
) -> Study:
    """Of one task, without analyses of its own."""
    table = cycles.table.iloc[examples.index["trial"]]
    parameters = _gait_of(cycles).iloc[examples.index["trial"]].to_numpy(dtype=float)
    baselines = from_features(np.hstack([features.cycle_statistics(examples.x), parameters]))
    if gait and is_mixture(learner):
        examples = _with_gait(examples, cycles, table.index)
    baselines |= minirocket_baseline(examples)
    if examples.tasks[0].classes:
        baselines[SVC] = PaperSvc(), examples.x
    outside_people = set(cycles.table["subject"][cycles.table["outside"] != ""])
    both = sorted(outside_people & _trained_on(cycles))
    return Study(
        name="cycles",
        title="Gait-cycle study",
        question=_question(cycles, examples),
        paper=FILTJENS,
        cohort=cohort,
        examples=examples,
        example="cycle",
        learner=learner,
        folds=folds,
        baselines=baselines,
        findings=[finding("Trained on, so left out of the outside cohorts", both)] if both else [],
        lengths=table["recording_s"].to_numpy() if "recording_s" in table else np.ones(len(table)),
        gait=gait_of_cycles(cycles),
        set_aside={
            row: f"scored apart, as the cohort {name}" for row, name in enumerate(cycles.table["outside"]) if name
        },
        seed=seed,
    )


def _question(cycles: CycleSet, examples: Examples) -> str:
    names = " and ".join(task.name for task in examples.tasks)
    return (
        f"Can one gait cycle's {listed(cycles.joints, 8)} curves tell {names}? "
        f"The data is {cycles.name}: {len(examples)} cycles of {len(set(examples.subjects))} people."
    )


def _add_control(study: Study, learner: Learner) -> None:
    """The same folds with shuffled labels. A fold that the shuffle leaves with one class is skipped."""
    examples = shuffled(study.examples, study.examples.tasks[0], study.seed)
    if folds := [fold for fold in study.folds if not examples.unlearnable(fold.train)]:
        study.others.append(study.variant(SHUFFLED, "control", examples=examples, learner=learner, folds=folds))


def _leaves_one_out(people: int, folds: int | str | None, leave_one_out: bool | None) -> bool:
    if leave_one_out and folds is not None:
        raise ValueError(f"{folds} folds and leaving one person out were both asked for; choose one")
    return folds is None and people <= _MOST_LEFT_OUT if leave_one_out is None else leave_one_out


def _protocol_in_words(examples: Examples, folds: int | str, trials: int, leaves_one_out: bool) -> str:
    people = len(set(examples.groups))
    if leaves_one_out:
        inner = (
            f", and {counted(trials, 'setting')} tried on the others, who were also left out in turn" if trials else ""
        )
        return f"The protocol of {FILTJENS} ran: each of {people} people was left out in turn{inner}."
    inner = (
        f", with {counted(trials, 'setting')} tried in {_INNER_FOLDS} inner folds of the training people"
        if trials
        else ""
    )
    if isinstance(folds, str):
        return f"Each {folds} was left out in turn{inner}."
    return f"People were tested in {min(folds, people)} folds{inner}. --leave-one-out gives the protocol of {FILTJENS}."


def cycles_study(
    cycles: CycleSet,
    *,
    label_kind: StatedKinds = None,
    trials: int = 2,
    scaling: str = "shape",
    members: int = 4,
    kernels: bool = True,
    gait: bool = True,
    folds: int | str | None = None,
    leave_one_out: bool | None = None,
    replication: bool = True,
    learning_curve: bool = False,
    jobs: int = -1,
    checkpoints: PathLike | None = None,
    seed: int = 0,
) -> StudyResult:
    """Nested evaluation of the cycle CNN on unseen people, beside a linear SVC, with attribution.

    Up to 25 people are left out one at a time, as in the paper, and more are tested in 5 folds; `folds` or
    `leave_one_out` overrides that. `trials` is the length of each fold's search; 0 uses `CycleClassifier`'s defaults.

    The model is that many `members`, mixed with `kernels` and `gait` parameters as in `windows_study`. One member is
    the paper's CNN alone.

    The saved model is the first task's.
    """
    cohort = cycles.as_cohort()
    everything = cycle_examples(cycles, cohort, label_kind)
    leaves_one_out = _leaves_one_out(len(set(everything.groups)), folds, leave_one_out)
    count, trials, studies = _FOLDS if folds is None else folds, whole_number(trials, "trials"), []
    for task in everything.tasks:
        examples = replace(everything.take(everything.known(task)), tasks=(task,))
        template = (CycleClassifier if task.classes else CycleRegressor)(
            scaling=scaling, members=members, kernels=kernels, progress=False
        )
        learner = CycleLearner(template, trials, None if leaves_one_out else _INNER_FOLDS)
        split = splits.each_left_out(examples.index) if leaves_one_out else splits.for_tasks(examples, count, seed)
        studies.append(study := study_of(cycles, cohort, examples, learner, split, seed, gait))
        outside = outside_cycles(cycles, task)
        study.analyses = [PaperComparisons(outside), Attribution(cycles.joints, cycles.planted, outside)]
        if task.classes:
            _add_control(study, CycleLearner(template))
    first, *further = studies
    for study in further:
        study.shared = [kind for kind in study.shared if kind not in (Acceptance, Showcase)]
    first.question = _question(cycles, everything)
    first.protocol = _protocol_in_words(everything, count, trials, leaves_one_out)
    protocol = {"protocol": "leave_one_out", "folds": None} if leaves_one_out else {"protocol": "folds", "folds": count}
    first.settings = {"trials": trials, "scaling": scaling, **protocol}
    first.settings |= {"members": members, "kernels": kernels, "gait": gait}
    if members > 1:
        first.assumed = [
            f"The model mixes {members} CNNs with simpler members; --members 1 gives the CNN of {FILTJENS} alone."
        ]
    return first.run(
        replication=replication, learning_curve=learning_curve, jobs=jobs, checkpoints=checkpoints, beside=further
    )
