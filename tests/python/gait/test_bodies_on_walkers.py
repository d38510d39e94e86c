"""Strides, lengths and angles from markers, poses and joint angles."""

from dataclasses import replace

import numpy as np
import pytest

import gaitlens as gl
from gait_references import contacts
from walkers import Walker

STRAIGHT = Walker(strides=8, turn_deg=0)
pytestmark = pytest.mark.filterwarnings("error")


def changed(recording, change):
    return replace(recording, markers={name: change(points) for name, points in recording.markers.items()})


def parameters(recording):
    return gl.gait_parameters(recording).iloc[0]


def filmed(recording, degrees, up=2, ahead=0, noise_px=1.0):
    """In pixels, by a camera that stands this far round from straight ahead, 5 m beyond the walk."""
    rng, angle, axes = np.random.default_rng(0), np.radians(degrees), np.eye(3)
    depth = np.cos(angle) * axes[ahead] + np.sin(angle) * np.cross(axes[up], axes[ahead])
    points = np.concatenate(list(recording.markers.values()))
    camera = (
        np.nanmean(points, axis=0)
        + depth * (5000 + np.nanmax(points @ depth) - np.nanmean(points @ depth))
        + 700 * axes[up]
    )

    def pixels(marker):
        seen = np.column_stack([(marker - camera) @ np.cross(axes[up], depth), (marker - camera) @ -axes[up]])
        return 1000 + 1500 * seen / ((camera - marker) @ depth)[:, None] + rng.normal(0, noise_px, seen.shape)

    return gl.Recording(recording.sampling_rate_hz, recording.n_frames, markers=changed(recording, pixels).markers)


@pytest.mark.parametrize("belt", [False, True], ids=["over ground", "on a treadmill"])
@pytest.mark.parametrize(
    "change",
    [lambda x: x, lambda x: x[:, [1, 2, 0]] / 1000, lambda x: x * [1, -1, 1]],
    ids=["mm", "y up, m", "mirrored"],
)
def test_markers_give_lengths_and_the_width(belt, change):
    strides = gl.strides(changed(STRAIGHT.markers(belt=belt), change))
    straight = strides[strides["steady"]].mean(numeric_only=True)
    expected = {"stride_length_m": 1.3, "step_length_m": 0.65, "step_width_m": 0.1, "speed_m_s": 1.3 / 1.1}
    assert straight[list(expected)].to_dict() == pytest.approx(expected, abs=0.012)
    assert straight["contact_angle_deg"] == pytest.approx(20, abs=2)


def test_a_turn_is_marked_and_its_contacts_are_found():
    walker = Walker()
    strides = gl.strides(walker.markers()).query("side == 'left'")
    np.testing.assert_allclose(contacts(strides)[1:], walker.strikes()[-len(strides) :], atol=0.08)
    middle_s = (strides["start_s"] + strides["end_s"]) / 2
    assert (
        (strides["turning"] == middle_s.between(*walker.turn_s + np.array([-0.1, 0.1]))).mean()
        > 0.9
        > strides["turning"].mean()
        > 0
    )


def test_a_turn_seen_from_the_side_is_counted_but_not_timed():
    walk = Walker(strides=10, turn_deg=180).markers(50)
    measured, seen = parameters(walk), parameters(filmed(walk, 90))
    assert measured["turns"] == seen["turns"] == 1 and 40 < measured["turn_speed_deg_s"] < 200
    assert np.isnan([seen["turn_time_s"], seen["turn_speed_deg_s"]]).all()


@pytest.mark.parametrize("belt", [False, True])
def test_walking_backwards_has_the_same_stance_and_is_said(belt):
    forwards = STRAIGHT.markers(belt=belt)
    with pytest.warns(UserWarning, match="walks backwards"):
        backwards = parameters(changed(forwards, lambda x: x[::-1]))
    assert backwards["stance_percent"] == pytest.approx(parameters(forwards)["stance_percent"], abs=1.5)


def swapped(recording, frames):
    markers = {name: points.copy() for name, points in recording.markers.items()}
    for part in ("HEE", "TOE"):
        markers[f"L{part}"][frames], markers[f"R{part}"][frames] = (
            markers[f"R{part}"][frames],
            markers[f"L{part}"][frames],
        )
    return replace(recording, markers=markers)


def test_legs_that_swap_for_a_moment_are_swapped_back():
    recording = filmed(STRAIGHT.markers(50), 90)
    frames = np.isin(np.arange(recording.n_frames), [*range(275, 282), *range(410, 419)])
    with pytest.warns(UserWarning, match="each other's names in 16 of"):
        mended = parameters(swapped(recording, frames))
    assert mended.dropna().to_dict() == parameters(recording).dropna().to_dict()


def test_legs_that_swap_at_every_step_give_the_true_cadence_and_no_sides():
    """With feet that stay level, such a swap shows no jump."""
    walk = STRAIGHT.markers(50)
    recording = replace(walk, markers={name: x[:, [0, 2]] * [1, "ASI" in name] for name, x in walk.markers.items()})
    with pytest.warns(UserWarning, match="swap their names too often"):
        result = parameters(swapped(recording, recording.markers["LHEE"][:, 0] < recording.markers["RHEE"][:, 0]))
    assert result["stride_time_s"] == pytest.approx(1.1, abs=0.03) and np.isnan(result["left_step_time_s"])


@pytest.mark.parametrize("degrees", [0, 180])
def test_a_walk_seen_head_on_gives_its_cadence_alone(degrees):
    with pytest.warns(UserWarning, match="seen head-on"):
        result = parameters(filmed(STRAIGHT.markers(25), degrees))
    assert result["cadence_steps_per_min"] == pytest.approx(120 / 1.1, abs=3)
    assert set(result.dropna().index) == {
        "strides",
        "cadence_steps_per_min",
        "stride_time_s",
        "bouts",
        "walking_s",
        "source",
    }


def test_a_wrong_rate_is_named():
    recording = STRAIGHT.markers()
    with pytest.warns(UserWarning, match="175 steps a minute is faster than people walk"):
        parameters(replace(recording, sampling_rate_hz=160))
    with pytest.raises(ValueError, match="218 steps a minute is impossible; check the sampling rate"):
        parameters(replace(recording, sampling_rate_hz=200))


def test_jitter_is_not_walking():
    rng = np.random.default_rng(0)
    standing = changed(STRAIGHT.markers(25), lambda x: x[0] + rng.normal(0, 30, x.shape))
    for recording in (standing, filmed(standing, 90), filmed(standing, 0)):
        with pytest.raises(ValueError, match=r"no whole stride\. From its markers"):
            parameters(recording)


def test_a_missing_foot_is_named_and_the_pelvis_can_be_done_without():
    recording = STRAIGHT.markers()
    with pytest.raises(ValueError, match=r"is seen as the right heel, ankle or toe; name one like RHEE"):
        parameters(replace(recording, markers={k: v for k, v in recording.markers.items() if k[0] == "L"}))
    feet = replace(recording, markers={k: v for k, v in recording.markers.items() if "ASI" not in k})
    assert gl.strides(feet)["stride_length_m"].median() == pytest.approx(1.3, abs=0.02)


def angles_of(side, times):
    """Hip, knee and ankle, of a stride of 1.2 s that starts near time 0. The right knee bends less."""
    phase = 2 * np.pi * (times / 1.2 + 0.5 * (side == "R"))
    knee = 5 + (55 if side == "L" else 35) * np.exp(3 * (np.cos(phase - 2 * np.pi * 0.73) - 1))
    return 10 + 20 * np.cos(phase + 0.3), knee, 12 * np.sin(phase)


def stick_figure():
    """Side on, at 1 m/s and 100 Hz, with a trunk that leans by 12 degrees and arms that swing by 30 and 10."""
    times = np.arange(1000) / 100
    markers = {}

    def limb(start, length_m, degrees):
        return start + length_m * np.column_stack(
            [np.sin(np.radians(degrees)), 0 * times, -np.cos(np.radians(degrees))]
        )

    for side, y, arm_deg in (("L", 0.1, 30), ("R", -0.1, 10)):
        hip_deg, knee_deg, ankle_deg = angles_of(side, times)
        hip = np.column_stack([times, y + 0 * times, 0.9 + 0 * times])
        knee = limb(hip, 0.45, hip_deg)
        ankle = limb(knee, 0.43, hip_deg - knee_deg)
        shoulder = limb(hip, 0.5, 168 + 0 * times)
        wrist = limb(shoulder, 0.55, (10 - hip_deg) / 40 * arm_deg)
        toe = limb(ankle, 0.15, hip_deg - knee_deg + 90 + ankle_deg)
        points = {"hip": hip, "knee": knee, "ankle": ankle, "toe": toe, "shoulder": shoulder, "wrist": wrist}
        markers |= {f"{side}_{name}": place for name, place in points.items()}
    return gl.Recording(100, 1000, markers=markers)


@pytest.mark.parametrize("form", ["3D", "pixels", "fractions of a wide image", "angles", "OpenSim's angles"])
def test_ranges_of_motion_arm_swing_and_lean(form):
    figure, times = stick_figure(), np.arange(1000) / 100
    joints = [
        (side, *pair) for side in "LR" for pair in zip(("Hip", "Knee", "Ankle"), angles_of(side, times), strict=True)
    ]
    recording = {
        "3D": figure,
        "pixels": changed(figure, lambda x: x[:, [0, 2]] * [150, -150] + 500),
        "fractions of a wide image": changed(
            figure, lambda x: (x[:, [0, 2]] * [150, -150] + [150, 700]) / [1920, 1080]
        ),
        "angles": gl.Recording(100, 1000, angles={f"{side}{joint}Angles": angle for side, joint, angle in joints}),
        "OpenSim's angles": gl.Recording(
            100,
            1000,
            angles={f"{joint}_angle_{side}": angle * (-1 if joint == "Knee" else 1) for side, joint, angle in joints},
        ),
    }[form]
    by_side = gl.strides(recording).groupby("side").mean(numeric_only=True)
    expected = {
        "hip_range_deg": [40, 40],
        "knee_range_deg": [55, 35],
        "ankle_range_deg": [24, 24],
        "knee_flexion_swing_deg": [60, 40],
    }
    if recording.markers:
        expected |= {"arm_swing_deg": [30, 10], "trunk_lean_deg": [12, 12]}
        assert parameters(recording)["arm_swing_asymmetry_percent"] == pytest.approx(100, abs=2)
    np.testing.assert_allclose(by_side[list(expected)].T, list(expected.values()), atol=1)
    np.testing.assert_allclose(by_side["stride_time_s"], 1.2, atol=0.005)


def test_angles_are_withheld_from_a_slanted_view():
    slanted = changed(stick_figure(), lambda x: np.column_stack([0.7 * (x[:, 0] + x[:, 1]), -x[:, 2]]) * 150 + 500)
    with pytest.warns(UserWarning, match="seen at a slant"):
        result = parameters(slanted)
    assert np.isnan(result["knee_range_deg"]) and result["stride_time_s"] == pytest.approx(1.2, abs=0.005)


@pytest.mark.parametrize("degrees", [0, 180])
def test_a_real_walk_filmed_head_on_has_its_cadence(data, degrees):
    recording = gl.read(data / "labfiles/gaitalytics/treadmill_events.c3d")
    with pytest.warns(UserWarning, match="seen head-on"):
        result = parameters(filmed(recording, degrees, ahead=np.nanstd(recording.markers["LHEE"], axis=0).argmax()))
    assert result["cadence_steps_per_min"] == pytest.approx(parameters(recording)["cadence_steps_per_min"], abs=1)


def with_standing(recording, seconds):
    frames = round(seconds * recording.sampling_rate_hz)
    longer = changed(recording, lambda x: np.pad(x, [(frames, frames), (0, 0)], "edge"))
    return replace(longer, n_frames=recording.n_frames + 2 * frames)


@pytest.mark.parametrize("view", [lambda x: x, lambda x: filmed(x, 90, noise_px=2)], ids=["3D", "from the side"])
def test_long_standing_changes_neither_the_direction_nor_the_view(view):
    walk = Walker(strides=10, turn_deg=180).markers(50)
    long, short = (gl.strides(view(recording)).query("steady") for recording in (with_standing(walk, 40), walk))
    assert long["start_s"].min() > 44
    assert (long["toe_off_s"] - long["start_s"]).median() == pytest.approx(
        (short["toe_off_s"] - short["start_s"]).median(), abs=0.02
    )


def test_a_wrong_unit_is_found_by_the_leg():
    metres = changed(STRAIGHT.markers(), lambda x: x / 1000)
    with pytest.warns(UserWarning, match="taken to be in m, and not in their stated unit"):
        strides = gl.strides(replace(metres, units=dict.fromkeys(metres.markers, "mm")))
    assert strides["stride_length_m"].median() == pytest.approx(1.3, abs=0.01)


def test_a_treadmill_within_a_metre_of_the_origin_is_no_image():
    belt = Walker(strides=8, turn_deg=0, length_m=0.8).markers(belt=True)
    corner = np.min(list(belt.markers.values()), axis=(0, 1))
    assert gl.strides(changed(belt, lambda x: (x - corner) / 1000))["stride_length_m"].median() == pytest.approx(
        0.8, abs=0.01
    )


def test_a_slope_adds_nothing_to_the_clearance():
    level = STRAIGHT.markers()
    sloped = changed(level, lambda x: x + 0.15 * x[:, :1] * [0, 0, 1])
    assert parameters(sloped)["clearance_m"] == pytest.approx(parameters(level)["clearance_m"], abs=0.005)
