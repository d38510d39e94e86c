"""Real recordings against their references, with every sensor rotated at random; and files that once misled."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import ttest_ind

import gait_references as references
import gaitlens as gl

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_contacts_of_the_foot(data):
    scores = references.voisard(data, "foot", seed=1)
    assert scores["f1"] >= 0.98 and scores["contact_error_ms"] < 30 and scores["toe_off_error_ms"] < 30
    assert scores["turns_marked"] == 1
    assert references.brands(data, seed=1)["f1"] >= 0.97


@pytest.mark.parametrize("every", [1, 4], ids=["205 Hz", "51 Hz"])
def test_stride_length_of_the_foot(data, every):
    scores = references.gaitmap(data, seed=1, every=every)
    assert scores["strides"] == 57 and scores["length_error_cm"] < 3.5


def test_the_lower_back(data):
    for scores in references.mobgap(data, seed=1).values():
        assert scores["f1"] >= 0.85 and scores["bouts_missed"] == 0
        assert scores["length_error_m"] < 0.12 and scores["speed_error_m_s"] < 0.10
    assert references.voisard(data, "lower_back", seed=1)["f1"] >= 0.95


def test_walking_is_told_from_rest(data):
    shares = references.daily(data, seed=1)
    assert shares["at_rest"] < 0.01 and shares["walking"] >= 0.9


def test_people_after_stroke(data):
    scores = references.stroke(data, seed=1)
    assert scores["feet_measured"] >= 0.95 and scores["backs_within_5_percent_in_time"] >= 0.85


def test_stance_from_markers(data):
    assert np.abs(references.markers(data)["stance_errors"]).max() < 1.5


def test_a_shank_against_a_labs_events(data):
    """Its gyroscope is computed from three markers on the real shank."""
    recording = gl.read(data / "labfiles/gaitalytics/treadmill_events.c3d")
    knee, ankle, inner = (recording.markers[name] for name in ("LLEK", "LLM", "LMM"))
    along, ahead = knee - ankle, np.cross(knee - ankle, inner - ankle)
    axes = np.stack([along, ahead, np.cross(along, ahead)], axis=2)
    attitude = Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True))
    rate = (attitude[:-2].inv() * attitude[2:]).as_rotvec(degrees=True) * 50
    found = gl.strides(references.imu(np.pad(rate, [(1, 1), (0, 0)], "edge"), 100, references.CHANNELS[3:]))
    stored = gl.strides(recording).query("side == 'left'")
    first, second = references.matches(found["start_s"], stored["start_s"], 0.03)
    assert len(first) == len(stored) and "shank" in found.attrs["source"]
    assert np.abs(found["toe_off_s"].to_numpy()[first] - stored["toe_off_s"].to_numpy()[second]).mean() < 0.03


def test_a_treadmills_speed_is_that_of_its_belts(data):
    """The pelvis stays in place, so only the belts' travel gives a length."""
    recording = gl.read(data / "labfiles/gaitalytics/treadmill_events.c3d")
    speeds = np.linalg.norm([np.diff(recording.markers[name], axis=0) for name in ("LMT2", "RMT2")], axis=2) / 10
    counts, edges = np.histogram(speeds, np.arange(0.5, 2, 0.02))
    belt_m_s = edges[counts.argmax()] + 0.01  # the toes' commonest speed
    assert gl.gait_parameters(recording)["speed_m_s"].item() == pytest.approx(belt_m_s, abs=0.03)


def test_events_stored_on_each_sides_own_clock_give_strides_and_no_steps(data):
    result = gl.gait_parameters(gl.read(data / "labfiles/btkdata/Analysis.c3d")).iloc[0]
    assert result["stance_percent"] == pytest.approx(65.3, abs=0.1) and np.isnan(result["left_step_time_s"])


def test_real_insoles_show_the_lighter_heel_and_shorter_roll_of_patients(data):
    patients, controls = (
        pd.concat([gl.gait_parameters(gl.read(path)) for path in sorted((data / "gaitpdb").glob(f"Si{name}*_01.txt"))])
        for name in ("Pt", "Co")
    )
    assert 60 < controls["heel_load_percent"].mean() < 110
    for measure in ("heel_load_percent", "cop_travel_percent"):
        assert ttest_ind(patients[measure], controls[measure], alternative="less").pvalue < 0.05


def test_a_foot_with_a_long_stance_is_kept(data):
    assert gl.gait_parameters(gl.read(data / "gaitpdb/GaPt23_01.txt"))["double_support_percent"].item() > 40


def test_a_stated_placement_finds_no_sensor_in_a_labs_file(data):
    recording = gl.read(data / "labfiles/btkdata/PlugInC3D.c3d")
    assert gl.gait_parameters(recording, "lower_back")["source"].item() == "events"


STRIDE = {"stride_time_s": (1.09, 1.11)}
WALK = STRIDE | {"stance_percent": (60, 66)}
BELTS = STRIDE | {"stance_percent": (60.5, 62), "double_support_percent": (21.5, 24)}
BELTS |= {"stance_time_asymmetry_percent": (0, 1), "step_time_asymmetry_percent": (0, 1)}
ODD_FILES = {
    "muscles_beside_markers.csv": WALK,
    "belts_negative_not_zeroed.csv": BELTS,
    "belts_drift.csv": BELTS,
    "walk_backwards.csv": WALK,
    "running_one_plate.csv": {"cadence_steps_per_min": (161, 163), "stance_percent": (30, 33)},
    "zebris_blank_in_swing.csv": {"stride_time_s": (1.19, 1.21), "stance_percent": (62, 64)},
    "c3d_event_names_in_contexts.c3d": STRIDE | {"stance_percent": (61.9, 62.1)},
    "pose_legs_swap.csv": WALK,
    "freemocap_body_prefix.csv": WALK,
    "walk_one_hip_lost.csv": WALK,
    "opensim_grf.mot": STRIDE | {"stance_percent": (60, 62)},
}


@pytest.mark.parametrize("name", ODD_FILES)
def test_odd_files(data, name):
    recording = gl.read(data / "odd-files" / name, sampling_rate_hz=30 if "freemocap" in name else None)
    result = gl.gait_parameters(recording).iloc[0]
    for key, (low, high) in ODD_FILES[name].items():
        assert low <= result[key] <= high, key


def test_muscles_alone_are_no_loads(data):
    recording = replace(gl.read(data / "odd-files/muscles_beside_markers.csv"), markers={})
    signals = list(recording.channels.values())[-4:]
    nameless = replace(recording, channels=dict(zip(["LA", "LB", "RA", "RB"], signals, strict=True)))
    for muscles in (recording, nameless):
        with pytest.raises(ValueError, match="no whole stride"):
            gl.gait_parameters(muscles)
