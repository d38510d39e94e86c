"""Figures 7 to 9: relevance methods and architectures, ranked by perturbation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from gaitlens import relevance
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.files import PathLike
from gaitlens._helpers.words import number
from gaitlens.analyses import INLINE, TRUST, Both, HeldOut, Report, pool_both
from gaitlens.analyses.faithfulness import Faithfulness, Perturbed, add_perturbation, faithfulness, gains_over_untrained
from gaitlens.analyses.maps import maps_of
from gaitlens.analyses.stability import randomisation
from gaitlens.datasets.cohort import Cohort
from gaitlens.evaluation import splits
from gaitlens.evaluation.intervals import Estimate
from gaitlens.evaluation.runner import evaluate
from gaitlens.evaluation.runs import RANDOM_WINDOWS, Outcome, Run
from gaitlens.report.result import StudyResult
from gaitlens.studies.reproductions.shared import WINDOW_S, begin, macro_f1, result_of
from gaitlens.studies.windows.examples import labelled_windows, window_learner
from gaitlens.studies.windows.maps import REGIONS, Regions, target_of

METHODS = ("lrp_spf", "deep_taylor", "deep_taylor_bounded", "deconvnet", "guided_backprop", "lrp_epsilon")


def _some_maps(fold: HeldOut) -> dict[str, tuple[Array, float]]:
    """By method: the maps of a few windows, and their correlation with those of random weights."""
    some = fold.examples.spread_over_people(2)
    x, target = some.x[:: 1 + len(some) // 40], target_of(some)[:: 1 + len(some) // 40]
    return {
        method: (
            maps_of(fold.estimator, x, target, method),
            randomisation(fold.estimator, x, method)[-1]["correlation"],
        )
        for method in METHODS
    }


@dataclass(frozen=True, eq=False)
class Rankings:
    methods: Mapping[str, Faithfulness]  #: on the parallel CNN
    architectures: Mapping[str, Faithfulness]  #: under SPF


@dataclass(frozen=True)
class MethodCheck:
    agreement_across_seeds: float
    correlation_after_randomising: float


@dataclass(frozen=True, eq=False)
class PerturbationFindings:
    rankings: Both[Rankings] = field(metadata=INLINE)
    gain_over_untrained: dict[str, Estimate]  #: by method and by architecture
    checks: dict[str, MethodCheck]
    macro_f1: dict[str, Estimate]


def _findings(outcomes: Mapping[str, Outcome], twin: Outcome) -> PerturbationFindings:
    """`twin` is the parallel CNN with another seed."""

    def rankings(parts: list[Perturbed]) -> Rankings:
        curves = {name: faithfulness([part]) for name, part in zip(outcomes, parts, strict=True)}
        return Rankings(curves["parallel"], {name: by_method["lrp_spf"] for name, by_method in curves.items()})

    both = pool_both(rankings, [outcome.observations[0][0] for outcome in outcomes.values()])
    gains = gains_over_untrained(both.trained.methods, both.untrained.methods)
    gains |= gains_over_untrained(both.trained.architectures, both.untrained.architectures)
    first, second = outcomes["parallel"].observations[1][0], twin.observations[0][0]
    checks = {
        method: MethodCheck(relevance.agreement([maps, second[method][0]]), randomised)
        for method, (maps, randomised) in first.items()
    }
    scores = {name: macro_f1(outcome.predictions) for name, outcome in outcomes.items()}
    return PerturbationFindings(both, gains, checks, scores)


def perturbation(
    cohort: Cohort, *, epochs: int = 40, jobs: int = 1, checkpoints: PathLike | None = None, seed: int = 0
) -> StudyResult:
    """Ranks the methods on the parallel CNN, and the architectures under SPF, on random held-out windows."""
    windows = labelled_windows(cohort, "severity", WINDOW_S)
    examples = windows.examples
    question, settings = "Which maps best find what a network uses?", {"epochs": epochs, "seed": seed}
    assumed = "As in Alharthi (2024), the held-out windows are random ones, from people who were also trained on."
    record = begin("perturbation", "Perturbation analysis", question, cohort, windows, settings, assumed)
    split = splits.random_windows(examples.index, examples.labels(examples.tasks[0]), seed)

    def run(name: str, run_seed: int, *observers: Any) -> Run:
        learner = window_learner(examples.tasks[0], name, epochs)
        return Run(name, "network", examples, learner, split, run_seed, RANDOM_WINDOWS, observers)

    runs = [
        run("single", seed, Regions(methods=METHODS[:1]).observe),
        run("parallel", seed, Regions(methods=METHODS).observe, _some_maps),
        run("quadruplet", seed, Regions(methods=METHODS[:1]).observe),
        run("parallel", seed + 1, _some_maps),
    ]
    *outcomes, twin = evaluate(runs, jobs=jobs, checkpoints=checkpoints).outcomes
    findings = _findings({outcome.run.model: outcome for outcome in outcomes}, twin)
    result = result_of(record, findings, (outcome.predictions.assign(model=outcome.run.model) for outcome in outcomes))
    _draw(result.report, findings)
    return result


def _draw(report: Report, findings: PerturbationFindings) -> None:
    trained, untrained = findings.rankings.trained, findings.rankings.untrained
    best = max(METHODS, key=lambda method: trained.methods[method].score_area)
    report.summary = (
        f"On the parallel CNN, {best} has the largest gain over a random order: "
        f"{number(trained.methods[best].gain_over_random)}, where an untrained network's maps have "
        f"{number(untrained.methods[best].gain_over_random)}."
    )
    section = report.section(TRUST)
    section.heading("Methods, on the parallel CNN")
    add_perturbation(section, Both(trained.methods, untrained.methods), REGIONS)
    section.table(
        [
            {
                "method": method,
                "between two seeds": check.agreement_across_seeds,
                "with random weights": check.correlation_after_randomising,
            }
            for method, check in findings.checks.items()
        ],
        "Rank correlations of maps. Good methods agree across seeds, and change when the weights are made random.",
    )
    section.heading("Architectures, under SPF")
    architectures = Both(trained.architectures, untrained.architectures)
    add_perturbation(section, architectures, replace(REGIONS, ranking="architecture"))
    section.table(
        [{"architecture": name, "macro F1": score} for name, score in findings.macro_f1.items()],
        "On the held-out windows. Each network's logits have a scale of their own, which its areas share.",
    )
