"""All 27 fits recorded from gvcm.cat 1.9."""

from functools import cache

import numpy as np
import pytest

from gvcmcat.compat import gvcm_cat
from tests.compat.recorded import CASES, arguments_of


@cache
def fitted(name):
    return gvcm_cat(**arguments_of(CASES[name]))


def having(field):
    return [name for name, case in CASES.items() if field in case["expected"]]


def test_all_cases_are_there():
    assert len(CASES) == 27


@pytest.mark.parametrize("name", CASES)
def test_coefficients_rank_and_deviance(name):
    m, expected = fitted(name), CASES[name]["expected"]
    assert list(m.coefficients.index) == expected["names"]
    # At two decimals too, every digit is R's.
    np.testing.assert_allclose(m.coefficients, expected["coefficients"], 0, 2e-8)
    assert m.rank == expected["rank"]
    assert m.deviance == pytest.approx(expected["deviance"], rel=1e-8)
    assert m.converged == expected["converged"]


@pytest.mark.parametrize("name", having("lambda"))
def test_lambda(name):
    assert fitted(name).tuning["lambda"] == CASES[name]["expected"]["lambda"]


@pytest.mark.parametrize("name", having("gcv"))
def test_the_search_visits_the_same_lambdas_and_scores_them_alike(name):
    table, expected = fitted(name).path.table[::-1], CASES[name]["expected"]
    assert table["lam"].tolist() == expected["gcv_lambdas"]
    np.testing.assert_allclose(table["gcv"], expected["gcv"], rtol=1e-9)


@pytest.mark.parametrize("name", having("coefficients_refitted"))
def test_refit(name):
    expected = CASES[name]["expected"]["coefficients_refitted"]
    np.testing.assert_allclose(fitted(name).coefficients_refitted, expected, 0, 1e-10)
