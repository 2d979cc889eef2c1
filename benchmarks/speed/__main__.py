"""Time the whole fit beside its peers: ``python -m benchmarks.speed [case ...]``.

The output is the table of docs/performance.rst, as reStructuredText.
"""

import argparse
import os
import platform
import textwrap
from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.speed import problems, solvers
from benchmarks.speed.measure import Measured, measure

#: How far a peer's coefficients may be from ours, at its default tolerance.
_AGREEMENT = 2e-3
_WIDTHS = (15, 36, 8, 8, 6)
_RULE = "  ".join("=" * width for width in _WIDTHS)


def munich() -> None:
    problem = problems.munich()
    plain = _first("munich", measure(solvers.ours, problem, repeats=7))
    lams, coefficients = plain.answer
    peer = measure(solvers.clarabel, problem, lams, repeats=3)
    _beside("Clarabel", peer, plain, coefficients)
    for options in ({"penalty": "l0"}, {"criterion": "cv", "folds": 10}):
        _beside(
            _code(options), measure(solvers.ours, problem, options, repeats=3), plain
        )


def lecturers() -> None:
    problem = problems.lecturers()
    plain = _first("lecturers", measure(solvers.ours, problem, repeats=2))
    options = {"penalty": "l1", "criterion": "gcv", "n_lambdas": 40}
    found = measure(solvers.ours, problem, options, repeats=2)
    _beside("plain L1, GCV, 40 lambdas", found, plain)
    options = {"penalty": "credibility"}
    _beside(_code(options), measure(solvers.ours, problem, options, repeats=2), plain)
    _beside("glum", measure(solvers.glum, problem), plain)


def claims() -> None:
    _on_both_cores("claims", 1_000_000)


def threads() -> None:
    _on_both_cores("threads", 2_000_000)


def apartments() -> None:
    problem = problems.apartments()
    plain = _first("apartments", measure(solvers.ours, problem, repeats=2))
    lams, coefficients = (values[10::40] for values in plain.answer)
    peer = measure(solvers.clarabel, problem, lams)
    peer.seconds *= 100 / len(lams)
    _beside(f"Clarabel, scaled up from {len(lams)} lambdas", peer, plain, coefficients)


def groups() -> None:
    problem = problems.groups()
    plain = _first("groups", measure(solvers.ours, problem, repeats=2))
    if _installed("adelie"):
        lams, coefficients = plain.answer
        peer = measure(solvers.adelie, problem, lams, repeats=2)
        _beside("adelie", peer, plain, coefficients)


def rows() -> None:
    found = measure(solvers.ours, problems.claims(10_000_000))
    _first("rows", found, "10,000,000 rows")


def nominal() -> None:
    base = _first("nominal", measure(solvers.ours, problems.nominal(250)), "250 levels")
    for levels in (1000, 3000):
        found = measure(solvers.ours, problems.nominal(levels))
        _beside(f"{levels:,} levels", found, base)


def regions() -> None:
    found = measure(solvers.ours, problems.regions(2_500))
    base = _first("regions", found, "2,500 regions")
    for family in ("gaussian", "poisson"):
        found = measure(solvers.ours, problems.regions(10_000, family=family))
        _beside(f"10,000 regions, {family.title()}", found, base)


def credibility() -> None:
    def timed(levels: int) -> Measured:
        problem = problems.regions(levels, "poisson", "nom")
        return measure(solvers.ours, problem, {"penalty": "credibility"})

    base = _first("credibility", timed(5_000), "5,000 levels")
    for levels in (20_000, 100_000):
        _beside(f"{levels:,} levels", timed(levels), base)


def _on_both_cores(case: str, count: int) -> None:
    problem, options = problems.claims(count), {"n_jobs": 2}
    plain = _first(case, measure(solvers.ours, problem, repeats=7))
    found = measure(solvers.ours, problem, options, repeats=7)
    if not np.array_equal(found.answer[1], plain.answer[1]):
        raise SystemExit("Two threads did not give the same bits as one.")
    _beside(_code(options), found, plain)
    _beside("glum", measure(solvers.glum, problem), plain)


def _first(case: str, found: Measured, name: str = "gvcmcat") -> Measured:
    """Print a case's first row, with which its other rows are compared."""
    _row(f"``{case}``", name, *found.cells(), "1")
    return found


def _beside(name: str, found: Measured, base: Measured, expected: Any = None) -> None:
    """Print a measurement against `base`; stop if its answer is not the `expected`."""
    if expected is not None and not np.abs(found.answer - expected).max() <= _AGREEMENT:
        raise SystemExit(f"{name} and gvcmcat did not reach the same answer.")
    ratio = found.seconds / base.seconds
    _row("\\", name, *found.cells(), f"{ratio:.2g}" if ratio < 10 else f"{ratio:.0f}")


def _row(*cells: str) -> None:
    line = "  ".join(cell.ljust(width) for cell, width in zip(cells, _WIDTHS))
    print(line.rstrip(), flush=True)


def _code(options: dict[str, Any]) -> str:
    given = ", ".join(f"{name}={value!r}" for name, value in options.items())
    return "``" + given.replace("'", '"') + "``"


def _installed(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None


def _machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = (line.split(":")[1].strip() for line in lines if "model name" in line)
    packages = ("NumPy", "SciPy", "pandas", "cvxpy", "Clarabel", "glum", "adelie")
    versions = [f"{name} {found}" for name in packages if (found := _installed(name))]
    return textwrap.fill(
        f"Measured on {len(os.sched_getaffinity(0))} cores "
        f"({next(names, platform.machine())}), with Python "
        f"{platform.python_version()}, {', '.join(versions)}.",
        88,
    )


_CASES = (
    munich,
    lecturers,
    claims,
    threads,
    apartments,
    groups,
    rows,
    nominal,
    regions,
    credibility,
)
CASES: dict[str, Callable[[], None]] = {case.__name__: case for case in _CASES}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}")
    chosen = parser.parse_args().cases or list(CASES)
    for name in chosen:
        if name not in CASES:
            parser.error(f"unknown case {name!r}")
    print(_RULE)
    _row("Case", "Fit", "Time", "Memory", "Ratio")
    print(_RULE)
    for name in chosen:
        CASES[name]()
    print(f"{_RULE}\n\n{_machine()}")
