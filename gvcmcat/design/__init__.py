"""Coded columns, and the three sums over rows: deviance, score and X'WX."""

__all__: list[str] = []
