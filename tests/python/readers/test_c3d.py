import ezc3d
import numpy as np
import pytest
from gaitlens.inspection import describe

import gaitlens as gl
from c3d_writer import write_c3d
from gaitlens import datasets, legs, signal
from slow import assert_close

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(1, 9, (20, 3, 3)).astype("f4")
CORNERS = np.array([[200, 300, 0], [-200, 300, 0], [-200, -300, 0], [200, -300, 0]], float).T[..., None]


def plate(kind, **more):
    return {
        "USED": 1,
        "TYPE": [kind],
        "CHANNEL": np.arange(1, 7)[:, None],
        "CORNERS": CORNERS,
        "ORIGIN": np.zeros((3, 1)),
        **more,
    }


def test_prefixes_repeats_and_invalid_points(tmp_path):
    points = POINTS.copy()
    points[4, 1] = np.nan
    recording = gl.read(write_c3d(tmp_path / "a.c3d", points, ["Ann:LKNE", "Ann:LKNE", "Ann:LHipAngles"]))
    assert (list(recording.markers), list(recording.angles), recording.units["LKNE"]) == (
        ["LKNE", "LKNE_2"],
        ["LHipAngles"],
        "mm",
    )
    np.testing.assert_array_equal(recording.markers["LKNE_2"], points[:, 1])
    assert list(gl.read(write_c3d(tmp_path / "b.c3d", points, ["A:X", "B:X", "B:Y"])).markers) == ["A:X", "B:X", "B:Y"]


def test_analog_offset_scale_and_calibration_matrix_are_applied(tmp_path):
    raw, matrix = RNG.uniform(500, 900, (20, 6)), np.diag([2.0, 3, 4, 5, 6, 7])
    matrix[0, 2] = 0.5
    analog = {"OFFSET": [100] * 6, "SCALE": np.arange(1.0, 7), "GEN_SCALE": 0.5}
    volts = (raw - 100) * np.arange(1, 7) * 0.5
    for platform, expected in ((plate(2), volts), (plate(4, CAL_MATRIX=matrix[..., None]), volts @ matrix.T)):
        channels = gl.read(
            write_c3d(tmp_path / "a.c3d", POINTS, list("ABC"), analogs=raw, ANALOG=analog, FORCE_PLATFORM=platform)
        ).channels
        assert_close(np.column_stack([channels[f"plate1.F{axis}"] for axis in "xyz"]), expected[:, :3], 1e-6)
        assert_close(channels["a5"], volts[:, 5], 1e-6)


def test_an_unknown_plate_type_is_refused(tmp_path):
    path = write_c3d(tmp_path / "a.c3d", POINTS, list("ABC"), analogs=np.ones((20, 6)), FORCE_PLATFORM=plate(12))
    with pytest.raises(ValueError, match="force plate 1 is of type 12"):
        gl.read(path)
    assert len(gl.read(path, force_plates=False).channels) == 6


def test_an_unloaded_plates_centre_of_pressure_is_named_before_training(tmp_path):
    raw = np.where(np.arange(200)[:, None] < 120, 600.0, np.zeros(6))
    write_c3d(tmp_path / "a.c3d", np.ones((200, 1, 3)), ["A"], analogs=raw, FORCE_PLATFORM=plate(2))
    (tmp_path / "t.csv").write_text("file,subject,label\na.c3d,s,x\n")
    cohort = datasets.load_table(tmp_path / "t.csv", channels=["plate1.CoPx"])
    assert any("plate1.CoPx in a.c3d (80 frames from frame 120)" in finding for finding in datasets.audit(cohort))
    assert np.isfinite(cohort.windows(50)[0]).all()


def test_a_cropped_trial_yields_the_same_cycles_and_events_keep_their_side(tmp_path):
    angles = RNG.normal(size=(400, 3, 3))
    events = {
        "USED": 3,
        "LABELS": ["Foot Strike"] * 3,
        "CONTEXTS": ["Left", "Right", "Left"],
        "TIMES": [[0.0] * 3, [1.5, 2.0, 2.6]],
    }
    cycles = []
    for skipped in (0, 120):
        recording = gl.read(
            write_c3d(
                tmp_path / "a.c3d",
                angles[skipped:],
                ["LHipAngles", "LKneeAngles", "LAnkleAngles"],
                first_frame=skipped + 1,
                EVENT=events,
            )
        )
        assert [(event.name, event.side, event.frame + skipped) for event in recording.events] == [
            ("foot_strike", "left", 150),
            ("foot_strike", "right", 200),
            ("foot_strike", "left", 260),
        ]
        cycles.append(
            signal.cut_cycles(legs.leg_angles(recording, "left"), legs.foot_events(recording, "left").strikes)[0]
        )
    np.testing.assert_array_equal(*cycles)
    assert_close(cycles[0][0, 0], angles[150, :, 0], 1e-6)


@pytest.mark.parametrize(
    "declared",
    [
        {},
        {"TRIAL": {"ACTUAL_START_FIELD": [1, 0], "ACTUAL_END_FIELD": [70000 - 65536, 1]}},
        {"POINT": {"LONG_FRAMES": 70000.0}},
    ],
)
def test_more_than_65535_frames_are_all_read(tmp_path, declared):
    points = np.arange(1.0, 70001)[:, None, None] * np.ones((1, 3))
    recording = gl.read(write_c3d(tmp_path / "long.c3d", points, ["A"], **declared))
    assert recording.n_frames == 70000 and recording.markers["A"][-1, 0] == 70000


def test_damaged_files_are_refused_and_never_crash(tmp_path):
    content = write_c3d(
        tmp_path / "a.c3d", np.ones((200, 3, 3)), list("ABC"), analogs=np.ones((200, 6)), FORCE_PLATFORM=plate(2)
    ).read_bytes()
    for size in (0, 700, 5000, len(content) - 600):
        (tmp_path / "b.c3d").write_bytes(content[:size])
        with pytest.raises(ValueError, match=r"b\.c3d.*cut short"):
            gl.read(tmp_path / "b.c3d")
    rng = np.random.default_rng(1)
    outcomes = set()
    for _ in range(400):
        damaged = bytearray(content)
        for position in rng.integers(0, 1200, 3):
            damaged[position] = rng.integers(256)
        (tmp_path / "b.c3d").write_bytes(damaged)
        try:
            outcomes.add(gl.read(tmp_path / "b.c3d").format)
        except ValueError as error:
            assert "; " in str(error), error  # a cause, and then a remedy
            outcomes.add("refused")
    assert outcomes == {"C3D", "refused"}


def without(content, name):
    return content.replace(name, name[:-1] + b"X")


def test_the_header_places_the_values_where_parameters_are_absent_or_wrong(tmp_path):
    analogs = RNG.normal(size=(80, 2)).astype("f4")
    whole = write_c3d(tmp_path / "a.c3d", POINTS, list("ABC"), analogs=analogs).read_bytes()
    changes = [{"RATE": 100.0}, {"USED": 8, "RATE": 400.0}, {"OFFSET": [0.0, 0.0]}, {"USED": 2.0}]
    contents = [without(whole, name) for name in (b"RATE", b"OFFSET", b"USED", b"GEN_SCALE", b"DATA_START")]
    contents += [
        write_c3d(tmp_path / "a.c3d", POINTS, list("ABC"), analogs=analogs, **own).read_bytes()
        for own in (*({"ANALOG": change} for change in changes), {"POINT": {"FRAMES": 20.0}}, {"padding": 7})
    ]
    for content in contents:
        (tmp_path / "b.c3d").write_bytes(content)
        recording = gl.read(tmp_path / "b.c3d")
        assert (recording.sampling_rate_hz, recording.channel_rates_hz) == (100, {"a0": 400, "a1": 400})
        np.testing.assert_array_equal(recording.markers["C"], POINTS[:, 2])
        np.testing.assert_array_equal(recording.channels["a1"], analogs[:, 1])

    (tmp_path / "b.c3d").write_bytes(whole[:516] + bytes(8 * 512 - 4) + whole[9 * 512 :])
    bare = gl.read(tmp_path / "b.c3d")
    np.testing.assert_array_equal(bare.markers["point_3"], POINTS[:, 2])
    assert bare.notes == ["its parameter section is empty"]
    only_analog = write_c3d(tmp_path / "a.c3d", np.zeros((20, 0, 3)), [], analogs=analogs).read_bytes()
    (tmp_path / "b.c3d").write_bytes(without(only_analog, b"POINT"))
    np.testing.assert_array_equal(gl.read(tmp_path / "b.c3d").channels["a0"], analogs[:, 0])


@pytest.mark.parametrize("integers", [False, True])
@pytest.mark.parametrize(
    ("kind", "offset"), [("UNSIGNED", 32767), ("UNSIGNED", 40000), ("SIGNED", -50), (None, 32768), ("SIGNED", 2048)]
)
def test_signed_and_unsigned_samples_and_offsets(tmp_path, integers, kind, offset):
    analog = {"OFFSET": [offset % 65536]} | ({"FORMAT": [kind]} if kind else {})
    samples = offset + 100 - 200.0 * (np.arange(20)[:, None] % 2)
    path = write_c3d(tmp_path / "a.c3d", np.ones((20, 1, 3)), ["A"], analogs=samples, integers=integers, ANALOG=analog)
    assert gl.read(path).channels["a0"].tolist() == [100, -100] * 10


def test_a_file_one_frame_short_and_a_plate_without_channels_are_noted(tmp_path):
    two = plate(2) | {"USED": 2, "TYPE": [2, 2], "CHANNEL": np.arange(1, 13).reshape(2, 6).T}
    path = write_c3d(tmp_path / "a.c3d", POINTS, list("ABC"), analogs=np.ones((20, 6)), FORCE_PLATFORM=two)
    path.write_bytes(path.read_bytes()[: 9 * 512 + 19 * 72 + 5])
    recording = gl.read(path)
    assert recording.n_frames == 19 and "plate1.Fz" in recording.channels and "plate2.Fz" not in recording.channels
    assert "declares 20 frames and holds 19" in recording.notes[0] and "plate 2 has no channels" in recording.notes[1]


def plates_that_agree_with_ezc3d(path):
    channels, plates = gl.read(path).channels, ezc3d.c3d(str(path), extract_forceplat_data=True)["data"]["platform"]
    for number, theirs in enumerate(plates, start=1):
        loaded = np.linalg.norm(theirs["force"], axis=0) >= 10
        for prefix, key in (("F", "force"), ("M", "moment"), ("CoP", "center_of_pressure")):
            ours = np.array([channels[f"plate{number}.{prefix}{axis}"] for axis in "xyz"])
            np.testing.assert_allclose(ours[:, loaded], theirs[key][:, loaded], rtol=1e-5, atol=0.1)
    return len(plates)


TURNED = (CORNERS[..., 0].T @ [[0.6, 0.8, 0], [0.8, -0.6, 0], [0, 0, -1]] + [500, 200, 30]).T[..., None]
BENDING = RNG.normal(size=(6, 2, 1)) * np.reshape([1e-12, 1e-8, 1e-4, 1e-8, 1e-4, 1e-1], (6, 1, 1))


@pytest.mark.parametrize(
    ("kind", "more"),
    [
        (2, {"ORIGIN": [[3.0], [-2], [-40]]}),
        (2, {"ORIGIN": [[3.0], [-2], [40]]}),
        (3, {"ORIGIN": [[120.0], [200], [-45]]}),
        (3, {"ORIGIN": [[120.0], [200], [-45]], "FPCOPPOLY": BENDING}),
        (4, {"ORIGIN": [[3.0], [-2], [-40]], "CAL_MATRIX": (np.eye(6) + RNG.normal(0, 0.05, (6, 6)))[..., None]}),
    ],
)
def test_a_turned_plate_agrees_with_ezc3d(tmp_path, kind, more):
    count = 8 if kind == 3 else 6
    platform = plate(kind, CHANNEL=np.arange(1, count + 1)[:, None], CORNERS=TURNED, **more)
    path = write_c3d(
        tmp_path / "a.c3d", POINTS, list("ABC"), analogs=RNG.uniform(50, 900, (20, count)), FORCE_PLATFORM=platform
    )
    assert plates_that_agree_with_ezc3d(path) == 1


def test_plates_that_give_a_centre_or_need_a_matrix(tmp_path):
    def channels(kind, analogs, **more):
        platform = plate(kind, CHANNEL=np.arange(1, analogs.shape[1] + 1)[:, None], **more)
        found = gl.read(write_c3d(tmp_path / "a.c3d", POINTS, list("ABC"), analogs=analogs, FORCE_PLATFORM=platform))
        return found.to_frame().filter(like="plate1")

    raw, matrix = RNG.uniform(50, 200, (20, 8)), RNG.uniform(1, 2, (8, 8))
    assert_close(channels(1, raw[:, :6])[["plate1.CoPx", "plate1.CoPy"]], raw[:, 3:5], 1e-6)
    assert_close(channels(5, raw, CAL_MATRIX=matrix[:6, :, None]), channels(2, raw @ matrix[:6].T), 1e-5)
    origin = {"ORIGIN": [[120.0], [200], [-45]]}
    assert_close(channels(7, raw, CAL_MATRIX=matrix[..., None], **origin), channels(3, raw @ matrix.T, **origin), 1e-5)


@pytest.mark.parametrize(
    "name",
    ["btkdata/pc_int", "btkdata/Dec_real", "btkdata/Gait", "btkdata/PlugInC3D", "btkdata/Analysis", "ezc3d/Qualisys"],
)
def test_lab_files_agree_with_ezc3d(data, name):
    path = data / f"labfiles/{name}.c3d"
    ours, theirs = gl.read(path, force_plates=False), ezc3d.c3d(str(path))["data"]
    analogs = theirs["analogs"][0]
    np.testing.assert_allclose(list(ours.channels.values())[-len(analogs) :], analogs, rtol=1e-5, atol=1e-5)
    first = next(iter((ours.markers or ours.angles).values()))
    np.testing.assert_allclose(np.nan_to_num(first), np.nan_to_num(theirs["points"][:3, 0].T), rtol=1e-6)
    assert plates_that_agree_with_ezc3d(path) == (0 if "Analysis" in name else 2)


def test_every_lab_file_opens(data):
    files = [path for path in (data / "labfiles").rglob("*.*") if path.suffix != ".txt"]
    assert len(files) == 16
    for path in files:
        recording = gl.read(path)
        assert recording.n_frames > 50 and (recording.markers or recording.angles), path
        assert f"{recording.sampling_rate_hz:g} Hz" in describe(recording)
    shoulder = np.nanmedian(gl.read(data / "labfiles/btkdata/MACsample.c3d").markers["RSHO"][:, 2])
    assert 1300 < shoulder < 1600
    assert [(event.name, event.side) for event in gl.read(data / "labfiles/ezc3d/Qualisys.c3d").events[:2]] == [
        ("foot_strike", "left"),
        ("foot_off", "right"),
    ]


@pytest.mark.parametrize("name", ["pc_int", "Dec_real", "sgi_real"])
def test_the_four_encodings_agree(data, name):
    expected, found = (gl.read(data / f"labfiles/btkdata/{stem}.c3d") for stem in ("pc_real", name))
    np.testing.assert_allclose(found.to_frame(), expected.to_frame(), atol=0.29)  # one step of the integer file
    assert_close(found.channels["plate1.Fz"], expected.channels["plate1.Fz"], 1e-6)
    assert [event.frame for event in found.events] == [event.frame for event in expected.events] != []


def test_the_c3d_and_csv_of_one_trial_agree(data):
    c3d, csv = (gl.read(data / f"labfiles/pycgm/Movement_trial.{suffix}") for suffix in ("c3d", "csv"))
    assert (csv.n_frames, csv.sampling_rate_hz, csv.start_s, set(csv.angles)) == (
        c3d.n_frames,
        c3d.sampling_rate_hz,
        c3d.start_s,
        set(c3d.angles),
    )
    for name in csv.angles:
        np.testing.assert_allclose(csv.angles[name], c3d.angles[name], atol=1e-3)


@pytest.mark.parametrize("side", ["left", "right"])
def test_events_and_angles_from_markers_match_the_labs_own(data, side):
    recording = gl.read(data / "labfiles/gaitalytics/treadmill_events.c3d")
    for stored, detected in zip(
        legs.foot_events(recording, side, detect=False), legs.foot_events(recording, side, detect=True), strict=True
    ):
        assert np.median(np.abs(stored[:, None] - detected).min(axis=1)) / recording.sampling_rate_hz < 0.03
    modelled, recording.angles = legs.leg_angles(recording, side), {}
    for joint, theirs in zip(legs.leg_angles(recording, side).T, modelled.T, strict=True):
        assert np.corrcoef(joint, theirs)[0, 1] > 0.98
