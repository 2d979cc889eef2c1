"""``ord(x)``: neighbouring levels may fuse."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gvcmcat._messages import check_choice, check_flag
from gvcmcat._typing import Floats, Ints
from gvcmcat.exceptions import OptionError
from gvcmcat.terms.bins import Bins
from gvcmcat.terms.fused import Fused, choose_reference
from gvcmcat.terms.levels import Levels
from gvcmcat.terms.pairs import Pairs
from gvcmcat.terms.variable import Variable

_DIRECTIONS = {"increasing": 1, "decreasing": -1}


@dataclass(frozen=True, eq=False, kw_only=True)
class Ordinal(Fused):
    """A chain of levels, or a cycle; `direction` is the sign of a monotone term."""

    cyclic: bool = False
    direction: int = 0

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
    ) -> "Ordinal":
        check_flag(f"cyclic= in {name}", cyclic)
        if monotone is not None:
            check_choice(f"monotone= in {name}:", monotone, _DIRECTIONS)
            if cyclic:
                raise OptionError(f"{name} cannot be both cyclic and monotone.")
        if bins is not None and levels is not None:
            raise OptionError(f"{name} takes levels= or bins=, not both.")
        found = (
            Levels.learn(x, levels, ordered=True) if bins is None else Bins.cut(x, bins)
        )
        return cls(
            name=name,
            levels=found,
            reference=choose_reference(found, x, ref),
            cyclic=bool(cyclic),
            direction=0 if monotone is None else _DIRECTIONS[monotone],
        )

    @property
    def ordered(self) -> bool:
        return True

    def pairs(self, shares: Floats, balance: bool) -> Pairs:
        return self.chain(np.flatnonzero(shares))

    def links(self) -> Pairs:
        return self.chain(np.arange(len(self.levels)))

    def directions(self, count: int) -> Ints | None:
        return np.full(count, self.direction, np.int8) if self.direction else None

    def describe(self, dummies: Sequence[int]) -> list[str]:
        runs = np.split(dummies, np.flatnonzero(np.diff(dummies) != 1) + 1)
        return [self.levels.span(run[0], run[-1]) for run in runs]

    def chain(self, levels: Ints) -> Pairs:
        """Each of the given levels paired with the next."""
        if self.cyclic and len(levels) > 2:
            return Pairs.unweighted(levels, np.roll(levels, -1))
        return Pairs.unweighted(levels[:-1], levels[1:])
