"""Size limits, checked from counts of levels before anything large is built."""

from gvcmcat.exceptions import SizeError

#: Levels with rows in one all-pairs term; the edges grow with the square.
ALL_PAIRS_LEVELS = 3_000
#: Edges in one term.
EDGES = ALL_PAIRS_LEVELS * (ALL_PAIRS_LEVELS - 1) // 2
#: Levels or cells in one term of any kind.
LEVELS = 100_000
#: Coefficients whose part of X'WX is dense: all but the largest factor's.
DENSE_COEFFICIENTS = 5_000
#: Entries of one dense array: the largest factor by the rest, or rows by columns.
DENSE_ENTRIES = 250_000_000


def check_size(subject: str, count: int, limit: int, unit: str, advice: str) -> None:
    """Refuse a `count` of `unit` that is beyond `limit`."""
    if count > limit:
        raise SizeError(
            f"{subject} has {count:,} {unit}; the limit is {limit:,}. {advice}"
        )
