"""The synthetic test case in a model file."""

import json

import networks
import numpy as np
import pytest
import safetensors
import safetensors.numpy

import gaitlens as gl
from gaitlens import nn
from gaitlens.model import step
from slow import assert_close


@pytest.fixture
def saved(tmp_path):
    network = networks.with_biases(
        nn.sequential((20, 2), [nn.Conv1D(3, 3), nn.Tanh(), nn.Flatten(), nn.Dense(2, name="out")])
    )
    gl.Model(network, [step("scale", centre=[1, 2], scale=[3, 4])]).save(path := tmp_path / "model.safetensors")
    with safetensors.safe_open(path, "numpy") as file:
        return path, network, file.metadata()


def test_it_holds_what_the_manual_says(saved):
    _, network, metadata = saved
    x = np.sin(0.7 * np.arange(40)).reshape(1, 20, 2)
    logits, conditioned = json.loads(metadata["test_case"])["values"]
    assert_close(np.array(logits), network.forward(x)[0], 1e-6)
    assert_close(np.array(conditioned), ((2 + x - [1, 2]) / [3, 4]).ravel()[np.arange(16) * 40 // 16], 1e-9)


def test_changed_weights_are_noticed_unless_asked_not_to(saved):
    path, network, metadata = saved
    safetensors.numpy.save_file(
        network.parameters() | {"out.bias": network.parameters()["out.bias"] + 0.05}, path, metadata
    )
    with pytest.raises(ValueError, match=r"model\.safetensors: it fails its test case: the output 'out' gives"):
        gl.load(path)
    assert gl.load(path, verify=False).network.outputs == ["out"]


def test_changed_conditioning_is_noticed(saved):
    path, network, metadata = saved
    steps = json.dumps([step("scale", centre=[1, 2], scale=[3, 4.1])])
    safetensors.numpy.save_file(network.parameters(), path, metadata | {"conditioning": steps})
    with pytest.raises(ValueError, match="fails its test case: the conditioning"):
        gl.load(path)


def test_a_model_that_cannot_take_the_example_is_saved_without_one(tmp_path):
    network = nn.sequential((20,), [nn.Dense(4, name="a"), nn.Dense(2, name="b")])
    network.set_parameters({"a.weight": np.full((20, 4), 1e30), "b.weight": np.full((4, 2), 1e30)})
    network.save(tmp_path / "model")
    assert np.array_equal(gl.load(tmp_path / "model").parameters()["a.weight"], network.parameters()["a.weight"])
