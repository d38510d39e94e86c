"""What chance, confounders and hand-made features reach on the same folds as the network."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from gaitlens._helpers.arrays import Array, softmax
from gaitlens.datasets.cohort import Cohort
from gaitlens.datasets.covariates import PLACES, covariate_name, covariate_title
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.runs import CHANCE, FEATURES, MINIROCKET, NETWORK, Learner, Outputs, Role, Run

CLIP_LENGTH, CONFOUNDERS = "clip_length", "confounders"
FREEZE_INDEX, _ALONE = "the freeze index", " alone"
_TITLES = {
    NETWORK: "the model",
    CHANCE: "chance",
    FEATURES: "hand-made features",
    MINIROCKET: "MiniRocket",
    CLIP_LENGTH: "clip length alone",
    CONFOUNDERS: "all confounders together",
}
_MOST_LEVELS = 50  # of a category; rarer ones count as one
_ROWS_A_TREE = 2000  # so that a forest's cost stays linear


def title_of(model: str, task: Task | None = None) -> str:
    """The one name that reports give a model."""
    if model == CHANCE and task is not None and task.kind == "numeric":
        return "guessing the mean"
    if model.endswith(_ALONE):
        return confounder_title(covariate_title(model.removesuffix(_ALONE)).partition(" (")[0])
    return _TITLES.get(model, model)


def person_weights(examples: Examples, task: Task) -> Array:
    """Classes count equally, and so do the people within each. The weights add up to the number of people."""
    classes = examples.labels(task) if task.classes else np.zeros(len(examples))
    table = pd.DataFrame({"person": examples.groups, "class": classes})
    examples_of_case = table.groupby(["class", "person"])["person"].transform("size")
    weights = 1 / (examples_of_case * table.groupby("class")["person"].transform("nunique"))
    return (weights * table["person"].nunique() / weights.sum()).to_numpy()


@dataclass(frozen=True, eq=False)
class _Constant:
    output: Array


def _guess(examples: Examples, task: Task) -> _Constant:
    """The training people's mean, or their commonest class.

    The classes' probabilities are equal but for a trace. Shares that moved from fold to fold would rank people.
    """
    if task.kind == "numeric":
        return _Constant(np.array([np.average(examples.labels(task), weights=person_weights(examples, task))]))
    counts = examples.index.groupby(task.column)["group"].nunique().reindex(task.classes, fill_value=0).to_numpy()
    return _Constant(1 / len(counts) + 1e-13 * (counts - counts.mean()) / counts.max())


class Shallow(Learner):
    """A scikit-learn model for each task, on the examples that have its label."""

    is_network = False

    @abstractmethod
    def fit_task(self, examples: Examples, task: Task, seed: int) -> Any: ...

    def fit(self, training: Examples, validation: Examples | None, seed: int) -> dict[str, Any]:
        models = {}
        for task in training.tasks:
            labelled = training.take(training.known(task))
            varied = labelled.index[task.column].nunique() > 1
            models[task.name] = self.fit_task(labelled, task, seed % 2**32) if varied else _guess(labelled, task)
        return models

    def predict(self, model: dict[str, Any], x: Array, tasks: Sequence[Task]) -> Outputs:
        return {task.name: task_output(model[task.name], x, task) for task in tasks}


def task_output(model: Any, x: Array, task: Task, **gait: Any) -> Array:
    """A list of models is averaged. Margins go through a softmax, which keeps their order."""
    if isinstance(model, list):
        return np.mean([task_output(member, x, task) for member in model], axis=0)
    if isinstance(model, _Constant):
        return np.tile(model.output, (len(x), 1))
    if task.kind == "numeric":
        return np.reshape(model.predict(x, **gait), (len(x), 1))
    if hasattr(model, "predict_proba"):
        return task.in_class_order(model.classes_, model.predict_proba(x, **gait))
    margins = model.decision_function(x)
    return task.in_class_order(
        model.classes_, softmax(np.column_stack([-margins, margins]) if margins.ndim == 1 else margins)
    )


def _clipped(z_scores: Array) -> Array:
    return np.clip(z_scores, -5, 5)


def weighted_fit(model: Any, examples: Examples, task: Task, weights: Array | None = None) -> Any:
    """A pipeline's last step gets the weights. By default they are `person_weights`, with a mean of 1."""
    if weights is None:
        weights = person_weights(examples, task)
        weights = weights / weights.mean()
    step = f"{model.steps[-1][0]}__" if isinstance(model, Pipeline) else ""
    return model.fit(examples.x, examples.labels(task), **{f"{step}sample_weight": weights})


def _fitted(model: Any, examples: Examples, task: Task, weights: Array) -> Any:
    """Gaps are filled, and columns scaled, from these examples alone."""
    steps = [SimpleImputer(strategy="mean", keep_empty_features=True), StandardScaler(), FunctionTransformer(_clipped)]
    return weighted_fit(make_pipeline(*steps, model), examples, task, weights)


@dataclass(frozen=True)
class Chance(Shallow):
    def fit_task(self, examples: Examples, task: Task, seed: int) -> Any:
        return _guess(examples, task)


@dataclass(frozen=True)
class Linear(Shallow):
    """Logistic or ridge regression, for a few columns."""

    def fit_task(self, examples: Examples, task: Task, seed: int) -> Any:
        model = LogisticRegression(max_iter=500) if task.classes else Ridge(1.0)
        return _fitted(model, examples, task, person_weights(examples, task))


@dataclass(frozen=True)
class ForestAndLinear(Shallow):
    """The mean of a random forest and a linear model, since either may be the stronger on a new data set."""

    def fit_task(self, examples: Examples, task: Task, seed: int) -> Any:
        weights = person_weights(examples, task)
        forest = (RandomForestClassifier if task.classes else RandomForestRegressor)(
            100,
            min_samples_leaf=2,
            max_features="sqrt",
            max_samples=min(len(examples), _ROWS_A_TREE),
            random_state=seed,
        )
        penalty = np.sqrt(examples.x.shape[1])
        linear = LogisticRegression(C=1 / penalty, max_iter=1000) if task.classes else Ridge(4 * penalty)
        return [_fitted(forest, examples, task, weights / weights.mean()), _fitted(linear, examples, task, weights)]


@dataclass(frozen=True)
class Plain(Shallow):
    """A scikit-learn estimator on the features as they are, with the fold's seed."""

    classifier: Any
    regressor: Any = None

    def fit_task(self, examples: Examples, task: Task, seed: int) -> Any:
        return weighted_fit(seeded(self.classifier if task.classes else self.regressor, seed), examples, task)


def seeded(template: Any, seed: int) -> Any:
    """A clone in which every `random_state` that is not set, at any depth, is `seed`."""
    settings = template.get_params()
    unset = [key for key, value in settings.items() if key.rpartition("__")[2] == "random_state" and value is None]
    return clone(template).set_params(**dict.fromkeys(unset, seed % 2**32))


def _as_columns(values: pd.Series) -> Array | None:
    """Numbers as they are, and categories as a column for each. None if it cannot tell examples apart."""
    if values.nunique() < 2:
        return None
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        return np.where(np.isfinite(numbers), numbers, np.nan)[:, None]
    commonest = values.value_counts().index[:_MOST_LEVELS]
    return pd.get_dummies(values.where(values.isin(commonest))).to_numpy(dtype=float)


def confounder_title(name: str) -> str:
    return name + _ALONE


def covariates_of(people: pd.DataFrame, index: pd.DataFrame) -> dict[str, pd.Series]:
    """For each example. A recording's own value, such as its speed, comes before the person's."""
    of_recording = {
        covariate_name(column.removeprefix("label:")): index[column] for column in index if column.startswith("label:")
    }
    covariates = {}
    for name, values in people.items():
        personal = index["subject"].map(values)
        recorded = of_recording.get(covariate_name(str(name)))
        if recorded is not None and pd.api.types.is_numeric_dtype(values):
            recorded = pd.to_numeric(recorded, errors="coerce")
        covariates[str(name)] = personal if recorded is None else recorded.where(recorded.notna(), personal)
    return covariates | {name: of_recording[name] for name in PLACES if name in of_recording}


def confounders_of(
    cohort: Cohort, examples: Examples, lengths: Array | None = None, screened: Mapping[str, pd.Series] | None = None
) -> dict[str, Array]:
    """Columns that need no signal, by the name of their baseline: clip length, covariates, and place of recording.

    The `screened` columns that follow a label join them. An outcome, or a label that is being learnt, is no confounder.
    """
    index = examples.index
    if lengths is None:
        lengths = np.array([len(trial.signal) for trial in cohort.trials])[index["trial"]]
    learnt = {*(covariate_name(task.name) for task in examples.tasks), *map(covariate_name, cohort.outcomes)}
    candidates = {CLIP_LENGTH: pd.Series(np.log(lengths))}
    known = covariates_of(cohort.people, index)
    for name, values in (known | {name: own for name, own in (screened or {}).items() if name not in known}).items():
        if covariate_name(name) not in learnt and name != CLIP_LENGTH:
            candidates[confounder_title(name)] = values
    covariates = {name: columns for name, values in candidates.items() if (columns := _as_columns(values)) is not None}
    if len(covariates) > 1:
        covariates[CONFOUNDERS] = np.hstack(list(covariates.values()))
    return covariates


#: A learner, and the table that it learns from, with a row for each example.
Baseline = tuple[Learner, Array]


def from_features(table: Array) -> dict[str, Baseline]:
    return {FEATURES: (ForestAndLinear(), np.where(np.isfinite(table), table, np.nan))}


def baseline_runs(network: Run, confounders: Mapping[str, Array], others: Mapping[str, Baseline]) -> list[Run]:
    """Chance, the confounders and the others, on the folds of the network's run."""
    baselines: dict[str, Baseline] = {CHANCE: (Chance(), np.zeros((len(network.examples), 1)))}
    baselines |= {name: (Linear(), columns) for name, columns in confounders.items()}
    return [beside(network, name, *baseline) for name, baseline in (baselines | dict(others)).items()]


def beside(network: Run, name: str, learner: Learner, table: Array, role: Role = "baseline") -> Run:
    """A run that learns the same tasks from `table`, on the same folds."""
    examples = replace(network.examples, x=table)
    return Run(name, role, examples, learner, network.folds, network.seed, network.protocol)
