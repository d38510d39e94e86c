"""Finding the freezes in whole recordings."""

from __future__ import annotations

import copy
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from gaitlens import _core
from gaitlens._helpers.arrays import Array, real_array
from gaitlens._helpers.files import PathLike
from gaitlens.estimators.base import NetworkEstimator, group_codes, on_its_device
from gaitlens.estimators.body_axes import body_of, is_flat
from gaitlens.estimators.freezing import walk_finding
from gaitlens.estimators.freezing.episode_relevance import episode_maps
from gaitlens.estimators.freezing.rated import checked_mask, in_one_form, in_order, require_pairs
from gaitlens.estimators.freezing.segmentation import (
    OUTPUT,
    Segmentation,
    in_other_frames,
    on_own_frames,
    rule_of,
    segmented,
    stretches,
)
from gaitlens.intake.applicability import warn_of
from gaitlens.intake.fingerprints import fingerprints_of, vectors_in
from gaitlens.intake.frames import frame_as_recording, names_and_units
from gaitlens.intake.prepared import UNNAMED, has_names
from gaitlens.intake.signals import Channels, Signal, as_reference, channel_names, model_and_signal, read_for
from gaitlens.intake.sizes import size_range
from gaitlens.model import Model, typed_model
from gaitlens.model.card import Card
from gaitlens.recordings import imus
from gaitlens.recordings.recording import Recording
from gaitlens.recordings.skeletons import Skeleton, skeleton
from gaitlens.relevance._explained import TRAINING
from gaitlens.relevance.explanation import stretches_of
from gaitlens.relevance.result import Explanation
from gaitlens.relevance.typical import stored_examples


@dataclass(kw_only=True, eq=False, repr=False)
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
        Optional. With names, a fitted segmenter also takes a pandas frame, or a `Recording` from `gaitlens.read`.
        That is brought to the model's channels, rate and units, with one missing frame wherever its time skips;
        `segment` gives each frame's time.
    rotated
        Inertial sensors that may be worn at any orientation, each as its channel numbers in threes. By default they
        are found from `channels`; without names, every three channels in a row are one, if that leaves none over.
        Gyroscopes are known by name or unit, or else as all but the first three channels of a sensor.
    skeleton
        For markers or joints: a name from `gaitlens.skeletons.SKELETONS`, or a `Skeleton`. It adds a graph stage.
    members, draws
        The size of the ensemble, and the 16 s crops that each member trains on: by default 600 for each person, but
        from 6,400 to 16,000.
    space
        With a skeleton: "flat" for joints in a picture, or "3d" for measured ones. By default the poses tell.
    random_state, progress, device
        The seed; whether to show a progress bar (by default, in a terminal or notebook); and "cpu" or "cuda".
    """

    sampling_rate_hz: float = 64.0
    channels: Sequence[str] = ()
    units: Sequence[str] = ()
    rotated: Sequence[Sequence[int]] | None = None
    skeleton: str | Skeleton | None = None
    members: int = 4
    draws: int | None = None
    space: str = "auto"

    def _names(self) -> list[str]:
        return list(self.channels if self.skeleton is None else skeleton(self.skeleton).joints)

    def _sensors(self, channels: int) -> list[list[int]]:
        if self.rotated is not None:
            return imus.listed_sensors(self.rotated, channels)
        if len(self.channels):
            return imus.worn_sensors(list(self.channels), list(self.units))
        return np.arange(channels).reshape(-1, 3).tolist() if channels % 3 == 0 else []

    def _values(self, recording: ArrayLike, name: str, like: Sequence[int] | None = None) -> Array:
        values = real_array(recording, name)
        if like is None and hasattr(self, "model_"):
            like = self.model_.example_shape[1:]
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

    def _recording(self, source: Any) -> Any:
        """A `Recording`, or else the array that it is."""
        self._check_fitted_rate()
        if isinstance(source, str | os.PathLike):
            source = read_for(Path(source), self.model_, {})
        if has_names(source):
            source = frame_as_recording(source, self.model_)
        return replace(source, name=source.name or UNNAMED) if isinstance(source, Recording) else source

    def _signal(self, recording: Any) -> tuple[Model, Signal]:
        """Of a `_recording`, with the model that takes it."""
        model = self.model_
        if isinstance(recording, Recording):
            return model_and_signal(model, recording, {}, [])
        if model.card.any_sensors:
            raise ValueError(
                "an array does not say which sensors it holds, nor their rate; name its columns, as in gaitlens.read("
                "pandas.DataFrame(array, columns=['ankle_acc_x', 'ankle_acc_y', 'ankle_acc_z']), sampling_rate_hz=100)"
            )
        values = self._values(recording, UNNAMED)
        return model, Signal(UNNAMED, values, self.sampling_rate_hz, channel_names(model, values.shape[1]))

    def _with_model(self, model: Model) -> FreezeSegmenter:
        twin = copy.copy(self)
        twin.model_ = model
        if model.card.any_sensors:
            twin.channels, twin.units, twin.rotated = tuple(model.channels), tuple(model.card.units), None
        return twin

    def _in_its_form(self, X: Any, y: Any) -> tuple[FreezeSegmenter, Sequence[Any], Sequence[Any]]:
        """Rated recordings as arrays, and the segmenter that takes those."""
        self._check_fitted_rate()
        if not self.model_.card.any_sensors:
            return self, in_order(X, Channels.of(self.model_)), y
        require_pairs(X, y)
        recordings = [self._recording(source) for source in X]
        model, values, masks = in_one_form(self.model_, recordings, [self._signal(own)[1] for own in recordings], y)
        return self._with_model(model), values, masks

    def _rated(
        self, X: Sequence[ArrayLike], y: Sequence[ArrayLike], like: Sequence[int] | None
    ) -> tuple[list[Array], ...]:
        require_pairs(X, y)
        recordings, masks = [], []
        for number, (recording, frozen) in enumerate(zip(X, y, strict=True)):
            values = self._values(recording, f"recording {number}", like)
            like = values.shape[1:]
            recordings.append(values)
            masks.append(checked_mask(frozen, len(values), number))
        return recordings, masks

    def _trained(self, X: Sequence[ArrayLike], y: Sequence[ArrayLike], groups: Any, start: Model | None) -> Model:
        """A new model, or `start` adapted. See models/training/segmenter.hpp."""
        names, units = self._names(), list(self.units)
        if start is not None:
            names = list(start.channels)
        elif not names and len(X) and has_names(first := next(iter(X))):
            names, units = names_and_units(first)
        X = in_order(X, Channels(names, units)) if start is None else X
        recordings, masks = self._rated(X, y, () if start is None else None)
        people = group_codes(groups, len(X))
        dealing = self._dealing(people)
        recipe = {name: getattr(self, name) for name in ("sampling_rate_hz", "members", "draws")}
        if self.skeleton is None:
            sensors = self._sensors(recordings[0].shape[1])
            recipe |= {"rotated": sensors, "gyroscopes": imus.pseudovectors(sensors, self.channels, self.units)}
        else:
            recipe |= {"body": body_of(skeleton(self.skeleton)), "flat": is_flat(self.space)}
        parts = None if start is None else (start.network._engine, start._parts())
        trained = self._trained_by(_core.train_segmenter, recordings, masks, people, parts, **recipe, **dealing)
        card = Card(units=units) if start is None else Card(**start.details)
        model = typed_model(*trained, card=card, channels=names, sampling_rate_hz=self.sampling_rate_hz)
        model.classes = {OUTPUT: ("0", "1")}
        model.card.sizes = size_range(model.transforms, recordings, card.sizes)
        known = [own for values in recordings for own in vectors_in(values)] if card.any_sensors else recordings
        model.card.fingerprints = fingerprints_of(known, card.fingerprints)
        if start is None:
            walk_finding.keep_typical_walk(model, recordings, masks, people)
        return model

    @on_its_device
    def fit(self, X: Sequence[ArrayLike], y: Sequence[ArrayLike], groups: ArrayLike | None = None) -> FreezeSegmenter:
        """`y` has a mask for each recording: 1 in a freeze, 0 outside, NaN if unrated. `groups` names its person."""
        if len(self.units) and (isinstance(self.units, str) or len(self.units) != len(self._names())):
            raise ValueError(f"units is {self.units!r}; give one for each of the {len(self._names())} named channels")
        self.model_ = self._trained(X, y, groups, None)
        return self

    def adapt(self, X: Sequence[ArrayLike], y: Sequence[ArrayLike], groups: ArrayLike | None = None) -> FreezeSegmenter:
        """A copy that has also learnt from a few rated minutes of a new person or lab. They must hold a freeze."""
        start, X, y = self._in_its_form(X, y)
        return start._adapted(X, y, groups)

    @on_its_device
    def _adapted(self, X: Sequence[ArrayLike], y: Sequence[ArrayLike], groups: ArrayLike | None) -> FreezeSegmenter:
        """To arrays in the model's channels, units and rate."""
        twin = self._with_model(self._trained(X, y, groups, self.model_))
        for outdated in ("verdicts", "tested", "agreement", "scores", "confounded_by", "external", "findings"):
            twin.model_.details.pop(outdated, None)
        if other_labs := twin.model_.card.other_labs:
            twin.model_.card.other_labs = {**other_labs, "is_adapted": True}
        return twin

    @property
    def rule_(self) -> dict[str, float]:
        """What was chosen on the training people: threshold, shortest_s, shortest_gap_s and levelling."""
        return rule_of(self.model_)

    def segment(self, recording: ArrayLike | Recording | PathLike) -> Segmentation:
        """One recording's `probabilities`, `frozen` frames, table of `episodes`, and `percent_time_frozen`.

        A stretch that the model cannot judge gets NaN and a warning, and counts neither as frozen nor as unfrozen.
        The frames are at the model's rate, but for a model that takes any leg sensors they are the recording's own.
        """
        model, signal = self._signal(source := self._recording(recording))
        found = segmented(model, signal)
        warn_of(found.applicability, signal.name)
        return on_own_frames(found, source) if model.card.any_sensors else found

    def _each(self, X: Any, part: str) -> Any:
        check_is_fitted(self)
        axes = len(self.model_.example_shape)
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
        """F1 over all rated frames that the model can judge."""
        check_is_fitted(self)
        require_pairs(X, y)
        recordings = X if self.model_.card.any_sensors else in_order(X, Channels.of(self.model_))
        found = [self.segment(recording) for recording in recordings]
        masks = [
            checked_mask(mask, len(own.frozen), number) for number, (own, mask) in enumerate(zip(found, y, strict=True))
        ]
        answered = np.concatenate([own.applicability._answered(len(own.frozen)) for own in found])
        rated = np.where(answered, np.concatenate(masks), np.nan)
        frozen, marked = rated == 1, np.concatenate([own.frozen for own in found]) & ~np.isnan(rated)
        return float(2 * np.sum(frozen & marked) / max(frozen.sum() + marked.sum(), 1))

    def _references(self, reference: Any, model: Model, signal: Signal) -> walk_finding.References | None:
        if reference is None:
            return None
        if not isinstance(reference, str):
            is_several = isinstance(reference, list | tuple) or np.ndim(reference) == signal.values.ndim + 1
            given = [self._signal(self._recording(walk))[1] for walk in (reference if is_several else [reference])]
            walks = [part for walk in given for _, _, part in stretches(model, as_reference(model, walk).values)]
            references = walk_finding.joined(model, walks)
        elif reference == walk_finding.OWN:
            references = walk_finding.own_walking(model, signal.values, segmented(model, signal))
        elif reference == TRAINING and model.card.any_sensors:
            raise ValueError("a model for any leg sensors keeps no typical walk; give 'own', or a recording of walking")
        elif reference == TRAINING:
            stored_examples(model, OUTPUT, 1)  # refuses now, even if there is no episode
            references = partial(stored_examples, model, OUTPUT)
        else:
            raise ValueError(f"the reference is {reference!r}; give a recording of walking, 'own' or 'training'")
        if references is None:
            raise ValueError(
                f"the reference holds under {walk_finding.LEAST_WALKING_S:g} s of walking without a gap; give a "
                "longer recording of walking, or 'training'"
            )
        return references

    def _explain_recording(
        self, x: Any, method: str, target: Any, versus: Any, reference: Any, **options: Any
    ) -> Explanation:
        model, signal = self._signal(source := self._recording(x))
        frames = options.pop("frames")
        if len(options.pop("layers")):
            raise ValueError("a segmenter is explained piece by piece, so layers cannot be returned; leave them out")
        if frames is None:
            warn_of((found := segmented(model, signal)).applicability, signal.name)
            spans = found.spans
        else:
            spans = np.array(stretches_of(frames))
            spans = in_other_frames(spans, source.frame_times_s, signal.times_s) if model.card.any_sensors else spans
        aim = (1, 0 if versus is None else versus) if target is None else (target, versus)
        options["references"] = self._references(reference, model, signal)
        # The explanation keeps the recording, to split by frequency.
        return episode_maps(model, signal.values.copy(), spans, method, *aim, **options).explanation

    def _network_input(self, X: Any) -> Array:
        check_is_fitted(self)
        raise ValueError("a segmenter takes a whole recording, which only gaitlens.explain does; use that")
