"""statsmodels' private names stay in one adapter, and mean what it assumes."""

import ast
import inspect
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm

import gvcmcat
from gvcmcat import _statsmodels

CHANGED = "statsmodels changed a private name: adapt gvcmcat/_statsmodels.py"
ARGUMENTS = {
    "PredictionResultsBase": "predicted var_pred func deriv df dist row_labels",
    "PredictionResultsMonotonic": "predicted var_pred linpred linpred_se func deriv",
    "PredictionResultsMean": "predicted_mean var_pred_mean var_resid df dist "
    "row_labels linpred link",
}


@pytest.mark.parametrize("name", _statsmodels.__all__)
def test_the_classes_take_the_arguments_that_we_pass(name):
    taken = inspect.signature(getattr(_statsmodels, name)).parameters
    assert set(ARGUMENTS[name].split()) <= set(taken), CHANGED


def test_they_are_the_classes_that_a_glm_returns():
    res = sm.GLM([1, 3, 2], np.ones(3), sm.families.Poisson()).fit()
    assert type(res.get_prediction()) is _statsmodels.PredictionResultsMean, CHANGED
    mean, linear = (res.get_prediction(which=which) for which in ("mean", "linear"))
    assert type(mean) is _statsmodels.PredictionResultsMonotonic, CHANGED
    assert type(linear) is _statsmodels.PredictionResultsBase, CHANGED


def test_no_other_module_imports_a_private_name():
    users = set()
    for path in Path(gvcmcat.__file__).parent.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(text)) if "statsmodels." in text else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [f"{getattr(node, 'module', '')}.{a.name}" for a in node.names]
                if any(n.lstrip(".").startswith("statsm") and "._" in n for n in names):
                    users.add(path.name)
    assert users == {"_statsmodels.py"}
