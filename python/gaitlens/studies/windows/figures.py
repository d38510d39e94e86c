"""The force study's own parts of its report."""

from __future__ import annotations

import pandas as pd

from gaitlens._helpers.words import number
from gaitlens.evaluation.map_checks import Both
from gaitlens.evaluation.summary import Summary
from gaitlens.plots import force_plots
from gaitlens.plots._style import grid, literal
from gaitlens.report import map_pages
from gaitlens.report.contrast_pages import add_contrasts
from gaitlens.report.document import Report, Section
from gaitlens.report.study_pages import DROVE, PEOPLE, TRUST, WORKS
from gaitlens.studies.windows.findings import ForceFindings
from gaitlens.studies.windows.maps import ForceMaps, ForceRelevance

_MOST_LABELS = 6


def draw(report: Report, summary: Summary[ForceFindings], maps: ForceMaps) -> None:
    _add_calibration(report, summary.findings, maps)
    map_pages.open_maps(report, summary)
    add_contrasts(report, summary, summary.findings.contrasts)
    section = report.section(DROVE)
    explained = "each window's true class" if maps.task.classes else "the estimate"
    red = "for the class and blue against it" if maps.task.classes else "for a higher estimate and blue for a lower"
    section.heading("Each class, measured from zero" if maps.task.classes else "Measured from zero")
    section.text(
        f"These maps explain {explained}, with a model that had not seen the person. They show what the score is "
        f"made of, but not what is missing. Red speaks {red}; "
        f"every person counts the same. {map_pages.UNTRAINED_KEY}"
    )
    labels = list(summary.findings.relevance.maps.trained.grids)[:_MOST_LABELS]
    if maps.intervals is not None:
        _add_insoles(section, summary, maps, labels)
    _add_cells(section, summary, maps, labels)
    _add_windows(section, summary, maps, labels)
    _add_checks(report.section(TRUST), summary.findings.relevance, maps)


def _add_calibration(report: Report, findings: ForceFindings, maps: ForceMaps) -> None:
    unit = "person" if maps.label_is_personal else "recording"
    if findings.calibration is not None:
        bands = pd.DataFrame(findings.calibration["bands"])[["predicted", "observed", "n"]]
        report.section(WORKS).table(
            bands.set_axis(["mean probability given", "share that was", "n"], axis=1),
            f"Is each {unit}'s probability of not being class {maps.task.reference} honest? "
            f"The Brier score is {number(findings.calibration['brier'], 3)}.",
        )
    if findings.calibrated_folds is not None:
        folds = findings.people["fold"].nunique()
        if findings.calibrated_folds == folds:
            what = f"calibrated probabilities for each {unit}."
        elif findings.calibrated_folds:
            what = (
                f"probabilities for each {unit}. "
                f"Only {findings.calibrated_folds} of {folds} folds had enough people to calibrate them."
            )
        else:
            what = (
                f"the mean of each {unit}'s probabilities. "
                "Calibration was skipped: it needs the robust model, and enough people."
            )
        report.section(PEOPLE).text(f"people.csv has {what}")


def _title(maps: ForceMaps, label: str, network: str) -> str:
    name = f"class {label}" if maps.task.classes else f"{label} of {maps.task.name}"
    return literal(name if network == "trained" else f"{name}, untrained")


def _add_insoles(section: Section, summary: Summary[ForceFindings], maps: ForceMaps, labels: list[str]) -> None:
    both = summary.findings.relevance.maps.named()
    totals = {network: [pooled.grids[label].sum() for label in labels] for network, pooled in both.items()}
    limit = max(values.iloc[:16].abs().max() for row in totals.values() for values in row)
    figure, axes = grid(2, len(labels), (max(5.0, 2.2 * len(labels) + 0.8), 5.6))
    for row, (network, sensors) in zip(axes, totals.items(), strict=True):
        for ax, label, values in zip(row, labels, sensors, strict=True):
            force_plots.insole(values, limit=limit, label="% of relevance" if ax is row[-1] else None, ax=ax)
            ax.set_title(_title(maps, label, network), fontsize="medium")
    map_pages.add_map(section, summary, [maps.task.name], figure, "Relevance by sensor (epsilon-LRP).")


def _add_cells(section: Section, summary: Summary[ForceFindings], maps: ForceMaps, labels: list[str]) -> None:
    both = summary.findings.relevance.maps.named()
    limit = max(pooled.grids[label].abs().max(axis=None) for pooled in both.values() for label in labels)
    height = 0.9 if maps.intervals is None else 1.6
    figure, axes = grid(len(labels), 2, (10.2, height * len(labels) + 1.1), sharex=True, sharey=True)
    for column, (network, pooled) in zip(axes.T, both.items(), strict=True):
        for ax, label in zip(column, labels, strict=True):
            values, key = pooled.grids[label], "%" if network == "untrained" else None
            force_plots.relevance_table(values, list(values.index), maps.channels, limit=limit, label=key, ax=ax)
            ax.set_title(_title(maps, label, network), fontsize="medium")
    by = "channel" if maps.intervals is None else "channel and by interval of that foot's own stride"
    caption = f"Relevance by {by} (epsilon-LRP). relevance.csv has the values."
    map_pages.add_map(section, summary, [maps.task.name], figure, caption)


def _add_windows(section: Section, summary: Summary[ForceFindings], maps: ForceMaps, labels: list[str]) -> None:
    figure, axes = grid(len(labels), 2, (10.2, 2.1 * len(labels) + 0.3), width_ratios=[2, 1])
    for column, (network, pooled) in zip(axes.T, summary.findings.relevance.maps.named().items(), strict=True):
        for ax, label in zip(column, labels, strict=True):
            shown = pooled.shown[label]
            force_plots.signal_with_relevance(
                shown.window,
                shown.relevance,
                sampling_rate_hz=maps.rate_hz,
                intervals=shown.intervals if network == "trained" else None,
                unit=maps.unit,
                ax=ax,
            )
            place = f": {literal(shown.title)}" if network == "trained" else ""
            ax.set_title(_title(maps, label, network) + place, fontsize="medium", pad=13, loc="left")
    caption = "The best predicted windows: the mean of the channels (black) and its SPF relevance (blue, to its peak)."
    if maps.intervals is not None:
        caption += " Letters mark the left foot's intervals, from A (heel strike) to G (terminal swing)."
    map_pages.add_map(section, summary, [maps.task.name], figure, caption)


def _add_checks(section: Section, found: ForceRelevance, maps: ForceMaps) -> None:
    trained, untrained = found.maps.trained, found.maps.untrained
    map_pages.add_perturbation(
        section,
        Both(trained.perturbation, untrained.perturbation),
        found.gain_over_untrained,
        "Regions of 7 frames by 7 channels are replaced with noise, most relevant first.",
        output="logit of the true class" if maps.task.classes else "estimate",
        what="method",
        with_accuracy=bool(maps.task.classes),
    )
    sentences = [map_pages.randomisation_sentence(method, rows) for method, rows in found.randomisation.items()]
    if trained.agreement_across_folds is not None:
        sentences.append(
            "On the same windows, the maps of the folds' models have a rank correlation of "
            f"{number(trained.agreement_across_folds)}; those of untrained networks, "
            f"{number(untrained.agreement_across_folds)}."
        )
    if trained.planted and untrained.planted:
        sentences.append(
            f"The simulator planted {maps.planted_what}. Those cells get {number(trained.planted.concentration, 1)} "
            f"times their share of the relevance, and {number(untrained.planted.concentration, 1)} times in an "
            f"untrained network. For {list(trained.grids)[-1]}, the top cell is {trained.planted.top_sensor} in "
            f"{trained.planted.top_interval}; untrained, {untrained.planted.top_sensor} in "
            f"{untrained.planted.top_interval}."
        )
    section.items(sentences)
