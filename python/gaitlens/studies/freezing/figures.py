"""The freezing study's own parts of its report."""

from __future__ import annotations

from collections.abc import Sequence

from gaitlens._helpers.words import number, without_folders
from gaitlens.evaluation.cueing import RANDOM, SPREAD
from gaitlens.evaluation.episodes import WARNING_HORIZON_S
from gaitlens.evaluation.map_checks import Both
from gaitlens.evaluation.runs import BY_SUBJECT
from gaitlens.evaluation.summary import Summary
from gaitlens.plots import results
from gaitlens.plots._style import grid, literal
from gaitlens.plots.freezing_plots import cueing_curves, risk_over_time
from gaitlens.report import map_pages
from gaitlens.report.contrast_pages import add_contrasts
from gaitlens.report.document import Report, Section
from gaitlens.report.study_pages import DROVE, PEOPLE, TRUST, WORKS
from gaitlens.studies.freezing.monitoring import FreezingFindings

_MOST_TRACES = 12


def draw(report: Report, summary: Summary[FreezingFindings], channels: Sequence[str], window_s: float) -> None:
    found, episodes = summary.findings, summary.findings.episodes
    areas = {name: number(protocols[BY_SUBJECT].mean_auc) for name, protocols in found.tasks.items()}
    random, spread = found.cueing[RANDOM], found.cueing[SPREAD]
    report.remarks = [
        f"The cue was on for {episodes['percent_unfrozen_time_cued']:.0f}% of the time without freezing, "
        f"with {episodes['false_alarms_per_hour']:.0f} false alarms an hour. It met {episodes['episodes_detected']} "
        f"of {episodes['episodes']} episodes and came before {episodes['episodes_warned_of']}.",
        f"A random cue of the same duty met {random['episodes_detected']:.0f} and came before "
        f"{random['episodes_warned_of']:.0f}. One on the signal's spread alone met {spread['episodes_detected']} and "
        f"came before {spread['episodes_warned_of']}.",
        f"Within a person, mean AUC was {areas['frozen']} for a present freeze and {areas['onset']} for its onset.",
        *report.remarks,
    ]
    _add_cueing(report.section(WORKS), found)
    _add_monitor(report.section(WORKS), found)
    map_pages.open_maps(report, summary)
    add_contrasts(report, summary, summary.findings.contrasts)
    _add_maps(report.section(DROVE), summary, channels, window_s)
    map_pages.add_perturbation(
        report.section(TRUST),
        Both(found.relevance.maps.trained.curves, found.relevance.maps.untrained.curves),
        found.relevance.gain_over_untrained,
        "In frozen windows, stretches of one channel are set to zero, most relevant first by the map from zero.",
        output="frozen logit",
        unit="stretches",
        what="method",
    )
    _add_people(report.section(PEOPLE), found)


def _spoken(key: str) -> str:
    words = f"{key.removesuffix('_s')} (s)" if key.endswith("_s") else key
    return words.replace("_", " ").replace("percent", "%").replace("auc", "AUC")


def _add_cueing(section: Section, found: FreezingFindings) -> None:
    section.heading("The cue, beside simpler ones")
    section.table(
        [
            {"cue": name} | {_spoken(key): number(value, 1) for key, value in own.items() if key != "percent_time_cued"}
            for name, own in found.cueing.items()
        ],
        f"Of {found.episodes['episodes']} episodes. The random cue is the monitor's own, moved to other times and "
        "people. The spread is the deviation of the liveliest channel, an ankle's if there is one; its threshold "
        "matches the monitor's false cueing.",
    )
    figure, axes = grid(1, 2, (9.4, 3.3))
    for ax, measure in zip(axes[0], ("episodes_detected", "episodes_warned_of"), strict=True):
        cueing_curves(found.curves, measure, ax=ax)
        ax.plot(found.episodes["percent_unfrozen_time_cued"], found.episodes[measure], "ko", label="as run")
        ax.set_ylim(0, 1.05 * found.episodes["episodes"])
    axes[0, 1].legend(frameon=False, fontsize="small")
    section.figure(figure, "What each cue gains as its threshold falls, on unseen people. cueing.csv has the values.")


def _add_monitor(section: Section, found: FreezingFindings) -> None:
    section.heading("Within people, and as a monitor")
    within = {name: protocols[BY_SUBJECT] for name, protocols in found.tasks.items()}
    section.table(
        [
            {
                "task": name,
                "windows": own.windows,
                "positive": own.positives,
                "mean AUC": own.mean_auc,
                "freeze index alone": own.freeze_index_mean_auc,
            }
            for name, own in within.items()
        ],
        "Each person's own AUC, averaged over those who froze. Unlike the AUC above, it needs no shared threshold.",
    )
    section.table(
        [{"measure": _spoken(key), "value": number(value, 1)} for key, value in found.episodes.items()],
        "The monitor on whole recordings. An episode is warned of if a new cue is on within the "
        f"{WARNING_HORIZON_S:g} s before it; a cue that meets no episode is a false alarm.",
    )


def _add_maps(section: Section, summary: Summary[FreezingFindings], channels: Sequence[str], window_s: float) -> None:
    section.heading("When in the window")
    for task, title in (("frozen", "Frozen"), ("onset", "About to freeze")):
        figure, axes = grid(1, 2, (9.4, 3.3))
        for ax, (network, pooled) in zip(axes[0], summary.findings.relevance.maps.named().items(), strict=True):
            mean = pooled.means[task]
            results.heatmap(mean, channels=channels, sampling_rate_hz=len(mean) / window_s, start_s=-window_s, ax=ax)
            ax.set_title(f"{title}, {network} network")
        caption = (
            "DeepLIFT against each person's own walking, in percent of a map, averaged over held-out people. "
            "Time 0 is the decision. "
            f"Red speaks for freezing. {map_pages.UNTRAINED_KEY}"
        )
        map_pages.add_map(section, summary, [task], figure, caption)


def _add_people(section: Section, found: FreezingFindings) -> None:
    counts = [name for name in found.people.columns if name.startswith("episodes")]
    section.table(found.people.astype(dict.fromkeys(counts, int)).rename(columns=_spoken), "The monitor.")
    traces = [(subject, trace) for subject, trace in found.traces.items() if len(trace) > 1][:_MOST_TRACES]
    for first in range(0, len(traces), 4):
        shown = traces[first : first + 4]
        figure, axes = grid(len(shown), 1, (9.4, 2.0 * len(shown)))
        for ax, (subject, trace) in zip(axes[:, 0], shown, strict=True):
            risk_over_time(trace["time_s"], trace["risk"], trace["cue"], trace["truth"], ax=ax)
            ax.set_title(
                literal(f"{subject}: {without_folders(trace['recording'].iloc[0])}"), loc="left", fontsize="medium"
            )
        section.figure(figure, "Each person's stretch with the most freezing, as the monitor saw it.")
