"""Architectures of the field, from both of PyTorch's exporters; see tests/references/architectures.py."""

from pathlib import Path

import networks
import numpy as np
import onnxruntime
import pytest

import gaitlens as gl
from gaitlens import nn
from slow import assert_close

STORED = np.load(Path(networks.__file__).with_name("architectures.npz"))
FILES = [key for key in STORED if key.endswith(("/script", "/dynamo"))]


def stored(key, what):
    return STORED[f"{key.partition('/')[0]}/{what}"]


def imported(key, folder):
    (folder / "m.onnx").write_bytes(STORED[key].tobytes())
    gl.from_onnx(folder / "m.onnx").save(folder / "model")
    return gl.load(folder / "model"), stored(key, "x")


def outputs(network, x):
    found = network.forward(x)
    return list(found.values()) if isinstance(found, dict) else [found]


def in_onnx_runtime(path, x):
    session = onnxruntime.InferenceSession(path)
    return session.run(None, {session.get_inputs()[0].name: x})


def explained(network, x, method, **settings):
    return gl.explain(network, x, method, 1, output=network.outputs[-1], **settings)


@pytest.mark.parametrize("key", FILES)
def test_outputs_there_and_back(key, tmp_path):
    network, x = imported(key, tmp_path)
    network.to_onnx(tmp_path / "back.onnx")
    source, back = (in_onnx_runtime(tmp_path / name, x) for name in ("m.onnx", "back.onnx"))
    for found, expected, again in zip(outputs(network, x), source, back, strict=True):
        assert_close(found, expected.swapaxes(0, 1) if "MSTCN" in key else expected, 1e-5)
        assert_close(again, found, 1e-5)


@pytest.mark.parametrize("key", FILES)
def test_gradients_match_autograd_and_captum(key, tmp_path):
    network, x = imported(key, tmp_path)
    for method in ("gradient", "integrated_gradients"):
        assert_close(explained(network, x, method).relevance, stored(key, method), 1e-4)


@pytest.mark.parametrize("method", ["lrp_epsilon", "lrp_gamma", "lrp_spf"])
@pytest.mark.parametrize("key", FILES)
def test_the_ledger_adds_up(key, method, tmp_path):
    network, x = imported(key, tmp_path)
    found = explained(network.astype("float64"), x, method)
    lost = found.ledger.groupby("example")[["bias", "stabiliser"]].sum().sum(axis=1)
    assert found.relevance.any()
    assert_close(found.relevance.reshape(len(x), -1).sum(axis=1) + lost.to_numpy(), found.score, 1e-7)


@pytest.mark.parametrize("key", FILES)
def test_fine_tuning(key, tmp_path):
    network, x = imported(key, tmp_path)
    network, rng = network.astype("float64"), np.random.default_rng(0)
    wanted = {name: rng.random(own.shape) for name, own in zip(network.outputs, outputs(network, x), strict=True)}

    def loss_and_gradient(step):
        moved = network.astype("float64")
        moved.set_parameters({name: network.parameters()[name] + values for name, values in step.items()})
        return nn.Trainer(moved, x, wanted, loss="squared_error").gradient(range(len(x)))

    gradient = loss_and_gradient({})[1]
    step = {name: 1e-7 * rng.normal(size=own.shape) for name, own in gradient.items()}
    rise = loss_and_gradient(step)[0] - loss_and_gradient({name: -own for name, own in step.items()})[0]
    assert 2 * sum((gradient[name] * step[name]).sum() for name in step) == pytest.approx(rise, rel=1e-4)
