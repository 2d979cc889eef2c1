"""One dataset under one set of options: its design, null model and pilot."""

__all__: list[str] = []
