"""A saved model on another cohort. All people are simulated."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import gaitlens as gl
import not_gait
import pages
from gaitlens.analyses.transfer import _ranking, _threshold, scores_at_home
from gaitlens.cli import main
from gaitlens.evaluation.examples import Task
from gaitlens.evaluation.operating import operating_scores
from gaitlens.readers.elan_seal import is_a_models_own

pytestmark = pytest.mark.usefixtures("no_pictures")
RELEASED = Path(__file__).parents[2] / "fixtures/release-b3b2f12"
HOME, AWAY = gl.datasets.simulate_force(3, 10), gl.datasets.simulate_force(3, 10, seed=5)
FREEZING = gl.datasets.simulate_freezing(3, 100, seed=5)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
        model = gl.WindowClassifier(members=1, random_state=0)
        result = gl.evaluate(replace(HOME, name="home"), model, "severity", window_s=2.5, folds=2)
    assert result.metrics["applicability"]["accepted_share"] > 0.9
    return result.save(tmp_path_factory.mktemp("home")) / "model.safetensors", result


def table_of(cohort, folder, rename=str, factor=1, **columns):
    rows = []
    for trial in cohort.trials:
        frame = pd.DataFrame(trial.signal * factor, columns=list(map(rename, cohort.channels))).iloc[:, ::-1]
        frame = frame if trial.frozen is None else frame.assign(fog=trial.frozen * 1)
        frame.to_csv(folder / f"{trial.name}.csv", index=False, float_format="%.6g")
        rows.append({"file": f"{trial.name}.csv", "subject": trial.subject, "rate": cohort.sampling_rate_hz})
        rows[-1] |= {name: label(trial) for name, label in columns.items()}
    pd.DataFrame(rows).to_csv(folder / "table.csv", index=False)
    return str(folder / "table.csv")


def test_the_predictions_are_the_saved_models_whatever_the_new_labels_are(saved):
    path, at_home = saved
    before, (x, index) = path.read_bytes(), AWAY.windows(250)
    places = pd.MultiIndex.from_frame(index[["recording", "start_s"]])
    result = gl.validate(path, AWAY)
    probabilities = result.predictions.set_index(["recording", "start_s"]).loc[places].filter(like="p_")
    np.testing.assert_allclose(probabilities, gl.load(path).predict_proba(x), atol=1e-6)
    assert set(result.predictions["protocol"]) == {"external"} and path.read_bytes() == before
    assert not result.metrics["in_training"] and result.verdict != "chance"
    transfer = result.metrics["tasks"]["severity"]["transfer"]
    assert transfer["home"]["concordance"] == at_home.metrics["tasks"]["severity"]["score"]
    assert transfer["here"]["concordance"] == result.metrics["tasks"]["severity"]["score"]

    trials = [replace(own, labels=other.labels) for own, other in zip(AWAY.trials, AWAY.trials[::-1], strict=True)]
    reversed_ = gl.validate(path, replace(AWAY, trials=trials))
    pd.testing.assert_frame_equal(
        reversed_.predictions.set_index(["recording", "start_s"]).loc[places].filter(like="p_"), probabilities
    )
    assert reversed_.verdict == "chance" and reversed_.metrics["tasks"]["severity"]["transfer"]["ranking"] != "held"


def test_the_command_takes_files_as_they_are_and_puts_the_test_on_a_copys_card(saved, tmp_path, capsys):
    diagnosis = {"diagnosis": lambda trial: "healthy" if trial.labels["severity"] == "0" else "PD"}
    table = table_of(AWAY, tmp_path, lambda name: f"sensor {name}", 1e-3, **diagnosis)
    command = ["validate", str(saved[0]), table, "--out", str(tmp_path / "out")]
    assert main(command) == 1 and "it has sensor R_total" in capsys.readouterr().err and not (tmp_path / "out").exists()
    command += [option for name in AWAY.channels for option in ("--map", f"{name}=sensor {name}")]
    assert main([*command, "--unit", "sensor*=kN", "--name", "the other lab"]) == 0

    rows = pd.read_csv(tmp_path / "out/predictions.csv").sort_values(["recording", "start_s"])
    x, index = AWAY.windows(250)
    expected = gl.load(saved[0]).predict_proba(x)[index.sort_values(["recording", "start_s"]).index, 0]
    np.testing.assert_allclose(rows["p_healthy"], expected, atol=1e-3)
    people = rows.groupby("subject").agg({"label": "first", "p_PD": "mean"})
    task = json.loads((tmp_path / "out/metrics.json").read_text())["tasks"]["diagnosis"]
    assert task["score"]["value"] == pytest.approx(roc_auc_score(people["label"] == "PD", people["p_PD"]))
    copy, walk = tmp_path / "out/model.safetensors", AWAY.trials[0].signal
    assert "tested on unseen people of home. It has not been tested in any lab but" in repr(gl.view(saved[0], walk))
    assert "of home, and on the other lab. It has not been tested in any other lab" in repr(gl.view(copy, walk))
    assert np.array_equal(gl.load(copy).predict_proba(x), gl.load(saved[0]).predict_proba(x))


def test_training_recordings_are_warned_of_and_leave_the_card_alone(saved):
    mixed = replace(
        AWAY,
        trials=[
            replace(HOME.trials[0], name="again", subject="new", signal=HOME.trials[0].signal.round(2)),
            *AWAY.trials,
        ],
    )
    result = gl.validate(saved[0], mixed)
    assert result.metrics["in_training"] == ["again"] and "no external test" in result.report.warnings[0]
    assert result.report.summary.startswith("This is no external test")
    assert result.estimator is None and "had not seen" not in result.report.summary
    x, index = HOME.windows(250)
    fitted = gl.WindowClassifier("single", epochs=1).fit(x, index["label:severity"], index["subject"])
    assert len(gl.validate(fitted, HOME, "severity").metrics["in_training"]) == len(HOME.trials)


def test_a_test_on_recordings_that_fail_the_checks_says_so_first_and_on_the_card(saved):
    model = gl.load(saved[0])
    model.model_.card.confounded_by = {"severity": ["sensor"]}
    rng = np.random.default_rng(0)
    noise = [replace(trial, signal=rng.permutation(trial.signal)) for trial in AWAY.trials]
    result = gl.validate(model, replace(AWAY, trials=noise))
    assert result.report.summary.startswith("The model does not apply to 12 of these 12")
    assert "does not apply" in result.estimator.model_.card.external[0]["tested"]["severity"]
    assert any("At home" in warning and "sensor" in warning for warning in result.report.warnings)


def test_a_label_of_other_classes_is_refused(saved):
    trials = [replace(trial, labels={"severity": "abc"[number % 3]}) for number, trial in enumerate(AWAY.trials)]
    with pytest.raises(ValueError, match=r"has the classes a, b, c, but the model knows 0, 2, 2\.5, 3"):
        gl.validate(saved[0], replace(AWAY, trials=trials))


def test_a_loss_of_ranking_is_told_from_a_shifted_threshold():
    task, rng = Task("group", "class", ("control", "patient"), "control"), np.random.default_rng(0)

    def scores(separation, shift):
        truth = np.arange(150) % 2
        p = 1 / (1 + np.exp(-(separation * (truth - 0.5) + shift + rng.normal(size=150))))
        names = np.array(task.classes)
        rows = {"subject": np.arange(150), "label": names[truth], "predicted": names[(p > 0.5) * 1]}
        return operating_scores(task, pd.DataFrame(rows).assign(p_control=1 - p, p_patient=p))

    home = scores(3, 0)
    for here, expected in (
        (scores(3, 0), "held held"),
        (scores(3, -3), "held shifted"),
        (scores(0.5, 0), "lower held"),
        (scores(0, 5), "lower shifted"),
    ):
        assert f"{_ranking(task, home, here)[0]} {_threshold(task, home, here)[0]}" == expected


def test_a_segmenter_is_scored_on_what_it_can_judge(tmp_path):
    segmenter = pages.segmenter()[0]
    cohort = replace(FREEZING, channels=segmenter.channels, trials=[replace(own) for own in FREEZING.trials])
    first = cohort.trials[0]
    first.signal = np.vstack([first.signal, not_gait.simulate("tremor", first.signal, 64, seconds=80)])
    first.frozen = np.concatenate([first.frozen, np.zeros(80 * 64, dtype=bool)])
    result = gl.validate(segmenter, cohort)
    assert result.predictions["start_s"].max() < 106 and "does not apply to 1 of 3" in result.report.warnings[0]
    percent = result.tables["recordings"]["percent_time_frozen_estimated"]
    assert percent[1] == pytest.approx(segmenter.segment(cohort.trials[1].signal).percent_time_frozen)
    assert result.metrics["agreement"]["network"]["pooled"]["f1"]["value"] > 0.7
    assert not segmenter.model_.card.external and not segmenter.model_.card.agreement


@pytest.mark.parametrize("name", ["study_force", "study_cycles", "study_skeleton", "study_freezing", "study_episodes"])
def test_every_kind_of_released_file_is_scored_beside_its_sentence(name, tmp_path):
    cohorts = {"study_force": lambda: AWAY, "study_cycles": lambda: gl.datasets.simulate_cycles(5)}
    cohorts["study_skeleton"] = lambda: gl.datasets.simulate_tug(4, seed=5)
    result = gl.validate(path := RELEASED / f"{name}.safetensors", cohorts.get(name, lambda: FREEZING)())
    card = gl.load(result.save(tmp_path) / "model.safetensors").model_.card
    assert set(result.metrics["tasks"]) == set(card.verdicts) == set(card.external[0]["verdicts"])
    for task, entries in result.metrics["tasks"].items():
        home = scores_at_home(gl.load(path).model_.card, task)
        assert f"{home[entries['measure']]['value']:.2f}" in card.tested[task] and entries["transfer"]["home"]


def test_a_models_own_elan_file_is_no_rating(tmp_path):
    model = tmp_path / "model"
    segmenter = pages.segmenter()[0]
    segmenter.save(model)
    unrated = replace(
        FREEZING, channels=segmenter.channels, trials=[replace(own, frozen=None) for own in FREEZING.trials[:2]]
    )
    table = table_of(unrated, tmp_path)
    files = [tmp_path / f"{trial.name}.csv" for trial in unrated.trials]
    for name, content in gl.studies.explain_recordings(model, files, sampling_rate_hz=64).files.items():
        (tmp_path / name).write_bytes(content.replace(b"  <", b"\t<"))  # as after opening and saving it
    with pytest.raises(ValueError, match=r"nothing is rated.*a model's own marks, unedited"):
        gl.datasets.load_table(table, freezes_from="FOG")
    renamed = tmp_path / "renamed.eaf"
    renamed.write_bytes(files[0].with_suffix(".eaf").read_bytes().replace(b'TIER_ID="FOG"', b'TIER_ID="Freezing"'))
    assert b"Freezing" in renamed.read_bytes() and is_a_models_own(renamed)
    signed = files[0].with_suffix(".eaf")
    signed.write_bytes(signed.read_bytes().replace(b"gaitlens model", b"a rater", 1))
    cohort = gl.datasets.load_table(table, freezes_from="FOG")
    assert [trial.name for trial in cohort.trials] == [files[0].name] and cohort.trials[0].frozen.any()
    assert any("unedited" in note and files[1].name in note for note in cohort.notes)
