"""Gait parameters as the terms of a finding: what a walker does who has less of one, or more."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import name_key
from gaitlens.gait.phases import PHASES
from gaitlens.gait.titles import title_of

_LEAST_SHARE = 0.02  # of a measure's value
_LEAST_CHANGES = {"asymmetry_percent": 1, "cv_percent": 0.25, "_deg": 1}


@dataclass(frozen=True)
class Term:
    name: str
    title: str
    verb: str  #: in the plural, with {} for one of the next two
    less: str
    more: str
    symbol: str = ""  #: follows each number
    tail: str = ""  #: follows the last number

    @property
    def noun(self) -> str:
        """The title without its unit."""
        return self.title.partition(" (")[0]

    def phrase(self, change: float) -> str:
        return self.verb.replace("{}", self.more if change > 0 else self.less, 1)

    def is_noticeable(self, first: float, second: float) -> bool:
        """A smaller difference may be beyond chance, but is within what a device or a frame's length can do."""
        floor = next((least for end, least in _LEAST_CHANGES.items() if self.name.endswith(end)), 0)
        return abs(first - second) >= max(floor, _LEAST_SHARE * max(abs(first), abs(second)))

    def amounts(self, *values: float) -> str:
        """Such as "52% against 68% of body weight"."""
        return " against ".join(text + self.symbol for text in told_apart(values)) + self.tail


def told_apart(values: Sequence[float]) -> list[str]:
    """The smaller gets two significant digits, and more if the first two values would otherwise look alike."""
    sizes = np.nan_to_num(np.abs(values))
    largest, smaller = sizes.max(), max(sizes[:2].min(), sizes.max() / 10)
    digits = int(np.clip(1 - np.floor(np.log10(smaller)), 0, 8)) if largest else 0
    apart = abs(values[0] - values[1]) if len(values) > 1 else largest / 10
    digits += sum(apart < 3 * 10.0 ** -(digits + more) for more in (0, 1)) if apart > 0 else 0
    return [f"{round(value, digits) + 0.0:.{digits}f}".replace("-", "\u2212") for value in values]


_DEGREES, _METRES, _SECONDS = ("\u00b0", ""), ("", " m"), ("", " s")
_OF_STRIDE, _OF_WEIGHT = ("%", " of the stride"), ("%", " of body weight")
_CV, _APART = ("%", " as a coefficient of variation"), ("%", " between the sides")
_LESS, _SHORTER = ("less", "more"), ("shorter", "longer")
#: Of several that say much the same, a finding names the one that comes first here.
_WORDS: dict[str, tuple[str, ...]] = {
    "stride_length_m": ("take {} strides", *_SHORTER, *_METRES),
    "cadence_steps_per_min": ("step {}", "more slowly", "faster", "", " steps a minute"),
    "speed_m_s": ("walk {}", "more slowly", "faster", "", " m/s"),
    "stride_time_s": ("take {} time for a stride", *_LESS, *_SECONDS),
    "own_stride_time_s": ("take {} time for the stride", *_LESS, *_SECONDS),
    "stride_time_cv_percent": ("vary {} from stride to stride in time", *_LESS, *_CV),
    "stride_time_sd_s": ("vary {} from stride to stride in time", *_LESS, "", " s as a standard deviation"),
    "swing_time_cv_percent": ("vary {} in the time of their swing", *_LESS, *_CV),
    "stride_length_cv_percent": ("vary {} in the length of their strides", *_LESS, *_CV),
    "double_support_percent": ("spend {} time on both feet", *_LESS, *_OF_STRIDE),
    "stance_percent": ("keep the foot on the ground for {}", "less time", "longer", *_OF_STRIDE),
    "swing_percent": ("keep the foot in the air for {}", "less time", "longer", *_OF_STRIDE),
    "step_time_asymmetry_percent": ("are {} asymmetric in step time", *_LESS, *_APART),
    "swing_time_asymmetry_percent": ("are {} asymmetric in swing time", *_LESS, *_APART),
    "stance_time_asymmetry_percent": ("are {} asymmetric in stance time", *_LESS, *_APART),
    "step_length_asymmetry_percent": ("are {} asymmetric in step length", *_LESS, *_APART),
    "heel_load_percent": ("load the heel {}", *_LESS, *_OF_WEIGHT),
    "forefoot_load_percent": ("load the forefoot {}", *_LESS, *_OF_WEIGHT),
    "cop_travel_percent": ("roll {} from heel to toe", "less far", "further", "%", " of the insole's span"),
    "knee_flexion_swing_deg": ("bend the knee {} in swing", *_LESS, *_DEGREES),
    "knee_range_deg": ("move the knee through a {} range", "smaller", "larger", *_DEGREES),
    "hip_range_deg": ("move the hip through a {} range", "smaller", "larger", *_DEGREES),
    "ankle_range_deg": ("move the ankle through a {} range", "smaller", "larger", *_DEGREES),
    "arm_swing_deg": ("swing their arms {}", *_LESS, *_DEGREES),
    "arm_swing_asymmetry_percent": ("are {} asymmetric in arm swing", *_LESS, *_APART),
    "trunk_lean_deg": ("lean {} forward", "less far", "further", *_DEGREES),
    "step_length_m": ("take {} steps", *_SHORTER, *_METRES),
    "step_width_m": ("take {} steps", "narrower", "wider", *_METRES),
    "contact_angle_deg": ("land with a {} foot", "flatter", "steeper", "\u00b0", " toes up"),
    "clearance_m": ("lift the foot {}", "less high", "higher", *_METRES),
    "turn_speed_deg_s": ("turn {}", "more slowly", "faster", "", " \u00b0/s"),
    "turn_time_s": ("take {} time to turn", *_LESS, *_SECONDS),
    "duration_s": ("take {} time for the task", *_LESS, *_SECONDS),
}


_ONE_SIDE = re.compile(r"(left|right)_\w+_time_s")
_TRAITS = re.compile(
    "(asymmetry)|(_cv_|_sd_|regularity)|(^turn_)|(^knee_[fr])|(cadence|stride_time)|(^(stance|swing|double_support)_p)"
    "|(^(stride|step)_length)|(_rotation$|_acceleration$)|(_trembling$)"
)


def trait_of(name: str) -> int | str:
    """The same for measures that a reader would take for one trait, even if they hardly go together."""
    traits = [match.lastindex or 0 for match in _TRAITS.finditer(name)]
    return min(traits, default=0) or name


def _plain_term(name: str) -> Term:
    title, words = title_of(name)[0], name.replace("_", " ")
    if (joint := words.removesuffix(" range deg")) != words:
        return Term(name, title, f"move the {joint} through a {{}} range", "smaller", "larger", *_DEGREES)
    if (joint := words.removesuffix(" mean angle deg")) != words:
        return Term(name, title, f"hold the {joint} at a {{}} mean angle", "lower", "higher", *_DEGREES)
    return Term(name, title, f"have a {{}} {title}", "lower", "higher")


def parameter_terms(names: Sequence[str]) -> list[Term]:
    """In the order of preference. One side's own times are left out, as they are of a model's inputs."""
    terms = [Term(name, title_of(name)[0], *words) for name, words in _WORDS.items() if name in names]
    return terms + [_plain_term(name) for name in names if name not in _WORDS and not _ONE_SIDE.fullmatch(name)]


def change_in_words(name: str, change: float, title: str = "") -> str:
    """Of a measure, by an edit."""
    title = title or title_of(name)[0]
    return f"{title}: {'+' if change > 0 else ''}{told_apart([change])[0]}"


def cycle_parameters(curves: Array, joints: Sequence[str]) -> dict[str, Array]:
    """Of each cycle in (cycles, points, joints): every joint's range and mean, and the knee's peak in swing."""
    parameters = {}
    for joint, angles in zip(joints, np.moveaxis(curves, 2, 0), strict=True):
        name = name_key(joint) if name_key(joint) in ("hip", "knee", "ankle") else joint
        parameters[f"{name}_range_deg"] = np.ptp(angles, axis=1)
        parameters[f"{name}_mean_angle_deg"] = angles.mean(axis=1)
        if name == "knee":  # it bends one way only, whichever sign a lab gives that
            flexion = angles * np.where(angles.max(axis=1) + angles.min(axis=1) < 0, -1, 1)[:, None]
            parameters["knee_flexion_swing_deg"] = flexion[:, curves.shape[1] * PHASES["pre-swing"] // 100 :].max(
                axis=1
            )
    return parameters
