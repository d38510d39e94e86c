"""How the recipe does in a lab that had no part in its training, through the calls that a user makes."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.metrics import f1_score, roc_auc_score

import gaitlens as gl
from gaitlens.estimators.folds import assign_folds
from gaitlens.estimators.freezing.segmentation import Segmentation
from gaitlens.evaluation.agreement import icc
from labs import STANDING, STROKE, Rated

ADAPTED_MINUTES = 10
_ADAPTED_PEOPLE, _FOLDS = 5, 3
_COVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class Tested:
    rated: Rated
    found: Segmentation

    @property
    def moments(self) -> pd.DataFrame:
        """A row for every 0.25 s that the model judged."""
        found = self.found
        rows = pd.DataFrame({"rated": self.rated.frozen, "marked": found.frozen, "probability": found.probabilities})
        rows = rows.iloc[:: round(found.rate_hz / 4)].dropna()
        return rows.assign(person=self.rated.person, recording=self.rated.recording.name)


def tested(segmenter: gl.FreezeSegmenter, data: Sequence[Rated]) -> list[Tested]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gl.ApplicabilityWarning)  # `scores` gives the share that was judged
        return [Tested(rated, segmenter.segment(rated.recording)) for rated in data]


def scores(tests: Sequence[Tested]) -> dict[str, float]:
    rows = pd.concat([test.moments for test in tests])
    people = [own for _, own in rows.groupby("person") if own["rated"].nunique() == 2]
    shares = rows.groupby("recording")[["rated", "marked"]].mean()
    return {
        "auc": float(np.mean([roc_auc_score(own["rated"], own["probability"]) for own in people])),
        "f1": f1_score(rows["rated"], rows["marked"]),
        "icc": icc(shares["rated"].to_numpy(), shares["marked"].to_numpy()),
        "rated_percent": 100 * rows["rated"].mean(),
        "marked_percent": 100 * rows["marked"].mean(),
        "judged_share": float(np.mean([test.found.applicability.judged_share for test in tests])),
    }


def with_only(rated: Rated, prefix: str) -> Rated:
    """The channels whose names begin so."""
    channels = {name: values for name, values in rated.recording.channels.items() if name.startswith(prefix)}
    return replace(rated, recording=replace(rated.recording, channels=channels))


def false_alarms(segmenter: gl.FreezeSegmenter, data: Sequence[Rated]) -> dict[str, float]:
    """The percent of judged time that is marked frozen, after stroke in people who were kept out, and in standing."""
    stroke = [rated for rated in data if rated.source == STROKE and rated.is_kept_out]
    chosen = {"stroke_percent": stroke, "standing_percent": [rated for rated in data if rated.source == STANDING]}
    return {
        key: float(100 * pd.concat([test.moments for test in tested(segmenter, own)])["marked"].mean())
        for key, own in chosen.items()
    }


def _excerpt(rated: Rated, seconds: float, random: np.random.Generator) -> Rated:
    recording = rated.recording
    frames = min(int(seconds * recording.sampling_rate_hz), recording.n_frames)
    kept = slice(first := random.integers(recording.n_frames - frames + 1), first + frames)
    times_s = None if recording.times_s is None else recording.times_s[kept] - recording.times_s[first]
    channels = {name: values[kept] for name, values in recording.channels.items()}
    part = replace(recording, n_frames=frames, channels=channels, times_s=times_s)
    return replace(rated, recording=part, frozen=rated.frozen[kept])


def _rated_minutes(data: Sequence[Rated], random: np.random.Generator) -> list[Rated]:
    """A random excerpt from each of a few random people. They are drawn again until they hold a freeze."""
    while True:
        people = random.permutation(sorted({rated.person for rated in data}))[:_ADAPTED_PEOPLE]
        by_person = [[rated for rated in data if rated.person == person] for person in people]
        seconds = 60 * ADAPTED_MINUTES / len(people)
        excerpts = [_excerpt(own[random.integers(len(own))], seconds, random) for own in by_person]
        if any(own.frozen.any() for own in excerpts):
            return excerpts


def after_adapting(segmenter: gl.FreezeSegmenter, lab: Sequence[Rated], seed: int) -> list[Tested]:
    """Each third of the lab's people, by a model that was adapted to some of the others."""
    random, people, tests = np.random.default_rng(seed), np.array([rated.person for rated in lab]), []
    freezers = [rated.person for rated in lab if rated.frozen.any()]
    folds = assign_folds(people, np.isin(people, freezers), _FOLDS, seed)
    for fold in range(_FOLDS):
        taught = _rated_minutes([rated for rated, own in zip(lab, folds, strict=True) if own != fold], random)
        recordings, masks, groups = zip(*((own.recording, own.frozen, own.person) for own in taught), strict=True)
        adapted = segmenter.set_params(random_state=seed).adapt(recordings, masks, groups)
        tests += tested(adapted, [rated for rated, own in zip(lab, folds, strict=True) if own == fold])
    return tests


def range_for(by_lab: Sequence[Sequence[Tested]]) -> dict[str, float]:
    """The card's `range`: the narrowest that holds the rated percent in nine recordings of ten. Labs count equally."""
    tests = [(lab, test) for lab, own in enumerate(by_lab) for test in own if test.found.judged_s]
    labs = pd.Series([lab for lab, _ in tests])
    rated = np.array([100 * test.moments["rated"].mean() for _, test in tests])

    def tried(logits: float, points: int) -> dict[str, float]:
        spread = {"logits": logits, "points": points}
        low, high = np.array([replace(test.found, _spread=spread).percent_time_frozen_range for _, test in tests]).T
        means = pd.DataFrame({"coverage": (low <= rated) & (rated <= high), "width": high - low}).groupby(labs).mean()
        return spread | means.mean().round(3).to_dict()

    def enough(logits: float) -> dict[str, float]:
        return next(own for points in range(1, 101) if (own := tried(logits, points))["coverage"] >= _COVERAGE)

    return min(map(enough, (0, 0.25, 0.5, 0.75, 1)), key=lambda own: own["width"])
