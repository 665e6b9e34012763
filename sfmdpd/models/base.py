"""What every frontier model offers: its objective, and its fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from sfmdpd._options import check_choice, check_count, refuse_unknown
from sfmdpd._typing import Array
from sfmdpd.data.columns import TableLike
from sfmdpd.data.data_warnings import warn_of
from sfmdpd.data.formulas import caller_names, linear_formulas
from sfmdpd.data.new_rows import read_new_rows
from sfmdpd.estimation.search.newton import MAXITER
from sfmdpd.fitting.cov_options import read_cov_options
from sfmdpd.fitting.fit import Fit, estimate
from sfmdpd.fitting.specification import Specification
from sfmdpd.fitting.statsmodels_adapter import SpecifiedModel
from sfmdpd.models.arguments import check_options, refuse_model_options
from sfmdpd.models.inputs import FormulaInputs, Inputs
from sfmdpd.results.economics.restrictions import restricted
from sfmdpd.results.economics.technology import warn_of_wrong_side
from sfmdpd.results.frontier import FrontierResults, present
from sfmdpd.results.inference.hypotheses import Hypothesis
from sfmdpd.results.reporting.notes import warn_about

_OPTIMISERS = (
    *("newton", "bfgs", "lbfgs", "nm", "cg", "ncg", "powell"),
    *("basinhopping", "minimize"),
)


def _estimate(
    spec: Specification,
    start_params: ArrayLike | None,
    method: str = "newton",
    maxiter: int = MAXITER,
    cov_type: str = "sandwich",
    cov_kwds: Mapping[str, object] | None = None,
    *,
    search: bool = True,
    **kwargs: object,
) -> Fit:
    """Check the options of ``fit``, and fit."""
    known = ("start_params", "method", "maxiter", "cov_type", "cov_kwds", "search")
    refuse_model_options(kwargs)
    refuse_unknown(kwargs, (*known, "disp", "full_output"))
    check_choice(method, "method", _OPTIMISERS)
    check_count(maxiter, "maxiter", least=0)
    cov_options = read_cov_options(spec, cov_type, cov_kwds)
    warn_of_wrong_side(spec)
    fit = estimate(spec, cov_options, start_params, maxiter, local=not search)
    if cov_type == "jackknife":
        _ = fit.cov  # The long work is done now, where the user expects it.
    return fit


class FrontierModel(SpecifiedModel):
    """A stochastic frontier whose "log-likelihood" is the negative DPD objective."""

    def _set_up(
        self, inputs: Inputs, missing: str, alpha: float, cost: bool, **options: Any
    ) -> None:
        """Do what every constructor does: read, check, and say what is doubtful."""
        spec = self._specification(
            inputs, missing, alpha=alpha, cost=cost, formulas=inputs.formulas, **options
        )
        self._adopt(spec)
        warn_of(spec.sample.doubts)

    def _specification(self, inputs: Inputs, missing: str, **options: Any) -> Specification:
        return self.family.of(inputs.read(missing), **options)

    @classmethod
    def from_formula(
        cls, formula: str, data: TableLike, subset: ArrayLike | None = None, **options: Any
    ) -> FrontierModel:
        """Create a model that has no options of its own; see `StochasticFrontier`."""
        check_options(options, ("alpha", "cost", "missing", "weights", "roles", "eval_env"))
        caller = caller_names(options.get("eval_env", 0))
        formulas = linear_formulas(formula, {}, caller)
        model = cls.__new__(cls)
        model._set_up(
            FormulaInputs(formulas, data, caller, subset, options.get("weights")),
            options.get("missing", "drop"),
            options.get("alpha", 0.3),
            options.get("cost", False),
            roles=options.get("roles"),
        )
        return model

    def predict(self, params: ArrayLike, exog: TableLike = None) -> Array:
        """Return the frontier g(x, β).

        Parameters
        ----------
        params : array_like
            All the parameters, or the frontier's alone.
        exog : array_like, optional
            Rows laid out as ``model.exog``, which is the default.

        Returns
        -------
        ndarray
        """
        spec = self._spec
        if np.size(params) != len(spec.frontier.names):
            params = spec.read_params(params)
        if exog is None:
            return spec.predicted(params, spec.sample)
        rows = read_new_rows(exog, spec.layout, None, ["exog"])
        frontier = spec.predicted(params, rows)
        return np.asarray(rows.label(frontier, None, refill=True))

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Return -H for each row, the log density at alpha 0, times any sampling weight.

        Parameters
        ----------
        params : array_like
            In the order of ``exog_names``. A negative sigma gives -inf.

        Returns
        -------
        ndarray
        """
        return -self._spec.at(params).losses()

    def loglike(self, params: ArrayLike) -> float:
        """Return the sum of `loglikeobs`, a log-likelihood at alpha 0 only."""
        return float(self.loglikeobs(params).sum())

    def nloglikeobs(self, params: ArrayLike) -> Array:
        """Return the loss H of each row."""
        return -self.loglikeobs(params)

    def score_obs(self, params: ArrayLike) -> Array:
        """Return the derivatives of `loglikeobs`, as rows by parameters.

        At sigma_u = 0, those in the parameters of U are NaN.
        """
        return -self._spec.at(params).scores()

    def score(self, params: ArrayLike) -> Array:
        """Return the gradient of `loglike`."""
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: ArrayLike) -> Array:
        """Return the Hessian of `loglike`."""
        return -self._spec.at(params).hessian()

    def information(self, params: ArrayLike) -> NoReturn:
        """Raise: Fisher's information does not govern a DPD estimate."""
        raise NotImplementedError(
            "Fisher's information gives the covariance of maximum likelihood only. Use "
            "-hessian(params), or fit(cov_type='model') for the expected moments."
        )

    def hessian_factor(self, *args: object, **kwargs: object) -> NoReturn:
        """Raise: the Hessian is not one weighted product of exog with itself."""
        raise NotImplementedError(
            "A frontier's Hessian has a block for each scale, not one weight for each "
            "row. Use hessian(params)."
        )

    def expandparams(self, params: ArrayLike) -> NoReturn:
        """Raise: `fit_constrained` holds parameters fixed."""
        raise NotImplementedError(
            "There is nothing to expand or reduce. To hold parameters fixed, use "
            "fit_constrained."
        )

    reduceparams = expandparams

    def fit(
        self,
        start_params: ArrayLike | None = None,
        method: str = "newton",
        maxiter: int = MAXITER,
        cov_type: str = "sandwich",
        cov_kwds: Mapping[str, object] | None = None,
        *,
        search: bool = True,
        **kwargs: object,
    ) -> FrontierResults:
        """Estimate the model. The fit is silent and deterministic.

        Parameters
        ----------
        start_params : array_like, optional
            One more start for the search, in the order of ``exog_names``.
        method : str
            statsmodels' optimiser names are accepted. All run the same
            safeguarded Newton method, so the estimate does not depend on this.
        maxiter : int
            The most iterations from any one start.
        cov_type : {"sandwich", "HC0", "model", "cluster", "jackknife", "nonrobust"}
            "sandwich", or "HC0", holds even if the distribution is misspecified. "model"
            takes its moments from the fitted distribution. "cluster" allows any dependence
            within groups. "jackknife" refits without each firm or cluster, and uses t and
            F; take it when those are fewer than 40. "nonrobust", the inverse Hessian, needs
            alpha 0 and no sampling weights.
        cov_kwds : dict, optional
            For "cluster": ``groups``, a column's name or a label for each row, and
            ``use_correction`` (default True), statsmodels' factor G/(G-1) * (n-1)/(n-p).
            Two names or columns give two-way clusters [Cameron2011]_.
            For "jackknife": ``groups`` if any, and ``n_jobs`` and ``progress`` as in
            `FrontierResults.bootstrap`.
        search : bool
            If False, return the local minimum reached from `start_params` alone.
        **kwargs
            statsmodels' ``disp`` and ``full_output`` are accepted and ignored.

        Returns
        -------
        FrontierResults

        Warns
        -----
        BoundaryWarning
            If the estimate is on a boundary.
        IdentificationWarning
            If the level of efficiency is arbitrary.
        ConvergenceWarning
            If the iterations ran out.

        Raises
        ------
        CollapseError
            If from every start the scale falls to zero around a few rows.

        See Also
        --------
        fit_constrained : Under constraints.
        fit_path : At several values of alpha.

        Notes
        -----
        The estimate is the lowest regular minimum of the mean of H = ∫ f^(1+α) - (1 + 1/α)
        f(e)^α [Song2017]_, and at α = 0 of H = -log f(e).

        Examples
        --------
        >>> from sfmdpd import StochasticFrontier, datasets
        >>> firms = datasets.make_firms()
        >>> model = StochasticFrontier.from_formula("log(Y) ~ log(K) + log(L)", firms)
        >>> results = model.fit(cov_type="model")
        >>> results.params.round(2).tolist()
        [2.65, 0.37, 0.64, 0.37, 0.35]
        """
        fit = _estimate(
            self._spec,
            start_params,
            method,
            maxiter,
            cov_type,
            cov_kwds,
            search=search,
            **kwargs,
        )
        warn_about(fit)
        return present(self, fit)

    def fit_constrained(
        self,
        constraints: Hypothesis | None = None,
        start_params: ArrayLike | None = None,
        *,
        monotone: bool = False,
        returns_to_scale: float | None = None,
        **fit_kwds: Any,
    ) -> FrontierResults:
        """Estimate the model under linear constraints, or under those of economic theory.

        Parameters
        ----------
        constraints : str, list of str, or tuple, optional
            As in `FrontierResults.t_test`: ``"log(K) + log(L) = 1"``, ``"mu = 0"``, or
            ``(R, q)``. Text may have ``>=`` and ``<=``, as in ``"0 <= log(K) <= 1"``.
            ``sigma_u`` and ``sigma_v`` can be fixed or bounded, or their ratio.
        start_params, **fit_kwds
            As in `fit`.
        monotone : bool
            Whether every elasticity of an input, an output or a price must have the sign
            that theory gives it. That is imposed at each row of the sample, but for likely
            slips: rows that are screened, and outliers at alpha 0.3 whose
            regressors lie beyond all the others'.
        returns_to_scale : float, optional
            The returns to scale that every row must have. 1 is constant returns.

        Returns
        -------
        FrontierResults
            With all the parameters. One that is fixed has a standard error of 0. The
            standard errors ignore inequalities; the bootstrap refits under them.

        Examples
        --------
        >>> from sfmdpd import StochasticFrontier, datasets
        >>> model = StochasticFrontier.from_formula(
        ...     "log(goutput) ~ translog(size, seed, urea)", datasets.load_rice_farms()
        ... )
        >>> results = model.fit_constrained(monotone=True, returns_to_scale=1)
        >>> float(results.returns_to_scale().round(6).max())
        1.0
        """
        spec = restricted(self._spec, constraints, monotone, returns_to_scale)
        fit = _estimate(spec, start_params, **fit_kwds)
        warn_about(fit)
        return present(self, fit)
