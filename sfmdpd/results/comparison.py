"""Fits side by side, as a table for a report."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, repeat

import numpy as np
import pandas as pd

from sfmdpd._options import check_choice
from sfmdpd._typing import Array
from sfmdpd.data.counted import Counted
from sfmdpd.estimation.covariance import two_sided
from sfmdpd.estimation.objective.problem import Role
from sfmdpd.estimation.standardise import Block
from sfmdpd.fitting.fit import Facts, Fit
from sfmdpd.fitting.nesting import comparable, relabelled, same_rows, same_weights
from sfmdpd.results.economics.efficiency import scores
from sfmdpd.results.economics.ranking import Lines, differ, score_table
from sfmdpd.results.frontier import FrontierResults, fit_of
from sfmdpd.results.reporting import statistics
from sfmdpd.results.reporting.notes import decisive_notes
from sfmdpd.results.tables import NO_ERROR, Report, Table, estimate_rows, number

_STARS = (0.1, 0.05, 0.01)  # the levels of economics journals
_SCORES = ["efficiency", "rank"]
_END_OF_SENTENCE = re.compile(r"(?<=\.) (?=[A-Za-z])")


def _comparable_sets(fits: dict[str, Fit]) -> list[dict[str, Fit]]:
    """Return the sets of fits whose losses compare, the largest first."""
    sets: list[dict[str, Fit]] = []
    for name, fit in fits.items():
        for members in sets:
            refit = comparable(next(iter(members.values())), fit)
            if refit is not None:
                members[name] = refit
                break
        else:
            sets.append({name: fit})
    sets = [members for members in sets if len(members) > 1 or len(fits) == 1]
    return sorted(sets, key=len, reverse=True)


def _criteria_of(fit: Fit) -> dict[str, float]:
    """Return the criteria that hold. AIC and BIC need a likelihood without weights."""
    if fit.spec.alpha or fit.spec.layout.weights is not None:
        return {"DPD criterion": statistics.dpd_ic(fit)}
    return {
        "Log-likelihood": fit.llf,
        "AIC": statistics.aic(fit),
        "BIC": statistics.bic(fit),
    }


def _criteria(fits: dict[str, Fit]) -> pd.DataFrame:
    """Return criteria by fits. Only fits that compare have entries in one row."""
    rows: dict[str, pd.Series] = {}
    for members in _comparable_sets(fits):
        table = pd.DataFrame({name: _criteria_of(fit) for name, fit in members.items()})
        for criterion, values in table.iterrows():
            taken = criterion in rows
            rows[f"{criterion} of {', '.join(members)}" if taken else criterion] = values
    return pd.DataFrame(rows, list(fits)).T


def _effective(fit: Fit) -> str:
    """Return the effective number of observations."""
    effective = fit.effective
    if np.isnan(effective) and fit.spec.layout.nobs:
        effective = fit.rows.effective
    if np.isnan(effective):
        return ""
    return f"{effective:.1f} {fit.spec.unit}s"


def _description(fit: Fit, facts: Facts) -> dict[str, str]:
    spec = fit.spec
    model, counts = spec.commentary.overview()
    model.pop("Reference scale", None)
    return {
        "Response": spec.response,
        "Frontier": "cost" if spec.cost else "production",
        "DPD alpha": f"{spec.alpha:g}",
        "Distribution": spec.distribution.name,
        "Rows": str(spec.nobs),
        **{name: counts[name] for name in ("Rows screened", "Firms") if name in counts},
        "Effective observations": _effective(fit),
        **model,
        "Sampling weights": "" if spec.layout.weights is None else "yes",
        "Constraints": str(len(spec.constraints.coefs)) if spec.constraints else "",
        "Inequalities": "yes" if spec.inequalities else "",
        "Boundary": fit.boundary or "",
        "Converged": "" if fit.converged else "NO",
        "Mean efficiency": "unknown" if fit.void_scores else number(facts.efficiency, 3),
    }


def _spearman(first: Array, second: Array, counted: Counted) -> float:
    """Return the rank correlation of two sets of scores, over the rows that count."""
    ranks = np.column_stack([counted.ranks(first), counted.ranks(second)]) - 0.5
    return float(counted.mean(ranks.prod(axis=1)) / counted.std(ranks).prod())


def _rank_correlations(fits: dict[str, Fit]) -> pd.DataFrame:
    """Return Spearman's correlations, under the weights if both fits have the same."""
    scored = {
        name: scores(fit.rows.conditional())
        for name, fit in fits.items()
        if fit.spec.layout.nobs and not fit.void_scores
    }
    scored = {name: x for name, x in scored.items() if differ(x)}
    table = pd.DataFrame(np.nan, list(fits), list(fits))
    for first, second in ((a, b) for a in scored for b in scored):
        one = fits[first].spec
        other = fits[second].spec
        if same_rows(one, other):
            rows = one.sample.counted.rows & other.sample.counted.rows
            weights = one.sample.counted.weights if same_weights(one, other) else 1.0
            counted = Counted(rows, weights * rows)
            table.loc[first, second] = _spearman(scored[first], scored[second], counted)
    return table


def _caveats(fits: dict[str, Fit], facts: dict[str, Facts]) -> list[str]:
    """Return the first sentence of each decisive note, after the fits that have it."""
    whose: dict[str, list[str]] = {}
    for name, fit in fits.items():
        for note in decisive_notes(fit, facts[name]):
            whose.setdefault(_END_OF_SENTENCE.split(note)[0], []).append(name)
    return [f"{', '.join(names)}: {caveat}" for caveat, names in whose.items()]


def _scores(fits: dict[str, Fit]) -> dict[str, dict[str, pd.DataFrame]]:
    """Return each fit's scores and ranks, by row and by firm."""
    fits = {name: fit for name, fit in fits.items() if fit.spec.layout.nobs}
    firms = {name: Lines.of(fit, "firm") for name, fit in fits.items()}
    found: dict[str, dict[str, pd.DataFrame]] = {"row": {}, "firm": {}}
    for name, fit in fits.items():
        # A pooled fit takes its firms from a fit of the same rows that has some.
        alike = [
            firms[name],
            *(firms[n] for n in fits if same_rows(fit.spec, fits[n].spec)),
        ]
        chosen = next((f for f in alike if len(f.labels) < fit.spec.nobs), firms[name])
        chosen = replace(chosen, counted=firms[name].counted)
        found["row"][name] = score_table(fit, Lines.of(fit))[_SCORES]
        found["firm"][name] = score_table(fit, chosen)[_SCORES]
    return found


def _relabelled(fits: dict[str, Fit]) -> str | None:
    """Return why the fits' rows cannot be set side by side, if they cannot."""
    samples = {name: fit.spec.sample for name, fit in fits.items() if fit.spec.layout.nobs}
    for first, second in combinations(samples, 2):
        if relabelled(samples[first], samples[second]):
            return (
                f"{first} and {second} give the same labels to different rows, as after "
                "reset_index. Fit both to frames that keep one index."
            )
    return None


def _rank(fit: Fit, block: Block) -> int:
    """Order the blocks by role, but keep each of several frontiers with its scales."""
    several = fit.spec.several_frontiers and block.role is Role.SCALE
    return (Role.FRONTIER if several else block.role).value


class Comparison:
    """Several fits side by side, returned by `compare`. It prints as a table.

    Attributes
    ----------
    params, bse : DataFrame
        Parameters by fits, NaN where a fit lacks one.
    criteria : DataFrame
        Criteria by fits. Fits have entries in one row only if they can be compared, and
        it is empty if no two can. Under sampling weights the DPD criterion takes the place
        of AIC and BIC. Panels are refitted for it with the first one's reference scale and
        screened rows.
    rank_correlations : DataFrame
        Spearman's, between the efficiencies of fits to the same rows.
    """

    # As in a pickle of an earlier release
    _caveats: Sequence[str] = ()
    _scores: Mapping[str, Mapping[str, pd.DataFrame]] | None = None
    _relabelled: str | None = None
    _df: Sequence[float] = ()
    _irregular: Sequence[str] = ()
    _untested: Sequence[str] = (
        "sigma_u",
        "sigma_v",
        "log_sigma2_u:Intercept",
        "log_sigma2_v:Intercept",
    )

    def __init__(self, fits: dict[str, Fit]) -> None:
        keys = list({key: None for fit in fits.values() for key in fit.spec.blocks})
        entries = [
            (_rank(fit, block), keys.index(key), name, block)
            for fit in fits.values()
            for key, block in fit.spec.blocks.items()
            for name in fit.spec.param_names[fit.spec.block(key)]
        ]
        names = [entry[2] for entry in sorted(entries, key=lambda entry: entry[:2])]
        # Zero is no sensible null for a scale, nor for the constant of its log.
        self._untested = [
            name
            for *_, name, block in entries
            if block.role in (Role.SCALE, Role.SHAPE)
            and (not block.design or name.endswith(":Intercept"))
        ]
        self._df = [fit.df for fit in fits.values()]
        self.params, self.bse = (
            pd.DataFrame(
                {
                    key: pd.Series(getattr(fit, part), fit.spec.param_names)
                    for key, fit in fits.items()
                },
                list(dict.fromkeys(names)),
            )
            for part in ("params", "bse")
        )
        self.criteria = _criteria(fits)
        self.rank_correlations = _rank_correlations(fits)
        facts = {key: statistics.facts(fit) for key, fit in fits.items()}
        descriptions = {key: _description(fit, facts[key]) for key, fit in fits.items()}
        self._caveats = _caveats(fits, facts)
        self._scores = _scores(fits)
        self._relabelled = _relabelled(fits)
        self._facts = pd.DataFrame(descriptions).fillna("")
        self._irregular = [str(key) for key, fit in fits.items() if not fit.regular]
        self._errors = " or ".join(dict.fromkeys(f.cov_options.kind for f in fits.values()))

    def scores(self, by: str = "row") -> pd.DataFrame:
        """Return the fits' scores and ranks side by side.

        Parameters
        ----------
        by : {"row", "firm"}
            As in `FrontierResults.efficiency_table`. A pooled fit takes its firms from
            a panel or a clustered fit of the same rows.

        Returns
        -------
        DataFrame
            The columns have two levels: ``efficiency`` or ``rank``, and the fit. What a
            fit flags has no rank.

        Examples
        --------
        >>> from sfmdpd import StochasticFrontier, compare, datasets
        >>> firms = datasets.make_firms()
        >>> model = StochasticFrontier.from_formula("log(Y/L) ~ log(K/L)", firms)
        >>> both = compare({"robust": model.fit(), "ML": model.with_alpha(0).fit()})
        >>> list(both.scores()["rank"])
        ['robust', 'ML']
        """
        check_choice(by, "by", ("row", "firm"))
        tables = self._scores[by] if self._scores else {}
        if len(tables) < self.params.shape[1]:
            raise ValueError(
                "The scores need every fit's data, which remove_data() has removed or an "
                "earlier release did not keep. Compare fits that have their data."
            )
        if self._relabelled:
            raise ValueError(self._relabelled)
        first, *others = (table.index for table in tables.values())
        if not all(first.equals(i) or (first.is_unique and i.is_unique) for i in others):
            raise ValueError(
                "The fits differ in their rows, and the index repeats, so their scores "
                "cannot be matched. Give the data an index of unique labels."
            )
        columns = {(kind, name): tables[name][kind] for kind in _SCORES for name in tables}
        return pd.concat(columns, axis=1, sort=False)

    def summary(self, stars: bool = True) -> Report:
        """Return the table, with ``as_text()``, ``as_html()`` and ``as_latex()``.

        Parameters
        ----------
        stars : bool
            Whether to mark p-values below 0.1, 0.05 and 0.01.

        Returns
        -------
        Summary
        """
        statistic = self.params / self.bse.where(self.bse > 0)
        pvalues = statistic.copy()
        for name, df in zip(statistic, self._df or repeat(np.inf), strict=False):
            pvalues[name] = two_sided(statistic[name], df)
        pvalues[pvalues.index.isin(self._untested) | (not stars)] = np.nan
        marks = pvalues.map(lambda p: "*" * sum(p < level for level in _STARS))
        stubs, cells = estimate_rows(self.params, self.bse, marks)
        facts = self._facts[(self._facts != "").any(axis=1)]
        rows = [facts, self.criteria.map(lambda x: "" if np.isnan(x) else number(x, 2))]
        known = self.rank_correlations.dropna(thresh=2)
        if len(known):
            shown = known.map(lambda value: "" if np.isnan(value) else f"{value:.3f}")
            rows.append(shown.rename("Rank correlation with {}".format))
        for frame in rows:
            stubs = [*stubs, *frame.index]
            cells = [*cells, *frame.to_numpy().tolist()]
        notes = [f"Standard errors ({self._errors}) are in parentheses."]
        notes[0] += " * p < 0.1, ** p < 0.05, *** p < 0.01." if stars else ""
        if (self.bse.isna() & self.params.notna()).any(axis=None):
            notes[0] += f" {NO_ERROR} marks one that does not exist."
        notes += self._caveats
        blank = self.criteria.isna().all() & ~self.criteria.columns.isin(self._irregular)
        if self.criteria.empty or blank.any():
            whom = "" if self.criteria.empty else f" for {', '.join(blank.index[blank])}"
            notes.append(
                f"No criterion is shown{whom}: it needs fits with their data and the same "
                "rows, response, weights and alpha, and in panels the same fixed effects "
                "and screening."
            )
        if self._irregular and not self.criteria.empty:
            notes.append(
                f"Not at a regular minimum: {', '.join(self._irregular)}. The criteria do "
                "not hold there, and may favour such a fit."
            )
        return Report(
            [Table(cells, list(self.params), stubs, "Frontier models compared")], notes
        )

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def compare(
    results: Sequence[FrontierResults] | Mapping[str, FrontierResults],
) -> Comparison:
    """Put fits side by side, for a report.

    Under the coefficients and their standard errors stand each fit's alpha, distribution,
    rows and mean efficiency, the criteria by which fits can be compared, and the
    rank correlations of the efficiencies.

    Parameters
    ----------
    results : list or dict of FrontierResults
        A dict's keys head the columns.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from sfmdpd import StochasticFrontier, compare, datasets
    >>> firms = datasets.make_firms()
    >>> model = StochasticFrontier.from_formula("log(Y) ~ log(K) + log(L)", firms)
    >>> results = model.fit()
    >>> table = compare({"robust": results, "ML": model.with_alpha(0).fit()})
    >>> table.params.loc["sigma_u"].round(2).to_dict()
    {'robust': 0.37, 'ML': 0.74}
    """
    if not isinstance(results, Mapping | list | tuple) or not len(results):
        raise TypeError("compare takes a list or a dict of results, as in compare([a, b]).")
    if not isinstance(results, Mapping):
        results = {f"({place})": each for place, each in enumerate(results, 1)}
    return Comparison({str(name): fit_of(each) for name, each in results.items()})
