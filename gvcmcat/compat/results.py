"""Results that also have the fields of a gvcm.cat object."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from gvcmcat import options
from gvcmcat._messages import check_choice, check_number, warn
from gvcmcat._typing import Floats, Ints
from gvcmcat.compat.control import CRITERIA, Control
from gvcmcat.compat.problem import RoundedFit, rounded
from gvcmcat.compat.search import select
from gvcmcat.compat.sources import RFittedModel
from gvcmcat.compat.summary import summarise
from gvcmcat.exceptions import ConvergenceWarning, DataWarning, GVCMWarning, OptionError
from gvcmcat.parallel import one_blas_thread
from gvcmcat.path.grid import fit_fraction
from gvcmcat.results.diagnosis import warn_of_design, warn_of_fit
from gvcmcat.results.record import Estimate, Model
from gvcmcat.results.results import GVCMResults, check_one_position

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gvcmcat.results.bootstrap import BootstrapResults

#: Rounding spoils a fit if it adds this share of the null deviance.
_SPOILT = 0.05


class GVCMCatResults(GVCMResults):
    """A fitted model, as `gvcm_cat` returns it.

    It has all members of `gvcmcat.GVCMResults`, which here describe the rounded
    coefficients, and R's fields with underscores for dots.

    Attributes
    ----------
    bootstrap_results : BootstrapResults or None
        The replicates that the control option ``bootstrap`` asked for.
    """

    _source: RFittedModel

    def __init__(self, source: RFittedModel, positions: pd.Series) -> None:
        super().__init__(
            Model(source.formula, source.problem.dataset.family), source, False
        )
        self._positions = positions
        self.bootstrap_results: BootstrapResults | None = None

    def __repr__(self) -> str:
        lam = "" if np.isnan(self.lam) else f"lambda={self.lam:.4g}, "
        return f"<GVCMCatResults {self.model.formula!r}: {lam}rank={self.rank:g}>"

    @property
    def coefficients(self) -> pd.Series:
        """The coefficients, rounded to ``accuracy``, in R's order and names."""
        return self._as_in_r(self._estimate.effects)

    @property
    def coefficients_reduced(self) -> pd.Series:
        """One coefficient for each distinct value of a term, other than zero.

        Each has the name of the first coefficient with that value.
        """
        return self.coefficients.iloc[self._kept]

    @property
    def coefficients_refitted(self) -> pd.Series:
        """The maximum-likelihood fit of `coefficients_reduced`."""
        return self._as_in_r(self._refitted_effects).iloc[self._kept]

    @property
    def coefficients_oml(self) -> pd.Series:
        """The maximum-likelihood fit of the full model, rounded to ``digits``."""
        return self._as_in_r(self._oml_effects)

    @property
    def rank(self) -> float:
        """The trace of the hat matrix, to two decimals; the same as `df`."""
        return self.df

    @property
    def tuning(self) -> dict[str, Any]:
        """``lambda`` as given or as chosen, ``phi``, ``elastic`` and ``specific``."""
        given = self._source.problem.settings.parameters
        return {
            "lambda": self.lam,
            "phi": given.phi,
            "elastic": given.elastic,
            "specific": False if given.specific is None else list(given.specific),
        }

    @property
    def control(self) -> Control:
        """The settings of the fit, as `cat_control` returns them."""
        return self._source.problem.control

    @property
    def fitted_values(self) -> pd.Series:
        """The same as `fittedvalues`."""
        return self.fittedvalues

    @property
    def number_selectable_parameters(self) -> int:
        """How many coefficients fusing and dropping could remove at most."""
        structure = self._source.problem.structure
        return structure.size - structure.bare.number(structure.fused)[1]

    @property
    def number_removed_parameters(self) -> int:
        """How many coefficients fusing and dropping have removed."""
        return len(self._positions) - len(self._kept)

    @property
    def bootstrap_errors(self) -> pd.Series | None:
        """The coefficients' standard deviations in `bootstrap_results`, if any."""
        if self.bootstrap_results is None:
            return None
        errors = self.bootstrap_results.params.std().to_numpy()
        return pd.Series(errors[self._positions], self._positions.index)

    def summary(self) -> Summary:  # type: ignore[override]
        """R's table: the coefficients, reduced, refitted, and of the full model.

        For a line per cluster with intervals, use ``refit().summary()``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or export it with ``as_html``, ``as_latex`` or ``as_csv``.
        """
        return summarise(
            self._record, self._estimate, self._source.refitted, self._table()
        )

    def predict(  # type: ignore[override]
        self,
        data: Any = None,
        which: str | None = None,
        *,
        type: str | None = None,
        newdata: Any = None,
        **options: Any,
    ) -> pd.Series | pd.DataFrame:
        """Predict from the penalised model or, given `type`, from all three of R's.

        Parameters
        ----------
        data : DataFrame, optional
            By default the rows that the fit used.
        which : {"mean", "linear"}, optional
            As in `gvcmcat.GVCMResults.predict`.
        type : {"link", "response"}, optional
            R's name for the scale, in place of `which`.
        newdata : DataFrame, optional
            R's name for `data`. With it, `type` is "link" by default, as in R.
        **options
            ``offset``, ``exposure`` and ``unseen``, as in the native method.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            With `type` or `newdata`, the columns ``fit``, ``fit_refitted`` and
            ``fit_oml``. Otherwise the penalised model's predictions alone.
        """
        if type is None and newdata is None:
            return super().predict(data, "mean" if which is None else which, **options)
        if which is not None or (data is not None and newdata is not None):
            raise OptionError("Give either R's newdata= and type=, or data and which=.")
        check_choice("type=", type or "link", ("link", "response"))
        which = "mean" if type == "response" else "linear"
        data = newdata if data is None else data
        effects = {
            "fit": self._estimate.effects,
            "fit_refitted": self._refitted_effects,
            "fit_oml": self._oml_effects,
        }
        fits: dict[str, pd.Series] = {}
        for name, values in effects.items():
            with warnings.catch_warnings():
                if fits:  # the first has warned
                    warnings.simplefilter("ignore", GVCMWarning)
                fits[name] = _Predictor(self, values).predict(data, which, **options)
        return pd.DataFrame(
            {k: v.to_numpy() for k, v in fits.items()}, fits["fit"].index
        )

    def plot(self, type: str = "path", **options: Any) -> "Figure":
        """Draw one of R's three plots.

        Parameters
        ----------
        type : {"path", "score", "coefs"}
            For `plot_path`, `plot_score` or `plot_effects`.
        **options
            Passed on to that method.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        plots: dict[str, Any] = {
            "path": self.plot_path,
            "score": self.plot_score,
            "coefs": self.plot_effects,
        }
        check_choice("type=", type, plots)
        return plots[type](**options)

    def at(
        self,
        lam: float | None = None,
        *,
        fraction: float | None = None,
        criterion: str | None = None,
    ) -> "GVCMCatResults":
        """The same model at another lambda. Give exactly one argument.

        Parameters
        ----------
        lam : float, optional
            Any value.
        fraction : float, optional
            The papers' s/s_max, which the rounding lets a fit meet only roughly.
        criterion : str, optional
            Search again by this criterion, one of R's or of `gvcmcat.fit`'s.

        Returns
        -------
        GVCMCatResults
            The fit there.
        """
        check_one_position(lam, fraction, criterion)
        fitted, problem = self._source, self._source.problem
        if fitted.selection.path is None or fitted.whole_fits is None:
            raise OptionError('at() needs a model that was fitted with method="lqa".')
        settings, tuning = problem.settings, fitted.selection.path.tuning
        with one_blas_thread():
            if criterion is not None:
                check_choice("criterion", criterion, [*CRITERIA, *options.CRITERIA])
                settings = replace(
                    settings, criterion=CRITERIA.get(criterion, criterion)
                )
                grid = tuning.lam if isinstance(tuning.lam, tuple) else None
                tuning = replace(tuning, lam=grid)
            else:
                if fraction is not None:
                    check_number("fraction", fraction, 0, 1)
                    lam = fit_fraction(
                        problem, fraction, fitted.whole_fits.penalised
                    ).lam
                check_number("lam", lam)
                tuning = replace(tuning, lam=lam)
            selection = select(problem.dataset, settings, tuning)
            return conclude(
                RFittedModel(fitted.formula, (fitted.rows, selection)),
                self._positions,
                False,
            )

    @cached_property
    def _kept(self) -> Ints:
        """The positions of the coefficients that are the first of a free cluster."""
        problem = self._source.problem
        index, count = problem.number(self._source.selection.fit)
        index = np.concatenate(
            [index[part.columns] for part in problem.structure.parts]
        )
        clusters, first = np.unique(index, return_index=True)
        return np.sort(first[clusters < count])

    @property
    def _refitted_effects(self) -> Floats:
        source = self._source
        if source.selection.path is None:  # R's forward selection is its own refit
            return self._estimate.effects
        beta = rounded(source.refit.beta, self.control.digits)
        return source.problem.effects(replace(source.refit, beta=beta))

    @property
    def _oml_effects(self) -> Floats:
        problem = self._source.problem
        return problem.back_transform.effects(problem.oml)

    def _as_in_r(self, effects: Floats) -> pd.Series:
        params = self._record.formula.report @ effects
        return pd.Series(params[self._positions], self._positions.index)

    def _table(self) -> pd.DataFrame:
        table = self.coefficients.to_frame("coefficients")
        for name in ("reduced", "refitted"):
            table[name] = np.nan
            values = getattr(self, f"coefficients_{name}").to_numpy()
            table.iloc[self._kept, -1] = values
        table["oml"] = self.coefficients_oml.to_numpy()
        if self.bootstrap_errors is not None:
            table["boot. se"] = self.bootstrap_errors.to_numpy().round(
                self.control.digits
            )
        return table


class _Predictor(GVCMResults):
    """The model with other effects, fit only to predict."""

    def __init__(self, results: GVCMResults, effects: Floats) -> None:
        super().__init__(results.model, results._source, refitted=False)
        self._effects = effects

    @property
    def _estimate(self) -> Estimate:
        return replace(self._source.penalised, effects=self._effects)


def conclude(
    source: RFittedModel, positions: pd.Series, design: bool = True
) -> GVCMCatResults:
    """The results of a selection, after any warnings about it or about the `design`."""
    selection, problem, fit = source.selection, source.problem, source.selection.fit
    if design:
        warn_of_design(source.formula, problem, fit)
    assert isinstance(fit, RoundedFit)
    # The native warning of a slow fit would name the native options.
    settled = replace(fit, converged=True)
    warn_of_fit(source.formula, selection, settled, source.penalised.infinite)
    if not fit.converged:
        warn(
            f"The fit did not converge in maxi={problem.control.maxi} steps. Raise "
            "maxi, or use gvcmcat.fit, whose solver is exact.",
            ConvergenceWarning,
        )
    if fit.cost > _SPOILT * problem.null_model.deviance > 0:
        warn(
            f"Rounding the coefficients to accuracy={problem.control.accuracy} "
            f"decimals adds {fit.cost:.5g} to the deviance. Raise accuracy, rescale "
            "the variables, or use gvcmcat.fit, which does not round.",
            DataWarning,
        )
    return GVCMCatResults(source, positions)
