"""Programs that use what 0.2 added. They go with those of `cases`, which 0.1 could run too."""

from functools import partial

import numpy as np
import pandas as pd
from release.cases import (
    BATTERS,
    LINE,
    MILK,
    SAMPLE,
    SCHOOLS,
    SHORT,
    grid,
    schools,
    whole_fit,
)

import bayesfh as bf

CHAIN = pd.DataFrame({"first": MILK["id"][:-1].to_numpy(), "second": MILK["id"][1:].to_numpy()})
PANEL = pd.concat(
    [
        MILK.assign(year=2020 + step, y=MILK["y"] + 0.1 * np.sin(step * MILK["id"]))
        for step in range(3)
    ],
    ignore_index=True,
)
VIETNAM = bf.datasets.load("vietnam").query("commune <= 30")
VIETNAM = VIETNAM.assign(district=VIETNAM["commune"] // 3, weight=3.0 + VIETNAM["commune"] % 4)
HOUSEHOLDS = VIETNAM.groupby("commune").head(6)
HOUSEHOLDS = HOUSEHOLDS.assign(
    is_poor=HOUSEHOLDS["spending"] < 3000,
    surplus=(HOUSEHOLDS["spending"] - 2000).clip(lower=0),
)
POVERTY = {"indicators": ["mean", "head_count", "gini"], "threshold": 3000}


def milk(data=MILK, **options):
    return bf.FayHerriot("y ~ C(region)", data, area="id", se="sd", **options)


def households(outcome="spending", **options):
    options = {"area": "district", "transform": "box-cox", "weights": "weight"} | options
    return bf.NestedError(f"{outcome} ~ schooling + log(size)", HOUSEHOLDS, **options)


def sampling_laws():
    rates = partial(bf.FayHerriot, "average ~ 1", BATTERS, area="player", n="at_bats")
    models = {
        "gamma": milk(transform="box-cox", n="n"),
        "beta": rates(sampling="beta"),
        "binomial": rates(sampling="binomial"),
        "margins": bf.FayHerriot("y ~ 1", MILK, area="id", moe="sd", moe_level=0.9),
    }
    tables = {name: grid(model).predict().to_frame() for name, model in models.items()}
    return tables | {"gamma EB": models["gamma"].fit_eb().predict().to_frame()}


def structure():
    noisy = bf.FayHerriot(
        "y ~ n", MILK.assign(v=400.0), area="id", se="sd", covariate_variances={"n": "v"}
    )
    fits = {
        "sar": milk(neighbours=CHAIN, spatial="sar").fit_eb(),
        "panel": milk(PANEL, time="year").fit_eb(),
        "noisy": noisy.fit_eb(),
        "robust": milk().fit_eb(robust=True),
    }
    estimates = {name: fit.predict(replicates=4) for name, fit in fits.items()}
    tables = {name: item.to_frame() for name, item in estimates.items()}
    return tables | {
        "change": estimates["panel"].change(2020, 2022),
        "selection": bf.select(milk(), criterion="bic").to_frame(),
    }


def geographies():
    """With survey weights alone, by area, by region and for the nation."""
    posterior = grid(households(area="commune"))
    estimates = posterior.predict(VIETNAM, ["mean", "head_count", "total"])
    some = grid(schools("log")).predict(SCHOOLS, ["mean", "head_count", "total"], **LINE)
    regions = {county: county < "G" for county in some.areas}
    cells = VIETNAM.groupby(["commune", "schooling", "size"]).size().rename("N").reset_index()
    tables = {
        "areas": estimates,
        "aggregated": estimates.aggregate("district"),
        "aggregated with gaps": some.aggregate(regions),
        "regions": posterior.predict(VIETNAM, by="district", **POVERTY),
        "nation": posterior.predict(VIETNAM, by=True, **POVERTY),
        "cells": posterior.predict(cells, counts="N", **POVERTY),
        "people": posterior.predict(VIETNAM, weights="size", **POVERTY),
        "benchmarked": estimates.benchmark(0.2, se=0.02, indicator="head_count"),
    }
    held_out = bf.validate(households(), ["mean", "head_count"], hold_out="areas", engine="grid")
    return {name: item.to_frame() for name, item in tables.items()} | {"validation": held_out}


def jackknifed():
    communes = HOUSEHOLDS["commune"].unique()
    kept_weight = HOUSEHOLDS["weight"] * len(communes) / (len(communes) - 1)
    replicates = {
        f"rep{number}": kept_weight * (HOUSEHOLDS["commune"] != commune)
        for number, commune in enumerate(communes, start=1)
    }
    return HOUSEHOLDS.assign(**replicates)


def designs():
    design = {"weights": "weight", "strata": "type", "fpc": "stratum_size"}
    of_schools = partial(bf.direct, SAMPLE.eval("poor = meals > 50"), "enrolment", **design)
    of_households = partial(bf.direct, jackknifed(), "spending", area="district", weights="weight")
    return {
        "smooth": of_schools(area="county", smooth=True),
        "subset": of_schools(area="county", subset="poor", indicators=["mean", "total"]),
        "ratio": of_schools(area="type", denominator="meals"),
        "clusters": of_households(clusters="commune", replicates=10, **POVERTY),
        "replicates": of_households(replicate_weights="rep", replicate_type="jackknife", **POVERTY),
    }


CASES = {
    "sampling laws": sampling_laws,
    "structure": structure,
    "twofold EB": lambda: whole_fit(households(subarea="commune").fit_eb(), VIETNAM, draws=10),
    "geographies": geographies,
    "designs": designs,
}

FAST = {"engine": "fast", **SHORT}
ADAPTIVE = {"adaptive": True, "census": VIETNAM, "subarea": "commune"}

SAVED = {
    "area-gamma": (lambda: grid(milk(transform="box-cox", n="n")), {}, {}),
    "area-space-time": (lambda: milk(PANEL, time="year", neighbours=CHAIN).fit(**SHORT), {}, {}),
    "area-robust-eb": (lambda: milk().fit_eb(robust=True), {}, {"replicates": 4}),
    "unit-adaptive": (
        lambda: households(**ADAPTIVE).fit(**FAST),
        {},
        {"census": VIETNAM, **POVERTY},
    ),
    "unit-hurdle": (
        lambda: households("surplus", zeros="hurdle").fit(**FAST),
        {},
        {"census": VIETNAM},
    ),
    "unit-binary": (
        lambda: households("is_poor", transform="logit").fit(**FAST),
        {},
        {"census": VIETNAM},
    ),
    "unit-twofold-eb": (
        lambda: households(subarea="commune").fit_eb(),
        {},
        {"census": VIETNAM, "draws": 10},
    ),
}
