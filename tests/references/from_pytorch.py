"""Writes pytorch.npz (zennit, Captum, the graph network), torch-*.onnx and exported.npz, and tries Quantus."""

import sys
from importlib.metadata import version
from pathlib import Path

import networks
import numpy as np
import torch
from captum.attr import IntegratedGradients, Occlusion
from torch import nn
from zennit import canonizers, composites, layer, rules, types

import gaitlens as gl
import onnx

HERE = Path(__file__).parent
sys.path.append(str(HERE.parents[1] / "benchmarks"))
import peers  # noqa: E402

TINY = 1e-12


class Twin(nn.Module):
    """Any of the small CNNs, with channels first."""

    def __init__(self, network):
        super().__init__()
        self.nodes, weights = network.description()["nodes"][1:], network.parameters()
        plain = {
            "relu": nn.ReLU,
            "leaky_relu": nn.LeakyReLU,
            "elu": nn.ELU,
            "tanh": nn.Tanh,
            "sigmoid": nn.Sigmoid,
            "max_pool1d": lambda: nn.MaxPool1d(2),
            "avg_pool1d": lambda: nn.AvgPool1d(2),
            "add": layer.Sum,
        }
        for node in self.nodes:
            name, given = node["name"], node["attributes"]
            if node["op"] == "conv1d":
                weight = weights[f"{name}.weight"].transpose(2, 1, 0)
                module = nn.Conv1d(
                    weight.shape[1],
                    len(weight),
                    weight.shape[2],
                    padding=weight.shape[2] // 2 * (given["padding"] == "same"),
                )
                module.weight.data, module.bias.data = torch.tensor(weight), torch.tensor(weights[f"{name}.bias"])
            elif node["op"] == "batch_norm":
                module = nn.BatchNorm1d(len(weights["norm.mean"]), eps=given["epsilon"])
                module.weight.data, module.bias.data, module.running_mean, module.running_var = (
                    torch.tensor(weights[f"norm.{key}"]) for key in ("scale", "shift", "mean", "variance")
                )
            else:
                module = peers.dense(weights, name) if node["op"] == "dense" else plain.get(node["op"], nn.Identity)()
            self.add_module(name, module)

    def forward(self, x):
        values = {"input": x}
        for node in self.nodes:
            inputs = [values[name] for name in node["inputs"]]
            joined = {
                "add": lambda v: torch.stack(v, -1),
                "concatenate": lambda v: torch.cat(v, 1),
                "flatten": lambda v: v[0].transpose(1, 2).flatten(1),
            }
            values[node["name"]] = getattr(self, node["name"])(joined.get(node["op"], lambda v: v[0])(inputs))
        return values["out"]


def zennit_map(model, inputs, composite):
    inputs = [x.clone().requires_grad_() for x in inputs]
    with composite.context(model) as changed:
        logits = changed(*inputs)
        return [
            part.numpy()
            for part in torch.autograd.grad(
                logits, inputs, logits.detach() * (logits == logits.max(1, keepdim=True).values)
            )
        ]


def everywhere(rule):
    others = [
        (types.Activation, rules.Pass()),
        (layer.Sum, rules.Norm(TINY)),
        (types.AvgPool, rules.Norm(TINY)),
        (types.BatchNorm, rules.Pass()),
    ]
    return composites.LayerMapComposite(
        [(types.Convolution, rule), (nn.Linear, rule), *others], [canonizers.SequentialMergeBatchNorm()]
    )


def relevance_references():
    found = {}
    for name, network in (networks.cnns("float64") | {"norm": networks.sequential(True, "float64")}).items():
        model, x = Twin(network).eval(), torch.tensor(networks.examples(network)).transpose(1, 2)
        chosen = {
            "lrp_gamma": rules.Gamma(0.25, TINY),
            "lrp_alpha_beta": rules.AlphaBeta(2, 1, TINY),
            "lrp_epsilon": rules.Epsilon(0.01),
        }
        maps = {method: zennit_map(model, [x], everywhere(rule))[0] for method, rule in chosen.items()}
        if name == "sequential":
            maps["lrp_epsilon_gamma_box"] = zennit_map(
                model, [x], composites.EpsilonGammaBox(**networks.BOUNDS, stabilizer=TINY)
            )[0]
        maps["integrated_gradients"] = (
            IntegratedGradients(model).attribute(x, target=model(x).argmax(1)).detach().numpy()
        )
        maps["occlusion"] = Occlusion(model).attribute(x, (1, 7), (1, 7), target=model(x).argmax(1)).numpy()
        found |= {f"{name}/{method}": values.transpose(0, 2, 1) for method, values in maps.items()}
    return found


def graph_references():
    found = {}
    for form in ("free", "paper"):
        network = networks.graph(form)
        weights = {key: value.astype(float) for key, value in network.parameters().items()}
        model = peers.GraphNetwork(weights, networks.SKELETON.adjacency(), networks.GRAPH_HEADS, form)
        x = torch.tensor(networks.examples(network), dtype=torch.float64, requires_grad=True)
        state, mixture = model(x)
        found[f"{form}/input_gradient"] = torch.autograd.grad(state[:, 1].sum(), x, retain_graph=True)[0].numpy()
        labels = [torch.tensor(values) for values in networks.GRAPH_LABELS.values()]
        loss = nn.functional.cross_entropy(state, labels[0]) + peers.mixture_loss(mixture, labels[1])
        loss.backward()
        found |= {
            f"{form}/state": state.detach().numpy(),
            f"{form}/total_mixture": mixture.detach().numpy(),
            f"{form}/loss": loss.item(),
        }
        # Each parameter is recognised by its values, whatever its layout here.
        for parameter in model.parameters():
            name = next(
                key
                for key, value in weights.items()
                if np.array_equal(np.sort(value, None), np.sort(parameter.detach().numpy(), None))
            )
            gradient = parameter.grad.numpy()
            ours = (
                gradient.transpose(2, 3, 1, 0)
                if gradient.ndim == 4 and "attention" not in name
                else gradient.T
                if gradient.ndim == 2
                else gradient
            )
            found[f"{form}/gradient/{name}"] = ours.reshape(weights[name].shape).astype("f4")
    return found


class Residual(nn.Module):
    def __init__(self):
        super().__init__()
        self.stem = nn.Sequential(nn.Conv1d(3, 6, 5, padding=2), nn.BatchNorm1d(6), nn.ReLU(), nn.MaxPool1d(3, 2, 1))
        self.branch = nn.Sequential(nn.Conv1d(6, 6, 3, padding=2, dilation=2), nn.ReLU())
        self.sum, self.pool = layer.Sum(), nn.AdaptiveAvgPool1d(1)
        self.image = nn.Sequential(nn.Conv2d(2, 4, (3, 2), stride=(2, 1)), nn.ReLU(), nn.AvgPool2d(2), nn.Flatten())
        self.head = nn.Sequential(nn.Dropout(), nn.Linear(22, 3))

    def forward(self, signal, image):
        stem = self.stem(signal)
        both = stem + self.branch(stem) if self.exporting else self.sum(torch.stack([stem, self.branch(stem)], -1))
        logits = self.head(torch.cat([self.pool(both).view(signal.size(0), -1), self.image(image)], 1))
        return logits.softmax(1) if self.exporting else logits


class FixedGraph(nn.Module):
    """One block of ST-GCN, then a plain product with the graph."""

    def __init__(self):
        super().__init__()
        self.register_buffer(
            "adjacency", torch.tensor(networks.SKELETON.adjacency().transpose(1, 2, 0), dtype=torch.float32)
        )
        self.spread, self.relu, self.pool, self.out = (
            nn.Conv2d(3, 12, 1),
            nn.ReLU(),
            nn.AdaptiveAvgPool2d(1),
            nn.Linear(4, 3),
        )
        self.temporal = nn.Sequential(nn.Conv2d(4, 4, (3, 1), padding=(1, 0)), nn.BatchNorm2d(4), nn.ReLU())

    def forward(self, skeleton):
        x = self.spread(skeleton)
        x = self.relu(torch.einsum("nkctv,kvw->nctw", x.view(x.size(0), 3, 4, 8, 5), self.adjacency))
        return self.out(self.pool(self.temporal(x) @ self.adjacency.sum(0)).flatten(1))


def export_models():
    found = {}
    torch.manual_seed(0)
    for name, model, shapes in (
        ("residual", Residual(), {"signal": (3, 20), "image": (2, 9, 6)}),
        ("graph", FixedGraph(), {"skeleton": (3, 8, 5)}),
    ):
        inputs = tuple(torch.randn(2, *shape) for shape in shapes.values())
        model.exporting = True
        model(*inputs)  # in training mode, which gives batch norm statistics
        model.eval()
        for exporter, options in {
            "script": {"dynamo": False, "dynamic_axes": {key: {0: "batch"} for key in shapes}},
            "dynamo": {"dynamo": True, "external_data": False},
        }.items():
            path = HERE / f"torch-{name}-{exporter}.onnx"
            torch.onnx.export(model, inputs, path, input_names=list(shapes), **options)
            saved = onnx.load(path)
            for part in (
                saved.graph,
                *saved.graph.node,
                *saved.graph.value_info,
                *saved.graph.input,
                *saved.graph.output,
                *saved.graph.initializer,
            ):
                part.ClearField("metadata_props")  # stack traces, with local paths
                part.ClearField("doc_string")
            onnx.save(saved, path)
        model.exporting = False
        # The graph's products are no modules, so zennit has no rule for them. Its z rule is gradient x input.
        composite = everywhere(rules.Gamma(0.25, TINY))
        leaves = [x.double().requires_grad_() for x in inputs]
        if name == "residual":
            maps = zennit_map(model.double(), leaves, composite)
        else:
            maps = [
                (torch.autograd.grad(model.double()(*leaves).max(1).values.sum(), leaves)[0] * leaves[0])
                .detach()
                .numpy()
            ]
        for key, x, relevance in zip(shapes, inputs, maps, strict=True):
            found |= {f"{name}/input/{key}": x.numpy(), f"{name}/relevance/{key}": relevance}
    return found


def try_quantus():
    import quantus

    network = networks.sequential()
    x = networks.examples(network)
    data = {"x_batch": x.transpose(0, 2, 1), "y_batch": network.forward(x).argmax(1), "a_batch": None, "device": "cpu"}
    quiet, keywords = {"disable_warnings": True}, gl.relevance.for_quantus(network)
    print("sparseness", quantus.Sparseness(**quiet)(**data, **keywords))
    faithful = quantus.FaithfulnessCorrelation(nr_runs=50, subset_size=6, perturb_baseline=0, **quiet)
    assert np.mean(faithful(**data, **keywords, softmax=False)) > 0.5
    for order in ("top_down", "independent"):
        by_layer = quantus.MPRT(layer_order=order, **quiet)(**data, **keywords)
        assert len(by_layer) == 5 and np.mean(by_layer["original"]) > 0.999, by_layer
        assert all(np.mean(own) < 0.95 for name, own in by_layer.items() if name != "original"), by_layer
    for metric in (
        quantus.EfficientMPRT(**quiet),
        quantus.RandomLogit(num_classes=4, **quiet),
    ):
        print(type(metric).__name__, metric(**data, **keywords))
    np.testing.assert_array_equal(network.parameters()["out.weight"], networks.sequential().parameters()["out.weight"])


if __name__ == "__main__":
    versions = ", ".join(f"{name} {version(name)}" for name in ("torch", "zennit", "captum"))
    np.savez_compressed(HERE / "pytorch.npz", versions=versions, **relevance_references(), **graph_references())
    np.savez_compressed(HERE / "exported.npz", versions=versions, **export_models())
    try_quantus()
