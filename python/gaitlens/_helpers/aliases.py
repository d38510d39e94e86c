"""Second names of modules: the short public ones, and those that programs and pickles from a release may hold."""

from __future__ import annotations

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_HOMES = {
    "cycles": "datasets.cycle_selection",
    "legs": "recordings.legs",
    "skeletons": "recordings.skeletons",
    "alignment": "recordings.alignment",
    "audit": "datasets.audit",
    "cohort": "datasets.cohort",
    "features": "evaluation.features",
    "inspection": "recordings.inspection",
    "loading": "estimators.loading",
    "monitor": "estimators.freezing.monitor",
    "recording": "recordings.recording",
    "studies.result": "report.result",
    "estimators.cycle_networks": "estimators.cycles",
    "estimators.force": "estimators.windows.networks",
    "estimators.force_networks": "estimators.windows.networks",
    "estimators.episode_relevance": "estimators.freezing.episode_relevance",
    "estimators.freeze_classifier": "estimators.freezing.classifier",
    "estimators.freeze_segmenter": "estimators.freezing.segmenter",
    "estimators.monitor": "estimators.freezing.monitor",
    "estimators.walk_finding": "estimators.freezing.walk_finding",
    "estimators.skeleton_scorer": "estimators.skeleton.scorer",
    "plots.cycles": "plots.cycle_plots",
    "plots.force": "plots.force_plots",
    "plots.freezing": "plots.freezing_plots",
    "plots.skeleton": "plots.skeleton_plots",
}


class Aliases(MetaPathFinder, Loader):
    """Importing a second name gives the module itself, so each class exists once."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name.startswith("gaitlens.") and name.partition(".")[2] in _HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module("gaitlens." + _HOMES[module.__name__.partition(".")[2]])
