"""The Box-Cox nested-error model with a random λ, for outcomes known only to their class.

Classes and areas count from 0. The likelihood is an ordered probit whose cut points are the
transformed limits. `middles` has a value inside each class, which sets only the priors' scale. The
design must hold a constant.
"""

import arviz as az
import numpy as np
import pymc as pm
from scipy.special import boxcox

import bayesfh as bf  # only for the example data


def build(classes, cuts, middles, x, area):
    unit = np.exp(np.log(middles[classes]).mean())
    s = min(boxcox(middles[classes] / unit, lam).std() for lam in np.linspace(0, 2, 11))
    with pm.Model() as model:
        lam = pm.Uniform("lam", 0, 2)
        beta = pm.Flat("beta", shape=x.shape[1])
        sigma_u = pm.Truncated("sigma_u", pm.Weibull.dist(2, np.sqrt(2) * s), upper=3 * s)
        sigma_e = pm.Uniform("sigma_e", 0, 3 * s)
        pm.Potential("log_uniform", -pm.math.log(sigma_e))
        u = pm.Deterministic("u", sigma_u * pm.Normal("u_standard", shape=len(set(area))))
        theta = x @ beta + u[area]
        limits = ((cuts / unit) ** lam - 1) / lam
        pm.OrderedProbit("classes", theta, limits, sigma_e, observed=classes, compute_p=False)
    return model


if __name__ == "__main__":
    schools = bf.datasets.load("schools_sample")
    cuts = np.array([250, 400, 600, 1000])
    with build(
        np.searchsorted(cuts, schools["enrolment"]),
        cuts,
        np.array([170, 325, 500, 800, 1400]),
        np.c_[np.ones(len(schools)), schools["type"] == "E"],
        schools.groupby("county").ngroup().to_numpy(),
    ):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["lam", "beta", "sigma_u", "sigma_e"]))
