"""Checks that a model can fail."""
