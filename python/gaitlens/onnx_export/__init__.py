"""Writing a model for ONNX Runtime."""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import plain
from gaitlens._helpers.model_file import Contents
from gaitlens._helpers.version import VERSION
from gaitlens.onnx_export.conditioning import STEPS, Step
from gaitlens.onnx_export.graph import Graph
from gaitlens.onnx_export.layers import LAYERS, Layer

_OPSET, _IR_VERSION = 17, 8  # old enough for the runtimes on phones
_Steps = Sequence[Mapping[str, Any]]
_Shapes = Mapping[str, tuple[int, ...]]
_LEFT_OUT = {
    "filter": "the filter that runs over the whole stream before windows are cut",
    "risk": "the levelling of the risk",
    "episodes": "the way from logits to episodes",
}


def _averaged(contents: Contents) -> int:
    return (contents.input or {}).get("attributes", {}).get("averaged", 1)


def _transformed(g: Graph, step: Mapping[str, Any], x: str, frames: int, values: int) -> str:
    """A step with the attribute "only" sees just those values of a frame, and the others stay as they are."""
    attributes = dict(step["attributes"])
    if "only" not in attributes:
        return STEPS[step["op"]](g, Step(x, attributes, frames, values))
    only = np.sort(np.atleast_1d(attributes.pop("only")))
    changed = STEPS[step["op"]](g, Step(g.take(x, only, 2), attributes, frames, len(only)))
    sources = np.arange(values)
    sources[only] = values + np.arange(len(only))
    return g.take(g.op("Concat", x, changed, axis=2), sources, 2)


def _conditioned(g: Graph, x: str, shape: tuple[int, ...], contents: Contents) -> str:
    frames, values = shape[0], math.prod(shape[1:])
    g.label = "conditioning"
    x = g.mean(g.reshape(x, (frames, _averaged(contents), values)), 2, keep=False)
    for step in contents.conditioning:
        g.label = step["op"]
        try:
            x = _transformed(g, step, x, frames, values)
        except ValueError as error:
            raise ValueError(f"the conditioning step {step['op']!r}: {error}; export shorter examples") from None
    return g.reshape(x, shape)


def _is_optional(node: Mapping[str, Any]) -> bool:
    return bool(node["op"] == "input" and node["attributes"].get("optional"))


def _gait_inputs(contents: Contents) -> _Steps:
    return list(contents.details.get("mixture", {}).get("gait_inputs", ()))


def _optional_input(g: Graph, name: str, contents: Contents, shapes: _Shapes) -> str:
    """It has a row for each example, or one for all. A model's gait parameters come raw, with NaN where unknown."""
    g.label, value = name, name
    if entries := _gait_inputs(contents):
        centre, scale = (np.array([entry[key] for entry in entries]) for key in ("centre", "scale"))
        value = g.op("Clip", g.op("Asinh", g.op("Div", g.op("Sub", name, centre), scale)), -2.0, 2.0)
        value = g.op("Where", g.op("IsNaN", name), 0.0, value)
    nothing = g.sum(g.op("Mul", g.op("Flatten", contents.network["nodes"][0]["name"]), 0.0), 1)
    return g.op("Add", value, g.reshape(nothing, [1] * len(shapes[name])))


def _add_layers(g: Graph, contents: Contents, shapes: _Shapes) -> dict[str, str]:
    """Each layer's value, by its name."""
    values, owners = {}, dict[str, str]()
    is_conditioned = contents.conditioning or _averaged(contents) > 1
    parts = {key.rpartition(".")[::2]: value for key, value in contents.parameters.items()}
    for node in contents.network["nodes"]:
        name, op = node["name"], node["op"]
        if _is_optional(node):
            values[name] = _optional_input(g, name, contents, shapes)
            continue
        if op == "input":
            values[name] = _conditioned(g, name, shapes[name], contents) if is_conditioned else name
            continue
        g.label, owners[name] = name, owners.get(node.get("shares", ""), name)
        own = {kind: value for (owner, kind), value in parts.items() if owner == owners[name]}
        inputs = [values[source] for source in node["inputs"]]
        values[name] = LAYERS[op](
            g, Layer(op, inputs, node["attributes"], own, shapes[node["inputs"][0]], shapes[name])
        )
    return values


def onnx_bytes(contents: Contents, shapes: _Shapes, steps_left_out: _Steps = ()) -> bytes:
    """`steps_left_out` need a whole stream, so they go into the metadata."""
    try:
        from onnx import TensorProto, helper, numpy_helper
    except ImportError:
        raise ImportError("to_onnx needs the onnx package; install it with: pip install 'gaitlens[onnx]'") from None
    optional = [node["name"] for node in contents.network["nodes"] if _is_optional(node)]
    inputs = [node["name"] for node in contents.network["nodes"] if node["op"] == "input" and not _is_optional(node)]
    outputs, steps = contents.network["outputs"], contents.conditioning
    if steps and len(inputs) > 1:
        raise ValueError(f"conditioning is for one input, but the network has {inputs}; export the network alone")
    g = Graph([*inputs, *optional, *outputs])
    values = _add_layers(g, contents, shapes)
    for name in (name for name in outputs if name not in inputs):
        g.label, value = name, values[name]
        if steps:  # a ReLU or a median could swallow a missing value, and the answer would look sound
            nothing = g.op("Mul", g.op("Flatten", inputs[0]), 0.0)
            value = g.op("Add", value, g.reshape(g.sum(nothing, 1), [1] * len(shapes[name])))
        g.name_as(value, name)

    def described(name: str, factor: int = 1) -> Any:
        return helper.make_tensor_value_info(
            name, TensorProto.FLOAT, ["batch", factor * shapes[name][0], *shapes[name][1:]]
        )

    ends = [described(name, _averaged(contents)) for name in inputs], [described(name) for name in outputs]
    for name in optional:  # in ONNX, an input with a stored value may be left out
        ends[0].append(helper.make_tensor_value_info(name, TensorProto.FLOAT, ["rows", *shapes[name]]))
        default = np.full((1, *shapes[name]), np.nan if _gait_inputs(contents) else 0, dtype=np.float32)
        g.constants.append(numpy_helper.from_array(default, name))
    model = helper.make_model(
        helper.make_graph(g.nodes, "gaitlens", *ends, g.constants),
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
        producer_name="gaitlens",
        producer_version=VERSION,
    )
    facts = {key: getattr(contents, key) for key in ("channels", "sampling_rate_hz", "classes")}
    facts |= {"units": contents.details.get("units"), "steps_left_out": steps_left_out}
    facts["gait_parameters"] = [entry["name"] for entry in _gait_inputs(contents)]
    helper.set_model_props(model, {key: json.dumps(plain(value)) for key, value in facts.items() if value})
    if left_out := [_LEFT_OUT[step["op"]] for step in steps_left_out if step["op"] in _LEFT_OUT]:
        warnings.warn(
            f"the ONNX model lacks {', and '.join(left_out)}; your program must do that, with the values in the "
            "file's metadata under 'steps_left_out'",
            stacklevel=3,
        )
    return bytes(model.SerializeToString())
