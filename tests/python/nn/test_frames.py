"""Outputs, losses and relevance for every frame, and recordings of any length."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.special import log_softmax

import gaitlens as gl
from gaitlens import nn
from slow import assert_close


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def with_offsets(network):
    values = network.parameters()
    network.set_parameters({name: 0.3 * noise(*values[name].shape) for name in values if name.endswith("bias")})
    return network


def small(frames=12, pool=1, units=3):
    layers = [nn.AvgPool1D(pool), nn.Conv1D(4, 3, padding="same", dilation=2, name="c"), nn.ReLU()]
    return with_offsets(nn.sequential((frames, 2), [*layers, nn.Dense(units, name="d")], dtype="float64"))


def slow_loss(logits, labels, weights, smoothing):
    logs, total, mass = log_softmax(logits, axis=2), 0, 0
    for example, frame in zip(*np.nonzero(~np.isnan(labels)), strict=True):
        label = int(labels[example, frame])
        cost = -logs[example, frame, label]
        if frame and not np.isnan(labels[example, frame - 1]):
            cost += smoothing * np.mean(np.minimum((logs[example, frame] - logs[example, frame - 1]) ** 2, 16))
        total, mass = total + weights[label] * cost, mass + weights[label]
    return total / mass


@pytest.mark.parametrize("smoothing", [0, 0.4])
def test_the_frame_loss_and_its_gradient_follow_the_formula(smoothing):
    network, x, weights = small(), 6 * noise(5, 12, 2), [1, 2, 0.5]
    labels = np.random.default_rng(1).choice([0, 1, 2, np.nan], (5, 12))
    changes = np.abs(np.diff(log_softmax(network.forward(x), axis=2), axis=1))
    assert 0.05 < np.mean(changes > 4) < 0.95  # some changes are truncated, and some not
    trainer = nn.Trainer(network, x, labels, loss=nn.Loss(class_weights=weights, smoothing=smoothing))
    loss, gradient = trainer.gradient(range(5))
    assert loss == pytest.approx(slow_loss(network.forward(x), labels, weights, smoothing), rel=1e-10)
    for name, values in network.parameters().items():
        direction, ends = noise(*values.shape), []
        for change in (1e-6, -1e-6, 0):
            network.set_parameters({name: values + change * direction})
            ends.append(slow_loss(network.forward(x), labels, weights, smoothing))
        assert (gradient[name] * direction).sum() == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-5)


def test_numbers_and_probabilities_are_masked_frame_by_frame():
    network, x, values = small(), noise(4, 12, 2), noise(4, 12, 3, seed=1)
    values[0, 3:7] = values[2, 0, 1] = np.nan
    loss = nn.Trainer(network, x, values, loss="squared_error").gradient(range(4))[0]
    assert loss == pytest.approx(np.nanmean(((network.forward(x) - values) ** 2).mean(axis=2)))
    chances = np.exp(values) / np.exp(values).sum(axis=2, keepdims=True)
    loss = nn.Trainer(network, x, chances).gradient(range(4))[0]
    assert loss == pytest.approx(-np.nanmean((chances * log_softmax(network.forward(x), axis=2)).sum(axis=2)))


@pytest.mark.parametrize(("pool", "stretch"), [(1, 0), (3, 0), (1, 0.3), (4, 0.3)])
def test_labels_follow_crops_and_stretches(pool, stretch):
    """The input is a clock and the network reads it, so only rounding to a frame parts its output from the label."""
    network = nn.sequential((24, 1), [nn.AvgPool1D(pool), nn.Dense(1, name="d")], dtype="float64")
    network.set_parameters({"d.weight": [[1.0]]})
    clock = np.arange(200.0) + 1000 * np.arange(30)[:, None]
    options = {"loss": "squared_error", "augmentation": nn.Augmentation(stretch=stretch)}
    loss = nn.Trainer(network, clock[:, :, None], clock, **options).gradient(range(30))[0]
    assert loss <= (0.25 if stretch else 1e-12)
    examples = clock[:, :, None], clock
    history = nn.train(network, *examples, validation=examples, epochs=1, learning_rate=1e-12, **options)
    assert history.epochs[0]["validation_loss"] < 0.26


def test_a_frame_network_learns_where_a_burst_is_and_smoothing_joins_its_pieces():
    rng = np.random.default_rng(0)
    marks = (np.arange(600) + rng.integers(0, 200, (12, 1))) % 200 < 70
    x = rng.normal(size=(12, 600, 2)) + 1.2 * marks[:, :, None] * [0, 1]
    accuracy, flips = {}, {}
    for smoothing in (None, 0, 5):
        layers = [nn.Conv1D(8, 9, padding="same"), nn.ReLU(), nn.Conv1D(2, 5, padding="same", dilation=2)]
        network = nn.sequential((100, 2), layers)
        if smoothing is not None:
            nn.train(network, x[:8], marks[:8], loss=nn.Loss(smoothing=smoothing), epochs=200, learning_rate=0.01)
        found = np.array([network.forward_frames(own).argmax(axis=1) for own in x[8:]])
        accuracy[smoothing], flips[smoothing] = np.mean(found == marks[8:]), np.abs(np.diff(found)).sum()
    assert accuracy[None] < 0.8 < 0.9 < min(accuracy[0], accuracy[5]) and flips[5] < flips[0]


def random_convolutional(rng):
    builder = nn.Builder()
    node = builder.input((400, 3, 2))
    node = builder.chain([nn.GraphConv(2, rng.random((3, 2, 3)), adaptive=True), nn.Reshape((400, 6))], node)
    for _ in range(rng.integers(1, 4)):
        padding, size, stride = rng.choice(["same", "valid", "causal"]), rng.integers(2, 6), rng.integers(1, 4)
        layer = [
            nn.Conv1D(6, size, padding=padding, stride=stride, dilation=rng.integers(1, 3)),
            nn.MaxPool1D(size, padding=padding, stride=stride),
            nn.AvgPool1D(size, padding=padding, stride=stride),
        ][rng.integers(3)]
        node = builder.add(layer, node)
        branch = builder.chain([nn.Conv1D(6, 3, padding="same", dilation=rng.integers(1, 5)), nn.ELU()], node)
        node = builder.add(nn.Add(), node, branch)
    return with_offsets(builder.build([builder.add(nn.Dense(2), node)], dtype="float64"))


@pytest.mark.parametrize("seed", range(40))
def test_pieces_give_the_result_of_one(seed):
    rng = np.random.default_rng(seed)
    network, x = random_convolutional(rng), rng.normal(size=(rng.integers(1500, 2500), 3, 2))
    whole = network.with_frames(len(x)).forward(x[None])[0]
    for piece_frames in (1, 77, 600, 10**9):
        assert_close(network.forward_frames(x, piece_frames=piece_frames), whole, 1e-12)
    assert_close(network.forward_frames(x[:400]), network.forward(x[None, :400])[0], 1e-12)


def test_memory_does_not_grow_with_the_recording():
    code = """
import numpy as np
from gaitlens import nn
def peak_mb():
    return next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line) / 1024
network = nn.sequential((64, 1), [nn.Conv1D(128, 3, padding="same"), nn.ReLU(), nn.Conv1D(1, 3, padding="same")])
x = np.ones((2_000_000, 1), "float32")
network.forward_frames(x[:400_000])
before = peak_mb()
assert network.forward_frames(x).shape == x.shape
print(peak_mb() - before)
"""
    grown_mb = float(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)
    assert grown_mb < 40  # the hidden layer of one piece as long as the recording would take 1,000


@pytest.mark.parametrize("method", ["lrp_epsilon", "gradient_x_input", "integrated_gradients", "occlusion"])
def test_a_stretchs_relevance_is_the_mean_of_its_frames(method):
    network, x, stretches = small(40, pool=2), noise(2, 40, 2), [(3, 7), (10, 20)]
    found = gl.explain(network, x, method, target=2, versus=0, frames=stretches)
    for example, (start, end) in enumerate(stretches):
        own = x[example : example + 1]
        each = [gl.explain(network, own, method, 3 * t + 2, versus=3 * t).relevance[0] for t in range(start, end)]
        assert_close(found.relevance[example], np.mean(each, axis=0))
        assert found.score[example] == pytest.approx((network.forward(own)[0, start:end] @ [-1, 0, 1]).mean())
    assert not found.relevance[0, 21:].any()
    likeliest = network.forward(x)[:, 3:7].mean(axis=1).argmax(axis=1)
    assert gl.explain(network, x, method, frames=(3, 7)).target.tolist() == likeliest.tolist()


POOLED = nn.sequential((12, 2), [nn.Conv1D(2, 3), nn.GlobalAvgPool(name="pool"), nn.Dense(3)])
X, LABELS = noise(4, 12, 2), np.arange(48.0).reshape(4, 12) % 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: POOLED.forward_frames(X[0]), "layer 'pool' .* does not work frame by frame"),
        (lambda: nn.sequential((12, 2), [nn.LSTM(3)]).with_frames(20), r"\(lstm\) does not work frame by frame"),
        (lambda: small().forward_frames(X), r"must be shaped \(frames, 2\)"),
        (lambda: small().forward_frames(X[0, :0]), "not be empty"),
        (lambda: small().forward_frames(X[0] * np.nan), "the recording holds NaN"),
        (lambda: small(pool=4).forward_frames(X[0, :3]), "use a longer input"),
        (lambda: nn.train(small(), X, LABELS[:, :5]), r"must be shaped \(4, 12, 3\) or \(4, 12\), but are \(4, 5\)"),
        (lambda: nn.train(small(), X, LABELS + 1), "example 0, frame 2 for 'd' is 3"),
        (lambda: nn.train(small(8), X, LABELS[:, :8]), "give one for each frame of the input"),
        (lambda: nn.train(POOLED, X, LABELS[0, :4], loss=nn.Loss(smoothing=1)), "smoothing needs cross-entropy"),
        (lambda: nn.train(small(), X, LABELS, loss=nn.Loss(smoothing=-1)), "smoothing of 'd' is -1"),
        (lambda: gl.explain(small(), X, frames=(5, 13)), "the output has 12 frames"),
        (lambda: gl.explain(small(), X, frames=(0.5, 2)), "two whole numbers"),
        (lambda: gl.explain(small(), X, target=3, frames=(0, 2)), "numbered 0 to 2"),
        (lambda: gl.explain(POOLED, X, frames=(0, 1)), r"needs an output shaped \(frames, classes\)"),
    ],
)
def test_what_cannot_work_says_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()
