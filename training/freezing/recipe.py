"""From rated recordings of several labs to one segmenter that takes any leg sensors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

import gaitlens as gl
from gaitlens import _core
from gaitlens._helpers.arrays import runs
from gaitlens.estimators.base import group_codes
from gaitlens.estimators.freezing.segmentation import OUTPUT, decoder_of
from gaitlens.gait.sensors import sensors_in
from gaitlens.intake.fingerprints import fingerprints_of
from gaitlens.intake.leg_sensors import KINDS, LEG_PLACES, MODEL_UNITS
from gaitlens.intake.sizes import size_range
from gaitlens.model import Steps, typed_model
from gaitlens.model.card import Card
from gaitlens.recordings.alignment import Layout, align, nearest_frames, with_skips_as_gaps
from labs import HEALTHY, RATED, STANDING, STROKE, Rated
from variants import RATE_HZ, Track, as_accelerometer, interrupted, varied

MEMBERS, DRAWS = 8, 16_000
_CHANNELS = [f"{part}_{axis}" for part in ("acc", "gyr") for axis in "xyz"]
#: How long each source's copies last together. The rated labs count equally, whatever their size.
_MINUTES = dict.fromkeys(RATED, 600) | {STROKE: 300, HEALTHY: 100, STANDING: 30}
_INTERRUPTED_SHARE = 0.5
_THRESHOLD, _SHORTEST_GAP_S, _SHORTEST_S = 0.4, 0.5, 1.0


def _vectors(rated: Rated) -> Iterator[Track]:
    """Each accelerometer and gyroscope on a leg, with NaN in its gaps."""
    recording = rated.recording
    for sensor in (own for own in sensors_in(recording) if own.placement.place in LEG_PLACES):
        for part, axes in sensor.parts.items():
            layout = Layout([axis.name for axis in axes], [MODEL_UNITS[part]] * 3, RATE_HZ)
            values, times_s = with_skips_as_gaps(*align(recording, layout, []), RATE_HZ)
            frozen = rated.frozen[nearest_frames(recording, times_s)]
            yield Track(rated.source, rated.person, MODEL_UNITS[part], values, frozen)


def _unbroken(track: Track) -> Iterator[Track]:
    for start, end in runs(np.isfinite(track.values.sum(axis=1))):
        if end - start >= 4 * RATE_HZ:
            yield replace(track, values=track.values[start:end], frozen=track.frozen[start:end])


def _copies(tracks: Sequence[Track], minutes: float, random: np.random.Generator) -> Iterator[Track]:
    """Of one source. Each track is copied as often as the others, or once more."""
    repeats = minutes * 60 * RATE_HZ / sum(len(track.values) for track in tracks)
    lacks_accelerometers = all(track.unit == "deg/s" for track in tracks)
    for track in tracks:
        for _ in range(int(repeats + random.uniform())):
            copy = varied(track, random)
            if lacks_accelerometers and random.uniform() < 0.5:
                copy = as_accelerometer(copy, random)
            yield interrupted(copy, random) if random.uniform() < _INTERRUPTED_SHARE else copy


def _sizes(steps: Steps, tracks: Sequence[Track]) -> list[list[float]]:
    """The least and the most, for the accelerometer and the gyroscope."""
    by_unit = [size_range(steps, [np.tile(own.values, 2) for own in tracks if own.unit == unit]) for unit in KINDS]
    return np.array(by_unit)[:, :, 0].T.tolist()


def trained(data: Sequence[Rated], seed: int, members: int = MEMBERS, draws: int = DRAWS) -> gl.FreezeSegmenter:
    random = np.random.default_rng(seed)
    vectors = [track for rated in data if not rated.is_kept_out for track in _vectors(rated)]
    tracks, copies = [part for track in vectors for part in _unbroken(track)], list[Track]()
    for source, minutes in _MINUTES.items():
        if own := [track for track in tracks if track.source == source]:
            copies += [replace(copy, values=copy.values.astype(np.float32)) for copy in _copies(own, minutes, random)]

    units = [unit for unit in KINDS for _ in "xyz"]
    segmenter = gl.FreezeSegmenter(
        sampling_rate_hz=RATE_HZ, channels=tuple(_CHANNELS), units=tuple(units), members=members, draws=draws
    )
    parts = segmenter._trained_by(
        _core.train_leg_segmenter,
        [copy.values for copy in copies],
        [copy.frozen.astype(np.float32) for copy in copies],
        group_codes([copy.person for copy in copies], len(copies)),
        [KINDS[copy.unit] for copy in copies],
        **{"sampling_rate_hz": RATE_HZ, "members": members, "draws": draws, "seed": seed * members},
    )
    card = Card(units=units, any_sensors=True, fingerprints=fingerprints_of(track.values for track in vectors))
    model = typed_model(*parts, card=card, channels=_CHANNELS, sampling_rate_hz=RATE_HZ, classes={OUTPUT: ("0", "1")})
    lengths = {"shortest_gap": round(_SHORTEST_GAP_S * RATE_HZ), "shortest": round(_SHORTEST_S * RATE_HZ)}
    model.decoders = {OUTPUT: replace(decoder_of(model), threshold=_THRESHOLD, **lengths)}
    model.card.sizes = _sizes(model.transforms, [track for track in tracks if track.source != STANDING])
    segmenter.model_ = model
    return segmenter
