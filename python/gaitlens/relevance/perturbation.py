"""Perturbation analysis: how fast the prediction falls as the regions that a map points to are replaced."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gaitlens import _core
from gaitlens._helpers.arrays import Array, real_array, whole_number
from gaitlens._helpers.progress import Progress
from gaitlens.relevance._explained import as_explained
from gaitlens.relevance.result import Explanation

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class PerturbationCurves:
    """Arrays are (examples, steps + 1); column 0 is the untouched input."""

    scores: Array  #: the target's output
    predicted: Array  #: the position of the largest output; for a single logit, 1 where it is positive
    target: Array

    @property
    def accuracy(self) -> Array:
        """At each step, the share of examples whose largest output is their target."""
        return (self.predicted == self.target[:, None]).mean(axis=0)

    @property
    def score(self) -> Array:
        """At each step, the mean of the target's output."""
        return self.scores.mean(axis=0, dtype=float)

    @property
    def areas(self) -> Array:
        """For each example, the area over its score curve (AOPC): the mean fall from the first value."""
        return self.scores[:, 0] - self.scores.mean(axis=1, dtype=float)

    @property
    def score_area(self) -> float:
        return float(self.areas.mean())

    @property
    def accuracy_area(self) -> float:
        return float(self.accuracy[0] - self.accuracy.mean())

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame({"accuracy": self.accuracy, "score": self.score}).rename_axis("step")


def _options(
    region: tuple[int, int],
    steps: int,
    regions_per_step: int,
    order: str,
    fill: str,
    noise: float,
    seed: int,
    output: str = "",
) -> dict[str, Any]:
    if np.shape(region) != (2,):
        raise ValueError(f"region is {region!r}; give (frames, channels)")
    counts = {
        "region_frames": region[0],
        "region_channels": region[1],
        "steps": steps,
        "regions_per_step": regions_per_step,
    }
    options: dict[str, Any] = {name: whole_number(value, name, 1) for name, value in counts.items()}
    return options | {
        "order": order,
        "fill": fill,
        "noise": float(noise),
        "seed": whole_number(seed, "seed"),
        "output": output,
    }


def perturbation_analysis(
    model: Any,
    x: ArrayLike,
    relevance: Explanation | ArrayLike,
    *,
    target: Any = None,
    order: str = "most_relevant_first",
    region: tuple[int, int] = (7, 7),
    steps: int = 30,
    regions_per_step: int = 1,
    fill: str = "noise",
    noise: float = 0.3,
    seed: int = 0,
    output: str | None = None,
    progress: bool | None = None,
) -> PerturbationCurves:
    """Replaces regions of (frames, channels) step by step, and follows the output.

    Regions are ranked by mean signed relevance. `order` is "most_relevant_first", "least_relevant_first" or "random".
    `fill` is Gaussian "noise" of deviation `noise`, "zero", or the region's own "mean"; for an estimator these apply
    to the conditioned input. `target` is as in `explain`, and defaults to the explanation's: give the true classes to
    get true accuracy.
    """
    explained = as_explained(model, x, output)
    if isinstance(relevance, Explanation) and relevance._stretches:
        if any(stretch != relevance._stretches[0] for stretch in relevance._stretches):
            raise ValueError("the examples were explained over different frames; explain one stretch for all of them")
        explained = explained.giving_frames_first(relevance._stretches[0])
    if isinstance(relevance, Explanation) and target is None:
        target = relevance.target.astype(bool) if relevance._by_class else relevance.target
        target = None if relevance.output[0].size == 1 and not relevance._by_class else target
    if (classes := explained.classes_of_a_logit(target)) is not None:
        explained, target = explained.with_both_classes(), classes
    maps = real_array(relevance.relevance if isinstance(relevance, Explanation) else relevance, "the relevance")
    options = _options(region, steps, regions_per_step, order, fill, noise, seed, explained.output)
    with Progress("perturbing", show=progress) as bar:
        return PerturbationCurves(
            *explained.network._engine.perturbation_analysis(
                explained.inputs[0], maps, options, explained.units(target), bar.share_done
            )
        )


def perturb(
    x: ArrayLike,
    relevance: ArrayLike,
    regions: int,
    *,
    order: str = "most_relevant_first",
    region: tuple[int, int] = (7, 7),
    fill: str = "noise",
    noise: float = 0.3,
    seed: int = 0,
    time_axis: int = 0,
) -> Array:
    """`x` as `perturbation_analysis` leaves it once that many regions are replaced. `time_axis` is the network's."""
    values, maps = real_array(x, "the input"), real_array(relevance, "the relevance")
    engine = _core.Network32 if values.dtype == np.float32 else _core.Network64
    options = _options(region, regions, 1, order, fill, noise, seed)
    return engine.perturb(values, maps, options, whole_number(time_axis, "time_axis"))
