"""The one pipeline: a study is a description, and `Study.run` does the rest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any, cast

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, plain
from gaitlens._helpers.as_json import as_json, merged
from gaitlens._helpers.files import PathLike
from gaitlens._helpers.words import listed
from gaitlens.analyses.acceptance import Acceptance
from gaitlens.analyses.base import TASK, Analysis, Design
from gaitlens.analyses.bias import Bias
from gaitlens.analyses.contrasts.controls import AgainstControls
from gaitlens.analyses.decisions import Decisions
from gaitlens.analyses.estimates import Estimates
from gaitlens.analyses.findings import Findings, opening_findings
from gaitlens.analyses.interventions import Interventions
from gaitlens.analyses.learning_curve import LearningCurve, runs_with_fewer
from gaitlens.analyses.mixture import Mixture
from gaitlens.analyses.participants import Participants
from gaitlens.analyses.showcase import Showcase
from gaitlens.analyses.sites import BySite
from gaitlens.analyses.terms.analysis import GaitTerms
from gaitlens.evaluation.baselines import Baseline, baseline_runs, confounders_of
from gaitlens.evaluation.moments import FROZEN, ONSET
from gaitlens.evaluation.operating import operating_scores
from gaitlens.evaluation.runner import evaluate
from gaitlens.evaluation.runs import BY_SUBJECT, NETWORK, RANDOM_WINDOWS, Evaluation, Role, Run, final_run
from gaitlens.evaluation.screening import Screen, screen
from gaitlens.evaluation.splits import Fold
from gaitlens.evaluation.summary import Record, Summary, summarise
from gaitlens.model import Model
from gaitlens.model.card import Card
from gaitlens.report.citations import methods_file
from gaitlens.report.result import StudyResult
from gaitlens.report.study_pages import METHODS, add_methods, mark_confounded_maps, render
from gaitlens.studies import record
from gaitlens.studies.card import describe_input
from gaitlens.studies.methods import LEFT_TO_AUTHORS, methods_of
from gaitlens.studies.repeats import Repeats

#: Every study gets each of these that suits it.
SHARED: tuple[type[Analysis], ...] = (
    *(Decisions, Estimates, Bias, Acceptance),
    *(GaitTerms, Interventions, Mixture, AgainstControls, Showcase),
)


@dataclass(kw_only=True, eq=False)
class Study(Design):
    name: str
    title: str
    question: str
    paper: str = ""  #: whose protocol it also follows
    folds: Sequence[Fold]
    baselines: Mapping[str, Baseline]  #: besides chance and the confounders
    analyses: Sequence[Analysis | type[Analysis]] = ()  #: a class is made from this study
    shared: Sequence[type[Analysis]] = SHARED
    closing: Sequence[type[Analysis]] = (Findings,)  #: these follow all others, and may use their findings
    others: list[Run] = field(default_factory=list)  #: further models or protocols; see `variant`

    settings: Mapping[str, Any] = field(default_factory=dict)
    findings: Sequence[str] = ()  #: for the audit, such as the recordings that gave no example
    assumed: Sequence[str] = ()  #: sentences on what was decided for the user
    protocol: str | None = None  #: a sentence in place of the usual one on the folds
    stride: int = 0  #: of the saved model's windows; by default they follow one another
    lengths: Array | None = None  #: of each example's recording, where the cohort does not show it

    def variant(self, model: str = NETWORK, role: Role = "network", **changes: Any) -> Run:
        """The study's own run under this name, with some of its fields changed."""
        return replace(Run(model, role, self.examples, self.learner, self.folds, self.seed), **changes)

    def run(
        self,
        *,
        replication: bool = True,
        learning_curve: bool = False,
        jobs: int = 1,
        checkpoints: PathLike | None = None,
        beside: Sequence[Study] = (),
    ) -> StudyResult:
        """With `replication` it trains again, on halves of the people and with another seed. For a
        `learning_curve` it trains every fold again on fewer people.

        `beside` are studies of further tasks, which join the same report. The saved model is this study's.
        """
        studies = [self, *beside]
        screens = [study._screen() for study in studies]
        opening = self._record(studies, screens)
        analyses = [study._analyses(study is self, learning_curve) for study in studies]
        repeats = [Repeats(study.variant(), own, replication) for study, own in zip(studies, analyses, strict=True)]
        plans = list(map(Study._runs, studies, repeats, screens))
        plans = [plan + runs_with_fewer(plan) if learning_curve else plan for plan in plans]
        evaluation = evaluate([run for plan in plans for run in plan], jobs=jobs, checkpoints=checkpoints)
        outcomes = iter(evaluation.outcomes)
        summaries = [
            summarise(Evaluation([next(outcomes) for _ in plan]), opening, screened)
            for plan, screened in zip(plans, screens, strict=True)
        ]
        whole = Summary(opening, {name: task for part in summaries for name, task in part.tasks.items()}, evaluation)

        predictions, baselines = _predictions(evaluation)
        tables = {"baselines": baselines, "audit": record.audit_table(opening)}
        final = summaries[0].evaluation.final()
        result = StudyResult(as_json(whole), predictions, final, render(whole), tables, _read=self.cohort._files)
        is_trained = self.learner.is_network and self.learner.learns
        sentences: dict[str, list[str]] = {}  # of the methods, by paragraph
        for summary, own in zip(summaries, repeats, strict=True):
            card = final.model_.card if is_trained and summary is summaries[0] else Card()
            _analyse(result, summary, own, card, sentences)
        _add_methods(result, methods_of(self, whole, cast(Participants, analyses[0][0]).flow, sentences))
        result.report.remarks = [*result.report.remarks, *opening_findings(result.metrics["tasks"])]
        paths = map(PurePath, predictions["recording"].astype(str).unique())
        result.report.hide({path.parent.as_posix() for path in paths if path.is_absolute()})
        mark_confounded_maps(result.report, whole)
        if is_trained:
            self._fill_card(result.estimator.model_, summaries[0])
        return result

    def _fill_card(self, model: Model, summary: Summary) -> None:
        describe_input(model, self.cohort, self.stride, self.measured.table)
        card, evaluation = model.card, summary.evaluation
        card.placement = self.gait.placement if self.gait else None
        card.class_titles = {task.name: dict(task.titles) for task in evaluation.tasks if task.titles}
        card.verdicts = {name: task.judgement.verdict for name, task in summary.tasks.items()}
        card.tested = {name: task.judgement.sentence for name, task in summary.tasks.items()}
        card.confounded_by = {name: task.confounded_by for name, task in summary.tasks.items()}
        card.scores = plain(
            {task.name: operating_scores(task, evaluation.rows(task.name)) for task in evaluation.tasks}
        )

    def _screen(self) -> Screen:
        lengths = self.lengths
        if lengths is None:
            lengths = np.array([len(trial.signal) for trial in self.cohort.trials])[self.examples.index["trial"]]
        return screen(self.cohort, self.examples, lengths, self.example == "cycle")

    def _record(self, studies: Sequence[Study], screens: Sequence[Screen]) -> Record:
        labels = [task for study in studies for task in study.examples.tasks if task not in (FROZEN, ONSET)]
        protocol = f"People were tested in {len(self.folds)} folds."
        if len(self.folds) == len(set(self.examples.groups)):
            protocol = f"Each of {len(self.folds)} people was left out in turn."
        if self.folds[0].site is not None:
            protocol = f"Left out in turn: {listed([str(fold.site) for fold in self.folds], 12)}."
        folds = self.settings.get("folds")
        audit = record.audit_of(self.cohort, labels, folds if isinstance(folds, int) else 2)
        return record.begin(
            self.name,
            self.title,
            self.question,
            self.cohort,
            settings={**self.settings, "seed": self.seed},
            findings=[*audit, *record.following_a_label(screens), *self.findings],
            assumed=[
                *record.kinds_assumed(labels),
                self.protocol or protocol,
                *self.assumed,
                *record.outcomes_assumed(screens),
            ],
            example=self.example,
            paper=self.paper,
        )

    def _analyses(self, is_first: bool, learning_curve: bool) -> list[Analysis]:
        suited = [analysis for analysis in (*self.shared, *self.analyses, *self.closing) if analysis.suits(self)]
        suited = [*[Participants] * is_first, *suited, *[LearningCurve] * learning_curve]
        suited += [BySite] if self.folds[0].site is not None else []
        return [analysis(self) if isinstance(analysis, type) else analysis for analysis in suited]

    def _runs(self, repeats: Repeats, screened: Screen) -> list[Run]:
        network = self.variant(observers=[*(analysis.observe for analysis in repeats.analyses), *repeats.observers])
        confounders = confounders_of(self.cohort, self.examples, self.lengths, screened.of_any_task())
        baselines = baseline_runs(network, confounders, self.baselines)
        return [network, final_run(self.examples, self.learner, self.seed), *repeats.runs, *baselines, *self.others]


def _analyse(
    result: StudyResult, summary: Summary, repeats: Repeats, card: Card, methods: dict[str, list[str]]
) -> None:
    """Each analysis in turn pools what it saw, and adds that to the result."""
    repeated, earlier = repeats.repeated(summary.evaluation), dict[type, Any]()
    for position, analysis in enumerate(repeats.analyses):
        own = replace(summary, repeated=repeated[position], earlier=earlier)
        earlier[type(analysis)] = findings = analysis.pool(summary.evaluation.outcomes[0].observations[position], own)
        _add(result, analysis, findings, own)
        analysis.keep(card, findings, own)
        methods.setdefault(analysis.paragraph, []).extend(filter(None, [analysis.method(findings, own)]))
    for task in summary.tasks:
        entries = as_json(repeats.entries(summary.evaluation, repeated, task))
        result.metrics = merged(result.metrics, {"tasks": {task: {"replication": entries}}})


def _add_methods(result: StudyResult, paragraphs: list[str]) -> None:
    section = result.report.section(METHODS)
    add_methods(section, paragraphs)
    section.heading("What only the authors can add")
    section.text(
        "The reporting guideline TRIPOD+AI (Collins et al., BMJ 2024;385:e078378) also asks for the following. This "
        "report covers its items on data preparation, missing data, analysis, fairness, participants and performance."
    )
    section.items(LEFT_TO_AUTHORS)
    result.files["methods.txt"] = methods_file(paragraphs)


def _add(result: StudyResult, analysis: Analysis, findings: Any, summary: Summary) -> None:
    if analysis.place is not None:
        entries = as_json(findings)
        for key in reversed(analysis.place):
            entries = {summary.task.name if key == TASK else key: entries}
        result.metrics = merged(result.metrics, entries)
    analysis.draw(result.report, findings, summary)
    for name, table in analysis.tables(findings, summary).items():
        result.tables[name] = pd.concat([result.tables[name], table]) if name in result.tables else table


def _predictions(evaluation: Evaluation) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Those of the study's own model, and those of the others in the same columns."""
    tested = [outcome for protocol in (BY_SUBJECT, RANDOM_WINDOWS) for outcome in evaluation.select(NETWORK, protocol)]
    predictions = pd.concat([outcome.predictions for outcome in tested], ignore_index=True)
    others = [
        outcome.predictions.assign(model=name)
        for name in evaluation.models("baseline", "comparison")
        for outcome in evaluation.select(name)
    ]
    return predictions, pd.concat(others, ignore_index=True).reindex(columns=[*predictions.columns, "model"])
