"""Fits at given values of lambda, and the grid of those values."""

__all__: list[str] = []
