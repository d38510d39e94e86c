"""The episodes study: freezing in whole recordings, as a clinic scores it, on people the model has not seen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.utils.validation import check_is_fitted

from gaitlens._helpers.files import PathLike
from gaitlens._helpers.findings import finding
from gaitlens._helpers.words import listed
from gaitlens.analyses.contrasts.walking import EpisodesAgainstWalking
from gaitlens.applying.adapt import load_segmenter
from gaitlens.datasets.cohort import Cohort
from gaitlens.datasets.table_reading import RecordingTable
from gaitlens.estimators.freezing.segmenter import FreezeSegmenter
from gaitlens.evaluation import splits
from gaitlens.evaluation.baselines import FREEZE_INDEX, Baseline, Linear, Plain
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.moments import FROZEN, STEP_S, without_skips
from gaitlens.evaluation.runs import FEATURES
from gaitlens.intake.cohorts import cohort_for, model_for
from gaitlens.intake.fingerprints import names_in_training
from gaitlens.model import with_parts
from gaitlens.recordings import imus, skeletons
from gaitlens.recordings.skeletons import Skeleton
from gaitlens.report.result import StudyResult
from gaitlens.studies.episodes.agreement import RatedEpisodes
from gaitlens.studies.episodes.examples import moments_of
from gaitlens.studies.episodes.learners import SegmenterLearner, WithEpisodes
from gaitlens.studies.episodes.maps import FrozenCrops
from gaitlens.studies.joints import with_chosen_joints
from gaitlens.studies.pipeline import Study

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


def _folds(examples: Examples, folds: int | str | None, seed: int) -> list[splits.Fold]:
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


def study_of(cohort: Cohort, template: FreezeSegmenter, folds: int | str | None, seed: int) -> Study:
    """It gives `template` the cohort's rate, channels and units."""
    template.set_params(
        sampling_rate_hz=cohort.sampling_rate_hz, channels=tuple(cohort.channels), units=tuple(cohort.units)
    )
    whole = without_skips(cohort)
    moments = moments_of(whole, None if template.skeleton is None else skeletons.skeleton(template.skeleton))
    examples, by_subject = moments.examples, _folds(moments.examples, folds, seed)
    rated = {trial.name for trial in cohort.trials if trial.frozen is not None}
    unjudged = sorted(rated - set(moments.recordings["recording"]))
    stretches = examples.index["stretch"].to_numpy(dtype=np.float32)
    trees = HistGradientBoostingClassifier(max_iter=60, max_leaf_nodes=15, max_bins=63, early_stopping=False)
    baselines: dict[str, Baseline] = {
        FEATURES: (WithEpisodes(Plain(trees)), np.column_stack([stretches, moments.band_powers])),
        FREEZE_INDEX: (WithEpisodes(Linear()), np.column_stack([stretches, np.log(moments.freeze_index + 1e-12)])),
    }
    return Study(
        name="episodes",
        title="Freezing episodes study",
        question="Where in a whole recording is the person frozen, how often, and for what share of the time? "
        f"The data is {cohort.name}: {len(moments.recordings)} rated recordings of {len(set(examples.subjects))} "
        f"people, with {len(moments.rated)} episodes in {moments.recordings['duration_s'].sum() / 60:.0f} minutes. "
        f"A moment is scored every {STEP_S:g} s, and the model sees both before and after it.",
        cohort=cohort,
        examples=examples,
        example="moment",
        learner=SegmenterLearner(template, whole.trials),
        folds=by_subject,
        baselines=baselines,
        analyses=[
            RatedEpisodes(whole.trials, moments.recordings, moments.rated, list(baselines)),
            EpisodesAgainstWalking(whole),
            FrozenCrops(whole.trials),
        ],
        settings={"members": template.members, "draws": template.draws, "folds": len(by_subject)},
        findings=[finding("No second without a gap, so left out", unjudged)] if unjudged else [],
        seed=seed,
    )


def _started_from(start: FreezeSegmenter | PathLike, data: Cohort | RecordingTable, folds: Any, seed: int) -> Study:
    segmenter = start if isinstance(start, FreezeSegmenter) else load_segmenter(start)
    check_is_fitted(segmenter)
    cohort = cohort_for(segmenter.model_, data)
    model = with_parts(model_for(segmenter.model_, cohort))
    if names := names_in_training(model, cohort.trials):
        raise ValueError(
            f"the model to start from was trained on {listed(names, 6)}, so its people would not be unseen; "
            "leave them out, or run the study without a start"
        )
    model.card.trained_on = model.card.trained_on  # stated, so that the study's card adds to it
    segmenter = segmenter._with_model(model).set_params(progress=False)
    study = study_of(cohort, clone(segmenter), folds, seed)
    study.learner = replace(cast(SegmenterLearner, study.learner), start=segmenter)
    study.settings = {"start": model.card.trained_on, "folds": study.settings["folds"]}
    study.assumed = [f"Each fold adapted a model that was trained on {model.card.trained_on}."]
    return study


def episodes_study(
    cohort: Cohort | RecordingTable,
    skeleton: str | Skeleton | None = None,
    *,
    conditioning: str = "auto",
    joints: Sequence[str] | str | None = None,
    space: str = "auto",
    members: int = 4,
    draws: int | None = None,
    folds: int | str | None = None,
    replication: bool = True,
    learning_curve: bool = False,
    jobs: int = 1,
    checkpoints: PathLike | None = None,
    seed: int = 0,
    start: FreezeSegmenter | PathLike | None = None,
) -> StudyResult:
    """Segments the recordings of held-out people, and compares the episodes with the rated ones.

    The task is "frozen", with a row every 0.25 s. A cohort of joints needs its `skeleton`; `joints` and `space` are
    then as for `SkeletonScorer`. `conditioning` says which channels are inertial sensors: "auto" by their names and
    units, "imu" any named as axes, "standard" none.
    By default up to 7 people are each left out in turn, and more are tested in 5 folds.
    With `start`, which is "freezing", a model file or a fitted segmenter, each fold adapts that in place of training.
    """
    if start is not None:
        if (skeleton, conditioning, joints, space, members, draws) != (None, "auto", None, "auto", 4, None):
            raise ValueError(
                "the model to start from has its own skeleton, conditioning, joints, space, members and draws; "
                "leave those out"
            )
        return _started_from(start, cohort, folds, seed).run(
            replication=replication, learning_curve=learning_curve, jobs=jobs, checkpoints=checkpoints
        )
    cohort = cohort.cohort() if isinstance(cohort, RecordingTable) else cohort
    body, left_out = None if skeleton is None else skeletons.skeleton(skeleton), list[str]()
    if body is None and (joints is not None or space != "auto"):
        raise ValueError(
            f"joints and space are for a skeleton, but {cohort.name} has none; leave them out, or give one"
        )
    if body is not None and cohort.trials[0].signal.ndim == 3:
        cohort, body, left_out = with_chosen_joints(cohort, body, joints)
    sensors, taken_for = _sensors(cohort, body, conditioning)
    template = FreezeSegmenter(
        rotated=sensors, skeleton=body, space=space, members=members, draws=draws, progress=False
    )
    study = study_of(cohort, template, folds, seed)
    study.settings, study.assumed = {"conditioning": conditioning, **study.settings}, [taken_for, *left_out]
    return study.run(replication=replication, learning_curve=learning_curve, jobs=jobs, checkpoints=checkpoints)
