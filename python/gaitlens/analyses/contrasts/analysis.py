"""The analysis that both kinds of reference share, and its figures."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaitlens.analyses import DROVE, Analysis, Both, HeldOut, Report, Summary
from gaitlens.analyses.contrasts.phases import BY_PHASE, ByPhase, StrideView
from gaitlens.analyses.contrasts.pooling import ALPHA, Axis, Contrast, PersonMap, pooled_contrasts
from gaitlens.analyses.contrasts.remainder import Remainder
from gaitlens.analyses.maps import UNTRAINED_KEY, add_map
from gaitlens.analyses.questions import MOST_DRAWN
from gaitlens.analyses.terms.analysis import comparisons_in
from gaitlens.evaluation.replication import MapSample, MapSamples, Shown
from gaitlens.model.card import Card
from gaitlens.plots._style import GREY, grid
from gaitlens.plots.cluster_plots import cluster_bars, cluster_curve, cluster_map
from gaitlens.relevance.clusters import ClusterTest
from gaitlens.relevance.typical import FEWEST_PEOPLE

_METHODS = {"deeplift": "DeepLIFT", "expected_gradients": "expected gradients"}
CITED = {"deeplift": "DeepLIFT (Shrikumar et al. 2017)", "expected_gradients": "expected gradients (Erion et al. 2021)"}
_MOST_CURVES = 6
CONTRAST = "contrast"


def _overview(contrast: Contrast) -> Figure:
    axis, channels = contrast.axis, contrast.maps.trained.evidence.channels
    figure, axes = grid(1, 2, (9.4, min(1.3 + 0.17 * max(len(channels), 6), 9)), sharey=True)
    for ax, (network, pooled) in zip(axes[0], contrast.maps.named().items(), strict=True):
        marked = np.zeros(pooled.effect.shape, dtype=bool) if pooled.test is None else pooled.test.significant(ALPHA)
        if axis.label:
            cluster_map(pooled.effect, marked, channels, axis.edges, ax)
        else:
            cluster_bars(pooled.effect[0], marked[0], channels, ax)
        ax.set_xlabel(f"{axis.label} ({axis.unit})" if axis.label else "relevance")
        ax.set_title(f"{network} network", fontsize="medium")
    return figure


def _curves(contrast: Contrast, test: ClusterTest, untrained: ClusterTest) -> Figure:
    axis = contrast.axis
    held = [np.abs(effect).sum(axis=0) for effect in (test.effect, test.effect * test.significant(ALPHA))]
    rows = sorted(np.lexsort(held)[-_MOST_CURVES:].tolist())
    columns, middles = min(3, len(rows)), (axis.edges[:-1] + axis.edges[1:]) / 2
    lines = -(-len(rows) // columns)
    figure, axes = grid(lines, columns, (max(5.0, 3.1 * columns), 2.2 * lines + 0.3), sharey=True)
    for ax, row in zip(axes.flat, rows, strict=False):
        ax.plot(middles, untrained.t[:, row], color=GREY, linestyle=":", linewidth=1)
        cluster_curve(test, row, positions=middles, xlabel=f"{axis.label} ({axis.unit})", alpha=ALPHA, ax=ax)
    for ax in axes[:, 1:].flat:
        ax.set_ylabel("")
    for ax in axes.flat[len(rows) :]:
        ax.set_axis_off()
    return figure


def add_overview(add: Callable[[Figure, str], None], contrast: Contrast, whose: str, red_speaks_for: str) -> None:
    """`add` takes the figure and its caption."""
    marks = "Boxes mark" if contrast.axis.label else "Colour marks"
    caption = (
        f"Mean relevance for {whose}, by {_METHODS[contrast.method]}, in the unit of the score. Red speaks for "
        f"{red_speaks_for}, and blue against. {marks} what is beyond chance (p up to {ALPHA:g} for all places "
        f"together). {UNTRAINED_KEY} It has a scale of its own."
    )
    if contrast.axis.unit == "Hz":
        caption += " The last step of frequency holds all that is faster, too."
    add(_overview(contrast), caption)


def contrasts_in(summary: Summary) -> list[Contrast]:
    """For a later analysis."""
    return [own for kind, found in summary.earlier.items() if issubclass(kind, Contrasts) for own in found]


class Contrasts(Analysis, ABC):
    place = ("contrasts",)
    paragraph = "explanation"
    axis: Axis
    stride_view: StrideView | None = None

    @abstractmethod
    def person_maps(self, source: Any, fold: HeldOut) -> Iterator[PersonMap]:
        """From the estimator `source`."""

    def _kept(self, source: Any, fold: HeldOut) -> list[PersonMap]:
        return [replace(person, example=None) for person in self.person_maps(source, fold)]

    def observe(self, fold: HeldOut) -> Both[list[PersonMap]]:
        return fold.both(lambda source: self._kept(source, fold))

    def observe_half(self, fold: HeldOut) -> list[PersonMap]:
        """Only a place in the body or the stride can become a finding."""
        return self._kept(fold.estimator, fold) if self.stride_view or not self.axis.label else []

    def maps_to_compare(self, fold: HeldOut) -> MapSamples:
        people, samples = list(self.person_maps(fold.estimator, fold)), {}
        for question in dict.fromkeys(person.question for person in people):
            own = [person for person in people if person.question == question]
            signs = {person: -1 if person.is_case is False else 1 for person in own}
            single = [person.cells if person.example is None else person.example for person in own]
            pooled = [sign * person.cells for person, sign in signs.items()]
            samples[Shown(CONTRAST, question.task, question.cases)] = MapSample(np.array(single), np.array(pooled))
            if phases := [sign * person.in_stride[0] for person, sign in signs.items() if person.in_stride is not None]:
                samples[Shown(BY_PHASE, question.task, question.cases)] = MapSample(np.array(phases), np.array(phases))
        return samples

    def pool(self, folds: list[Any], summary: Summary) -> list[Contrast]:
        seed, contrasts = summary.evaluation.select()[0].run.seed, []
        for contrast in pooled_contrasts(folds, self.axis, seed):
            everyone, *halves = (
                [person for person in people if person.question == contrast.question]
                for people in ([person for fold in folds for person in fold.trained], *summary.repeated.observed)
            )
            by_phase = None if self.stride_view is None else ByPhase.of(everyone, self.stride_view, seed)
            of_task = [own for own in comparisons_in(summary) if own.question.task == contrast.question.task]
            terms = [own for own in of_task if own.question == contrast.question or own.sides.is_about_freezes]
            axis = self.axis if by_phase is None else by_phase.axis
            left = Remainder.of(everyone, halves, terms[0], axis) if terms else None
            agreement = summary.repeated.of_task(contrast.question.task).get(CONTRAST)
            contrasts.append(replace(contrast, by_phase=by_phase, beyond_gait_terms=left, agreement=agreement))
        return contrasts

    def keep(self, card: Card, findings: list[Contrast], summary: Summary) -> None:
        for contrast in findings:
            task, entries = contrast.question.task, dict[str, Any]()
            for key, name in (("agreement", CONTRAST), ("agreement_by_phase", BY_PHASE)):
                if agreement := summary.repeated.of_task(task).get(name):
                    entries[key] = agreement.sentence()
            if contrast.by_phase is not None and contrast.by_phase.fewest >= FEWEST_PEOPLE:
                entries["curves"] = card.findings.get(task, {}).get("curves", {}) | contrast.by_phase.plain_curves()
                entries["quantity"] = contrast.by_phase.view.quantity
            card.add_findings(task, entries)

    def method(self, findings: list[Contrast], summary: Summary) -> str:
        if not findings:
            return ""
        reference = (
            "each person's own walking" if findings[0].design == "one sample" else "training people's recordings"
        )
        return (
            f"Relevance was found against {reference} by {CITED[findings[0].method]}, tested across people by a "
            "cluster permutation test (Maris and Oostenveld 2007), and set beside that of an untrained network."
        )

    def draw(self, report: Report, findings: list[Contrast], summary: Summary) -> None:
        section = report.section(DROVE)
        for contrast in findings[:MOST_DRAWN]:
            question, trained, untrained = contrast.question, contrast.maps.trained, contrast.maps.untrained
            section.heading(f"From {question.against} to {question.cases}")
            section.text(" ".join(contrast.sentences))
            add_overview(partial(add_map, section, summary, [question.task]), contrast, "unseen people", question.cases)
            if contrast.axis.label and trained.test and untrained.test:
                caption = (
                    "The cluster permutation test, for the channels with the most relevance: t over people (black), "
                    "the threshold that forms clusters (dashed), those beyond chance (shaded), and the untrained "
                    "network's t (dotted). The test shows that a cluster exists, and not where exactly it ends."
                )
                add_map(section, summary, [question.task], _curves(contrast, trained.test, untrained.test), caption)
            for part in filter(None, (contrast.by_phase, contrast.beyond_gait_terms)):
                part.draw(section, summary, question)
