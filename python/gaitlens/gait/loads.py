"""Which channels of a recording are the load under a foot."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gaitlens import _core
from gaitlens._helpers.words import listed, name_words
from gaitlens.gait.sensors import sensors_in
from gaitlens.gait.sources import SIDES, Source
from gaitlens.recordings.alignment import find_columns
from gaitlens.recordings.imus import is_in
from gaitlens.recordings.recording import Column, Recording
from gaitlens.recordings.skeletons import mirror_of, side_of

#: Along the foot, from the rearmost sensor to the foremost.
_REGIONS = {"heel|hind|rear|calc": 0.0, "mid|arch": 0.4, "fore|met|ball|front": 0.75, "toe|hallux": 1.0}
_LOAD = re.compile(
    "|".join([r"force|load|grf|press|switch|fsr|plate|belt|sole|foot(?!_?index)|total|fz", *_REGIONS]), re.I
)
_FORCE = re.compile(r"force|grf|plate|(\b|_|\d)f\d*[xyz]\d*$", re.IGNORECASE)
#: Words, or their beginnings: other quantities, other parts of the body, and muscles.
_OTHER_WORDS = re.compile(
    r"acc|gyr|mag$|magnet|angle|emg|cop|cent(er|re)|moment|torque|power|veloc|temp|visib|shear|(ap|ml)$"
    r"|[lr]?(hip|knee|ankle|waist|wrist|elbow|shoulder|neck|eye)|ear$|mouth|nose"
    r"|tib|soleus|gastroc|vast|rectus|bicep|glut|semi|peron|hamstr|quad"
)
_OTHER_AXES = re.compile(r"[\W_\d](m[xyz]|f[xy]|p[xyz])$", re.IGNORECASE)  # moments, shear and points of action
_PLAIN_WORDS = {"l", "r", "left", "right", "s", "p", "sensor", "ch", "channel", "value", "signal", "sum"}
_GAITPDB_PLACES = (0, 0.25, 0.25, 0.5, 0.5, 0.75, 0.75, 1)  # by the coordinates in its format.txt

Feet = Mapping[str, Sequence[Column]]


def _is_named_as_a_load(column: Column) -> bool:
    """By its unit or a word, or by a bare name such as L3."""
    if is_in(column.unit, "N", "kPa") or _LOAD.search(column.name):
        return True
    return not is_in(column.unit, "V") and set(name_words(column.name)) <= _PLAIN_WORDS


def _candidates(recording: Recording) -> list[Column]:
    """Without what is known to be something else. Of a force's three components, the largest is the vertical."""
    inertial = {name for sensor in sensors_in(recording) for name in sensor.channels}
    vectors: dict[str, list[Column]] = {}
    for column in find_columns(recording, recording.signal_names):
        is_motion = column.name in inertial or is_in(column.unit, "m", "deg", "m/s2", "deg/s", "Nm")
        is_other = _OTHER_AXES.search(column.name) or any(map(_OTHER_WORDS.match, name_words(column.name)))
        if not is_motion and not is_other and np.isfinite(column.values).any():
            vectors.setdefault(re.sub(r"[xyzXYZ](\d*)$", r"*\1", column.name), []).append(column)
    return [
        max(axes, key=lambda column: np.nanmean(np.abs(column.values)))
        for axes in vectors.values()
        if len(axes) == 1 or _FORCE.search(axes[0].name) or is_in(axes[0].unit, "N")
    ]


def _is_total(column: Column) -> bool:
    return bool(re.search("total|sum|ground_?reaction|grf", column.name, re.IGNORECASE))


def _by_side(columns: Sequence[Column]) -> dict[str, list[Column]]:
    """The channels of each foot that have the rate and the unit of its first."""
    twins = mirror_of([column.name for column in columns])
    sided = [c for i, c in enumerate(columns) if twins[i] != i or re.search("left|right", c.name, re.IGNORECASE)]
    feet = {side: [column for column in sided if side_of(column.name) == side] for side in SIDES}
    return {
        side: [column for column in foot if _is_total(column) or column[2:] == foot[0][2:]]
        for side, foot in feet.items()
        if foot
    }


def _description(columns: Sequence[Column]) -> dict[str, Any]:
    if not columns:
        return {}
    if len({len(column.values) for column in columns}) > 1:
        raise ValueError(f"the channels {[column.name for column in columns]} differ in rate; name those of one rate")
    is_one_end = any(all(part in column.name.lower() for column in columns) for part in ("heel", "toe"))
    sensors = np.column_stack([column.values for column in columns])
    return {"sensors": sensors, "rate_hz": columns[0].rate_hz, "covers_the_foot": not is_one_end}


def _from_feet(feet: Feet, is_certain: bool = False) -> Source:
    walk = _core.walk_from_loads([_description(feet.get(side, ())) for side in SIDES], True, is_certain)
    used = "; ".join(f"{side}: {'+'.join(column.name for column in columns)}" for side, columns in feet.items())
    return Source(f"channels ({used})", walk)


def _from_sided(columns: Sequence[Column]) -> Iterator[Source]:
    """From a foot's total if it has one, else from the sum of its sensors."""
    if feet := _by_side(columns):
        yield _from_feet({side: list(filter(_is_total, foot))[:1] or foot for side, foot in feet.items()})


def from_named_channels(recording: Recording, names: Mapping[str, Sequence[str]]) -> Source:
    """From these channels, by side, whatever they look like."""
    return _from_feet({side: find_columns(recording, channels) for side, channels in names.items()}, is_certain=True)


def from_loads(recording: Recording) -> Iterator[Source]:
    """From channels whose names say that they are loads. Without sides, one or two plates or channels may be feet."""
    candidates = _candidates(recording)
    named = list(filter(_is_named_as_a_load, candidates))
    yield from _from_sided(named)
    plates = [column for column in named if re.fullmatch(r"plate\d+\.Fz", column.name)]
    unsided = [] if _by_side(named) else [column for column in named if _FORCE.search(column.name)]
    is_all = len(candidates) == len(recording.signal_names) and not _by_side(candidates)
    is_all &= not recording.markers or named == candidates
    if len(loads := plates or unsided or (candidates if is_all else [])) in (1, 2):
        walk = _core.walk_from_loads([_description(loads[:1]), _description(loads[1:])], False, False)
        yield Source(f"channels ({', '.join(load.name for load in loads)}; sides unknown)", walk)


def from_other_channels(recording: Recording) -> Iterator[Source]:
    """The last resort: left and right channels of any name count if one of them is always loaded, as in walking."""
    columns = [column for column in _candidates(recording) if not _is_named_as_a_load(column)]
    for source in _from_sided(columns):
        if source.walk and not source.problem and not dict(source.walk.parameters())["double_support_percent"] > 5:
            source.problem = "they are not named as loads, and do not overlap as a walker's two feet do"
        names = listed([column.name for column in columns], 6)
        source.warnings.append(f"{names} were taken as loads by their shape alone; name them with left= and right=")
        yield source


def _places(columns: Sequence[Column], has_totals: bool) -> list[float]:
    """Of each sensor along the foot; none if the names do not tell, or the sensors are switches."""
    names = [column.name for column in columns]
    if has_totals and names in ([f"{side}{number}" for number in range(1, 9)] for side in "LR"):
        return list(_GAITPDB_PLACES)
    places = [next((at for words, at in _REGIONS.items() if re.search(words, name.lower())), None) for name in names]
    known = [place for place in places if place is not None]
    if len(known) < len(places) or min(known, default=1) > 0 or max(known) < 0.75:
        return []
    heel = columns[places.index(0)].values
    low, high = np.nanpercentile(heel, [2, 98])
    is_graded = np.mean(np.abs(heel - (low + high) / 2) < 0.3 * (high - low)) > 0.06
    return [place / max(known) for place in known] if is_graded else []


class Foot(NamedTuple):
    sensors: list[Column]
    totals: list[Column]
    places: list[float]  #: of the sensors along the foot, if they are known


def feet_in(recording: Recording) -> list[Foot]:
    """By side, the channels that are named as its loads."""
    by_side, feet = _by_side(list(filter(_is_named_as_a_load, _candidates(recording)))), []
    for columns in (by_side.get(side, []) for side in SIDES):
        sensors, totals = [column for column in columns if not _is_total(column)], list(filter(_is_total, columns))
        feet.append(Foot(sensors, totals, _places(sensors, bool(totals))))
    return feet


def insoles_in(recording: Recording) -> list[dict[str, Any]]:
    """By side, the sensors whose places under the foot are known."""
    return [_description(foot.sensors) | {"places": foot.places} if foot.places else {} for foot in feet_in(recording)]
