"""When a model must not answer. What is not walking is simulated; the walks are real where `data` is used."""

import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import gaitlens as gl
import not_gait
import pages
from gaitlens.studies.card import describe_input
from pages import scenes_in

RELEASED = Path(__file__).parents[2] / "fixtures/release-b3b2f12"
COHORT = gl.datasets.simulate_freezing(5, 120)
WALK = COHORT.trials[-1].signal


def fitted_monitor(cohort, trials, draws):
    sensors = np.arange(len(cohort.channels)).reshape(-1, 6 if cohort.name == "turning" else 3).tolist()
    model = gl.FreezeClassifier(
        sampling_rate_hz=cohort.sampling_rate_hz, members=1, draws=draws, rotated=sensors, random_state=0
    )
    x, y, _ = zip(*(model.windows(trial.signal, trial.frozen) for trial in trials), strict=True)
    model.fit(np.concatenate(x), np.concatenate(y), np.repeat([trial.subject for trial in trials], list(map(len, y))))
    model.model_.channels, model.model_.card.units = list(cohort.channels), list(cohort.units)
    return model


def fitted_segmenter(cohort, trials, draws):
    layout = {"sampling_rate_hz": cohort.sampling_rate_hz, "channels": cohort.channels, "units": cohort.units}
    masks = [np.zeros(len(trial.signal)) if trial.frozen is None else trial.frozen for trial in trials]
    model = gl.FreezeSegmenter(**layout, members=1, draws=draws, random_state=0)
    return model.fit([trial.signal for trial in trials], masks, [trial.subject for trial in trials])


@cache
def simulated():
    return fitted_segmenter(COHORT, COHORT.trials[:-1], 1600), fitted_monitor(COHORT, COHORT.trials[:-1], 4000)


@pytest.fixture(scope="module")
def turning(data):
    """A segmenter, a monitor, and the recordings of the third of the people that neither saw."""
    cohort = gl.datasets.load_turning(data / "turning")
    unseen = sorted({trial.subject for trial in cohort.trials})[2::3]
    training = [trial for trial in cohort.trials if trial.subject not in unseen]
    monitor = fitted_monitor(cohort, [trial for trial in training if trial.frozen is not None], 6000)
    tested = [trial for trial in cohort.trials if trial.subject in unseen]
    return fitted_segmenter(cohort, training, 2000), monitor, tested, cohort


def share_cued(model, recording):
    return np.mean([decision.cue for decision in gl.Monitor(model).push(recording)])


def without_envelope(model):
    twin = type(model)._from_model(model._to_model())
    del twin.model_.card.envelope
    return twin


def assert_withheld(segmenter, monitor, recording):
    assert not gl.applicability(segmenter, recording).applies and not gl.applicability(monitor, recording).applies
    with pytest.warns(gl.ApplicabilityWarning, match="the recording"):
        assert segmenter.segment(recording).frozen.mean() < 0.05
    with pytest.warns(gl.ApplicabilityWarning, match="cannot be judged"):
        assert share_cued(monitor, recording) < 0.1


@pytest.mark.parametrize("kind", not_gait.KINDS)
def test_what_is_not_walking_gets_no_answer(kind):
    assert_withheld(*simulated(), not_gait.simulate(kind, WALK, 64))


@pytest.mark.parametrize("size", [0.3, 1])
@pytest.mark.parametrize("kind", not_gait.KINDS)
def test_nor_from_models_of_real_freezing(turning, kind, size):
    walk = next(trial.signal for trial in turning[2] if trial.frozen is not None and not trial.frozen.any())
    assert_withheld(*turning[:2], not_gait.simulate(kind, walk, 128, size, seed=7))


def test_a_dying_gyroscope_and_one_in_radians_are_named(turning):
    segmenter, monitor, tested, _ = turning
    walk = next(trial.signal for trial in tested if trial.frozen is not None and not trial.frozen.any())
    dying, radians = walk.copy(), walk * np.repeat([1, np.pi / 180], 3)
    dying[60 * 128 :, 3:] = 0
    for recording in (dying, radians):
        assert_withheld(segmenter, monitor, recording)
        assert "GYR ML, GYR AP, GYR SI" in " ".join(gl.applicability(monitor, recording).reasons)
    (start_s,) = gl.applicability(segmenter, dying).unjudged["start_s"]
    assert 54 < start_s <= 60


@pytest.mark.parametrize("channel", range(6))
def test_one_dead_axis_is_named(turning, channel):
    segmenter, monitor, tested, cohort = turning
    dying = next(trial.signal for trial in tested if trial.frozen is not None and not trial.frozen.any()).copy()
    dying[60 * 128 :, channel] = dying[60 * 128, channel]
    assert_withheld(segmenter, monitor, dying)
    for model in (segmenter, monitor, without_envelope(segmenter)):
        assert f"movement in {cohort.channels[channel]}, beside" in " ".join(gl.applicability(model, dying).reasons)


def test_an_axis_that_was_flat_in_training_is_no_fault():
    planar = [replace(trial, signal=trial.signal * (np.arange(9) != 2)) for trial in COHORT.trials]
    assert gl.applicability(fitted_segmenter(COHORT, planar[:-1], 16), planar[-1].signal).applies
    assert not gl.applicability(simulated()[0], planar[-1].signal).applies


def test_standing_is_no_wrong_unit_for_a_model_that_never_saw_it(turning):
    trials = turning[3].trials
    segmenter = fitted_segmenter(turning[3], [trial for trial in trials if trial.frozen is not None][:30], 16)
    assert np.mean([gl.applicability(segmenter, own.signal).applies for own in trials if own.frozen is None]) >= 0.9


def test_unseen_peoples_real_recordings_are_accepted_and_standing_is_not_cued(turning):
    segmenter, monitor, tested, cohort = turning
    for model in (segmenter, monitor):
        assert np.mean([gl.applicability(model, trial.signal).applies for trial in tested]) >= 0.9
    standing = [trial.signal for trial in cohort.trials if trial.frozen is None]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gl.ApplicabilityWarning)
        assert len(standing) == 35 and np.mean([share_cued(monitor, own) for own in standing]) < 0.02
        assert np.mean([share_cued(without_envelope(monitor), own) for own in standing]) > 0.5


def test_an_unseen_walk_is_accepted_however_its_sensors_are_turned():
    turns = Rotation.random(3, random_state=0).as_matrix()
    turned = np.einsum("sij,tsj->tsi", turns, WALK.reshape(-1, 3, 3)).reshape(WALK.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for model in simulated():
            assert gl.applicability(model, turned).judged_share == 1 and gl.applicability(model, WALK).applies
        assert simulated()[0].segment(turned).frozen.mean() > 0.05 and share_cued(simulated()[1], turned) > 0.05


def test_a_withheld_stretch_is_no_evidence_either_way():
    segmenter, monitor = simulated()
    spoilt = np.vstack([WALK, not_gait.simulate("tremor", WALK, 64), WALK, WALK])
    with pytest.warns(gl.ApplicabilityWarning, match=r"cannot be judged from 1\d\d to 1\d\d s"):
        found = segmenter.segment(spoilt)
    (stretch,) = found.applicability.unjudged[["start_s", "end_s"]].to_numpy()
    assert found.applicability.applies and np.allclose(stretch, [120, 180], atol=6)
    assert found.judged_s == pytest.approx(420 - np.ptp(stretch))
    assert found.percent_time_frozen == pytest.approx(segmenter.segment(WALK).percent_time_frozen, abs=2)
    with pytest.warns(gl.ApplicabilityWarning):  # a model that keeps no envelope warns, and answers as it did
        assert without_envelope(segmenter).segment(spoilt).frozen[125 * 64 : 175 * 64].mean() > 0.9

    stream = gl.Monitor(monitor)
    with pytest.warns(gl.ApplicabilityWarning) as caught:
        last = stream.push(spoilt[: 180 * 64])[-1]
    assert len(caught) == 1 and not last.judged and not last.cue and np.isnan(last.frozen) and "tremor" in stream.reason
    assert stream.push(WALK)[-1].judged and stream.reason == ""


def test_uniform_noise_is_not_parkinsons(tmp_path):
    model, walk = pages.insoles()
    noise = np.random.default_rng(0).uniform(0, walk.max(axis=0), (3000, 18))
    assert gl.applicability(model, walk).applies and gl.applicability(model, walk.reshape(-1, 250, 18)).applies
    assert not gl.applicability(model, noise).applies and not gl.applicability(model, noise.reshape(-1, 250, 18))
    with pytest.warns(gl.ApplicabilityWarning):
        model.predict_proba(noise.reshape(-1, 250, 18))
    with pytest.warns(gl.ApplicabilityWarning, match=r"About [23]\d% of X"):
        model.predict_proba(np.vstack([walk[:5000], walk[:5000], noise]).reshape(-1, 250, 18))
    page = gl.view(model, noise)
    assert repr(page).startswith("The model cannot judge this recording") and "probability" not in repr(page)
    assert np.isnan(scenes_in(page.html())[0]["layers"][0]["rows"]).all() and page.save(tmp_path / "page.png").exists()

    model.save(tmp_path / "model")
    pd.DataFrame(np.vstack([walk[:5000], noise, noise]), columns=model.model_.channels).to_csv(
        tmp_path / "w.csv", index=False
    )
    result = gl.studies.explain_recordings(tmp_path / "model", [tmp_path / "w.csv"], sampling_rate_hz=100)
    assert result.predictions["judged"].tolist() == [True] * 20 + [False] * 24
    assert "over 20 windows" in result.report.summary and not result.metrics["applicability"][0]["applies"]
    assert scenes_in(result.report.html())[0]["spans"]["not judged"][-1][1] == 110


def test_a_long_wait_is_left_out_and_does_not_count_against_the_walk():
    model, walk = pages.insoles()
    waiting = walk.mean(axis=0) + np.random.default_rng(0).normal(0, 1, (6000, 18))
    found = gl.applicability(model, np.vstack([waiting, walk[:3000]]))
    assert found.applies and found.unjudged[["start_s", "end_s"]].to_numpy().tolist() == [[0, 60]]
    assert not gl.applicability(model, np.vstack([waiting, walk[:1000]])).applies


def test_noise_is_no_skeleton_and_no_cycle():
    model, clip = pages.skeleton()
    noise = np.random.default_rng(0).normal(np.nanmean(clip, axis=0), np.nanstd(clip), clip.shape)
    assert gl.applicability(model, [clip]).applies and not gl.applicability(model, [noise]).applies
    cycles = gl.datasets.simulate_cycles()
    model = gl.CycleClassifier(epochs=1).fit(cycles.curves[:-5], cycles.table["pre_freeze"][:-5])
    assert gl.applicability(model, cycles.curves[-5:]).applies and gl.applicability(model, cycles.curves[-1]).applies
    for other in (np.radians(cycles.curves[-5:]), np.random.default_rng(0).normal(20, 15, (5, 101, 3))):
        assert not gl.applicability(model, other).applies


def test_a_recording_at_1_hz_is_not_upsampled_and_answered():
    slow = pd.DataFrame(WALK[::64], columns=COHORT.channels).assign(**{"time [s]": np.arange(120.0)})
    for model in (*simulated(), without_envelope(simulated()[0])):
        assert "Its rate is 1 Hz" in gl.applicability(model, slow).reasons[0]
    with pytest.warns(gl.ApplicabilityWarning, match="1 Hz"):
        assert np.isnan(simulated()[0].segment(slow).probabilities).all()
    assert "cannot judge this recording" in repr(gl.view(simulated()[0], slow))


def test_every_model_honours_the_column_valid():
    model, walk = pages.insoles()
    frame = pd.DataFrame(walk[:3000], columns=model.model_.channels).assign(valid=np.arange(3000) >= 1000)
    assert "over 8 windows" in repr(gl.view(model, frame, sampling_rate_hz=100))
    frame = pd.DataFrame(WALK, columns=COHORT.channels).assign(valid=(np.arange(len(WALK)) >= 640) * 1)
    assert simulated()[0].segment(frame).judged_s == pytest.approx(110, abs=0.1)
    assert gl.Monitor(simulated()[1]).push(frame)[0].frame == 640 + 191


def test_a_data_frame_goes_by_its_names_and_units():
    segmenter, monitor = simulated()
    frame = pd.DataFrame(WALK / 1000, columns=[f"{name} [g]" for name in COHORT.channels]).iloc[:, ::-1].assign(fog=0)
    np.testing.assert_allclose(segmenter.predict_proba(frame), segmenter.predict_proba(WALK), atol=1e-4)
    assert segmenter.score([frame], [COHORT.trials[-1].frozen]) == segmenter.score([WALK], [COHORT.trials[-1].frozen])
    expected, stream = gl.Monitor(monitor).push(WALK), gl.Monitor(monitor)
    by_rows = [decision for row in range(200) for decision in stream.push(frame.iloc[row])]
    np.testing.assert_allclose(by_rows + stream.push(frame.iloc[200:]), expected, atol=1e-4)

    unnamed = pd.DataFrame(WALK, columns=list("abcdefhij"))
    with pytest.warns(gl.ApplicabilityWarning, match="taken in that order"):
        assert np.array_equal(segmenter.predict(unnamed), segmenter.predict(WALK))
    with pytest.raises(ValueError, match="has no channel 'ankle_forward'"):
        gl.Monitor(monitor).push(frame.drop(columns="ankle_forward [g]"))
    faster = frame.assign(time=np.arange(len(frame)) / 100)
    for rows in (1, 10, 100):
        stream = gl.Monitor(monitor)
        with pytest.raises(ValueError, match="is at 100 Hz, but the model takes 64 Hz"):
            [stream.push(faster.iloc[first : first + rows]) for first in range(0, 100, rows)]


def test_a_segmenter_that_was_fitted_on_frames_keeps_their_names():
    frames = [pd.DataFrame(trial.signal, columns=COHORT.channels) for trial in COHORT.trials[:2]]
    masks = [trial.frozen for trial in COHORT.trials[:2]]
    model = gl.FreezeSegmenter(members=1, draws=16, random_state=0).fit([frames[0], frames[1].iloc[:, ::-1]], masks)
    same = gl.FreezeSegmenter(members=1, draws=16, random_state=0).fit([own.to_numpy() for own in frames], masks)
    assert np.array_equal(model.predict_proba(frames[0].iloc[:, ::-1]), same.predict_proba(frames[0].to_numpy()))


@pytest.mark.parametrize("name", ["study_episodes", "study_freezing"])
def test_a_released_file_is_checked_against_any_gait(name):
    path = RELEASED / f"{name}.safetensors"
    assert gl.applicability(path, WALK).applies
    assert not any(gl.applicability(path, not_gait.simulate(kind, WALK, 64)) for kind in not_gait.KINDS)


def test_a_walk_without_strides_is_flagged_if_the_training_walks_all_had_them():
    cohort = gl.datasets.simulate_force(3, 10)
    x, index = cohort.windows(250)
    gait = pd.DataFrame({"stride_time_s": 1 + 0.1 * index["label:severity"].astype(float)})
    model = gl.ForceClassifier(epochs=1, members=3, kernels=False, random_state=0)
    model.fit(x, index["label:severity"], index["subject"], gait=gait)
    describe_input(model.model_, cohort)
    walk = cohort.trials[0].signal
    assert gl.applicability(model, walk).applies
    assert "shows no strides" in " ".join(gl.applicability(model, np.tile(walk[:200], (3, 1))[::2]).reasons)


def test_the_page_says_where_the_model_was_tested_and_draws_no_strong_map_for_the_unlikely():
    segmenter = simulated()[0]
    calm = next(
        WALK[start : start + 640]
        for start in range(0, 7000, 64)
        if segmenter.predict_proba(WALK[start : start + 640]).max() < 0.05
    )
    page = gl.view(segmenter, calm)
    assert "has not been tested in any lab" in repr(page) and "does not rule out freezing" in repr(page)
    strongest = [
        np.nanmax(np.abs(scenes_in(own.html())[0]["layers"][0]["rows"])) for own in (page, gl.view(segmenter, WALK))
    ]
    assert strongest[0] <= 0.25 and strongest[1] >= 1
