"""The logistic mixed model for cases out of n, with an effect for each row. Areas count from 0."""

import arviz as az
import numpy as np
import pymc as pm

import bayesfh as bf  # only for the example data


def build(cases, trials, x, area):
    with pm.Model() as model:
        beta = pm.Flat("beta", shape=x.shape[1])
        rayleigh = pm.Weibull.dist(2, np.sqrt(2))
        sigma_u = pm.Truncated("sigma_u", rayleigh, upper=3)
        sigma_v = pm.Truncated("sigma_v", rayleigh, upper=3)
        u = pm.Deterministic("u", sigma_u * pm.Normal("u_standard", shape=len(set(area))))
        v = sigma_v * pm.Normal("v_standard", shape=len(cases))
        pm.Binomial("cases", trials, logit_p=x @ beta + u[area] + v, observed=cases)
    return model


if __name__ == "__main__":
    schools = bf.datasets.load("schools_sample")
    districts = (schools["enrolment"] > 500).groupby([schools["county"], schools["district"]])
    totals = districts.agg(["sum", "size"])
    with build(
        totals["sum"].to_numpy(),
        totals["size"].to_numpy(),
        np.ones((len(totals), 1)),
        totals.groupby("county").ngroup().to_numpy(),
    ):
        idata = pm.sample(random_seed=1, target_accept=0.95)
    print(az.summary(idata, var_names=["beta", "sigma_u", "sigma_v"]))
