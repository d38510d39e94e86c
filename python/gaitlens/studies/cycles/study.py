"""The cycles study: Filtjens et al. (2021)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import whole_number
from gaitlens._helpers.files import PathLike
from gaitlens._helpers.findings import finding
from gaitlens._helpers.words import class_name, listed
from gaitlens.datasets.cohort import Cohort
from gaitlens.datasets.cycle_selection import CycleSet
from gaitlens.evaluation import features, splits
from gaitlens.evaluation.baselines import baseline_runs, beside, confounders_of
from gaitlens.evaluation.contrast_maps import AgainstControls, Mapper
from gaitlens.evaluation.contrasts import CONTRASTS, Axis
from gaitlens.evaluation.examples import Examples, StatedKinds, Task, labelled_examples
from gaitlens.evaluation.runner import evaluate
from gaitlens.evaluation.runs import NETWORK, Observer, Run, final_run
from gaitlens.evaluation.shuffling import shuffled
from gaitlens.evaluation.summary import summarise
from gaitlens.report.result import StudyResult
from gaitlens.report.study_pages import render
from gaitlens.studies import steps
from gaitlens.studies.cycles import figures as cycles_report
from gaitlens.studies.cycles.learners import CycleLearner, PaperSvc
from gaitlens.studies.cycles.paper import SHUFFLED, SVC, cycle_findings, observe
from gaitlens.studies.showcase import SHOWCASE, Showcase, add_showcase

# Leaving each person out, inside another such loop, costs the cube of their number. The paper has 14.
_MOST_LEFT_OUT = 25
_FOLDS, _INNER_FOLDS = 5, 3


def _examples(cycles: CycleSet, cohort: Cohort, label_kind: StatedKinds) -> Examples:
    """The cycles to train on. `trial` is a cycle's row in the set. Of two classes, the reference comes first."""
    index = cohort.index_of([np.zeros(1, dtype=int)] * len(cohort.trials))
    index = index.assign(start_s=cycles.table["start_s"], matched=cycles.table["matched"])
    inside = (cycles.table["outside"] == "").to_numpy()
    found = labelled_examples(
        cycles.name, cycles.curves[inside].astype(np.float32), index[inside], cycles.tasks, label_kind
    )
    tasks = [
        replace(task, classes=tuple(sorted(task.classes, key=lambda name: name != task.reference)))
        if task.kind == "class"
        else task
        for task in found.tasks
    ]
    return replace(found, tasks=tuple(tasks))


def _outside(cycles: CycleSet, task: Task) -> Examples:
    """The cycles that are scored but never trained on."""
    table = cycles.table[(cycles.table["outside"] != "") & cycles.table[task.name].notna()]
    labels = table[task.name].map(class_name if task.classes else float)
    index = table[["subject", "recording", "start_s", "outside"]].assign(
        group=table["subject"], **{task.column: labels}
    )
    return Examples(cycles.name, cycles.curves[table.index].astype(np.float32), index, (task,))


def _baselines(network: Run, cycles: CycleSet, cohort: Cohort) -> list[Run]:
    examples = network.examples
    table = cycles.table.iloc[examples.index["trial"]]
    lengths = table["recording_s"].to_numpy() if "recording_s" in table else np.ones(len(table))
    gait = table.filter(regex="^gait:").to_numpy(dtype=float)
    runs = baseline_runs(
        network, confounders_of(cohort, examples, lengths), np.hstack([features.cycle_statistics(examples.x), gait])
    )
    return [*runs, beside(network, SVC, PaperSvc(), examples.x)] if examples.tasks[0].classes else runs


def _control(network: Run, learner: CycleLearner) -> list[Run]:
    """The same folds with shuffled labels, and no search. A fold that the shuffle leaves with one class is skipped."""
    task = network.examples.tasks[0]
    examples = shuffled(network.examples, task, network.seed)
    folds = [fold for fold in network.folds if not examples.unlearnable(fold.train)]
    return [Run(SHUFFLED, "control", examples, learner, folds, network.seed)] if folds else []


def _leaves_one_out(people: int, folds: int | None, leave_one_out: bool | None) -> bool:
    if leave_one_out and folds is not None:
        raise ValueError(f"{folds} folds and leaving one person out were both asked for; choose one")
    return folds is None and people <= _MOST_LEFT_OUT if leave_one_out is None else leave_one_out


def _protocol_in_words(examples: Examples, folds: int, trials: int, leaves_one_out: bool) -> str:
    people = len(set(examples.groups))
    if leaves_one_out:
        inner = f", and {trials} setting(s) tried on the others, who were also left out in turn" if trials else ""
        return f"The paper's protocol ran: each of {people} people was left out in turn{inner}."
    inner = f", with {trials} setting(s) tried in {_INNER_FOLDS} inner folds of the training people" if trials else ""
    return f"People were tested in {min(folds, people)} folds{inner}. --leave-one-out gives the paper's protocol."


def cycles_study(
    cycles: CycleSet,
    *,
    label_kind: StatedKinds = None,
    trials: int = 2,
    scaling: str = "shape",
    folds: int | None = None,
    leave_one_out: bool | None = None,
    jobs: int = -1,
    checkpoints: PathLike | None = None,
    seed: int = 0,
) -> StudyResult:
    """Nested evaluation of the cycle CNN on unseen people, beside a linear SVC, with attribution.

    Up to 25 people are left out one at a time, as in the paper, and more are tested in 5 folds; `folds` or
    `leave_one_out` overrides that. `trials` is the length of each fold's search; 0 uses `CycleClassifier`'s defaults.

    The saved model is the first task's.
    """
    cohort = cycles.as_cohort()
    everything = _examples(cycles, cohort, label_kind)
    leaves_one_out = _leaves_one_out(len(set(everything.groups)), folds, leave_one_out)
    count = _FOLDS if folds is None else folds
    findings = steps.audit_of(cohort, everything, 2 if leaves_one_out else count)
    outside_people = cycles.table["subject"][cycles.table["outside"] != ""]
    if both := sorted(set(outside_people) & set(everything.subjects)):
        findings.append(finding("Trained on, so left out of the outside cohorts", both))
    names = " and ".join(task.name for task in everything.tasks)
    record = steps.begin(
        "cycles",
        "Gait-cycle study",
        f"Can one gait cycle's {listed(cycles.joints, 8)} curves tell {names}? "
        f"The data is {cycles.name}: {len(everything)} cycles of {len(set(everything.subjects))} people.",
        cohort,
        settings={
            "trials": whole_number(trials, "trials"),
            "scaling": scaling,
            "protocol": "leave_one_out" if leaves_one_out else "folds",
            "folds": None if leaves_one_out else count,
            "seed": seed,
        },
        findings=findings,
        assumed=[*steps.kinds_assumed(everything), _protocol_in_words(everything, count, trials, leaves_one_out)],
        example="cycle",
    )

    learner = CycleLearner(scaling, trials, None if leaves_one_out else _INNER_FOLDS)
    mapper = Mapper(Axis.of_phase("gait cycle", everything.x.shape[1], circular=True), cycles.joints, None)
    runs, outside = [], {}
    for task in everything.tasks:
        examples = replace(everything.take(everything.known(task)), tasks=(task,))
        split = splits.each_left_out(examples.index) if leaves_one_out else splits.for_tasks(examples, count, seed)
        onlookers: dict[str, Observer] = {CONTRASTS: AgainstControls.of(examples, mapper)}
        if task is everything.tasks[0]:
            onlookers[SHOWCASE] = Showcase.of(cohort, examples, are_cycles=True)
        network = Run(NETWORK, "network", examples, learner, split, seed, observer=observe, onlookers=onlookers)
        runs += [final_run(examples, learner, seed + len(split)), network, *_baselines(network, cycles, cohort)]
        if task.classes:
            runs += _control(network, CycleLearner(scaling, 0, None))
        others = _outside(cycles, task)
        outside[task.name] = others.take(~np.isin(others.subjects, both))

    evaluation = evaluate(runs, jobs=jobs, checkpoints=checkpoints)
    found = cycle_findings(evaluation, cycles, outside, seed)
    summary = summarise(evaluation, record, cohort.people, found)
    report = render(summary)
    cycles_report.draw(report, summary, cycles.joints)
    add_showcase(report, summary, evaluation)

    final = evaluation.final(everything.tasks[0].name)
    steps.describe_input(
        final, cohort, gait=cycles.table.filter(regex="^gait:").rename(columns=lambda name: name.removeprefix("gait:"))
    )
    final.model_.sampling_rate_hz = None
    people = pd.concat(task.people.assign(task=name) for name, task in found.tasks.items())
    relevance = pd.concat(
        task.relevance.table.assign(task=name, verdict=summary.tasks[name].judgement.verdict)
        for name, task in found.tasks.items()
    )
    return steps.finish(evaluation, summary, report, final, {"people": people, "relevance": relevance})
