"""What inertial sensors would read if the movement were slower or smaller. Gravity stays as strong as it was."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from gaitlens._helpers.arrays import Array
from gaitlens.gait.edits.turning import running_mean, towards
from gaitlens.gait.movement import ACCELERATION, ROTATION, Part


def _attitudes(degrees_a_frame: Array) -> Rotation:
    """The running product of each frame's turn, in log2(frames) passes."""
    turns = np.nan_to_num(degrees_a_frame)
    halfway = np.vstack([np.zeros(3), (turns[:-1] + turns[1:]) / 2])
    product, step = Rotation.from_rotvec(halfway, degrees=True), 1
    while step < len(turns):
        product = Rotation.concatenate([product[:step], product[:-step] * product[step:]])
        step *= 2
    return product


class Sensors:
    """A signal (frames, channels), with gravity told from the rest of each accelerometer's reading."""

    def __init__(self, values: Array, parts: Sequence[Part], rate_hz: float) -> None:
        self.values, self.parts, self.rate_hz = values.astype(float), parts, rate_hz
        self.gyroscopes: list[int] = []
        self.gravity: list[tuple[list[int], Array]] = []  # an accelerometer's channels, and gravity along them
        for part in parts:
            vectors = {vector.quantity: vector for vector in part.vectors}
            gyroscope = vectors.get(ROTATION)
            self.gyroscopes += gyroscope.channels if gyroscope else []
            if ACCELERATION not in vectors:
                continue
            channels = list(vectors[ACCELERATION].channels)
            if gyroscope is None or not gyroscope.unit:
                self.gravity.append((channels, running_mean(self.values[:, channels], rate_hz)))
                continue
            attitudes = _attitudes(self.values[:, list(gyroscope.channels)] * gyroscope.factor / rate_hz)
            in_the_room = running_mean(attitudes.apply(self.values[:, channels]), rate_hz)
            self.gravity.append((channels, attitudes.apply(in_the_room, inverse=True)))

    def at_speed(self, speeds: Array) -> Array:
        """Before the frames are resampled. `speeds` has each frame's new speed over its old one."""
        result = self.values.copy()
        result[:, self.gyroscopes] *= speeds.reshape(-1, *[1] * (result.ndim - 1))
        for channels, gravity in self.gravity:
            result[:, channels] = gravity + speeds[:, None] ** 2 * (result[:, channels] - gravity)
        return result

    def shrunk(self, kept: float) -> Array:
        """Each sensor turns and travels that share as far."""
        result = self.values.copy()
        result[:, self.gyroscopes] *= kept
        for channels, gravity in self.gravity:
            own = gravity + kept * (result[:, channels] - gravity)
            result[:, channels] = towards(gravity, running_mean(gravity, self.rate_hz), 1 - kept).apply(own)
        return result
