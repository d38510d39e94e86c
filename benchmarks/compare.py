"""gaitlens against PyTorch, ONNX Runtime, zennit and Captum. Writes comparison.json, .md and .png.

Each setting runs in a process of its own, since libraries fix their instruction set when they load.
"""

from __future__ import annotations

import argparse
import json
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import gaitlens as gl
from gaitlens import _core
from timing import Work, fma_peak_gflops, race, resident_mb
from workloads import NETWORKS, workload

ALONE = "gaitlens on one thread"
# ONNX Runtime has no such switch, so it keeps its best instructions.
LIMITS = {"avx2": {"ATEN_CPU_CAPABILITY": "avx2", "ONEDNN_MAX_CPU_ISA": "AVX2", "MKL_ENABLE_INSTRUCTIONS": "AVX2"}}
# With these, glibc keeps freed memory. Otherwise much of PyTorch's time on large arrays is page faults.
KEEPING_MEMORY = {
    "MALLOC_MMAP_THRESHOLD_": str(2**32),
    "MALLOC_TRIM_THRESHOLD_": str(2**34),
    "MALLOC_TOP_PAD_": str(2**28),
}


def measure(name: str, best: bool, compiled: bool, device: str) -> list[dict[str, Any]]:
    import torch

    from contenders import Arena

    torch.set_num_threads(gl.get_num_threads())
    with gl.device(device):
        work = workload(name)
        rows = []
        for task, contenders in Arena(work, best, compiled).all():
            is_long = task in ("perturbation analysis", "whole fit") or (name == "graph" and task != "single example")
            if best and gl.get_num_threads() > 1:
                is_step = task == "training step"  # a trainer keeps the threads that it was made with
                contenders[ALONE] = (
                    on_one_thread(work.training_step)() if is_step else on_one_thread(contenders["gaitlens"])
                )
            rounds = 3 if is_long else 11
            times = race(contenders, 2 * rounds + 1 if best else rounds)  # or a busy neighbour could decide a ratio
            ours, alone = times.pop("gaitlens"), times.pop(ALONE, None)
            peer = min(times, key=lambda peer: times[peer]["median"])
            row = {"model": name, "task": task, "gaitlens": ours, "peers": times, "fastest_peer": peer}
            rows.append(row | {"ratio": times[peer]["median"] / ours["median"]})
            if alone:
                rows[-1]["over_one_thread"] = alone["median"] / ours["median"]
            if task == "batch inference":
                rows[-1]["gflops"] = work.network._engine.flops() * len(work.x) / ours["median"] / 1e9
            print(f"{name}, {task}: {1e3 * ours['median']:.4g} ms, {rows[-1]['ratio']:.2f}x {peer}", file=sys.stderr)
    return rows


def on_one_thread(work: Work) -> Work:
    threads = gl.get_num_threads()

    def alone() -> Any:
        gl.set_num_threads(1)
        result = work()
        gl.set_num_threads(threads)
        return result

    return alone


def measure_both(name: str, options: argparse.Namespace, environment: dict[str, str]) -> list[dict[str, Any]]:
    """Against the peers at their best, and against what a user gets without tuning."""
    compiled = not options.no_compile
    rows = in_child(f"measure({name!r}, True, {compiled}, {options.device!r})", environment | KEEPING_MEMORY)
    plain = {row["task"]: row for row in in_child(f"measure({name!r}, False, False, {options.device!r})", environment)}
    return [row | {"out_of_the_box": plain.get(row["task"])} for row in rows]


def peak_memory(library: str) -> float:
    """What two graph training steps add to the process at their peak, in MB."""
    work = workload("graph")
    if library == "gaitlens":
        before, trainer = resident_mb(), work.trainer()
        for _ in range(2):
            trainer.step(range(16))
        return resident_mb("VmHWM") - before
    import torch

    from torch_models import torch_step, twins

    before = resident_mb()
    (twin,) = twins(work)
    step = torch_step(twin.model.train(), twin.x, [torch.tensor(y) for y in work.labels.values()])
    for _ in range(2):
        step()
    return resident_mb("VmHWM") - before


def in_child(call: str, environment: dict[str, str], module: str = "compare") -> Any:
    code = f"import {module}, json; print(json.dumps({module}.{call}))"
    run = subprocess.run(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parent,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(run.stdout.splitlines()[-1])


def table(rows: list[dict[str, Any]]) -> str:
    def timed(times: dict[str, float]) -> str:
        rounded = float(f"{1e3 * times['median']:.3g}")
        return f"{rounded:g} \u00b1 {50 * (times['high'] - times['low']) / times['median']:.0f}%"

    lines = [
        "| Model | Work | gaitlens, ms | Best peer, ms | Ratio | Out of the box | Over one thread |",
        "|---" * 7 + "|",
    ]
    for row in rows:
        peer, plain = row["fastest_peer"], row["out_of_the_box"]
        cells = [
            row["model"],
            row["task"],
            timed(row["gaitlens"]),
            f"{timed(row['peers'][peer])}, {peer}",
            f"**{row['ratio']:.1f}**",
        ]
        cells += [
            f"{plain['ratio']:.1f}" if plain else "",
            f"{row['over_one_thread']:.2f}" if "over_one_thread" in row else "",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def chart(results: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 9), layout="constrained")
    ax = figure.subplots()
    for (name, found), marker, colour in zip(
        results["settings"].items(), "os^D", ("#0072B2", "#D55E00", "#009E73", "#CC79A7"), strict=False
    ):
        ax.scatter(
            [row["ratio"] for row in found["rows"]],
            [f"{row['model']}: {row['task']}" for row in found["rows"]],
            marker=marker,
            color=colour,
            label=name,
        )
    ax.axvline(1, color="grey")
    ax.set(xscale="log", xlabel="the fastest peer's time over gaitlens's")
    ax.invert_yaxis()
    ax.legend()
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", default=list(NETWORKS), choices=list(NETWORKS))
    parser.add_argument("--threads", nargs="+", type=int, default=[2])
    parser.add_argument("--instruction-sets", nargs="+", default=_core.instruction_sets()[:1])
    parser.add_argument(
        "--no-compile", action="store_true", help="leave out torch.compile, which takes minutes for each model"
    )
    parser.add_argument("--device", default="cpu", choices=("cpu", "cuda"))
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("results"))
    options = parser.parse_args()
    try:
        gl.nn.sequential((1,), [], device=options.device)
    except ValueError as error:
        if "there is no usable GPU" not in str(error):
            raise
        print(f"skipped: no GPU ({error})")
        return

    options.out.mkdir(parents=True, exist_ok=True)
    versions = {name: version(name) for name in ("torch", "onnxruntime", "zennit", "captum")}
    results: dict[str, Any] = {
        "machine": platform.platform(),
        "versions": versions,
        "compiled": not options.no_compile,
        "settings": {},
    }
    for instructions in options.instruction_sets if options.device == "cpu" else options.instruction_sets[:1]:
        for threads in options.threads:
            environment = {
                "GAITLENS_ISA": instructions,
                "GAITLENS_NUM_THREADS": str(threads),
                "OMP_NUM_THREADS": str(threads),
                **LIMITS.get(instructions, {}),
            }
            rows = [row for name in options.models for row in measure_both(name, options, environment)]
            peak = fma_peak_gflops(instructions) if options.device == "cpu" else None
            for row in rows:
                row["share_of_fma_peak"] = row["gflops"] / (peak * threads) if peak and "gflops" in row else None
            results["settings"][f"{instructions if options.device == 'cpu' else 'cuda'}, {threads} thread(s)"] = {
                "fma_peak_gflops_per_core": peak,
                "rows": rows,
            }
            (options.out / "comparison.json").write_text(json.dumps(results, indent=1))
    if "graph" in options.models and options.device == "cpu":
        results["graph_training_peak_mb"] = {
            name: in_child(f"peak_memory({name!r})", {"GAITLENS_NUM_THREADS": str(options.threads[0])})
            for name in ("gaitlens", "PyTorch")
        }
    (options.out / "comparison.json").write_text(json.dumps(results, indent=1))
    tables = "\n\n".join(f"{name}\n\n{table(found['rows'])}" for name, found in results["settings"].items())
    (options.out / "comparison.md").write_text(tables + "\n")
    chart(results, options.out / "comparison.png")
    print(tables, results.get("graph_training_peak_mb", ""), sep="\n")


if __name__ == "__main__":
    main()
