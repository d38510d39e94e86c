"""Sums of products: Gemm, MatMul and Einsum."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from string import ascii_uppercase
from typing import Any

import numpy as np

from gaitlens.onnx_import.arithmetic import product, total
from gaitlens.onnx_import.assembly import Assembly
from gaitlens.onnx_import.call import Call
from gaitlens.onnx_import.values import ACROSS_BATCH, UNITS, Origin, Value


@dataclass(frozen=True)
class _Factor:
    item: Any  # a Value or a constant
    letters: str

    def size(self, letter: str) -> int:
        return int(self.item.shape[self.letters.index(letter)]) if letter in self.letters else 1

    def order(self, letters: list[str]) -> list[int]:
        """Its axes with these letters last. The others have the length 1."""
        return sorted(range(len(self.letters)), key=lambda axis: "".join(letters).find(self.letters[axis]))

    def origin(self, letter: str) -> Origin:
        if letter not in self.letters:
            return None
        return self.item.origin(self.letters.index(letter)) if isinstance(self.item, Value) else UNITS

    def mixes(self, other: _Factor, target: str) -> tuple[bool, bool, int]:
        """How surely it holds the weights of a mix: it was squashed, or pairs an axis with itself as a graph does."""
        summed = [(self.size(own), self.origin(own)) for own in self.letters if own not in target]
        kept = [(self.size(own), self.origin(own)) for own in self.letters if own in target and other.size(own) == 1]
        return self.item.gate > 1, any(axis in kept and axis[0] > 1 for axis in summed), self.item.gate

    @property
    def batch(self) -> tuple[str, int] | None:
        return self.item.batch and (self.letters[self.item.batch.axis], self.item.batch.inner)


def _contract(net: Assembly, a: _Factor, b: _Factor, target: str) -> Value:
    if not isinstance(a.item, Value) or (isinstance(b.item, Value) and a.mixes(b, target) > b.mixes(a, target)):
        a, b = b, a  # the signal comes first
    x, fixed = a.item, not isinstance(b.item, Value)
    if a.batch and (a.batch[0] not in target or not (fixed or a.batch == b.batch)):
        raise ValueError(ACROSS_BATCH)
    if fixed and a.batch and a.batch[0] in b.letters:
        b = replace(b, item=x.for_one_example(b.item, b.letters.index(a.batch[0])))
    summed = [letter for letter in dict.fromkeys(a.letters + b.letters) if letter not in target]
    if any(a.size(letter) != b.size(letter) for letter in summed):
        raise ValueError("it sums over an axis that only one factor has")
    own = [a.letters[axis] for axis in x.order if a.letters[axis] in target and b.size(a.letters[axis]) == 1]
    new = [letter for letter in b.letters if letter in target and letter not in own and a.size(letter) == 1]
    both = [letter for letter in target if letter not in own + new]
    sizes = {letter: max(a.size(letter), b.size(letter)) for letter in a.letters + b.letters}
    groups, m, k, n = (math.prod(sizes[letter] for letter in part) for part in (both, own, summed, new))
    channel = None
    if fixed and not both:
        kept = [sizes[letter] for letter in own if sizes[letter] > 1]
        source = net.arranged(x, a.order(own + summed), [*kept, k])
        weight = b.item.transpose(b.order(summed + new)).reshape(k, n)
        node = net.add("dense", [source], [*kept, n], {"units": n, "bias": False}, weight=weight)
        channel = target.index(new[0]) if len(new) == 1 else None
    else:
        second = net.table(b.item, x) if fixed else b.item
        kind = "gate" if fixed else "attention" if b.mixes(a, target) > a.mixes(b, target) else "signal"
        left = net.arranged(x, a.order(both + own + summed), [groups, m, k])
        right = net.arranged(second, b.order(both + summed + new), [groups, k, n])
        node = net.add("matmul", [left, right], [groups, m, n], {"second": kind})
    batch = a.batch and replace(x.batch, axis=target.index(a.batch[0]))
    order = tuple(map(target.index, both + own + new))
    origins = tuple(a.origin(letter) or b.origin(letter) for letter in target)
    for letter in target:
        net.suggest_time(a.origin(letter), 1)
    if fixed and len(summed) == len(new) == 1 and k == n and len(both + own) > 2:  # a graph, whose joints stay joints
        origins = tuple(
            a.origin(summed[0]) if letter in new else own for letter, own in zip(target, origins, strict=True)
        )
    return Value(node, tuple(sizes[letter] for letter in target), order, batch or None, channel, origins=origins)


def gemm(call: Call) -> Value:
    a = _Factor(call.inputs[0], "km" if call.attributes.get("transA") else "mk")
    b = _Factor(call.inputs[1], "nk" if call.attributes.get("transB") else "kn")
    y = call.net.scaled(_contract(call.net, a, b, "mn"), call.attributes.get("alpha", 1.0))
    if len(call.inputs) < 3 or call.inputs[2] is None:
        return y
    term, beta = call.inputs[2], call.attributes.get("beta", 1.0)
    return total(call.net, [y, product(call.net, term, beta) if isinstance(term, Value) else beta * term])


def matmul(call: Call) -> Value:
    ranks = [len(item.shape) for item in call.inputs]
    stack = ascii_uppercase[: max(0, max(ranks) - 2)]
    left = (stack + "mk")[-ranks[0] :]
    right = (stack + "kn")[-ranks[1] :] if ranks[1] > 1 else "k"
    target = stack + "m" * (ranks[0] > 1) + "n" * (ranks[1] > 1)
    return _contract(call.net, _Factor(call.inputs[0], left), _Factor(call.inputs[1], right), target)


def einsum(call: Call) -> Value:
    equation = call.attributes["equation"].replace(" ", "")
    sources, arrow, target = equation.partition("->")
    terms = sources.split(",")
    if len(terms) != 2 or not arrow:
        raise ValueError(f"the equation {equation!r} needs two inputs and an explicit result")
    unused = "".join(letter for letter in ascii_uppercase if letter not in equation)
    counts = [len(item.shape) - len(term.replace("...", "")) for item, term in zip(call.inputs, terms, strict=True)]
    terms = [term.replace("...", unused[:count][::-1]) for term, count in zip(terms, counts, strict=True)]
    if any(len(set(term)) < len(term) for term in terms):
        raise ValueError(f"the equation {equation!r} takes a diagonal")
    a, b = map(_Factor, call.inputs, terms)
    return _contract(call.net, a, b, target.replace("...", unused[: int(np.max(counts))][::-1]))
