"""Whether people changed: from a table of their visits to a result."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import PurePath
from typing import Any

import pandas as pd

from gaitlens._helpers.arrays import whole_number
from gaitlens._helpers.as_json import as_json
from gaitlens._helpers.files import PathLike
from gaitlens._helpers.findings import finding, grouped
from gaitlens._helpers.progress import tracked
from gaitlens._helpers.words import counted, in_a_row, listed, one_of, without_folders
from gaitlens.datasets.cohort import Cohort
from gaitlens.datasets.cycle_selection import CycleSet
from gaitlens.datasets.table_reading import RecordingTable
from gaitlens.datasets.walkers import height_in
from gaitlens.gait.sensors import parse_placement
from gaitlens.intake.prepared import Intake
from gaitlens.model import Model
from gaitlens.report.citations import methods_file
from gaitlens.report.document import Report
from gaitlens.report.result import StudyResult
from gaitlens.report.study_pages import METHODS, PARTICIPANTS, add_methods
from gaitlens.studies.comparing.answers import Sample, outputs_of
from gaitlens.studies.comparing.changes import changes_of
from gaitlens.studies.comparing.explaining import explanations_of
from gaitlens.studies.comparing.measuring import Measured, Measuring, by_person, without_copies, without_fragments
from gaitlens.studies.comparing.pages import Pages
from gaitlens.studies.comparing.visits import Source, Visits, chosen_walks, source_of, visits_of
from gaitlens.studies.record import versions
from gaitlens.viewing import facts
from gaitlens.viewing.pages import model_to_apply

#: Every comparison writes all of these, so that none is left over from an earlier one.
TABLES = ("comparison", "visits", "people", "recordings", "course", "explanations")
_UNPAIRED = "the person has no measure at two visits, from the same place on the body"
_ABOUT = (
    "recording",
    "subject",
    "visit",
    "time",
    "placement",
    "left_out",
    "steady_s",
    "no_strides",
    "no_answer",
    "in_training",
)


def _reasons(visits: Visits) -> pd.Series:
    """For each recording, why it is not read at all."""
    table = visits.table
    is_alone = table.groupby("subject")["visit"].transform("nunique") < 2
    reasons = pd.Series("", table.index).mask(is_alone, f"the person has only one {visits.column}")
    return reasons.mask(table["visit"].isna(), f"no {visits.column} that is compared")


def _recordings(visits: Visits, placements: Sequence[str], measured: Mapping[int, Measured]) -> pd.DataFrame:
    rows = {}
    for position, own in measured.items():
        rows[position] = {"steady_s": own.steady_s, "no_strides": own.problem, **own.gait}
        if own.answer is not None:
            rows[position] |= {"no_answer": own.answer.refusal, "in_training": own.answer.was_trained_on}
    answers = pd.DataFrame.from_dict({key: own.answer.values for key, own in measured.items() if own.answer}, "index")
    table = visits.table.assign(placement=placements, left_out=_reasons(visits))
    table = table.join(pd.DataFrame.from_dict(rows, "index"))
    table = table.drop(columns=list(answers), errors="ignore").join(
        answers
    )  # a model's task may be named like a parameter
    return table[[*table.filter(_ABOUT), *table.drop(columns=list(_ABOUT), errors="ignore").dropna(axis=1, how="all")]]


def _require_measures(values: Mapping[str, pd.DataFrame], recordings: pd.DataFrame, has_model: bool) -> None:
    refused = recordings[recordings["no_answer"].fillna("x") != ""] if has_model else recordings.iloc[:0]
    if has_model and len(refused) == len(recordings):
        name, reason = refused.dropna(subset="no_answer")[["recording", "no_answer"]].iloc[0]
        raise ValueError(f"the model applies to none of the recordings. The first is {name}: {reason}")
    if not values:
        failed = recordings[recordings["no_strides"].fillna("") != ""]
        cause = "Only the same placement is compared, and nobody has one twice; check the column placement."
        if len(failed):
            name, reason = failed[["recording", "no_strides"]].iloc[0]
            cause = f"{len(failed)} give no gait parameters; the first is {name}. {reason}"
        raise ValueError(f"no measure could be taken at two visits of one person. {cause}")


def _named(recordings: pd.DataFrame, column: str, cause: str) -> list[str]:
    failed = recordings[recordings[column].fillna("") != ""]
    return [finding(cause, list(map(without_folders, failed["recording"])), "recordings.csv says why.")] * bool(
        len(failed)
    )


def _model_warnings(model: Model, recordings: pd.DataFrame, trained_on: Sequence[str]) -> list[str]:
    warnings = []
    if trained_on:
        people = recordings["subject"][recordings["left_out"] == ""].nunique()
        warnings.append(
            f"The model was trained on {len(trained_on)} of these {people} people ({listed(trained_on, 5)}). It has "
            "learnt their labels, so its outputs here are no test of it, and may change more or less than a new "
            "person's. The gait parameters are not affected."
        )
    elif not model.card.fingerprints:
        warnings.append("The model's file cannot tell whether it was trained on these people.")
    return [
        *warnings,
        *facts.model_warnings(model),
        *_named(recordings, "no_answer", "The model does not apply to these"),
    ]


def _warnings(recordings: pd.DataFrame) -> list[str]:
    warnings = _named(recordings, "no_strides", "These give no gait parameters")
    if len(unpaired := recordings["subject"][recordings["left_out"] == _UNPAIRED].unique()):
        warnings.append(
            f"Left out, with no measure at two visits from the same placement: {listed(list(unpaired), 5)}."
        )
    places = sorted({own for own in recordings["placement"][recordings["left_out"] == ""] if own})
    if len({place.removeprefix("left").removeprefix("right").strip(" _") for place in places}) > 1:
        warnings.append(
            f"Measures from {in_a_row(places)} were averaged, though sensors at different places differ in accuracy. "
            f"To take one, give --where placement={places[0]}."
        )
    return warnings


def _add_participants(report: Report, source: Source, recordings: pd.DataFrame, compared: set[str]) -> str:
    """Returns the same in sentences, for the methods."""
    is_unused = (recordings["left_out"] == "") & ~recordings["subject"].isin(compared)
    recordings.loc[is_unused, "left_out"] = _UNPAIRED
    everyone, kept = {walk.subject for walk in source.walks}, recordings[recordings["left_out"] == ""]
    rows = [("given", len(source.walks), len(everyone))]
    if unchosen := len(source.walks) - len(recordings):
        rows.append(("left out: not among those asked for", unchosen, len(everyone - set(recordings["subject"]))))
    counted_before = set(compared)
    for reason, own in recordings[recordings["left_out"] != ""].groupby("left_out"):
        rows.append((f"left out: {reason}", len(own), len(set(own["subject"]) - counted_before)))
        counted_before |= set(own["subject"])
    table = pd.DataFrame([*rows, ("compared", len(kept), len(compared))], columns=["step", "recordings", "people"])
    report.section(PARTICIPANTS).table(table, "A person counts as left out only if none of their recordings was used.")
    report.subtitle = f"{source.name}: {counted(len(kept), 'recording')} of {len(compared)} people"
    origin = "The data were simulated." if source.simulated else f"The data were {source.name}."
    origin += f" Their source is {source.credit}." if source.credit else ""
    return (
        f"{origin} Of {len(everyone)} people, {len(compared)} were "
        f"measured at two or more visits, in {counted(len(kept), 'recording')}."
    )


def _samples(recordings: pd.DataFrame, measured: Mapping[int, Measured]) -> dict[tuple[str, str], list[Sample]]:
    """By person and visit, from the places on the body that a person has at each of their visits."""
    known = {key: own.answer.sample for key, own in measured.items() if own.answer and own.answer.sample}
    rows = recordings.loc[list(known)]
    visits_there = rows.groupby(["subject", "placement"])["visit"].transform("nunique")
    rows = rows[visits_there == rows.groupby("subject")["visit"].transform("nunique")]
    return {
        (str(key[0]), str(key[1])): [known[row] for row in own.index] for key, own in rows.groupby(["subject", "visit"])
    }


def compare(
    data: Cohort | CycleSet | RecordingTable | PathLike,
    within: str,
    model: Any = None,
    *,
    order: Sequence[Any] | None = None,
    where: Mapping[str, Any] | None = None,
    placement: str | None = None,
    height_m: float | None = None,
    left: Sequence[str] = (),
    right: Sequence[str] = (),
    duration: bool | None = None,
    min_walking_s: float | None = None,
    channel_map: Mapping[str, str] | None = None,
    seed: int = 0,
) -> StudyResult:
    """Tests whether people changed between visits or conditions, in each gait parameter and each output of a model.

    Parameters
    ----------
    data
        The path of a table of recordings; or recordings or gait cycles, as from `gaitlens.datasets`.
    within
        The column or label that changes within a person, such as "visit" or "medication".
    model
        A fitted estimator, a `Model`, or the path of a model file. Its outputs are compared too, and each person's
        change is explained against their own first visit.
    order
        The values of `within` to compare, from the first on. By default all, in the order of their numbers, dates or
        names.
    where
        By column, the value or the list of values that a recording must have, such as {"group": "patient"}.
    placement, height_m, left, right
        As in `gaitlens.gait_parameters`, for the recordings that do not state their own.
    duration
        Whether a recording's duration is a measure too. By default it is if the cohort's recordings time a task.
    min_walking_s
        The seconds of steady walking that a recording needs to give gait parameters. By default it is a quarter of
        the median over that visit's recordings.
    channel_map
        By the model's channel, the recordings' own, where their names differ.
    seed
        Of the permutation test, and of the untrained network that each map stands beside.

    Returns
    -------
    StudyResult
        `tables["comparison"]` has a row for each measure: `people`, the `difference` from the first visit, its `low`
        and `high`, which are corrected for the number of measures, `effect_size`, `icc` and `mdc95`. `save(folder)`
        writes the report and all tables.
    """
    data = RecordingTable(data) if isinstance(data, str | os.PathLike) else data
    if not isinstance(data, Cohort | CycleSet | RecordingTable):
        raise TypeError(f"data is a {type(data).__name__}; give the path of a table, a Cohort or a CycleSet")
    if model is None and channel_map:
        raise ValueError("a map of channels is for a model; give one, or leave the map out")
    parse_placement(placement)
    if min_walking_s is not None and not (isinstance(min_walking_s, Real) and min_walking_s >= 0):
        raise ValueError(f"min_walking_s is {min_walking_s!r}; give a number of seconds, or 0 to keep every recording")
    seed, source = whole_number(seed, "seed"), source_of(data)
    walks = chosen_walks(source, where or {})
    visits = visits_of(source, walks, within, order.split(",") if isinstance(order, str) else order)
    fitted = None if model is None else model_to_apply(model)
    outputs = [] if fitted is None else outputs_of(fitted)
    measuring = Measuring(
        joints=source.joints,
        placement=placement,
        height_m=None if height_m is None else height_in({"height": height_m}),
        feet={"left": left, "right": right},
        has_duration=source.times_a_task if duration is None else duration,
        intake=None if fitted is None else Intake(fitted, {}, channel_map or {}),
        outputs=outputs,
    )
    wanted = [position for position, reason in enumerate(_reasons(visits)) if not reason]
    if not wanted:
        raise ValueError(f"nobody has two of the visits {listed(visits.names)}; give those to compare with --order")
    measured = {position: measuring(walks[position]) for position in tracked(wanted, "measuring")}
    measured = without_fragments(without_copies(measured, visits.table), visits.table["visit"], min_walking_s)
    recordings = _recordings(visits, [walk.labels.get("placement", "") for walk in walks], measured)

    used = recordings.loc[wanted]
    values = {str(name): by_person(used, str(name), visits.names) for name in used if name not in _ABOUT}
    values = {name: own for name, own in values.items() if len(own)}
    _require_measures(values, used, fitted is not None)
    changes = changes_of(values, visits)
    explanations = list(explanations_of(outputs, _samples(recordings, measured), visits, seed))

    pages = Pages(visits, changes, {output.measure: output.title for output in outputs})
    report = pages.report(source.simulated, explanations)
    compared = set(changes.people["subject"])
    about = _add_participants(report, source, recordings, compared)
    trained_on = [] if fitted is None else sorted(compared & set(used["subject"][used["in_training"].astype(bool)]))
    of_model = _model_warnings(fitted, recordings, trained_on) if fitted else []
    report.warnings = [*visits.warnings, *of_model, *_warnings(recordings)]
    report.details = visits.assumed
    for column, chosen in (where or {}).items():
        values_of = chosen if isinstance(chosen, list | tuple | set) else [chosen]
        about += f" Only recordings whose {column} was {one_of(sorted(map(str, values_of)))} were taken."
    if failed := int((used["no_strides"] != "").sum()):
        about += f" Of the recordings, {failed} gave no gait parameters."
    if fitted is not None:
        among = f", among them {len(trained_on)} of these people" if trained_on else ""
        about += f" We also applied a model that had been trained on {fitted.card.trained_on}{among}."
    paragraphs = pages.methods(about, explanations, versions())
    add_methods(report.section(METHODS), paragraphs)
    notes = [*visits.assumed, *grouped([*(note for own in measured.values() for note in own.warnings), *source.notes])]
    report.section("What was assumed").items([*notes, *(facts.how_it_did(fitted) if fitted else ())])
    report.hide({PurePath(walk.name).parent.as_posix() for walk in walks if PurePath(walk.name).is_absolute()})

    course = changes.course if len(changes.course) else pd.DataFrame(columns=["measure", "slope"])
    parts = [own.people_table.assign(task=own.contrast.question.task, visit=own.visit) for own in explanations]
    explained = pd.concat(parts) if parts else pd.DataFrame(columns=["subject", "kind", "name", "relevance"])
    contents = (changes.comparison, changes.contrasts, changes.people, recordings, course, explained)
    tables = dict(zip(TABLES, contents, strict=True))
    metrics = {
        "study": "compare",
        "simulated": source.simulated,
        "within": visits.column,
        "visits": visits.names,
        "people": len(compared),
        "tests": changes.tests,
        "sentence": report.summary,
        "findings": list(report.remarks),
        "explanations": as_json(explanations),
        "in_training": trained_on,
        "warnings": list(report.warnings),
        "versions": versions(),
    }
    read = [*source.files, *([model] if isinstance(model, str | os.PathLike) else [])]
    return StudyResult(metrics, pd.DataFrame(), None, report, tables, {"methods.txt": methods_file(paragraphs)}, read)
