"""From the user's arrays to a unit-free problem, and from theta back again."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypedDict, cast

import numpy as np

from sfmdpd._typing import Array, Numeric
from sfmdpd.estimation.objective.nonlinear import Curve, NonlinearResidual
from sfmdpd.estimation.objective.predictors import Linear, Residual
from sfmdpd.estimation.objective.problem import LOG_TINY, Role
from sfmdpd.estimation.whitening import CollinearError, centre_and_scale, whiten


class Design(NamedTuple):
    """A matrix with a name for each column."""

    matrix: Array
    names: Sequence[str]


@dataclass(frozen=True)
class Block:
    """A group of parameters, which together make one predictor.

    With determinants, the parameters of a scale are the coefficients of log σ².
    """

    names: list[str]
    heading: str
    role: Role
    design: str | None = None  # the sample's matrix that holds its determinants
    largest: float = np.inf  # the absolute value that its parameter cannot pass


class Predictors(TypedDict):
    """The data of a `Problem`."""

    resid: Residual
    shape: dict[str, Linear]
    roles: dict[str, Role]
    remoteness: Array
    resolution: float


class StandardFrontier(NamedTuple):
    """A frontier in standard units: β = shift + transform @ theta."""

    resid: Residual
    shift: Array
    transform: Array
    centre: float  # of y
    scale: float
    remoteness: Array


@dataclass(frozen=True)
class Units:
    """The map between theta and the parameters as reported.

    It is affine, after which a constant scale is exponentiated, and each parameter is
    multiplied by exp(tilt @ theta).
    """

    shift: Array
    transform: Array
    logged: Array
    scale: float  # of y
    tilt: Array | None = None

    def params(self, theta: Array) -> Array:
        """Return the reported parameters, along the last axis."""
        params = theta @ self.transform.T + self.shift
        if self.tilt is not None:
            params *= np.exp(theta @ self.tilt.T)
        return np.exp(params, out=params, where=self.logged)

    def theta(self, params: Array) -> Array:
        """Return theta for one vector of reported parameters."""
        with np.errstate(divide="ignore"):
            linear = np.log(params, out=params.astype(float), where=self.logged)
        linear = np.where(
            np.isneginf(linear), np.where(self.logged, 1, 2) * LOG_TINY, linear
        )
        rows = np.abs(self.transform).max(axis=1)
        matrix = self.transform / rows[:, None]
        theta = np.linalg.solve(matrix, (linear - self.shift) / rows)
        return theta if self.tilt is None else theta * np.exp(-self.tilt @ theta)

    def jacobian(self, params: Array) -> Array:
        """Return ∂params/∂theta."""
        jacobian = np.where(self.logged, params, 1.0)[:, None] * self.transform
        if self.tilt is None:
            return jacobian
        factor = np.exp(self.tilt @ self.theta(params))
        return factor[:, None] * jacobian + params[:, None] * self.tilt

    def zero(self, block: slice, role: Role) -> Array | float:
        """Return a block's parameters where its quantity is zero in every row."""
        if role is not Role.SCALE or self.logged[block.start]:
            return 0.0
        # log σ² is -∞, through the columns that make the constant.
        constant = np.abs(self.transform[block, block.start])
        return np.where(constant > 1e-9 * constant.max(), -np.inf, 0.0)

    def subset(self, kept: Array) -> Units:
        """Return the map for whole blocks of the parameters."""
        transform = self.transform[np.ix_(kept, kept)]
        return Units(self.shift[kept], transform, self.logged[kept], self.scale)


def response_scale(endog: Array, name: str) -> tuple[float, float]:
    """Return the centre and the scale of y, which must vary."""
    centre, scale = centre_and_scale(endog, name, reach=np.inf)
    if scale == 0:
        raise ValueError(f"{name} is constant ({centre:g}), so there is nothing to fit.")
    return centre, scale


def linear_frontier(endog: Array, name: str, exog: Design, cost: bool) -> StandardFrontier:
    """Standardise y = Xβ + error."""
    design, transform, has_constant, remoteness = whiten(*exog)
    sign = -1.0 if cost else 1.0
    offset = sign * endog
    centre, scale = response_scale(offset, name)
    origin = centre if has_constant else 0.0
    offset -= origin
    offset /= scale
    resid = Linear(design[None], offset[None, None], has_constant)
    shift = (sign * origin) * transform[:, 0]
    return StandardFrontier(
        resid, shift, (-sign * scale) * transform, centre, scale, remoteness
    )


def _standard_block(
    block: Block, frontier: StandardFrontier, matrices: Mapping[str, Array]
) -> tuple[Residual, Array, Array, Numeric]:
    """Return a block's predictor, its shift and transform, and the rows' remoteness."""
    if block.role is Role.FRONTIER:
        return frontier.resid, frontier.shift, frontier.transform, 0.0
    unit = frontier.scale if block.role is Role.LOCATION else 1.0
    origin = float(np.log(frontier.scale)) if block.role is Role.SCALE else 0.0
    if block.design is None:
        return Linear(), np.array([origin]), np.array([[unit]]), 0.0
    design, matrix, has_constant, distance = whiten(matrices[block.design], block.names)
    # The predictor is log σ, and the coefficients are those of log σ².
    matrix = (2.0 if block.role is Role.SCALE else unit) * matrix
    lone = has_constant and len(design) == 1
    offset = 0.0 if has_constant else -origin
    predictor = Linear(None if lone else design[None], offset, has_constant)
    return predictor, has_constant * origin * matrix[:, 0], matrix, distance


def logged_places(blocks: Mapping[str, Block]) -> Array:
    """Return which parameters theta holds in logs: the constant scales, and the shapes."""
    return np.array(
        [
            b.role in (Role.SCALE, Role.SHAPE) and b.design is None
            for b in blocks.values()
            for _ in b.names
        ]
    )


def _gather(
    blocks: Mapping[str, Block],
    predictors: Sequence[Residual],
    remoteness: Array,
    resolution: float,
) -> Predictors:
    others = zip(list(blocks)[1:], predictors[1:], strict=True)
    return Predictors(
        resid=predictors[0],
        shape={name: cast(Linear, predictor) for name, predictor in others},
        roles={name: block.role for name, block in blocks.items()},
        remoteness=remoteness,
        resolution=resolution,
    )


def standardise(
    frontier: StandardFrontier, blocks: Mapping[str, Block], matrices: Mapping[str, Array]
) -> tuple[Predictors, Units]:
    """Return all the predictors in standard units, of which the frontier's is the first."""
    parts = [_standard_block(block, frontier, matrices) for block in blocks.values()]
    predictors, shifts, transforms, distances = zip(*parts, strict=True)
    shift = np.concatenate(shifts)
    transform = np.zeros((len(shift), len(shift)))
    start = 0
    for matrix in transforms:
        end = start + len(matrix)
        transform[start:end, start:end] = matrix
        start = end
    remoteness = frontier.remoteness + sum(distances)
    resolution = 1e-13 * (1.0 + abs(frontier.centre) / frontier.scale)
    units = Units(shift, transform, logged_places(blocks), frontier.scale)
    return _gather(blocks, predictors, remoteness[None, None], resolution), units


def unstandardised(
    resid: Residual, blocks: Mapping[str, Block], matrices: Mapping[str, Array]
) -> Predictors:
    """Return the predictors in the user's units."""

    def predictor(block: Block) -> Residual:
        if block.role is Role.FRONTIER:
            return resid
        if block.design is None:
            return Linear()
        return Linear(
            matrices[block.design].T[None] * (0.5 if block.role is Role.SCALE else 1.0)
        )

    rows = np.broadcast_to(0.0, (1, 1, len(matrices["exog"])))
    return _gather(blocks, list(map(predictor, blocks.values())), rows, 1e-13)


def nonlinear_frontier(
    endog: Array, name: str, curve: Curve, start: Array, names: Sequence[str], cost: bool
) -> StandardFrontier:
    """Standardise y = g(x, β) + error about a first, outlier-resistant fit."""
    centre, scale = response_scale(endog, name)
    factor = (1.0 if cost else -1.0) / scale
    offset = (-factor * endog)[None, None]
    ones = np.ones(len(endog))
    beta = start
    curve = curve.split_if_possible(start)
    for loss in ("soft_l1", "cauchy"):
        curve = curve.calibrated(beta, scale)
        resid = NonlinearResidual([curve], offset, factor, beta, np.diag(curve.reach))
        origin = np.zeros(len(beta))
        typical = np.median(np.abs(resid.value(origin[None])))
        width = float(np.clip(2 * typical, 1e-8, 1.0))
        step = resid.fit(origin, ones, loss=loss, f_scale=width, max_nfev=200, ftol=1e-6)
        beta = beta + curve.reach * step

    curve = curve.calibrated(beta, scale)
    with np.errstate(all="ignore"):
        slopes = curve.jacobian(beta).copy()
    if not np.isfinite(slopes).all():
        raise ValueError(
            "The frontier's derivatives are not finite near "
            f"{dict(zip(names, beta.tolist(), strict=True))}. Try other start values."
        )
    for row, reach in zip(slopes, curve.reach, strict=True):
        # Differences leave rounding noise on what is exactly zero or constant.
        if np.abs(row).max() * reach < 1e-9 * scale:
            row[:] = 0.0
        elif np.ptp(row) < 1e-6 * np.abs(row).max():
            row[:] = row.mean()
    try:
        whitened = whiten(slopes.T, names, tolerance=1e-7)
    except CollinearError as error:
        cause = "have the same effect" if error.names[1:] else "has no effect"
        raise ValueError(
            f"The parameters are not identified: {', '.join(error.names)} {cause} on the "
            f"frontier near {dict(zip(names, beta.round(6).tolist(), strict=True))}. "
            "Fix one of them at a number, or try other start values."
        ) from None
    transform = whitened.transform / factor
    resid = NonlinearResidual(
        [curve], offset, factor, beta, transform, whitened.has_constant
    )
    return StandardFrontier(resid, beta, transform, centre, scale, whitened.remoteness)
