"""``lasso(x)``: a numeric predictor that may drop out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from gvcmcat.design.matrix import Column
from gvcmcat.exceptions import FormulaError
from gvcmcat.null_model import NullModel
from gvcmcat.options import Options
from gvcmcat.penalties.edges import Edges
from gvcmcat.penalties.structure import Layout
from gvcmcat.terms.base import Term
from gvcmcat.terms.variable import Variable


@dataclass(frozen=True, eq=False, kw_only=True)
class Lasso(Term):
    """One coefficient, with an edge to the zero node."""

    row_arguments = ("x",)
    has_levels = False

    @classmethod
    def learn(cls, name: str, x: Variable) -> "Lasso":
        x.series()
        if x.coding is not None:
            raise FormulaError(
                f"{name} needs a number. For a factor use nom() or grouped()."
            )
        return cls(name=name)

    @property
    def labels(self) -> tuple[Any, ...]:
        return (self.name,)

    @property
    def param_names(self) -> list[str]:
        return [self.name]

    def encode(self, inputs: Sequence[Variable], unseen: str) -> tuple[Column, ...]:
        return (Column(1, x=inputs[0].finite_numbers()[:, None]),)

    def layout(
        self, columns: Sequence[Column], null_model: NullModel, options: Options
    ) -> Layout:
        spread = null_model.spread(columns[0].toarray()[:, 0])
        variance = np.array([1 / (null_model.information * spread**2)])
        node = np.arange(1)
        unit = spread if options.balance else 1.0
        edges = Edges.lone(node, 1, np.ones(1), variance, unit)
        return Layout(sparse.eye_array(1, format="csr"), node, edges, spread=spread)
