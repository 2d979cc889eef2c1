"""Imports point one way, and nothing is public by accident."""

import ast
import graphlib
import importlib
from pathlib import Path

import pytest

import gvcmcat

PACKAGE = Path(gvcmcat.__file__).parent
LAYERS = [
    *("_version", "_typing", "exceptions", "_messages", "_limits"),
    *("_patsy", "_statsmodels"),
    *("parallel", "families", "design", "penalties", "options", "solvers"),
    *("null_model", "terms", "formula", "problem", "path", "shrinkage"),
    *(
        "validation",
        "tuning",
        "results",
        "distributed",
        "model",
        "search",
        "compat",
        "sklearn",
    ),
    "datasets",
]
ERRORS = {
    *(
        f"{kind}Error"
        for kind in ("GVCM", "Data", "Formula", "Option", "Size", "Storage")
    ),
    *(f"{kind}Warning" for kind in ("GVCM", "Data", "Rank", "Storage")),
    *("ConvergenceWarning", "SeparationWarning"),
}
#: Every name here is a promise: later releases may add to these, and nothing else.
PUBLIC = {
    "": {
        *("fit", "GVCM", "stepwise", "best_subset", "load", "datasets", "__version__"),
        *("GVCMResults", "BootstrapResults", *ERRORS),
    },
    ".exceptions": ERRORS,
    ".terms": {"nom", "ord", "vc"},
    ".compat": {
        *("gvcm_cat", "cat_control", "simulation", "translate", "GVCMCatResults"),
        *("predict", "gvcm_cat_flex", "read_r"),
    },
    ".sklearn": {"GVCMRegressor", "GVCMClassifier", "LevelFuser"},
    ".datasets": {
        f"load_{name}"
        for name in ("cps1985", "unemployment", "unemployment_borders", "whiteside")
    },
}
RESULTS = """
    params bse tvalues pvalues conf_int cov_params fittedvalues resid_response
    resid_pearson resid_deviance deviance null_deviance llf aic bic scale nobs df_model
    df_resid converged use_t summary lam fraction psi l1_ratio df gcv objective groups
    clusters transform predict refit to_statsmodels path at bootstrap plot_path
    plot_score plot_effects relativities save spread level_effects validate
    bic_deviance bic_llf cov_kwds cov_type f_test family get_distribution
    get_hat_matrix_diag get_influence get_margeff get_prediction info_criteria
    k_constant llf_scaled llnull load method mu normalized_cov_params null pearson_chi2
    plot_added_variable plot_ceres_residuals plot_partial_residuals pseudo_rsquared
    remove_data resid_anscombe resid_anscombe_scaled resid_anscombe_unscaled
    resid_working score_test summary2 t_test t_test_pairwise wald_test wald_test_terms
"""


@pytest.fixture(scope="module")
def imports():
    """For each module below the top, all that it imports."""
    files = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    files = {name.removesuffix(".__init__"): path for name, path in files.items()}
    del files["gvcmcat"]
    found = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                whole = (f"{node.module}.{alias.name}" for alias in node.names)
                found[name] |= {own if own in files else node.module for own in whole}
    return found


def layer(module):
    return LAYERS.index(module.split(".")[1])


def test_imports_point_up_the_layers(imports):
    for module, used in imports.items():
        own = [name for name in used if name.startswith("gvcmcat")]
        assert all(layer(name) <= layer(module) for name in own), module
        if layer(module) <= LAYERS.index("solvers"):
            assert "pandas" not in used, module


def test_imports_form_no_cycle(imports):
    assert set(graphlib.TopologicalSorter(imports).static_order()) >= set(imports)


@pytest.mark.parametrize("module", PUBLIC)
def test_the_public_names(module):
    imported = importlib.import_module(f"gvcmcat{module}")
    assert set(imported.__all__) == PUBLIC[module]
    assert all(hasattr(imported, name) for name in imported.__all__)


@pytest.mark.parametrize(
    "module",
    [
        *("families", "design", "penalties", "solvers", "formula", "problem", "path"),
        *("validation", "tuning", "results"),
    ],
)
def test_internal_layers_export_nothing(module):
    assert importlib.import_module(f"gvcmcat.{module}").__all__ == []


def test_the_members_of_results():
    members = {name for name in dir(gvcmcat.GVCMResults) if not name.startswith("_")}
    assert members == set(RESULTS.split())
