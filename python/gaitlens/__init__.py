"""Train neural networks on gait recordings, test them on unseen people, and see what drove each prediction.

gaitlens is a research tool, not a medical device.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from gaitlens._core import get_num_threads, instruction_set, set_num_threads
from gaitlens._helpers.aliases import Aliases
from gaitlens._helpers.device import device
from gaitlens._helpers.version import VERSION

__version__ = VERSION

sys.meta_path.append(Aliases())

if TYPE_CHECKING:
    from gaitlens import datasets, evaluation, nn, plots, relevance, signal, studies
    from gaitlens.applying.judging import applicability
    from gaitlens.datasets import cycle_selection as cycles
    from gaitlens.estimators.cycles import CycleClassifier, CycleRegressor
    from gaitlens.estimators.freezing.classifier import FreezeClassifier
    from gaitlens.estimators.freezing.monitor import Monitor
    from gaitlens.estimators.freezing.segmenter import FreezeSegmenter
    from gaitlens.estimators.loading import load, pretrained
    from gaitlens.estimators.skeleton.scorer import SkeletonScorer
    from gaitlens.estimators.windows.networks import ForceClassifier, ForceRegressor, WindowClassifier, WindowRegressor
    from gaitlens.gait import gait_parameters, strides
    from gaitlens.intake.applicability import Applicability, ApplicabilityWarning
    from gaitlens.model import Model
    from gaitlens.onnx_import import from_onnx, from_torch
    from gaitlens.readers import read
    from gaitlens.recordings import legs, skeletons
    from gaitlens.recordings.recording import Recording
    from gaitlens.relevance import Explanation, explain, perturbation_analysis
    from gaitlens.studies.any_model import evaluate
    from gaitlens.studies.comparing.study import compare
    from gaitlens.studies.validation.study import validate
    from gaitlens.viewing import view

# Imported on first use: pandas, scikit-learn and Matplotlib take seconds to load.
_NAMES = {
    "estimators.cycles": ("CycleClassifier", "CycleRegressor"),
    "estimators.freezing.classifier": ("FreezeClassifier",),
    "estimators.freezing.monitor": ("Monitor",),
    "estimators.freezing.segmenter": ("FreezeSegmenter",),
    "estimators.loading": ("load", "pretrained"),
    "estimators.skeleton.scorer": ("SkeletonScorer",),
    "estimators.windows.networks": ("ForceClassifier", "ForceRegressor", "WindowClassifier", "WindowRegressor"),
    "applying.judging": ("applicability",),
    "gait": ("gait_parameters", "strides"),
    "intake.applicability": ("Applicability", "ApplicabilityWarning"),
    "model": ("Model",),
    "onnx_import": ("from_onnx", "from_torch"),
    "readers": ("read",),
    "recordings.recording": ("Recording",),
    "relevance": ("Explanation", "explain", "perturbation_analysis"),
    "studies.any_model": ("evaluate",),
    "studies.comparing.study": ("compare",),
    "studies.validation.study": ("validate",),
    "viewing": ("view",),
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names}

__all__ = [
    "Applicability",
    "ApplicabilityWarning",
    "CycleClassifier",
    "CycleRegressor",
    "Explanation",
    "ForceClassifier",
    "ForceRegressor",
    "FreezeClassifier",
    "FreezeSegmenter",
    "Model",
    "Monitor",
    "Recording",
    "SkeletonScorer",
    "WindowClassifier",
    "WindowRegressor",
    "applicability",
    "compare",
    "cycles",
    "datasets",
    "device",
    "evaluate",
    "evaluation",
    "explain",
    "from_onnx",
    "from_torch",
    "gait_parameters",
    "get_num_threads",
    "instruction_set",
    "legs",
    "load",
    "nn",
    "perturbation_analysis",
    "plots",
    "pretrained",
    "read",
    "relevance",
    "set_num_threads",
    "signal",
    "skeletons",
    "strides",
    "studies",
    "validate",
    "view",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'gaitlens' has no attribute {name!r}")
    module = import_module(f"gaitlens.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
