"""The path, its criteria, cross-validation, searches and the bootstrap."""

__all__: list[str] = []
