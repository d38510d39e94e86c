"""ONNX's Loop, written out step by step. tf2onnx writes the GRU and the SimpleRNN of Keras 3 as one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gaitlens.onnx_import.assembly import Assembly
from gaitlens.onnx_import.values import Value

MOST_STEPS = 2000


def _first_state(net: Assembly, start: Any, later: Any, input_node: str) -> Any:
    """A constant state becomes a node if later steps compute it. The first step then has the layers of the others."""
    if isinstance(start, Value) or not isinstance(later, Value) or np.shape(start) != later.whole_shape:
        return start
    constant = later.for_one_example(start)
    return net.table(constant, replace(later, node=input_node), learnt=bool(constant.any()))


def unrolled(
    net: Assembly,
    step: Callable[[Sequence[Any]], list[Any]],
    trips: Any,
    goes_on: Any,
    carried: Sequence[Any],
    input_node: str,
) -> list[Any]:
    """`step` takes and gives what the body does. The result has the last states, and then the stacked outputs."""
    goes_on, count, rows = np.array(True) if goes_on is None else goes_on, len(carried), list[list[Any]]()
    with net.in_a_loop():
        trial = step([np.array(0), goes_on, *carried])[1:]
        carried = [_first_state(net, *pair, input_node) for pair in zip(carried, trial, strict=False)]
        while True:
            if isinstance(trips, Value) or isinstance(goes_on, Value):
                raise ValueError("its number of steps depends on the model's input")
            if not goes_on or (trips is not None and len(rows) >= trips):
                break
            if len(rows) == MOST_STEPS:
                raise ValueError(f"it takes more than {MOST_STEPS} steps; export it for shorter examples")
            goes_on, *results = step([np.array(len(rows)), goes_on, *carried])
            carried = results[:count]
            rows.append(results[count:])
    stacks = [net.stacked(own) if isinstance(own[0], Value) else np.stack(own) for own in zip(*rows, strict=True)]
    return [*carried, *stacks]
