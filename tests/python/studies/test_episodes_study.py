"""The episodes study, and the way from its model through a rater to an adapted model. The people are simulated."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import average_precision_score, f1_score, matthews_corrcoef, roc_auc_score

import gaitlens as gl
from gaitlens import datasets, studies
from gaitlens._helpers.arrays import runs
from gaitlens.cli import main
from gaitlens.evaluation.agreement import icc

COHORT = datasets.simulate_freezing(5, 120)
NEWCOMER = datasets.simulate_freezing(1, 120, seed=1).trials[0]


def write(path, values, **columns):
    times = pd.DataFrame({"time": np.arange(len(values)) / 64})
    times.join(pd.DataFrame(values, columns=COHORT.channels)).assign(**columns).to_csv(path, index=False)
    return str(path)


def read(folder):
    tables = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    return SimpleNamespace(**tables, metrics=json.loads((folder / "metrics.json").read_text()))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """From a table. It notes whose recordings each fit was given."""
    folder, fits, fit = tmp_path_factory.mktemp("episodes"), [], gl.FreezeSegmenter.fit
    rows = [(write(folder / f"{t.subject}.csv", t.signal, fog=t.frozen * 1), t.subject) for t in COHORT.trials]
    pd.DataFrame(rows, columns=["file", "subject"]).to_csv(folder / "table.csv", index=False)

    def watched(self, recordings, *arguments):
        fits.append({t.subject for t in COHORT.trials for x in recordings if np.allclose(x, t.signal, atol=1e-3)})
        return fit(self, recordings, *arguments)

    options = ["--freezes-from", "fog", "--members", "1", "--draws", "1600", "--folds", "3", "--jobs", "1"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gl.FreezeSegmenter, "fit", watched)
        assert main(["study", "episodes", str(folder / "table.csv"), *options, "--out", str(folder / "out")]) == 0
    return SimpleNamespace(**vars(read(folder / "out")), fits=fits, model=str(folder / "out/model.safetensors"))


def test_no_fold_trains_on_the_people_it_tests(study):
    everyone = {trial.subject for trial in COHORT.trials}
    expected = [everyone - set(people) for _, people in study.predictions.groupby("fold")["subject"]]
    assert sorted(map(sorted, study.fits)) == sorted(map(sorted, [*expected, everyone]))


def test_the_tables_hold_the_rating_and_agree_with_each_other(study):
    for trial in COHORT.trials:
        rows, episodes, recording = (
            table[table["subject"] == trial.subject] for table in (study.predictions, study.episodes, study.recordings)
        )
        assert rows["start_s"].tolist() == (np.arange(480) / 4).tolist() and set(rows["task"]) == {"frozen"}
        assert rows["label"].tolist() == trial.frozen[::16].tolist()
        rated, found = (
            episodes.loc[episodes["source"] == by, ["start_s", "end_s"]].to_numpy() for by in ("rated", "estimated")
        )
        np.testing.assert_allclose(rated, runs(trial.frozen) / 64, atol=1e-3)
        inside = [any(start <= time < end for start, end in found) for time in rows["start_s"]]
        assert rows["predicted"].tolist() == inside
        assert recording[["episodes_rated", "episodes_estimated"]].to_numpy().tolist() == [[len(rated), len(found)]]
        assert recording["percent_time_frozen_rated"].item() == pytest.approx(100 * trial.frozen.mean(), abs=1e-3)
        assert recording["percent_time_frozen_estimated"].item() == pytest.approx(np.diff(found).sum() / 1.2, abs=1e-2)


def test_scores_can_be_recomputed_from_the_tables(study):
    for model, rows in (("network", study.predictions), ("features", study.baselines.query("model == 'features'"))):
        pooled = {key: own["value"] for key, own in study.metrics["agreement"][model]["pooled"].items()}
        for key, score, column in (
            ("auc", roc_auc_score, "p_1"),
            ("average_precision", average_precision_score, "p_1"),
            ("f1", f1_score, "predicted"),
            ("mcc", matthews_corrcoef, "predicted"),
        ):
            assert pooled[key] == pytest.approx(score(rows["label"], rows[column]), abs=2e-3)
    own = study.metrics["agreement"]["network"]
    percents = study.recordings[["percent_time_frozen_rated", "percent_time_frozen_estimated"]].to_numpy().T
    assert own["pooled"]["icc_percent_time_frozen"]["value"] == pytest.approx(icc(*percents), abs=1e-3)
    areas = [roc_auc_score(rows["label"], rows["p_1"]) for _, rows in study.predictions.groupby("subject")]
    assert own["mean_per_person"]["auc"]["value"] == pytest.approx(np.mean(areas), abs=1e-3)
    assert own["pooled"]["segment_f1_50"]["value"] > 0.7
    assert "the freeze index" in set(study.baselines["model"])


def test_a_rater_corrects_the_elan_file_and_the_model_adapts_to_it(study, tmp_path, capsys, no_pictures):
    walk, out = write(tmp_path / "walk.csv", NEWCOMER.signal), tmp_path / "out"
    explain = ["explain", study.model, walk, "--out", str(out)]
    assert main(explain) == 0 and main(explain) == 0
    found, expected = read(out), gl.load(study.model).segment(NEWCOMER.signal)
    np.testing.assert_allclose(found.episodes[["start_s", "end_s"]], expected.spans / 64, atol=0.02)
    assert found.recordings["episodes_estimated"].item() == len(expected.spans) > 1
    assert found.metrics["warnings"] == [] and np.load(out / "relevance.npz")["0/frozen"].shape == (7680, 9)

    marks = (out / "walk.eaf").read_text()
    corrected = marks.replace(f'TIME_VALUE="{round(1000 * found.episodes["start_s"][0])}"', 'TIME_VALUE="1000"')
    (out / "walk.eaf").write_text(corrected)
    assert main(explain) != 0 and "changed by a rater" in capsys.readouterr().err
    assert (out / "walk.eaf").read_text() == corrected != marks

    (tmp_path / "table.csv").write_text("file,subject,freezes\nwalk.csv,new,out/walk.eaf\n")
    spans = runs(datasets.load_table(tmp_path / "table.csv").trials[0].frozen)
    np.testing.assert_allclose(spans, [[64, expected.spans[0, 1]], *expected.spans[1:]], atol=1)
    adapt = ["adapt", study.model, str(tmp_path / "table.csv"), "--out"]
    assert main([*adapt, str(tmp_path / "adapted")]) == 0
    adapted = read(tmp_path / "adapted")
    for stage, rows in adapted.predictions.groupby("model"):
        assert adapted.metrics[stage]["f1"] == pytest.approx(f1_score(rows["label"], rows["predicted"]), abs=1e-3)
    assert gl.load(tmp_path / "adapted/model.safetensors").score([NEWCOMER.signal], [NEWCOMER.frozen]) > 0.3
    assert main([*adapt, study.model.removesuffix("model.safetensors")]) != 0
    assert "another kind of run" in capsys.readouterr().err


def test_wrong_units_are_warned_of_and_skipped_time_keeps_its_clock(study, tmp_path, no_pictures):
    milli = write(tmp_path / "milli.csv", 1000 * NEWCOMER.signal)
    times = np.arange(7680) / 64
    skipping = write(tmp_path / "skipping.csv", NEWCOMER.signal, time=times + 500 * (times >= 1))
    result = studies.explain_recordings(study.model, [milli, skipping])
    assert [warning.split(" in ")[0] for warning in result.metrics["warnings"]] == [
        "milli.csv is far from the training data"
    ]
    starts = result.tables["episodes"].query("recording == @skipping")["start_s"]
    np.testing.assert_allclose(starts - 500, gl.load(study.model).segment(NEWCOMER.signal).spans[:, 0] / 64, atol=0.3)


def test_invalid_time_is_not_judged_and_only_clashing_names_are_numbered(study, tmp_path, no_pictures):
    (tmp_path / "again").mkdir()
    names = ("walk.csv", "again/walk.csv", "0_walk.csv")
    paths = [write(tmp_path / name, NEWCOMER.signal, valid=np.arange(7680) >= 64 * 45) for name in names]
    result = studies.explain_recordings(study.model, paths)
    assert result.tables["recordings"]["duration_s"].tolist() == pytest.approx([75] * 3, abs=0.05)
    assert result.tables["episodes"]["start_s"].min() >= 45
    assert result.tables["recordings"]["elan_file"].tolist() == ["0_0_walk.eaf", "1_walk.eaf", "0_walk.eaf"]


def test_an_elan_file_that_is_not_read_is_named(study, tmp_path, no_pictures):
    studies.explain_recordings(study.model, [write(tmp_path / "walk.csv", NEWCOMER.signal)]).save(tmp_path)
    (tmp_path / "table.csv").write_text("file,subject,freezes\nwalk.csv,new,1-2\n")
    assert any(
        "ELAN file beside these was not read" in note for note in datasets.load_table(tmp_path / "table.csv").notes
    )


def test_markers_go_through_the_study_and_its_model_explains_a_file(tmp_path, no_pictures):
    cohort = datasets.simulate_tug(5)
    result = studies.episodes_study(cohort, "helen_hayes", members=1, draws=1600, folds=2)
    assert result.metrics["agreement"]["network"]["mean_per_person"]["auc"]["value"] > 0.8
    trial = next(trial for trial in cohort.trials if trial.frozen.any())
    names = [f"{joint}_{axis}" for joint in cohort.channels for axis in "xyz"]
    pd.DataFrame(trial.signal.reshape(240, -1), columns=names).to_csv(tmp_path / "tug.csv", index=False)
    model = result.save(tmp_path / "out") / "model.safetensors"
    episodes = studies.explain_recordings(model, [tmp_path / "tug.csv"], sampling_rate_hz=20).tables["episodes"]
    assert len(episodes) == len(result.estimator.segment(trial.signal).spans) > 0
    assert set(episodes["main_channel"]) <= set(cohort.channels)


def test_the_joints_and_their_space_can_be_chosen(no_pictures):
    chosen = ["V.Sacral", "L.ASIS", "R.ASIS", "L.Knee", "R.Knee"]
    brief = {"members": 1, "draws": 16, "folds": 2}
    result = studies.episodes_study(datasets.simulate_tug(4), "helen_hayes", joints=chosen, space="flat", **brief)
    model = result.estimator.model_
    assert list(model.channels) == chosen
    assert [step["attributes"]["flat"] for step in model.transforms if step["op"] == "body_frame"] == [True]
    with pytest.raises(ValueError, match="joints and space are for a skeleton"):
        studies.episodes_study(datasets.simulate_freezing(3, 60), joints=chosen)


def test_one_freezer_is_too_few_to_test_on():
    cohort = datasets.simulate_freezing(3, 60)
    for trial in cohort.trials[1:]:
        trial.frozen[:] = False
    with pytest.raises(ValueError, match="1 of 3 people have a freeze"):
        studies.episodes_study(cohort)


def test_the_turning_set_is_read_as_published_and_its_standing_is_not_freezing(data):
    cohort = datasets.load_turning(data / "turning")
    rated = [trial for trial in cohort.trials if trial.frozen is not None]
    assert (len(rated), len({trial.subject for trial in rated})) == (71, 35)
    assert sum(len(runs(trial.frozen)) for trial in rated) == 173
    training, unseen = ([trial for trial in rated if (trial.subject < "SUB20") == own] for own in (True, False))
    segmenter = gl.FreezeSegmenter(sampling_rate_hz=128, channels=cohort.channels, members=1, draws=3200)
    segmenter.set_params(random_state=0).fit([t.signal for t in training], [t.frozen for t in training])
    frozen = np.concatenate([trial.frozen for trial in unseen])
    always = f1_score(frozen, np.ones_like(frozen))
    assert segmenter.score([t.signal for t in unseen], [t.frozen for t in unseen]) > 3 * always
    standing = segmenter.predict([trial.signal for trial in cohort.trials if trial.frozen is None])
    assert np.concatenate(standing).mean() < 0.02
