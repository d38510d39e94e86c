"""What turns each supported ONNX operator into layers. It gives a Value, or a list for several outputs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from gaitlens.onnx_import import arithmetic, choosing, contraction, moving, normalising, recurrent, sliding
from gaitlens.onnx_import.call import Call

_BOOL = 9
_RESHAPES = ("Flatten", "Reshape", "Squeeze", "Unsqueeze")
REARRANGING = (*_RESHAPES, "Transpose", "Identity")
KEEP_LOGITS = (*REARRANGING, "Slice", "Gather", "Split", "Concat")
_MOVING: dict[str, Callable[[Call], Any]] = {
    **dict.fromkeys(_RESHAPES, moving.reshape),
    **dict.fromkeys(("Identity", "Dropout"), moving.same),
    "Cast": lambda call: choosing.truth(call) if call.attributes["to"] == _BOOL else moving.same(call),
    "Transpose": moving.transpose,
    "Concat": moving.concat,
    "Slice": moving.slice_,
    **dict.fromkeys(("Gather", "GatherND"), moving.gather),
    "ScatterND": moving.scatter,
    "ReverseSequence": moving.reverse,
    "Split": moving.split,
    "Expand": moving.expand,
    "Tile": moving.tile,
    "Pad": moving.pad,
}
TAKE_INTEGERS = tuple(_MOVING)
OPERATORS: dict[str, Callable[[Call], Any]] = {
    **_MOVING,
    "Conv": sliding.conv,
    "ConvTranspose": sliding.conv_transpose,
    **dict.fromkeys(("MaxPool", "AveragePool"), sliding.pool),
    **dict.fromkeys(("Resize", "Upsample"), sliding.resize),
    "Gemm": contraction.gemm,
    "MatMul": contraction.matmul,
    "Einsum": contraction.einsum,
    **dict.fromkeys(("LSTM", "GRU", "RNN"), recurrent.recurrent),
    **dict.fromkeys(("GlobalAveragePool", "GlobalMaxPool", "ReduceMean", "ReduceMax", "ReduceSum"), normalising.reduce),
    "ReduceMin": normalising.least,
    "ReduceL2": normalising.length,
    "BatchNormalization": normalising.batch_norm,
    **dict.fromkeys(("LayerNormalization", "InstanceNormalization"), normalising.layer_norm),
    **dict.fromkeys(("Softmax", "LogSoftmax"), normalising.softmax),
    "IsNaN": normalising.is_nan,
    **dict.fromkeys(("Add", "Sum", "Mean", "Sub", "Mul", "Div"), arithmetic.combine),
    **dict.fromkeys(("Clip", "Max", "Min"), arithmetic.clip),
    "Pow": arithmetic.power,
    "Where": choosing.where,
    **choosing.COMPARISONS,
    **arithmetic.FUNCTIONS,
}
