"""The score at each site, when sites were left out in turn."""

from __future__ import annotations

from typing import Any

import numpy as np

from gaitlens.analyses import WORKS, Analysis, Report, Summary
from gaitlens.evaluation.operating import score_of
from gaitlens.evaluation.verdict import MEASURE_TITLES, measure_of


class BySite(Analysis):
    place = ("tasks",)

    def pool(self, folds: list[Any], summary: Summary) -> dict[str, Any]:
        findings = {}
        for task in summary.evaluation.tasks:
            sites = [fold.site for fold in summary.evaluation.select(task=task.name)[0].run.folds]
            by_fold = summary.evaluation.rows(task.name).groupby("fold")
            findings[task.name] = {
                "by_site": {
                    sites[int(np.asarray(fold))]: {
                        "people": rows["subject"].nunique(),
                        measure_of(task): score_of(task, rows),
                    }
                    for fold, rows in by_fold
                }
            }
        return findings

    def draw(self, report: Report, findings: dict[str, Any], summary: Summary) -> None:
        for name, own in findings.items():
            rows = [
                {"left out": site} | {MEASURE_TITLES.get(key, key): value for key, value in scores.items()}
                for site, scores in own["by_site"].items()
            ]
            caption = f"{name} at each site, by a model that had seen none of it. A site with one class has no score."
            report.section(WORKS).table(rows, caption)
