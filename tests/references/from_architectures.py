"""Writes architectures.npz: each architecture from both of PyTorch's exporters, with autograd's gradients."""

import io
from importlib.metadata import version
from pathlib import Path

import architectures
import numpy as np
import onnx
import torch
from captum.attr import IntegratedGradients

import gaitlens as gl


def exported(model, x, dynamo):
    if dynamo:
        shapes = ({0: torch.export.Dim.DYNAMIC},)
        proto = torch.onnx.export(model, (x,), dynamo=True, dynamic_shapes=shapes, verbose=False).model_proto
    else:
        torch.onnx.export(model, (x,), file := io.BytesIO(), dynamo=False, input_names=["x"], dynamic_axes={"x": [0]})
        proto = onnx.load_from_string(file.getvalue())
    for part in (proto.graph, *proto.graph.node, *proto.graph.input, *proto.graph.output, *proto.graph.initializer):
        part.ClearField("metadata_props")  # stack traces, with their paths
        part.ClearField("doc_string")
    proto.graph.ClearField("value_info")
    return np.frombuffer(proto.SerializeToString(), np.uint8)


def second_value(model):
    """Of each example's last output, flattened; or its only value."""

    def score(x):
        y = model(x)
        y = y[-1] if isinstance(y, tuple) else y.transpose(0, 1) if isinstance(model, architectures.MSTCN) else y
        y = y.reshape(len(x), -1)
        return y[:, 1] if y.shape[1] > 1 else torch.logit(y[:, 0])

    return score


def check_from_torch(model, x):
    """The test suite has no PyTorch, so from_torch is checked here."""
    network = gl.from_torch(model.train(), x)
    assert model.training
    found = gl.explain(network, x.detach().numpy(), "gradient", 1, output=network.outputs[-1]).relevance
    expected = torch.autograd.grad(second_value(model.eval())(x).sum(), x)[0].numpy()
    assert np.abs(found - expected).max() < 1e-4 * np.abs(expected).max()


if __name__ == "__main__":
    found = {}
    for kind in architectures.ALL:
        torch.manual_seed(0)
        model, x, name = kind().eval(), torch.randn(3, *kind.shape), kind.__name__
        for norm in (own for own in model.modules() if hasattr(own, "running_var")):
            for values in (norm.running_var, norm.running_mean, norm.weight.data, norm.bias.data):
                values += 0.4 * torch.rand_like(values)
        score = second_value(model)
        found[f"{name}/x"] = x.numpy().copy()
        found |= {f"{name}/{way}": exported(model, x, way == "dynamo") for way in ("script", "dynamo")}
        found[f"{name}/gradient"] = torch.autograd.grad(score(x.requires_grad_()).sum(), x)[0].numpy()
        found[f"{name}/integrated_gradients"] = IntegratedGradients(score).attribute(x).detach().float().numpy()
        check_from_torch(model, x)
    versions = ", ".join(f"{name} {version(name)}" for name in ("torch", "captum", "onnxscript"))
    np.savez_compressed(Path(__file__).with_name("architectures.npz"), versions=versions, **found)
