"""Writes six series in each vendor's layout. Each writer returns the path, and the names they should get."""

import json
from typing import NamedTuple

import h5py
import numpy as np
import pandas as pd
import pyedflib
from scipy.io import savemat

from c3d_writer import write_c3d

IMU = [f"{sensor}_{axis}" for sensor in ("Acc", "Gyr") for axis in "XYZ"]
POINTS = [f"{marker}.{axis}" for marker in ("LHEE", "RHEE") for axis in "xyz"]
START = pd.Timestamp("2025-01-31 23:59:59.900")  # recordings pass midnight, and the end of a month


class Written(NamedTuple):
    path: object
    names: list
    unit: str = ""  # of the first series
    states_rate: bool = True
    tolerance: float = 1e-9


WRITERS = {}


def layout(writer):
    WRITERS[writer.__name__] = writer
    return writer


def text(path, header, *columns, delimiter=",", end=""):
    rows = zip(*(column for part in columns for column in (part.T if np.ndim(part) == 2 else [part])), strict=True)
    path.write_text(header + "".join(delimiter.join(map(str, row)) + end + "\n" for row in rows), encoding="utf-8")
    return path


def counts(values):
    return np.arange(len(values))


def stamps(values, rate, form):
    return [stamp.strftime(form)[:-3] for stamp in START + pd.to_timedelta(counts(values) / rate, "s")]


@layout
def xsens_mt(folder, values, rate):
    header = f"// Start Time: Unknown\n// Update Rate: {rate}.0Hz\nPacketCounter\tSampleTimeFine\tYear\t" + "\t".join(
        IMU
    )
    packets, blank = [f"{(65530 + i) % 65536:05d}" for i in counts(values)], [""] * len(values)
    return Written(text(folder / "a.txt", header + "\n", packets, blank, blank, values, delimiter="\t"), IMU, "m/s^2")


@layout
def xsens_mt_timed(folder, values, rate):
    header = "// General information:\n// Coordinate system: ENU\nPacketCounter;SampleTimeFine;" + ";".join(IMU) + "\n"
    ticks = (81234 + counts(values) * 1e4 / rate).astype(int)
    return Written(text(folder / "a.txt", header, counts(values), ticks, values, delimiter=";"), IMU, "m/s^2")


@layout
def xsens_dot(folder, values, rate):
    header = "sep=,\nDeviceTag:,A\nStartTime: ,2025-01-31_10:00:00_000 CET\n\nPacketCounter,SampleTimeFine," + ",".join(
        IMU
    )
    ticks = (2**32 - 40000 + counts(values) * 1e6 / rate).astype(int) % 2**32
    return Written(
        text(folder / "a.csv", header + ",\n", counts(values), ticks, values, delimiter=", ", end=","), IMU, "m/s^2"
    )


@layout
def apdm(folder, values, rate):
    header = "Format=7,41,,,Left Foot,,\nTime,Accelerometer,,,Gyroscope,,\n,X,Y,Z,X,Y,Z\n"
    times = 1_700_000_000_000_000 + (counts(values) * 1e6 / rate).astype(int)
    names = [f"Left Foot.{kind}.{axis}" for kind in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
    return Written(text(folder / "a.csv", header, times, values), names, "m/s^2")


@layout
def apdm_with_units(folder, values, rate):
    names = [f"Foot/{kind}/{axis}" for kind in ("Acceleration", "Angular Velocity") for axis in "XYZ"]
    header = (
        f"Test Name:,Walk,,,,,\nSample Rate:,{rate},Hz,,,,\nTime,{','.join(names)}\ns{',m/s^2' * 3}{',rad/s' * 3}\n"
    )
    return Written(text(folder / "a.csv", header, 0.007 + counts(values) / rate, values), names, "m/s^2")


@layout
def shimmer(folder, values, rate):
    names = [f"S_{name}_CAL" for name in IMU]
    header = '"sep=\t"\nS_Timestamp_Unix_CAL\t' + "\t".join(names) + "\t\nms" + "\tm/(s^2)" * 3 + "\tdeg/s" * 3 + "\t\n"
    times = [f"{1.7e12 + 1000 * i / rate:.15E}" for i in counts(values)]
    return Written(text(folder / "a.csv", header, times, values, delimiter="\t", end="\t"), names, "m/(s^2)")


@layout
def shimmer_capture(folder, values, rate):
    header = "S," * 7 + "\nTimestamp," + ",".join(IMU) + ",\n" + "CAL," * 7 + "\nmSecs," + "m/(sec^2)," * 6 + "\n"
    path = text(folder / "a.csv", header, 500 + 1000 * counts(values) / rate, values, end=",")
    return Written(path, [f"S_{name}_CAL" for name in IMU], "m/(sec^2)")


@layout
def delsys_emgworks(folder, values, rate):
    names = [f"Sensor 1: {name} 1" for name in IMU]
    header = "".join(
        f"Label: {name} Sampling frequency: {rate:e} Number of points: {len(values)} start: 0 Unit: g Domain Unit: s\n"
        for name in names
    )
    columns = [part for series in values.T for part in (counts(values) / rate, series)]
    return Written(
        text(folder / "a.csv", header + ",".join(f'X[s],"{name}"' for name in names) + "\n", *columns), names, "g"
    )


@layout
def delsys_discover(folder, values, rate):
    header = (
        "Application:, Trigno Discover (1.5.0)\nDate/Time:, 1/31/2025 9:03:20 AM\nCollection Length (seconds):, 1\n"
    )
    header += "Shank (101), , , Foot (102)\nsensor mode: 55, , , sensor mode: 55\n"
    header += ", ".join([f"ACC {axis} (G)" for axis in "XYZXYZ"]) + "\n" + ", ".join([f"{rate} Hz"] * 6) + "\n"
    names = [f"{sensor}.ACC {axis}" for sensor in ("Shank", "Foot") for axis in "XYZ"]
    return Written(text(folder / "a.csv", header, values, delimiter=", "), names, "G")


def actigraph_header(rate, order):
    return (
        f"------------ Data File Created By ActiGraph GT3X+ ActiLife v6 date format {order} at {rate} Hz ---\n"
        "Serial Number: A1\nStart Time 23:59:59\nEpoch Period (hh:mm:ss) 00:00:00\n" + "-" * 50 + "\n"
    )


@layout
def actigraph(folder, values, rate):
    names = [f"Accelerometer {axis}" for axis in "XYZ"]
    return Written(text(folder / "a.csv", actigraph_header(rate, "M/d/yyyy"), values[:, :3]), names, "g")


@layout
def actigraph_with_stamps(folder, values, rate):
    names = [f"{kind} {axis}" for kind in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
    header = actigraph_header(rate, "dd/MM/yyyy") + f"Timestamp,{','.join(names)}\n"
    return Written(text(folder / "a.csv", header, stamps(values, rate, "%d/%m/%Y %H:%M:%S.%f"), values), names, "g")


@layout
def axivity(folder, values, rate):
    names = [f"{kind}-{axis}" for kind in ("Accel", "Gyro") for axis in "XYZ"]
    header = "Time," + ", ".join(f"{name} ({'g' if 'Acc' in name else 'd/s'})" for name in names) + "\n"
    return Written(text(folder / "a.csv", header, stamps(values, rate, "%Y-%m-%d %H:%M:%S.%f"), values), names, "g")


@layout
def geneactiv(folder, values, rate):
    header = (
        f"Device Type,GENEActiv   \nMeasurement Frequency,{rate}.0 Hz\nSubject Code,7\0\0\0\nRange,-8 to 8\n"
        + "\n" * 96
    )
    times = [stamp.replace(".", ":") for stamp in stamps(values, rate, "%Y-%m-%d %H:%M:%S.%f")]
    rest = np.tile([3, 0, 31.5], (len(values), 1))
    return Written(text(folder / "a.csv", header, times, values[:, :3], rest), ["acc_x", "acc_y", "acc_z"], "g")


@layout
def metawear(folder, values, rate):
    header = "epoch (ms),time (01:00),elapsed (s),x-axis (g),y-axis (g),z-axis (g)\n"
    times = (1.7e12 + 1000 * counts(values) / rate).astype(int), stamps(values, rate, "%Y-%m-%dT%H:%M:%S.%f")
    path = text(
        folder / f"a_Accelerometer_{rate}.000Hz.csv", header, *times, (counts(values) / rate).round(3), values[:, :3]
    )
    return Written(path, [f"{axis}-axis" for axis in "xyz"], "g")


@layout
def sensor_logger(folder, values, rate):
    times = 1_700_000_000_000_000_000 + (counts(values) * 1e9 / rate).astype(int)
    return Written(
        text(folder / "a.csv", "time,seconds_elapsed,z,y,x\n", times, counts(values) / rate, values[:, :3]), list("zyx")
    )


@layout
def phyphox(folder, values, rate):
    names = [f"Acceleration {axis}" for axis in "xyz"]
    header = '"Time (s)",' + ",".join(f'"{name} (m/s^2)"' for name in names) + "\n"
    return Written(
        text(folder / "a.csv", header, [f"{i / rate:.9E}" for i in counts(values)], values[:, :3]), names, "m/s^2"
    )


@layout
def sensorlog(folder, values, rate):
    names = [f"{kind}{axis}" for kind in ("accelerometerAcceleration", "gyroRotation") for axis in "XYZ"]
    header = f"loggingTime(txt),loggingSample(N),accelerometerTimestamp_sinceReboot(s),{'(G),'.join(names[:3])}(G),"
    header += f"gyroTimestamp_sinceReboot(s),{'(rad/s),'.join(names[3:])}(rad/s)\n"
    times, since = (
        [stamp + " +0100" for stamp in stamps(values, rate, "%Y-%m-%d %H:%M:%S.%f")],
        812 + counts(values) / rate,
    )
    return Written(
        text(folder / "a.csv", header, times, counts(values), since, values[:, :3], since + 0.001, values[:, 3:]),
        names,
        "G",
    )


@layout
def moticon(folder, values, rate):
    names = [f"{side} {part}" for side in ("left", "right") for part in ("pressure 1", "angular X", "angular Y")]
    titles = [name + ("[N/cm\u00b2]" if "pressure" in name else "[dps]") for name in names]
    header = "# Start time: 31.01.2025 10:00:00.000\n# Size: 7\n# time\t" + "\t".join(titles) + "\n"
    return Written(text(folder / "a.txt", header, counts(values) / rate, values, delimiter="\t"), names, "N/cm\u00b2")


@layout
def pedar(folder, values, rate):
    header = (
        f"file name:  a.sol\ntime per frame [secs]:  0.01\tscanning rate [Hz]:   {rate}\npressure values in  kPa\n\n"
    )
    header += "time[secs]  \t" + "    1\t    2\t    3\t" * 2 + "\n"
    path = text(folder / "a.asc", header, ((counts(values) + 1) / rate).round(5), values, delimiter="\t ", end="\t")
    return Written(path, ["L1", "L2", "L3", "R1", "R2", "R3"], "kPa")


@layout
def noraxon(folder, values, rate):
    header = f'"type";"frequency";"count"\n"record";"{rate}.0";"{len(values)}"\n\n"time";"Activity";"Marker";'
    header += ";".join(f'"{name} (mG)"' for name in IMU) + "\n"
    numbers = np.char.replace(np.column_stack([(counts(values) / rate).round(5), values]).astype(str), ".", ",")
    marks = ['"Walk"'] + [""] * (len(values) - 1), [""] * len(values)
    return Written(text(folder / "a.csv", header, numbers[:, 0], *marks, numbers[:, 1:], delimiter=";"), IMU, "mG")


def qualisys_header(values, rate):
    return f"NO_OF_FRAMES\t{len(values)}\nFREQUENCY\t{rate}\nDATA_INCLUDED\t3D\nMARKER_NAMES\tLHEE\tRHEE\n"


@layout
def qualisys(folder, values, rate):
    return Written(text(folder / "a.tsv", qualisys_header(values, rate), values, delimiter="\t"), POINTS, "mm")


@layout
def qualisys_with_columns(folder, values, rate):
    header = (
        qualisys_header(values, rate) + "Frame\tTime\t" + "\t".join(name.upper().replace(".", " ") for name in POINTS)
    )
    path = text(
        folder / "a.tsv", header + "\t\n", counts(values) + 1, (counts(values) / rate).round(5), values, delimiter="\t"
    )
    return Written(path, POINTS, "mm")


@layout
def qualisys_analog(folder, values, rate):
    names = [f"EMG{number}" for number in range(1, 7)]
    header = f"FILE_VERSION\t2.0.0\nNO_OF_SAMPLES\t{len(values)}\nTOT_NO_OF_CHANNELS\t6\nFREQUENCY\t{rate}\n"
    header += "CHANNEL_NAMES\t" + "\t".join(names) + "\nCHANNEL_FREQUENCIES" + f"\t{rate}" * 6 + "\n"
    return Written(text(folder / "a.tsv", header, values, delimiter="\t"), names)


@layout
def motive(folder, values, rate):
    header = (
        f"Format Version,1.25,Export Frame Rate,{rate}.0,Total Exported Frames,{len(values)},Length Units,Meters\n\n"
    )
    header += ",Type" + ",Marker" * 6 + "\n,Name" + ",Ann:LHEE" * 3 + ",Ann:RHEE" * 3 + "\n,ID" + ",17" * 6 + "\n"
    header += ",Parent" + "," * 6 + "\n," + ",Position" * 6 + "\nFrame,Time (Seconds),X,Y,Z,X,Y,Z\n"
    return Written(
        text(folder / "a.csv", header, counts(values), (counts(values) / rate).round(6), values), POINTS, "m"
    )


@layout
def visual3d(folder, values, rate):
    rows = [
        ["a.c3d"] * 6,
        ["LKneeAngle"] * 3 + ["RHEE"] * 3,
        ["LINK_MODEL_BASED"] * 3 + ["TARGET"] * 3,
        ["ORIGINAL"] * 6,
    ]
    header = "".join("\t" + "\t".join(row) + "\n" for row in rows) + "ITEM\tX\tY\tZ\tX\tY\tZ\n"
    names = [name.replace("LHEE", "LKneeAngle") for name in POINTS]
    return Written(text(folder / "a.txt", header, counts(values) + 1, values, delimiter="\t"), names, "deg", False)


@layout
def trc(folder, values, rate):
    header = f"PathFileType\t4\nDataRate\tNumFrames\tUnits\n{rate}\t{len(values)}\tm\n"
    header += "Frame#\tTime\tLHEE\t\t\tRHEE\n\t\tX1\tY1\tZ1\tX2\tY2\tZ2\n\n"
    return Written(
        text(folder / "a.trc", header, counts(values) + 1, counts(values) / rate, values, delimiter="\t"), POINTS, "m"
    )


@layout
def opensim_vectors(folder, values, rate):
    cells = [[",".join(map(str, row)) for row in half] for half in (values[:, :3], values[:, 3:])]
    header = "DataType=Vec3\nendheader\ntime\tLHEE\tRHEE\n"
    return Written(text(folder / "a.sto", header, counts(values) / rate, *cells, delimiter="\t"), POINTS)


@layout
def nexus(folder, values, rate):
    header = f"Trajectories\n{rate}\n,,S:LHEE,,,S:RHEE,,\nFrame,Sub Frame,X,Y,Z,X,Y,Z\n,,mm,mm,mm,mm,mm,mm\n"
    return Written(text(folder / "a.csv", header, counts(values) + 1, 0 * counts(values), values), POINTS, "mm")


@layout
def c3d(folder, values, rate):
    path = write_c3d(folder / "a.c3d", values.reshape(-1, 2, 3), ["LHEE", "RHEE"], rate=float(rate))
    return Written(path, POINTS, "mm", tolerance=1e-4)


@layout
def deeplabcut(folder, values, rate):
    levels = [["net"], ["ann", "bob", "eve"], ["knee"], ["x", "y", "likelihood"]]
    columns = pd.MultiIndex.from_product(levels, names=["scorer", "individuals", "bodyparts", "coords"])
    pd.DataFrame(np.insert(values, [2, 4, 6], 0.9, axis=1), columns=columns).to_csv(folder / "a.csv")
    return Written(folder / "a.csv", [f"{who}:knee.{axis}" for who in levels[1] for axis in "xy"], states_rate=False)


def two_levels(values, rate):
    columns = pd.MultiIndex.from_product([["left", "right"], ["acc_x", "acc_y", "gyr_z"]], names=["sensor", "axis"])
    return pd.DataFrame(values, pd.Index(counts(values) / rate, name="time"), columns), [
        ".".join(own) for own in columns
    ]


@layout
def pandas_two_rows(folder, values, rate):
    frame, names = two_levels(values, rate)
    frame.to_csv(folder / "a.csv")
    return Written(folder / "a.csv", names)


@layout
def pandas_two_rows_without_names(folder, values, rate):
    frame, names = two_levels(values, rate)
    frame.reset_index(drop=True).rename_axis(columns=[None, None]).to_csv(folder / "a.csv")
    return Written(folder / "a.csv", names, states_rate=False)


@layout
def workbook(folder, values, rate):
    frame, names = two_levels(values, rate)
    frame.to_excel(folder / "a.xlsx")
    return Written(folder / "a.xlsx", names)


@layout
def parquet(folder, values, rate):
    frame, names = two_levels(values, rate)
    frame.set_axis(START + pd.to_timedelta(frame.index, "s")).to_parquet(folder / "a.parquet")
    return Written(folder / "a.parquet", names)


@layout
def openpose(folder, values, rate):
    for frame, row in enumerate(values):
        pose = np.column_stack([np.resize(row, (25, 2)), np.full(25, 0.8)]).ravel().tolist()
        (folder / f"walk_{frame:012d}_keypoints.json").write_text(json.dumps({"people": [{"pose_keypoints_2d": pose}]}))
    return Written(
        folder, [f"{joint}.{axis}" for joint in ("nose", "neck", "right_shoulder") for axis in "xy"], "px", False
    )


@layout
def bids(folder, values, rate):
    stem = folder / "sub-01_task-walk_tracksys-imu"
    rows = [
        f"foot_{kind}_{axis}\t{axis}\t{kind}\tfoot\t{unit}\n"
        for kind, unit in (("ACCEL", "m/s^2"), ("POS", "m"))
        for axis in "xyz"
    ]
    stem.with_name(f"{stem.name}_channels.tsv").write_text(
        "name\tcomponent\ttype\ttracked_point\tunits\n" + "".join(rows)
    )
    stem.with_name(f"{stem.name}_motion.json").write_text(json.dumps({"SamplingFrequency": rate}))
    names = [f"{name}{axis}" for name in ("foot_ACCEL_", "foot.") for axis in "xyz"]
    return Written(text(stem.with_name(f"{stem.name}_motion.tsv"), "", values, delimiter="\t"), names, "m/s^2")


@layout
def matlab(folder, values, rate):
    trial = {"data": values.T, "fs": float(rate), "labels": np.array(IMU, dtype=object), "calibration": np.eye(3)}
    savemat(folder / "a.mat", {"trial": trial}, do_compression=True)
    return Written(folder / "a.mat", IMU)


@layout
def matlab_73(folder, values, rate):
    with h5py.File(folder / "a.mat", "w", userblock_size=512) as file:
        file["trial/data"], file["trial/Fs"] = values.T, [[float(rate)]]
        for name in IMU:
            file[f"#refs#/{name}"] = np.array([[ord(letter)] for letter in name], "u2")
            file[f"#refs#/{name}"].attrs["MATLAB_class"] = np.bytes_("char")
        file.create_dataset("trial/names", data=[[file[f"#refs#/{name}"].ref] for name in IMU], dtype=h5py.ref_dtype)
        file["trial/names"].attrs["MATLAB_class"] = np.bytes_("cell")
    with (folder / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return Written(folder / "a.mat", IMU)


@layout
def hdf5(folder, values, rate):
    with h5py.File(folder / "a.h5", "w") as file:
        file["walk/acc"], file["walk/gyr"] = values[:, :3], values[:, 3:]
        file["walk"].attrs["sampling_rate"], file["walk/acc"].attrs["units"] = rate, "g"
    return Written(folder / "a.h5", [f"{kind}_{number}" for kind in ("acc", "gyr") for number in (1, 2, 3)], "g")


@layout
def apdm_hdf5(folder, values, rate):
    with h5py.File(folder / "a.h5", "w") as file:
        file.attrs["FileFormatVersion"] = 5
        for serial, place, own in (("41", "Left", values[:, :3]), ("42", "Right", values[:, 3:])):
            file[f"Sensors/{serial}/Accelerometer"] = own
            file[f"Sensors/{serial}/Time"] = 1_700_000_000_000_000 + (counts(values) * 1e6 / rate).astype("u8")
            file[f"Sensors/{serial}/Accelerometer"].attrs["Units"] = np.bytes_("m/s^2")
            about = file.create_group(f"Sensors/{serial}/Configuration").attrs
            about["Label 0"], about["Sample Rate"] = np.bytes_(place), rate
    return Written(
        folder / "a.h5", [f"{side}.Accelerometer_{n}" for side in ("Left", "Right") for n in (1, 2, 3)], "m/s^2"
    )


def write_edf(path, signals, rates, names, annotations=()):
    kind, top = (pyedflib.FILETYPE_BDFPLUS, 2**23) if path.suffix == ".bdf" else (pyedflib.FILETYPE_EDFPLUS, 2**15)
    with pyedflib.EdfWriter(str(path), len(names), kind) as file:
        ranges = {"physical_min": -1000, "physical_max": 1000, "digital_min": -top, "digital_max": top - 1}
        file.setSignalHeaders(
            [
                {"label": name, "dimension": "g", "sample_frequency": rate} | ranges
                for name, rate in zip(names, rates, strict=True)
            ]
        )
        file.set_number_of_annotation_signals(2)
        file.writeSamples([np.ascontiguousarray(signal) for signal in signals])
        for annotation in annotations:
            file.writeAnnotation(*annotation)
    return path


@layout
def edf(folder, values, rate):
    return Written(write_edf(folder / "a.edf", values.T, [rate] * 6, IMU), IMU, "g", tolerance=0.04)


@layout
def bdf(folder, values, rate):
    return Written(write_edf(folder / "a.bdf", values.T, [rate] * 6, IMU), IMU, "g", tolerance=2e-4)
