"""f = Σ πⱼ fⱼ and ∫ f^(1+α), with their derivatives in the predictors.

With ηⱼ the log odds, log f = log Σ exp(ηⱼ + log fⱼ) - log Σ exp(ηⱼ). The derivatives of
such a log of a sum are its terms' shares pⱼ, and pᵢ (δᵢⱼ - pⱼ).
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1

from sfmdpd._typing import Array
from sfmdpd.distributions import Derivatives, Distribution, HalfNormal, Scales, mixing
from sfmdpd.distributions.base import pairs
from sfmdpd.distributions.normal import Normal
from sfmdpd.distributions.quadrature import gauss_legendre
from sfmdpd.estimation.objective.chain import gram
from sfmdpd.estimation.objective.jet import Jet

# Each predictor's values, by the name of its block
Values = Mapping[str, Array]
# A class's panel ends: about its mean in standard deviations, and about zero in sigma_v.
_BODY = np.array([-8.5, -3.0])
_EDGE = np.array([-5.5, -1.5, 1.7, 5.8])
_NODES_AT_ONCE = 20_000
# This many σv above its frontier a class has died out. The far tail is slow to compute.
_GONE = 12.0


class Precision(NamedTuple):
    """How finely the integral is taken."""

    order: int  # the nodes in each panel
    table: float  # the points of a table for each width of the function's features
    error: float  # of I, in a typical case
    merging: float  # how wide merged panels may be, beside each class's own


FINE = Precision(order=10, table=3.5, error=1e-11, merging=0.7)
COARSE = Precision(order=6, table=2.0, error=1e-7, merging=1.0)


class Class(NamedTuple):
    """The names of one class's blocks. Classes may share a block."""

    label: str
    frontier: str
    sigma_u: str | None
    sigma_v: str
    logit: str | None  # the log odds against the last class

    @property
    def distribution(self) -> Distribution:
        """The distribution of its residual."""
        return HalfNormal() if self.sigma_u else Normal()

    @property
    def blocks(self) -> list[str]:
        """The blocks of its own density, in the distribution's order."""
        return [name for name in self[1:4] if name]

    def scales(self, values: Values) -> Scales:
        """Return its sigma_u and sigma_v."""
        sigma_v = np.exp(values[self.sigma_v])
        return Scales(
            np.exp(values[self.sigma_u]) if self.sigma_u else 0 * sigma_v, sigma_v
        )


def classes_of(blocks: Collection[str]) -> list[Class]:
    """Return the classes of the model that has these blocks."""
    if "logit_efficient" in blocks:
        return [
            Class("efficient", "frontier", None, "sigma_v", "logit_efficient"),
            Class("inefficient", "frontier", "sigma_u", "sigma_v", None),
        ]
    return latent_classes(sum(name.endswith(":sigma_v") for name in blocks))


def latent_classes(count: int) -> list[Class]:
    """Return classes that share nothing."""
    return [
        Class(
            f"class{j}",
            f"class{j}:frontier" if j > 1 else "frontier",
            f"class{j}:sigma_u",
            f"class{j}:sigma_v",
            f"logit{j}" if j < count else None,
        )
        for j in range(1, count + 1)
    ]


def normalised(logs: Sequence[Array] | Array) -> tuple[Array, Array]:
    """Return exp(logs) as shares along a first axis, and the log of their sum."""
    return mixing.posterior(np.array(np.broadcast_arrays(*logs)))


def log_priors(classes: Sequence[Class], values: Values) -> list[Array]:
    """Return log π for each class."""
    odds = [values[each.logit] if each.logit else np.zeros(1) for each in classes]
    total = normalised(odds)[1]
    return [of_class - total for of_class in odds]


def _by_class(
    classes: Sequence[Class], values: Values
) -> tuple[list[Derivatives], Array, Array, Array]:
    """Return each log fⱼ with its derivatives, the priors, the posteriors and log f."""
    priors = log_priors(classes, values)
    parts = [
        c.distribution.derivatives(values[c.frontier], c.scales(values)) for c in classes
    ]
    posterior, log_f = normalised([a + f.value for a, f in zip(priors, parts, strict=True)])
    return parts, np.exp(priors), posterior, log_f


def log_density(classes: Sequence[Class], jets: Mapping[str, Jet]) -> Jet:
    """Return log f, given the predictors."""
    values = {name: jet.value for name, jet in jets.items()}
    parts, prior, posterior, log_f = _by_class(classes, values)
    # It is a function of each log fⱼ, and then of each ηⱼ.
    arguments = [
        Jet.chain(part, [jets[name] for name in each.blocks])
        for each, part in zip(classes, parts, strict=True)
    ]
    arguments += [jets[each.logit] for each in classes if each.logit]
    count = len(classes)
    first = [*posterior, *(posterior - prior)[:-1]]
    second = []
    for row, column in pairs(len(arguments)):
        i = row % count
        j = column % count
        bend = posterior[i] * ((i == j) - posterior[j])
        second.append(bend if row < count else bend - prior[i] * ((i == j) - prior[j]))
    return Jet.chain(Derivatives(log_f, first, second), arguments)


def _merged(ends: Array, share: float) -> Array:
    """Return the ends of panels that serve all the classes, as points by ends.

    `ends` are each class's own, as classes by points by ends in rising order. Where classes
    overlap, all their ends together are far more than any needs. So an end is left out if
    the panel across it is within a `share` of the width of every class's own there.
    """
    edges = np.sort(np.hstack(list(ends)))
    middles = (edges[:, 1:] + edges[:, :-1]) / 2
    left = ends[..., :-1, None]
    right = ends[..., 1:, None]
    under = (left <= middles[:, None]) & (middles[:, None] <= right)
    allowed = share * np.where(under, right - left, np.inf).min(axis=(0, 2))
    start = edges[:, 0]
    least = allowed[:, 0]
    for k in range(1, edges.shape[1] - 1):
        least = np.minimum(least, allowed[:, k])
        needed = edges[:, k + 1] - start > least
        start = np.where(needed, edges[:, k], start)
        least = np.where(needed, allowed[:, k], least)
        edges[:, k] = np.where(needed, start, edges[:, -1])
    edges.sort()
    return edges[:, : 1 + (edges < edges[:, -1:]).sum(axis=1).max(initial=1)]


def _rule(
    classes: Sequence[Class], values: Values, precision: Precision
) -> tuple[Array, Array]:
    """Return changes to y and their weights, from panels under every class."""
    ends = []
    for each in classes:
        scales = each.scales(values)
        kind = each.distribution
        body = kind.residual_std(scales) * _BODY - kind.moments(scales)[0]
        ends.append(np.hstack([body, scales.sigma_v * _EDGE]) - values[each.frontier])
    edges = _merged(np.sort(ends), precision.merging)
    return gauss_legendre(edges[:, :-1], edges[:, 1:], precision.order)


def _by_rule(
    classes: Sequence[Class],
    names: list[str],
    points: Array,
    alpha: float,
    precision: Precision,
) -> Array:
    """Return I and its derivatives as rows, for each column of predictors.

    With p = 1 + α, gⱼ = ηⱼ + log fⱼ, its posterior mean slope s = Σ pⱼ ∂gⱼ, and the slope
    c of log Σ exp(ηⱼ), which is the same at all nodes,

        ∂I  = p ∫ f^p (s - c)
        ∂²I = p ∫ f^p [Σ pⱼ (∂²gⱼ + ∂gⱼ ∂gⱼᵀ) - s sᵀ - ∂c + p (s - c)(s - c)ᵀ]
    """
    values = dict(zip(names, points[..., None], strict=True))
    power = 1 + alpha
    nodes, weights = _rule(classes, values, precision)
    values |= {
        each.frontier: np.minimum(
            values[each.frontier] + nodes, _GONE * each.scales(values).sigma_v
        )
        for each in classes
    }
    parts, prior, posterior, log_f = _by_class(classes, values)
    weights *= np.exp(np.maximum(power * log_f, -200.0))

    count = len(nodes)
    size = len(names)
    s = np.zeros((count, size, nodes.shape[1]))
    c = np.zeros((count, size, 1))
    hessian = np.zeros((count, size, size))
    for each, part, share, chance in zip(classes, parts, prior, posterior, strict=True):
        places = [names.index(name) for name in each.blocks]
        slopes = part.gradient
        if each.logit:
            places = [*places, names.index(each.logit)]
            slopes = [*slopes, np.ones_like(nodes)]
            c[:, places[-1]] = share
        for place, slope in zip(places, slopes, strict=True):
            s[:, place] += chance * slope
        mass = weights * chance
        stacked = np.stack(slopes, axis=1)
        block = gram(stacked, mass[:, None], stacked)
        for (i, j), bend in zip(pairs(len(part.gradient)), part.hessian, strict=True):
            block[:, i, j] += np.einsum("rn,rn->r", mass, bend)
        hessian[:, np.array(places)[:, None], places] += block

    integral = weights.sum(axis=1)[:, None, None]
    of_s = s @ weights[..., None]
    gradient = of_s - integral * c
    hessian += alpha * gram(s, weights[:, None], s)
    hessian -= integral * c * (np.eye(size) - c.swapaxes(1, 2))
    hessian -= power * (gradient * c.swapaxes(1, 2) + c * of_s.swapaxes(1, 2))
    rows, columns = np.triu_indices(size)
    upper = hessian[:, rows, columns]
    return np.vstack([integral[:, 0, 0], power * gradient[..., 0].T, power * upper.T])


def _table(
    classes: Sequence[Class], names: list[str], rows: Array, along: str, density: float
) -> tuple[Array, Array | None]:
    """Return Chebyshev points of one predictor, and the map from them to the rows."""
    values = dict(zip(names, rows, strict=True))
    width = 1.0
    if along in (each.frontier for each in classes):
        width = np.hypot(*(np.exp(values[each.sigma_v][0]) for each in classes))
    x = values[along]
    centre = (x.max() + x.min()) / 2
    half = np.ptp(x) / 2 + 1e-9 * width
    count = 1 + 2 * density * (1 + half / width)
    if not count < min(len(x), 400):
        return rows, None
    count = int(count)
    grid = chebpts1(count)
    points = rows[:, :1].repeat(count, axis=1)
    points[names.index(along)] = centre + half * grid
    # The barycentric formula. Where x is one of the points, that takes all the weight.
    gaps = (x - centre) / half - grid[:, None]
    gaps[gaps == 0] = 1e-100
    terms = ((-1.0) ** np.arange(count) * np.sqrt(1 - grid**2))[:, None] / gaps
    return points, terms / terms.sum(axis=0)


def power_integral(
    classes: Sequence[Class], values: Values, alpha: float, precision: Precision
) -> Array:
    """Return I and its derivatives along a first axis, for each run and row.

    I differs by row through the gaps between the frontiers and through the odds. Where
    that makes one predictor, a table along it serves all the rows.
    """
    names = list(values)
    frontiers = {each.frontier for each in classes}
    gaps = {name: values[name] - values["frontier"] for name in frontiers}
    values = {**values, **gaps, "frontier": np.zeros((1, 1, 1))}
    varying = [name for name in names if values[name].shape[2] > 1]
    runs = np.concatenate(np.broadcast_arrays(*values.values()), axis=1)
    plans = [
        _table(classes, names, rows, varying[0], precision.table)
        if len(varying) == 1
        else (rows, None)
        for rows in runs
    ]
    points = np.hstack([table for table, _ in plans])
    step = _NODES_AT_ONCE // (len(classes) * (len(_BODY) + len(_EDGE)) * precision.order)
    cuts = range(0, points.shape[1], step)
    sums = np.hstack(
        [_by_rule(classes, names, points[:, k : k + step], alpha, precision) for k in cuts]
    )
    found = np.empty((len(sums), len(runs), 1, runs.shape[2]))
    first = 0
    for run, (table, spread) in enumerate(plans):
        part = sums[:, first : first + table.shape[1]]
        first += table.shape[1]
        found[:, run, 0] = part if spread is None else part @ spread
    return found
