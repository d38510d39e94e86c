"""One recording, whatever file it came from."""

from __future__ import annotations

import html
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.recordings.facts import facts_of, laid_out

if TYPE_CHECKING:
    import pandas as pd

Role = Literal["signal", "time", "counter", "id", "label", "confidence"]
ROLES: tuple[Role, ...] = ("signal", "time", "counter", "id", "label", "confidence")
CLOCK_ROLES: tuple[Role, ...] = ("time", "counter")


class Event(NamedTuple):
    """Foot contacts are named "foot_strike" and "foot_off", whatever the file calls them."""

    name: str
    side: str  #: "left", "right" or ""
    time_s: float  #: from the recording's first frame
    frame: int  #: the nearest row of its arrays


class Interval(NamedTuple):
    """A marked stretch of time, in seconds from the recording's first frame."""

    name: str
    start_s: float
    end_s: float
    tier: str = ""


class Column(NamedTuple):
    """One signal: a channel, or one axis of a marker or angle."""

    name: str
    values: Array
    unit: str
    rate_hz: float


@dataclass(repr=False, eq=False)
class Recording:
    """Made by `gaitlens.read`. Missing values are NaN."""

    sampling_rate_hz: float
    n_frames: int
    markers: dict[str, Array] = field(default_factory=dict)  #: (frames, 3), or (frames, 2) from a 2D pose estimator
    angles: dict[str, Array] = field(default_factory=dict)  #: in degrees: (frames, 3) with flexion first, or (frames,)
    channels: dict[str, Array] = field(default_factory=dict)  #: every other column of numbers, at its own rate
    events: list[Event] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)  #: by marker, angle or channel name; "" if not stated
    channel_rates_hz: dict[str, float] = field(default_factory=dict)  #: for channels not at `sampling_rate_hz`
    times_s: Array | None = None  #: each frame's time from the first; only if the file skips time
    start_s: float = 0.0  #: the first frame's time on the file's own clock
    format: str = ""
    name: str = ""
    notes: list[str] = field(default_factory=list)  #: what the reader changed or assumed
    roles: dict[str, Role] = field(default_factory=dict)  #: by column of the file; only a "signal" reaches a model
    texts: dict[str, Array] = field(default_factory=dict)  #: the columns that hold text, with a cell for each frame
    intervals: list[Interval] = field(default_factory=list)  #: the events that last
    selection: str = ""  #: what was chosen, from a file that holds several recordings
    confidences: dict[str, str] = field(default_factory=dict)  #: by marker, the channel that says how sure it is

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of release 0.1.0 lack these.
        vars(self).update({"roles": {}, "texts": {}, "intervals": [], "confidences": {}} | state)

    @property
    def signal_names(self) -> list[str]:
        """The channels that are measurements, and not labels, IDs or confidences."""
        return [name for name in self.channels if self.roles.get(name, "signal") == "signal"]

    @property
    def frame_times_s(self) -> Array:
        return np.arange(self.n_frames) / self.sampling_rate_hz if self.times_s is None else self.times_s

    @property
    def duration_s(self) -> float:
        return self.n_frames / self.sampling_rate_hz + (
            0 if self.times_s is None else self.times_s[-1] - (self.n_frames - 1) / self.sampling_rate_hz
        )

    def columns(self) -> Iterator[Column]:
        """Every channel, marker and angle. The axes of markers and angles are named like "LKNE.x"."""
        for name, values in self.channels.items():
            yield Column(name, values, self.units.get(name, ""), self.channel_rates_hz.get(name, self.sampling_rate_hz))
        for name, values in [*self.angles.items(), *self.markers.items()]:
            axes = (
                {name: values}
                if values.ndim == 1
                else {f"{name}.{axis}": part for axis, part in zip("xyz", values.T, strict=False)}
            )
            for label, part in axes.items():
                if label not in self.channels:
                    yield Column(label, part, self.units.get(name, ""), self.sampling_rate_hz)

    def to_frame(self) -> pd.DataFrame:
        """The signals at `sampling_rate_hz`, by time. Channels at other rates are in `channels`."""
        import pandas as pd

        signals = {column.name: column.values for column in self.columns() if column.rate_hz == self.sampling_rate_hz}
        return pd.DataFrame(signals, index=pd.Index(self.frame_times_s, name="time_s"))

    def __repr__(self) -> str:
        counts = (
            f"{len(self.markers)} markers, {len(self.angles)} angles, {len(self.channels)} channels, "
            f"{len(self.events)} events"
        )
        return (
            f"Recording {self.name!r} ({self.format}): {self.n_frames} frames at {self.sampling_rate_hz:g} Hz; {counts}"
        )

    def _repr_html_(self) -> str:
        text = laid_out(facts_of(self) | {"notes": "; ".join(self.notes)})
        return f'<pre style="white-space:pre-wrap">{html.escape(text)}</pre>'
