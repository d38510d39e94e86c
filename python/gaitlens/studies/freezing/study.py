"""The freezing study: a monitor that warns of freezes, tested on people it has not seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.files import PathLike
from gaitlens.analyses.contrasts.walking import WindowsAgainstWalking
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators.freezing.classifier import FreezeClassifier, check_budget
from gaitlens.estimators.freezing.monitor import CUE_OFF, CUE_ON
from gaitlens.evaluation import features, splits
from gaitlens.evaluation.baselines import FREEZE_INDEX, Linear, from_features, seeded
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.learners import EstimatorLearner
from gaitlens.evaluation.moments import FROZEN, ONSET
from gaitlens.evaluation.runs import Outputs
from gaitlens.recordings import imus
from gaitlens.report.result import StudyResult
from gaitlens.studies import record
from gaitlens.studies.freezing.examples import freezing_windows, streams_of
from gaitlens.studies.freezing.maps import FrozenWindows, WindowMaps
from gaitlens.studies.freezing.monitoring import Monitoring
from gaitlens.studies.pipeline import Study

_BUDGET = 9.0  # percent; unseen people run a little over it


@dataclass(frozen=True)
class _FreezeLearner(EstimatorLearner):
    def fit(self, training: Examples, validation: Examples | None, seed: int) -> Any:
        return seeded(self.template, seed).fit(training.x, training.index["state"].to_numpy(), training.groups)

    def predict(self, model: Any, x: Array, tasks: Sequence[Task]) -> Outputs:
        walking, about_to, frozen = model.predict_proba(x).T
        unfrozen = np.column_stack([walking, about_to]) + 1e-300
        return {
            FROZEN.name: np.column_stack([walking + about_to, frozen]),
            ONSET.name: unfrozen / unfrozen.sum(axis=1, keepdims=True),
        }


def _features(x: Array, rate_hz: float) -> Array:
    """Of the window and of its last third. The gait parameters of a whole recording would see the future."""
    return np.hstack([features.window_statistics(part, rate_hz) for part in (x, x[:, 2 * x.shape[1] // 3 :])])


def study_of(
    cohort: Cohort,
    template: FreezeClassifier,
    folds: int | str,
    seed: int,
    cue_on: float = CUE_ON,
    cue_off: float = CUE_OFF,
) -> Study:
    """Unless `template` names its gyroscopes, it gets them from the channels' names and units."""
    if template.gyroscopes is None:
        sensors = imus.listed_sensors(template.rotated, len(cohort.channels))
        template.gyroscopes = imus.pseudovectors(sensors, cohort.channels, cohort.units)
    rate_hz, window_s, hop_s = cohort.sampling_rate_hz, template.window_s, template.hop_s
    streams, thresholds = streams_of(cohort), {"cue_on": cue_on, "cue_off": cue_off}
    examples = freezing_windows(cohort, streams, template)
    # Those with an onset are dealt out first, so that every fold can train on one.
    has_onset = (examples.index[ONSET.column] == "1").groupby(examples.index["group"]).transform("any")
    has_freeze = examples.index.groupby("group")["state"].transform("max") > 0
    freeze_index = features.one_freeze_index(examples.x, cohort.channels, rate_hz)
    by_index = {FREEZE_INDEX: (Linear(), np.log(freeze_index + 1e-12)[:, None])}
    hop = record.frames_in(hop_s, cohort, "hop")
    settings = {name: getattr(template, name) for name in ("window_s", "hop_s", "false_cueing", "draws")}
    return Study(
        name="freezing",
        title="Freezing monitor study",
        question=f"Can the last {window_s:g} s of signal tell that a freeze is present (frozen) or starts within "
        f"{template.horizon_s:g} s (onset), in time to give a cue? {record.size_of(cohort, examples)} "
        f"A decision is made every {hop_s:g} s, from the past alone.",
        cohort=cohort,
        examples=examples,
        learner=_FreezeLearner(template),
        folds=splits.by_subject(examples.index, has_freeze.astype(int) + has_onset, folds, seed),
        baselines={**from_features(_features(examples.x, rate_hz)), **by_index},
        analyses=[
            Monitoring(streams, cohort.channels, rate_hz, hop, thresholds, freeze_index, seed),
            WindowsAgainstWalking(cohort),
            WindowMaps(cohort.channels, window_s),
            FrozenWindows(),
        ],
        settings=settings | thresholds | {"folds": folds},
        findings=record.without_a_window(cohort, examples.index, window_s),
        assumed=[imus.described(cohort.channels, template.rotated)],
        seed=seed,
    )


def freezing_study(
    cohort: Cohort,
    *,
    window_s: float = 3.0,
    hop_s: float = 0.5,
    cue_on: float = 0.6,
    cue_off: float = 0.4,
    false_cueing: float | None = None,
    draws: int = 32_000,
    folds: int | str = 12,
    replication: bool = True,
    learning_curve: bool = False,
    jobs: int = 1,
    checkpoints: PathLike | None = None,
    seed: int = 0,
) -> StudyResult:
    """Scores the windows of held-out people, and streams their recordings through the monitor.

    The task "frozen" is a freeze at the window's end. "onset" is a freeze that starts within 2 s, among windows
    without any freezing. With no more people than `folds`, each is left out in turn.

    `false_cueing` is the percent of unfrozen time that may be cued, by default 9. Each model's risk is shifted to meet
    it on its training people at the default thresholds. Other thresholds move away from that budget.
    """
    check_budget(false_cueing)
    if false_cueing is not None and (cue_on, cue_off) != (CUE_ON, CUE_OFF):
        raise ValueError("a budget for false cueing sets the cue's thresholds; give the budget or the thresholds")
    template = FreezeClassifier(
        sampling_rate_hz=cohort.sampling_rate_hz,
        window_s=window_s,
        hop_s=hop_s,
        draws=draws,
        false_cueing=false_cueing or _BUDGET,
        rotated=imus.worn_sensors(cohort.channels, cohort.units),
        progress=False,
    )
    return study_of(cohort, template, folds, seed, cue_on, cue_off).run(
        replication=replication, learning_curve=learning_curve, jobs=jobs, checkpoints=checkpoints
    )
