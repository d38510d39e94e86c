"""What a recording shows of its device and file, and not of the person."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, evenly
from gaitlens.datasets.cohort import Cohort
from gaitlens.recordings.recording import Recording

RATE, NOISE_FLOOR, RESOLUTION = "sampling rate", "noise floor", "resolution"
_MOST_CHANNELS, _MOST_FRAMES = 6, 12_000
_BLOCK_S, _ORDER = 0.25, 6  # a sixth difference keeps little but the top of the spectrum, where gait is faint
_FINEST = 1e-4  # of a channel's deviation; under that lies only the rounding of numbers


def file_traits(recording: Recording, names: Iterable[str]) -> dict[str, Any]:
    """Of these channels or markers, before they are aligned."""
    names = list(names)
    rate_hz = min((recording.channel_rates_hz.get(name, recording.sampling_rate_hz) for name in names), default=0)
    units = sorted({recording.units.get(name) or "not stated" for name in names})
    return {
        RATE: float(f"{rate_hz or recording.sampling_rate_hz:.3g}"),
        "file format": recording.format,
        "units": ", ".join(units),
    }


def _noise_floor(values: Array, block: int) -> float:
    """The roughness of the quietest tenth of one channel."""
    rough = np.diff(values, _ORDER)
    sizes = rough[: len(rough) // block * block].reshape(-1, block).std(axis=1)
    return float(np.quantile(sizes, 0.1)) if len(sizes) else np.nan


def _resolution(values: Array, finest: float) -> float:
    """The step of the grid on which one channel's values lie, or 0 if they lie on none."""
    gaps = np.diff(np.unique(values))
    if len(gaps) < 10 or (step := np.quantile(gaps, 0.1, method="lower")) < finest:
        return 0.0
    steps = gaps[gaps < 20 * step] / step
    return float(f"{step:.1g}") if np.mean(np.abs(steps - steps.round()) < 0.15) > 0.9 else 0.0


def signal_traits(cohort: Cohort) -> pd.DataFrame:
    """A row for each recording, from the signals as a model gets them. A trait that hardly varies is left out."""
    block, samples = max(4, round(_BLOCK_S * cohort.sampling_rate_hz)), []
    for trial in cohort.trials:
        channels = evenly(
            trial.signal[:_MOST_FRAMES].reshape(min(len(trial.signal), _MOST_FRAMES), -1).T, _MOST_CHANNELS
        )
        samples.append([values[np.isfinite(values)].astype(float) for values in channels])
    deviations = pd.DataFrame([[own.std() if len(own) else np.nan for own in sample] for sample in samples]).median()
    finest = (_FINEST * deviations).where(deviations > 0).to_numpy()
    floors = pd.DataFrame([[_noise_floor(own, block) for own in sample] for sample in samples])
    steps = [sorted(map(_resolution, sample, np.nan_to_num(finest, nan=np.inf))) for sample in samples]
    table = pd.DataFrame(
        {
            NOISE_FLOOR: (_FINEST * (floors / finest).clip(lower=1)).median(axis=1),  # as a share of the deviation
            RESOLUTION: [f"{own[len(own) // 2]:g}" if own[len(own) // 2] else "fine" for own in steps],
        }
    )
    low, high = table[NOISE_FLOOR].quantile([0.1, 0.9])
    return table if high >= 2 * low else table.drop(columns=NOISE_FLOOR)
