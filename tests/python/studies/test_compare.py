"""`gaitlens compare`. The walks are simulated unless a test takes `data`."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gaitlens as gl
import pages
from gaitlens.cli import main
from gaitlens.cli.commands import outputs_of
from gaitlens.estimators.base import untrained
from gaitlens.studies.card import describe_input
from gaitlens.studies.comparing.measuring import by_person
from gaitlens.studies.comparing.visits import Source, Walk, visits_of
from traits import cohort_with
from visits import visiting

pytestmark = pytest.mark.usefixtures("no_pictures")


def rows_of(result):
    return result.tables["comparison"].set_index("measure")


def as_table(cohort, folder, **columns):
    for trial in cohort.trials:
        pd.DataFrame(trial.signal, columns=cohort.channels).to_csv(folder / f"{trial.name}.csv", index=False)
    rows = [{"file": f"{own.name}.csv", "subject": own.subject, "rate": 100, **own.labels} for own in cohort.trials]
    pd.DataFrame(rows).assign(**columns).to_csv(folder / "table.csv", index=False)
    return str(folder / "table.csv")


def test_the_command_finds_a_planted_change_and_nothing_else(tmp_path, capsys):
    table, out = as_table(visiting(0, visits=("=pre<b>", "post"), stride_s=0.1), tmp_path), tmp_path / "out"
    assert main(["compare", table, "--within", "State", "--out", str(out)]) == 0
    found = pd.read_csv(out / "comparison.csv")
    assert list(found)[:8] == ["measure", "people", "difference", "low", "high", "effect_size", "icc", "mdc95"]
    found = found.set_index("measure")
    assert found["low"]["stride_time_s"] < 0.1 < found["high"]["stride_time_s"] < 0.13
    assert found["changed"]["cadence_steps_per_min"] and not found["changed"]["heel_load_percent"]
    assert (found["changed"] == (found["low"] * found["high"] > 0)).all()

    def stride_s(name):
        return gl.gait_parameters(gl.read(tmp_path / name, sampling_rate_hz=100))["stride_time_s"].item()

    expected = stats.ttest_rel(*([stride_s(f"p{person}_{visit}.csv") for person in range(8)] for visit in (1, 0)))
    assert tuple(found.loc["stride_time_s", ["low", "high"]]) == pytest.approx(
        tuple(expected.confidence_interval(1 - 0.05 / len(found)))
    )
    assert "Post against =pre<b>: people " in capsys.readouterr().out
    assert "<b>" not in (out / "report.html").read_text() and found["first"].iloc[0] == "'=pre<b>"
    assert {path.name for path in out.iterdir()} == set(outputs_of("compare", None))
    assert main(["compare", table, "--within", "state", "--order", "post,=pre<b>", "--out", str(out)]) == 0
    assert pd.read_csv(out / "comparison.csv")["difference"].to_numpy() == pytest.approx(-found["difference"])


def test_without_a_change_it_says_so_and_gives_the_reliability():
    result = gl.compare(visiting(1), "state")
    assert "none of" in result.report.summary and "8 simulated people" in result.report.summary
    assert rows_of(result)["icc"]["stride_time_s"] > 0.9 and 0.02 < rows_of(result)["mdc95"]["stride_time_s"] < 0.06


def test_dates_become_each_persons_own_visits_and_give_a_course():
    cohort = visiting(2, people=6, visits=range(3), seconds=8, stride_s=0.05)
    for trial in cohort.trials:
        day = pd.Timestamp("2024-01-01") + pd.Timedelta(
            days=365.25 / 2 * trial.labels["state"] + 9 * int(trial.subject[1])
        )
        trial.labels["state"] = f"{day:%Y-%m-%d}"
    result = gl.compare(replace(cohort, trials=cohort.trials[::-1]), "state")
    course = result.tables["course"].set_index("measure").loc["stride_time_s"]
    assert course["per"] == "year" and course["changed"]
    assert 0.05 < course["low_uncorrected"] < 0.1 < course["high_uncorrected"] < 0.15
    assert rows_of(result)["difference"]["stride_time_s"] == pytest.approx(0.1, abs=0.02)
    assert result.tables["visits"].query("measure == 'stride_time_s'")["second"].tolist() == ["2", "3"]
    assert result.tables["people"].query("measure == 'stride_time_s'")["slope"].between(0.05, 0.15).all()
    assert "mixed model" in result.files["methods.txt"].decode()


def visits_in(people, order=None):
    """From each person's visits."""
    walks = [Walk(name, str(who), {"visit": name}, list) for who, names in enumerate(people) for name in names]
    return visits_of(Source("t", walks, {"visit": "visit"}, []), walks, "visit", order)


@pytest.mark.parametrize(
    ("names", "times", "unit"),
    [
        (["pre", "post", "follow-up"], [0, 1, 2], "visit"),
        (["2", "10"], [0, 8], "unit of visit"),
        (["V2", "V10", "V11"], [0, 1, 2], "visit"),
        (["baseline", "month 1", "M12"], [0, 1, 12], "month"),
        (["baseline", "6 weeks", "3 months", "1 year"], [0, 42 / 365.25, 0.25, 1], "year"),
        (["OFF", "ON_30min", "ON 2 h"], [0, 0.5, 2], "hour"),
        (["20/01/2024", "03/02/2024"], [0, 14], "day"),
        (["1/20/24", "2/3/24"], [0, 14], "day"),
        (["20231220", "20240103"], [0, 14], "day"),
        (["Nov 2023", "Mar 2024"], [0, 121], "day"),
        (["OFF", "ON"], [0, 1], ""),
        (["usual", "dual"], [0, 1], ""),
    ],
)
def test_visits_are_ordered_and_timed_by_their_meaning(names, times, unit):
    visits = visits_in([names[::-1]])
    assert visits.table["time"].tolist() == pytest.approx(times[::-1]) and visits.time_unit == unit
    assert visits.table["visit"].tolist() == visits.names[::-1] and not visits.warnings


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["01/02/2024", "03/02/2024"], "'01/02/2024' may have the day or the month first"),
        (["2024-01-02", "unknown", "2024-03-02"], "holds dates, but 'unknown' is not one"),
    ],
)
def test_doubtful_dates_are_refused_unless_the_order_is_stated(names, message):
    with pytest.raises(ValueError, match=message):
        visits_in([names])
    assert visits_in([names], order=names).names == names


def test_doubtful_visits_are_warned_of():
    stray = visits_in([["1", "2"]] * 3 + [["0", "1", "2"]])
    assert stray.names == ["1", "2"] and "that few have: visit 0" in stray.warnings[0]
    trial = ["screening", "baseline", "week 4"]
    assert visits_in([trial]).names == trial[1:] and visits_in([trial], order=trial).names == trial
    missed = visits_in([["2024-01-01", "2024-07-01", "2025-01-01"], ["2024-02-01", "2025-02-01"]])
    assert "visit 2 after 0.498 to 1, " in missed.warnings[0] and "missed a visit" in missed.warnings[0]
    assert "as the data first lists them" in visits_in([["shoes", "barefoot"]]).warnings[0]


def test_a_screening_alone_makes_no_pair():
    cohort = visiting(0, 2, ("screening", "pre"), seconds=6)
    cohort.trials[3].labels["state"] = "post"
    with pytest.raises(ValueError, match="nobody has two of the visits pre, post; give"):
        gl.compare(cohort, "state")


def test_conditions_have_no_course():
    result = gl.compare(visiting(0, 5, ("usual", "fast", "dual"), seconds=6, stride_s=0.1), "state")
    assert result.tables["course"].empty and result.metrics["tests"] == result.tables["visits"]["p"].count()


def test_a_recording_at_two_visits_is_no_retest():
    cohort = visiting(0, 4, seconds=6)
    cohort.trials[1].signal = cohort.trials[0].signal.copy()
    result = gl.compare(cohort, "state")
    assert rows_of(result)["people"].max() == 3 and "identical to p0_0" in result.tables["recordings"]["no_strides"][1]
    assert "p0_1" in result.report.warnings[0]


def test_a_change_of_sensor_is_not_taken_for_a_change_of_gait():
    rows = [
        ("a", "foot", "1", 1.0),
        ("a", "back", "1", 5.0),
        ("a", "foot", "2", 1.2),
        ("b", "foot", "1", 1),
        ("b", "back", "2", 5),
    ]
    table = by_person(pd.DataFrame(rows, columns=["subject", "placement", "visit", "x"]), "x", ["1", "2"])
    assert table.to_dict("index") == {"a": {"1": 1.0, "2": 1.2}}


def test_whoever_is_left_out_is_counted_and_named(tmp_path):
    cohort = visiting(3, people=6, seconds=30)
    cohort.trials[2].signal = cohort.trials[2].signal[:600]
    table = as_table(replace(cohort, trials=cohort.trials[:-1]), tmp_path, site=["a"] * 8 + ["b"] * 2 + ["a"])
    (tmp_path / "p0_0.csv").write_bytes(b"")
    result = gl.compare(table, "state", where={"Site": "A"})
    assert rows_of(result)["people"].max() == 2 and "p0_0.csv, p1_0.csv" in result.report.warnings[0]
    assert "of steady walking" in result.tables["recordings"]["no_strides"][2]
    counts = np.array([row[1:] for row in result.report.section("Participants").blocks[0]["rows"]], dtype=int)
    assert counts[0].tolist() == [11, 6] == counts[1:].sum(axis=0).tolist() and counts[-1].tolist() == [4, 2]
    assert rows_of(gl.compare(table, "state", where={"site": "a"}, min_walking_s=0))["people"].max() == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"within": "day"}, "no column 'day' to compare within; choose one of: state, group"),
        ({"within": "group"}, "nobody in visits has two values of 'group'"),
        ({"order": ["OFF", "later"]}, "the state 'later'; its values are: OFF, ON"),
        ({"order": ["ON", "on"]}, "two or more different values"),
        ({"where": {"group": "x"}}, "has the group 'x'"),
        ({"min_walking_s": 99}, "no measure could be taken at two visits.*p0_0"),
        ({"channel_map": {"a": "b"}}, "is for a model"),
    ],
)
def test_a_wrong_request_is_refused_with_its_remedy(options, message):
    cohort = visiting(0, people=2, seconds=6)
    for trial in cohort.trials:
        trial.labels["group"] = trial.subject
    with pytest.raises(ValueError, match=message):
        gl.compare(cohort, **{"within": "state"} | options)


@cache
def heel_model():
    cohort = cohort_with("force, light heel", 0, people=16, seconds=10, shift=4)
    x, index = cohort.windows(250)
    model = gl.ForceClassifier(members=2, sampling_rate_hz=100, random_state=0, progress=False)
    describe_input(model.fit(x, index["label:group"], index["subject"]).model_, cohort)
    model.model_.card.task = "group"
    return model, cohort


def test_a_models_change_is_explained_by_what_changed():
    """The left foot alone unloads its heel. Windows start at different phases, so the right foot gets a share too."""
    cohort, unchanged, model = visiting(4, people=10, heel=-0.35), visiting(4, people=10), heel_model()[0]
    is_right = np.char.startswith(cohort.channels, "R")
    for trial, usual in zip(cohort.trials, unchanged.trials, strict=True):
        trial.signal[:, is_right] = usual.signal[:, is_right]

    def from_the_left(result):
        return result.tables["explanations"].groupby("name")["relevance"].mean().filter(regex="^L").sum()

    result = gl.compare(cohort, "state", model)
    output, explanation = rows_of(result).loc["group"], result.metrics["explanations"][0]
    assert output["changed"] and output["difference"] > 0.5 and result.metrics["in_training"] == []
    assert explanation["gap"] == pytest.approx(output["difference"], 0.01)
    assert (
        from_the_left(result)
        > 2 / 3 * output["difference"]
        > from_the_left(gl.compare(cohort, "state", untrained(model, 0)))
    )
    assert explanation["clusters"][0]["channel"][0] == "L" and explanation["clusters"][0]["relevance"] > 0
    assert gl.compare(unchanged, "state", model).metrics["explanations"][0]["clusters"] == []


def test_a_model_that_was_trained_on_these_people_is_named(tmp_path):
    (model, trained_on), cohort = heel_model(), visiting(5, people=3)
    cohort.trials[2].signal = trained_on.trials[0].signal
    model.save(tmp_path / "model.safetensors")
    arguments = [as_table(cohort, tmp_path), "--within", "state", "--model", str(tmp_path / "model.safetensors")]
    assert main(["compare", *arguments, "--out", str(tmp_path / "out")]) == 0
    metrics = json.loads((tmp_path / "out/metrics.json").read_text())
    assert metrics["in_training"] == ["p1"] and "trained on 1 of these 3 people (p1)" in metrics["warnings"][0]
    with pytest.raises(ValueError, match="applies to none of the recordings"):
        gl.compare(replace(cohort, channels=[f"x{number}" for number in range(18)], units=["V"] * 18), "state", model)


def test_a_segmenter_gives_the_time_frozen_at_each_visit():
    model, walk = pages.segmenter()
    frozen = model.segment(walk).frozen
    parts = {"OFF": walk, "ON": np.tile(walk[~frozen], (2, 1))[: len(walk)]}
    trials = [
        gl.datasets.Trial(f"{who}{state}", who, own, {"state": state}) for who in "ab" for state, own in parts.items()
    ]
    result = gl.compare(gl.datasets.Cohort("one walk", trials, model.channels, 64), "state", model)
    assert rows_of(result)["mean_first"]["frozen"] == pytest.approx(100 * frozen.mean(), abs=0.5)
    assert (
        rows_of(result)["difference"]["frozen"] < -50 * frozen.mean() and result.metrics["explanations"][0]["gap"] < 0
    )


def test_stride_time_and_length_after_stroke_are_reliable(data):
    where = {"group": "stroke", "placement": ["left_foot", "right_foot"]}
    found = rows_of(gl.compare(data / "stroke/table.csv", "visit", where=where)).loc[
        ["stride_time_s", "stride_length_m"]
    ]
    assert (found["icc"] >= 0.9).all() and (found["people"] >= 24).all() and not found["changed"].any()


def test_a_dual_task_slows_the_real_walks(data):
    found = rows_of(gl.compare(gl.datasets.load_gaitpdb(data / "gaitpdb"), "task")).loc["cadence_steps_per_min"]
    assert found["people"] == 27 and found["high"] < 0 and found["first"] == "usual"


def test_real_turns_and_cycles_are_compared_on_and_off_medication(data):
    turns = rows_of(gl.compare(gl.datasets.load_remap(data / "remap"), "medication"))
    assert turns["people"]["duration_s"] == 11 and "turn_speed_deg_s" not in turns.index  # a side view cannot time one
    assert rows_of(gl.compare(gl.datasets.load_angles(data / "angles"), "medication"))["people"]["knee_range_deg"] == 22
