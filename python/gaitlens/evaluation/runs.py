"""What a study asks of the fold runner, and what it gets back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.splits import Fold

NETWORK, CHANCE, FEATURES, MINIROCKET = "network", "chance", "features", "minirocket"
BY_SUBJECT, RANDOM_WINDOWS, EVERYONE = "by_subject", "random_windows", "everyone"

#: The verdict sets the network against each "baseline". A "comparison" is shown beside them, and a "control" is not.
#: A "repeat" trains the network again. If its few people make that fail, the study goes on without it.
Role = Literal["network", "baseline", "comparison", "control", "repeat"]
#: By task: (examples, classes) probabilities, or (examples, 1) estimates, or (examples, 3) with a 90% interval.
#: A model that decides otherwise than by the highest probability adds a column with its class's position.
Outputs = dict[str, Array]


class Learner(ABC):
    """How one kind of model is trained and applied. It is sent to workers, and hashed to find finished fits."""

    @property
    def is_network(self) -> bool:
        """Whether its models are gaitlens estimators, which run on the chosen device and have relevance maps."""
        return True

    @property
    def learns(self) -> bool:
        """False for a saved model, which is only applied."""
        return True

    @abstractmethod
    def fit(self, training: Examples, validation: Examples | None, seed: int) -> Any:
        """All scaling, tuning and calibration happens here, so it cannot see a held-out example."""

    @abstractmethod
    def predict(self, model: Any, x: Array, tasks: Sequence[Task]) -> Outputs: ...

    def answer(self, model: Any, examples: Examples) -> Outputs:
        """As `predict`, for a model that may also take the examples' gait parameters."""
        return self.predict(model, examples.x, examples.tasks)


@dataclass(frozen=True, eq=False)
class Run:
    """One learner on some folds. Fold n trains with the seed `seed + n`."""

    model: str
    role: Role
    examples: Examples
    learner: Learner
    folds: Sequence[Fold]
    seed: int
    protocol: str = BY_SUBJECT
    #: Each looks at every fold's model, in the process that trained it.
    observers: Sequence[Callable[[Any], Any]] = ()

    @property
    def needs_model(self) -> bool:
        """Whether a fit's model is used after its predictions are made."""
        return bool(self.observers) or self.protocol == EVERYONE


def final_run(examples: Examples, learner: Learner, seed: int) -> Run:
    """Training on everyone, for the model that is saved."""
    fold = Fold(0, np.arange(len(examples)), np.empty(0, dtype=int))
    return Run(NETWORK, "network", examples, learner, [fold], seed, EVERYONE)


@dataclass(frozen=True, eq=False)
class Outcome:
    run: Run
    predictions: pd.DataFrame  #: the columns of predictions.csv; its index has the examples' row numbers
    observations: list[list[Any]]  #: for each observer, what it saw in the folds in which it saw anything
    estimator: Any  #: kept only if it was trained on everyone
    refusal: str | None = None  #: why a fold of a repeat could not be trained


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The held-out outputs and maps of every run."""

    outcomes: list[Outcome]

    def select(self, model: str = NETWORK, protocol: str = BY_SUBJECT, task: str | None = None) -> list[Outcome]:
        return [
            outcome
            for outcome in self.outcomes
            if (outcome.run.model, outcome.run.protocol) == (model, protocol)
            and (task is None or task in [each.name for each in outcome.run.examples.tasks])
        ]

    def models(self, *roles: Role, task: str | None = None) -> list[str]:
        """The names of the models in these roles that were tested on unseen people."""
        names = dict.fromkeys(outcome.run.model for outcome in self.outcomes if outcome.run.role in roles)
        return [name for name in names if self.select(name, task=task)]

    @property
    def tasks(self) -> list[Task]:
        return [task for outcome in self.select() for task in outcome.run.examples.tasks]

    def rows(self, task: str, model: str = NETWORK, protocol: str = BY_SUBJECT) -> pd.DataFrame:
        """One task's predictions, in the order of the examples."""
        table = pd.concat([outcome.predictions for outcome in self.select(model, protocol, task)])
        return table[table["task"] == task].dropna(axis=1, how="all").infer_objects().sort_index(kind="stable")

    def final(self, task: str | None = None) -> Any:
        """The estimator that was trained on everyone."""
        return self.select(NETWORK, EVERYONE, task)[0].estimator


def prediction_rows(task: Task, protocol: str, fold: int, index: pd.DataFrame, output: Array) -> pd.DataFrame:
    """For those of these examples that have the task's label."""
    rows = index[["subject", "recording", "start_s"]].assign(label=index[task.column])
    for position, (name, value) in enumerate({"task": task.name, "protocol": protocol, "fold": fold}.items()):
        rows.insert(position, name, value)
    if task.kind == "numeric":
        columns = ["predicted", "low", "high"][: output.shape[1]]
    else:
        columns = [f"p_{name}" for name in task.classes]
        decided = output[:, -1].astype(int) if output.shape[1] > len(columns) else output.argmax(axis=1)
        rows["predicted"], output = np.array(task.classes, dtype=object)[decided], output[:, : len(columns)]
    rows = pd.concat([rows, pd.DataFrame(output.astype(float), rows.index, columns)], axis=1)
    return rows[rows["label"].notna()]
