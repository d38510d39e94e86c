"""Whether a model works less well for some people than for others."""

from __future__ import annotations

from typing import Any, TypedDict

import numpy as np
import pandas as pd

from gaitlens._helpers.words import class_name, in_a_row, p_text
from gaitlens.analyses import WORKS, Analysis, Design, Report, Summary
from gaitlens.evaluation import metrics


class BiasTest(TypedDict):
    covariate: str
    people: int
    difference_in_f1: dict[str, float]  #: by level, from the first
    wald_p: float


def _own_f1(rows: pd.DataFrame) -> float:
    """Over the classes that this person has."""
    codes, classes = pd.factorize(np.concatenate([rows["label"], rows["predicted"]]))
    counts = metrics.confusion(codes[: len(rows)], codes[len(rows) :], len(classes))
    return float(metrics.f1_by_class(counts)[counts.sum(axis=1) > 0].mean())


def _term(name: str, values: pd.Series) -> pd.DataFrame:
    """A column for each level but the first. A measure is split at its median; sex or any two codes are levels."""
    if values.dtype.kind not in "fiu" or name == "sex" or values.nunique() <= 2:
        return pd.get_dummies(values.map(class_name), prefix=name, prefix_sep=": ", drop_first=True, dtype=float)
    border = min(values.median(), values[values < values.max()].max())  # the median may be the largest value
    return (values > border).astype(float).to_frame(f"{name} above {border:g}")


def bias_analysis(predictions: pd.DataFrame, people: pd.DataFrame) -> list[BiasTest]:
    """Section 3.6 of Kwon et al. (2023): a linear model of each person's F1, with a Wald test for each covariate.

    A covariate that most people lack is left out. Empty if there are too few people for the terms.
    """
    traits = people.reindex(predictions["subject"].unique())
    known = traits.loc[:, traits.notna().mean() > 0.5].dropna()
    terms = {str(name): _term(str(name), values) for name, values in known.items() if values.nunique() > 1}
    if not terms or len(known) < 3 + sum(part.shape[1] for part in terms.values()):
        return []
    scores = pd.Series({subject: _own_f1(rows) for subject, rows in predictions.groupby("subject")})[known.index]
    design = pd.concat(terms.values(), axis=1).assign(intercept=1.0)
    if scores.nunique() < 2 or np.linalg.matrix_rank(design) < design.shape[1]:
        return []

    from statsmodels.regression.linear_model import OLS

    fit = OLS(scores, design).fit()
    tests: list[BiasTest] = []
    for name, part in terms.items():
        contrasts = [[float(other == column) for other in design] for column in part]
        tests.append(
            {
                "covariate": name,
                "people": len(known),
                "difference_in_f1": {column: float(fit.params[column]) for column in part},
                "wald_p": float(fit.wald_test(contrasts, scalar=True).pvalue),
            }
        )
    return tests


class Bias(Analysis):
    place = ("bias",)

    def __init__(self, design: Design) -> None:
        self.traits = design.cohort.people.filter(["group", "age", "sex"])

    def pool(self, folds: list[Any], summary: Summary) -> dict[str, list[BiasTest]]:
        tasks = [task.name for task in summary.evaluation.tasks if task.classes]
        return {name: bias_analysis(summary.evaluation.rows(name), self.traits) for name in tasks}

    def method(self, findings: dict[str, list[BiasTest]], summary: Summary) -> str:
        names = list(dict.fromkeys(test["covariate"] for tests in findings.values() for test in tests))
        return f"For fairness, each person's F1 was regressed on {in_a_row(names)}." if names else ""

    def draw(self, report: Report, findings: dict[str, list[BiasTest]], summary: Summary) -> None:
        for task, tests in findings.items():
            rows = []
            for test in tests:
                changes = ", ".join(f"{value:+.2f} for {level}" for level, value in test["difference_in_f1"].items())
                rows.append(
                    {"covariate": test["covariate"], "difference in F1": changes, "test": p_text(test["wald_p"])}
                )
            if rows:
                question = f"Is {task} told less well for some people? A negative difference in F1 means worse."
                report.section(WORKS).table(rows, f"{question} From a linear model over {tests[0]['people']} people.")
