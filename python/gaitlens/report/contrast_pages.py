"""What sets each class apart from its reference: the finding in words, the mean map, and the test across people."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gaitlens.evaluation.contrasts import ALPHA, Contrast
from gaitlens.evaluation.summary import Summary
from gaitlens.plots._style import GREY, grid
from gaitlens.plots.cluster_plots import cluster_bars, cluster_curve, cluster_map
from gaitlens.relevance.clusters import ClusterTest
from gaitlens.report.document import Report
from gaitlens.report.map_pages import UNTRAINED_KEY, add_map
from gaitlens.report.study_pages import DROVE

_METHODS = {"deeplift": "DeepLIFT", "expected_gradients": "expected gradients"}
_MOST_CURVES = 6


def _overview(contrast: Contrast) -> Figure:
    axis, channels = contrast.axis, contrast.maps.trained.evidence.channels
    figure, axes = grid(1, 2, (9.4, min(1.3 + 0.17 * max(len(channels), 6), 9)), sharey=True)
    for ax, (network, own) in zip(axes[0], contrast.maps.named().items(), strict=True):
        marked = np.zeros(own.effect.shape, dtype=bool) if own.test is None else own.test.significant(ALPHA)
        if axis.label:
            cluster_map(own.effect, marked, channels, axis.edges, ax)
        else:
            cluster_bars(own.effect[0], marked[0], channels, ax)
        ax.set_xlabel(f"{axis.label} ({axis.unit})" if axis.label else "relevance")
        ax.set_title(f"{network} network", fontsize="medium")
    return figure


def _curves(contrast: Contrast, test: ClusterTest, untrained: ClusterTest) -> Figure:
    axis = contrast.axis
    held = [np.abs(own).sum(axis=0) for own in (test.effect, test.effect * test.significant(ALPHA))]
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


def add_contrasts(report: Report, summary: Summary[Any], contrasts: Sequence[Contrast]) -> None:
    """The first finding of a task that beat chance, if it had the people for a test, joins the remarks at the top."""
    section = report.section(DROVE)
    for contrast in contrasts:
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
        caption += " The last step of frequency holds all that is faster, too." * (contrast.axis.unit == "Hz")
        add_map(section, summary, [question.task], _overview(contrast), caption)
        if contrast.axis.label and trained.test and untrained.test:
            caption = (
                "The cluster permutation test, for the channels with the most relevance: t over people (black), the "
                "threshold that forms clusters (dashed), those beyond chance (shaded), and the untrained network's t "
                "(dotted). The test shows that a cluster exists, and not where exactly it ends."
            )
            add_map(section, summary, [question.task], _curves(contrast, trained.test, untrained.test), caption)
    if leading := next(
        (own for own in contrasts if own.maps.trained.test and not summary.at_chance(own.question.task)), None
    ):
        own_remarks = [remark for remark in report.remarks if remark not in summary.record.assumed]
        report.remarks = [*own_remarks, leading.sentences[0], *summary.record.assumed]
