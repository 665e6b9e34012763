"""True effects at given parameters. Scores are posterior means over each firm's level."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from sfmdpd._typing import Array, Numeric
from sfmdpd.distributions import Conditional, Distribution, Scales
from sfmdpd.distributions.blend import Blend, Sum, pick
from sfmdpd.distributions.normal import Normal
from sfmdpd.distributions.quadrature import least_tail, tail_areas
from sfmdpd.estimation.evaluation import Uniforms
from sfmdpd.estimation.objective.groups import Groups
from sfmdpd.estimation.objective.predictors import Index
from sfmdpd.families.firms.evaluation import FirmEvaluation
from sfmdpd.families.firms.patterns import Moderation, Patterns
from sfmdpd.families.true_effects.problem import TrueEffectsProblem, persistent_law
from sfmdpd.families.true_effects.quadrature import Integrand

# Only rows whose t is below this p-value are tested against the skewed distribution.
_SUSPECT = 0.01
# Simulated firms for each length, and the share of them beyond which the tail is extended
_SIMULATED = 4000
_TAIL = 0.02
# A panel from the model is more uneven than all of so many others once in 50 times.
_PANELS = 49
# Rows held at once where each firm is copied or simulated: 4 MB for each array
_ROWS_AT_ONCE = 500_000


class TrueEffectsEvaluation(FirmEvaluation[TrueEffectsProblem]):
    """A firm's `resid` is its mean e, whose distribution is matched to three moments."""

    components = ("transient", "persistent")
    rows_share_inefficiency = False

    def _integrand(self, rows: Index, groups: Groups) -> Integrand:
        """Return the integrand of firms that are made of some of the user's rows."""
        values = {
            name: self.whole.predictor(name, self.theta) for name in self.whole.blocks
        }
        at_rows = {
            name: x if x.shape[2] == 1 else x[..., rows] for name, x in values.items()
        }
        at_rows["frontier"] = self.row_resid[None, None, rows]
        return self.problem.integrand(groups, at_rows)

    @cached_property
    def _posterior(self) -> tuple[Array, Array, Array]:
        """Each firm's levels, their probabilities, and its log density."""
        with np.errstate(all="ignore"):
            found = self._integrand(self.order, self.groups).posterior(self.problem.order)
        return found[0][0], found[1][0], found[2][0, 0]

    @cached_property
    def row_scales(self) -> Scales:
        """The parameters of each row's V and U."""
        return self.whole.scales(self.theta).map(np.ravel)

    @cached_property
    def _level(self) -> tuple[Distribution, Scales]:
        """The distribution of W - P, with any scale that is zero left out."""
        sigma_p, sigma_w, _ = map(np.ravel, self.problem.level_scales(self.theta))
        least = 1e-6 * self.row_scales.sigma_v.min()
        law = self.problem.law if self.problem.law and sigma_p.max() > least else Normal()
        return law, Scales(np.maximum(sigma_p, least), np.maximum(sigma_w, least))

    @cached_property
    def _level_by_row(self) -> tuple[Distribution, Scales]:
        """The same, with each row's firm's σp if that has determinants."""
        law, scales = self._level
        return law, scales.of_rows(self.codes)

    @property
    def unit(self) -> float:
        """The median standard deviation of a row's V - U."""
        return float(self.typical(self.distribution.residual_std(self.row_scales))[0])

    def moments(self) -> tuple[Numeric, Numeric]:
        """Return the mean of each row's U + P, and its sigma_v."""
        (mean, noise) = super().moments()
        (law, scales) = self._level_by_row
        return mean + law.moments(scales)[0], noise

    def conditional(self, component: str = "overall") -> Conditional:
        """Return the distribution of U, of P or of their sum, given each firm's rows."""
        (law, scales) = self._level_by_row
        given = list[Conditional]()
        # The narrower part goes second.
        order = 1 if scales.sigma_v < np.median(self.row_scales.sigma_v) else -1
        levels, chances = map(self.by_row, self._posterior[:2])
        for level in levels:
            of_u = self.distribution.conditional(self.row_resid - level, self.row_scales)
            of_p = law.conditional(level, scales)
            if component == "overall" and not isinstance(law, Normal):
                given.append(
                    Sum(*[of_u, of_p][::order]) if "sigma_u" in self.problem.shape else of_p
                )
            else:
                given.append(of_p if component == "persistent" else of_u)
        if component != "persistent":  # A row that is set aside has no transient score.
            chances = np.where(self.aside, np.nan, chances)
        return Blend(chances, given)

    def mean_scores(self) -> Array:
        """Return E[exp(-U - P)] given each firm's rows."""
        return self.conditional().mean_exp()

    def effects(self) -> Array:
        """Return the posterior mean of W, or of the free intercept."""
        (levels, chances, _) = self._posterior
        (law, scales) = self._level
        effects = (chances * (levels + law.conditional(levels, scales).mean())).sum(axis=0)
        none = (
            self.problem.law is not None
            and not self.problem.level_scales(self.theta).sigma_v > 1e-30
        )
        return self.by_row(0 * effects if none else effects)

    def draw_inefficiency(self, uniforms: Uniforms, component: str) -> Array:
        """Draw each firm's level, and given that its P and each of its rows' U."""
        levels, chances, _ = self._posterior
        node = pick(chances, uniforms.of_parts)
        level = levels[node, np.arange(self.problem.ngroups)]
        law, scales = self._level
        persistent = self.by_row(law.draw_given(level, scales, uniforms.of_levels))
        if component == "persistent":
            return persistent
        resid = self.row_resid - self.by_row(level)
        transient = self.distribution.draw_given(resid, self.row_scales, uniforms.of_rows)
        transient[:, self.aside] = np.nan
        return transient if component == "transient" else transient + persistent

    def density(self, grid: Array) -> Array:
        """Return the density of V - U - P."""
        law, scales = self._level
        shifts = law.inefficiency_isf((np.arange(16) + 0.5) / 16, scales.map(np.median))
        return np.mean(
            [FirmEvaluation.density(self, grid + p) for p in np.unique(shifts)], axis=0
        )

    @cached_property
    def log_relative_density(self) -> Array:
        """log(f / max f) for each firm, with the maximum sought along E[U + P]."""
        sizes = self.groups.sizes
        rows = np.arange(self.nobs)[self.order]
        kinds = np.arange(len(sizes))
        if not self.problem.firms_differ:  # Firms of one size have one maximum.
            sizes, firsts, kinds = np.unique(sizes, return_index=True, return_inverse=True)
            rows = rows[self.groups.rows(firsts)]
        integrand = self._integrand(rows, Groups(sizes))
        mean = (self.moments()[0] * np.ones(self.nobs))[rows]
        with np.errstate(all="ignore"):
            trials = replace(integrand, resid=-np.linspace(0, 1, 9)[:, None, None] * mean)
            peaks = trials.posterior(self.problem.order)[2].max(axis=(0, 1))
        return np.minimum(self._posterior[2] - peaks[kinds], 0.0)

    # A firm's level

    @property
    def has_level(self) -> Array:
        """Whether the levels are random."""
        return np.full(self.problem.ngroups, not self.problem.fixed)

    @cached_property
    def _matched(self) -> tuple[Distribution, Array, Scales]:
        """A composed error with three moments of each firm's mean e, and that mean."""
        (law, level) = self._level
        sizes = self.groups.sizes
        ones = np.ones(self.nobs)
        std = self.distribution.moments(self.row_scales)[1] * ones
        lasting = law.moments(level)[1]
        variance = std**2 + self.row_scales.sigma_v**2
        skewed = (
            np.cbrt(lasting**3 + self.by_observation(std**3) / sizes**2)
            + 1e-6 * level.sigma_v
        )
        total = law.residual_std(level) ** 2 + self.by_observation(variance) / sizes
        kind = persistent_law(self.distribution)
        mean, unit = kind.moments(Scales(1.0))
        centred = self.by_observation(self.row_resid + self.moments()[0])
        scales = Scales(
            skewed / unit, np.sqrt(np.maximum(total - skewed**2, 1e-8 * total)), np.zeros(1)
        )
        return kind, centred - mean * scales.sigma_u, scales

    def tails_of(self, some: Index) -> tuple[Array, Array]:
        """Return the probabilities of a mean e below, and above, some firms'."""
        law, resid, (sigma_u, sigma_v, _) = self._matched
        with np.errstate(all="ignore"):
            return tail_areas(law, resid[some], Scales(sigma_u[some], sigma_v[some]))

    def standardised_levels(self) -> Array:
        """Return the firms' mean e at mean 0 and variance 1."""
        law, resid, scales = self._matched
        return (resid + law.moments(scales)[0]) / law.residual_std(scales)

    def least_tails(self) -> Array:
        """Return a bound on the smaller tail that needs no quadrature."""
        with np.errstate(all="ignore"):
            return least_tail(*self._matched)

    # Its pattern

    def standardised_rows(self) -> tuple[Array, list[Array]]:
        """Return V - U at mean 0 and variance 1. A level shifts all rows alike."""
        weight = np.ones(self.nobs) / self.distribution.residual_std(self.row_scales)
        return (self.row_resid + self.moments()[0]) * weight, [weight]

    def within_chance(self, excess: float) -> bool:
        """Return whether a simulated panel is as uneven. V - U is not normal."""
        rng = np.random.default_rng(0)
        weight = self.standardised_rows()[1][0]
        for _ in range(_PANELS):
            noise, shortfall = self.distribution.draw(self.row_scales, (1, self.nobs), rng)
            resid = (noise[0] - shortfall[0] + self.moments()[0]) * weight
            patterns = Patterns(resid, [weight], self.codes, ~self.aside)
            if patterns.moderation.excess >= excess:
                return True
        return False

    def pattern_tails(self, prior: Moderation) -> Array:
        """Return the larger of the moderated F's tail and that among simulated firms."""
        patterns = self.patterns
        rng = np.random.default_rng(0)
        scales = self.row_scales.map(self.typical)
        tails = patterns.firm_tails(prior)
        spread = self.distribution.residual_std(scales)
        for size in np.unique(self.groups.sizes[self.groups.sizes > 1]):
            batch = min(_SIMULATED, max(1, _ROWS_AT_ONCE // size))
            deviations = [
                np.subtract(*self.distribution.draw(scales, (batch, size), rng)).std(axis=1)
                for _ in range(0, _SIMULATED, batch)
            ]
            lengths = np.sort(
                np.sqrt(size) * np.concatenate(deviations)[:_SIMULATED] / spread
            )
            of_size = self.groups.sizes == size
            found = np.sqrt(patterns.squares[of_size])
            far = lengths[-int(_TAIL * _SIMULATED) :]
            # A log-concave density's tail falls at least as fast as this exponential.
            beyond = _TAIL * np.exp(
                -np.maximum(found - far[0], 0.0) / (far - far[0]).mean()
            )
            share = 1 - lengths.searchsorted(found) / _SIMULATED
            tails[of_size] = np.maximum(
                tails[of_size], np.where(found > far[0], beyond, share)
            )
        return tails

    def row_pvalues(self, prior: Moderation | None = None) -> Array:
        """Return the larger of the moderated t's and the model's, under a flat π."""
        pvalues = super().row_pvalues(prior)
        suspects = np.flatnonzero(pvalues < _SUSPECT)
        batch = max(1, _ROWS_AT_ONCE // self.groups.sizes.max())
        for first in range(0, len(suspects), batch):
            some = suspects[first : first + batch]
            pvalues[some] = np.maximum(pvalues[some], self._tails_in_firm(some))
        return pvalues

    def _tails_in_firm(self, suspects: Array) -> Array:
        """Return the two-sided tail of some rows, given the other rows of their firms."""
        firms = Groups(self.groups.sizes[self.codes[suspects]])
        others = np.arange(self.nobs)[self.order][self.groups.rows(self.codes[suspects])]
        apart = others != firms.repeat(suspects)
        integrand = self._integrand(
            others[apart], Groups(firms.sum(1.0 * apart).astype(int))
        )
        with np.errstate(all="ignore"):
            levels, chances, _ = replace(integrand, law=None).posterior(4)
            rows = np.broadcast_to(suspects, levels.shape).ravel()
            scales = self.row_scales.of_rows(rows)
            areas = tail_areas(
                self.distribution, self.row_resid[rows] - levels.ravel(), scales
            )
        below, above = (
            (chances * area.reshape(levels.shape)).sum(axis=1)[0] for area in areas
        )
        return 2 * np.minimum(below, above)
