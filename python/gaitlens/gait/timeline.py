"""A recording that skips time, on the even grid that the headers need."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.recordings.recording import Recording

_LONGEST_GAP_S = 6.0  # longer than any stride; a night's gap is cut to this, so that it takes no memory


def on_even_grid(recording: Recording) -> tuple[Recording, Callable[[Array], Array]]:
    """With NaN for the frames that were lost, and a function that takes its times back to the recording's own."""
    times = recording.times_s
    if times is None or len(times) < 2:
        return recording, lambda grid_s: grid_s
    steps_s = np.diff(times)
    regular = steps_s * recording.sampling_rate_hz <= 1.5
    rate_hz = 1 / steps_s[regular].mean() if steps_s[regular].sum() > 0 else recording.sampling_rate_hz
    steps = np.where(regular, 1, np.round(np.minimum(steps_s, _LONGEST_GAP_S) * rate_hz)).astype(np.int64)
    places = np.concatenate([[0], np.cumsum(steps)])

    def spread(signals: dict[str, Array]) -> dict[str, Array]:
        result = dict(signals)
        for name, values in signals.items():
            if name not in recording.channel_rates_hz and not regular.all():
                result[name] = np.full((places[-1] + 1, *values.shape[1:]), np.nan)
                result[name][places] = values
        return result

    even = replace(
        recording,
        sampling_rate_hz=rate_hz,
        n_frames=int(places[-1] + 1),
        markers=spread(recording.markers),
        angles=spread(recording.angles),
        channels=spread(recording.channels),
        events=[e._replace(time_s=float(np.interp(e.time_s, times, places)) / rate_hz) for e in recording.events],
        times_s=None,
    )
    return even, lambda grid_s: np.interp(grid_s * rate_hz, places, times)
