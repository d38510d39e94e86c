"""Relevance for stretches of a whole recording. The network sees only the pieces around them."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.estimators.segment_conditioning import stretches
from gaitlens.model import Model
from gaitlens.relevance._explained import Explained
from gaitlens.relevance.explanation import Explanation, explain_prepared

_MARGIN, _CORE = 320, 512  # in averaged frames; the network reaches under 300 each way
_BATCH = 64


class _Piece(NamedTuple):
    span: int  #: the number of the span that it is a part of
    share: float  #: of that span
    first_frame: int  #: in the recording
    values: Array
    frames: tuple[int, int]  #: of its output


@dataclass(frozen=True, eq=False)
class EpisodeMaps:
    explanation: Explanation  #: its relevance is shaped like the recording, and is the sum over the spans
    by_channel: Array  #: (spans, channels or joints), each span's own relevance summed over time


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
            pieces.append(_Piece(number, share, first + cut * averaged, values[cut : cut + length], frames))
    return pieces


def episode_maps(
    model: Model, recording: Array, spans: Array, method: str, target: Any = 1, versus: Any = 0, **options: Any
) -> EpisodeMaps:
    """`spans` is (spans, 2), in the recording's frames. A span's score is the mean of its logits."""
    averaged = model.conditioning[0]["attributes"]["averaged"]
    by_length = defaultdict(list)
    for piece in _pieces(model, recording, spans):
        by_length[len(piece.values)].append(piece)
    relevance, by_channel = np.zeros(recording.shape, np.float32), np.zeros((len(spans), recording.shape[1]))
    scores, outputs, targets = np.zeros(len(spans)), np.zeros((len(spans), 2)), np.ones(len(spans), dtype=int)
    layers: list[tuple[str, str, str]] = []
    totals = np.zeros((0, 4, len(spans)))
    for length, pieces in by_length.items():
        resized = Model(model.network.with_frames(length), classes=model.classes)
        for batch in (pieces[first : first + _BATCH] for first in range(0, len(pieces), _BATCH)):
            explained = Explained(resized, [np.stack([piece.values for piece in batch])], "")
            aims = [piece.frames for piece in batch]
            found = explain_prepared(explained, method, target, versus=versus, frames=aims, **options)
            if not layers:
                layers, totals = found._ledger[0], np.zeros((len(found._ledger[0]), 4, len(spans)))
            for row, piece in enumerate(batch):
                own = piece.share * found.relevance[row]
                covered = slice(piece.first_frame, piece.first_frame + length * averaged)
                relevance[covered] += np.repeat(own / averaged, averaged, axis=0)
                by_channel[piece.span] += own.reshape(length, recording.shape[1], -1).sum(axis=(0, 2))
                scores[piece.span] += piece.share * found.score[row]
                outputs[piece.span] += piece.share * found.output[row, slice(*piece.frames)].mean(axis=0)
                targets[piece.span] = found.target[row]
                if layers:
                    totals[:, :, piece.span] += piece.share * found._ledger[1][:, :, row]
    explanation = Explanation(relevance, method, targets, scores, outputs, {}, {}, model.channels, (layers, totals))
    return EpisodeMaps(explanation, by_channel)
