"""Pictures of a fit. Nothing else in the package imports matplotlib."""

__all__: list[str] = []
