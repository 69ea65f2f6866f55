"""Populations with what the plain model lacks, and quick fits of them."""

import numpy as np
import pandas as pd
from scipy.special import expit

import bayesfh as bf
from bayesfh.model.normalised import NormalisedModel


def survey(seed=0, count=20, villages=6, size=15, n=(3, 5), **has):
    """A sample and its population. n is (villages an area, units a village); area 0 has none.

    `has` gives the sizes of the departures: village, spread, slopes, tails and zeros. With
    `selection`, the weights rise with the villages' effects.
    """
    rng = np.random.default_rng(seed)
    village = np.arange(count * villages).repeat(size)
    area = village // villages

    def effects(name, groups):
        return has.get(name, 0) * rng.standard_normal(groups.max() + 1)[groups]

    x = rng.standard_normal(len(area)) + rng.normal(0, 0.5, count)[area]
    errors = rng.standard_t(3, len(area)) if has.get("tails") else rng.standard_normal(len(area))
    z = 2 + (0.4 + effects("slopes", area)) * x + rng.normal(0, 0.2, count)[area]
    of_village = effects("village", village)
    z += of_village + 0.3 * np.exp(effects("spread", area)) * errors
    is_zero = rng.random(len(z)) < has.get("zeros", 0) * 2 * expit(-x + effects("zeros", area))
    census = pd.DataFrame({"id": range(len(z)), "area": area, "village": village, "x": x})
    census["y"] = np.where(is_zero, 0, np.exp(z))
    census["w"] = rng.uniform(1, 3, len(z)) * np.exp(has.get("selection", 0) * of_village)
    chosen = (area > 0) & (village % villages < n[0]) & (census["id"] % size < n[1])
    return census[chosen].copy(), census


def two_stage(seed, outcome="amount", areas=15):
    """A stratified sample of villages, and its population. Poor ones are drawn 4 times as often.

    The census does not know the strata. The outcome is an "amount", "zeros" too, or "binary".
    """
    rng = np.random.default_rng(seed)
    village = np.arange(areas * 30).repeat(12)
    area, is_poor = village // 30, rng.random(areas * 30) < 0.3
    of_village = rng.normal(0, 0.1, len(is_poor)) - 0.5 * is_poor
    x = rng.standard_normal(len(area))
    z = 0.3 * x + rng.normal(0, 0.1, areas)[area] + of_village[village]
    y = np.exp(7 + z + rng.normal(0, 0.4, len(z)))
    is_low = rng.random(len(z)) < expit(-2 - 3 * z)
    y = {"amount": y, "zeros": np.where(is_low, 0, y), "binary": 1.0 * is_low}[outcome]

    chance = np.where(is_poor, 0.6, 0.15)
    census = pd.DataFrame({"area": area, "region": area % 3, "village": village, "x": x, "y": y})
    is_drawn = (rng.random(len(chance)) < chance)[village] & (np.arange(len(y)) % 2 == 0)
    return census.assign(w=2 / chance[village], poor=is_poor[village])[is_drawn], census


def designed(sample, **options):
    return bf.Survey(sample, weights="w", strata="poor", clusters="village", **options)


def model_of(sample, **options):
    return bf.NestedError("y ~ x", sample, area="area", **{"transform": "box-cox"} | options)


def everything(seed=0, **options):
    """A model with every part, and its census."""
    sample, census = survey(seed, count=10, village=0.2, spread=0.3, zeros=0.2, selection=2)
    parts = {"adaptive": True, "subarea": "village", "zeros": "hurdle", "weights": "w"}
    return model_of(sample, census=census, unit="id", **parts | options), census


def brief(model, **options):
    """Too short to trust, but enough to exercise what follows a fit."""
    return model.fit(**{"engine": "fast", "draws": 25, "tune": 200, "seed": 1} | options)


def fair(model, **options):
    """Long enough for estimates, and short enough that the chains are not extended."""
    return model.fit(**{"engine": "fast", "draws": 150, "tune": 500, "seed": 1} | options)


def binary(**options):
    sample, census = survey(village=0.3, selection=2)
    sample["y"] = sample["y"] > 7
    return model_of(sample, transform="logit", census=census, **options)


def normalised(model, priors="default"):
    return NormalisedModel.of(model._spec.weighting(None), priors, [])


COVARIATES = ["x", "rooms", "roof", "noise"]


def rich(seed=0, areas=24, size=80, n=15):
    """A sample and its population, with a count whose effect is curved, a category and noise.

    Areas 0 to 3 are region 0, and have no sample. Each area has 8 villages.
    """
    rng = np.random.default_rng(seed)
    area = np.arange(areas).repeat(size)
    census = pd.DataFrame(
        {"area": area, "region": area // 4, "village": np.arange(len(area)) // 10}
    )
    census["x"] = rng.standard_normal(len(area)) + rng.normal(0, 0.5, areas)[area]
    census["rooms"] = 1 + rng.poisson(2.5, len(area))
    census["roof"] = rng.choice(["tile", "thatch", "tin"], len(area), p=[0.5, 0.2, 0.3])
    census["noise"] = rng.standard_normal(len(area))
    z = (
        0.3 * census["x"]
        + 0.3 * np.minimum(census["rooms"], 3)
        - 0.4 * (census["roof"] == "thatch")
    )
    z += rng.normal(0, 0.15, areas // 4 + 1)[census["region"]] + rng.normal(0, 0.1, areas)[area]
    census["y"] = np.exp(5 + z + rng.normal(0, 0.3, len(area)))
    sample = census[area >= 4].groupby("area").sample(n, random_state=seed)
    return sample.assign(w=size / n), census


def shrunk(sample, census=None, **options):
    usual = {"area": "area", "transform": "log", "covariates": COVARIATES, "census": census}
    return bf.NestedError("y ~ 1", sample, **usual | options)
