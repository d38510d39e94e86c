"""Which column of another lab's recording stands for each of a model's channels."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from gaitlens._helpers.words import listed, name_key
from gaitlens.recordings import imus
from gaitlens.recordings.recording import Recording

_PLACES = {
    "foot": ("foot", "shoe", "instep", "heel"),
    "shank": ("shank", "ankle", "shin", "tibia"),
    "thigh": ("thigh", "femur"),
    "trunk": ("trunk", "back", "lb", "lumbar", "waist", "pelvis", "sacrum", "hip"),
    "chest": ("chest", "sternum"),
    "arm": ("arm", "forearm", "wrist", "hand"),
    "head": ("head",),
}
_SIDES = {"left": ("left", "l"), "right": ("right", "r")}


class UnmatchedError(ValueError):
    """A recording's columns cannot be told to be a model's channels."""


@dataclass(frozen=True)
class _Vector:
    """Three axes of one sensor."""

    names: list[str]  #: in the order in which they are listed
    axes: list[str]
    kind: str | None
    place: str | None
    side: str | None

    def could_be(self, other: _Vector) -> bool:
        """What only one of the two states is no contradiction."""
        pairs = ((self.place, other.place), (self.side, other.side))
        return self.kind is not None and self.kind == other.kind and all(a == b or None in (a, b) for a, b in pairs)

    def paired_with(self, other: _Vector) -> dict[str, str]:
        """Axis by axis if they are named alike, and otherwise as both are listed."""
        if set(self.axes) != set(other.axes):
            return dict(zip(self.names, other.names, strict=True))
        return {name: other.names[other.axes.index(axis)] for name, axis in zip(self.names, self.axes, strict=True)}


def _named(words: Collection[str], choices: Mapping[str, Sequence[str]]) -> str | None:
    return next((choice for choice, spellings in choices.items() if set(spellings) & set(words)), None)


def _vectors(names: Sequence[str], units: Sequence[str], placement: str = "") -> list[_Vector]:
    vectors = []
    for shared, positions in imus.named_vectors(names):
        axes = {i: imus.axis_of(names[i]) for i in positions}
        order = sorted(positions, key=axes.__getitem__) if set(axes.values()) == set("xyz") else sorted(positions)
        kind = imus.kind_of(shared, units[positions[0]])
        place = _named(shared, _PLACES) or _named(imus.channel_words(placement), _PLACES)
        vectors.append(
            _Vector([names[i] for i in order], [axes[i] for i in order], kind, place, _named(shared, _SIDES))
        )
    return vectors


def renamed(recording: Recording, channel_map: Mapping[str, str]) -> Recording:
    """Each mapped column, marker or angle takes the model's name for it, in place of any that has that name."""
    present = [*recording.channels, *recording.markers, *recording.angles]
    axes = {column.name: column for column in recording.columns()}
    changed = {part: dict(getattr(recording, part)) for part in ("channels", "markers", "angles")}
    facts = {part: dict(getattr(recording, part)) for part in ("units", "channel_rates_hz", "roles", "confidences")}
    for wanted, given in channel_map.items():
        keys = (name_key(given), name_key(given.rpartition("[")[0] or given.rpartition("(")[0] or given))
        own = min((name for name in [*present, *axes] if name_key(name) in keys), key=given.__ne__, default=None)
        if own is None:
            raise UnmatchedError(
                f"{wanted!r} is mapped to {given!r}, but {recording.name} has {listed(present, 25)}; name one of those"
            )
        for part, entries in (changed | facts).items():
            entries.pop(wanted, None)
            if own in getattr(recording, part):
                entries[wanted] = getattr(recording, part)[own]
        if own not in present:  # one axis of a marker or an angle
            changed["channels"][wanted], facts["units"][wanted] = axes[own].values, axes[own].unit
    return replace(recording, **changed, **facts)  # type: ignore[arg-type]


def _with_units(names: Sequence[str], units: Sequence[str]) -> str:
    return listed([f"{name} [{unit}]" if unit else name for name, unit in zip(names, units, strict=True)], 25)


def _as_options(pairs: Mapping[str, str]) -> str:
    return " ".join(f"--map {shlex.quote(f'{wanted}={given}')}" for wanted, given in pairs.items())


def _remedy(missing: Sequence[str], choices: Sequence[tuple[_Vector, list[_Vector]]]) -> str:
    if lacking := [wanted for wanted, candidates in choices if not candidates and wanted.kind]:
        return (
            f"It has no sensor of the same kind and place for {listed(lacking[0].names)}. Train a model on the "
            "channels that both have (--channels), or name a column for each with --map MODEL_CHANNEL=COLUMN"
        )
    if not (choices := [(wanted, candidates) for wanted, candidates in choices if candidates]):
        return f"Name a column for each, as in {_as_options({missing[0]: 'COLUMN'})} (channel_map in Python)"
    proposals = []
    for choice in range(min(max(len(candidates) for _, candidates in choices), 4)):
        pairs: dict[str, str] = {}
        for wanted, candidates in choices:
            free = [own for own in candidates if own.names[0] not in pairs.values()] or candidates
            pairs |= wanted.paired_with(free[choice % len(free)])
        proposals.append(_as_options(pairs))
    return f"Say which columns and axes are meant (channel_map in Python), as in: {'; or: '.join(proposals)}"


def matched_by_kind(
    recording: Recording,
    channels: Sequence[str],
    units: Sequence[str],
    turnable: Collection[str] = (),
    placement: str = "",
) -> dict[str, str]:
    """A column for each channel that the recording lacks by name, if kind, unit and place leave no doubt.

    `turnable` are the channels that the model takes at any orientation. Other axes must have the same names.
    """
    columns = {column.name: column.unit for column in recording.columns()}
    present = set(map(name_key, columns))
    if not (missing := [name for name in channels if name_key(name) not in present]):
        return {}
    spare = [name for name in columns if name_key(name) not in map(name_key, channels)]
    offered = _vectors(spare, [columns[name] for name in spare])
    choices = [
        (wanted, [own for own in offered if wanted.could_be(own)])
        for wanted in _vectors(channels, units, placement)
        if set(wanted.names) <= set(missing)
    ]
    pairs: dict[str, str] = {}
    for wanted, candidates in choices:
        if len(candidates) == 1 and (wanted.names[0] in turnable or set(wanted.axes) == set(candidates[0].axes)):
            pairs |= wanted.paired_with(candidates[0])
    if set(pairs) == set(missing) and len(set(pairs.values())) == len(pairs):
        return pairs
    own = [name for name in columns if recording.roles.get(name, "signal") == "signal"]
    raise UnmatchedError(
        f"{recording.name} has no channel {listed([repr(name) for name in missing], 6)}; "
        f"it has {_with_units(own, [columns[name] for name in own])}. "
        f"The model takes {_with_units(channels, units)}. {_remedy(missing, choices)}"
    )
