"""Relevance against references, and by frequency. All signals are simulated."""

import pickle
from itertools import pairwise
from pathlib import Path

import networks
import numpy as np
import pytest

import gaitlens as gl
from gaitlens import nn
from gaitlens.estimators.base import untrained
from slow import assert_close

CAPTUM = np.load(Path(networks.__file__).with_name("captum.npz"))
RATE, EDGES = 32, [0, 3, 8, 16]


def gaps(network, x, references, target, versus=None, output=None):
    def score(values):
        found = network.forward(values)
        found = found if output is None else found[output]
        return found[:, target] - (0 if versus is None else found[:, versus])

    return score(x) - score(references).mean()


def totals(maps):
    return maps.reshape(len(maps), -1).sum(axis=1, dtype=float)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("key", [key for key in CAPTUM if "/" in key])
def test_captum(key, dtype):
    name, method = key.split("/")
    network = networks.for_references()[name]
    found = gl.explain(
        network.astype(dtype), networks.examples(network), method, reference=networks.references(network)
    )
    assert_close(found.relevance, CAPTUM[key], 1e-4)


def recurrent():
    return networks.with_biases(
        nn.sequential((24, 3), [nn.Conv1D(4, 3), nn.ReLU(), nn.LSTM(5, name="memory"), nn.Dense(3)])
    )


def overlapping():
    layers = [nn.Conv1D(4, 3), nn.ReLU(), nn.MaxPool1D(3, stride=2), nn.BatchNorm(name="norm"), nn.GlobalMaxPool()]
    return networks.with_biases(nn.sequential((24, 3), [*layers, nn.Dropout(0.5), nn.Dense(3)]))


@pytest.mark.parametrize(
    ("network", "output", "method"),
    [
        (networks.branching("add"), None, "deeplift"),
        (overlapping(), None, "deeplift"),
        (recurrent(), None, "expected_gradients"),
        (networks.graph("free"), "state", "expected_gradients"),
    ],
)
def test_the_method_that_is_picked_sums_to_the_gap(network, output, method):
    references = networks.references(network)
    x = np.concatenate([networks.examples(network), references[:2]])  # which leaves some gaps near 0
    found = gl.explain(network, x, target=1, versus=0, reference=references, output=output)
    expected = gaps(network, x, references, 1, 0, output)
    assert found.method == method
    np.testing.assert_allclose(totals(found.relevance), expected, rtol=0.005, atol=1e-6)
    np.testing.assert_allclose(found.gap, expected, atol=1e-6)


def test_expected_gradients_are_the_path_integral_and_not_only_its_sum():
    network = networks.graph("free").astype("float64")
    x, options = networks.examples(network)[:2], {"reference": networks.references(network)[:2], "output": "state"}
    exact = gl.explain(network, x, "integrated_gradients", steps=400, **options).relevance
    assert_close(gl.explain(network, x, **options).relevance, exact, 0.05)


def test_stretches_and_several_inputs_sum_to_their_gaps_at_any_thread_count():
    b, rng = nn.Builder(), np.random.default_rng(0)
    joined = b.add(nn.Concatenate(), b.input((16, 2), name="left"), b.input((16, 1), name="right"))
    network = networks.with_biases(b.build(b.chain([nn.Conv1D(6, 3), nn.Tanh(), nn.Dense(2)], joined)))
    x, theirs = ({"left": rng.normal(size=(n, 16, 2)), "right": rng.normal(size=(n, 16, 1))} for n in (150, 3))
    expected = network.forward(x)[:, 2:9, 1].mean(axis=1) - network.forward(theirs)[:, 2:9, 1].mean()
    maps, threads = [], gl.get_num_threads()
    for count in (1, 3):
        gl.set_num_threads(count)
        found = gl.explain(network, x, target=1, frames=(2, 9), reference=theirs)
        maps.append(np.concatenate([found.relevance["left"], found.relevance["right"]], axis=2))
    gl.set_num_threads(threads)
    assert_close(totals(maps[0]), expected, 1e-4)
    np.testing.assert_array_equal(*maps)
    assert_close(
        found.by_frequency(EDGES, sampling_rate_hz=RATE)["right"].sum(axis=1), maps[0][:, :, 2:].sum(axis=1), 1e-4
    )


def test_references_that_cannot_be_used_are_named():
    network, x = networks.sequential(), networks.examples(networks.sequential())
    broken = x.copy()
    broken[1, 5, 2] = np.nan
    for options, message in [
        ({"reference": x[:, :20]}, r"the reference: .*must be shaped \(examples, 24, 3\)"),
        ({"reference": x[0]}, "the reference: .*add a first axis"),
        ({"reference": x[:0]}, "the reference: .*empty"),
        ({"reference": broken}, "the reference: .*example 1"),
        ({"reference": x, "method": "lrp_epsilon"}, "'lrp_epsilon' takes no reference"),
        ({"reference": x, "baseline": 1}, "one or the other"),
        ({"reference": "training"}, "keeps no reference"),
        ({"reference": "walking"}, "give examples in the form of x, or 'training'"),
    ]:
        with pytest.raises(ValueError, match=message):
            gl.explain(network, x, **options)
    with pytest.raises(ValueError, match=r"layer 'memory' \(lstm\).*expected_gradients"):
        gl.explain(recurrent(), x, "deeplift", reference=x)


def in_band(values, low, high):
    hz = np.fft.rfftfreq(values.shape[1], 1 / RATE)[:, None]
    kept = (hz >= low) & ((hz < high) | (high >= RATE / 2))
    return np.fft.irfft(kept * np.fft.rfft(values, axis=1), values.shape[1], axis=1)


@pytest.mark.parametrize("frames", [32, 45, 101])  # the last is prime
def test_a_bands_relevance_is_the_multipliers_times_that_band_of_the_signal(frames):
    layers = [nn.Conv1D(4, 5), nn.ReLU(), nn.Flatten(), nn.Dense(2)]
    network = networks.with_biases(nn.sequential((frames, 3), layers, dtype="float64"))
    x, theirs = networks.examples(network), networks.references(network)
    bands = list(pairwise(EDGES))

    def slow(multipliers, signal):
        return np.stack([(multipliers * in_band(signal, *band)).sum(axis=1) for band in bands], axis=1)

    plain = gl.explain(network, x, "lrp_z", 1).by_frequency(EDGES, sampling_rate_hz=RATE)
    assert_close(plain, slow(gl.explain(network, x, "gradient", 1).relevance, x), 1e-8)
    each = [slow(gl.explain(network, x, target=1, reference=[own]).relevance / (x - own), x - own) for own in theirs]
    found = gl.explain(network, x, target=1, reference=theirs).by_frequency(EDGES, sampling_rate_hz=RATE)
    assert_close(found, np.mean(each, axis=0), 1e-8)


@pytest.mark.filterwarnings("ignore:this method's relevance is not proportional")
@pytest.mark.parametrize("method", gl.relevance.METHODS)
def test_every_method_keeps_its_totals_in_bands_and_windows(method):
    network = networks.sequential(dtype="float64")
    x = networks.examples(network)
    x[:, 3:9], x[1, :, 1] = 0, 0
    found = gl.explain(network, x, method, **(networks.BOUNDS if "bo" in method else {}))
    assert_close(found.by_frequency(EDGES, sampling_rate_hz=RATE).sum(axis=1), found.relevance.sum(axis=1))
    for window_s in (0.25, 0.3, 5):
        windows = found.by_time_and_frequency(EDGES, window_s=window_s, sampling_rate_hz=RATE)
        assert_close(windows.sum(axis=(1, 2)), found.relevance.sum(axis=1))


def test_an_explanation_is_split_as_it_was_made_and_survives_pickling():
    for options in ({}, {"reference": networks.references(networks.sequential())}):
        network, x = networks.sequential(), networks.examples(networks.sequential())
        found = gl.explain(network, x, **options)
        before = found.by_frequency(EDGES, sampling_rate_hz=RATE)
        x[:] = 1
        network.set_parameters({"c1.weight": np.ones((5, 3, 6))})
        for kept in (found, pickle.loads(pickle.dumps(found))):
            np.testing.assert_array_equal(kept.by_frequency(EDGES, sampling_rate_hz=RATE), before)


def test_bands_that_would_mislead_are_refused_or_warned_of():
    network = networks.sequential()
    found = gl.explain(network, networks.examples(network))
    for edges, rate, message in [
        ([3, 8], RATE, "start at 0, and end at 16 Hz or above"),
        (EDGES, 100, "end at 50 Hz"),
        ([0, 8, 3, 16], RATE, "rising order"),
        ([0, np.nan, 16], RATE, "rising order"),
        (EDGES, None, "give sampling_rate_hz"),
        (EDGES, -1, "give a rate above 0"),
    ]:
        with pytest.raises(ValueError, match=message):
            found.by_frequency(edges, sampling_rate_hz=rate)
    with pytest.raises(ValueError, match="at least two frames"):
        found.by_time_and_frequency(EDGES, window_s=0.01, sampling_rate_hz=RATE)
    with pytest.warns(UserWarning, match="shared among the bands by the signal's power"):
        gl.explain(network, networks.examples(network), "lrp_spf").by_frequency(EDGES, sampling_rate_hz=RATE)


def walks(count, rng):
    """Four seconds of three channels that step at about 1.8 Hz."""
    phases = (
        2 * np.pi * (rng.uniform(1.5, 2.1, (count, 1, 1)) * np.arange(128)[:, None] / RATE + rng.random((count, 1, 1)))
    )
    return np.sin(phases + np.arange(3)), rng.normal(0, 0.15, (count, 128, 3))


def with_tremor(count, rng, during=slice(None)):
    x, tremor = sum(walks(count, rng)), 0.8 * np.sin(2 * np.pi * (5 * np.arange(128) / RATE + rng.random((count, 1))))
    x[:, during, 1] += tremor[:, during]
    return x


def without_steps(count, rng):
    steps, noise = walks(count, rng)
    return 0.15 * steps + noise


def trained_on(make, seed):
    """The network, its untrained twin, and new cases and walks."""
    rng = np.random.default_rng(seed)
    layers = [
        nn.Conv1D(12, 9),
        nn.ReLU(),
        nn.MaxPool1D(2),
        nn.Conv1D(12, 5),
        nn.ReLU(),
        nn.GlobalAvgPool(),
        nn.Dense(2),
    ]
    network, fresh = (nn.sequential((128, 3), layers, seed=seed) for _ in range(2))
    x = np.concatenate([sum(walks(200, rng)), make(200, rng)])
    nn.train(network, x, np.repeat([0, 1], 200), epochs=10, learning_rate=0.005, seed=seed, progress=False)
    return network, fresh, make(30, rng), sum(walks(16, rng)), rng


@pytest.mark.parametrize("seed", range(3))
def test_a_planted_tremor_gets_the_relevance_in_its_band_channel_and_time(seed):
    network, fresh, cases, walking, rng = trained_on(with_tremor, seed)

    def mean_bands(source):
        found = gl.explain(source, cases, target=1, versus=0, reference=walking)
        return found.by_frequency(EDGES, sampling_rate_hz=RATE).mean(axis=0)

    bands = mean_bands(network)
    assert bands[1, 1] > 0.8 * np.abs(bands).sum() and bands[1, 1] > 20 * abs(mean_bands(fresh)[1, 1])
    late = gl.explain(network, with_tremor(30, rng, slice(80, None)), target=1, versus=0, reference=walking)
    over_time = late.by_time_and_frequency(EDGES, window_s=1, sampling_rate_hz=RATE).mean(axis=0)[:, 1, 1]
    assert over_time[5:].sum() > 0.9 * np.abs(over_time).sum()  # the windows centred at 2.5 s and later


@pytest.mark.parametrize("seed", range(3))
def test_lost_steps_get_positive_relevance_in_their_band_which_a_map_from_zero_cannot_show(seed):
    network, fresh, cases, walking, _ = trained_on(without_steps, seed)

    def stepping(source, **options):
        found = gl.explain(source, cases, target=1, versus=0, **options)
        return found.by_frequency(EDGES, sampling_rate_hz=RATE)[:, 0].sum(axis=1)

    gap = gaps(network, cases, walking, 1, 0)
    assert gap.min() > 3 and np.all(stepping(network, reference=walking) > 0.8 * gap)
    assert stepping(network).mean() < 0.2 * gap.mean() and stepping(fresh, reference=walking).mean() < 0.2 * gap.mean()


def test_a_saved_model_keeps_a_small_reference_that_stands_for_controls_but_is_none_of_them(force_windows, tmp_path):
    x, labels, people = force_windows
    fitted = gl.ForceClassifier(members=1, sampling_rate_hz=100, random_state=0).fit(x, labels, people)
    fitted.save(tmp_path / "model")
    model, controls, cases = gl.load(tmp_path / "model"), x[labels == "0"], x[labels == "3"][::3]
    stored, real = (gl.explain(model, cases, target="3", versus="0", reference=own) for own in ("training", controls))
    assert stored.gap.mean() == pytest.approx(real.gap.mean(), rel=0.35)
    means = [own.by_frequency([0, 3, 8, 50]).mean(axis=0).ravel() for own in (stored, real)]
    other = gl.explain(untrained(model, 1), cases, target="3", versus="0", reference="training")
    assert np.corrcoef(means)[0, 1] > 0.9 and other.gap.mean() != pytest.approx(real.gap.mean(), rel=0.35)

    summary = model.model_.details["references"]["out"]
    assert (summary["class"], summary["people"]) == ("0", 3) and len(repr(summary)) < 12_000
    typical, seen = gl.relevance.typical.examples_of(summary, 100), model.model_.condition(controls)
    pieces = np.lib.stride_tricks.sliding_window_view(seen, 100, axis=1).swapaxes(2, 3)
    nearest = min(np.linalg.norm(pieces - own, axis=(2, 3)).min() / np.linalg.norm(own) for own in typical)
    assert nearest > 0.2


def test_the_mean_of_too_few_people_is_not_kept():
    curves = np.random.default_rng(0).normal(size=(12, 101, 3))
    labels, people = np.repeat(["control", "PD"], 6), np.repeat(np.arange(4), 3)
    four = gl.CycleClassifier(epochs=1).fit(curves, labels, people).model_
    assert four.details["references"]["out"]["class"] is None  # of all four, and not of the two controls
    assert_close(four.details["references"]["out"]["stride"], four.condition(curves).mean(axis=0), 1e-3)
    with pytest.raises(ValueError, match="3 or more people"):
        gl.explain(gl.CycleClassifier(epochs=1).fit(curves, labels, people // 2), curves, reference="training")


def test_clips_of_any_length_sum_to_their_gaps():
    rng = np.random.default_rng(0)
    scorer = gl.SkeletonScorer(
        networks.SKELETON, "robust", width=4, blocks=1, epochs=1, sampling_rate_hz=20, random_state=0
    )
    x = rng.normal(size=(12, 20, 5, 3))
    scorer.fit(x, np.arange(12) % 2)
    clips = [rng.normal(size=(frames, 5, 3)) for frames in (9, 20, 47)]
    found = gl.explain(scorer, clips, target=1, reference=x[:4])
    name = scorer.model_.network.outputs[0]
    assert_close(
        totals(found.relevance), scorer.outputs(clips)[name][:, 1] - scorer.outputs(x[:4])[name][:, 1].mean(), 1e-3
    )
    assert_close(found.by_frequency([0, 3, 10]).sum(axis=1), found.relevance.sum(axis=1), 1e-4)
    assert_close(
        found.by_time_and_frequency([0, 3, 10], window_s=0.4).sum(axis=(1, 2)), found.relevance.sum(axis=1), 1e-4
    )


@pytest.mark.parametrize("name", ["turning", "daphnet"])
def test_real_freezes_of_unseen_people_are_accounted_for_by_lost_stepping(name, data):
    load = {"turning": lambda path: gl.datasets.load_turning(path, standing=False), "daphnet": gl.datasets.load_daphnet}
    cohort = load[name](data / name)
    model = gl.FreezeClassifier(
        sampling_rate_hz=cohort.sampling_rate_hz, hop_s=1, members=1, draws=8000, random_state=0
    )
    parts = [model.windows(trial.signal, trial.frozen)[:2] for trial in cohort.trials]
    x, states = (np.concatenate(own) for own in zip(*parts, strict=True))
    people = np.repeat([trial.subject for trial in cohort.trials], [len(own) for own, _ in parts])
    unseen = np.isin(people, np.unique(people[states == 2])[::3])
    model.fit(x[~unseen], states[~unseen], people[~unseen])
    frozen, unfrozen = x[unseen & (states == 2)][::10], x[unseen & (states == 0)]
    spread = unfrozen.std(axis=1).mean(axis=1)
    walking = np.random.default_rng(0).permutation(unfrozen[spread > np.median(spread)])[:16]

    def score(windows):
        return (model.decision_function(windows) @ [-1, 0, 1]).mean()

    found, gap = gl.explain(model, frozen, target=2, versus=0, reference=walking), score(frozen) - score(walking)
    bands = found.by_frequency([0, 3, 8, np.inf]).sum(axis=2).mean(axis=0)
    assert gap > 1 and totals(found.relevance).mean() == pytest.approx(gap, rel=0.01) and bands[0] > 0.5 * gap
