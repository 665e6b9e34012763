"""A model with its options and data, and how to fit it through the public interface."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import patsy
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ModelWarning

from tests.conformance.samples import COBB_DOUGLAS, with_the_others


@dataclass(eq=False)
class Case:
    """One line of the suite. Its data and its fit are made once; do not change them."""

    id: str
    model: type
    make_data: Callable[[], pd.DataFrame]
    options: Mapping = field(default_factory=dict)
    formula: str = COBB_DOUGLAS
    #: The ``groups`` of ``cov_kwds`` is the name of a column.
    fit_options: Mapping = field(default_factory=dict)
    constraints: object = None
    monotone: bool = False
    boundary: str | None = None
    #: The id of a case whose model is a special case of this one.
    nests: str | None = None
    #: Whether to call the constructor with numpy arrays, in place of from_formula.
    arrays: bool = False
    #: Whether the costly properties run by default too.
    thorough: bool = False

    @cached_property
    def data(self):
        return self.make_data()

    @cached_property
    def results_and_warnings(self):
        return self.fit_aloud(self.build())

    @property
    def results(self):
        return self.results_and_warnings[0]

    def on(self, data, **changes):
        """Return this case on other data."""
        return replace(self, make_data=lambda: data, **changes)

    def having(self, **options):
        """Return this case with other options of the model."""
        return self.on(self.data, options={**self.options, **options})

    def comparable_to(self, model):
        """Return this case with its loss on the scale of that model's."""
        if hasattr(model, "reference_scale") and hasattr(self.model, "reference_scale"):
            return self.having(alpha=model.alpha, reference_scale=model.reference_scale)
        return self.having(alpha=model.alpha)

    def rows(self):
        """Return the data as the model takes it: a frame, or its constructor's arrays."""
        if not self.arrays:
            return self.data.copy()
        names = patsy.EvalEnvironment([{"log": np.log}])
        endog, exog = patsy.dmatrices(self.formula, self.data, names)
        arrays = {"endog": np.array(endog)[:, 0], "exog": np.array(exog)}
        for name, value in self.options.items():
            if name.endswith("_formula"):
                design = patsy.dmatrix(value, self.data, names)
                arrays[f"exog_{name.removesuffix('_formula')}"] = np.array(design)
            elif isinstance(value, str) and value in self.data:
                arrays[name] = np.array(self.data[value])
        return arrays

    def build(self, rows=None):
        rows = self.rows() if rows is None else rows
        if "selection" in self.options:
            rows = with_the_others(rows)
        if not self.arrays:
            return self.model.from_formula(self.formula, rows, **self.options)
        plain = {k: v for k, v in self.options.items() if not k.endswith("_formula")}
        return self.model(**plain | rows)

    def fit_keywords(self):
        keywords = dict(self.fit_options)
        if "groups" in (given := keywords.get("cov_kwds", {})):
            keywords["cov_kwds"] = {**given, "groups": np.array(self.data[given["groups"]])}
            if "selection" in self.options:  # The others have clusters of their own.
                codes = pd.factorize(keywords["cov_kwds"]["groups"])[0]
                keywords["cov_kwds"]["groups"] = np.r_[codes, -1 - codes]
        return keywords

    def fit_aloud(self, model, **keywords):
        """Return the fit, and the warnings that it gave about itself."""
        keywords = self.fit_keywords() | keywords
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ModelWarning)
            warnings.simplefilter("always", ConvergenceWarning)
            if self.constraints is None and not self.monotone:
                return model.fit(**keywords), caught
            keywords["monotone"] = self.monotone
            return model.fit_constrained(self.constraints, **keywords), caught

    def fit(self, model, **keywords):
        return self.fit_aloud(model, **keywords)[0]


def named_params(results):
    return pd.Series(np.asarray(results.params), results.model.exog_names)


def scales(results):
    return named_params(results).filter(like="sigma_")
