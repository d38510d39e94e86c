"""A saved model's scores on another cohort beside those at home, and what was lost: its ranking or its threshold."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaitlens._helpers.words import number
from gaitlens.analyses import Analysis, Report, Summary
from gaitlens.evaluation.examples import Task
from gaitlens.evaluation.intervals import Estimate
from gaitlens.evaluation.operating import operating_scores
from gaitlens.evaluation.verdict import MEASURE_TITLES, measure_of
from gaitlens.model.card import Card

BESIDE_HOME = "Beside its test at home"
_NOTABLE_LOSS = 0.05  # of a ranking score
_NOTABLE_GAIN = 0.1  # of balanced accuracy or F1 from a local threshold, beyond what one gains at home
_NEARLY_NONE = 0.1
_NOTABLE_BIAS = 0.4  # of the RMSE
_TITLES = MEASURE_TITLES | {
    "people": "people",
    "bias": "mean of estimated less true",
    "sensitivity": "sensitivity",
    "specificity": "specificity",
    "share_positive": "share that is positive",
    "share_called_positive": "share that it calls positive",
    "at_own_threshold": "{criterion} at the model's threshold",
    "at_local_threshold": "{criterion} at a threshold from the cohort's other people",
}
_CRITERIA = {"f1": "F1", "balanced_accuracy": "balanced accuracy"}


@dataclass(frozen=True)
class Transfer:
    home: Mapping[str, Any]  #: empty if the card has no test
    here: Mapping[str, Any]
    ranking: str  #: "held", "perhaps_lower", "lower", or "unknown" without a score at home
    threshold: str  #: "held", "shifted", or "unknown" if there is no reference class
    sentences: list[str]


def scores_at_home(card: Card, name: str) -> Mapping[str, Any]:
    """A file of an earlier release has the verdict's score in its sentence alone."""
    if name in card.scores:
        return card.scores[name]
    titles = "|".join(MEASURE_TITLES.values())
    pattern = rf"on (\d+) .*people it had not seen: ({titles}) ([\d.]+)(?: \(([\d.]+) to ([\d.]+)\))?,"
    if not (found := re.search(pattern, card.tested.get(name, ""))):
        return {}
    measure = next(key for key, title in MEASURE_TITLES.items() if title == found[2])
    values = [float(text or "nan") for text in found.groups()[2:]]
    return {"people": int(found[1]), measure: dict(zip(("value", "low", "high"), values, strict=True))}


def _known(estimate: Mapping[str, Any]) -> Estimate:
    """JSON has null for NaN."""
    value, low, high = np.array([estimate[key] for key in ("value", "low", "high")], dtype=float)
    return {"value": value, "low": low, "high": high}


def _ranking(task: Task, home: Mapping[str, Any], here: Mapping[str, Any]) -> tuple[str, str]:
    wanted = ("concordance",) if task.kind == "numeric" else (measure_of(task), "auc")
    if (measure := next((key for key in wanted if key in home and key in here), None)) is None:
        return "unknown", f"The model's card has no score from a study at home for {task.title} to set this beside."
    before, now = _known(home[measure]), _known(here[measure])
    loss = before["value"] - now["value"]
    margin = np.hypot(before["value"] - before["low"], now["high"] - now["value"])  # the cohorts are independent
    state = "held" if loss <= _NOTABLE_LOSS else "lower" if loss > margin else "perhaps_lower"
    finding = {
        "held": "about as well as at home, or better",
        "lower": "clearly worse than at home, which no other threshold can mend",
        "perhaps_lower": "worse than at home, though these people are too few to be sure",
    }[state]
    if state == "held" and not now["low"] > 0.5:
        finding = "no worse than at home, but not clearly better than chance"
    return state, f"It ranks {task.name} {finding}: {MEASURE_TITLES[measure]} {number(now)}, against {number(before)}."


def _is_one_sided(scores: Mapping[str, Any]) -> bool:
    """Whether it misses nearly all of one class."""
    return bool(np.any(np.array([scores.get("sensitivity"), scores.get("specificity")], dtype=float) < _NEARLY_NONE))


def _threshold(task: Task, home: Mapping[str, Any], here: Mapping[str, Any]) -> tuple[str, str]:
    if "bias" in here:
        bias = here["bias"]
        if bias["low"] * bias["high"] > 0 and abs(bias["value"]) > _NOTABLE_BIAS * here["rmse"]["value"]:
            return "shifted", f"Its estimates of {task.name} are shifted here, by {number(bias)} on average."
        return "held", f"Its estimates of {task.name} show no large shift: {number(bias)} on average."
    if "criterion" not in here:
        return "unknown", ""
    gain, at_home = (own.get("at_local_threshold", 0) - own.get("at_own_threshold", 0) for own in (here, home))
    helps = gain - max(at_home, 0) >= _NOTABLE_GAIN
    is_shifted = helps or (_is_one_sided(here) and not _is_one_sided(home))
    own, local = number(here["at_own_threshold"]), number(here["at_local_threshold"])
    return "shifted" if is_shifted else "held", (
        f"Its threshold for {task.title} is {'' if is_shifted else 'not clearly '}shifted: sensitivity is "
        f"{number(here['sensitivity'])} and specificity {number(here['specificity'])}. A local threshold would "
        f"{'' if helps else 'not clearly '}help, taking {_CRITERIA[here['criterion']]} from {own} to {local}."
    )


@dataclass(frozen=True, eq=False)
class BesideHome(Analysis):
    homes: Mapping[str, Mapping[str, Any]]  #: by task

    place = ("tasks",)

    def pool(self, folds: list[Any], summary: Summary) -> dict[str, dict[str, Transfer]]:
        findings = {}
        for task in summary.evaluation.tasks:
            home, here = self.homes[task.name], operating_scores(task, summary.evaluation.rows(task.name))
            (ranking, first), (threshold, second) = _ranking(task, home, here), _threshold(task, home, here)
            findings[task.name] = {
                "transfer": Transfer(home, here, ranking, threshold, [first, *filter(None, [second])])
            }
        return findings

    def draw(self, report: Report, findings: dict[str, dict[str, Transfer]], summary: Summary) -> None:
        section, lines = report.section(BESIDE_HOME), []
        report.sections.insert(1, report.sections.pop(report.sections.index(section)))
        for name, entries in findings.items():
            own = entries["transfer"]
            lines += [summary.tasks[name].judgement.sentence, " ".join(own.sentences)]
            criterion = _CRITERIA.get(own.here.get("criterion", ""))
            rows = [
                {name: title.format(criterion=criterion), "at home": own.home.get(key), "here": own.here[key]}
                for key, title in _TITLES.items()
                if key in own.here
            ]
            section.table(
                rows,
                "Ranking needs no threshold. The local threshold is a diagnosis only: no other score uses it, and the "
                "model is unchanged.",
            )
        report.summary = "\n".join(lines)
