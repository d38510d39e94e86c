"""Gait terms: which measures of gait a model's answers for unseen people go with."""
