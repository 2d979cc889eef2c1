"""How much the fit takes each row to say: dispersion, weights, and summed rows."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import special

from gvcmcat._typing import Floats
from gvcmcat.design.sample import Sample
from gvcmcat.families import Family
from gvcmcat.formula.dataset import Dataset
from gvcmcat.formula.formula import Formula
from gvcmcat.problem.problem import Fit, Problem
from gvcmcat.tuning.criteria import choose
from gvcmcat.tuning.select import Selection

#: A dispersion in this range changes standard errors too little to mention.
_HARMLESS = (1 / 3, 1.5)
#: Beyond this factor either way it is serious, even if it changes no choice of lam.
_GROSS = 5.0
#: The level of each test of the dispersion.
_LEVEL = 1e-4
#: A check that needs fitted means reads about this many rows at most.
_ENOUGH_ROWS = 50_000
#: Whole freq_weights are doubted only in this many rows, each of this count or more.
_MANY_ROWS, _LARGE_COUNT = 200, 30


class Finding(NamedTuple):
    """A note for the summary, which is a warning too if the fault is `serious`."""

    text: str
    serious: bool


def thinning(dataset: Dataset) -> slice:
    """The rows of each block that a check reads: every k-th, if there are many."""
    return slice(None, None, -(-len(dataset.sample) // _ENOUGH_ROWS))


def may_be_unlogged(formula: Formula) -> bool:
    """Whether there is an offset whose name does not say that it is a logarithm."""
    names = [own.code for own in formula.offsets]
    names += [] if formula.offset is None else [str(formula.offset)]
    return any(not re.search(r"(?i)(?<![a-z])(log|ln)", name) for name in names)


def is_whole(values: Floats) -> bool:
    """Whether all are whole numbers, but for single precision's rounding error."""
    return bool((np.abs(values - np.rint(values)) <= 1e-6 * values).all())


def false_frequencies(sample: Sample) -> str | None:
    """Whether freq_weights are far from 1 on average, and count no equal rows."""
    if 0.5 <= sample.size / len(sample) <= 4:
        return None
    if sample.blocks.reduce(lambda b: not is_whole(np.asarray(b.freq_weights))):
        fault = "are not whole numbers"
    elif _is_a_sample_of_cases(sample):
        fault = "look like survey weights rather than counts of equal rows"
    else:
        return None
    return (
        f"The freq_weights {fault}, and make the {len(sample):,} rows count as "
        f"{round(sample.size, 3):,.12g} in the choice of groups and in the standard "
        "errors. If they are shares or survey weights, divide them by their mean; an "
        "exposure belongs in weights=."
    )


def _is_a_sample_of_cases(sample: Sample) -> bool:
    """Whether many rows all have large counts, but form no table of frequencies.

    A table without small counts has no empty cells either. So each of its few
    responses has as many rows as any other, or a multiple if some were merged.
    """

    def responses(block: Sample) -> Counter[float]:
        values, rows = np.unique(block.y, return_counts=True)
        return Counter(dict(zip(values[:_MANY_ROWS], rows)))

    def spread(block: Sample) -> tuple[float, float]:
        counts = np.asarray(block.freq_weights)
        return counts.min(), counts.max()

    if len(sample) < _MANY_ROWS:
        return False
    ends = sample.blocks.gather(spread)
    if not _LARGE_COUNT <= np.min(ends) < np.max(ends):
        return False
    rows = np.array(list(sum(sample.blocks.gather(responses), Counter()).values()))
    return bool(rows.min() < 5 or (rows % rows.min()).any())


class _Residuals(NamedTuple):
    """Sums over the observations: of 1, c, c r², r² and the weights."""

    size: float
    shares: float
    squares: float
    pearson: float
    weights: float
    #: Whether some response, or some response times its weight, is no count.
    fractional: bool
    fractional_weighted: bool
    #: Whether some row has more to show than one success or failure.
    beyond_binary: bool


def dispersion(
    formula: Formula, problem: Problem, fit: Fit, selection: Selection | None
) -> Finding | None:
    """Whether the data vary far more, or less, than a family of dispersion 1 allows.

    The estimate is Σ c r² / Σ c. Each Pearson residual r has the share c = 2 / Var(r²),
    so that one event in a row of tiny mean cannot carry it, and Σ c r² is about χ² on
    Σ c degrees of freedom, less the leverages (McCullagh and Nelder 1989).
    """
    dataset, family = problem.dataset, problem.dataset.family
    sample = dataset.sample
    if problem.options.scale is not None or not (family.fixed_scale and fit.converged):
        return None
    shrinks = problem.options.credibility
    if shrinks:
        effects, df = problem.effects(fit), fit.df or 0.0
    else:  # a penalty's bias must not pass for dispersion
        effects = problem.back_transform.effects(problem.pilot.point.beta)
        df = problem.pilot.rank
    rows = thinning(dataset)
    sums = dataset.reduce(lambda block: _residuals(block.take(rows), effects))
    if df >= sample.size:
        return None
    found = _beyond_chance(sums, df / sample.size)
    if found is None:
        return None
    weight = sums.weights / sums.size
    allowed_for = family.estimated or (shrinks and sums.beyond_binary)
    # The weights are to blame if they account for at least half of it, in logs.
    by_weights = not sums.fractional and np.log(weight) / np.log(found) > 0.5
    if not (by_weights or sums.beyond_binary):  # 0 and 1 have no other variance
        return None
    if found > 1 and allowed_for and not (by_weights and family.estimated):
        return None
    # A search has no path on which to try the estimate.
    serious = max(found, 1 / found) > (_GROSS / 2 if fit.searched else _GROSS)
    if found < 1 and not (sums.fractional_weighted or by_weights):
        serious = False  # true counts that are regular only make a fit cautious
    if selection and max(found, 1 / found) > 2:
        serious |= _other_choice(selection, found) is not None
    return Finding(_describe(formula, family, sums, found, by_weights), serious)


def _describe(
    formula: Formula, family: Family, sums: _Residuals, found: float, by_weights: bool
) -> str:
    if found > 1:
        harm = "so noise may pass for groups, and nonrobust intervals are too narrow"
    else:
        harm = "so real groups may be fused, and nonrobust intervals are too wide"
    if by_weights:
        return (
            f"The weights average {sums.weights / sums.size:.4g}, and a {family.name} "
            f"model counts each row as that many observations, {harm}. Divide survey "
            'or relative weights by their mean, or pass scale="X2"; counts of equal '
            "rows belong in freq_weights=."
        )
    remedy = 'Pass scale="X2" to estimate the dispersion'
    if sums.fractional_weighted:
        what = "proportion's trials" if family.binomial else "rate's exposure"
        remedy += f", or pass a {what} as weights="
    elif found > 1 and not family.binomial:
        remedy += ', or use family="negative_binomial"'
    if found > 1 and family.link_name == "Log" and may_be_unlogged(formula):
        remedy += ". But first check that the offset is a logarithm"
    return (
        f"The response {formula.response} is {'over' if found > 1 else 'under'}"
        f"-dispersed: its variance is about {found:.3g} times what the {family.name} "
        f"family assumes, {harm}. {remedy}."
    )


def _residuals(block: Dataset, effects: Floats) -> _Residuals:
    family, sample = block.family, block.sample
    y, weights = sample.y, sample.precision
    mu = family.mean(block.eta(effects))
    variance, squares = family.variance(mu), weights * (y - mu) ** 2
    # Var(r²) is 2 plus the excess kurtosis, which is at most (1 / V + 6α) / w.
    alpha = getattr(family.source, "alpha", 0.0)
    per_variance = 2 * weights / (1 + (2 * weights + 6 * alpha) * variance)
    counts = np.ones(len(y)) if sample.freq_weights is None else sample.freq_weights
    trials = 1.0 if sample.trials is None else sample.trials
    return _Residuals(
        sample.size,
        float(counts @ (per_variance * variance)),
        float(counts @ (per_variance * squares)),
        float(counts @ np.where(variance > 0, squares / variance, 0.0)),
        float(np.sum(counts * weights / trials)),
        not is_whole(y * trials),
        not is_whole(y * weights),
        not (family.binomial and np.all(trials == 1) and is_whole(y)),
    )


def _beyond_chance(sums: _Residuals, leverage: float) -> float | None:
    """The dispersion, if it is surely not harmless; `leverage` is the rows' mean."""
    # The leverage may all lie in the rows of small share, as in levels of only zeros.
    df = min(sums.shares, sums.size * (1 - leverage))
    # Pearson's own estimate must agree, as it is what scale="X2" would use.
    estimate = min(sums.squares / df, sums.pearson / sums.size / (1 - leverage))
    if estimate > _HARMLESS[1] and special.chdtrc(df, sums.squares) < _LEVEL:
        return estimate
    estimate = sums.squares / sums.shares / (1 - leverage)
    if estimate < 1e-12:  # an exact fit, as of made-up numbers
        return None
    # Only true counts can be nearly constant just because their mean is small.
    df = (sums.size if sums.fractional_weighted else sums.shares) * (1 - leverage)
    if (
        df >= 20
        and estimate < _HARMLESS[0]
        and special.chdtr(df, df * estimate) < _LEVEL
    ):
        return estimate
    return None


def summed_rows(selection: Selection) -> Finding | None:
    """Whether BIC chose from a table of sums, whose rows it counts as observations."""
    problem, sample = selection.problem, selection.problem.dataset.sample
    family = problem.dataset.family
    sizes = sample.trials if family.binomial else sample.offset
    if not (selection.reason.endswith("BIC") and family.fixed_scale):
        return None
    if problem.known_scale != 1 or family.name == "NegativeBinomial":
        return None  # the rows vary by themselves, so they are the observations
    if sizes is None and sample.var_weights is None:
        return None
    if family.binomial:
        word, count = "trials", sample.blocks.reduce(_total_weight)
    else:
        word, count = "events", sample.blocks.reduce(lambda b: b.weigh(b.y).sum())
    if count < 5 * sample.size:
        return None
    text = (
        f"BIC counts the {sample.size:,.0f} rows, not the {count:,.0f} {word} in them."
    )
    factor = np.log(count) / np.log(sample.size)
    if (lam := _other_choice(selection, factor)) is None:
        return Finding(f"{text} Rows that are not summed may give fewer groups.", False)
    remedy = f"Counting {word} gives the fewer groups of at({lam:.6g})."
    return Finding(
        f"{text} {remedy} Or fit the rows before they are summed.", factor > 2
    )


def _total_weight(block: Sample) -> float:
    return float(block.weigh(np.ones(len(block))).sum())


def _other_choice(selection: Selection, factor: float) -> float | None:
    """The lam, if of another df, that wins when a df costs `factor` times as much."""
    path, criterion = selection.path, selection.criterion
    if path is None or not selection.compared or criterion not in ("aic", "bic"):
        return None
    size, df = selection.problem.dataset.sample.size, path.scores["df"]
    extra = (factor - 1) * (2 if criterion == "aic" else np.log(size))
    position = choose(path.scores[criterion] + extra * df, True)
    differs = abs(df[position] - df[path.best(criterion)[0]]) >= 1
    return path.lams[position] if differs else None
