"""The default model for a rate: a random λ on the odds, and beta errors.

`n` is the effective sample size, p(1 - p)/v, and need not be whole. The scale z is divided by the
geometric mean of its slope, so that one prior suits every λ. The design must hold a constant.
"""

import arviz as az
import numpy as np
import pymc as pm
from scipy.special import boxcox

import bayesfh as bf  # only for the example data


def build(y, n, x):
    inner = np.where(np.isin(y, (0, 1)), (n * y + 0.5) / (n + 1), y)  # only for the priors' scale
    odds = inner / (1 - inner)
    unit = np.exp(np.log(odds).mean())
    odds = odds / unit
    reference = min(np.linspace(0, 2, 11), key=lambda lam: boxcox(odds, lam).var())
    sampling_variance = odds ** (2 * reference) / (n * inner * (1 - inner))
    s = np.sqrt(boxcox(odds, reference).var() + np.median(sampling_variance))
    with pm.Model() as model:
        lam = pm.Uniform("lam", 0, 2)
        beta = pm.Flat("beta", shape=x.shape[1])
        rayleigh = pm.Weibull.dist(2, np.sqrt(2) * s)
        sigma_u = pm.Truncated("sigma_u", rayleigh, upper=3 * s)
        theta = x @ beta + sigma_u * pm.Normal("u", shape=len(y))
        true_odds = unit * pm.math.maximum(1 + lam * theta, 1e-12) ** (1 / lam)
        mean = pm.Deterministic("mean", true_odds / (1 + true_odds))
        log_mean = pm.math.log(pm.math.maximum(mean, 1e-300))
        pm.Potential("y", n * y * log_mean + n * (1 - y) * pm.math.log1p(-mean))
    return model


if __name__ == "__main__":
    batters = bf.datasets.load("batters")
    with build(batters["average"].to_numpy(), np.full(18, 45), np.ones((18, 1))):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["lam", "mean"]))
