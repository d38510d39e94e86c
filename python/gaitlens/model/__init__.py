"""A model's parts: input, conditioning, network, decoders and card. The same types exist in the headers."""

from gaitlens.model.model import Model, model_bytes, model_of, read_model, typed_model, with_parts
from gaitlens.model.parts import Steps, step

__all__ = ["Model", "Steps", "model_bytes", "model_of", "read_model", "step", "typed_model", "with_parts"]
