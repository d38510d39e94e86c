"""Figures 7 to 9: relevance methods and architectures, ranked by perturbation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gaitlens import relevance
from gaitlens._helpers.arrays import Array
from gaitlens._helpers.files import PathLike
from gaitlens._helpers.words import number
from gaitlens.datasets.cohort import Cohort
from gaitlens.evaluation import map_checks, splits
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.intervals import Estimate
from gaitlens.evaluation.map_checks import Both, Faithfulness, Perturbed
from gaitlens.evaluation.runner import evaluate
from gaitlens.evaluation.runs import RANDOM_WINDOWS, Run
from gaitlens.evaluation.summary import INLINE, Summary, as_json
from gaitlens.report import map_pages
from gaitlens.report.document import Report
from gaitlens.report.result import StudyResult
from gaitlens.report.study_pages import TRUST, render
from gaitlens.studies import steps
from gaitlens.studies.reproductions.shared import WINDOW_S, macro_f1
from gaitlens.studies.windows.examples import ForceLearner, force_windows
from gaitlens.studies.windows.maps import perturb_regions, region_judge, target_of

METHODS = ("lrp_spf", "deep_taylor", "deep_taylor_bounded", "deconvnet", "guided_backprop", "lrp_epsilon")
_ARCHITECTURES = ("single", "parallel", "quadruplet")
_HOW = "Regions of 7 frames by 7 channels are replaced with noise, most relevant first."


@dataclass(frozen=True, eq=False)
class _Seen:
    perturbed: Both[Perturbed]
    maps: dict[str, Array]  #: of a few windows, by method
    after_randomising: dict[str, float]


@dataclass(frozen=True)
class _Observer:
    perturbed: Sequence[str]
    checked: Sequence[str]
    seed: int

    def __call__(self, estimator: Any, held_out: Examples, seed: int) -> _Seen:
        some = held_out.spread_over_people(2)
        x, target = some.x[:: 1 + len(some) // 40], target_of(some)[:: 1 + len(some) // 40]
        judge = region_judge(estimator, some, self.seed)
        return _Seen(
            map_checks.look_with_both(lambda source: perturb_regions(judge, source, self.perturbed), estimator, seed),
            {method: map_checks.maps_of(estimator, x, target, method) for method in self.checked},
            {method: map_checks.randomisation(estimator, x, method)[-1]["correlation"] for method in self.checked},
        )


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


def _findings(seen: Mapping[str, _Seen], twin: _Seen, scores: dict[str, Estimate]) -> PerturbationFindings:
    def rankings(parts: list[Perturbed]) -> Rankings:
        curves = {name: map_checks.faithfulness([part]) for name, part in zip(seen, parts, strict=True)}
        return Rankings(curves["parallel"], {name: found["lrp_spf"] for name, found in curves.items()})

    both = map_checks.pool_both(rankings, [found.perturbed for found in seen.values()])
    gains = map_checks.gains_over_untrained(both.trained.methods, both.untrained.methods)
    gains |= map_checks.gains_over_untrained(both.trained.architectures, both.untrained.architectures)
    first = seen["parallel"]
    checks = {
        method: MethodCheck(
            relevance.agreement([first.maps[method], twin.maps[method]]), first.after_randomising[method]
        )
        for method in METHODS
    }
    return PerturbationFindings(both, gains, checks, scores)


def perturbation(
    cohort: Cohort, *, epochs: int = 40, jobs: int = 1, checkpoints: PathLike | None = None, seed: int = 0
) -> StudyResult:
    """Ranks the methods on the parallel CNN, and the architectures under SPF, on random held-out windows."""
    windows = force_windows(cohort, "severity", WINDOW_S)
    examples = windows.examples
    record = steps.begin(
        "perturbation",
        "Perturbation analysis",
        f"Which maps best find what a network uses? {steps.size_of(cohort, examples)}",
        cohort,
        settings={"epochs": epochs, "seed": seed},
        findings=windows.findings,
        assumed=["As in the paper, the held-out windows are random ones, from people who were also trained on."],
    )
    split = splits.random_windows(examples.index, examples.labels(examples.tasks[0]), seed)

    def run(name: str, own_seed: int, observer: _Observer) -> Run:
        return Run(name, "network", examples, ForceLearner(name, epochs), split, own_seed, RANDOM_WINDOWS, observer)

    spf_only = _Observer(METHODS[:1], (), seed)
    runs = [
        run(name, seed, _Observer(METHODS, METHODS, seed) if name == "parallel" else spf_only)
        for name in _ARCHITECTURES
    ]
    runs.append(run("parallel", seed + 1, _Observer((), METHODS, seed)))
    *outcomes, twin = evaluate(runs, jobs=jobs, checkpoints=checkpoints).outcomes

    seen = {outcome.run.model: outcome.observations[0] for outcome in outcomes}
    scores = {outcome.run.model: macro_f1(outcome.predictions) for outcome in outcomes}
    summary = Summary(record, {}, {}, _findings(seen, twin.observations[0], scores))
    report = render(summary)
    _draw(report, summary.findings)
    predictions = pd.concat([outcome.predictions.assign(model=outcome.run.model) for outcome in outcomes])
    return StudyResult(
        as_json(summary), predictions.reset_index(drop=True), None, report, {"audit": steps.audit_table(record)}
    )


def _draw(report: Report, found: PerturbationFindings) -> None:
    trained, untrained = found.rankings.trained, found.rankings.untrained
    best = max(METHODS, key=lambda method: trained.methods[method].score_area)
    report.summary = (
        f"On the parallel CNN, {best} has the largest gain over a random order: "
        f"{number(trained.methods[best].gain_over_random)}, where an untrained network's maps have "
        f"{number(untrained.methods[best].gain_over_random)}."
    )
    section = report.section(TRUST)
    options: dict[str, Any] = {"output": "logit of the true class", "with_accuracy": True}
    section.heading("Methods, on the parallel CNN")
    methods = Both(trained.methods, untrained.methods)
    map_pages.add_perturbation(section, methods, found.gain_over_untrained, _HOW, what="method", **options)
    section.table(
        [
            {
                "method": method,
                "between two seeds": check.agreement_across_seeds,
                "with random weights": check.correlation_after_randomising,
            }
            for method, check in found.checks.items()
        ],
        "Rank correlations of maps. Good methods agree across seeds, and change when the weights are made random.",
    )
    section.heading("Architectures, under SPF")
    architectures = Both(trained.architectures, untrained.architectures)
    map_pages.add_perturbation(section, architectures, found.gain_over_untrained, _HOW, what="architecture", **options)
    section.table(
        [{"architecture": name, "macro F1": score} for name, score in found.macro_f1.items()],
        "On the held-out windows. Each network's logits have a scale of their own, which its areas share.",
    )
