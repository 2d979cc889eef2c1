"""From a formula and a frame to terms, coded columns and one row mask."""

__all__: list[str] = []
