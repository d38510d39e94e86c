"""What the episodes study finds about episodes, and its pages on that."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from gaitlens._helpers.words import number, without_folders
from gaitlens.analyses import DRAWN, PEOPLE, WORKS, Report, Section, Summary
from gaitlens.evaluation.agreement import ESTIMATED, OUTCOMES, RATED, Agreement
from gaitlens.evaluation.baselines import title_of
from gaitlens.evaluation.intervals import Estimate
from gaitlens.evaluation.moments import STEP_S
from gaitlens.evaluation.runs import FEATURES, NETWORK
from gaitlens.plots._style import grid, literal
from gaitlens.plots.episode_plots import bland_altman, episodes_over_time
from gaitlens.recordings.alignment import with_skips_as_gaps

TITLES = {
    "auc": "AUC",
    "average_precision": "average precision",
    "f1": "F1",
    "mcc": "MCC",
    "segment_f1_50": "segment F1@50",
    "icc_percent_time_frozen": "ICC, % time frozen",
    "icc_episodes": "ICC, number of episodes",
}
_OUTCOME_TITLES = dict(zip(OUTCOMES, ("% time frozen", "episodes"), strict=True))
_MOST_TRACES = 8


@dataclass(frozen=True)
class Standing:
    recordings: int
    recordings_with_an_episode: int
    percent_time_frozen: float


@dataclass(frozen=True)
class Doubt:
    percent_of_time: float
    percent_of_errors: float  #: the share of wrongly judged time that is marked for review


@dataclass(frozen=True, eq=False)
class EpisodesFindings:
    agreement: dict[str, Agreement]  #: by model
    quiet_standing: Standing | None
    doubtful: Doubt
    rule: dict[str, float]  #: of the saved model
    rules_by_fold: list[dict[str, float]]
    episodes: pd.DataFrame = field(metadata=DRAWN)
    recordings: pd.DataFrame = field(metadata=DRAWN)
    people: pd.DataFrame = field(metadata=DRAWN)
    rows: pd.DataFrame = field(metadata=DRAWN)  #: the network's predictions


def draw(report: Report, findings: EpisodesFindings, summary: Summary) -> None:
    remarks = _remarks(findings)
    report.remarks, report.details = remarks[:1], [*remarks[1:], *summary.record.assumed]
    report.section(WORKS).heading("Agreement with the rating")
    report.section(WORKS).items(remarks)
    _add_agreement(report.section(WORKS), findings, summary)
    _add_people(report.section(PEOPLE), findings)


def expected_error(findings: EpisodesFindings, whom: str = "unseen people of the study") -> str:
    limits = findings.agreement[NETWORK].limits_of_agreement["percent_time_frozen"]
    return (
        f"For {whom}, a recording's percent time frozen was off by {np.round(limits.low) + 0:+.0f} to "
        f"{np.round(limits.high) + 0:+.0f} points (95% limits of agreement)."
    )


def _remarks(findings: EpisodesFindings) -> list[str]:
    scores, trees = findings.agreement[NETWORK], findings.agreement[FEATURES].pooled
    rated = findings.recordings.dropna(subset=f"episodes_{RATED}")
    icc = "icc_percent_time_frozen"
    remarks = [
        f"Percent time frozen agreed with the rating with an ICC of {number(scores.pooled[icc])}, against "
        f"{number(trees[icc]['value'])} for {title_of(FEATURES)}.",
        expected_error(findings, "these people"),
        f"It found {rated[f'episodes_{ESTIMATED}'].sum()} episodes where {rated[f'episodes_{RATED}'].sum():.0f} were "
        f"rated, with an ICC of {number(scores.pooled['icc_episodes'])} and segment F1@50 "
        f"{number(scores.pooled['segment_f1_50'])}.",
        f"Over all moments, AUC was {number(scores.pooled['auc']['value'])} and F1 {number(scores.pooled['f1'])}. "
        f"Within a person, mean AUC was {number(scores.mean_per_person['auc'])}.",
        f"{findings.doubtful.percent_of_time:.0f}% of the time is marked as doubtful, for a rater to review. It holds "
        f"{findings.doubtful.percent_of_errors:.0f}% of the errors.",
    ]
    if standing := findings.quiet_standing:
        remarks.append(
            f"Of quiet standing, {standing.percent_time_frozen:.1f}% was marked frozen, in "
            f"{standing.recordings_with_an_episode} of {standing.recordings} recordings."
        )
    return remarks


def _scores_table(by_model: Mapping[str, Mapping[str, Estimate]]) -> pd.DataFrame:
    columns = {title_of(name): [number(value) for value in scores.values()] for name, scores in by_model.items()}
    return pd.DataFrame({"measure": [TITLES[key] for key in by_model[NETWORK]], **columns})


def _add_agreement(section: Section, findings: EpisodesFindings, summary: Summary) -> None:
    section.table(
        _scores_table({name: scores.pooled for name, scores in findings.agreement.items()}),
        "All moments pooled, so people who freeze much count for more. F1@50 counts an episode as found if it and a "
        "rated one share half of their union. ICC is ICC(2,1) over recordings.",
    )
    section.table(
        _scores_table({name: scores.mean_per_person for name, scores in findings.agreement.items()}),
        "Each person's own score, averaged over those who froze.",
    )
    rated = findings.recordings.dropna(subset=f"episodes_{RATED}")
    figure, axes = grid(1, 2, (9.4, 3.4))
    for ax, (outcome, title) in zip(axes[0], _OUTCOME_TITLES.items(), strict=True):
        bland_altman(rated[f"{outcome}_{RATED}"], rated[f"{outcome}_{ESTIMATED}"], label=title, ax=ax)
    section.figure(figure, "Bland-Altman plots, with a dot for each recording, the bias, and 95% limits of agreement.")
    rules = {f"fold {fold}": rule for fold, rule in enumerate(findings.rules_by_fold) if summary.is_trained}
    rules["the saved model"] = findings.rule
    titles = {"shortest_s": "shortest episode (s)", "shortest_gap_s": "shortest gap (s)"}
    section.table(
        pd.DataFrame(rules).T.rename(columns=titles).rename_axis("model").reset_index(),
        "What each model chose on its training people. Some people's normal walking looks slightly frozen to a model. "
        "Levelling is the share of that excess which it subtracts from a recording's scores.",
    )


def _add_people(section: Section, findings: EpisodesFindings) -> None:
    section.table(
        findings.people.dropna(subset="auc").rename(columns=TITLES | {"subject": "person"}), "Those who froze."
    )
    rated = findings.recordings[findings.recordings[f"episodes_{RATED}"] > 0]
    errors = (rated[f"percent_time_frozen_{ESTIMATED}"] - rated[f"percent_time_frozen_{RATED}"]).abs()
    ordered = rated.loc[errors.sort_values().index, "recording"].to_numpy()
    shown = ordered[np.unique(np.linspace(0, len(ordered) - 1, _MOST_TRACES).round().astype(int))]
    figure, axes = grid(len(shown), 1, (9.4, 1.7 * len(shown)))
    for ax, name in zip(axes[:, 0], shown, strict=True):
        rows, episodes = (table[table["recording"] == name] for table in (findings.rows, findings.episodes))
        spans = (episodes[episodes["source"] == source] for source in (ESTIMATED, RATED))
        probabilities, times = with_skips_as_gaps(rows["p_1"].to_numpy(float), rows["start_s"].to_numpy(), 1 / STEP_S)
        episodes_over_time(times, probabilities, *spans, ax=ax)
        ax.set_title(literal(without_folders(name)), loc="left", fontsize="medium")
    section.figure(
        figure, "Recordings with a freeze, evenly spaced from the best estimate of time frozen to the worst."
    )
