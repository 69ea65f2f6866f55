"""The logistic mixed model for a 0/1 outcome. Areas count from 0."""

import arviz as az
import numpy as np
import pymc as pm

import bayesfh as bf  # only for the example data


def build(y, x, area):
    with pm.Model() as model:
        beta = pm.Flat("beta", shape=x.shape[1])
        sigma_u = pm.Truncated("sigma_u", pm.Weibull.dist(2, np.sqrt(2)), upper=3)  # Rayleigh
        u = pm.Deterministic("u", sigma_u * pm.Normal("u_standard", shape=len(set(area))))
        pm.Bernoulli("y", logit_p=x @ beta + u[area], observed=y)
    return model


if __name__ == "__main__":
    schools = bf.datasets.load("schools_sample")
    with build(
        (schools["enrolment"] > 500).to_numpy(int),
        np.c_[np.ones(len(schools)), schools["type"] == "E"],
        schools.groupby("county").ngroup().to_numpy(),
    ):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["beta", "sigma_u"]))
