"""Simulated cohorts with planted effects."""
