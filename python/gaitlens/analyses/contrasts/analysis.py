"""The analysis that both kinds of reference share, and its figures."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaitlens.analyses import DROVE, Analysis, Both, HeldOut, Report, Summary
from gaitlens.analyses.contrasts.pooling import ALPHA, Axis, Contrast, PersonMap, pooled_contrasts
from gaitlens.analyses.maps import UNTRAINED_KEY, add_map
from gaitlens.plots._style import GREY, grid
from gaitlens.plots.cluster_plots import cluster_bars, cluster_curve, cluster_map
from gaitlens.relevance.clusters import ClusterTest
from gaitlens.report.study_pages import confounded_words

_METHODS = {"deeplift": "DeepLIFT", "expected_gradients": "expected gradients"}
_MOST_CURVES = 6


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


class Contrasts(Analysis, ABC):
    """The first finding of a task that beat chance, if it had the people for a test, joins the report's remarks."""

    place = ("contrasts",)
    axis: Axis

    @abstractmethod
    def person_maps(self, source: Any, fold: HeldOut) -> Iterator[PersonMap]:
        """From the estimator `source`."""

    def observe(self, fold: HeldOut) -> Both[list[PersonMap]]:
        return fold.both(lambda source: list(self.person_maps(source, fold)))

    def pool(self, folds: list[Any], summary: Summary) -> list[Contrast]:
        return pooled_contrasts(folds, self.axis, summary.evaluation.select()[0].run.seed)

    def draw(self, report: Report, findings: list[Contrast], summary: Summary) -> None:
        section = report.section(DROVE)
        for contrast in findings:
            question, trained, untrained = contrast.question, contrast.maps.trained, contrast.maps.untrained
            section.heading(f"From {question.against} to {question.cases}")
            section.text(" ".join(contrast.sentences))
            marks = "Boxes, which are bold where they hold much, mark" if contrast.axis.label else "Colour marks"
            caption = (
                f"Mean relevance for unseen people, by {_METHODS[contrast.method]}, in the unit of the "
                f"score. Red speaks for {question.cases}, and blue against. {marks} what is beyond chance "
                f"({contrast.design}, p up to {ALPHA:g} for all places together). {UNTRAINED_KEY} "
                "It has a scale of its own."
            )
            if contrast.axis.unit == "Hz":
                caption += " The last step of frequency holds all that is faster, too."
            add_map(section, summary, [question.task], _overview(contrast), caption)
            if contrast.axis.label and trained.test and untrained.test:
                caption = (
                    "The cluster permutation test, for the channels with the most relevance: t over people (black), "
                    "the threshold that forms clusters (dashed), those beyond chance (shaded), and the untrained "
                    "network's t (dotted). The test shows that a cluster exists, and not where exactly it ends."
                )
                add_map(section, summary, [question.task], _curves(contrast, trained.test, untrained.test), caption)
        tested = [contrast for contrast in findings if contrast.maps.trained.test]
        if clear := [contrast for contrast in tested if summary.verdict(contrast.question.task) != "chance"]:
            remarks = [remark for remark in report.remarks if remark not in summary.record.assumed]
            finding = clear[0].sentences[0]
            if confounders := summary.tasks[clear[0].question.task].confounded_by:
                finding = f"{confounded_words(confounders)} {finding}"
            report.remarks = [*remarks, finding, *summary.record.assumed]
