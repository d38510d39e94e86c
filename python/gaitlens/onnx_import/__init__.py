"""Bringing in a model that was trained elsewhere."""

from gaitlens.onnx_import.pytorch import from_torch
from gaitlens.onnx_import.reading import from_onnx

__all__ = ["from_onnx", "from_torch"]
