"""``graph(x, edges)``: listed pairs of levels may fuse, such as regions on a map."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gvcmcat import _limits
from gvcmcat._messages import show, warn
from gvcmcat._typing import Floats, Ints
from gvcmcat.exceptions import DataError, DataWarning, OptionError
from gvcmcat.terms.fused import Fused, choose_reference
from gvcmcat.terms.levels import UNSEEN, Levels, native
from gvcmcat.terms.pairs import Pairs, bridge
from gvcmcat.terms.variable import Variable, read_number

_Edge = tuple[Any, Any, Any]
_ADVICE = "Use fewer regions or fewer neighbours."


@dataclass(frozen=True, eq=False, kw_only=True)
class Neighbours(Fused):
    """Each pair (`first`, `second`) once, with a multiplier of its weight."""

    first: Ints
    second: Ints
    multiplier: Floats

    @classmethod
    def learn(
        cls, name: str, x: Variable, edges: Any, *, ref: Any = None
    ) -> "Neighbours":
        nodes, listed = _read(name, edges)
        levels = Levels.learn(x)
        nodes = [native(node) for node in dict.fromkeys(nodes)]
        code = {node: levels.find(node) for node in nodes}
        without_data = [node for node in nodes if code[node] == UNSEEN]
        outside = levels.present(x)
        outside[[found for found in code.values() if found != UNSEEN]] = False
        if outside.any():
            raise DataError(
                f"{x.name} has levels that are not in the graph of {name}: "
                f"{show(levels.labels[i] for i in np.flatnonzero(outside))}. Add their "
                "edges. List a region without neighbours as a pair with itself."
            )
        code.update({node: len(levels) + i for i, node in enumerate(without_data)})
        levels = Levels((*levels.labels, *without_data))
        first, second, multiplier = _distinct(name, listed, code, levels)
        if len(levels) > 1 and not len(first):
            warn(f"The graph of {name} has no edges, so nothing can fuse.", DataWarning)
        return cls(
            name=name,
            levels=levels,
            reference=choose_reference(levels, x, ref),
            first=first,
            second=second,
            multiplier=multiplier,
        )

    def pairs(self, shares: Floats, balance: bool) -> Pairs:
        return bridge(self.links(), shares)

    def links(self) -> Pairs:
        return Pairs(self.first, self.second, self.multiplier)


def _read(name: str, edges: Any) -> tuple[list[Any], list[_Edge]]:
    """The nodes and the weighted edges of a graph in any accepted form."""
    nodes: list[Any] = []
    if hasattr(edges, "adj") and hasattr(edges, "nodes"):
        nodes, rows = list(edges.nodes), edges.edges(data="weight", default=1.0)
    elif isinstance(edges, Mapping):
        nodes, rows = list(edges), _from_mapping(edges)
    elif hasattr(edges, "columns"):
        frame = edges.to_pandas() if hasattr(edges, "to_pandas") else edges
        _limits.check_size(name, len(frame), 2 * _limits.EDGES, "edges", _ADVICE)
        rows = frame.itertuples(index=False, name=None)
    else:
        rows = edges if np.iterable(edges) and not isinstance(edges, str) else [edges]
    listed = [_edge(name, row) for row in rows]
    return nodes + [end for edge in listed for end in edge[:2]], listed


def _from_mapping(neighbours: Mapping[Any, Any]) -> Iterator[_Edge]:
    for node, others in neighbours.items():
        if isinstance(others, Mapping):
            for other, weight in others.items():
                is_data = isinstance(weight, Mapping)
                yield node, other, weight.get("weight", 1.0) if is_data else weight
        elif isinstance(others, str) or not np.iterable(others):
            yield node, others, 1.0
        else:
            yield from ((node, other, 1.0) for other in others)


def _edge(name: str, row: Any) -> _Edge:
    parts = () if isinstance(row, str) or not np.iterable(row) else tuple(row)
    if len(parts) not in (2, 3) or any(pd.isna(end) is True for end in parts[:2]):
        raise OptionError(
            f"Each edge of {name} must be two labels and perhaps a weight, not "
            f"{row!r}. Pass a list of pairs, a frame of two or three columns, a dict "
            "of neighbours or a networkx graph."
        )
    weight = read_number(parts[2]) if len(parts) == 3 else 1.0
    if weight is None or weight < 0:
        raise OptionError(
            f"The edge {row!r} of {name} needs a finite weight that is not negative."
        )
    return native(parts[0]), native(parts[1]), weight


def _distinct(
    name: str, listed: list[_Edge], code: dict[Any, int], levels: Levels
) -> Pairs:
    """Each pair once, without loops and without the pairs of zero weight."""
    a, b = (np.array([code[edge[i]] for edge in listed], dtype=np.intp) for i in (0, 1))
    weight = np.array([edge[2] for edge in listed], dtype=float)
    pairs = Pairs(np.minimum(a, b), np.maximum(a, b), weight).take(a != b)
    _, once, again = np.unique(pairs.first * len(levels) + pairs.second, True, True)
    clash = np.flatnonzero(
        ~np.isclose(pairs.weight[once][again], pairs.weight, 1e-9, 0)
    )
    if len(clash):
        ends = (
            levels.labels[pairs.first[clash[0]]],
            levels.labels[pairs.second[clash[0]]],
        )
        raise OptionError(f"{name} lists the pair {ends} with two different weights.")
    _limits.check_size(name, len(once), _limits.EDGES, "edges", _ADVICE)
    return pairs.take(once[pairs.weight[once] > 0])
