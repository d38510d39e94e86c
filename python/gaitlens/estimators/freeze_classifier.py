"""Telling walking from an oncoming or a present freeze, with causal conditioning only."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaitlens import _core, nn, signal
from gaitlens._helpers.arrays import Array, real_array, whole_number
from gaitlens._helpers.progress import Progress
from gaitlens.estimators.base import NetworkClassifier, conditioned, on_its_device, require_finite
from gaitlens.estimators.cue_thresholds import check_budget, thresholds_within
from gaitlens.estimators.ensemble import merged
from gaitlens.model import Model, step

STATES = ("walking", "about_to_freeze", "frozen")
_DRAW_SHARES = np.array([0.5, 0.2, 0.3])
_HIGH_PASS_HZ = 0.5  # takes out gravity, and so how each sensor happens to be tilted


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
        A budget: the percent of unfrozen time that may be cued. `fit` then sets the monitor's thresholds to meet it on
        the training windows, which should be in the order of time. New people may exceed it.
    random_state, progress, device
        The seed; whether to show a progress bar (by default, in a terminal or notebook); and "cpu" or "cuda".
    """

    false_cueing: float | None = None  # for pickles that lack it

    def __init__(
        self,
        *,
        sampling_rate_hz: float = 64.0,
        window_s: float = 3.0,
        hop_s: float = 0.5,
        horizon_s: float = 2.0,
        members: int = 4,
        draws: int = 12_000,
        false_cueing: float | None = None,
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
        values, mask = real_array(recording, "the recording"), np.asarray(frozen, dtype=bool)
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
        deviations = _core.fit_scaling(raw, False)[1]
        # Channels of similar size share one scale, so that a quiet sensor stays quiet; one in other units gets its own.
        typical = float(np.sqrt(np.mean(np.minimum(deviations, 10 * np.median(deviations)) ** 2)))
        steps = [
            step(
                "scale",
                centre=0 * deviations,
                scale=np.where(np.abs(np.log10(deviations / typical)) < 1, typical, deviations),
            )
        ]
        x, seed, channels = conditioned(steps, raw), self._seed(), raw.shape[2]
        # Sensors sit differently on each person, so size and sign must matter little.
        augmentation = nn.Augmentation(
            range(channels), [-1.0] * channels, gain=0.5, overall_gain=0.3, feature_dropout=0.25 if channels > 3 else 0
        )
        members = []
        with Progress("training", self.members, self.progress) as bar:
            for number in range(whole_number(self.members, "members", 1)):
                members.append(self._member(raw.shape[1:], seed + number))
                nn.train(
                    members[-1],
                    x,
                    codes,
                    sampling_weights=(_DRAW_SHARES / np.bincount(codes))[codes],
                    epochs=1,
                    examples_per_epoch=self.draws,
                    batch_size=64,
                    learning_rate=5e-3,
                    weight_decay=0.05,
                    schedule="cosine",
                    warmup=0.1,
                    augmentation=augmentation,
                    seed=seed + number,
                    progress=False,
                )
                bar.update(number + 1)
        self._keep_classifier(
            Model(merged(members), [*self._stream_steps(), *steps], sampling_rate_hz=self.sampling_rate_hz),
            raw,
            classes,
        )
        self.model_.classes = {"out": STATES}
        if self.false_cueing is not None:
            risks = 1 - self.predict_proba(raw)[:, 0]
            self.model_.details["cue_thresholds"] = list(thresholds_within(risks, codes == 2, self.false_cueing))
        return self

    def _member(self, shape: tuple[int, ...], seed: int) -> nn.Network:
        pool = max(1, round(self.sampling_rate_hz / 64))  # the filters are sized for about 64 Hz
        layers: list[nn.Layer] = [nn.AvgPool1D(pool, name="slow")] if pool > 1 else []
        for number, filters in enumerate((16, 32, 32), start=1):
            layers += [
                nn.Conv1D(filters, 5, padding="same", bias=False, name=f"conv{number}"),
                nn.BatchNorm(name=f"norm{number}"),
                nn.ReLU(),
                nn.AvgPool1D(2, padding="same"),
            ]
        return nn.sequential(
            shape, [*layers[:-1], nn.GlobalAvgPool(), nn.Dropout(0.3), nn.Dense(3, name="out")], seed=seed
        )
