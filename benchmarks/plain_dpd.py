"""The estimator as one would first write it: quad, and numerical derivatives."""

import numpy as np
from scipy.integrate import quad
from scipy.special import log_ndtr
from statsmodels.base.model import GenericLikelihoodModel

from sfmdpd._typing import Array


class PlainDPD(GenericLikelihoodModel):
    """A half-normal production frontier at alpha 0.3, in β, log σu and log σv."""

    alpha = 0.3

    def loglikeobs(self, params: Array) -> Array:
        """Return -H."""
        sigma_u, sigma_v = np.exp(params[-2:])
        sigma = np.hypot(sigma_u, sigma_v)

        def power(resid: Array, exponent: float) -> Array:
            t = resid / sigma
            log_f = log_ndtr(-t * sigma_u / sigma_v) - t * t / 2
            return np.exp(exponent * (log_f + np.log(np.sqrt(2 / np.pi) / sigma)))

        integral = quad(power, -np.inf, np.inf, args=(1 + self.alpha,))[0]
        resid = self.endog - self.exog @ params[:-2]
        return (1 + 1 / self.alpha) * power(resid, self.alpha) - integral


def fit_plain(endog: Array, exog: Array) -> Array:
    """Return the estimates, having computed their sandwich errors too."""
    beta = np.linalg.lstsq(exog, endog, rcond=None)[0]
    spread = np.std(endog - exog @ beta)
    start = np.r_[beta[0] + 0.8 * spread, beta[1:], np.log([spread, 0.8 * spread])]
    model = PlainDPD(endog, exog, extra_params_names=["log_sigma_u", "log_sigma_v"])
    results = model.fit(start, method="bfgs", disp=0)
    assert np.isfinite(results.bsejhj).all()
    return np.r_[results.params[:-2], np.exp(results.params[-2:])]
