"""The tests, intervals and diagnostics of statsmodels' GLMResults."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from statsmodels.stats import contrast

from gvcmcat._typing import Floats
from gvcmcat.results.estimates import Estimates
from gvcmcat.results.inference import bridge, hypotheses, influence
from gvcmcat.results.prediction import prediction

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Inference(Estimates):
    """Methods that return statsmodels' own classes. All hold the grouping fixed."""

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> contrast.ContrastResults:
        """Test linear hypotheses one by one.

        Parameters
        ----------
        r_matrix : str, dict, array_like or tuple
            Equations in the names of `params`, such as ``"age = 0, a - b = 1"``; a
            matrix R with a column per parameter, for R β = 0; or a tuple (R, q).
        cov_p : array_like, optional
            A covariance of the parameters to use in place of `cov_params`.
        use_t : bool, optional
            Whether to use Student's distribution in place of the normal.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With NaN for what the grouping fixes, such as a fused difference.
        """
        given = r_matrix, cov_p, bool(use_t)
        return hypotheses.t_test(self._record, self._estimate, *given)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        *,
        use_f: bool | None = None,
        scalar: bool = True,
    ) -> contrast.ContrastResults:
        """Test linear hypotheses jointly.

        Parameters
        ----------
        r_matrix, cov_p
            As in `t_test`.
        use_f : bool, optional
            Whether to use the F distribution in place of χ².
        scalar : bool
            Whether the statistic is a number, and not a 1 by 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Its degrees of freedom count only what the grouping leaves free.
        """
        given = r_matrix, cov_p, bool(use_f), scalar is not False
        return hypotheses.wald_test(self._record, self._estimate, *given)

    def f_test(self, r_matrix: Any, cov_p: Any = None) -> contrast.ContrastResults:
        """Test linear hypotheses jointly, by the F distribution.

        Parameters
        ----------
        r_matrix, cov_p
            As in `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            As from ``wald_test(use_f=True)``.
        """
        return self.wald_test(r_matrix, cov_p, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> contrast.WaldTestResults:
        """Test each term as a whole.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out the terms with one parameter.
        extra_constraints : list of tuple, optional
            More tests, each a name and a hypothesis as in `t_test`.
        combine_terms : list of str, optional
            For each text, a joint test of the terms whose names contain it.
        scalar : bool
            For statsmodels' callers. The table always holds numbers.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            A dropped term has 0 degrees of freedom and NaN figures.
        """
        given = skip_single, extra_constraints or (), combine_terms or ()
        return hypotheses.wald_test_terms(self._record, self._estimate, *given)

    def t_test_pairwise(
        self,
        term_name: Any,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> contrast.MultiCompResult:
        """Compare all pairs of a factor's clusters, with adjusted p-values.

        Parameters
        ----------
        term_name : str
            The term, or the column that it groups.
        method : str or list of str
            As in statsmodels' ``multipletests``.
        alpha : float
            The level at which to reject.
        factor_labels : list of str, optional
            A label per cluster.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            The table is its ``result_frame``.
        """
        pairs = hypotheses.pairwise(
            self._record, self._estimate, term_name, factor_labels
        )
        table = contrast.t_test_multi(
            self, pairs["contrasts"], method, alpha, None, pairs["contrast_labels"]
        )
        return contrast.MultiCompResult(result_frame=table, **pairs)

    def score_test(self, exog_extra: Any, **options: Any) -> Any:
        """Test whether further columns would improve the refit.

        Parameters
        ----------
        exog_extra : array_like
            The columns, for all rows of the data or for those that were used.
        **options
            As in statsmodels' ``GLMResults.score_test``.

        Returns
        -------
        tuple
            The statistic, its p-value and its degrees of freedom.
        """
        glm = self.to_statsmodels()
        return bridge.score_test(glm, self._source.rows, exog_extra, options)

    def get_prediction(
        self,
        exog: Any = None,
        exposure: Any = None,
        offset: Any = None,
        *,
        which: str | None = None,
        average: bool = False,
        agg_weights: Any = None,
        row_labels: Any = None,
        unseen: str = "raise",
    ) -> Any:
        """Predict with standard errors and confidence intervals.

        Parameters
        ----------
        exog : DataFrame, optional
            By default the rows that the fit used.
        exposure, offset, unseen
            As in `predict`.
        which : {"mean", "linear"}, optional
            By default the mean, with the linear predictor as ``.linpred``.
        average : bool
            Whether to predict the average over the rows.
        agg_weights : array_like, optional
            The rows' weights in that average.
        row_labels : array_like, optional
            By default the frame's index.

        Returns
        -------
        PredictionResults
            statsmodels' class, with ``summary_frame()`` and ``conf_int()``.
        """
        rows = self._rows_of(exog, "get_prediction()", offset, exposure, unseen)
        given = which, average, agg_weights, row_labels
        return prediction.with_errors(self._record, self._estimate, rows, *given)

    def get_distribution(
        self,
        exog: Any = None,
        exposure: Any = None,
        offset: Any = None,
        var_weights: Any = 1.0,
        n_trials: Any = 1.0,
    ) -> Any:
        """The distribution of each row's response, at its predicted mean.

        Parameters
        ----------
        exog, exposure, offset
            As in `get_prediction`.
        var_weights, n_trials : float or array_like
            The rows' variance weights and, if binomial, trials.

        Returns
        -------
        scipy.stats frozen distribution
            Use it to simulate, or for quantiles.
        """
        rows = self._rows_of(exog, "get_distribution()", offset, exposure, "raise")
        given = self.scale, var_weights, n_trials
        return prediction.distribution(self._record, rows, *given)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
    ) -> Any:
        """The marginal effect on the mean of each column of ``model.exog``.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            The average over the rows, the effect at one point, or that in each row.
        method : {"dydx", "eyex", "dyex", "eydx"}
            A derivative, an elasticity or a semi-elasticity.
        atexog, dummy, count
            As in statsmodels' ``GLMResults.get_margeff``. The keys of `atexog` may
            also be names of `params`.

        Returns
        -------
        statsmodels.discrete.discrete_margins.DiscreteMargins
            Per unit of exposure, if the model has one.
        """
        given = at, method, atexog, dummy, count
        return influence.marginal_effects(self._source, self._estimate, *given)

    def get_hat_matrix_diag(self, observed: bool = True) -> Floats:
        """Each row's leverage.

        Parameters
        ----------
        observed : bool
            Whether to use the observed information, or the expected.

        Returns
        -------
        numpy.ndarray
            It adds up to `df`.
        """
        dataset = self._source.dataset("get_hat_matrix_diag()")
        return influence.hat_diagonal(dataset, self._estimate, observed)

    def get_influence(self, observed: bool = True) -> Any:
        """Leverage, Cook's distance and each row's effect on the parameters.

        Parameters
        ----------
        observed : bool
            Whether to use the observed information, or the expected.

        Returns
        -------
        statsmodels.stats.outliers_influence.GLMInfluence
            With ``summary_frame()`` and plots.
        """
        return influence.influence(self._source, self._estimate, observed)

    def plot_added_variable(self, focus_exog: str | int, **options: Any) -> "Figure":
        """Draw statsmodels' added-variable plot of the refit.

        Parameters
        ----------
        focus_exog : str or int
            A column of `to_statsmodels`, by name or position.
        **options
            As in statsmodels, such as ``ax``.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        return bridge.plot(
            self.to_statsmodels(), "plot_added_variable", focus_exog, options
        )

    def plot_partial_residuals(self, focus_exog: str | int, **options: Any) -> "Figure":
        """Draw statsmodels' partial-residual plot of the refit.

        Parameters
        ----------
        focus_exog : str or int
            A column of `to_statsmodels`, by name or position.
        **options
            As in statsmodels, such as ``ax``.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        return bridge.plot(
            self.to_statsmodels(), "plot_partial_residuals", focus_exog, options
        )

    def plot_ceres_residuals(self, focus_exog: str | int, **options: Any) -> "Figure":
        """Draw statsmodels' CERES plot of the refit.

        Parameters
        ----------
        focus_exog : str or int
            A column of `to_statsmodels`, by name or position.
        **options
            As in statsmodels, such as ``ax``.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that was drawn on.
        """
        return bridge.plot(
            self.to_statsmodels(), "plot_ceres_residuals", focus_exog, options
        )

    def to_statsmodels(self) -> Any:
        """The refit, by statsmodels itself, with one column per cluster.

        Returns
        -------
        statsmodels.genmod.generalized_linear_model.GLMResults
            Its ``predict`` takes that design, not a frame.
        """
        self._source.dataset("to_statsmodels()")
        self._source.warn_of_refit()
        return bridge.to_statsmodels(self._source)
