"""Columns and traits of files that could account for a result. People are simulated, unless `data` is used."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import gaitlens as gl
from gaitlens.datasets.cohort import Cohort, Trial
from gaitlens.datasets.traits import signal_traits
from gaitlens.evaluation.examples import Task, labelled_examples
from gaitlens.evaluation.screening import screen
from gaitlens.evaluation.shortcuts import shortcut_of
from pages import words_in

pytestmark = pytest.mark.usefixtures("no_pictures")
TASK = Task("group", "class", ("control", "patient"), "control")


def spreads(x):
    return np.log(np.hstack([x.std(axis=1), np.diff(x, 2, axis=1).std(axis=1)]) + 1e-9)


def simple_model():
    return make_pipeline(FunctionTransformer(spreads), StandardScaler(), LogisticRegression())


def followers(labels, recordings=1):
    """`labels` has a row for each person."""
    rows = [(str(person), row) for person, row in enumerate(labels.to_dict("records")) for _ in range(recordings)]
    cohort = Cohort(
        "people", [Trial(str(i), name, np.full((4, 1), i), row) for i, (name, row) in enumerate(rows)], ["a"], 1
    )
    examples = labelled_examples("", *cohort.windows(4), ["y"])
    return screen(cohort, examples, np.ones(len(examples)), are_cycles=True).following["y"]


def harmless(rng, people, classes):
    columns = {f"levels{count}": rng.integers(count, size=people).astype(str) for count in (2, 3, 8)}
    columns |= {
        "number": rng.normal(size=people),
        "skewed": rng.lognormal(0, 2, people),
        "id": np.arange(people).astype(str),
    }
    return pd.DataFrame(columns).assign(y=np.array(list("abc"))[np.arange(people) % classes])


def test_harmless_columns_are_rarely_flagged_however_many_recordings_a_person_has():
    rng = np.random.default_rng(0)
    flagged = [bool(followers(harmless(rng, 24 + n % 20, 2 + n % 2), recordings=1 + n % 3)) for n in range(120)]
    assert np.mean(flagged) <= 0.05


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y %H:%M"])
def test_dates_and_ticks_are_screened(form):
    rng, y = np.random.default_rng(0), np.arange(32) % 2
    dates = pd.Timestamp("2018-01-01") + pd.to_timedelta(rng.integers(300, size=32) + 1000 * y, "D")
    table = pd.DataFrame(
        {"y": y.astype(str), "visit": dates.strftime(form), "born": rng.permutation(dates.strftime(form))}
    )
    table["aid"] = np.where((y == 1) & (np.arange(32) > 6), "cane", None)
    table["side"] = np.where(y == 1, rng.choice(["left", "right"], 32), None)
    assert followers(table) == ["visit", "aid"]


def test_a_column_that_follows_the_label_is_found_unless_it_is_an_outcome():
    table = harmless(np.random.default_rng(1), 16, 2)
    is_b = table["y"] == "b"
    table = table.assign(brand=is_b.map({True: "X", False: "Y"}), day=is_b * 30 + np.arange(16), updrs_iii=is_b * 20)
    assert followers(table) == ["brand", "day"]


def test_measured_gait_is_no_shortcut_but_a_set_speed_is():
    rng, y = np.random.default_rng(0), np.arange(24) % 2
    table = pd.DataFrame({"y": y.astype(str), "treadmill_speed": 1.2 - 0.4 * y})
    table = table.assign(speed_m_s=rng.normal(1.2 - 0.4 * y, 0.05), stride_length=rng.normal(1.4 - 0.4 * y, 0.05))
    assert followers(table) == ["treadmill_speed"]


def predictions(truth, scores):
    labels = np.array(TASK.classes)[truth]
    return pd.DataFrame(
        {"subject": np.arange(len(truth)).astype(str), "label": labels, "p_control": 1 - scores, "p_patient": scores}
    )


def test_a_model_that_reads_the_device_is_told_from_one_that_reads_the_gait():
    rng = np.random.default_rng(0)
    truth = np.arange(120) % 2
    device = pd.Series(np.where(rng.random(120) < 0.8, truth, 1 - truth))
    for source, is_blamed in ((device.to_numpy(), True), (truth, False)):
        scores = 1 / (1 + np.exp(-(source + rng.normal(0, 0.4, 120))))
        found = shortcut_of(TASK, predictions(truth, scores), device.astype(str).astype(object), at_chance=False)
        by_level = [roc_auc_score(truth[device == level], scores[device == level]) for level in (0, 1)]
        pairs = [np.prod(np.bincount(truth[device == level])) for level in (0, 1)]
        assert found.could_account == is_blamed and found.overall == pytest.approx(roc_auc_score(truth, scores))
        assert found.within_levels["value"] == pytest.approx(np.average(by_level, weights=pairs))
        assert [own["score"] for own in found.by_level.values()] == pytest.approx(by_level)


def test_a_number_that_gives_the_label_is_not_cleared_by_its_own_bands():
    truth = (np.arange(90) >= 33) * 1
    found = shortcut_of(TASK, predictions(truth, np.linspace(0.1, 0.9, 90)), pd.Series(np.arange(90.0)), False)
    assert found.within_levels["value"] == 1 and found.could_account


def test_noise_and_resolution_are_measured_from_the_signals():
    cohort, rng = gl.datasets.simulate_freezing(6, 20), np.random.default_rng(0)
    assert signal_traits(cohort).to_dict("list") == {"resolution": ["fine"] * 6}
    for trial in cohort.trials[:3]:
        trial.signal = np.round((trial.signal + rng.normal(0, 100, trial.signal.shape)) / 4) * 4
    traits = signal_traits(cohort)
    assert traits["resolution"].tolist() == ["4"] * 3 + ["fine"] * 3
    assert traits["noise floor"][:3].mean() / traits["noise floor"][3:].mean() == pytest.approx(
        np.hypot(100, 25) / 25, 0.3
    )


def test_a_made_up_label_that_follows_the_rate_is_flagged_first(tmp_path):
    healthy = [trial for trial in gl.datasets.simulate_force(16, 10).trials if trial.labels["severity"] == "0"]
    rows = []
    for number, trial in enumerate(healthy):
        step = 1 + number % 2
        pd.DataFrame(trial.signal[::step, :4], columns=list("abcd")).to_csv(tmp_path / f"{number}.csv", index=False)
        rows.append(
            {"file": f"{number}.csv", "subject": number, "rate": 100 / step, "label": "AB"[step - 1], "score": step}
        )
    pd.DataFrame(rows).to_csv(tmp_path / "table.csv", index=False)
    cohort = gl.datasets.load_table(tmp_path / "table.csv", resample_hz=100, outcomes=["score"])
    result = gl.evaluate(cohort, simple_model(), "label", window_s=2.5, folds=2)
    task, page = result.metrics["tasks"]["label"], words_in(result.report.html())
    assert "sampling rate" in task["confounded_by"] and "score" not in task["shortcuts"]
    assert result.report.summary.startswith("The result for label may be confounded by sampling rate")
    assert task["verdict"] != "beats_baselines" and task["comparisons"]["sampling rate alone"]["score"]["value"] == 1
    assert "Nothing was found" not in page and page.count("Confounded: this may show sampling rate") > 1
    assert json.loads((result.save(tmp_path / "out") / "metrics.json").read_text())["tasks"]["label"]["shortcuts"]


def test_the_brand_of_real_sensors_is_flagged(data):
    result = gl.evaluate(gl.datasets.load_table(data / "brands/table.csv"), simple_model(), "group")
    task = result.metrics["tasks"]["group"]
    assert "sensor" in task["confounded_by"] and "sensor" in result.report.summary.partition(". ")[0]
    assert len(task["shortcuts"]["sensor"]["by_level"]) == 2


def test_each_site_can_be_left_out_in_turn():
    cohort = gl.datasets.simulate_force(3, 5)
    for number, trial in enumerate(cohort.trials):
        trial.labels["site"] = "ABC"[number % 3]
    cohort.trials[1].subject = cohort.trials[0].subject  # recorded at two sites
    cohort.trials[1].labels["severity"] = cohort.trials[0].labels["severity"]
    result = gl.evaluate(cohort, simple_model(), "severity", window_s=2.5, folds="Site")
    sites = result.predictions["recording"].map({trial.name: trial.labels["site"] for trial in cohort.trials})
    assert sites.tolist() == np.array(list("ABC"))[result.predictions["fold"]].tolist()
    assert list(result.metrics["tasks"]["severity"]["by_site"]) == ["site A", "site B", "site C"]
    with pytest.raises(ValueError, match=r"folds is 'lab'; give a number, or one of the columns severity, .*site"):
        gl.evaluate(cohort, simple_model(), "severity", window_s=2.5, folds="lab")
