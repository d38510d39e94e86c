"""The windows study: any multichannel sensor, after Alharthi (2024), tested on unseen people."""

from __future__ import annotations

from functools import wraps
from typing import Any

import numpy as np

from gaitlens._helpers.files import PathLike
from gaitlens.analyses.base import Analysis
from gaitlens.analyses.calibration import PersonAnswers
from gaitlens.analyses.confounders import CovariatesAlone
from gaitlens.analyses.stability import Stability
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators.windows import insoles
from gaitlens.estimators.windows.networks import ForceClassifier, ForceRegressor, WindowClassifier, WindowRegressor
from gaitlens.evaluation import features, splits
from gaitlens.evaluation.baselines import Baseline, from_features
from gaitlens.evaluation.cohort_gait import CohortGait, cohort_gait
from gaitlens.evaluation.examples import Examples, StatedKinds
from gaitlens.evaluation.minirocket import minirocket_baseline
from gaitlens.evaluation.runs import BY_SUBJECT, RANDOM_WINDOWS
from gaitlens.report.citations import ALHARTHI
from gaitlens.report.result import StudyResult
from gaitlens.studies import record
from gaitlens.studies.pipeline import Study
from gaitlens.studies.windows.examples import Mirror, labelled_windows, window_learner
from gaitlens.studies.windows.maps import ChannelMaps, ConfidentWindows, Regions

ANSWERS: tuple[type[Analysis], ...] = (PersonAnswers, CovariatesAlone)
MAPS: tuple[type[Analysis], ...] = (Regions, Stability, ChannelMaps, ConfidentWindows)


def window_statistics_baseline(
    cohort: Cohort, examples: Examples, gait: CohortGait, by_body_weight: bool = False
) -> dict[str, Baseline]:
    """On each channel's statistics and the recording's gait parameters."""
    x = examples.x / insoles.loads(examples.x).astype(np.float32)[:, None, None] if by_body_weight else examples.x
    table = np.hstack([features.window_statistics(x, cohort.sampling_rate_hz), gait.of(examples)])
    return from_features(table)


def window_baselines(
    cohort: Cohort, examples: Examples, gait: CohortGait, by_body_weight: bool = False
) -> dict[str, Baseline]:
    """That one, and MiniRocket."""
    return window_statistics_baseline(cohort, examples, gait, by_body_weight) | minirocket_baseline(
        examples, by_body_weight
    )


def window_features(cohort: Cohort, examples: Examples, by_body_weight: bool = False) -> dict[str, Baseline]:
    """The same, for a study that has not measured gait already."""
    return window_baselines(cohort, examples, cohort_gait(cohort), by_body_weight)


def windows_study(
    cohort: Cohort,
    *,
    label: str = "severity",
    label_kind: StatedKinds = None,
    architecture: str = "robust",
    conditioning: str = "auto",
    window_s: float | None = None,
    folds: int | str = 5,
    epochs: int | None = None,
    mirror: Mirror = None,
    kernels: bool = True,
    gait: bool = True,
    duration: bool | None = None,
    paper_protocol: bool = True,
    replication: bool = True,
    learning_curve: bool = False,
    jobs: int = 1,
    checkpoints: PathLike | None = None,
    seed: int = 0,
    _name: str = "windows",
) -> StudyResult:
    """Learns `label` from windows of any sensor, with people kept apart, and explains the held-out predictions.

    `conditioning` is "body-weight" for forces, "contact" for uncalibrated foot sensors, "imu" for inertial sensors at
    any orientation, "standard", or "auto" to tell from the signals. The window is 5 s, or 12 s for contact. `mirror` is
    pairs of channel names, "auto" to pair them by name, or "none". With `paper_protocol`, the windows are also split at
    random as in the paper. That run uses the paper's single CNN in place of the robust model.

    `kernels` and `gait` say whether random kernels and the recordings' gait parameters may join the robust model's
    CNNs. A recording's `duration` is an input if that is True, or by default if the cohort's recordings time a task.
    """
    windows = labelled_windows(
        cohort,
        label,
        window_s,
        label_kind=label_kind,
        architecture=architecture,
        conditioning=conditioning,
        mirror=mirror,
    )
    examples, task = windows.examples, windows.examples.tasks[0]
    scaling = windows.conditioning.name if windows.conditioning else "standard"
    kinds = (ForceClassifier, ForceRegressor) if _name == "force" else (WindowClassifier, WindowRegressor)
    settings = {"label": task.name, "architecture": architecture, "conditioning": scaling, "window_s": windows.window_s}
    measured, duration = cohort_gait(cohort), cohort.times_a_task if duration is None else duration
    learner = window_learner(task, architecture, epochs, windows.conditioning, kinds)
    learner.template.kernels = kernels
    if architecture == "robust":
        examples = measured.as_inputs(examples, gait, duration)
        settings |= {"kernels": kernels, "gait": gait, "duration": duration}
    study = Study(
        name=_name,
        title="Force study" if _name == "force" and scaling != "imu" else "Sensor windows study",
        question=f"Can {windows.window_s:g} s of signal tell a person's {task.title}? "
        f"{record.size_of(cohort, examples)}",
        paper=ALHARTHI,
        cohort=cohort,
        examples=examples,
        learner=learner,
        folds=splits.for_tasks(examples, folds, seed),
        baselines=window_baselines(cohort, examples, measured, by_body_weight=scaling == "body-weight"),
        analyses=ANSWERS + MAPS,
        settings=settings | {"folds": folds, "epochs": epochs, "mirror": mirror},
        findings=[*windows.findings, *measured.findings],
        gait=measured,
        assumed=[windows.conditioning.described()] if windows.conditioning else [],
        seed=seed,
    )
    architectures = {BY_SUBJECT: architecture}
    if paper_protocol:
        papers = architectures[RANDOM_WINDOWS] = "single" if architecture == "robust" else architecture
        learner = learner if papers == architecture else window_learner(task, papers, epochs)
        mixed = splits.random_windows(examples.index, splits.strata(examples, task), seed)
        study.others.append(
            study.variant(examples=windows.examples, learner=learner, folds=mixed, protocol=RANDOM_WINDOWS)
        )
        split = f"Random windows are split 60/20/20, and scored with the {papers!r} network of {ALHARTHI}."
        study.assumed = [*study.assumed, split]
    result = study.run(replication=replication, learning_curve=learning_curve, jobs=jobs, checkpoints=checkpoints)
    for protocol, name in architectures.items():
        result.metrics["tasks"][task.name].setdefault(protocol, {})["architecture"] = name
    return result


@wraps(windows_study, assigned=())
def force_study(cohort: Cohort, **options: Any) -> StudyResult:
    """`windows_study` under the name of the force paper. Its estimator is a `ForceClassifier` or `ForceRegressor`."""
    return windows_study(cohort, _name="force", **options)
