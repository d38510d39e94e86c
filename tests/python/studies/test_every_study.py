"""Each study and experiment runs once, small and watched. These tests look at what all of them must do."""

import json
from collections import defaultdict
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from optuna.samplers import TPESampler
from sklearn.metrics import f1_score, roc_auc_score

import gaitlens as gl
import released
from gaitlens import datasets, evaluation, studies
from gaitlens.cli.commands import outputs_of
from gaitlens.evaluation import examples
from gaitlens.report.document import Section
from gaitlens.report.outputs import kind_of
from slow import assert_close
from watcher import Watcher

STUDIES = ("force", "cycles", "freezing", "skeleton", "episodes")
FITTED = {
    "force": {"train", "train_on_windows", "fit_scaling"},
    "cycles": {"train", "train_on_cycles", "fit_scaling"},
    "freezing": {"train_monitor"},
    "skeleton": {"train", "train_skeleton", "body_conditioning"},
    "episodes": {"train_segmenter"},
}


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    @cache
    def run(name):
        with pytest.MonkeyPatch.context() as patch:
            watcher = Watcher(patch)
            result = released.RESULTS[name]()
        folder = result.save(tmp_path_factory.mktemp(name))
        return SimpleNamespace(
            result=result,
            watcher=watcher,
            folder=folder,
            metrics=json.loads((folder / "metrics.json").read_text()),
            predictions=pd.read_csv(folder / "predictions.csv", dtype=str),
            report=(folder / "report.html").read_text(),
        )

    return run


@pytest.mark.parametrize("name", released.RESULTS)
def test_the_released_files_columns_and_keys_are_still_written(name, ran):
    promised = {key for release in released.RELEASES for key in released.promised(release)["outputs"].get(name, ())}
    assert promised and promised - set(released.output_keys(ran(name).folder)) == set()


@pytest.mark.parametrize("name", released.RESULTS)
def test_a_command_knows_beforehand_which_files_it_writes(name, ran):
    command = "study" if name in STUDIES else "explain" if "explain" in name else "adapt" if name == "adapt" else None
    written = {path.name for path in ran(name).folder.iterdir() if path.suffix not in (".eaf", ".npz")}
    if name == "explain_episodes":  # only the model shows that, and explaining is quick
        written -= {"episodes.csv", "recordings.csv"}
    written -= {"gait_relevance.csv"}  # only if the training people speak for gait parameters
    assert set(outputs_of(command or "reproduce", name)) == written
    assert kind_of(ran(name).metrics) == (command if command in ("explain", "adapt") else name.replace("_", "-"))


@pytest.mark.parametrize("name", [*STUDIES, "table5", "cognitive_load", "generalisation"])
def test_no_held_out_person_reaches_training_scaling_tuning_or_calibration(name, ran):
    watcher = ran(name).watcher
    fitted = FITTED.get(name, {"train", "fit_scaling"})
    described = ["body_conditioning"] if name == "skeleton" else []  # once, for the plan's sentence on the axes
    assert watcher.leaks() == [] and watcher.strays == described and fitted <= watcher.inner_steps
    assert any(seen for _, seen, _ in watcher.folds)
    if name in STUDIES:
        rows = ran(name).predictions.query("protocol == 'by_subject'")
        tested = sorted(sorted(set(people)) for _, people in rows.groupby("fold")["subject"])
        for model in ("network", "features", *(["minirocket"] if name in ("force", "cycles") else [])):
            folds = [(seen, held_out) for own, seen, held_out in watcher.folds if own == model]
            assert sorted(sorted(held_out) for _, held_out in folds) == tested
            assert all(seen | held_out == set(rows["subject"]) for seen, held_out in folds)


def test_calibration_is_watched_too_and_only_claimed_where_it_ran(ran, monkeypatch, no_pictures):
    assert "They were not recalibrated" in ran("force").report and "has calibrated" not in ran("force").report
    watcher = Watcher(monkeypatch)
    result = studies.force_study(datasets.simulate_force(6, 5), window_s=1, folds=2, epochs=1, paper_protocol=False)
    assert "train_on_windows" in watcher.inner_steps and watcher.leaks() == [] and watcher.strays == []
    assert "has calibrated probabilities" in result.report.html() and result.tables["people"]["calibrated"].all()


def test_a_score_on_random_windows_names_the_network_that_earned_it(ran):
    assert repr(ran("force").result).count("with that paper's network, against") == 1


def test_the_watcher_sees_a_segmenter_that_learns_from_everyone(monkeypatch, no_pictures):
    monkeypatch.setattr("gaitlens.studies.episodes.learners.trials_of", lambda trials, _: trials)
    monkeypatch.setattr("gaitlens.studies.episodes.learners.dict", lambda *_: defaultdict(str), raising=False)
    watcher = Watcher(monkeypatch)
    released.episodes()
    assert {model for model, _ in watcher.leaks()} == {"network"}


def test_the_watcher_sees_a_leak(monkeypatch):
    take = examples.Examples.take
    monkeypatch.setattr(
        examples.Examples,
        "take",
        lambda self, rows: self if len(rows) < len(self) < 2 * len(rows) else take(self, rows),
    )
    watcher = Watcher(monkeypatch)
    released.reproduction("table5")(released.force(), models=("lstm", "sgd"), epochs=1, folds=3)
    assert {model for model, _ in watcher.leaks()} == {"lstm", "sgd"}


@pytest.mark.parametrize("name", STUDIES)
def test_baselines_share_the_networks_folds_and_columns(name, ran):
    own = ran(name).predictions.query("protocol == 'by_subject'")
    baselines = pd.read_csv(ran(name).folder / "baselines.csv", dtype=str)
    assert set(baselines) == {*own, "model"}
    keys = ["task", "fold", "subject", "recording", "start_s", "label"]
    for model in ("chance", "features"):
        rows = baselines[baselines["model"] == model]
        assert sorted(map(tuple, rows[keys].to_numpy())) == sorted(map(tuple, own[keys].to_numpy()))


@pytest.mark.parametrize("name", STUDIES)
def test_the_terminal_and_the_report_open_with_the_verdict_and_maps_at_chance_are_marked(name, ran):
    tasks, report = ran(name).metrics["tasks"], ran(name).report
    assert repr(ran(name).result).splitlines()[: len(tasks)] == [task["sentence"] for task in tasks.values()]
    assert report.split("</h1>")[1].split("</p>")[0].endswith(next(iter(tasks.values()))["sentence"])
    for task, found in tasks.items():
        assert found["verdict"] in ("chance", "below_baselines", "matches_baselines", "beats_baselines")
        assert (f"these maps say nothing about {task}" in report) == (found["verdict"] == "chance")
    assert ("rewards recognising" in report) == any(
        task["random_windows"]["per_example"]["macro_f1"]["low"] > task["by_subject"]["per_example"]["macro_f1"]["high"]
        for task in tasks.values()
        if "per_example" in task.get("random_windows", {})
    )


@pytest.mark.parametrize("name", STUDIES)
def test_every_summary_of_relevance_has_an_untrained_twin(name, ran):
    metrics = ran(name).metrics
    found = metrics.get("relevance") or metrics["tasks"]["pre_freeze"]["relevance"]
    about_both = {
        "untrained",
        "gain_over_untrained",
        "randomisation",
        "speaks_for",
        "people_averaged",
        "leaves_out_failing",
    }
    assert set(found["untrained"]) == set(found) - about_both
    assert found["untrained"] != {key: found[key] for key in found["untrained"]}


def test_a_verdicts_scores_can_be_recomputed_from_the_tables(ran):
    found = ran("skeleton").metrics["tasks"]["medication"]
    baselines = pd.read_csv(ran("skeleton").folder / "baselines.csv", dtype=str).query("model == 'features'")
    for table, score in (
        (ran("skeleton").predictions, found["score"]),
        (baselines, found["comparisons"]["features"]["score"]),
    ):
        rows = table.query("task == 'medication' and protocol == 'by_subject'")
        assert score["value"] == pytest.approx(
            roc_auc_score(rows["label"] == "ON", rows["p_ON"].astype(float)), abs=1e-3
        )


def test_a_table_too_wide_for_the_page_goes_on_below():
    section = Section("")
    section.table([{"model": "GCN"} | {f"task {n}": "0.63 (0.55 to 0.71)" for n in range(9)}])
    assert [len(block["header"]) for block in section.blocks] == [6, 5]
    assert [block["rows"][0][0] for block in section.blocks] == ["GCN", "GCN"]


def test_table_5_scores_every_model_and_trains_as_long_under_both_protocols(small_force):
    result = released.reproduction("table5")(small_force, models=("lstm", "sgd", "knn", "gpc"), epochs=2, folds=2)
    assert result.metrics["settings"]["by_subject_epochs"] == 2
    runs = result.predictions.query("study == 'pooled'").groupby(["model", "protocol"])
    assert len(runs) == 8
    for (model, protocol), rows in runs:
        expected = f1_score(rows["label"], rows["predicted"], average="macro")
        assert result.metrics["macro_f1"][model]["pooled"][protocol]["value"] == pytest.approx(expected)


def test_the_perturbation_experiment_ranks_every_method(ran):
    metrics = ran("perturbation").metrics
    assert len(metrics["methods"]) == len(metrics["untrained"]["methods"]) == 7
    assert len(metrics["methods"]["random"]["accuracy"]) == 31


def test_the_cognitive_load_protocols_hold_out_what_they_say(ran):
    predictions = ran("cognitive_load").predictions
    for count in (1, 2, 4):
        rows = predictions[predictions["task"] == f"{count} held out"]
        assert rows.groupby("fold")["subject"].nunique().tolist() == [count, count]


def test_the_skeleton_study_with_its_ladder(ran, tmp_path):
    study, cohort = ran("skeleton"), datasets.simulate_tug(10)
    rungs = ["TCN", "GCN", "AGCN", "AT+AGCN", "AT+AGCN+GMM", "AT+AGCN+GMM, single task"]
    assert list(study.metrics["models"]) == ["SVM-L", "RF-L", "SVM-LR", "RF-LR", *rungs, "robust"]
    rows = study.result.predictions.query("protocol == 'by_subject' and task == 'updrs'")
    coverage = rows["label"].astype(float).between(rows["low"], rows["high"]).mean()
    assert study.metrics["tasks"]["updrs"]["by_subject"]["coverage_90"]["value"] == pytest.approx(coverage)
    assert (rows["low"] < rows["predicted"].astype(float)).all() and coverage > 0.5  # five people calibrate nothing
    assert "share inside the 90% interval" in study.report
    mixed = study.predictions.query("protocol == 'random_windows' and task == 'freezing'")
    assert study.metrics["tasks"]["freezing"]["random_windows"]["per_example"]["n"] == len(
        mixed.drop_duplicates(["recording", "start_s"])
    )

    signal = cohort.trials[0].signal
    markers = {
        f"{joint}_{axis}": signal[:, j, k] for j, joint in enumerate(cohort.channels) for k, axis in enumerate("xyz")
    }
    pd.DataFrame(markers).to_csv(tmp_path / "tug.csv", index=False)
    gait = gl.gait_parameters(gl.read(tmp_path / "tug.csv", sampling_rate_hz=20))
    applied = studies.explain_recordings(
        study.folder / "model.safetensors", [tmp_path / "tug.csv"], sampling_rate_hz=20
    )
    assert_close(
        applied.predictions.query("task == 'updrs'")["predicted"].astype(float),
        study.result.estimator.predict(signal.reshape(6, 40, 21, 3), gait=gait)["updrs"],
        1e-4,
    )
    at_chance = [name for name, task in study.metrics["tasks"].items() if task["verdict"] == "chance"]
    assert (
        np.sum(["not clearly better than chance" in warning for warning in applied.metrics["warnings"]])
        == len(at_chance)
        > 0
    )


def test_the_skeleton_study_takes_one_label_that_was_not_planted(no_pictures):
    options = {"window_s": 1, "step_s": 4, "width": 4, "draws": 32, "folds": 2, "paper_folds": 0}
    result = studies.skeleton_study(datasets.simulate_tug(5), "helen_hayes", tasks=["Freezing"], **options)
    assert list(result.metrics["tasks"]) == ["freezing"] and "planted_joints_in_top" not in result.metrics["relevance"]


def test_scoring_a_studys_whole_table_gives_the_score_for_unseen_people(ran):
    table, task = pd.read_csv(ran("force").folder / "predictions.csv"), ran("force").metrics["tasks"]["severity"]
    assert set(table["protocol"]) == {"by_subject", "random_windows"}
    classes = ["0", "2", "2.5", "3"]
    scores = evaluation.classification_scores(table, classes, "0")
    for level in ("per_example", "per_person"):
        assert scores[level]["auc"]["value"] == pytest.approx(task["by_subject"][level]["auc"]["value"])
    with pytest.raises(ValueError, match=r"have the models .*score one at a time"):
        evaluation.classification_scores(pd.read_csv(ran("force").folder / "baselines.csv"), classes)


def test_the_default_search_lets_tpe_choose_a_setting(monkeypatch, no_pictures):
    chosen, sample = [], TPESampler._sample
    monkeypatch.setattr(TPESampler, "_sample", lambda *given, **more: chosen.append(1) or sample(*given, **more))
    studies.cycles_study(released.few_cycles(), jobs=1)
    assert chosen
