"""Strides from inertial sensors, on a simulated walker whose strides are known."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d

import gaitlens as gl
from gait_references import CHANNELS, contacts, imu
from walkers import G, Walker

WALKER = Walker()
FIRST_FRAME_S = 0.01
PLACES = ("foot", "shank", "lower_back")
pytestmark = pytest.mark.filterwarnings("error")


def named(rate_hz=100, **sensors):
    return imu(np.hstack(list(sensors.values())), rate_hz, [f"{name}_{axis}" for name in sensors for axis in CHANNELS])


def assert_contacts(strides, true_s, tolerance_s):
    np.testing.assert_allclose(contacts(strides) + FIRST_FRAME_S, true_s, atol=tolerance_s)


@pytest.mark.parametrize(
    ("walker", "rate_hz"),
    [(WALKER, 50), (WALKER, 250), (Walker(stride_s=2.2, length_m=0.5, stance=0.72, contact_deg=8, lift_m=0.04), 100)],
)
def test_a_foot_gives_contacts_lengths_clearance_and_its_angle(walker, rate_hz):
    strides = gl.strides(imu(walker.sensor("foot", rate_hz, seed=rate_hz), rate_hz), "left_foot")
    straight = strides[strides["steady"]]
    assert_contacts(strides, walker.strikes(), 0.03)
    assert len(straight) >= 5 and set(strides["side"]) == {"left"}
    np.testing.assert_allclose(straight["toe_off_s"] - straight["start_s"], walker.stance * walker.stride_s, atol=0.05)
    np.testing.assert_allclose(straight["stride_length_m"], walker.length_m, atol=0.025)
    np.testing.assert_allclose(straight["speed_m_s"], walker.length_m / walker.stride_s, atol=0.025)
    np.testing.assert_allclose(straight["clearance_m"], walker.lift_m, atol=0.015)
    np.testing.assert_allclose(straight["contact_angle_deg"], walker.contact_deg, atol=2.5)


def test_a_foot_that_lands_flat_has_its_contact_where_it_stops_pitching():
    strides = gl.strides(imu(Walker(contact_deg=0, turn_deg=0).sensor("foot", 100), 100), "foot")
    assert_contacts(strides, WALKER.strikes(), 0.04)


@pytest.mark.parametrize("placement", ["foot", "shank"])
def test_a_gyroscope_alone_on_a_leg_gives_timing_and_no_length(placement):
    strides = gl.strides(imu(WALKER.sensor(placement, 100)[:, 3:], 100, CHANNELS[3:]), placement)
    assert_contacts(strides, WALKER.strikes(), 0.03)
    assert (strides["toe_off_s"] - strides["start_s"]).median() == pytest.approx(0.62 * 1.1, abs=0.03)
    assert strides[["stride_length_m", "speed_m_s", "side"]].isna().all(axis=None)


@pytest.mark.parametrize("length_m", [0.8, 1.4])
def test_the_lower_back_gives_sides_and_with_a_height_the_pendulums_length(length_m):
    walker = Walker(length_m=length_m)
    recording = imu(walker.sensor("lower_back", 100), 100)
    strides = gl.strides(recording, "lower_back", 1.7)
    walking = strides[strides["start_s"] > walker.strikes()[0] - 0.2]  # before that, the simulated trunk sets off
    for foot, side in enumerate(["left", "right"]):
        assert_contacts(walking[walking["side"] == side], walker.strikes(foot), 0.1)
    assert strides.loc[strides["steady"], "stride_length_m"].mean() == pytest.approx(length_m, rel=0.05)
    without = gl.gait_parameters(recording, "lower_back")
    assert np.isnan(without["speed_m_s"].item()) and "need the person's height" in str(without.attrs["notes"])


@pytest.mark.parametrize(
    ("placement", "part"), [("lower_back", slice(3, 6)), ("lower_back", slice(3)), ("foot", slice(3))]
)
def test_either_part_alone_gives_the_cadence(placement, part):
    recording = imu(WALKER.sensor(placement, 100)[:, part], 100, CHANNELS[part])
    assert gl.gait_parameters(recording, placement)["cadence_steps_per_min"].item() == pytest.approx(120 / 1.1, abs=1.5)


@pytest.mark.parametrize("placement", PLACES)
def test_a_turn_is_found_and_a_straight_walk_has_none(placement):
    recording = imu(WALKER.sensor(placement, 100), 100)
    strides, parameters = gl.strides(recording, placement), gl.gait_parameters(recording, placement).iloc[0]
    middle_s = (strides["start_s"] + strides["end_s"]) / 2
    assert strides["turning"][middle_s.between(*WALKER.turn_s)].all()
    assert not strides["turning"][~middle_s.between(*WALKER.turn_s + np.array([-1.2, 1.2]))].any()
    assert parameters["turns"] == 1
    assert parameters["turn_time_s"] * parameters["turn_speed_deg_s"] == pytest.approx(0.9 * 180, abs=12)
    assert not gl.strides(imu(Walker(turn_deg=0).sensor(placement, 100), 100), placement)["turning"].any()


def test_variability_leaves_out_the_turn_and_each_bouts_first_and_last_stride():
    """Time is slowed by a fifth in those strides."""
    signal, strikes = WALKER.sensor("foot", 500)[:, 3:], WALKER.strikes()
    times = np.arange(len(signal)) / 500
    slow = (times < strikes[1] - 0.3) | (times > strikes[-2] + 0.1) | (np.abs(times - WALKER.turn_s.mean()) < 1)
    pace = np.where(slow, 0.8, 1)
    warped_s = np.cumsum(1 / pace) / 500
    grid_s = np.arange(0, warped_s[-1], 0.01)
    recording = imu(np.column_stack([np.interp(grid_s, warped_s, axis * pace) for axis in signal.T]), 100, CHANNELS[3:])
    assert 100 * gl.strides(recording, "foot")["stride_time_s"].pipe(lambda s: s.std() / s.mean()) > 6
    assert gl.gait_parameters(recording, "foot")["stride_time_cv_percent"].item() < 0.5


@pytest.mark.parametrize("placement", PLACES)
def test_an_inferred_placement_is_right_and_said(placement):
    with pytest.warns(UserWarning, match=f"inferred from its signal as {placement.replace('_', ' ')}"):
        parameters = gl.gait_parameters(imu(WALKER.sensor(placement, 100), 100))
    assert "placement inferred" in parameters["source"].item()


def test_names_choose_the_feet_among_several_sensors_and_the_option_another():
    left, right, back = (
        WALKER.sensor("foot", 100),
        WALKER.sensor("foot", 100, 1, seed=1),
        WALKER.sensor("lower_back", 100),
    )
    recording = named(L5=back, wrist=left, RightFoot=right, LeftFoot=left)
    feet = gl.gait_parameters(recording).iloc[0]
    assert feet["source"] == "foot sensors" and feet["double_support_percent"] == pytest.approx(24, abs=4)
    assert_contacts(gl.strides(recording).query("side == 'right'"), WALKER.strikes(1), 0.03)
    assert set(gl.strides(recording, "rf")["side"]) == {"right"}
    assert gl.gait_parameters(recording, "lower back")["source"].item() == "lower back sensor"
    with pytest.raises(ValueError, match=r"wrist_acc_x.*none is on the foot"):
        gl.strides(named(wrist=left))
    with pytest.raises(ValueError, match="do not land in turn"):
        gl.gait_parameters(named(left_foot=left, right_foot=left))


@pytest.mark.parametrize(
    ("factors", "units"),
    [
        ((1 / G, np.pi / 180), ("", "")),
        ((1000 / G, 1), ("", "")),
        ((1 / G, np.pi / 180), ("g", "rad/s")),
        ((1, -1), ("", "")),
    ],
    ids=["g and rad/s", "mg", "stated", "left-handed"],
)
def test_units_and_handedness_do_not_change_a_length(factors, units):
    recording = imu(WALKER.sensor("foot", 100) * np.repeat(factors, 3), 100)
    recording.units = dict(zip(CHANNELS, np.repeat(units, 3), strict=True))
    assert gl.strides(recording, "foot")["stride_length_m"].median() == pytest.approx(1.3, abs=0.02)


@pytest.mark.parametrize(
    ("change", "rate_hz", "cause"),
    [
        (lambda x: x * [1, 1, 1, 0.4, 0.4, 0.4], 100, "do not describe one movement"),
        (lambda x: x, 60, "do not describe one movement"),
        (lambda x: x - x[:300].mean(axis=0), 100, "does not show gravity"),
        (lambda x: x.clip(-150, 150), 100, "at the end of its range"),
    ],
    ids=["a wrong gain", "a wrong rate", "gravity removed", "clipped"],
)
def test_lengths_are_withheld_if_the_signals_cannot_give_them(change, rate_hz, cause):
    with pytest.warns(UserWarning, match=cause):
        strides = gl.strides(imu(change(WALKER.sensor("foot", 100)), rate_hz), "foot")
    assert len(strides) == 15 and strides["stride_length_m"].isna().all()


def test_a_foot_that_goes_backwards_gives_no_stance():
    with pytest.warns(UserWarning, match="walks backwards"):
        parameters = gl.gait_parameters(
            imu(WALKER.sensor("foot", 100)[::-1] * np.repeat([1, -1], 3), 100), "foot"
        ).iloc[0]
    assert np.isnan(parameters["stance_percent"]) and parameters["stride_time_s"] == pytest.approx(1.1, abs=0.01)


@pytest.mark.parametrize(("worn", "stated"), [("foot", "lower_back"), ("lower_back", "shank")])
def test_a_wrong_placement_is_refused(worn, stated):
    with pytest.raises(ValueError, match=r"does not move as a walker's .* check the placement"):
        gl.gait_parameters(imu(WALKER.sensor(worn, 100), 100), stated)


@pytest.mark.parametrize("placement", PLACES)
@pytest.mark.parametrize("kind", ["rest", "white noise", "a car ride", "tremor"])
def test_what_is_not_walking_gives_no_strides(placement, kind):
    noise = np.random.default_rng(0).normal(size=(6000, 6))
    motion = {
        "rest": 0.002 * noise,
        "white noise": noise,
        "a car ride": 8 * (gaussian_filter1d(noise, 8, axis=0) - gaussian_filter1d(noise, 20, axis=0)) + 0.3 * noise,
        "tremor": np.sin(2 * np.pi * 5 * np.arange(6000) / 100)[:, None] + 0.05 * noise,
    }[kind]
    turning = 10 if placement == "lower_back" or kind == "a car ride" else 150
    with pytest.warns(UserWarning, match="shows no whole stride"):
        strides = gl.strides(imu(motion * np.repeat([1, turning], 3) + [0, 0, G, 0, 0, 0], 100), placement)
    assert strides.empty and "stride_length_m" in strides


def test_a_skip_in_time_parts_bouts_and_keeps_the_files_times():
    signal = WALKER.sensor("foot", 100)
    times = np.concatenate([np.arange(len(signal)), 1e7 + np.arange(len(signal))]) / 100
    kept = np.random.default_rng(0).random(len(times)) > 0.02  # and single packets are lost
    kept[0] = True
    strides = gl.strides(replace(imu(np.vstack([signal, signal])[kept], 100), times_s=times[kept]), "foot")
    assert_contacts(strides[strides["bout"] == 1], 1e5 + WALKER.strikes(), 0.03)
    assert strides["stride_length_m"].median() == pytest.approx(1.3, abs=0.02) and len(strides) == 30


def test_no_stride_spans_a_gap():
    signal = WALKER.sensor("foot", 100)
    signal[600:750] = np.nan
    strides = gl.strides(imu(signal, 100), "foot")
    assert not ((strides["start_s"] < 7) & (strides["end_s"] > 6.5)).any() and len(strides) >= 11


def test_a_long_recording_is_cut_without_a_trace_and_at_any_thread_count(two_threads):
    steady = Walker(turn_deg=0).sensor("foot", 50)[330:385]
    recording = imu(np.tile(steady, (600, 1)), 50)
    strides = gl.strides(recording, "foot")
    assert len(strides) >= 597 and strides["bout"].max() == 0 and strides["stride_length_m"].between(1.25, 1.35).all()
    np.testing.assert_allclose(strides["stride_time_s"], 1.1, atol=0.002)
    gl.set_num_threads(1)
    pd.testing.assert_frame_equal(gl.strides(recording, "foot"), strides)


@pytest.mark.parametrize("placement", [None, *PLACES])
@pytest.mark.parametrize("frames", [1, 30, 205, 700])
def test_short_and_broken_signals_give_an_answer_or_an_error(placement, frames):
    signal = WALKER.sensor(placement or "foot", 100)[450 : 450 + frames]
    for broken in (signal, signal * np.nan, signal * 0, signal * 1e200, np.where(signal > 9, np.inf, signal)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            times = gl.strides(imu(broken, 100), placement, 1.7)["stride_time_s"]
        assert times.between(0.9, 1.3).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["wrist"], "placement is 'wrist'.*foot, shank or lower_back"), (["foot", 172], "height_m is 172.*in metres")],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        gl.strides(imu(WALKER.sensor("foot", 100), 100), *arguments)


@pytest.mark.parametrize(
    "names",
    [
        [f"{kind}.{axis}" for kind in ("linear_acceleration", "angular_velocity") for axis in "xyz"],
        [f"{kind}_{axis}_{unit}" for kind, unit in (("acc", "mps2"), ("gyr", "degps")) for axis in "xyz"],
        [f"{kind}_{axis}" for kind in ("acc", "gyr") for axis in ("is", "ml", "pa")],
        [f"{kind}{axis}" for kind in ("acc", "gyro") for axis in "123"],
        [f"L{kind}{axis}" for kind in "AR" for axis in "XYZ"],
        [f"{kind}{axis}" for kind in "uv" for axis in ("_x", "_y", "_z")],
    ],
    ids=lambda names: names[0],
)
def test_other_names_for_a_sensors_channels(names):
    strides = gl.strides(imu(WALKER.sensor("foot", 100), 100, names), "foot")
    assert strides["stride_length_m"].median() == pytest.approx(1.3, abs=0.02)


def test_sensors_that_names_do_not_tell_apart_are_not_chosen_in_silence():
    left, right = WALKER.sensor("foot", 100), WALKER.sensor("foot", 100, 1)
    assert_contacts(gl.strides(named(**{"LT Foot": left, "RT Foot": right}), "right_foot"), WALKER.strikes(1), 0.03)
    with pytest.warns(UserWarning, match="that of foot1_acc_x was used"):
        gl.strides(named(foot1=left, foot2=right))


def test_raw_counts_are_scaled_by_gravity():
    signal = WALKER.sensor("lower_back", 100)
    with pytest.warns(UserWarning, match=r"scaled so that 204\d.* is 1 g"):
        counted = gl.strides(imu(signal * np.repeat([2048 / G, 1], 3), 100), "lower_back", 1.7)
    np.testing.assert_allclose(
        counted["stride_length_m"], gl.strides(imu(signal, 100), "lower_back", 1.7)["stride_length_m"], 0.01
    )


def test_a_spike_and_zeros_at_the_start_do_no_harm():
    signal = np.vstack([np.zeros((600, 6)), WALKER.sensor("foot", 100)])
    signal[1500, [1, 4]] = 9999
    assert gl.strides(imu(signal, 100), "foot")["stride_length_m"].median() == pytest.approx(1.3, abs=0.02)
