"""Architectures of the field, from both of PyTorch's exporters; see tests/references/architectures.py."""

import warnings
from pathlib import Path

import networks
import numpy as np
import onnxruntime
import pytest

import gaitlens as gl
from gaitlens import nn
from slow import assert_close

HERE = Path(networks.__file__).parent
STORED = {**np.load(HERE / "architectures.npz"), **np.load(HERE / "keras_recurrent.npz")}
FILES = [key for key in STORED if key.endswith(("/script", "/dynamo", "/tf2onnx"))]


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
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the output has a value for each frame")  # the stored maps are of one value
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
    for method in ("gradient",) if "Keras" in key else ("gradient", "integrated_gradients"):
        assert_close(explained(network, x, method).relevance, stored(key, method), 1e-4)


@pytest.mark.parametrize("exporter", ["script", "dynamo"])
@pytest.mark.parametrize(
    ("key", "method", "settings"),
    [
        *((f"{name}/lxt", "lrp_epsilon", {"epsilon": 1e-12}) for name in ("Transformer", "BiGRU", "SqueezeExcite")),
        ("Transformer/lxt_attnlrp", "lrp_epsilon", {"epsilon": 1e-12, "attention": "attnlrp"}),
        ("EEGNet/zennit", "lrp_gamma", {}),
    ],
)
def test_maps_match_lxt_and_zennit(key, method, settings, exporter, tmp_path):
    network, x = imported(f"{key.partition('/')[0]}/{exporter}", tmp_path)
    assert_close(explained(network.astype("float64"), x, method, **settings).relevance, STORED[key], 1e-4)


@pytest.mark.parametrize(
    "name", ["FCN", "ResNet1D", "InceptionTime", "STGCNTwoPeople", "CausalTCN", "UNet", "WearablesResNet"]
)
def test_z_lrp_of_relu_networks_is_input_times_autograd(name, tmp_path):
    network, x = imported(f"{name}/script", tmp_path)
    assert_close(explained(network.astype("float64"), x, "lrp_z").relevance, x * stored(name, "gradient"), 1e-4)


@pytest.mark.parametrize("method", ["lrp_epsilon", "lrp_gamma", "lrp_spf"])
@pytest.mark.parametrize("key", FILES)
def test_the_ledger_adds_up(key, method, tmp_path):
    network, x = imported(key, tmp_path)
    found = gl.explain(network.astype("float64"), x, method, output=network.outputs[-1])
    lost = [found.ledger_of(example)[["bias", "stabiliser"]].to_numpy().sum() for example in range(len(x))]
    assert found.relevance.any()
    assert_close(found.relevance.reshape(len(x), -1).sum(axis=1) + lost, found.score, 1e-7)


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
    step = {name: 1e-7 * rng.normal(size=own.shape) * own.any() for name, own in gradient.items()}
    rise = loss_and_gradient(step)[0] - loss_and_gradient({name: -own for name, own in step.items()})[0]
    assert 2 * sum((gradient[name] * step[name]).sum() for name in step) == pytest.approx(rise, rel=1e-4)
    fixed = [
        f"{node['name']}.scale"
        for node in network.description()["nodes"]
        if node["attributes"].get("trained") == "none"
    ]
    before = network.parameters()
    epochs = nn.train(network, x, wanted, loss="squared_error", epochs=10, progress=False).epochs
    assert epochs[-1]["loss"] < epochs[0]["loss"]
    assert all(np.array_equal(network.parameters()[name], before[name]) for name in fixed)


@pytest.mark.parametrize("key", FILES)
def test_the_time_axis_is_found(key, tmp_path):
    network, _ = imported(key, tmp_path)
    name = key.partition("/")[0]
    frames_first = name.startswith(("DeepConvLSTM", "BiGRU", "Transformer", "Keras"))
    assert network.time_axis() == (0 if frames_first else 2 if name == "EEGNet" else 1)
    assert network.time_axis(network.outputs[-1]) == {"MSTCN": 2, "MSGCN": 1, "UNet": 1}.get(name, 0)
