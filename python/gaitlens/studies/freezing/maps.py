"""When in the window, and in which channel, the monitor's network finds its evidence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.analyses import DROVE, Both, HeldOut, Report, Summary
from gaitlens.analyses.contrasts.walking import beside_walking
from gaitlens.analyses.faithfulness import Judge, Perturbation, Words
from gaitlens.analyses.maps import UNTRAINED_KEY, PersonMaps, PooledMaps, add_map, in_percent, maps_of
from gaitlens.evaluation.moments import FROZEN, ONSET
from gaitlens.plots import results
from gaitlens.plots._style import grid

_STATES = {ONSET.name: 1, FROZEN.name: 2}
_STRETCHES = 12  # of a window, for pooling and perturbing


@dataclass(frozen=True, eq=False)
class WindowMaps(PersonMaps):
    """By task, (stretches, channels) in percent. Measured from zero, a map could not show that stepping is missing."""

    map_name = "in_the_window"
    channels: Sequence[str]
    window_s: float

    def by_person(self, source: Any, fold: HeldOut) -> Iterator[tuple[str, Array]]:
        for task, state in _STATES.items():
            for windows, walking in beside_walking(source.model_, fold.examples, state):
                options: dict[str, Any] = {"versus": 0, "references": [source.model_.condition(walking)]}
                shares = in_percent(maps_of(source, windows.x, state, "deeplift", **options))
                pieces = np.array_split(shares.mean(axis=0), min(_STRETCHES, shares.shape[1]))
                yield task, np.array([piece.sum(axis=0) for piece in pieces])

    def _mean(self, maps: dict[Any, Array], task: str) -> Array:
        return maps[task].mean(axis=0) if task in maps else np.zeros((1, len(self.channels)))

    def entries(self, maps: dict[Any, Array]) -> dict[str, Any]:
        totals = {task: self._mean(maps, task).sum(axis=0).tolist() for task in _STATES}
        return {"percent_by_channel": {task: dict(zip(self.channels, totals[task], strict=True)) for task in totals}}

    def draw(self, report: Report, findings: Both[PooledMaps], summary: Summary) -> None:
        report.section(DROVE).heading("When in the window")
        for task, title in ((FROZEN.name, "Frozen"), (ONSET.name, "About to freeze")):
            figure, axes = grid(1, 2, (9.4, 3.3))
            for ax, (network, pooled) in zip(axes[0], findings.named().items(), strict=True):
                mean = self._mean(pooled.maps, task)
                rate_hz = len(mean) / self.window_s
                results.heatmap(mean, channels=self.channels, sampling_rate_hz=rate_hz, start_s=-self.window_s, ax=ax)
                ax.set_title(f"{title}, {network} network")
            caption = (
                "DeepLIFT against each person's own walking, in percent of a map, averaged over held-out people. "
                f"Time 0 is the decision. Red speaks for freezing. {UNTRAINED_KEY}"
            )
            add_map(report.section(DROVE), summary, [task], figure, caption)


class FrozenWindows(Perturbation):
    only_ranking = "lrp_epsilon"

    def judge(self, fold: HeldOut) -> Judge | None:
        frozen = fold.examples.take((fold.examples.index["state"] == _STATES[FROZEN.name]).to_numpy())
        if not len(frozen):
            return None
        frames, channels = frozen.x.shape[1:]
        length = -(-frames // _STRETCHES)
        regions = {"region": (length, 1), "steps": channels * min(2, frames // length), "fill": "zero"}
        how = "In frozen windows, stretches of one channel are set to zero, the most relevant first."
        examples, words = frozen.spread_over_people(40), Words(how, "frozen logit", unit="stretches")
        return Judge(fold.estimator, examples, words, target=_STATES[FROZEN.name], seed=fold.seed, **regions)

    def rankings(self, source: Any, judge: Judge) -> dict[str, Array]:
        return {"lrp_epsilon": maps_of(source, judge.examples.x, judge.target, versus=0)}
