"""Users' labels on a plot: taken literally, and cut or thinned until they fit."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import zip_longest
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from scipy.optimize import isotonic_regression

from gvcmcat._typing import Floats, Ints
from gvcmcat.results.plots.canvas import size_in_points

#: Options that keep matplotlib from reading a label as mathematics or TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
#: The size of a level's label and the height of its line, in points.
SIZE, LINE = 8.0, 10.5
#: The most characters in one line of a label.
LONGEST = 26
_MOST_LINES = 5
#: The height of a line in the smallest type that can still be read.
_LEAST_LINE = 6.5


def width_of(texts: Sequence[str], size: float = SIZE) -> float:
    """The width in points of the widest line, sought among those of most letters."""
    lines = sorted({line for text in texts for line in text.split("\n")}, key=len)
    font = FontProperties(size=size)
    return max((_measure(line, font) for line in lines[-40:]), default=0.0)


def shorten(texts: Sequence[str], most: int = LONGEST) -> list[str]:
    """One line of at most `most` characters each, keeping what tells them apart."""
    texts = [" ".join(text.splitlines()) for text in texts]
    alike = defaultdict(set)
    for text in texts:
        alike[_cut(text, most)].add(text)
    short: dict[str, str] = {}
    for cut, group in alike.items():
        short |= _tell_apart(group, most) if len(group) > 1 else {group.pop(): cut}
    return [short[text] for text in texts]


def set_title(ax: Axes, title: str, pad: float | None = None) -> None:
    """A title no wider than its panel."""
    size, title = 10.0, " ".join(title.split())
    share = 0.9 * size_in_points(ax)[0] / max(width_of([title], size), 1.0)
    lines = textwrap.wrap(title, max(int(share * len(title)), 12))
    if len(lines) > 2:
        lines = [lines[0], _cut(" ".join(lines[1:]), max(map(len, lines)))]
    ax.set_title("\n".join(lines), fontsize=size, pad=pad, **LITERAL)


def horizontal_labels(texts: Sequence[str], pitch: float) -> list[str] | None:
    """The labels, wrapped to stand `pitch` points apart; None if they cannot."""
    if pitch < SIZE:
        return None
    texts = shorten(texts, 3 * LONGEST)
    for letters in (3 * LONGEST, *range(LONGEST, 5, -2)):
        wrapped = [textwrap.wrap(t, letters, break_long_words=False) for t in texts]
        if max(map(len, wrapped)) > _MOST_LINES:
            break
        joined = [
            "\n".join(lines) if len(lines) > 1 else text
            for lines, text in zip(wrapped, texts)
        ]
        # A long label may reach into the room that a short neighbour leaves.
        widths = np.array([0.0, *(width_of([text]) for text in joined), 0.0])
        if (widths[1:] + widths[:-1]).max() / 2 + SIZE / 2 <= pitch:
            return joined
    return None


def label_height(texts: Sequence[str], length: float) -> float:
    """The inches that labels need below an axis of `length` inches."""
    flat = horizontal_labels(texts, 72 * length / len(texts))
    if flat is None:
        return width_of(shorten(texts)) / 72
    return LINE * max(1 + text.count("\n") for text in flat) / 72


def label_columns(
    ax: Axes, texts: Sequence[str], ordered: bool, length: float | None = None
) -> int:
    """Name the positions 0, 1, ... along the x axis. Return the step between names.

    The reader can fill in ordered levels, so short ones are thinned, not turned.
    """
    flat, step, rotation, _ = _fit_columns(
        texts, ordered, length or size_in_points(ax)[0]
    )
    ticks = range(0, len(texts), step)
    ax.set_xticks(ticks, flat[::step], rotation=rotation, fontsize=SIZE, **LITERAL)
    return step


def label_clusters(
    ax: Axes, texts: Sequence[str], ordered: bool, clusters: Ints, chosen: Ints
) -> tuple[Floats, Ints]:
    """Name levels along the x axis, and among them one of each cluster.

    If the usual ticks miss a cluster, the `chosen` levels are named, and others
    where they fit. Chosen levels that stand too close are moved apart, and should
    there be too many even for small type, only the first are named.

    Returns
    -------
    x, named
        Each level's position, and the levels that are named.
    """
    count, length = len(texts), size_in_points(ax)[0]
    flat, step, rotation, pitch = _fit_columns(texts, ordered, length)
    x, named, size = np.arange(count, dtype=float), np.arange(0, count, step), SIZE
    if step > 1 and not (ordered and np.isin(clusters, clusters[named]).all()):
        if len(chosen) * pitch > length:
            rotation, pitch = 90, np.clip(length / len(chosen), _LEAST_LINE, LINE)
            size = SIZE * pitch / LINE
        chosen = np.sort(chosen[: max(int(length / pitch + 1e-6), 1)])
        gap = pitch / length
        places = spread((chosen + 0.5) / count, gap) * count - 0.5
        x = np.interp(x, [-0.5, *chosen, count - 0.5], [-0.5, *places, count - 0.5])
        taken = list(places)
        for level in np.setdiff1d(named, chosen):
            if np.abs(x[level] - taken).min() >= gap * count:
                taken.append(x[level])
        named = np.flatnonzero(np.isin(x, taken))
    labels = [flat[level] for level in named]
    ax.set_xticks(x[named], labels, rotation=rotation, fontsize=size, **LITERAL)
    return x, named


def label_rows(ax: Axes, texts: Sequence[str], length: float | None = None) -> None:
    """Name the positions 0, 1, ... along the y axis."""
    step = _round_step(LINE * len(texts) / (length or size_in_points(ax)[1]))
    ticks = range(0, len(texts), step)
    ax.set_yticks(ticks, shorten(texts)[::step], fontsize=SIZE, **LITERAL)


def spread(wanted: Floats, gap: float) -> Floats:
    """The places in 0..1 nearest to the rising `wanted` that are `gap` apart.

    Least squares under p[i+1] − p[i] ≥ gap is the isotonic regression of
    wanted[i] − i·gap.
    """
    steps = gap * np.arange(len(wanted))
    free = isotonic_regression(wanted - steps).x
    return np.clip(free, gap / 2, 1 - gap / 2 - steps[-1]) + steps


@lru_cache(maxsize=1024)
def _measure(line: str, font: FontProperties) -> float:
    """With a margin, as glyphs are rounded to whole pixels when they are drawn."""
    return 1.06 * text_to_path.get_text_width_height_descent(line, font, False)[0]


def _cut(text: str, most: int) -> str:
    """Leave out the middle: labels tend to differ at one end or the other."""
    if len(text) <= most:
        return text
    tail = (most - 1) * 2 // 5
    return f"{text[: most - 1 - tail]}…{text[len(text) - tail :]}"


def _tell_apart(texts: set[str], most: int) -> dict[str, str]:
    """Labels that differ only in the middle: their start, and where they part."""
    columns = enumerate(zip_longest(*texts))
    parting = next(i for i, letters in columns if len(set(letters)) > 1)
    head, first = most // 3, min(texts)
    start = max(parting - head, head)
    start = first.find(" ", start, parting - 1) + 1 or start
    short = {text: f"{first[:head]}…{text[start:]}" for text in texts}
    return {
        text: cut if len(cut) <= most else f"{cut[: most - 1]}…"
        for text, cut in short.items()
    }


def _fit_columns(
    texts: Sequence[str], ordered: bool, length: float
) -> tuple[list[str], int, int, float]:
    """The labels, the step between those shown, their angle and their least pitch."""
    pitch = length / len(texts)
    flat = horizontal_labels(texts, pitch)
    if flat is not None:
        return flat, 1, 0, pitch
    flat = shorten(texts)
    widest = width_of(flat)
    if ordered and widest <= 3 * SIZE:
        return flat, _round_step((widest + SIZE) / pitch), 0, widest + SIZE / 2
    return flat, _round_step(LINE / pitch), 90, LINE


def _round_step(least: float) -> int:
    """A step of at least `least` that is easy to count in."""
    if least <= 5:
        return max(math.ceil(least), 1)
    unit = 10 ** int(math.log10(least / 5))
    return next(unit * step for step in (5, 10, 20, 25, 50) if unit * step >= least)
