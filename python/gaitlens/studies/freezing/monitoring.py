"""The monitor on held-out people's streams: each person's AUC, the episodes that it met, and its cue."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gaitlens._helpers.arrays import Array
from gaitlens._helpers.words import number, without_folders
from gaitlens.analyses import DRAWN, PEOPLE, WORKS, Analysis, HeldOut, Report, Section, Summary
from gaitlens.estimators.freezing.monitor import Decision, Monitor
from gaitlens.evaluation import metrics
from gaitlens.evaluation.baselines import FREEZE_INDEX
from gaitlens.evaluation.cueing import RANDOM, SPREAD, Cueing, Watched
from gaitlens.evaluation.episodes import WARNING_HORIZON_S, episode_counts, episode_summary
from gaitlens.evaluation.intervals import Estimate, mean_over_people
from gaitlens.evaluation.runs import BY_SUBJECT
from gaitlens.plots._style import grid, literal
from gaitlens.plots.freezing_plots import cueing_curves, risk_over_time
from gaitlens.studies.freezing.examples import Stream

_MOST_TRACES = 12


@dataclass(frozen=True)
class WithinPeople:
    mean_auc: Estimate
    auc_by_person: dict[str, float]
    freeze_index_mean_auc: Estimate
    windows: int
    positives: int


@dataclass(frozen=True, eq=False)
class Monitored:
    tasks: dict[str, dict[str, WithinPeople]]  #: by task and protocol
    episodes: dict[str, float]
    cueing: dict[str, dict[str, float]]  #: the monitor beside simpler cues
    curves: pd.DataFrame = field(metadata=DRAWN)
    people: pd.DataFrame = field(metadata=DRAWN)
    traces: dict[str, pd.DataFrame] = field(metadata=DRAWN)


def _within_people(rows: pd.DataFrame, freeze_index: Array) -> WithinPeople:
    positive = (rows["label"] == "1").to_numpy()

    def each_auc(scores: Array) -> dict[str, float]:
        return {
            str(name): metrics.auc(positive[picked], scores[picked])
            for name, picked in rows.groupby("subject").indices.items()
        }

    network, index = each_auc(rows["p_1"].to_numpy()), each_auc(freeze_index[rows.index])
    means = [mean_over_people(list(areas.values()), shares=True) for areas in (network, index)]
    return WithinPeople(means[0], network, means[1], len(rows), int(positive.sum()))


@dataclass(frozen=True, eq=False)
class Monitoring(Analysis):
    streams: Sequence[Stream]
    channels: Sequence[str]
    rate_hz: float
    hop: int
    thresholds: Mapping[str, float]
    freeze_index: Array  #: of each example
    seed: int

    def observe(self, fold: HeldOut) -> list[tuple[str, Watched]]:
        """Each stream's person, and the decisions on it."""
        monitor, trials, watched = Monitor(fold.estimator, **self.thresholds), set(fold.examples.index["trial"]), []
        for stream in (stream for stream in self.streams if stream.trial in trials):
            monitor.reset()
            decisions = pd.DataFrame(monitor.push(stream.signal), columns=Decision._fields).astype({"frame": int})
            frames = decisions["frame"].to_numpy()
            decisions = decisions.assign(
                risk=decisions["risk"].fillna(0),  # what is not judged gets no cue at any threshold
                spread=self._spread(stream, fold.examples.x.shape[1])[frames],
                time_s=stream.times_s[frames],
                truth=stream.frozen[frames],
                recording=stream.recording,
            )
            watched.append((stream.subject, Watched(stream.frozen, stream.times_s, decisions)))
        return watched

    def _spread(self, stream: Stream, length: int) -> Array:
        """For each frame, the largest deviation of a channel over the window that ends there; an ankle's, if any."""
        ankles = [i for i, name in enumerate(self.channels) if "ankle" in name.lower()]
        return pd.DataFrame(stream.signal[:, ankles or slice(None)]).rolling(length).std().max(axis=1).to_numpy()

    def pool(self, folds: list[Any], summary: Summary) -> Monitored:
        watched: list[tuple[str, Watched]] = [pair for fold in folds for pair in fold]
        counts: dict[str, list[dict[str, Any]]] = {}
        traces: dict[str, list[pd.DataFrame]] = {}
        for subject, stream in sorted(watched, key=lambda pair: pair[0]):
            counted = episode_counts(stream.frozen, stream.times_s, stream.decisions, self.rate_hz, self.hop)
            counts.setdefault(subject, []).append(counted)
            traces.setdefault(subject, []).append(stream.decisions)
        tasks = {name: _within_people(summary.evaluation.rows(name), self.freeze_index) for name in summary.tasks}
        people = pd.DataFrame({subject: episode_summary(parts) for subject, parts in counts.items()}).T
        people = people.assign(**{f"auc_{name}": pd.Series(task.auc_by_person) for name, task in tasks.items()})
        cueing = Cueing([stream for _, stream in watched], self.rate_hz, self.hop, self.seed)
        return Monitored(
            tasks={name: {BY_SUBJECT: task} for name, task in tasks.items()},
            episodes=episode_summary([part for parts in counts.values() for part in parts]),
            cueing=cueing.compared(),
            curves=cueing.curves(),
            people=people.rename_axis("subject").reset_index(),
            traces={
                name: max(parts, key=lambda rows: (rows["truth"].sum(), len(rows))) for name, parts in traces.items()
            },
        )

    def tables(self, findings: Monitored, summary: Summary) -> dict[str, pd.DataFrame]:
        return {"people": findings.people, "cueing": findings.curves}

    def method(self, findings: Monitored, summary: Summary) -> str:
        return (
            "Whole recordings were also streamed through the model, with a decision every "
            f"{self.hop / self.rate_hz:.2g} s. Its cue was compared with a random one, and with one from "
            "the signal's spread."
        )

    def draw(self, report: Report, findings: Monitored, summary: Summary) -> None:
        remarks = _remarks(findings)
        report.remarks, report.details = remarks[:1], [*remarks[1:], *report.details]
        _add_cueing(report.section(WORKS), findings)
        _add_monitor(report.section(WORKS), findings)
        _add_people(report.section(PEOPLE), findings)


def _remarks(findings: Monitored) -> list[str]:
    episodes = findings.episodes
    areas = {name: number(protocols[BY_SUBJECT].mean_auc) for name, protocols in findings.tasks.items()}
    random, spread = findings.cueing[RANDOM], findings.cueing[SPREAD]
    return [
        f"The cue was on for {episodes['percent_unfrozen_time_cued']:.0f}% of the time without freezing, "
        f"with {episodes['false_alarms_per_hour']:.0f} false alarms an hour. It met {episodes['episodes_detected']} "
        f"of {episodes['episodes']} episodes and came before {episodes['episodes_warned_of']}.",
        f"A random cue of the same duty met {random['episodes_detected']:.0f} and came before "
        f"{random['episodes_warned_of']:.0f}. One on the signal's spread alone met {spread['episodes_detected']} and "
        f"came before {spread['episodes_warned_of']}.",
        f"Within a person, mean AUC was {areas['frozen']} for a present freeze and {areas['onset']} for its onset.",
    ]


def _spoken(key: str) -> str:
    words = f"{key.removesuffix('_s')} (s)" if key.endswith("_s") else key
    return words.replace("_", " ").replace("percent", "%").replace("auc", "AUC")


def _add_cueing(section: Section, findings: Monitored) -> None:
    section.heading("The cue, beside simpler ones")
    section.table(
        [
            {"cue": name}
            | {_spoken(key): number(value, 1) for key, value in scores.items() if key != "percent_time_cued"}
            for name, scores in findings.cueing.items()
        ],
        f"Of {findings.episodes['episodes']} episodes. The random cue is the monitor's own, moved to other times and "
        "people. The other simple cue switches on when the signal's standard deviation is high, at an ankle if there "
        "is one. Its threshold makes it cue as much unfrozen time as the monitor does.",
    )
    figure, axes = grid(1, 2, (9.4, 3.3))
    for ax, measure in zip(axes[0], ("episodes_detected", "episodes_warned_of"), strict=True):
        cueing_curves(findings.curves, measure, ax=ax)
        ax.plot(findings.episodes["percent_unfrozen_time_cued"], findings.episodes[measure], "ko", label="as run")
        ax.set_ylim(0, 1.05 * findings.episodes["episodes"])
    axes[0, 1].legend(frameon=False, fontsize="small")
    section.figure(figure, "What each cue gains as its threshold falls, on unseen people. cueing.csv has the values.")


def _add_monitor(section: Section, findings: Monitored) -> None:
    section.heading("Within people, and as a monitor")
    within = {name: protocols[BY_SUBJECT] for name, protocols in findings.tasks.items()}
    section.table(
        [
            {
                "task": name,
                "windows": scores.windows,
                "positive": scores.positives,
                "mean AUC": scores.mean_auc,
                FREEZE_INDEX: scores.freeze_index_mean_auc,
            }
            for name, scores in within.items()
        ],
        "Each person's own AUC, averaged over those who froze. Unlike the AUC above, it needs no shared threshold.",
    )
    section.table(
        [{"measure": _spoken(key), "value": number(value, 1)} for key, value in findings.episodes.items()],
        "The monitor on whole recordings. An episode is warned of if a new cue is on within the "
        f"{WARNING_HORIZON_S:g} s before it; a cue that meets no episode is a false alarm.",
    )


def _add_people(section: Section, findings: Monitored) -> None:
    counts = [name for name in findings.people.columns if name.startswith("episodes")]
    section.table(findings.people.astype(dict.fromkeys(counts, int)).rename(columns=_spoken), "The monitor.")
    traces = [(subject, trace) for subject, trace in findings.traces.items() if len(trace) > 1][:_MOST_TRACES]
    for first in range(0, len(traces), 4):
        shown = traces[first : first + 4]
        figure, axes = grid(len(shown), 1, (9.4, 2.0 * len(shown)))
        for ax, (subject, trace) in zip(axes[:, 0], shown, strict=True):
            risk_over_time(trace["time_s"], trace["risk"], trace["cue"], trace["truth"], ax=ax)
            ax.set_title(
                literal(f"{subject}: {without_folders(trace['recording'].iloc[0])}"), loc="left", fontsize="medium"
            )
        section.figure(figure, "Each person's stretch with the most freezing, as the monitor saw it.")
