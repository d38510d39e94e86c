"""`gaitlens gait`, and the parameters of inertial sensors in a study."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gaitlens as gl
from gait_references import CHANNELS, contacts, imu
from gaitlens.cli import main
from gaitlens.datasets import Cohort, Trial, simulate_force
from gaitlens.evaluation.cohort_gait import cohort_gait
from gaitlens.evaluation.examples import labelled_examples
from gaitlens.plots.gait_plots import events_figure
from walkers import Walker

WALKER = Walker(strides=10)


def saved(path, signal):
    pd.DataFrame(signal, columns=CHANNELS).to_csv(path, index=False)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, placement in (("=foot<b>.csv", "foot"), ("back.csv", "lower_back"), ("wrist.csv", "shank")):
        saved(tmp_path / name, WALKER.sensor(placement, 100))
    saved(tmp_path / "rest.csv", WALKER.sensor("foot", 100)[:300])
    rows = ["=foot<b>.csv,rf,,100,a", "back.csv,,170,100,b", "rest.csv,foot,,100,c", "wrist.csv,wrist,,100,d"]
    (tmp_path / "table.csv").write_text("\n".join(["file,placement,height,rate,source", *rows]))
    return tmp_path


def test_a_table_without_subjects_gives_rows_for_strides_and_recordings(folder, capsys):
    assert main(["gait", "table.csv", "--placement", "lower_back", "--out", "out"]) == 0
    parameters, strides, turns = (pd.read_csv(f"out/{name}.csv") for name in ("parameters", "strides", "turns"))
    assert parameters["recording"].tolist() == ["'=foot<b>.csv", "back.csv", "rest.csv", "wrist.csv"]
    assert parameters["source"][:2].tolist() == ["foot sensor", "lower back sensor"]
    assert parameters["table:source"].tolist() == list("abcd")
    assert parameters["strides"].tolist() == [*strides.groupby("recording").size(), 0, 0]
    assert "hardly moves" in parameters["problem"][2] and "'wrist'" in parameters["problem"][3]
    expected = gl.strides(gl.read("back.csv", sampling_rate_hz=100), "lower_back", 1.7)
    np.testing.assert_allclose(
        strides.query("recording == 'back.csv'")["stride_length_m"], expected["stride_length_m"], 1e-6
    )
    np.testing.assert_allclose(turns["angle_deg"], [180, 180], atol=15)
    page = (folder / "out/report.html").read_text()
    assert "=foot&lt;b&gt;.csv" in page and "<b>.csv" not in page and page.count("data:image/png") == 2
    assert "These give no strides: rest.csv, wrist.csv" in capsys.readouterr().err
    assert set(json.loads((folder / "out/metrics.json").read_text())["outputs"]) == {
        p.name for p in folder.glob("out/*")
    }


def test_files_take_the_options_and_may_be_measured_again(folder, capsys, no_pictures):
    for height, length_m in (("1.7", 1.3), ("120", 1.3 * np.sqrt(1.2 / 1.7))):
        assert main(["gait", "back.csv", "--rate", "100", "--height", height]) == 0
        strides = pd.read_csv("gaitlens-gait/strides.csv")
        assert strides.loc[strides["steady"], "stride_length_m"].mean() == pytest.approx(length_m, rel=0.05)
    assert "inferred from its signal as lower back" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("rest.csv --rate 100", "rest.csv gives no strides. From its sensor: it hardly moves"),
        ("back.csv", "state its rate"),
        ("none.csv", "none.csv does not exist"),
        ("back.csv --rate 100 --height 17", "metres or centimetres"),
        ("back.csv --rate 100 --left heel", "has no channel 'heel'"),
        ("back.csv --rate 100 --placement ear", "the placement is 'ear'"),
        ("tall.csv", "tall.csv: line 2: the height is '17'"),
        ("strides.csv --rate 100 --out .", "this run read it"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(folder, capsys, arguments, message):
    (folder / "tall.csv").write_text("file,height\nback.csv,17\n")
    (folder / "strides.csv").write_bytes((folder / "back.csv").read_bytes())
    before = set(folder.iterdir())
    assert main(["gait", *arguments.split()]) == 1
    assert message in capsys.readouterr().err and set(folder.iterdir()) == before


def test_the_figure_puts_each_contact_on_the_signal():
    strides = gl.strides(imu(WALKER.sensor("foot", 100), 100), "foot")
    times = np.arange(2500) / 100
    traces = [("signal", times, np.sin(times)), ("", np.empty(0), np.empty(0))]
    ax = events_figure(traces, strides, pd.DataFrame({"start_s": [], "end_s": []})).axes[0]
    marks = next(line for line in ax.lines if line.get_marker() == "v")
    np.testing.assert_allclose(
        marks.get_xydata(), np.column_stack([contacts(strides), np.sin(contacts(strides))]), atol=1e-4
    )


def test_a_studys_features_use_the_sensor_with_each_persons_height():
    walkers = [
        Walker(strides=10, stride_s=time, length_m=length, turn_deg=0) for time, length in ((1.0, 1.4), (1.3, 0.9))
    ]
    trials = [Trial(str(n), str(n), walker.sensor("lower_back", 100, seed=n)) for n, walker in enumerate(walkers)]
    people = pd.DataFrame({"height": [170, 170]})
    features = cohort_gait(Cohort("simulated", trials, CHANNELS, 100, people=people)).table
    np.testing.assert_allclose(features[["stride_time_s", "stride_length_m"]], [[1.0, 1.4], [1.3, 0.9]], rtol=0.05)
    assert not {"strides", "walking_s", "bouts"} & set(features)


def test_a_placement_or_height_that_cannot_be_used_is_in_the_audit_and_loads_still_count():
    cohort = simulate_force(people_per_class=1, duration_s=12)
    expected = cohort_gait(cohort)
    cohort.trials[0].labels["placement"] = "wrist"
    found = cohort_gait(replace(cohort, people=pd.DataFrame({"height": [17]}, [cohort.trials[1].subject])))
    assert expected.findings == [] and found.table["stride_time_s"].notna().all() and found.table.equals(expected.table)
    assert f"{cohort.trials[0].name} (wrist)" in found.findings[0] and cohort.trials[1].subject in found.findings[1]


def test_a_recordings_duration_is_an_input_only_on_request():
    cohort = simulate_force(people_per_class=1, duration_s=12)
    gait, examples = cohort_gait(cohort), labelled_examples("", *cohort.windows(500), ["severity"])
    assert "stride_time_s" in gait.as_inputs(examples).gait and "duration_s" not in gait.as_inputs(examples).gait
    assert gait.as_inputs(examples, False, True).gait.to_dict("list") == {"duration_s": [12] * len(examples)}


def test_a_clock_in_tenths_of_a_millisecond_takes_a_nominal_rate(tmp_path):
    pd.DataFrame({"T": 4425 + np.round(np.arange(3000) * 98.3), "ax": np.sin(np.arange(3000))}).to_csv(
        tmp_path / "a.csv"
    )
    assert gl.read(tmp_path / "a.csv", sampling_rate_hz=104).duration_s == pytest.approx(29.49, abs=0.02)
    with pytest.raises(ValueError, match=r"times give 101.7\d* Hz, but the stated rate is 128"):
        gl.read(tmp_path / "a.csv", sampling_rate_hz=128)
