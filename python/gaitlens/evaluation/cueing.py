"""A monitor's cue beside cues that know little or nothing. Any cue meets every episode if it is on enough."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens.estimators.freezing.monitor import CUE_OFF, CUE_ON
from gaitlens.evaluation.episodes import cue_counts, cue_summary, held

MONITOR, RANDOM, SPREAD, ALWAYS = "the monitor", "a random cue", "the signal's spread", "always on"
_SHIFTS = 10
_CURVE_SHARES = (0.01, 0.02, 0.04, 0.07, 0.1, 0.14, 0.18, 0.24, 0.3, 0.4, 0.5, 0.6)  # of unfrozen decisions


def off_threshold(cue_on: float) -> float:
    """For a risk: it keeps the ratio of odds between the usual two thresholds."""
    ratio = CUE_OFF / (1 - CUE_OFF) / (CUE_ON / (1 - CUE_ON))
    return ratio * cue_on / (1 - cue_on + ratio * cue_on)


@dataclass(frozen=True, eq=False)
class Watched:
    """One unbroken stream, and a monitor's decisions on it."""

    frozen: Array
    times_s: Array
    decisions: pd.DataFrame  #: frame, risk, cue, and the spread of the signal in the window


@dataclass(frozen=True, eq=False)
class Cueing:
    streams: Sequence[Watched]
    rate_hz: float
    hop: int
    seed: int

    def _joined(self, column: str) -> Array:
        return np.concatenate([stream.decisions[column].to_numpy(dtype=float) for stream in self.streams])

    def _of_unfrozen(self, column: str) -> Array:
        frozen = np.concatenate([stream.frozen[stream.decisions["frame"].to_numpy()] for stream in self.streams])
        return self._joined(column)[~frozen]

    def _scored(self, cue: Array) -> dict[str, float]:
        """`cue` has a value for each decision, stream after stream."""
        parts = np.split(cue, np.cumsum([len(stream.decisions) for stream in self.streams])[:-1])
        counts = []
        for stream, own in zip(self.streams, parts, strict=True):
            mask = held(own, stream.decisions["frame"].to_numpy(), self.hop, len(stream.frozen))
            counts.append(cue_counts(stream.frozen, stream.times_s, mask, self.rate_hz))
        return cue_summary(counts)

    def _at_random(self, cue: Array) -> dict[str, float]:
        """The same bursts at other times, and in other people."""
        shifts = np.random.default_rng(self.seed).uniform(0.1, 0.9, _SHIFTS) * len(cue)
        means = pd.DataFrame([self._scored(np.roll(cue, int(shift))) for shift in shifts]).mean()
        return {str(key): float(value) for key, value in means.items()}

    def _by_spread(self, share: float) -> dict[str, float]:
        return self._scored(self._joined("spread") > np.quantile(self._of_unfrozen("spread"), 1 - share))

    def compared(self) -> dict[str, dict[str, float]]:
        """The spread's threshold is set on these streams, so that it cues as much unfrozen time as the monitor."""
        cue = self._joined("cue")
        return {
            MONITOR: self._scored(cue),
            RANDOM: self._at_random(cue),
            SPREAD: self._by_spread(self._of_unfrozen("cue").mean()),
            ALWAYS: self._scored(np.ones(len(cue))),
        }

    def curves(self) -> pd.DataFrame:
        """A row for each kind of cue and each of several thresholds, from strict to lax."""
        rows, risks = [], [stream.decisions["risk"].to_numpy(dtype=float) for stream in self.streams]
        for share in _CURVE_SHARES:
            cue_on = float(np.quantile(self._of_unfrozen("risk"), 1 - share))
            cue = np.concatenate([_core.cue_of(stream, cue_on, off_threshold(cue_on)) for stream in risks])
            rows += [
                {"cue": MONITOR, "cue_on": cue_on, **self._scored(cue)},
                {"cue": RANDOM, **self._at_random(cue)},
                {"cue": SPREAD, **self._by_spread(share)},
            ]
        return pd.DataFrame(rows).sort_values("cue", kind="stable", ignore_index=True)
