"""Fay-Herriot with the error on the original scale: y = exp(x'β + u) + e (Priam 2024, 2.2)."""

import arviz as az
import numpy as np
import pymc as pm

import bayesfh as bf  # only for the example data


def build(y, variance, x):
    s = np.sqrt(np.log(y).var() + np.median(variance / y**2))
    with pm.Model() as model:
        beta = pm.Flat("beta", shape=x.shape[1])
        sigma_u = pm.Truncated(
            "sigma_u", pm.Weibull.dist(2, np.sqrt(2) * s), upper=3 * s
        )  # Rayleigh
        mean = pm.Deterministic(
            "mean", pm.math.exp(x @ beta + sigma_u * pm.Normal("u", shape=len(y)))
        )
        pm.Normal("y", mean, np.sqrt(variance), observed=y)
    return model


if __name__ == "__main__":
    milk = bf.datasets.load("milk")
    with build(milk["y"].to_numpy(), milk["sd"].to_numpy() ** 2, np.eye(4)[milk["region"] - 1]):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["sigma_u", "mean"]))
