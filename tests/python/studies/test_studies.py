import json
import os
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from gaitlens.cycles import select_cycles
from sklearn.metrics import roc_auc_score

import gaitlens as gl
from gaitlens import datasets, plots, studies
from gaitlens.cli import main
from slow import assert_close

COLUMNS = ["task", "protocol", "fold", "subject", "recording", "start_s", "label", "predicted"]


def outputs(folder):
    return (
        json.loads((folder / "metrics.json").read_text()),
        pd.read_csv(folder / "predictions.csv", dtype=str),
        (folder / "report.html").read_text(),
    )


def by_subject(metrics, task):
    return metrics["tasks"][task]["by_subject"]


def test_the_simulated_force_study_finds_what_was_planted(tmp_path, capsys):
    assert main(["study", "force", "--out", str(tmp_path), "--folds", "2"]) == 0
    metrics, predictions, report = outputs(tmp_path)
    assert list(predictions)[:12] == [*COLUMNS, "p_0", "p_2", "p_2.5", "p_3"] and set(predictions["protocol"]) == {
        "by_subject",
        "random_windows",
    }
    assert (
        predictions[predictions["protocol"] == "by_subject"].groupby("subject")["fold"].nunique().tolist() == [1] * 32
    )
    assert by_subject(metrics, "severity")["per_person"]["auc"]["value"] > 0.9
    planted = metrics["relevance"]["planted"]
    assert (
        planted["top_sensor"] in ("L5", "R5")
        and planted["top_interval"] == "C mid-stance"
        and planted["concentration"] > 3
    )
    assert planted["concentration"] > 3 * metrics["relevance"]["untrained"]["planted"]["concentration"]
    assert metrics["relevance"]["gain_over_untrained"]["lrp_epsilon"]["low"] > 0
    assert metrics["tasks"]["severity"]["verdict"] != "chance" and "say nothing about severity" not in report
    assert capsys.readouterr().out.splitlines()[0] == metrics["tasks"]["severity"]["sentence"]
    assert (
        metrics["simulated"] and "Simulated data." in report and "simulated" in metrics["tasks"]["severity"]["sentence"]
    )
    assert all(b"simulated" in path.read_bytes().lower() for path in tmp_path.iterdir())
    assert 'src="http' not in report and report.count('class="viewer"') == 2
    (contrast,) = metrics["contrasts"]
    assert {found["channel"] for found in contrast["clusters"][:2]} == {"L5", "R5"}
    assert all(5 < found["start"] < 20 < found["end"] < 40 for found in contrast["clusters"][:2])  # mid-stance
    assert contrast["share_of_gap"] == pytest.approx(1, abs=0.01) and "most comes from " in contrast["sentences"][0]
    assert abs(contrast["untrained"]["gap"]) < 0.1 * contrast["gap"]
    assert re.search(r"inner midfoot \([LR]5 and [LR]5\) in mid-stance", metrics["tasks"]["severity"]["findings"][0])


@pytest.fixture(scope="module")
def own_study(tmp_path_factory):
    """A lab's own IMU recordings, with IDs and labels that look like markup and formulas."""
    folder, rng = tmp_path_factory.mktemp("lab"), np.random.default_rng(0)
    rows = []
    for person in range(8):
        times = np.arange(1000) / 50
        signal = rng.normal(0, 0.2, (1000, 3)) + np.sin(2 * np.pi * (1 + person % 2) * times)[:, None] * [1, 1, 0]
        pd.DataFrame(
            {"time": times, "left (g)": signal[:, 0], "right (g)": signal[:, 1], "$x$ (g)": signal[:, 2]}
        ).to_csv(folder / f"w{person}.csv", index=False)
        rows.append(
            {
                "File": f"w{person}.csv",
                "Subject": ["<b>x", "=1+1", "007"][person] if person < 3 else f"s{person}",
                "Group": ["<i>$\\bad$", "@SUM(A1)"][person % 2],
                "Other": person % 3,
            }
        )
    with pd.ExcelWriter(folder / "table.xlsx") as book:
        pd.DataFrame(rows).to_excel(book, index=False)
        book.sheets["Sheet1"]["B3"].data_type = "s"  # text, not a formula
    options = [
        "--label",
        "group",
        "--window",
        "2",
        "--mirror",
        "left:right",
        "--folds",
        "2",
        "--jobs",
        "1",
        "--epochs",
        "12",
        "--out",
        str(folder / "out"),
    ]
    assert main(["study", "force", str(folder / "table.xlsx"), *options]) == 0
    return folder


def test_a_users_own_table_drives_a_study_and_its_text_stays_text(own_study):
    metrics, predictions, report = outputs(own_study / "out")
    assert by_subject(metrics, "group")["per_person"]["accuracy"]["value"] == 1 and not metrics["simulated"]
    assert {"<b>x", "'=1+1", "007"} < set(predictions["subject"]) and "'@SUM(A1)" in set(predictions["predicted"])
    assert "&lt;b&gt;x" in report and "<b>x" not in report and "<i>" not in report


def test_explain_aligns_new_recordings_and_warns_of_unlike_ones(own_study, tmp_path, capsys):
    frame = pd.read_csv(own_study / "w1.csv")
    (frame.iloc[:, ::-1] * [1000, 1000, 1000, 1]).rename(columns=lambda name: name.replace("(g)", "(mg)")).to_csv(
        tmp_path / "turned.csv", index=False
    )
    (frame * [1, 50, 1, 1]).to_csv(tmp_path / "far.csv", index=False)
    files = [own_study / "out/model.safetensors", own_study / "w1.csv", tmp_path / "turned.csv", tmp_path / "far.csv"]
    assert main(["explain", *map(str, files), "--out", str(tmp_path / "out")]) == 0
    warnings = capsys.readouterr().err
    assert "far.csv is far from the training data in left." in warnings and warnings.count("warning") == 1
    maps = np.load(tmp_path / "out/relevance.npz")
    assert_close(maps["1/out"], maps["0/out"], 1e-3)
    assert_close(
        maps["0/out"],
        gl.explain(gl.load(files[0]), frame.iloc[:, 1:].to_numpy().reshape(10, 100, 3), epsilon=1e-4).relevance,
        1e-3,
    )
    assert set(outputs(tmp_path / "out")[1]["predicted"][:20]) == {"'@SUM(A1)"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["study", "force", "{}/nothing"], "does not exist"),
        (["study", "force", "{}"], "give the path of their table"),
        (["study", "force", "{}/table.xlsx"], "choose the one to learn with --label"),
        (["study", "force", "{}/table.xlsx", "--label", "group", "--window", "99"], "use a shorter window"),
        (["study", "force", "{}/table.xlsx", "--label", "group", "--label-kind", "numeric"], "w0.csv has '<i>"),
        (["study", "force", "{}/table.xlsx", "--label", "other", "--label-kind", "0,1"], "not in the stated order"),
        (["study", "force", "{}/table.xlsx", "--label", "other", "--label-kind", "x=class"], "stated for 'x'"),
        (["study", "force", "{}/table.xlsx", "--label", "other", "--covariates", "x"], "no column 'x'"),
        (
            ["study", "force", "{}/table.xlsx", "--label", "other", "--conditioning", "body-weight"],
            "--conditioning standard",
        ),
        (["study", "cycles", "--folds", "3", "--leave-one-out"], "choose one"),
        (["study", "skeleton", "--label", "mood"], "the labels are"),
        (["study", "freezing", "{}/table.xlsx"], "add a 'freezes' column"),
        (["study", "cycles", "{}/table.xlsx"], "cycles need hip, knee and ankle"),
        (["study", "skeleton", "{}/table.xlsx"], "no built-in skeleton fits"),
        (["study", "force", "--out", "{}/w0.csv/out"], "is not a folder"),
        (["explain", "{}/w0.csv", "{}/w0.csv"], "not a gaitlens model"),
        (["inspect", "{}"], "is not a file"),
    ],
)
def test_the_command_line_says_what_is_wrong_and_writes_nothing(
    own_study, arguments, message, capsys, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert main([part.format(own_study) for part in arguments]) == 1
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.skipif(os.name != "posix", reason="needs resource limits and signals")
@pytest.mark.parametrize(
    "mishap",
    ["resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))", "os.fsync = lambda _: os.kill(os.getpid(), 9)"],
)
def test_a_full_disk_or_a_kill_leaves_earlier_outputs_whole(own_study, tmp_path, mishap):
    earlier = dict.fromkeys(("predictions.csv", "report.html", "metrics.json"), b"earlier")
    earlier["metrics.json"] = b'{"model": "earlier", "method": "", "recordings": []}'  # as from the same command
    for name, content in earlier.items():
        (tmp_path / name).write_bytes(content)
    code = (
        f"import os, resource, sys, gaitlens.studies; from gaitlens.cli import main; {mishap}; "
        "sys.exit(main(sys.argv[1:]))"
    )
    run = subprocess.run(
        [
            sys.executable,
            "-c",
            code,
            "explain",
            own_study / "out/model.safetensors",
            own_study / "w0.csv",
            "--out",
            tmp_path,
        ],
        capture_output=True,
        text=True,
    )
    assert run.returncode == -9 or "has room" in run.stderr
    assert {path.name: path.read_bytes() for path in tmp_path.glob("[!.]*")} == earlier


def test_cycles_are_chosen_and_matched_as_in_the_paper():
    walks = datasets.simulate_walks()
    table = select_cycles(walks).table
    positives, inside = table[table["pre_freeze"] == "pre_freeze"], table[table["outside"] == ""]
    assert (len(positives), len(inside), inside["subject"].nunique(), set(table["outside"])) == (
        56,
        168,
        14,
        {"", "controls", "non-freezers"},
    )
    for walk, end in positives[["walk", "end"]].to_numpy():
        assert end == walks[walk].strikes["left"][walks[walk].strikes["left"] < walks[walk].freezes[0][0]].max()
    paired = inside[inside["matched"]].assign(
        task=lambda rows: [walks[number].labels["task"] for number in rows["walk"]]
    )
    counts = pd.crosstab([paired["subject"], paired["task"]], paired["pre_freeze"])
    assert (counts["functional"] == counts["pre_freeze"]).all() and counts["pre_freeze"].sum() == 56

    first = next(number for number, walk in enumerate(walks) if walk.freezes)
    strikes = walks[first].strikes["left"]
    last_stride = {"left": strikes[strikes < walks[first].freezes[0][0]][-2:]}
    walks[first] = replace(walks[first], strikes=last_stride, labels=walks[first].labels | {"task": "tried once"})
    assert select_cycles(walks).table.query("walk == @first")["matched"].tolist() == [False]


def test_the_end_of_a_simulated_cycle_does_not_give_the_freeze_away():
    cycles = datasets.simulate_cycles()
    paired = (cycles.table["outside"] == "").to_numpy()
    hip_drop = cycles.curves[paired, -6, 0] - cycles.curves[paired, -1, 0]
    assert 0.35 < roc_auc_score(cycles.table["pre_freeze"][paired] == "pre_freeze", hip_drop) < 0.65


def test_the_simulated_cycles_study(tmp_path, no_pictures):
    assert main(["study", "cycles", "--trials", "0", "--out", str(tmp_path)]) == 0
    scores = outputs(tmp_path)[0]["tasks"]["pre_freeze"]
    assert 0.85 < scores["accuracy_over_people"]["cnn"]["value"] < 0.99  # the cohort is not trivial
    assert scores["outside"]["controls"]["cnn"]["value"] > 0.85
    assert scores["relevance"]["planted_concentration"] >= 3 > scores["relevance"]["untrained"]["planted_concentration"]
    assert scores["verdict"] != "chance" and outputs(tmp_path)[0]["settings"]["protocol"] == "leave_one_out"
    assert 0.35 < scores["shuffled_labels_balanced_accuracy"] < 0.65


@pytest.fixture(scope="module")
def few_cycles():
    cycles = datasets.simulate_cycles()
    rows = cycles.table[cycles.table["subject"].isin([f"simulated-freezer0{i}" for i in (3, 4, 6)])]
    return cycles.curves[rows.index], rows["pre_freeze"].to_numpy(dtype=str), rows["subject"].to_numpy(dtype=str)


def test_ready_made_cycles_in_each_form(few_cycles, tmp_path):
    x, labels, subjects = few_cycles
    np.savez(tmp_path / "a.npz", curves=x, labels=labels, subjects=subjects)
    joints = ("hip", "knee", "ankle")
    wide = pd.DataFrame(
        x.transpose(0, 2, 1).reshape(len(x), -1), columns=[f"{joint}_{i}" for joint in joints for i in range(101)]
    )
    wide.assign(subject=subjects, label=labels).to_csv(tmp_path / "wide.csv", index=False)
    pd.concat(
        pd.DataFrame(x[:, :, j]).assign(subject=subjects, label=labels, joint=joint) for j, joint in enumerate(joints)
    ).to_csv(tmp_path / "long.csv", index=False)
    for name in ("a.npz", "wide.csv", "long.csv"):
        cycles = datasets.load_cycles(tmp_path / name)
        assert_close(cycles.curves, x)
        assert cycles.table["label"].tolist() == labels.tolist() and tuple(cycles.joints) == joints


def test_a_missing_label_in_an_npz_file_is_no_class(tmp_path):
    np.savez(tmp_path / "a.npz", curves=np.zeros((3, 101, 3)), labels=[0, 1, np.nan], subjects=[1, 2, 3])
    assert datasets.load_cycles(tmp_path / "a.npz").table["label"].dropna().tolist() == ["0", "1"]


def test_the_cycle_before_the_real_freeze(data):
    walk = datasets.load_freeze_trial(data / "freeze-trial")
    chosen = select_cycles([walk]).table.query("pre_freeze == 'pre_freeze'").iloc[0]
    assert walk.freezes[0][0] == 742
    assert chosen["end"] == max(strike for strikes in walk.strikes.values() for strike in strikes if strike < 742)
    assert 30 < chosen["end"] - chosen["start"] < 55  # one stride
    knee = walk.angles["left"][:, 1]  # this trial's markers are labelled as in a mirror
    assert knee.max() > 50 and knee[walk.strikes["left"][:5]].max() < 35
    assert plots.cycle_choice(walk, chosen["side"], chosen["start"], chosen["end"]).get_xlabel() == "frame"


def test_the_freezing_study_and_its_monitor(tmp_path, no_pictures):
    cohort = datasets.simulate_freezing(3, 200)
    metrics, predictions, _ = outputs(studies.freezing_study(cohort, draws=4000).save(tmp_path))
    assert by_subject(metrics, "frozen")["mean_auc"]["value"] > 0.9
    onsets = predictions[predictions["task"] == "onset"].groupby("subject")
    areas = [roc_auc_score(rows["label"] == "1", rows["p_1"].astype(float)) for _, rows in onsets]
    assert by_subject(metrics, "onset")["mean_auc"]["value"] == pytest.approx(np.mean(areas), abs=1e-3)
    assert list(predictions)[:10] == [*COLUMNS, "p_0", "p_1"] and metrics["episodes"]["episodes_warned_of"] > 0

    model, stream = gl.load(tmp_path / "model.safetensors"), cohort.trials[0].signal
    windows, _, starts = model.windows(stream, cohort.trials[0].frozen)
    monitor = gl.Monitor(model)
    decisions = pd.DataFrame([decision for piece in np.array_split(stream, 777) for decision in monitor.push(piece)])
    assert decisions["frame"].tolist() == (starts + 191).tolist()
    assert_close(decisions["frozen"], model.predict_proba(windows)[:, 2], 1e-4)
    target = 1 + int(model.predict_proba(windows[-1:])[0, 1:].argmax())
    assert_close(
        monitor.relevance(), gl.explain(model, windows[-1:], target=target, versus=0, epsilon=1e-4).relevance[0], 1e-3
    )
    was_on = decisions["cue"].shift(fill_value=False)
    assert (decisions["cue"] == (decisions["risk"] >= np.where(was_on, 0.4, 0.6))).all() and decisions["cue"].any()

    monitor.reset()
    lossy = pd.DataFrame(
        monitor.push(np.where(np.random.default_rng(0).random((len(stream), 1)) < 0.03, np.nan, stream))
    )
    assert len(lossy) == len(decisions) and np.abs(lossy["risk"] - decisions["risk"]).mean() < 0.05


def test_real_force_recordings_generalise_and_their_maps_beat_chance(data, no_pictures):
    cohort = datasets.load_gaitpdb(data / "gaitpdb")
    assert (len(cohort.trials), len(cohort.split_groups()), len(cohort.duplicates()), len(cohort.windows(500)[1])) == (
        306,
        165,
        3,
        6535,
    )
    labels = next(trial.labels for trial in cohort.trials if trial.subject == "GaPt03")
    assert (labels["updrs"], labels["updrsm"]) == (20, 10) and "updrs" not in cohort.people
    metrics = studies.force_study(cohort, folds=2, epochs=1, paper_protocol=False).metrics
    assert by_subject(metrics, "severity")["per_person"]["auc"]["value"] > 0.8
    assert metrics["relevance"]["perturbation"]["lrp_spf"]["gain_over_random"]["low"] > 0
    task = metrics["tasks"]["severity"]
    assert task["gait_terms"]["r2"] > 0.65 and "load the heel less" in task["findings"][0]


def test_freezers_are_the_positive_class_of_the_real_angles(data, no_pictures):
    cycles = replace(datasets.load_angles(data / "angles"), tasks=["freezer"])
    result = studies.cycles_study(cycles, trials=0, folds=3, jobs=1)
    scores, rows = result.metrics["tasks"]["freezer"], result.predictions
    assert (
        scores["by_subject"]["classes"] == ["nonfreezer", "freezer"] and scores["relevance"]["speaks_for"] == "freezer"
    )
    recognised = (rows["predicted"] == "freezer")[rows["label"] == "freezer"]
    assert scores["paper_table"]["CNN"]["sensitivity"] == pytest.approx(100 * recognised.mean())
    assert scores["shuffled_by"] == "person" and {"age alone", "sex alone"} < set(scores["comparisons"])
