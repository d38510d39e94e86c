"""Operators that work value by value."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gaitlens.onnx_import.assembly import Assembly
from gaitlens.onnx_import.call import Call
from gaitlens.onnx_import.values import ACROSS_BATCH, Value


def broadcast(net: Assembly, items: Sequence[Any]) -> list[Any]:
    """Values grow to the common shape. Constants get its rank, and are cut down to one example."""
    whole = np.broadcast_shapes(*(item.whole_shape if isinstance(item, Value) else np.shape(item) for item in items))
    items = [net.expanded(item, whole) if isinstance(item, Value) else item for item in items]
    first, *others = (item for item in items if isinstance(item, Value))
    if any(other.batch != first.batch for other in others):
        raise ValueError(ACROSS_BATCH)
    return [
        item if isinstance(item, Value) else first.for_one_example(np.array(item, float, ndmin=len(whole)))
        for item in items
    ]


def total(net: Assembly, items: Sequence[Any]) -> Value:
    items = broadcast(net, items)
    values = [item for item in items if isinstance(item, Value)]
    summed = net.together("add", values) if len(values) > 1 else values[0]
    return net.scaled(summed, 1.0, sum(item for item in items if not isinstance(item, Value)))


def product(net: Assembly, a: Any, b: Any) -> Value:
    """Of two computed factors, the gate is the one that is broadcast, or else the one that was squashed.

    But a broadcast factor is the signal if the other was computed from it, and then squashed or inverted.
    """
    if not (isinstance(a, Value) and isinstance(b, Value)):
        x, factor = broadcast(net, [a, b] if isinstance(a, Value) else [b, a])
        return net.scaled(x, factor)
    small, large = sorted((a, b), key=lambda x: math.prod(x.shape))
    by_size = not (large.gate > max(small.gate, 1) and net.is_computed_from(large, small))
    ranks = [(-math.prod(x.shape) * by_size, x.gate) for x in (a, b)]
    signal_first = broadcast(net, [a, b] if ranks[0] <= ranks[1] else [b, a])
    return net.together("multiply", signal_first, second="signal" if ranks[0] == ranks[1] else "gate")


def negative(net: Assembly, item: Any) -> Any:
    return net.scaled(item, -1.0) if isinstance(item, Value) else -item.astype(float)


def combine(call: Call) -> Value:
    net, first, last = call.net, call.inputs[0], call.inputs[-1]
    call.require("axis")  # the broadcasting of opset 6 and before
    if call.op == "Sub":
        return total(net, [first, negative(net, last)])
    if call.op == "Mul":
        return product(net, first, last)
    if call.op == "Div":
        return product(
            net, first, net.each("reciprocal", last, 3) if isinstance(last, Value) else 1 / last.astype(float)
        )
    return net.scaled(total(net, call.inputs), 1 / len(call.inputs) if call.op == "Mean" else 1.0)


def _number(call: Call, given: Any) -> float:
    if np.size(given) != 1 or np.ndim(given) > len(call.x.shape):
        raise ValueError(f"its constant is shaped {np.shape(given)}, and only a single number is supported")
    return float(np.ravel(given)[0])


def _power(net: Assembly, x: Value, exponent: float) -> Value:
    if exponent < 0:
        return net.each("reciprocal", _power(net, x, -exponent), 3)
    if exponent in (2, 3, 4):
        return net.together("multiply", [x, _power(net, x.shared(), exponent - 1)])
    if exponent not in (0.5, 1):
        raise ValueError(f"the exponent {exponent:g} is not supported; 0.5, 1 to 4 and their negatives are")
    return x if exponent == 1 else net.each("sqrt", x)


def power(call: Call) -> Value:
    return _power(call.net, call.x, _number(call, call.constant(1)))


def as_values(net: Assembly, items: Sequence[Any]) -> list[Value]:
    """All in the common shape, with each constant as a table that stays fixed."""
    items = broadcast(net, items)
    like = next(item for item in items if isinstance(item, Value))
    return [
        item if isinstance(item, Value) else net.table(np.broadcast_to(item, like.shape), like, learnt=False)
        for item in items
    ]


def _extreme(call: Call) -> Value:
    """A max pool over the candidates, so that the winner takes the relevance."""
    net, sign = call.net, 1.0 if call.op == "Max" else -1.0
    first, *others = (net.scaled(value.shared(), sign) for value in as_values(net, call.inputs))
    size = math.prod(first.shape)
    rows = [net.arranged(value, first.order, [1, size]) for value in (first, *others)]
    stacked = net.add("concatenate", rows, [len(rows), size], {"axis": 0}) if others else rows[0]
    return net.scaled(first.at(net.add("global_max_pool", [stacked], [size])), sign)


def clip(call: Call) -> Value:
    low, high = -1e30, 1e30
    if call.op == "Clip":
        low, high = _number(call, call.given("min", 1, low)), _number(call, call.given("max", 2, high))
    elif len(call.inputs) != 2 or isinstance(call.inputs[1], Value) or np.size(call.inputs[1]) > 1:
        return _extreme(call)
    elif call.op == "Max":
        low = _number(call, call.constant(1))
    else:
        high = _number(call, call.constant(1))
    if low == 0 and high >= 1e30:
        return call.net.each("relu", call.x)
    return call.net.each("clip", call.x, call.x.gate, low=max(min(low, high), -1e30), high=min(high, 1e30))


def _two_slopes(call: Call) -> Value:
    net, x = call.net, call.x.shared()
    slope = np.array(-1.0) if call.op == "Abs" else call.constant(1)
    return total(net, [net.each("relu", x), product(net, net.each("relu", net.scaled(x, -1.0)), -slope)])


def _hard_sigmoid(call: Call) -> Value:
    alpha = call.attributes.get("alpha", 0.2) if call.op == "HardSigmoid" else 1 / 6
    line = call.net.scaled(call.x.shared(), alpha, call.attributes.get("beta", 0.5))
    gate = call.net.each("clip", line, 2, low=0.0, high=1.0)
    return gate if call.op == "HardSigmoid" else product(call.net, replace(call.x, gate=0), gate)


def _gelu(call: Call) -> Value:
    net, x = call.net, replace(call.x, channel=None, gate=0)
    if call.attributes.get("approximate") != "tanh":
        return net.each("gelu", x)
    inner = net.scaled(total(net, [x, net.scaled(_power(net, x, 3), 0.044715)]), math.sqrt(2 / math.pi))
    return product(net, x, net.scaled(net.each("tanh", inner, 1), 0.5, 0.5))


def _mish(call: Call) -> Value:
    x = replace(call.x, channel=None, gate=0)
    return product(call.net, x, call.net.each("tanh", call.net.each("softplus", x), 1))


def _selu(call: Call) -> Value:
    curve = call.net.each("elu", call.x, alpha=call.attributes.get("alpha", 1.6732632423543772))
    return call.net.scaled(curve, call.attributes.get("gamma", 1.0507009873554805))


def _plain(call: Call) -> Value:
    gate = {"Reciprocal": 3, "Sigmoid": 2, "Tanh": 1, "Erf": 1}.get(call.op, 0)
    return call.net.each(call.op.lower(), call.x, gate)


FUNCTIONS = {
    **dict.fromkeys(("Relu", "Sigmoid", "Tanh", "Erf", "Exp", "Log", "Sqrt", "Reciprocal", "Softplus"), _plain),
    **dict.fromkeys(("Abs", "PRelu"), _two_slopes),
    **dict.fromkeys(("HardSigmoid", "HardSwish"), _hard_sigmoid),
    "LeakyRelu": lambda call: call.net.each("leaky_relu", call.x, slope=call.attributes.get("alpha", 0.01)),
    "Elu": lambda call: call.net.each("elu", call.x, alpha=call.attributes.get("alpha", 1.0)),
    "Neg": lambda call: negative(call.net, call.x),
    "Gelu": _gelu,
    "Mish": _mish,
    "Erfc": lambda call: call.net.scaled(call.net.each("erf", call.x, 1), -1.0, 1.0),  # tf2onnx writes it for Gelu
    "Selu": _selu,
}
