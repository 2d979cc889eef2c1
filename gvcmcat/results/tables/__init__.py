"""The clusters and the rating table, as lists and frames."""
