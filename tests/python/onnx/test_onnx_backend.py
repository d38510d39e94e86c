"""ONNX's own node tests: each case is right or refused.

A case has no batch axis, so it becomes one example of a model that takes one. Its float inputs are tried as the
model's inputs: the first alone, with the others as constants, and then all.
"""

import re
import warnings
from collections import Counter

import numpy as np
import pytest
from onnx.backend.test.case.node import collect_testcases

import gaitlens as gl
import onnx
from gaitlens.onnx_import.operators import OPERATORS
from onnx import helper, numpy_helper


def as_array(value):
    return numpy_helper.to_array(value) if isinstance(value, onnx.TensorProto) else value


def wrapped(case, given, computed):
    """The outputs end in a negation, so that a softmax is not the last step."""
    graph, nodes, inputs = case.model.graph, [], []
    constants = [
        numpy_helper.from_array(np.asarray(value), name) for name, value in given.items() if name not in computed
    ]
    for name in computed:
        kind = helper.np_dtype_to_tensor_dtype(given[name].dtype)
        inputs.append(helper.make_tensor_value_info(f"{name}/flat", kind, [1, given[name].size]))
        constants.append(numpy_helper.from_array(np.array(given[name].shape, np.int64), f"{name}/shape"))
        nodes.append(helper.make_node("Reshape", [f"{name}/flat", f"{name}/shape"], [name]))
    nodes += [*graph.node, *(helper.make_node("Neg", [own.name], [f"{own.name}/negated"]) for own in graph.output)]
    outputs = [helper.make_empty_tensor_value_info(f"{own.name}/negated") for own in graph.output]
    whole = helper.make_graph(nodes, "case", inputs, outputs, [*constants, *graph.initializer])
    return helper.make_model(whole, opset_imports=case.model.opset_import)


def outcome(case, given, computed, path):
    onnx.save(wrapped(case, given, computed), path)
    try:
        network = gl.from_onnx(path)
    except ValueError:
        return "refused"
    try:
        found = network.forward({f"{name}/flat": given[name].reshape(1, -1) for name in computed})
    except ValueError as error:
        return "refused" if re.search("NaN|inf|finite", str(error)) else "wrong"
    found = found.values() if isinstance(found, dict) else [found]
    for values, expected in zip(found, map(as_array, case.data_sets[0][1]), strict=True):
        same_shape = np.squeeze(values).shape == np.squeeze(expected).shape
        tolerance = 1e-2 if expected.dtype == np.float16 else case.rtol
        if not same_shape or not np.allclose(-values.ravel(), expected.ravel(), tolerance, 1e-5):
            return "wrong"
    return "right"


@pytest.mark.filterwarnings("ignore:the model does not show")
def test_each_case_is_right_or_refused(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cases = collect_testcases(None)
    counts, wrong, shown = Counter(), [], set()
    for case in cases:
        given = {
            own.name: as_array(value) for own, value in zip(case.model.graph.input, case.data_sets[0][0], strict=False)
        }
        if not all(isinstance(value, np.ndarray | np.generic) for value in given.values()):
            continue  # sequences and optional values cannot be a network's input
        numeric = [name for name, value in given.items() if value.dtype.kind in "fiub" and value.size]
        floats = [name for name in numeric if given[name].dtype.kind in "fb"]
        for computed in dict.fromkeys(names for names in (tuple(numeric[:1]), tuple(floats)) if names):
            counts[result := outcome(case, given, computed, tmp_path / "case.onnx")] += 1
            wrong += [case.name] * (result == "wrong")
            shown |= {node.op_type for node in case.model.graph.node if result == "right"}
    print(counts)
    assert not wrong
    # All their cases are of forms that are refused. test_architectures.py and test_onnx_import.py have the others.
    assert set(OPERATORS) - shown <= {"IsNaN", "Erfc", "LayerNormalization", "ReverseSequence"}
