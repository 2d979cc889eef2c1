"""What every term says about itself: its columns, its penalty and its labels.

A term spreads each row over *dummies*, one per level or per numeric column, and each
dummy has an *effect* on the linear predictor. Terms hold no rows, so that they can
be stored. For a given set of rows a term draws up a `Layout`, which says how the
solver's coefficients map to the effects and how they are penalised.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from gvcmcat._typing import Floats, Ints, Sparse
from gvcmcat.design.gram import indicator
from gvcmcat.design.matrix import Column
from gvcmcat.null_model import NullModel
from gvcmcat.options import Options
from gvcmcat.penalties.structure import Layout
from gvcmcat.terms.levels import label_text
from gvcmcat.terms.variable import Variable

#: The node of a dummy that has no rows.
EMPTY = -1


class Anchor(NamedTuple):
    """A move that changes no prediction, and lowers the effect of `dummy` by one."""

    dummy: int
    effects: Floats
    constant: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Term:
    """Base class of terms.

    A penalised term also has a classmethod ``learn(name, ...)``, whose other
    arguments are the ones that users write in a formula.

    Attributes
    ----------
    name
        The term as the formula spells it.
    reference
        The dummy whose effect is zero by definition, if any.
    penalty, weight, min_size, max_clusters
        The term's own options of those names.
    """

    #: The arguments of `learn` that hold a value per row.
    row_arguments: ClassVar[tuple[str, ...]] = ()
    #: The values of ``penalty=`` that apply; None for all.
    penalties: ClassVar[tuple[str, ...] | None] = None
    penalised: ClassVar[bool] = True
    #: Whether the dummies are levels, and so fall into clusters.
    has_levels: ClassVar[bool] = True
    #: Whether the term is a curve, whose penalty smooths it and never ties.
    smooth: ClassVar[bool] = False

    name: str
    reference: int | None = None
    penalty: str | None = None
    weight: float = 1.0
    min_size: float | None = None
    max_clusters: int | None = None

    @property
    def labels(self) -> tuple[Any, ...]:
        """A label per dummy."""
        raise NotImplementedError

    def encode(self, inputs: Sequence[Variable], unseen: str) -> tuple[Column, ...]:
        """The rows' columns, whose dummies together are the term's.

        A missing value gives NaN or the code MISSING. A new level is an error if
        `unseen` is "raise", and otherwise gives the code UNSEEN.
        """
        raise NotImplementedError

    def encode_new(
        self, inputs: Sequence[Variable], unseen: str, clusters: Ints | None
    ) -> tuple[Column, ...]:
        """`encode` for new rows; the dummies' `clusters` may place a new value."""
        return self.encode(inputs, "raise" if unseen == "nearest" else unseen)

    def layout(
        self, columns: Sequence[Column], null_model: NullModel, options: Options
    ) -> Layout:
        raise NotImplementedError

    def uses(self, option: str, penalty: str) -> bool:
        """Whether the fit's ``psi`` or ``l1_ratio`` matters, given its `penalty`."""
        elastic = self.penalties is None and (self.penalty or penalty) == "elastic"
        return self.penalised and option == "l1_ratio" and elastic

    def with_constant(self) -> "Term | None":
        """The term recoded to stand in for the intercept, if it can be."""
        return None

    def without_constant(self) -> "Term":
        """The term recoded for a model in which another term holds the constant."""
        return self

    @property
    def replaces_intercept(self) -> bool:
        return False

    @property
    def frees_levels(self) -> bool:
        """Whether each level's effect can move without any other's."""
        return True

    @property
    def ordered(self) -> bool:
        """Whether tables list the clusters in the levels' order, not by effect."""
        return False

    def factor_inputs(self) -> list[int | None]:
        """For each column, the position of the one input that gives its levels."""
        return [0]

    @property
    def parts(self) -> list[slice]:
        """The dummies of each of the term's columns."""
        return [slice(0, len(self.labels))]

    def references(self) -> list[int | None]:
        """The reference level within each of the term's columns."""
        return [self.reference]

    @property
    def reference_dummies(self) -> list[int]:
        """The dummies whose effects are zero by definition."""
        return np.delete(np.arange(len(self.labels)), self.param_dummies).tolist()

    @property
    def param_dummies(self) -> Ints:
        """The dummies that are reported as parameters."""
        dummies = np.arange(len(self.labels))
        return dummies if self.reference is None else np.delete(dummies, self.reference)

    @property
    def param_names(self) -> list[str]:
        mark, labels = "" if self.reference is None else "T.", self.labels
        return [
            f"{self.name}[{mark}{_name(labels[dummy])}]" for dummy in self.param_dummies
        ]

    def report(self) -> Sparse:
        """Parameters by dummies: the parameters are ``report() @ effects``."""
        return indicator(self.param_dummies, len(self.labels))

    def shown(self) -> Sparse:
        """Dummies by dummies: from effects to the coefficients that tables show."""
        return sparse.eye_array(len(self.labels), format="csr")

    def anchors(self) -> list[Anchor]:
        """How to bring each reference level to zero, should it have no rows."""
        if self.reference is None:
            return []
        return [Anchor(self.reference, -np.ones(len(self.labels)), 1.0)]

    def describe(self, dummies: Sequence[int]) -> list[str]:
        """The words for a cluster's levels, as items of a list."""
        labels = self.labels
        return [label_text(labels[dummy]) for dummy in dummies]

    def notes(self) -> list[str]:
        """What a reader of the summary must know of the term's coding."""
        return []


def _name(label: Any) -> str:
    """A label in a parameter's name; a cell's is that of its two levels."""
    return f"({', '.join(map(str, label))})" if isinstance(label, tuple) else str(label)


def number_nodes(present: Any, zero_node: int | None) -> tuple[Ints, int]:
    """A node for each level, as in `Layout.nodes`, and the number of coefficients.

    A `zero_node` level without rows passes that role to the first level with rows.
    """
    free = present.copy()
    if zero_node is not None:
        zero_node = zero_node if present[zero_node] else int(present.argmax())
        free[zero_node] = False
    size = int(free.sum())
    nodes = np.where(free, free.cumsum() - 1, EMPTY)
    if zero_node is not None:
        nodes[zero_node] = size
    return nodes, size


def cross_codes(first: Ints, second: Ints, width: int) -> Ints:
    """The codes of two factors' cells, the second factor having `width` levels."""
    cells = first.astype(np.intp) * width + second
    known = (first >= 0) & (second >= 0)
    # Missing (−1) in either factor outranks unseen (−2).
    return np.where(known, cells, np.where((first == -1) | (second == -1), -1, -2))
