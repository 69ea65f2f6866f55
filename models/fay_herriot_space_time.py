"""SAR effects in space and AR(1) in time (Marhuenda et al. 2013), and a walk that all areas share.

y and its variances have the shape (areas, periods), and x one more axis. y is NaN where there is
no sample, as in a period to forecast. The design must hold a constant.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt


def build(y, variance, x, adjacency):
    areas, periods = y.shape
    sampled = np.isfinite(y)
    s = np.sqrt(y[sampled].var() + np.median(variance[sampled]))
    w = adjacency / np.maximum(adjacency.sum(axis=1, keepdims=True), 1)
    with pm.Model() as model:
        beta = pm.Flat("beta", shape=x.shape[2])
        sigma_u, sigma_t, sigma_period = (
            pm.Truncated(name, pm.Weibull.dist(2, np.sqrt(2) * s), upper=3 * s)
            for name in ("sigma_u", "sigma_t", "sigma_period")
        )
        rho, rho_t = (pm.Uniform(name, -0.99, 0.99) for name in ("rho", "rho_t"))
        u = sigma_u * pt.linalg.solve(np.eye(areas) - rho * w, pm.Normal("u", shape=areas))

        shocks = sigma_t * pm.Normal("shocks", shape=(areas, periods))
        own = [shocks[:, 0] / pt.sqrt(1 - rho_t**2)]
        for period in range(1, periods):
            own.append(rho_t * own[-1] + shocks[:, period])
        walk = np.tri(periods, periods - 1, -1) @ pm.Normal("jumps", shape=periods - 1)

        effects = u[:, None] + pt.stack(own, axis=1) + sigma_period * walk
        mean = pm.Deterministic("mean", (x @ beta + effects).ravel())
        pm.Normal("y", mean[sampled.ravel()], np.sqrt(variance[sampled]), observed=y[sampled])
    return model


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    chain = np.eye(20, k=1) + np.eye(20, k=-1)  # areas along a coast
    y = rng.normal(0, 0.2, (20, 1)).cumsum(axis=0) + rng.normal(0, 0.25, (20, 5))
    y[:, -1] = np.nan
    with build(y, np.full((20, 5), 0.04), np.ones((20, 5, 1)), chain):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["rho", "rho_t", "sigma_u", "sigma_t"]))
