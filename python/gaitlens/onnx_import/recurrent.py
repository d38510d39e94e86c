"""LSTM, GRU and RNN. A backward direction is the same layer between two reversals."""

from __future__ import annotations

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.onnx_import.call import Call
from gaitlens.onnx_import.recurrent_steps import ACTIVATIONS, step_by_step
from gaitlens.onnx_import.values import ACROSS_BATCH, UNITS, Value


def _check(call: Call, x: Value) -> None:
    for name in ("clip", "activation_alpha", "activation_beta"):
        call.require(name)
    call.require("input_forget", 0)
    if x.batch and x.batch.axis != 1:
        raise ValueError(ACROSS_BATCH)
    if np.any(call.constant(4, x.shape[0]) != x.shape[0]):
        raise ValueError("its sequences have lengths of their own")


def _fits_one_layer(call: Call, x: Value, directions: int) -> bool:
    usual = ACTIVATIONS[call.op] * directions
    if call.attributes.get("activations", usual) != usual or x.shape[1] > 1:
        return False
    if any(isinstance(item, Value) or (item is not None and np.any(item)) for item in call.inputs[5:]):
        return False  # first states, or peepholes
    return call.used_outputs < 3 if call.op == "LSTM" else bool(call.attributes.get("linear_before_reset"))


def _parameters(call: Call, direction: int) -> dict[str, Array]:
    weight, state = call.constant(1)[direction].T, call.constant(2)[direction].T
    units, width = state.shape
    first, second = np.split(call.constant(3, np.zeros((2, 2 * width)))[direction].astype(float), 2)
    if call.op == "GRU":
        bias = first + np.where(np.arange(width) < 2 * units, second, 0)
        return {"weight": weight, "recurrent": state, "bias": bias, "recurrent_bias": second[2 * units :]}
    ours = np.arange(width).reshape(4, units)[[0, 2, 1, 3]].ravel()  # ONNX has the output gate before the forget gate
    return {"weight": weight[:, ours], "recurrent": state[:, ours], "bias": (first + second)[ours]}


def _as_one_layer(call: Call, x: Value, direction: int) -> list[Value]:
    net, (frames, _, channels), units = call.net, x.shape, call.constant(2).shape[-1]
    attributes = {"units": units} | ({"return_sequences": True} if call.op == "LSTM" else {})
    source = net.arranged(x, (0, 1, 2), [frames, channels])
    node = net.add(call.op.lower(), [source], [frames, units], attributes, **_parameters(call, direction))
    states = x.at(node, (frames, 1, units), (1, 0, 2)).with_origin([2], UNITS)
    return [states, net.take(states, 0, [frames - 1])]


def recurrent(call: Call) -> list[Value]:
    """Every step, as (time, directions, batch, units), and the last states, as (directions, batch, units)."""
    net, batch_first = call.net, call.attributes.get("layout")
    x = call.x.transposed((1, 0, 2)) if batch_first else call.x
    steps = {"forward": [1], "reverse": [-1], "bidirectional": [1, -1]}[call.attributes.get("direction", "forward")]
    _check(call, x)
    net.suggest_time(x.origin(0), 3)
    run, frames = _as_one_layer if _fits_one_layer(call, x, len(steps)) else step_by_step, x.shape[0]
    directions = []
    for direction, step in enumerate(steps):
        states, *last = run(call, net.take(x, 0, range(frames)[::step]), direction)
        every = net.reshaped(net.take(states, 0, range(frames)[::step]), [frames, 1, *states.whole_shape[1:]])
        directions.append([every, *last])
    every, *last = (net.joined(own, int(number == 0)) for number, own in enumerate(zip(*directions, strict=True)))
    return (
        [every.transposed((2, 0, 1, 3)), *(own.transposed((1, 0, 2)) for own in last)]
        if batch_first
        else [every, *last]
    )
