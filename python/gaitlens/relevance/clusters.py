"""Where maps carry relevance beyond chance, with the person as the unit."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gaitlens import _core
from gaitlens._helpers.arrays import Array, by_row, real_array, whole_number
from gaitlens.relevance.result import Explanation

if TYPE_CHECKING:
    import pandas as pd

Kind = Literal["one sample", "paired", "two samples"]


def _labels(given: ArrayLike, count: int, name: str) -> Array:
    import pandas as pd

    values = np.asarray(given)
    if values.shape != (count,) or pd.isna(values).any():
        raise ValueError(
            f"{name} must have an entry for each of the {count} maps, but is shaped {values.shape} or has gaps"
        )
    return values


@dataclass(frozen=True, eq=False)
class Design:
    """How examples become one value for each person."""

    kind: Kind
    weights: Array  #: (people, examples)
    second: Array  #: for two samples, whether each person is in the second; otherwise empty
    left_out: int

    @classmethod
    def of(cls, people: Array, in_second: Array | None) -> Design:
        codes = np.unique(people, return_inverse=True)[1]
        owns, unmarked = codes == np.arange(codes.max() + 1)[:, None], np.empty(0, dtype=bool)

        def mean_of(mask: Array) -> Array:
            return mask / np.maximum(mask.sum(axis=1, keepdims=True), 1)

        if in_second is None:
            return cls("one sample", mean_of(owns), unmarked, 0)
        first, second = owns & ~in_second, owns & in_second
        has_first, has_second = first.any(axis=1), second.any(axis=1)
        both = has_first & has_second
        within = cls("paired", (mean_of(second) - mean_of(first))[both], unmarked, int((~both).sum()))
        between = cls("two samples", mean_of(owns)[~both], has_second[~both], int(both.sum()))
        return within if within.fewest >= max(between.fewest, 1) else between

    @property
    def fewest(self) -> int:
        """The people in the smaller group, or in the only one."""
        return int(min(self.second.sum(), (~self.second).sum())) if self.kind == "two samples" else len(self.weights)

    def by_person(self, values: Array) -> Array:
        return np.tensordot(self.weights, values, 1)

    def effect(self, values: Array) -> Array:
        own = self.by_person(values)
        if self.kind == "two samples":
            return own[self.second].mean(axis=0) - own[~self.second].mean(axis=0)
        return own.mean(axis=0)


@dataclass(frozen=True, repr=False, eq=False)
class ClusterTest:
    """What `cluster_test` returns. Arrays are (points, channels)."""

    effect: Array  #: the mean over people, or the second group's less the first's
    t: Array
    threshold: float  #: of |t|, for a point to join a cluster
    #: The heaviest first: channel (a position), start, end, mass (the sum of t), p, and effect (its sum). `end` is
    #: beyond the last point, and beyond the number of points if the cluster wraps round.
    clusters: pd.DataFrame
    design: Kind
    people: int
    channels: Sequence[str] = ()

    def significant(self, alpha: float = 0.05) -> Array:
        """A mask of the clusters with p up to `alpha`. Their existence is tested, but their borders are not."""
        mask = np.zeros(self.t.shape, dtype=bool)
        for channel, start, end in self.clusters.loc[
            self.clusters["p"] <= alpha, ["channel", "start", "end"]
        ].to_numpy():
            mask[np.arange(start, end) % len(mask), channel] = True
        return mask

    def __repr__(self) -> str:
        count = int((self.clusters["p"] <= 0.05).sum())
        return f"Cluster test ({self.design}) of {self.people} people: {count} cluster(s) with p up to 0.05"


def tested(maps: Array, design: Design, channels: Sequence[str], *settings: Any) -> ClusterTest:
    import pandas as pd

    if design.fewest < 2:
        raise ValueError(
            f"a test across people ({design.kind}) needs at least 2 in each group, but has {design.fewest}"
        )
    t, threshold, rows = _core.cluster_test(design.by_person(maps), design.second.tolist(), *settings)
    effect = design.effect(maps)
    sums = [effect[np.arange(start, end) % len(effect), channel].sum() for channel, start, end, _, _ in rows]
    columns = {"channel": int, "start": int, "end": int, "mass": float, "p": float}
    clusters = pd.DataFrame(rows, columns=list(columns)).astype(columns).assign(effect=np.array(sums, dtype=float))
    return ClusterTest(effect, t, threshold, clusters, design.kind, len(design.weights), channels)


def cluster_test(
    maps: ArrayLike | Explanation,
    people: ArrayLike,
    groups: ArrayLike | None = None,
    *,
    channels: Sequence[str] | None = None,
    circular: bool = False,
    point_alpha: float = 0.05,
    permutations: int = 2000,
    seed: int = 0,
) -> ClusterTest:
    """Which points of which channels carry relevance beyond chance. p is corrected for all of them together.

    Parameters
    ----------
    maps
        (examples, points, channels), or an `Explanation`. A point must mean the same in every map, as a percent of the
        cycle or a frequency does. Further axes, such as a joint's coordinates, are summed.
    people
        Each map's person. A person's maps are averaged, so many of them count no more than few.
    groups
        One of two labels for each map. The later in sorted order is compared with the earlier: within people if they
        have both, and otherwise between them. Without groups, the mean is compared with 0, which suits maps against
        each person's own reference.
    channels
        Names, for `gaitlens.plots.cluster_curve`.
    circular
        Whether the last point is next to the first.
    point_alpha
        The two-sided level at which a point's t joins a cluster.
    permutations, seed
        How often signs or labels are drawn anew, and from what.
    """
    if isinstance(maps, Explanation):
        channels = maps.channels if channels is None else channels
        maps = np.moveaxis(maps.relevance, 1 + maps._time_axes[0], 1)
    channels = () if channels is None else channels
    values = real_array(np.asarray(maps), "the maps").astype(float)
    if values.ndim < 2 or values.size == 0:
        raise ValueError(
            f"the maps must be shaped (examples, points, channels) and not be empty, but are {values.shape}"
        )
    values = by_row(np.atleast_3d(values), 2)
    if (bad := np.argwhere(~np.isfinite(values))).size:
        raise ValueError(f"map {bad[0, 0]} is not finite at point {bad[0, 1]}, channel {bad[0, 2]}; leave it out")
    if len(channels) not in (0, values.shape[2]):
        raise ValueError(f"there are {len(channels)} names for {values.shape[2]} channels; give one for each")
    in_second = None
    if groups is not None:
        names, codes = np.unique(_labels(groups, len(values), "groups"), return_inverse=True)
        if len(names) != 2:
            raise ValueError(f"groups holds {len(names)} different labels; give two, and leave out the other maps")
        in_second = codes == 1
    design = Design.of(_labels(people, len(values), "people").astype(str), in_second)
    settings = point_alpha, whole_number(permutations, "permutations", 1), circular, whole_number(seed, "seed")
    found = tested(values, design, list(channels), *settings)
    if design.left_out:
        who = "lack one of the groups" if design.kind == "paired" else "are in both groups"
        warnings.warn(f"the test is {design.kind}, so {design.left_out} people who {who} were left out", stacklevel=2)
    return found
