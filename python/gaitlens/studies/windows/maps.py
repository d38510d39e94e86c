"""Where in the stride and in which channel models of windows look, for people they have not seen."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gaitlens import signal
from gaitlens._helpers.arrays import Array, mean_of_known
from gaitlens._helpers.words import number, without_folders
from gaitlens.analyses import DROVE, TRUST, Analysis, Both, Design, HeldOut, Report, Summary, pool_both
from gaitlens.analyses.faithfulness import Judge, Perturbation, Words
from gaitlens.analyses.maps import (
    HALVES,
    UNTRAINED_KEY,
    PersonMaps,
    PooledMaps,
    add_map,
    concentration,
    in_percent,
    maps_of,
    median_of,
    pooling_labels,
)
from gaitlens.analyses.strides import FOOT_OF_CHANNEL, cut_like, stride_intervals
from gaitlens.evaluation.examples import Examples, Task
from gaitlens.evaluation.replication import MapSample, MapSamples, Shown
from gaitlens.plots import force_plots
from gaitlens.plots._style import grid, literal, wrapped
from gaitlens.readers.bare_layouts import GAITPDB_CHANNELS
from gaitlens.recordings.imus import inertial_sensors

_REPLACED = "Regions of 7 frames by 7 channels are replaced with noise, most relevant first."
REGIONS = Words(_REPLACED, "logit of the true class", with_accuracy=True)
_MOST_LABELS = 6
_PLANTED = None  # the key of each person's concentration of relevance on the cells that a simulator planted


def target_of(examples: Examples) -> Any:
    """Each example's true class, or a numeric task's one output."""
    return examples.labels(examples.tasks[0]) if examples.tasks[0].classes else 0


def _some(fold: HeldOut, each: int) -> Examples | None:
    """Of each held-out person whose class the model knows."""
    examples, task = fold.examples, fold.examples.tasks[0]
    if task.classes:
        examples = examples.take(np.isin(examples.labels(task), fold.estimator.classes_))
    return examples.spread_over_people(each) if len(examples) else None


def _title(task: Task, label: str, network: str, width: int) -> str:
    name = task.title_of(label) if task.classes else f"{label} of {task.name}"
    return wrapped(name if network == "trained" else f"{name}, untrained", width)


def _intervals(design: Design) -> list[Array] | None:
    """For each recording of gaitpdb's insoles."""
    is_insole = tuple(design.cohort.channels) == GAITPDB_CHANNELS
    return [stride_intervals(trial.signal) for trial in design.cohort.trials] if is_insole else None


class Regions(Perturbation):
    """With the paper's regions of 7 by 7."""

    def __init__(self, design: Design | None = None, methods: Sequence[str] = ("lrp_spf", "lrp_epsilon")) -> None:
        self.methods = methods

    def judge(self, fold: HeldOut) -> Judge | None:
        if (examples := _some(fold, 2)) is None:
            return None
        regions = -(-examples.x.shape[1] // 7) * -(-examples.x.shape[2] // 7)
        words = REGIONS if examples.tasks[0].classes else Words(_REPLACED, "estimate")
        return Judge(
            fold.estimator, examples, words, target=target_of(examples), steps=min(30, regions), seed=fold.seed
        )

    def rankings(self, source: Any, judge: Judge) -> dict[str, Array]:
        return {method: maps_of(source, judge.examples.x, judge.target, method) for method in self.methods}


class ChannelMaps(PersonMaps):
    """Percent of relevance by interval of the stride and by channel.

    SPF's flat first layer gives neighbouring sensors equal shares, so these maps are by epsilon-LRP.
    """

    def __init__(self, design: Design) -> None:
        self.task, self.channels = design.examples.tasks[0], list(design.cohort.channels)
        self.median, self.planted = median_of(design.examples), design.cohort.planted
        self.intervals = _intervals(design)
        self.rows = ["whole window"] if self.intervals is None else list(signal.INTERVALS)

    def by_person(self, source: Any, fold: HeldOut) -> Iterator[tuple[Any, Array]]:
        if (examples := _some(fold, 8)) is None:
            return
        maps = maps_of(source, examples.x, target_of(examples))
        phases = 0 if self.intervals is None else cut_like(self.intervals, examples)[:, :, FOOT_OF_CHANNEL]
        sums = np.stack([(in_percent(maps) * (phases == row)).sum(axis=1) for row in range(len(self.rows))], axis=1)
        people = examples.index.groupby([pooling_labels(examples, self.median), examples.subjects]).indices
        for (label, _), rows in people.items():
            yield str(label), sums[rows].mean(axis=0)
            if "masks" in self.planted:
                planted = cut_like(self.planted["masks"], examples.take(rows))
                yield _PLANTED, np.array(concentration(maps[rows], planted))

    def _labels(self, maps: dict[Any, Array]) -> list[str]:
        return [label for label in self.task.classes or HALVES if label in maps]

    def entries(self, maps: dict[Any, Array]) -> dict[str, Any]:
        if not maps:
            raise ValueError(
                f"no held-out person has a class of {self.task.name!r} that anyone else has; group the classes, "
                "or state that the label's kind is numeric"
            )
        if _PLANTED not in maps:
            return {}
        row, channel = divmod(int(maps[self._labels(maps)[-1]].mean(axis=0).argmax()), len(self.channels))
        top = {"top_sensor": self.channels[channel], "top_interval": self.rows[row]}
        return {"planted": {"concentration": mean_of_known(maps[_PLANTED]), **top}}

    def tables(self, findings: Both[PooledMaps], summary: Summary) -> dict[str, pd.DataFrame]:
        labels = self._labels(findings.trained.maps)
        cells = pd.MultiIndex.from_product([labels, self.rows, self.channels], names=["label", "interval", "sensor"])
        table = cells.to_frame(index=False)
        if self.intervals is not None:
            table.insert(2, "foot", np.where(table["sensor"].str.startswith("L"), "left", "right"))

        def over_people(pooled: PooledMaps, statistic: str) -> Array:
            people = (pd.DataFrame(pooled.maps[label].reshape(len(pooled.maps[label]), -1)) for label in labels)
            return np.concatenate([values.agg(statistic) for values in people])

        for column, statistic in (("relevance_percent", "mean"), ("standard_error", "sem"), ("people", "count")):
            table[column] = over_people(findings.trained, statistic)
        table["untrained_percent"] = over_people(findings.untrained, "mean")
        return {"relevance": table.assign(verdict=summary.verdict(self.task.name))}

    def draw(self, report: Report, findings: Both[PooledMaps], summary: Summary) -> None:
        task, section, labels = self.task, report.section(DROVE), self._labels(findings.trained.maps)
        explained = "each window's true class" if task.classes else "the estimate"
        red = "for the class and blue against it" if task.classes else "for a higher estimate and blue for a lower"
        section.heading("Each class, measured from zero" if task.classes else "Measured from zero")
        section.text(
            f"These maps explain {explained}, with a model that had not seen the person. They show what the score is "
            f"made of, but not what is missing. Red speaks {red}; every person counts the same. {UNTRAINED_KEY}"
        )
        means = {
            network: {label: pooled.maps[label].mean(axis=0) for label in labels[:_MOST_LABELS]}
            for network, pooled in findings.named().items()
        }
        if self.intervals is not None:
            add_map(section, summary, [task.name], self._insoles(means), "Relevance by sensor (epsilon-LRP).")
        by = "channel" if self.intervals is None else "channel and by interval of that foot's own stride"
        caption = f"Relevance by {by} (epsilon-LRP). relevance.csv has the values."
        add_map(section, summary, [task.name], self._cells(means), caption)
        if trained := findings.trained.entries.get("planted"):
            untrained = findings.untrained.entries["planted"]
            report.section(TRUST).text(
                f"The simulator planted {self.planted.get('what', 'an effect')}. Those cells get "
                f"{number(trained['concentration'], 1)} times their share of the relevance, and "
                f"{number(untrained['concentration'], 1)} times in an untrained network. For {labels[-1]}, the top "
                f"cell is {trained['top_sensor']} in {trained['top_interval']}; untrained, {untrained['top_sensor']} "
                f"in {untrained['top_interval']}."
            )

    def _insoles(self, means: dict[str, dict[str, Array]]) -> Any:
        limit = max(np.abs(mean.sum(axis=0)[:16]).max() for row in means.values() for mean in row.values())
        figure, axes = grid(2, len(means["trained"]), (max(5.0, 2.2 * len(means["trained"]) + 0.8), 5.6))
        for row, (network, by_label) in zip(axes, means.items(), strict=True):
            for ax, (label, mean) in zip(row, by_label.items(), strict=True):
                key = "% of relevance" if ax is row[-1] else None
                force_plots.insole(mean.sum(axis=0), limit=limit, label=key, ax=ax)
                ax.set_title(_title(self.task, label, network, 20), fontsize="medium")
        return figure

    def _cells(self, means: dict[str, dict[str, Array]]) -> Any:
        limit = max(np.abs(mean).max() for column in means.values() for mean in column.values())
        count, height = len(means["trained"]), 0.9 if self.intervals is None else 1.6
        figure, axes = grid(count, 2, (10.2, height * count + 1.1), sharex=True, sharey=True)
        for column, (network, by_label) in zip(axes.T, means.items(), strict=True):
            for ax, (label, mean) in zip(column, by_label.items(), strict=True):
                key = "%" if network == "untrained" else None
                force_plots.relevance_table(mean, self.rows, self.channels, limit=limit, label=key, ax=ax)
                ax.set_title(_title(self.task, label, network, 48), fontsize="medium")
        return figure


class _Window(NamedTuple):
    confidence: float
    title: str
    values: Array
    relevance: Array  #: scaled so that its mean over channels peaks at 1
    intervals: Array | None


class ConfidentWindows(Analysis):
    """For each label, the window that the trained model gets most nearly right, with its SPF relevance."""

    place = None

    def __init__(self, design: Design) -> None:
        cohort = design.cohort
        self.median, self.intervals = median_of(design.examples), _intervals(design)
        self.channels, self.units = cohort.channels, [*cohort.units, *[""] * len(cohort.channels)]
        self.rate_hz = cohort.sampling_rate_hz
        is_inertial = bool(inertial_sensors(cohort.channels, cohort.units))
        self.has_mean = len(set(cohort.units)) == 1 and bool(cohort.units[0]) and not is_inertial

    def maps_to_compare(self, fold: HeldOut) -> MapSamples:
        if (examples := _some(fold, 1)) is None:
            return {}
        maps = maps_of(fold.estimator, examples.x, target_of(examples), "lrp_spf").sum(axis=2, keepdims=True)
        return {Shown("spf"): MapSample(maps)}

    def observe(self, fold: HeldOut) -> Both[dict[str, _Window]] | None:
        if (examples := _some(fold, 8)) is None:
            return None
        estimator, truth = fold.estimator, examples.labels(examples.tasks[0])
        if examples.tasks[0].classes:
            confidence = estimator.predict_proba(examples.x, gait=examples.gait)[truth[:, None] == estimator.classes_]
        else:
            confidence = -np.abs(estimator.predict(examples.x, gait=examples.gait) - truth)
        best = pd.Series(confidence).groupby(pooling_labels(examples, self.median)).idxmax()

        def window(source: Any, row: int) -> _Window:
            one = examples.take(np.array([row]))
            spf, entry = maps_of(source, one.x, target_of(one), "lrp_spf")[0], one.index.iloc[0]
            title = f"{without_folders(entry['recording'])} from {entry['start_s']:g} s"
            intervals = None if self.intervals is None else cut_like(self.intervals, one)[0, :, 0]
            peak = max(np.abs(spf.mean(axis=1)).max(), 1e-30)
            return _Window(confidence[row], title, one.x[0], spf / peak, intervals)

        return fold.both(lambda source: {str(label): window(source, row) for label, row in best.items()})

    def pool(self, folds: list[Any], summary: Summary) -> Both[dict[str, _Window]]:
        def most_confident(parts: list[dict[str, _Window]]) -> dict[str, _Window]:
            best = dict(sorted((pair for part in parts for pair in part.items()), key=lambda pair: pair[1].confidence))
            labels = [label for label in summary.task.classes or HALVES if label in best]
            return {label: best[label] for label in labels[:_MOST_LABELS]}

        return pool_both(most_confident, folds)

    def draw(self, report: Report, findings: Both[dict[str, _Window]], summary: Summary) -> None:
        figure, axes = grid(len(findings.trained), 2, (10.2, 2.1 * len(findings.trained) + 0.3), width_ratios=[2, 1])
        for column, (network, windows) in zip(axes.T, findings.named().items(), strict=True):
            for ax, (label, shown) in zip(column, windows.items(), strict=True):
                place = f": {wrapped(shown.title, 36, lines=1)}" if network == "trained" else ""
                channel = int(np.abs(findings.trained[label].relevance).sum(axis=0).argmax())
                values, unit = shown.values if self.has_mean else shown.values[:, channel], self.units[channel]
                intervals = shown.intervals if network == "trained" else None
                force_plots.signal_with_relevance(
                    values, shown.relevance, sampling_rate_hz=self.rate_hz, intervals=intervals, unit=unit, ax=ax
                )
                if not self.has_mean:
                    ax.set_ylabel(literal(self.channels[channel] + (f" ({unit})" if unit else "")))
                title = _title(summary.task, label, network, 34) + place
                ax.set_title(title, fontsize="medium", pad=13, loc="left")
        drawn = "the mean of the channels" if self.has_mean else "the most relevant channel"
        caption = f"The best predicted windows: {drawn} (black), and SPF relevance over all (blue, to its peak)."
        if self.intervals is not None:
            caption += f" A line marks the left heel strike, and letters its phases: {', '.join(signal.INTERVALS[1:])}."
        add_map(report.section(DROVE), summary, [summary.task.name], figure, caption)
