"""Signal conditioning against SciPy, the monitor, the segmenter, and how cost grows with size. Writes others.json."""

from __future__ import annotations

import json
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy import interpolate, signal

import gaitlens as gl
from compare import in_child
from gaitlens import signal as ours
from timing import Work, race, resident_mb
from workloads import workload

RNG = np.random.default_rng(0)


def against_scipy(frames: int, channels: int) -> dict[str, float]:
    """SciPy's time over ours."""
    x, sos = RNG.normal(size=(frames, channels)), ours.butterworth(4, 7, sampling_rate_hz=100)
    cycle = x[:113]
    pairs = {
        "zero-phase filter": (lambda: ours.filter_zero_phase(sos, x), lambda: signal.sosfiltfilt(sos, x, axis=0)),
        "causal filter": (lambda: ours.filter_causal(sos, x), lambda: signal.sosfilt(sos, x, axis=0)),
        "resampling, 100 to 64 Hz": (
            lambda: ours.resample(x, from_hz=100, to_hz=64),
            lambda: signal.resample_poly(x, 16, 25, padtype="edge"),
        ),
        "a cycle to 101 points": (
            lambda: ours.resample_points(cycle),
            lambda: interpolate.CubicSpline(np.arange(113), cycle)(np.linspace(0, 112, 101)),
        ),
        "Savitzky-Golay derivative": (
            lambda: ours.savitzky_golay(x, 13, 3, derivative=2),
            lambda: signal.savgol_filter(x, 13, 3, 2, axis=0),
        ),
    }
    ratios = {}
    for name, (mine, theirs) in pairs.items():
        np.testing.assert_allclose(mine(), theirs(), atol=1e-9)
        times = race({"gaitlens": mine, "SciPy": theirs}, rounds=5, turn_s=0.03)
        ratios[name] = round(times["SciPy"]["median"] / times["gaitlens"]["median"], 2)
    return ratios


def monitor_latency() -> dict[str, float]:
    """One thread, through Python: a hop of samples, its decision, and the relevance behind it."""
    trial = gl.datasets.simulate_freezing(1, 1500).trials[0]
    model = gl.FreezeClassifier(draws=256, random_state=0)
    monitor = gl.Monitor(model.fit(*model.windows(trial.signal, np.asarray(trial.frozen))[:2]))
    monitor.push(trial.signal[:192])
    gl.set_num_threads(1)
    times = []
    for hop in trial.signal[192:].astype(float).reshape(-1, 32, 9):
        started = time.perf_counter()
        monitor.push(hop)
        monitor.relevance()
        times.append(1e3 * (time.perf_counter() - started))
    gl.set_num_threads(0)
    return {"decisions": len(times), "median_ms": float(np.median(times)), "p99_ms": float(np.percentile(times, 99))}


def segmenting_cost(path: str) -> dict[str, float]:
    segmenter, day = gl.load(path), np.tile(np.load(f"{path}.npy"), (288, 1))
    before, started = resident_mb(), time.perf_counter()
    episodes = len(segmenter.segment(day).episodes)
    return {"seconds": time.perf_counter() - started, "peak_mb": resident_mb("VmHWM") - before, "episodes": episodes}


def segmenting_a_day() -> dict[str, float]:
    """Six simulated channels at 128 Hz, with a network of the default size."""
    trial = gl.datasets.simulate_freezing(1, 300).trials[0]
    values, frozen = trial.signal[:, :6].repeat(2, axis=0), np.repeat(np.asarray(trial.frozen), 2)
    with tempfile.TemporaryDirectory() as folder:
        gl.FreezeSegmenter(sampling_rate_hz=128, draws=800, random_state=0).fit([values], [frozen]).save(f"{folder}/m")
        np.save(f"{folder}/m.npy", values)
        return dict(in_child(f"segmenting_cost({f'{folder}/m'!r})", {}, "others"))


def engine_cost(task: str, examples: int) -> dict[str, float]:
    """Working memory is the peak beyond the input and the result. An explanation also holds a copy of its input."""
    work = workload("single", examples)
    before = resident_mb()
    tasks: dict[str, Any] = {
        "inference": lambda: work.network.forward(work.x).nbytes,
        "relevance": lambda: gl.explain(work.network, work.x, "lrp_spf").relevance.nbytes + work.x.nbytes,
        "training": lambda: 0 * gl.nn.train(work.network, work.x, work.labels, epochs=1).best_epoch,
    }
    result_mb = tasks[task]() / 2**20
    return {
        "working_mb": resident_mb("VmHWM") - before - result_mb,
        "seconds": race({task: tasks[task]}, rounds=3)[task]["median"],
    }


def second_core(name: str) -> dict[str, float]:
    """Its gain when two threads share each training step, and when each trains its own network, which is the limit."""
    gl.set_num_threads(1)
    first, second = workload(name).training_step(), workload(name).training_step()
    gl.set_num_threads(2)
    shared = workload(name).training_step()

    def steps(step: Work, count: int) -> None:
        for _ in range(count):
            step()

    with ThreadPoolExecutor(1) as helper:

        def apart() -> None:
            other = helper.submit(steps, second, 5)
            steps(first, 5)
            other.result()

        times = race({"alone": lambda: steps(first, 10), "shared": lambda: steps(shared, 10), "apart": apart}, 41)
    gl.set_num_threads(0)
    return {way: round(times["alone"]["median"] / times[way]["median"], 2) for way in ("shared", "apart")}


def reading_cost(path: str) -> dict[str, float]:
    read = gl.read
    before, started = resident_mb(), time.perf_counter()
    read(path)
    return {"seconds": time.perf_counter() - started, "peak_mb": resident_mb("VmHWM") - before}


def reading_growth() -> dict[str, Any]:
    """Nine channels at 100 Hz, as CSV."""
    cells = [",".join(f"{value:.3f}" for value in row) for row in RNG.normal(size=(1000, 9))]
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for hours in (2.4, 24):
            with Path(folder, "imu.csv").open("w") as file:
                file.write("time," + ",".join("abcdefghi") + "\n")
                file.writelines(f"{i / 100:.2f},{cells[i % 1000]}\n" for i in range(round(hours * 360_000)))
            found[f"{hours} h"] = in_child(f"reading_cost({file.name!r})", {}, "others")
    return found


def late_calls_over_early() -> float:
    work = workload("cycle")
    times = []
    for _ in range(1050):
        started = time.perf_counter()
        gl.explain(work.network, work.x)
        times.append(time.perf_counter() - started)
    return float(np.median(times[1000:]) / np.median(times[10:60]))


if __name__ == "__main__":
    results = {
        "scipy_over_gaitlens": {
            f"{frames} x {channels}": against_scipy(frames, channels)
            for frames, channels in ((12_000, 18), (200_000, 1))
        },
        "monitor": monitor_latency(),
        "segmenting_a_day": segmenting_a_day(),
        "engine_growth": {
            task: {n: in_child(f"engine_cost({task!r}, {n})", {}, "others") for n in (500, 5000)}
            for task in ("inference", "relevance", "training")
        },
        "second_core": {name: second_core(name) for name in ("single", "parallel", "force")},
        "call_1000_over_call_10": late_calls_over_early(),
        "reading_growth": reading_growth(),
    }
    (folder := Path(__file__).with_name("results")).mkdir(exist_ok=True)
    (folder / "others.json").write_text(text := json.dumps(results, indent=1))
    print(text)
