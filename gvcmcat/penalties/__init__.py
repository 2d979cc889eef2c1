"""Edges, their weights, the shapes ρ and the group norms, as arrays."""

__all__: list[str] = []
