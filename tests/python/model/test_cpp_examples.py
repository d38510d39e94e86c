"""The C++ examples against Python. tests/run builds them and says where."""

import io
import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import butter, sosfiltfilt
from scipy.special import softmax
from sklearn.metrics import roc_auc_score

import gaitlens as gl
import pages
from gait_references import imu
from legs import columns_of, frame_of, freezing_shank
from slow import assert_close
from walkers import Walker

RELEASED = Path(__file__).parents[2] / "fixtures/release-0.1.0"


def example(name, *arguments):
    if not os.environ.get("GAITLENS_EXAMPLES"):
        pytest.skip("set GAITLENS_EXAMPLES to the build folder of examples/cpp")
    return subprocess.run(
        [Path(os.environ["GAITLENS_EXAMPLES"], name), *arguments], capture_output=True, text=True, check=True
    ).stdout


def applied(command, model, recording, folder, *more):
    """`model` is an estimator, or a file."""
    path = model if isinstance(model, Path) else folder / "model.safetensors"
    if path is not model:
        model.save(path)
    np.savetxt(folder / "recording.txt", recording.reshape(len(recording), -1))
    return np.loadtxt(io.StringIO(example("apply_model", command, path, folder / "recording.txt", *map(str, more))))


def assert_as_in_python(rows, estimator, x):
    expected, rows = gl.explain(estimator, x, "lrp_spf"), np.atleast_2d(rows)
    assert_close(rows[:, : expected.output.shape[1]], expected.output, 1e-5)
    assert_close(rows[:, expected.output.shape[1] :], expected.relevance.reshape(len(rows), -1), 1e-4)


@pytest.mark.parametrize(
    "estimator",
    [
        gl.ForceClassifier(epochs=2, members=3, random_state=0),
        gl.ForceClassifier("parallel", epochs=2, random_state=0),
        gl.ForceRegressor(epochs=2, members=2, random_state=0),
    ],
    ids=["robust", "parallel", "regressor"],
)
def test_a_force_model_takes_a_raw_recording(estimator, force_windows, small_force, tmp_path):
    estimator.fit(*force_windows)
    recording = small_force.trials[0].signal[:520]
    windows = recording[:500].reshape(2, 250, -1)
    assert np.array_equal(estimator.model_.cut(recording)[0], windows)
    assert_as_in_python(applied("explain", estimator, recording, tmp_path), estimator, windows)
    if isinstance(estimator, gl.ForceClassifier):
        logits, fitted = estimator.decision_function(windows), estimator.model_.details.get("calibration")
        assert bool(fitted) == (estimator.architecture == "robust")
        expected = (
            softmax(logits.mean(axis=0) * fitted["gain"] + fitted["offsets"])
            if fitted
            else softmax(logits, axis=1).mean(axis=0)
        )
        assert_close(applied("person", estimator, recording, tmp_path), expected, 1e-5)
        assert_close(estimator.predict_people(windows, ["a", "a"]).loc["a"].to_numpy(), expected, 1e-5)


def test_a_mixture_takes_gait_parameters_by_name(force_windows, small_force, tmp_path):
    x, labels, people = force_windows
    gait = pd.DataFrame({"stride_time_s": 1 + labels.astype(float) / 10, "stance_percent": 60 + labels.astype(float)})
    estimator = gl.ForceClassifier(epochs=1, members=3, random_state=0).fit(x, labels, people, gait=gait)
    recording = small_force.trials[0].signal[:500]
    rows = applied("gait", estimator, recording, tmp_path, "stance_percent", 63, "unused", 1)
    expected = gl.explain(estimator, recording.reshape(2, 250, -1), gait={"stance_percent": 63})
    assert expected.gait["stance_percent"].abs().min() > 0
    assert_close(rows, np.hstack([expected.output, expected.gait]), 1e-4)


def test_windows_without_load_are_left_out(force_windows, tmp_path):
    estimator, windows = (
        gl.ForceClassifier(epochs=1, members=1, random_state=0).fit(*force_windows),
        force_windows[0][:3].copy(),
    )
    windows[1] /= 1000
    assert_as_in_python(applied("explain", estimator, np.concatenate(windows), tmp_path), estimator, windows[[0, 2]])


def test_a_released_force_model_takes_a_recording_with_a_gap(tmp_path):
    estimator = gl.load(path := RELEASED / "force_robust.safetensors")
    windows = np.random.default_rng(0).normal(size=(3, 32, 4))
    windows[1, -1, 0] = np.nan
    assert_as_in_python(applied("explain", path, np.concatenate(windows), tmp_path), estimator, windows[[0, 2]])
    expected = estimator.predict_people(windows[[0, 2]], [0, 0]).to_numpy()[0]
    assert_close(applied("person", path, np.concatenate(windows), tmp_path), expected, 1e-5)


def test_a_cycles_model_takes_angles_and_strikes(tmp_path):
    """Of the five strides, one is too short, one too long, and one has a gap."""
    estimator = gl.load(path := RELEASED / "cycle.safetensors")
    angles, strikes = np.random.default_rng(0).normal(size=(700, 3)).cumsum(axis=0), [5, 110, 120, 430, 540, 660]
    angles[500] = np.nan
    low_pass = butter(4, 7, fs=100, output="sos")
    strides = [sosfiltfilt(low_pass, angles[start : end + 1], axis=0) for start, end in ((5, 110), (540, 660))]
    curves = np.array([CubicSpline(np.linspace(0, 100, len(own)), own)(np.arange(101)) for own in strides])
    assert_close(
        gl.cycles.all_cycles([gl.cycles.Walk("w", "s", 100, {"left": angles}, {"left": strikes})])[0], curves, 1e-9
    )
    assert_as_in_python(applied("cycles", path, angles, tmp_path, 100, *strikes), estimator, curves)
    with pytest.raises(subprocess.CalledProcessError) as refusal:
        applied("explain", path, angles, tmp_path)
    assert "takes gait cycles" in refusal.value.stderr


@pytest.fixture(scope="module")
def scorer():
    clips = [trial.signal[:40] for trial in gl.datasets.simulate_tug(4).trials]
    return gl.SkeletonScorer("helen_hayes", epochs=1, width=8, blocks=1, random_state=0).fit(
        np.array(clips), np.arange(len(clips)) % 2
    )


@pytest.mark.parametrize("frames", [9, 40, 150])
def test_a_skeleton_model_takes_any_clip_with_missing_markers(frames, scorer, tmp_path):
    clip = gl.datasets.simulate_tug(1, seed=1).trials[0].signal[:frames].copy()
    clip[2:5, -1] = clip[:, -2] = clip[50:110] = np.nan
    found, expected = applied("clip", scorer, clip, tmp_path), gl.explain(scorer, [clip], "lrp_spf")
    assert_close(found[:2], expected.output[0], 1e-5)
    assert_close(found[2:], expected.relevance[0, :frames].ravel(), 1e-4)
    whole = np.pad(clip, [(0, max(0, 40 - frames)), (0, 0), (0, 0)], "reflect")
    assert_as_in_python(applied("explain", scorer, clip, tmp_path), scorer, whole[None, :40])


def test_the_cpp_monitor_decides_as_pythons_does(tmp_path):
    trial = gl.datasets.simulate_freezing(1, 90).trials[0]
    model = gl.FreezeClassifier(members=1, draws=1000, false_cueing=5, random_state=0)
    model.fit(*model.windows(trial.signal, trial.frozen)[:2])
    expected = np.array(gl.Monitor(model).push(trial.signal[:1500]))
    np.testing.assert_allclose(
        applied("monitor", model, trial.signal[:1500], tmp_path), expected[:, [0, 3, 4]], atol=1e-5
    )
    recording = trial.signal[:500]
    assert_as_in_python(applied("explain", model, recording, tmp_path), model, model.model_.cut(recording)[0])


def test_cpp_finds_pythons_episodes(tmp_path):
    *training, unseen = gl.datasets.simulate_freezing(3, 120).trials
    segmenter = gl.FreezeSegmenter(members=2, draws=800, random_state=0)
    segmenter.fit([trial.signal for trial in training], [trial.frozen for trial in training])
    expected = segmenter.segment(unseen.signal).spans
    assert len(expected) > 1 and applied("segment", segmenter, unseen.signal, tmp_path).tolist() == expected.tolist()
    maps = applied("freezes", segmenter, unseen.signal, tmp_path)
    assert_close(maps.sum(axis=0), gl.explain(segmenter, unseen.signal, "gradient_x_input").relevance.ravel(), 1e-4)


def test_a_cpp_program_trains_the_default_model_and_tests_it_on_unseen_people(tmp_path):
    trials = [trial for trial in gl.datasets.simulate_force(6, 15).trials if trial.labels["severity"] in ("0", "3")]
    for number, trial in enumerate(trials):
        np.savetxt(tmp_path / f"{number}.txt", trial.signal, "%.5g")

    def tested(labels):
        lines = [f"{tmp_path / f'{n}.txt'} {trials[n].subject} {label}" for n, label in enumerate(labels)]
        (tmp_path / "list").write_text("\n".join(lines))
        rows = example("train_and_test", tmp_path / "list", "18", "100", "250", tmp_path / "model").splitlines()
        people, truth, _, probabilities = zip(*map(str.split, rows), strict=True)
        assert sorted(people) == sorted({trial.subject for trial in trials})
        return roc_auc_score(np.array(truth) == "3", np.array(probabilities, dtype=float))

    assert tested(["0", "0", "3", "3"] * (len(trials) // 4)) < 0.75  # labels that say nothing about the gait
    labels = [trial.labels["severity"] for trial in trials]
    assert tested(labels) > 0.9
    model = gl.load(tmp_path / "model")
    answers = [model.network.forward(model.condition(model.cut(trial.signal)[0])).mean(axis=0) for trial in trials]
    assert np.array(model.classes["out"])[np.argmax(answers, axis=1)].tolist() == labels


def test_the_other_examples():
    assert example("custom_layer") == "gradient 12 -12, relevance 4 2\n"
    totals = np.array(example("train_and_explain").split()[-3:], dtype=float)
    assert totals[2] > 3 * np.abs(totals[:2]).max()
    gap, in_band, p = (float(part.split()[-1]) for part in example("against_walking").split(","))
    assert gap > 1 and in_band > 0.8 * gap and p < 0.01


@pytest.mark.parametrize("placement", ["foot", "shank", "lower_back"])
def test_strides_in_cpp_are_pythons(placement, tmp_path):
    signal = Walker().sensor(placement, 100)
    np.savetxt(tmp_path / "walk.txt", signal)
    printed = pd.read_csv(io.StringIO(example("measure_gait", tmp_path / "walk.txt", "100", placement, "1.7")))
    expected = gl.strides(imu(signal, 100), placement, 1.7)
    assert len(printed) >= 15
    np.testing.assert_allclose(printed.astype(float), expected[printed.columns].astype(float), atol=1e-7)


@pytest.mark.parametrize("kind", ["segmenter", "insoles"])
def test_cpp_withholds_the_same_stretch_as_python(kind, tmp_path):
    model, walk = getattr(pages, kind)()
    rate_hz, spoilt = model.sampling_rate_hz, walk.copy()
    spoilt[len(walk) // 2 :] = np.random.default_rng(0).uniform(0, 2 * walk.std(axis=0), spoilt[len(walk) // 2 :].shape)
    expected = gl.applicability(model, spoilt)
    (applies, judged_share), *spans = applied("judge", model, spoilt, tmp_path)
    assert not applies and not expected.applies and judged_share == pytest.approx(expected.judged_share)
    assert_close(np.array(spans) / rate_hz, expected.unjudged[["start_s", "end_s"]].to_numpy(), 1e-6)
    assert applied("judge", model, walk, tmp_path).tolist() == [1, 1]


def test_the_installed_detector_finds_the_same_freezes_in_cpp(tmp_path):
    values, other = freezing_shank(0)[0], freezing_shank(1)[0] * 0.2 + freezing_shank(0)[0]
    frame = frame_of(values).join(columns_of(other, "foot").iloc[:, 3:])
    np.savetxt(tmp_path / "walk.txt", np.hstack([values[:, 3:], values[:, :3], other[:, 3:]]))
    found = pd.read_csv(io.StringIO(example("detect_freezing", tmp_path / "walk.txt", "100", "gyr", "acc", "gyr")))
    expected = gl.pretrained("freezing").segment(frame).episodes
    assert len(found) == 3
    np.testing.assert_allclose(found, expected[["start_s", "end_s"]], atol=0.02)
