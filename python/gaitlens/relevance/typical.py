"""The typical example that a model keeps as a reference: a mean stride over people, and nobody's recording.

A plain mean of windows would be standing still, since their phases differ. So each person's strides are averaged, and
the people are brought into step.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array, evenly
from gaitlens.model import Model

FEWEST_PEOPLE = 3
WALKING = "walking"
_MOST_PEOPLE, _MOST_WINDOWS = 40, 8  # of each person
_POINTS = 64  # of a stride
_STRIDE_S = (0.7, 2.2)  # from a hurried stride to a very slow one
_COPIES = 8


def _stride_frames(window: Array, rate_hz: float | None) -> float:
    """The lag at which a window (frames, values) best repeats itself."""
    frames = len(window)
    shortest, longest = np.array(_STRIDE_S) * rate_hz if rate_hz else (frames / 16, frames / 2)
    lags = np.arange(max(2, round(shortest)), min(round(longest), frames * 2 // 3) + 1)
    if len(lags) < 3:
        return float(frames)
    power = (np.abs(np.fft.rfft(window - window.mean(axis=0), 2 * frames, axis=0)) ** 2).sum(axis=1)
    likeness = np.fft.irfft(power)  # it fades with the lag, so one stride wins over two
    peaks = lags[(likeness[lags] > likeness[lags - 1]) & (likeness[lags] >= likeness[lags + 1])]
    if not len(peaks):
        return float(np.median(lags))
    best = peaks[likeness[peaks].argmax()]
    before, top, after = likeness[best - 1 : best + 2]
    return float(best + (before - after) / (2 * (before - 2 * top + after)))


def stride_seconds(windows: Array, rate_hz: float) -> float:
    """The median over windows of walking (windows, frames, ...)."""
    return float(np.median([_stride_frames(own.reshape(len(own), -1), rate_hz) for own in windows]) / rate_hz)


def _harmonics(window: Array, stride: float) -> Array:
    """(harmonics, values), complex. The first is the mean. No two strides are alike, so each harmonic takes all the
    power that lies nearest to it; otherwise the stride would be much fainter than walking.
    """
    frames, orders, mean = len(window), np.arange(_POINTS // 2), window.mean(axis=0)
    waves = np.vander(np.exp(-2j * np.pi * np.arange(frames) / stride), len(orders), increasing=True)
    # With einsum, no BLAS thread wakes: it would spin for far longer than these small products take.
    phases = np.angle(np.einsum("fv,fo->vo", window - mean, waves.view(float)).view(complex)).T
    power = np.abs(np.fft.rfft(window - mean, axis=0) / frames) ** 2
    nearest = np.maximum(np.round(np.fft.rfftfreq(frames) * stride), 1)
    found = np.sqrt(np.einsum("of,fv->ov", (nearest == orders[:, None]).astype(float), power)) * np.exp(1j * phases)
    found[0] = mean
    return found


def _mean_in_step(strides: Array) -> Array:
    """Of (strides, harmonics, values). Each harmonic keeps its usual size, which averaging would shrink."""
    steps, orders = 4 * _POINTS, np.arange(strides.shape[1])
    sizes = np.linalg.norm(strides[:, 1:], axis=(1, 2))
    mean = strides[sizes.argsort()[len(sizes) // 2]]
    for _ in range(4):
        shifts = np.fft.ifft((strides * mean.conj()).sum(axis=2), steps).real.argmax(axis=1)
        mean = (strides * np.exp(2j * np.pi * np.outer(shifts, orders) / steps)[:, :, None]).mean(axis=0)
    restored = np.abs(strides).mean(axis=0) * np.exp(1j * np.angle(mean))
    restored[0] = mean[0]
    return restored


def rounded(values: Array) -> list[Any]:
    """To four digits of the largest, for a model's file."""
    return np.round(values.astype(float), 3 - int(np.floor(np.log10(np.abs(values).max() or 1)))).tolist()


def chosen_rows(people: Array) -> list[Array]:
    """For each of some people, the positions of some of their examples; none if the people are too few."""
    if len(names := np.unique(people)) < FEWEST_PEOPLE:
        return []
    return [evenly(np.flatnonzero(people == name), _MOST_WINDOWS) for name in evenly(names, _MOST_PEOPLE)]


def summary_of(
    by_person: list[Array], name: str | None, rate_hz: float | None, are_cycles: bool = False
) -> dict[str, Any]:
    """From each person's conditioned examples of the class `name`, or of any. Gait cycles are in step already."""
    summary: dict[str, Any] = {"class": name, "people": len(by_person)}
    if are_cycles:
        return summary | {"stride": rounded(np.mean([own.mean(axis=0) for own in by_person], axis=0))}
    strides, lengths = [], []
    for own in by_person:
        windows = own.reshape(*own.shape[:2], -1).astype(float)
        frames = [_stride_frames(window, rate_hz) for window in windows]
        strides.append(_mean_in_step(np.array([_harmonics(*pair) for pair in zip(windows, frames, strict=True)])))
        lengths.append(np.median(frames))
    stride = _POINTS * np.fft.irfft(_mean_in_step(np.array(strides)), _POINTS, axis=0)
    if rate_hz:
        summary["stride_s"] = rounded(np.percentile(lengths, [5, 50, 95]) / rate_hz)
    return summary | {
        "stride": rounded(stride.reshape(_POINTS, *by_person[0].shape[2:])),
        "stride_frames": rounded(np.percentile(lengths, [25, 75])),
    }


def examples_of(summary: Mapping[str, Any], frames: int) -> Array:
    """The stride repeated, at several paces and from several phases."""
    stride = np.array(summary["stride"], dtype=np.float32)
    if "stride_frames" not in summary:
        return stride[None]
    harmonics = np.fft.rfft(stride.reshape(len(stride), -1), axis=0)[:-1] / len(stride)
    harmonics[1:] *= 2
    orders, examples = np.arange(len(harmonics)), []
    shortest, longest = summary["stride_frames"]
    for number, length in enumerate(np.linspace(shortest, longest, _COPIES)):
        phases = np.arange(frames) / length + 3 * number / _COPIES
        examples.append(((np.exp(2j * np.pi * np.outer(phases, orders)) * (orders < length / 2)) @ harmonics).real)
    return np.array(examples, dtype=np.float32).reshape(_COPIES, frames, *stride.shape[1:])


def stored_summary(model: Model, output: str = "") -> Mapping[str, Any] | None:
    return model.card.references.get(output or model.network.outputs[0])


def stored_examples(model: Model, output: str, frames: int) -> Array:
    if (summary := stored_summary(model, output)) is None:
        raise ValueError(
            f"this model keeps no reference from its training data, which takes {FEWEST_PEOPLE} or more people and an "
            "estimator of this version; give examples as the reference, or train the model again"
        )
    try:
        return examples_of(summary, frames)
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise ValueError(f"the model's stored reference is damaged ({error!r}); train or save it again") from None
