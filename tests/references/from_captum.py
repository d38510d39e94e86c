"""Writes captum.npz: DeepLiftShap, and the mean of integrated gradients over the same references."""

from importlib.metadata import version
from pathlib import Path

import networks
import numpy as np
import torch
from captum.attr import DeepLiftShap, IntegratedGradients
from from_pytorch import Twin


def with_separate_pooling(model):
    """Captum 0.9 skips its rule for a max pool that reads an activation's own tensor, and then misses the gap."""
    for name, module in list(model.named_children()):
        if isinstance(module, torch.nn.MaxPool1d):
            setattr(model, name, torch.nn.Sequential(Copy(), module))
    return model


class Copy(torch.nn.Module):
    def forward(self, x):
        return x.clone()


if __name__ == "__main__":
    found = {}
    for name, network in networks.for_references().items():
        model = with_separate_pooling(Twin(network).eval())
        x, theirs = (torch.tensor(make(network)).transpose(1, 2) for make in (networks.examples, networks.references))
        target = model(x).argmax(1)
        paths = [IntegratedGradients(model).attribute(x, own[None], target) for own in theirs]
        maps = {
            "deeplift": DeepLiftShap(model).attribute(x, theirs, target),
            "integrated_gradients": torch.stack(paths).mean(0),
        }
        found |= {f"{name}/{method}": values.detach().numpy().transpose(0, 2, 1) for method, values in maps.items()}
    versions = ", ".join(f"{name} {version(name)}" for name in ("torch", "captum"))
    np.savez_compressed(Path(__file__).with_name("captum.npz"), versions=versions, **found)
