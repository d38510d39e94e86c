"""The maps that `explain` gives, with their ledger and their split by frequency."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gaitlens._helpers.arrays import Array
from gaitlens.relevance._bands import Bands

if TYPE_CHECKING:
    import pandas as pd

_LEDGER_COLUMNS = ["relevance_in", "relevance_out", "bias", "stabiliser"]


@dataclass(repr=False, eq=False)
class Explanation:
    """What `explain` returns. Arrays have one entry for each example."""

    relevance: Any  #: shaped like the input; for several inputs, a list or dictionary like the one given
    method: str
    target: Array  #: the position explained, in the flattened output; with `frames`, the class
    score: Array  #: its value, less that of `versus` if given
    output: Array  #: the whole output
    layers: dict[str, Array]  #: the relevance at the output of each layer asked for
    empty_maps: dict[int, str]  #: for each example whose map is all zeros, why
    channels: Sequence[str] = ()
    _ledger: tuple[list[tuple[str, str, str]], Array] = field(default=([], np.empty((0, 4, 0))))
    reference_score: Array | None = None  #: the references' mean score, for the methods that compare with any
    sampling_rate_hz: float | None = None  #: the model's, if it knows it
    _split: Callable[[Bands], list[Array]] | None = None  #: gives each input's relevance in these bands
    _in_bands: Mapping[Bands, list[Array]] | None = None  #: what was split while explaining
    _by_class: bool = False  #: the output is a single logit, and `target` holds its classes
    _time_axes: Sequence[int] = (0,)  #: of one example of each input
    _stretches: Sequence[list[int]] = ()  #: the frames of the output that were explained
    _of_gait: Array | None = None
    _gait_names: Sequence[str] = ()

    @property
    def gait(self) -> pd.DataFrame | None:
        """The relevance of the gait parameters, if the model got any: a row for each example, a column for each."""
        import pandas as pd

        return None if self._of_gait is None else pd.DataFrame(self._of_gait, columns=list(self._gait_names))

    @property
    def gap(self) -> Array:
        """What each map, with `gait`, should sum to: the score, less the references' mean score if there are any."""
        return self.score if self.reference_score is None else self.score - self.reference_score

    def by_frequency(self, edges_hz: ArrayLike, *, sampling_rate_hz: float | None = None) -> Any:
        """(examples, bands, channels): the relevance in each band, with the totals of `relevance`.

        The edges run from 0 to at least half the rate, as in [0, 3, 8, np.inf]. The rate is the model's by default.
        A map against references is computed again for this.
        """
        return self._by_bands(Bands.of(edges_hz, self._rate(sampling_rate_hz)))

    def by_time_and_frequency(
        self, edges_hz: ArrayLike, *, window_s: float = 2.0, sampling_rate_hz: float | None = None
    ) -> Any:
        """(examples, windows, bands, channels): as `by_frequency`, in windows that overlap by half.

        A window is the nearest even number of frames, and window w is centred w half windows after the first frame.
        """
        return self._by_bands(Bands.of(edges_hz, self._rate(sampling_rate_hz), window_s))

    def _rate(self, given: float | None) -> float | None:
        known = self.sampling_rate_hz
        if given is not None and known is not None and not np.isclose(given, known, rtol=0.01):
            warnings.warn(f"sampling_rate_hz is {given:g}, but the model takes {known:g} Hz; check it", stacklevel=3)
        return known if given is None else given

    def _by_bands(self, bands: Bands) -> Any:
        if self._split is None:
            raise ValueError("this explanation does not hold its input; call gaitlens.explain again")
        parts = (self._in_bands or {}).get(bands) or self._split(bands)
        if isinstance(self.relevance, dict):
            return dict(zip(self.relevance, parts, strict=True))
        return parts if isinstance(self.relevance, list) else parts[0]

    @cached_property
    def ledger(self) -> pd.DataFrame:
        """For each layer from the output down: its rule, and the relevance summed over examples.

        Under the LRP rules relevance_in, from the side of the output, equals relevance_out + bias + stabiliser.
        """
        return self.ledger_of(slice(None))

    def ledger_of(self, examples: int | slice | Sequence[int]) -> pd.DataFrame:
        """The ledger of one example, or summed over several."""
        import pandas as pd

        names, totals = self._ledger
        chosen = totals[:, :, [examples] if isinstance(examples, int | np.integer) else examples]
        table = pd.DataFrame(names, columns=["layer", "op", "rule"])
        table[_LEDGER_COLUMNS] = chosen.sum(axis=2)
        return table

    def to_frame(self) -> pd.DataFrame:
        """A row for each example and frame, and a column for each channel. Several inputs stand side by side."""
        import pandas as pd

        def table(values: Array, time_axis: int) -> pd.DataFrame:
            values = np.moveaxis(values, 1 + time_axis, 1)
            index = pd.MultiIndex.from_product([range(size) for size in values.shape[:2]], names=["example", "frame"])
            rows = values.reshape(len(index), -1)
            return pd.DataFrame(rows, index, list(self.channels) if len(self.channels) == rows.shape[1] else None)

        if isinstance(self.relevance, np.ndarray):
            return table(self.relevance, self._time_axes[0])
        parts = self.relevance if isinstance(self.relevance, dict) else dict(enumerate(self.relevance))
        return pd.concat(dict(zip(parts, map(table, parts.values(), cycle(self._time_axes)), strict=True)), axis=1)

    def __repr__(self) -> str:
        empty = f", {len(self.empty_maps)} all zeros" if self.empty_maps else ""
        return f"Explanation by {self.method} of {len(self.target)} example(s){empty}"

    def _repr_html_(self) -> str:
        ledger = self.ledger.to_html(index=False, float_format="{:.4g}".format) if self._ledger[0] else ""
        return f"<b>{self!r}</b>{ledger}"
