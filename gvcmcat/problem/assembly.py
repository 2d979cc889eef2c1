"""Lay all terms out for one set of rows: the penalty's structure and the design."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from gvcmcat import _limits
from gvcmcat._typing import Floats, Ints, Mask, Sparse
from gvcmcat.design.gram import Gram, indicator
from gvcmcat.design.matrix import Block, Column, Design, make_design
from gvcmcat.design.rank import null_space
from gvcmcat.design.whitening import Whitening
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
    layouts = [
        term.layout(columns, replace(null_model, working=working), options)
        for term, (columns, working) in zip(dataset.terms, dataset.weighted(null_model))
    ]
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
    if term.min_size is not None or term.max_clusters is not None:
        options.require_credibility(f"min_size= or max_clusters= in {term.name}")
    # Credibility reads the edges alone, whatever their shape.
    penalty = "l1" if options.credibility else options.penalty
    shape, weight, asked = _shape(term, penalty), term.weight, SHAPES[penalty]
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
    null_model: NullModel,
    condition: bool,
) -> tuple[Design, BackTransform]:
    """The design, and the map from its coefficients to the effects.

    With `condition`, dense columns are centred and whitened under the working weights.
    """
    size = structure.size
    bases = [_widened(p.basis, p.columns.start, size) for p in structure.parts]
    coded: list[tuple[int, int, Sparse]] = []
    dense: list[int] = []
    each = zip(dataset.terms, dataset.columns, bases, structure.parts)
    for position, (term, columns, basis, part) in enumerate(each):
        if columns[0].codes is None:
            dense.append(position)
            continue
        found = [
            (position, number, basis if len(columns) == 1 else basis[dummies])
            for number, dummies in enumerate(term.parts)
        ]
        is_diagonal = diagonal_size and part.columns == slice(0, diagonal_size)
        coded = found + coded if is_diagonal else coded + found
    pick = whitening = to_original = None
    if dense:
        own = np.concatenate(
            [np.arange(size)[structure.parts[i].columns] for i in dense]
        )
        pick = indicator(own, size)
    if dense and condition:
        whitening = _whitening(dataset, structure, dense, own, null_model)
        to_original = _to_original(whitening, own, structure)

    def blocks_of(rows: Dataset) -> list[Block]:
        blocks = [Block(rows.columns[i][j], basis) for i, j, basis in coded]
        if dense:
            x = _side_by_side(rows, dense)
            x = x if whitening is None else whitening.apply(x)
            blocks.append(Block(Column(x.shape[1], x=x), pick))
        return blocks

    design = make_design(dataset, blocks_of, (len(dataset.sample), size, diagonal_size))
    basis = sparse.vstack(bases, "csr")
    return design, BackTransform.of(dataset.terms, structure, basis, to_original)


def _widened(basis: Sparse, start: int, size: int) -> Sparse:
    parts = (basis.data, basis.indices + start, basis.indptr)
    return sparse.csr_array(parts, shape=(basis.shape[0], size))


def _side_by_side(dataset: Dataset, dense: list[int]) -> Floats:
    return np.hstack([dataset.columns[position][0].toarray() for position in dense])


def _whitening(
    dataset: Dataset,
    structure: Structure,
    dense: list[int],
    own: Ints,
    null_model: NullModel,
) -> Whitening:
    """For the terms at the positions `dense`, whose coefficients are `own`."""
    plain = ~np.repeat(
        [dataset.terms[i].penalised for i in dense],
        [dataset.columns[i][0].width for i in dense],
    )
    skip = np.zeros(len(own), bool) if structure.zeros is None else structure.zeros[own]
    weights = null_model.weights
    blocks = dataset.blocks.map(lambda b: (_side_by_side(b, dense), weights(b.sample)))
    return Whitening.learn(blocks, structure.constant is not None, plain, skip)


def _to_original(whitening: Whitening, own: Ints, structure: Structure) -> Sparse:
    """The map from the whitened design's coefficients to the original ones.

    It is the identity but in the columns `own`: T there, less the means' shift.
    """
    size = structure.size
    constant = np.zeros(size) if structure.constant is None else structure.constant
    moved = np.union1d(own, np.flatnonzero(constant))
    block = -np.outer(constant[moved], whitening.means @ whitening.matrix)
    block[np.searchsorted(moved, own)] += whitening.matrix
    (i, j), others = block.nonzero(), np.delete(np.arange(size), own)
    values = np.append(block[i, j], np.ones(len(others)))
    places = np.append(moved[i], others), np.append(own[j], others)
    return sparse.csr_array((values, places), shape=(size, size))


def find_collinear(
    dataset: Dataset,
    structure: Structure,
    gram: Gram,
    back_transform: BackTransform,
    null_model: NullModel,
) -> tuple[Mask, tuple[Mask, ...]]:
    """The unpenalised coefficients that others make redundant, as R's glm does."""
    index, count = structure.bare.number(structure.fused)
    members = np.bincount(index, minlength=count + 1)[:count]
    # A cluster of several levels cannot be held at zero, so those come first.
    order = np.argsort(members == 1, kind="stable")
    aliased, vectors = null_space(gram.merge(index, count), order)
    zeros, collinear = np.zeros(structure.size, bool), []
    redundant = np.flatnonzero(members[aliased] == 1)
    norms = dataset.norms(null_model.weights) if len(redundant) else 0.0
    for position in redundant:
        zeros[index == aliased[position]] = True
        vector = np.append(vectors[:, [position]].toarray(), 0.0)[index]
        moves = np.abs(back_transform.linear(vector))
        sizes = moves * norms
        collinear.append(sizes > 1e-6 * sizes.max() if sizes.any() else moves > 0)
    return zeros, tuple(collinear)
