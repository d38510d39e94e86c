"""A recording's gait parameters as a model's optional second input. See models/mixture.hpp."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import listed
from gaitlens.model.model import Model

if TYPE_CHECKING:
    import pandas as pd

DURATION = "duration_s"
#: These follow the recording's length, so they are no features.
COUNTS = ("strides", "turns", "bouts", "walking_s")


def gait_names(model: Model) -> list[str]:
    return [entry["name"] for entry in model.card.mixture.get("gait_inputs", ())]


def gait_table(gait: Any, count: int) -> pd.DataFrame:
    """A row for each of `count` examples, from a table or a dictionary with that many rows, or with one for all."""
    import pandas as pd

    if not isinstance(gait, pd.DataFrame | pd.Series | Mapping):
        raise TypeError(f"gait is a {type(gait).__name__}; give a table or a dictionary, with parameters by name")
    if not isinstance(gait, pd.DataFrame):
        gait = pd.DataFrame({name: pd.Series(np.atleast_1d(values)) for name, values in gait.items()})
    table = gait.rename(columns=str)
    if not table.columns.is_unique:
        raise ValueError(f"gait has the column {table.columns[table.columns.duplicated()][0]!r} twice; keep one")
    if table.empty:
        return pd.DataFrame(index=range(count))
    if len(table) not in (1, count):
        raise ValueError(f"gait has {len(table)} rows for {count} examples; give one for each, or one for all")
    return table.iloc[np.arange(count) % len(table)].reset_index(drop=True).infer_objects()


def gait_to_learn(gait: Any, count: int) -> pd.DataFrame:
    """The numeric columns, without the counts of `gaitlens.gait_parameters`."""
    table = gait_table({} if gait is None else gait, count).select_dtypes(["number", "bool"])
    return table.drop(columns=list(COUNTS), errors="ignore").astype(float)


def gait_input(model: Model, gait: Any, count: int) -> Array | None:
    """(count, the model's gait inputs) as the network takes them. None if it takes none, or none are given."""
    entries = model.card.mixture.get("gait_inputs")
    if not entries or gait is None or (table := gait_table(gait, count)).empty:
        return None
    if not set(names := gait_names(model)) & set(table):
        raise ValueError(
            f"gait has {listed(list(table), 6)}, but the model takes {listed(names, 30)}; "
            "give the table of gaitlens.gait_parameters"
        )
    try:
        values = table.reindex(columns=names).to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"gait holds what is no number ({error}); make it NaN if it is unknown") from None
    columns = [
        _core.standardised_gait(column, entry["centre"], entry["scale"])
        for column, entry in zip(values.T, entries, strict=True)
    ]
    return np.column_stack(columns).astype(np.float32)


def with_gait(model: Model, examples: Array, standardised: Array | None) -> Any:
    """What the network's `forward` takes, from conditioned examples and their `gait_input`."""
    network = model.network
    return examples if standardised is None else {network.inputs[0]: examples, network.optional_inputs[0]: standardised}


def gait_contributions(model: Model, output: str, standardised: Array) -> Array:
    """(examples, gait inputs, units): what each adds to the output, beside a training person with the median value.

    They enter the last layer directly, so this is their relevance against any reference.
    """
    return standardised[:, :, None] * model.network.parameters()[f"{output}.weight"][-standardised.shape[1] :]
