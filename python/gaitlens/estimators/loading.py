"""Opening a model file as the kind of object that saved it."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from gaitlens._helpers import device as devices
from gaitlens._helpers.files import PathLike, existing_file
from gaitlens._helpers.words import listed
from gaitlens.estimators.shipped import model_path, shipped_files
from gaitlens.model import read_model

# The module of each, which is imported only when needed: a bare network opens without scikit-learn.
_ESTIMATORS = {
    **dict.fromkeys(("WindowClassifier", "WindowRegressor", "ForceClassifier", "ForceRegressor"), "windows.networks"),
    **dict.fromkeys(("CycleClassifier", "CycleRegressor"), "cycles"),
    "FreezeClassifier": "freezing.classifier",
    "FreezeSegmenter": "freezing.segmenter",
    "SkeletonScorer": "skeleton.scorer",
}


def load(path: PathLike, *, device: str | None = None, verify: bool = True) -> Any:
    """Returns what was saved: an estimator, a `Model`, or a bare `nn.Network`. No code in the file is run.

    With `verify`, the model must give the values of the synthetic test case in its file. `path` may also name a
    model of `pretrained`.
    """
    if not (file := model_path(path)).exists() and file.name == str(path) and not file.suffix:
        raise FileNotFoundError(f"{file} does not exist; check the path, or name one of: {listed(pretrained())}")
    file = existing_file(file)
    with devices.device(device or devices.current_device()):
        model = read_model(file, verify)
    name = model.card.estimator
    if name is None:
        bare = not (model.conditioning or model.channels or model.classes or model.sampling_rate_hz or model.details)
        return model.network if bare else model
    if not isinstance(name, str) or name not in _ESTIMATORS:
        raise ValueError(
            f"{file} was saved by the estimator {name!r}, which this gaitlens does not have; upgrade gaitlens"
        )
    kind = getattr(import_module(f"gaitlens.estimators.{_ESTIMATORS[name]}"), name)
    try:
        return kind._from_model(model)
    except (KeyError, TypeError) as error:
        raise ValueError(f"{file}: its estimator's settings are damaged ({error}); save the model again") from None


def pretrained(name: str | None = None, *, device: str | None = None) -> Any:
    """A trained model that comes with gaitlens. Without a name, a list of their names.

    "freezing" is a `FreezeSegmenter` that takes any accelerometers and gyroscopes on the shanks, ankles or feet.
    docs/pretrained.md says how far it can be trusted.
    """
    files = shipped_files()
    if name is None:
        return list(files)
    if name not in files:
        raise ValueError(f"gaitlens comes with no model {name!r}; choose from: {listed(list(files))}")
    return load(files[name], device=device)
