"""The cycles study's own parts of its report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from gaitlens._helpers.words import number
from gaitlens.evaluation.summary import Summary
from gaitlens.plots._style import grid, literal
from gaitlens.plots.cycle_plots import cycle_attribution
from gaitlens.report import map_pages
from gaitlens.report.contrast_pages import add_contrasts
from gaitlens.report.document import Report, Section
from gaitlens.report.study_pages import DROVE, PEOPLE, TRUST, WORKS
from gaitlens.studies.cycles.maps import STRIDES_EACH, CycleRelevance, Panel
from gaitlens.studies.cycles.paper import FAILING_ACCURACY, CycleFindings, PaperScores

_MOST_JOINTS = 6
_SHUFFLES = {"person": "among people", "recording": "within each person", "example": "among each person's cycles"}


def draw(report: Report, summary: Summary[CycleFindings], joints: Sequence[str]) -> None:
    map_pages.open_maps(report, summary)
    add_contrasts(report, summary, summary.findings.contrasts)
    for name, task in summary.findings.tasks.items():
        if task.paper is not None:
            report.section(WORKS).heading(f"{name}: the paper's comparisons")
            _add_paper_scores(report.section(WORKS), task.paper)
            flags = np.where(task.people["subject"].isin(task.paper.failing_people), "model fails", "")
            caption = f"{name}, in percent. The flag marks accuracy of {FAILING_ACCURACY:.0f}% or less."
            report.section(PEOPLE).table(task.people.assign(flag=flags), caption, 1)
        _add_attribution(report, summary, name, joints)
        _add_checks(report.section(TRUST), name, task.relevance)


def _add_paper_scores(section: Section, scores: PaperScores) -> None:
    if scores.paper_table is not None:
        columns = {"sensitivity": "sensitivity", "specificity": "specificity", "ppv": "PPV", "npv": "NPV"}
        rows = [
            {"model": model, "accuracy \u00b1 SD": f"{totals['accuracy']:.1f} \u00b1 {totals['accuracy_sd']:.1f}"}
            | {title: number(totals[key], 1) for key, title in columns.items()}
            for model, totals in scores.paper_table.items()
        ]
        section.table(rows, f"In percent, with {scores.positive_class} as positive.")
    accuracy = scores.accuracy_over_people
    section.items(
        [
            f"Mean accuracy over people is {number(accuracy['cnn'])} for the CNN, "
            f"and {number(accuracy['svc'])} for a linear SVC.",
            f"McNemar's test of the two gives p = {scores.mcnemar_cnn_svc['p']:.2g}. "
            "It counts cycles as independent, so it is optimistic.",
            f"With labels shuffled {_SHUFFLES[scores.shuffled_by]}, the CNN's balanced accuracy is "
            f"{number(scores.shuffled_labels_balanced_accuracy)}.",
        ]
    )
    if scores.outside:
        outside = [
            {
                "outside cohort": name,
                "cycles": found.cycles,
                "CNN accuracy": found.cnn,
                "SVC accuracy": found.svc,
                "McNemar p": f"{found.mcnemar['p']:.2g}",
            }
            for name, found in scores.outside.items()
        ]
        section.table(outside, "Scored by the models trained on everyone above.")


def _figure(panels: Mapping[str, Panel], joints: Sequence[str], limit: float) -> Figure:
    """A row of joints for each panel."""
    shown = list(joints[:_MOST_JOINTS])
    figure, axes = grid(len(panels), len(shown), (max(5.5, 3.1 * len(shown) + 0.6), 2.4 * len(panels) + 0.4))
    for row, (title, panel) in zip(axes, panels.items(), strict=True):
        for position, (ax, joint) in enumerate(zip(row, shown, strict=True)):
            curves = {name: (angles[:, :, position], maps[:, :, position]) for name, (angles, maps) in panel.items()}
            cycle_attribution(curves, joint=joint, limit=limit, ax=ax)
        row[0].set_title(literal(title), loc="left", fontsize="medium")
        row[0].legend(frameon=False, fontsize="x-small")
        figure.colorbar(row[-1].collections[-1], ax=row[-1], label="relevance")
    return figure


def _largest_mean(panel: Panel) -> float:
    return max(float(np.abs(maps.mean(axis=0)).max()) for _, maps in panel.values())


def _add_attribution(report: Report, summary: Summary[CycleFindings], name: str, joints: Sequence[str]) -> None:
    found = summary.findings.tasks[name].relevance
    key = f"Mean and standard deviation. Red speaks for {found.speaks_for}, and blue against it (epsilon-LRP)."
    if len(joints) > _MOST_JOINTS:
        key += f" The first {_MOST_JOINTS} of {len(joints)} curves are drawn; relevance.csv has all."
    report.section(DROVE).heading(f"{name}: the paper's maps, measured from zero")
    for network, pooled in found.maps.named().items():
        panels = {f"{found.people_averaged} people, {network} network": pooled.averaged}
        if pooled.outside:
            panels[f"Outside cohorts, {network} network"] = pooled.outside
        if network == "untrained":
            caption = f"{name}: the same on a scale of its own. {map_pages.UNTRAINED_KEY}"
        else:
            caption = f"{name}, from up to {STRIDES_EACH} strides of each class from each person. {key}"
            caption += (
                " People on whom the model fails are left out, as in the paper." if found.leaves_out_failing else ""
            )
        figure = _figure(panels, joints, _largest_mean(pooled.averaged))
        map_pages.add_map(report.section(DROVE), summary, [name], figure, caption)

    limit = _largest_mean(found.maps.trained.averaged)
    for title, people in (("People on whom the model fails", found.failing), ("Other people", found.others)):
        if people:
            report.section(PEOPLE).heading(f"{name}: {title.lower()}")
        for first in range(0, len(people), 4):
            figure = _figure(dict(list(people.items())[first : first + 4]), joints, limit)
            map_pages.add_map(report.section(PEOPLE), summary, [name], figure, key)


def _add_checks(section: Section, name: str, found: CycleRelevance) -> None:
    trained, untrained = found.maps.trained, found.maps.untrained
    section.heading(name)
    section.table(
        [
            {"curve": joint, "trained": share, "untrained": untrained.percent_by_joint[joint]}
            for joint, share in trained.percent_by_joint.items()
        ],
        "Percent of the size of relevance.",
        0,
    )
    sentences = [map_pages.randomisation_sentence("epsilon-LRP", found.randomisation)]
    if trained.planted_concentration is not None:
        sentences.append(
            f"The cells in which the simulator planted its effect get {number(trained.planted_concentration, 1)} times "
            f"their share of the relevance, "
            f"and {number(untrained.planted_concentration, 1)} times in an untrained network."
        )
    section.items(sentences)
