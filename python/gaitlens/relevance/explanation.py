"""Which input values drove each prediction."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from gaitlens import _core
from gaitlens._helpers.arrays import Array, InputData, attributes_of
from gaitlens._helpers.progress import Progress
from gaitlens.model import with_parts
from gaitlens.model.gait_input import gait_input, gait_names, with_gait
from gaitlens.model.inputs import Clips, WholeRecording
from gaitlens.relevance._axes import fitted_to_examples
from gaitlens.relevance._bands import Bands, split_maps, splits_exactly
from gaitlens.relevance._clips import ClipWindows, windows_for
from gaitlens.relevance._explained import Explained, as_explained, references_for
from gaitlens.relevance.result import Explanation

_KEPT_EXPLAINERS, _BLOWN_UP = 2, 20


class _Unstated(str):
    """A default that can be told from the same word given by the caller."""


_DEFAULT_METHOD = _Unstated("lrp_epsilon")


class Rule:
    """A rule for one layer, by name, with its settings: `Rule("gamma", gamma=0.1)`. docs/relevance.md lists them."""

    def __init__(self, name: str, **settings: Any) -> None:
        self.name = name
        self.settings = attributes_of(settings, f"the rule {name!r}")

    def __repr__(self) -> str:
        return f"Rule({', '.join([repr(self.name), *(f'{key}={value!r}' for key, value in self.settings.items())])})"


def _with_default_bounds(explained: Explained, settings: dict[str, Any], uses_bounds: bool) -> dict[str, Any]:
    """An estimator knows the range of its training data; new data may widen it."""
    seen = explained.model.card.input_range
    if not uses_bounds or seen is None or "low" in settings or "high" in settings:
        return settings
    values = explained.inputs[0]
    return {**settings, "low": min(seen[0], float(values.min())), "high": max(seen[1], float(values.max()))}


def stretches_of(frames: ArrayLike | None) -> list[list[int]]:
    if frames is None:
        return []
    pairs = np.atleast_2d(frames)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu" or not pairs.size:
        raise ValueError(
            f"frames is {frames!r}; give 'all', a frame, two whole numbers (start, end), or a pair for each example"
        )
    return pairs.tolist()


def split_again(explain_with: Callable[..., Explanation], bands: Bands) -> list[Array]:
    return cast("Mapping[Bands, list[Array]]", explain_with(bands=[bands])._in_bands)[bands]


def compares(method: str) -> bool:
    """Whether the method measures against references or a baseline."""
    return _core.Network32.compares(method)


def chosen_method(explained: Explained, method: str | None, has_reference: bool) -> str:
    if method is not None and method is not _DEFAULT_METHOD:
        return method
    return explained.network._engine.reference_method(explained.output) if has_reference else str(_DEFAULT_METHOD)


def explain_prepared(
    explained: Explained,
    method: str | None,
    target: Any = None,
    *,
    references: list[Array] | None = None,
    bands: Sequence[Bands] = (),
    versus: Any = None,
    frames: ArrayLike | None = None,
    rules: Mapping[str, Rule | str] | None = None,
    layers: Sequence[str] = (),
    ledger: bool = True,
    progress: bool | None = None,
    **settings: Any,
) -> Explanation:
    """`references` are conditioned, like the inputs. `bands` are split now, which saves computing a map twice."""
    method = chosen_method(explained, method, references is not None)
    own_rules = {
        layer: (rule, {}) if isinstance(rule, str) else (rule.name, rule.settings)
        for layer, rule in (rules or {}).items()
    }
    uses_bounds = method in ("deep_taylor_bounded", "lrp_epsilon_gamma_box") or any(
        name == "bounded" for name, _ in own_rules.values()
    )
    settings = _with_default_bounds(explained, attributes_of(settings, f"method {method!r}"), uses_bounds)
    settings = fitted_to_examples(settings, explained.network)
    layers = [layers] if isinstance(layers, str) else list(layers)
    arguments = (method, settings, own_rules, explained.output, layers, bool(ledger))

    # Preparing a method costs more than explaining one example, so the network keeps the last few. One that is in
    # use is out of the dictionary, and a second thread prepares its own.
    network, key = explained.network, repr(arguments)
    idle = network._idle_explainers
    explainer = idle.pop(key, None) or network._engine.Explainer(network._engine, *arguments)
    in_pairs = references is not None or compares(method)
    observers = [own.observer(explained.inputs, explained.time_axes) for own in bands] if in_pairs else []
    with Progress("explaining", show=progress) as bar:
        aim = explained.units(target), explained.units(versus), stretches_of(frames)
        inputs = explained.inputs if explained.gait is None else [*explained.inputs, explained.gait]
        result = explainer.run(inputs, *aim, references or ([] if in_pairs else None), observers, bar.share_done)
    idle[key] = explainer
    for stale in list(idle)[:-_KEPT_EXPLAINERS]:
        idle.pop(stale, None)

    relevance = result["relevance"]
    of_gait = None if explained.gait is None else relevance.pop()
    if in_pairs:
        as_it_is = replace(explained, model=with_parts(explained.model, network=copy.copy(network)))
        options = {"references": references, "versus": versus, "frames": frames, "progress": progress, **settings}
        split = partial(split_again, partial(explain_prepared, as_it_is, method, result["target"], **options))
        in_bands = {own: observer.totals() for own, observer in zip(bands, observers, strict=True)}
    else:
        proportional = splits_exactly(method, (name for name, _ in own_rules.values()))
        split = partial(split_maps, explained.inputs, relevance, explained.time_axes, proportional)
        in_bands = {own: split(own) for own in bands}
    return Explanation(
        relevance=relevance[0] if len(relevance) == 1 else relevance,
        method=method,
        **{key: result[key] for key in ("target", "score", "output", "empty_maps")},
        layers=dict(zip(layers, result["layers"], strict=True)),
        channels=explained.model.channels,
        reference_score=result["reference_score"] if in_pairs else None,
        sampling_rate_hz=explained.model.sampling_rate_hz,
        _ledger=result["ledger"],
        _split=split,
        _in_bands=in_bands,
        _time_axes=explained.time_axes,
        _stretches=aim[2],
        _of_gait=of_gait,
        _gait_names=gait_names(explained.model),
    )


def _split_clips(windows: Explanation, cut: ClipWindows, length: int, bands: Bands) -> list[Array]:
    found = windows._by_bands(bands)
    return [cut.windows_on_the_clips(found, bands, length) if bands.window else cut.mean_by_clip(found)]


def _explain_clips(
    explained: Explained, cut: ClipWindows, length: int, method: str, target: Any, versus: Any, **options: Any
) -> Explanation:
    """A clip's output is the mean of its windows', so its relevance is too."""

    def by_window(units: Array) -> Array | None:
        if len(units) not in (0, 1, cut.owners[-1] + 1):
            raise ValueError(
                f"there are {len(units)} targets for {cut.owners[-1] + 1} clips; give one, or one for each"
            )
        return units[cut.owners % len(units)] if len(units) else None

    if target is None:
        outputs = explained.network.forward(with_gait(explained.model, explained.inputs[0], explained.gait))
        target = cut.mean_by_clip(outputs[explained.output] if isinstance(outputs, dict) else outputs).argmax(axis=1)
    targets, others = (by_window(explained.units(given)) for given in (target, versus))
    found = explain_prepared(explained, method, targets, versus=others, **options)
    maps, (names, totals) = cut.on_the_clips(found.relevance, length), found._ledger
    reasons = {int(cut.owners[window]): why for window, why in found.empty_maps.items()}
    return replace(
        found,
        relevance=maps,
        target=found.target[np.unique(cut.owners, return_index=True)[1]],
        score=cut.mean_by_clip(found.score),
        output=cut.mean_by_clip(found.output),
        layers={name: cut.mean_by_clip(values) for name, values in found.layers.items()},
        empty_maps={clip: why for clip, why in reasons.items() if not maps[clip].any()},
        _ledger=(names, cut.mean_by_clip(totals.T).T),
        reference_score=None if found.reference_score is None else cut.mean_by_clip(found.reference_score),
        _split=partial(_split_clips, found, cut, length),
        _of_gait=None if found._of_gait is None else cut.mean_by_clip(found._of_gait),
    )


def _warn_of_blown_up_layers(found: Explanation) -> None:
    """Alpha-beta divides by the inputs of one sign plus the whole bias, and those can nearly cancel."""
    names, totals = found._ledger
    rows = [row for row, (_, _, rule) in enumerate(names) if rule.startswith("alpha") and not rule.endswith("bias")]
    if not rows:
        return
    usual = np.maximum(np.abs(totals[rows, 0]), np.abs(found.output).reshape(len(found.output), -1).max(axis=1))
    factors = np.abs(totals[rows, 2]) / np.maximum(usual, 1e-30)
    if factors.max() > _BLOWN_UP:
        row, example = np.unravel_index(factors.argmax(), factors.shape)
        warnings.warn(
            f"at layer {names[rows[row]][0]!r} the bias nearly cancels the inputs, and example {example}'s relevance "
            f"grows {factors.max():.0f} times; give bias='split' or bias='none'",
            stacklevel=3,
        )


def explain(
    model: Any,
    x: InputData,
    method: str = _DEFAULT_METHOD,
    target: Any = None,
    *,
    reference: Any = None,
    versus: Any = None,
    frames: ArrayLike | str | None = None,
    output: str | None = None,
    rules: Mapping[str, Rule | str] | None = None,
    layers: Sequence[str] = (),
    ledger: bool = True,
    progress: bool | None = None,
    gait: Any = None,
    **settings: Any,
) -> Explanation:
    """Shares out each example's score among its input values. The model is not changed.

    Parameters
    ----------
    model
        A network, a `Model` or a fitted estimator. The last two take raw examples and condition them first.
    x
        Examples along the first axis; for several inputs, a list or dictionary of arrays. A `SkeletonScorer` takes
        clips of any length; their maps are filled up with zeros to the longest clip, or to the model's window.
        A `FreezeSegmenter` takes one recording. By default it explains freezing against none in each episode that
        it finds, and the relevance is the sum of their maps.
    method
        One of `gaitlens.relevance.METHODS`. Its own settings, such as `epsilon`, follow as keywords. With
        `reference`, the default is "deeplift" if the network allows it, and otherwise "expected_gradients".
    target
        What to explain, for all examples or for each: an integer is a position in the output, and anything else
        names a class. The default is each example's largest output. The classes of a single logit are False
        and True; by default it is explained for True.
    reference
        Examples to compare with, in the form of `x`: the person's own walking, or controls. Each map then sums to its
        score less their mean score. "training" takes the typical control, or typical walking, that an estimator keeps
        from its training data. A `FreezeSegmenter` takes a recording of walking, or "own" for the walking in `x`.
    versus
        A second target, to explain the difference of the two.
    frames
        For an output with frames: "all", one frame, or a stretch (start, end) for all examples or for each.
        The target is then a class, and the score is its mean over the stretch. For a `FreezeSegmenter` these are the
        recording's own frames, and may be several stretches.
    output
        Which output, if the network has several.
    rules
        Rules by layer name, in place of the method's own.
    layers
        Layers whose relevance to return as well.
    ledger
        Whether to keep the per-layer totals, which cost a little time.
    progress
        Whether to show a bar. By default one appears in a terminal or notebook if the work is long.
    gait
        For a model that takes gait parameters: those of each example's recording, as a table or a dictionary. Their
        relevance is the result's `gait`. Without them, and in the references, they count as typical.
    """
    options = {"frames": frames, "rules": rules, "layers": layers, "ledger": ledger, "progress": progress, **settings}
    cutter = getattr(getattr(model, "model_", None), "input", None)  # a bare model takes ready-cut examples
    if isinstance(cutter, WholeRecording):
        return cast(Explanation, model._explain_recording(x, method, target, versus, reference, **options))
    cut = windows_for(model.model_, x) if isinstance(cutter, Clips) else None
    explained = as_explained(model, x if cut is None else cut.windows, output).with_own_inputs()
    standardised = gait_input(explained.model, gait, len(explained.inputs[0]) if cut is None else cut.owners[-1] + 1)
    if standardised is not None:
        explained = replace(explained, gait=standardised if cut is None else standardised[cut.owners])
    options["references"] = references_for(model, explained, reference)
    options["frames"] = explained.stretch_for(target, frames)
    if options["frames"] is not None:
        explained = explained.giving_frames_first()
    if (classes := explained.classes_of_a_logit(target, versus)) is not None:
        explained, target, versus = explained.with_both_classes(), classes, None
    if cut is None or cut.are_the_clips():
        result = explain_prepared(explained, method, target, versus=versus, **options)
    else:
        length = max(cut.windows.shape[1], *map(len, cast("Sequence[Array]", x)))
        result = _explain_clips(explained, cut, length, method, target, versus, **options)
    if classes is not None:
        result.output, result._by_class = result.output[..., 1:], True
    _warn_of_blown_up_layers(result)
    result.sampling_rate_hz = result.sampling_rate_hz or getattr(model, "sampling_rate_hz", None)
    if isinstance(x, Mapping):
        maps = result.relevance if isinstance(result.relevance, list) else [result.relevance]
        result.relevance = dict(zip(explained.network.inputs, maps, strict=True))
    if len(result.empty_maps) == len(result.target):
        warnings.warn(f"every map is all zeros: {result.empty_maps[0]}", stacklevel=2)
    return result
