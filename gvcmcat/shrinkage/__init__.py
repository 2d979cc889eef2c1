"""``penalty="credibility"``: shrink each term by its own spread, then group it."""

__all__: list[str] = []
