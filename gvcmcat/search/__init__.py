"""Choose the grouping by a search over models, without any penalty."""

__all__: list[str] = []
