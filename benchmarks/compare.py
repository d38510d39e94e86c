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
from timing import fma_peak_gflops, race, resident_mb
from workloads import DESCRIPTIONS, workload

# ONNX Runtime has no such switch, so it keeps its best instructions.
LIMITS = {"avx2": {"ATEN_CPU_CAPABILITY": "avx2", "ONEDNN_MAX_CPU_ISA": "AVX2", "MKL_ENABLE_INSTRUCTIONS": "AVX2"}}


def measure(name: str, compiled: bool, device: str) -> list[dict[str, Any]]:
    import torch

    from contenders import Arena

    torch.set_num_threads(gl.get_num_threads())
    with gl.device(device):
        work = workload(name)
        rows = []
        for task, contenders in Arena(work, compiled).all():
            times = race(
                contenders, rounds=3 if name == "graph" or task in ("perturbation analysis", "cross-validation") else 7
            )
            ours = times.pop("gaitlens")
            best = min(times, key=lambda peer: times[peer]["median"])
            rows.append(
                {
                    "model": name,
                    "task": task,
                    "gaitlens": ours,
                    "peers": times,
                    "fastest_peer": best,
                    "ratio": times[best]["median"] / ours["median"],
                }
            )
            if task == "batch inference":
                rows[-1]["gflops"] = work.network._engine.flops() * len(work.x) / ours["median"] / 1e9
    return rows


def peak_memory(library: str) -> float:
    """What two graph training steps add to the process at their peak, in MB."""
    work = workload("graph")
    if library == "gaitlens":
        before, trainer = resident_mb(), work.trainer()
        for _ in range(2):
            trainer.step(range(16))
        return resident_mb("VmHWM") - before
    import torch

    from contenders import torch_model, torch_step

    before = resident_mb()
    step = torch_step(
        torch_model("graph", work.network), torch.tensor(work.x), [torch.tensor(y) for y in work.labels.values()]
    )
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


def table(results: dict[str, Any]) -> str:
    settings = list(results["settings"])
    lines = [
        f"| Model | Work | gaitlens, ms | Fastest peer, ms | {' | '.join(settings)} |",
        "|---" * (4 + len(settings)) + "|",
    ]
    for row in results["settings"][settings[0]]["rows"]:
        twins = [
            next(
                (
                    r
                    for r in results["settings"][name]["rows"]
                    if (r["model"], r["task"]) == (row["model"], row["task"])
                ),
                None,
            )
            for name in settings
        ]
        ours, theirs = (
            {key: 1e3 * value for key, value in times.items()}
            for times in (row["gaitlens"], row["peers"][row["fastest_peer"]])
        )
        cells = [f"{t['median']:.4g} \u00b1 {50 * (t['high'] - t['low']) / t['median']:.0f}%" for t in (ours, theirs)]
        lines.append(
            f"| {row['model']} | {row['task']} | {cells[0]} | {cells[1]}, {row['fastest_peer']} | "
            + " | ".join(f"{r['ratio']:.1f}x" if r else "" for r in twins)
            + " |"
        )
    return "\n".join(lines)


def chart(results: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 7), layout="constrained")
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
    parser.add_argument("--models", nargs="+", default=list(DESCRIPTIONS), choices=list(DESCRIPTIONS))
    parser.add_argument("--threads", nargs="+", type=int, default=[2, 1])
    parser.add_argument("--instruction-sets", nargs="+", default=_core.instruction_sets()[:-1] or ["portable"])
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
            rows = [
                row
                for name in options.models
                for row in in_child(f"measure({name!r}, {not options.no_compile}, {options.device!r})", environment)
            ]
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
    (options.out / "comparison.md").write_text(table(results) + "\n")
    chart(results, options.out / "comparison.png")
    print(table(results), results.get("graph_training_peak_mb", ""), sep="\n")


if __name__ == "__main__":
    main()
