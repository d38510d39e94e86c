"""Programs written against a release, and the files they saved, keep working. See released.py."""

import importlib
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from safetensors import safe_open

import gaitlens as gl
import released
from slow import assert_close

FILES = [path for folder in released.RELEASES.values() for path in sorted(folder.glob("*.safetensors"))]
each_release = pytest.mark.parametrize("release", released.RELEASES)
each_file = pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")

# Defaults that choose a better model since 96c645a, or a window that suits the data. Their old values are still taken.
IMPROVED = {
    "skeleton_study": {"architecture", "window_s", "step_s", "motion"},
    "force_study": {"window_s"},
    "cycles_study": {"scaling"},
    "FreezeClassifier": {"draws"},
    "freezing_study": {"draws"},
}


@each_release
def test_names_keep_their_parameters_positions_and_defaults(release):
    current, names = released.names(), released.promised(release)["names"]
    improved = IMPROVED if release == "96c645a" else {}
    assert set(names) <= set(current)
    for name, promised in names.items():
        by_position = [entry for entry in promised or () if entry[1] != "KEYWORD_ONLY" and entry[1] != "VAR_KEYWORD"]
        assert (current[name] or [])[: len(by_position)] == by_position, name
        for entry in promised or ():
            compared = 2 if entry[0] in improved.get(name.rpartition(".")[2], ()) else 3
            assert entry[:compared] in [own[:compared] for own in current[name]], name


@each_release
def test_commands_keep_their_flags(release):
    assert set(released.promised(release)["flags"]) - set(released.flags()) == set()


@each_release
def test_the_classes_that_a_users_pickle_names_are_found(release):
    for entry in released.promised(release)["pickled"]:
        module, name = entry.split(":")
        assert getattr(importlib.import_module(module), name).__name__ == name


def test_short_module_names_import_first_and_are_the_same_module():
    code = "from gaitlens.skeletons import Skeleton; import gaitlens.cycles, gaitlens.legs as legs, gaitlens as gl; "
    code += "assert gl.skeletons.Skeleton is Skeleton and legs.leg_angles and gl.datasets.simulate_cycles"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_version_is_not_a_released_one_and_is_the_same_everywhere():
    root = released.FIXTURES.parents[1]
    assert gl.__version__ != "0.1.0"
    for name, line in (
        ("pyproject.toml", 'version = "{}"'),
        ("CITATION.cff", "version: {}"),
        ("CMakeLists.txt", "N {}"),
    ):
        assert line.format(gl.__version__) in (root / name).read_text()


def assert_outputs_as_stored(estimator, folder, name):
    stored = np.load(folder / "outputs.npz")
    outputs = released.outputs_of(estimator, stored[f"{name}.x"])
    keys = [key.removeprefix(f"{name}.") for key in stored if key.startswith(f"{name}.") and key != f"{name}.x"]
    assert len(keys) >= 2
    for key in keys:
        assert_close(outputs[key], stored[f"{name}.{key}"], 1e-3 if key in ("relevance", "segments") else 1e-5)


@each_file
def test_saved_models_give_the_outputs_they_gave(path, tmp_path):
    estimator = gl.load(path)
    estimator.save(tmp_path / "again")
    for opened in (estimator, gl.load(tmp_path / "again")):
        if not path.stem.startswith("study"):
            assert opened.get_params() == released.estimators()[path.stem][0].get_params()
        assert_outputs_as_stored(opened, path.parent, path.stem)


@each_file
def test_saved_models_open_whole(path, tmp_path):
    with safe_open(path, "numpy") as file:
        stored = {key: json.loads(file.metadata()[key]) for key in ("conditioning", "channels", "classes", "details")}
    gl.load(path).model_.save(tmp_path / "again")
    for model in (gl.load(path).model_, gl.load(tmp_path / "again").model_):
        assert list(model.channels) == stored["channels"] and model.classes == stored["classes"]
        assert {key: model.details[key] for key in stored["details"]} == stored["details"]
        assert [step["op"] for step in model.conditioning] == [step["op"] for step in stored["conditioning"]]
        for step, stored_step in zip(model.conditioning, stored["conditioning"], strict=True):
            assert stored_step["attributes"].items() <= step["attributes"].items()


@pytest.mark.parametrize("name", released.PICKLED)
def test_pickled_estimators_and_explanations_still_work(name):
    folder = released.RELEASES["b3b2f12"]
    estimator, explanation = pickle.loads((folder / "objects.pickle").read_bytes())[name]
    assert_outputs_as_stored(estimator, folder, name)
    bands = explanation.by_frequency([0, 2, np.inf], sampling_rate_hz=16)
    assert_close(bands.sum(), explanation.relevance.sum(), 2e-2)
