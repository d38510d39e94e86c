import functools
import hashlib
import http.server
import io
import shutil
import tarfile
import threading
import zipfile

import numpy as np
import pytest

from gaitlens import datasets
from gaitlens._helpers import limits
from gaitlens.evaluation import splits
from slow import assert_close

TABLE = (
    "file,subject,label,age,freezes\nwalks/a.csv,007,2.5,61.5,0.5-1; 2-2.25\n"
    "walks/b.csv,7b,0,70,\nwalks/c.csv,Zo\u00eb,2.5,,1-3\n"
)


def wave(rate, phase):
    times = np.arange(4 * rate) / rate
    return np.column_stack([times, 500 + 100 * np.sin(2 * np.pi * times + phase), np.cos(2 * np.pi * times)])


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "walks").mkdir()
    for name, header, values in (
        ("a", "time,left (N),acc (g)", wave(50, 0)),
        ("b", "time,ACC (g),Left (kN)", wave(50, 1)[:, [0, 2, 1]] / [1, 1, 1000]),
        ("c", "time,left (N),acc (g)", wave(80, 2)),
    ):
        np.savetxt(tmp_path / f"walks/{name}.csv", values, delimiter=",", header=header, comments="")
    return tmp_path


def load(lab, content, **options):
    (lab / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return datasets.load_table(lab / "table.csv", **options)


QUOTED = TABLE.replace("; ", "|")


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.encode("utf-8-sig"),
        TABLE.encode("utf-16"),
        TABLE.encode("cp1252"),
        TABLE.replace("\n", "\r\n\r\n"),
        "My study\n\n" + TABLE,
        QUOTED.replace(",", ";").replace(".5", ",5").replace(".25", ",25"),
        TABLE.replace(",", " , "),
        TABLE.replace("file,subject", "File Name,Subject ID"),
        TABLE.replace("\u00eb", "e\u0308"),
        TABLE.replace("walks/", "WALKS\\"),
        TABLE.replace("walks/", "C:\\Users\\me\\study\\walks\\"),
    ],
)
def test_a_table_of_recordings_however_it_was_saved_is_aligned(lab, content):
    cohort = load(lab, content)
    assert [(t.name, t.subject, t.labels["label"]) for t in cohort.trials] == [
        ("walks/a.csv", "007", "2.5"),
        ("walks/b.csv", "7b", "0"),
        ("walks/c.csv", "Zo\u00eb", "2.5"),
    ]
    assert (cohort.sampling_rate_hz, cohort.channels, cohort.units, cohort.people["age"]["007"]) == (
        50,
        ["left", "acc"],
        ["N", "g"],
        61.5,
    )
    assert [int(trial.frozen.sum()) for trial in cohort.trials] == [38, 0, 100]
    for phase, trial in enumerate(cohort.trials):
        assert_close(trial.signal[10:-10], wave(50, phase)[10:-10, 1:], 1e-3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.replace("subject", "who"), "names the columns 'file' and 'subject'"),
        (TABLE.replace("b.csv", "x.csv"), "line 3, column 'file': there is no file 'walks/x.csv'"),
        (TABLE.replace(",7b,", ",,"), "line 3, column 'subject' is empty"),
        (TABLE.replace("1-3", "3-1"), "line 4, column 'freezes' holds '3-1'"),
        (TABLE.replace("1-3", "100-300"), "line 4: a freeze starts at 100 s"),
        (TABLE.replace("1-3", "1-300"), "line 4: a freeze ends at 300 s"),
        (TABLE.replace("1-3", "?"), "line 4, column 'freezes'.*not annotated"),
        (TABLE.replace(",70,", ",7O,"), "line 3, column 'age' holds '7O'"),
        (TABLE.replace(",7b,", ',"7b,'), "line 3 opens a quote"),
        ("file,subject,rate\nwalks/a.csv,1,0\n", "line 2, column 'rate' holds 0"),
        (TABLE.replace(",age", ",Label"), "twice"),
        (TABLE + "walks/a.csv,007,0,,\n", "line 5 lists walks/a.csv again"),
        (TABLE.replace("61.5", "61,5"), "line 2 has more cells"),
    ],
)
def test_unclear_tables_name_the_place(lab, content, message):
    with pytest.raises(ValueError, match=message):
        load(lab, content)


def test_spellings_and_short_rows_are_noted(lab):
    (lab / "walks/a.csv").rename(lab / "walks/e\u0301.csv")
    cohort = load(
        lab, "file,subject,label,age\nwalks/\u00e9.csv,1,PD,60-69\nwalks/b.csv,2,PD.,70-79\nwalks/c.csv,3,PD\n"
    )
    assert {trial.labels["label"] for trial in cohort.trials} == {"PD"} and cohort.people["age"]["1"] == "60-69"
    assert "'PD.' was read as 'PD'" in cohort.notes[0] and "the first on line 4" in cohort.notes[1]


def test_recordings_that_cannot_be_aligned_are_refused_by_name(lab):
    with pytest.raises(ValueError, match=r"walks/a\.csv has no channel 'right'"):
        load(lab, TABLE, channels=["right"])
    (lab / "walks/b.csv").write_text((lab / "walks/b.csv").read_text().replace("kN", "mm"))
    with pytest.raises(ValueError, match=r"walks/b\.csv has 'left' in mm, which cannot be converted to N"):
        load(lab, TABLE)


def test_the_audit_lists_what_it_promises():
    rng = np.random.default_rng(0)
    signals = [rng.normal(size=(300, 2)) for _ in range(4)]
    signals[1], signals[2][:, 0], signals[3] = signals[0], 4, np.minimum(signals[3] + [0, 5], 5.5)
    labels = [{"y": "a"}, {"y": "a"}, {"y": "b"}, {}]
    trials = [
        datasets.Trial(f"r{i}", subject, *parts)
        for i, (subject, *parts) in enumerate(zip(["P01", "x", "p-1", "P11"], signals, labels, strict=True))
    ]
    text = "\n".join(datasets.audit(datasets.Cohort("c", trials, ["u", "v"], 100), ["y"], folds=2))
    for part in (
        "r0 = r1",
        "alike: 'P01', 'p-1'. ",
        "Dead channels: u in r2.",
        "Saturated channels: v in r3",
        "No 'y' label, so left out of that task: r3",
        "'b' of 'y' has 1 person",
    ):
        assert part in text
    assert "'a' of 'y'" not in text


@pytest.fixture
def tiny_gaitpdb(tmp_path, small_force):
    folder = tmp_path / "gaitpdb"
    folder.mkdir()
    for name, trial in zip(
        ["GaCo01_01", "JuPt01_01", "JuPt02_10", "SiCo01_01"], [small_force.trials[i] for i in (0, 0, 1, 2)], strict=True
    ):
        np.savetxt(folder / f"{name}.txt", np.column_stack([np.arange(1000) / 100, trial.signal[:1000]]), "%.2f", "\t")
    (folder / "demographics.txt").write_text(
        "ID\tHeight\tHoehnYahr\t\t\nGaCo01\t1.8\t0\n\t\t\nJuPt01\t170\t2.5\t\t\nJuPt02\t160\t3.0\nSiCo01\t1.7\tNaN\nJuc010\t1\tNaN\n"
    )
    (folder / "SHA256SUMS.txt").write_text(
        "".join(f"{hashlib.sha256(path.read_bytes()).hexdigest()} {path.name}\n" for path in sorted(folder.iterdir()))
    )
    return folder


@pytest.mark.parametrize("kind", [None, "zip", "gztar"])
def test_gaitpdb_from_a_folder_or_archive_keeps_duplicates_in_one_fold(tiny_gaitpdb, kind):
    cohort = datasets.load_gaitpdb(
        shutil.make_archive(tiny_gaitpdb, kind, tiny_gaitpdb.parent, "gaitpdb") if kind else tiny_gaitpdb
    )
    assert [trial.labels["severity"] for trial in cohort.trials] == ["0", "2.5", "3", "0"]
    assert cohort.people["height_m"].tolist() == [1.8, 1.7, 1.6, 1.7] and not cohort.notes
    assert [[trial.name for trial in same] for same in cohort.duplicates()] == [["GaCo01_01", "JuPt01_01"]]
    x, index = cohort.windows(100)
    for fold in splits.by_subject(index, index["label:severity"]) + splits.random_windows(
        index, index["label:severity"]
    ):
        assert not {window.tobytes() for window in x[fold.train]} & {window.tobytes() for window in x[fold.test]}


def test_the_download_is_checked_cached_and_resumed(tiny_gaitpdb, tmp_path):
    asked = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=tiny_gaitpdb)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        listing = hashlib.sha256((tiny_gaitpdb / "SHA256SUMS.txt").read_bytes()).hexdigest()
        download = functools.partial(
            datasets.download_gaitpdb, tmp_path / "cache", url=f"http://127.0.0.1:{server.server_port}/"
        )
        with pytest.raises(ValueError, match="not the published"):
            download()  # this is not PhysioNet's listing
        whole = (walk := tiny_gaitpdb / "SiCo01_01.txt").read_bytes()
        walk.write_bytes(whole[:100])
        with pytest.raises(ValueError, match=r"SiCo01_01\.txt has the SHA-256"):
            download(listing_sha256=listing)
        assert not (tmp_path / "cache" / walk.name).exists()
        walk.write_bytes(whole)
        asked.clear()
        assert len(datasets.load_gaitpdb(download(listing_sha256=listing)).trials) == 4
        download(listing_sha256=listing)
        assert asked == ["/SiCo01_01.txt", "/demographics.txt"]
        server.shutdown()


@pytest.mark.parametrize("member", ["../escaped.txt", "a/../../escaped.txt", "..\\escaped.txt", "C:/escaped.txt"])
def test_no_archive_writes_outside_its_folder(tmp_path, member):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as zipped, tarfile.open(tmp_path / "a.tar", "w") as tarred:
        zipped.writestr(member, "x")
        tarred.addfile(tarfile.TarInfo(member), io.BytesIO())
    for name in ("a.zip", "a.tar"):
        with pytest.raises(ValueError, match="outside the archive's folder"):
            datasets.load_gaitpdb(tmp_path / name)


def test_oversized_and_cut_archives_are_refused(tiny_gaitpdb, monkeypatch):
    path = tiny_gaitpdb.parent / shutil.make_archive(tiny_gaitpdb, "gztar", tiny_gaitpdb)
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="the limit is 1,000"):
        patch.setattr(limits, "ARCHIVE_BYTES", 1000)
        datasets.load_gaitpdb(path)
    path.write_bytes(path.read_bytes()[:20000])
    with pytest.raises(ValueError, match="cut short"):
        datasets.load_gaitpdb(path)


def test_the_real_data_sets_have_their_published_sizes(data):
    from gaitlens.datasets.gaitpdb import LISTING_SHA256

    assert hashlib.sha256((data / "gaitpdb/SHA256SUMS.txt").read_bytes()).hexdigest() == LISTING_SHA256
    remap, angles, daphnet = (
        datasets.load_remap(data / "remap"),
        datasets.load_angles(data / "angles"),
        datasets.load_daphnet(data / "daphnet"),
    )
    assert (len(remap.trials), len(remap.split_groups())) == (1749, 22)
    assert angles.curves.shape == (88, 101, 3) and angles.table.groupby("freezer")["subject"].nunique().tolist() == [
        11,
        11,
    ]
    assert 60 < angles.curves[:, :, 1].mean(axis=0).argmax() < 85  # the knee bends most in swing
    assert len({trial.subject for trial in daphnet.trials if trial.frozen.any()}) == 6


def test_averaging_a_cohort_keeps_freezes_and_times_in_step():
    times = np.r_[np.arange(7), np.arange(20, 26)] / 10
    trial = datasets.Trial(
        "walk", "a", np.arange(13.0)[:, None], times_s=times, frozen=np.isin(np.arange(13), [2, 3, 4])
    )
    slower = datasets.Cohort("lab", [trial], ["x"], 10).averaged(3).trials[0]
    assert slower.frozen.tolist() == [False, True, False, False] and slower.times_s.tolist() == [0, 0.3, 0.6, 2.2]
    np.testing.assert_array_equal(slower.signal[:, 0], [1, 4, np.nan, 10])  # the third run spans the skip


def test_the_index_of_windows_tells_the_person_from_a_label_called_group(small_force):
    index = small_force.windows(500)[1]
    assert index["person"].equals(index["subject"]) and index["group"].equals(index["person"])
    assert set(index["label:group"]) == {trial.labels["group"] for trial in small_force.trials}
