"""The class and numeric tasks of a multi-task model, and their labels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gaitlens import nn
from gaitlens._helpers.arrays import Array
from gaitlens.estimators.label_kinds import MOST_CODES

SINGLE = "out"  # the task's name when y is one array
Labelled = tuple[Array, dict[str, Array]]  #: conditioned examples, and their encoded labels by task


@dataclass(frozen=True)
class Task:
    name: str
    labels: list[Any] | None = None  # a class task's classes; None for a numeric one
    centre: float = 0.0  # a numeric task is learnt as z-scores
    scale: float = 1.0

    def encode(self, values: pd.Series) -> Array:
        """NaN stays NaN, and is masked in training."""
        if self.labels is None:
            return (values.to_numpy(dtype=float, na_value=np.nan) - self.centre) / self.scale
        return values.map({label: i for i, label in enumerate(self.labels)}).to_numpy(dtype=float, na_value=np.nan)

    def trained_output(self, network: nn.Network) -> str:
        """The network's output that its loss is taken on."""
        return f"{self.name}_mixture" if f"{self.name}_mixture" in network.outputs else self.name


def _as_list(labels: Any) -> list[Any]:
    """From (examples,), or from one column."""
    if np.ndim(labels) > 1 and np.shape(labels)[1:] != (1,):
        raise ValueError(f"y is shaped {np.shape(labels)}; give several tasks as a dictionary or frame")
    return list(labels) if np.ndim(labels) == 1 else np.asarray(labels, dtype=object).ravel().tolist()


def label_frame(y: Any, count: int) -> pd.DataFrame:
    columns = y if isinstance(y, Mapping | pd.DataFrame) else {SINGLE: y}
    frame = pd.DataFrame({str(name): _as_list(values) for name, values in columns.items()})
    if len(frame) != count or frame.empty:
        raise ValueError(
            f"y must hold a label for each of the {count} examples, as an array, or a dictionary or frame by task; "
            f"it has {len(frame)}"
        )
    return frame


def _looks_numeric(values: pd.Series) -> bool:
    """The scorer has no ordered kind, and is not told the people, so it needs only this rule of `guess_kind`."""
    return bool(pd.to_numeric(values.dropna(), errors="coerce").notna().all() and values.nunique() > MOST_CODES)


def define_tasks(frame: pd.DataFrame, kinds: Mapping[str, str] | None) -> list[Task]:
    """`kinds` maps the columns to learn to "class" or "numeric"; by default all are learnt, as they look."""
    tasks = []
    for name, kind in (
        kinds or {str(name): "numeric" if _looks_numeric(values) else "class" for name, values in frame.items()}
    ).items():
        if name not in frame or kind not in ("class", "numeric"):
            raise ValueError(
                f"tasks has {name!r}: {kind!r}; name one of the labels {list(frame)}, as 'class' or 'numeric'"
            )
        known = frame[name].dropna()
        if known.nunique() < 2:
            raise ValueError(
                f"the task {name!r} has {'a single class or value' if len(known) else 'no labels'}; "
                "training needs two or more"
            )
        if kind == "class":
            tasks.append(Task(name, np.unique(known.tolist()).tolist()))
            continue
        numbers = pd.to_numeric(known, errors="coerce")
        if not np.isfinite(numbers).all():
            raise ValueError(
                f"the task {name!r} is numeric, but has the label {known[~np.isfinite(numbers)].iloc[0]!r}"
            )
        tasks.append(Task(name, None, float(numbers.mean()), float(numbers.std(ddof=0))))
    return tasks


def to_real_units(network: nn.Network, tasks: Sequence[Task]) -> None:
    """Undoes the z-scoring inside each numeric head, so that the network and its relevance are in real units."""
    values = network.parameters()
    for task in (task for task in tasks if task.labels is None):
        weight, bias = (values[f"{task.trained_output(network)}.{part}"] for part in ("weight", "bias"))
        third = len(bias) // 3
        means = slice(third, 2 * third) if third else slice(None)
        weight[:, means] *= task.scale
        bias[means] = bias[means] * task.scale + task.centre
        bias[len(bias) - third :] += np.log(task.scale)
    network.set_parameters(values)
