"""The C++ examples against Python. tests/run builds them and says where."""

import io
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import gaitlens as gl
from gaitlens.model import step
from slow import assert_close


def example(name, *arguments):
    if not os.environ.get("GAITLENS_EXAMPLES"):
        pytest.skip("set GAITLENS_EXAMPLES to the build folder of examples/cpp")
    return subprocess.run(
        [Path(os.environ["GAITLENS_EXAMPLES"], name), *arguments], capture_output=True, text=True, check=True
    ).stdout


def applied(command, estimator, recording, folder):
    estimator.save(folder / "model.safetensors")
    np.savetxt(folder / "recording.txt", recording)
    return np.loadtxt(
        io.StringIO(example("apply_model", command, folder / "model.safetensors", folder / "recording.txt"))
    )


@pytest.mark.parametrize("architecture", ["robust", "parallel"])
def test_cpp_gives_pythons_logits_and_relevance_from_a_raw_recording(
    architecture, force_windows, small_force, tmp_path
):
    estimator = gl.ForceClassifier(architecture, epochs=2, members=2, random_state=0).fit(*force_windows)
    estimator.model_.conditioning.insert(0, step("windows", length=250, stride=250))
    rows = applied("explain", estimator, small_force.trials[0].signal[:500], tmp_path)
    expected = gl.explain(estimator, force_windows[0][:2], "lrp_spf")
    assert_close(rows[:, :4], expected.output, 1e-5)
    assert_close(rows[:, 4:], expected.relevance.reshape(2, -1), 1e-4)


def test_the_cpp_monitor_decides_as_pythons_does(tmp_path):
    trial = gl.datasets.simulate_freezing(1, 90).trials[0]
    model = gl.FreezeClassifier(members=1, draws=1000, false_cueing=5, random_state=0)
    model.fit(*model.windows(trial.signal, trial.frozen)[:2])
    expected = np.array(gl.Monitor(model).push(trial.signal[:1500]))
    np.testing.assert_allclose(
        applied("monitor", model, trial.signal[:1500], tmp_path), expected[:, [0, 3, 4]], atol=1e-5
    )


def test_cpp_finds_pythons_episodes(tmp_path):
    *training, unseen = gl.datasets.simulate_freezing(3, 120).trials
    segmenter = gl.FreezeSegmenter(members=2, draws=800, random_state=0)
    segmenter.fit([trial.signal for trial in training], [trial.frozen for trial in training])
    expected = segmenter.segment(unseen.signal).spans
    assert len(expected) > 1 and applied("segment", segmenter, unseen.signal, tmp_path).tolist() == expected.tolist()


def test_the_other_examples():
    assert example("custom_layer") == "gradient 12 -12, relevance 4 2\n"
    totals = np.array(example("train_and_explain").split()[-3:], dtype=float)
    assert totals[2] > np.abs(totals[:2]).max()
    gap, in_band, p = (float(part.split()[-1]) for part in example("against_walking").split(","))
    assert gap > 1 and in_band > 0.8 * gap and p < 0.01
