"""Clips of any length as windows of one length."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gaitlens import _core
from gaitlens._helpers.arrays import Array
from gaitlens.recordings.skeletons import Skeleton
from gaitlens.relevance._clips import ClipWindows

_SHORTEST_WINDOW_S, _LONGEST_WINDOW_S = 1.0, 4.0
_NETWORK_RATE_HZ = 25.0


def lengthened(clip: Array, frames: int) -> Array:
    """A short clip runs backwards and forwards until it is long enough. Zeros would give its length away."""
    return clip if len(clip) >= frames else clip[_core.lengthened_frames(len(clip), frames)]


def window_for(lengths: Sequence[int], rate_hz: float) -> int:
    """The frames of a window that nine clips in ten can fill. A network could tell the others by their reversal."""
    frames = np.clip(np.quantile(lengths, 0.1), _SHORTEST_WINDOW_S * rate_hz, _LONGEST_WINDOW_S * rate_hz)
    return max(2, round(frames))


def averaged_frames(frames: int, rate_hz: float) -> int:
    """How many of a window's frames a network takes as one, so that its filters span the same time at any rate."""
    return max(1, min(round(rate_hz / _NETWORK_RATE_HZ), frames // 8))


def covering_windows(clips: Sequence[Array], frames: int) -> ClipWindows:
    """Windows that overlap by half or more and cover each clip from end to end."""
    sources, owners = list[Array](), list[int]()
    for number, clip in enumerate(clips):
        covering = _core.covering_frames(len(clip), frames)
        sources += list(covering)
        owners += [number] * len(covering)
    windows = [clips[owner][own] for owner, own in zip(owners, sources, strict=True)]
    return ClipWindows(np.array(windows, dtype=np.float32), np.array(owners), np.array(sources))


def usable_windows(cut: ClipWindows, body: Skeleton) -> ClipWindows:
    """Without the windows that never show the hips. Every clip must keep one."""
    windows, owners, _ = cut
    if windows.shape[2] != len(body.joints):
        raise ValueError(
            f"X has {windows.shape[2]} joints, but the skeleton has {len(body.joints)}; choose the skeleton that fits, "
            "or take a subset of one"
        )
    if (bad := np.argwhere(np.isinf(windows))).size:
        frame = f", frame {bad[0, 1]}" if np.sum(owners == owners[bad[0, 0]]) == 1 else ""
        raise ValueError(
            f"X is infinite at example {owners[bad[0, 0]]}{frame}, joint {bad[0, 2]}; make it NaN if it is missing"
        )
    shown = np.array([any(_core.shows_joints(window, body.hip_positions)) for window in windows])
    if (empty := np.setdiff1d(owners, owners[shown])).size:
        raise ValueError(f"example {empty[0]} never shows its hips, so it cannot be centred; leave it out")
    return cut if shown.all() else ClipWindows(*(part[shown] for part in cut))
