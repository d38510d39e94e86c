"""Timing contenders in turn, so that all meet the same noise."""

from __future__ import annotations

import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

Work = Callable[[], Any]


def race(contenders: Mapping[str, Work], rounds: int = 7, turn_s: float = 0.08) -> dict[str, dict[str, float]]:
    """Seconds for one call of each: the median over rounds, and the quartiles."""
    calls = {}
    for name, work in contenders.items():
        started = time.perf_counter()
        work()
        first = time.perf_counter() - started
        if first < 0.5:  # the first call may have been mostly set-up
            started = time.perf_counter()
            work()
        calls[name] = int(np.clip(turn_s / (time.perf_counter() - started), 1, 2000))
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, work in contenders.items():
            time.sleep(0.03)  # until the last contender's threads have stopped spinning
            if calls[name] > 1:
                work()
            started = time.perf_counter()
            for _ in range(calls[name]):
                work()
            times[name].append((time.perf_counter() - started) / calls[name])
    return {
        name: dict(zip(("low", "median", "high"), np.percentile(values, [25, 50, 75]).tolist(), strict=True))
        for name, values in times.items()
    }


def fma_peak_gflops(instruction_set: str) -> float | None:
    """One core's rate on nothing but independent multiply-adds. None off x86."""
    if not instruction_set.startswith("avx"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-mavx512f", "-DLANES=16"] if instruction_set == "avx512" else ["-mavx2", "-DLANES=8"]
        program = Path(folder, "peak")
        subprocess.run(
            [
                os.environ.get("CXX", "c++"),
                "-O2",
                "-mfma",
                "-ffp-contract=fast",
                *flags,
                Path(__file__).with_name("fma_peak.cpp"),
                "-o",
                program,
            ],
            check=True,
        )
        return float(subprocess.run([program], capture_output=True, check=True).stdout)


def resident_mb(field: str = "VmRSS") -> float:
    """VmHWM is the peak so far."""
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1]) / 1024
