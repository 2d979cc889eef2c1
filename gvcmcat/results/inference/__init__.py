"""Covariances, tests, diagnostics, the bootstrap and refits on new rows."""
