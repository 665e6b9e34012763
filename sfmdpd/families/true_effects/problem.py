"""The loss of firms with eₜ = A + Vₜ - Uₜ, whose level A is fixed, normal, or W - P.

The integral of the loss has d dimensions, so it is simulated. Firms are drawn from g, the
model with its scales divided by √(1 + αᵢ), and ∫ f^(1+αᵢ) is the mean of f^(1+αᵢ) / g. That
ratio would be constant if f were normal, so a few draws do the work of thousands from f.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from sfmdpd._typing import Array
from sfmdpd.distributions import Distribution, Exponential, HalfNormal, Scales
from sfmdpd.distributions.sobol import sobol_points
from sfmdpd.estimation.objective.groups import Groups
from sfmdpd.estimation.objective.jet import Jet
from sfmdpd.estimation.objective.predictors import Index, select
from sfmdpd.estimation.objective.problem import Role, Terms
from sfmdpd.families.firms.problem import FirmProblem, shrinkage
from sfmdpd.families.true_effects.quadrature import Integrand

# Nodes in each panel, and the least number of simulated firms in all and of each length.
# Doubling them moves no estimate on the real data by a tenth of its standard error.
ORDER, DRAWS, _DRAWS_OF_EACH = 8, 512, 32
# As a share of σv, a level's scale below this is zero as far as the density shows.
_NEGLIGIBLE = 1e-6


def draws_for(count: int, size: int) -> Array:
    """Return the uniforms of W and P, then of each row's V and U, for an even `count`.

    They are the same at every call. Each second firm has the normal parts of the one
    before, reversed, or chance alone would give the loss a slope in a scale that is near
    zero.
    """
    points = sobol_points(count // 2, 2 * size + 2).clip(1e-9, 1 - 1e-9).repeat(2, axis=0)
    points[1::2, ::2] = 1 - points[1::2, ::2]
    return points


@lru_cache(maxsize=256)
def _shared_draws(size: int, count: int) -> Array:
    """Return the uniforms of each row's V, U, W and P, for `count` firms of one size."""
    points = draws_for(count, size)
    rows = points[:, 2:].reshape(-1, 2).T
    return np.vstack([rows, points[:, :2].repeat(size, axis=0).T])


def _quantile(
    law: Distribution, uniforms: Array, log_scale: Jet, mu: Jet | None = None
) -> Jet:
    """Return the quantiles of a distribution of inefficiency, as a function of theta."""
    scale = log_scale.exp()
    if mu is None:
        return scale * law.inefficiency_isf(uniforms, Scales(1.0))
    shape = mu * scale**-1
    step = 3e-4 * (1 + np.abs(shape.value))
    low, middle, high = (
        law.inefficiency_isf(uniforms, Scales(1.0, mu=shape.value + k * step))
        for k in (-1, 0, 1)
    )
    return scale * shape.map(
        middle, (high - low) / (2 * step), (high - 2 * middle + low) / step**2
    )


@dataclass(frozen=True, kw_only=True)
class TrueEffectsProblem(FirmProblem):
    """After the rows' predictors come log sigma_w and log sigma_p, if there are any."""

    law: Distribution | None  # of the level; None if it is fixed
    order: int = ORDER
    draws: Mapping[int, int] | None = None  # for each length, if not the `allotment`
    # The last simulation, which serves every block of a large sample
    memory: dict[object, Jet] = field(default_factory=dict, compare=False, repr=False)
    # With determinants each firm has draws of its own: the uniforms of each, by row
    own_draws: Array | None = None

    @property
    def extent(self) -> int:
        """Each row is evaluated at many nodes, and so is each simulated one."""
        simulated = sum(size * count for size, count in self.allotment.items())
        return max(2 * self.nobs, min(simulated, 8000) if self.alpha else 0)

    @property
    def shows_in_mean(self) -> bool:
        """Whether U moves the mean of e in a way that nothing else can absorb."""
        by_row = not {"mu", "sigma_u"}.isdisjoint(self.varying)
        return by_row or not (self.fixed or "frontier" in self.constants)

    @property
    def of_level(self) -> list[str]:
        """The level's blocks, in the order of its distribution's parameters."""
        return [name for name in ("sigma_p", "sigma_w") if name in self.shape]

    @cached_property
    def allotment(self) -> Mapping[int, int]:
        """How many firms of each length are simulated: in proportion to those there are."""
        if self.draws is not None:
            return self.draws
        counts = np.bincount(
            self.sizes, None if self.weights is None else self.weights[0, 0]
        )
        wanted = np.maximum(
            counts / counts.sum() * np.clip(self.ngroups / 2, DRAWS, 4 * DRAWS),
            _DRAWS_OF_EACH,
        )
        return {
            size: 2 ** round(np.log2(wanted[size]))
            for size in np.unique(self.sizes).tolist()
        }

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"memory": {}}

    def _cut(
        self, samples: Array, some: Index, rows: Index, **others: Any
    ) -> TrueEffectsProblem:
        draws = None if self.own_draws is None else select(self.own_draws, samples, rows)
        return super()._cut(
            samples, some, rows, own_draws=draws, draws=self.allotment, **others
        )

    def level_scales(self, theta: Array) -> Scales:
        """Return σp and σw, in the places of σu and σv."""
        own = {name: np.exp(self.predictor(name, theta)) for name in self.of_level}
        return Scales(own.get("sigma_p", 0.0), own.get("sigma_w", 0.0))

    def integrand(self, groups: Groups, values: Mapping[str, Array]) -> Integrand:
        """Return what is integrated over the level, given each predictor's values."""
        own = {
            n: values[n] if n == "mu" else np.exp(values[n])
            for n in self.distribution.parameters
        }
        least = _NEGLIGIBLE * own["sigma_v"].min(axis=2, keepdims=True)
        level = [np.maximum(np.exp(values[name]), least) for name in self.of_level]
        level_scales = Scales(*[0.0] * (2 - len(level)), *level)
        return Integrand(
            groups,
            values["frontier"],
            self.distribution,
            Scales(**own),
            self.law,
            level_scales,
        )

    def _log_density(self, groups: Groups, jets: Mapping[str, Jet]) -> Jet:
        integrand = self.integrand(groups, {name: jet.value for name, jet in jets.items()})
        rows = [jets[name] for name in ("frontier", *self.distribution.parameters)]
        return integrand.log_density(
            self.order, rows, [jets[name] for name in self.of_level]
        )

    def _ratios(self, groups: Groups, jets: Mapping[str, Jet], uniforms: Array) -> Jet:
        """Return f^(1+αᵢ) / g for simulated firms, whose rows have some uniforms."""
        power = 1 + self.alpha * shrinkage(groups.sizes - self.fixed)[None, None]
        shrink = -np.log(power) / 2
        narrow = {
            name: jet + (shrink if name in self.of_level else groups.repeat(shrink))
            if self.roles[name] is Role.SCALE
            else jet
            for name, jet in jets.items()
        }
        of_v, of_u, of_w, of_p = np.split(uniforms, 4, axis=1)
        resid = narrow["sigma_v"].exp() * ndtri(of_v)
        if "sigma_u" in narrow:
            resid = resid - _quantile(
                self.distribution, of_u, narrow["sigma_u"], narrow.get("mu")
            )
        if self.law is not None:
            level = narrow["sigma_w"].exp() * ndtri(of_w[..., groups.starts])
            if "sigma_p" in narrow:
                level = level - _quantile(
                    self.law, of_p[..., groups.starts], narrow["sigma_p"]
                )
            resid = resid + level.linear(groups.repeat, groups.sum)
        log_f, log_g = (
            self._log_density(groups, {**own, "frontier": resid}) for own in (jets, narrow)
        )
        return (log_f * power - log_g).exp()

    def _integral(self, jets: Mapping[str, Jet]) -> Jet:
        """Return ∫ f^(1+αᵢ) for each firm."""
        if self.own_draws is not None and self.varying:
            draws = np.split(self.own_draws, self.own_draws.shape[1] // 4, axis=1)
            first, *others = (
                self._ratios(self.groups, jets, uniforms) for uniforms in draws
            )
            return sum(others, first) * (1 / len(draws))
        sizes, counts = map(np.array, zip(*self.allotment.items(), strict=True))
        values = b"".join(
            jet.value.tobytes() + jet.slopes.tobytes() for jet in jets.values()
        )
        key = values, counts.tobytes(), self.alpha, self.order, self.distribution
        if (ratios := self.memory.get(key)) is None:
            uniforms = np.hstack([_shared_draws(*pair) for pair in self.allotment.items()])
            ratios = self._ratios(Groups(sizes.repeat(counts)), jets, uniforms[None])
            self.memory.clear()
            self.memory[key] = ratios
        by_size, kinds = Groups(counts), sizes.searchsorted(self.sizes)
        return ratios.linear(
            lambda values: by_size.mean(values)[..., kinds],
            lambda weights: by_size.repeat(weights @ np.eye(len(sizes))[kinds] / counts),
        )

    def terms(self, theta: Array) -> Terms:
        """Return the log density and the integral, with c folded into both."""
        jets = self.jets(theta)
        log_density = self._log_density(self.groups, jets)
        if not self.alpha:
            return Terms(*log_density.as_term())
        links, folded = (log_density + self.log_factor / self.alphas).as_term()
        del jets["frontier"]
        integral = self._integral(jets) * np.exp(self.log_factor)
        return Terms(links, folded, self.alphas, *integral.as_term())

    def draw(self, theta: Array, count: int, rng: np.random.Generator) -> Array:
        """Return new values of e, with a new level for each firm unless those are fixed."""
        resid = np.subtract(
            *self.distribution.draw(self.scales(theta), (count, 1, self.nobs), rng)
        )
        if self.law is None:
            return resid
        levels = self.law.draw(self.level_scales(theta), (count, 1, self.ngroups), rng)
        return resid + self.groups.repeat(np.subtract(*levels))


def persistent_law(transient: Distribution) -> Distribution:
    """Return the distribution of W - P: exponential P if U is so, else half normal."""
    return Exponential() if isinstance(transient, Exponential) else HalfNormal()
