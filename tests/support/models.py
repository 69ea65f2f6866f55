"""One small model of each kind, between them with every likelihood and every part."""

import numpy as np
import pandas as pd
from helpers import area_model, areas, batters_model, gamma_areas, milk_model, rates
from support.counts import clusters, disease
from support.surveys import binary, everything, rich, shrunk

import bayesfh as bf


def ring(count):
    """Neighbours in a ring, but for the last area, which is an island."""
    return {area: [(area + 1) % (count - 1)] for area in range(count - 1)} | {count - 1: []}


def counts_in_space_and_time():
    table = disease(count=60, expected=20).assign(
        area=np.arange(60) // 3, year=np.tile([2020, 2021, 2023], 20)
    )
    table.loc[4, "deaths"] = np.nan
    options = {"exposure": "expected", "time": "year", "neighbours": ring(20)}
    return bf.FayHerriot("deaths ~ x", table, area="area", **options)


def bracketed():
    sample = bf.datasets.load("schools_sample")
    cuts = [250, 400, 600, 1000]
    sample["enrolment"] = pd.cut(sample["enrolment"], [0, *cuts, np.inf])
    options = {"transform": "box-cox", "brackets": cuts}
    return bf.NestedError("enrolment ~ type", sample, area="county", **options)


def with_terms():
    sample, census = rich(areas=10)
    options = {"regions": "region", "subarea": "village", "transform": "log", "smooth": False}
    return shrunk(sample, census, **options)


EVERY_KIND = {
    "delta method": lambda: milk_model(transform="log"),
    "gamma": lambda: area_model(gamma_areas(), n="n", transform="box-cox"),
    "beta": lambda: area_model(rates(), n="n", transform="bounded-box-cox"),
    "binomial": lambda: batters_model(sampling="binomial", effects="heavy-tailed"),
    "autoregressive, with noisy covariates": lambda: area_model(
        areas(count=20, unsampled=2).assign(x_var=0.01),
        neighbours=ring(20),
        spatial="sar",
        covariate_variances={"x": "x_var"},
    ),
    "counts in space and time": counts_in_space_and_time,
    "hurdle": lambda: everything()[0],
    "terms": with_terms,
    "yes or no": lambda: binary(adaptive=True),
    "cases out of n": lambda: bf.NestedError(
        "cases ~ x", clusters(areas=8)[0], area="area", trials="n"
    ),
    "brackets": bracketed,
}
