"""Programs written against release 0.1.0, and the files they saved, keep working. See released.py."""

import importlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gaitlens as gl
import released
from slow import assert_close

FOLDER = Path(__file__).parents[1] / "fixtures/release-0.1.0"
PROMISED = json.loads((FOLDER / "interface.json").read_text())


# Defaults that now choose a better model, or a window that suits the data. Their released values are still taken.
IMPROVED = {
    "skeleton_study": {"architecture", "window_s", "step_s", "motion"},
    "force_study": {"window_s"},
    "cycles_study": {"scaling"},
    "FreezeClassifier": {"draws"},
    "freezing_study": {"draws"},
}


def test_names_keep_their_parameters_positions_and_defaults():
    current = released.names()
    assert set(PROMISED["names"]) <= set(current)
    for name, promised in PROMISED["names"].items():
        by_position = [entry for entry in promised or () if entry[1] != "KEYWORD_ONLY" and entry[1] != "VAR_KEYWORD"]
        assert (current[name] or [])[: len(by_position)] == by_position, name
        for entry in promised or ():
            compared = 2 if entry[0] in IMPROVED.get(name.rpartition(".")[2], ()) else 3
            assert entry[:compared] in [own[:compared] for own in current[name]], name


def test_commands_keep_their_flags():
    assert set(PROMISED["flags"]) - set(released.flags()) == set()


def test_the_classes_that_a_users_pickle_names_are_found():
    for entry in PROMISED["pickled"]:
        module, name = entry.split(":")
        assert getattr(importlib.import_module(module), name).__name__ == name


def test_short_module_names_import_first_and_are_the_same_module():
    code = "from gaitlens.skeletons import Skeleton; import gaitlens.cycles, gaitlens.legs as legs, gaitlens as gl; "
    code += "assert gl.skeletons.Skeleton is Skeleton and legs.leg_angles and gl.datasets.simulate_cycles"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("name", ["force_robust", "force_single", "cycle", "freeze", "skeleton"])
def test_saved_models_give_the_outputs_they_gave(name, tmp_path):
    stored = np.load(FOLDER / "outputs.npz")
    estimator = gl.load(FOLDER / f"{name}.safetensors")
    estimator.save(tmp_path / "again")
    for opened in (estimator, gl.load(tmp_path / "again")):
        assert opened.get_params() == released.estimators()[name][0].get_params()
        for key, values in released.outputs_of(opened, stored[f"{name}.x"]).items():
            assert_close(values, stored[f"{name}.{key}"], 1e-3 if key == "relevance" else 1e-5)
