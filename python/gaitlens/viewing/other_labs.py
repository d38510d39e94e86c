"""How a shipped model's recipe did in labs that it had not met, as its pages give that."""

from __future__ import annotations

import pandas as pd

from gaitlens._helpers.words import number
from gaitlens.model import Model
from gaitlens.report.document import Report

_TITLES = {
    "lab": "left-out lab",
    "sensors": "sensors",
    "people": "people",
    "auc": "AUC within a person",
    "f1": "F1",
    "icc": "ICC",
    "adapted_icc": "ICC after adapting",
}


def headline(model: Model) -> list[str]:
    """A sentence to lead a page, or none."""
    if not (tests := model.card.other_labs):
        return []
    labs = pd.DataFrame(tests["labs"])

    def across(key: str, of: str = "") -> str:
        return f"{number(labs[key].mean())} ({number(labs[key].min())} to {number(labs[key].max())}{of})"

    subject = "Before it was adapted, this detector" if tests.get("is_adapted") else "This detector"
    return [
        f"{subject} agreed only partly with the raters of {len(labs)} labs, each left out of its training in turn: "
        f"AUC within a person {across('auc', ' by lab')}, F1 {across('f1')}, and ICC for time frozen {across('icc')}."
    ]


def caveat(model: Model) -> list[str]:
    if not (tests := model.card.other_labs):
        return []
    if tests.get("is_adapted"):
        return ["The range for time frozen is that of the model before it was adapted."]
    return [
        "The detector was designed on the labs that it was tested in, so it may do worse in yours. Have a rater check "
        "its episodes. "
        "With ratings, gaitlens validate scores it in your lab, and gaitlens adapt may improve it there."
    ]


def add_table(report: Report, model: Model) -> None:
    if not (tests := model.card.other_labs):
        return
    section = report.section("In labs that it had not met")
    section.table(
        pd.DataFrame(tests["labs"])[list(_TITLES)].rename(columns=_TITLES),
        "The same recipe was trained without each lab in turn. AUC is the chance that a frozen moment ranks above an "
        "unfrozen one, F1 is the overlap of marked and rated time, and ICC is the agreement on each recording's "
        f"percent time frozen; 1 is perfect. Adapting took up to {tests['adapted_minutes']} rated minutes of other "
        "people from that lab.",
    )
    section.items(
        [
            f"The range for time frozen held the raters' figure in {tests['range']['coverage']:.0%} of those labs' "
            "recordings. Its width was chosen on them.",
            f"Those models marked {tests['stroke_percent']:.1f}% of other people's walking after stroke as frozen, and "
            f"{tests['standing_percent']:.1f}% of quiet standing.",
        ]
    )
