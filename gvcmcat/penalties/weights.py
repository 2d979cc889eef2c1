"""From a penalty's structure and a pilot fit to the weights of the objective."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gvcmcat._typing import Floats
from gvcmcat.penalties.edges import NO_EDGES, Edges
from gvcmcat.penalties.groups import Group, SparseGroup
from gvcmcat.penalties.penalty import ConcavePenalty, Penalty, Ridge
from gvcmcat.penalties.shapes import Concave, Scad
from gvcmcat.penalties.structure import Layout, Structure

#: The automatic γ, times the median standard error of a term's pilot differences.
_STEEPNESS = 3.0
#: The pilot's ridge, as a share of the information in an average level.
_SLIGHT = 1e-3
#: A pilot difference within this many rounding errors of zero is zero.
_ZERO = 100.0


def weigh(
    structure: Structure,
    pilot: Floats,
    errors: Callable[[Edges], Floats],
    gamma: float | None,
    l1_ratio: float,
) -> Penalty:
    """The model's penalty, with adaptive weights w_e / |d_e| at the pilot (Zou 2006).

    `errors` gives the standard errors of the pilot's differences along some edges.
    `gamma` and `l1_ratio` are the options of those names.
    """
    zeros = (
        np.zeros(structure.size, bool) if structure.zeros is None else structure.zeros
    )
    tying: list[Layout] = []
    linear, concave_terms, squares, groups = [np.empty(0)], [], [], []
    for part in structure.parts:
        edges, shape = part.edges, part.shape
        weight, group = _adapted(part, structure, pilot)
        if group is not None and np.isinf(group.weight):
            zeros = zeros.copy()
            zeros[group.columns] = True
        elif group is not None and group.weight > 0:
            groups.append(group)
        if not len(edges):
            continue
        ratio = l1_ratio if shape.l1_ratio is None else shape.l1_ratio
        if ratio < 1:
            squares.append((part, (1 - ratio) * weight * edges.unit**2))
        if shape.concave is not None:
            start = sum(len(earlier.edges) for earlier in tying)
            term = _concave_term(part, shape.concave, weight, start, errors, gamma)
            concave_terms += [term] if len(term.edges) else []
            linear.append(np.where(np.isinf(weight), np.inf, 0.0))
        elif ratio > 0 or edges.direction is not None:
            linear.append(ratio * weight * edges.unit)
        else:
            continue
        tying.append(part)
    direction = Edges.concatenate([p.edges for p in tying] or [NO_EDGES]).direction
    return Penalty(
        structure.graph(tying),
        np.concatenate(linear),
        _pooled(concave_terms),
        _ridge(structure, squares),
        tuple(groups),
        direction,
        zeros if zeros.any() else None,
    )


def slight_ridge(
    structure: Structure, diagonal: Floats, total: float, most: float
) -> Penalty:
    """A ridge, at lam = 1, that makes every penalised coefficient finite and unique.

    It acts on differences, so that it favours no reference level. `diagonal` is that
    of X'WX and `total` the sum of the working weights. `most` caps the ridge per level.
    """
    squares = []
    for part in structure.parts:
        count = part.columns.stop - part.columns.start
        if len(part.edges):
            level = min(_SLIGHT * total / (count + 1), most) * part.spread**2
            weight = level * min(1.0, count / len(part.edges)) / 4
            squares.append((part, weight * (part.edges.weight > 0)))
        elif part.group is not None:
            nodes = np.arange(structure.size)[part.group.columns]
            share = min(_SLIGHT, most * (count + 1) / total)
            weight = np.full(len(nodes), share * diagonal[nodes].mean() / 2)
            lone = Edges.lone(nodes, structure.zero_node[nodes[0]], weight, weight)
            squares.append((replace(part, edges=lone), weight))
    ridge = _ridge(structure, squares)
    return Penalty(structure.bare, np.empty(0), ridge=ridge, zeros=structure.zeros)


def _adapted(
    part: Layout, structure: Structure, pilot: Floats
) -> tuple[Floats, Group | None]:
    """The edges' weights and the group, divided by their size at the pilot."""
    edges, group = part.edges, part.group
    if not part.shape.adaptive:
        return edges.weight, group
    least = _ZERO * structure.resolution / part.spread
    if group is None:
        values = structure.bare.extend(pilot)
        size = np.abs(values[edges.head] - values[edges.tail])
        weight = edges.weight / (edges.unit * np.maximum(size, least))
        return np.where((size <= least) & (weight > 0), np.inf, weight), None
    norm = group.norm(pilot)
    if norm <= least:
        return edges.weight, replace(group, weight=np.inf)
    if isinstance(group, SparseGroup):
        group = replace(group, lone=group.lone / norm)
    return edges.weight / norm, replace(group, weight=group.weight / norm)


def _concave_term(
    part: Layout,
    shape: type[Concave],
    weight: Floats,
    start: int,
    errors: Callable[[Edges], Floats],
    gamma: float | None,
) -> ConcavePenalty:
    """The part's concave penalty, as a function of its differences as they are."""
    edges = part.edges
    finite = np.flatnonzero(np.isfinite(weight) & (weight > 0))
    weight = weight[finite]
    if shape is Scad:
        # The knot lies where soft thresholding of this difference alone would end.
        weight = weight * edges.unit
        steepness = 1 / (weight * edges.variance[finite])
    elif gamma is None:
        steepness = np.full(len(finite), _STEEPNESS / np.median(errors(edges)))
    else:
        steepness = np.full(len(finite), gamma * edges.unit)
    return ConcavePenalty(start + finite, weight, shape(steepness))


def _pooled(concave_terms: list[ConcavePenalty]) -> tuple[ConcavePenalty, ...]:
    """One penalty per ρ, as a call per term would cost more than its arithmetic."""
    pooled = []
    for shape in dict.fromkeys(type(term.rho) for term in concave_terms):
        alike = [
            (c.edges, c.weight, c.rho.steepness)
            for c in concave_terms
            if type(c.rho) is shape
        ]
        edges, weight, steepness = map(np.concatenate, zip(*alike))
        pooled.append(ConcavePenalty(edges, weight, shape(steepness)))
    return tuple(pooled)


def _ridge(structure: Structure, squares: list[tuple[Layout, Floats]]) -> Ridge | None:
    if not squares:
        return None
    parts, weights = zip(*squares)
    return Ridge(structure.graph(parts), np.concatenate(weights))
