"""A suggestion corrects a slip of the finger, and never leads somewhere else."""

import pytest

from gvcmcat import DataWarning, OptionError
from gvcmcat._messages import check_choice, held_warnings, suggest, warn

_NAMES = """
    gaussian poisson binomial gamma normal logit log cloglog offset step scale folds
    lam ref tol maxiter criterion weights l0 l1 l2 scad aic bic gcv cv_1se HC3
    increasing male
"""
NAMES = _NAMES.split()
OTHERS = """
    negative_binomial nbinomial betabinomial multinomial quasipoisson zipoisson
    poisson2 inverse_gaussian lognormal loglog probit subset cluster seed start l3
    ebic qic aicc egcv cv_2se HC4 decreasing nonincreasing female
"""


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *(("poison", "poisson"), ("Gausian", "gaussian"), ("binom", "binomial")),
        *(("max_iter", "maxiter"), ("criterium", "criterion"), ("weight", "weights")),
        *(("bci", "bic"), ("hc3", "HC3"), ("lamda", "lam"), ("increase", "increasing")),
    ],
)
def test_a_slip_is_corrected(typed, meant):
    assert suggest(typed, NAMES) == f"Did you mean {meant!r}?"


@pytest.mark.parametrize("typed", OTHERS.split())
def test_another_thing_is_not_taken_for_a_slip(typed):
    with pytest.raises(OptionError, match=r"Choose from 'gaussian'.*'male'\.$"):
        check_choice("name", typed, NAMES)


def test_a_sign_is_no_slip():
    assert suggest("A+", ["A", "A-"]) == "Choose from 'A', 'A-'."


def test_equally_near_names_are_all_offered():
    assert suggest("cart", ["care", "card", "cat1"]) == "Did you mean 'care' or 'card'?"


def test_held_warnings_are_collected_and_not_given():
    with held_warnings() as held:
        warn("first", DataWarning)
    assert held == [("first", DataWarning)]
    with pytest.warns(DataWarning, match="second"):
        warn("second", DataWarning)
