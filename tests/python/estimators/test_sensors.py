"""The force model on sensors that are not calibrated insoles at 100 Hz."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gaitlens as gl
from gaitlens import datasets, nn
from gaitlens.estimators.base import conditioned
from gaitlens.estimators.windows import insoles
from gaitlens.model import step
from gaitlens.recordings.imus import inertial_sensors, pseudovectors, worn_sensors
from gaitlens.studies.windows.examples import labelled_windows
from slow import assert_close


def switches(rng, rate_hz, seconds, stance):
    """Two feet, each with its own offset and gain."""
    phase = (
        rng.uniform() + np.arange(round(seconds * rate_hz))[:, None] / rate_hz * rng.uniform(0.8, 1.1) + [0, 0.5]
    ) % 1
    load = np.where(phase < stance, np.sin(np.pi * phase / stance).clip(0) ** 0.3, 0)
    return (load + rng.normal(0, 0.01, load.shape)) * np.exp(rng.normal(0, 1, 2)) + rng.normal(0, 3, 2)


def test_contact_follows_its_formula_whatever_the_offset_and_gain():
    x = np.random.default_rng(0).normal(size=(3, 101, 2))
    low, high = np.percentile(x, [5, 95], axis=1, keepdims=True)
    contact = [step("contact", threshold=0.3, softness=0.2)]
    assert_close(conditioned(contact, x * [7, 0.01] + [-3, 40]), np.tanh(((x - low) / (high - low) - 0.3) / 0.2), 1e-9)
    assert not conditioned(contact, np.ones((1, 9, 1))).any()


def test_each_kind_of_sensor_gets_its_conditioning(small_force):
    rng = np.random.default_rng(0)
    feet = np.array([switches(rng, 100, 5, 0.62) for _ in range(20)])
    waves = np.sin(np.arange(500)[:, None] / 17 + rng.uniform(0, 6, (20, 1, 2))) + 5
    assert insoles.conditioning_for(feet) == insoles.conditioning_for(-feet) == "contact"
    assert insoles.conditioning_for(small_force.windows(500)[0]) == "body-weight"
    knees = datasets.simulate_cycles().curves[::5, :, 1:2]
    assert insoles.conditioning_for(np.tile(knees, (1, 4, 1))) == "standard"
    assert insoles.conditioning_for(waves) == insoles.conditioning_for(rng.normal(size=(20, 500, 2))) == "standard"

    trials = [replace(trial, signal=switches(rng, 300, 30, 0.62)) for trial in small_force.trials]
    cohort = replace(small_force, trials=trials, channels=["left", "right"], units=["V", "V"], sampling_rate_hz=300)
    assert labelled_windows(cohort, "severity", None, architecture="robust").examples.x.shape[1] == 12 * 300
    assert labelled_windows(cohort, "severity", 4, architecture="robust").examples.x.shape[1] == 4 * 300


def test_real_insoles_and_imus_are_not_taken_for_switches(data):
    assert insoles.conditioning_for(datasets.load_gaitpdb(data / "gaitpdb").windows(500)[0]) == "body-weight"
    daphnet = datasets.load_daphnet(data / "daphnet")
    assert insoles.conditioning_for(daphnet.windows(320)[0]) == "standard"
    assert [sorted(own) for own in inertial_sensors(daphnet.channels, daphnet.units)] == [
        [0, 1, 2],
        [3, 4, 5],
        [6, 7, 8],
    ]


@pytest.mark.parametrize("rate_hz", [25, 300])
def test_uncalibrated_switches_are_learnt_at_any_rate(rate_hz):
    rng, y = np.random.default_rng(0), np.arange(160) % 2
    x = np.array([switches(rng, rate_hz, 6, rng.normal(0.6 + 0.08 * label, 0.01)) for label in y])
    model = gl.ForceClassifier(members=1, sampling_rate_hz=rate_hz, random_state=0).fit(x[:100], y[:100])
    assert model.score(x[100:], y[100:]) > 0.9


def test_the_last_layer_spans_the_same_time_at_any_rate():
    frames = []
    for rate_hz in (25, 50, 100, 300, 1000):
        x = np.random.default_rng(0).normal(size=(4, 4 * rate_hz, 1))
        model = gl.ForceClassifier(members=1, epochs=1, sampling_rate_hz=rate_hz).fit(x, [0, 1, 0, 1])
        frames.append(model.model_.network.shapes()["conv4"][0])
    assert frames == [50] * 5


@pytest.mark.parametrize(
    ("names", "units", "sensors"),
    [
        ("ACC ML,ACC AP,ACC SI,GYR ML,GYR AP,GYR SI", "", [{0, 1, 2, 3, 4, 5}]),
        ("ax,ay,az,gx,gy,gz,heart", "", [{0, 1, 2, 3, 4, 5}]),
        ("imu1_AccX,imu2_AccX,imu1_AccY,imu2_AccY,imu1_AccZ,imu2_AccZ", "", [{0, 2, 4}, {1, 3, 5}]),
        ("AccV,AccML,AccAP", "", [{0, 1, 2}]),
        ("shank_ax,shank_ay,shank_az,shank_gx,shank_gy,shank_gz", "", [{0, 1, 2, 3, 4, 5}]),
        ("LAccX,LAccY,LAccZ,RAccX,RAccY,RAccZ", "", [{0, 1, 2}, {3, 4, 5}]),
        ("wx,wy,wz,ax,ay,az", "", [{0, 1, 2, 3, 4, 5}]),
        ("acc_x,acc_y,acc_z,rot_x,rot_y,rot_z,pos_x,pos_y,pos_z", "", [{0, 1, 2, 3, 4, 5}]),
        ("rot_x,rot_y,rot_z", "", []),
        ("marker_a_x,marker_a_y,marker_a_z", "mm", []),
        ("X,Y,Z", "g", [{0, 1, 2}]),
        ("plate1.Fx,plate1.Fy,plate1.Fz", "N", []),
        ("knee_x,knee_y,knee_z", "mm", []),
        ("acc_x,acc_y", "g", []),
        ("acc1,acc2,acc3,acc4", "g", []),
    ],
)
def test_inertial_sensors_are_found_by_name_or_unit(names, units, sensors):
    names = names.split(",")
    assert list(map(set, inertial_sensors(names, [units] * len(names)))) == sensors


def test_rotation_in_training_is_uniform_and_turns_a_sensors_vectors_together():
    """The loss of an identity network against a target shows the mean of what it was given."""
    x = np.tile([1.0, 0, 0, 2, 0, 0, 5], (4000, 1, 1))

    def mean_square(weights):
        network = nn.sequential((1, 7), [nn.Flatten(), nn.Dense(1, bias=False, name="out")], dtype="float64")
        network.set_parameters({"out.weight": np.array(weights, dtype=float)[:, None]})
        options = {"loss": "squared_error", "batch_size": 4000, "augmentation": nn.Augmentation(rotated=[range(6)])}
        return nn.Trainer(network, x, np.zeros(4000), **options).gradient(np.arange(4000))[0]

    untouched = mean_square([0, 0, 0, 0, 0, 0, 0.2])
    for axis in np.eye(3):
        assert mean_square([*axis, 0, 0, 0, 0]) / untouched == pytest.approx(1 / 3, abs=0.02)
        assert mean_square([*(2 * axis), *-axis, 0]) < 1e-20
    with pytest.raises(ValueError, match="in threes"):
        gl.ForceClassifier(rotated=[[0, 1]]).fit(np.ones((4, 20, 3)), [0, 1, 0, 1])


def test_a_model_holds_when_the_sensor_is_strapped_on_another_way():
    """In training, the class shows in the vertical's rhythm. A sideways sway has the other class's rhythm."""
    rng, y = np.random.default_rng(0), np.arange(300) % 2
    times = np.arange(100) / 25 + rng.uniform(0, 9, (300, 1))
    own, other = (np.sin(2 * np.pi * (1.5 + 1.5 * label[:, None]) * times) for label in (y, 1 - y))
    x = np.stack([0.2 * other, 0 * own, 1 + 0.5 * own], axis=2) + rng.normal(0, 0.05, (300, 100, 3))
    turned = np.einsum("eab,etb->eta", Rotation.random(100, random_state=0).as_matrix(), x[200:])
    plain, rotated = (
        gl.ForceClassifier(members=1, sampling_rate_hz=25, rotated=sensors, random_state=0).fit(x[:200], y[:200])
        for sensors in ((), [[0, 1, 2]])
    )
    assert rotated.score(turned, y[200:]) > 0.95 and plain.score(turned, y[200:]) < 0.8
    assert gl.applicability(rotated, turned[:1]).applies


def test_sensor_dropout_silences_a_whole_sensor_as_often_as_asked():
    network = nn.sequential((1, 6), [nn.Flatten(), nn.Dense(6, bias=False, name="out")], dtype="float64")
    network.set_parameters({"out.weight": np.eye(6)})

    def energy(chance):
        augmentation = nn.Augmentation(rotated=[range(3), range(3, 6)], sensor_dropout=chance)
        options = {"loss": "squared_error", "batch_size": 4000, "augmentation": augmentation}
        return nn.Trainer(network, np.ones((4000, 1, 6)), np.zeros((4000, 6)), **options).gradient(np.arange(4000))[0]

    assert energy(0.3) / energy(0) == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize(("unit", "expected"), [("", [[0, 1, 2]]), ("g", [[0, 1, 2]]), ("deg", [])])
def test_for_freezing_any_axes_are_a_sensor_unless_their_unit_says_otherwise(unit, expected):
    assert worn_sensors(["shin_x", "shin_y", "shin_z", "heart"], [unit] * 4) == expected


@pytest.mark.parametrize(
    ("names", "units", "expected"),
    [
        (["gyr_x", "gyr_y", "gyr_z", "acc_x", "acc_y", "acc_z"], [], [0, 1, 2]),
        (["angular_velocity_x", "angular_velocity_y", "angular_velocity_z"], [], [0, 1, 2]),
        (["x", "y", "z"], ["rad/s"] * 3, [0, 1, 2]),
        (["x", "y", "z"], ["g"] * 3, []),
        (["acc_x", "acc_y", "acc_z", "mag_x", "mag_y", "mag_z"], [], [3, 4, 5]),
        (["acc_x", "acc_y", "acc_z", "gravity_x", "gravity_y", "gravity_z"], [], []),
    ],
)
def test_names_and_units_tell_which_vectors_a_mirror_does_not_reverse(names, units, expected):
    assert pseudovectors([list(range(len(names)))], names, units) == expected


def test_the_monitor_takes_a_sensors_second_vector_for_a_gyroscope():
    x, states = np.random.default_rng(0).normal(size=(24, 32, 6)), np.arange(24) % 3

    def logits(gyroscopes):
        monitor = gl.FreezeClassifier(sampling_rate_hz=16, window_s=2, members=1, draws=128, random_state=0)
        return monitor.set_params(rotated=[range(6)], gyroscopes=gyroscopes).fit(x, states).decision_function(x)

    assert np.array_equal(logits(None), logits([3, 4, 5])) and not np.allclose(logits(None), logits([]))


@pytest.mark.parametrize(
    ("setting", "changed"),
    [("body_weight", lambda forces: 1.4 * forces), ("contact", lambda forces: 1.4 * forces + 30)],
)
def test_foot_sensors_keep_their_scaling_beside_an_imu(setting, changed, force_windows):
    forces, stages, people = force_windows
    imu = np.random.default_rng(0).normal(size=(*forces.shape[:2], 3))
    model = gl.WindowClassifier(rotated=[[0, 1, 2]], members=1, epochs=1, random_state=0, **{setting: True})
    logits = model.fit(np.dstack([imu, forces]), stages, people).decision_function(np.dstack([imu, forces]))
    assert_close(model.decision_function(np.dstack([imu, changed(forces)])), logits, 1e-3)
    assert not np.allclose(model.decision_function(np.dstack([1.4 * imu, forces])), logits, rtol=1e-3)
