"""Fay-Herriot with one covariate that is itself an estimate, of known variance.

Its true values are normal about a regression on the `exact` covariates, which hold a constant.
"""

import arviz as az
import numpy as np
import pymc as pm


def build(y, variance, exact, estimate, its_variance):
    s = np.sqrt(y.var() + np.median(variance))
    residual_square = np.linalg.lstsq(exact, estimate)[1][0] / len(y)
    with pm.Model() as model:
        scatter = pm.InverseGamma("scatter", 1, 0.1 * residual_square)
        regression = exact @ pm.Flat("gamma", shape=exact.shape[1])
        true = pm.Normal("true", regression, pm.math.sqrt(scatter), shape=len(y))
        pm.Normal("estimate", true, np.sqrt(its_variance), observed=estimate)

        synthetic = exact @ pm.Flat("beta", shape=exact.shape[1]) + pm.Flat("slope") * true
        sigma_u = pm.Truncated("sigma_u", pm.Weibull.dist(2, np.sqrt(2) * s), upper=3 * s)
        mean = pm.Deterministic("mean", synthetic + sigma_u * pm.Normal("u", shape=len(y)))
        pm.Normal("y", mean, np.sqrt(variance), observed=y)
    return model


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    true = rng.normal(size=50)
    y, estimate = rng.normal(1 + 2 * true, 0.7), rng.normal(true, 0.5)
    with build(y, np.full(50, 0.25), np.ones((50, 1)), estimate, np.full(50, 0.25)):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["slope", "sigma_u"]))
