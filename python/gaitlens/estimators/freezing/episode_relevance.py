"""Relevance for stretches of a whole recording. The network sees only the pieces around them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gaitlens._helpers.arrays import Array, by_row
from gaitlens.estimators.freezing.conditioning import stretches
from gaitlens.estimators.freezing.walk_finding import References
from gaitlens.model import Model
from gaitlens.relevance._bands import Bands
from gaitlens.relevance._explained import Explained
from gaitlens.relevance.explanation import chosen_method, explain_prepared, split_again
from gaitlens.relevance.result import Explanation

_MARGIN, _CORE = 320, 512  # in averaged frames; the network reaches under 300 each way
_BATCH = 64


class _Piece(NamedTuple):
    span: int  #: the number of the span that it is a part of
    share: float  #: of that span
    first_frame: int  #: in the recording
    values: Array
    frames: tuple[int, int]  #: of its output
    within: Array  #: the values in those frames


@dataclass(frozen=True, eq=False)
class EpisodeMaps:
    explanation: Explanation  #: its relevance is shaped like the recording, and is the sum over the spans
    by_channel: Array  #: (spans, channels or joints), each span's own relevance summed over time
    values: list[Array]  #: the spans' conditioned values, in parts


def _pieces(model: Model, recording: Array, spans: Array) -> list[_Piece]:
    """A piece keeps its stretch's remainder by the stride, so that its output is the whole stretch's."""
    shapes, averaged = model.network.shapes(), model.conditioning[0]["attributes"]["averaged"]
    stride = shapes[model.network.inputs[0]][0] // shapes[model.network.outputs[0]][0]
    parts, step, pieces = stretches(model.conditioning, recording), stride * averaged, []
    firsts = [first for first, _, _ in parts]
    for number, (start, end) in enumerate(spans.tolist()):
        first, beyond, values = parts[np.searchsorted(firsts, start, "right") - 1] if parts else (0, 0, recording)
        if not first <= start < end <= beyond:
            raise ValueError(
                f"the frames {start} to {end} are not within one unbroken stretch of the recording's "
                f"{len(recording)}; choose others"
            )
        last = min(-((first - end) // step), len(values) // stride)
        low, length = min((start - first) // step, last - 1), min(len(values), _CORE + 2 * _MARGIN + len(values) % 4)
        for own in range(low, last, _CORE // stride):
            own_end = min(own + _CORE // stride, last)
            cut = int(np.clip(own * stride - _MARGIN, 0, len(values) - length))
            frames = (own - cut // stride, own_end - cut // stride)
            share = (own_end - own) / (last - low)
            within = values[own * stride : own_end * stride]
            pieces.append(_Piece(number, share, first + cut * averaged, values[cut : cut + length], frames, within))
    return pieces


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
        self.in_bands = {
            own: np.zeros((own.window_count(shape[0]) if own.window else spans, len(own.edges_hz) - 1, *shape[1:]))
            for own in bands
        }

    def slowed(self, bands: Bands) -> Bands:
        """At the rate of the averaged frames."""
        window = bands.window and 2 * max(1, round(bands.window / self.averaged / 2))
        return Bands(bands.edges_hz, bands.rate_hz / self.averaged, window)

    def add(self, found: Explanation, row: int, piece: _Piece) -> None:
        span, weight = piece.span, piece.share * self.weights[piece.span]
        own = found.relevance[row]
        covered = slice(piece.first_frame, piece.first_frame + len(own) * self.averaged)
        self.relevance[covered] += np.repeat(weight * own / self.averaged, self.averaged, axis=0)
        self.by_channel[span] += piece.share * by_row(own, 1).sum(axis=0)
        self.scores[span] += piece.share * found.score[row]
        self.reference_scores[span] += piece.share * (found.score[row] - found.gap[row])
        self.outputs[span] += piece.share * found.output[row, slice(*piece.frames)].mean(axis=0)
        self.targets[span] = found.target[row]
        if not self.layers:
            self.layers = found._ledger[0]
            self.ledger = np.zeros((len(self.layers), 4, len(self.scores)))
        self.ledger[:, :, span] += piece.share * found._ledger[1][:, :, row]
        for bands, totals in self.in_bands.items():
            values = found._by_bands(self.slowed(bands))[row]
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
    averaged, pieces = model.conditioning[0]["attributes"]["averaged"], _pieces(model, recording, spans)
    totals = _Totals(recording.shape, np.ones(len(spans)) if weights is None else weights, averaged, bands)
    compares, slowed = references is not None, [totals.slowed(own) for own in bands]
    for explained, batch in _batches(model, pieces):
        theirs = None if references is None else [references(len(batch[0].values))]
        aims = {"versus": versus, "frames": [piece.frames for piece in batch]}
        found = explain_prepared(explained, method, target, references=theirs, bands=slowed, **aims, **options)
        compares = found.reference_score is not None
        for row, piece in enumerate(batch):
            totals.add(found, row, piece)
    again = partial(_explanation, model, recording, spans, method, target, versus, references=references, **options)
    explanation = Explanation(
        totals.relevance,
        method,
        totals.targets,
        totals.scores,
        totals.outputs,
        {},
        {},
        model.channels,
        (totals.layers, totals.ledger),
        totals.reference_scores if compares else None,
        model.sampling_rate_hz,
        partial(split_again, again),
        {own: [values] for own, values in totals.in_bands.items()},
    )
    return EpisodeMaps(explanation, totals.by_channel, [piece.within for piece in pieces])
