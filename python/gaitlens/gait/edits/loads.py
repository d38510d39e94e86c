"""Edits of how an insole's sensors share the foot's load."""

from __future__ import annotations

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.gait.loads import feet_in
from gaitlens.recordings.recording import Recording

_REGIONS = {"lighter_heel": (0.0, 0.3), "lighter_forefoot": (0.6, 1.0)}  # along the foot, as in gait/insoles.hpp
_MOVED = 0.2  # of the region's load


def lightened(values: Array, recording: Recording) -> dict[str, Array]:
    """A fifth of a region's load goes to the foot's other sensors, by their mean loads. The body weighs as much."""
    names, edits = list(recording.channels), dict[str, Array]()
    for foot in (foot for foot in feet_in(recording) if foot.places):
        channels, places = np.array([names.index(sensor.name) for sensor in foot.sensors]), np.array(foot.places)
        loads = np.nan_to_num(values[:, channels])
        loads = np.maximum(loads - np.quantile(loads, 0.1, axis=0), 0)  # a sensor need not read 0 in the air
        for name, (rear, front) in _REGIONS.items():
            inside = (places >= rear) & (places <= front)
            moved, others = _MOVED * loads * inside, loads.mean(axis=0) * ~inside
            if others.any():
                edited = edits.setdefault(name, values.astype(float))
                edited[:, channels] += np.outer(moved.sum(axis=1), others / others.sum()) - moved
    return edits
