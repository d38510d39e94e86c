"""What each kind of signal gives."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens.recordings.recording import Recording

SIDES = ("left", "right")


@dataclass(eq=False)
class Source:
    """One attempt to find strides."""

    name: str  #: such as "markers"
    walk: _core.Walk | None  #: None if the signals are there, but cannot be used
    problem: str = ""  #: why not
    warnings: list[str] = field(default_factory=list)  #: besides the walk's own

    def __post_init__(self) -> None:
        if self.walk is not None and not self.problem:
            self.problem = self.walk.problem

    @property
    def strides(self) -> int:
        return 0 if self.walk is None or self.problem else len(self.walk)


def from_events(recording: Recording) -> list[Source]:
    def times(name: str, side: str) -> Array:
        return np.unique([event.time_s for event in recording.events if (event.name, event.side) == (name, side)])

    feet = [{"strikes": times("foot_strike", side), "offs": times("foot_off", side)} for side in SIDES]
    return [Source("events", _core.walk_from_contacts(feet))] if any(len(foot["strikes"]) for foot in feet) else []
