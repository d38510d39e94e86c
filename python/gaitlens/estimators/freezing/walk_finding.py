"""The walking that freezes are compared with: neither frozen nor standing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from gaitlens import _core
from gaitlens._helpers.arrays import Array, runs
from gaitlens.estimators.freezing.segmentation import Segmentation, averaged_by, decoder_of, stretches
from gaitlens.gait.movement import are_walking
from gaitlens.model import Model
from gaitlens.relevance import typical

#: Gives conditioned examples of any number of frames.
References = Callable[[int], Array]

OWN = "own"
_FAINTEST = 0.3  # of the typical walker's movement
_SHORTEST_WALK_S, LEAST_WALKING_S, TYPICAL_WINDOW_S = 2.0, 4.0, 4.0
_CROPS = 8


def _lively(sizes: Array, model: Model) -> Array:
    summary = typical.stored_summary(model)
    floor = decoder_of(model).stillness if model.card.any_sensors else 0
    if summary is not None:
        floor = _FAINTEST * movement(typical.stored_examples(model, "", 64)).mean()
    return are_walking(sizes, sizes > floor)


def movement(x: Array) -> Array:
    """The root mean square of each conditioned example."""
    return np.sqrt(np.mean(np.square(x.reshape(len(x), -1)), axis=1))


def walking_windows(model: Model, raw: Array, unfrozen: Array) -> Array:
    """The positions of one person's unfrozen windows in which they walk."""
    rows = np.flatnonzero(unfrozen)
    rows = rows[:: 1 + len(rows) // 2000]
    return rows[_lively(movement(model.condition(raw[rows])), model)] if len(rows) else rows


def _averaged(model: Model) -> tuple[int, float]:
    frames = averaged_by(model)
    return frames, (model.sampling_rate_hz or frames) / frames


def walks_in(model: Model, recording: Array, frozen: Array) -> list[Array]:
    """For a segmenter: the conditioned stretches of walking, away from every frame that is or may be `frozen`."""
    averaged, rate_hz = _averaged(model)
    radius, parts = round(rate_hz), stretches(model, recording)
    if not parts:
        return []
    clear, sizes = [], []
    for start, _, values in parts:
        marks = frozen[start::averaged][: len(values)].astype(float)
        clear.append(np.convolve(marks, np.ones(radius + 1), "full")[radius // 2 :][: len(values)] == 0)
        sizes.append(_core.running_rms(values.reshape(len(values), -1), radius // 2))
    walking = np.concatenate(clear)
    walking[walking] = _lively(np.concatenate(sizes)[walking], model)
    masks = np.split(walking, np.cumsum([len(mask) for mask in clear])[:-1])
    return [
        values[start:end]
        for (_, _, values), mask in zip(parts, masks, strict=True)
        for start, end in runs(mask)
        if end - start >= _SHORTEST_WALK_S * rate_hz
    ]


def _crops(values: Array, frames: int) -> Array:
    # Steps by the golden ratio fall evenly, and never in time with the strides.
    starts = (np.arange(_CROPS) * 0.618034 % 1 * len(values)).astype(int)
    return values[(starts[:, None] + np.arange(frames)) % len(values)]


def joined(model: Model, walks: Sequence[Array]) -> References | None:
    """The walks end to end, and repeated as often as a length needs. None if they are too short."""
    enough = sum(map(len, walks)) >= LEAST_WALKING_S * _averaged(model)[1]
    return partial(_crops, np.concatenate(walks)) if enough else None


def own_walking(model: Model, recording: Array, segmentation: Segmentation) -> References | None:
    return joined(model, walks_in(model, recording, segmentation._unsure))


def keep_typical_walk(model: Model, recordings: Sequence[Array], masks: Sequence[Array], people: Array) -> None:
    """For a segmenter. `masks` are 0 where the person was rated as not frozen."""
    rate_hz = _averaged(model)[1]
    length, windows, owners = round(TYPICAL_WINDOW_S * rate_hz), [], []
    for recording, mask, person in zip(recordings, masks, people, strict=True):
        for walk in walks_in(model, recording, mask != 0):
            cut = [walk[start : start + length] for start in range(0, len(walk) - length + 1, length)]
            windows += cut
            owners += [person] * len(cut)
    if chosen := typical.chosen_rows(np.array(owners)):
        by_person = [np.array([windows[row] for row in rows]) for rows in chosen]
        model.card.references = {model.network.outputs[0]: typical.summary_of(by_person, typical.WALKING, rate_hz)}
