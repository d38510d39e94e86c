"""Each held-out person's answer from all their windows, and whether its probability is honest."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gaitlens.analyses import DRAWN, PEOPLE, Analysis, Design, HeldOut, Report, Summary
from gaitlens.evaluation.examples import has_one_label_each
from gaitlens.evaluation.scores import Calibration, calibration


@dataclass(frozen=True, eq=False)
class People:
    calibration: Calibration | None
    calibrated_folds: int | None  #: a fold with too few training people is not calibrated
    table: pd.DataFrame = field(metadata=DRAWN)


class PersonAnswers(Analysis):
    def __init__(self, design: Design) -> None:
        is_personal = has_one_label_each(design.examples.index, column=design.examples.tasks[0].column)
        self.unit = "person" if is_personal else "recording"

    def observe(self, fold: HeldOut) -> pd.DataFrame:
        estimator, x, task = fold.estimator, fold.examples.x, fold.examples.tasks[0]
        grouped = fold.examples.index.groupby(["subject"] if self.unit == "person" else ["subject", "recording"])
        table, units = grouped[task.column].first().rename("label").reset_index(), grouped.ngroup().to_numpy()
        if not hasattr(estimator, "predict_people"):
            output = fold.learner.answer(estimator, fold.examples)[task.name]
            means, is_calibrated = pd.DataFrame(output).groupby(units).mean().to_numpy(), False
        else:
            by_unit = estimator.predict_people(x, units, gait=fold.examples.gait)
            means = task.in_class_order(estimator.classes_, by_unit.to_numpy())
            is_calibrated = any(decoder.gain is not None for decoder in estimator.model_.decoders.values())
        if task.kind == "numeric":
            return table.assign(predicted=means[:, 0])
        return table.join(pd.DataFrame(means, columns=task.classes).add_prefix("p_")).assign(calibrated=is_calibrated)

    def pool(self, folds: list[Any], summary: Summary) -> People:
        task, first = summary.task, ["subject", "label", "fold"]
        table = pd.concat(rows.assign(fold=number) for number, rows in enumerate(folds))
        table = table[[*first, *table.columns.drop(first)]].sort_values("subject", kind="stable")
        honesty = None
        if task.reference is not None:
            positive = (table["label"] != task.reference).to_numpy()
            honesty = calibration(positive, 1 - table[f"p_{task.reference}"].to_numpy())
        return People(honesty, table["fold"][table["calibrated"]].nunique() if task.classes else None, table)

    def draw(self, report: Report, findings: People, summary: Summary) -> None:
        unit, calibrated, folds = self.unit, findings.calibrated_folds, findings.table["fold"].nunique()
        if calibrated == folds:
            report.section(PEOPLE).text(f"people.csv has calibrated probabilities for each {unit}.")
        elif calibrated:
            few = f"Only {calibrated} of {folds} folds had enough people to calibrate them."
            report.section(PEOPLE).text(f"people.csv has probabilities for each {unit}. {few}")
        elif calibrated is not None:
            skipped = "They were not recalibrated: that needs the robust model, and enough people."
            report.section(PEOPLE).text(f"people.csv has the mean of each {unit}'s probabilities. {skipped}")

    def tables(self, findings: People, summary: Summary) -> dict[str, pd.DataFrame]:
        return {"people": findings.table}
