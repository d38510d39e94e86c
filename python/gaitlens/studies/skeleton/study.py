"""The skeleton study: Kwon et al. (2023), tested on unseen people."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from gaitlens._helpers.arrays import Array, softmax
from gaitlens._helpers.files import PathLike
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators.body_axes import body_conditioning, described
from gaitlens.estimators.skeleton.clips import averaged_frames, window_for
from gaitlens.estimators.skeleton.scorer import LADDER, MEMBERS, ROBUST, SkeletonScorer
from gaitlens.estimators.skeleton.windows import skeleton_windows
from gaitlens.evaluation import splits
from gaitlens.evaluation.baselines import baseline_runs, confounders_of
from gaitlens.evaluation.contrast_maps import AgainstControls, Mapper
from gaitlens.evaluation.contrasts import CONTRASTS, Axis
from gaitlens.evaluation.examples import Examples, StatedKinds, Task, labelled_examples
from gaitlens.evaluation.runner import evaluate
from gaitlens.evaluation.runs import NETWORK, RANDOM_WINDOWS, Learner, Observer, Outputs, Run, final_run
from gaitlens.evaluation.summary import summarise
from gaitlens.recordings.skeletons import Skeleton
from gaitlens.recordings.skeletons import skeleton as find_skeleton
from gaitlens.report.result import StudyResult
from gaitlens.report.study_pages import render
from gaitlens.studies import steps
from gaitlens.studies.showcase import SHOWCASE, Showcase, add_showcase
from gaitlens.studies.skeleton import figures as skeleton_report
from gaitlens.studies.skeleton.baselines import paper_baselines, pose_features
from gaitlens.studies.skeleton.maps import SkeletonMaps
from gaitlens.studies.skeleton.paper import expected_scores, skeleton_findings, with_scores


def _labels(examples: Examples) -> pd.DataFrame:
    return pd.DataFrame({task.name: examples.index[task.column] for task in examples.tasks})


@dataclass(frozen=True)
class _SkeletonLearner(Learner):
    template: SkeletonScorer

    def fit(self, training: Examples, validation: Examples | None, seed: int) -> Any:
        kinds = {task.name: "class" if task.classes else "numeric" for task in training.tasks}
        scorer = clone(self.template).set_params(random_state=seed, tasks=kinds)
        if validation is None:
            return scorer.fit(training.x, _labels(training), groups=training.groups)
        # As in the paper, the weights with the best validation loss are kept.
        scorer.set_params(epochs=4, examples_per_epoch=-(-scorer.examples_per_epoch // 4))
        return scorer.fit(training.x, _labels(training), validation=(validation.x, _labels(validation)))

    def predict(self, model: Any, x: Array, tasks: Sequence[Task]) -> Outputs:
        raw, outputs = model.outputs(x), {}
        for task in tasks:
            if task.classes:
                outputs[task.name] = task.in_class_order(model.tasks_[task.name].labels, softmax(raw[task.name]))
            else:
                outputs[task.name] = np.hstack([raw[task.name], model.predict_interval(x, task.name)])
        return outputs


def _rungs(network: Run, template: SkeletonScorer, ladder: bool) -> list[Run]:
    """The paper's own network, which `template` is, and with `ladder` the rest of its table 3.

    Without a numeric task there is no mixture, so the top two rungs are one.
    """
    examples, own = network.examples, template.architecture
    has_mixture = any(task.kind == "numeric" for task in examples.tasks)
    alike = {own} if has_mixture or not own.startswith("AT") else {"AT+AGCN", "AT+AGCN+GMM"}
    other = replace(network, model=own, role="comparison", learner=_SkeletonLearner(template), observer=None)
    runs = [
        replace(other, model=rung, learner=_SkeletonLearner(clone(template).set_params(architecture=rung)))
        for rung in LADDER
        if ladder and rung not in alike
    ]
    if ladder and len(examples.tasks) > 1:
        runs.append(replace(other, model=f"{own}, single task", examples=replace(examples, tasks=examples.tasks[:1])))
    return runs if network.learner == _SkeletonLearner(template) else [*runs, other]


def _body_of(cohort: Cohort, skeleton: str | Skeleton) -> Skeleton:
    """A cohort with fewer joints than the skeleton must name them."""
    body = find_skeleton(skeleton)
    return body.subset(cohort.channels) if len(cohort.channels) < len(body.joints) else body


def _paper_folds(examples: Examples, count: int, architecture: str, seed: int) -> tuple[list[splits.Fold], list[str]]:
    """Those in which every task can be learnt, and what to say of them."""
    length = examples.x.shape[1]
    if count == 0 or splits.blocks_of_neighbours(examples.index, length).nunique() < 2:
        return [], []
    folds = [
        fold
        for fold in splits.neighbours_together(examples.index, length, count, seed)
        if not examples.unlearnable(fold.train)
    ]
    blocks = splits.blocks_of_neighbours(examples.index, length).groupby(examples.index["trial"]).nunique()
    sentence = f"Random windows: {len(folds)} of the paper's 10 folds ran, with its {architecture} network, "
    sentence += "and each window was tested at most once."
    if whole := int((blocks == 1).sum()):
        sentence += f" {whole} of {len(blocks)} recordings are too short to split, and stay whole."
    return folds, [sentence]


def skeleton_study(
    cohort: Cohort,
    skeleton: str | Skeleton,
    *,
    tasks: Sequence[str] | None = None,
    label_kind: StatedKinds = None,
    architecture: str = ROBUST,
    form: str = "improved",
    window_s: float | None = None,
    step_s: float | None = None,
    width: int = 16,
    draws: int = 8000,
    motion: bool = False,
    mirror_axis: int | None = None,
    folds: int = 5,
    paper_folds: int = 10,
    ladder: bool = False,
    jobs: int = 1,
    checkpoints: PathLike | None = None,
    seed: int = 0,
) -> StudyResult:
    """Scores windows on every task at once, with people kept apart, and explains the held-out predictions.

    The cohort may have any subset of the skeleton's joints. The window is 4 s, or less if the clips are short, and the
    step is a quarter of it, up to 1 s. `width` is each network's number of feature maps (64 in the paper), and `draws`
    the windows that it trains on. The paper's network is run beside the robust model, on the same people and on
    `paper_folds` of its 10 folds of random windows. `ladder` adds the rest of its table 3, and single-task training.
    See `SkeletonScorer` for the other options.
    """
    body, rate_hz = _body_of(cohort, skeleton), cohort.sampling_rate_hz
    if window_s is None:
        window_s = window_for([len(trial.signal) for trial in cohort.trials], rate_hz) / rate_hz
    step_s = max(min(window_s / 4, 1.0), 1 / rate_hz) if step_s is None else step_s
    length, stride = steps.frames_in(window_s, cohort, "window"), steps.frames_in(step_s, cohort, "step")
    names = list(tasks or dict.fromkeys(name for trial in cohort.trials for name in trial.labels))
    x, index = skeleton_windows(cohort, body, length, stride)
    examples = labelled_examples(cohort.name, x, index, names, label_kind, cohort.label_kinds)
    network_frames = length // (1 if form == "paper" else averaged_frames(length, rate_hz))
    papers = SkeletonScorer(
        skeleton if body == find_skeleton(skeleton) else body,
        LADDER[-1] if architecture == ROBUST else architecture,
        sampling_rate_hz=rate_hz,
        form=form,
        width=width,
        hidden=(4 * width, 2 * width),
        dropout=0.1,
        trimmed_frames=max(min(network_frames, 16), round(0.4 * network_frames)),
        motion=motion,
        mirror_axis=mirror_axis,
        epochs=1,
        examples_per_epoch=draws,
        learning_rate=1.5e-3,
        progress=False,
    )
    template = papers
    if architecture == ROBUST:
        template = clone(papers).set_params(architecture=ROBUST, width=MEMBERS * width, blocks=3, learning_rate=1e-3)
    by_subject = splits.for_tasks(examples, folds, seed)
    mixed, about_mixed = _paper_folds(examples, paper_folds, papers.architecture, seed)
    about_axes = [] if form == "paper" else [described(body_conditioning(x, body, rate_hz, False, False)[0])]
    record = steps.begin(
        "skeleton",
        "Skeleton study",
        f"Can {window_s:.3g} s of whole-body motion tell {', '.join(task.name for task in examples.tasks)}? "
        f"{steps.size_of(cohort, examples)} The model is "
        + (f"an ensemble of {MEMBERS} small networks." if architecture == ROBUST else f"one {architecture} network."),
        cohort,
        settings={
            "tasks": [task.name for task in examples.tasks],
            "architecture": architecture,
            "form": form,
            "window_s": window_s,
            "step_s": step_s,
            "width": width,
            "draws": draws,
            "motion": motion,
            "mirror_axis": mirror_axis,
            "folds": folds,
            "paper_folds": paper_folds,
            "seed": seed,
        },
        findings=steps.audit_of(cohort, examples, folds) + steps.without_a_window(cohort, index, window_s),
        assumed=[*steps.kinds_assumed(examples), steps.folds_assumed(examples, by_subject), *about_axes, *about_mixed],
    )

    learner, maps = _SkeletonLearner(template), SkeletonMaps.of(cohort, body, examples, seed)
    onlookers: dict[str, Observer] = {
        CONTRASTS: AgainstControls.of(examples, Mapper(Axis(), body.joints, rate_hz)),
        SHOWCASE: Showcase.of(cohort, examples),
    }
    network = Run(NETWORK, "network", examples, learner, by_subject, seed, observer=maps, onlookers=onlookers)
    runs = [network, final_run(examples, learner, seed + folds)]
    if mixed:
        runs.append(Run(NETWORK, "network", examples, _SkeletonLearner(papers), mixed, seed, RANDOM_WINDOWS))
    runs += baseline_runs(network, confounders_of(cohort, examples), pose_features(cohort, body, examples))
    if ladder:
        runs += paper_baselines(network, body, rate_hz)
    runs += _rungs(network, papers, ladder)

    evaluation = evaluate(runs, jobs=jobs, checkpoints=checkpoints)
    summary = summarise(evaluation, record, cohort.people, skeleton_findings(evaluation, maps))
    summary = with_scores(summary, architecture, papers.architecture, ladder)
    report = render(summary)
    skeleton_report.draw(report, summary, maps)
    add_showcase(report, summary, evaluation)

    steps.describe_input(evaluation.final(), cohort, length, stride)
    verdicts = {name: task.judgement.verdict for name, task in summary.tasks.items()}
    relevance = summary.findings.relevance.table.assign(verdict=lambda rows: rows["task"].map(verdicts))
    result = steps.finish(evaluation, summary, report, evaluation.final(), {"relevance": relevance})
    for table in (result.predictions, result.tables["baselines"]):
        if (expected := expected_scores(table, examples.tasks)).notna().any():
            table["expected"] = expected
    return result
