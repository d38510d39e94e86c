"""Whole fits, from raw arrays to a trained model, on simulated data. Compiling is left out of the peer's time."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch.nn import functional

import gaitlens as gl
from timing import Work
from torch_models import Twin, torch_step
from workloads import workload

_MEMBERS, _CROP, _BATCH = 6, 150, 64


def _force_windows(count: int) -> tuple[Any, Any, Any]:
    trials = gl.datasets.simulate_force().trials
    rows = [
        (trial.signal[start : start + 500], number)
        for start in (0, 250, 500, 750)
        for number, trial in enumerate(trials)
    ]
    x, people = (np.array([rows[i % len(rows)][part] for i in range(count)]) for part in (0, 1))
    return x.astype("f4"), people % 4, people


def _contenders(ours: Work, theirs: Callable[[Any, Any], None], twin: Twin, compiled: bool) -> dict[str, Work]:
    """`theirs` takes a model with new weights, and what to call for its forward pass."""
    model = copy.deepcopy(twin.model).train()
    found = {"gaitlens": ours, f"PyTorch, {twin.form.value}": partial(theirs, model, model)}
    if compiled:
        torch.compiler.reset()
        found["PyTorch compiled"] = partial(theirs, model, torch.compile(model, dynamic=False))
    return found


def paper_fit(name: str, twin: Twin, compiled: bool) -> dict[str, Work]:
    """500 windows for 20 epochs."""
    x, y, _ = _force_windows(500)

    def theirs(model: Any, forward: Any) -> None:
        model.load_state_dict(twin.model.state_dict())
        raw = torch.from_numpy(x)
        deviation, mean = torch.std_mean(raw, (0, 1))
        step = torch_step(model, twin.form.laid_out((raw - mean) / deviation), [torch.from_numpy(y)], forward, 2e-3)
        for _ in range(20):
            for batch in torch.randperm(len(x)).split(100):
                step(batch)

    estimator = gl.ForceClassifier(name, epochs=20, random_state=0, progress=False)
    return _contenders(lambda: estimator.fit(x, y), theirs, twin, compiled)


def _augmented(x: Any, twins: Any) -> Any:
    """A batch of crops, each mirrored half the time, with gains and dropped channels, as gaitlens draws them."""
    rows, starts = torch.randint(len(x), (_BATCH,)), torch.randint(x.shape[1] - _CROP + 1, (_BATCH,))
    crops = x.unfold(1, _CROP, 1)[rows, starts]
    crops = torch.where(torch.rand(_BATCH, 1, 1) < 0.5, crops[:, twins], crops)
    gains = (0.4 * torch.randn(_BATCH, len(twins), 1) + 0.15 * torch.randn(_BATCH, 1, 1)).exp()
    return (crops * (gains * (torch.rand_like(gains) > 0.3))).transpose(1, 2), rows


def default_force_fit(_: str, twin: Twin, compiled: bool) -> dict[str, Work]:
    """500 windows, for which each of six members draws 9,000 crops.

    The linear members are left out on both sides. The peer does not filter, calibrate, or simulate other devices.
    """
    x, y, people = _force_windows(500)
    twins, labels = torch.tensor([*range(8, 16), *range(8), 17, 16]), torch.from_numpy(y)

    def theirs(model: Any, forward: Any) -> None:
        raw = torch.from_numpy(x)
        roots = (raw / raw.sum(2, keepdim=True).mean(1, keepdim=True)).clamp(min=0).sqrt()
        changes = roots.diff(dim=1, prepend=roots[:, :1])
        changes /= changes.std((0, 1)).median()
        for _ in range(_MEMBERS):
            model.load_state_dict(twin.model.state_dict())
            optimiser = torch.optim.AdamW(model.parameters(), 1e-2, weight_decay=0.2, fused=True)
            for _ in range(9000 // _BATCH):
                crops, rows = _augmented(changes, twins)
                optimiser.zero_grad()
                functional.cross_entropy(forward(twin.form.laid_out(crops)), labels[rows]).backward()
                optimiser.step()

    estimator = gl.ForceClassifier(epochs=6, kernels=False, random_state=0, progress=False)
    return _contenders(lambda: estimator.fit(x, y, people), theirs, twin, compiled)


def cycle_fit(name: str, twin: Twin, compiled: bool) -> dict[str, Work]:
    """160 cycles for 60 epochs."""
    data = workload(name, 160)
    x, y = twin.form.laid_out(torch.from_numpy(data.x)), data.labels["out"]

    def theirs(model: Any, forward: Any) -> None:
        model.load_state_dict(twin.model.state_dict())
        step = torch_step(model, x, [torch.from_numpy(y)], forward, 5e-3)
        for _ in range(60):
            for batch in torch.randperm(len(x)).split(16):
                step(batch)

    estimator = gl.CycleClassifier(other_devices=False, random_state=0, progress=False)
    return _contenders(lambda: estimator.fit(data.x, y), theirs, twin, compiled)


FITS = {"cycle": cycle_fit, "single": paper_fit, "parallel": paper_fit, "force": default_force_fit}
