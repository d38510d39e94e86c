"""Default models should not lean on the device that they met."""

import numpy as np
import pytest
from scipy.signal import resample_poly
from sklearn.metrics import roc_auc_score

import gaitlens as gl
from gaitlens import _core, datasets


def test_other_devices_differ_in_noise_bandwidth_resolution_offset_and_gain():
    times = np.arange(400) / 100
    x = np.sqrt(2) * np.sin(2 * np.pi * np.outer(times, [1.75, 30]))[None]  # a slow and a fast channel, each of size 1
    others = _core.on_other_devices(x, 100, 2000, 0)
    assert np.mean((others == x.astype(np.float32)).all(axis=(1, 2))) == pytest.approx(0.25, abs=0.03)
    gains, fast = (np.einsum("et,t->e", others[:, :, c], x[0, :, c]) / 400 for c in (0, 1))
    offsets = others[:, :, 0].mean(axis=1)
    noise = (others[:, :, 0] - gains[:, None] * x[0, :, 0] - offsets[:, None]).std(axis=1)
    assert 0.02 < gains.std() < 0.06 and 0.06 < offsets.std() < 0.12
    assert 0.03 < np.quantile(noise, 0.95) < 0.05
    assert 0.15 < np.mean(fast < 0.6) < 0.4
    assert 0.08 < np.mean([len(np.unique(own)) < 100 for own in others[:, :, 0]]) < 0.35


def test_gaps_and_dead_channels_stay_and_the_threads_do_not_matter(two_threads):
    x = np.random.default_rng(0).normal(size=(20, 50, 3)).astype(np.float32)
    x[:, 10:14, 0], x[:, :, 1] = np.nan, 0
    others = _core.on_other_devices(x, 100, 1, 3)
    assert np.array_equal(np.isnan(others), np.isnan(x)) and not others[:, :, 1].any()
    gl.set_num_threads(1)
    assert np.array_equal(others, _core.on_other_devices(x, 100, 1, 3), equal_nan=True)


def test_a_cycle_model_does_not_take_the_noise_of_one_lab_for_its_patients():
    """In training, the patients' lab is noisier. The true sign is a faint bump, which some of them lack."""
    rng, y, phases = np.random.default_rng(0), np.arange(240) % 2, np.linspace(0, 1, 101)
    bumps = (0.25 * y + rng.normal(0, 0.08, 240))[:, None] * np.exp(-(((phases - 0.7) / 0.05) ** 2))
    clean = (np.sin(2 * np.pi * phases) + bumps)[..., None]
    noise = rng.normal(0, 0.02, clean.shape)

    def moved_by_noise(**settings):
        model = gl.CycleClassifier(random_state=0, **settings).fit((clean + y[:, None, None] * noise)[:160], y[:160])
        quiet, noisy = (model.decision_function(own[160:]) for own in (clean, clean + noise))
        assert roc_auc_score(y[160:], quiet) > 0.85
        return (noisy - quiet).mean() / quiet.std()

    assert moved_by_noise() < 0.5 * moved_by_noise(other_devices=False)


def test_noise_a_lower_rate_and_coarse_steps_change_few_real_peoples_class(data):
    x, index = datasets.load_gaitpdb(data / "gaitpdb").windows(500, 1500)
    people, labels = index["person"].to_numpy(dtype=str), index["label:group"].to_numpy(dtype=str)
    seen = np.isin(people, np.random.default_rng(0).permutation(np.unique(people))[:40])
    model = gl.ForceClassifier(random_state=0).fit(x[seen], labels[seen], people[seen])
    x, people = x[~seen], people[~seen]
    classes = model.predict_people(x, people).idxmax(axis=1)
    assert (classes == index[~seen].groupby("person")["label:group"].first()).mean() > 0.7
    noisy = x + np.random.default_rng(0).normal(0, 2, x.shape)
    for other in (noisy, resample_poly(x[:, ::2], 2, 1, axis=1, padtype="line"), 5 * np.round(x / 5)):
        assert (model.predict_people(other, people).idxmax(axis=1) != classes).mean() <= 0.05
