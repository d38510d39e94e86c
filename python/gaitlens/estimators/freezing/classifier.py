"""Telling walking from an oncoming or a present freeze, with causal conditioning only."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gaitlens import _core
from gaitlens._helpers.arrays import Array, freeze_mask, real_array
from gaitlens.estimators.base import NetworkClassifier, group_codes, on_its_device
from gaitlens.estimators.freezing.walk_finding import walking_windows
from gaitlens.estimators.references import keep_typical
from gaitlens.intake.frames import FrameColumns
from gaitlens.intake.prepared import has_names
from gaitlens.intake.signals import Channels
from gaitlens.model import typed_model
from gaitlens.recordings import imus

STATES = ("walking", "about_to_freeze", "frozen")


def check_budget(percent: float | None) -> None:
    if percent is not None and not 0 < percent < 100:
        raise ValueError(
            f"false_cueing is {percent}; give a percent of unfrozen time above 0 and below 100, such as 10"
        )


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

    def windows(self, recording: Any, frozen: ArrayLike) -> tuple[Array, Array, Array]:
        """From one stream (frames, channels) and its freeze mask: filtered windows, labels and first frames."""
        if has_names(recording) and hasattr(self, "model_"):
            recording = FrameColumns.of(recording, Channels.of(self.model_)).values(recording)
        values, mask = real_array(recording, "the recording"), freeze_mask(frozen, "the mask")
        if values.ndim != 2 or mask.shape != values.shape[:1]:
            raise ValueError(
                "the recording and its mask must be (frames, channels) and (frames,), "
                f"but are {values.shape} and {mask.shape}"
            )
        timing = {name: getattr(self, name) for name in ("sampling_rate_hz", "window_s", "hop_s", "horizon_s")}
        return _core.monitor_windows(values, mask.tolist(), timing)

    @on_its_device
    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> FreezeClassifier:
        """On what `windows` gives, stream after stream."""
        check_budget(self.false_cueing)
        raw = self._examples(X)
        (classes, codes), people = self._encode(y, len(raw)), group_codes(groups, len(raw))
        if classes.tolist() != [0, 1, 2]:
            raise ValueError(
                f"training needs all of the labels 0, 1 and 2 ({', '.join(STATES)}), but got {classes.tolist()}"
            )
        recipe = self.get_params() | {"rotated": imus.listed_sensors(self.rotated, raw.shape[2]), "seed": self._seed()}
        trained = self._trained_by(_core.train_monitor, raw, codes, [] if groups is None else people, **recipe)
        model = typed_model(*trained, sampling_rate_hz=self.sampling_rate_hz)
        self._keep_classifier(model, raw, classes, people)
        model.classes, walking = {"out": STATES}, np.zeros(len(raw), dtype=bool)
        for rows in pd.Series(codes).groupby(np.zeros(len(raw)) if groups is None else people).indices.values():
            walking[rows[walking_windows(model, raw[rows], codes[rows] == 0)]] = True
        keep_typical(self, raw, people, "out", walking, STATES[0])
        return self
