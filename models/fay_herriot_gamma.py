"""The default model for a positive outcome: a random λ, gamma errors and modelled variances.

The Box-Cox transformation acts on the true means alone. y is divided by its geometric mean first,
so that one prior suits every λ. The design must hold a constant.
"""

import arviz as az
import numpy as np
import pymc as pm
from scipy import optimize, special, stats

import bayesfh as bf  # only for the example data


def pooled_squared_cvs(own, n):
    """Each squared CV is a curve in n times an F variable: noise over the area's own factor."""
    phi = np.average(own * n, weights=n - 1)
    df = (n - 1) / min(1 + 4 * phi + 7.5 * phi**2, 5)  # skewed values give noisier variances

    def loss(parameters):
        log_level, power, log_nu = parameters
        likelihood = stats.f.logpdf(own, df, np.exp(log_nu), scale=np.exp(log_level) * n**-power)
        prior = stats.norm.logpdf(power, 1, 0.3) + stats.norm.logpdf(log_nu, np.log(8), 0.5)
        return -likelihood.sum() - prior

    bounds = [(None, None), (None, None), (0, np.log(30))]
    _, power, log_nu = optimize.minimize(loss, [np.log(phi), 1, 2], bounds=bounds).x
    weight = df / (df + np.exp(log_nu))
    curve = np.average(own * n**power, weights=weight) * n**-power
    return weight * own + (1 - weight) * curve * (1 + curve)  # small samples understate a CV


def build(y, variance, x, n):
    squared_cv = pooled_squared_cvs(variance / y**2, n)
    unit = np.exp(np.log(y).mean())
    y = y / unit
    reference = min(np.linspace(0, 2, 11), key=lambda lam: special.boxcox(y, lam).var())
    s = np.sqrt(special.boxcox(y, reference).var() + np.median(squared_cv * y ** (2 * reference)))
    with pm.Model() as model:
        lam = pm.Uniform("lam", 0, 2)
        beta = pm.Flat("beta", shape=x.shape[1])
        rayleigh = pm.Weibull.dist(2, np.sqrt(2) * s)
        sigma_u = pm.Truncated("sigma_u", rayleigh, upper=3 * s)
        theta = x @ beta + sigma_u * pm.Normal("u", shape=len(y))
        mean = pm.math.maximum(1 + lam * theta, 1e-9) ** (1 / lam)
        pm.Gamma("y", alpha=1 / squared_cv, beta=1 / (squared_cv * mean), observed=y)
        pm.Deterministic("mean", unit * mean)
    return model


if __name__ == "__main__":
    milk = bf.datasets.load("milk")
    y, sd, n = (milk[name].to_numpy(float) for name in ("y", "sd", "n"))
    with build(y, sd**2, np.eye(4)[milk["region"] - 1], n):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["lam", "mean"]))
