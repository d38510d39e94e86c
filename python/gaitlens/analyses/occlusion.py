"""Maps for a model of any library: how its answer changes when a part of the signal is taken away."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import in_a_row, number
from gaitlens.analyses import DROVE, Both, Design, HeldOut, Report, Summary
from gaitlens.analyses.maps import PersonMaps, PooledMaps, add_map
from gaitlens.evaluation.evidence import BAND_EDGES_HZ, BAND_NAMES
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.intervals import mean_over_people
from gaitlens.evaluation.shuffling import shuffled
from gaitlens.plots import force_plots
from gaitlens.plots._style import grid

WHOLE = "whole channel"
_EXAMPLES_EACH, _PHASES, _NAMED = 4, 5, 3


class Occlusion(PersonMaps):
    """A person's map is (parts, channels): how much worse their answer gets without that part of that channel.

    The control is the same model fitted to shuffled labels, since another library's model has no untrained form.
    """

    map_name = "occlusion"

    paragraph = "explanation"

    def __init__(self, design: Design) -> None:
        self.task, self.channels = design.examples.tasks[0], list(design.cohort.channels)
        self.are_cycles = design.example == "cycle"
        frames = design.examples.x.shape[1]
        if self.are_cycles:
            self.part_of = np.arange(frames) * _PHASES // frames  # for each point
            names = [
                f"{100 * part // _PHASES} to {100 * (part + 1) // _PHASES}% of the cycle" for part in range(_PHASES)
            ]
        else:
            frequencies = np.fft.rfftfreq(frames, 1 / design.cohort.sampling_rate_hz)
            self.part_of = np.where(frequencies > 0, np.digitize(frequencies, BAND_EDGES_HZ[1:-1]), -1)
            names = list(BAND_NAMES[: self.part_of.max() + 1])
        self.parts = [WHOLE, *names]

    def observe(self, fold: HeldOut) -> Both[list[tuple[Any, Array]]]:
        control = fold.learner.fit(shuffled(fold.training(), self.task, fold.seed), None, fold.seed)
        return Both(list(self.by_person(fold.estimator, fold)), list(self.by_person(control, fold)))

    def _without(self, values: Array, usual: Array, part: int) -> Array:
        """One channel (examples, frames, ...) without a part of it. `usual` is its training mean."""
        if part == 0:
            return np.broadcast_to(usual, values.shape)
        is_taken = (self.part_of == part - 1).reshape(-1, *[1] * (values.ndim - 2))
        if self.are_cycles:
            return np.where(is_taken, usual, values)
        return np.fft.irfft(np.fft.rfft(values, axis=1) * ~is_taken, values.shape[1], axis=1)

    def _scorer(self, model: Any, fold: HeldOut, examples: Examples) -> Callable[[Array], Array]:
        """The probability of each example's true class, or the negative of its absolute error."""
        truth = examples.labels(self.task)

        def score(x: Array) -> Array:
            output = fold.learner.predict(model, x, [self.task])[self.task.name]
            return (
                output[truth[:, None] == np.array(self.task.classes)]
                if self.task.classes
                else -abs(output[:, 0] - truth)
            )

        return score

    def by_person(self, source: Any, fold: HeldOut) -> Iterator[tuple[Any, Array]]:
        usual = fold.training().x.mean(axis=0)
        usual = usual if self.are_cycles else usual.mean(axis=0, keepdims=True)
        examples = fold.examples.spread_over_people(_EXAMPLES_EACH)
        score = self._scorer(source, fold, examples)
        whole, losses = score(examples.x), np.empty((len(examples), len(self.parts), len(self.channels)))
        for part, channel in np.ndindex(losses.shape[1:]):
            x = examples.x.copy()
            x[:, :, channel] = self._without(x[:, :, channel], usual[:, channel], part)
            losses[:, part, channel] = whole - score(x)
        labels = examples.labels(self.task) if self.task.classes else np.zeros(len(examples))
        for (label, _), rows in examples.index.groupby([labels, examples.subjects]).indices.items():
            yield label, losses[rows].mean(axis=0)

    @staticmethod
    def _people(maps: dict[Any, Array]) -> Array:
        """(people, parts, channels), weighted so that classes count equally in their mean.

        Otherwise any change that favours the commonest class would seem to help.
        """
        everyone = sum(map(len, maps.values()))
        return np.concatenate([people * everyone / len(people) / len(maps) for people in maps.values()])

    def entries(self, maps: dict[Any, Array]) -> dict[str, Any]:
        by_channel = self._people(maps)[:, 0].T
        losses = {
            name: mean_over_people(values, shares=False) for name, values in zip(self.channels, by_channel, strict=True)
        }
        return {"method": "occlusion", "loss_by_channel": losses}

    def tables(self, findings: Both[PooledMaps], summary: Summary) -> dict[str, pd.DataFrame]:
        table = pd.MultiIndex.from_product([self.parts, self.channels], names=["part", "channel"]).to_frame(index=False)
        people, control = (self._people(pooled.maps).reshape(-1, len(table)) for pooled in findings.named().values())
        table = table.assign(loss=people.mean(axis=0), standard_error=pd.DataFrame(people).sem(), people=len(people))
        return {"relevance": table.assign(shuffled_loss=control.mean(axis=0), verdict=summary.verdict(self.task.name))}

    def method(self, findings: Both[PooledMaps], summary: Summary) -> str:
        return "Each channel's importance was found by occlusion, and set beside that for shuffled labels."

    def draw(self, report: Report, findings: Both[PooledMaps], summary: Summary) -> None:
        section = report.section(DROVE)
        loss = "fall in the probability of the true class" if self.task.classes else "rise in the absolute error"
        how = "a fifth of the cycle is replaced by its training mean" if self.are_cycles else "a band is filtered out"
        section.heading("By occlusion")
        section.text(
            f"One channel at a time is replaced by its training mean, or {how}. The maps show the {loss}, for people "
            "whom the model had not seen. A channel may show little because others repeat it. It may also show much "
            "because the model has never met a signal without it."
        )
        losses = findings.trained.entries["loss_by_channel"]
        clear = sorted((name for name in losses if losses[name]["low"] > 0), key=lambda name: -losses[name]["value"])
        named = [f"{name}, by {number(losses[name], 3)}" for name in clear[:_NAMED]]
        section.text(
            f"The answers get clearly worse without {in_a_row(named)}. The intervals do not allow for the "
            f"{len(losses)} channels that were tried."
            if clear
            else "No single channel's loss makes the answers clearly worse."
        )
        means = [self._people(pooled.maps).mean(axis=0) for pooled in findings.named().values()]
        figure, axes = grid(2, 1, (min(10.2, 4.5 + 0.3 * len(self.channels)), 2 + 0.6 * len(self.parts)), sharex=True)
        for ax, mean, title in zip(
            axes[:, 0], means, ("the model", "the model, fitted to shuffled labels"), strict=True
        ):
            limit = float(np.abs(means).max())
            force_plots.relevance_table(mean, self.parts, self.channels, limit=limit, label="loss", ax=ax)
            ax.set_title(title, fontsize="medium")
        caption = f"The {loss}. Red marks what the model needs. relevance.csv has the values."
        add_map(section, summary, [self.task.name], figure, caption)
