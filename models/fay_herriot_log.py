"""The Fay-Herriot model for log y (Slud and Maiti 2006), with the delta method's variance v/y²."""

import arviz as az
import numpy as np
import pymc as pm

import bayesfh as bf  # only for the example data


def build(y, variance, x):
    z, sampling_variance = np.log(y), variance / y**2
    s = np.sqrt(z.var() + np.median(sampling_variance))
    with pm.Model() as model:
        beta = pm.Flat("beta", shape=x.shape[1])
        sigma_u = pm.Truncated(
            "sigma_u", pm.Weibull.dist(2, np.sqrt(2) * s), upper=3 * s
        )  # Rayleigh
        theta = x @ beta + sigma_u * pm.Normal("u", shape=len(y))
        pm.Normal("z", theta, np.sqrt(sampling_variance), observed=z)
        pm.Deterministic("mean", pm.math.exp(theta))
    return model


if __name__ == "__main__":
    milk = bf.datasets.load("milk")
    with build(milk["y"].to_numpy(), milk["sd"].to_numpy() ** 2, np.eye(4)[milk["region"] - 1]):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["sigma_u", "mean"]))
