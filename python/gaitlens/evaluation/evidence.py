"""A map summed up: how much of the gap it accounts for, in which band and channel, and that in words."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array, by_row
from gaitlens._helpers.words import in_a_row, signed
from gaitlens.estimators.freezing.episode_relevance import EpisodeMaps

#: Stepping, trembling, and faster changes such as a heel strike's.
BAND_EDGES_HZ = (0.0, 3.0, 8.0, np.inf)
BAND_NAMES = ("below 3 Hz", "from 3 to 8 Hz", "above 8 Hz")
_CLEAR_RATIO = np.log(1.25)  # of power
_LEADING, _NO_CHANGE = 3, 1e-5
_EPSILON = 1e-4  # of epsilon-LRP in every study and command; the monitor's is the same


def settings_of(method: str) -> dict[str, Any]:
    return {"epsilon": _EPSILON} if method == "lrp_epsilon" else {}


def method_title(text: str) -> str:
    """With the methods that studies use under the names that their reports explain."""
    return text.replace("lrp_epsilon", "epsilon-LRP").replace("lrp_spf", "SPF")


def log_powers(parts: Iterable[Array], rate_hz: float) -> Array:
    """(bands, channels): the power of signals (frames, channels, ...) about their means, pooled by their length."""
    energy, frames = 0.0, 0
    for values in parts:
        spectrum = by_row(np.abs(np.fft.rfft(values - values.mean(axis=0), axis=0)) ** 2, 1) / len(values)
        bands = np.digitize(np.fft.rfftfreq(len(values), 1 / rate_hz), BAND_EDGES_HZ[1:-1])
        energy, frames = energy + (bands == np.arange(len(BAND_NAMES))[:, None]) @ spectrum, frames + len(values)
    return np.log(np.asarray(energy) / frames + 1e-12)


def power_ratios(maps: Sequence[EpisodeMaps], walks: Iterable[Array], rate_hz: float) -> Array:
    """(bands, channels): the logarithm of the explained spans' power over that of conditioned walking."""
    pieces = [piece for each in maps for piece in each.pieces]
    ratios = log_powers([piece.within for piece in pieces], rate_hz) - log_powers(walks, rate_hz)
    return np.mean([piece.on_raw_axes(ratios) for piece in pieces], axis=0)


@dataclass(frozen=True, eq=False)
class Evidence:
    gap: float  #: of the network's score, from running it
    relevance: Array  #: (bands, channels); a single band where time has no rate
    channels: Sequence[str]
    power_ratios: Array | None = None  #: like `relevance`: the logarithm of the power over the reference's

    @property
    def share(self) -> float:
        """Of the gap, which the map accounts for."""
        return float(self.relevance.sum() / self.gap) if self.gap else np.nan

    @property
    def by_channel(self) -> dict[str, float]:
        return dict(zip(self.channels, self.relevance.sum(axis=0).tolist(), strict=True))

    @property
    def by_band(self) -> dict[str, float] | None:
        totals = self.relevance.sum(axis=1).tolist()
        return dict(zip(BAND_NAMES, totals, strict=True)) if len(totals) > 1 else None

    def accounted(self) -> str:
        percent = round(100 * self.share) if self.gap else 0
        return f"the map accounts for {percent}% of that".replace("-", "\u2212")

    def change(self) -> str:
        """What follows the score's name."""
        if abs(self.gap) < _NO_CHANGE:
            return "does not change."
        return f"changes by {signed(self.gap)}. {self.where()}".strip()

    def where(self) -> str:
        """A sentence on the parts that push the score the way that the whole map does."""
        sign = 1 if self.relevance.sum() >= 0 else -1
        totals = self.relevance.sum(axis=0)
        order = [row for row in np.argsort(-sign * totals)[:_LEADING] if sign * totals[row] > 0]
        if not order:
            return ""
        leaders = in_a_row([f"{self.channels[row]} ({signed(totals[row])})" for row in order])
        if len(self.relevance) == 1:
            return f"Most comes from {leaders}."
        band = int(np.argmax(sign * self.relevance.sum(axis=1)))
        sentence = f"The largest part ({signed(self.relevance[band].sum())}) lies {BAND_NAMES[band]}"
        if self.power_ratios is not None:
            ratio = np.average(self.power_ratios[band], weights=np.maximum(sign * self.relevance[band], 0) + 1e-30)
            amount = "more" if ratio > _CLEAR_RATIO else "less" if ratio < -_CLEAR_RATIO else "about as much"
            sentence += (
                f", where there is {amount} movement {'than' if abs(ratio) > _CLEAR_RATIO else 'as'} in the reference"
            )
        return f"{sentence}; most comes from {leaders}."
