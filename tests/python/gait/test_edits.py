"""Each edit of a walk against a walker who was simulated with that trait, and the phases against known events."""

import numpy as np
import pytest

import traits
from gaitlens.gait import movement
from gaitlens.gait.curves import Curves
from gaitlens.gait.edits import UNEDITED, edited_cycles, edited_walks
from gaitlens.gait.edits.excerpts import liveliest_excerpt
from gaitlens.gait.measuring import Measurer, features_of
from gaitlens.gait.phases import PHASES, POINTS, Strides, phase_of_points, round_the_peak
from gaitlens.gait.terms import cycle_parameters, told_apart

pytestmark = pytest.mark.filterwarnings("error")


def walk_of(sensor, **changed):
    record, channels, rate_hz, units = traits.SENSORS[sensor]
    return record(np.random.default_rng(0), traits.person_with(**changed), 20), Measurer(rate_hz, channels, units)


def ratios(sensor, edit):
    values, measurer = walk_of(sensor)
    walks = edited_walks(values, measurer)
    before, after = (features_of(measurer(walks[name])) for name in (UNEDITED, edit))
    return {name: after[name] / before[name] for name in before if before[name] > 0}


@pytest.mark.parametrize(
    "sensor, edit, changed, kept",
    [
        ("force", "slower", {"stride_time_s": 1.1}, ["stance_percent", "heel_load_percent"]),
        ("force", "lighter_heel", {"heel_load_percent": 0.8}, ["stride_time_s", "stance_percent"]),
        ("force", "lighter_forefoot", {"forefoot_load_percent": 0.8}, ["stride_time_s", "stance_percent"]),
        ("force", "longer_stance", {"stance_percent": 1 + 2.5 / 61}, ["stride_time_s", "heel_load_percent"]),
        ("imu", "slower", {"stride_time_s": 1.1, "speed_m_s": 1 / 1.1}, ["stride_length_m", "contact_angle_deg"]),
        ("imu", "smaller", {"stride_length_m": 0.8, "contact_angle_deg": 0.8}, ["stride_time_s"]),
        ("skeleton", "smaller_knee", {"knee_flexion_swing_deg": 0.8}, ["hip_range_deg", "ankle_range_deg"]),
        ("skeleton", "smaller_hip", {"hip_range_deg": 0.8}, ["knee_range_deg", "arm_swing_deg"]),
        ("skeleton", "smaller_arm", {"arm_swing_deg": 0.8}, ["knee_range_deg", "trunk_lean_deg"]),
    ],
)
def test_an_edit_changes_its_own_trait_and_no_other(sensor, edit, changed, kept):
    found, expected = ratios(sensor, edit), changed | dict.fromkeys(kept, 1)
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize("sensor", ["force", "skeleton"])
def test_irregular_and_asymmetric_are_kept_apart(sensor):
    irregular, asymmetric = ratios(sensor, "irregular"), ratios(sensor, "asymmetric")
    assert irregular["stride_time_cv_percent"] > 2 > 1.2 > irregular["step_time_asymmetry_percent"]
    assert asymmetric["step_time_asymmetry_percent"] > 3 > 1.2 > asymmetric["stride_time_cv_percent"]
    assert [irregular["stride_time_s"], asymmetric["stride_time_s"]] == pytest.approx([1, 1], abs=0.01)


def test_a_slowed_sensor_reads_what_a_slower_walker_would():
    def reading(stride_s):
        walker = traits.Walker(12, stride_s, turn_deg=0)
        return walker.sensor("foot", 100)[round(100 * walker.strikes()[1]) :][: round(900 * stride_s)]

    usual, slow = reading(1.0), reading(1.1)
    edited = edited_walks(usual, Measurer(100, *traits.SENSORS["imu"][1::2]))["slower"]
    stretched = np.column_stack([np.interp(np.arange(990) / 1.1, np.arange(900), column) for column in usual.T])
    for axes in (slice(0, 3), slice(3, 6)):
        sizes = [np.sort(np.linalg.norm(own[:, axes], axis=1)) for own in (slow, edited, stretched)]
        assert np.abs(sizes[1] - sizes[0]).mean() < 0.4 * np.abs(sizes[2] - sizes[0]).mean()


def test_the_body_weighs_as_much_bones_keep_their_length_and_gaps_stay_small():
    values, measurer = walk_of("force")
    walks = edited_walks(values, measurer)
    np.testing.assert_allclose(walks["lighter_heel"][:, :8].sum(axis=1), walks[UNEDITED][:, 16], atol=12)

    values, measurer = walk_of("skeleton")
    values[300:310, traits.JOINTS.index("L.Ankle")] = np.nan
    knee, ankle = traits.JOINTS.index("L.Knee"), traits.JOINTS.index("L.Ankle")
    lengths = {}
    for name, walk in edited_walks(values, measurer).items():
        lengths[name] = np.nanmean(np.linalg.norm(walk[:, knee] - walk[:, ankle], axis=1))
        assert 10 <= np.isnan(walk).any(axis=2).sum() <= 16
    assert list(lengths.values()) == pytest.approx([lengths[UNEDITED]] * len(lengths), rel=0.002)


def test_a_cycles_knee_shrinks_towards_straight_whichever_sign_it_has():
    curves = traits._angles(np.linspace(0, 1, 101), np.ones((1, 5)))[None]
    for sign in (1, -1):
        cycles = edited_cycles(curves * [1, sign, 1], ["Hip", "Knee", "Ankle"])
        before, after = (
            cycle_parameters(cycles[name], ["Hip", "Knee", "Ankle"]) for name in (UNEDITED, "smaller_knee")
        )
        assert before["knee_flexion_swing_deg"] == pytest.approx(60, abs=0.1)
        assert after["knee_flexion_swing_deg"] == pytest.approx(4 + 0.8 * 56, abs=0.2)
        assert after["hip_range_deg"] == before["hip_range_deg"]


def test_an_excerpt_avoids_standing_freezes_and_skips_in_time():
    values = np.zeros((9000, 1))
    values[2000:] = np.arange(7000)[:, None] % 2 * np.repeat([3, 2, 1], [2000, 2000, 3000])[:, None]
    times, usable = np.arange(9000) / 100 + 60 * (np.arange(9000) > 5000), np.arange(9000) // 2000 != 1
    excerpt = liveliest_excerpt(values, 100, usable, times)
    assert len(excerpt) == 2000 and excerpt.max() == 2 and 1 in excerpt
    assert not len(liveliest_excerpt(values, 100, np.arange(9000) % 300 > 0, None))


@pytest.mark.parametrize("stance", [0.58, 0.7])
def test_relevance_lands_in_the_phase_of_its_own_foot_however_long_the_stance(stance):
    values, measurer = walk_of("force", stance=stance)
    strides = Strides.of(measurer(values), np.arange(len(values)) / 100)
    left, right = (np.flatnonzero(np.diff((values[:, total] > 40) * 1) < 0) for total in (16, 17))  # the toe-offs
    maps = np.zeros(values.shape)
    maps[left[:-1] + 4, 0], maps[right[1:] - 6, 8] = 1, 2
    x, maps = values.reshape(4, 500, 18), maps.reshape(4, 500, 18)
    places = [(strides, start) for start in range(0, 2000, 500)]
    relevance, curves = Curves.of(measurer.recording(values), False).along_the_stride(x, maps, places)
    assert round_the_peak(relevance[:, 0])[1] == ["initial swing"] and round_the_peak(relevance[:, 8])[1] == [
        "pre-swing"
    ]
    assert relevance.sum(axis=0)[[0, 8]] == pytest.approx(np.array([1, 2]) * 5 / 1.08, rel=0.08)
    in_swing = phase_of_points(POINTS) > list(PHASES).index("pre-swing")
    assert curves[in_swing, 16:].max() < 10 and 90 < curves[:, 16:].max() < 130  # in percent of body weight


def test_a_peak_at_contact_is_not_given_to_the_swing_before_it():
    relevance = np.exp(-0.5 * ((np.arange(POINTS) + 25.8) % POINTS - 25) ** 2 / 4)
    assert relevance.argmax() == POINTS - 1 and round_the_peak(relevance)[1] == ["initial contact"]


def test_the_measures_of_movement_on_waves_of_known_size():
    times = np.arange(600) / 100
    steps, trembling = np.sin(2 * np.pi * times), np.sin(2 * np.pi * 5 * times)
    windows = np.zeros((3, 600, 6))
    windows[:, :, 2] = 9.81 + 2 * steps
    windows[:, :, 3] = np.radians(
        [100 * steps, 30 * steps + 60 * trembling, np.random.default_rng(0).normal(0, 50, 600)]
    )
    measurer = Measurer(100, traits.IMU_CHANNELS, ["m/s2"] * 3 + ["rad/s"] * 3)
    parts = movement.parts_of(measurer.recording(windows[0]))
    names = [term.name.removeprefix("left_foot_") for term in parts[0].terms()]
    found = dict(zip(names, movement.measures(windows, parts, measurer.channels, 100).T, strict=True))
    assert found["rotation"] == pytest.approx([100 / 2**0.5, 4500**0.5 / 2**0.5, 50], rel=0.02)
    assert found["acceleration"] == pytest.approx([2**0.5] * 3, rel=0.01)
    assert found["trembling"] == pytest.approx([0, 80, 10], abs=2.5)
    assert found["regularity"] == pytest.approx([1, 1, 0.1], abs=0.06) and parts[0].words == "the left foot"


def test_numbers_get_the_digits_that_tell_them_apart():
    assert told_apart([52.3, 68.1]) == ["52", "68"] and told_apart([108.46, 109.9]) == ["108.5", "109.9"]
    assert told_apart([0.618, 1.21]) == ["0.62", "1.21"] and told_apart([0.0001, 45.2]) == ["0.0", "45.2"]
    assert told_apart([-0.0512, 0.031]) == ["\u22120.051", "0.031"] and told_apart([0.0, 0.0]) == ["0", "0"]
