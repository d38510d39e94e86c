"""No command replaces a file that it read, or one that another kind of run wrote."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import gaitlens as gl
from gaitlens.cli import main

pytestmark = pytest.mark.usefixtures("no_pictures")
QUICK = ["--folds", "2", "--epochs", "1", "--window", "1", "--jobs", "1"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refusal(capsys, folder, *command):
    before = contents(folder)
    assert main(list(map(str, command))) == 1 and contents(folder) == before
    return capsys.readouterr().err


def write_cohort(folder, table="table.csv", first="walk0.csv"):
    rng = np.random.default_rng(0)
    files = [first, *(f"walk{person}.csv" for person in range(1, 6))]
    for file in files:
        signal = {"time": np.arange(250) / 50, "left": rng.normal(size=250), "right": rng.normal(size=250)}
        pd.DataFrame(signal).to_csv(folder / file, index=False)
    rows = {"file": files, "subject": list("abcdef"), "group": ["control", "patient"] * 3}
    pd.DataFrame(rows).to_csv(folder / table, index=False)
    return folder / table


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    assert main(["study", "windows", str(write_cohort(folder)), *QUICK, "--out", str(folder / "study")]) == 0
    return folder


@pytest.fixture
def lab(finished, tmp_path):
    """Recordings and their table, with a study of them in the folder "study"."""
    return shutil.copytree(finished, tmp_path / "lab")


@pytest.mark.parametrize(
    ("study", "table"), [("episodes", "recordings.csv"), ("freezing", "cueing.csv"), ("force", "people.csv")]
)
def test_a_study_does_not_replace_its_own_table(study, table, tmp_path, monkeypatch, capsys):
    write_cohort(tmp_path, table)
    monkeypatch.chdir(tmp_path)
    assert f"{table}: this run read it" in refusal(capsys, tmp_path, "study", study, table, "--out", ".")


def test_a_study_does_not_replace_a_file_of_the_users(tmp_path, capsys):
    table = write_cohort(tmp_path, first="audit.csv")
    error = refusal(capsys, tmp_path, "study", "windows", table, "--out", tmp_path)
    assert "audit.csv: no run of this kind wrote it" in error and "choose another --out" in error


def test_a_recording_is_kept_even_where_the_same_study_ran_before(lab, capsys):
    table = write_cohort(lab / "study", first="audit.csv")
    assert main(["study", "windows", str(table), *QUICK, "--out", str(lab / "study")]) == 1
    assert "audit.csv: this run read it" in capsys.readouterr().err
    assert list(pd.read_csv(lab / "study/audit.csv")) == ["time", "left", "right"]


def test_another_kind_of_run_does_not_replace_a_studys_results(lab, capsys):
    study = lab / "study"
    for command in (["explain", study / "model.safetensors", lab / "walk0.csv"], ["study", "skeleton"]):
        assert "another kind of run (windows)" in refusal(capsys, lab, *command, "--out", study)


def test_a_result_is_not_saved_over_another_kind_from_python(lab):
    result, before = gl.studies.explain_recordings(lab / "study/model.safetensors", [lab / "walk0.csv"]), contents(lab)
    with pytest.raises(FileExistsError, match="another kind of run"):
        result.save(lab / "study")
    assert contents(lab) == before


def test_the_same_kind_of_run_replaces_its_own_outputs(lab):
    before = (lab / "study/predictions.csv").read_bytes()
    assert main(["study", "windows", str(lab / "table.csv"), *QUICK, "--seed", "1", "--out", str(lab / "study")]) == 0
    assert (lab / "study/predictions.csv").read_bytes() != before
    for _ in range(2):
        assert main(["explain", str(lab / "study/model.safetensors"), str(lab / "walk0.csv"), "--out", str(lab)]) == 0


def test_a_study_of_windows_is_not_called_a_force_study(finished):
    assert "Force study" not in (finished / "study/report.html").read_text()
    assert type(gl.load(finished / "study/model.safetensors")) is gl.WindowClassifier


def test_a_result_in_python_replaces_neither_its_table_nor_a_file_that_its_kind_did_not_write(lab):
    def evaluated(table, model):
        return gl.evaluate(gl.datasets.load_table(table), model, window_s=1, folds=2)

    folder = evaluated(lab / "table.csv", LogisticRegression()).save(lab / "evaluation")
    shutil.copy(lab / "study/model.safetensors", folder)
    table = write_cohort(folder, "people.csv")
    before = contents(lab)
    with pytest.raises(FileExistsError, match=r"people\.csv: this run read it"):
        evaluated(table, LogisticRegression()).save(folder)
    with pytest.raises(FileExistsError, match=r"model\.safetensors: no run of this kind wrote it"):
        evaluated(lab / "table.csv", gl.WindowClassifier(members=1, epochs=1)).save(folder)
    assert contents(lab) == before


def test_a_folder_of_the_last_release_is_still_replaced_by_its_own_kind(lab):
    metrics = json.loads((lab / "study/metrics.json").read_text())
    assert {"model.safetensors", "metrics.json"} < set(metrics.pop("outputs"))
    (lab / "study/metrics.json").write_text(json.dumps(metrics))
    assert main(["study", "windows", str(lab / "table.csv"), *QUICK, "--out", str(lab / "study")]) == 0
