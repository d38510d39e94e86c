"""Relevance for stretches of a whole recording. The network sees only the pieces around them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gaitlens._helpers.arrays import Array, by_row
from gaitlens.estimators.freezing.segmentation import averaged_by, engine_of
from gaitlens.estimators.freezing.walk_finding import References
from gaitlens.model import Model
from gaitlens.relevance._bands import Bands
from gaitlens.relevance._explained import Explained
from gaitlens.relevance.explanation import chosen_method, explain_prepared, split_again
from gaitlens.relevance.result import Explanation

_BATCH = 64


class _Piece(NamedTuple):
    """See `Segmenter::pieces`, which finds the margin that the network needs."""

    span: int  #: the number of the span that it is a part of
    share: float  #: of that span
    first_frame: int  #: in the recording
    values: Array
    frames: tuple[int, int]  #: of its output
    within: Array  #: the values in those frames
    axis_shares: Array | None  #: (its channels, the recording's), if conditioning turned the axes

    def on_raw_axes(self, maps: Array) -> Array:
        return maps if self.axis_shares is None else maps @ self.axis_shares.astype(maps.dtype)


@dataclass(frozen=True, eq=False)
class EpisodeMaps:
    explanation: Explanation  #: its relevance is shaped like the recording, and is the sum over the spans
    by_channel: Array  #: (spans, channels or joints), each span's own relevance summed over time
    pieces: Sequence[_Piece]


def _batches(model: Model, pieces: Sequence[_Piece]) -> Iterator[tuple[Explained, Sequence[_Piece]]]:
    by_length = defaultdict(list)
    for piece in pieces:
        by_length[len(piece.values)].append(piece)
    for length, alike in by_length.items():
        resized = Model(model.network.with_frames(length), classes=model.classes)
        for batch in (alike[first : first + _BATCH] for first in range(0, len(alike), _BATCH)):
            yield Explained(resized, [np.stack([piece.values for piece in batch])], ""), batch


class _Totals:
    """The pieces' maps and scores, added up by span and along the recording."""

    def __init__(self, shape: Sequence[int], weights: Array, averaged: int, bands: Sequence[Bands]) -> None:
        spans = len(weights)
        self.weights, self.averaged = weights, averaged
        self.relevance, self.by_channel = np.zeros(shape, np.float32), np.zeros((spans, shape[1]))
        self.scores, self.reference_scores, self.outputs = np.zeros(spans), np.zeros(spans), np.zeros((spans, 2))
        self.targets = np.ones(spans, dtype=int)
        self.layers: list[tuple[str, str, str]] = []
        self.ledger = np.zeros((0, 4, spans))
        rows = {split: split.window_count(shape[0]) if split.window else spans for split in bands}
        self.in_bands = {split: np.zeros((rows[split], len(split.edges_hz) - 1, *shape[1:])) for split in bands}

    def slowed(self, bands: Bands) -> Bands:
        """At the rate of the averaged frames."""
        window = bands.window and 2 * max(1, round(bands.window / self.averaged / 2))
        return Bands(bands.edges_hz, bands.rate_hz / self.averaged, window)

    def add(self, explanation: Explanation, row: int, piece: _Piece) -> None:
        span, weight = piece.span, piece.share * self.weights[piece.span]
        maps = piece.on_raw_axes(explanation.relevance[row])
        covered = slice(piece.first_frame, piece.first_frame + len(maps) * self.averaged)
        self.relevance[covered] += np.repeat(weight * maps / self.averaged, self.averaged, axis=0)
        self.by_channel[span] += piece.share * by_row(maps, 1).sum(axis=0)
        self.scores[span] += piece.share * explanation.score[row]
        self.reference_scores[span] += piece.share * (explanation.score[row] - explanation.gap[row])
        self.outputs[span] += piece.share * explanation.output[row, slice(*piece.frames)].mean(axis=0)
        self.targets[span] = explanation.target[row]
        if not self.layers:
            self.layers = explanation._ledger[0]
            self.ledger = np.zeros((len(self.layers), 4, len(self.scores)))
        self.ledger[:, :, span] += piece.share * explanation._ledger[1][:, :, row]
        for bands, totals in self.in_bands.items():
            values = piece.on_raw_axes(explanation._by_bands(self.slowed(bands))[row])
            if bands.window:
                centres = piece.first_frame + self.averaged * self.slowed(bands).centres(len(values))
                bands.add_windows(totals, centres, weight * values)
            else:
                totals[span] += piece.share * values


def _explanation(*arguments: Any, **options: Any) -> Explanation:
    return episode_maps(*arguments, **options).explanation


def episode_maps(
    model: Model,
    recording: Array,
    spans: Array,
    method: str | None,
    target: Any = 1,
    versus: Any = 0,
    *,
    references: References | None = None,
    bands: Sequence[Bands] = (),
    weights: Array | None = None,
    **options: Any,
) -> EpisodeMaps:
    """`spans` is (spans, 2), in the recording's frames. A span's score is the mean of its logits.

    `weights` scale each span's map where maps are added along the recording.
    """
    method = chosen_method(Explained(model, [], ""), method, references is not None)
    pieces = [_Piece(*part) for part in engine_of(model).pieces(recording, spans.tolist())]
    totals = _Totals(recording.shape, np.ones(len(spans)) if weights is None else weights, averaged_by(model), bands)
    compares, slowed = references is not None, [totals.slowed(split) for split in bands]
    for explained, batch in _batches(model, pieces):
        walking = None if references is None else [references(len(batch[0].values))]
        aims = {"versus": versus, "frames": [piece.frames for piece in batch]}
        explanation = explain_prepared(explained, method, target, references=walking, bands=slowed, **aims, **options)
        compares = explanation.reference_score is not None
        for row, piece in enumerate(batch):
            totals.add(explanation, row, piece)
    again = partial(_explanation, model, recording, spans, method, target, versus, references=references, **options)
    whole = Explanation(
        relevance=totals.relevance,
        method=method,
        target=totals.targets,
        score=totals.scores,
        output=totals.outputs,
        layers={},
        empty_maps={},
        channels=model.channels,
        reference_score=totals.reference_scores if compares else None,
        sampling_rate_hz=model.sampling_rate_hz,
        _ledger=(totals.layers, totals.ledger),
        _split=partial(split_again, again),
        _in_bands={split: [values] for split, values in totals.in_bands.items()},
    )
    return EpisodeMaps(whole, totals.by_channel, pieces)
