"""What linear and nonlinear frontier models share."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.data import ModelData, PandasData
from statsmodels.base.model import GenericLikelihoodModel

from sfmdpd._options import check_alpha, check_choice, check_count, refuse_unknown
from sfmdpd._typing import Array
from sfmdpd.distributions import Distribution, Exponential, HalfNormal, TruncatedNormal
from sfmdpd.estimation.estimates import End
from sfmdpd.estimation.point import Point
from sfmdpd.estimation.predictors import Residual
from sfmdpd.estimation.problem import Problem
from sfmdpd.estimation.search import descend, search
from sfmdpd.estimation.solver import MAXITER
from sfmdpd.estimation.standardise import Design, Frontier, Units, standardise
from sfmdpd.models.checks import check_size, refuse_collapse, refuse_exact_fit
from sfmdpd.models.newdata import read_new_rows
from sfmdpd.models.recipe import Recipe
from sfmdpd.models.sample import Sample, argument_name, read_arrays
from sfmdpd.models.storage import dump_object, load_object
from sfmdpd.models.variables import Subset
from sfmdpd.results.covariance import read_cov_options
from sfmdpd.results.frontier import FrontierResults, FrontierResultsWrapper
from sfmdpd.results.notes import warn_about
from sfmdpd.results.storage import FORMAT, check_format

Model = TypeVar("Model", bound="FrontierModel")

LAWS = {
    "halfnormal": HalfNormal(),
    "truncnormal": TruncatedNormal(),
    "exponential": Exponential(),
}
OPTIONS = ("alpha", "inefficiency", "cost", "missing")
ARRAY_OPTIONS = (*OPTIONS, "exog_mu", "exog_sigma_u", "exog_sigma_v")
FORMULA_OPTIONS = (*OPTIONS, "subset", "mu_formula", "sigma_u_formula", "sigma_v_formula")
_OPTIMISERS = (
    *("newton", "bfgs", "lbfgs", "nm", "cg", "ncg", "powell"),
    *("basinhopping", "minimize"),
)
_PREFIXES = {"mu": "mu", "sigma_u": "log_sigma2_u", "sigma_v": "log_sigma2_v"}


def read_law(inefficiency: str | Distribution) -> Distribution:
    """Return the distribution that a name stands for."""
    if isinstance(inefficiency, Distribution):
        return inefficiency
    check_choice(inefficiency, "inefficiency", LAWS)
    return LAWS[inefficiency]


class FrontierModel(GenericLikelihoodModel):
    """A stochastic frontier whose "log-likelihood" is the negative DPD objective.

    Subclasses say what the frontier g(x, β) is.

    Attributes
    ----------
    alpha : float
        The DPD tuning constant.
    distribution : Distribution
        The law of the composed error.
    cost : bool
        Whether inefficiency raises y.
    """

    endog: Any
    exog: Any
    _recipe: Recipe | None = None
    _chosen: Subset | None = None
    _prepared: tuple[Problem, Units] | None = None

    def _frontier_names(self) -> list[str]:
        raise NotImplementedError

    def _standard_frontier(self) -> Frontier:
        """Return the frontier on the estimation sample, in standard units."""
        raise NotImplementedError

    def _raw_residual(self, endog: Array, exog: Array) -> Residual:
        """Return e as a function of β, in the user's units."""
        raise NotImplementedError

    def _set_up(
        self,
        sample: Sample,
        alpha: float,
        inefficiency: str | Distribution,
        cost: bool,
    ) -> None:
        self._alpha, self._law = check_alpha(alpha), read_law(inefficiency)
        if not isinstance(cost, bool | np.bool_) and cost not in (0, 1):
            raise ValueError(f"cost must be True or False, not {cost!r}.")
        self._cost = bool(cost)
        if "mu" in sample.names and "mu" not in self._law.parameters:
            raise ValueError(
                f"The {self._law.name} distribution has no mu to explain. Pass "
                "inefficiency='truncnormal', or put the determinants in sigma_u."
            )
        self._attach(sample)
        check_size(sample, self.exog_names)
        self._count_parameters(sample.nobs, self._standardised()[0].resid.has_constant)

    @staticmethod
    def _read(missing: str, unknown: Mapping[str, Any], **arguments: Any) -> Sample:
        """Return the sample that the constructor's arguments hold."""
        for option in unknown:
            if option.endswith("_formula") and option in FORMULA_OPTIONS:
                array = argument_name(option.removesuffix("_formula"))
                raise TypeError(
                    f"{option} belongs to from_formula. With arrays use {array}."
                )
        refuse_unknown(unknown, ARRAY_OPTIONS)
        for name in ("endog", "exog"):
            if arguments[name] is None or isinstance(arguments[name], str):
                raise TypeError(f"{name} must be an array. For a formula use from_formula.")
        return read_arrays({b: v for b, v in arguments.items() if v is not None}, missing)

    def _learn(self, recipe: Recipe, data: Any, *options: Any) -> Sample:
        """Return the sample that formulas make of a frame."""
        self._recipe = recipe
        sample, self._chosen = recipe.learn(data, *options)
        return sample

    def _attach(self, sample: Sample) -> None:
        """Give statsmodels its view of data that are already checked."""
        self._rows = sample
        self._names = {"frontier": self._frontier_names()}
        for block in self._law.parameters:
            terms = sample.names.get(block)
            self._names[block] = (
                [block] if terms is None else [f"{_PREFIXES[block]}:{t}" for t in terms]
            )
        endog, exog = sample.endog, sample.matrices["exog"]
        if sample.given_index is not None:
            index = sample.index
            endog = pd.Series(endog, index, name=sample.names["endog"][0], copy=False)
            exog = pd.DataFrame(exog, index, sample.names["exog"], copy=False)
        super().__init__(endog, exog)
        self.data.ynames = sample.names["endog"][0]
        self.data.xnames = [name for names in self._names.values() for name in names]
        if self._recipe is not None:
            self.formula = self._recipe.formula
            # statsmodels 0.14 and 0.15 look for the terms under different names.
            info = self._recipe.designs["exog"].info
            if info is not None:
                self.data.design_info = self.data.model_spec = info

    def _handle_data(self, endog: Any, exog: Any, *args: Any, **kwargs: Any) -> Any:
        kind = PandasData if isinstance(endog, pd.Series) else ModelData
        # hasconst=False skips a rank computation that whitening has already done.
        return kind(endog, exog, missing="none", hasconst=False)

    def initialize(self) -> None:
        """Do nothing: the constructor leaves the model ready to fit."""

    def _count_parameters(self, nobs: int, has_constant: bool) -> None:
        self.nobs = nobs
        self.k_constant = self.data.k_constant = int(has_constant)
        self.nparams = len(self.exog_names)
        self.k_extra = self.nparams - len(self._names["frontier"])
        self.df_model = float(len(self._names["frontier"]) - self.k_constant)
        self.df_resid = float(nobs - self.nparams)

    @property
    def alpha(self) -> float:
        """The DPD tuning constant. Use `with_alpha` for another."""
        return self._alpha

    @property
    def distribution(self) -> Distribution:
        """The law of the composed error."""
        return self._law

    @property
    def inefficiency(self) -> str | Distribution:
        """The law's name as it is passed, or the object if it is not built in."""
        return next((name for name, law in LAWS.items() if law == self._law), self._law)

    @property
    def cost(self) -> bool:
        """Whether this is a cost frontier."""
        return self._cost

    @property
    def _sample(self) -> Sample:
        if not self._rows.nobs:
            raise ValueError("This needs the data, which remove_data() has removed.")
        return self._rows

    def _standardised(self) -> tuple[Problem, Units]:
        if self._prepared is None:
            sample = self._sample
            determinants = {
                block: Design(sample.matrices[block], self._names[block])
                for block in self._law.parameters
                if block in sample.matrices
            }
            frontier = self._standard_frontier()
            self._prepared = standardise(frontier, self._law, self._alpha, determinants)
        return self._prepared

    def _check_params(self, params: Any, name: str = "params") -> Array:
        names = self.exog_names
        if isinstance(params, Mapping | pd.Series) and set(params.keys()) == set(names):
            params = [params[key] for key in names]
        params = np.asarray(params, dtype=float)
        if params.shape != (len(names),):
            raise ValueError(
                f"{name} has length {params.size}, but the model has {len(names)} "
                f"parameters: {', '.join(names)}."
            )
        return params

    def _at(self, params: Any, sample: Sample | None = None) -> Point:
        """Return the model at given parameters, on its own rows or on others."""
        sample = sample or self._sample
        resid = self._raw_residual(sample.endog, sample.matrices["exog"])
        params = self._check_params(params)
        return Point(self._law, self._alpha, resid, sample.matrices, params)

    def _new_rows(self, data: Any, *, exog_only: bool = False) -> Sample:
        """Return new data in the layout of the estimation sample."""
        return read_new_rows(data, self._rows, self._recipe, exog_only=exog_only)

    def _frontier(self, params: Any, exog: Array, *, slopes: bool = False) -> Array:
        """Return g at `exog`, or with `slopes` its derivatives in β, row by row."""
        beta = np.asarray(params, dtype=float)[None, : len(self._names["frontier"])]
        resid = self._raw_residual(np.zeros(len(exog)), exog)
        values: Any = resid.jacobian(beta) if slopes else resid.value(beta)[0]
        return values[0].T if self._cost else -values[0].T

    def predict(self, params: Any, exog: Any = None) -> Array:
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
        if len(params) != len(self._names["frontier"]):
            params = self._check_params(params)
        if exog is None:
            return self._frontier(params, self._sample.matrices["exog"])
        rows = read_new_rows(exog, self._rows, None, exog_only=True)
        frontier = self._frontier(params, rows.matrices["exog"])
        return np.asarray(rows.label(frontier, None, refill=True))

    def loglikeobs(self, params: Any) -> Array:
        """Return -H for each row: the log density at alpha 0.

        Parameters
        ----------
        params : array_like
            In the order of ``exog_names``. A negative sigma gives -inf.

        Returns
        -------
        ndarray
        """
        return -self._at(params).losses()

    def loglike(self, params: Any) -> float:
        """Return the sum of `loglikeobs`, a log-likelihood at alpha 0 only."""
        return float(self.loglikeobs(params).sum())

    def nloglikeobs(self, params: Any) -> Array:
        """Return the loss H of each row."""
        return -self.loglikeobs(params)

    def score_obs(self, params: Any) -> Array:
        """Return the derivatives of `loglikeobs`, as rows by parameters.

        At sigma_u = 0, those in the parameters of U are NaN.
        """
        return -self._at(params).scores()

    def score(self, params: Any) -> Array:
        """Return the gradient of `loglike`."""
        return self.score_obs(params).sum(axis=0)

    def hessian(self, params: Any) -> Array:
        """Return the Hessian of `loglike`."""
        return -self._at(params).hessian()

    def information(self, params: Any) -> NoReturn:
        """Raise: Fisher's information does not govern a DPD estimate."""
        raise NotImplementedError(
            "Fisher's information gives the covariance of maximum likelihood only. Use "
            "-hessian(params), or fit(cov_type='model') for the expected moments."
        )

    def hessian_factor(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Raise: the Hessian is not one weighted product of exog with itself."""
        raise NotImplementedError(
            "A frontier's Hessian has a block for each scale, not one weight for each "
            "row. Use hessian(params)."
        )

    def expandparams(self, params: Any) -> NoReturn:
        """Raise: parameters cannot be held fixed."""
        raise NotImplementedError(
            "Parameters cannot be held fixed, so there is nothing to expand or reduce. "
            "Write the restriction into the formula."
        )

    reduceparams = expandparams

    def __copy__(self: Model) -> Model:
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    def with_alpha(self: Model, alpha: float) -> Model:
        """Return the same model and data at another alpha.

        Parameters
        ----------
        alpha : float
            From 0 (maximum likelihood) to 2.

        Returns
        -------
        model
            Of the same class. This one is unchanged.
        """
        other = copy.copy(self)
        other._alpha = check_alpha(alpha)
        problem, units = self._standardised()
        other._prepared = replace(problem, alpha=other._alpha), units
        return other

    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = MAXITER,
        cov_type: str = "sandwich",
        cov_kwds: Mapping[str, Any] | None = None,
        *,
        search: bool = True,
        **kwargs: Any,
    ) -> FrontierResultsWrapper:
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
        cov_type : {"sandwich", "HC0", "model", "cluster", "nonrobust"}
            "sandwich", or "HC0", holds even if the law is misspecified. "model"
            takes its moments from the fitted law. "cluster" allows any dependence
            within groups. "nonrobust", the inverse Hessian, needs alpha 0.
        cov_kwds : dict, optional
            For "cluster": ``groups``, a label for each row, and ``use_correction``
            (default True), statsmodels' factor G/(G-1) * (n-1)/(n-p).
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
        ConvergenceWarning
            If the iterations ran out.
        """
        known = ("start_params", "method", "maxiter", "cov_type", "cov_kwds", "search")
        refuse_unknown(kwargs, (*known, "disp", "full_output"))
        check_choice(method, "method", _OPTIMISERS)
        check_count(maxiter, "maxiter", least=0)
        results = self._fit(start_params, maxiter, cov_type, cov_kwds, local=not search)
        warn_about(results._results)
        return results

    def _fit(
        self,
        start_params: Any = None,
        maxiter: int = MAXITER,
        cov_type: str = "sandwich",
        cov_kwds: Mapping[str, Any] | None = None,
        *,
        local: bool = False,
    ) -> FrontierResultsWrapper:
        """Fit without warnings, for callers that report on many fits at once."""
        cov_type, cov_kwds = read_cov_options(self, cov_type, cov_kwds)
        problem = self._standardised()[0]
        start = None if start_params is None else self._start(start_params)
        if not local:
            estimates = search(problem, maxiter, None if start is None else start[None])
        elif start is None:
            raise ValueError("search=False needs start_params.")
        else:
            estimates = descend(problem, start, maxiter)
        refuse_exact_fit(problem, estimates, self._sample)
        if int(estimates.end[0]) == End.COLLAPSE:
            refuse_collapse(problem)
        return FrontierResultsWrapper(FrontierResults(self, estimates, cov_type, cov_kwds))

    def _start(self, start_params: Any) -> Array:
        params = self._check_params(start_params, "start_params")
        units = self._standardised()[1]
        if np.isnan(params).any() or (params[units.logged] < 0).any():
            raise ValueError(
                "start_params must hold numbers, with sigma_u and sigma_v positive, "
                f"not {params.tolist()}."
            )
        # An estimate on a boundary is a fair start: move it just inside.
        params = np.where(units.logged & (params == 0), 1e-6 * units.scale, params)
        return units.theta(np.nan_to_num(params, neginf=2 * np.log(1e-6 * units.scale)))

    def _without_data(self: Model) -> Model:
        """Return a copy that can still predict and score new rows."""
        rows = self._rows
        empty = replace(
            rows,
            matrices={b: np.empty((0, m.shape[1])) for b, m in rows.matrices.items()},
            given_index=None if rows.given_index is None else pd.RangeIndex(0),
            kept=None,
        )
        other = copy.copy(self)
        other._prepared = other._chosen = None
        other._restore(empty, self.nobs, bool(self.k_constant))
        return other

    def _restore(self, sample: Sample, nobs: int, has_constant: bool) -> None:
        self._attach(sample)
        self._count_parameters(nobs, has_constant)
        if not sample.nobs:
            self.endog = self.exog = self.data.endog = self.data.exog = None

    def __getstate__(self) -> dict[str, Any]:
        law = self.inefficiency
        return {
            "format": FORMAT,
            "alpha": self._alpha,
            "inefficiency": law if isinstance(law, str) else dump_object(law),
            "cost": self._cost,
            "sample": dict(vars(self._rows)),
            "chosen": self._chosen,
            "recipe": self._recipe and self._recipe.dump(),
            "nobs": self.nobs,
            "has_constant": bool(self.k_constant),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format(state)
        law = state["inefficiency"]
        self._law = LAWS[law] if isinstance(law, str) else load_object(law)
        self._alpha, self._cost = state["alpha"], state["cost"]
        self._chosen = state["chosen"]
        self._recipe = state["recipe"] and Recipe.load(state["recipe"])
        self._restore(Sample(**state["sample"]), state["nobs"], state["has_constant"])
