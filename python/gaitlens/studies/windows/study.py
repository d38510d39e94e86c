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
from gaitlens.evaluation.examples import Examples, StatedKinds
from gaitlens.evaluation.runs import BY_SUBJECT, RANDOM_WINDOWS
from gaitlens.report.result import StudyResult
from gaitlens.studies import record
from gaitlens.studies.pipeline import Study
from gaitlens.studies.windows.examples import Mirror, labelled_windows, window_learner
from gaitlens.studies.windows.maps import ChannelMaps, ConfidentWindows, Regions

ANSWERS: tuple[type[Analysis], ...] = (PersonAnswers, CovariatesAlone)
MAPS: tuple[type[Analysis], ...] = (Regions, Stability, ChannelMaps, ConfidentWindows)


def window_features(cohort: Cohort, examples: Examples, by_body_weight: bool = False) -> dict[str, Baseline]:
    """The baseline on each channel's statistics, and on the recording's gait parameters."""
    x = examples.x / insoles.loads(examples.x).astype(np.float32)[:, None, None] if by_body_weight else examples.x
    gait = features.gait_features(cohort, examples.index).to_numpy(dtype=np.float32)
    return from_features(np.hstack([features.window_statistics(x, cohort.sampling_rate_hz), gait]))


def windows_study(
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
    _name: str = "windows",
) -> StudyResult:
    """Learns `label` from windows of any sensor, with people kept apart, and explains the held-out predictions.

    `conditioning` is "body-weight" for forces, "contact" for uncalibrated foot sensors, "imu" for inertial sensors at
    any orientation, "standard", or "auto" to tell from the signals. The window is 5 s, or 12 s for contact. `mirror` is
    pairs of channel names, "auto" to pair them by name, or "none". With `paper_protocol`, the windows are also split at
    random as in the paper. That run uses the paper's single CNN in place of the robust model.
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
    study = Study(
        name=_name,
        title="Force study" if _name == "force" and scaling != "imu" else "Sensor windows study",
        question=f"Can {windows.window_s:g} s of signal tell a person's {task.name}? "
        f"{record.size_of(cohort, examples)} The model is the {architecture!r} one.",
        cohort=cohort,
        examples=examples,
        learner=window_learner(task, architecture, epochs, windows.conditioning, kinds),
        folds=splits.for_tasks(examples, folds, seed),
        baselines=window_features(cohort, examples, by_body_weight=scaling == "body-weight"),
        analyses=ANSWERS + MAPS,
        settings=settings | {"folds": folds, "epochs": epochs, "mirror": mirror},
        findings=windows.findings,
        assumed=[windows.conditioning.described()] if windows.conditioning else [],
        seed=seed,
    )
    architectures = {BY_SUBJECT: architecture}
    if paper_protocol:
        papers = architectures[RANDOM_WINDOWS] = "single" if architecture == "robust" else architecture
        learner = study.learner if papers == architecture else window_learner(task, papers, epochs)
        mixed = splits.random_windows(examples.index, splits.strata(examples, task), seed)
        study.others.append(study.variant(learner=learner, folds=mixed, protocol=RANDOM_WINDOWS))
        split = f"Random windows are split 60/20/20, and scored with the paper's {papers!r} model."
        study.assumed = [*study.assumed, split]
    result = study.run(jobs=jobs, checkpoints=checkpoints)
    for protocol, name in architectures.items():
        result.metrics["tasks"][task.name].setdefault(protocol, {})["architecture"] = name
    return result


@wraps(windows_study, assigned=())
def force_study(cohort: Cohort, **options: Any) -> StudyResult:
    """`windows_study` under the name of the force paper. Its estimator is a `ForceClassifier` or `ForceRegressor`."""
    return windows_study(cohort, _name="force", **options)
