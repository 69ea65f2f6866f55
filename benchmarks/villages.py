"""Is a model with only villages' covariates biased? `python -m benchmarks.villages`.

Each real population with clusters is fitted twice on each sample, without a benchmark: with its
short formula's columns for each unit, and with only their means by village.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd

import bayesfh as bf
from benchmarks.designs import jobs, populations

SAMPLES = 10


def one_sample(name, covariates, seed):
    warnings.simplefilter("ignore")
    population, formula = populations("amounts")[name]
    x = jobs()["short_design"](population, {"formula": formula})
    if covariates == "villages'":
        x = x.groupby(population["subarea"]).transform("mean")
    census = population[["area", "region", "subarea"]].join(x)
    sample = jobs()["survey_of"](population, np.random.default_rng(seed))
    sample = sample[["y", "weight", "stratum", "cluster"]].join(census)
    survey = bf.Survey(sample, weights="weight", strata="stratum", clusters="cluster")

    line = population["y"].quantile(0.3) + 1e-6
    outcomes = {"mean": population["y"], "head_count": population["y"] < line}
    places = {"area": "area", "regions": "region", "subarea": "subarea"}
    options = {"indicators": list(outcomes), "threshold": line, "benchmark": None, "workers": 1}
    analysis = bf.estimate("y", survey, census, **places, **options, seed=seed)

    means = population.groupby("area")["y"].mean()
    fifths = {"poorest": means <= means.quantile(0.2), "richest": means >= means.quantile(0.8)}
    rows = []
    for indicator, values in outcomes.items():
        truth = values.groupby(population["area"]).mean()
        table = analysis["area"].to_frame().query("indicator == @indicator").set_index("area")
        table = table.loc[truth.index]
        nation = analysis["all"].to_frame().query("indicator == @indicator")["estimate"].item()
        row = {"indicator": indicator, "population": name, "covariates": covariates}
        row["nation"] = 100 * (nation / values.mean() - 1)
        for fifth, is_in in fifths.items():
            row[fifth] = 100 * (table["estimate"] - truth)[is_in].mean() / truth.mean()
        row["coverage"] = 100 * truth.between(table["lower"] - 1e-9, table["upper"] + 1e-9).mean()
        rows.append(row)
    return rows


if __name__ == "__main__":
    names = [name for name, (table, _) in populations("amounts").items() if "subarea" in table]
    cases = product(names, ["units'", "villages'"], range(SAMPLES))
    with ProcessPoolExecutor() as pool:
        rows = [row for some in pool.map(one_sample, *zip(*cases, strict=True)) for row in some]
    by = ["indicator", "population", "covariates"]
    print(pd.DataFrame(rows).groupby(by).mean().round(1).to_string())
