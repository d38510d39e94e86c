"""How many of the unseen people's recordings a model would agree to judge."""

from __future__ import annotations

from typing import Any

from gaitlens._helpers.findings import finding
from gaitlens.analyses import WORKS, Analysis, Design, HeldOut, Report, Summary
from gaitlens.evaluation.moments import trials_of, without_skips
from gaitlens.intake.applicability import of_examples, of_signal
from gaitlens.intake.signals import Signal
from gaitlens.model import with_parts


class Acceptance(Analysis):
    place = ("applicability",)

    def __init__(self, design: Design) -> None:
        self.channels, self.rate_hz = design.cohort.channels, design.cohort.sampling_rate_hz
        self.whole = without_skips(design.cohort).trials if design.example == "moment" else []

    @staticmethod
    def suits(design: Design) -> bool:
        return design.learner.is_network

    def observe(self, fold: HeldOut) -> list[tuple[str, bool, float]]:
        model, examples = with_parts(fold.estimator.model_, channels=self.channels), fold.examples
        if self.whole:
            signals = (
                Signal(own.name, own.signal, self.rate_hz, self.channels) for own in trials_of(self.whole, examples)
            )
            found = {signal.name: of_signal(model, signal) for signal in signals}
        else:
            recordings = examples.index.groupby("recording").indices
            found = {str(name): of_examples(model, examples.x[rows]) for name, rows in recordings.items()}
        return [(name, own.applies, own.judged_share) for name, own in found.items()]

    def pool(self, folds: list[Any], summary: Summary) -> dict[str, Any]:
        names, applies, shares = zip(*(row for fold in folds for row in fold), strict=True)
        return {
            "recordings": len(names),
            "accepted_share": sum(applies) / len(names),
            "judged_share": sum(shares) / len(names),
            "refused": sorted(name for name, own in zip(names, applies, strict=True) if not own),
        }

    def draw(self, report: Report, findings: dict[str, Any], summary: Summary) -> None:
        section = report.section(WORKS)
        section.text(
            f"Applied to them one by one, the model would accept {findings['accepted_share']:.0%} of these unseen "
            "people's recordings as like its training data. The scores above include the rest."
        )
        section.items([finding("It would warn of", findings["refused"])] if findings["refused"] else [])
