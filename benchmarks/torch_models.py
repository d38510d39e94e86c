"""Each workload's network in PyTorch, in each form that it can be written in."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

import default_peers
import peers
from peers import Form
from workloads import BODY, HEADS, SMALL_BODY, Workload, resnet

SEQUENCES = {
    "cycle": peers.cycle_cnn,
    "single": peers.single_cnn,
    "parallel": peers.parallel_cnn,
    "force": default_peers.force_member,
    "segmenter": default_peers.SegmenterMember,
}


@dataclass(frozen=True)
class Twin:
    form: Form
    model: Any
    x: Any


def twins(work: Workload) -> list[Twin]:
    """The first is the one that users write."""
    weights, device = work.network.parameters(), work.network.device
    x = torch.tensor(work.x, device=device)
    if work.name in SEQUENCES:
        found = [Twin(form, SEQUENCES[work.name](weights, form), form.laid_out(x)) for form in Form]
    elif work.name == "skeleton":
        found = [Twin(form, default_peers.SkeletonMember(weights, SMALL_BODY.adjacency(), form), x) for form in Form]
    elif work.name == "graph":
        found = [Twin(Form.CHANNELS_LAST, peers.GraphNetwork(weights, BODY.adjacency(), list(HEADS)), x)]
    else:  # the exporter merges batch norms into the weights, so the peer trains without them too
        found = [
            Twin(form, _in_form(_without_norms(resnet()), form), form.laid_out(x.transpose(1, 2))) for form in Form
        ]
    for twin in found:
        twin.model.to(device).eval()
    return found


def _without_norms(model: Any) -> Any:
    for block in (*model.blocks, *model.shortcuts):
        for place, layer in enumerate(list(block)):
            if isinstance(layer, torch.nn.BatchNorm1d):
                block[place - 1], block[place] = (
                    torch.nn.utils.fuse_conv_bn_eval(block[place - 1], layer),
                    torch.nn.Identity(),
                )
    return model


def _in_form(model: Any, form: Form) -> Any:
    for block in (*model.blocks, *model.shortcuts):
        for place, layer in enumerate(list(block)):
            if isinstance(layer, torch.nn.Conv1d) and layer.bias is not None:
                weights = {"own.weight": layer.weight.detach().numpy().T, "own.bias": layer.bias.detach().numpy()}
                block[place] = peers.conv(weights, "own", form)
    return model


def require_equal(ours: Any, theirs: Any, what: str, tolerance: float = 1e-3) -> None:
    """By the median example, since one ReLU that rounds the other way changes a whole map."""
    errors = (
        np.abs(np.asarray(theirs).reshape(len(ours), -1) - ours.reshape(len(ours), -1)).max(axis=1) / np.abs(ours).max()
    )
    if not np.median(errors) < tolerance:
        raise AssertionError(f"{what} differs from gaitlens by {np.median(errors):.2g}")


def first(output: Any) -> Any:
    return (
        output[0] if isinstance(output, tuple) else next(iter(output.values())) if isinstance(output, dict) else output
    )


def torch_step(model: Any, x: Any, labels: list[Any], forward: Any = None, learning_rate: float = 1e-4) -> Any:
    optimiser = torch.optim.Adam(model.parameters(), learning_rate, fused=True)

    def step(rows: Any = slice(None)) -> None:
        optimiser.zero_grad()
        outputs = (forward or model)(x[rows])
        pairs = zip(outputs if isinstance(outputs, tuple) else (outputs,), labels, strict=True)
        total: Any = sum(
            (peers.mixture_loss if y.is_floating_point() else torch.nn.functional.cross_entropy)(output, y[rows])
            for output, y in pairs
        )
        total.backward()
        optimiser.step()

    return step
