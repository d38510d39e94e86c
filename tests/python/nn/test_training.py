import numpy as np
import pytest
from scipy.special import log_softmax
from scipy.stats import norm

import gaitlens as gl
from gaitlens import nn
from slow import assert_close

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(12, 5)), np.arange(12) % 3


def linear(units=3):
    return nn.sequential((5,), [nn.Dense(units, name="d")], dtype="float64")


def test_adam_with_weight_decay_class_weights_and_clipping_follows_its_formula():
    network, weights = linear(), np.array([1.0, 2.0, 0.5])
    values = [network.parameters()["d.weight"], network.parameters()["d.bias"]]
    means, squares = [0, 0], [0, 0]
    for step in range(1, 6):
        errors = (
            (np.exp(log_softmax(X @ values[0] + values[1], axis=1)) - np.eye(3)[Y])
            * weights[Y, None]
            / weights[Y].sum()
        )
        gradients = [X.T @ errors, errors.sum(axis=0)]
        scale = min(1, 0.3 / np.sqrt(sum((g**2).sum() for g in gradients)))
        for i, decay in enumerate((0.1, 0)):
            means[i], squares[i] = (
                0.9 * means[i] + 0.1 * scale * gradients[i],
                0.999 * squares[i] + 0.001 * (scale * gradients[i]) ** 2,
            )
            values[i] = values[i] * (1 - 0.05 * decay) - 0.05 * means[i] / (1 - 0.9**step) / (
                np.sqrt(squares[i] / (1 - 0.999**step)) + 1e-8
            )
    nn.train(
        network,
        X,
        Y,
        epochs=5,
        learning_rate=0.05,
        weight_decay=0.1,
        clip_norm=0.3,
        loss=nn.Loss(class_weights=weights),
    )
    assert_close(network.parameters()["d.weight"], values[0])
    assert_close(network.parameters()["d.bias"], values[1])


def test_the_mixture_loss_is_its_likelihood_even_far_out_and_masks_missing_labels():
    network = linear(6)
    y = np.array([np.nan, 1e3, *RNG.normal(size=10)])
    logits, means, logs = np.split(network.forward(X), 3, axis=1)
    likelihood = np.logaddexp.reduce(
        log_softmax(logits, axis=1) + norm.logpdf(y[:, None], means, np.exp(logs) + 0.01), axis=1
    )
    assert nn.Trainer(network, X, y, loss="gaussian_mixture").gradient(range(12))[0] == pytest.approx(
        -likelihood[1:].mean(), rel=1e-9
    )


def test_batch_norm_keeps_the_variance_of_data_with_a_large_mean():
    x = (1e4 + RNG.normal(size=(64, 300, 4))).astype("float32")
    network = nn.sequential((300, 4), [nn.BatchNorm(momentum=1, name="n"), nn.Conv1D(64, 9), nn.GlobalAvgPool()])
    nn.train(network, x, np.arange(64) % 2, epochs=1)
    assert_close(network.parameters()["n.variance"], x.var(axis=(0, 1), dtype=float, ddof=1), 1e-3)


@pytest.mark.parametrize(
    ("schedule", "formula"),
    [
        ("constant", lambda p: 1 + 0 * p),
        ("cosine", lambda p: (1 + np.cos(np.pi * p)) / 2),
        ("sigmoid", lambda p: 1 / (1 + np.exp(10 * p - 5))),
        ("step", lambda p: 0.1 ** np.digitize(p, [0.5, 0.75])),
    ],
)
def test_schedules(schedule, formula):
    history = nn.train(linear(), X, Y, epochs=8, learning_rate=0.1, schedule=schedule)
    assert_close([epoch["learning_rate"] for epoch in history.epochs], 0.1 * formula((np.arange(8) + 0.5) / 8))


def test_max_norm_and_a_callback_that_stops():
    network = linear()
    history = nn.train(network, X, Y, learning_rate=0.3, max_norm=0.4, callback=lambda report: report["epoch"] < 3)
    assert len(history.epochs) == 4
    assert np.linalg.norm(network.parameters()["d.weight"], axis=0).max() == pytest.approx(0.4)


def test_dropout_drops_its_share_and_keeps_the_mean():
    network = nn.sequential((20000,), [nn.Dropout(0.3), nn.Dense(1, bias=False, name="d")], dtype="float64")
    network.set_parameters({"d.weight": np.zeros((20000, 1))})
    seen = nn.Trainer(network, np.ones((1, 20000)), [-0.5], loss="squared_error").gradient([0])[1]["d.weight"]
    assert np.mean(seen == 0) == pytest.approx(0.3, abs=0.01)
    assert seen.max() == pytest.approx(1 / 0.7)


def test_mirroring_and_cropping_show_the_network_what_they_say():
    network = nn.sequential((2, 2), [nn.Flatten(), nn.Dense(1, bias=False, name="d")], dtype="float64")
    network.set_parameters({"d.weight": np.zeros((4, 1))})
    options = {"loss": "squared_error", "augmentation": nn.Augmentation([1, 0], [1, -1])}
    seen = {
        tuple(
            nn.Trainer(network, [[[1, 2], [3, 4], [5, 6]]], [-0.5], seed=seed, **options)
            .gradient([0])[1]["d.weight"]
            .ravel()
        )
        for seed in range(40)
    }
    assert seen == {(1, 2, 3, 4), (3, 4, 5, 6), (2, -1, 4, -3), (4, -3, 6, -5)}


def test_sampling_weights_decide_which_examples_count():
    network = linear()
    nn.train(network, X, Y, sampling_weights=Y == 2, epochs=60, learning_rate=0.1)
    assert network.parameters()["d.bias"].argmax() == 2 and network.parameters()["d.bias"][:2].max() < 0


def test_the_seed_decides_the_result_and_the_thread_count_does_not(force_windows):
    x, y, _ = force_windows

    def weights(seed, threads):
        gl.set_num_threads(threads)
        try:
            return (
                gl.ForceClassifier("parallel", epochs=1, random_state=seed)
                .fit(x, y)
                .model_.network.parameters()["stem.weight"]
                .tobytes()
            )
        finally:
            gl.set_num_threads(0)

    assert weights(0, 1) == weights(0, 2) == weights(0, 5) != weights(1, 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"learning_rate": 1e9}, "diverged.*lower the learning rate"),
        ({"learning_rate": -1}, "learning_rate is -1"),
        ({"epochs": 0}, "epochs is 0"),
        ({"y": Y * 0}, "single class"),
        ({"y": Y + 1}, "example 2.*numbered 0 to 2"),
        ({"y": Y[:5]}, r"\(12,\)"),
        ({"patience": 2}, "needs validation data"),
        ({"schedule": "linear"}, "choose one of"),
    ],
)
def test_bad_training_is_named_and_changes_nothing(change, message):
    network = linear()
    with pytest.raises(ValueError, match=message):
        nn.train(network, X, **{"y": Y} | change)
    np.testing.assert_array_equal(network.forward(X), linear().forward(X))
