"""Fay-Herriot with effects like Student's t, as a mixture of normals of limited width.

The limit keeps the mean finite when the model is put on the log scale. The effects are summed out.
"""

import arviz as az
import numpy as np
import pymc as pm

import bayesfh as bf  # only for the example data

PRECISIONS = 2.0 ** np.arange(-9, 3)


def build(y, variance, x):
    s = np.sqrt(y.var() + np.median(variance))
    with pm.Model() as model:
        beta = pm.Flat("beta", shape=x.shape[1])
        sigma_u = pm.Truncated("sigma_u", pm.Weibull.dist(2, np.sqrt(2) * s), upper=3 * s)
        tail_weight = pm.Uniform("tail_weight", 0.01, 0.5)  # one over the degrees of freedom
        log_shares = pm.math.log_softmax((np.log(PRECISIONS) - PRECISIONS) / (2 * tail_weight))
        of_effects = ((PRECISIONS / sigma_u**2) ** 2 + (1.5 * s) ** -4) ** -0.5

        total = of_effects + variance[:, None]  # (areas, components)
        residuals = (y - x @ beta)[:, None]
        joint = log_shares + pm.logp(pm.Normal.dist(0, pm.math.sqrt(total)), residuals)
        pm.Potential("y", pm.math.logsumexp(joint, axis=1).sum())
        gamma = pm.math.softmax(joint, axis=1) * of_effects / total
        # Given the parameters; so its average is the posterior mean, but its spread is too small.
        pm.Deterministic("mean", x @ beta + (gamma * residuals).sum(axis=1))
    return model


if __name__ == "__main__":
    milk = bf.datasets.load("milk")
    with build(milk["y"].to_numpy(), milk["sd"].to_numpy() ** 2, np.eye(4)[milk["region"] - 1]):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["sigma_u", "tail_weight"]))
