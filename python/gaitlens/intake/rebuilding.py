"""A segmenter that takes any sensors, rebuilt for those of a recording or a cohort."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import numpy as np

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import listed
from gaitlens.intake.leg_sensors import KINDS
from gaitlens.model import Model, typed_model
from gaitlens.model.card import Card
from gaitlens.nn.network import Network


def for_channels(model: Model, channels: Sequence[str], units: Sequence[str]) -> Model:
    """The same segmenter for these channels, which come in threes and are in its units."""
    kinds = [KINDS[unit] for unit in units[::3]]
    engine, parts = _core.for_sensors(model.network._engine, model._parts(), kinds)
    sources = np.array([list(model.card.units).index(unit) for unit in units[::3]])  # as for_sensors takes them
    card = Card(**model.details | {"units": list(units)})
    if card.sizes is not None:
        card.sizes = np.array(card.sizes)[:, sources // 3].tolist()
    network = Network(engine.description(), parameters=engine.parameters(), device=model.network.device)
    facts = {"channels": list(channels), "sampling_rate_hz": model.sampling_rate_hz, "classes": model.classes}
    return typed_model(network, parts, card=card, **facts)


def positions_for(wanted: Sequence[str], units: Sequence[str]) -> Array:
    """For each of the `wanted` units, a channel that has it. Too few sensors repeat, since the model takes a mean."""
    positions, slots = np.empty(len(wanted), dtype=int), np.array(wanted)
    for unit in set(wanted):
        positions[slots == unit] = np.resize(np.flatnonzero(np.array(units) == unit), np.sum(slots == unit))
    return positions


def in_one_layout(
    names: Sequence[str], signals: Sequence[Array], channels: Sequence[Sequence[str]], units: Sequence[Sequence[str]]
) -> tuple[list[Array], list[str], list[str]]:
    """Recordings' leg sensors with the same channels and units. They keep the kinds of sensor that all have."""
    all_channels, all_units = list[str](), list[str]()
    for unit, kind in KINDS.items():
        counts = [list(own).count(unit) for own in units]
        if min(counts):
            fullest = int(np.argmax(counts))
            all_channels += [name for name, own in zip(channels[fullest], units[fullest], strict=True) if own == unit]
            all_units += [unit] * max(counts)
        elif max(counts):
            lacking = listed([name for name, count in zip(names, counts, strict=True) if not count], 6)
            warnings.warn(
                f"no {kind} is used in any recording, since there is no working one in {lacking}. The model is "
                "then less accurate; leave those recordings out to keep the others' sensors",
                stacklevel=2,
            )
    if not all_units:
        raise ValueError("some recordings have only accelerometers and others only gyroscopes; give one of the sets")
    alike = [np.ascontiguousarray(own[:, positions_for(all_units, of)]) for own, of in zip(signals, units, strict=True)]
    return alike, all_channels, all_units
