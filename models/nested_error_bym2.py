"""The nested-error model with BYM2 area effects, for one connected map. Areas count from 0.

`adjacency` is a dense 0/1 matrix over all areas, with or without a sample.
"""

import arviz as az
import numpy as np
import pymc as pm


def build(y, x, area, adjacency):
    values, vectors = np.linalg.eigh(np.diag(adjacency.sum(axis=1)) - adjacency)
    root = vectors[:, 1:] / np.sqrt(values[1:])
    root /= np.exp(np.log((root**2).sum(axis=1)).mean() / 2)  # a geometric mean variance of 1
    s = y.std()
    with pm.Model() as model:
        beta = pm.Flat("beta", shape=x.shape[1])
        sigma_u = pm.Truncated("sigma_u", pm.Weibull.dist(2, np.sqrt(2) * s), upper=3 * s)
        sigma_e = pm.Uniform("sigma_e", 0, 3 * s)
        pm.Potential("log_uniform", -pm.math.log(sigma_e))
        phi = pm.Uniform("phi", 0, 1)
        spatial = root @ pm.Normal("spatial", shape=len(root) - 1)
        independent = pm.Normal("independent", shape=len(root))
        standard = pm.math.sqrt(phi) * spatial + pm.math.sqrt(1 - phi) * independent
        u = pm.Deterministic("u", sigma_u * standard)
        pm.Normal("y", x @ beta + u[area], sigma_e, observed=y)
    return model


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    chain = np.eye(30, k=1) + np.eye(30, k=-1)  # areas along a coast
    area = rng.integers(0, 30, 150)
    y = rng.normal(rng.normal(0, 0.3, 30).cumsum()[area])
    with build(y, np.ones((150, 1)), area, chain):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["phi", "sigma_u", "sigma_e"]))
