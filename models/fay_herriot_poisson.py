"""Disease mapping: Poisson counts, with a normal effect on the log of each area's rate or ratio."""

import arviz as az
import numpy as np
import pymc as pm


def build(counts, exposure, x):
    inner = np.maximum(counts, 0.5)  # only for the priors' scale
    s = np.sqrt(np.log(inner / exposure).var() + np.median(1 / inner))
    with pm.Model() as model:
        beta = pm.Flat("beta", shape=x.shape[1])
        sigma_u = pm.Truncated("sigma_u", pm.Weibull.dist(2, np.sqrt(2) * s), upper=3 * s)
        theta = x @ beta + sigma_u * pm.Normal("u", shape=len(counts))
        mean = pm.Deterministic("mean", pm.math.exp(theta))
        pm.Poisson("counts", exposure * mean, observed=counts)
    return model


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    expected = rng.uniform(1, 20, 40)
    deaths = rng.poisson(expected * rng.lognormal(0, 0.3, 40))
    with build(deaths, expected, np.ones((40, 1))):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["beta", "sigma_u"]))
