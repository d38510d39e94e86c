"""Whether maps depend on what was learnt: after randomising the weights, and between the folds' models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gaitlens import relevance
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import number
from gaitlens.analyses import TRUST, Analysis, Both, Design, HeldOut, Report, Summary, pool_both
from gaitlens.analyses.maps import maps_of
from gaitlens.evaluation.evidence import method_title, settings_of

_AGREEMENT = "agreement_across_folds"


def randomisation(estimator: Any, x: Array, method: str = "lrp_epsilon", **options: Any) -> list[dict[str, Any]]:
    """The rows of `relevance.randomisation_check`. In the last, every weight is random."""
    options |= settings_of(method)
    return relevance.randomisation_check(estimator, x, method, progress=False, **options).to_dict("records")


def randomisation_sentence(method: str, rows: Sequence[Mapping[str, Any]]) -> str:
    return (
        f"With every weight made random, {method_title(method)} maps keep a rank correlation of "
        f"{number(rows[-1]['correlation'])} with the trained model's "
        f"({number(rows[-1]['correlation_of_sizes'])} for their sizes alone). "
        "Near 0 is good: what remains comes from the signal, not from learning."
    )


class Stability(Analysis):
    place = ("relevance",)

    def __init__(self, design: Design) -> None:
        self.probe = design.examples.x[np.linspace(0, len(design.examples) - 1, 24).astype(int)]  # for every fold

    def observe(self, fold: HeldOut) -> Both[Array]:
        return fold.both(lambda source: maps_of(source, self.probe, 0))

    def pool(self, folds: list[Any], summary: Summary) -> dict[str, Any]:
        final, methods = summary.evaluation.final(), ("lrp_epsilon", "lrp_spf")
        rows = {method: randomisation(final, self.probe[::3], method) for method in methods}
        both = pool_both(relevance.agreement, folds[:10])
        return {"randomisation": rows, _AGREEMENT: both.trained, "untrained": {_AGREEMENT: both.untrained}}

    def draw(self, report: Report, findings: dict[str, Any], summary: Summary) -> None:
        sentences = [randomisation_sentence(method, rows) for method, rows in findings["randomisation"].items()]
        sentences.append(
            "On the same windows, the maps of the folds' models have a rank correlation of "
            f"{number(findings[_AGREEMENT])}; those of untrained networks, {number(findings['untrained'][_AGREEMENT])}."
        )
        report.section(TRUST).items(sentences)
