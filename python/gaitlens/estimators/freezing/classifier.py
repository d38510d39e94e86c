"""Telling walking from an oncoming or a present freeze, with causal conditioning only."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gaitlens import _core, nn, signal
from gaitlens._helpers.arrays import Array, real_array, whole_number
from gaitlens._helpers.side_by_side import side_by_side
from gaitlens._helpers.words import listed
from gaitlens.estimators.base import NetworkClassifier, conditioned, group_codes, on_its_device, require_finite
from gaitlens.estimators.ensemble import merged
from gaitlens.estimators.freezing.conditioning import averaged_frames
from gaitlens.estimators.freezing.cue_thresholds import check_budget, risk_step
from gaitlens.estimators.freezing.episode_rules import episode_weights
from gaitlens.estimators.freezing.vectors import any_orientation, compression_steps, listed_sensors
from gaitlens.estimators.freezing.walk_finding import walking_windows
from gaitlens.estimators.references import keep_typical
from gaitlens.model import Model, step

STATES = ("walking", "about_to_freeze", "frozen")
_DRAW_SHARES = np.array([0.6, 0.1, 0.3])
_HIGH_PASS_HZ = 0.5  # takes out gravity, and so how each sensor happens to be tilted
_KNEE = 0.3


def _mask(frozen: ArrayLike) -> Array:
    marks = np.asarray(frozen)
    if pd.isna(marks).any() or (marks.astype(bool).all() and len(np.unique(marks)) > 1):
        raise ValueError(
            f"the mask holds {listed(pd.unique(marks.ravel()).astype(str).tolist(), 4)}; give 1 for a freeze and 0 for "
            "none, and cut unrated frames out"
        )
    return marks.astype(bool)


def _sampling_weights(codes: Array, people: Array, hop_s: float) -> Array:
    """Long episodes, and the people who have them, would otherwise be nearly all that is learnt of freezing."""
    weights = episode_weights(codes == 2, 1 / hop_s, evenness=0.5)
    for state in (1, 2):
        own = codes == state
        weights[own] /= np.bincount(people[own], weights[own])[people[own]] ** 0.25
    return weights * (_DRAW_SHARES / np.bincount(codes, weights))[codes]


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
    random_state, progress, device
        The seed; whether to show a progress bar (by default, in a terminal or notebook); and "cpu" or "cuda".
    """

    # For pickles that lack them.
    false_cueing: float | None = None
    rotated: Sequence[Sequence[int]] = ()

    def __init__(
        self,
        *,
        sampling_rate_hz: float = 64.0,
        window_s: float = 3.0,
        hop_s: float = 0.5,
        horizon_s: float = 2.0,
        members: int = 4,
        draws: int = 32_000,
        false_cueing: float | None = None,
        rotated: Sequence[Sequence[int]] = (),
        random_state: Any = None,
        progress: bool | None = None,
        device: str | None = None,
    ) -> None:
        self.sampling_rate_hz = sampling_rate_hz
        self.window_s = window_s
        self.hop_s = hop_s
        self.horizon_s = horizon_s
        self.members = members
        self.draws = draws
        self.false_cueing = false_cueing
        self.rotated = rotated
        self.random_state = random_state
        self.progress = progress
        self.device = device

    def _frames(self, name: str) -> int:
        frames = round(getattr(self, name) * self.sampling_rate_hz)
        if frames < 1:
            raise ValueError(
                f"{name} is {getattr(self, name)}, which is less than one frame at {self.sampling_rate_hz:g} Hz"
            )
        return frames

    def _stream_steps(self) -> list[dict[str, Any]]:
        sections = signal.butterworth(2, _HIGH_PASS_HZ, sampling_rate_hz=self.sampling_rate_hz, band="highpass")
        return [
            step("filter", sections=sections.ravel(), causal=True),
            step("windows", length=self._frames("window_s"), stride=self._frames("hop_s")),
        ]

    def windows(self, recording: ArrayLike, frozen: ArrayLike) -> tuple[Array, Array, Array]:
        """From one stream (frames, channels) and its freeze mask: filtered windows, labels and first frames."""
        values, mask = real_array(recording, "the recording"), _mask(frozen)
        if values.ndim != 2 or mask.shape != values.shape[:1]:
            raise ValueError(
                "the recording and its mask must be (frames, channels) and (frames,), "
                f"but are {values.shape} and {mask.shape}"
            )
        length = self._frames("window_s")
        filtered = _core.Conditioning(self._stream_steps()).prefiltered(values).astype(np.float32)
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
        channels, pool = raw.shape[2], averaged_frames(self.sampling_rate_hz)
        sensors = listed_sensors(self.rotated)
        steps = compression_steps(raw.reshape(-1, channels), sensors, _KNEE)
        augmentation = any_orientation(channels, sensors)
        # A member starts by averaging frames. Training is quicker on windows for which that was done once.
        slow = [nn.AvgPool1D(pool, name="slow")] * (pool > 1)
        x = conditioned(steps, raw)
        x = nn.sequential(raw.shape[1:], slow).forward(x) if slow else x
        people, seed = group_codes(groups, len(raw)), self._seed()
        weights = _sampling_weights(codes, people, self.hop_s)

        def trained(number: int) -> nn.Network:
            network = nn.Network(_core.monitor_member(x.shape[1:], 1), seed=seed + number)
            nn.train(
                network,
                x,
                codes,
                sampling_weights=weights,
                epochs=1,
                examples_per_epoch=self.draws,
                batch_size=32,
                learning_rate=5e-3,
                weight_decay=0.05,
                schedule="cosine",
                warmup=0.1,
                augmentation=augmentation,
                seed=seed + number,
                progress=False,
            )
            member = nn.Network(_core.monitor_member(raw.shape[1:], pool))
            member.set_parameters(network.parameters())
            return member

        members = side_by_side(trained, whole_number(self.members, "members", 1), self.progress)
        self._keep_classifier(
            Model(merged(members), [*self._stream_steps(), *steps], sampling_rate_hz=self.sampling_rate_hz),
            raw,
            classes,
        )
        self.model_.classes = {"out": STATES}
        walking = np.zeros(len(raw), dtype=bool)
        for rows in pd.Series(codes).groupby(people * (groups is not None)).indices.values():
            walking[rows[walking_windows(self.model_, raw[rows], codes[rows] == 0)]] = True
        keep_typical(self, raw, people, "out", walking, STATES[0])
        if self.false_cueing is not None:
            logits = self.decision_function(raw).astype(float)
            risks = np.logaddexp(logits[:, 1], logits[:, 2]) - logits[:, 0]
            streams = np.split(risks, self._stream_starts(raw, None if groups is None else people))
            budgeted = risk_step(streams, codes == 2, self.hop_s, self.false_cueing)
            self.model_.conditioning = [*self.model_.conditioning, budgeted]
        return self

    def _stream_starts(self, raw: Array, people: Array | None) -> Array:
        """The windows that do not go on from the one before. Where windows overlap, their values tell."""
        hop = self._frames("hop_s")
        if hop < raw.shape[1]:
            return np.flatnonzero((raw[1:, 0] != raw[:-1, hop]).any(axis=1)) + 1
        return np.empty(0, dtype=int) if people is None else np.flatnonzero(np.diff(people)) + 1
