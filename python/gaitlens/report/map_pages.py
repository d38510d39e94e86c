"""What every study's pages on relevance share: the warning at chance, and the checks beside an untrained network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from gaitlens._helpers.words import number
from gaitlens.evaluation.intervals import Estimate
from gaitlens.evaluation.map_checks import RANDOM, Both, Faithfulness
from gaitlens.evaluation.summary import Summary
from gaitlens.plots import results
from gaitlens.plots._style import COLOURS, grid, literal
from gaitlens.report.document import Report, Section
from gaitlens.report.study_pages import DROVE, TRUST

UNTRAINED_KEY = "The untrained network has the same design and random weights: what it shows comes from the signal."


def at_chance_words(summary: Summary[Any], tasks: Sequence[str]) -> str:
    """The words for maps of these tasks; none if all beat chance."""
    at_chance = [task for task in tasks if summary.at_chance(task)]
    return f"say nothing about {' or '.join(at_chance)}" if at_chance else ""


def open_maps(report: Report, summary: Summary[Any]) -> None:
    if void := at_chance_words(summary, list(summary.tasks)):
        for title in (DROVE, TRUST):
            report.section(title).warning(f"The verdict is chance, so the maps {void}.")
    report.section(TRUST).text(
        "A map shows what the model used, which need not be what the disease changes. "
        "It is worth no more than the scores above."
    )


def add_map(section: Section, summary: Summary[Any], tasks: Sequence[str], figure: Figure, caption: str) -> None:
    """A figure of relevance. At chance the picture itself says so, since pictures get copied."""
    if void := at_chance_words(summary, tasks):
        figure.suptitle(literal(f"At chance: these maps {void}"), color=COLOURS[1], fontweight="bold", wrap=True)
        caption = f"The verdict is chance, so these maps {void}. {caption}"
    section.figure(figure, caption)


def add_perturbation(
    section: Section,
    found: Both[Mapping[str, Faithfulness]],
    gains: Mapping[str, Estimate],
    how: str,
    *,
    output: str,
    unit: str = "regions",
    what: str = "ranking",
    with_accuracy: bool = False,
) -> None:
    """`gains` are those of the trained network's rankings over the untrained one's. `how` says what is replaced."""
    names = [name for name in found.trained if name != RANDOM]
    curves = dict(found.trained)
    if len(names) <= 2:  # more lines could not be told apart
        curves |= {f"{name}, untrained": found.untrained[name] for name in names}
    figure, axes = grid(1, 1 + with_accuracy, (9.4 if with_accuracy else 5.6, 3.3))
    scores = {name: curve.score for name, curve in curves.items()}
    results.perturbation_curves(scores, quantity=literal(output), unit=unit, ax=axes[0, 0])
    if with_accuracy:
        accuracies = {name: curve.accuracy for name, curve in curves.items()}
        results.perturbation_curves(accuracies, quantity="accuracy", unit=unit, ax=axes[0, 1])
        figure.legend(
            *axes[0, 0].get_legend_handles_labels(), loc="outside right center", fontsize="small", frameon=False
        )
        for ax in axes[0]:
            ax.get_legend().remove()
    section.figure(figure, f"{how} A faithful map makes the trained network's output fall faster than a random order.")
    rows = [
        {
            what: name,
            "gain over a random order": found.trained[name].gain_over_random,
            "the same with an untrained network's maps": found.untrained[name].gain_over_random,
            "what training adds": gains[name],
        }
        for name in sorted(names, key=lambda name: -found.trained[name].gains.mean())
    ]
    section.table(rows, "Areas over the curve, best first. A gain is clear if its interval lies above 0.", 3)


def randomisation_sentence(method: str, rows: Sequence[Mapping[str, Any]]) -> str:
    return (
        f"With every weight made random, {method} maps keep a rank correlation of {number(rows[-1]['correlation'])} "
        f"with the trained model's ({number(rows[-1]['correlation_of_sizes'])} for their sizes alone). "
        "Near 0 is good: what remains comes from the signal, not from learning."
    )
