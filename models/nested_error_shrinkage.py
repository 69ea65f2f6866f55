"""The Box-Cox nested-error model with shrunk covariates, smooth terms, regions and context.

Areas and regions count from 0. The columns of `linear` and `smooth` are centred, with a row for
each unit. So are those of `context` and `components`, which come from the census's means for its
area. A rough regression of the outcome's normal scores gives `residual_sd`, and `squared` is the
square of its standardised prediction, less 1.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import boxcox
from scipy.stats import zscore

import bayesfh as bf  # only for the example data


def coefficients(name, count, width, upper=4, df=None):
    """Normal or Student-t coefficients, whose scale has a Rayleigh prior."""
    prior = pm.Weibull.dist(2, np.sqrt(2) * width)
    scale = pm.Truncated(f"sigma_{name}", prior, upper=upper * width)
    if df is None:
        standard = pm.Normal(f"{name}_standard", shape=count)
    else:
        standard = pm.StudentT(f"{name}_standard", df, shape=count)
    return pm.Deterministic(name, scale * standard)


def build(y, linear, smooth, squared, context, components, area, region, residual_sd):
    y = y / np.exp(np.log(y).mean())  # so that the Jacobian is 1
    s = min(boxcox(y, lam).std() for lam in np.linspace(0, 2, 11))
    of_areas = 0.2 * residual_sd * s
    with pm.Model() as model:
        theta = pm.Flat("beta", shape=1)
        theta += linear @ coefficients("gamma", linear.shape[1], 0.25 * s, df=3)
        theta += smooth @ coefficients("smooth", smooth.shape[1], 0.06 * s, df=3)
        theta += squared @ pm.Normal("curvature", 0, 0.05 * s, shape=1)
        theta += context @ coefficients("context", context.shape[1], of_areas)
        theta += components @ coefficients("context_components", components.shape[1], of_areas)
        of_regions = coefficients("region", len(set(region)), of_areas)
        theta += pm.Deterministic("centred_region", of_regions - of_regions.mean())[region]
        theta += coefficients("u", len(set(area)), s, upper=3)[area]

        lam = pm.Uniform("lam", 0, 2)
        sigma_e = pm.Uniform("sigma_e", 0, 3 * s)
        pm.Potential("log_uniform", -pt.log(sigma_e))
        pm.Potential("likelihood", pm.logp(pm.Normal.dist(theta, sigma_e), (y**lam - 1) / lam))
    return model


if __name__ == "__main__":
    census = bf.datasets.load("vietnam")
    numbers = ["size", "age", "schooling"]
    sample = census.groupby("commune").sample(4, random_state=1)
    commune = sample["commune"].to_numpy() - 1
    shares = (sample[numbers] / sample[numbers].max()).to_numpy()
    cosines = np.hstack([np.cos(np.pi * k * shares) / k for k in range(2, 5)])
    sizes = zscore(np.log(census.groupby("commune").size().to_numpy()))
    means = zscore(census.groupby("commune")[numbers].mean().to_numpy()) / np.sqrt(len(numbers))
    with build(
        sample["spending"].to_numpy(),
        zscore(sample[numbers].to_numpy()) / 2,
        cosines - cosines.mean(axis=0),
        zscore(sample[["schooling"]].to_numpy()) ** 2 - 1,
        sizes[commune, None],
        means[commune],
        commune,
        commune // 20,
        0.8,
    ):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["lam", "gamma", "sigma_u", "sigma_region", "sigma_e"]))
