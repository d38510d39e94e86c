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
from gaitlens._helpers.words import in_a_row
from gaitlens.analyses.base import Analysis
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators.body_axes import body_conditioning, described, is_flat
from gaitlens.estimators.skeleton.clips import averaged_frames, skeleton_windows, window_for
from gaitlens.estimators.skeleton.scorer import LADDER, MEMBERS, ROBUST, SkeletonScorer
from gaitlens.evaluation import splits
from gaitlens.evaluation.baselines import from_features, seeded
from gaitlens.evaluation.cohort_gait import cohort_gait
from gaitlens.evaluation.examples import Examples, StatedKinds, Task, labelled_examples
from gaitlens.evaluation.learners import EstimatorLearner, gait_keyword
from gaitlens.evaluation.runs import RANDOM_WINDOWS, Outputs, Run
from gaitlens.recordings.skeletons import Skeleton
from gaitlens.recordings.skeletons import skeleton as find_skeleton
from gaitlens.report.citations import KWON
from gaitlens.report.result import StudyResult
from gaitlens.studies import record
from gaitlens.studies.joints import with_chosen_joints
from gaitlens.studies.pipeline import Study
from gaitlens.studies.skeleton.baselines import paper_baselines, pose_features
from gaitlens.studies.skeleton.maps import WITHOUT_ATTENTION, Attention, JointMaps, WholeJoints
from gaitlens.studies.skeleton.paper import PaperComparisons, expected_scores
from gaitlens.studies.skeleton.segments import CoreSegments


def _labels(examples: Examples) -> pd.DataFrame:
    return pd.DataFrame({task.name: examples.index[task.column] for task in examples.tasks})


@dataclass(frozen=True)
class _SkeletonLearner(EstimatorLearner):
    def fit(self, training: Examples, validation: Examples | None, seed: int) -> Any:
        kinds = {task.name: "class" if task.classes else "numeric" for task in training.tasks}
        scorer = seeded(self.template, seed).set_params(tasks=kinds)
        if validation is None:
            gait = gait_keyword(training) if scorer.architecture == ROBUST else {}
            return scorer.fit(training.x, _labels(training), groups=training.groups, **gait)
        # As in the paper, the weights with the best validation loss are kept.
        scorer.set_params(epochs=4, examples_per_epoch=-(-scorer.examples_per_epoch // 4))
        return scorer.fit(training.x, _labels(training), validation=(validation.x, _labels(validation)))

    def _outputs(self, model: Any, x: Array, tasks: Sequence[Task], **gait: Any) -> Outputs:
        raw, outputs = model.outputs(x, **gait), {}
        for task in tasks:
            if task.classes:
                outputs[task.name] = task.in_class_order(model.tasks_[task.name].labels, softmax(raw[task.name]))
            else:
                outputs[task.name] = np.hstack([raw[task.name], model.predict_interval(x, task.name, **gait)])
        return outputs


def _ablations(study: Study, papers: SkeletonScorer) -> list[Run]:
    """The rest of the paper's table 3. Without a numeric task there is no mixture, so its top two models are one."""
    examples, name = study.examples, papers.architecture
    has_mixture = any(task.kind == "numeric" for task in examples.tasks)
    alike = {name} if has_mixture or not name.startswith("AT") else {"AT+AGCN", "AT+AGCN+GMM"}
    learners = {other: _SkeletonLearner(clone(papers).set_params(architecture=other)) for other in LADDER}
    runs = [study.variant(other, "comparison", learner=learners[other]) for other in LADDER if other not in alike]
    if len(examples.tasks) > 1:
        alone = replace(examples, tasks=examples.tasks[:1])
        runs.append(study.variant(f"{name}, single task", "comparison", learner=learners[name], examples=alone))
    return runs


def _taken_for(x: Array, body: Skeleton, template: SkeletonScorer) -> list[str]:
    if template.form == "paper":
        return []
    steps = body_conditioning(x, body, template.sampling_rate_hz, flat=is_flat(template.space))[0]
    return [described(steps) + (" --space overrides this." if template.space == "auto" else "")]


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
    sentence = f"Random windows: {len(folds)} of the 10 folds of {KWON} ran, with their {architecture} network, "
    sentence += "and each window was tested at most once."
    if whole := int((blocks == 1).sum()):
        sentence += f" {whole} of {len(blocks)} recordings are too short to split, and stay whole."
    return folds, [sentence]


def study_of(
    cohort: Cohort,
    template: SkeletonScorer,
    *,
    tasks: Sequence[str] | None,
    label_kind: StatedKinds,
    window_s: float | None,
    step_s: float | None = None,
    folds: int | str,
    seed: int,
    gait: bool = True,
    duration: bool | None = None,
) -> Study:
    """Without the paper's other models. It gives `template` the cohort's rate, and only the joints to use."""
    cohort, body, left_out = with_chosen_joints(cohort, find_skeleton(template.skeleton), template.joints)
    rate_hz, architecture = cohort.sampling_rate_hz, template.architecture
    template.set_params(sampling_rate_hz=rate_hz, joints="all")
    if body != find_skeleton(template.skeleton):
        template.skeleton = body
    if window_s is None:
        window_s = window_for([len(trial.signal) for trial in cohort.trials], rate_hz) / rate_hz
    step_s = max(min(window_s / 4, 1.0), 1 / rate_hz) if step_s is None else step_s
    length, stride = record.frames_in(window_s, cohort, "window"), record.frames_in(step_s, cohort, "step")
    names = list(tasks or dict.fromkeys(name for trial in cohort.trials for name in trial.labels))
    x, index = skeleton_windows(cohort, body, length, stride)
    examples = labelled_examples(cohort.name, x, index, names, label_kind, cohort.label_kinds)
    names, measured = [task.name for task in examples.tasks], cohort_gait(cohort)
    duration = cohort.times_a_task if duration is None else duration
    if architecture == ROBUST:
        examples = measured.as_inputs(examples, gait, duration)
    study = Study(
        name="skeleton",
        title="Skeleton study",
        question=f"Can {window_s:.3g} s of whole-body motion tell {in_a_row([task.title for task in examples.tasks])}? "
        f"{record.size_of(cohort, examples)}",
        paper=KWON,
        cohort=cohort,
        examples=examples,
        learner=_SkeletonLearner(template),
        folds=splits.for_tasks(examples, folds, seed),
        baselines=from_features(pose_features(cohort, body, examples, measured)),
        settings={"tasks": names, "architecture": architecture, "window_s": window_s, "step_s": step_s, "folds": folds},
        findings=[*record.without_a_window(cohort, index, window_s), *measured.findings],
        gait=measured,
        assumed=_taken_for(x, body, template) + left_out,
        stride=stride,
        seed=seed,
    )
    study.settings = {**study.settings, "gait": gait, "duration": duration}
    analyses: list[Analysis] = [WholeJoints(), JointMaps(study, body)]
    if architecture not in WITHOUT_ATTENTION:
        analyses.append(Attention(study, body))
    if architecture == ROBUST or architecture.startswith("AT"):
        analyses.append(CoreSegments(study, body, architecture))
    study.analyses = analyses
    return study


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
    mirror_axis: int | str | None = None,
    joints: Sequence[str] | str | None = None,
    space: str = "auto",
    kernels: bool = True,
    gait: bool = True,
    duration: bool | None = None,
    folds: int | str = 5,
    paper_folds: int = 10,
    ladder: bool = False,
    replication: bool = True,
    learning_curve: bool = False,
    jobs: int = 1,
    checkpoints: PathLike | None = None,
    seed: int = 0,
) -> StudyResult:
    """Scores windows on every task at once, with people kept apart, and explains the held-out predictions.

    The cohort may have any subset of the skeleton's joints. The window is 4 s, or less if the clips are short, and the
    step is a quarter of it, up to 1 s. `width` is each network's number of feature maps (64 in the paper), and `draws`
    the windows that it trains on. The paper's network is run beside the robust model, on the same people and on
    `paper_folds` of its 10 folds of random windows. `ladder` adds the rest of its table 3, and single-task training.
    `gait` and `duration` are as in `windows_study`. See `SkeletonScorer` for the other options.
    """
    settings: dict[str, Any] = {"form": form, "motion": motion, "mirror_axis": mirror_axis}
    settings |= {"joints": joints, "space": space, "kernels": kernels}
    template = SkeletonScorer(
        skeleton, architecture, **settings, dropout=0.1, epochs=1, examples_per_epoch=draws, progress=False
    )
    inputs: dict[str, Any] = {"window_s": window_s, "step_s": step_s, "gait": gait, "duration": duration}
    study = study_of(cohort, template, tasks=tasks, label_kind=label_kind, **inputs, folds=folds, seed=seed)
    examples, rate_hz = study.examples, cohort.sampling_rate_hz
    frames = examples.x.shape[1] // (1 if form == "paper" else averaged_frames(examples.x.shape[1], rate_hz))
    trimmed = max(min(frames, 16), round(0.4 * frames))
    template.set_params(width=width, hidden=(4 * width, 2 * width), trimmed_frames=trimmed, learning_rate=1.5e-3)
    papers = template
    if architecture == ROBUST:
        papers = clone(template).set_params(architecture=LADDER[-1])
        template.set_params(width=MEMBERS * width, blocks=3, learning_rate=1e-3)
    mixed, about_mixed = _paper_folds(examples, paper_folds, papers.architecture, seed)
    if mixed:
        study.others.append(study.variant(learner=_SkeletonLearner(papers), folds=mixed, protocol=RANDOM_WINDOWS))
    if ladder:
        study.others += paper_baselines(study.variant(), find_skeleton(template.skeleton), rate_hz)
        study.others += _ablations(study, papers)
    if papers is not template:
        study.others.append(study.variant(papers.architecture, "comparison", learner=_SkeletonLearner(papers)))
    compared = PaperComparisons(architecture, papers.architecture, LADDER if ladder else (papers.architecture,))
    study.analyses, study.assumed = [compared, *study.analyses], [*study.assumed, *about_mixed]
    study.settings = {**study.settings, **settings, "width": width, "draws": draws, "paper_folds": paper_folds}

    result = study.run(replication=replication, learning_curve=learning_curve, jobs=jobs, checkpoints=checkpoints)
    for table in (result.predictions, result.tables["baselines"]):
        if (expected := expected_scores(table, examples.tasks)).notna().any():
            table["expected"] = expected
    return result
