"""One recording's gait: timing from its most exact source, and further measures from the others."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import listed
from gaitlens.gait import bodies, loads
from gaitlens.gait.sensors import INFERRED, Placement, from_sensors, parse_placement, without_sensors
from gaitlens.gait.sources import SIDES, Source, from_events
from gaitlens.gait.timeline import on_even_grid
from gaitlens.model.gait_input import COUNTS, DURATION
from gaitlens.recordings import legs
from gaitlens.recordings.recording import Recording

_FIRST_COLUMNS = ("start_s", "toe_off_s", "end_s", "stride_time_s", "stride_length_m", "speed_m_s", "turning", "bout")


@dataclass(eq=False)
class Gait:
    name: str
    walk: _core.Walk
    source: str
    problem: str  #: why there are no strides
    has_source: bool  #: whether any signal could have shown strides
    warnings: list[str]
    notes: list[str]
    shown: _core.Walk  #: whose signals a report draws; stored events have none of their own
    to_file_time: Callable[[Array], Array]

    @property
    def refusal(self) -> str:
        return f"{self.name} shows no whole stride. {self.problem}"

    @property
    def inferred_placement(self) -> str:
        """Of a sensor whose signal alone told it; else empty."""
        return getattr(self.walk, "placement", "") if INFERRED in self.source else ""

    def strides(self) -> pd.DataFrame:
        columns = self.walk.strides()
        table = pd.DataFrame({name: columns[name] for name in (*_FIRST_COLUMNS, *columns)})
        table = table.astype({"foot": int, "bout": int, "turning": bool, "steady": bool})
        for name in ("start_s", "toe_off_s", "end_s"):
            table[name] = self.to_file_time(columns[name])
        sides = np.array(SIDES if self.walk.knows_sides else (np.nan, np.nan), dtype=object)
        table.insert(0, "side", sides[table["foot"]])
        return table

    def turns(self) -> pd.DataFrame:
        start, end, angle = np.reshape(self.walk.turns(), (-1, 3)).T
        return pd.DataFrame({"start_s": self.to_file_time(start), "end_s": self.to_file_time(end), "angle_deg": angle})

    def parameters(self) -> dict[str, Any]:
        values: dict[str, Any] = dict(self.walk.parameters())
        return values | {name: int(values[name]) for name in ("strides", "bouts")}


def _checked_height(height_m: Any) -> float:
    """NaN if it is not given."""
    if height_m is None or (isinstance(height_m, float) and math.isnan(height_m)):
        return math.nan
    if not isinstance(height_m, Real) or not 0.5 <= float(height_m) <= 2.5:
        raise ValueError(f"height_m is {height_m!r}; give the person's height in metres, such as 1.72")
    return float(height_m)


def _first_that_walks(sources: Iterator[Source]) -> Iterator[Source]:
    """Up to the first with two strides."""
    for source in sources:
        yield source
        if source.strides >= 2:
            return


def _sources(recording: Recording, placement: Placement, height_m: float) -> list[Source]:
    """The most exact first, but a sensor first if the user said where it is."""
    sensors = list(_first_that_walks(from_sensors(recording, placement, height_m)))
    others = [*from_events(recording), *_first_that_walks(loads.from_loads(recording)), *bodies.from_markers(recording)]
    sources = sensors + others if placement.place else others + sensors
    if not any(source.strides >= 2 for source in sources):
        sources += bodies.from_angles(recording)
    if not sensors and not any(source.strides for source in sources):
        sources += loads.from_other_channels(recording)
    return sources


def _why_none(recording: Recording, sources: Sequence[Source]) -> str:
    if sources:
        return " ".join(f"From its {source.name}: {source.problem}." for source in sources)
    return (
        f"It has no foot events and no markers, and its channels ({listed(list(recording.channels), 12)}) are not "
        "named as loads, inertial sensors or hip and knee angles. Name each foot's force or switch channels with left= "
        "and right= (or --left and --right), or name a sensor's channels like acc_x and gyr_x."
    )


def _add_measures(walk: _core.Walk, recording: Recording, others: Sequence[_core.Walk]) -> None:
    """The legs' angles are best from a lab's model. Those of the arms and the trunk are defined by markers."""
    rate_hz = recording.sampling_rate_hz
    for other in others:
        walk.add_measures(other)
    unmeasured = np.isnan([walk.strides()[name] for name in ("arm_swing_deg", "trunk_lean_deg")]).all()
    joints = legs.JOINTS + (bodies.UPPER_BODY if unmeasured else ())
    walk.measure_joints(bodies.stored_angles(recording, joints), rate_hz)
    walk.measure_insoles(loads.insoles_in(recording))


def measure(
    recording: Recording,
    placement: str | None = None,
    height_m: float | None = None,
    left: str | Sequence[str] = (),
    right: str | Sequence[str] = (),
) -> Gait:
    if not isinstance(recording, Recording):
        raise TypeError(f"expected a recording from gaitlens.read, but got {type(recording).__name__}")
    stated, height_m = parse_placement(placement), _checked_height(height_m)
    name = recording.name or "the recording"
    recording, to_file_time = on_even_grid(recording)
    given = {"left": left, "right": right}
    if names := {side: [named] if isinstance(named, str) else named for side, named in given.items() if len(named)}:
        sources = [loads.from_named_channels(recording, names)]
        rest = bodies.from_markers(recording)
    else:
        sources = rest = _sources(recording, stated, height_m)
    best = max(sources, key=lambda source: min(source.strides, 2), default=None)
    if best is None or best.walk is None or not best.strides:
        empty, tried = _core.walk_from_contacts([{}, {}]), [s.walk for s in sources if s.walk is not None]
        warnings = list(dict.fromkeys(warning for walk in tried for warning in walk.warnings))
        problem = " ".join([_why_none(recording, sources), *(f"Also, {warning}." for warning in warnings)])
        return Gait(name, empty, "", problem, bool(tried), [], [], next(iter(tried), empty), to_file_time)

    helpers = [
        source for source in rest if source is not best and source.strides and source.walk and source.walk.knows_turns
    ]
    others = [source.walk for source in helpers if source.walk is not None]
    _add_measures(best.walk, recording, others)
    walks = [best.walk, *others]
    warnings = [*best.warnings, *(warning for walk in walks for warning in walk.warnings)]
    notes = [note for walk in walks for note in walk.notes]
    notes += [f"further measures are from its {source.name}" for source in helpers]
    if not best.walk.knows_turns:
        notes.append("this source does not show turns, so any turn counts in the variability")
    with_signals = (source.walk for source in (*helpers, *rest) if source.walk is not None and source.name != "events")
    shown = next(with_signals, best.walk) if best.name == "events" else best.walk
    warnings, notes = list(dict.fromkeys(warnings)), list(dict.fromkeys(notes))
    return Gait(name, best.walk, best.name, "", True, warnings, notes, shown, to_file_time)


def features_of(gait: Gait) -> dict[str, float]:
    """The parameters as features; none if it shows no stride."""
    return {} if gait.problem else {name: value for name, value in gait.parameters().items() if name not in COUNTS}


def aligned_recording(
    values: Array, rate_hz: float, channels: Sequence[str], units: Sequence[str], times_s: Array | None
) -> Recording:
    """From a signal as a cohort or a model holds it: (frames, channels), or (frames, joints, coordinates)."""
    signals = dict(zip(channels, values.swapaxes(0, 1), strict=True))
    markers, others = (signals, {}) if values.ndim == 3 else ({}, signals)
    by_name = dict(zip(channels, units, strict=False))
    return Recording(rate_hz, len(values), markers=markers, channels=others, units=by_name, times_s=times_s)


@dataclass(frozen=True)
class Measurer:
    """Measures signals as a cohort or a model holds them, always in the same way."""

    rate_hz: float
    channels: Sequence[str]
    units: Sequence[str]
    placement: str | None = None
    height_m: float | None = None
    uses_sensors: bool = True  #: False if they are worn where they show no strides
    worn_on: str | None = None  #: in words, for a sensor whose channels do not say

    def recording(self, values: Array, times_s: Array | None = None) -> Recording:
        return aligned_recording(values, self.rate_hz, self.channels, self.units, times_s)

    def __call__(self, values: Array, times_s: Array | None = None) -> Gait:
        whole = self.recording(values, times_s)
        return measure(whole if self.uses_sensors else without_sensors(whole), self.placement, self.height_m)


def model_inputs_of(recording: Recording, placement: str | None, height_m: float | None) -> dict[str, float]:
    """All that a model may take as gait inputs."""
    duration_s = recording.n_frames / recording.sampling_rate_hz
    return features_of(measure(recording, placement, height_m)) | {DURATION: duration_s}


def gait_numbers(recording: Recording) -> dict[str, float]:
    return features_of(measure(recording))
