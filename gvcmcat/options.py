"""The options of a fit, checked once and then passed around whole."""

from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from gvcmcat._messages import check_choice, check_count, check_flag, check_number
from gvcmcat.exceptions import OptionError
from gvcmcat.parallel import Workers
from gvcmcat.penalties.shapes import SHAPES

CRITERIA = ("bic", "aic", "gcv", "egcv", "cv", "cv_1se")


@dataclass(frozen=True)
class Options:
    """What defines the estimator at any one lam; see `gvcmcat.fit`."""

    penalty: str = "adaptive_l1"
    balance: bool = True
    psi: float = 0.5
    l1_ratio: float = 0.5
    gamma: float | None = None
    method: str = "exact"
    c: float = 1e-5
    step: float = 0.5
    scale: str | float | None = None
    maxiter: int | None = None
    tol: float | None = None
    prior_df: float = 4.0
    min_size: float | None = None
    max_clusters: int | None = None

    def __post_init__(self) -> None:
        check_choice("penalty", self.penalty, (*SHAPES, "credibility"))
        check_choice("method", self.method, ("exact", "lqa"))
        check_flag("balance", self.balance)
        check_number("psi", self.psi, 0, 1)
        check_number("l1_ratio", self.l1_ratio, 0, 1)
        check_number("c", self.c, strict=True)
        check_number("step", self.step, 0, 1, strict=True)
        for name in ("gamma", "tol"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), strict=True)
        if self.maxiter is not None:
            check_count("maxiter", self.maxiter)
        if isinstance(self.scale, str):
            spelt = {"x2": "X2", "dev": "dev"}.get(self.scale.casefold(), self.scale)
            check_choice("scale", spelt, ("X2", "dev"))
            object.__setattr__(self, "scale", spelt)
        elif self.scale is not None:
            check_number("scale", self.scale, strict=True)
        for own in fields(self):  # NumPy's numbers are no instances of float or int
            value = getattr(self, own.name)
            if isinstance(value, Real) and not isinstance(value, bool):
                kind: Any = int if isinstance(value, Integral) else float
                object.__setattr__(self, own.name, kind(value))

        self._check_credibility()

    def _check_credibility(self) -> None:
        if not (isinstance(self.prior_df, float) and self.prior_df == np.inf):
            check_number("prior_df", self.prior_df, strict=True)
        check_constraints(self.min_size, self.max_clusters)
        if self.credibility and self.method == "lqa":
            raise OptionError('method="lqa" does not apply to penalty="credibility".')
        for name in ("prior_df", "min_size", "max_clusters"):
            if getattr(self, name) != getattr(Options, name):
                self.require_credibility(f"{name}=")

    def require_credibility(self, subject: str) -> None:
        if not self.credibility:
            raise OptionError(
                f'{subject} needs penalty="credibility"; it does not apply to '
                f'penalty="{self.penalty}".'
            )

    @property
    def credibility(self) -> bool:
        return self.penalty == "credibility"

    @property
    def near(self) -> float:
        """Under "lqa", the largest difference that stands for zero: about √c."""
        return 2 * self.c**0.5


@dataclass(frozen=True, eq=False)
class Tuning:
    """How lam is chosen; see `gvcmcat.fit`.

    Attributes
    ----------
    lam
        None for the automatic grid, one value, or a grid in falling order.
    folds
        A number of folds, or `Folds`.
    psis, l1_ratios
        The candidates, where these options are tuned too.
    """

    lam: float | tuple[float, ...] | None = None
    fraction: float | None = None
    criterion: str = "bic"
    folds: Any = 5
    refit: bool = False
    n_lambdas: int = 100
    psis: tuple[float, ...] = ()
    l1_ratios: tuple[float, ...] = ()
    workers: Workers = field(default_factory=Workers)

    def __post_init__(self) -> None:
        if isinstance(self.criterion, str) and self.criterion.casefold() in CRITERIA:
            object.__setattr__(self, "criterion", self.criterion.casefold())
        check_choice("criterion", self.criterion, CRITERIA)
        check_flag("refit", self.refit)
        check_count("n_lambdas", self.n_lambdas, least=2)
        if self.lam is not None:
            values = sorted(set(read_numbers("lam", self.lam)), reverse=True)
            lam = tuple(values) if np.ndim(self.lam) else values[0]
            object.__setattr__(self, "lam", lam)
        if self.fraction is not None:
            check_number("fraction", self.fraction, 0, 1)
            if self.lam is not None:
                raise OptionError("Give lam or fraction, not both.")

    @property
    def cross_validates(self) -> bool:
        return self.criterion.startswith("cv")


def check_constraints(min_size: Any, max_clusters: Any, where: str = "") -> None:
    """Refuse all but a number of rows and a count of clusters, or None for either."""
    if min_size is not None:
        check_number(f"min_size{where}", min_size)
        if 0 < min_size < 1:
            raise OptionError(
                f"min_size{where} is a number of rows, not a share of them. Write "
                f"min_size={min_size:g} * len(data) for that."
            )
    if max_clusters is not None:
        check_count(f"max_clusters{where}", max_clusters)


def read_numbers(option: str, given: Any, high: float = np.inf) -> tuple[float, ...]:
    """One number or a sequence of them, each between 0 and `high`."""
    values = np.ravel(np.asarray(given, dtype=object)).tolist()
    if not values:
        raise OptionError(f"{option} must hold at least one value.")
    for value in values:
        check_number(option, value, 0, high)
    return tuple(dict.fromkeys(map(float, values)))
