"""The standard temporal parameters of gait."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from gaitlens import _core
from gaitlens._helpers.arrays import Array, mean_of_known
from gaitlens._helpers.words import listed
from gaitlens.recordings.contacts import SIDES, Contacts, Foot, named_contacts, possible_contacts
from gaitlens.recordings.recording import Recording

#: From festination to the slowest walking.
STRIDE_RANGE_S = _core.STRIDE_RANGE_S
_USUAL = (0.6, 1.5)  # times the median stride; others hold a pause, a missed contact or a false one
_NO_FOOT = Foot(np.empty(0), np.empty(0))

#: By name, a duration in seconds for each stride; NaN where an event is missing.
Strides = dict[str, Array]


def _only_one(times: Array, starts: Array, ends: Array) -> Array:
    """For each span, the time that lies within it; NaN if none or several do."""
    first, beyond = np.searchsorted(times, starts, side="right"), np.searchsorted(times, ends)
    return np.where(beyond - first == 1, np.append(times, np.nan)[first], np.nan)


def _strides(foot: Foot, other: Foot) -> Strides:
    """A stride's step runs from the other foot's strike to its end."""
    start, end = foot.strikes[:-1], foot.strikes[1:]
    off = _only_one(foot.offs, start, end)
    other_strike = _only_one(other.strikes, start, end)
    other_off = _only_one(other.offs, other_strike - (end - start), other_strike)
    return {
        "stride": end - start,
        "step": end - other_strike,
        "stance": off - start,
        "swing": end - off,
        "double_support": np.maximum(other_off - start, 0) + np.maximum(off - other_strike, 0),
    }


def _usual_strides(contacts: Contacts) -> Strides:
    """Of both feet, with `side` as a position in SIDES."""
    feet = [contacts.feet.get(side, _NO_FOOT) for side in SIDES]
    left, right = _strides(*feet), _strides(*feet[::-1])
    both = {name: np.concatenate([left[name], right[name]]) for name in left}
    both["side"] = np.repeat([0, 1], [len(left["stride"]), len(right["stride"])])
    times = both["stride"]
    kept = (times >= STRIDE_RANGE_S[0]) & (times <= STRIDE_RANGE_S[1])
    if kept.any():
        shortest, longest = np.median(times[kept]) * np.array(_USUAL)
        kept &= (times >= shortest) & (times <= longest)
    return {name: values[kept] for name, values in both.items()}


def _parameters(contacts: Contacts, strides: Strides) -> dict[str, float]:
    sides, stride_s = strides["side"], strides["stride"].mean()
    means = {
        name: np.array([mean_of_known(values[sides == side]) for side in (0, 1)]) for name, values in strides.items()
    }

    def percent_of_stride(phase: str) -> float:
        return 100 * mean_of_known(strides[phase] / strides["stride"])

    def deviation(duration: str) -> float:
        """About each side's own mean, so that asymmetry does not count as variability."""
        freedom = np.isfinite(strides[duration]).sum() - np.isfinite(means[duration]).sum()
        squares = (strides[duration] - means[duration][sides]) ** 2
        return np.sqrt(np.nansum(squares) / freedom) if freedom > 0 else np.nan

    found = {
        "strides": len(sides),
        "cadence_steps_per_min": 120 / stride_s,
        "stride_time_s": stride_s,
        "stride_time_sd_s": deviation("stride"),
        "stride_time_cv_percent": 100 * deviation("stride") / stride_s,
        "stance_percent": percent_of_stride("stance"),
        "swing_percent": percent_of_stride("swing"),
        "swing_time_cv_percent": 100 * deviation("swing") / mean_of_known(strides["swing"]),
        "double_support_percent": percent_of_stride("double_support"),
    }
    for duration in ("step", "stance", "swing"):
        left, right = means[duration]
        found[f"{duration}_time_asymmetry_percent"] = 200 * abs(left - right) / (left + right)
        for side, mean in zip(SIDES, means[duration], strict=True):
            found[f"{side}_{duration}_time_s"] = mean if contacts.knows_sides else np.nan
    return found


def _best_strides(sources: Iterable[Contacts]) -> tuple[Contacts, Strides] | None:
    """The first source with two strides, or else with one, and its strides."""
    best = None
    for contacts in sources:
        strides = _usual_strides(contacts)
        if len(strides["stride"]) >= 2:
            return contacts, strides
        if len(strides["stride"]) and best is None:
            best = contacts, strides
    return best


def gait_numbers(recording: Recording) -> dict[str, float]:
    """The parameters as features: none if it shows no stride, and not the count, which is the clip's length."""
    best = _best_strides(possible_contacts(recording))
    return {} if best is None else {name: value for name, value in _parameters(*best).items() if name != "strides"}


def gait_parameters(
    recording: Recording, *, left: str | Sequence[str] = (), right: str | Sequence[str] = ()
) -> pd.DataFrame:
    """A table of one row: cadence, stride time and its variability, stance, swing, double support and asymmetry.

    Contacts come from the file's own events, else from force or foot switches, else from markers; the column `source`
    says which. `left` and `right` name each foot's channels, where their own names do not. A parameter that needs the
    other foot, or more strides, is NaN. docs/gait-parameters.md defines them all.
    """
    if not isinstance(recording, Recording):
        raise TypeError(f"expected a recording from gaitlens.read, but got {type(recording).__name__}")
    given = {"left": left, "right": right}
    names = {side: [own] if isinstance(own, str) else own for side, own in given.items() if len(own)}
    best = _best_strides([named_contacts(recording, names)] if names else possible_contacts(recording))
    if best is None:
        raise ValueError(
            f"{recording.name or 'the recording'} shows no whole stride in its events, its markers or its channels "
            f"({listed(list(recording.channels), 12)}); name the channels of each foot's force or switches with "
            "left= and right="
        )
    return pd.DataFrame([_parameters(*best) | {"source": best[0].source}], pd.Index([recording.name], name="recording"))
