"""The skeleton study's own parts of its report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gaitlens._helpers.words import number, without_folders
from gaitlens.estimators.skeleton.scorer import ROBUST
from gaitlens.evaluation.map_checks import Both
from gaitlens.evaluation.runs import BY_SUBJECT
from gaitlens.evaluation.summary import Summary
from gaitlens.plots import results, skeleton_plots
from gaitlens.plots._style import grid, literal
from gaitlens.report import map_pages
from gaitlens.report.contrast_pages import add_contrasts
from gaitlens.report.document import Report, Section
from gaitlens.report.study_pages import DROVE, PAPER, TRUST, UNSEEN, WORKS, add_scatter
from gaitlens.studies.skeleton.maps import ATTENTION, SkeletonMaps, SkeletonRelevance
from gaitlens.studies.skeleton.paper import SkeletonFindings

_MOST_TASKS, _MOST_SEGMENTS = 6, 6


def draw(report: Report, summary: Summary[SkeletonFindings], maps: SkeletonMaps) -> None:
    for task in summary.tasks:
        _add_paper_scores(report.section(WORKS), summary.findings, task)
    map_pages.open_maps(report, summary)
    add_contrasts(report, summary, summary.findings.contrasts)
    section = report.section(DROVE)
    section.heading("Measured from zero")
    section.text(
        "Relevance is the size of epsilon-LRP for the predicted output, with attention held constant, for held-out "
        f"people. {map_pages.UNTRAINED_KEY}"
    )
    for task in maps.tasks[:_MOST_TASKS]:
        _add_joints(section, summary, maps, task)
    if summary.findings.relevance.maps.trained.joints_by_attention:
        _add_attention(section, summary, maps)
    if summary.findings.relevance.maps.trained.shown:
        _add_segments(section, summary, maps)
    _add_checks(report.section(TRUST), summary.findings.relevance, maps)


def _headline(scores: Mapping[str, Any]) -> dict[str, Any]:
    if "rmse" in scores:
        return {"RMSE per window": scores["rmse"]}
    if len(scores["classes"]) > 2:
        return {"mean F1 per window": scores["per_example"]["macro_f1"]}
    areas = {"AUC per recording": scores["per_recording"]["auc"]}
    if scores["per_person"]["pooling"] == "mean of examples":
        areas["AUC per person"] = scores["per_person"]["auc"]
    return {"F1 per window": scores["per_example"]["binary_f1"], **areas}


def _add_paper_scores(section: Section, found: SkeletonFindings, task: str) -> None:
    """A table for each task, so that it fits the page however many there are."""
    section.heading(f"{task}: the paper's comparisons")
    rows = [{"model": model} | _headline(tasks[task].scores) for model, tasks in found.models.items() if task in tasks]
    caption = "On the same folds of people."
    if "F1 per window" in rows[0]:
        caption += " F1 is the paper's measure. Always answering a common positive class scores well on it."
    section.table(rows, caption)
    if task in found.tasks:
        section.table(
            [
                {
                    "test": UNSEEN if protocol == BY_SUBJECT else PAPER,
                    "F1 per window, Wilson interval": entry["f1_wilson"],
                }
                for protocol, entry in found.tasks[task].items()
            ],
            "The Wilson interval, as in the paper, counts windows as independent, so it is too narrow.",
        )
    if task in found.expected:
        caption = "The continuous score: the classes' mean by probability, for each window of an unseen person."
        add_scatter(section, found.expected[task], task, caption)


def _add_joints(section: Section, summary: Summary[SkeletonFindings], maps: SkeletonMaps, task: str) -> None:
    figure, axes = grid(2, 2, (8.6, 7.2))
    both = summary.findings.relevance.maps.named()
    for (body, over_time), (network, pooled) in zip(axes, both.items(), strict=True):
        skeleton_plots.on_skeleton(maps.pose, maps.body, *pooled.on_skeleton[f"relevance: {task}"], ax=body)
        body.set_title(literal(f"{task}, {network}"), fontsize="medium")
        results.heatmap(pooled.means[task], channels=maps.body.joints, sampling_rate_hz=maps.rate_hz, ax=over_time)
        over_time.set_ylabel("")
    caption = (
        f"{task}: the five top joints (orange) and limbs (blue), and relevance by joint and time in percent of a map."
    )
    map_pages.add_map(section, summary, [task], figure, caption)


def _add_attention(section: Section, summary: Summary[SkeletonFindings], maps: SkeletonMaps) -> None:
    figure, axes = grid(1, 2, (7.0, 3.9))
    for ax, (network, pooled) in zip(axes[0], summary.findings.relevance.maps.named().items(), strict=True):
        skeleton_plots.on_skeleton(maps.pose, maps.body, *pooled.on_skeleton[ATTENTION], ax=ax)
        ax.set_title(f"Attention, {network}", fontsize="medium")
    caption = "The top joints and limbs by attention (equation 14 of the paper), which is the same for every task."
    if summary.record.settings["architecture"] == ROBUST:
        caption += " This model's attention is the graph that it learnt, which is the same for every window too."
    map_pages.add_map(section, summary, maps.tasks, figure, caption)


def _add_segments(section: Section, summary: Summary[SkeletonFindings], maps: SkeletonMaps) -> None:
    both = summary.findings.relevance.maps
    names = list(both.trained.shown)[:_MOST_SEGMENTS]
    joint = both.trained.joints_by_relevance[maps.tasks[0]][0]
    figure, axes = grid(len(names), 2, (9.4, 1.5 * len(names) + 0.7), sharex=True, sharey="row")
    for column, (network, pooled) in zip(axes.T, both.named().items(), strict=True):
        for ax, name in zip(column, names, strict=True):
            shown = pooled.shown[name]
            trace = shown.window[:, maps.body.joints.index(joint)] - shown.window[:, maps.body.hip_positions].mean(
                axis=1
            )
            axis = int(np.nan_to_num(trace).var(axis=0).argmax())
            label = f"{'xyz'[axis]} ({maps.unit or 'from hips'})"
            skeleton_plots.core_segment(
                trace[:, axis], shown.segment, sampling_rate_hz=maps.rate_hz, label=label, ax=ax
            )
            title = f"predicted {name}: {without_folders(shown.recording)}" if network == "trained" else "untrained"
            ax.set_title(literal(title), loc="left", fontsize="small")
            ax.label_outer()
    caption = f"The core segment (shaded) of the most confident windows for {maps.tasks[0]}, on the trace of {joint}."
    if summary.record.settings["architecture"] == ROBUST:
        caption += " It is the stretch with the most relevance."
    map_pages.add_map(section, summary, maps.tasks[:1], figure, caption)


def _add_checks(section: Section, found: SkeletonRelevance, maps: SkeletonMaps) -> None:
    trained, untrained = found.maps.trained, found.maps.untrained
    map_pages.add_perturbation(
        section,
        Both(trained.curves, untrained.curves),
        found.gain_over_untrained,
        f"For {maps.tasks[0]}, whole joints are replaced by their mean, in the order that each ranking gives.",
        output="predicted output",
        unit="joints",
    )
    sentences = []
    if trained.planted_joints_in_top is not None and untrained.planted_joints_in_top is not None:
        count = len(maps.planted_joints)
        sentences.append(
            f"The simulator planted {maps.planted_task} in {count} joints. Of the {count} most relevant, "
            f"{trained.planted_joints_in_top} are among them, "
            f"and {untrained.planted_joints_in_top} for an untrained network."
        )
        if trained.planted_joints_in_top <= untrained.planted_joints_in_top:
            sentences[-1] += " So this ranking is no evidence that the network found them."
    if trained.trimming and untrained.trimming:
        sentences.append(
            f"The core segment covers {number(trained.trimming.episode_covered)} of each marked episode, "
            f"and a centred crop of the same length {number(trained.trimming.centred_crop_covers)}. "
            f"The difference is {number(trained.trimming.gain)}, "
            f"and {number(untrained.trimming.gain)} for an untrained network."
        )
    section.items(sentences)
