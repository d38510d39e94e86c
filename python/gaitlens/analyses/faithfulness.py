"""Whether maps find what the trained network uses: how fast its output falls when their top regions are replaced."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gaitlens import relevance
from gaitlens._helpers.arrays import Array
from gaitlens.analyses import DRAWN, INLINE, TRUST, Analysis, Both, HeldOut, Report, Section, Summary, pool_both
from gaitlens.evaluation.evidence import method_title
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.intervals import Estimate, mean_over_people
from gaitlens.plots import results
from gaitlens.plots._style import grid, literal

RANDOM = "random"


@dataclass(frozen=True)
class Words:
    how: str  #: a sentence on what is replaced
    output: str
    unit: str = "regions"
    ranking: str = "method"  #: what the rankings are
    with_accuracy: bool = False  #: whether the output is that of the true class


@dataclass(frozen=True, eq=False)
class Perturbed:
    """One fold's curves, by the name of the ranking. One is RANDOM."""

    curves: dict[str, relevance.PerturbationCurves]
    subjects: Array
    words: Words


class Judge:
    """The trained `estimator` judges every ranking, an untrained network's too.

    Any network's map is faithful to that network. The question is whether it finds what the trained one uses.
    """

    def __init__(self, estimator: Any, examples: Examples, words: Words, **options: Any) -> None:
        self.examples, self.target, self._words = examples, options["target"], words
        self._estimator, self._options = estimator, options
        self._random = self._curves(np.zeros_like(examples.x), order="random")

    def _curves(self, maps: Array, **order: Any) -> relevance.PerturbationCurves:
        x, options = self.examples.x, self._options | order
        return relevance.perturbation_analysis(self._estimator, x, maps, progress=False, **options)

    def perturb(self, rankings: Mapping[str, Array]) -> Perturbed:
        curves = {name: self._curves(maps) for name, maps in rankings.items()}
        return Perturbed({RANDOM: self._random} | curves, self.examples.subjects, self._words)


@dataclass(frozen=True, eq=False)
class Faithfulness:
    """How fast the output falls in the order of one ranking."""

    accuracy: Array
    score: Array
    accuracy_area: float
    score_area: float
    gain_over_random: Estimate | None  #: in the area over the score curve; None for the random order itself
    gains: pd.Series = field(metadata=DRAWN)  #: the same for each person


def faithfulness(folds: Sequence[Perturbed]) -> dict[str, Faithfulness]:
    def joined(name: str) -> relevance.PerturbationCurves:
        parts = [fold.curves[name] for fold in folds]
        arrays = ([getattr(part, key) for part in parts] for key in ("scores", "predicted", "target"))
        return relevance.PerturbationCurves(*map(np.concatenate, arrays))

    subjects = np.concatenate([fold.subjects for fold in folds])
    by_ranking = {name: joined(name) for name in folds[0].curves}
    results_by_name = {}
    for name, curves in by_ranking.items():
        gains = pd.Series(curves.areas - by_ranking[RANDOM].areas).groupby(subjects).mean()
        gain = None if name == RANDOM else mean_over_people(gains, shares=False)
        results_by_name[name] = Faithfulness(
            curves.accuracy, curves.score, curves.accuracy_area, curves.score_area, gain, gains
        )
    return results_by_name


def gains_over_untrained(trained: Mapping[str, Faithfulness], fresh: Mapping[str, Faithfulness]) -> dict[str, Estimate]:
    """For each ranking, what training added to its area, paired by person."""
    names = [name for name in trained if name != RANDOM]
    return {name: mean_over_people(trained[name].gains - fresh[name].gains, shares=False) for name in names}


def add_perturbation(section: Section, curves: Both[Mapping[str, Faithfulness]], words: Words) -> None:
    names = [name for name in curves.trained if name != RANDOM]
    shown, gains = dict(curves.trained), gains_over_untrained(curves.trained, curves.untrained)
    if len(names) <= 2:  # more lines could not be told apart
        shown |= {f"{name}, untrained": curves.untrained[name] for name in names}
    figure, axes = grid(1, 1 + words.with_accuracy, (9.4 if words.with_accuracy else 5.6, 3.3))
    scores = {method_title(name): curve.score for name, curve in shown.items()}
    results.perturbation_curves(scores, quantity=literal(words.output), unit=words.unit, ax=axes[0, 0])
    if words.with_accuracy:
        accuracies = {method_title(name): curve.accuracy for name, curve in shown.items()}
        results.perturbation_curves(accuracies, quantity="accuracy", unit=words.unit, ax=axes[0, 1])
        legend = axes[0, 0].get_legend_handles_labels()
        figure.legend(*legend, loc="outside right center", fontsize="small", frameon=False)
        for ax in axes[0]:
            ax.get_legend().remove()
    caption = f"{words.how} A faithful map makes the trained network's output fall faster than a random order."
    section.figure(figure, caption)
    rows = [
        {
            words.ranking: method_title(name),
            "gain over a random order": curves.trained[name].gain_over_random,
            "the same with an untrained network's maps": curves.untrained[name].gain_over_random,
            "what training adds": gains[name],
        }
        for name in sorted(names, key=lambda name: -curves.trained[name].gains.mean())
    ]
    section.table(
        rows,
        "A gain is how much faster the output falls than in a random order. It is clear if its interval lies above 0.",
        3,
    )


@dataclass(frozen=True, eq=False)
class Curves:
    perturbation: Mapping[str, Faithfulness]
    perturbation_gain_over_random: Any  #: by ranking, or that of the only one


@dataclass(frozen=True, eq=False)
class Perturbations:
    curves: Both[Curves] = field(metadata=INLINE)
    gain_over_untrained: dict[str, Estimate]
    words: Words | None = field(metadata=DRAWN)  #: None if no fold had anything to perturb


class Perturbation(Analysis, ABC):
    place = ("relevance",)
    paragraph = "explanation"
    only_ranking: ClassVar[str | None] = None

    @abstractmethod
    def judge(self, fold: HeldOut) -> Judge | None:
        """None if the fold has no example to perturb."""

    @abstractmethod
    def rankings(self, source: Any, judge: Judge) -> dict[str, Array]:
        """By name, maps of the judge's examples from the estimator `source`."""

    def observe(self, fold: HeldOut) -> Both[Perturbed] | None:
        if (judge := self.judge(fold)) is None:
            return None
        return fold.both(lambda source: judge.perturb(self.rankings(source, judge)))

    def pool(self, folds: list[Any], summary: Summary) -> Perturbations:
        def pooled(parts: list[Perturbed]) -> Curves:
            curves = faithfulness(parts) if parts else {}
            gains = {name: curve.gain_over_random for name, curve in curves.items() if name != RANDOM}
            return Curves(curves, gains if self.only_ranking is None else gains.get(self.only_ranking))

        both = pool_both(pooled, folds)
        gains = gains_over_untrained(both.trained.perturbation, both.untrained.perturbation)
        return Perturbations(both, gains, folds[0].trained.words if folds else None)

    def method(self, findings: Perturbations, summary: Summary) -> str:
        if findings.words is None:
            return ""
        return (
            "Maps by layer-wise relevance propagation (Bach et al. 2015) were checked by replacing their most relevant "
            "regions (Samek et al. 2017)."
        )

    def draw(self, report: Report, findings: Perturbations, summary: Summary) -> None:
        if findings.words is not None:
            both = Both(findings.curves.trained.perturbation, findings.curves.untrained.perturbation)
            add_perturbation(report.section(TRUST), both, findings.words)
