"""Runs mobgap or gaitmap for gait.py, in that peer's own environment: gait_peers.py PEER INPUT.json OUTPUT.json"""

from __future__ import annotations

import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from timing import race

CHANNELS = [f"{kind}_{axis}" for kind in ("acc", "gyr") for axis in "xyz"]


def mobgap(trial: dict[str, Any]) -> dict[str, Any]:
    """Its whole pipeline for the person's cohort, on the sensor as worn, and its steps alone within given bouts."""
    from mobgap.data import GaitDatasetFromData
    from mobgap.pipeline import MobilisedPipelineHealthy, MobilisedPipelineImpaired
    from mobgap.utils.conversions import to_body_frame

    signal, person = pd.DataFrame(trial["signal"], columns=CHANNELS), trial["person"]
    key, about = ("trial",), {"measurement_condition": "laboratory"}
    data = GaitDatasetFromData({key: {"LowerBack": signal}}, 100, {key: person}, {key: about}, index_cols=["name"])[0]
    pipeline = (MobilisedPipelineHealthy if person["cohort"] == "HA" else MobilisedPipelineImpaired)()
    seconds = race({"run": lambda: pipeline.clone().run(data)}, rounds=3)["run"]["median"]
    whole = pipeline.clone().run(data)
    strides = whole.raw_per_stride_parameters_
    columns = [strides["start"] / 100, strides["end"] / 100, strides["stride_length_m"], strides["walking_speed_mps"]]
    found = {"pipeline": ((whole.raw_ic_list_["ic"] / 100).tolist(), np.column_stack(columns).tolist())}

    contacts, rows = [], []
    for start_s, end_s in trial["bouts"]:
        first = max(round(100 * start_s) - 25, 0)
        part = to_body_frame(signal[first : round(100 * end_s) + 25].reset_index(drop=True))
        steps = pipeline.initial_contact_detection.clone().detect(part, sampling_rate_hz=100).ic_list_
        given = {"initial_contacts": steps, "sampling_rate_hz": 100, **person}
        length_m = pipeline.stride_length_calculation.clone().calculate(part, **given).stride_length_per_sec_
        cadence = pipeline.cadence_calculation.clone().calculate(part, **given).cadence_per_sec_
        contacts += ((first + steps["ic"]) / 100).tolist()
        speed = np.nanmean(length_m.to_numpy() * cadence.to_numpy() / 120)
        rows.append([start_s, end_s, np.nanmean(length_m), speed])
    return {"seconds": seconds, "found": found | {"given the bouts": (contacts, rows)}}


def gaitmap(foot: dict[str, Any]) -> dict[str, Any]:
    """Lengths alone, given the reference's strides: its own segmentation is under the AGPL, and is not installed."""
    from gaitmap.preprocessing import align_dataset_to_gravity
    from gaitmap.trajectory_reconstruction import MadgwickRtsKalman, RegionLevelTrajectory, StrideLevelTrajectory

    rate_hz = foot["rate_hz"]
    signal = align_dataset_to_gravity(pd.DataFrame(foot["signal"], columns=CHANNELS), rate_hz)
    strides = pd.DataFrame(foot["strides"]).set_index("s_id")
    region = pd.DataFrame({"roi_id": [0], "start": [0], "end": [len(signal) - 1]}).set_index("roi_id")
    kalman = RegionLevelTrajectory(ori_method=None, pos_method=None, trajectory_method=MadgwickRtsKalman())
    methods = {
        "by stride": lambda: StrideLevelTrajectory().estimate(signal, strides, sampling_rate_hz=rate_hz),
        "Kalman smoother": lambda: kalman.estimate_intersect(
            signal, region, stride_event_list=strides, sampling_rate_hz=rate_hz
        ),
    }
    times = race(methods, rounds=3)
    results = {}
    for name, method in methods.items():
        paths = method().position_.groupby("s_id")
        lengths_m = np.linalg.norm((paths.last() - paths.first()).to_numpy()[:, :2], axis=1)
        results[name] = {"seconds": times[name]["median"], "lengths_m": lengths_m.tolist()}
    return results


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    peer, source, target = sys.argv[1:]
    run = {"mobgap": mobgap, "gaitmap": gaitmap}[peer]
    Path(target).write_text(json.dumps([run(case) for case in json.loads(Path(source).read_text())]))
