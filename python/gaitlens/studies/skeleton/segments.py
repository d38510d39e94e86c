"""The core segment of each window, and how much of a marked episode it covers."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gaitlens._helpers.arrays import Array, softmax
from gaitlens._helpers.words import number, without_folders
from gaitlens.analyses import DROVE, TRUST, Analysis, Both, Design, HeldOut, Report, Summary, pool_both
from gaitlens.analyses.maps import PooledMaps, add_map
from gaitlens.estimators.body_axes import body_of
from gaitlens.estimators.skeleton.scorer import ROBUST, SkeletonScorer
from gaitlens.evaluation.examples import Examples
from gaitlens.evaluation.intervals import mean_over_people
from gaitlens.evaluation.replication import MapSample, MapSamples, Shown
from gaitlens.plots import skeleton_plots
from gaitlens.plots._style import grid, literal
from gaitlens.recordings.skeletons import Skeleton
from gaitlens.viewing.bodies import takes_a_picture

_MOST_SHOWN = 6


def overlap(segments: Array, episodes: Array) -> Array:
    """The share of each window's episode (a mask of its frames) that lies within its segment (first, last frame)."""
    frames = np.arange(episodes.shape[1])
    inside = np.clip(np.minimum(frames + 0.5 - segments[:, :1], segments[:, 1:] + 0.5 - frames), 0, 1)
    return (inside * episodes).sum(axis=1) / episodes.sum(axis=1)


class _Window(NamedTuple):
    entropy: float
    recording: str
    values: Array
    segment: Array


class CoreSegments(Analysis):
    place = ("relevance",)

    def __init__(self, design: Design, body: Skeleton, architecture: str) -> None:
        self.body, self.architecture, self.rate_hz = body, architecture, design.cohort.sampling_rate_hz
        self.unit = design.cohort.units[0] if design.cohort.units else ""
        self.episodes = [trial.frozen for trial in design.cohort.trials]

    def observe(self, fold: HeldOut) -> Both[tuple[dict[str, _Window], pd.DataFrame]]:
        """The most confident window of each predicted class, and the coverage of every marked one."""
        examples, task = fold.examples.spread_over_people(40), fold.examples.tasks[0].name
        probabilities = softmax(fold.estimator.outputs(examples.x, gait=examples.gait)[task])
        entropy = pd.Series(-(probabilities * np.log(probabilities + 1e-30)).sum(axis=1))
        predicted = np.array(fold.estimator.tasks_[task].labels or [task])[probabilities.argmax(axis=1)]

        def look_at(source: SkeletonScorer) -> tuple[dict[str, _Window], pd.DataFrame]:
            segments, recordings = source.segments(examples.x), examples.index["recording"].to_numpy()
            best = entropy.groupby(predicted).idxmin().items()
            shown = {str(name): _Window(entropy[i], recordings[i], examples.x[i], segments[i]) for name, i in best}
            return shown, self._coverage(examples, segments)

        return fold.both(look_at)

    def maps_to_compare(self, fold: HeldOut) -> MapSamples:
        """A segment as a mask of its frames."""
        x = fold.examples.spread_over_people(4).x
        first, last = fold.estimator.segments(x).T[:, :, None]
        masks = ((np.arange(x.shape[1]) >= first) & (np.arange(x.shape[1]) <= last))[:, :, None] * 1.0
        return {Shown("core_segment"): MapSample(masks)}

    def _coverage(self, examples: Examples, segments: Array) -> pd.DataFrame:
        length = examples.x.shape[1]
        episodes = np.zeros((len(examples), length), dtype=bool)
        for row, (trial, start) in enumerate(examples.index[["trial", "start"]].to_numpy()):
            if (mask := self.episodes[trial]) is not None and len(mask) >= length:
                episodes[row] = mask[start : start + length]
        marked = episodes.any(axis=1)
        ends = segments[marked]
        centred = (length - 1) / 2 + np.diff(ends) * np.array([-0.5, 0.5])
        return pd.DataFrame(
            {
                "subject": examples.subjects[marked],
                "trimmed": overlap(ends, episodes[marked]),
                "centred": overlap(centred, episodes[marked]),
                "length": np.diff(ends)[:, 0] / length,
            }
        )

    def pool(self, folds: list[Any], summary: Summary) -> Both[PooledMaps]:
        def pooled(parts: list[tuple[dict[str, _Window], pd.DataFrame]]) -> PooledMaps:
            best = dict(
                sorted((pair for shown, _ in parts for pair in shown.items()), key=lambda pair: -pair[1].entropy)
            )
            shown, rows = dict(sorted(best.items())[:_MOST_SHOWN]), pd.concat(coverage for _, coverage in parts)
            if rows.empty:
                return PooledMaps({}, shown)
            means = rows.groupby("subject").mean().mean()
            trimming = {
                "episode_covered": means["trimmed"],
                "centred_crop_covers": means["centred"],
                "gain": mean_over_people(rows["trimmed"] - rows["centred"], rows["subject"], shares=False),
                "mean_length": means["length"],
            }
            return PooledMaps({"trimming": trimming}, shown)

        return pool_both(pooled, folds)

    def draw(self, report: Report, findings: Both[PooledMaps], summary: Summary) -> None:
        task, count = summary.task.name, len(findings.trained.maps)
        windows = np.array([window.values for window in findings.trained.maps.values()])
        about_hips = windows - windows[:, :, self.body.hip_positions].mean(axis=2, keepdims=True)
        movement = np.nan_to_num(about_hips).var(axis=1).sum(axis=(0, 2))
        joint = max(body_of(self.body)["legs"] or range(len(movement)), key=lambda joint: movement[joint])
        is_flat = takes_a_picture(summary.evaluation.final().model_)
        figure, axes = grid(count, 2, (9.4, 1.5 * count + 0.7), sharex=True, sharey="row")
        for column, (network, pooled) in zip(axes.T, findings.named().items(), strict=True):
            for ax, (name, shown) in zip(column, pooled.maps.items(), strict=True):
                trace = shown.values[:, joint] - shown.values[:, self.body.hip_positions].mean(axis=1)
                axis = int(np.nan_to_num(trace[:, : 2 if is_flat else None]).var(axis=0).argmax())
                label = f"{'xyz'[axis]} ({self.unit or 'from hips'})"
                skeleton_plots.core_segment(
                    trace[:, axis], shown.segment, sampling_rate_hz=self.rate_hz, label=label, ax=ax
                )
                answer = f"rated as {summary.task.title_of(name)}" if summary.task.classes else task
                title = f"{answer}: {without_folders(shown.recording)}" if network == "trained" else "untrained"
                ax.set_title(literal(title), loc="left", fontsize="small")
                ax.label_outer()
        traced = self.body.joints[joint]
        caption = f"The core segment (shaded) of the most confident windows for {task}, on the trace of {traced}."
        if self.architecture == ROBUST:
            caption += " It is the stretch with the most relevance."
        add_map(report.section(DROVE), summary, [task], figure, caption)
        if trimming := findings.trained.entries.get("trimming"):
            report.section(TRUST).text(
                f"The core segment covers {number(trimming['episode_covered'])} of each marked episode, and a centred "
                f"crop of the same length {number(trimming['centred_crop_covers'])}. The difference is "
                f"{number(trimming['gain'])}, and {number(findings.untrained.entries['trimming']['gain'])} for an "
                "untrained network."
            )
