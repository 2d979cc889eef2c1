"""The choice of lambda: information criteria and cross-validation."""

__all__: list[str] = []
