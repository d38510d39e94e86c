"""Bringing a recording to a fitted model's form, and telling whether the model can judge it."""
