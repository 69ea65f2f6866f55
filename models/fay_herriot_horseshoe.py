"""Fay-Herriot with the regularised horseshoe (Piironen and Vehtari 2017). x has no constant."""

import arviz as az
import numpy as np
import pymc as pm

import bayesfh as bf  # only for the example data


def build(y, variance, x):
    areas, count = x.shape
    s = np.sqrt(y.var() + np.median(variance))
    standardised = (x - x.mean(axis=0)) / x.std(axis=0)
    expected = min(5, count / 2)  # how many covariates are thought to matter
    with pm.Model() as model:
        overall = pm.HalfCauchy("overall", expected / (count - expected) / np.sqrt(areas))
        local = pm.HalfCauchy("local", 1, shape=count)
        sd = s * ((overall * local) ** -2 + 2.0**-2) ** -0.5
        slopes = pm.Deterministic("slopes", sd * pm.Normal("slopes_standard", shape=count))
        sigma_u = pm.Truncated("sigma_u", pm.Weibull.dist(2, np.sqrt(2) * s), upper=3 * s)
        u = sigma_u * pm.Normal("u", shape=areas)
        mean = pm.Deterministic("mean", pm.Flat("intercept") + standardised @ slopes + u)
        pm.Normal("y", mean, np.sqrt(variance), observed=y)
    return model


if __name__ == "__main__":
    milk = bf.datasets.load("milk")
    x = np.c_[np.eye(4)[milk["region"] - 1, 1:], milk["n"]]
    with build(milk["y"].to_numpy(), milk["sd"].to_numpy() ** 2, x):
        idata = pm.sample(random_seed=1, target_accept=0.99)
    print(az.summary(idata, var_names=["slopes", "sigma_u"]))
