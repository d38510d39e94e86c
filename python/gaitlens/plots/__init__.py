"""Plots. Each takes Matplotlib axes as `ax`, or makes new ones, and returns them."""

from gaitlens.plots.cluster_plots import cluster_curve
from gaitlens.plots.cycle_plots import cycle_attribution, cycle_choice
from gaitlens.plots.episode_plots import bland_altman, episodes_over_time
from gaitlens.plots.force_plots import insole, relevance_table, signal_with_relevance
from gaitlens.plots.freezing_plots import risk_over_time
from gaitlens.plots.results import confusion_matrix, heatmap, perturbation_curves
from gaitlens.plots.skeleton_plots import core_segment, on_skeleton, predicted_against_rated

__all__ = [
    "bland_altman",
    "cluster_curve",
    "confusion_matrix",
    "core_segment",
    "cycle_attribution",
    "cycle_choice",
    "episodes_over_time",
    "heatmap",
    "insole",
    "on_skeleton",
    "perturbation_curves",
    "predicted_against_rated",
    "relevance_table",
    "risk_over_time",
    "signal_with_relevance",
]
