"""Confidence intervals and boxes: pure functions on arrays."""
