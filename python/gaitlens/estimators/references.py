"""The reference that an estimator keeps from its training data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.estimators.label_kinds import class_order, reference_class
from gaitlens.model.inputs import Cycles
from gaitlens.relevance import typical


def baseline_class(classes: Sequence[str]) -> str:
    """The class that others are explained against: the controls, or else the lowest."""
    return reference_class(classes) or class_order(classes)[0]


def keep_typical(
    estimator: Any, raw: Array, people: Array, output: str, wanted: Array | None = None, name: str | None = None
) -> None:
    """Stores the typical one of the `wanted` examples, of the class `name`. If their people are too few, of all."""
    model, rate_hz = estimator.model_, getattr(estimator, "sampling_rate_hz", None)
    rows = np.arange(len(raw)) if wanted is None else np.flatnonzero(wanted)
    if chosen := typical.chosen_rows(people[rows]):
        x = model.condition(raw[rows[np.concatenate(chosen)]])
        by_person = np.split(x, np.cumsum([len(picked) for picked in chosen])[:-1])
        summary = typical.summary_of(by_person, name, rate_hz, isinstance(model.input, Cycles))
        model.card.references = {**model.card.references, output: summary}
    elif wanted is not None and name != typical.WALKING:
        keep_typical(estimator, raw, people, output)
