"""A clean frame, and what it means for another frame to give the same fit."""

from functools import cache

import numpy as np
from numpy.testing import assert_allclose

import gvcmcat
from tests import simulate

FORMULA = "y ~ nom(g) + ord(o) + vc(x, by=h) + z"
#: At this lambda some levels of each term fuse, and others stay apart.
LAM = 1.5

_frame = cache(simulate.frame)


def clean(family="gaussian"):
    return _frame(0, family, 240).copy()


def fit(data, formula=FORMULA, family="gaussian", **options):
    return gvcmcat.fit(formula, data, family, **{"lam": LAM, "eval_env": 1} | options)


@cache
def reference(formula=FORMULA, family="gaussian"):
    return fit(clean(family), formula, family)


def sizes(results):
    """For each term, the sizes of the levels in each cluster, whatever the labels."""
    terms = results.clusters.query("n > 0").groupby("term", sort=False)
    return [
        sorted(sorted(own) for _, own in table.groupby("cluster")["n"])
        for _, table in terms
    ]


def printed(results):
    """The summary on one line."""
    return " ".join(str(results.summary()).split())


def assert_close(actual, desired, tolerance=1e-7):
    assert_allclose(np.asarray(actual), np.asarray(desired), tolerance, tolerance)


def assert_same_fit(results, expected):
    assert sizes(results) == sizes(expected)
    assert_close(results.fittedvalues, expected.fittedvalues)
