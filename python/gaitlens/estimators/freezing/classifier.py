"""Telling walking from an oncoming or a present freeze, with causal conditioning only."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gaitlens import _core, nn, signal
from gaitlens._helpers.arrays import Array, real_array
from gaitlens._helpers.words import listed
from gaitlens.estimators import imus
from gaitlens.estimators.base import (
    NetworkClassifier,
    conditioned,
    group_codes,
    new_model,
    on_its_device,
    require_finite,
)
from gaitlens.estimators.ensemble import member_options, train_ensemble
from gaitlens.estimators.freezing.conditioning import averaged_frames
from gaitlens.estimators.freezing.episode_rules import episode_weights
from gaitlens.estimators.freezing.vectors import Sensors, any_orientation, compression_steps
from gaitlens.estimators.freezing.walk_finding import walking_windows
from gaitlens.estimators.references import keep_typical
from gaitlens.model.decoders import Cue
from gaitlens.model.inputs import Windows

STATES = ("walking", "about_to_freeze", "frozen")
_DRAW_SHARES = np.array([0.6, 0.1, 0.3])
_HIGH_PASS_HZ = 0.5  # takes out gravity, and so how each sensor happens to be tilted
_KNEE = 0.3


def _mask(frozen: ArrayLike) -> Array:
    marks = np.asarray(frozen)
    if pd.isna(marks).any() or not ((marks == 0) | (marks == 1)).all():
        raise ValueError(
            f"the mask holds {listed(pd.unique(marks.ravel()).astype(str).tolist(), 4)}; give 1 for a freeze and 0 for "
            "none, and cut unrated frames out"
        )
    return marks.astype(bool)


def check_budget(percent: float | None) -> None:
    if percent is not None and not 0 < percent < 100:
        raise ValueError(
            f"false_cueing is {percent}; give a percent of unfrozen time above 0 and below 100, such as 10"
        )


def _sampling_weights(codes: Array, people: Array, hop_s: float) -> Array:
    """Long episodes, and the people who have them, would otherwise be nearly all that is learnt of freezing."""
    weights = episode_weights(codes == 2, 1 / hop_s, evenness=0.5)
    for state in (1, 2):
        rows = codes == state
        weights[rows] /= np.bincount(people[rows], weights[rows])[people[rows]] ** 0.25
    return weights * (_DRAW_SHARES / np.bincount(codes, weights))[codes]


@dataclass(kw_only=True, eq=False, repr=False)
class FreezeClassifier(NetworkClassifier):
    """A small ensemble of CNNs over the latest window of body-worn sensors. `gaitlens.Monitor` runs it on a stream.

    Use `windows` to turn a recording into examples and labels: 0 walking, 1 about to freeze, 2 frozen. Freezes are
    drawn more often in training than they occur, so the probabilities lean towards them.

    Parameters
    ----------
    sampling_rate_hz, window_s, hop_s
        The stream's rate, how much of it a decision sees, and the time between decisions.
    horizon_s
        A window is "about to freeze" if a freeze starts within this time of its end.
    members, draws
        The size of the ensemble, and the windows that each member trains on.
    false_cueing
        A budget: the percent of unfrozen time that may be cued. The monitor's risk then follows the wearer's recent
        level, and is shifted to meet the budget on the training windows, which should be in the order of time. New
        people may exceed it.
    rotated
        Inertial sensors that may be worn at any orientation, each as its channel numbers in threes.
    gyroscopes
        Those of their channels that hold angular velocity or a magnetic field, which training mirrors otherwise than
        acceleration. By default they are all but the first three of each sensor.
    random_state, progress, device
        The seed; whether to show a progress bar (by default, in a terminal or notebook); and "cpu" or "cuda".
    """

    sampling_rate_hz: float = 64.0
    window_s: float = 3.0
    hop_s: float = 0.5
    horizon_s: float = 2.0
    members: int = 4
    draws: int = 32_000
    false_cueing: float | None = None
    rotated: Sequence[Sequence[int]] = ()
    gyroscopes: Sequence[int] | None = None

    def _frames(self, name: str) -> int:
        frames = round(getattr(self, name) * self.sampling_rate_hz)
        if frames < 1:
            raise ValueError(
                f"{name} is {getattr(self, name)}, which is less than one frame at {self.sampling_rate_hz:g} Hz"
            )
        return frames

    def _input(self) -> Windows:
        sections = signal.butterworth(2, _HIGH_PASS_HZ, sampling_rate_hz=self.sampling_rate_hz, band="highpass")
        return Windows(self._frames("window_s"), self._frames("hop_s"), tuple(sections.ravel().tolist()), causal=True)

    def windows(self, recording: ArrayLike, frozen: ArrayLike) -> tuple[Array, Array, Array]:
        """From one stream (frames, channels) and its freeze mask: filtered windows, labels and first frames."""
        values, mask = real_array(recording, "the recording"), _mask(frozen)
        if values.ndim != 2 or mask.shape != values.shape[:1]:
            raise ValueError(
                "the recording and its mask must be (frames, channels) and (frames,), "
                f"but are {values.shape} and {mask.shape}"
            )
        length = self._frames("window_s")
        filtered = _core.prefiltered(self._input().plain(), values).astype(np.float32)
        examples, starts = signal.windows(filtered, length, self._frames("hop_s"))
        before = np.concatenate([[0], np.cumsum(mask)])
        soon = before[np.minimum(starts + length + self._frames("horizon_s"), len(mask))] > before[starts + length]
        return examples, np.where(mask[starts + length - 1], 2, soon.astype(int)), starts

    @on_its_device
    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> FreezeClassifier:
        check_budget(self.false_cueing)
        raw = self._examples(X)
        classes, codes = self._encode(y, len(raw))
        if classes.tolist() != [0, 1, 2] or raw.shape[1] != self._frames("window_s"):
            raise ValueError(
                f"training needs windows of {self._frames('window_s')} frames with all of the labels 0, "
                f"1 and 2 ({', '.join(STATES)}), but got {raw.shape[1]} frames and {classes.tolist()}"
            )
        require_finite(raw)
        sensors, people = imus.listed_sensors(self.rotated, raw.shape[2]), group_codes(groups, len(raw))
        transforms = compression_steps(raw.reshape(-1, raw.shape[2]), sensors, _KNEE)
        network = self._ensemble(conditioned(transforms, raw), codes, people, sensors)
        model = new_model(self._input(), transforms, network, decoders={"out": Cue()})
        self._keep_classifier(model, raw, classes)
        model.classes, model.sampling_rate_hz = {"out": STATES}, self.sampling_rate_hz
        walking = np.zeros(len(raw), dtype=bool)
        streams_of = np.zeros(len(raw)) if groups is None else people
        for rows in pd.Series(codes).groupby(streams_of).indices.values():
            walking[rows[walking_windows(model, raw[rows], codes[rows] == 0)]] = True
        keep_typical(self, raw, people, "out", walking, STATES[0])
        if self.false_cueing is not None:
            logits = self.decision_function(raw).astype(float)
            risks = np.logaddexp(logits[:, 1], logits[:, 2]) - logits[:, 0]
            streams = np.split(risks, self._stream_starts(raw, streams_of))
            level = _core.level_within_budget(streams, (codes == 2).tolist(), self.hop_s, self.false_cueing)
            model.decoders = {"out": Cue(**level)}
        return self

    def _ensemble(self, x: Array, codes: Array, people: Array, sensors: Sensors) -> nn.Network:
        shape, averaged = x.shape[1:], averaged_frames(self.sampling_rate_hz)
        if averaged > 1:  # a member starts by averaging frames, and trains quicker if that was done once
            x = nn.sequential(shape, [nn.AvgPool1D(averaged)]).forward(x)
        gyroscopes = imus.pseudovectors(sensors) if self.gyroscopes is None else self.gyroscopes
        if not set(gyroscopes) <= {channel for sensor in sensors for channel in sensor}:
            raise ValueError(f"gyroscopes is {gyroscopes!r}; give channel numbers that are also in rotated, {sensors}")
        augmentation = any_orientation(shape[1], sensors, gyroscopes)

        def build(seed: int) -> tuple[nn.Network, nn.Network]:
            to_train = nn.Network(_core.monitor_member(x.shape[1:], 1), seed=seed)
            return to_train, nn.Network(_core.monitor_member(shape, averaged))

        options = member_options(
            self.draws, batch_size=32, learning_rate=5e-3, augmentation=augmentation, seed=self._seed()
        )
        weights = _sampling_weights(codes, people, self.hop_s)
        return train_ensemble(
            build, x, codes, options, members=self.members, weights=weights, progress=self.progress
        ).network

    def _stream_starts(self, raw: Array, people: Array) -> Array:
        """The windows that do not go on from the one before. Where windows overlap, their values tell."""
        hop = self._frames("hop_s")
        if hop < raw.shape[1]:
            return np.flatnonzero((raw[1:, 0] != raw[:-1, hop]).any(axis=1)) + 1
        return np.flatnonzero(np.diff(people)) + 1
