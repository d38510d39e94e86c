"""Only signals reach a model, and freezes come from wherever a lab keeps them."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from gaitlens.inspection import describe

import gaitlens as gl
from c3d_writer import write_c3d
from gaitlens import datasets, legs
from gaitlens.cli import main
from gaitlens.datasets.skeleton_table import load_skeletons
from gaitlens.datasets.table_reading import RecordingTable
from layouts import WRITERS, write_edf

TIMES = np.arange(500) / 50
FROZEN = (TIMES >= 2) & (TIMES < 4.5)
NOISE = np.random.default_rng(0).normal(size=(500, 6)).round(4)


def walk(folder, name, seed=0, **columns):
    signals = np.random.default_rng(seed).normal(size=(2, 500))
    pd.DataFrame({"time": TIMES, "acc": signals[0], "gyr": signals[1]} | columns).to_csv(folder / name, index=False)


def load(folder, *files, freezes=None, **options):
    table = pd.DataFrame({"file": files, "subject": range(len(files))} | ({"freezes": freezes} if freezes else {}))
    table.to_csv(folder / "table.csv", index=False)
    return datasets.load_table(folder / "table.csv", **options)


COLUMNS = {
    "Frame #": (np.arange(500), "counter"),
    "Time [s]": (TIMES, "time"),
    "subjectID": (7, "id"),
    "trial_no": (2, "id"),
    "Participant": ("P07", "id"),
    "Freezing event [flag]": (1 * FROZEN, "label"),
    "FoG": (0, "label"),
    "q17": (2 * FROZEN + 1, "label"),
    "Valid": (np.where(FROZEN, "TRUE", "FALSE"), "label"),
    "activity": (np.where(FROZEN, "turn", "walk"), "label"),
    "UPDRS": (31.5, "label"),
    "knee_x": (NOISE[:, 0], "signal"),
    "knee_y": (NOISE[:, 1], "signal"),
    "knee_score": (np.abs(NOISE[:, 2]), "confidence"),
    "freeze index": (NOISE[:, 3], "signal"),
    "stride time (s)": (1 + NOISE[:, 4] / 10, "signal"),
    "Subject 1 acc": (0, "signal"),
    "left heel state": (1 * (TIMES % 1.1 < 0.6), "signal"),
    "L_state": (1 * (TIMES % 1.1 < 0.6), "signal"),
    "left_turn": (1 * FROZEN, "label"),
    "fog_probability": (np.convolve(FROZEN, np.hanning(51), "same"), "label"),
    "walking speed (m/s)": (np.repeat(NOISE[:5, 0], 100), "signal"),
    "T (\u00b0C)": (30 + TIMES / 9, "signal"),
    "residual limb load": (NOISE[:, 5], "signal"),
    "Subject1_knee": (np.round(2 * NOISE[:, 5]), "signal"),
    "FOG01_acc_x": (NOISE[:, 5], "signal"),
    "ch4": (1 * (TIMES % 1.1 < 0.6), "signal"),
    "steps count": (np.arange(500) // 28, "signal"),
}


def test_every_column_gets_a_role_that_inspect_shows_and_options_override(tmp_path, capsys):
    pd.DataFrame({name: values for name, (values, _) in COLUMNS.items()}).to_csv(tmp_path / "a.csv", index=False)
    recording = gl.read(tmp_path / "a.csv")
    assert recording.roles == {name.split(" [")[0].split(" (")[0]: role for name, (_, role) in COLUMNS.items()}
    assert recording.channels["Freezing event"].sum() == 125 and recording.texts["activity"][100] == "turn"
    assert "ID: subjectID, trial_no, Participant" in " ".join(describe(recording).split())
    assert load(tmp_path, "a.csv", valid_from=[]).channels == recording.signal_names

    assert main(["inspect", str(tmp_path / "a.csv"), "--role", "q17,UPDRS=signal", "--role", "ch4=ID"]) == 0
    assert "ID: subjectID, trial_no, ch4" in " ".join(capsys.readouterr().out.split()).replace("Participant, ", "")
    assert "q17" in load(tmp_path, "a.csv", roles={"q17": "signal"}).channels
    for roles, message in (
        ({"q18": "label"}, "role is given for 'q18'"),
        ({"q17": "x"}, "give one of signal"),
        ({"activity": "signal"}, "holds text"),
    ):
        with pytest.raises(ValueError, match=message):
            gl.read(tmp_path / "a.csv", roles=roles)
    ticks = gl.read(pd.DataFrame({"k": TIMES, "a": NOISE[:, 0]}), roles={"k": "time"})
    assert (ticks.sampling_rate_hz, list(ticks.channels)) == (50, ["a"])


def test_the_other_recordings_settle_what_one_cannot_show(tmp_path):
    switch = 1 * (TIMES % 1.1 < 0.6)
    for number, (rating, own) in enumerate([(1 * FROZEN, switch), (0, switch), (0, 1 * FROZEN)]):
        walk(tmp_path, f"{number}.csv", number, q17=rating, ch4=own, code=number + 0.5)
    cohort = load(tmp_path, "1.csv", "0.csv", "2.csv")
    assert cohort.channels == ["acc", "gyr", "ch4"]
    assert datasets.audit(cohort)[0] == "Not signals, so kept from the model: q17 (label), code (id)."


@pytest.mark.parametrize(
    ("columns", "source"),
    [
        ({"Freezing event [flag]": 1 * FROZEN}, "freezing_event"),
        ({"Turn": 1 * (FROZEN & (TIMES < 3)), "Walking": 1 * (FROZEN & (TIMES >= 3))}, "Turn,Walking"),
        ({"fog": FROZEN}, "fog"),
        ({"fog": FROZEN}, "fog=True"),
        ({"fog": np.where(FROZEN, "Y", "N")}, "fog"),
        ({"fog": np.where(FROZEN, 1, -1)}, "fog"),
        ({"fog": np.where(FROZEN, "freeze", np.where(TIMES < 1, "turning", "walking"))}, "fog"),
        ({"first": 1 * FROZEN, "second": np.where(TIMES < 1, 0, np.nan)}, "first,second"),
        ({"severity": FROZEN * (1 + (TIMES > 3) * 2)}, "severity"),
        ({"code": 1 + FROZEN}, "code=2"),
        ({"marks": np.where(FROZEN, 1, np.nan)}, "marks"),
        ({"state": np.where(FROZEN, "FoG", "no FoG")}, "state"),
        ({"state": np.where(FROZEN, np.where(TIMES < 3, "tremble", "stuck"), "go")}, "state=tremble|stuck"),
    ],
)
def test_freezes_from_columns_survive_a_change_of_rate(tmp_path, columns, source):
    walk(tmp_path, "a.csv", **columns)
    walk(tmp_path, "standing.csv", 1)
    cohort = load(tmp_path, "a.csv", "standing.csv", freezes_from=source)
    assert cohort.channels == ["acc", "gyr"] and [trial.frozen.tolist() for trial in cohort.trials] == [FROZEN.tolist()]
    assert "No rating of freezes, so left out: standing.csv." in datasets.audit(cohort)
    assert (
        load(tmp_path, "a.csv", freezes_from=source, resample_hz=25).trials[0].frozen.tolist() == FROZEN[::2].tolist()
    )


def test_an_unclear_source_of_freezes_is_refused(tmp_path):
    walk(tmp_path, "a.csv", code=np.where(TIMES < 1, 0, 1 + FROZEN), fog=1 * FROZEN)
    for options, message in (
        ({"freezes_from": "code"}, "holds 0, 1, 2, so it is unclear.*'code=2'"),
        ({"freezes_from": "fog=2"}, "holds 0, 1, never 2"),
        ({"freezes_from": "fog,frog"}, "column, event or tier 'frog'; they have 'fog', 'code'"),
        ({"freezes_from": "fog", "valid_from": "code"}, "must hold 1 or true"),
        ({"freezes_from": "fog", "freezes": ["1-2"]}, "drop one"),
    ):
        with pytest.raises(ValueError, match=message):
            load(tmp_path, "a.csv", **options)


def test_what_a_silence_means_is_decided_from_all_recordings(tmp_path):
    def frozen_frames(*files, **options):
        return {trial.name: trial.frozen.sum() for trial in load(tmp_path, *files, **options).trials}

    walk(tmp_path, "sparse.csv", fog=np.where(FROZEN, 1, np.nan))
    walk(tmp_path, "full.csv", 1, fog=1 * FROZEN)
    walk(tmp_path, "empty.csv", 2, fog=np.nan)
    assert frozen_frames("sparse.csv", "empty.csv", freezes_from="fog") == {"sparse.csv": 125, "empty.csv": 0}
    assert frozen_frames("full.csv", "empty.csv", freezes_from="fog") == {"full.csv": 125}
    walk(tmp_path, "none.csv", 3)
    write_edf(tmp_path / "a.edf", NOISE.T[:1], [50], ["acc"], [(2, 2.5, "fog")])
    write_edf(tmp_path / "b.edf", NOISE.T[1:2], [50], ["acc"])
    assert frozen_frames("a.edf", "b.edf", "none.csv", "full.csv", freezes_from="fog") == {
        "a.edf": 125,
        "b.edf": 0,
        "full.csv": 125,
    }
    (tmp_path / "none.eaf").write_text(EAF)
    (tmp_path / "full.eaf").write_text(EAF.replace("FOG type", "Freezing"))
    assert frozen_frames("none.csv", "full.csv", freezes_from="FOG type") == {"none.csv": 125}


def test_freezes_keep_their_place_at_a_rate_that_is_nearly_the_cohorts(tmp_path):
    times = np.arange(20_000) / 50.04
    pd.DataFrame({"time": times, "acc": times, "fog": 1 * (times > 390)}).to_csv(tmp_path / "a.csv", index=False)
    trial = load(tmp_path, "a.csv", freezes_from="fog", resample_hz=50).trials[0]
    assert trial.signal[trial.frozen, 0].min() == pytest.approx(390, abs=0.03)


def test_the_cycles_and_skeleton_studies_take_freezes_from_a_column_too(data, tmp_path):
    recording = gl.read(data / "labfiles/gaitalytics/treadmill_events.c3d")
    joints = gl.skeletons.skeleton("plug_in_gait_lower").joints
    frame = recording.to_frame()[[f"{joint}.{axis}" for joint in joints for axis in "xyz"]]
    frame.assign(fog=1 * (frame.index > 9), valid=frame.index > 1).to_csv(tmp_path / "a.csv")
    (tmp_path / "t.csv").write_text("file,subject\na.csv,1\n")
    cycles = datasets.load_cycles(tmp_path / "t.csv", freezes_from="fog").table
    assert cycles["start_s"].min() > 1 and 800 < cycles.query("pre_freeze == 'pre_freeze'")["end"].item() <= 900
    trial = load_skeletons(RecordingTable(tmp_path / "t.csv", freezes_from="fog"))[0].trials[0]
    np.testing.assert_array_equal(trial.frozen, trial.times_s > 9.001)
    assert trial.times_s[0] == pytest.approx(1.01)


def test_invalid_and_unrated_frames_reach_no_window(tmp_path):
    valid, rated = (TIMES < 6) | (TIMES >= 7), TIMES < 9
    walk(
        tmp_path,
        "a.csv",
        acc=TIMES + NOISE[:, 0] / 1e4,
        fog=np.where(rated, FROZEN, np.nan),
        Valid=valid & (TIMES != 1),
    )
    cohort = load(tmp_path, "a.csv", freezes_from="fog")
    np.testing.assert_array_equal(cohort.trials[0].frozen, FROZEN[valid & rated])
    times = cohort.windows(50, 1)[0][:, :, 0].round(2)
    assert np.unique(times).size == 400 and np.ptp(times, axis=1).max() < 1
    assert len(load(tmp_path, "a.csv", freezes_from="fog", valid_from=[]).trials[0].frozen) == 450


EAF = """<?xml version="1.0" encoding="UTF-8"?>
<ANNOTATION_DOCUMENT><HEADER TIME_UNITS="milliseconds"/><TIME_ORDER>
<TIME_SLOT TIME_SLOT_ID="a" TIME_VALUE="2000"/><TIME_SLOT TIME_SLOT_ID="b" TIME_VALUE="4500"/>
<TIME_SLOT TIME_SLOT_ID="c" TIME_VALUE="8000"/></TIME_ORDER>
<TIER TIER_ID="Episodes"><ANNOTATION><ALIGNABLE_ANNOTATION ANNOTATION_ID="1" TIME_SLOT_REF1="a" TIME_SLOT_REF2="b">
<ANNOTATION_VALUE>stop</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION></ANNOTATION>
<ANNOTATION><ALIGNABLE_ANNOTATION ANNOTATION_ID="2" TIME_SLOT_REF1="b" TIME_SLOT_REF2="c">
<ANNOTATION_VALUE>no FoG</ANNOTATION_VALUE></ALIGNABLE_ANNOTATION></ANNOTATION></TIER>
<TIER TIER_ID="FOG type"><ANNOTATION><REF_ANNOTATION ANNOTATION_ID="3" ANNOTATION_REF="1">
<ANNOTATION_VALUE>akinetic</ANNOTATION_VALUE></REF_ANNOTATION></ANNOTATION></TIER></ANNOTATION_DOCUMENT>"""


@pytest.mark.parametrize(
    ("name", "content", "source"),
    [
        ("a.eaf", EAF, ()),
        ("a.eaf", EAF, "Episodes"),
        ("a.eaf", EAF, "FOG type=akinetic"),
        (
            "m.txt",
            "FOG\t\t00:00:02.000\t2.0\t00:00:04.500\t4.5\t00:00:02.500\t2.5\tx\nTask\t\t00:00:00.000\t0.0\t00:00:09.000\t9.0\t00:00:09.000\t9.0\tTUG\n",
            (),
        ),
        ("m.txt", "rater\tP1\t2000\t4500\t2500\tfreeze\nrater\tP1\t4500\t6000\t1500\twalk\n", "rater"),
        ("m.txt", "FOG\t12\t2000\t4500\t2500\t1\ta.eaf\nFOG\t12\t5000\t6000\t1000\t0\ta.eaf\n", ()),
        ("m.txt", "Begin Time - msec\tDuration - msec\tFOG time\n2000\t2500\tWalking\n", ()),
        ("m.csv", "start,end,label\n2,4.5,FOG\n5,6,FOG provoking turn\n", "FOG"),
        ("a_events.tsv", "onset\tduration\n2\t2.5\n", ()),
        ("a_events.tsv", "onset\tduration\tvalue\n2\t0.01\tfog_start\n4.5\t0.01\tfog_stop\n", ()),
        ("m.txt", "rater\t17\t2.0\t4.5\tfreeze\n", "freeze"),
        ("m.txt", "Begin Time - ss.msec\tEnd Time - ss.msec\tFoG\tTask\n2.0\t4.5\t1\t\n0.0\t9.0\t\tTUG\n\n", ()),
        ("a_events.tsv", "onset\tduration\ttrial_type\n0\t9\twalking\n2\t2.5\tfreezing\n7\tn/a\tcue\n", ()),
        ("a_events.tsv", "onset\tduration\ttrial_type\n2\t0\tFOG start\n4.5\t0\tFOG end\n", "fog"),
    ],
)
def test_freezes_from_elan_and_bids(tmp_path, name, content, source):
    walk(tmp_path, "a.csv")
    walk(tmp_path, "b.csv", 1)
    (tmp_path / name).write_text(content)
    trials = load(tmp_path, "a.csv", "b.csv", freezes=[name, ""], freezes_from=source).trials
    assert [trial.frozen.tolist() for trial in trials] == [FROZEN.tolist(), [False] * 500]
    if name.startswith("a"):  # found beside the recording; the other has none, so nobody rated it
        trials = load(tmp_path, "a.csv", "b.csv", freezes_from=source or "events").trials
        assert [trial.frozen.tolist() for trial in trials] == [FROZEN.tolist()]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (EAF[:300], "not a whole ELAN file"),
        (EAF.replace(' TIME_VALUE="2000"', ""), "has no times of its own"),
        (EAF.replace("FOG type", "kind"), "mark named like a freeze; they have .*'Episodes=stop'"),
        (EAF.replace('"4500"', '"45000"'), "a freeze ends at 45 s"),
        (EAF.replace("<ANNOTATION_D", '<!DOCTYPE a [<!ENTITY b "c">]><ANNOTATION_D'), "XML entities"),
    ],
)
def test_an_unclear_elan_file_is_refused(tmp_path, content, message):
    walk(tmp_path, "a.csv")
    (tmp_path / "a.eaf").write_text(content)
    with pytest.raises(ValueError, match=message):
        load(tmp_path, "a.csv", freezes=["a.eaf"])


def test_an_elan_file_replaces_own_events_only_if_it_is_about_freezes(tmp_path):
    write_edf(tmp_path / "a.edf", NOISE.T, [50] * 6, list("abcdef"), [(6, 1, "FoG")])
    for content, frozen in ((EAF.replace("FOG type", "kind"), (TIMES >= 6) & (TIMES < 7)), (EAF, FROZEN)):
        (tmp_path / "a.eaf").write_text(content)
        cohort = load(tmp_path, "a.edf", freezes_from="events")
        assert cohort.trials[0].frozen.tolist() == frozen.tolist()
        assert any("replaced their own marks" in note for note in cohort.notes) == (content == EAF)


def test_freezes_from_a_files_own_events(tmp_path):
    def c3d(name, labels, times):
        events = (
            {"EVENT": {"USED": len(times), "LABELS": labels, "TIMES": [[0.0] * len(times), times]}} if times else {}
        )
        return write_c3d(tmp_path / name, np.ones((500, 1, 3)), ["A"], rate=50.0, analogs=NOISE, **events).name

    for labels, source in ((["FOG On", "Foot Off", "FOG Off"], "events"), (["Stop", "Foot Off", "Stop"], "stop")):
        trials = load(tmp_path, c3d("a.c3d", labels, [2.0, 3, 4.5]), c3d("b.c3d", [], []), freezes_from=source).trials
        assert [trial.frozen.tolist() for trial in trials] == [FROZEN.tolist(), [False] * 500]
    with pytest.raises(ValueError, match="'FOG On' at 2 s is not one of a start and an end"):
        load(tmp_path, c3d("a.c3d", ["FOG On"], [2.0]), freezes_from="FOG")
    write_edf(tmp_path / "a.edf", NOISE.T[:1], [50], ["acc"], [(2, 2.5, "Freeze")])
    motion = WRITERS["bids"](tmp_path, NOISE, 50).path.name
    (tmp_path / "sub-01_task-walk_events.tsv").write_text("onset\tduration\ttrial_type\n2\t2.5\tFoG\n")
    for name in ("a.edf", motion):
        assert load(tmp_path, name, freezes_from="events").trials[0].frozen.tolist() == FROZEN.tolist()


@pytest.mark.parametrize(
    "copy",
    [
        1.0 * FROZEN,
        5 - 3.0 * FROZEN + NOISE[:, 0] / 10,
        1.0 * np.roll(FROZEN, 3),
        FROZEN * np.where(TIMES < 3, -4.0, 4.0),
    ],
)
def test_the_audit_refuses_a_channel_that_restates_the_freezes(tmp_path, copy):
    walk(tmp_path, "a.csv", **{"acc_z (g)": copy, "acc": NOISE[:, 1] * np.where(FROZEN, 10, 0.1)})
    with pytest.raises(ValueError, match="'acc_z' merely restates the target"):
        datasets.audit(load(tmp_path, "a.csv", freezes=["2-4.5"]))
    assert not datasets.audit(load(tmp_path, "a.csv", freezes=["2-4.5"], channels=["acc", "gyr"]))


def test_a_study_refuses_a_channel_that_restates_its_label(small_force):
    def with_code(trial):
        signal = trial.signal.copy()
        signal[:, 3] = 10 - float(trial.labels["severity"])
        return replace(trial, signal=signal)

    with pytest.raises(ValueError, match=r"'L4' merely restates the target \(severity\)"):
        gl.studies.force_study(replace(small_force, trials=[with_code(trial) for trial in small_force.trials]))


def test_a_released_model_that_took_a_counter_and_a_label_still_runs_with_a_note(tmp_path, no_pictures):
    network = gl.nn.sequential((50, 3), [gl.nn.GlobalAvgPool(), gl.nn.Dense(2)])
    gl.Model(network, channels=["PacketCounter", "acc", "fog"], sampling_rate_hz=50).save(tmp_path / "model")
    walk(tmp_path, "a.csv", PacketCounter=np.arange(500), fog=1 * FROZEN)
    result = gl.studies.explain_recordings(tmp_path / "model", [tmp_path / "a.csv"])
    assert len(result.predictions) == 10 and "takes PacketCounter, fog, which" in result.metrics["notes"][0]


def test_a_channel_that_some_lack_is_left_out_and_no_recording_is(tmp_path):
    for number in range(18):
        walk(
            tmp_path,
            f"{number}.csv",
            number,
            mag=np.nan if number < 14 else NOISE[:, 0],
            **{"emg": NOISE[:, 1]} if number else {},
        )
    cohort = load(tmp_path, *(f"{number}.csv" for number in reversed(range(18))))
    assert cohort.channels == ["acc", "gyr"] and cohort.windows(100)[1]["trial"].nunique() == 18
    assert datasets.audit(cohort) == [
        "Absent or mostly empty in some recordings, so left out of all: "
        "mag (in 13.csv, 12.csv, and 12 more), emg (in 0.csv)."
    ]
    pd.DataFrame({"time": TIMES, "other": NOISE[:, 0]}).to_csv(tmp_path / "odd.csv", index=False)
    with pytest.raises(ValueError, match=r"odd\.csv has no channel 'acc'; it has other"):
        load(tmp_path, "1.csv", "2.csv", "odd.csv")


@pytest.mark.parametrize("value", ["inf", "-Infinity", "1e38", "-3.4028235E+38", "99999", "1.#INF"])
def test_an_isolated_absurd_value_becomes_missing(tmp_path, value):
    cells, impacts = NOISE[:, 0].astype(object), np.where(TIMES == 3, 2e5, 0)
    cells[7] = value
    walk(tmp_path, "a.csv", knee_x=cells, knee_y=NOISE[:, 1], moment=impacts + 900 * NOISE[:, 2], trigger=impacts)
    recording = gl.read(tmp_path / "a.csv")
    assert np.argwhere(np.isnan(recording.markers["knee"])).tolist() == [[7, 0], [7, 1]]
    assert np.isnan(list(recording.channels.values())).sum() == 1 and "in frame 7" in recording.notes[0]


def test_an_unseen_joint_is_missing_and_a_centred_root_is_not():
    poses = {
        f"{joint}_{part}": np.abs(NOISE[:, i])
        for joint in ("pelvis", "knee", "toe")
        for i, part in enumerate(("x", "y", "z", "conf"))
    }
    frame = pd.DataFrame(poses).assign(pelvis_x=0, pelvis_y=0, pelvis_z=0)
    frame.loc[3, ["knee_x", "knee_y", "knee_z"]] = frame.loc[5, "toe_conf"] = frame.loc[9, "toe_x"] = 0
    markers = gl.read(frame, sampling_rate_hz=50).markers
    assert {name: np.flatnonzero(np.isnan(own[:, 0])).tolist() for name, own in markers.items()} == {
        "pelvis": [],
        "knee": [3],
        "toe": [5],
    }


@pytest.mark.parametrize("view", ["flat", "2D", "pixels", "OpenCap"])
def test_a_side_view_and_opencaps_names_give_the_angles_and_strikes_of_3d(data, view):
    recording = gl.read(data / "labfiles/gaitalytics/treadmill_events.c3d")
    recording.angles, recording.events = {}, []
    angles, strikes = legs.leg_angles(recording, "left"), legs.foot_events(recording, "left").strikes
    ahead = np.nanstd(recording.markers["LHEE"][:, :2], axis=0).argmax()
    stems = {"ASI": ".ASIS", "KNE": "_knee", "ANK": "_ankle", "HEE": "_calc", "TOE": "_toe"}
    markers = {side + stem: recording.markers[side + stem] for side in "LR" for stem in stems}
    recording.markers = {
        "flat": {name: own[:, [ahead, 2, 0]] * [1, 1, 0] for name, own in markers.items()},
        "2D": {name: own[:, [ahead, 2]] for name, own in markers.items()},
        "pixels": {name: 900 - own[:, [ahead, 2]] / 3 for name, own in markers.items()},
        "OpenCap": {f"{name[0]}{stems[name[1:]]}_study": own for name, own in markers.items()},
    }[view]
    found = legs.foot_events(recording, "left").strikes
    assert len(found) == len(strikes) and np.abs(found - strikes).max() <= 2
    errors = legs.leg_angles(recording, "left") - angles
    assert np.nanstd(errors, axis=0).max() < 3 and np.nanmax(np.abs(errors[:, 1:])) < 25


def test_the_turning_files_need_only_a_table_of_file_and_subject(data, tmp_path, capsys, no_pictures):
    files = sorted(path for number in (1, 3, 5, 7) for path in (data / "turning/IMU").glob(f"SUB0{number}_[1s]*"))
    pd.DataFrame({"file": files, "subject": [path.name[:5] for path in files]}).to_csv(tmp_path / "t.csv", index=False)
    options = ["--freezes-from", "Freezing event", "--draws", "200", "--folds", "2", "--hop", "2", "--jobs", "1"]
    assert main(["study", "freezing", str(tmp_path / "t.csv"), *options, "--out", str(tmp_path)]) == 0
    assert list(gl.load(tmp_path / "model.safetensors").model_.channels) == [
        f"{kind} {axis}" for kind in ("ACC", "GYR") for axis in ("ML", "AP", "SI")
    ]
    assert "Freezing event (label)" in capsys.readouterr().err
    rows = pd.read_csv(tmp_path / "predictions.csv").query("task == 'frozen' and subject == 'SUB01'")
    rating = np.loadtxt(files[0], skiprows=1)[:, -1]
    np.testing.assert_array_equal(rows["label"], rating[(rows["start_s"] * 128).round().astype(int) + 383])
    full = pd.read_csv(tmp_path / "audit.csv")
    assert (full["cause"] == "No rating of freezes, so left out").sum() == sum(
        "standing" in path.name for path in files
    )
    assert len(json.loads((tmp_path / "metrics.json").read_text())["audit"]) < len(full)


def test_a_poses_ids_and_confidences_are_not_signals(data):
    recording = gl.read(next((data / "koa-pd-nm/PD").glob("*.csv")), sampling_rate_hz=50)
    assert len(recording.markers) == 13 and len(recording.signal_names) == 39
    assert [recording.roles[name] for name in ("ID", "Disease", "Side", "Level")] == ["id", "label", "label", "label"]
