"""Relevance maps, and ways to check them."""

from gaitlens import _core
from gaitlens.relevance.checks import agreement, concentration, randomisation_check
from gaitlens.relevance.clusters import ClusterTest, cluster_test
from gaitlens.relevance.explanation import Rule, explain
from gaitlens.relevance.perturbation import PerturbationCurves, perturb, perturbation_analysis
from gaitlens.relevance.quantus import for_quantus
from gaitlens.relevance.result import Explanation

#: Every name that `explain` takes as its method.
METHODS: tuple[str, ...] = tuple(_core.method_names())

__all__ = [
    "METHODS",
    "ClusterTest",
    "Explanation",
    "PerturbationCurves",
    "Rule",
    "agreement",
    "cluster_test",
    "concentration",
    "explain",
    "for_quantus",
    "perturb",
    "perturbation_analysis",
    "randomisation_check",
]
