"""Architectures of the field, from both of PyTorch's exporters; see tests/references/architectures.py."""

import warnings
from pathlib import Path

import networks
import numpy as np
import onnxruntime
import pytest
from scipy.special import log_softmax
from sklearn.metrics import log_loss

import gaitlens as gl
import onnx
from gaitlens import nn
from slow import assert_close

HERE = Path(networks.__file__).parent
pytestmark = pytest.mark.filterwarnings("error:the model does not show")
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
        *(
            (f"{name}/lxt", "lrp_epsilon", {"epsilon": 1e-12})
            for name in ("Transformer", "BiGRU", "SqueezeExcite", "CTRGCN")
        ),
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
        if node["attributes"].get("trained") == "none" and not node.get("shares")
    ]
    before = network.parameters()
    epochs = nn.train(network, x, wanted, loss="squared_error", epochs=10, progress=False).epochs
    assert epochs[-1]["loss"] < epochs[0]["loss"]
    assert all(np.array_equal(network.parameters()[name], before[name]) for name in fixed)


@pytest.mark.parametrize("key", FILES)
def test_the_time_axis_is_found(key, tmp_path):
    network, _ = imported(key, tmp_path)
    name = key.partition("/")[0]
    frames_first = name.startswith(("DeepConvLSTM", "BiGRU", "Transformer", "Keras", "Stateful", "GRUOf"))
    assert network.time_axis() == (0 if frames_first else 2 if name == "EEGNet" else 1)
    assert network.time_axis(network.outputs[-1]) == {"MSTCN": 2, "MSGCN": 1, "UNet": 1}.get(name, 0)


@pytest.mark.parametrize("one_hot", [False, True])
@pytest.mark.parametrize("name", ["MSTCN", "MSGCN", "UNet"])
def test_a_segmenter_is_trained_on_the_class_of_each_frame(name, one_hot, tmp_path):
    network, x = imported(f"{name}/dynamo", tmp_path)
    logits, description = outputs(network, x)[-1], network.description()
    labels = np.random.default_rng(0).integers(3, size=(len(x), logits.shape[-1]))
    shares = np.eye(3)[labels].swapaxes(1, 2)
    stages = log_softmax(logits, axis=-2).reshape(len(x), -1, *shares.shape[1:])
    y = {network.outputs[-1]: shares if one_hot else labels}
    trainer = nn.Trainer(network, x, y)
    assert trainer.step(range(len(x))) == pytest.approx(-(stages * shares[:, None]).sum() / labels.size, rel=1e-5)
    history = nn.train(network, x, y, validation=(x, y), epochs=10, progress=False)
    assert history.epochs[-1]["validation_loss"] < history.epochs[0]["loss"]
    assert network.description() == trainer.network().description() == description
    assert not np.allclose(outputs(network, x)[-1], logits)


@pytest.mark.parametrize("key", ["Keras3GRU/tf2onnx", "StatefulLSTM/script"])
def test_the_steps_of_a_recurrence_share_their_weights(key, tmp_path):
    weights = [values for name, values in imported(key, tmp_path)[0].parameters().items() if name.endswith("weight")]
    assert len(weights) == 5  # two for each direction, and the head


def test_a_loop_is_explained_like_the_layer(tmp_path):
    """A first state that is all but zero makes the importer write the steps out."""
    _, x = imported("BiGRU/script", tmp_path)
    model = onnx.load(tmp_path / "m.onnx")
    model.graph.initializer.append(onnx.numpy_helper.from_array(np.full((2, 1, 4), 1e-20, "f4"), "start"))
    for node in model.graph.node:
        if node.op_type == "GRU":
            node.input[5] = "start"
    onnx.save(model, tmp_path / "m.onnx")
    written_out = gl.from_onnx(tmp_path / "m.onnx")
    assert "gru" not in {node["op"] for node in written_out.description()["nodes"]}
    found = explained(written_out.astype("float64"), x, "lrp_epsilon", epsilon=1e-12)
    assert_close(found.relevance, stored("BiGRU", "lxt"), 1e-4)


@pytest.mark.parametrize("labels", [[0, 1, 1], [[0], [1], [1]]])
def test_a_final_sigmoid_is_trained_by_binary_cross_entropy(labels, tmp_path):
    network, x = imported("BranchesCNN/script", tmp_path)
    before = network.forward(x)[:, 0]
    epochs = nn.train(network, x, labels, epochs=20, progress=False).epochs
    assert epochs[0]["loss"] == pytest.approx(log_loss([0, 1, 1], before), rel=1e-5)
    assert log_loss([0, 1, 1], network.forward(x)[:, 0]) < 0.9 * epochs[0]["loss"]
