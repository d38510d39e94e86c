"""Another lab's columns and units, and telling a training recording again. All recordings are simulated."""

import shlex

import numpy as np
import pandas as pd
import pytest

import gaitlens as gl
from gaitlens.intake.fingerprints import are_among, fingerprints_of
from gaitlens.recordings.matching import matched_by_kind, renamed

SHANK = [f"{sensor} {axis}" for sensor in ("ACC", "GYR") for axis in ("ML", "AP", "SI")]
UNITS = ["g"] * 3 + ["deg/s"] * 3


def recording(*sensors, **reading):
    columns = [sensor.format(axis) for sensor in sensors for axis in "zyx"]
    values = np.random.default_rng(0).normal(size=(50, len(columns)))
    return gl.read(pd.DataFrame(values, columns=columns), sampling_rate_hz=50, **reading)


def test_one_sensor_of_each_kind_is_matched_by_unit_or_by_name():
    for sensors in (("s1_{} [rad/s]", "s2_{} [m/s^2]"), ("gyro_{}", "accel_{}")):
        gyroscope, accelerometer = ([sensor.split()[0].format(axis) for axis in "xyz"] for sensor in sensors)
        pairs = matched_by_kind(recording(*sensors), SHANK, UNITS, turnable=SHANK)
        assert pairs == dict(zip(SHANK, accelerometer + gyroscope, strict=True))


def test_a_place_settles_a_choice_and_another_place_is_never_taken():
    ankle = [f"ankle_acc_{axis}" for axis in "xyz"]
    pairs = matched_by_kind(recording("lumbar_acc_{}", "shank_acc_{}"), ankle, ["g"] * 3)
    assert list(pairs.values()) == [f"shank_acc_{axis}" for axis in "xyz"]
    with pytest.raises(ValueError, match="no sensor of the same kind and place for ankle_acc_x"):
        matched_by_kind(recording("wrist_acc_{}"), ankle, ["g"] * 3)


def test_axes_of_other_names_are_not_guessed_for_a_model_that_takes_sensors_as_worn():
    with pytest.raises(ValueError, match="--map 'GYR ML=gyro_x'"):
        matched_by_kind(recording("gyro_{}"), SHANK[3:], UNITS[3:])


def test_the_error_lists_both_sides_and_each_of_its_proposals_works():
    both = recording("ankleL_gyro_{} [deg/s]", "ankleR_gyro_{} [deg/s]")
    with pytest.raises(ValueError, match=r"it has ankleL_gyro_z \[deg/s\].*model takes GYR ML \[deg/s\]") as error:
        matched_by_kind(both, SHANK[3:], UNITS[3:], turnable=SHANK)
    for side, proposal in zip("LR", str(error.value).partition("as in: ")[2].split("; or: "), strict=True):
        own = renamed(both, dict(option.split("=") for option in shlex.split(proposal)[1::2]))
        assert matched_by_kind(own, SHANK[3:], UNITS[3:]) == {} and own.units["GYR SI"] == "deg/s"
        assert np.array_equal(own.channels["GYR SI"], both.channels[f"ankle{side}_gyro_z"])


def test_a_map_may_swap_columns_and_must_name_one_that_is_there():
    own = recording("a{}")
    swapped = renamed(own, {"ax": "ay", "ay": "AX"})
    assert swapped.channels["ax"] is own.channels["ay"] and swapped.channels["ay"] is own.channels["ax"]
    with pytest.raises(ValueError, match="'ax' is mapped to 'b'"):
        renamed(own, {"ax": "b"})


def test_a_stated_unit_fills_in_or_overrules_the_files():
    own = recording("gyr_{}", "acc_{} [g]", units={"gyr_*": "rad/s", "ACC X": "m/s2"})
    assert list(own.units.values()) == ["rad/s"] * 3 + ["g", "g", "m/s2"] and "though the file says g" in own.notes[-1]
    with pytest.raises(ValueError, match="a unit is given for 'mag_\\*', but the columns are gyr_z"):
        recording("gyr_{}", units={"mag_*": "g"})
    with pytest.raises(ValueError, match="the unit of 'gyr_x' is 'fast'"):
        recording("gyr_{}", units={"gyr_x": "fast"})


def test_a_fingerprint_survives_saving_and_tells_people_apart():
    walks = [trial.signal for trial in gl.datasets.simulate_force(4, 20).trials]
    for signals in (walks, list(gl.datasets.simulate_cycles().curves)):
        known, others = signals[::2], signals[1::2]
        fingerprints = fingerprints_of(known)
        assert {len(own) for own in fingerprints} == {64} and not any(are_among(others, fingerprints))
        assert all(are_among(known, fingerprints))
    assert all(are_among([np.round(own * 9.81 + 5) for own in walks], fingerprints_of(walks)))
    assert fingerprints_of([np.ones((100, 3)), np.full((100, 3), np.nan), np.ones((1, 3))]) == []
