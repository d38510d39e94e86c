"""Convolution, pooling and resizing, over (examples, channels, one or two further axes)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gaitlens._helpers.arrays import Array
from gaitlens.onnx_import.assembly import Assembly
from gaitlens.onnx_import.call import Call
from gaitlens.onnx_import.values import ACROSS_BATCH, UNITS, Value


@dataclass(frozen=True)
class _Axis:
    size: int
    kernel: int = 1
    stride: int = 1
    dilation: int = 1
    before: int = 0
    after: int = 0

    @property
    def span(self) -> int:
        return (self.kernel - 1) * self.dilation + 1

    @property
    def steps(self) -> int:
        return (self.size + self.before + self.after - self.span) // self.stride + 1


def _axes(call: Call, kernel: Any) -> list[_Axis]:
    rank = len(kernel)
    if rank not in (1, 2):
        raise ValueError(f"it slides along {rank} axes, and only 1D and 2D are supported")
    if call.x.batch and call.x.batch.axis != 0:
        raise ValueError(ACROSS_BATCH)
    strides, dilations = (call.attributes.get(key, [1] * rank) for key in ("strides", "dilations"))
    pads, automatic = call.attributes.get("pads", [0] * 2 * rank), call.attributes.get("auto_pad", "NOTSET")
    axes = list(map(_Axis, call.x.shape[2:], kernel, strides, dilations, pads[:rank], pads[rank:]))
    for place, axis in enumerate(axes):
        call.net.suggest_time(
            call.x.origin(2 + place),
            3 if axis.kernel > 1 and (axis.kernel < axis.size or axis.before + axis.after) else 2,
        )
    for place, axis in enumerate(axes if automatic.startswith("SAME") else []):
        total = max(0, (-(-axis.size // axis.stride) - 1) * axis.stride + axis.span - axis.size)
        before = total // 2 if automatic == "SAME_UPPER" else total - total // 2
        axes[place] = replace(axis, before=before, after=total - before)
    return axes


def _with_zeros(net: Assembly, x: Value, place: int, before: int, after: int) -> Value:
    return net.take(x, place, [-1] * before + list(range(x.shape[place])) + [-1] * after)


def _slide(net: Assembly, x: Value, axes: list[_Axis], op: str, own: dict[str, Any], **parameters: Array) -> Value:
    """People who were folded into the batch axis go along an axis that the kernel does not slide on."""
    people, channels = x.shape[0], own.get("filters", x.shape[1])
    shape, order = (people, channels, *(axis.steps for axis in axes)), (0, *range(2, len(x.shape)), 1)
    if people > 1 and len(axes) == 1:
        axes = [_Axis(people), *axes]
        parameters |= {"weight": parameters["weight"][None]} if parameters else {}
    elif people > 1 and axes[1] == _Axis(axes[1].size):
        axes, order = [axes[0], _Axis(people * axes[1].size)], (2, 0, 3, 1)
    elif people > 1:
        return _slide_end_to_end(net, x, axes, op, own, **parameters)
    own = own | {
        "kernel_size" if parameters else "size": [axis.kernel for axis in axes],
        "stride": [axis.stride for axis in axes],
        "padding": "explicit",
        "pads": [int(side) for axis in axes for side in (axis.before, axis.after)],
    }
    own |= {"dilation": [axis.dilation for axis in axes]} if parameters else {}
    source = net.arranged(x, order, [*(axis.size for axis in axes), x.shape[1]])
    node = net.add(f"{op}{len(axes)}d", [source], [*(axis.steps for axis in axes), channels], own, **parameters)
    return replace(x.at(node, shape, order), channel=1 if parameters else None)


def _slide_end_to_end(
    net: Assembly, x: Value, axes: list[_Axis], op: str, own: dict[str, Any], **parameters: Array
) -> Value:
    """The people follow one another in time, and the steps that straddle two of them are dropped."""
    time, people = axes[0], x.shape[0]
    if not parameters and time.before + time.after:
        raise ValueError("it pools with padding over several people folded into the batch axis")
    spare = -(time.size + time.before + time.after) % time.stride
    padded = _with_zeros(net, x, 2, time.before, time.after + spare)
    long = replace(time, size=people * padded.shape[2], before=0, after=0)
    whole = Value(net.arranged(padded, (0, 2, 3, 1)), (1, x.shape[1], long.size, x.shape[3]), (0, 2, 3, 1), None)
    y = _slide(net, whole, [long, axes[1]], op, own, **parameters)
    y = net.take(y, 2, (np.arange(people)[:, None] * (padded.shape[2] // time.stride) + np.arange(time.steps)).ravel())
    return x.at(y.node, (people, y.shape[1], time.steps, y.shape[3]), y.order)


def _convolve(call: Call, x: Value, axes: list[_Axis], weight: Array) -> Value:
    groups, bias = call.attributes.get("group", 1), call.constant(2)
    parameters = {"weight": np.moveaxis(weight, (0, 1), (-1, -2))} | ({} if bias is None else {"bias": bias})
    own = {"filters": len(weight), "bias": bias is not None} | ({"groups": groups} if groups > 1 else {})
    return _slide(call.net, x, axes, "grouped_conv" if groups > 1 else "conv", own, **parameters).with_origin(
        [1], UNITS
    )


def conv(call: Call) -> Value:
    x, weight = call.x, call.constant(1)
    axes = _axes(call, weight.shape[2:])
    if x.pads and not np.any(x.pads[:2]):
        axes = [
            replace(axis, size=axis.size - before - after, before=axis.before + before, after=axis.after + after)
            for axis, (before, after) in zip(axes, x.pads[2:], strict=True)
        ]
        x = x.at(x.bare, (*x.shape[:2], *(axis.size for axis in axes)))
    return _convolve(call, x, axes, weight)


def conv_transpose(call: Call) -> Value:
    """A convolution with the kernel reversed, over the input with zeros between its steps."""
    call.require("auto_pad", "NOTSET", "VALID")
    call.require("output_shape")
    x, weight, axes = call.x, call.constant(1), []
    extras = call.attributes.get("output_padding", [0, 0])
    for place, axis in enumerate(_axes(call, weight.shape[2:])):
        last = (axis.size - 1) * axis.stride
        places = np.arange(axis.before - axis.span + 1, last + axis.span - axis.after + extras[place])
        is_step = (places % axis.stride == 0) & (places >= 0) & (places <= last)
        x = call.net.take(x, 2 + place, np.where(is_step, places // axis.stride, -1))
        axes.append(_Axis(len(places), axis.kernel, 1, axis.dilation))
    grouped = weight.reshape(call.attributes.get("group", 1), -1, *weight.shape[1:]).swapaxes(1, 2)
    weight = grouped.reshape(-1, *grouped.shape[2:])
    return _convolve(call, x, axes, np.flip(weight, tuple(range(2, weight.ndim))))


def pool(call: Call) -> Value:
    call.require("dilations", 1)
    x, axes = call.x, _axes(call, call.attributes["kernel_shape"])
    for place, axis in enumerate(axes):
        reach = axis.steps * axis.stride  # where one more step would start
        short = reach + axis.span - axis.size - axis.before - axis.after
        extra = short if call.attributes.get("ceil_mode") and short < axis.stride else 0
        extra *= reach < axis.size + axis.before
        if call.attributes.get("count_include_pad"):
            x = _with_zeros(call.net, x, 2 + place, axis.before, axis.after)
            axes[place] = replace(axis, size=x.shape[2 + place], before=0, after=extra)
        else:
            axes[place] = replace(axis, after=axis.after + extra)
    return _slide(call.net, x, axes, "max_pool" if call.op == "MaxPool" else "avg_pool", {})


def _sources(call: Call, size: int, count: int, scale: float) -> Array:
    """Where in the input each step of the output lies."""
    old = call.opset < 11
    way = call.attributes.get("coordinate_transformation_mode", "asymmetric" if old else "half_pixel")
    steps = np.arange(count)
    if way == "asymmetric":
        return steps / scale
    if way == "align_corners":
        return np.linspace(0, size - 1, count)
    if way == "tf_half_pixel_for_nn":
        return (steps + 0.5) / scale
    if way not in ("half_pixel", "pytorch_half_pixel"):
        raise ValueError(f"coordinate_transformation_mode={way} is not supported")
    return np.zeros(1) if count == 1 and way != "half_pixel" else (steps + 0.5) / scale - 0.5


def resize(call: Call) -> Value:
    call.require("mode", "nearest", "linear")
    call.require("antialias", 0)
    call.require("keep_aspect_ratio_policy", "stretch")
    x, net = call.x, call.net
    scales, sizes = call.given("scales", 1 if call.opset < 11 else 2, []), call.constant(3, [])
    rounding = call.attributes.get("nearest_mode", "floor" if call.opset < 11 else "round_prefer_floor")
    for place, axis in enumerate(call.attributes.get("axes", range(len(x.shape)))):
        size = x.whole_shape[axis]
        scale = sizes[place] / size if len(sizes) else float(scales[place])
        count = int(sizes[place] if len(sizes) else np.float32(size) * np.float32(scale))
        if (
            call.attributes.get("coordinate_transformation_mode") == "align_corners"
            and abs(size * scale - count) > 1e-4
        ):
            raise ValueError(f"it aligns corners at a scale of {scale:g}, on which runtimes differ; give sizes instead")
        at = np.clip(_sources(call, size, count, scale), 0, size - 1).round(9)
        low, high = np.floor(at).astype(int), np.ceil(at).astype(int)
        if call.attributes.get("mode") == "linear" and np.any(high > low):
            share = np.moveaxis(np.array(at - low, ndmin=len(x.shape)), -1, axis)
            ends = [net.take(x, axis, end).shared() for end in (low, high)]
            x = net.together("add", [net.scaled(ends[0], 1 - share, 0, "none"), net.scaled(ends[1], share, 0, "none")])
        else:
            up = {"floor": False, "ceil": True, "round_prefer_ceil": at - low >= 0.5}.get(rounding, at - low > 0.5)
            x = net.take(x, axis, np.where(up, high, low))
    return x
