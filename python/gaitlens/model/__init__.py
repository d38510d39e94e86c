"""A typed model."""

from gaitlens.model.model import Model, model_bytes, read_model, step

__all__ = ["Model", "model_bytes", "read_model", "step"]
