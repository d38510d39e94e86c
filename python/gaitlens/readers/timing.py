"""The sampling rate and the gaps of a recording, from its time column or its counter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gaitlens._helpers.arrays import Array

RATE_TOLERANCE = 0.02
_NOMINAL_TOLERANCE = 0.035  # a sensor's oscillator against the ticks of its logger
DAY_S = 86400.0
UNIX_SECONDS = (9e8, 4.3e9)  # the years 1998 to 2106
_DAY_NUMBERS = ((3.5e4, 7.6e4), (7.3e5, 7.7e5))  # the same years in Excel and in MATLAB
_MOST_DRIFT_S = 0.25


class UnknownRateError(ValueError):
    """The file does not give its sampling rate, and none was stated."""


@dataclass(frozen=True)
class Timing:
    rate_hz: float
    start_s: float = 0.0
    times_s: Array | None = None  # only where time is skipped, or drifts from the rate


def require_agreement(own_hz: float, stated_hz: float | None, source: str = "its rate is") -> None:
    if stated_hz is not None and abs(own_hz / stated_hz - 1) > RATE_TOLERANCE:
        raise ValueError(
            f"{source} {own_hz:.6g} Hz, but the stated rate is {stated_hz:g} Hz; correct or drop the stated rate"
        )


def known_rate(own_hz: float | None, stated_hz: float | None, lack: str = "it has no time column") -> float:
    """For data without times: the rate that the file declares, or else the caller's."""
    if not (rate_hz := own_hz or stated_hz):
        raise UnknownRateError(f"{lack}, so state its rate: sampling_rate_hz= in Python, or --rate")
    require_agreement(rate_hz, stated_hz)
    return float(rate_hz)


def unwrapped(counts: Array) -> Array:
    """A counter or a clock of 8, 16, 24 or 32 bits starts again at 0 when it is full."""
    top = np.nanmax(counts, initial=0)
    period = next((2.0**bits for bits in (8, 16, 24, 32) if 2.0 ** (bits - 1) <= top < 2.0**bits), np.inf)
    wraps = np.diff(counts, prepend=counts[:1]) < -period / 2
    return counts + period * wraps.cumsum() if wraps.any() else counts


def counted_timing(counts: Array, rate_hz: float, name: str, notes: list[str]) -> Timing:
    """`counts` rises by 1 for each frame that was sampled, whether or not it was stored."""
    skips = np.diff(counts) > 1
    if not skips.any():
        return Timing(rate_hz)
    notes.append(
        f"its counter {name!r} shows {(np.diff(counts)[skips] - 1).sum():g} lost frame(s) in {skips.sum()} place(s), "
        f"the first after frame {skips.argmax()}"
    )
    return Timing(rate_hz, 0.0, (counts - counts[0]) / rate_hz)


def timing_from(
    times: Array, unit_s: float, lines: Array, stated_hz: float | None, notes: list[str], own_hz: float | None = None
) -> Timing:
    """`unit_s` is 0 if unknown, and `lines` places each row for messages.

    The caller's `stated_hz` must agree with the times. The header's `own_hz` is often nominal, so the times prevail.
    """
    if (missing := np.flatnonzero(~np.isfinite(times))).size:
        raise ValueError(f"line {lines[missing[0]]} has no time; give it one, or remove the line")
    if len(times) < 2:
        return Timing(known_rate(own_hz, stated_hz, "it has a single row"))
    steps = np.diff(times)
    if (own_hz or stated_hz) and not steps.any():
        notes.append("its time column never changes, and was not used")
        return Timing(known_rate(own_hz, stated_hz))
    usual, in_bursts = _usual_step(steps)
    _require_rising(times, usual, lines)
    regular = _regular_steps(steps, usual, in_bursts)
    hint_hz = own_hz or stated_hz
    if not in_bursts and _is_coarsely_rounded(times, usual, regular):
        unit = unit_s or _guess_unit(times, usual, hint_hz, [])
        regular |= not (hint_hz and abs(usual * unit * hint_hz - 1) <= RATE_TOLERANCE)
    mean_step = _mean_step(steps, regular, usual, in_bursts)
    is_guessed = not unit_s
    unit_s = unit_s or _guess_unit(times, mean_step, hint_hz, notes)

    jitter = float(np.ptp(steps[regular]))
    uncertainty = jitter * (1 + np.count_nonzero(~regular)) / float(steps[regular].sum()) + 1e-6
    rate = _simplest_rate(1 / (mean_step * unit_s), uncertainty, own_hz)
    if own_hz and abs(rate / own_hz - 1) > RATE_TOLERANCE:
        notes.append(f"its header says {own_hz:g} Hz, but its times give {rate:.6g} Hz; the times were followed")
    if is_guessed and stated_hz and RATE_TOLERANCE < abs(rate / stated_hz - 1) < _NOMINAL_TOLERANCE:
        notes.append(f"its clock gives {rate:.4g} Hz, so the stated {stated_hz:g} Hz was taken as nominal")
    else:
        require_agreement(rate, stated_hz, "its times give")
    if repeated := np.count_nonzero(steps <= 0):
        first = lines[np.argmax(steps <= 0) + 1]
        notes.append(f"{repeated} time stamp(s) repeat the one before, the first on line {first}; every row was kept")
    if jitter > 0.5 * usual:
        notes.append(f"frames are unevenly spaced, by up to {jitter * unit_s * 1000:.3g} ms; they are treated as even")
    rate = stated_hz or rate
    return Timing(rate, float(times[0] * unit_s), _frame_times((times - times[0]) * unit_s, regular, rate))


def _usual_step(steps: Array) -> tuple[float, bool]:
    """With whether rows come in bursts, as from a radio or under coarse stamps. The step is then that between them."""
    short = np.quantile(steps, 0.4, method="lower")
    if short <= 0:
        return (float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0), True
    long = steps[steps > 8 * short]
    if len(long) >= max(4, 0.02 * len(steps)) and long.sum() > 4 * short * len(steps):
        return float(np.median(long)), True
    return float(np.median(steps)), False


def _require_rising(times: Array, usual: float, lines: Array) -> None:
    """Jitter may take a stamp back by less than a step."""
    if (back := np.flatnonzero(np.diff(times) <= -0.9 * usual)).size:
        row = back[0] + 1
        raise ValueError(
            f"at line {lines[row]} time goes from {times[row - 1]:.12g} to {times[row]:.12g}; it must rise, "
            "so sort the rows, or put each recording in a file of its own"
        )


def _regular_steps(steps: Array, usual: float, in_bursts: bool) -> Array:
    """False where frames were lost. A stamp that was only late is made up for by short steps around it."""
    shortfall = 0 if in_bursts else usual - np.quantile(steps, 0.05, method="higher")
    regular = steps <= usual + max(0.5 * usual, 2 * shortfall)
    if regular.all() or not (steps < 0.7 * usual).any():
        return regular
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    for _ in range(2):  # the mean step is better once late stamps count in it
        step = _mean_step(steps, regular, usual, in_bursts)
        lag = np.concatenate([[0], np.cumsum(steps - step)])
        reach = 10 * round(usual / step) | 1
        least_after = minimum_filter1d(lag, reach, origin=-(reach // 2), mode="nearest")[1:]
        before = lag[:-1] if in_bursts else maximum_filter1d(lag, 3, origin=1, mode="nearest")[:-1]
        regular |= least_after - before <= 0.5 * usual
    return regular


def _mean_step(steps: Array, regular: Array, usual: float, in_bursts: bool) -> float:
    """The first and the last burst may be partial, so they do not count."""
    starts = np.flatnonzero(steps > 0.5 * usual)
    whole = slice(starts[0] + 1, starts[-1] + 1) if in_bursts and len(starts) > 2 else slice(None)
    counted = np.where(regular, steps, usual)[whole] if in_bursts else steps[regular]
    return float(counted.mean() if counted.sum() > 0 else steps.mean())


def _is_coarsely_rounded(times: Array, usual: float, regular: Array) -> bool:
    """80 Hz written with two decimals steps by 0.01, 0.01, 0.02, 0.01, which is not 100 Hz with frames missing."""
    if np.count_nonzero(~regular) < max(3, 0.02 * len(times)) or abs(np.log10(usual) - round(np.log10(usual))) > 1e-3:
        return False
    return bool(np.ptp(times - np.linspace(times[0], times[-1], len(times))) <= 1.5 * usual)


def _simplest_rate(measured: float, uncertainty: float, own_hz: float | None) -> float:
    """Times are often rounded, so the header's rate or a round one is taken if they cannot tell it from theirs."""
    if own_hz and abs(own_hz - measured) <= measured * max(uncertainty, 1e-3):
        return own_hz
    simple = (round(measured, digits) for digits in range(3))
    return next((float(rate) for rate in simple if rate and abs(rate - measured) <= measured * uncertainty), measured)


def _frame_times(stamps_s: Array, regular: Array, rate_hz: float) -> Array | None:
    """None if the rate places every frame. Later steps take any step above 1.5 frames as a skip, so jitter goes."""
    steps = np.diff(stamps_s)
    even = np.concatenate([[0], np.cumsum(np.where(regular, 1 / rate_hz, steps))])
    drifts = np.abs(stamps_s - even).max() > _MOST_DRIFT_S + steps[regular].max()
    if regular.all() and not drifts:
        return None
    if np.all(np.abs(steps[regular] * rate_hz - 1) < 0.5):
        return stamps_s
    if not drifts:
        return even
    from scipy.ndimage import uniform_filter1d

    return even + uniform_filter1d(stamps_s - even, max(2, round(4 * rate_hz)), mode="nearest")


def _guess_unit(times: Array, step: float, hint_hz: float | None, notes: list[str]) -> float:
    """By the size of a date, by a known rate, or by the only unit that gives a rate at which gait is recorded."""
    for unit in (1.0, 1e-3, 1e-6, 1e-9):
        if UNIX_SECONDS[0] < times[0] * unit < UNIX_SECONDS[1] and 1e-5 <= step * unit < 0.9:
            return unit
    if step < 1e-5 and any(first < times[0] < last for first, last in _DAY_NUMBERS):
        notes.append("its times were read as days, as Excel and MATLAB write dates")
        return DAY_S
    if hint_hz is not None:
        return min((1.0, 1e-3, 1e-4, 1e-6, 1e-9, 1 / hint_hz), key=lambda unit: abs(np.log(step * unit * hint_hz)))
    if 1e-5 <= step < 0.25:  # as milliseconds, that would be more than 4 kHz; smaller steps are days or hours
        return 1.0
    for unit, name in ((1e-3, "milliseconds"), (1e-6, "microseconds"), (1e-9, "nanoseconds")):
        if len(times) >= 10 and 0.0035 < step * unit < 0.051:  # 20 to 256 Hz; a step of 1 or 2 may count frames
            notes.append(f"its time column has no unit, and was read as {name}; if that is wrong, state the rate")
            return unit
    units = "days or hours" if step < 1e-5 else "seconds, milliseconds or frames"
    raise UnknownRateError(
        f"its time column rises by {step:.4g} a row, which may be {units}; "
        "put the unit in the header, as in 'time (ms)', or state the sampling rate"
    )
