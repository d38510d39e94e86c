"""Time in any common form, with jitter, repeats and lost packets."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gaitlens as gl
from gaitlens import datasets
from layouts import START, text

SIGNAL = np.random.default_rng(0).normal(size=3000).round(4)
TIMES = np.arange(100) / 50
DATES = START + pd.to_timedelta(TIMES, "s")


def dates(form):
    return [f'"{stamp.replace("000#", "")}"' for stamp in DATES.strftime(form.replace("%f", "%f#"))]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("timestamp", 1.7e9 + TIMES),
        ("timestamp", (1.7e12 + 1e3 * TIMES).round()),
        ("unix_time", (1.7e15 + 1e6 * TIMES).round()),
        ("t", 1_700_000_000_000_000_000 + (1e9 * TIMES).round().astype(int)),
        ("time", (1e3 * TIMES).round()),
        ("Time since start in ms", (1e3 * TIMES).round()),
        ("millis", (1e3 * TIMES).round()),
        ("elapsed_us", (1e6 * TIMES).round()),
        ("time [mins]", TIMES / 60),
        ("secs", TIMES),
        ("min,sec,ms", [f"{7 + (59 + i // 50) // 60},{(59 + i // 50) % 60},{i % 50 * 20}" for i in range(100)]),
        ("time", [f"10:00:{i // 50:02d}:{i % 50 * 2:02d}" for i in range(100)]),
        ("time", dates("%Y%m%dT%H%M%S.%f+01")),
        ("time", dates("%d %b %Y %H:%M:%S.%f UTC+01:00")),
        ("time", 45688.5 + TIMES / 86400),
        ("when", dates("%Y-%m-%dT%H:%M:%S.%f+01:00")),
        ("date", dates("%d.%m.%Y %H:%M:%S,%f")),
        ("date", dates("%m/%d/%Y %I:%M:%S.%f %p")),
        ("date", dates("%d-%b-%Y %H:%M:%S.%f")),
        ("date", dates("%Y/%m/%d %H:%M:%S:%f")),
        ("time", dates("%H:%M:%S:%f")),
        ("time", dates("%M:%S.%f")),
        ("time", [str(time) for time in pd.to_timedelta(TIMES, "s")]),
    ],
)
def test_time_in_any_common_form(tmp_path, header, cells):
    recording = gl.read(text(tmp_path / "a.csv", f"acc,{header}\n", SIGNAL[:100], cells))
    assert (recording.sampling_rate_hz, recording.times_s, list(recording.channels)) == (50, None, ["acc"])


def test_day_and_month_are_told_apart_by_the_shorter_span(tmp_path):
    for days in (("01/02/2025", "02/02/2025"), ("02/01/2025", "02/02/2025")):
        cells = [f"{days[0]} 23:59:59.{i}" for i in range(10)] + [f"{days[1]} 00:00:00.{i}" for i in range(10)]
        assert gl.read(text(tmp_path / "a.csv", "time,acc\n", cells, SIGNAL[:20])).duration_s == 2


@pytest.mark.parametrize(
    "title",
    ["# Sampling rate: 62.5 Hz", "Sample Rate (Hz),62.5", "fs=62.5", "// Frame rate: 62,5 fps", "Frequency,62.5,,"],
)
def test_a_rate_in_the_header_is_used_and_may_not_be_contradicted(tmp_path, title):
    for header in (f"{title}\na,b\n", f"Filter frequency: 6 Hz\n{title}\n\na,b\n", f"{title}\n"):
        path = text(tmp_path / "a.csv", header, SIGNAL[:50], SIGNAL[50:100])
        assert (gl.read(path).sampling_rate_hz, gl.read(path).n_frames) == (62.5, 50)
    with pytest.raises(ValueError, match=r"62\.5 Hz, but the stated rate is 100"):
        gl.read(path, sampling_rate_hz=100)


@pytest.mark.parametrize(
    ("header", "rate"),
    [
        ("Sampling rate: 1,000 Hz\nn,a\n", 1000),
        ("Sampling rate: 1.000 kHz\nn,a\n", 1000),
        ("# subject=3 fs=40 units=g\nn,a\n", 40),
        ("Video frame rate: 30 fps\nSampled at 1.2 kHz\nn,a\n", 1200),
        ("time,a\nms,furlongs\n", 500),
    ],
)
def test_the_rate_or_unit_that_a_header_means(tmp_path, header, rate):
    recording = gl.read(text(tmp_path / "a.csv", header, 2 * np.arange(50), SIGNAL[:50]))
    assert (recording.sampling_rate_hz, recording.times_s, list(recording.channels)) == (rate, None, ["a"])


def stamped(kind, rng, count):
    """Stamps of samples that were taken at exactly 50 Hz."""
    exact = np.arange(count) / 50
    if kind == "jitter":
        return exact + rng.uniform(-0.008, 0.008, count)
    if kind == "late":
        return np.maximum.accumulate(exact + rng.exponential(0.012, count))
    if kind == "bursts":
        return (np.arange(count) // 5 + 1) / 10 + np.arange(count) % 5 * 2e-4
    if kind == "pairs":
        return np.arange(count) // 2 / 25
    if kind == "whole seconds":
        return np.floor(exact + 0.3)
    repeats = np.flatnonzero(rng.random(count - 1) < 0.01)
    exact[repeats] = exact[repeats + 1]
    return exact


@given(
    kind=st.sampled_from(["jitter", "late", "bursts", "pairs", "whole seconds", "repeats"]),
    seed=st.integers(0, 2**32 - 1),
    pause_s=st.sampled_from([0, 5]),
)
def test_uneven_stamps_are_not_gaps_and_hide_none(kind, seed, pause_s):
    times = stamped(kind, np.random.default_rng(seed), 3000) + pause_s * (
        np.arange(3000) >= 1485 - 5 * (kind == "pairs")
    )
    recording = gl.read(pd.DataFrame({"time (s)": times, "acc": SIGNAL}))
    assert recording.sampling_rate_hz == pytest.approx(50, rel=0.01) and recording.n_frames == 3000
    assert np.count_nonzero(np.diff(recording.frame_times_s) > 0.03) == bool(pause_s)
    assert recording.duration_s == pytest.approx(60 + pause_s, abs=1.1 if kind == "whole seconds" else 0.3)
    assert any("unevenly spaced" in note for note in recording.notes)


def test_a_clock_that_drifts_from_the_stated_rate_keeps_its_times():
    recording = gl.read(pd.DataFrame({"time": np.arange(3000) / 49.3, "acc": SIGNAL}), sampling_rate_hz=50)
    assert recording.frame_times_s[-1] == pytest.approx(2999 / 49.3)


@pytest.mark.parametrize("clock", [None, "true", "made up"])
def test_lost_packets_are_seen_and_short_losses_are_bridged(tmp_path, clock):
    packets = np.delete(np.arange(400), [40, 41, 90, *range(200, 240)])
    wave = np.sin(packets / 20)
    columns = {"seq": (packets + 200) % 256, "acc": wave}
    if clock:
        columns["time"] = (packets if clock == "true" else np.arange(len(packets))) / 50
    pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False)
    recording = gl.read(tmp_path / "a.csv", sampling_rate_hz=50)
    assert list(recording.channels) == ["acc"] and recording.roles["seq"] == "counter"
    assert any("43 lost frame(s) in 3 place(s)" in note for note in recording.notes)
    np.testing.assert_allclose(recording.times_s, packets / 50)
    (tmp_path / "t.csv").write_text("file,subject,rate\na.csv,1,50\n")
    trial = datasets.load_table(tmp_path / "t.csv").trials[0]
    kept = np.delete(np.arange(400), range(200, 240))
    np.testing.assert_allclose(trial.times_s, kept / 50)
    np.testing.assert_allclose(trial.signal[:, 0], np.sin(kept / 20), atol=0.003)


def test_a_rate_that_may_be_five_or_five_thousand_is_asked_for(tmp_path):
    with pytest.raises(ValueError, match="state its rate"):
        gl.read(text(tmp_path / "a.csv", "Sampling rate: 5.000 Hz\na,b\n", SIGNAL[:50], SIGNAL[50:100]))
