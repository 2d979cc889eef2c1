"""A fitted model applied to a frame: predictions, clusters and validation."""
