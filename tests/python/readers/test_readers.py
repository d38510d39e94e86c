import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from gaitlens.inspection import describe

import gaitlens as gl
from gaitlens import legs
from gaitlens._helpers import limits
from slow import assert_close

VALUES = np.round(np.random.default_rng(0).normal(0, 30, (40, 2)), 4)
CLEAN = "time,f\u00f6rce (N),acc\n" + "".join(f"{i / 50:g},{a},{b}\n" for i, (a, b) in enumerate(VALUES))
COMMAS = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, name="walk.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return gl.read(tmp_path / name, **options)


def workbook(text):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Walk 3"])
    for number, line in enumerate(text.splitlines()):
        book.active.append([float(cell) if number else cell for cell in line.split(",")])
    book.save(saved)
    return saved.getvalue()


VARIANTS = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 without mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "semicolons": COMMAS,
    "declared": "sep=;\n" + COMMAS,
    "tabs": COMMAS.replace(";", "\t"),
    "quoted commas": "\n".join('"' + line.replace(";", '","') + '"' for line in COMMAS.splitlines()),
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n "),
    "case": CLEAN.replace("time", "TIME"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n", 5) + "\n\n",
    "title": "Gait lab export\nRate,50\n\n" + CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "units row": CLEAN.replace(" (N),acc", ",acc\ns,N,-"),
    "minus signs": CLEAN.replace("-", "\u2212"),
    "xlsx": workbook(CLEAN),
    "spaces and decimal commas": COMMAS.replace("f\u00f6rce (N)", "f\u00f6rce(N)").replace(";", " "),
    "sparse units row": CLEAN.replace(" (N),acc", ",acc\n,N,"),
    "row of dashes": CLEAN.replace("acc", "acc\n-,-,-"),
    "units in words": CLEAN.replace(" (N),acc", ",acc\nseconds,N,"),
    "other brackets and accents": CLEAN.replace("\u00f6rce (N)", "o\u0308rce\uff08N\uff09"),
    "date column": COMMAS.replace("\n", ";31.01.2024\n").replace("acc;31.01.2024", "acc;date"),
    "comment as header": "# " + CLEAN.replace(" (N)", "(N)").replace(",", " "),
}


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_table_saved_another_way_reads_the_same(tmp_path, variant):
    recording = read(tmp_path, VARIANTS[variant])
    assert (recording.sampling_rate_hz, recording.units) == (50, {"f\u00f6rce": "N", "acc": ""})
    assert_close(recording.to_frame(), VALUES, 1e-14)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,a\n", "no rows of numbers"),
        (b"\0\1\2\3\xff" * 50, "neither text nor"),
        ("a,b\n1,2\n3,4\n", "state its rate"),
        ("time,a\n0,2\n10,4\n20,1\n", "seconds, milliseconds or frames"),
        ("time (s)\ta\n0\t1,234\n1\t2,345\n", "'1,234' may have a decimal comma"),
        ("acc\n1,5\n2,5\n3,5\n", "decimal commas"),
        (CLEAN.replace(str(VALUES[7, 1]), "1O.5"), "line 9, column 'acc' holds '1O.5'"),
        (CLEAN.replace(str(VALUES[0, 1]), "oops"), "line 2, column 'acc' holds 'oops'"),
        ("time,a\n" + "".join(f"{i / 50},{'inf' if i % 2 else i}\n" for i in range(20)), "'a' is infinite in 10 of 20"),
        (CLEAN.replace(f",{VALUES[7, 0]}", ""), "line 9 has 2 cells"),
        (CLEAN.replace(f",{VALUES[7, 0]}", ",1,2"), "line 9 has more cells"),
        (CLEAN.replace("\n0.14,", "\n#REF!,"), "line 9, column 'time' holds '#REF!'"),
        (CLEAN.replace("\n0,", "\n#REF!,"), "line 2, column 'time' holds '#REF!'"),
        (CLEAN.replace("acc\n", "acc\nerror,error,error\n"), "line 2.*neither a header nor"),
        (CLEAN.replace("acc\n", "acc\n-0.02\n"), "line 2.*neither a header nor"),
        ("oops,1.5\n" + "2.5,3.5\n" * 5, "line 1.*neither a header nor"),
        ("1.5\n" + "2.5,3.5,1\n" * 5, "line 1.*neither a header nor"),
        ("a,b,c\n" + "1,2.5,3.5,1\n" * 5, "line 1 names 3 column"),
        ("time,a\n" + "".join(f"{i / 50},{i}.5 N\n" for i in range(9)), "line 2, column 'a' holds '0.5 N'"),
        ("time,a\n" + "".join(f"{i / 50},({i}.5)\n" for i in range(9)), "line 2, column 'a' holds"),
        ("time;a\n0.0;1.5\n0.1;1,234\n0.2;1.25\n", "line 3, column 'a' holds '1,234', which may have"),
        ("time,a\n" + "".join(f"{450 + i / 864e4:.10f},1\n" for i in range(9)), "days or hours"),
        (CLEAN.replace("\n0.14,", "\n0.04,"), "line 9 time goes from 0.12 to 0.04"),
    ],
)
def test_unclear_tables_name_the_file_and_the_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=rf"walk\.csv.*{message}"):
        read(tmp_path, content)


def test_time_columns_gaps_and_what_inspect_says(tmp_path):
    rows = "".join(f"{round(i * 1000 / 64) + 5000 * (i >= 300)},{'NA' if i == 9 else i},7,walk\n" for i in range(600))
    recording = read(tmp_path, "time_ms,a,b,note\n" + rows)
    assert recording.sampling_rate_hz == 64 and np.isnan(recording.channels["a"][9])
    text = " ".join(describe(recording).split())
    for part in (
        "rate: 64 Hz",
        "time skips 5.02 s after frame 299",
        "a lacks 1 frame(s) from frame 9",
        "dead channels: b",
        "studies: force",
        "'note' holds text",
    ):
        assert part in text
    stamps = "".join(f"2024-01-31 12:00:{i / 10:06.3f},{i}\n" for i in range(20))
    assert read(tmp_path, "timestamp,a\n" + stamps).sampling_rate_hz == 10
    with pytest.raises(ValueError, match="stated rate is 60"):
        read(tmp_path, CLEAN.replace("time", "time (s)"), sampling_rate_hz=60)


def test_what_the_first_rows_do_not_show(tmp_path):
    rows = "0;0;;\n" * 400 + "0;1,234;start;7\n0;0,5;;8\n"
    recording = read(tmp_path, "a;b;event;late\n" + rows, sampling_rate_hz=50)
    assert list(recording.channels) == ["a", "b", "late"]
    assert (recording.channels["b"][400], recording.channels["late"][401]) == (1.234, 8)


def test_numbered_columns_and_titles_over_a_table_without_a_header(tmp_path):
    rows = "".join(f"{i / 50},1.5,2.5,3.5\n" for i in range(20))
    assert list(read(tmp_path, "time,1,2,3\n" + rows).channels) == ["1", "2", "3"]
    assert read(tmp_path, "1,2,3,4\n" + rows, sampling_rate_hz=50).n_frames == 20
    for title in ("Second walk\n\n", "# Second walk\n"):
        assert read(tmp_path, title + rows.replace(",", " ")).n_frames == 20


def test_times_that_are_rounded_repeated_or_cross_midnight(tmp_path):
    rounded = "time,a\n" + "".join(f"{i / 80:.2f},{i}\n" for i in range(400))
    for stated in (None, 80):
        recording = read(tmp_path, rounded, sampling_rate_hz=stated)
        assert recording.sampling_rate_hz == 80 and recording.times_s is None
    two = "time,timestamp,a\n" + "".join(f"{i / 50},{1000 + 20 * i},1\n" for i in range(20))
    assert list(read(tmp_path, two).channels) == ["a"]
    night = read(tmp_path, "time,a\n23:59:59.8,1\n23:59:59.9,2\n00:00:00.0,3\n00:00:00.1,4\n")
    assert night.sampling_rate_hz == 10 and night.times_s is None
    gap = read(tmp_path, "".join(f"{i / 50 + (i > 20)},1\n" for i in range(40)), sampling_rate_hz=50)
    assert len(gap.channels) == 1 and gap.times_s[21] == pytest.approx(1.42)
    assert read(tmp_path, "time (h),a\n0,1\n0.0001,2\n").sampling_rate_hz == pytest.approx(1 / 0.36)


def test_numbers_held_as_text_or_in_a_workbook(tmp_path):
    assert read(tmp_path, workbook("a,b\n1.234,2\n3,4"), sampling_rate_hz=5, decimal=",").channels["a"][0] == 1.234
    with pytest.raises(ValueError, match="row 0, column 'b' holds '1,5'"):
        gl.read(pd.DataFrame({"a": [1, 2], "b": ["1,5", "2,5"]}), sampling_rate_hz=5)
    assert gl.read(pd.DataFrame({"time": ["12:00:00.0", "12:00:00.1"], "a": [1, 2]})).sampling_rate_hz == 10


TRC = (
    "PathFileType\t4\nDataRate\tNumFrames\tUnits\n50\t3\tmm\nFrame#\tTime\tA\t\t\tB\t\t\n\t\tX1\tY1\tZ1\tX2\tY2\tZ2\n"
    "1\t0\t1\t2\t3\t4\t5\t6\n2\t0.02\t7\t8\t9\n3\t0.04\t\t\t\t4\t5\t6\n"
)
NEXUS = "Trajectories\n100\n,,S:A,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n1,0,1.5,2,3\n2,0\n3,0,4,5,6\n"


def test_marker_files_keep_their_columns_and_first_frame(tmp_path):
    for text in (TRC, "Second walk\n" + TRC, TRC.replace("\tA\t", "\t\t")):
        np.testing.assert_array_equal(read(tmp_path, text).markers["B"][:, 0], [4, np.nan, 4])
    assert read(tmp_path, NEXUS.replace("mm", "")).n_frames == 3
    assert read(tmp_path, "endheader\nTIME\tPELVIS_TY\n0\t1\n0.1\t1\n").units == {"PELVIS_TY": "m"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TRC.replace("\t2\t3\t", "\t3\t"), "line 6 has 7 cells"),
        (TRC.replace("\t2\t3\t", "\t2\t2\t3\t"), "line 6 has 9 cells"),
        (TRC.replace("\t", " "), "line 7 has 5 cells"),
        (TRC.replace("\n50", "\n100"), "times give 50 Hz"),
        (TRC.replace("\n50", "\n"), "line 3 gives no DataRate"),
        (NEXUS.replace("1.5", "1,5"), "line 6 has 6 cells"),
        (NEXUS.replace("1.5,", ""), "line 6 has 4 cells"),
        (NEXUS.replace("100", "0"), "line 2 gives the rate '0'"),
    ],
)
def test_damaged_marker_files_name_the_line(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_frames_arrays_and_pose_tables(tmp_path):
    frame = pd.DataFrame(VALUES, pd.to_timedelta(np.arange(40) * 20, "ms"), ["knee_x", "knee_y"])
    np.testing.assert_array_equal(gl.read(frame).markers["knee"], VALUES)
    assert gl.read(frame).sampling_rate_hz == 50 and not gl.read(frame.set_axis(["acc_x", "acc_y"], axis=1)).markers
    pose = np.arange(20 * 34.0).reshape(20, 34) % 97
    text = pd.DataFrame(pose).to_csv(header=False, index=False)
    np.testing.assert_array_equal(
        read(tmp_path, text, sampling_rate_hz=30, skeleton="Human3.6M").markers["right_knee"], pose[:, 4:6]
    )
    layered = "scorer,n,n,n,n\nbodyparts,hip,hip,toe,toe\ncoords,x,y,x,y\n" + "".join(
        f"{i},1.5,2,3,4\n" for i in range(9)
    )
    assert read(tmp_path, layered, sampling_rate_hz=30).markers["toe"][0].tolist() == [3, 4]
    np.save(tmp_path / "a.npy", pose.reshape(20, 17, 2))
    assert gl.read(tmp_path / "a.npy", sampling_rate_hz=30, skeleton="coco").markers["left_eye"][0].tolist() == [2, 3]
    np.savez(tmp_path / "a.npz", data=VALUES, fs=25, names=["l", "r"])
    assert gl.read(tmp_path / "a.npz").channels["r"][3] == VALUES[3, 1]


def test_pickles_and_false_sizes_are_refused_before_loading(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(ValueError, match="pickled"):
        gl.read(tmp_path / "a.npy")
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**8, 9)})
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("x.npy", header.getvalue())
    with pytest.raises(ValueError, match="cut short"):
        gl.read(tmp_path / "a.npz")
    monkeypatch.setattr(limits, "VALUES", 100)
    with pytest.raises(ValueError, match="the limit is 100"):
        read(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("header", "factor", "sign"), [("inDegrees=yes", 1, 1), ("inDegrees=no", np.pi / 180, -1), ("", 1, -1)]
)
def test_opensim_in_either_unit_and_knee_sign(tmp_path, header, factor, sign):
    angles = np.column_stack([np.linspace(-10, 30, 9), np.linspace(2, 60, 9), np.linspace(-20, 10, 9)])
    rows = "".join(
        f"{i / 60:.8f}\t0.9\t" + "\t".join(map(str, row * factor * [1, sign, 1])) + "\n" for i, row in enumerate(angles)
    )
    recording = read(
        tmp_path,
        f"ik\nnRows=9\n{header}\nendheader\ntime\tpelvis_ty\thip_flexion_l\tknee_angle_l\tankle_angle_l\n{rows}",
        "a.mot",
    )
    assert_close(legs.leg_angles(recording, "left"), angles)
    assert recording.sampling_rate_hz == 60 and recording.channels["pelvis_ty"][0] == 0.9


def test_nexus_sections_at_their_own_rates(tmp_path):
    devices = "".join(f"{11 + i // 2},{i % 2},{i}\n" for i in range(6))
    text = (
        "Events\n100\nSubject,Context,Name,Time (s),Description\nS,Right,Foot Off,0.11,\n\n"
        f"Devices\n200\n,,Plate - Force\nFrame,Sub Frame,Fz\n,,N\n{devices}\n"
        "Trajectories\n100\n,,S:LHEE,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n11,0,1.5,2,3\n12,0,,,\n13,0,4,5,6\n"
    )
    for variant in (text, text.replace(",", ";").replace(".", ",")):
        recording = read(tmp_path, variant)
        np.testing.assert_array_equal(recording.markers["LHEE"][:, 0], [1.5, np.nan, 4])
        assert (
            recording.channel_rates_hz == {"Plate - Force.Fz": 200} and len(recording.channels["Plate - Force.Fz"]) == 6
        )
        assert [(event.name, event.side, event.frame) for event in recording.events] == [("foot_off", "right", 1)]


def test_daphnet_in_both_forms(data):
    original, reduced = gl.read(data / "daphnet/S02R01.txt"), gl.read(data / "daphnet/S05R01.csv")
    assert original.sampling_rate_hz == reduced.sampling_rate_hz == 64 and list(original.channels) == list(
        reduced.channels
    )
    np.testing.assert_array_equal(original.channels["ankle_vertical"], np.loadtxt(data / "daphnet/S02R01.txt")[:, 2])
    assert "thigh_vertical (for" in describe(gl.read(data / "daphnet/S03R03.txt"))
