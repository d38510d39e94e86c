"""The walk through an ONNX graph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np

from gaitlens.onnx_import.assembly import Assembly
from gaitlens.onnx_import.call import Call
from gaitlens.onnx_import.loops import unrolled
from gaitlens.onnx_import.normalising import softmax_axes
from gaitlens.onnx_import.operators import KEEP_LOGITS, OPERATORS, REARRANGING, TAKE_INTEGERS
from gaitlens.onnx_import.time_axes import TimeAxes, TimeAxis
from gaitlens.onnx_import.values import CLASSES, Batch, Value

_FREE_BATCH = 251  # a prime, so that a reshape which splits the batch axis cannot pass unnoticed
_FLOATS = (1, 9, 10, 11, 16)  # ONNX's codes for float, bool (as 1 and 0), half, double and bfloat16
_RANDOM = ("Random", "Bernoulli", "Multinomial")


class _Unknown(Enum):
    """What follows a refused operator. The walk goes on, to find the other obstacles."""

    VALUE = 1
    CONSTANT = 2


def _all_nodes(graph: Any) -> Iterator[Any]:
    for node in graph.node:
        yield node
        for entry in node.attribute:
            yield from _all_nodes(entry.g)


def _shared(item: Any) -> Any:
    return item.shared() if isinstance(item, Value) else item


def _listed(results: Any) -> list[Any]:
    return results if isinstance(results, list) else [results]


def _classes(value: Value) -> list[int]:
    return [size for axis, size in enumerate(value.shape) if value.origin(axis) == CLASSES]


def _text(value: Any) -> Any:
    if isinstance(value, list):
        return [_text(item) for item in value]
    return value.decode() if isinstance(value, bytes) else value


class Importer:
    def __init__(self, model: Any, shapes: Mapping[str, Sequence[int]], time_axis: TimeAxis) -> None:
        graph = model.graph
        self.net = Assembly()
        self._opsets = {entry.domain: entry.version for entry in model.opset_import}
        self._known: dict[str, Any] = {"": None}
        self._logits: dict[str, Value] = {}  # by the name of their softmax, or of what was picked from that
        self._integers: set[str] = set()
        self._obstacles: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)  # nodes, by operator and cause
        self._final = [output.name for output in graph.output]
        self._readers = defaultdict(list)
        self._handed_out = set[str]()  # by a branch or a loop's body
        for node in _all_nodes(graph):
            self._handed_out.update(output.name for entry in node.attribute for output in entry.g.output)
            for name in node.input if node.op_type != "Shape" else ():
                self._readers[name].append(node)
        fixed = {tensor.name for tensor in graph.initializer}
        inputs = [entry for entry in graph.input if entry.name not in fixed]
        self._add_inputs(inputs, shapes)
        self._walk(graph)
        if self._obstacles:
            raise ValueError(self._refusal())
        self._times = TimeAxes(self.net, self._shapes, self._final, time_axis)
        self.outputs = [self._finish(name) for name in self._final]
        self.doubts = self._times.doubts

    def _add_inputs(self, inputs: Sequence[Any], shapes: Mapping[str, Sequence[int]]) -> None:
        if not inputs:
            raise ValueError("it has no inputs")
        self.dtype = "float64" if inputs[0].type.tensor_type.elem_type == 11 else "float32"
        examples = sum(axis.dim_value for axis in inputs[0].type.tensor_type.shape.dim[:1]) or _FREE_BATCH
        self._shapes: dict[str, tuple[int, ...]] = {}
        for entry in inputs:
            kind = entry.type.tensor_type
            sizes = [axis.dim_value for axis in kind.shape.dim] or [0]
            # A recurrent layer's first state has the batch second.
            place = next((axis for axis, size in enumerate(sizes[:2]) if size in (0, examples)), None)
            if place is None:
                raise ValueError(f"its input {entry.name!r} does not start with the batch axis, as all inputs must")
            shape = self._shapes[entry.name] = tuple(shapes.get(entry.name) or sizes[:place] + sizes[place + 1 :])
            if not shape or min(shape) < 1:
                raise ValueError(
                    f"the shape of its input {entry.name!r} is open beyond the batch axis; "
                    f"give shapes={{{entry.name!r}: (...)}}"
                )
            self.net.label = entry.name
            node = self.net.add("input", [], shape, {"shape": list(shape)})
            batch = Batch(examples) if examples > 1 else None
            origins = (None, *((entry.name, axis) for axis in range(len(shape))))
            value = Value(node, (1, *shape), tuple(range(len(origins))), batch, origins=origins)
            self._known[entry.name] = value.transposed((1, 0, *value.order[2:])) if place else value
            self._integers |= set() if kind.elem_type in _FLOATS else {entry.name}

    def _walk(self, graph: Any) -> None:
        from onnx import numpy_helper

        self._known |= {tensor.name: numpy_helper.to_array(tensor) for tensor in graph.initializer}
        for node in graph.node:
            try:
                results = self._convert(node)
                if any(self._uses(name) for name in node.output[len(results) :] if name):
                    raise ValueError(f"its output {len(results) + 1} is used, and is not supported")
            except (ValueError, KeyError, IndexError, AttributeError, TypeError) as error:
                cause = str(error) if isinstance(error, ValueError) else f"it is malformed ({error!r})"
                self._obstacles[node.op_type, cause][node.name or node.output[0]] = None
                results = [_Unknown.VALUE] * len(node.output)
            for name, result in zip(node.output, results, strict=False):
                self._known |= {name: result if self._uses(name) == 1 else _shared(result)} if name else {}

    def _refusal(self) -> str:
        lines = [
            f"the operator {op} (node {next(iter(nodes))!r}{f' and {len(nodes) - 1} more' * (len(nodes) > 1)}) "
            f"cannot be imported: {cause}"
            for (op, cause), nodes in self._obstacles.items()
        ]
        if any(op not in (*OPERATORS, "Loop") for op, _ in self._obstacles):
            lines.append(f"the supported operators are {', '.join(sorted(OPERATORS))}")
        return ";\n".join(lines)

    def _uses(self, name: str) -> int:
        return len(self._readers[name]) + (name in self._final) + (name in self._handed_out)

    def _only_ends_the_model(self, name: str) -> bool:
        return (
            self._uses(name) > 0
            and name not in self._handed_out
            and all(
                node.op_type in REARRANGING and self._only_ends_the_model(node.output[0])
                for node in self._readers[name]
            )
        )

    def _finish(self, name: str) -> str:
        value = self._logits.get(name) or self._known.get(name)
        if not isinstance(value, Value):
            raise ValueError(f"its output {name!r} does not depend on its input")
        shape, origins = list(value.shape), [value.origin(axis) for axis in range(len(value.shape))]
        axis = value.batch.axis if value.batch else shape.index(1) if 1 in shape else None
        if axis is not None and shape[axis] == 1:
            del shape[axis], origins[axis]
        self.net.label = name
        node = self.net.arranged(value, range(len(value.shape)), shape)
        time = self._times.of_output(name, shape, origins)
        if node != name or time:
            self.net.mark_time_axis(node := self.net.add("identity", [node]), time)
        return node

    def _convert(self, node: Any) -> list[Any]:
        from onnx import helper

        op, inputs = node.op_type, [self._known[name] for name in node.input]
        attributes = {entry.name: _text(helper.get_attribute_value(entry)) for entry in node.attribute}
        unknown = any(isinstance(item, _Unknown) for item in inputs)
        computed = any(isinstance(item, Value) or item is _Unknown.VALUE for item in inputs)
        if op == "If" and not computed and not unknown:
            self._walk(branch := attributes["then_branch" if inputs[0] else "else_branch"])
            return [_shared(self._known[output.name]) for output in branch.output]
        if op == "Loop":
            return [_Unknown.VALUE] * len(node.output) if unknown else self._loop(attributes["body"], *inputs)
        if op == "Shape" and computed:
            span = slice(attributes.get("start"), attributes.get("end"))
            return [_Unknown.CONSTANT if unknown else np.array(inputs[0].whole_shape, np.int64)[span]]
        if op.startswith(_RANDOM):
            raise ValueError("it draws random numbers; export the model in evaluation mode")
        if not computed and op != "Scan":
            return [_Unknown.CONSTANT] * len(node.output) if unknown else self._evaluate(node)
        if op not in OPERATORS or node.domain not in ("", "ai.onnx"):
            raise ValueError("it is not supported")
        if unknown:
            return [_Unknown.VALUE] * len(node.output)
        if op != "Cast" and self._integers.intersection(node.input):
            if op not in TAKE_INTEGERS:
                raise ValueError("it computes with whole numbers; cast the input to float first")
            self._integers.update(node.output)
        if op in ("Softmax", "LogSoftmax") and self._only_ends_the_model(node.output[0]):
            return [inputs[0]]
        self.net.label = (node.name or node.output[0]).strip("/")
        opset = self._opsets.get("") or self._opsets["ai.onnx"]
        used = max((number + 1 for number, name in enumerate(node.output) if name and self._uses(name)), default=0)
        call = Call(self.net, op, inputs, attributes, len(node.output), used, opset)
        results = _listed(OPERATORS[op](call))
        self._logits |= dict(zip(node.output, self._logits_behind(call, node.input), strict=False))
        return results

    def _logits_behind(self, call: Call, names: Sequence[str]) -> list[Value]:
        """What the operator would give with a softmax before it left off, if it keeps each frame's classes together."""
        if call.op in ("Softmax", "LogSoftmax"):
            return [call.x.shared().with_origin(softmax_axes(call), CLASSES)]
        twins = [self._logits.get(name, item) for name, item in zip(names, call.inputs, strict=True)]
        computed = [name for name, item in zip(names, call.inputs, strict=True) if isinstance(item, Value)]
        if call.op not in (*KEEP_LOGITS, "Log") or not set(computed) <= set(self._logits):
            return []
        if call.op == "Concat" and len(computed) < len(names):
            return []
        results = twins[:1] if call.op == "Log" else _listed(OPERATORS[call.op](replace(call, inputs=twins)))
        return results if all(_classes(own) == _classes(twins[0]) for own in results) else []

    def _loop(self, body: Any, trips: Any, goes_on: Any, *carried: Any) -> list[Any]:
        def step(values: Sequence[Any]) -> list[Any]:
            self._known |= {entry.name: _shared(item) for entry, item in zip(body.input, values, strict=True)}
            self._walk(body)
            results = [self._known[output.name] for output in body.output]
            if any(isinstance(item, _Unknown) for item in results):
                raise ValueError("its body cannot be imported")
            return results

        self._known = {name: _shared(item) for name, item in self._known.items()}  # each step reads them again
        return unrolled(self.net, step, trips, goes_on, carried, next(iter(self._shapes)))

    def _evaluate(self, node: Any) -> list[Any]:
        """Exporters leave small calculations on constants and shapes in the graph."""
        from onnx.reference import ReferenceEvaluator

        from onnx import helper

        given = {name: self._known[name] for name in node.input if name}
        inputs, outputs = (
            [helper.make_empty_tensor_value_info(n) for n in names if n] for names in (given, node.output)
        )
        try:
            # A graph, because a lone node would be read at the newest opset.
            graph = helper.make_graph([node], "constant", inputs, outputs)
            return list(ReferenceEvaluator(graph, opsets=self._opsets).run(None, given))
        except (RuntimeError, NotImplementedError) as error:
            raise ValueError(f"it cannot be evaluated ({error})") from None
