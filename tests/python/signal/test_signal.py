import numpy as np
import pytest
from scipy import interpolate, signal, spatial

from gaitlens import datasets, features
from gaitlens import signal as ours
from gaitlens.datasets.simulated import skeleton as simulated_skeleton
from slow import assert_close

RNG = np.random.default_rng(0)
X = RNG.normal(size=(700, 11)).cumsum(axis=0)


@pytest.mark.parametrize("order", [1, 2, 3, 4, 7])
@pytest.mark.parametrize(
    ("band", "cutoff"), [("lowpass", 7), ("highpass", 0.5), ("bandpass", (3, 8)), ("bandstop", (2, 40))]
)
def test_filters_match_scipy(order, band, cutoff):
    sos, theirs = (
        ours.butterworth(order, cutoff, sampling_rate_hz=100, band=band),
        signal.butter(order, cutoff, band, fs=100, output="sos"),
    )
    assert_close(signal.sosfreqz(sos)[1], signal.sosfreqz(theirs)[1])
    assert_close(ours.filter_zero_phase(sos, X), signal.sosfiltfilt(theirs, X, axis=0))
    assert_close(ours.filter_causal(sos, X[:, 0]), signal.sosfilt(theirs, X[:, 0]))
    stream = ours.StreamingFilter(sos, 11, settled=True)
    expected = signal.sosfilt(theirs, X, axis=0, zi=signal.sosfilt_zi(theirs)[:, :, None] * X[0])[0]
    assert_close(np.vstack([stream.process(part) for part in np.split(X, [1, 2, 300])]), expected)


@pytest.mark.parametrize(
    ("from_hz", "to_hz", "up", "down"), [(100, 64, 16, 25), (60, 100, 5, 3), (1080, 120, 1, 9), (29.97, 30, 1000, 999)]
)
@pytest.mark.parametrize(("edges", "padtype"), [("hold", "edge"), ("zero", "constant")])
def test_resampling_matches_scipy(from_hz, to_hz, up, down, edges, padtype):
    for x in (X, X[:5, 0]):
        assert_close(
            ours.resample(x, from_hz=from_hz, to_hz=to_hz, edges=edges),
            signal.resample_poly(x, up, down, padtype=padtype),
        )


@pytest.mark.parametrize("frames", [2, 3, 4, 5, 6, 113])
def test_resampling_to_101_points_matches_scipy(frames):
    at = np.linspace(0, frames - 1, 101)
    assert_close(ours.resample_points(X[:frames]), interpolate.CubicSpline(np.arange(frames), X[:frames])(at))
    assert_close(
        ours.resample_points(X[:frames, 0], interpolation="linear"), np.interp(at, np.arange(frames), X[:frames, 0])
    )


@pytest.mark.parametrize(("window", "order", "derivative"), [(5, 2, 0), (11, 3, 1), (13, 3, 2), (31, 5, 3), (1, 0, 0)])
def test_savitzky_golay_matches_scipy(window, order, derivative):
    assert_close(
        ours.savitzky_golay(X, window, order, derivative=derivative, sampling_rate_hz=120),
        signal.savgol_filter(X, window, order, derivative, 1 / 120, axis=0),
    )


def test_gaps_scaling_and_windows():
    nan = np.nan
    np.testing.assert_array_equal(
        ours.fill_gaps([nan, 0, nan, nan, 3, nan, nan, nan, 7, nan], 2), [nan, 0, 1, 2, 3, nan, nan, nan, 7, nan]
    )
    assert ours.rescale([[5, 7]], fitted_on=[[0, 7], [4, 7]]).tolist() == [[1.5, 0]]
    windows, starts = ours.windows([0, 1, 2, nan, 4, 5, 6, 7, 8], 2, times_s=[0, 1, 2, 3, 4, 9, 10, 11, 12])
    assert starts.tolist() == [0, 5, 7] and windows.tolist() == [[0, 1], [5, 6], [7, 8]]


def test_bad_signals_are_named():
    sos = ours.butterworth(4, 7, sampling_rate_hz=100)
    for call, message in (
        (lambda: ours.butterworth(4, 50, sampling_rate_hz=100), "half the sampling rate"),
        (lambda: ours.filter_zero_phase(sos, X[:15]), "at least 16 frame"),
        (lambda: ours.filter_causal(sos, [[0, 0], [0, np.nan]]), "frame 1, channel 1"),
        (lambda: ours.savitzky_golay(X, 4, 2), "must be odd"),
        (lambda: ours.resample(X, from_hz=0, to_hz=1), "above 0"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_sample_entropy_and_the_other_features():
    x = X[:80, 0] - np.roll(X[:80, 0], 2)

    def matches(length):
        templates = np.lib.stride_tricks.sliding_window_view(x, length)[: len(x) - 2]
        return np.count_nonzero(spatial.distance.pdist(templates, "chebyshev") <= 0.2 * x.std())

    assert ours.sample_entropy(x)[0] == pytest.approx(-np.log(matches(3) / matches(2)))
    times = np.arange(480) / 120
    wave = np.stack([np.sin(2 * np.pi * hz * times) for hz in (1, 5)])[..., None]
    walking, trembling = (
        dict(zip(features.NAMES, row[0], strict=True)) for row in features.acceleration_features(wave, 120)
    )
    assert (walking["dominant_frequency"], trembling["dominant_frequency"]) == (1, 5)
    assert walking["freezing_index"] < 0.01 and trembling["freezing_index"] > 100
    assert walking["variance"] == pytest.approx((2 * np.pi) ** 4 / 2, rel=0.1)


def test_events_and_intervals_from_force():
    left = (np.arange(500) % 100 >= 20) & (np.arange(500) % 100 < 80)
    events = [ours.events_from_force(30 + 700 * np.roll(left, shift)) for shift in (0, 50)]
    assert events[0].strikes.tolist() == [20, 120, 220, 320, 420] and events[0].offs[0] == 80
    intervals = ours.gait_intervals(*events, 500)
    assert np.bincount(intervals[120:220]).tolist() == [2, 8, 20, 20, 10, 26, 14]
    assert (intervals[:20] == -1).all() and (intervals[420:] == -1).all()


def test_marker_events_and_angles_hold_through_a_turn(monkeypatch):
    walker = simulated_skeleton._Walker(1, 1, 0.9, step=1, arm_swing=0.3, twist=0.1, stoop=0.2, freezing=0)
    monkeypatch.setattr(simulated_skeleton, "_as_captured", lambda _, markers: markers)
    monkeypatch.setattr(simulated_skeleton, "_Walker", lambda *_, **__: walker)
    trial = datasets.simulate_tug(1).trials[0]
    joints = list(datasets.simulate_tug(1).channels)
    markers = trial.signal.astype(float)
    hips = joints.index("L.ASIS"), joints.index("R.ASIS")

    def measured(points):
        at = {name.removeprefix("L."): points[:, i] for i, name in enumerate(joints)}
        forward = ours.heading(points[:, hips[0]], points[:, hips[1]])
        strikes = ours.events_from_markers(at["Heel"], at["Toe"], at["V.Sacral"], forward, sampling_rate_hz=20).strikes
        return forward, strikes, ours.sagittal_angles(at["ASIS"], at["Knee"], at["Ankle"], at["Toe"], forward)

    forward, strikes, angles = measured(markers)
    assert forward[0] @ forward[-1] < -0.99  # it does turn
    assert len(strikes) >= 9 and np.ptp(np.diff(strikes)) <= 2
    straight = ours.body_coordinates(markers, *hips)
    assert np.abs(straight[:, hips[0], 0]).max() < 1e-9 < straight[:, hips[0], 1].min()
    assert_close(measured(straight)[2], angles, 1e-9)
    assert angles[:, 1].max() == pytest.approx(np.degrees(1.15), abs=2)
    curves, spans = ours.cut_cycles(angles, strikes)
    assert curves.shape == (len(strikes) - 1, 101, 3) and np.array_equal(curves[:, 0], angles[spans[:, 0]])
