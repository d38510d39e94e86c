"""Final sigmoids, single logits, and biases that blow alpha-beta up."""

import warnings

import networks
import numpy as np
import pytest
from scipy.special import expit

import gaitlens as gl
from gaitlens import nn
from slow import assert_close

X = np.random.default_rng(0).normal(size=(12, 24, 3))


def binary(*tail, units=1):
    layers = [nn.Conv1D(4, 5, name="c"), nn.ReLU(), nn.Flatten(), nn.Dense(units, name="d"), *tail]
    return networks.with_biases(nn.sequential((24, 3), layers, seed=2, dtype="float64"))


def explained(network, method, target=None, **options):
    bounds = networks.BOUNDS if "bo" in method else {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "at layer")
        return gl.explain(network, X, method, target, **bounds, **options)


@pytest.mark.parametrize("method", gl.relevance.METHODS)
def test_a_final_sigmoid_changes_no_map_and_either_class_is_that_of_two_logits(method):
    plain, squashed, two = binary(), binary(nn.Sigmoid(), nn.Flatten()), binary(units=2)
    values, logits = plain.parameters(), plain.forward(X)
    two.set_parameters(
        values | {key: np.concatenate([-values[key], values[key]], -1) for key in ("d.weight", "d.bias")}
    )
    assert logits.min() < 0 < logits.max()
    assert_close(explained(squashed, method).relevance, explained(plain, method, 0).relevance)
    classes = np.arange(12) % 2
    for target in (classes, classes == 1, classes.astype(str)):
        found = explained(squashed, method, target)
        assert_close(found.relevance, explained(two, method, classes).relevance, 1e-8)
    assert_close(found.score, logits[:, 0] * (2 * classes - 1))
    assert_close(found.output, logits)
    assert_close(squashed.forward(X), expit(logits))


def test_joined_sigmoids_are_skipped_but_not_one_that_is_computed_with():
    def built(inner):
        b = nn.Builder()
        flat = b.add(nn.Flatten(), b.input((24, 3)))
        first = b.chain([nn.Dense(1, name="a"), nn.Sigmoid()], flat)
        second = b.chain([nn.Dense(1, name="b"), nn.Sigmoid()], first if inner else flat)
        return b.build(b.add(nn.Concatenate(), first, second), dtype="float64")

    apart, chained = built(False), built(True)
    assert_close(expit(gl.explain(apart, X).output), apart.forward(X))
    assert_close(expit(gl.explain(chained, X).output[:, 1]), chained.forward(X)[:, 1])
    assert_close(gl.explain(apart, X, final_sigmoid="keep").output, apart.forward(X))


def test_the_negative_class_passes_pooling_and_batch_norm():
    layers = [nn.Conv1D(4, 5), nn.ReLU(), nn.Conv1D(1, 3), nn.GlobalAvgPool(), nn.BatchNorm(name="norm")]
    network = networks.with_biases(nn.sequential((24, 3), layers, dtype="float64"))
    assert_close(gl.explain(network, X, target=0, versus=1).score, -network.forward(X)[:, 0])


def test_a_plain_zero_stays_a_position_and_bad_classes_are_named():
    with pytest.warns(UserWarning, match="give False for class 0"):
        assert_close(gl.explain(binary(nn.Sigmoid()), X, target=0).score, binary().forward(X)[:, 0])
    with pytest.raises(ValueError, match="the target is 2, but the output is one value"):
        gl.explain(binary(), X, target=2)
    with pytest.raises(ValueError, match=r"\(tanh\) comes after the last weighted layer"):
        gl.explain(binary(nn.Tanh()), X, target=False)


def test_a_single_logits_accuracy_falls_under_perturbation():
    network, logits = binary(nn.Sigmoid()), binary().forward(X)[:, 0]
    options, truth = {"region": (2, 1), "steps": 18, "fill": "zero"}, logits > 0
    curves = gl.perturbation_analysis(network, X, gl.explain(network, X, target=truth), **options)
    assert curves.accuracy[0] == 1 and curves.accuracy[-1] < 0.2
    assert_close(curves.scores[:, 0], np.abs(logits))
    assert gl.perturbation_analysis(network, X, np.zeros_like(X), target=~truth, **options).accuracy[0] == 0
    for_true = gl.perturbation_analysis(network, X, gl.explain(network, X), **options)
    assert for_true.accuracy[-1] == np.mean(~truth) and for_true.score[-1] < for_true.score[0]


@pytest.mark.parametrize(("bias", "blown_up"), [(-0.999, -999), (-1.001, 1001)])
def test_a_bias_that_cancels_the_inputs_is_warned_of_and_the_presets_can_split_it(bias, blown_up):
    network = nn.sequential((1, 2), [nn.Conv1D(1, 1, name="c"), nn.Flatten()], dtype="float64")
    network.set_parameters({"c.weight": [[[1], [-1]]], "c.bias": [bias]})
    x = np.ones((1, 1, 2))
    for method, settings in (("lrp_alpha_beta", {"alpha": 1}), ("lrp_preset_a", {})):
        with pytest.warns(UserWarning, match="at layer 'c' the bias nearly cancels"):
            assert gl.explain(network, x, method, **settings).relevance.sum() == pytest.approx(blown_up)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert gl.explain(network, x, method, bias="split", **settings).relevance.sum() == pytest.approx(bias)
    for method in ("lrp_preset_b", "lrp_spf", "lrp_preset_a_flat", "lrp_preset_b_flat"):
        ledger = gl.explain(networks.sequential(), X, method, bias="none").ledger
        assert ledger.set_index("layer")["rule"]["c2"].endswith("without bias")
