"""Coded columns, and the sums over blocks of rows: deviance, score and X'WX."""

__all__: list[str] = []
