"""Opening an ONNX file."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

from gaitlens._helpers.files import PathLike, existing_file
from gaitlens.nn.network import Network
from gaitlens.onnx_import.importer import Importer


def from_onnx(
    path: PathLike,
    *,
    shapes: Mapping[str, Sequence[int]] | None = None,
    time_axis: int | Mapping[str, int] | None = None,
    share_weights: bool = False,
    device: str | None = None,
) -> Network:
    """A network from an ONNX file. It takes input, and gives relevance, in the model's own layout.

    A final softmax is left off, so that `forward` gives logits. `shapes` gives one example's shape, by input, where
    the file leaves more than the batch size open. docs/onnx.md lists the operators; any other is refused by name.
    `time_axis` says which axis of one example holds the frames, for the inputs or by input and output; by default it is
    the one that the model slides along. With `share_weights`, layers with the same weights keep them in common.
    """
    try:
        import onnx
    except ImportError:
        raise ImportError("from_onnx needs the onnx package; install it with: pip install 'gaitlens[onnx]'") from None
    file = existing_file(path)
    try:
        model = onnx.load(file)
        if not model.graph.output:
            raise ValueError("it has no outputs")
    except Exception as error:  # protobuf and onnx raise many kinds
        raise ValueError(f"{file} is cut short or is not an ONNX model ({error}); export it again") from None
    try:
        importer = Importer(model, shapes or {}, time_axis)
        nodes, parameters = importer.net.needed_for(importer.outputs, share_weights)
        description = {"nodes": nodes, "outputs": importer.outputs}
        network = Network(description, dtype=importer.dtype, parameters=parameters, device=device)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    for doubt in importer.doubts:
        warnings.warn(doubt, stacklevel=2)
    return network
