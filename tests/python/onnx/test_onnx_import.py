"""Small ONNX graphs with an open batch size, against ONNX Runtime."""

import sys

import numpy as np
import onnxruntime
import pytest
from scipy.special import expit, softmax

import gaitlens as gl
import onnx
from onnx import helper
from slow import assert_close

pytestmark = pytest.mark.filterwarnings("ignore:the model does not show")


def chain(folder, shape, *steps, batch="n"):
    """Each step is (operator, further inputs, attributes). A further input is a constant, or "x" or "v<step>"."""
    nodes, tensors, last = [], [], "x"
    for number, (op, others, attributes) in enumerate(steps):
        names = [item if isinstance(item, str) else f"c{number}_{place}" for place, item in enumerate(others)]
        given = zip(others, names, strict=True)
        tensors += [onnx.numpy_helper.from_array(np.asarray(item), name) for item, name in given if item is not name]
        inputs = names if last in names else [last, *names]
        nodes.append(helper.make_node(op, inputs, [last := f"v{number}"], name=f"step{number}", **attributes))
    x, y = (helper.make_tensor_value_info(name, 1, size) for name, size in (("x", [batch, *shape]), (last, None)))
    graph = helper.make_graph(nodes, "g", [x], [y], tensors)
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 18)], ir_version=9), folder / "m.onnx")
    return folder / "m.onnx"


def floats(*shape):
    return np.random.default_rng(sum(shape)).normal(size=shape).astype("f4")


def for_two_people(*steps):
    return (2, 3, 7, 5), [("Reshape", [[-1, 3, 7, 5]], {}), *steps, ("Flatten", [], {}), ("Unsqueeze", [[1]], {})]


GRAPHS = {
    "same lower": ((2, 9), [("Conv", [floats(3, 2, 4)], {"auto_pad": "SAME_LOWER", "strides": [2]})]),
    "wide pads": ((2, 5, 6), [("Conv", [floats(3, 2, 2, 3), floats(3)], {"pads": [3, 0, 0, 4]})]),
    "ceil mode": ((2, 8), [("MaxPool", [], {"kernel_shape": [3], "strides": [2], "ceil_mode": 1})]),
    "padded mean": ((2, 7, 4), [("AveragePool", [], {"kernel_shape": [3, 2], "pads": [1, 0, 1, 1]})]),
    "two maxima": ((2, 3, 4), [("ReduceMax", [[1, 3]], {"keepdims": 0})]),
    "transpose": ((2, 3, 4, 5), [("Transpose", [], {"perm": [0, 3, 1, 4, 2]})]),
    "divide": ((3, 4), [("Div", [floats(3, 1)], {})]),
    "subtract": ((3, 4), [("Sub", [floats(4)], {})]),
    "gemm": ((3,), [("Gemm", [floats(3, 4), floats(4)], {"alpha": 2.0, "beta": 0.5})]),
    "sum of constants": ((3, 4), [("Sum", [floats(4), floats(3, 1)], {})]),
    "shape of a pad": ((2, 3), [("Pad", [[0, 0, 1, 0, 0, 2]], {}), ("Shape", [], {}), ("Reshape", ["v0", "v1"], {})]),
    "two pads": ((2, 5), [*[("Pad", [[0, 0, 1, 0, 0, 2]], {})] * 2, ("Conv", [floats(3, 2, 4)], {})]),
    "pad and pool": ((2, 5), [("Pad", [[0, 0, 1, 0, 0, 2]], {}), ("MaxPool", [], {"kernel_shape": [2]})]),
    "crop": ((2, 6), [("Pad", [[0, 0, -2, 0, 1, 2], np.float32(3)], {})]),
    "a scaled branch": ((3,), [("MatMul", [floats(3, 3)], {}), ("Mul", [floats(3)], {}), ("Add", ["v0"], {})]),
    "a ceiling": ((3, 4), [("Min", [np.float32(0.5)], {})]),
    "a length": ((3, 4), [("ReduceL2", [[1]], {})]),
    "heads": ((2, 3, 4), [("MatMul", [floats(2, 4, 5)], {})]),
    "left factor": ((3, 4), [("MatMul", [floats(5, 3), "x"], {})]),
    "a gate": ((3, 4), [("ReduceMean", [[2]], {}), ("HardSigmoid", [], {}), ("Mul", ["x"], {})]),
    "a norm": ((3, 4), [("Pow", [np.float32(2)], {}), ("Sqrt", [], {}), ("Div", ["x", "v1"], {})]),
    "logs": ((3, 4), [("Exp", [], {}), ("Log", [], {}), ("Erf", [], {}), ("LogSoftmax", [], {}), ("Neg", [], {})]),
    "up": ((4, 5), [("ConvTranspose", [floats(4, 3, 3)], {"strides": [3], "group": 2, "output_padding": [1]})]),
    "time first": ((3, 4), [("Transpose", [], {"perm": [1, 0, 2]}), ("Gather", [-1], {})]),
    "softplus": ((3, 4), [("Mul", [np.float32(60)], {}), ("Softplus", [], {}), ("Mul", [np.float32(0.01)], {})]),
    "a choice": ((3, 4), [("Greater", [floats(4)], {}), ("Where", ["v0", "x", floats(3, 1)], {})]),
    "the smaller": ((3, 4), [("Tanh", [], {}), ("Min", ["x", floats(3, 1)], {}), ("ReduceMin", [[1]], {})]),
    "people": for_two_people(("Conv", [floats(4, 3, 3, 2)], {"strides": [2, 1], "pads": [1, 0, 2, 1]})),
    "people pooled": for_two_people(("MaxPool", [], {"kernel_shape": [2, 2], "strides": [3, 2]})),
}


@pytest.mark.filterwarnings("ignore:the output has a value for each frame", "ignore:every map is all zeros")
@pytest.mark.parametrize("batch", ["n", 1, 3])
@pytest.mark.parametrize("name", GRAPHS)
def test_outputs_gradients_and_the_way_back(name, batch, tmp_path):
    shape, steps = GRAPHS[name]
    path, x = chain(tmp_path, shape, *steps, batch=batch), floats(1 if batch == 1 else 3, *shape)
    network, (expected,) = gl.from_onnx(path), onnxruntime.InferenceSession(path).run(None, {"x": x})
    found = network.forward(x)
    assert_close(found.ravel(), expected.ravel(), 1e-5)
    assert found.shape == expected.shape or "people" in name
    network.to_onnx(path)
    assert_close(onnxruntime.InferenceSession(path).run(None, {"x": x})[0], found, 1e-5)
    exact, step = network.astype("float64"), 1e-6 * floats(*x.shape)[..., ::-1].astype(float)
    rise = (exact.forward(x + step) - exact.forward(x - step)).reshape(len(x), -1)[:, 2]
    assert (gl.explain(exact, x, "gradient", 2).relevance * 2 * step).sum() == pytest.approx(rise.sum(), abs=1e-11)


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (("Sin", [], {}), r"Sin \(node 'step0'\) cannot be imported: it is not supported"),
        (("MaxPool", [], {"kernel_shape": [2], "dilations": [2]}), r"dilations=\[2\] is not supported"),
        (("Reshape", [[9, -1, 2]], {}), "mixes the batch axis"),
        (("ReduceMean", [np.zeros(0, int)], {}), "across the batch axis"),
        (("ReduceMean", [], {}), "across the batch axis"),
        (("Gather", [[0, 0]], {}), "across the batch axis"),
        (("Einsum", ["x", "x"], {"equation": "nct,mct->nm"}), "across the batch axis"),
        (("Dropout", [np.float32(0.5), True], {}), "training mode"),
    ],
)
def test_a_refusal_gives_the_cause(step, cause, tmp_path):
    with pytest.raises(ValueError, match=rf"m\.onnx: .*{cause}"):
        gl.from_onnx(chain(tmp_path, (2, 9), step))


def test_a_refusal_lists_every_obstacle_and_nothing_else(tmp_path):
    steps = [("Transpose", [], {"perm": [1, 0, 2]}), *((op, [], {}) for op in ("Sin", "Relu", "Sin", "Floor"))]
    with pytest.raises(ValueError) as refusal:
        gl.from_onnx(chain(tmp_path, (2, 9), *steps))
    assert str(refusal.value).count("cannot be imported") == 2
    assert "Sin (node 'step1' and 1 more)" in str(refusal.value) and "Floor (node 'step4')" in str(refusal.value)


def test_open_shapes_and_other_files(tmp_path):
    with pytest.raises(ValueError, match="give shapes="):
        gl.from_onnx(path := chain(tmp_path, (2, "time"), ("Relu", [], {})))
    assert gl.from_onnx(path, shapes={"x": (2, 5)}).forward(floats(1, 2, 5)).min() == 0
    path.write_bytes(b"not a model")
    with pytest.raises(ValueError, match="not an ONNX model"):
        gl.from_onnx(path)


def test_a_final_softmax_is_left_off_behind_a_transpose_too(tmp_path):
    path, x = chain(tmp_path, (2, 3), ("Softmax", [], {}), ("Transpose", [], {"perm": [0, 2, 1]})), floats(2, 2, 3)
    assert np.array_equal(gl.from_onnx(path).forward(x), x.swapaxes(1, 2))


@pytest.mark.parametrize("op", ["Softmax", "LogSoftmax"])
def test_a_final_softmax_is_left_off_behind_a_choice_of_frames(op, tmp_path):
    path, x = chain(tmp_path, (2, 3), (op, [], {"axis": 1}), ("Gather", [-1], {"axis": 2})), floats(2, 2, 3)
    assert np.array_equal(gl.from_onnx(path).forward(x), x[:, :, -1])


def test_one_probability_keeps_its_value_and_is_explained_by_its_logit(tmp_path):
    weight, x = floats(4, 3), floats(2, 4)
    steps = ("MatMul", [weight], {}), ("Softmax", [], {}), ("Gather", [[1]], {"axis": 1})
    network = gl.from_onnx(chain(tmp_path, (4,), *steps))
    assert_close(network.forward(x), softmax(x @ weight, axis=1)[:, [1]], 1e-5)
    assert_close(gl.explain(network, x, "lrp_z").relevance, x * weight[:, 1], 1e-5)
    with pytest.raises(ValueError, match="one class of a softmax"):
        gl.explain(network, x, target=False)
    with pytest.raises(ValueError, match="one class of a softmax"):
        gl.nn.train(network, x, [0, 1])


def test_one_channel_stays_the_signal_under_several_gates(tmp_path):
    weight, x = floats(4, 1, 1), floats(2, 1, 5)
    steps = ("Conv", [weight], {}), ("Sigmoid", [], {}), ("Mul", ["x"], {}), ("ReduceSum", [[1, 2]], {"keepdims": 0})
    found = gl.explain(gl.from_onnx(chain(tmp_path, (1, 5), *steps)), x, "lrp_z").relevance
    assert_close(found, x * expit(x * weight[:, 0]).sum(axis=1, keepdims=True), 1e-5)


def test_a_mask_gates_probabilities(tmp_path):
    """The last of three channels is the mask, as MS-TCN has it between its stages."""
    scores = ("Gather", [[0, 1]], {"axis": 1}), ("Softmax", [], {"axis": 1})
    path = chain(tmp_path, (3, 5), *scores, ("Gather", ["x", [2]], {"axis": 1}), ("Mul", ["v1"], {}))
    model = onnx.load(path)
    del model.graph.node[2].input[0]
    onnx.save(model, path)
    found = gl.explain(gl.from_onnx(path), floats(2, 3, 5), "lrp_epsilon").relevance
    assert found[:, :2].any() and not found[:, 2].any()


def test_weights_that_are_used_twice_can_stay_shared(tmp_path):
    path = chain(tmp_path, (3,), ("MatMul", [floats(3, 3)], {}), ("Tanh", [], {}), ("MatMul", ["c0_0"], {}))
    apart, shared = gl.from_onnx(path), gl.from_onnx(path, share_weights=True)
    assert (len(apart.parameters()), len(shared.parameters())) == (2, 1)
    assert np.array_equal(apart.forward(x := floats(2, 3)), shared.forward(x))


def test_a_bias_of_zeros_stays_a_parameter(tmp_path):
    network = gl.from_onnx(chain(tmp_path, (3,), ("Gemm", [floats(3, 4), np.zeros(4, "f4")], {})))
    assert list(network.parameters()) == ["step0.weight", "step0.bias"]


def test_from_torch_without_pytorch(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ImportError, match="from_torch needs PyTorch"):
        gl.from_torch(object(), floats(1, 3))
