"""IRLS, the active set, the minimum cut and LQA, on arrays."""

__all__: list[str] = []
