"""Writes architectures.npz: each architecture from both of PyTorch's exporters, with peers' maps."""

import copy
import io
import runpy
from functools import partial
from importlib.metadata import distribution, version
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import architectures
import numpy as np
import pytest
import torch
from captum.attr import IntegratedGradients
from torch.nn import functional as F
from zennit import types
from zennit.composites import LayerMapComposite
from zennit.rules import Gamma, Norm, Pass

import gaitlens as gl
import onnx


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


def lxt_rules():
    """The package imports language models on its way to these few functions, so they are loaded alone."""
    return SimpleNamespace(**runpy.run_path(str(distribution("lxt").locate_file("lxt/efficient/rules.py"))))


def transformer_under_lxt(model, x, split_attention):
    rules, layer = lxt_rules(), model.encoder

    def normed(norm, x):
        deviation = rules.stop_gradient((x.var(-1, correction=0, keepdim=True) + norm.eps).sqrt())
        return (x - x.mean(-1, keepdim=True)) / deviation * norm.weight + norm.bias

    x = torch.cat([model.token.expand(len(x), -1, -1), model.embed(x)], 1) + model.positions
    projected = F.linear(x, layer.self_attn.in_proj_weight, layer.self_attn.in_proj_bias)
    query, key, value = projected.unflatten(-1, (3, 2, 4)).permute(2, 0, 3, 1, 4)
    attention = (rules.divide_gradient(query @ key.mT) / 2).softmax(-1)
    mixed = rules.divide_gradient(attention @ value) if split_attention else rules.stop_gradient(attention) @ value
    x = normed(layer.norm1, x + layer.self_attn.out_proj(mixed.transpose(1, 2).flatten(2)))
    x = normed(layer.norm2, x + layer.linear2(rules.identity_rule_implicit(F.gelu, layer.linear1(x))))
    return model.head(x[:, 0])


def gru_under_lxt(model, x):
    rules = lxt_rules()

    def states(x, suffix):
        w, u, b, c = (
            getattr(model.memory, f"{name}_{suffix}") for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
        )
        found = [x.new_zeros(len(x), 4)]
        for frame in x.unbind(1):
            new, old = F.linear(frame, w, b).chunk(3, 1), F.linear(found[-1], u, c).chunk(3, 1)
            reset, update = (rules.stop_gradient((new[gate] + old[gate]).sigmoid()) for gate in (0, 1))
            candidate = rules.identity_rule_implicit(torch.tanh, new[2] + reset * old[2])
            found.append((1 - update) * candidate + update * found[-1])
        return torch.stack(found[1:], 1)

    for layer in ("l0", "l1"):
        x = torch.cat([states(x, layer), states(x.flip(1), f"{layer}_reverse").flip(1)], 2)
    return model.head(torch.cat([x[:, -1, :4], x[:, 0, 4:]], 1))


def squeeze_excite_under_lxt(model, x):
    x = model.body(x)
    return model.head((x * lxt_rules().stop_gradient(model.excite(x.mean(2)))[..., None]).amax(2))


def graph_under_lxt(model, x):
    """CTR-GCN's computed graph comes from its one tanh, and is held constant."""
    with mock.patch("torch.tanh", lambda own: lxt_rules().stop_gradient(torch.Tensor.tanh(own))):
        return model(x)


UNDER_LXT = {
    "CTRGCN/lxt": graph_under_lxt,
    "Transformer/lxt": partial(transformer_under_lxt, split_attention=False),
    "Transformer/lxt_attnlrp": partial(transformer_under_lxt, split_attention=True),
    "BiGRU/lxt": gru_under_lxt,
    "SqueezeExcite/lxt": squeeze_excite_under_lxt,
}


def lxt_map(forward, model, x):
    """LXT's epsilon-LRP is input times the gradient under its rules."""
    model, x = copy.deepcopy(model).double(), x.detach().double().requires_grad_()
    torch.testing.assert_close(y := forward(model, x), model(x))
    return (x * torch.autograd.grad(y[:, 1].sum(), x)[0]).detach().numpy()


def zennit_gamma_map(model, x):
    """For EEGNet's grouped convolutions."""
    layers = []
    for layer in copy.deepcopy(model).double():
        is_norm = isinstance(layer, torch.nn.BatchNorm2d)
        layers.append(torch.nn.utils.fuse_conv_bn_eval(layers.pop(), layer) if is_norm else layer)
    rules = [(types.Activation, Pass()), (types.AvgPool, Norm(1e-12)), (types.Linear, Gamma(0.25, 1e-12))]
    with LayerMapComposite(rules).context(torch.nn.Sequential(*layers)) as ruled:
        y = ruled(x := x.detach().double().requires_grad_())
        return torch.autograd.grad(y, x, y.detach() * torch.eye(3)[1])[0].numpy()


def check_from_torch(model, x):
    """The test suite has no PyTorch, so from_torch is checked here."""
    network = gl.from_torch(model.train(), x)
    assert model.training
    found = gl.explain(network, x.detach().numpy(), "gradient", 1, output=network.outputs[-1]).relevance
    expected = torch.autograd.grad(second_value(model.eval())(x).sum(), x)[0].numpy()
    assert np.abs(found - expected).max() < 1e-4 * np.abs(expected).max()


def check_from_torch_with_other_arguments():
    class Masked(torch.nn.Module):
        def __init__(self, batch_first):
            super().__init__()
            self.encoder = torch.nn.TransformerEncoderLayer(4, 2, 4, batch_first=batch_first)
            self.memory = torch.nn.LSTM(4, 3, 2, batch_first=True)

        def forward(self, x, padding, state):
            return self.memory(self.encoder(x, src_key_padding_mask=padding), state)[0][:, -1]

    x, padding, state = torch.randn(3, 6, 4), torch.arange(6) > torch.tensor([[2], [3], [9]]), torch.randn(2, 2, 3, 3)
    network = gl.from_torch(model := Masked(True).eval(), (x, padding, tuple(state)))
    found = network.forward([x.numpy(), padding.numpy(), *state.transpose(1, 2).numpy()])
    assert np.abs(found - model(x, padding, tuple(state)).detach().numpy()).max() < 1e-5
    with pytest.raises(ValueError, match="missing batch_first"):
        gl.from_torch(Masked(False), (x, None, None))


if __name__ == "__main__":
    check_from_torch_with_other_arguments()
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
        found |= {key: lxt_map(forward, model, x) for key, forward in UNDER_LXT.items() if key.startswith(f"{name}/")}
        found |= {"EEGNet/zennit": zennit_gamma_map(model, x)} if name == "EEGNet" else {}
        check_from_torch(model, x)
    versions = ", ".join(f"{name} {version(name)}" for name in ("torch", "captum", "zennit", "lxt", "onnxscript"))
    np.savez_compressed(Path(__file__).with_name("architectures.npz"), versions=versions, **found)
