"""Folds, and scores on held-out rows."""

__all__: list[str] = []
