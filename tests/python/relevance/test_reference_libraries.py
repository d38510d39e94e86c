"""Against stored outputs of iNNvestigate, zennit, Captum, PyTorch and Keras, and against ONNX Runtime."""

from pathlib import Path

import networks
import numpy as np
import onnxruntime
import pytest
from scipy.special import softmax

import gaitlens as gl
from gaitlens import nn
from slow import assert_close

HERE = Path(networks.__file__).parent
INNVESTIGATE, PYTORCH, EXPORTED, KERAS = (
    np.load(HERE / f"{name}.npz") for name in ("innvestigate", "pytorch", "exported", "keras")
)


@pytest.mark.parametrize("key", [key for key in INNVESTIGATE if "/" in key])
def test_innvestigate(key):
    name, method = key.split("/")
    network = networks.cnns()[name]
    settings = (networks.BOUNDS if "bounded" in method else {}) | ({"add": "copy"} if "taylor" in method else {})
    assert INNVESTIGATE[key].any()
    assert_close(gl.explain(network, networks.examples(network), method, **settings).relevance, INNVESTIGATE[key], 1e-4)


@pytest.mark.parametrize(
    "key", [key for key in PYTORCH if key.split("/")[0] in ("sequential", "concatenate", "add", "norm")]
)
def test_zennit_and_captum(key):
    name, method = key.split("/")
    network = (networks.cnns("float64") | {"norm": networks.sequential(True, "float64")})[name]
    settings = {
        "lrp_alpha_beta": {"bias": "split"},
        "lrp_epsilon": {"epsilon": 0.01},
        "lrp_epsilon_gamma_box": networks.BOUNDS,
    }.get(method, {})
    for dtype in ("float64", "float32"):
        assert_close(
            gl.explain(network.astype(dtype), networks.examples(network), method, **settings).relevance,
            PYTORCH[key],
            1e-4,
        )


@pytest.mark.parametrize("form", ["free", "paper"])
def test_the_graph_network_matches_pytorch(form):
    network = networks.graph(form)
    x = networks.examples(network)
    for head in networks.GRAPH_HEADS:
        assert_close(network.forward(x)[head], PYTORCH[f"{form}/{head}"], 1e-4)
    assert_close(
        gl.explain(network, x, "gradient", 1, output="state").relevance, PYTORCH[f"{form}/input_gradient"], 1e-4
    )
    loss, gradient = nn.Trainer(network, x, networks.GRAPH_LABELS, loss={"total_mixture": "gaussian_mixture"}).gradient(
        range(3)
    )
    assert loss == pytest.approx(PYTORCH[f"{form}/loss"], rel=1e-5)
    for name, values in gradient.items():
        expected = PYTORCH[f"{form}/gradient/{name}"]
        assert np.abs(values - expected).max() <= 1e-4 * np.abs(expected).max() + 1e-9, name


def run_onnx(path, inputs):
    return onnxruntime.InferenceSession(path).run(None, inputs)[0]


@pytest.mark.parametrize("exporter", ["script", "dynamo"])
@pytest.mark.parametrize(("name", "method"), [("residual", "lrp_gamma"), ("graph", "lrp_z")])
def test_models_exported_from_pytorch(name, method, exporter, tmp_path):
    path = HERE / f"torch-{name}-{exporter}.onnx"
    gl.from_onnx(path).save(tmp_path / "model")
    network = gl.load(tmp_path / "model")
    inputs = {key: EXPORTED[f"{name}/input/{key}"] for key in network.inputs}
    logits = network.forward(inputs)
    assert_close(softmax(logits, axis=1) if name == "residual" else logits, run_onnx(path, inputs), 1e-5)
    for key, found in gl.explain(network, inputs, method).relevance.items():
        assert_close(found, EXPORTED[f"{name}/relevance/{key}"], 1e-4)


def test_a_model_exported_from_keras():
    network, inputs = gl.from_onnx(HERE / "keras.onnx"), {key: KERAS[key] for key in ("signal", "image")}
    for expected in (KERAS["probabilities"], run_onnx(HERE / "keras.onnx", inputs)):
        assert_close(softmax(network.forward(inputs), axis=1), expected, 1e-5)
    assert gl.explain(network, inputs, "lrp_spf").relevance["signal"].shape == (2, 20, 3)
