"""Time the whole fit beside its peers: ``python -m benchmarks.speed [case ...]``."""

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.speed import problems, solvers
from benchmarks.speed.measure import Measured, measure

#: How far a peer's coefficients may be from ours, at its default tolerance.
_AGREEMENT = 2e-3


def munich() -> None:
    problem = problems.munich()
    plain = _report("gvcmcat", measure(solvers.ours, problem, repeats=7))
    lams, coefficients = plain.answer
    peer = measure(solvers.clarabel, problem, lams, repeats=3)
    _report("Clarabel", peer, plain, coefficients)
    for name, options in {
        "L0": {"penalty": "l0"},
        "adaptive L0": {"penalty": "adaptive_l0"},
        "10-fold CV": {"criterion": "cv", "folds": 10},
    }.items():
        _report(name, measure(solvers.ours, problem, options, repeats=5), plain)


def claims() -> None:
    problem = problems.claims(1_000_000)
    plain = _report("gvcmcat", measure(solvers.ours, problem, repeats=2))
    _report("glum", measure(solvers.glum, problem, repeats=2), plain)
    tenfold = measure(solvers.ours, problems.claims(10_000_000), repeats=2)
    large = _report("10,000,000 rows", tenfold, plain)
    print(f"    {large.megabytes / plain.megabytes:.1f} times the memory")


def apartments() -> None:
    problem = problems.apartments()
    plain = _report("gvcmcat", measure(solvers.ours, problem, repeats=3))
    lams, coefficients = (values[10::40] for values in plain.answer)
    peer = measure(solvers.clarabel, problem, lams)
    peer.seconds *= 100 / len(lams)
    _report(f"Clarabel, from {len(lams)}", peer, plain, coefficients)


def nominal() -> None:
    _report("gvcmcat", measure(solvers.ours, problems.nominal()))


def regions() -> None:
    for family in ("gaussian", "poisson"):
        _report(family, measure(solvers.ours, problems.regions(family=family)))


def groups() -> None:
    problem = problems.groups()
    plain = _report("gvcmcat", measure(solvers.ours, problem, repeats=3))
    lams, coefficients = plain.answer
    _report(
        "adelie", measure(solvers.adelie, problem, lams, repeats=3), plain, coefficients
    )


def growth() -> None:
    for levels in (250, 500, 2000, 3000):
        _report(f"nom of {levels}", measure(solvers.ours, problems.nominal(levels)))
    for count in (2_500, 30_000):
        _report(f"graph of {count}", measure(solvers.ours, problems.regions(count)))


def _report(
    name: str, found: Measured, base: Measured | None = None, expected: Any = None
) -> Measured:
    """Print a measurement against `base`; stop if its answer is not the `expected`."""
    line = f"    {name:<18}{found}"
    if base is not None:
        line += f"  {found.seconds / base.seconds:6.1f} times as long"
    gap = 0.0 if expected is None else np.abs(found.answer - expected).max()
    print(line + (f", coefficients within {gap:.0e}" if gap else ""), flush=True)
    if not gap <= _AGREEMENT:
        raise SystemExit(f"{name} and gvcmcat did not reach the same answer.")
    return found


CASES: dict[str, Callable[[], None]] = {
    case.__name__: case
    for case in (munich, claims, apartments, nominal, regions, groups, growth)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}")
    for name in parser.parse_args().cases or CASES:
        if name not in CASES:
            parser.error(f"unknown case {name!r}")
        print(name)
        CASES[name]()
