"""A simulated walker whose strides are known. Sensors are derived from its poses by differentiating them."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.spatial.transform import Rotation

import gaitlens as gl

G = 9.80665
FINE_HZ = 1000
LEG_M = 0.9  # 0.53 of a height of 1.7 m
STAND_S = 4


def ramp(x):
    x = np.clip(x, 0, 1)
    return x**3 * (10 - 15 * x + 6 * x**2)


@dataclass
class Walker:
    """Stands, walks with a half turn over three strides in the middle, and stands. x is forward at first, and z up."""

    strides: int = 16
    stride_s: float = 1.1
    length_m: float = 1.3
    stance: float = 0.62
    contact_deg: float = 20
    lift_m: float = 0.1
    width_m: float = 0.1
    turn_deg: float = 180

    def __post_init__(self):
        self.times = np.arange(round((2 * STAND_S + (self.strides + 1) * self.stride_s) * FINE_HZ)) / FINE_HZ
        self.turn_s = STAND_S + self.stride_s * (self.strides // 2 + np.array([-1.5, 1.5]))

    def strikes(self, foot=0):
        return STAND_S + self.stride_s * (np.arange(self.strides) + 0.5 + 0.5 * foot)

    def heading(self, times):
        return np.radians(self.turn_deg) * np.clip((times - self.turn_s[0]) / np.ptp(self.turn_s), 0, 1)

    def _track(self, times):
        """Where the pelvis is at these times, as x + iy, if it never stopped."""
        fine = np.cumsum(np.exp(1j * self.heading(self.times))) * self.length_m / self.stride_s / FINE_HZ
        return np.interp(times, self.times, fine)

    def _curve(self, foot, shares, values, rest=0):
        """Through these values at these shares of a stride from each strike."""
        knots = (self.strikes(foot)[:, None] + self.stride_s * np.array(shares)).ravel()
        return PchipInterpolator([-1, *knots, 1e4], [rest, *np.tile(values, self.strides), rest])(self.times)

    def foot(self, foot=0):
        """Its positions, and its heading and pitch in radians."""
        prints_s = np.append(self.strikes(foot)[0] - self.stride_s, self.strikes(foot)) + 0.27 * self.stride_s
        headings = self.heading(prints_s)
        prints = self._track(prints_s) + 1j * np.exp(1j * headings) * self.width_m * (0.5 - foot)
        swing_s = (1.1 - self.stance) * self.stride_s
        done = sum(ramp(1 + (self.times - strike - 0.03 * self.stride_s) / swing_s) for strike in self.strikes(foot))
        steps = np.arange(len(prints))
        place, lift = np.interp(done, steps, prints), self.lift_m * np.sin(np.pi * done) ** 2
        off = self.stance - 1
        pitch = self._curve(foot, [off - 0.2, off + 0.02, -0.01, 0.09], [0, -55, self.contact_deg, 0])
        return np.column_stack([place.real, place.imag, lift]), np.interp(done, steps, headings), np.radians(pitch)

    def shank(self, foot=0):
        place, heading, _ = self.foot(foot)
        off = self.stance - 1
        angles = self._curve(foot, [off - 0.12, off + 0.035, -0.015, 0.12], [-25, -50, 20, 3], rest=-8)
        return place, heading, np.radians(angles)

    def lower_back(self):
        """About its steady course: lowest and fastest just after each strike, which jolts it, and swaying."""
        first, last = self.strikes(0)[0], self.strikes(1)[-1]
        size = ramp((self.times - first) / 0.4 + 1.3) * ramp((last - self.times) / 0.3 + 1.6)
        phase = 2 * np.pi * ((self.times - first) / self.stride_s - 0.05)
        rise_m = LEG_M - np.sqrt(LEG_M**2 - (self.length_m / 5) ** 2)  # a step is 1.25 times the pendulum's
        heading = self.heading(self.times)
        shifts = size * (0.012 * np.sin(2 * phase) + 0.025j * np.sin(phase)) * np.exp(1j * heading)
        height = -size * rise_m / 2 * sum(np.cos(2 * k * phase) * 0.7 ** (k - 1) / k**2 for k in range(1, 6))
        twist, nod = np.radians(5) * size * np.cos(phase), np.radians(2) * size * np.sin(2 * phase)
        return np.column_stack([shifts.real, shifts.imag, height]), heading - twist, nod

    def sensor(self, placement, rate_hz, foot=0, seed=0):
        """(frames, 6) in m/s^2 and deg/s, at a random orientation, with noise and a bias in the gyroscope."""
        rng = np.random.default_rng(seed)
        place, heading, pitch = self.lower_back() if placement == "lower_back" else getattr(self, placement)(foot)
        worn = Rotation.random(random_state=rng)
        frames = np.round(np.arange(0.01, self.times[-1] - 0.02, 1 / rate_hz) * FINE_HZ).astype(int)

        def attitude(shift):
            return Rotation.from_euler("ZY", np.column_stack([heading, -pitch])[frames + shift]) * worn

        force = (place[frames + 10] - 2 * place[frames] + place[frames - 10]) * (FINE_HZ / 10) ** 2 + [0, 0, G]
        rate = (attitude(-5).inv() * attitude(5)).as_rotvec(degrees=True) * FINE_HZ / 10
        noise = rng.normal(size=(len(frames), 6)) * np.repeat([0.03, 0.3], 3) + [0, 0, 0, 3, -2, 1]
        return np.hstack([attitude(0).inv().apply(force), rate]) + noise

    def markers(self, rate_hz=100, belt=False):
        """Hips, heels and toes in mm. On a belt, which needs a walk without a turn, the pelvis stays in place."""
        walking_s = np.clip(self.times, self.strikes(0)[0] - 0.2, self.strikes(1)[-1])
        pelvis, heading = self._track(walking_s), self.heading(self.times)
        points = {}
        for foot, side in enumerate("LR"):
            hip = pelvis + 0.24j * (0.5 - foot) * np.exp(1j * heading)
            heel, yaw, pitch = self.foot(foot)
            sole = Rotation.from_euler("ZY", np.column_stack([yaw, -pitch])).apply([0.18, 0, 0])
            heel = heel - np.minimum(sole[:, 2:], 0) * [0, 0, 1]  # the toes stay above the ground
            points |= {
                f"{side}ASI": np.column_stack([hip.real, hip.imag, np.full(len(hip), LEG_M)]),
                f"{side}HEE": heel,
                f"{side}TOE": heel + sole,
            }
        frames = np.flatnonzero((self.times > self.strikes(1)[0]) & (self.times < self.strikes(0)[-1] + 0.3))
        frames = (frames if belt else np.arange(len(self.times)))[:: FINE_HZ // rate_hz]
        travel = pelvis.real[:, None] * [belt, 0, 0]
        markers = {name: 1000 * (place - travel)[frames] for name, place in points.items()}
        return gl.Recording(rate_hz, len(frames), markers=markers, name="markers")
