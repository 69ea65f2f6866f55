"""The Box-Cox nested-error model (Rojas-Perilla et al. 2017) with a random λ. Areas count from 0.

y is divided by its geometric mean first, which gives the paper's scaled transformation: the
Jacobian is 1 for every λ. The design must hold a constant.
"""

import arviz as az
import numpy as np
import pymc as pm
from scipy.special import boxcox

import bayesfh as bf  # only for the example data


def build(y, x, area):
    y = y / np.exp(np.log(y).mean())
    s = min(boxcox(y, lam).std() for lam in np.linspace(0, 2, 11))
    with pm.Model() as model:
        lam = pm.Uniform("lam", 0, 2)
        beta = pm.Flat("beta", shape=x.shape[1])
        sigma_u = pm.Truncated(
            "sigma_u", pm.Weibull.dist(2, np.sqrt(2) * s), upper=3 * s
        )  # Rayleigh
        sigma_e = pm.Uniform("sigma_e", 0, 3 * s)
        pm.Potential("log_uniform", -pm.math.log(sigma_e))
        u = pm.Deterministic("u", sigma_u * pm.Normal("u_standard", shape=len(set(area))))
        pm.Potential("z", pm.logp(pm.Normal.dist(x @ beta + u[area], sigma_e), (y**lam - 1) / lam))
    return model


if __name__ == "__main__":
    crops = bf.datasets.load("crops")
    with build(
        crops["corn"].to_numpy(),
        np.c_[np.ones(37), (crops["corn_pixels"] - 300) / 70],
        crops["county"].to_numpy() - 1,
    ):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["lam", "beta", "sigma_u", "sigma_e"]))
