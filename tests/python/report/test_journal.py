"""What a journal asks of a study's report. All cohorts are simulated."""

import base64
import html
import io
import re
import warnings
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import recall_score, roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import gaitlens as gl
from gaitlens.plots import _fonts
from gaitlens.plots._style import grid
from gaitlens.report import document
from gaitlens.report.document import Report
from gaitlens.studies.card import describe_input
from gaitlens.viewing import facts
from pages import clashing_labels, words_in
from traits import cohort_with
from visits import visiting

LONG = [
    "healthy control of the same age",
    "Parkinson's disease with freezing of gait",
    "Parkinson's disease without it",
]


def spreads(windows):
    return np.log(0.01 + windows.std(axis=1) / windows.std(axis=(1, 2))[:, None])


def pipeline(last):
    return make_pipeline(FunctionTransformer(spreads), StandardScaler(), last)


def cohort_of(people=24):
    """The last person has no label, and one more recording is too short."""
    cohort = cohort_with("force, light heel", 0, people=people, seconds=10)
    del cohort.trials[-1].labels["group"]
    cohort.trials.append(replace(cohort.trials[0], name="short", signal=cohort.trials[0].signal[:99]))
    names = [trial.subject for trial in cohort.trials[:people]]
    cohort.people = pd.DataFrame(
        {"age": np.arange(people) // 2 * 2 + 50.0, "sex": np.resize(list("ffmm"), people)}, names
    )
    return cohort


def with_clashes(run):
    """Returns its result, and the labels that overlap in any of its figures."""
    clashes, picture = [], document.picture

    def checked(figure, caption, suffixes):
        block = picture(figure, caption, ())
        clashes.extend((caption[:40], *pair) for pair in clashing_labels(figure))
        return block

    with patch.object(document, "picture", checked):
        return run(), clashes


@cache
def evaluated():
    options = {"window_s": 2, "folds": 3, "replication": False, "learning_curve": True}
    return with_clashes(lambda: gl.evaluate(cohort_of(), pipeline(LogisticRegression()), "group", **options))


def test_the_first_screen_has_the_verdict_and_one_figure_and_no_setting():
    result, clashes = evaluated()
    first = result.report.html().split("<body>")[1].split("<nav>")[0]
    assert first.count("<img") == 1 and result.metrics["tasks"]["group"]["sentence"] in html.unescape(first)
    assert first.count("<li>") <= 3 and "is taken as" not in first and not re.search(r"\s--\w", words_in(first))
    assert "is taken as" in repr(result) and "is taken as" in result.report.html() and clashes == []


def test_participants_are_described_by_group_and_all_are_accounted_for():
    result, cohort = evaluated()[0], cohort_of()
    assert result.metrics["participants"] == {
        "given": {"recordings": 25, "people": 24},
        "left_out": {
            "no group is given": {"recordings": 1, "people": 1},
            "too short, or too many gaps": {"recordings": 1, "people": 0},
        },
        "analysed": {"recordings": 23, "people": 23},
    }
    table, ages = result.tables["participants"].set_index("characteristic"), cohort.people["age"].iloc[1:-1:2]
    assert list(table) == ["control", "patient", "all"] and table.loc["people"].tolist() == ["12", "11", "23"]
    assert (
        table["patient"]["age"] == f"{ages.mean():.1f} ({ages.std():.1f})" and table["control"]["sex: f"] == "6 (50%)"
    )
    control, patient = (float(cell.split()[0]) for cell in table.loc["peak heel load (% of body weight)"].iloc[:2])
    assert patient < 0.85 * control


def test_the_diagnostic_figures_can_be_recomputed_from_the_predictions():
    result = evaluated()[0]
    found, cases = result.metrics["tasks"]["group"]["decisions"]["cases"], result.tables["decisions"]
    people = result.predictions.groupby("subject").agg({"label": "first", "p_patient": "mean"})
    truth, called = people["label"] == "patient", people["p_patient"] >= cases.set_index("subject")["threshold"]
    assert found["auc"]["value"] == pytest.approx(roc_auc_score(truth, people["p_patient"]))
    assert found["sensitivity"]["value"] == pytest.approx(recall_score(truth, called))
    assert found["specificity"]["value"] == pytest.approx(recall_score(~truth, ~called))


def test_a_threshold_owes_nothing_to_the_people_whom_it_is_tested_on(no_pictures):
    before, cohort = evaluated()[0].tables["decisions"], cohort_of()
    tested = set(before["subject"][before["fold"] == 0])
    for trial in (trial for trial in cohort.trials if trial.subject in tested):
        trial.signal = trial.signal * np.linspace(0.3, 3, 18, dtype=np.float32)
    after = gl.evaluate(cohort, pipeline(LogisticRegression()), "group", window_s=2, folds=3, replication=False)
    is_same = (after.tables["decisions"]["threshold"] == before["threshold"]).groupby(before["fold"]).all()
    assert is_same.tolist() == [True, False, False]


def test_the_learning_curve_ends_at_the_studys_own_score():
    task = evaluated()[0].metrics["tasks"]["group"]
    points = pd.DataFrame(task["learning_curve"]["points"]["network"])
    assert points["people"].to_numpy() == pytest.approx(23 * 2 / 3 * np.array([0.25, 0.5, 0.75, 1]), abs=1.1)
    assert points["value"].iloc[-1] == pytest.approx(task["score"]["value"]) and points["value"].nunique() > 1
    assert task["learning_curve"]["gain_from_half"]["value"] == pytest.approx(points["value"][3] - points["value"][1])


def test_the_methods_say_what_ran_and_cite_only_that():
    text, references = evaluated()[0].files["methods.txt"].decode().split("\nReferences\n")
    for words in (
        "simulated",
        "25 recordings of 24 people",
        "115 windows of 2 s",
        "3-fold",
        "The positive class was patient",
        "func=spreads)",
        "LogisticRegression",
        "learning curve",
    ):
        assert words in text
    assert f"gaitlens {gl.__version__}" in text and f"NumPy {np.__version__}" in text
    assert "halves" not in text and "DeepLIFT" not in text and "Shrikumar" not in references
    years = re.findall(r"\([A-Z][^()]* (\d{4})\)", text)
    assert len(years) == len(references.strip().splitlines()) >= 5 and all(year in references for year in years)


def test_a_number_gets_its_limits_of_agreement(no_pictures):
    cohort = cohort_of(12)
    for number, trial in enumerate(cohort.trials[:12]):
        trial.labels = {"score": 10.0 * (number % 2) + number}
    result = gl.evaluate(
        replace(cohort, trials=cohort.trials[:12]), pipeline(Ridge()), window_s=2, folds=2, replication=False
    )
    people = result.predictions.groupby("subject")[["label", "predicted"]].mean().astype(float)
    errors, found = people["predicted"] - people["label"], result.metrics["tasks"]["score"]["limits_of_agreement"]
    assert (found["bias"], found["high"]) == pytest.approx((errors.mean(), errors.mean() + 1.96 * errors.std()))
    assert "Bland-Altman" in result.report.html() and list(result.tables["participants"]) == ["characteristic", "all"]


def test_long_names_do_not_overlap_in_a_study():
    cohort = cohort_of(12)
    for number, trial in enumerate(cohort.trials):
        trial.labels = {"group": LONG[number % 12 % 3]}
    options = {"window_s": 2, "folds": 2, "epochs": 1, "paper_protocol": False, "replication": False}
    result, clashes = with_clashes(lambda: gl.studies.force_study(cohort, label="group", **options))
    assert clashes == [] and len(result.metrics["tasks"]["group"]["decisions"]) == 3


def test_long_names_do_not_overlap_in_a_comparison():
    assert with_clashes(lambda: gl.compare(visiting(0, 5, LONG, seconds=6), "state"))[1] == []


def test_the_check_of_labels_sees_an_overlap():
    figure, axes = grid(1, 1, (3, 2))
    axes[0, 0].set_xticks([0.4, 0.6], LONG[:2])
    assert tuple(LONG[:2]) in clashing_labels(figure)


def downloads(report):
    found = re.findall(r'download="([^"]*)"[^>]* href="data:[^,]*,([^"]*)"', report.html())
    return {name: base64.b64decode(content) for name, content in found}


def test_tables_are_saved_whole_as_text_and_figures_at_a_columns_width():
    report = Report("title")
    row = {"name": "=1+1", "lead": {"value": -0.5, "low": -1.0, "high": 0.0}} | dict.fromkeys("abcdefgh", "x" * 19)
    report.section("a").table([row])
    for width in (4.8, 7, 10.2):
        report.section("a").figure(grid(1, 1, (width, 2))[0], "")
    files = downloads(report)
    table = pd.read_csv(io.BytesIO(files["table-1.csv"]))
    assert list(table) == list(row) and table.iloc[0, :2].tolist() == ["'=1+1", "\u22120.50 (-1.00 to 0.00)"]
    for number, width_mm in enumerate((89, 136, 183), start=1):
        svg = re.search(rb'<svg[^>]* width="([\d.]+)pt"', files[f"figure-{number}.svg"])
        pdf = re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", files[f"figure-{number}.pdf"])
        assert [float(own[1]) * 25.4 / 72 for own in (svg, pdf)] == pytest.approx([width_mm] * 2, abs=0.01)
        assert min(map(float, re.findall(rb"font(?:-size)?: ([\d.]+)px", files[f"figure-{number}.svg"]))) >= 7


def test_a_name_in_another_script_gets_a_font_that_the_system_has(tmp_path, monkeypatch):
    name, pen, builder = "\U00010450", TTGlyphPen(None), FontBuilder(1000, isTTF=True)
    pen.moveTo((0, 0))
    pen.lineTo((500, 700))
    pen.lineTo((900, 0))
    pen.closePath()
    builder.setupGlyphOrder(glyphs := [".notdef", "letter"])
    builder.setupCharacterMap({ord(name): "letter"})
    builder.setupGlyf(dict.fromkeys(glyphs, pen.glyph()))
    builder.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": "A Sans for tests", "styleName": "Regular"})
    builder.setupOS2()
    builder.setupPost()
    builder.save(tmp_path / "font.ttf")
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(tmp_path / "font.ttf")])
    monkeypatch.setattr(_fonts, "_upright_fonts", _fonts._upright_fonts.__wrapped__)
    figure, axes = grid(1, 1, (3, 2))
    axes[0, 0].set_xticks([0.5], [name])
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # of a missing glyph
        Report("").section("").figure(figure, "", ["svg"])
    assert "A Sans for tests" in axes[0, 0].get_xticklabels()[0].get_fontfamily()


def test_a_range_to_be_within_is_the_controls_own():
    cohort, model = (
        cohort_with("force, slow", 0, people=12, seconds=8, shift=8),
        gl.Model(gl.nn.sequential((9, 18), [gl.nn.Flatten()])),
    )
    describe_input(model, cohort)
    patients_usual = {"stride_time_s": 1.5, "percent_time_frozen": 40}
    model.card.controls["gait"]["percent_time_frozen"] = [0, 5, 97]
    rows, caption = facts.gait_table(model, patients_usual)
    assert [row["their range"] for row in rows] == ["", "above"] and "6 people" in caption
    assert model.card.gait["stride_time_s"][2] > 1.5 and rows[0]["the controls"] == "5.0"
    for trial in cohort.trials:
        trial.labels["group"] = {"control": "OFF", "patient": "ON"}[trial.labels["group"]]
    describe_input(model := gl.Model(model.network), cohort)
    rows, caption = facts.gait_table(model, patients_usual)
    assert "their range" not in rows[1] and "no normal range" in caption
