"""Whole calls from gvcm.cat 1.9; test_flex and test_files have the rest."""

from functools import cache

import numpy as np
import pytest

from gvcmcat import compat
from tests.compat.recorded import CALLS, arguments_of, data_of

PER_ROW = ("linear_predictors", "residuals", "weights", "prior_weights", "x", "y")
SCORES = {"GCV": "gcv", "UBRE": "ubre", "deviance": "cv"}


def of_kind(*kinds):
    return [name for name, case in CALLS.items() if case["kind"] in kinds]


FITS = [n for n in CALLS if n not in of_kind("simulation", "flex", "files")]


@cache
def fitted(name):
    return compat.gvcm_cat(
        **arguments_of(CALLS[name]), **CALLS[name].get("arguments", {})
    )


def test_all_calls_are_there():
    assert (len(CALLS), len(FITS)) == (43, 36)


@pytest.mark.parametrize("name", FITS)
def test_every_recorded_field(name):
    """Even at two decimals every digit is R's, so one tight tolerance serves all."""
    case, m = CALLS[name], fitted(name)
    expected = dict(case["expected"])
    found = {"names": list(m.coefficients.index), "lambda": m.tuning["lambda"]}
    if "lambdas" in expected:
        table, score = m.path.table[::-1], SCORES[m.control.tuning_criterion]
        found |= {"lambdas": table["lam"], "scores": table[score]}
    if step := dict(case.get("then", {}).get("predict", {})):
        rows = np.array(step.pop("rows")) - 1
        found |= dict(
            compat.predict(m, data_of(case).iloc[rows], *step.values()).items()
        )
    for field, value in expected.items():
        own = found[field] if field in found else getattr(m, field)
        if field in ("names", "method", "xlevels"):
            assert own == value
        else:
            own = own[:8] if field in PER_ROW else own
            np.testing.assert_allclose(own, value, 1e-8, 1e-7, err_msg=field)


@pytest.mark.parametrize("name", of_kind("plot"))
def test_plot(name):
    plt = pytest.importorskip("matplotlib.pyplot")
    for options in CALLS[name]["then"]["plot"]:
        (ax,) = fitted(name).plot(**options).axes
        assert ax.get_title() == options.get("main", options.get("individual"))
        for limits in options.keys() & {"xlim", "ylim"}:
            assert list(getattr(ax, f"get_{limits}")()) == options[limits]
    plt.close("all")


@pytest.mark.parametrize("name", of_kind("simulation"))
def test_simulation(name):
    case = CALLS[name]
    y = compat.simulation(
        formula=case["formula"], family=case["family"], **case["arguments"]
    )["y"]
    moments = {"mean": y.mean(), "variance": y.var()}
    assert moments == pytest.approx(case["expected"], rel=0.02)
