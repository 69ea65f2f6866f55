"""The Box-Cox Fay-Herriot model with a random λ, under sampling="transformed".

On real surveys its λ is biased; fay_herriot_gamma.py has the default model.

y is divided by its geometric mean first. The Jacobian is then 1 for every λ, so it drops out, and
one prior suits them all. The design must hold a constant.
"""

import arviz as az
import numpy as np
import pymc as pm
from scipy.special import boxcox

import bayesfh as bf  # only for the example data


def build(y, variance, x):
    unit = np.exp(np.log(y).mean())
    y, variance = y / unit, variance / unit**2
    reference = min(np.linspace(0, 2, 11), key=lambda lam: boxcox(y, lam).var())
    s = np.sqrt(boxcox(y, reference).var() + np.median(variance * y ** (2 * reference - 2)))
    with pm.Model() as model:
        lam = pm.Uniform("lam", 0, 2)
        beta = pm.Flat("beta", shape=x.shape[1])
        sigma_u = pm.Truncated(
            "sigma_u", pm.Weibull.dist(2, np.sqrt(2) * s), upper=3 * s
        )  # Rayleigh
        theta = x @ beta + sigma_u * pm.Normal("u", shape=len(y))
        z, sampling_sd = (y**lam - 1) / lam, np.sqrt(variance) * y ** (lam - 1)
        pm.Potential("z", pm.logp(pm.Normal.dist(theta, sampling_sd), z))
        pm.Deterministic("mean", unit * pm.math.maximum(1 + lam * theta, 0) ** (1 / lam))
    return model


if __name__ == "__main__":
    milk = bf.datasets.load("milk")
    with build(milk["y"].to_numpy(), milk["sd"].to_numpy() ** 2, np.eye(4)[milk["region"] - 1]):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["lam", "mean"]))
