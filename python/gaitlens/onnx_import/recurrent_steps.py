"""A recurrent layer written out step by step, for the forms that the engine's LSTM and GRU do not cover."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.onnx_import.arithmetic import FUNCTIONS, product, total
from gaitlens.onnx_import.call import Call
from gaitlens.onnx_import.contraction import matmul
from gaitlens.onnx_import.loops import MOST_STEPS
from gaitlens.onnx_import.values import Value

ACTIVATIONS = {"LSTM": ["Sigmoid", "Tanh", "Tanh"], "GRU": ["Sigmoid", "Tanh"], "RNN": ["Tanh"]}
_WITHOUT_SETTINGS = ("Sigmoid", "Tanh", "Relu", "Softplus")


class _Cell:
    """One direction. Values are (steps, sequences, width), and weights have ONNX's order of gates."""

    def __init__(self, call: Call, direction: int) -> None:
        self.call, self.net, self.direction = call, call.net, direction
        self.weight, self.recurrent = (call.constant(place)[direction] for place in (1, 2))
        width, self.units = self.recurrent.shape
        self.bias, self.recurrent_bias = np.split(call.constant(3, np.zeros((2, 2 * width)))[direction], 2)
        usual = ACTIVATIONS[call.op]
        self.activations = call.attributes.get("activations", 2 * usual)[direction * len(usual) :]
        if not set(self.activations) <= set(_WITHOUT_SETTINGS):
            raise ValueError(f"activations={self.activations} is not supported; {', '.join(_WITHOUT_SETTINGS)} are")

    def first_state(self, place: int, x: Value) -> Value:
        given = self.call.inputs[place] if place < len(self.call.inputs) else None
        order = (1, 0, 2) if self.call.attributes.get("layout") else (0, 1, 2)
        if isinstance(given, Value):
            return self.net.take(given.transposed(order).shared(), 0, [self.direction])
        own = np.zeros(1) if given is None else x.for_one_example(given.transpose(order)[[self.direction]])
        return self.net.table(np.broadcast_to(own, (1, x.shape[1], self.units)), x, learnt=bool(own.any()))

    def linear(self, x: Value, weight: Array, bias: Array) -> Value:
        return self.net.scaled(matmul(replace(self.call, inputs=[x, weight.T])), 1.0, bias).shared()

    def squashed(self, which: int, *terms: Any) -> Value:
        op = self.activations[which]
        return FUNCTIONS[op](replace(self.call, op=op, inputs=[total(self.net, terms)], attributes={}))

    def gated(self, signal: Value, gate: Value) -> Value:
        return self.net.together("multiply", [signal, gate], second="gate")

    def parts(self, value: Value) -> list[Value]:
        starts = range(0, value.shape[2], self.units)
        return [self.net.take(value, 2, range(start, start + self.units)) for start in starts]

    def rnn(self, arriving: Value, hidden: Value) -> list[Value]:
        return [self.squashed(0, arriving, self.linear(hidden, self.recurrent, self.recurrent_bias))]

    def gru(self, arriving: Value, hidden: Value) -> list[Value]:
        new, split = self.parts(arriving), 2 * self.units
        old = self.parts(self.linear(hidden, self.recurrent[:split], self.recurrent_bias[:split]))
        update, reset = (self.squashed(0, new[gate], old[gate]) for gate in (0, 1))
        own = self.recurrent[split:], self.recurrent_bias[split:]
        if self.call.attributes.get("linear_before_reset"):
            recalled = self.gated(self.linear(hidden, *own), reset)
        else:
            recalled = self.linear(self.gated(hidden, reset), *own)
        proposed = self.gated(self.squashed(1, new[2], recalled), self.net.scaled(update, -1.0, 1.0))
        return [total(self.net, [proposed, self.gated(hidden, update)])]

    def lstm(self, arriving: Value, hidden: Value, cell: Value) -> list[Value]:
        sums = self.parts(total(self.net, [arriving, self.linear(hidden, self.recurrent, self.recurrent_bias)]))
        peepholes = np.split(self.call.constant(7, np.zeros((2, 3)))[self.direction], 3)

        def gate(which: int, seen: Value) -> Value:
            glimpse = [product(self.net, seen, peepholes[which])] if peepholes[which].any() else []
            return self.squashed(0, sums[which], *glimpse)

        cell = total(self.net, [self.gated(self.squashed(1, sums[3]), gate(0, cell)), self.gated(cell, gate(2, cell))])
        return [self.gated(self.squashed(2, cell), gate(1, cell)), cell]


def step_by_step(call: Call, x: Value, direction: int) -> list[Value]:
    """Every hidden state, and then the last of each kind of state."""
    if x.shape[0] > MOST_STEPS:
        raise ValueError(f"in this form it may take {MOST_STEPS} steps, but has {x.shape[0]}; export shorter examples")
    net, cell, every = call.net, _Cell(call, direction), []
    arriving = cell.linear(x, cell.weight, cell.bias)
    states = [cell.first_state(place, arriving) for place in ((5, 6) if call.op == "LSTM" else (5,))]
    with net.in_a_loop():
        for frame in range(x.shape[0]):
            states = getattr(cell, call.op.lower())(net.take(arriving, 0, [frame]), *states)
            every.append(states[0])
    return [replace(net.joined(every, 0), origins=arriving.origins), *states]
