"""Every layout gives back what was written in it, and every other file is named as what it is."""

import gzip
import json
import pickle
import tempfile
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import gaitlens as gl
from gaitlens._helpers import limits
from gaitlens.readers import formats
from layouts import IMU, WRITERS, text, write_edf

VALUES = np.random.default_rng(0).normal(0, 30, (50, 6)).round(4)
#: Read in a helper process, which has its own copy of the limits.
ISOLATED = {"matlab", "matlab_73", "hdf5", "apdm_hdf5"}


def check(written, values, rate):
    recording = gl.read(written.path, sampling_rate_hz=None if written.states_rate else rate)
    columns = {column.name: column for column in recording.columns()}
    assert (recording.sampling_rate_hz, recording.n_frames, recording.times_s) == (rate, len(values), None)
    found = np.column_stack([columns[name].values for name in written.names])
    np.testing.assert_allclose(found, values[:, : len(written.names)], rtol=0, atol=written.tolerance)
    assert columns[written.names[0]].unit == written.unit
    return recording


@pytest.mark.parametrize("layout", WRITERS)
@settings(max_examples=6)
@given(
    seed=st.integers(0, 2**32 - 1),
    rate=st.sampled_from([25, 30, 50, 60, 100, 128, 200]),
    frames=st.integers(30, 400),
    size=st.sampled_from([0.5, 20, 200]),
)
def test_a_random_recording_comes_back(layout, seed, rate, frames, size):
    frames = rate * (1 + frames // 200) if layout in ("edf", "bdf") else frames  # whole records
    values = np.random.default_rng(seed).uniform(-size, size, (frames, 6)).round(5)
    with tempfile.TemporaryDirectory() as folder:
        written = WRITERS[layout](Path(folder), values, rate)
        recording = check(written, values, rate)
    others = set(recording.signal_names) - set(written.names)
    assert others == ({"light", "temperature"} if layout == "geneactiv" else set())
    is_a_pose = any(name.endswith(".x") for name in written.names) and layout != "opensim_vectors"
    assert bool(recording.markers) == is_a_pose


@pytest.mark.parametrize("layout", WRITERS)
def test_a_rate_that_contradicts_the_file_is_refused_and_one_that_it_lacks_is_asked_for(tmp_path, layout):
    written = WRITERS[layout](tmp_path, VALUES, 50)
    with pytest.raises(ValueError, match="stated rate is 80" if written.states_rate else "state its rate"):
        gl.read(written.path, sampling_rate_hz=80 if written.states_rate else None)


@pytest.mark.parametrize("layout", WRITERS)
def test_every_reader_keeps_the_limit_on_values(tmp_path, monkeypatch, layout):
    written = WRITERS[layout](tmp_path, VALUES, 50)
    monkeypatch.setattr(limits, "VALUES", 100)
    if layout in ISOLATED:
        monkeypatch.setattr(
            "gaitlens.readers._isolation._Helper.call", lambda _, request, __: (False, request[0](*request[1]))
        )
    with pytest.raises(ValueError, match="the limit is 100"):
        gl.read(written.path, sampling_rate_hz=50)


RESAVED = {
    "crlf": lambda content: content.replace("\n", "\r\n").encode(),
    "mark": lambda content: content.encode("utf-8-sig"),
    "utf16": lambda content: content.encode("utf-16"),
    "blank rows": lambda content: ("\n" + content + "\n\n").encode(),
    "no last break": lambda content: content.rstrip("\n").encode(),
}


@pytest.mark.parametrize("layout", WRITERS)
def test_a_file_that_was_saved_again_or_cut_short(tmp_path, layout):
    written = WRITERS[layout](tmp_path, VALUES, 50)
    options = {"sampling_rate_hz": 50}
    if written.path.suffix not in (".csv", ".txt", ".tsv", ".asc", ".trc", ".sto"):
        file = next(tmp_path.iterdir())
        file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
        with pytest.raises(ValueError, match=r"cut short|not a whole|damaged|not a frame|holds no samples"):
            gl.read(written.path, **options)
        return
    content = written.path.read_text(encoding="utf-8")
    for resave in RESAVED.values():
        written.path.write_bytes(resave(content))
        check(written, VALUES, 50)
    last = content.rstrip("\n").rpartition("\n")[2]
    written.path.write_text(content[: content.rindex(last)] + last[: max(9, len(last) // 3)], encoding="utf-8")
    recording = gl.read(written.path, **options)
    if layout.startswith(("delsys", "motive", "visual3d", "trc")) and recording.n_frames == 50:
        assert np.isnan(list(recording.columns())[-1].values[-1])  # these end a row where its values end
    else:
        assert recording.n_frames == 49 and any("is not whole" in note for note in recording.notes)


@pytest.mark.parametrize("layout", ["trc", "qualisys", "motive", "noraxon"])
def test_a_declared_count_may_be_off_by_one(tmp_path, layout):
    path = WRITERS[layout](tmp_path, VALUES, 50).path
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:-1]))
    assert "declares 50 frames and holds 49" in gl.read(path).notes[0]
    path.write_text("".join(lines[:-2]))
    with pytest.raises(ValueError, match="declares 50 frames but holds 48; it is cut short"):
        gl.read(path)


def test_each_format_is_one_module_and_one_line():
    folder = Path(formats.__file__).parent
    assert sorted(formats.MODULES) == sorted(path.stem for path in folder.iterdir() if path.name[0] != "_")


def test_sensors_at_their_own_rates(tmp_path):
    slow = [*VALUES[:10, 1], *[""] * 40]
    slow_times = [*np.arange(10) / 20, *[""] * 40]
    discover = "Application:, Trigno Discover (1.7)\nA (1), B (2)\nsensor mode: 5, sensor mode: 5\nemg (mV), acc (g)\n"
    files = [
        text(tmp_path / "a.csv", "time (s),emg,time (s),acc\n", np.arange(50) / 100, VALUES[:, 0], slow_times, slow),
        text(tmp_path / "b.csv", "X[s],emg,X[s],acc\n", np.arange(50) / 100, VALUES[:, 0], slow_times, slow),
        text(tmp_path / "c.csv", discover + "100 Hz, 20 Hz\n", VALUES[:, 0], slow),
        text(
            tmp_path / "d.csv",
            "time,emg,acc\n",
            np.arange(50) / 100,
            VALUES[:, 0],
            [slow[i // 5] if i % 5 == 0 else "" for i in range(50)],
        ),
    ]
    for path in files:
        fast, slower = gl.read(path).columns()
        assert (fast.rate_hz, slower.rate_hz) == (100, 20), path
        assert (fast.values.tolist(), slower.values.tolist()) == (VALUES[:, 0].tolist(), slow[:10])
    edf = gl.read(
        write_edf(
            tmp_path / "a.edf",
            [VALUES[:, 0], VALUES[:10, 1]],
            [50, 10],
            ["a", "b"],
            [(0.2, 0.5, "FoG"), (0.1, 0, "LHS")],
        )
    )
    assert edf.channel_rates_hz == {"b": 10} and edf.intervals == [("FoG", 0.2, 0.7, "")]
    assert edf.events == [("foot_strike", "left", 0.1, 5)]


def test_a_container_with_several_candidates_lists_them_and_takes_a_choice(tmp_path):
    savemat(tmp_path / "a.mat", {"first": VALUES, "second": 2 * VALUES, "short": VALUES[:20], "fs": 50})
    savemat(tmp_path / "b.mat", {"walks": np.array([{"data": VALUES, "fs": 9}, {"data": 2 * VALUES, "fs": 50}])})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["s1/data"], file["s2/data"], file["time"] = VALUES, 2 * VALUES, np.arange(50) / 50
    for name, listing, choice in (
        ("a.mat", r"short \(20, 6\)", "second"),
        ("b.mat", "walks/1/data", "walks.2"),
        ("a.h5", "s1/data", "s2"),
    ):
        with pytest.raises(ValueError, match=rf"{listing}.*--select"):
            gl.read(tmp_path / name)
        with pytest.raises(ValueError, match=rf"no array 'other'.*{listing}"):
            gl.read(tmp_path / name, select="other")
        recording = gl.read(tmp_path / name, select=choice)
        assert recording.sampling_rate_hz == 50
        np.testing.assert_array_equal(recording.to_frame(), 2 * VALUES)


def test_a_container_gives_each_array_its_own_rate_names_and_labels(tmp_path):
    states = np.array(["walk"] * 25 + ["FoG"] * 25, dtype=object)
    variables = {"freq": 2, "acc": VALUES[:, :3], "fs": 50, "emg": VALUES.ravel(), "fs_emg": 300, "state": states}
    savemat(tmp_path / "a.mat", variables | {"colheaders": np.array(["ap", "ml", "si"], dtype=object)})
    acc, emg = (gl.read(tmp_path / "a.mat", select=name) for name in ("acc", "emg"))
    assert (acc.sampling_rate_hz, emg.sampling_rate_hz, list(acc.channels)) == (50, 300, ["ap", "ml", "si"])
    assert acc.texts["state"].tolist() == states.tolist()


def test_an_hdf5_file_leads_to_no_other_file_and_a_false_size_allocates_nothing(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other, h5py.File(tmp_path / "a.h5", "w") as file:
        other["data"] = VALUES
        file["linked"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "data")
        file.create_dataset("stored", (50,), "f8", external=[(str(tmp_path / "other.h5"), 0, 400)])
    with pytest.raises(ValueError, match="no array of numbers"):
        gl.read(tmp_path / "a.h5", sampling_rate_hz=50)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", (10**10, 6), "f8", chunks=(100, 6))
    with pytest.raises(ValueError, match="the limit is 1,000,000,000"):
        gl.read(tmp_path / "a.h5", sampling_rate_hz=50)


@pytest.mark.parametrize(("layout", "extra"), [("hdf5", "hdf5"), ("matlab_73", "hdf5"), ("parquet", "parquet")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, layout, extra):
    monkeypatch.setattr("gaitlens.readers.extras.find_spec", lambda _: None)
    with pytest.raises(ValueError, match=rf"pip install 'gaitlens\[{extra}\]'"):
        gl.read(WRITERS[layout](tmp_path, VALUES, 50).path)


def test_one_person_or_one_id_of_several(tmp_path):
    path = WRITERS["deeplabcut"](tmp_path, VALUES, 50).path
    np.testing.assert_array_equal(gl.read(path, sampling_rate_hz=50, select="bob").markers["knee"], VALUES[:, 2:4])
    with pytest.raises(ValueError, match="select one of ann, bob, eve"):
        gl.read(path, sampling_rate_hz=50, select="joe")
    rows = np.arange(50)
    for times, owners in ((rows // 2 / 50, rows % 2), (rows % 25 / 50, rows // 25)):
        text(path, "time,subjectID,acc\n", times, owners + 3, VALUES[:, 0])
        with pytest.raises(ValueError, match=r"one for each subjectID \(3, 4\)"):
            gl.read(path)
        np.testing.assert_array_equal(gl.read(path, select="subjectID=4").channels["acc"], VALUES[owners == 1, 0])


@pytest.mark.parametrize("layout", sorted(WRITERS.keys() - ISOLATED))
@pytest.mark.parametrize("choice", ["nobody", "subject=3"])
def test_no_reader_ignores_a_choice(tmp_path, layout, choice):
    with pytest.raises(ValueError, match=r"nobody|subject"):
        gl.read(WRITERS[layout](tmp_path, VALUES, 50).path, sampling_rate_hz=50, select=choice)


def test_a_packet_counter_does_not_make_a_table_xsens(tmp_path):
    other = gl.read(text(tmp_path / "a.csv", "PacketCounter,Acc_X\n", np.arange(50), VALUES[:, 0]), sampling_rate_hz=50)
    assert (other.format, other.units, other.roles["PacketCounter"]) == ("table", {"Acc_X": ""}, "counter")
    path = text(tmp_path / "a.csv", "PacketCounter,SampleTimeFine,Gyr_X\n", np.arange(50), [""] * 50, VALUES[:, 0])
    assert gl.read(path, sampling_rate_hz=50).units == {"Gyr_X": "rad/s"}


def test_qualisys_plates_and_rigid_bodies(tmp_path):
    header, nine = "NO_OF_SAMPLES\t50\nFREQUENCY\t50\nFORCE_PLATE_TYPE\tKistler\n", np.tile(VALUES, 2)[:, :9]
    plate = gl.read(text(tmp_path / "a.tsv", header, nine, delimiter="\t"))
    columns = {column.name: column for column in plate.columns()}
    assert (columns["Force_Z"].unit, columns["Force_Z"].values.tolist()) == ("N", nine[:, 2].tolist())
    parts = "\tY\tZ\tRoll\tPitch\tYaw\tResidual" + "".join(f"\tRot[{i}]" for i in range(9))
    header = f"NO_OF_FRAMES\t50\nFREQUENCY\t50\nBODY_NAMES\tfoot\tshank\nfoot X{parts}\t\tshank X{parts}\n"
    body = np.tile(VALUES, 3)[:, :16]
    bodies = gl.read(text(tmp_path / "a.tsv", header, body, [""] * 50, 2 * body, delimiter="\t"))
    np.testing.assert_array_equal(bodies.markers["shank"], 2 * body[:, :3])
    assert (bodies.units["shank.yaw"], bodies.channels["shank.yaw"].tolist()) == ("deg", (2 * body[:, 5]).tolist())


@pytest.mark.parametrize("remark", ["fine", "#DIV/0!"])  # an error cell anywhere calls for the slower library
def test_both_libraries_read_the_same_sheet_and_cells(tmp_path, remark):
    book = openpyxl.Workbook()
    book.active.append(["About", remark])
    page = book.create_sheet("walk")
    for row in [["time", "a", "trial"], *([i / 50, i + 0.5, "3a" if i % 3 else 3] for i in range(150))]:
        page.append(row)
    book.save(tmp_path / "a.xlsx")
    assert set(gl.read(tmp_path / "a.xlsx").texts["trial"]) == {"3", "3a"}


def test_a_containers_step_may_be_tiny(tmp_path):
    np.savez(tmp_path / "a.npz", data=VALUES, dt=5e-05)
    assert gl.read(tmp_path / "a.npz").sampling_rate_hz == pytest.approx(20_000)


def test_a_long_table_is_not_flattened(tmp_path):
    rows = np.arange(50)
    for header, columns in (
        ("time,sensor,x\n", (rows / 100, ["acc", "gyr"] * 25)),
        ("frame,landmark,x\n", (rows // 5, rows % 5)),
    ):
        with pytest.raises(ValueError, match="it holds several recordings"):
            gl.read(text(tmp_path / "a.csv", header, *columns, VALUES[:, 0]), sampling_rate_hz=100)


def test_openpose_follows_each_person_whatever_the_order(tmp_path):
    body = np.column_stack([np.arange(18) % 3 * 20 + 5, np.arange(18) * 10 + 5, np.ones(18)])
    for frame in [*range(8), *range(9, 12)]:
        people = [body + np.array([[shift, 0, 0]]) for shift in (100 + 4 * frame, 600 - 4 * frame)]
        people[0][3] *= frame != 5
        listed = [{"pose_keypoints_2d": pose.ravel().tolist()} for pose in people[:: 1 if frame % 3 else -1]]
        (tmp_path / f"v_{frame:012d}_keypoints.json").write_text(json.dumps({"people": listed}))
    with pytest.raises(ValueError, match=r"person1 \(in 11 frames, first at x = 125\), person2"):
        gl.read(tmp_path, sampling_rate_hz=30)
    markers = gl.read(tmp_path, sampling_rate_hz=30, select="person1").markers
    np.testing.assert_array_equal(markers["nose"][:, 0], np.where(np.arange(12) == 8, np.nan, 105 + 4 * np.arange(12)))
    assert np.flatnonzero(np.isnan(markers["right_elbow"][:, 0])).tolist() == [5, 8]


@pytest.mark.parametrize(
    ("name", "title", "knee"),
    [
        ("a.sto", "ActuatorForces", 1.5),
        ("a.sto", "Speeds", 1.5),
        ("a.sto", "Inverse Dynamics Generalized Forces", 1.5),
        ("walk_Kinematics_dudt.sto", "walk", 1.5),
        ("a.sto", "results", 80),
    ],
)
def test_opensim_forces_and_speeds_are_not_angles(tmp_path, name, title, knee):
    header = "\ninDegrees=no\nendheader\ntime\thip_flexion_r\tknee_angle_r\n"
    columns = np.arange(9) / 100, np.ones(9), np.full(9, -knee)
    recording = gl.read(text(tmp_path / name, title + header, *columns, delimiter="\t"))
    assert not recording.angles and recording.channels["knee_angle_r"][0] == -knee
    states = gl.read(
        text(tmp_path / "fast_speed.mot", "Coordinates" + header, *columns[:2], -np.ones(9), delimiter="\t")
    )
    assert states.angles["knee_angle_r"][0] == pytest.approx(57.2958)


def test_only_forces_with_their_totals_are_gaitpdb(tmp_path):
    sensors = np.abs(np.tile(VALUES[:, :4], 4))
    totals = sensors.reshape(50, 2, 8).sum(axis=2)
    for last, expected in ((totals, "gaitpdb"), (totals / 2, "table")):
        assert gl.read(text(tmp_path / "a.txt", "", np.arange(50) / 100, sensors, last)).format == expected


def test_a_workbook_keeps_its_errors_and_its_bounds(tmp_path):
    book = openpyxl.Workbook()
    for row in [["time", "a"], *([i / 50, i + 0.5] for i in range(9))]:
        book.active.append(row)
    for cell, value, message in (
        ("B4", "#DIV/0!", "line 4, column 'a' holds '#DIV/0!'"),
        ("XFD1048576", 1, "cells that a sheet spans"),
    ):
        book.active[cell] = value
        book.save(tmp_path / "a.xlsx")
        with pytest.raises(ValueError, match=message):
            gl.read(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.bvh", b"HIERARCHY\nROOT hips\n{\n OFFSET 0 0 0\n", "BVH"),
        ("a.asf", b"DATA_TYPE MOVIE\nROWS 2\n1,2\n3,4\n", "Tekscan"),
        ("a.json", b'{"version":1.3,"people":[{"pose_keypoints_2d":[1,2,3]}]}', "one frame of OpenPose JSON"),
        ("a.txt", b'[{"t": 1, "x": 2}]', "JSON"),
        ("a.cwa", b"MD\xfc\x03" + bytes(99), "Axivity CWA"),
        ("a.mvnx", b'<?xml version="1.0"?>\n<mvnx>', "Xsens MVN"),
        ("a.eaf", b'<?xml version="1.0"?>\n<ANNOTATION_DOCUMENT>', "ELAN"),
        ("a.csv.gz", gzip.compress(b"time,a\n0,1\n", mtime=0), "gzip"),
        ("a.dat", pickle.dumps([1.5]), "pickle"),
        ("a.mp4", b"\0\0\0\x18ftypmp42", "video"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_a_way_out(tmp_path, name, content, kind):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=rf"it is .*{kind}.* is not read as a recording; \w"):
        gl.read(tmp_path / name, sampling_rate_hz=50)


def test_an_archive_and_a_folder_are_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("walk.csv", "time,a")
    with pytest.raises(ValueError, match=r"a zip archive.*unpack"):
        gl.read(tmp_path / "a.zip")
    with pytest.raises(ValueError, match=r"nor a folder of OpenPose.*a\.zip"):
        gl.read(tmp_path)


@pytest.mark.parametrize(
    ("header", "names", "unit"),
    [
        (",Left,,Right,\ntime,heel,toe,heel,toe\n", ["Left.heel", "Left.toe", "Right.heel", "Right.toe"], ""),
        (",Left,,Right,\ntime,hip,knee,ankle,toe\n", ["Left.hip", "Left.knee", "Right.ankle", "Right.toe"], ""),
        ("time,Left,Left,Right,Right\n,a,b,a,b\ns,N,N,N,N\n", ["Left.a", "Left.b", "Right.a", "Right.b"], "N"),
        ("Subject:,Ann,,,\nWalk 3,,,,\ntime,a,b,c,d\n(s),(mm),(mm),(mm),(mm)\n", list("abcd"), "mm"),
        ("side,L,L,R,R\nsensor,1,2,1,2\ntime,,,,\n", ["L.1", "L.2", "R.1", "R.2"], ""),
        ("time,F (left),F (right),G (x),G (y)\n", ["F (left)", "F (right)", "G (x)", "G (y)"], ""),
        ("subject,ann,ann,bob,bob\nside,L,R,L,R\ntime,,,,\n", ["ann:L", "ann:R", "bob:L", "bob:R"], ""),
    ],
)
def test_a_header_of_several_rows_keeps_sides_units_and_people(tmp_path, header, names, unit):
    recording = gl.read(text(tmp_path / "a.csv", header, np.arange(50) / 50, VALUES[:, :4]))
    assert (recording.sampling_rate_hz, recording.units) == (50, dict.fromkeys(names, unit))


def test_a_frame_with_levels_reads_as_its_file_does(tmp_path):
    path = WRITERS["deeplabcut"](tmp_path, VALUES, 50).path
    frame = pd.read_csv(path, header=[0, 1, 2, 3], index_col=0)
    assert list(gl.read(frame, sampling_rate_hz=50).markers) == ["ann:knee", "bob:knee", "eve:knee"]
    assert list(gl.read(pd.DataFrame(VALUES, columns=IMU), sampling_rate_hz=50).channels) == IMU
