"""Strides against real references, beside mobgap and gaitmap, and the time for a day. Writes gait.json.

GAITLENS_DATA is the folder of public recordings; without it only the simulated day is timed. Each peer is installed
into an environment of its own.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gaitlens as gl
from timing import race

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent / "tests/python"))
import gait_references as references  # noqa: E402
import walkers  # noqa: E402


def peer_results(peer: str, cases: list[dict[str, Any]]) -> list[dict[str, Any]]:
    python = HERE / ".venv" / peer / "bin/python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", python.parents[1]], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", peer], check=True)
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "cases.json"), Path(folder, "results.json")
        source.write_text(json.dumps(cases))
        subprocess.run([python, HERE / "gait_peers.py", peer, source, target], check=True)
        return json.loads(target.read_text())


def our_seconds(recording: gl.Recording, *options: Any) -> float:
    return race({"strides": partial(gl.strides, recording, *options)}, rounds=3)["strides"]["median"]


def beside_mobgap(data: Path) -> dict[str, Any]:
    bouts = pd.read_csv(data / "imu-events/mobgap/bouts.csv").query("system == 'INDIP'")
    names, cases, seconds = [], [], 0.0
    for name, path, person in references.mobgap_trials(data):
        signal = pd.read_csv(path)[references.CHANNELS].to_numpy() * np.repeat([9.80665, 1], 3)
        spans = bouts.loc[bouts["file"] == name, ["Start", "End"]].to_numpy()
        names.append(name)
        cases.append({"signal": signal.tolist(), "person": person, "bouts": spans.tolist()})
        seconds += our_seconds(references.imu(signal, 100), "lower_back", person["height_m"])
    theirs = peer_results("mobgap", cases)
    scores = {"gaitlens": references.mobgap(data)}
    for mode in theirs[0]["found"]:
        found = {}
        for name, (contacts, rows) in zip(names, (result["found"][mode] for result in theirs), strict=True):
            found[name] = (
                np.array(contacts),
                pd.DataFrame(rows, columns=["start_s", "end_s", "stride_length_m", "speed_m_s"]),
            )
        scores[f"mobgap, {mode}"] = references.mobgap_scores(data, found)
    return scores | {"its_time_over_ours": sum(result["seconds"] for result in theirs) / seconds}


def beside_gaitmap(data: Path) -> dict[str, Any]:
    rate_hz, feet = references.GAITMAP_HZ, list(references.gaitmap_feet(data))
    seconds = sum(our_seconds(references.imu(sensor.to_numpy(), rate_hz), "foot") for _, sensor, _ in feet)
    cases = [
        {
            "signal": sensor.to_numpy().tolist(),
            "rate_hz": rate_hz,
            "strides": strides.drop(columns="foot").to_dict("list"),
        }
        for _, sensor, strides in feet
    ]
    theirs, true_m = peer_results("gaitmap", cases), np.concatenate([strides["length_m"] for *_, strides in feet])
    scores = {f"gaitlens, {rate_hz / every:g} Hz": references.gaitmap(data, every=every) for every in (1, 2, 4)}
    for method in theirs[0]:
        lengths_m = np.concatenate([result[method]["lengths_m"] for result in theirs])
        scores[f"gaitmap, {method}"] = {
            "length_error_cm": 100 * np.abs(lengths_m - true_m).mean(),
            "its_time_over_ours": sum(result[method]["seconds"] for result in theirs) / seconds,
        }
    return scores


def a_day(placement: str) -> dict[str, float]:
    """Six channels at 100 Hz, of a simulated person who walks for nine tenths of the 24 hours."""
    walk = walkers.Walker(strides=60).sensor(placement, 100)
    recording = references.imu(np.resize(walk, (24 * 3600 * 100, 6)), 100)
    started = time.perf_counter()
    strides = gl.strides(recording, placement, 1.7)
    return {"seconds": time.perf_counter() - started, "strides": len(strides)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    results: dict[str, Any] = {"a_day": {placement: a_day(placement) for placement in ("foot", "shank", "lower_back")}}
    if folder := os.environ.get("GAITLENS_DATA"):
        data = Path(folder)
        results |= {f"voisard, {place}": references.voisard(data, place) for place in ("foot", "lower_back")}
        results |= {name: getattr(references, name)(data) for name in ("brands", "daily", "stroke", "markers")}
        results |= {"mobgap": beside_mobgap(data), "gaitmap": beside_gaitmap(data)}
    (out := HERE / "results").mkdir(exist_ok=True)
    (out / "gait.json").write_text(text := json.dumps(results, indent=1))
    print(text)
