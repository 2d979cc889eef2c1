"""From a Dask DataFrame to a dataset whose rows stay on the workers."""

__all__: list[str] = []
