"""The force study: Alharthi (2024), tested on unseen people."""

from __future__ import annotations

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.files import PathLike
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators.windows import insoles
from gaitlens.evaluation import features, splits
from gaitlens.evaluation.baselines import baseline_runs, confounders_of
from gaitlens.evaluation.contrast_maps import AgainstControls
from gaitlens.evaluation.contrasts import CONTRASTS
from gaitlens.evaluation.examples import StatedKinds
from gaitlens.evaluation.runner import evaluate
from gaitlens.evaluation.runs import NETWORK, RANDOM_WINDOWS, Observer, Run, final_run
from gaitlens.evaluation.summary import summarise
from gaitlens.report.result import StudyResult
from gaitlens.report.study_pages import render
from gaitlens.studies import steps
from gaitlens.studies.showcase import SHOWCASE, Showcase, add_showcase
from gaitlens.studies.windows import figures as force_report
from gaitlens.studies.windows.examples import ForceLearner, ForceWindows, Mirror, force_windows
from gaitlens.studies.windows.findings import ForceObserver, force_findings
from gaitlens.studies.windows.maps import ForceMaps
from gaitlens.studies.windows.strides import mapper_for


def _features(cohort: Cohort, windows: ForceWindows) -> Array:
    x = windows.examples.x
    if windows.conditioning is not None and windows.conditioning.name == "body-weight":
        x = x / insoles.loads(x).astype(np.float32)[:, None, None]
    gait = features.gait_features(cohort, windows.examples.index)
    return np.hstack([features.window_statistics(x, cohort.sampling_rate_hz), gait.to_numpy(dtype=np.float32)])


def force_study(
    cohort: Cohort,
    *,
    label: str = "severity",
    label_kind: StatedKinds = None,
    architecture: str = "robust",
    conditioning: str = "auto",
    window_s: float | None = None,
    folds: int = 5,
    epochs: int | None = None,
    mirror: Mirror = None,
    paper_protocol: bool = True,
    jobs: int = 1,
    checkpoints: PathLike | None = None,
    seed: int = 0,
) -> StudyResult:
    """Learns `label` from windows, with people kept apart, and explains the held-out predictions.

    `conditioning` is "body-weight" for forces, "contact" for uncalibrated foot sensors, "imu" for inertial sensors at
    any orientation, "standard", or "auto" to tell from the signals. The window is 5 s, or 12 s for contact. `mirror` is
    pairs of channel names, "auto" to pair them by name, or "none". With `paper_protocol`, the windows are also split at
    random as in the paper. That run uses the paper's single CNN in place of the robust model.
    """
    windows = force_windows(
        cohort,
        label,
        window_s,
        label_kind=label_kind,
        architecture=architecture,
        conditioning=conditioning,
        mirror=mirror,
    )
    examples, task, window_s = windows.examples, windows.examples.tasks[0], windows.window_s
    by_subject = splits.for_tasks(examples, folds, seed)
    paper_architecture = "single" if architecture == "robust" else architecture
    assumed = [*steps.kinds_assumed(examples), steps.folds_assumed(examples, by_subject)]
    if windows.conditioning is not None:
        assumed.append(windows.conditioning.described())
    if paper_protocol:
        assumed.append(f"Random windows are split 60/20/20, and scored with the paper's {paper_architecture!r} model.")
    record = steps.begin(
        "force",
        "Force study",
        f"Can {window_s:g} s of signal tell a person's {task.name}? {steps.size_of(cohort, examples)} "
        f"The model is the {architecture!r} one.",
        cohort,
        settings={
            "label": task.name,
            "architecture": architecture,
            "conditioning": windows.conditioning.name if windows.conditioning else "standard",
            "window_s": window_s,
            "folds": folds,
            "epochs": epochs,
            "mirror": mirror,
            "seed": seed,
        },
        findings=steps.audit_of(cohort, examples, folds) + windows.findings,
        assumed=assumed,
    )

    learner = ForceLearner(architecture, epochs, windows.conditioning)
    maps = ForceMaps.of(cohort, examples, seed)
    onlookers: dict[str, Observer] = {
        CONTRASTS: AgainstControls.of(examples, mapper_for(cohort)),
        SHOWCASE: Showcase.of(cohort, examples),
    }
    network = Run(
        NETWORK, "network", examples, learner, by_subject, seed, observer=ForceObserver(maps), onlookers=onlookers
    )
    runs = [network, final_run(examples, learner, seed)]
    if paper_protocol:
        mixed = splits.random_windows(examples.index, splits.strata(examples, task), seed)
        runs.insert(
            0, Run(NETWORK, "network", examples, ForceLearner(paper_architecture, epochs), mixed, seed, RANDOM_WINDOWS)
        )
    runs += baseline_runs(network, confounders_of(cohort, examples), _features(cohort, windows))

    evaluation = evaluate(runs, jobs=jobs, checkpoints=checkpoints)
    summary = summarise(evaluation, record, cohort.people, force_findings(evaluation, maps, cohort.people))
    report = render(summary)
    force_report.draw(report, summary, maps)
    add_showcase(report, summary, evaluation)

    steps.describe_input(evaluation.final(), cohort, examples.x.shape[1])
    relevance = summary.findings.relevance.table.assign(verdict=summary.tasks[task.name].judgement.verdict)
    tables = {"people": summary.findings.people, "relevance": relevance}
    return steps.finish(evaluation, summary, report, evaluation.final(), tables)
