"""The script that trains the shipped freezing detector, on a small budget."""

import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import periodogram

from legs import freezing_shank

sys.path.append(str(Path(__file__).parents[2] / "training/freezing"))

import labs
import left_out
import recipe
import train
import variants


def test_simulated_freezes_are_quicker_than_the_walk_and_stops_are_not_labelled():
    values = freezing_shank(0, 600, freezes=False)[0][:, 3:]
    track = variants.Track("lab", "1", "deg/s", values, np.zeros(len(values), dtype=bool))
    changed = variants.interrupted(track, np.random.default_rng(0))

    def pace(x):
        frequencies, powers = periodogram(x, axis=0)
        return frequencies @ powers.sum(axis=1) / powers.sum()

    is_stop = ~changed.frozen & np.any(changed.values != values, axis=1)
    assert 0.05 < changed.frozen.mean() < 0.3 and pace(changed.values[changed.frozen]) > 1.5 * pace(values)
    assert is_stop.mean() > 0.03 and np.median(np.abs(changed.values[is_stop])) < 5 and not track.frozen.any()


def test_a_left_out_lab_is_not_trained_on_and_is_still_scored_well(data, monkeypatch):
    everything, seen, copies = labs.load(data), set(), recipe._copies

    def watched(tracks, minutes, random):
        seen.update((track.source, track.person) for track in tracks)
        return copies(tracks, minutes / 4, random)

    monkeypatch.setattr(recipe, "_copies", watched)
    segmenter = recipe.trained(train.without(everything, "FoG-STAR"), seed=5, members=2, draws=4800)
    kept_out = {(own.source, own.person) for own in everything if own.is_kept_out or own.source == "FoG-STAR"}
    assert len(kept_out) > 30 and len(seen) > 70 and not seen & kept_out
    assert not {"turning", labs.STANDING} & {own.source for own in train.without(everything, "turning")}
    tests = left_out.tested(segmenter, [own for own in everything if own.source == "FoG-STAR"])
    scores = left_out.scores(tests)
    assert scores["auc"] > 0.8 and scores["f1"] > 0.5 and scores["rated_percent"] == pytest.approx(21, abs=1.5)
    assert left_out.range_for([tests])["coverage"] >= 0.9
