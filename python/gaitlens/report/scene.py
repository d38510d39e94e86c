"""One recording, ready to be drawn: its signals, predictions and maps on one grid of time."""

from __future__ import annotations

import base64
import gzip
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array, plain

_LEVELS = 4095  # of a stored signal; 0 marks a missing value


@dataclass(frozen=True, eq=False)
class Track:
    """What a model says about one task, over time."""

    task: str
    label: str  #: of the axis
    curves: Mapping[str, Array]  #: by class, a value for each point
    is_probability: bool
    threshold: float | None = None


@dataclass(frozen=True, eq=False)
class Layer:
    """One map. Its values are relevance per second, and NaN where nothing was explained."""

    task: str
    target: str
    reference: str
    speaks_for: str
    sentence: str
    rows: Array  #: (points, rows)
    bands: Array  #: (points, bands)
    sign: int = 1  #: of those values; a class and its opposite share their arrays
    strength: float = 1  #: the share of full colour that its strongest parts get


@dataclass(frozen=True, eq=False)
class Body:
    """What plays beside the signals."""

    kind: str  #: "figure" or "insoles"
    points: Array  #: (points of time or 1, places, 2): across and up
    rows: Sequence[int]  #: of each place, or -1
    edges: Sequence[tuple[int, int]] = ()
    sizes: Sequence[float] = ()  #: of each place's dot, if not all are 1
    half_width: float = 1  #: that the places keep within


@dataclass(frozen=True, eq=False)
class Scene:
    """A point is one frame or, in a long recording, a run of them."""

    name: str
    starts_s: Array
    lengths_s: Array
    low: Array  #: (points, rows): the least of each signal
    high: Array
    rows: Sequence[str]
    units: Sequence[str]
    tracks: Sequence[Track]
    layers: Sequence[Layer]  #: the first opens, and has the sign 1
    focus_s: tuple[float, float]  #: the stretch that a static figure shows closely
    bands: Sequence[str] = ()
    spans: Mapping[str, Array] = field(default_factory=dict)  #: by kind, (spans, 2) in seconds
    body: Body | None = None
    time_label: str = "time (s)"
    notes: Sequence[str] = ()
    by_body_part: Sequence[int] = ()  #: the rows in that order, if they are joints

    @property
    def order(self) -> list[int]:
        return list(self.by_body_part or range(len(self.rows)))

    @property
    def extent_s(self) -> tuple[float, float]:
        return float(self.starts_s[0]), float(self.starts_s[-1] + self.lengths_s[-1])

    def ranges(self) -> Array:
        """(rows, 2): what each signal is drawn within. A rare spike does not flatten the rest."""
        found = []
        for low, high in zip(self.low.T, self.high.T, strict=True):
            known = np.isfinite(low)
            found.append((np.quantile(low[known], 0.001), np.quantile(high[known], 0.999)) if known.any() else (0, 0))
        return np.array(found, dtype=float)


def full_colour(values: Array) -> float:
    """The relevance from which on the colour is strongest."""
    sizes = np.abs(values[np.isfinite(values)])
    sizes = sizes[sizes > 0.01 * sizes.max(initial=0)]
    return float(np.quantile(sizes, 0.98)) if sizes.size else 1.0


class _Packer:
    """Arrays as one run of bytes, each with what viewer/data.js needs to read it."""

    def __init__(self) -> None:
        self.data = bytearray()
        self._maps: dict[int, tuple[float, list[dict[str, Any]]]] = {}

    def _put(self, values: Array, kind: str, **more: Any) -> dict[str, Any]:
        self.data += bytes(-len(self.data) % 4)
        entry = {"kind": kind, "offset": len(self.data), "count": len(values), **more}
        self.data += values.tobytes()
        return entry

    def times(self, seconds: Array) -> dict[str, Any]:
        """As steps, which repeat and so compress. A tick is 0.1 ms unless a step is too long for that."""
        tick = max(1e-4, float(np.abs(np.diff(seconds)).max(initial=0)) / 2**30)
        ticks = np.round((seconds - seconds[0]) / tick).astype(np.int64)
        return self._put(np.diff(ticks, prepend=0).astype("<i4"), "times", first=float(seconds[0]), step=tick)

    def signal(self, values: Array) -> dict[str, Any]:
        """As the changes from point to point."""
        known = np.isfinite(values)
        least, most = (float(values[known].min()), float(values[known].max())) if known.any() else (0.0, 0.0)
        usual = float(np.ptp(np.quantile(values[known], [0.001, 0.999]))) if known.any() else 0.0
        step = max(usual / _LEVELS, (most - least) / (2**16 - 2)) or 1.0
        codes = np.where(known, 1 + np.round((np.where(known, values, least) - least) / step), 0).astype(np.int64)
        return self._put(np.diff(codes, prepend=0).astype("<u2"), "signal", first=least, step=step)

    def colours(self, values: Array, factor: float) -> tuple[float, list[dict[str, Any]]]:
        """The relevance at full colour, and each column as shares of it."""
        if id(values) not in self._maps:
            full = full_colour(values)
            codes = np.where(np.isfinite(values), np.round(63 * np.clip(np.nan_to_num(values) / full, -2, 2)), -128)
            self._maps[id(values)] = full, [self._put(own, "colours") for own in codes.astype(np.int8).T]
        full, entries = self._maps[id(values)]
        return full / abs(factor), [entry | {"step": factor / 63} for entry in entries]


def _packed_layer(layer: Layer, packer: _Packer) -> dict[str, Any]:
    factor = layer.sign * layer.strength
    full, rows = packer.colours(layer.rows, factor)
    words = {key: getattr(layer, key) for key in ("task", "target", "reference", "speaks_for", "sentence")}
    return words | {"full": full, "rows": rows, "bands": packer.colours(layer.bands, factor)[1]}


def packed(scene: Scene) -> dict[str, Any]:
    """The scene as JSON for the page's script, with its arrays compressed in `data`."""
    packer, body = _Packer(), scene.body
    rows = [
        {"name": name, "unit": unit, "range": limits, "low": packer.signal(low), "rise": packer.signal(high - low)}
        for name, unit, limits, low, high in zip(
            scene.rows, scene.units, scene.ranges(), scene.low.T, scene.high.T, strict=True
        )
    ]
    tracks = [
        vars(track) | {"curves": [{"name": name, "values": packer.signal(own)} for name, own in track.curves.items()]}
        for track in scene.tracks
    ]
    entries = {
        "name": scene.name,
        "time_label": scene.time_label,
        "extent": scene.extent_s,
        "focus": scene.focus_s,
        "starts": packer.times(scene.starts_s),
        "lengths": packer.times(scene.lengths_s),
        "rows": rows,
        "order": scene.order,
        "order_title": "by body part" if scene.by_body_part else "as in the file",
        "bands": scene.bands,
        "tracks": tracks,
        "layers": [_packed_layer(layer, packer) for layer in scene.layers],
        "spans": {kind: np.round(spans, 3) for kind, spans in scene.spans.items()},
        "body": body
        and vars(body) | {"points": [[packer.signal(x) for x in own.T] for own in body.points.swapaxes(0, 1)]},
    }
    return plain(entries) | {"data": base64.b64encode(gzip.compress(packer.data, 6, mtime=0)).decode()}
