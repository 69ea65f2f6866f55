"""The nested-error model y = x'β + u + e (Battese, Harter and Fuller 1988). Areas count from 0."""

import arviz as az
import numpy as np
import pymc as pm

import bayesfh as bf  # only for the example data


def build(y, x, area):
    s = y.std()
    with pm.Model() as model:
        beta = pm.Flat("beta", shape=x.shape[1])
        sigma_u = pm.Truncated(
            "sigma_u", pm.Weibull.dist(2, np.sqrt(2) * s), upper=3 * s
        )  # Rayleigh
        sigma_e = pm.Uniform("sigma_e", 0, 3 * s)
        pm.Potential("log_uniform", -pm.math.log(sigma_e))
        u = pm.Deterministic("u", sigma_u * pm.Normal("u_standard", shape=len(set(area))))
        pm.Normal("y", x @ beta + u[area], sigma_e, observed=y)
    return model


if __name__ == "__main__":
    crops = bf.datasets.load("crops")
    with build(
        crops["corn"].to_numpy(),
        np.c_[np.ones(37), (crops["corn_pixels"] - 300) / 70],
        crops["county"].to_numpy() - 1,
    ):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["beta", "sigma_u", "sigma_e"]))
