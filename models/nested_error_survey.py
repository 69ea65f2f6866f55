"""The Box-Cox nested-error model with sub-areas, survey weights and a hurdle for zeros.

Areas and sub-areas count from 0. Each unit's log-likelihood is multiplied by its entry of
`likelihood_weights`: the survey weights, scaled to sum to the effective sample size, or else ones.
`first_stage` has each unit's sub-area's standardised log first-stage weight.
The first column of x is the constant, and the others are orthogonal with mean square 1.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import boxcox

import bayesfh as bf  # only for the example data


def effects(name, groups, width, upper):
    """Normal effects whose scale has a Rayleigh prior, for each unit."""
    prior = pm.Weibull.dist(2, np.sqrt(2) * width)
    scale = pm.Truncated(f"sigma_{name}", prior, upper=upper * width)
    standard = pm.Normal(f"{name}_standard", shape=len(set(groups)))
    return pm.Deterministic(name, scale * standard)[groups]


def build(y, x, area, subarea, likelihood_weights, first_stage):
    is_positive = y > 0
    amounts = y[is_positive] / np.exp(np.log(y[is_positive]).mean())
    s = min(boxcox(amounts, lam).std() for lam in np.linspace(0, 2, 11))
    with pm.Model() as model:
        # Whether the outcome is 0
        log_odds = x @ pm.Normal("zero_beta", 0, 2.5, shape=x.shape[1])
        log_odds += effects("zero_u", area, 0.75, 4) + effects("zero_v", subarea, 0.75, 4)
        log_odds += pm.Normal("zero_selection", 0, 0.5, shape=1) * first_stage
        pm.Potential(
            "zeros", likelihood_weights * pm.logp(pm.Bernoulli.dist(logit_p=log_odds), ~is_positive)
        )

        # How large it is otherwise. With weights the Jacobian is no longer 1.
        lam = pm.Uniform("lam", 0, 2)
        sigma_e = pm.Uniform("sigma_e", 0, 3 * s)
        pm.Potential("log_uniform", -pt.log(sigma_e))
        theta = x @ pm.Flat("beta", shape=x.shape[1])
        theta += effects("u", area, s, 3) + effects("v", subarea, s, 3)
        theta += pm.Normal("selection", 0, 0.5 * s, shape=1) * first_stage
        density = pm.logp(pm.Normal.dist(theta[is_positive], sigma_e), (amounts**lam - 1) / lam)
        pm.Potential(
            "amounts", likelihood_weights[is_positive] * (density + (lam - 1) * np.log(amounts))
        )
    return model


if __name__ == "__main__":
    schools = bf.datasets.load("schools_sample")
    county = schools.groupby("county").ngroup().to_numpy()
    kind_in_county = schools.groupby(["county", "type"]).ngroup().to_numpy()
    meals = ((schools["meals"] - schools["meals"].mean()) / schools["meals"].std()).to_numpy()
    weights = schools["weight"].to_numpy()
    with build(
        schools["english_learners"].to_numpy(float),
        np.c_[np.ones(len(meals)), meals],
        county,
        kind_in_county,
        weights * weights.sum() / (weights**2).sum(),
        (np.log(weights) - np.log(weights).mean()) / np.log(weights).std(),
    ):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["lam", "beta", "sigma_u", "sigma_v", "sigma_e"]))
