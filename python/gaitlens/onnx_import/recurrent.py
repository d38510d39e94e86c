"""LSTM and GRU. A backward direction is the same layer between two reversals."""

from __future__ import annotations

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.onnx_import.call import Call
from gaitlens.onnx_import.values import ACROSS_BATCH, Value


def _check(call: Call, x: Value, directions: int) -> None:
    call.require("clip")
    call.require("input_forget", 0)
    usual = ["sigmoid", "tanh", "tanh"][: 3 if call.op == "LSTM" else 2] * directions
    if [name.lower() for name in call.attributes.get("activations", usual)] != usual:
        raise ValueError(f"activations={call.attributes['activations']} is not supported")
    if call.op == "GRU" and not call.attributes.get("linear_before_reset"):
        raise ValueError("linear_before_reset=0 is not supported; in Keras, build it with reset_after=True")
    if x.batch and x.batch.axis != 1:
        raise ValueError(ACROSS_BATCH)
    if x.shape[1] > 1:
        raise ValueError(f"it runs over {x.shape[1]} sequences of each example, and only one is supported")
    if np.any(call.constant(4, x.shape[0]) != x.shape[0]):
        raise ValueError("its sequences have lengths of their own")
    if any(np.any(call.constant(place, 0)) for place in (5, 6, 7)):
        raise ValueError("it has peepholes or a first state that is not zero")


def _parameters(call: Call, direction: int) -> dict[str, Array]:
    weight, state = call.constant(1)[direction].T, call.constant(2)[direction].T
    units, width = state.shape
    first, second = np.split(call.constant(3, np.zeros((2, 2 * width)))[direction].astype(float), 2)
    if call.op == "GRU":
        bias = first + np.where(np.arange(width) < 2 * units, second, 0)
        return {"weight": weight, "recurrent": state, "bias": bias, "recurrent_bias": second[2 * units :]}
    ours = np.arange(width).reshape(4, units)[[0, 2, 1, 3]].ravel()  # ONNX has the output gate before the forget gate
    return {"weight": weight[:, ours], "recurrent": state[:, ours], "bias": (first + second)[ours]}


def recurrent(call: Call) -> list[Value]:
    """Every step, as (time, directions, batch, units), and the last, as (directions, batch, units)."""
    net, batch_first = call.net, call.attributes.get("layout")
    x = call.x.transposed((1, 0, 2)) if batch_first else call.x
    steps = {"forward": [1], "reverse": [-1], "bidirectional": [1, -1]}[call.attributes.get("direction", "forward")]
    _check(call, x, len(steps))
    net.suggest_time(x.origin(0), 3)
    (frames, _, channels), units = x.shape, call.constant(2).shape[-1]
    attributes = {"units": units} | ({"return_sequences": True} if call.op == "LSTM" else {})
    every, last = [], []
    for direction, step in enumerate(steps):
        source = net.arranged(net.take(x, 0, range(frames)[::step]), (0, 1, 2), [frames, channels])
        node = net.add(call.op.lower(), [source], [frames, units], attributes, **_parameters(call, direction))
        states = x.at(node, (frames, 1, units), (1, 0, 2))
        last.append(net.take(states, 0, [frames - 1]))
        every.append(net.reshaped(net.take(states, 0, range(frames)[::step]), [frames, 1, *states.whole_shape[1:]]))
    results = [net.joined(every, 1), net.joined(last, 0)]
    return [results[0].transposed((2, 0, 1, 3)), results[1].transposed((1, 0, 2))] if batch_first else results
