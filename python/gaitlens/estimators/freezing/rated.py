"""Rated recordings as a segmenter's methods take them: a list of recordings, and a mask for each."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gaitlens._helpers.arrays import Array, real_array
from gaitlens.intake.frames import FrameColumns
from gaitlens.intake.prepared import UNNAMED, has_names
from gaitlens.intake.rebuilding import for_channels, in_one_layout
from gaitlens.intake.signals import Channels, Signal
from gaitlens.model import Model
from gaitlens.recordings.alignment import nearest_frames
from gaitlens.recordings.recording import Recording


def in_order(recordings: Sequence[Any], channels: Channels) -> Sequence[Any]:
    if not isinstance(recordings, list | tuple):
        return recordings
    return [FrameColumns.of(own, channels).values(own) if has_names(own) else own for own in recordings]


def require_pairs(X: Sequence[Any], y: Sequence[ArrayLike]) -> None:
    if isinstance(X, Recording):
        raise ValueError("X must be a list of recordings; for one, give [recording] and [frozen]")
    if len(X) != len(y) or not len(X) or np.ndim(next(iter(y))) == 0:
        raise ValueError(
            f"X and y must be lists with a recording and its mask each, but have {len(X)} and {len(y)} entries; "
            "for one recording, give [recording] and [frozen]"
        )


def checked_mask(frozen: ArrayLike, frames: int, number: int) -> Array:
    mask = real_array(frozen, f"the mask of recording {number}").astype(np.float32)
    if mask.shape != (frames,):
        raise ValueError(
            f"recording {number} has {frames} frames, but its mask is shaped {mask.shape}; give a value for each frame"
        )
    if (odd := np.flatnonzero(~np.isnan(mask) & (mask != 0) & (mask != 1))).size:
        raise ValueError(
            f"the mask of recording {number} holds {mask[odd[0]]:g} at frame {odd[0]}; give 1 for a freeze, "
            "0 for none, and NaN where nothing was rated"
        )
    return mask


def in_one_form(
    model: Model, recordings: Sequence[Recording], signals: Sequence[Signal], masks: Sequence[ArrayLike]
) -> tuple[Model, list[Array], list[Array]]:
    """For a model that takes any leg sensors: it rebuilt for all these signals, their values, and masks at its rate."""
    names = [f"recording {number}" if own.name == UNNAMED else own.name for number, own in enumerate(signals)]
    layouts = zip(*((own.values, own.channels, own.units) for own in signals), strict=True)
    values, channels, units = in_one_layout(names, *layouts)
    resampled = [
        checked_mask(mask, recording.n_frames, number)[nearest_frames(recording, signal.times_s)]
        for number, (recording, signal, mask) in enumerate(zip(recordings, signals, masks, strict=True))
    ]
    return for_channels(model, channels, units), values, resampled
