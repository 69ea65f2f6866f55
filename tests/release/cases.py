"""Programs that use the public interface alone, and whose results a later release must repeat."""

from functools import partial

import numpy as np
import pandas as pd

import bayesfh as bf

MILK = bf.datasets.load("milk").assign(y=lambda table: table["y"].mask(table["id"] % 15 == 0))
BATTERS = bf.datasets.load("batters")
CROPS = bf.datasets.load("crops")
CROP_MEANS = bf.datasets.load("crop_means")
SCHOOLS = bf.datasets.load("schools").query("county < 'Lb'")
SAMPLE = bf.datasets.load("schools_sample").query("county < 'Lb'")
LINE = {"threshold": 0.6 * SAMPLE["enrolment"].median()}  # the release's default, unweighted


class CubeRoot(bf.Transform):
    name = "cube root"
    domain = (0, np.inf)

    def h(self, xp, y):
        return y ** (1 / 3)

    def kappa(self, xp, z):
        return z**3

    def log_slope(self, xp, y):
        return -xp.log(3) - 2 / 3 * xp.log(y)


def milk(transform, **options):
    if bf.transforms.get(transform).domain == (0, 1):
        options["bounds"] = (0, 2)
    options = {"sampling": "transformed"} | options
    return bf.FayHerriot("y ~ C(region)", MILK, area="id", se="sd", transform=transform, **options)


def batters(**options):
    return bf.FayHerriot("average ~ 1", BATTERS, area="player", n="at_bats", **options)


def crops(transform, **options):
    return bf.NestedError(
        "corn ~ corn_pixels", CROPS, area="county", transform=transform, **options
    )


def schools(transform):
    options = {"area": "county", "weights": "weight", "unit": "school", "transform": transform}
    return bf.NestedError("enrolment ~ type + meals", SAMPLE, **options)


def grid(model, **options):
    return model.fit(engine="grid", draws=200, seed=1, **options)


def first_draws(posterior):
    """Three draws of everything that ArviZ gets, as one long table."""
    rows = []
    for group in ("posterior", "log_likelihood", "posterior_predictive"):
        for name, values in posterior.idata[group].data_vars.items():
            if (
                name in ("u", "u_state") and "theta" in posterior.idata[group]
            ):  # the releases had θ alone
                continue
            some = values.isel(chain=0, draw=slice(3)).to_numpy().ravel()
            rows.append(pd.DataFrame({"name": f"{group}/{name}", "value": some}))
    return pd.concat(rows).sort_values("name", kind="stable")


def whole_fit(fit, *population, **options):
    """A fit's estimates, parameters and checks."""
    estimates = fit.predict(*population, **options)
    tables = {
        "estimates": estimates.to_frame(),
        "details": estimates.details(),
        "parameters": fit.summary().to_frame().reset_index(),
        "checks": fit.diagnose(estimates).to_frame()[["check", "status"]],
        "residuals": fit.plot_data("qq"),
        "predictive": fit.plot_data("predictive").iloc[::10],
    }
    if hasattr(fit, "idata"):
        tables["draws"] = first_draws(fit)
    return tables


def area_family(name):
    model = milk(name)
    return {
        "posterior": grid(model).predict().to_frame(),
        "EB": model.fit_eb().predict(replicates=4).to_frame(),
    }


def area_estimators():
    model = milk("log")
    methods = ("reml", "ml", "fh", "pr", "amrl", "ampl", "amrl_yl", "ampl_yl", "hl")
    backs = (
        "naive",
        "crude",
        "slud-maiti",
        "gauss-hermite",
        "gauss-legendre",
        "monte-carlo",
        "taylor",
        "exp-sum",
    )
    fit, arcsine = model.fit_eb(), batters(transform="arcsine").fit_eb("amrl")
    found = {name: model.fit_eb(name).predict(correction="multiplicative") for name in methods}
    found |= {name: fit.predict(name) for name in backs}
    found |= {name: fit.predict(mse=name, replicates=5) for name in ("jackknife", "bootstrap")}
    found |= {name: arcsine.predict("hirose", name) for name in ("hirose", "hirose-m1")}
    tables = {
        name: estimates.to_frame()[["estimate", "se", "lower"]] for name, estimates in found.items()
    }
    linearised = milk("dual").fit_eb("pr").linearised_variance().to_frame("variance").round(6)
    return tables | {"transformed": fit.transformed(), "linearised": linearised}


def unit_estimators():
    linear, curved = crops("identity"), crops("box-cox")
    means = {"means": CROP_MEANS, "sizes": "segments"}
    found = {
        "eblup": linear.fit_eb("ml").predict(**means),
        "tner1": curved.fit_eb().predict(CROPS, estimator="tner1", shrink=False),
        "tner2": curved.fit_eb().predict(**means, estimator="tner2", mse="wild", replicates=4),
        "ss": curved.fit_eb().predict(**means, estimator="ss"),
        "posterior from means": grid(linear).predict(**means),
    }
    criteria = ("ml", "skewness", "pooled-skewness", "kolmogorov-smirnov", "cramer-von-mises")
    lam = {name: curved.fit_eb(lam_method=name).params.round(3) for name in criteria}
    return {name: estimates.to_frame() for name, estimates in found.items()} | {
        "lam": pd.DataFrame(lam).loc[["lam"]]
    }


def populations():
    posterior = grid(schools("box-cox"))
    census = SCHOOLS.assign(k=1 + SCHOOLS["district"] % 3)
    unlinked = {"keep_observed": False, "draws": 20}
    found = {
        "by": posterior.predict(census, "all", by="type", **LINE),
        "weights": posterior.predict(census, ["gini", "q10"], weights="k", **unlinked),
        "relative line": posterior.predict(census, "head_count", threshold=np.median),
        "large": posterior.predict(census.assign(k=400), ["mean", "gini"], counts="k", **unlinked),
    }
    return {name: estimates.to_frame() for name, estimates in found.items()}


def questions():
    posterior = grid(milk("log"))
    estimates = posterior.predict(0.9)
    return {
        "ranks": estimates.ranks(k=3),
        "exceedance": estimates.exceedance(1).to_frame(),
        "difference": estimates.difference(1, 2).to_frame("difference"),
        "aggregate": estimates.aggregate("region", "n").to_frame(),
        "benchmark": estimates.benchmark(1.0, "n", method="variance").to_frame(),
        "compare": bf.compare(
            {"a": estimates, "b": milk("log").fit_eb().predict(level=0.9)}
        ).to_frame(),
        "sensitivity": posterior.prior_sensitivity().summary().to_frame(),
        "area LOO": bf.compare_transforms({"log": posterior, "identity": grid(milk("identity"))}),
        "unit LOO": bf.compare_transforms({name: grid(crops(name)) for name in ("log", "dual")}),
    }


def direct():
    design = {"area": "county", "weights": "weight", "strata": "type", "fpc": "stratum_size"}
    estimate = partial(bf.direct, SAMPLE, "enrolment", **design)
    return {
        "all": estimate(indicators="all", replicates=10),
        "clusters": bf.direct(SAMPLE, "enrolment", area="type", clusters="district"),
    }


CASES = {
    **{f"area family {name}": partial(area_family, name) for name in bf.transforms.names()},
    "area posterior": lambda: whole_fit(grid(milk("box-cox", shift=0.5))),
    "area posterior, flat": lambda: whole_fit(grid(batters(transform="arcsine"), priors="flat")),
    "area EB": lambda: whole_fit(milk("log").fit_eb()),
    "area estimators": area_estimators,
    "unit posterior": lambda: whole_fit(grid(schools("box-cox")), SCHOOLS, "all", **LINE),
    "unit posterior, fixed": lambda: whole_fit(grid(crops("log"), priors="half-normal"), CROPS),
    "unit EB": lambda: whole_fit(
        schools("dual").fit_eb(weighted=True),
        SCHOOLS,
        "all",
        draws=10,
        mse="parametric",
        replicates=4,
        **LINE,
    ),
    "unit estimators": unit_estimators,
    "populations": populations,
    "questions": questions,
    "direct": direct,
}


def own_prior():
    import pymc as pm

    return grid(milk(CubeRoot()), priors={"sigma_u": pm.HalfNormal.dist(0.1)})


SHORT = {"seed": 1, "draws": 50, "chains": 2}

# By file name: how the release made the fit, the arguments of `load`, and those of `predict`.
SAVED = {
    "area-nuts": (lambda: milk("box-cox").fit(**SHORT), {}, {}),
    "area-original": (lambda: milk("box-cox", sampling="original").fit(**SHORT), {}, {}),
    "area-binomial": (lambda: batters(sampling="binomial").fit(**SHORT), {}, {}),
    "area-own": (own_prior, {"transform": CubeRoot()}, {}),
    "area-eb": (lambda: milk("dual").fit_eb("amrl"), {}, {"replicates": 4}),
    "unit-nuts": (
        lambda: schools("box-cox").fit(**SHORT),
        {},
        {"census": SCHOOLS, "indicators": "all", **LINE},
    ),
    "unit-eb": (lambda: schools("log").fit_eb(weighted=True), {}, {"census": SCHOOLS, "draws": 10}),
}


def own_study():
    """A study with the library's scenario and estimators, which a folder knows by settings."""
    population = SCHOOLS.dropna(subset="enrolment")
    sampling = bf.studies.Sampling(population, "enrolment", area="county", strata="type", n=20)
    model = {"formula": "enrolment ~ type", "area": "county", "transform": "log"}
    estimators = {
        "direct": bf.studies.Direct("enrolment", area="county", weights="weight"),
        "EB": bf.studies.EB(**model, predict={"draws": 10}),
        "posterior": bf.studies.Posterior(**model, fit={"draws": 20}),
    }
    return bf.studies.Study("own", {"stratified": sampling}, estimators, seed=3)


STUDIES = {"own": own_study, "pfuderer": partial(bf.studies.builtin, "pfuderer")}


def as_arrays(tables):
    """From tables by name to one array for each column: floats, or else text."""
    arrays = {}
    for name, table in tables.items():
        for column, values in table.items():
            is_number = pd.api.types.is_numeric_dtype(values)
            arrays[f"{name}/{column}"] = (
                values.to_numpy(float) if is_number else np.array(list(map(str, values)))
            )
    return arrays
