"""A distribution with a parameter of its own, which edits no file of the package."""

import numpy as np

from sfmdpd.distributions import Derivatives, Distribution, Limit, Shape, TruncatedNormal


def with_mu(scales):
    return scales._replace(mu=scales.hump * scales.sigma_u)


class Humped(Distribution):
    """U is a normal cut at zero, whose mode is `hump` times sigma_u."""

    name = "humped"
    parameters = ("sigma_u", "sigma_v", "hump")
    shapes = (Shape("hump", lower=Limit(0.01, "U is half normal."), upper=Limit(3.0)),)

    def derivatives(self, resid, scales):
        value, first, second = TruncatedNormal().derivatives(resid, with_mu(scales))
        e, m, u, v = first
        ee, em, eu, ev, mm, mu, mv, uu, uv, vv = second
        # The mode has the same slope, itself, in log sigma_u and in log hump.
        mode = scales.hump * scales.sigma_u
        hh = mode * m + mode**2 * mm
        hessian = [
            *(ee, eu + mode * em, ev, mode * em),
            *(uu + 2 * mode * mu + hh, uv + mode * mv, mode * mu + hh),
            *(vv, mode * mv, hh),
        ]
        gradient = [e, u + mode * m, v, mode * m]
        return Derivatives(value, gradient, [h + np.zeros_like(value) for h in hessian])

    def moments(self, scales):
        return TruncatedNormal().moments(with_mu(scales))

    def inefficiency_isf(self, probability, scales):
        return TruncatedNormal().inefficiency_isf(probability, with_mu(scales))

    def conditional(self, resid, scales):
        return TruncatedNormal().conditional(resid, with_mu(scales))
