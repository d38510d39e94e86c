"""The episodes study: freezing in whole recordings, as a clinic scores it, on people the model has not seen."""

from __future__ import annotations

import numpy as np

from gaitlens._helpers.files import PathLike
from gaitlens._helpers.findings import finding
from gaitlens.datasets.audit import audit
from gaitlens.datasets.cohort import Cohort
from gaitlens.estimators import imus
from gaitlens.estimators.freezing.segmenter import FreezeSegmenter
from gaitlens.evaluation import splits
from gaitlens.evaluation.baselines import Linear, baseline_runs, beside, confounders_of
from gaitlens.evaluation.contrasts import CONTRASTS
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.runner import evaluate
from gaitlens.evaluation.runs import FEATURES, NETWORK, Observer, Run, final_run
from gaitlens.evaluation.summary import summarise
from gaitlens.recordings import skeletons
from gaitlens.recordings.skeletons import Skeleton
from gaitlens.report.result import StudyResult
from gaitlens.report.study_pages import render
from gaitlens.studies import steps
from gaitlens.studies.against_walking import EpisodesAgainstWalking
from gaitlens.studies.episodes import figures as episodes_report
from gaitlens.studies.episodes.agreement import EpisodesObserver, episodes_findings
from gaitlens.studies.episodes.examples import STEP_S, moments_of, without_skips
from gaitlens.studies.episodes.learners import BoostedTrees, SegmenterLearner, WithEpisodes
from gaitlens.studies.freezing.examples import FROZEN
from gaitlens.studies.showcase import SHOWCASE, Showcase, add_showcase

_FREEZE_INDEX = "the freeze index"
_FOLDS, _MOST_LEFT_OUT_SINGLY = 5, 7
_CONDITIONINGS = ("auto", "imu", "standard")


def _sensors(cohort: Cohort, body: Skeleton | None, conditioning: str) -> tuple[list[list[int]], str]:
    """The inertial sensors, and a sentence about what the signals were taken for."""
    if conditioning not in _CONDITIONINGS:
        raise ValueError(f"conditioning is {conditioning!r}; choose one of {list(_CONDITIONINGS)}")
    if (body is None) != (cohort.trials[0].signal.ndim == 2):
        raise ValueError(
            f"the recordings of {cohort.name} are shaped {cohort.trials[0].signal.shape}; "
            "give a skeleton for joints, and none for channels"
        )
    if body is not None:
        return [], f"The {len(body.joints)} joints are brought to the body's own axes, and go through a graph stage."
    sensors = imus.worn_sensors(cohort.channels, cohort.units) if conditioning == "auto" else []
    if conditioning == "imu" and not (sensors := imus.inertial_sensors(cohort.channels, (), all_inertial=True)):
        raise imus.no_sensor_error(cohort.name, cohort.channels)
    return sensors, f"{imus.described(cohort.channels, sensors)} See --conditioning, or --skeleton for markers."


def _folds(examples: Examples, folds: int | None, seed: int) -> list[splits.Fold]:
    """Each gets its share of those who never freeze, freeze a little, and freeze much."""
    index = examples.index
    shares = (index[FROZEN.column] == "1").groupby(index["group"]).transform("mean")
    if (freezers := index["group"][shares > 0].nunique()) < 2:
        raise ValueError(
            f"{freezers} of {index['group'].nunique()} people have a freeze, and testing on an unseen person needs 2; "
            "check the ratings, or for one person's model use gaitlens adapt"
        )
    people = index["group"].nunique()
    count = folds if folds is not None else people if people <= _MOST_LEFT_OUT_SINGLY else _FOLDS
    return splits.by_subject(index, np.digitize(shares, [1e-12, 0.1, 0.5]), count, seed)


def episodes_study(
    cohort: Cohort,
    skeleton: str | Skeleton | None = None,
    *,
    conditioning: str = "auto",
    members: int = 4,
    draws: int | None = None,
    folds: int | None = None,
    jobs: int = 1,
    checkpoints: PathLike | None = None,
    seed: int = 0,
) -> StudyResult:
    """Segments the recordings of held-out people, and compares the episodes with the rated ones.

    The task is "frozen", with a row every 0.25 s. A cohort of joints needs its `skeleton`. `conditioning` says which
    channels are inertial sensors: "auto" by their names and units, "imu" any named as axes, "standard" none.
    By default up to 7 people are each left out in turn, and more are tested in 5 folds.
    """
    body = None if skeleton is None else skeletons.skeleton(skeleton)
    sensors, taken_for = _sensors(cohort, body, conditioning)
    whole = without_skips(cohort)
    moments = moments_of(whole, body)
    examples = moments.examples
    by_subject = _folds(examples, folds, seed)
    rated = {trial.name for trial in cohort.trials if trial.frozen is not None}
    unjudged = sorted(rated - set(moments.recordings["recording"]))
    record = steps.begin(
        "episodes",
        "Freezing episodes study",
        f"Where in a whole recording is the person frozen, how often, and for what share of the time? The data is "
        f"{cohort.name}: {len(moments.recordings)} rated recordings of {examples.index['subject'].nunique()} people, "
        f"with {len(moments.rated)} episodes in {moments.recordings['duration_s'].sum() / 60:.0f} minutes. "
        f"A moment is scored every {STEP_S:g} s, and the model sees both before and after it.",
        cohort,
        settings={
            "conditioning": conditioning,
            "members": members,
            "draws": draws,
            "folds": len(by_subject),
            "seed": seed,
        },
        findings=audit(cohort) + [finding("No second without a gap, so left out", unjudged)] * bool(unjudged),
        assumed=[taken_for, steps.folds_assumed(examples, by_subject)],
        example="moment",
    )

    template = FreezeSegmenter(
        sampling_rate_hz=cohort.sampling_rate_hz,
        channels=tuple(cohort.channels),
        units=tuple(cohort.units),
        rotated=sensors,
        skeleton=body,
        members=members,
        draws=draws,
        progress=False,
    )
    learner = SegmenterLearner(template, whole.trials)
    contrasts = EpisodesAgainstWalking(whole.trials, cohort.channels, cohort.sampling_rate_hz)
    onlookers: dict[str, Observer] = {CONTRASTS: contrasts, SHOWCASE: Showcase.of(whole, examples)}
    network = Run(
        NETWORK,
        "network",
        examples,
        learner,
        by_subject,
        seed,
        observer=EpisodesObserver(whole.trials),
        onlookers=onlookers,
    )
    baselines = {
        FEATURES: (BoostedTrees(), moments.band_powers),
        _FREEZE_INDEX: (Linear(), np.log(moments.freeze_index + 1e-12)),
    }
    stretches = examples.index["stretch"].to_numpy(dtype=np.float32)
    runs = [
        network,
        final_run(examples, learner, seed),
        *baseline_runs(network, confounders_of(cohort, examples), None),
        *(
            beside(network, name, WithEpisodes(inner), np.column_stack([stretches, table]))
            for name, (inner, table) in baselines.items()
        ),
    ]

    evaluation = evaluate(runs, jobs=jobs, checkpoints=checkpoints)
    findings = episodes_findings(evaluation, moments, list(baselines))
    summary = summarise(evaluation, record, cohort.people, findings)
    report = render(summary)
    episodes_report.draw(report, summary)
    add_showcase(report, summary, evaluation)

    steps.describe_input(evaluation.final(), cohort)
    evaluation.final().model_.details["agreement"] = episodes_report.expected_error(findings)
    tables = {"episodes": findings.episodes, "recordings": findings.recordings, "people": findings.people}
    return steps.finish(evaluation, summary, report, evaluation.final(), tables)
