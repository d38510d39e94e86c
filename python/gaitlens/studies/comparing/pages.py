"""The report of a comparison. It draws what was found, and computes nothing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.words import capitalised, counted, in_a_row, number, p_text, signed
from gaitlens.analyses.contrasts.analysis import CITED, add_overview
from gaitlens.evaluation.intervals import Estimate
from gaitlens.gait.terms import parameter_terms, told_apart, trait_of
from gaitlens.gait.titles import title_of
from gaitlens.plots.change_plots import course_figure, people_figure
from gaitlens.plots.decision_plots import scores_figure
from gaitlens.report.document import Report, Section
from gaitlens.studies.comparing.changes import Changes
from gaitlens.studies.comparing.explaining import GAIT, SIGNAL, Explanation
from gaitlens.studies.comparing.visits import Visits

_MOST_FINDINGS, _MOST_AT_FIRST, _PANELS, _MOST_TABLES, _MOST_EXPLAINED = 3, 9, 9, 6, 6
_RELIABLE = 0.75  # the lower end of an ICC's interval, from which Koo and Li (2016) call it good


def _in_digits(value: float, low: float, high: float) -> str:
    """With two significant digits of its uncertainty, or else of itself."""
    size = next((own for own in (high - low, abs(value)) if own > 0), 1)
    digits = int(np.clip(1 - np.floor(np.log10(size)), 0, 8))
    digits += low * high > 0 and 0 in (round(low, digits), round(high, digits))  # an end must not seem to be 0
    return number({"value": value, "low": low, "high": high}, digits)


def _p(value: float) -> str:
    return p_text(value).removeprefix("p ").removeprefix("= ") if np.isfinite(value) else number(None)


@dataclass(frozen=True, eq=False)
class Pages:
    visits: Visits
    changes: Changes
    outputs: Mapping[str, str]  #: the titles of the model's measures

    def title_of(self, measure: str) -> str:
        return self.outputs.get(measure) or title_of(measure)[0]

    @property
    def _by_size(self) -> pd.DataFrame:
        """Each measure's largest change; those beyond chance first."""
        table = self.changes.contrasts.assign(size=lambda own: own["effect_size"].abs())
        return table.sort_values(["changed", "size"], ascending=False, kind="stable").drop_duplicates("measure")

    def _span(self) -> str:
        first, *later = (self.visits.titles[name] for name in self.visits.names)
        return f"{first} to {later[0] if len(later) == 1 else 'a later visit'}"

    def verdict(self, simulated: bool) -> str:
        table, count = self.changes.contrasts, len(self.changes.comparison)
        kind = "simulated " * simulated
        if table["people"].max() < 2:
            return f"From {self._span()}, only 1 {kind}person can be compared, which is too few for a test."
        people = f"{self.changes.people['subject'].nunique()} {kind}people"
        changed = {*table["measure"][table["changed"]], *self._changing_course()}
        outcome = f"{len(changed) or 'none'} of {counted(count, 'measure')} changed beyond chance"
        return f"From {self._span()}, {outcome} in {people}."

    def _changing_course(self) -> list[str]:
        course = self.changes.course
        return list(course["measure"][course["changed"]]) if len(course) else []

    def _finding(self, row: Mapping[Any, Any]) -> str:
        first, second = (self.visits.titles[row[key]] for key in ("first", "second"))
        change = _in_digits(row["difference"], row["low"], row["high"])
        if row["measure"] in self.outputs:
            outcome = f"changes by {change}" if row["changed"] else f"does not clearly change: {change}"
            return f"From {first} to {second}, {self.outputs[row['measure']]} {outcome}."
        term = parameter_terms([row["measure"]])[0]
        amounts = term.amounts(row["mean_second"], row["mean_first"])
        claim = f"people {term.phrase(row['difference'])} ({amounts})"
        return f"{capitalised(second)} against {first}: {claim}. The change is {change}."

    def findings(self, explained: Sequence[str]) -> list[str]:
        """One for each trait. The `explained` outputs of the model are named even if they did not change."""
        rows, by_trait = self._by_size.to_dict("records"), dict[Any, str]()
        for row in rows:
            if row["changed"] and row["measure"] not in self.outputs and parameter_terms([row["measure"]]):
                by_trait.setdefault(trait_of(row["measure"]), self._finding(row))
        sentences = list(by_trait.values())[:_MOST_FINDINGS]
        if not sentences and (drifting := [name for name in self._changing_course() if name not in self.outputs]):
            sentences.append(f"The course over all visits shows a trend in {self.title_of(drifting[0])}.")
        elif not sentences and (iccs := self.changes.comparison.dropna(subset="icc")["icc_low"]).size:
            reliable = (iccs >= _RELIABLE).sum()
            sentences += [
                "No measure of gait clearly changed. Each interval says how large a change may have been missed.",
                f"As a test and retest, the ICC is clearly above {_RELIABLE} for {reliable} of {len(iccs)} measures.",
            ]
        return sentences + [self._finding(row) for row in rows if row["measure"] in explained and row["people"] > 1]

    def add_opening(self, section: Section) -> None:
        table = self._by_size.dropna(subset="effect_size")
        table = table[~table["measure"].str.startswith(("left_", "right_"))].head(_MOST_AT_FIRST)
        sizes: dict[str, Estimate] = {}
        for row in table.to_dict("records"):
            half_width = (
                (row["high"] - row["low"])
                / 2
                * (row["effect_size"] / row["difference"] if row["difference"] else np.nan)
            )
            name = "the model: " + row["measure"] if row["measure"] in self.outputs else self.title_of(row["measure"])
            size = row["effect_size"]
            sizes[name] = {"value": size, "low": size - half_width, "high": size + half_width}
        if sizes:
            figure = scores_figure({"effect size": (sizes, 0)}, marked=int(table["changed"].sum()), lines=2)
            caption = (
                "The largest changes, in standard deviations of the people's own changes. Intervals are corrected for "
                "the number of measures. Blue squares are beyond chance."
            )
            section.figure(figure, caption)

    def add_changes(self, section: Section) -> None:
        section.text(
            f"Brackets give intervals that are widened for the {counted(self.changes.tests, 'test')} made, so that all "
            "of them hold together with a chance of 95%. The same correction is in p. The effect size is the mean "
            "change over its standard deviation (Cohen's dz). A person's several recordings of one visit are averaged."
        )
        by_visit = list(self.changes.contrasts.groupby(["first", "second"], sort=False))
        for (first, second), table in by_visit[:_MOST_TABLES]:
            before, after = self.visits.titles[str(first)], self.visits.titles[str(second)]
            rows = [
                {
                    "measure": self.title_of(row["measure"]),
                    "change": _in_digits(row["difference"], row["low"], row["high"]),
                    "p": _p(row["p"]) + " *" * row["changed"],
                    "effect size": row["effect_size"],
                    "people": row["people"],
                }
                | dict(zip((before, after), told_apart([row["mean_first"], row["mean_second"]]), strict=True))
                for row in table.to_dict("records")
            ]
            section.table(rows, f"Means, from {before} to {after}. A star marks a change beyond chance.")
        if len(by_visit) > _MOST_TABLES:
            section.text("visits.csv has the further visits.")

    def add_reliability(self, section: Section) -> None:
        rows = []
        for row in self.changes.comparison.dropna(subset="mdc95").to_dict("records"):
            own = self.changes.people.query("measure == @row['measure'] and visit == @row['second']")
            beyond = own["difference"][own["difference"].abs() > row["mdc95"]]
            rows.append(
                {
                    "measure": self.title_of(row["measure"]),
                    "ICC": {"value": row["icc"], "low": row["icc_low"], "high": row["icc_high"]},
                    "minimal detectable change": told_apart([row["mdc95"]])[0],
                    "people": row["icc_people"],
                    "people who rose by more": (beyond > 0).sum(),
                    "people who fell by more": (beyond < 0).sum(),
                }
            )
        if rows:
            section.text(
                "The ICC says how well the visits agree. The minimal detectable change is what one person's change "
                "must exceed to be more than scatter, with 95% confidence. Both describe the measurement only if the "
                "people's state was the same at each visit. If it was not, the ICC is too low, and the minimal "
                "detectable change includes how people differ in their response."
            )
            caption = "The ICC's 95% interval is not corrected for the number of measures."
            if len(self.visits.names) > 2:
                caption += (
                    " Each row is over all visits up to the last that half of the people have, among those who have "
                    "every one. visits.csv has the same for each pair."
                )
            section.table(rows, caption)

    def add_course(self, section: Section) -> None:
        course, unit = self.changes.course, self.visits.time_unit
        if len(self.visits.names) < 3 or not unit:
            return
        if not len(course):
            section.text("Too few people have three visits for a mixed model of their course.")
            return
        rows = [
            {
                "measure": self.title_of(row["measure"]),
                "people": row["people"],
                f"change for each {unit}": _in_digits(row["slope"], row["low"], row["high"]),
                "p": _p(row["p"]) + " *" * row["changed"],
            }
            for row in course.to_dict("records")
        ]
        caption = "From a mixed model with a straight line for each person. A rise and a fall would cancel in it."
        section.table(rows, caption)
        shown = course.sort_values("p_uncorrected")["measure"].head(_PANELS)
        lines = {self.title_of(measure): self.changes.lines[measure] for measure in shown}
        caption = "The clearest courses: each person's line (grey), and the mean. people.csv has every person's slope."
        section.figure(course_figure(lines, self.changes.times, f"time from the first visit ({unit})"), caption)

    def add_people(self, section: Section) -> None:
        measures, titles = (
            list(self.changes.comparison["measure"]),
            [self.visits.titles[own] for own in self.visits.names],
        )
        for first in range(0, len(measures), _PANELS):
            panels = {self.title_of(name): self.changes.values[name] for name in measures[first : first + _PANELS]}
            caption = "A grey line is one person, and the thick one is the mean. people.csv has the values."
            section.figure(people_figure(panels, titles), caption)

    def _person_rows(self, explanation: Explanation) -> list[dict[str, str]]:
        values, rows = self.changes.values.get(explanation.contrast.question.task, pd.DataFrame()), []
        changes = values.get(explanation.visit, np.nan) - values.get(self.visits.names[0], pd.Series(dtype=float))
        for person, own in explanation.people_table.groupby("subject"):
            row = {"person": str(person), "change of the output": number(changes.get(person))}
            for kind, name in ((SIGNAL, str), (GAIT, self.title_of)):
                if len(parts := own[own["kind"] == kind].set_index("name")["relevance"]):
                    leading = (np.sign(parts.sum()) * parts).idxmax()
                    row |= {
                        f"from the {kind}s": signed(parts.sum()),
                        f"leading {kind}": f"{name(str(leading))}: {signed(parts[leading])}",
                    }
            rows.append(row)
        return rows

    def add_explanations(self, section: Section, explanations: Sequence[Explanation]) -> None:
        for explanation in explanations[:_MOST_EXPLAINED]:
            contrast, question = explanation.contrast, explanation.contrast.question
            section.heading(f"{capitalised(question.task)}, from {question.against} to {question.cases}")
            if explanation.gait_inputs:
                rows = [
                    {"gait parameter": self.title_of(name), "adds to the change": number(added)}
                    for name, added in explanation.gait_inputs.items()
                ]
                caption = "What its gait parameters add, on average. Intervals are corrected for their number."
                section.table(rows, caption)
            section.text(" ".join(contrast.sentences))
            add_overview(section.figure, contrast, "each person's later visit against their own first", "a rise")
            caption = (
                "Each person. The signals' part is from a few stretches of each visit, so the parts need not add up "
                "to the change. explanations.csv has every channel and parameter."
            )
            section.table(self._person_rows(explanation), caption)

    def methods(self, data: str, explanations: Sequence[Explanation], versions: Mapping[str, str]) -> list[str]:
        sentences = [
            data,
            f"The visits were {in_a_row([self.visits.titles[name] for name in self.visits.names])}, in that order.",
            f"Each of {counted(len(self.changes.comparison), 'measure')} was averaged over a person's recordings of a "
            "visit, and compared with their first visit by a paired t-test.",
        ]
        if len(self.changes.course):
            sentences.append(
                "The course was described by a linear mixed model with a random intercept and slope for each person, "
                "fitted by restricted maximum likelihood (Seabold and Perktold 2010)."
            )
        sentences.append(
            f"Intervals and p-values were corrected for {counted(self.changes.tests, 'test')} by Bonferroni's method. "
            "The effect size was Cohen's dz. Reliability was ICC(2,1) (Shrout and Fleiss 1979), with the interval of "
            "McGraw and Wong (1996). The minimal detectable change was 1.96 times the square root of 2 times the "
            "standard error of measurement, which was the root of the residual mean square (Weir 2005)."
        )
        if explanations:
            sentences.append(
                f"A change in the model's output was explained against the person's own first visit by "
                f"{CITED[explanations[0].contrast.method]}, and tested across people by a cluster permutation test "
                "(Maris and Oostenveld 2007)."
            )
        sentences.append(
            f"We used gaitlens {versions['gaitlens']}, SciPy {versions['scipy']} and statsmodels "
            f"{versions['statsmodels']}."
        )
        return [" ".join(sentences)]

    def report(self, simulated: bool, explanations: Sequence[Explanation]) -> Report:
        report = Report("Change within people", self.verdict(simulated), simulated)
        report.remarks = self.findings([own.contrast.question.task for own in explanations])
        self.add_opening(report.opening)
        self.add_changes(report.section("What changed"))
        self.add_course(report.section("The course over the visits"))
        self.add_people(report.section("Each person"))
        self.add_reliability(report.section("Reliability"))
        self.add_explanations(report.section("What moved the model's answer"), explanations)
        return report
