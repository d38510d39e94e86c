"""Real inertial recordings with reference strides, and the scores against them. The benchmarks use these too.

Every sensor is rotated at random, and its channels state no unit.
"""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.signal import resample_poly
from scipy.spatial.transform import Rotation

import gaitlens as gl
from gaitlens.gait.sensors import sensors_in

CHANNELS = [f"{kind}_{axis}" for kind in ("acc", "gyr") for axis in "xyz"]
GAITMAP_HZ = 204.8


def imu(values, rate_hz, names=CHANNELS):
    return gl.Recording(rate_hz, len(values), channels=dict(zip(names, np.transpose(values), strict=True)), name="imu")


def rotated(recording, rng):
    channels = {}
    for sensor in sensors_in(recording):
        rotation = Rotation.random(random_state=rng)
        for axes in sensor.parts.values():
            turned = rotation.apply(np.column_stack([column.values for column in axes]))
            channels |= dict(zip([column.name for column in axes], turned.T, strict=True))
    return replace(recording, channels=channels)


def contacts(strides):
    return np.unique(strides[["start_s", "end_s"]].to_numpy(dtype=float))


def matches(found, true, tolerance_s):
    """Pairs of positions, the closest first, with no event in two."""
    distances = np.abs(np.subtract.outer(np.asarray(found), np.asarray(true)))
    pairs = []
    while distances.size and distances.min() <= tolerance_s:
        pairs.append(np.unravel_index(distances.argmin(), distances.shape))
        distances[pairs[-1][0]] = distances[:, pairs[-1][1]] = np.inf
    return np.array(pairs, dtype=int).reshape(-1, 2).T


def f1(counts):
    """Of rows of matched, found and true events."""
    matched, found, true = np.sum(counts, axis=0)
    return 2 * matched / (found + true)


def voisard(data, placement, seed=0):
    """Heel strikes outside the turn and within the trial, where the authors checked them, matched within 0.15 s."""
    folder, rng = data / "imu-events/voisard", np.random.default_rng(seed)
    sensors = {"lf": ["left"], "rf": ["right"]} if placement == "foot" else {"lb": ["left", "right"]}
    counts, errors_s, off_errors_s, turned = [], [], [], []
    for trial, steps in pd.read_csv(folder / "steps.csv").groupby("trial"):
        about = json.loads((folder / f"GaitData/{trial}.json").read_text())
        turn_s, end_s = np.array(about["UTurnBoundaries"]) / 100, about["TrialBoundaries"][1] / 100 + 0.1
        for sensor, sides in sensors.items():
            strides = gl.strides(rotated(gl.read(folder / f"GaitData/{trial}_{sensor}.txt"), rng), placement)
            own = steps[steps["side"].isin(sides)]
            found, true = (
                times[((times < turn_s[0]) | (times > turn_s[1])) & (times < end_s)]
                for times in (contacts(strides), own["heel_strike_sample"].to_numpy() / 100)
            )
            first, second = matches(found, true, 0.15)
            counts.append((len(first), len(found), len(true)))
            errors_s += list(found[first] - true[second])
            offs, true_offs = strides["toe_off_s"].dropna().to_numpy(), own["toe_off_sample"].to_numpy() / 100
            first, second = matches(offs, true_offs, 0.15)
            off_errors_s += list(offs[first] - true_offs[second])
            in_turn = strides[(strides["start_s"] < turn_s.mean()) & (strides["end_s"] > turn_s.mean())]
            before = strides[strides["end_s"] < turn_s[0] - 1.5]
            turned.append(in_turn["turning"].all() and strides["turning"].any() and not before["turning"].any())
    return {
        "f1": f1(counts),
        "contact_error_ms": 1000 * np.median(np.abs(errors_s)),
        "toe_off_error_ms": 1000 * np.median(np.abs(off_errors_s)),
        "turns_marked": np.mean(turned),
    }


def brands(data, seed=0):
    """A marked step spans the foot's whole movement. It is matched by one contact within it, or up to 0.1 s after."""
    counts, rng = [], np.random.default_rng(seed)
    for file, steps in pd.read_csv(data / "brands/steps.csv").groupby("file"):
        strides = gl.strides(rotated(gl.read(data / "brands" / file, sampling_rate_hz=100), rng), "foot")
        for side, own in steps.groupby("side"):
            found = contacts(strides[strides["side"] == side])
            starts, ends = (own[column].to_numpy()[:, None] / 100 for column in ("start_sample", "end_sample"))
            counts.append((((found >= starts) & (found <= ends + 0.1)).any(axis=1).sum(), len(found), len(own)))
    return {"f1": f1(counts)}


def gaitmap_feet(data):
    """By side: the sensor's six channels, and its strides with the heel marker's level travel between mid-stances."""
    folder = data / "imu-events/gaitmap"
    sensors, markers = (
        pd.read_csv(folder / f"{name}_sample.csv", header=[0, 1], index_col=0) for name in ("imu", "mocap")
    )
    for side, strides in pd.read_csv(folder / "stride_events_sample.csv").groupby("foot"):
        heel = markers[f"{side[0].upper()}_FCC"].to_numpy() / 1000
        start, end = ((strides[name] * 100 / GAITMAP_HZ).round().astype(int) for name in ("start", "end"))
        yield (
            side,
            sensors[f"{side}_sensor"],
            strides.assign(length_m=np.linalg.norm((heel[end] - heel[start])[:, :2], axis=1)),
        )


def gaitmap(data, seed=0, every=1):
    errors_m, rng = [], np.random.default_rng(seed)
    for _, sensor, true in gaitmap_feet(data):
        strides = gl.strides(
            rotated(imu(resample_poly(sensor, 1, every, padtype="line"), GAITMAP_HZ / every), rng), "foot"
        )
        first, second = matches(strides["end_s"], true["ic"] / GAITMAP_HZ, 0.1)
        errors_m += list(strides["stride_length_m"].to_numpy()[first] - true["length_m"].to_numpy()[second])
    return {"strides": len(errors_m), "length_error_cm": 100 * np.mean(np.abs(errors_m))}


def mobgap_trials(data):
    """Each file, with its person's group and metadata."""
    folder = data / "imu-events/mobgap"
    people = json.loads((folder / "participant_metadata.json").read_text())
    return [
        (row.file, folder / row.file, people[row.group]["001"])
        for row in pd.read_csv(folder / "table.csv").itertuples()
    ]


def mobgap_scores(data, found):
    """By person, within INDIP's bouts and 0.25 s. `found` has each file's contacts and its table of strides."""
    folder = data / "imu-events/mobgap"
    bouts, events = (pd.read_csv(folder / f"{name}.csv").query("system == 'INDIP'") for name in ("bouts", "contacts"))
    rows = []
    for bout in bouts.itertuples():
        times, strides = found[bout.file]
        true = events.query("file == @bout.file and bout == @bout.bout and event == 'InitialContact'")[
            "time_s"
        ].dropna()
        times = times[(times >= bout.Start - 0.25) & (times <= bout.End + 0.25)]
        within = strides[(strides["start_s"] >= bout.Start - 0.25) & (strides["end_s"] <= bout.End + 0.25)]
        counts = (matches(times, true, 0.25).shape[1], len(times), len(true))
        errors = (
            within["stride_length_m"].mean() - bout.AverageStrideLength,
            within["speed_m_s"].mean() - bout.WalkingSpeed,
        )
        rows.append((bout.file.split("/")[1], counts, *np.abs(errors)))
    table = pd.DataFrame(rows, columns=["person", "counts", "length", "speed"])
    return {
        person: {
            "f1": f1(list(own["counts"])),
            "length_error_m": own["length"].mean(),
            "speed_error_m_s": own["speed"].mean(),
            "bouts_missed": int(own["length"].isna().sum()),
        }
        for person, own in [*table.groupby("person"), ("both", table)]
    }


def mobgap(data, seed=0):
    found, rng = {}, np.random.default_rng(seed)
    for name, path, person in mobgap_trials(data):
        strides = gl.strides(rotated(gl.read(path, sampling_rate_hz=100), rng), "lower_back", person["height_m"])
        found[name] = contacts(strides), strides
    return mobgap_scores(data, found)


def daily(data, seed=0):
    """The share of each kind of time that a stride covers."""
    activities, covered, rng = [], [], np.random.default_rng(seed)
    for path in sorted((data / "daily/Joined").iterdir()):
        recording = gl.read(path, sampling_rate_hz=50)
        strides = gl.strides(rotated(recording, rng), "lower_back")
        times = recording.frame_times_s[:, None]
        covered.append(((times >= strides["start_s"].to_numpy()) & (times < strides["end_s"].to_numpy())).any(axis=1))
        activities.append(recording.channels["activity"])
    activities, covered = np.concatenate(activities), np.concatenate(covered)
    kinds = {"walking": [1], "stairs": [2, 3], "at_rest": [4, 5, 6]}
    return {kind: covered[np.isin(activities, codes)].mean() for kind, codes in kinds.items()}


def stroke(data, seed=0):
    """The share that gives parameters, and the lower back against the feet. All are taken as 1.72 m tall."""
    table, rng = pd.read_csv(data / "stroke/table.csv"), np.random.default_rng(seed)
    rows = []
    for row in table.itertuples():
        try:
            recording = rotated(gl.read(data / "stroke" / row.file, sampling_rate_hz=104), rng)
            rows.append(gl.gait_parameters(recording, row.placement, 1.72).iloc[0].to_dict())
        except ValueError:
            rows.append({})
    table = pd.concat([table, pd.DataFrame(rows)], axis=1)
    is_foot = table["placement"] != "lower_back"
    feet, back = (
        table[kept].groupby(["subject", "visit"])[["stride_time_s", "stride_length_m"]].mean()
        for kept in (is_foot, ~is_foot)
    )
    errors_m = back["stride_length_m"] - feet["stride_length_m"]
    return {
        "feet_measured": table.loc[is_foot, "strides"].notna().mean(),
        "backs_measured": table.loc[~is_foot, "strides"].notna().mean(),
        "backs_within_5_percent_in_time": ((back / feet)["stride_time_s"].dropna() - 1).abs().lt(0.05).mean(),
        "back_length_bias_under_0.6_m": errors_m[feet["stride_length_m"] < 0.6].mean(),
        "back_length_bias_over_1.2_m": errors_m[feet["stride_length_m"] > 1.2].mean(),
    }


def markers(data):
    """Less the stored events', over the strides that both have, in points of the stride."""
    rows = []
    for name in ("treadmill_events", "PlugInC3D", "Qualisys"):
        recording = gl.read(next((data / "labfiles").rglob(f"{name}.c3d")))
        stored, found = gl.strides(recording), gl.strides(replace(recording, events=[], channels={}, angles={}))
        first, second = matches(found["start_s"], stored["start_s"], 0.1)
        stance, true = (
            (s["toe_off_s"] - s["start_s"]) / s["stride_time_s"] for s in (found.iloc[first], stored.iloc[second])
        )
        rows.append(100 * (stance.mean() - true.mean()))
    return {"stance_errors": rows, "mean_stance_error": np.mean(np.abs(rows))}
