"""What clinical trials report about freezing, from a monitor's decisions."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, runs

WARNING_HORIZON_S = 3.0


def held(values: Array, frames: Array, hop: int, length: int) -> Array:
    """A mask of a stream's frames, in which each decision's yes or no holds for `hop` frames."""
    mask = np.zeros(length + hop, dtype=bool)
    mask[frames[values.astype(bool), None] + np.arange(hop)] = True
    return mask[:length]


def episode_counts(frozen: Array, times_s: Array, decisions: pd.DataFrame, rate_hz: float, hop: int) -> dict[str, Any]:
    """For one unbroken stream. `decisions` has the columns frame, frozen and cue; each holds for `hop` frames."""
    frames = decisions["frame"].to_numpy()
    judged = held(decisions["frozen"].to_numpy() > 0.5, frames, hop, len(frozen))
    counts = cue_counts(frozen, times_s, held(decisions["cue"].to_numpy(), frames, hop, len(frozen)), rate_hz)
    return counts | {"judged_frozen_s": judged.sum() / rate_hz, "judged_episodes": len(runs(judged))}


def cue_counts(frozen: Array, times_s: Array, cue: Array, rate_hz: float) -> dict[str, Any]:
    """How a cue met the episodes of one unbroken stream. All three arrays have a value for each frame.

    An episode is warned of if the cue is on at its onset or at some time in the 3 s before, and was not still on from
    the previous episode. Its lead time runs from the start of that cue, and is at most 3 s. It is detected if the cue
    is on at any time from then to its end. A cue that meets no episode in that way is a false alarm.
    """
    cues, episodes, horizon = runs(cue), runs(frozen), round(WARNING_HORIZON_S * rate_hz)
    useful = np.zeros(len(cues), dtype=bool)
    leads, detected, previous_end = [], 0, 0
    for start, end in episodes:
        meets = (cues[:, 1] > max(start - horizon, previous_end)) & (cues[:, 0] < end)
        useful |= meets
        detected += bool(meets.any())
        if (early := cues[meets & (cues[:, 0] < start) & (cues[:, 0] >= previous_end), 0]).size:
            leads.append(min(WARNING_HORIZON_S, float(times_s[start] - times_s[early[0]])))
        previous_end = end
    return {
        "seconds": len(frozen) / rate_hz,
        "frozen_s": frozen.sum() / rate_hz,
        "cue_s": cue.sum() / rate_hz,
        "unfrozen_cue_s": (cue & ~frozen).sum() / rate_hz,
        "episodes": len(episodes),
        "warned": len(leads),
        "detected": detected,
        "false_alarms": int((~useful).sum()),
        "leads_s": leads,
    }


def _total(counts: list[dict[str, Any]], key: str) -> Any:
    return sum(part[key] for part in counts)


def cue_summary(counts: list[dict[str, Any]]) -> dict[str, float]:
    seconds, leads = _total(counts, "seconds"), [lead for part in counts for lead in part["leads_s"]]
    unfrozen_s = seconds - _total(counts, "frozen_s")
    return {
        "percent_unfrozen_time_cued": 100 * _total(counts, "unfrozen_cue_s") / unfrozen_s if unfrozen_s else np.nan,
        "episodes_detected": _total(counts, "detected"),
        "episodes_warned_of": _total(counts, "warned"),
        "median_lead_s": float(np.median(leads)) if leads else np.nan,
        "false_alarms_per_hour": 3600 * _total(counts, "false_alarms") / seconds,
        "percent_time_cued": 100 * _total(counts, "cue_s") / seconds,
    }


def episode_summary(counts: list[dict[str, Any]]) -> dict[str, float]:
    seconds = _total(counts, "seconds")
    return {
        "hours": seconds / 3600,
        "percent_time_frozen": 100 * _total(counts, "frozen_s") / seconds,
        "percent_time_frozen_estimated": 100 * _total(counts, "judged_frozen_s") / seconds,
        "episodes": _total(counts, "episodes"),
        "episodes_estimated": _total(counts, "judged_episodes"),
    } | cue_summary(counts)
