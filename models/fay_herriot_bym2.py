"""BYM2 effects (Riebler et al. 2016) with a random λ and gamma errors, for one connected map.

y is NaN where there is no sample. `adjacency` is a dense 0/1 matrix, which suits a few hundred
areas. The design must hold a constant.
"""

import arviz as az
import numpy as np
import pymc as pm
from scipy import special


def spatial_root(adjacency):
    """R, for which RR' is the intrinsic field's covariance, with a geometric mean variance of 1."""
    values, vectors = np.linalg.eigh(np.diag(adjacency.sum(axis=1)) - adjacency)
    root = vectors[:, 1:] / np.sqrt(values[1:])
    return root / np.exp(np.log((root**2).sum(axis=1)).mean() / 2)


def build(y, variance, x, adjacency):
    sampled = np.isfinite(y)
    squared_cv = (variance / y**2)[sampled]
    unit = np.exp(np.log(y[sampled]).mean())
    y = y[sampled] / unit
    reference = min(np.linspace(0, 2, 11), key=lambda lam: special.boxcox(y, lam).var())
    s = np.sqrt(special.boxcox(y, reference).var() + np.median(squared_cv * y ** (2 * reference)))
    with pm.Model() as model:
        lam = pm.Uniform("lam", 0, 2)
        beta = pm.Flat("beta", shape=x.shape[1])
        sigma_u = pm.Truncated("sigma_u", pm.Weibull.dist(2, np.sqrt(2) * s), upper=3 * s)
        phi = pm.Uniform("phi", 0, 1)
        spatial = spatial_root(adjacency) @ pm.Normal("spatial", shape=len(x) - 1)
        independent = pm.Normal("independent", shape=len(x))
        u = sigma_u * (pm.math.sqrt(phi) * spatial + pm.math.sqrt(1 - phi) * independent)
        mean = pm.math.maximum(1 + lam * (x @ beta + u), 1e-9) ** (1 / lam)
        pm.Gamma("y", alpha=1 / squared_cv, beta=1 / (squared_cv * mean[sampled]), observed=y)
        pm.Deterministic("mean", unit * mean)
    return model


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    chain = np.eye(40, k=1) + np.eye(40, k=-1)  # areas along a coast
    y = np.exp(3 + rng.normal(0, 0.1, 40).cumsum()) * rng.gamma(50, 1 / 50, 40)
    with build(y, y**2 / 50, np.ones((40, 1)), chain):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["lam", "phi", "sigma_u"]))
