"""Entropy measures and targeting on real populations: `python -m benchmarks.tabulations`.

It runs `bf.estimate` on the census job of ../shared/populations/jobs.py.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd

import bayesfh as bf
from benchmarks.designs import jobs

SAMPLES = 10


def entropy_measures(rows):
    relative = rows["y"] / np.average(rows["y"], weights=rows["persons"])
    terms = {"theil": relative * np.log(relative), "mean_log_deviation": -np.log(relative)}
    return pd.Series({name: np.average(z, weights=rows["persons"]) for name, z in terms.items()})


def one_sample(name, seed):
    warnings.simplefilter("ignore")
    case = jobs()["case_of"]("census", *jobs()["populations"]()[name], np.random.default_rng(seed))
    design = {"weights": "weight", "strata": "stratum", "clusters": "cluster", "size": "persons"}
    survey = bf.Survey(case.sample, **design)
    estimates = bf.estimate(
        "y",
        survey,
        case.auxiliary,
        area="area",
        regions="region",
        subarea="subarea" if "subarea" in case.sample else None,
        covariates=case.covariates,
        indicators=["poor", "theil", "mean_log_deviation"],
        threshold=case.line,
        seed=seed,
        workers=1,
    )["area"]

    population = case.population
    truths = population.groupby("area").apply(entropy_measures)
    is_poor = population["y"] < case.line
    truths["poor"] = (population["persons"] * is_poor).groupby(population["area"]).sum()
    row = {"population": name}
    for indicator, truth in truths.items():
        table = estimates.to_frame().query("indicator == @indicator").set_index("area")
        table = table.loc[truth.index]
        row[f"{indicator}: coverage"] = 100 * truth.between(table["lower"], table["upper"]).mean()
        row[f"{indicator}: bias"] = 100 * (table["estimate"].mean() / truth.mean() - 1)
        row[f"{indicator}: undefined"] = 100 * table["estimate"].isna().mean()

    # A budget that covers a fifth of the people; and the same spent by the survey's own rates.
    people, shares = (
        population.groupby("area")["persons"].sum(),
        truths["poor"] / truths["poor"].sum(),
    )
    chosen = estimates.targeting(budget=people.sum() / 5)
    reached, claimed = shares[chosen.areas].sum(), chosen.reached.loc["share"]
    rates = jobs()["direct"](case, "head_count", "area").set_index("area")["direct"]
    in_order = people[rates.sort_values(ascending=False).index]
    by_survey = shares[in_order.index[in_order.cumsum() <= people.sum() / 5]].sum()
    row |= {"share: true": 100 * reached, "share: estimated": 100 * claimed["estimate"]}
    row["share: coverage"] = 100.0 * (claimed["lower"] <= reached <= claimed["upper"])
    return row | {"share: by the survey alone": 100 * by_survey}


if __name__ == "__main__":
    names = [
        name for name, (_, about) in jobs()["populations"]().items() if about["kind"] == "rich"
    ]
    with ProcessPoolExecutor() as pool:
        rows = pool.map(one_sample, *zip(*product(names, range(SAMPLES)), strict=True))
    table = pd.DataFrame(rows).groupby("population").mean().T
    print(table.assign(all=table.mean(axis=1)).round(1).to_string())
