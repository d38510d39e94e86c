"""The freezing study: a monitor that warns of freezes, tested on people it has not seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.files import PathLike
from gaitlens.datasets.audit import audit
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators import imus
from gaitlens.estimators.freezing.classifier import FreezeClassifier
from gaitlens.estimators.freezing.cue_thresholds import CUE_OFF, CUE_ON, check_budget
from gaitlens.evaluation import features, splits
from gaitlens.evaluation.baselines import Linear, baseline_runs, beside, confounders_of
from gaitlens.evaluation.contrast_maps import Mapper
from gaitlens.evaluation.contrasts import CONTRASTS, Axis
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.runner import evaluate
from gaitlens.evaluation.runs import NETWORK, Learner, Observer, Outputs, Run, final_run
from gaitlens.evaluation.summary import summarise
from gaitlens.report.result import StudyResult
from gaitlens.report.study_pages import render
from gaitlens.studies import steps
from gaitlens.studies.against_walking import WindowsAgainstWalking
from gaitlens.studies.freezing import figures as freezing_report
from gaitlens.studies.freezing.examples import FROZEN, ONSET, freezing_windows, streams_of
from gaitlens.studies.freezing.monitoring import FreezingObserver, freezing_findings
from gaitlens.studies.showcase import SHOWCASE, Showcase, add_showcase

_BUDGET = 9.0  # percent; unseen people run a little over it


@dataclass(frozen=True)
class _FreezeLearner(Learner):
    template: FreezeClassifier

    def fit(self, training: Examples, validation: Examples | None, seed: int) -> Any:
        estimator = clone(self.template).set_params(random_state=seed)
        return estimator.fit(training.x, training.index["state"].to_numpy(), training.groups)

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


def freezing_study(
    cohort: Cohort,
    *,
    window_s: float = 3.0,
    hop_s: float = 0.5,
    cue_on: float = 0.6,
    cue_off: float = 0.4,
    false_cueing: float | None = None,
    draws: int = 32_000,
    folds: int = 12,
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
    rate_hz, budget = cohort.sampling_rate_hz, false_cueing or _BUDGET
    template = FreezeClassifier(
        sampling_rate_hz=rate_hz,
        window_s=window_s,
        hop_s=hop_s,
        draws=draws,
        false_cueing=budget,
        rotated=imus.worn_sensors(cohort.channels, cohort.units),
        progress=False,
    )
    streams = streams_of(cohort)
    examples = freezing_windows(cohort, streams, template)
    # Those with an onset are dealt out first, so that every fold can train on one.
    has_onset = (examples.index[ONSET.column] == "1").groupby(examples.index["group"]).transform("any")
    has_freeze = examples.index.groupby("group")["state"].transform("max") > 0
    by_subject = splits.by_subject(examples.index, has_freeze.astype(int) + has_onset, folds, seed)
    record = steps.begin(
        "freezing",
        "Freezing monitor study",
        f"Can the last {window_s:g} s of signal tell that a freeze is present (frozen) or starts within 2 s (onset), "
        f"in time to give a cue? {steps.size_of(cohort, examples)} "
        f"A decision is made every {hop_s:g} s, from the past alone.",
        cohort,
        settings={
            "window_s": window_s,
            "hop_s": hop_s,
            "cue_on": cue_on,
            "cue_off": cue_off,
            "false_cueing": budget,
            "draws": draws,
            "folds": folds,
            "seed": seed,
        },
        findings=audit(cohort) + steps.without_a_window(cohort, examples.index, window_s),
        assumed=[imus.described(cohort.channels, template.rotated), steps.folds_assumed(examples, by_subject)],
    )

    learner = _FreezeLearner(template)
    thresholds = {"cue_on": cue_on, "cue_off": cue_off}
    observer = FreezingObserver(
        streams, cohort.channels, rate_hz, steps.frames_in(hop_s, cohort, "hop"), thresholds, seed
    )
    contrasts = WindowsAgainstWalking(Mapper(Axis.of_frequency(rate_hz), cohort.channels, rate_hz))
    onlookers: dict[str, Observer] = {CONTRASTS: contrasts, SHOWCASE: Showcase.of(cohort, examples)}
    network = Run(NETWORK, "network", examples, learner, by_subject, seed, observer=observer, onlookers=onlookers)
    freeze_index = features.one_freeze_index(examples.x, cohort.channels, rate_hz)
    runs = [
        network,
        final_run(examples, learner, seed),
        *baseline_runs(network, confounders_of(cohort, examples), _features(examples.x, rate_hz)),
        beside(network, "the freeze index", Linear(), np.log(freeze_index + 1e-12)[:, None]),
    ]

    evaluation = evaluate(runs, jobs=jobs, checkpoints=checkpoints)
    summary = summarise(evaluation, record, cohort.people, freezing_findings(evaluation, freeze_index, observer))
    report = render(summary)
    freezing_report.draw(report, summary, cohort.channels, window_s)
    add_showcase(report, summary, evaluation)

    steps.describe_input(evaluation.final(), cohort)
    return steps.finish(
        evaluation,
        summary,
        report,
        evaluation.final(),
        {"people": summary.findings.people, "cueing": summary.findings.curves},
    )
