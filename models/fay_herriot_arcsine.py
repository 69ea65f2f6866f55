"""Fay-Herriot for proportions (Hirose et al. 2023), on the scale asin √y with variance 1/(4n)."""

import arviz as az
import numpy as np
import pymc as pm

import bayesfh as bf  # only for the example data


def build(y, n, x):
    z, sampling_variance = np.arcsin(np.sqrt(y)), 1 / (4 * n)
    s = np.sqrt(z.var() + np.median(sampling_variance))
    with pm.Model() as model:
        beta = pm.Flat("beta", shape=x.shape[1])
        sigma_u = pm.Truncated(
            "sigma_u", pm.Weibull.dist(2, np.sqrt(2) * s), upper=3 * s
        )  # Rayleigh
        theta = x @ beta + sigma_u * pm.Normal("u", shape=len(y))
        pm.Normal("z", theta, np.sqrt(sampling_variance), observed=z)
        pm.Deterministic("mean", pm.math.sin(theta) ** 2)
    return model


if __name__ == "__main__":
    batters = bf.datasets.load("batters")
    with build(batters["average"].to_numpy(), batters["at_bats"].to_numpy(), np.ones((18, 1))):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["sigma_u", "mean"]))
