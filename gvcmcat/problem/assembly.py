"""Lay all terms out for one set of rows: the penalty's structure and the design."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from gvcmcat import _limits
from gvcmcat._typing import Floats, Mask, Sparse
from gvcmcat.design.gram import Gram
from gvcmcat.design.matrix import Block, Column, Design
from gvcmcat.design.rank import null_space
from gvcmcat.design.whitening import centre, whiten
from gvcmcat.formula.dataset import Dataset
from gvcmcat.null_model import NullModel
from gvcmcat.options import Options
from gvcmcat.penalties.groups import SparseGroup
from gvcmcat.penalties.shapes import SHAPES, Shape
from gvcmcat.penalties.structure import Layout, Structure
from gvcmcat.problem.back_transform import BackTransform
from gvcmcat.terms.base import Term

#: The least size of a factor, and of its model, for which a diagonal block pays.
_LARGE_FACTOR, _LARGE_MODEL = 100, 150


def lay_out(
    dataset: Dataset, null_model: NullModel, options: Options
) -> tuple[Structure, int]:
    """The terms' layouts side by side, and the size of X'WX's diagonal block."""
    pairs = zip(dataset.terms, dataset.columns)
    layouts = [term.layout(columns, null_model, options) for term, columns in pairs]
    columns, diagonal_size = _place(dataset, layouts)
    size = sum(layout.size for layout in layouts)
    zero_node, parts = np.empty(size, np.intp), []
    variance = 1.0 if dataset.family.fixed_scale else null_model.variance
    for position, (term, layout, own) in enumerate(
        zip(dataset.terms, layouts, columns)
    ):
        zero_node[own] = size + position
        parts.append(_placed(term, layout, own, size + position, options, variance))
    return Structure(tuple(parts), zero_node, null_model.resolution), diagonal_size


def _place(dataset: Dataset, layouts: Sequence[Layout]) -> tuple[list[slice], int]:
    """Each term's coefficients, and the size of the diagonal block, or 0."""
    sizes = np.array([layout.size for layout in layouts])
    diagonal = [
        len(own) == 1
        and own[0].codes is not None
        and layout.nodes is not None
        and layout.group is None
        for own, layout in zip(dataset.columns, layouts)
    ]
    first = int(np.argmax(sizes * diagonal))
    diagonal_size = int(sizes[first] * diagonal[first])
    if diagonal_size < _LARGE_FACTOR or sizes.sum() < _LARGE_MODEL:
        first, diagonal_size = 0, 0
    rest = int(sizes.sum()) - diagonal_size
    subject = "Besides its largest factor, the model" if diagonal_size else "The model"
    advice = "Bin or merge the levels of the other factors first."
    _limits.check_size(
        subject, rest, _limits.DENSE_COEFFICIENTS, "coefficients", advice
    )
    _limits.check_size(
        "X'WX", diagonal_size * rest, _limits.DENSE_ENTRIES, "entries", advice
    )
    starts = sizes.cumsum() - sizes
    starts[:first] += sizes[first]
    starts[first] = 0
    return [
        slice(int(a), int(a + size)) for a, size in zip(starts, sizes)
    ], diagonal_size


def _placed(
    term: Term,
    layout: Layout,
    columns: slice,
    zero_node: int,
    options: Options,
    variance: float,
) -> Layout:
    """The layout in the model's numbering, with the term's own weight and shape.

    `variance` is the response's on the link's scale, or 1 if it has no unit.
    """
    shape, weight = _shape(term, options.penalty), term.weight
    asked = SHAPES[options.penalty]
    stands_in = term.penalty is None and asked.concave is not None
    if options.balance and (stands_in or term.smooth):
        # Give another shape the unit of the fit's own penalty, as they share a lam.
        weight *= variance ** ((asked.degree - shape.degree) / 2)
    nodes = np.append(np.arange(columns.start, columns.stop), zero_node)
    edges = layout.edges.scaled(weight)
    edges = replace(edges, head=nodes[edges.head], tail=nodes[edges.tail])
    group = layout.group if weight else None
    if group is not None:
        own = slice(columns.start, columns.start + group.columns.stop)
        group = replace(group, columns=own, weight=weight * group.weight)
        if isinstance(group, SparseGroup):
            group = replace(group, lone=weight * group.lone)
    return replace(layout, columns=columns, edges=edges, group=group, shape=shape)


def _shape(term: Term, penalty: str) -> Shape:
    """The term's own penalty, else the fit's or the nearest to it that applies."""
    name, allowed = term.penalty or penalty, term.penalties
    if allowed is not None and name not in allowed:
        adaptive = SHAPES[name].adaptive
        name = min(allowed, key=lambda other: SHAPES[other].adaptive != adaptive)
    return SHAPES[name]


def build_design(
    dataset: Dataset,
    structure: Structure,
    diagonal_size: int,
    working: Floats,
    condition: bool,
) -> tuple[Design, BackTransform]:
    """The design, and the map from its coefficients to the effects.

    With `condition`, dense columns are centred and whitened under `working` weights.
    """
    size = structure.size
    bases = [_widened(p.basis, p.columns.start, size) for p in structure.parts]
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
        is_diagonal = diagonal_size and part.columns == slice(0, diagonal_size)
        coded = blocks + coded if is_diagonal else coded + blocks
    blocks, to_original = _dense_blocks(dense, structure, working, condition)
    design = Design(coded + blocks, len(working), size, diagonal_size)
    basis = sparse.vstack(bases, "csr")
    return design, BackTransform.of(dataset.terms, structure, basis, to_original)


def _widened(basis: Sparse, start: int, size: int) -> Sparse:
    parts = (basis.data, basis.indices + start, basis.indptr)
    return sparse.csr_array(parts, shape=(basis.shape[0], size))


def _compact(column: Column, basis: Sparse) -> Block:
    """The block, without its empty dummies if they are many."""
    if column.width > _LARGE_FACTOR and column.codes is not None:
        present = np.bincount(column.codes, minlength=column.width) > 0
        if 2 * present.sum() < column.width:
            codes = (present.cumsum() - 1)[column.codes]
            column = Column(int(present.sum()), codes, column.x)
            basis = basis[np.flatnonzero(present)]
    return Block(column, basis)


def _dense_blocks(
    dense: list[tuple[Floats, slice, bool]],
    structure: Structure,
    working: Floats,
    condition: bool,
) -> tuple[list[Block], Sparse | None]:
    """One block of all dense columns, and the map to the original coefficients."""
    if not dense:
        return [], None
    size, constant = structure.size, structure.constant
    x = np.hstack([values for values, _, _ in dense])
    own = np.concatenate([np.arange(size)[columns] for _, columns, _ in dense])
    pick = sparse.eye_array(size, format="csr")[own]
    if not condition:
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


def find_collinear(
    dataset: Dataset,
    structure: Structure,
    gram: Gram,
    back_transform: BackTransform,
    working: Floats,
) -> tuple[Mask, tuple[Mask, ...]]:
    """The unpenalised coefficients that others make redundant, as R's glm does."""
    index, count = structure.bare.number(structure.fused)
    members = np.bincount(index, minlength=count + 1)[:count]
    # A cluster of several levels cannot be held at zero, so those come first.
    order = np.argsort(members == 1, kind="stable")
    aliased, vectors = null_space(gram.merge(index, count), order)
    zeros, collinear = np.zeros(structure.size, bool), []
    for position in np.flatnonzero(members[aliased] == 1):
        zeros[index == aliased[position]] = True
        vector = np.append(vectors[:, [position]].toarray(), 0.0)[index]
        moves = np.abs(back_transform.linear(vector))
        sizes = moves * dataset.norms(working)
        collinear.append(sizes > 1e-6 * sizes.max() if sizes.any() else moves > 0)
    return zeros, tuple(collinear)
