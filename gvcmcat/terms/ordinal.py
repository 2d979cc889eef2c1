"""``ord(x)``: neighbouring levels may fuse."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from gvcmcat._messages import check_choice, check_flag
from gvcmcat._typing import Floats, Ints, Mask
from gvcmcat.design.matrix import Column
from gvcmcat.exceptions import DataError, OptionError
from gvcmcat.terms.bins import Bins
from gvcmcat.terms.fused import Fused, choose_reference
from gvcmcat.terms.levels import MISSING, UNSEEN, Levels, natives, place, unseen_error
from gvcmcat.terms.pairs import Pairs
from gvcmcat.terms.special import (
    describe_codes,
    other_numbers,
    read_special,
    special_codes,
    suspected_codes,
)
from gvcmcat.terms.variable import Variable, missing_rows

_DIRECTIONS = {"increasing": 1, "decreasing": -1}


class _Bracket(NamedTuple):
    """For each row, the levels on either side of its value and the nearest one."""

    before: Ints
    after: Ints
    nearest: Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Ordinal(Fused):
    """A chain of levels, or a cycle.

    Attributes
    ----------
    direction
        The sign of a monotone term's steps.
    unordered
        How many levels, the last ones, stand outside the order: the special values
        and the missing one. They are in no pair, so their effects are free.
    """

    cyclic: bool = False
    direction: int = 0
    unordered: int = 0

    @classmethod
    def learn(
        cls,
        name: str,
        x: Variable,
        *,
        levels: Any = None,
        bins: Any = None,
        cyclic: bool = False,
        monotone: str | None = None,
        ref: Any = None,
        special: Any = None,
        missing: str = "drop",
    ) -> "Ordinal":
        check_flag(f"cyclic= in {name}", cyclic)
        check_choice(f"missing= in {name}:", missing, ("drop", "level"))
        if monotone is not None:
            check_choice(f"monotone= in {name}:", monotone, _DIRECTIONS)
            if cyclic:
                raise OptionError(f"{name} cannot be both cyclic and monotone.")
        if bins is not None and levels is not None:
            raise OptionError(f"{name} takes levels= or bins=, not both.")
        codes = read_special(name, special)
        order = _order(name, x, levels, bins, codes, bool(monotone or cyclic))
        found = replace(order, labels=(*order.labels, *codes))
        if missing == "level" and missing_rows(x.values).any():
            found = found.with_missing()
        return cls(
            name=name,
            levels=found,
            reference=choose_reference(found, x, ref),
            cyclic=bool(cyclic),
            direction=0 if monotone is None else _DIRECTIONS[monotone],
            unordered=len(found) - len(order),
        )

    @property
    def ordered(self) -> bool:
        return True

    @property
    def in_order(self) -> Mask:
        """Which levels have a place in the order."""
        return np.arange(len(self.levels)) < len(self.levels) - self.unordered

    def encode_new(
        self, inputs: Sequence[Variable], unseen: str, clusters: Ints | None
    ) -> tuple[Column, ...]:
        (codes,) = place_new_values([self], inputs, unseen, clusters)
        return (Column(len(self.levels), codes),)

    def pairs(self, shares: Floats, balance: bool) -> Pairs:
        return self.chain(np.flatnonzero(shares))

    def links(self) -> Pairs:
        return self.chain(np.arange(len(self.levels)))

    def directions(self, count: int) -> Ints | None:
        return np.full(count, self.direction, np.int8) if self.direction else None

    def describe(self, dummies: Sequence[int]) -> list[str]:
        apart = (np.diff(dummies) != 1) | ~self.in_order[np.asarray(dummies)[1:]]
        runs = np.split(dummies, np.flatnonzero(apart) + 1)
        return [self.levels.span(run[0], run[-1]) for run in runs]

    def chain(self, levels: Ints) -> Pairs:
        """Each of the given levels that is in the order, paired with the next."""
        levels = levels[self.in_order[levels]]
        if self.cyclic and len(levels) > 2:
            return Pairs.unweighted(levels, np.roll(levels, -1))
        return Pairs.unweighted(levels[:-1], levels[1:])

    def _bracket(self, x: Variable, codes: Ints) -> _Bracket:
        """A known level brackets itself. Where there is no level, it is UNSEEN."""
        labels, new = self.labels[: len(self.levels) - self.unordered], codes == UNSEEN
        if not new.any():
            return _Bracket(codes, codes, codes)
        axis = np.array([place(label, labels[0]) for label in labels])
        sign = -1 if axis[-1] < axis[0] else 1
        axis, last = sign * axis, len(axis) - 1
        if not (np.diff(axis) > 0).all() or np.isnan(axis[0]):
            return _Bracket(codes, codes, codes)
        distinct, values = x.distinct
        needed, rows = np.unique(distinct[new], return_inverse=True)
        at = sign * np.array([place(v, labels[0]) for v in natives(values[needed])])
        after = np.searchsorted(axis, at)
        before, inside = after - 1, (after > 0) & (after <= last)
        low, high = before.clip(0, last), after.clip(0, last)
        nearest = np.where(at - axis[low] <= axis[high] - at, low, high)
        if self.cyclic and last > 1:
            # The period is not known, so the step round the end is taken to be no
            # longer than the longest other.
            inside |= np.abs(at - axis[nearest]) <= np.diff(axis).max()
        found = _Bracket(codes.copy(), codes.copy(), codes.copy())
        found.before[new] = np.where(inside, before % len(axis), UNSEEN)[rows]
        found.after[new] = np.where(inside, after % len(axis), UNSEEN)[rows]
        found.nearest[new] = np.where(np.isfinite(at), nearest, UNSEEN)[rows]
        return found


def place_new_values(
    axes: Sequence[Ordinal],
    inputs: Sequence[Variable],
    unseen: str,
    clusters: Ints | None,
) -> list[Ints]:
    """The rows' codes on each axis, given the `clusters` of the axes' cells.

    A new number or time gets the nearest level's code if all cells around it are in
    one cluster, and with ``unseen="nearest"`` in any case.
    """
    codes = [axis.levels.encode(x, strict=False) for axis, x in zip(axes, inputs)]
    if not any((own == UNSEEN).any() for own in codes):
        return codes
    brackets = [axis._bracket(x, own) for axis, x, own in zip(axes, inputs, codes)]
    placed = np.full(len(codes[0]), unseen == "nearest")
    if clusters is not None and unseen != "nearest":
        table = clusters.reshape([len(axis.levels) for axis in axes])
        corners = np.array(list(product(*(bracket[:2] for bracket in brackets))))
        around = table[tuple(corners.clip(0).swapaxes(0, 1))]
        placed = (corners >= 0).all(axis=(0, 1)) & (around == around[0]).all(axis=0)
    # A row that misses one input has no cell, whatever its other input.
    placed |= np.any([own == MISSING for own in codes], axis=0)
    codes = [np.where(placed, b.nearest, own) for b, own in zip(brackets, codes)]
    for axis, x, own, bracket in zip(axes, inputs, codes, brackets):
        left = own == UNSEEN
        if left.any() and unseen in ("raise", "nearest"):
            lost = bracket.nearest == UNSEEN
            if lost.any():
                axis.levels.encode(x.take(lost))  # refuses them
            raise unseen_error(
                x.name,
                natives(x.take(left).occurring()),
                "They do not lie between two levels of one cluster.",
                '"nearest" for the nearest level, or "nan" or "reference"',
            )
    return codes


def _order(
    name: str,
    x: Variable,
    levels: Any,
    bins: Any,
    special: tuple[Any, ...],
    binds: bool,
) -> Levels:
    """The levels that are in the order. `binds` says whether that constrains them."""
    aside = missing_rows(x.series())
    if special:
        aside = aside | (special_codes(x, special) >= 0)
    if aside.all():
        raise DataError(
            f"{x.name} is special or missing in every row, so {name} has nothing to "
            f"order. Use nom({x.name})."
        )
    if bins is not None:
        return Bins.cut(other_numbers(x, ~aside) if special else x, bins)
    x = x.take(~aside) if aside.any() else x
    if special and x.is_categorical():
        unused = (c for c in x.values.cat.categories if Levels(special).find(c) >= 0)
        x = replace(x, values=x.values.cat.remove_categories(list(unused)))
    order = Levels.learn(x, levels, ordered=True)
    if special:  # levels= may list them too
        find = Levels(special).find
        order = Levels(tuple(v for v in order.labels if find(v) == UNSEEN))
    if binds and x.kind == "number" and levels is None:
        values, counts = x.tally()
        codes = suspected_codes(values, counts)
        if codes.any():
            effect = "takes part in their order"
            x.warn_once("codes", describe_codes(x, values, counts, codes, effect))
    return order
