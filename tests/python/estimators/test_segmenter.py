"""FreezeSegmenter, on simulated people."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation
from scipy.special import expit, logit
from sklearn.base import clone
from sklearn.metrics import f1_score, roc_auc_score

import gaitlens as gl
from gaitlens import nn
from gaitlens.estimators.base import conditioned
from gaitlens.estimators.freezing.segmentation import stretches
from gaitlens.model import step, with_parts
from slow import assert_close

COHORT = gl.datasets.simulate_freezing(5, 150)
*TRAINING, UNSEEN = COHORT.trials
X, Y = [trial.signal for trial in TRAINING], [trial.frozen for trial in TRAINING]


@pytest.fixture(scope="module")
def fitted():
    return gl.FreezeSegmenter(members=3, draws=1600, random_state=0).fit(X, Y)


def changed(segmenter, **settings):
    twin = copy.copy(segmenter)
    twin.model_ = with_parts(twin.model_, decoders={"frozen": replace(twin.model_.decoders["frozen"], **settings)})
    return twin


def turned(values, seed):
    turns = Rotation.random(3, random_state=seed).as_matrix()
    return np.einsum("sij,tsj->tsi", turns, values.reshape(-1, 3, 3)).reshape(values.shape)


def test_it_finds_an_unseen_persons_episodes_and_an_untrained_network_does_not(fitted):
    found = fitted.segment(UNSEEN.signal)
    assert fitted.score([UNSEEN.signal], [UNSEEN.frozen]) == pytest.approx(f1_score(UNSEEN.frozen, found.frozen))
    assert f1_score(UNSEEN.frozen, found.frozen) > 0.8
    assert found.percent_time_frozen == pytest.approx(100 * found.frozen.mean())
    assert (found.episodes["end_s"] - found.episodes["start_s"]).sum() == pytest.approx(found.frozen.sum() / 64)
    untrained = copy.copy(fitted)
    untrained.model_ = replace(fitted.model_, network=nn.Network(fitted.model_.network.description(), seed=1))
    assert untrained.score([UNSEEN.signal], [UNSEEN.frozen]) < 0.5


def test_it_does_not_matter_how_a_sensor_was_strapped_on(fitted):
    usual = fitted.predict(UNSEEN.signal)
    assert min(f1_score(usual, found) for found in fitted.predict([turned(UNSEEN.signal, s) for s in range(3)])) > 0.9
    assert_close(fitted.predict_proba(turned(UNSEEN.signal, 0)), fitted.predict_proba(UNSEEN.signal), 1e-3)


def test_beside_other_channels_sensors_are_rotated_in_training():
    def with_another(values):
        return np.column_stack([values, np.linalg.norm(values[:, :3], axis=1)])

    sensors = np.arange(9).reshape(3, 3).tolist()
    model = gl.FreezeSegmenter(rotated=sensors, members=1, draws=1600, random_state=0)
    model.fit([with_another(values) for values in X], Y)
    assert "own_axes" not in [step["op"] for step in model.model_.transforms]
    assert model.score([with_another(turned(UNSEEN.signal, 0))], [UNSEEN.frozen]) > 0.8


@pytest.mark.parametrize(("people", "shares"), [(9, True), (10, False)])
def test_ten_people_for_each_vector_get_weights_of_their_own(people, shares):
    parts, masks = np.array_split(X[0][:, :3], people), np.array_split(Y[0], people)
    model = gl.FreezeSegmenter(members=1, draws=16).fit(parts, masks).model_
    assert ("vectors.weight" in model.network.parameters()) == shares


def compressed(vectors):
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors * np.arcsinh(lengths) / lengths


def slowly_conditioned(model, recording):
    """The values, and each vector's own axes as columns."""
    high_pass, scale, own, _ = (entry["attributes"] for entry in model.transforms)
    means = recording.astype(float).reshape(-1, 2, 9).mean(axis=1)
    scaled = signal.sosfiltfilt(np.reshape(high_pass["sections"], (-1, 6)), means, axis=0) / scale["scale"]
    values, all_axes = [], []
    for vector in np.split(scaled, 3, axis=1):
        axes = np.linalg.svd(compressed(vector), full_matrices=False)[2].T
        axes *= np.sign(np.sum((compressed(vector) @ axes) ** 3, axis=0))
        lengths = np.linalg.norm(compressed(vector), axis=1)
        size = np.sinh(np.average(lengths, weights=lengths**2))
        values.append(compressed(vector @ axes / max(size / own["floor"], 1) ** own["levelling"]))
        all_axes.append(axes)
    return np.hstack(values), all_axes


def test_the_conditioning_follows_its_formula(fitted):
    [(_, _, values)] = stretches(fitted.model_, UNSEEN.signal)
    assert_close(values, slowly_conditioned(fitted.model_, UNSEEN.signal)[0], 1e-5)


@pytest.mark.parametrize("live_axes", [0, 1, 2])
def test_own_axes_keep_the_lengths_of_a_vector_with_dead_axes(live_axes):
    x = np.random.default_rng(0).normal(size=(1, 50, 3)) * (np.arange(3) >= 3 - live_axes)
    found = conditioned([step("own_axes", channels=[0, 1, 2])], x)
    np.testing.assert_allclose(np.linalg.norm(found, axis=2), np.linalg.norm(x, axis=2), atol=1e-9)
    assert np.abs(found[:, :, live_axes:]).max() < 1e-6


@pytest.mark.parametrize("channels", [[0, 1], [0, 1, 1], [0, 1, 7]])
def test_damaged_own_axes_are_refused(channels):
    with pytest.raises(ValueError, match=r"three channels, and none twice|is for 8 channels"):
        conditioned([step("own_axes", channels=channels)], np.ones((1, 5, 3)))


def test_a_gyroscope_keeps_its_slow_part_and_a_magnetometer_does_not():
    names = [f"shank_{part}_{axis}" for part in ("acc", "gyr", "mag") for axis in "xyz"]
    values = X[0] - np.array([0, 0, 0, 0, 1000, 0, 0, 0, 0])
    model = gl.FreezeSegmenter(channels=names, members=1, draws=16).fit([values], Y[:1]).model_
    assert list(model.transforms[0]["attributes"]["only"]) == [0, 1, 2, 6, 7, 8]


def test_a_dead_sensors_rounding_errors_are_not_scaled_up():
    dead = np.column_stack([X[0][:, :6], np.full((len(X[0]), 3), 981.3)]).astype(np.float32)
    model = gl.FreezeSegmenter(members=1, draws=16).fit([dead], Y[:1]).model_
    assert np.abs(stretches(model, dead)[0][2][:, 6:]).max() < 1e-6


def test_quiet_standing_is_not_freezing_whatever_the_network_says(fitted):
    standing = np.array([0, 9.8, 0] * 3) + np.random.default_rng(0).normal(0, 0.01, (4000, 9))
    eager = changed(fitted, threshold=1e-9)
    assert not eager.predict(standing).any() and not changed(eager, stillness=0).predict(standing).any()
    del eager.model_.card.envelope  # as in a file of an earlier release, which has only the rule of stillness
    assert not eager.predict(standing).any() and changed(eager, stillness=0).predict(standing).all()


def test_levelling_takes_a_share_of_the_recordings_floor_off_every_logit(fitted):
    plain = logit(changed(fitted, stillness=0, levelling=0).predict_proba(UNSEEN.signal).astype(float))
    floor = np.quantile(plain, 0.1)
    levelled = changed(fitted, stillness=0, levelling=0.5, usual_floor=floor - 2).predict_proba(UNSEEN.signal)
    np.testing.assert_allclose(levelled, expit(plain - 1), atol=0.01)


def test_a_gap_is_not_judged_and_ends_an_episode(fitted):
    start, end = max(fitted.segment(UNSEEN.signal).spans, key=np.ptp)
    values, middle = UNSEEN.signal.copy(), (start + end) // 2
    values[middle : middle + 3, 4] = np.nan
    found = fitted.segment(values)
    assert np.flatnonzero(np.isnan(found.probabilities)).tolist() == [middle, middle + 1, middle + 2]
    assert not found.frozen[middle] and found.judged_s == (len(values) - 3) / 64


def test_unrated_frames_teach_nothing():
    """The later freezes are unrated. Taken as walking, they would contradict the others."""
    masks = [np.where(frozen & (np.arange(len(frozen)) > 2400), np.nan, frozen) for frozen in Y]
    segmenter = gl.FreezeSegmenter(members=1, draws=1600, random_state=0)
    honest = clone(segmenter).fit(X, masks).predict_proba(X[0])
    misled = clone(segmenter).fit(X, [np.nan_to_num(mask) for mask in masks]).predict_proba(X[0])
    assert honest[np.isnan(masks[0])].mean() > misled[np.isnan(masks[0])].mean() + 0.15


def test_an_episodes_relevance_equals_that_of_the_whole_recording_in_one_piece(fitted):
    [(_, _, values)] = stretches(fitted.model_, UNSEEN.signal)
    whole = fitted.model_.network.with_frames(len(values))
    shares = block_diag(*slowly_conditioned(fitted.model_, UNSEEN.signal)[1]) ** 2
    options = {"method": "lrp_epsilon", "epsilon": 1e-4, "target": 1, "versus": 0}
    for first, last in ((2, 30), (500, 800), (1190, 1200)):
        expected = gl.explain(whole, values[None], frames=(first, last), **options)
        found = gl.explain(fitted, UNSEEN.signal, frames=(8 * first, 8 * last), **options)
        assert_close(found.relevance.reshape(-1, 2, 9).sum(axis=1), expected.relevance[0] @ shares.T, 1e-3)
        assert found.score == pytest.approx(expected.score, abs=1e-3)
    assert len(gl.explain(fitted, UNSEEN.signal).score) == len(fitted.segment(UNSEEN.signal).spans)


def test_a_saved_model_and_the_same_seed_give_the_same_answers(fitted, tmp_path):
    fitted.save(tmp_path / "model")
    loaded = gl.load(tmp_path / "model")
    assert loaded.rule_ == fitted.rule_ and loaded.get_params() == fitted.get_params()
    for other in (loaded, clone(fitted).fit(X, Y)):
        np.testing.assert_array_equal(other.predict_proba(UNSEEN.signal), fitted.predict_proba(UNSEEN.signal))


def test_adapting_learns_a_new_labs_way_of_rating_and_leaves_the_model_as_it_was(fitted):
    """This lab's raters count the 3 s of quickening steps before the trembling too."""
    values, frozen = UNSEEN.signal, np.any([np.roll(UNSEEN.frozen, -early) for early in (0, 96, 192)], axis=0)
    half, before = len(values) // 2, fitted.predict_proba(values)
    adapted = fitted.adapt([values[:half]], [frozen[:half]])
    old, new = (model.score([values[half:]], [frozen[half:]]) for model in (fitted, adapted))
    early = (frozen & ~UNSEEN.frozen)[half:]
    assert (
        new > old and adapted.predict(values[half:])[early].mean() > 0.25 > fitted.predict(values[half:])[early].mean()
    )
    np.testing.assert_array_equal(fitted.predict_proba(values), before)


def test_a_skeleton_goes_through_a_graph_stage_and_may_face_any_way(tmp_path):
    *training, unseen = [trial for trial in gl.datasets.simulate_tug(10).trials if trial.frozen.any()]
    segmenter = gl.FreezeSegmenter(sampling_rate_hz=20, skeleton="helen_hayes", members=1, draws=1200, random_state=0)
    segmenter.fit([trial.signal for trial in training[:-1]], [trial.frozen for trial in training[:-1]])
    assert "graph.weight" in segmenter.model_.network.parameters()
    assert roc_auc_score(unseen.frozen, segmenter.predict_proba(unseen.signal)) > 0.9
    segmenter.save(tmp_path / "model")
    # The running median commutes with a quarter turn only where no marker is missing.
    whole = pd.DataFrame(unseen.signal.reshape(240, -1)).ffill().bfill().to_numpy().reshape(unseen.signal.shape)
    found, elsewhere = segmenter.predict_proba(whole), 1000 * whole @ np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]]) + 300
    np.testing.assert_allclose(gl.load(tmp_path / "model").predict_proba(elsewhere), found, atol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: clone(model).fit(X[0], Y[0]), r"give \[recording\] and \[frozen\]"),
        (lambda model: clone(model).fit(X[:1], [Y[0][:-1]]), "has 9600 frames, but its mask"),
        (lambda model: clone(model).fit(X[:1], [2 * Y[0]]), "holds 2 at frame"),
        (lambda model: clone(model).fit(X[:1], [0 * Y[0]]), "no rated time outside gaps is frozen"),
        (lambda model: clone(model).fit([X[0], X[1][:, :6]], Y[:2]), r"recording 1 must be shaped \(frames, 9\)"),
        (lambda model: clone(model).fit([X[0] * np.nan], Y[:1]), "without a gap"),
        (lambda model: clone(model).set_params(rotated=[[0, 1]]).fit(X, Y), "in threes"),
        (lambda model: clone(model).set_params(sampling_rate_hz=2).fit(X, Y), "from 8 Hz"),
        (lambda model: clone(model).segment(X[0]), "not fitted"),
        (lambda model: model.segment(X[0].T), r"must be shaped \(frames, 9\)"),
        (lambda model: gl.explain(model, X[0], frames=(9000, 9700)), "not within one unbroken stretch"),
        (lambda model: clone(model).set_params(rotated=[0, 1, 2]).fit(X, Y), r"such as \[\[0, 1, 2"),
        (lambda model: clone(model).set_params(channels=COHORT.channels, units="mg").fit(X, Y), "each of the 9"),
        (lambda model: copy.copy(model).set_params(sampling_rate_hz=100).segment(X[0]), "was fitted at 64"),
        (lambda _: gl.FreezeClassifier().windows(X[0], Y[0] + 1), f"holds 2 at frame {Y[0].argmax()};"),
        (lambda _: gl.FreezeClassifier().windows(X[0], np.where(Y[0], np.nan, 0)), "cut unrated frames out"),
        (gl.Monitor, "three classes"),
    ],
)
def test_what_cannot_work_says_why(call, message, fitted):
    with pytest.raises(ValueError, match=message):
        call(fitted)


def test_episodes_are_explained_against_walking_by_frequency_and_time(fitted):
    walking = UNSEEN.signal[: np.argmax(UNSEEN.frozen)]
    plain, spans = gl.explain(fitted, UNSEEN.signal), fitted.segment(UNSEEN.signal).spans
    for reference in ("own", "training", walking):
        found = gl.explain(fitted, UNSEEN.signal, reference=reference)
        bands = found.by_frequency([0, 3, 8, 16])
        assert found.method == "deeplift" and found.reference_score.max() < 0 < found.score.min()
        assert_close(found.score, plain.score, 1e-4)
        assert_close(bands.sum(axis=(1, 2)), found.gap, 1e-3)
        assert_close(bands.sum(axis=(0, 1)), found.relevance.sum(axis=0), 1e-3)
    over_time = found.by_time_and_frequency([0, 3, 8, 16], window_s=1).sum(axis=(1, 2))
    centres = 32 * np.arange(len(over_time))
    inside = np.any((centres >= spans[:, :1] - 64) & (centres <= spans[:, 1:] + 64), axis=0)
    assert over_time[inside].sum() > 0.8 * found.gap.sum() and inside.mean() < 0.6
    assert_close(plain.by_frequency([0, 3, 16]).sum(axis=(0, 1)), plain.relevance.sum(axis=0), 1e-3)
    with pytest.raises(ValueError, match="under 4 s of walking"):
        gl.explain(fitted, UNSEEN.signal, reference=walking[:128])
