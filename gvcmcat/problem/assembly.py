"""Lay all terms out for one set of rows: a design, a penalty's structure, a readout."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gvcmcat import _limits
from gvcmcat._typing import Floats, Mask, Sparse
from gvcmcat.design.gram import Gram
from gvcmcat.design.matrix import Block, Column, Design
from gvcmcat.design.rank import null_space
from gvcmcat.design.whitening import centre, whiten
from gvcmcat.formula.dataset import Dataset
from gvcmcat.penalties.groups import SparseGroup
from gvcmcat.penalties.shapes import SHAPES, Shape
from gvcmcat.penalties.structure import Part, Structure
from gvcmcat.problem.back_transform import BackTransform
from gvcmcat.terms.base import Context, Layout, Term

#: The least size of a factor, and of its model, for which an arrow pays.
_LEAD, _LEAD_MODEL = 100, 150


@dataclass(frozen=True, eq=False)
class Setting:
    """What the assembly needs to know of the fit.

    Attributes
    ----------
    penalty
        The ``penalty=`` of terms that have none of their own.
    variance
        The variance of the response on the link's scale, or 1 if it has no unit.
    resolution
        The rounding error of a linear predictor.
    condition
        Whether dense columns may be centred and whitened.
    """

    context: Context
    penalty: str
    variance: float
    resolution: float
    condition: bool = True


@dataclass(frozen=True, eq=False)
class Assembly:
    """A model in the solver's terms.

    Attributes
    ----------
    constant
        The coefficients that give 1 in every row, if there are any.
    gram
        X'WX under the working weights of the intercept-only model.
    collinear
        For each unpenalised column that is held at zero, the dummies it depends on.
    """

    design: Design
    structure: Structure
    back_transform: BackTransform
    constant: Floats | None
    gram: Gram
    collinear: tuple[Mask, ...] = ()


def assemble(dataset: Dataset, setting: Setting) -> Assembly:
    """Assemble the model, holding collinear unpenalised columns at zero."""
    pairs = zip(dataset.terms, dataset.columns)
    layouts = [term.layout(columns, setting.context) for term, columns in pairs]
    columns, lead = _place(dataset, layouts)
    size = sum(layout.size for layout in layouts)
    zero_node = np.empty(size, np.intp)
    parts = []
    for position, (term, layout, own) in enumerate(
        zip(dataset.terms, layouts, columns)
    ):
        zero_node[own] = size + position
        parts.append(_part(term, layout, own, size + position, setting))
    structure = Structure(tuple(parts), zero_node, setting.resolution)
    assembly = _assemble(dataset, layouts, structure, lead, setting)
    zeros, collinear = _find_collinear(dataset, assembly, setting.context.working)
    if not zeros.any():
        return assembly
    structure = replace(structure, zeros=zeros)
    assembly = _assemble(dataset, layouts, structure, lead, setting)
    return replace(assembly, collinear=collinear)


def _place(dataset: Dataset, layouts: Sequence[Layout]) -> tuple[list[slice], int]:
    """Each term's coefficients, and the size of the factor that leads them, or 0."""
    sizes = np.array([layout.size for layout in layouts])
    diagonal = [
        len(own) == 1
        and own[0].codes is not None
        and layout.nodes is not None
        and layout.group is None
        for own, layout in zip(dataset.columns, layouts)
    ]
    first = int(np.argmax(sizes * diagonal))
    lead = int(sizes[first] * diagonal[first])
    if lead < _LEAD or sizes.sum() < _LEAD_MODEL:
        first, lead = 0, 0
    rest = int(sizes.sum()) - lead
    subject = "Besides its largest factor, the model" if lead else "The model"
    advice = "Bin or merge the levels of the other factors first."
    _limits.check_size(
        subject, rest, _limits.DENSE_COEFFICIENTS, "coefficients", advice
    )
    _limits.check_size("X'WX", lead * rest, _limits.DENSE_ENTRIES, "entries", advice)
    starts = sizes.cumsum() - sizes
    starts[:first] += sizes[first]
    starts[first] = 0
    return [slice(int(a), int(a + size)) for a, size in zip(starts, sizes)], lead


def _part(
    term: Term, layout: Layout, columns: slice, zero_node: int, setting: Setting
) -> Part:
    shape, weight = _shape(term, setting.penalty), term.weight
    asked = SHAPES[setting.penalty]
    stands_in = term.penalty is None and asked.concave is not None
    if setting.context.balance and (stands_in or term.smooth):
        # Give another shape the unit of the fit's own penalty, as they share a lam.
        weight *= setting.variance ** ((asked.degree - shape.degree) / 2)
    nodes = np.append(np.arange(columns.start, columns.stop), zero_node)
    edges = layout.edges.scaled(weight)
    edges = replace(edges, head=nodes[edges.head], tail=nodes[edges.tail])
    group = layout.group if weight else None
    if group is not None:
        own = slice(columns.start, columns.start + group.columns.stop)
        group = replace(group, columns=own, weight=weight * group.weight)
        if isinstance(group, SparseGroup):
            group = replace(group, lone=weight * group.lone)
    return Part(columns, edges, group, shape, layout.spread)


def _shape(term: Term, penalty: str) -> Shape:
    """The term's own penalty, else the fit's or the nearest to it that applies."""
    name, allowed = term.penalty or penalty, term.penalties
    if allowed is not None and name not in allowed:
        adaptive = SHAPES[name].adaptive
        name = min(allowed, key=lambda other: SHAPES[other].adaptive != adaptive)
    return SHAPES[name]


def _assemble(
    dataset: Dataset,
    layouts: Sequence[Layout],
    structure: Structure,
    lead: int,
    setting: Setting,
) -> Assembly:
    size, working = structure.size, setting.context.working
    bases = [
        _widened(layout.basis, part.columns.start, size)
        for layout, part in zip(layouts, structure.parts)
    ]
    constant = _constant(layouts, structure)
    coded: list[Block] = []
    dense = []
    for term, own, basis, part in zip(
        dataset.terms, dataset.columns, bases, structure.parts
    ):
        if own[0].codes is None:
            dense.append((own[0].toarray(), part.columns, term.penalised))
            continue
        blocks = [
            _compact(column, basis if len(own) == 1 else basis[dummies])
            for column, dummies in zip(own, term.parts)
        ]
        leads = lead and part.columns == slice(0, lead)
        coded = blocks + coded if leads else coded + blocks
    blocks, to_original = _dense_blocks(dense, constant, structure, setting)
    design = Design(coded + blocks, len(working), size, lead)
    back_transform = BackTransform.of(
        dataset.terms,
        layouts,
        structure,
        sparse.vstack(bases, "csr"),
        to_original,
        constant,
    )
    return Assembly(design, structure, back_transform, constant, design.gram(working))


def _constant(layouts: Sequence[Layout], structure: Structure) -> Floats | None:
    for layout, part in zip(layouts, structure.parts):
        if layout.constant is not None:
            constant = np.zeros(structure.size)
            constant[part.columns] = layout.constant
            return constant
    return None


def _widened(basis: Sparse, start: int, size: int) -> Sparse:
    parts = (basis.data, basis.indices + start, basis.indptr)
    return sparse.csr_array(parts, shape=(basis.shape[0], size))


def _compact(column: Column, basis: Sparse) -> Block:
    """The block, without its empty dummies if they are many."""
    if column.width > _LEAD and column.codes is not None:
        present = np.bincount(column.codes, minlength=column.width) > 0
        if 2 * present.sum() < column.width:
            codes = (present.cumsum() - 1)[column.codes]
            column = Column(int(present.sum()), codes, column.x)
            basis = basis[np.flatnonzero(present)]
    return Block(column, basis)


def _dense_blocks(
    dense: list[tuple[Floats, slice, bool]],
    constant: Floats | None,
    structure: Structure,
    setting: Setting,
) -> tuple[list[Block], Sparse | None]:
    """One block of all dense columns, and the map to the original coefficients."""
    if not dense:
        return [], None
    size, working = structure.size, setting.context.working
    x = np.hstack([values for values, _, _ in dense])
    own = np.concatenate([np.arange(size)[columns] for _, columns, _ in dense])
    pick = sparse.eye_array(size, format="csr")[own]
    if not setting.condition:
        return [Block(Column(len(own), x=x), pick)], None
    means, change = np.zeros(len(own)), np.eye(len(own))
    if constant is not None:
        x, means = centre(x, working)
    plain = ~np.repeat([d[2] for d in dense], [d[0].shape[1] for d in dense])
    skip = np.zeros(len(own), bool) if structure.zeros is None else structure.zeros[own]
    x[:, plain], change[np.ix_(plain, plain)] = whiten(
        x[:, plain], working, means[plain], skip[plain]
    )
    others = sparse.diags_array(1.0 - pick.sum(axis=0))
    to_original = others + pick.T @ sparse.csr_array(change) @ pick
    if constant is not None:
        shift = sparse.csr_array((means @ change)[None]) @ pick
        to_original = to_original - sparse.csr_array(constant[:, None]) @ shift
    return [Block(Column(len(own), x=x), pick)], to_original.tocsr()


def _find_collinear(
    dataset: Dataset, assembly: Assembly, working: Floats
) -> tuple[Mask, tuple[Mask, ...]]:
    """The unpenalised coefficients that others make redundant, as R's glm does."""
    structure = assembly.structure
    index, count = structure.bare.number(structure.fused)
    members = np.bincount(index, minlength=count + 1)[:count]
    # A cluster of several levels cannot be held at zero, so those come first.
    order = np.argsort(members == 1, kind="stable")
    aliased, vectors = null_space(assembly.gram.merge(index, count), order)
    zeros, collinear = np.zeros(structure.size, bool), []
    for position in np.flatnonzero(members[aliased] == 1):
        zeros[index == aliased[position]] = True
        vector = np.append(vectors[:, [position]].toarray(), 0.0)[index]
        moves = np.abs(assembly.back_transform.linear(vector))
        sizes = moves * dataset.norms(working)
        collinear.append(sizes > 1e-6 * sizes.max() if sizes.any() else moves > 0)
    return zeros, tuple(collinear)
