"""Comparisons and choices. A computed truth value is 1 or 0, and only ever gates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gaitlens.onnx_import.arithmetic import as_values, negative, product, total
from gaitlens.onnx_import.assembly import Assembly
from gaitlens.onnx_import.call import Call
from gaitlens.onnx_import.values import Value


def _greater(net: Assembly, a: Any, b: Any) -> Value:
    a, b = (item.shared() if isinstance(item, Value) else item for item in (a, b))
    return net.each("step", total(net, [a, negative(net, b)]), 3)


def _not(net: Assembly, truth: Value) -> Value:
    return replace(net.scaled(truth, -1.0, 1.0), gate=3)


def _or(net: Assembly, a: Any, b: Any) -> Value:
    return net.each("step", total(net, [a, b]), 3)


def truth(call: Call) -> Value:
    """A cast to bool."""
    return _or(call.net, _greater(call.net, call.x, np.zeros(())), _greater(call.net, np.zeros(()), call.x))


def where(call: Call) -> Value:
    net, chosen = call.net, call.inputs[0]
    if isinstance(chosen, Value):
        chosen, *options = as_values(net, call.inputs)
        pairs = zip(options, (chosen, _not(net, chosen)), strict=True)
        return total(net, [net.together("multiply", pair, second="gate") for pair in pairs])
    parts = [
        product(net, item, mask) if isinstance(item, Value) else np.where(mask, item, 0)
        for item, mask in zip(call.inputs[1:], (chosen, ~chosen), strict=True)
    ]
    return total(net, parts)


_TESTS: dict[str, Callable[..., Value]] = {
    "Greater": _greater,
    "Less": lambda net, a, b: _greater(net, b, a),
    "GreaterOrEqual": lambda net, a, b: _not(net, _greater(net, b, a)),
    "LessOrEqual": lambda net, a, b: _not(net, _greater(net, a, b)),
    "Equal": lambda net, a, b: _not(net, _or(net, _greater(net, a, b), _greater(net, b, a))),
    "Not": _not,
    "Or": _or,
    "And": lambda net, a, b: replace(product(net, a, b), gate=3),
}
COMPARISONS = dict.fromkeys(_TESTS, lambda call: _TESTS[call.op](call.net, *call.inputs))
