"""Each piece of work in gaitlens and in its peers, checked to give the same result before it is timed."""

from __future__ import annotations

import copy
import io
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import onnxruntime
import torch

import fits
import gaitlens as gl
import relevance_peers
from timing import Work, race
from torch_models import Twin, first, require_equal, torch_step, twins
from workloads import Workload

Contenders = dict[str, Work]


class Arena:
    """One workload. At their `best`, peers race in every form, and the fastest is compiled too if `compiled`."""

    def __init__(self, work: Workload, best: bool, compiled: bool) -> None:
        self.work, self.best, self.compiled = work, best, best and compiled
        self.labels = [torch.tensor(values, device=work.network.device) for values in work.labels.values()]
        self.twins = twins(work)[: None if best else 1]

    def _fastest(self, work_of: Callable[[Twin], Work]) -> Twin:
        if len(self.twins) == 1:
            return self.twins[0]
        trial = race({twin.form.value: work_of(twin) for twin in self.twins}, rounds=5)
        return min(self.twins, key=lambda twin: trial[twin.form.value]["median"])

    def _step(self, twin: Twin, compiled: bool = False) -> Work:
        model = copy.deepcopy(twin.model).train()
        step = torch_step(model, twin.x, self.labels, torch.compile(model, dynamic=False) if compiled else None)
        return step if self.work.network.device == "cpu" else lambda: (step(), torch.cuda.synchronize())

    def _in_pytorch(self, work_of: Callable[..., Work]) -> Contenders:
        torch.compiler.reset()
        twin = self._fastest(work_of)
        contenders = {f"PyTorch, {twin.form.value}": work_of(twin)}
        return contenders | ({"PyTorch compiled": work_of(twin, compiled=True)} if self.compiled else {})

    def training(self) -> Contenders:
        return {"gaitlens": self.work.training_step(), **self._in_pytorch(self._step)}

    def _session(self, twin: Twin, count: int | None) -> Any:
        exported, options = io.BytesIO(), onnxruntime.SessionOptions()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            torch.onnx.export(twin.model, (twin.x[:count],), exported, input_names=["x"], dynamo=False)
        options.intra_op_num_threads = gl.get_num_threads()
        return onnxruntime.InferenceSession(exported.getvalue(), options)

    def inference(self, count: int | None = None) -> Contenders:
        def in_pytorch(twin: Twin, compiled: bool = False) -> Work:
            model, x = twin.model, twin.x[:count]
            if compiled:  # freezing lets it fold batch norms and pack the weights
                model = torch.compile(copy.deepcopy(model), dynamic=False, options={"freezing": True})
            return torch.no_grad()(lambda: first(model(x)).cpu())

        def in_runtime(twin: Twin) -> Work:
            session, feed = self._session(twin, count), {"x": np.ascontiguousarray(twin.x[:count].cpu().numpy())}
            return lambda: session.run(None, feed)[0]

        ours = self.work.x[:count]
        contenders: Contenders = {"gaitlens": lambda: first(self.work.network.forward(ours))}
        others = self._in_pytorch(in_pytorch)
        if self.best:
            others["ONNX Runtime"] = in_runtime(self._fastest(in_runtime))
        for name, work in others.items():
            require_equal(contenders["gaitlens"](), np.moveaxis(np.asarray(work()), 1, -1), name)
        return contenders | others

    def relevance(self, method: str) -> Contenders:
        options: dict[str, Any] = {"output": self.work.output, "ledger": False, "progress": False}

        def ours(name: str = method) -> Any:
            return gl.explain(self.work.network, self.work.x, name, 0, **options).relevance

        if (self.work.name, method) == ("imported", "lrp_spf"):
            others = {"zennit": relevance_peers.residual_spf(self._fastest(relevance_peers.residual_spf))}
            options["bias"] = "split"
            expected = ours()
        elif self.work.name in ("graph", "imported"):
            gradients = self._in_pytorch(relevance_peers.gradient_times_input)
            others = {f"gradient x input in {name}": work for name, work in gradients.items()}
            expected = ours("gradient_x_input")
        else:
            others = {
                name: make(self._fastest(make)) for name, make in relevance_peers.libraries(self.work, method).items()
            }
            expected = ours()
        for name, work in others.items():
            require_equal(expected, work(), name, 0.02)
        return {"gaitlens": ours} | others

    def perturbation(self) -> Contenders:
        """30 steps of 7 x 7 regions, from given maps."""
        x, maps = self.work.x, gl.explain(self.work.network, self.work.x, target=0).relevance
        session = self._session(self.twins[1], None)

        def with_runtime() -> Any:
            padded = np.pad(maps, [(0, 0), (0, 4), (0, 3)], constant_values=np.nan).reshape(len(x), 72, 7, 3, 7)
            order = np.argsort(-np.nanmean(padded, axis=(2, 4)).reshape(len(x), -1), axis=1, kind="stable")
            current, scores = np.ascontiguousarray(x.transpose(0, 2, 1))[..., None], []
            for step in range(31):
                scores.append(session.run(None, {"x": current})[0][:, 0])
                for example, (row, column) in enumerate(zip(*np.divmod(order[:, step], 3), strict=True)):
                    current[example, 7 * column : 7 * column + 7, 7 * row : 7 * row + 7] = 0
            return np.column_stack(scores)

        contenders: Contenders = {
            "gaitlens": lambda: (
                gl.perturbation_analysis(self.work.network, x, maps, target=0, fill="zero", progress=False).scores
            ),
            "ONNX Runtime": with_runtime,
        }
        require_equal(contenders["gaitlens"](), with_runtime(), "the perturbation curve")
        return contenders

    def all(self) -> Iterator[tuple[str, Contenders]]:
        name = self.work.name
        yield "training step", self.training()
        yield "batch inference", self.inference()
        yield "single example", self.inference(1)
        if name in ("cycle", "single", "parallel", "graph", "imported"):
            yield "epsilon-LRP", self.relevance("lrp_epsilon")
            yield "SPF", self.relevance("lrp_spf")
        if name == "single" and self.best:
            yield "perturbation analysis", self.perturbation()
        if name in fits.FITS and self.work.network.device == "cpu":
            yield "whole fit", fits.FITS[name](name, self._fastest(self._step), self.compiled)
