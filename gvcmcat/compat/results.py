"""Results that also have the fields of a gvcm.cat object."""

import copy
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from gvcmcat import _limits, options
from gvcmcat._messages import check_choice, check_number, held_warnings, suggest, warn
from gvcmcat._typing import Floats, Ints
from gvcmcat.compat import syntax
from gvcmcat.compat.call import Call
from gvcmcat.compat.control import CRITERIA, Control
from gvcmcat.compat.fields import (
    Fields,
    RFittedModel,
    coefficient_path,
    read_fields,
    with_r_options,
)
from gvcmcat.compat.problem import RoundedFit, RProblem
from gvcmcat.compat.search import RPath, select
from gvcmcat.compat.summary import summarise
from gvcmcat.design.gram import indicator
from gvcmcat.design.rows import is_dask, needs_all_rows
from gvcmcat.exceptions import (
    ConvergenceWarning,
    DataWarning,
    GVCMWarning,
    OptionError,
    StorageError,
)
from gvcmcat.formula.frame import Frame
from gvcmcat.parallel import one_blas_thread
from gvcmcat.path.grid import fit_fraction
from gvcmcat.results.diagnosis import warn_of_design, warn_of_fit
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.record import Estimate, Model
from gvcmcat.results.results import EXTENSIONS, GVCMResults, check_one_position

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gvcmcat.results.inference.bootstrap import BootstrapResults

#: Rounding spoils a fit if it adds this share of the null deviance.
_SPOILT = 0.05
#: The name under which a model file holds the `Fields`.
_EXTENSION = "gvcm.cat"
#: The options of the native plots that R's have no name for.
_NATIVE = ("term", "x", "criterion")


class ModelFrame(pd.DataFrame):
    """R's ``model``, the variables in the rows used, that is also the native one."""

    _metadata = ["_native"]  # noqa: RUF012

    def __getattr__(self, name: str) -> Any:
        native = vars(self).get("_native")
        if name.startswith("__") or name not in dir(native):
            return super().__getattr__(name)
        return getattr(native, name)

    @classmethod
    def of(cls, model: Model, call: Call, frame: Frame) -> Any:
        operands = [call.source.response, *call.source.main_effects()]
        used = [sorted(syntax.names_in(syntax.parse(o.written))) for o in operands]
        names = [name for own in used for name in own if name in frame]
        table = cls({name: call.rows.take(frame[name]) for name in names})
        table.index = call.rows.labels
        table._native = model
        return table


class GVCMCatResults(GVCMResults):
    """A fitted model, as `gvcm_cat` returns it.

    It has all members of `gvcmcat.GVCMResults`, which here describe the rounded
    coefficients, and R's fields with underscores for dots. After `gvcmcat.load` it
    lacks only those that have a value per row.

    Attributes
    ----------
    bootstrap_results : BootstrapResults or None
        The replicates that the control option ``bootstrap`` asked for.
    """

    def __init__(self, model: Model, source: FittedModel, refitted: bool) -> None:
        super().__init__(model, source, refitted)
        self.bootstrap_results: BootstrapResults | None = None

    def __repr__(self) -> str:
        lam = f"lambda={self.lam:.4g}, " if self.method == "lqa" else ""
        formula = self._record.formula.text
        return f"<GVCMCatResults {formula!r}: {lam}rank={self.rank:g}>"

    @property
    def coefficients(self) -> pd.Series:
        """The coefficients, rounded to ``accuracy``, in R's order and names."""
        return self._named(self._fields.coefficients)

    @property
    def coefficients_reduced(self) -> pd.Series:
        """One coefficient for each distinct value of a term, other than zero.

        Each has the name of the first coefficient with that value.
        """
        return self.coefficients.iloc[self._kept]

    @property
    def coefficients_refitted(self) -> pd.Series:
        """The maximum-likelihood fit of `coefficients_reduced`."""
        return self._named(self._fields.refitted).iloc[self._kept]

    @property
    def coefficients_oml(self) -> pd.Series:
        """The maximum-likelihood fit of the full model, rounded to ``digits``."""
        return self._named(self._fields.oml)

    @property
    def rank(self) -> float:
        """The trace of the hat matrix, to two decimals; the same as `df`."""
        return self.df

    @property
    def tuning(self) -> dict[str, Any]:
        """``lambda`` as given or as chosen, ``phi``, ``elastic`` and ``specific``."""
        return copy.deepcopy(self._fields.tuning)

    @property
    def control(self) -> Control:
        """The settings of the fit, as `cat_control` returns them."""
        return Control(**self._fields.control)

    @property
    def method(self) -> str:
        """The method of the call, or "flex" after `gvcm_cat_flex`."""
        return self._fields.method

    @property
    def formula(self) -> str:
        """The formula as it was given."""
        return self._record.formula.text

    @property
    def family(self) -> Any:
        """A copy of the statsmodels family, with its link."""
        return self._record.family.public()

    @property
    def iter(self) -> int:
        """The number of steps that the iteration or the forward selection took."""
        return self._fields.steps

    @property
    def df_residual(self) -> float:
        """The observations less the rank before its rounding."""
        return self._record.size - self._fields.trace

    @property
    def df_null(self) -> int:
        """The observations less one."""
        return self.nobs - 1

    @property
    def xlevels(self) -> dict[str, list[str]]:
        """The levels of each plain factor, as text."""
        return copy.deepcopy(self._fields.xlevels)

    @property
    def x_reduction(self) -> pd.DataFrame:
        """Coefficients by reduced ones, with a 1 for each member of a block."""
        names = self.coefficients_reduced.index
        members = indicator(self._fields.blocks, len(names)).toarray().astype(int)
        return pd.DataFrame(members, self._fields.names, names)

    @property
    def beta_reduction(self) -> pd.DataFrame:
        """Coefficients by reduced ones, with a 1 for the first member of a block."""
        members = self.x_reduction
        return members * (members.to_numpy().cumsum(axis=0) == 1)

    @property
    def number_selectable_parameters(self) -> int:
        """How many coefficients fusing and dropping could remove at most."""
        return self._fields.selectable

    @property
    def number_removed_parameters(self) -> int:
        """How many coefficients fusing and dropping have removed."""
        return len(self._fields.names) - len(self._kept)

    @property
    def bootstrap_errors(self) -> pd.Series | None:
        """The coefficients' standard deviations in `bootstrap_results`, if any."""
        errors = self._fields.bootstrap_errors
        return None if errors is None else self._named(errors)

    @property
    def sp(self) -> pd.Series | None:
        """After `gvcm_cat_flex`, the lambda of each penalised term."""
        names = [term.name for term in self._record.formula.terms if term.penalised]
        values = self._fields.sp
        return None if values is None else pd.Series(values, names, copy=True)

    @property
    def edf(self) -> pd.Series | None:
        """After `gvcm_cat_flex`, each coefficient's effective degrees of freedom."""
        return None if self._fields.edf is None else self._named(self._fields.edf)

    @property
    def fitted_values(self) -> pd.Series:
        """The same as `fittedvalues`."""
        return self.fittedvalues

    @property
    def linear_predictors(self) -> pd.Series:
        """The linear predictor of each row that was used, with its offset."""
        return self._by_row(self._problem("linear_predictors").loss.eta(self._fit.beta))

    @property
    def residuals(self) -> pd.Series:
        """The working residuals, (y − μ) / (dμ/dη)."""
        eta = self._problem("residuals").loss.eta(self._fit.beta)
        link = self._record.family.source.link
        return (self.y - self.fittedvalues) / link.inverse_deriv(eta)

    @property
    def weights(self) -> pd.Series:
        """The working weights of the last step."""
        eta = self._problem("weights").loss.eta(self._fit.previous)
        return self.prior_weights * self._record.family.fisher(eta)

    @property
    def prior_weights(self) -> pd.Series:
        """The weights that were given, times the trials of binomial counts."""
        sample = self._problem("prior_weights").dataset.sample
        return self._by_row(sample.weigh(np.ones(len(sample))))

    @property
    def x(self) -> pd.DataFrame:
        """R's design matrix, after any ``center`` and ``standardize``."""
        problem, names = self._problem("x"), self._fields.names
        entries, advice = self.nobs * len(names), "Use transform()."
        _limits.check_size("x", entries, _limits.DENSE_ENTRIES, "entries", advice)
        matrix = np.column_stack(list(problem.columns()))
        return pd.DataFrame(matrix, self._source.rows.labels, names)

    @property
    def y(self) -> pd.Series:
        """The response; for binomial counts, the proportion of successes."""
        return self._by_row(self._problem("y").dataset.sample.y.copy())

    def summary(self, *args: Any, **options: Any) -> Summary:
        """R's table: the coefficients, reduced, refitted, and of the full model.

        Parameters
        ----------
        *args, **options
            With any, such as ``style="clusters"``, the native
            `gvcmcat.GVCMResults.summary` is given.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or export it with ``as_html``, ``as_latex`` or ``as_csv``.
        """
        if args or options:
            return super().summary(*args, **options)
        estimates = self._estimate, self._source.refitted
        return summarise(self._record, *estimates, self._table(), self.sp)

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
        which : {"mean", "linear", "link", "response"}, optional
            As in `gvcmcat.GVCMResults.predict`; the last two stand for `type`.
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
        if type is None and which in ("link", "response"):
            type, which = which, None
        if type is None and newdata is None:
            return super().predict(data, "mean" if which is None else which, **options)
        if which is not None or (data is not None and newdata is not None):
            raise OptionError("Give either R's newdata= and type=, or data and which=.")
        check_choice("type=", type or "link", ("link", "response"))
        which = "mean" if type == "response" else "linear"
        data = newdata if data is None else data
        if is_dask(data):
            raise needs_all_rows("R's predict()", "Use m.predict(data), which is lazy.")
        effects = {
            "fit": self._estimate.effects,
            "fit_refitted": self._fields.refitted_effects,
            "fit_oml": self._fields.oml_effects,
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

    def plot(
        self,
        type: str = "path",
        *,
        accuracy: int = 2,
        individual: Any = False,
        xlim: Any = None,
        ylim: Any = None,
        main: str | None = None,
        indent: float = 0,
        color: bool = True,
        xscale: str = "lambda",
        label: bool = True,
        intercept: bool = True,
        ax: Any = None,
        **options: Any,
    ) -> "Figure":
        """Draw one of R's three plots.

        Parameters
        ----------
        type : {"path", "score", "coefs"}
            The coefficients along the path, the score by lambda, or each term beside
            the full model.
        accuracy : int
            The decimals of a path.
        individual : bool, str or list of str
            True for a panel per term, or the terms to draw, as written.
        xlim, ylim : pair of float, optional
            The limits of the axes.
        main : str, optional
            The title.
        indent : float
            How far to shift a path's names where they crowd, as a share of its width.
        color : bool
            False draws in grey.
        xscale : {"lambda", "beta"}
            A path's axis: 1 − λ/λmax, or the penalised terms' sum of absolute
            coefficients over the full model's.
        label : bool
            Whether to mark the chosen lambda.
        intercept : bool
            Whether to draw the intercept's path.
        ax : matplotlib.axes.Axes or sequence of them, optional
            One per panel. By default a new figure is made.
        **options
            With ``term``, ``x`` or ``criterion``, the native `plot_path`, `plot_score`
            or `plot_effects` draws.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        from gvcmcat.compat import plots

        native: dict[str, Any] = {
            "path": self.plot_path,
            "score": self.plot_score,
            "coefs": self.plot_effects,
        }
        check_choice("type=", type, native)
        looks = xlim, ylim, main, indent, color, xscale, label, intercept
        style, record = plots.Style(accuracy, individual, *looks), self._record
        for name in options.keys() - set(_NATIVE):
            hint = suggest(name, [*vars(style), *_NATIVE])
            raise OptionError(f"plot() has no option {name!r}. {hint}")
        if options or type == "coefs":
            terms = {} if style.terms is None else {"term": style.terms}
            figure = native[type](**terms | options, ax=ax)
        elif self.method != "lqa":
            raise OptionError(
                f'type="{type}" needs a model that was fitted with method="lqa". Use '
                'type="coefs".'
            )
        elif type == "score":
            path = self._source.whole_path or self.path
            figure = plots.plot_score(path, record.criterion, self.lam, style, ax)
        else:
            values = self._coefficient_path()
            figure = plots.plot_path(record.formula, self._fields, values, style, ax)
        return style.finish(figure, ax)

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
        fitted, problem = self._source, self._problem("at()")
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
            source = RFittedModel(fitted.formula, (fitted.rows, selection))
            fields = read_fields(source, self._fields.names, self.xlevels, self.method)
            return conclude(source, fields, design=False)

    @property
    def _fields(self) -> Fields:
        return Fields(**self._source.extensions[_EXTENSION])

    @property
    def _fit(self) -> RoundedFit:
        assert isinstance(self._source.selection.fit, RoundedFit)
        return self._source.selection.fit

    @property
    def _kept(self) -> Ints:
        """The positions of the coefficients that are the first of their block."""
        blocks, first = np.unique(self._fields.blocks, return_index=True)
        return first[blocks >= 0]

    def _named(self, values: Floats) -> pd.Series:
        return pd.Series(values, self._fields.names, copy=True)

    def _problem(self, member: str) -> RProblem:
        problem = self._with_rows(member).selection.problem
        assert isinstance(problem, RProblem)
        return problem

    def _coefficient_path(self) -> tuple[Floats, Floats]:
        if self._fields.path is not None:
            return self._fields.path
        if not self._source.has_rows:
            raise StorageError(
                "This model was stored without its path. Fit it with plot=True."
            )
        assert isinstance(self._source.selection.path, RPath)
        return coefficient_path(self._source.selection.path)

    def _resample(self, count: int, random_state: Any) -> None:
        """Run the bootstrap, and take its errors to the scale of R's columns."""
        self.bootstrap_results = self.bootstrap(count, random_state=random_state)
        problem, params = self._problem("bootstrap"), self.bootstrap_results.params
        if self.control.center or self.control.standardize:
            unit = np.eye(len(problem.order))[:, problem.order]
            matrix = self._record.formula.report @ problem.back_transform.linear(unit)
            params = pd.DataFrame(np.linalg.solve(matrix, params.T).T)
        errors = params.std().to_numpy()
        self._source.extensions[_EXTENSION]["bootstrap_errors"] = errors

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


EXTENSIONS[_EXTENSION] = GVCMCatResults


def predict(
    object: GVCMCatResults, newdata: Any = None, type: str = "link", **options: Any
) -> pd.DataFrame:
    """Predict from the penalised model, its refit and the full model, as R does.

    Parameters
    ----------
    object : GVCMCatResults
        The model.
    newdata : DataFrame, optional
        By default the rows that the fit used.
    type : {"link", "response"}
        The linear predictor, or the mean.
    **options
        ``offset``, ``exposure`` and ``unseen``, as in `gvcmcat.GVCMResults.predict`.

    Returns
    -------
    pandas.DataFrame
        The columns ``fit``, ``fit_refitted`` and ``fit_oml``, each from its rounded
        coefficients.

    Examples
    --------
    >>> from gvcmcat.compat import gvcm_cat, predict
    >>> from gvcmcat.datasets import load_whiteside
    >>> data = load_whiteside()
    >>> m = gvcm_cat("gas ~ p(insul) + temp", data, tuning={"lambda": 2})
    >>> predict(m, data[:2]).fit.round(2).tolist()
    [6.71, 6.68]
    """
    if not isinstance(object, GVCMCatResults):
        raise OptionError(
            f"predict() needs the result of gvcm_cat, not {object!r:.60}. Other "
            "results have a predict method."
        )
    check_choice("type=", type, ("link", "response"))
    return object.predict(newdata, type=type, **options)


class _Predictor(GVCMResults):
    """The model with other effects, fit only to predict."""

    def __init__(self, results: GVCMResults, effects: Floats) -> None:
        super().__init__(results.model, results._source, refitted=False)
        self._effects = effects

    @property
    def _estimate(self) -> Estimate:
        return replace(self._source.penalised, effects=self._effects)


def conclude(
    source: FittedModel, fields: Fields, design: bool = True
) -> GVCMCatResults:
    """The results of a selection, after any warnings about it or about the `design`."""
    selection, control = source.selection, Control(**fields.control)
    problem, fit = selection.problem, selection.fit
    if design:
        with held_warnings() as held:
            warn_of_design(source.formula, problem, fit)
        for message, category in held:
            warn(with_r_options(message, problem.dataset.family), category)
    assert isinstance(fit, RoundedFit)
    # The native warning of a slow fit would name the native options.
    settled = replace(fit, converged=True)
    warn_of_fit(source.formula, selection, settled, source.penalised.infinite)
    if not fit.converged:
        remedy = "Raise maxi, or use gvcmcat.fit, whose solver is exact."
        if fields.method == "flex":
            remedy = 'Try gvcmcat.fit with penalty="credibility".'
        warn(
            f"The fit did not converge in maxi={control.maxi} steps. {remedy}",
            ConvergenceWarning,
        )
    if fit.cost > _SPOILT * problem.null_model.deviance > 0:
        warn(
            f"Rounding the coefficients to accuracy={control.accuracy} "
            f"decimals adds {fit.cost:.5g} to the deviance. Raise accuracy, rescale "
            "the variables, or use gvcmcat.fit, which does not round.",
            DataWarning,
        )
    source.extensions[_EXTENSION] = dict(vars(fields))
    return GVCMCatResults(Model(source.formula, problem.dataset.family), source, False)
