"""Gait parameters against walks whose timing is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gaitlens as gl
from gaitlens.recordings.recording import Event

STRIDES_S = np.random.default_rng(0).normal(1.2, 0.04, 40)
STANCE = {"left": 0.66, "right": 0.60}  # of a stride
RIGHT_AT = 0.46  # of the left stride
LEFT_STRIKES = np.concatenate([[0.5], 0.5 + STRIDES_S.cumsum()])
STRIKES = {"left": LEFT_STRIKES, "right": LEFT_STRIKES[:-1] + RIGHT_AT * STRIDES_S}
EXPECTED = {
    "cadence_steps_per_min": (120 / STRIDES_S.mean(), 0.3),
    "stride_time_s": (STRIDES_S.mean(), 0.004),
    "stride_time_cv_percent": (100 * np.concatenate([np.diff(own) for own in STRIKES.values()]).std() / 1.2, 0.4),
    "stance_percent": (63, 2),
    "swing_percent": (37, 2),
    "double_support_percent": (26, 4),
    "step_time_asymmetry_percent": (16, 2),
    "swing_time_asymmetry_percent": (100 * 0.06 / 0.37, 2),
    "left_step_time_s": ((1 - RIGHT_AT) * STRIDES_S.mean(), 0.02),
}


def phase(side, rate_hz):
    """Each frame's share of its stride."""
    times = np.arange(round(LEFT_STRIKES[-1] * rate_hz)) / rate_hz
    return np.interp(times, STRIKES[side], np.arange(len(STRIKES[side])), left=-0.1, right=0.9) % 1


def force(side, rate_hz=100):
    through = np.minimum(phase(side, rate_hz) / STANCE[side], 1)
    return 700 * (np.sin(np.pi * through) + 0.35 * np.sin(3 * np.pi * through))


def switch(side, offset, gain):
    """At 300 Hz, with noise, a bounce after each strike, and a scuff in swing."""
    own = phase(side, 300)
    closed = (own < STANCE[side]) ^ ((own > 0.02) & (own < 0.05)) ^ ((own > 0.8) & (own < 0.83))
    return offset + gain * (closed + np.random.default_rng(0).normal(0, 0.04, len(own)))


def table(rate_hz, **columns):
    return gl.read(pd.DataFrame(columns), sampling_rate_hz=rate_hz)


def from_events():
    offs = {side: own[:-1] + STANCE[side] * np.diff(own) for side, own in STRIKES.items()}
    events = [
        Event(name, side, time, 0)
        for name, times in (("foot_strike", STRIKES), ("foot_off", offs))
        for side in times
        for time in times[side]
    ]
    return gl.Recording(100, 5000, events=events)


def from_side_view(direction, speed):
    """Pixels at 60 Hz. A foot goes back in stance and comes forward in swing."""
    travel = speed * np.arange(len(phase("left", 60))) / 60
    markers = {}
    for side in STANCE:
        ahead = np.interp(phase(side, 60), [0, STANCE[side], 1], [60, -60, 60])
        markers[f"{side}_hip"] = np.column_stack([direction * travel, np.full(len(travel), 300.0)])
        markers[f"{side}_ankle"] = np.column_stack([direction * (travel + ahead), np.full(len(travel), 500.0)])
    return gl.Recording(60, len(travel), markers=markers)


def with_a_gap():
    lost = np.where(np.abs(np.arange(len(force("left"))) - 2000) < 150, np.nan, 1)
    return table(100, left=force("left") * lost, right=force("right") * lost)


RECORDINGS = {
    "events": from_events,
    "totals": lambda: table(100, L_total=force("left"), R_total=force("right"), L1=0 * force("left"), R1=force("left")),
    "sensors": lambda: table(
        100,
        **{
            f"{side}_{place}": force(side) * part(phase(side, 100), 0.3)
            for side in STANCE
            for place, part in (("heel", np.less), ("toe", np.greater_equal))
        },
    ),
    "plates below zero": lambda: gl.Recording(
        100,
        len(force("left")),
        channels={"plate1.Fz": -force("left"), "plate1.Fx": force("right"), "plate2.Fz": -force("right")},
    ),
    "switches": lambda: table(300, left=switch("left", -1700, 2100), right=switch("right", 3, 0.5)),
    "a gap": with_a_gap,
    "side view": lambda: from_side_view(1, 150),
    "side view, leftwards": lambda: from_side_view(-1, 150),
    "treadmill, leftwards": lambda: from_side_view(-1, 0),
}


@pytest.mark.parametrize("name", RECORDINGS)
def test_each_source_gives_the_walks_timing(name):
    found = gl.gait_parameters(RECORDINGS[name]()).iloc[0]
    assert 68 <= found["strides"] <= 79
    expected = dict(EXPECTED)
    if (
        found["source"] == "markers"
    ):  # smoothing rounds this path's sharp corners, so its phases are checked on real ones
        expected = {key: entry for key, entry in expected.items() if not key.startswith(("stance", "swing", "double"))}
        assert 55 < found["stance_percent"] < 66
    if "sides unknown" in found["source"]:
        assert np.isnan(found["left_step_time_s"])
        del expected["left_step_time_s"]
    for key, (value, tolerance) in expected.items():
        assert found[key] == pytest.approx(value, abs=tolerance), key


def test_channels_can_be_named_and_one_foot_gives_what_it_can():
    recording = table(100, a=force("left"), b=force("right"), c=force("left"))
    with pytest.raises(ValueError, match=r"no whole stride.*a, b, c.*left= and right="):
        gl.gait_parameters(recording)
    both, one = (
        gl.gait_parameters(recording, left=["a", "c"], right="b").iloc[0],
        gl.gait_parameters(recording, right="b").iloc[0],
    )
    assert both["source"] == "channels (left: a+c; right: b)" and both["double_support_percent"] == pytest.approx(
        26, abs=4
    )
    assert (
        one["stance_percent"] == pytest.approx(60, abs=2)
        and np.isnan([one["double_support_percent"], one["left_swing_time_s"]]).all()
    )


def test_parts_of_a_foot_are_not_taken_for_feet_or_for_the_whole_stance():
    heels = {side: 1.0 * (phase(side, 100) < 0.35) for side in STANCE}
    toe = 1.0 * ((phase("left", 100) > 0.15) & (phase("left", 100) < STANCE["left"]))
    one_foot = gl.gait_parameters(table(100, heel=heels["left"], toe=toe)).iloc[0]
    assert one_foot["stance_percent"] == pytest.approx(66, abs=1) and np.isnan(one_foot["double_support_percent"])
    both_heels = gl.gait_parameters(table(100, left_heel=heels["left"], right_heel=heels["right"])).iloc[0]
    assert both_heels["step_time_asymmetry_percent"] == pytest.approx(16, abs=2) and np.isnan(
        both_heels["stance_percent"]
    )


def test_motion_is_not_taken_for_load():
    swing = np.sin(2 * np.pi * phase("left", 100))
    for recording in (
        table(100, left=swing, right=-swing),
        table(100, **{"left [deg]": force("left"), "right [deg]": force("right")}),
    ):
        with pytest.raises(ValueError, match="no whole stride"):
            gl.gait_parameters(recording)


@pytest.mark.parametrize("view", ["3D", "from the side", "from the other side"])
def test_markers_agree_with_a_labs_own_events(data, view):
    recording = gl.read(next((data / "labfiles").rglob("treadmill_events.c3d")))
    markers = recording.markers
    if view != "3D":
        along = np.nanstd(markers["LHEE"], axis=0).argmax()
        markers = {
            name: points[:, [along, 2]] * [1 if view == "from the side" else -1, -1] for name, points in markers.items()
        }
    stored = gl.gait_parameters(recording).iloc[0]
    found = gl.gait_parameters(replace(recording, markers=markers, events=[], channels={})).iloc[0]
    assert (stored["source"], found["source"]) == ("events", "markers")
    for key, tolerance in (("cadence_steps_per_min", 0.5), ("stance_percent", 1.5), ("double_support_percent", 3)):
        assert found[key] == pytest.approx(stored[key], abs=tolerance)


def test_other_signals_beside_the_loads_are_not_summed_with_them():
    wave = 400 * np.abs(np.sin(4 * np.pi * phase("left", 100)))
    others = [f"{side}_{name}" for side in STANCE for name in ("eye_x", "gyro", "Soleus", "TA [mV]", "KneeForce")]
    found = gl.gait_parameters(table(100, left=force("left"), right=force("right"), **dict.fromkeys(others, wave)))
    assert found["source"].item() == "channels (left: left; right: right)"


def test_loads_of_any_name_are_taken_by_their_shape_with_a_warning():
    with pytest.warns(UserWarning, match="left_a, right_a were taken as loads by their shape alone"):
        found = gl.gait_parameters(table(100, left_a=force("left"), right_a=force("right")))
    assert found["stance_percent"].item() == pytest.approx(63, abs=2)


def test_both_feet_of_a_walker_on_one_plate_are_refused():
    with pytest.raises(ValueError, match="of both feet"):
        gl.gait_parameters(table(100, Fz=force("left") + force("right")))


def test_a_runners_steps_on_one_plate_are_not_strides():
    steps = 1500 * np.sin(np.pi * np.minimum(np.arange(2000) / 200 % 0.36 / 0.24, 1))
    with pytest.warns(UserWarning, match="both were taken to land on this plate"):
        found = gl.gait_parameters(table(200, Fz=steps)).iloc[0]
    assert found[["stride_time_s", "stance_percent"]].tolist() == pytest.approx([0.72, 33], rel=0.05)


def test_insoles_give_the_heels_and_the_forefoots_load_and_the_roll():
    """The load moves evenly from the heel towards the toes, and stops 70% of the way."""
    columns, peaks, travels = {}, [], []
    for side, stance in STANCE.items():
        forward = 0.7 * np.minimum(phase(side, 100) / stance, 1)
        heel, forefoot = force(side) * (1 - forward), force(side) * forward
        columns |= {f"{side} heel [N]": heel + 12, f"{side} forefoot [N]": forefoot - 5}
        peaks.append([heel.max(), forefoot.max()])
        travels.append(100 * np.ptp(forward[force(side) > 0.2 * force(side).max()]))
    found = gl.gait_parameters(table(100, **columns)).iloc[0]
    weight = np.mean((force("left") + force("right"))[200:-200])
    expected = [*100 * np.mean(peaks, axis=0) / weight, np.mean(travels)]
    assert found[["heel_load_percent", "forefoot_load_percent", "cop_travel_percent"]].tolist() == pytest.approx(
        expected, abs=1.5
    )
    switches = {name: 1.0 * (values > 150) for name, values in columns.items()}
    assert np.isnan(gl.gait_parameters(table(100, **switches))["heel_load_percent"].item())


@pytest.mark.parametrize("idle_n", [0, 350], ids=["waiting", "standing"])
def test_minutes_without_steps_do_not_change_a_walk(idle_n):
    idle = idle_n + np.random.default_rng(0).normal(0, 3, 30_000)
    found = gl.gait_parameters(table(100, **{side: np.concatenate([idle, force(side), idle]) for side in STANCE})).iloc[
        0
    ]
    assert 76 <= found["strides"] <= 81 and found["stance_percent"] == pytest.approx(63, abs=2)


@pytest.mark.parametrize("parts", [["heel", "mid", "fore"], ["force_corrected"], ["grf_ap", "grf_vertical"]])
def test_every_part_of_a_foots_load_is_used_and_no_shear(parts):
    def part(side, name):
        if name == "grf_ap":
            return 100 * np.sin(2 * np.pi * phase(side, 100))
        third = np.minimum(3 * phase(side, 100) // STANCE[side], 2)
        return force(side) * (third == parts.index(name) if len(parts) == 3 else 1)

    found = gl.gait_parameters(table(100, **{f"{side}_{name}": part(side, name) for side in STANCE for name in parts}))
    assert found["stance_percent"].item() == pytest.approx(63, abs=2)


def test_a_stance_that_leaves_a_slow_walker_in_the_air_is_withheld():
    with pytest.warns(UserWarning, match="stance and swing, is withheld"):
        found = gl.gait_parameters(table(100, **{side: 1.0 * (phase(side, 100) < 0.43) for side in STANCE})).iloc[0]
    assert np.isnan(found["stance_percent"]) and found["stride_time_s"] == pytest.approx(1.2, abs=0.01)
