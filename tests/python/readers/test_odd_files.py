"""A collection of odd files that were not written for these readers, each with its known right result."""

import numpy as np
import pytest
from gaitlens.cycles import Walk, all_cycles

import gaitlens as gl
from gaitlens import legs

#: Rate, frames, and the numbers of markers, angles and channels.
SHAPES = {
    "actigraph_raw.csv": (30, 40, 0, 0, 3),
    "actigraph_raw_timestamp.csv": (30, 40, 0, 0, 3),
    "actuator_forces.sto": (100, 30, 0, 0, 5),
    "apdm_three_header_rows.csv": (128, 30, 0, 0, 12),
    "bids": (200, 30, 0, 0, 3),
    "c3d_analog_only_no_point_group.c3d": (60, 20, 0, 0, 2),
    "c3d_control.c3d": (100, 20, 2, 0, 2),
    "c3d_float_offset.c3d": (100, 20, 2, 0, 2),
    "c3d_negative_offset.c3d": (100, 20, 2, 0, 2),
    "c3d_no_analog_rate.c3d": (100, 20, 2, 0, 2),
    "c3d_no_parameters.c3d": (100, 20, 2, 0, 0),
    "c3d_padded_record.c3d": (100, 20, 2, 0, 2),
    "c3d_plate_channel_missing.c3d": (100, 20, 2, 0, 15),
    "c3d_unsigned_int16.c3d": (100, 20, 2, 0, 2),
    "defog.csv": (100, 30, 0, 0, 8),
    "delsys_emgworks_two_rates.csv": (2000, 100, 0, 0, 2),
    "dlc_two_people.csv": (30, 20, 4, 0, 12),
    "headerless_19_columns.csv": (100, 30, 0, 0, 18),
    "moticon.txt": (100, 30, 0, 0, 4),
    "motive_hex_ids.csv": (120, 20, 3, 0, 0),
    "nexus_last_frame_empty.csv": (100, 10, 2, 1, 0),
    "noraxon.csv": (1500, 30, 0, 0, 2),
    "opencap_study_names.trc": (50, 250, 12, 0, 0),
    "openpose_folder": (30, 3, 25, 0, 25),
    "opensense_quaternions.sto": (100, 30, 0, 0, 8),
    "pedar.asc": (100, 30, 0, 0, 12),
    "pose_walk_zero_gap.csv": (50, 250, 10, 0, 40),
    "pose_zero_when_unseen.csv": (30, 20, 2, 0, 6),
    "qualisys_no_column_header.tsv": (100, 20, 2, 0, 0),
    "shimmer_consensys.csv": (51.2, 30, 0, 0, 3),
    "shimmer_repeated_stamp.csv": (50, 30, 0, 0, 2),
    "sports2d_flat.trc": (50, 250, 10, 0, 0),
    "trc_numframes_one_over.trc": (50, 12, 2, 0, 0),
    "trc_spaces_between_labels.trc": (50, 12, 2, 0, 0),
    "two_clocks_two_rates.csv": (2000, 100, 0, 0, 2),
    "visual3d_export.txt": (100, 20, 0, 2, 0),
    "xsens_mt_lost_packets.txt": (60, 30, 0, 0, 3),
}
WITHOUT_A_RATE = ("defog.csv", "dlc_two_people.csv", "openpose_folder", "visual3d_export.txt")
REFUSED = {"hdf5_signature.h5": "HDF5", "skeleton.bvh": "BVH", "tekscan_movie.asf": "pressure grid"}


@pytest.fixture(scope="module")
def folder(data):
    if not (data / "odd-files").is_dir():
        pytest.skip("GAITLENS_DATA has no folder odd-files")
    return data / "odd-files"


@pytest.fixture(scope="module")
def read(folder):
    return lambda name: gl.read(folder / name, sampling_rate_hz=SHAPES[name][0] if name in WITHOUT_A_RATE else None)


@pytest.mark.parametrize("name", SHAPES)
def test_rate_frames_and_signals(read, name):
    found = read(name)
    assert (found.sampling_rate_hz, found.n_frames, *map(len, (found.markers, found.angles, found.channels))) == SHAPES[
        name
    ]


@pytest.mark.parametrize("name", REFUSED)
def test_those_that_are_not_read_are_named(folder, name):
    with pytest.raises(ValueError, match=REFUSED[name]):
        gl.read(folder / name)


def test_values(read):
    for name, levels in {
        "control": (10, 20),
        "no_analog_rate": (10, 20),
        "float_offset": (10, 20),
        "unsigned_int16": (100, -100),
        "negative_offset": (0, 0),
    }.items():
        recording = read(f"c3d_{name}.c3d")
        assert (set(recording.channels["A"]), set(recording.channels["B"])) == ({levels[0]}, {levels[1]})
        np.testing.assert_allclose(recording.markers["M1"][1], [101, 201, 301], rtol=1e-6)
    assert read("c3d_analog_only_no_point_group.c3d").channel_rates_hz == {"A": 600, "B": 600}
    assert read("actuator_forces.sto").to_frame().iloc[0].tolist() == [1, 20, 50, -80, 900]
    for name in ("two_clocks_two_rates.csv", "delsys_emgworks_two_rates.csv"):
        assert [(len(column.values), column.rate_hz) for column in read(name).columns()] == [(100, 2000), (10, 200)]
    xsens = read("xsens_mt_lost_packets.txt")
    assert xsens.duration_s == pytest.approx(2 / 3) and np.diff(xsens.times_s).argmax() == 14
    assert np.flatnonzero(np.isnan(read("pose_zero_when_unseen.csv").markers["LKnee"][:, 0])).tolist() == [8, 9, 10, 11]
    assert np.isnan(read("nexus_last_frame_empty.csv").angles["LKneeAngles"][-1]).all()
    assert read("headerless_19_columns.csv").format == "table"
    assert read("defog.csv").signal_names == ["AccV", "AccML", "AccAP"]


def test_strides_and_angles(read):
    unseen = read("pose_walk_zero_gap.csv")
    assert np.flatnonzero(np.isnan(unseen.markers["left_knee"][:, 0])).tolist() == [100, 101, 102, 103]
    assert legs.leg_angles(unseen, "left")[101, 1] == pytest.approx(9, abs=2)
    for name in ("sports2d_flat.trc", "opencap_study_names.trc"):
        recording = read(name)
        np.testing.assert_allclose(
            legs.foot_events(recording, "left").strikes / 50, [0.3, 1.4, 2.5, 3.6, 4.7], atol=0.06
        )
        # The flat file is the same walk, but for its hips, which sway by a centimetre.
        np.testing.assert_allclose(
            legs.leg_angles(recording, "left")[:90],
            legs.leg_angles(unseen, "left")[:90],
            atol=1.5 if "flat" in name else 0.01,
        )
        assert len(all_cycles([Walk.from_recording(recording, "")])[0]) == 7
