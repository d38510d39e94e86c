"""Finding the freezes in whole recordings."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit
from sklearn.utils.validation import check_is_fitted

from gaitlens import _core
from gaitlens._helpers.arrays import Array, real_array, whole_number
from gaitlens.estimators import imus
from gaitlens.estimators.base import NetworkEstimator, group_codes, on_its_device
from gaitlens.estimators.freezing import conditioning as segment_conditioning
from gaitlens.estimators.freezing import fitting as segment_fitting
from gaitlens.estimators.freezing import walk_finding
from gaitlens.estimators.freezing.crops import OUTPUT, usual_draws
from gaitlens.estimators.freezing.episode_relevance import episode_maps
from gaitlens.estimators.freezing.episode_rules import mask_of
from gaitlens.estimators.freezing.fitting import Rated
from gaitlens.estimators.freezing.vectors import listed_sensors
from gaitlens.model import Model
from gaitlens.nn import Augmentation
from gaitlens.recordings.alignment import Layout, align, align_joints
from gaitlens.recordings.recording import Recording
from gaitlens.recordings.skeletons import Skeleton, skeleton
from gaitlens.relevance._explained import TRAINING
from gaitlens.relevance.explanation import stretches_of
from gaitlens.relevance.result import Explanation
from gaitlens.relevance.typical import stored_examples

_DOUBT = 1.0  # in logits, on either side of the threshold
_SHORTEST_DOUBT_S = 1.0
_SCORES = ("verdicts", "tested", "agreement")  # details that a study found, and that no longer hold after adapting


def with_skips_as_gaps(values: Array, times_s: Array | None, rate_hz: float) -> tuple[Array, Array]:
    """With a missing frame wherever time skips, and the time of every frame."""
    if times_s is None:
        return values, np.arange(len(values)) / rate_hz
    skips = np.flatnonzero(np.diff(times_s) > 1.5 / rate_hz) + 1
    return np.insert(values, skips, np.nan, axis=0), np.insert(times_s, skips, times_s[skips - 1] + 1 / rate_hz)


@dataclass(frozen=True, eq=False)
class Segmentation:
    """What a segmenter found in one recording."""

    times_s: Array
    probabilities: Array  #: for each frame; NaN in a gap
    spans: Array  #: (episodes, 2): the first frame of each, and the one after its last
    threshold: float
    rate_hz: float

    @property
    def frozen(self) -> Array:
        return mask_of(self.spans, len(self.probabilities))

    @property
    def judged_s(self) -> float:
        return np.count_nonzero(~np.isnan(self.probabilities)) / self.rate_hz

    @property
    def percent_time_frozen(self) -> float:
        """Of the time that could be judged."""
        return 100 * float(np.diff(self.spans).sum()) / self.rate_hz / self.judged_s if self.judged_s else np.nan

    @property
    def doubtful_spans(self) -> Array:
        """Where the probability stays near the threshold, inside an episode or not."""
        low, high = expit(logit(self.threshold) + np.array([-_DOUBT, _DOUBT]))
        near = np.where(np.isnan(self.probabilities), np.nan, (low < self.probabilities) & (self.probabilities < high))
        frames = round(_SHORTEST_DOUBT_S * self.rate_hz)
        return _core.find_episodes(near, 0.5, frames // 2, frames)

    def in_seconds(self, spans: Array) -> pd.DataFrame:
        ends = self.times_s[spans[:, 1] - 1] + 1 / self.rate_hz
        return pd.DataFrame({"start_s": self.times_s[spans[:, 0]], "end_s": ends})

    @property
    def episodes(self) -> pd.DataFrame:
        """start_s, end_s, the mean probability, and whether most of the episode is doubtful."""
        doubts = mask_of(self.doubtful_spans, len(self.probabilities))
        return self.in_seconds(self.spans).assign(
            probability=np.array([self.probabilities[start:end].mean() for start, end in self.spans], dtype=float),
            doubtful=np.array([doubts[start:end].mean() > 0.5 for start, end in self.spans], dtype=bool),
        )

    def __repr__(self) -> str:
        return f"{len(self.spans)} episode(s), {self.percent_time_frozen:.1f}% of {self.judged_s:.0f} s"


class FreezeSegmenter(NetworkEstimator):
    """Finds freezing episodes in whole recordings, with an ensemble of two-stage dilated networks. It sees the future.

    A recording is (frames, channels), or for a skeleton (frames, joints, coordinates), of any length. NaN marks a gap.
    Each member leaves some training people out, and its answers for them set the threshold and the shortest episode
    and gap. `gaitlens.explain(segmenter, recording)` explains every episode. See docs/episodes-study.md.

    Parameters
    ----------
    sampling_rate_hz
        The recordings' rate.
    channels, units
        Optional. With names, a fitted segmenter also takes a `Recording` from `gaitlens.read`. That is brought to the
        model's rate and units, with one missing frame wherever its time skips; `segment` gives each frame's time.
    rotated
        Inertial sensors that may be worn at any orientation, each as its channel numbers in threes. By default they
        are found from `channels`; without names, every three channels in a row are one, if that leaves none over.
    skeleton
        For markers or joints: a name from `gaitlens.skeletons.SKELETONS`, or a `Skeleton`. It adds a graph stage.
    members, draws
        The size of the ensemble, and the 16 s crops that each member trains on: by default 600 for each person, but
        from 6,400 to 16,000.
    random_state, progress, device
        The seed; whether to show a progress bar (by default, in a terminal or notebook); and "cpu" or "cuda".
    """

    def __init__(
        self,
        *,
        sampling_rate_hz: float = 64.0,
        channels: Sequence[str] = (),
        units: Sequence[str] = (),
        rotated: Sequence[Sequence[int]] | None = None,
        skeleton: str | Skeleton | None = None,
        members: int = 4,
        draws: int | None = None,
        random_state: Any = None,
        progress: bool | None = None,
        device: str | None = None,
    ) -> None:
        self.sampling_rate_hz = sampling_rate_hz
        self.channels = channels
        self.units = units
        self.rotated = rotated
        self.skeleton = skeleton
        self.members = members
        self.draws = draws
        self.random_state = random_state
        self.progress = progress
        self.device = device

    def _names(self) -> list[str]:
        return list(self.channels if self.skeleton is None else skeleton(self.skeleton).joints)

    def _sensors(self, channels: int) -> list[list[int]]:
        if self.rotated is not None:
            return listed_sensors(self.rotated)
        if len(self.channels):
            return imus.worn_sensors(list(self.channels), list(self.units))
        return np.arange(channels).reshape(-1, 3).tolist() if channels % 3 == 0 else []

    def _aligned(self, recording: Recording, notes: list[str]) -> tuple[Array, Array]:
        names, rate_hz = self._names(), self.sampling_rate_hz
        if not names:
            raise ValueError(f"the segmenter does not know its channels' names, so give {recording.name} as an array")
        units = list(self.units) or [""] * len(names)
        if self.skeleton is None:
            values, times = align(recording, Layout(names, units, rate_hz), notes)
        else:
            values, times = align_joints(recording, names, units[0], rate_hz, notes)
        return with_skips_as_gaps(values, times, rate_hz)

    def _values(self, recording: ArrayLike, name: str, like: Sequence[int] | None = None) -> Array:
        values = real_array(recording, name)
        if like is None and hasattr(self, "model_"):
            like = self.model_.network.shapes()[self.model_.network.inputs[0]][1:]
        if like is None or not len(like):
            count = len(self._names()) or (values.shape[1] if values.ndim > 1 else 1)
            like = (count,) if self.skeleton is None else (count, values.shape[2] if values.ndim == 3 else 3)
        if values.shape[1:] != tuple(like) or values.size == 0:
            raise ValueError(
                f"{name} must be shaped (frames, {', '.join(map(str, like))}) and not be empty, but is {values.shape}"
            )
        return values.astype(np.float32, order="C", copy=False)

    def _check_fitted_rate(self) -> None:
        check_is_fitted(self)
        if self.sampling_rate_hz != self.model_.sampling_rate_hz:
            raise ValueError(
                f"sampling_rate_hz is {self.sampling_rate_hz}, but the model was fitted at "
                f"{self.model_.sampling_rate_hz}; set it back, and resample the recording with gaitlens.signal.resample"
            )

    def _input(self, recording: ArrayLike | Recording, notes: list[str]) -> tuple[Array, Array]:
        self._check_fitted_rate()
        if isinstance(recording, Recording):
            values, times = self._aligned(recording, notes)
            return self._values(values, recording.name), times
        return with_skips_as_gaps(self._values(recording, "the recording"), None, self.sampling_rate_hz)

    def _rated(self, X: Sequence[ArrayLike], y: Sequence[ArrayLike], groups: Any, like: Sequence[int] | None) -> Rated:
        if len(X) != len(y) or not len(X) or np.ndim(next(iter(y))) == 0:
            raise ValueError(
                f"X and y must be lists with a recording and its mask each, but have {len(X)} and {len(y)} entries; "
                "for one recording, give [recording] and [frozen]"
            )
        recordings, masks = [], []
        for number, (recording, frozen) in enumerate(zip(X, y, strict=True)):
            values = self._values(recording, f"recording {number}", like)
            mask, like = real_array(frozen, f"the mask of recording {number}").astype(np.float32), values.shape[1:]
            if mask.shape != values.shape[:1]:
                raise ValueError(
                    f"recording {number} has {len(values)} frames, but its mask is shaped {mask.shape}; "
                    "give a value for each frame"
                )
            if (odd := np.flatnonzero(~np.isnan(mask) & (mask != 0) & (mask != 1))).size:
                raise ValueError(
                    f"the mask of recording {number} holds {mask[odd[0]]:g} at frame {odd[0]}; give 1 for a freeze, "
                    "0 for none, and NaN where nothing was rated"
                )
            recordings.append(values)
            masks.append(mask)
        return Rated(recordings, masks, group_codes(groups, len(X)), self.sampling_rate_hz)

    def _conditioning(self, data: Rated) -> tuple[segment_conditioning.Steps, Augmentation]:
        if self.skeleton is not None:
            return segment_conditioning.skeleton_conditioning(data.recordings, data.rate_hz, skeleton(self.skeleton))
        sensors = self._sensors(data.recordings[0].shape[1])
        return segment_conditioning.sensor_conditioning(data.recordings, data.rate_hz, sensors, data.headcount)

    @on_its_device
    def fit(self, X: Sequence[ArrayLike], y: Sequence[ArrayLike], groups: ArrayLike | None = None) -> FreezeSegmenter:
        """`y` has a mask for each recording: 1 in a freeze, 0 outside, NaN if unrated. `groups` names its person."""
        if not 8 <= self.sampling_rate_hz < 1e6:
            raise ValueError(f"sampling_rate_hz is {self.sampling_rate_hz}; a freeze shows only from 8 Hz on")
        if len(self.units) and (isinstance(self.units, str) or len(self.units) != len(self._names())):
            raise ValueError(f"units is {self.units!r}; give one for each of the {len(self._names())} named channels")
        data = self._rated(X, y, groups, ())
        steps, augmentation = self._conditioning(data)
        network, steps = segment_fitting.fit_members(
            data,
            steps,
            augmentation,
            None if self.skeleton is None else skeleton(self.skeleton).adjacency(),
            members=whole_number(self.members, "members", 1),
            draws=usual_draws(data.headcount) if self.draws is None else whole_number(self.draws, "draws", 1),
            seed=self._seed(),
            progress=self.progress,
        )
        details = {"units": list(self.units), "sizes": segment_conditioning.size_range(steps, data.recordings)}
        self.model_ = Model(network, steps, self._names(), self.sampling_rate_hz, {OUTPUT: ("0", "1")}, details)
        walk_finding.keep_typical_walk(self.model_, data.recordings, data.masks, data.people)
        return self

    @on_its_device
    def adapt(self, X: Sequence[ArrayLike], y: Sequence[ArrayLike], groups: ArrayLike | None = None) -> FreezeSegmenter:
        """A copy that has also learnt from a few rated minutes of a new person or lab. They must hold a freeze."""
        self._check_fitted_rate()
        data = self._rated(X, y, groups, None)
        model, augmentation = self.model_, self._conditioning(data)[1]
        network, steps = segment_fitting.adapted(model.network, model.conditioning, augmentation, data, self._seed())
        details = {key: value for key, value in model.details.items() if key not in _SCORES}
        details["sizes"] = segment_conditioning.size_range(steps, data.recordings, model.details.get("sizes"))
        twin = copy.copy(self)
        twin.model_ = replace(model, network=network, conditioning=steps, details=details)
        return twin

    @property
    def rule_(self) -> dict[str, float]:
        """What was chosen on the training people: threshold, shortest_s, shortest_gap_s and levelling."""
        own = self.model_.conditioning[0]["attributes"]
        lengths = {f"{key}_s": own[key] / self.sampling_rate_hz for key in ("shortest", "shortest_gap")}
        return {"threshold": own["threshold"], **lengths, "levelling": own.get("levelling", 0.0)}

    def _segment(self, values: Array, times_s: Array) -> Segmentation:
        probabilities, spans, _ = segment_fitting.segment(self.model_.network, self.model_.conditioning, values)
        return Segmentation(times_s, probabilities, spans, self.rule_["threshold"], self.sampling_rate_hz)

    def segment(self, recording: ArrayLike | Recording) -> Segmentation:
        """One recording's `probabilities`, `frozen` frames, table of `episodes`, and `percent_time_frozen`."""
        return self._segment(*self._input(recording, []))

    def _each(self, X: Any, part: str) -> Any:
        check_is_fitted(self)
        axes = len(self.model_.network.shapes()[self.model_.network.inputs[0]])
        if isinstance(X, list | tuple) or np.ndim(X) == axes + 1:
            return [getattr(self.segment(recording), part) for recording in X]
        return getattr(self.segment(X), part)

    def predict_proba(self, X: Any) -> Any:
        """The probability of a freeze in each frame, NaN in a gap. For a list of recordings, a list of those."""
        return self._each(X, "probabilities")

    def predict(self, X: Any) -> Any:
        """Whether each frame is in an episode. For a list of recordings, a list of those."""
        return self._each(X, "frozen")

    def score(self, X: Sequence[ArrayLike], y: Sequence[ArrayLike]) -> float:
        """F1 over all rated frames."""
        data = self._rated(X, y, None, None)
        rated, found = np.concatenate(data.masks), np.concatenate(self.predict(data.recordings))
        frozen, found = rated == 1, found & ~np.isnan(rated)
        return float(2 * np.sum(frozen & found) / max(frozen.sum() + found.sum(), 1))

    def _own_walking(self, values: Array, found: Segmentation) -> walk_finding.References | None:
        unsure = found.frozen | mask_of(found.doubtful_spans, len(values))
        return walk_finding.joined(self.model_, walk_finding.walks_in(self.model_, values, unsure))

    def _references(self, reference: Any, values: Array, times_s: Array) -> walk_finding.References | None:
        if reference is None:
            return None
        if not isinstance(reference, str):
            is_several = isinstance(reference, list | tuple) or np.ndim(reference) == values.ndim + 1
            given = [self._input(own, [])[0] for own in (reference if is_several else [reference])]
            steps = self.model_.conditioning
            walks = [part for own in given for _, _, part in segment_conditioning.stretches(steps, own)]
            found = walk_finding.joined(self.model_, walks)
        elif reference == walk_finding.OWN:
            found = self._own_walking(values, self._segment(values, times_s))
        elif reference == TRAINING:
            stored_examples(self.model_, OUTPUT, 1)  # refuses now, even if there is no episode
            found = partial(stored_examples, self.model_, OUTPUT)
        else:
            raise ValueError(f"the reference is {reference!r}; give a recording of walking, 'own' or 'training'")
        if found is None:
            raise ValueError(
                f"the reference holds under {walk_finding.LEAST_WALKING_S:g} s of walking without a gap; give a "
                "longer recording of walking, or 'training'"
            )
        return found

    def _explain_recording(
        self, x: Any, method: str, target: Any, versus: Any, reference: Any, **options: Any
    ) -> Explanation:
        values, times = self._input(x, [])
        frames = options.pop("frames")
        if len(options.pop("layers")):
            raise ValueError("a segmenter is explained piece by piece, so layers cannot be returned; leave them out")
        spans = self._segment(values, times).spans if frames is None else np.array(stretches_of(frames))
        aim = (1, 0 if versus is None else versus) if target is None else (target, versus)
        options["references"] = self._references(reference, values, times)
        # The explanation keeps the recording, to split by frequency.
        return episode_maps(self.model_, values.copy(), spans, method, *aim, **options).explanation

    def _network_input(self, X: Any) -> Array:
        raise ValueError("a segmenter takes a whole recording, which only gaitlens.explain does; use that")

    def _to_model(self) -> Model:
        model = super()._to_model()
        if isinstance(self.skeleton, Skeleton):
            model.details["settings"]["skeleton"] = asdict(self.skeleton)
        return model

    @classmethod
    def _from_model(cls, model: Model) -> FreezeSegmenter:
        segmenter = super()._from_model(model)
        if isinstance(segmenter.skeleton, dict):
            segmenter.skeleton = Skeleton.from_plain(segmenter.skeleton)
        return segmenter
