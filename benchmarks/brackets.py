"""Bracketed against exact incomes: `python -m benchmarks.brackets [NAME ...]`.

Each rich population in ../shared is cut into eight equal classes. The recommended model is fitted
to the same two-stage samples with the exact incomes and with only the classes.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd

import bayesfh as bf
from benchmarks.designs import WITH_CLUSTERS, jobs, measures, populations, print_table

SAMPLES = 12
CLASSES = 8


def one_sample(name, seed):
    warnings.simplefilter("ignore")
    population, formula = populations("amounts")[name]
    census = bf.Census(population.drop(columns="y"), size="persons")
    sample = jobs()["survey_of"](population, np.random.default_rng(seed))
    # Reported incomes heap, so the cuts and the line are put just above any heap.
    cuts = population["y"].quantile(np.arange(1, CLASSES) / CLASSES).to_numpy() + 1e-6
    line = population["y"].quantile(0.3) + 1e-6
    outcomes = {"mean": population["y"], "head_count": (population["y"] < line).astype(float)}
    in_classes = sample.assign(y=np.searchsorted(cuts, sample["y"]) + 1)

    rows = []
    for incomes, table, brackets in (("exact", sample, None), ("bracketed", in_classes, cuts)):
        start = time.process_time()
        survey = bf.Survey(
            table, weights="weight", strata="stratum", clusters="cluster", size="persons"
        )
        model = bf.NestedError(
            formula,
            survey,
            area="area",
            subarea="subarea" if "subarea" in population else None,
            transform="box-cox",
            adaptive=True,
            census=census,
            brackets=brackets,
        )
        fit = model.fit(engine="fast", seed=seed)
        estimates = fit.predict(indicators=list(outcomes), threshold=line, draws=400, workers=1)
        rows += [
            {"indicator": indicator, "incomes": incomes, "population": name}
            | measures(estimates, population, values, population["persons"], indicator)
            | {"seconds": time.process_time() - start}
            for indicator, values in outcomes.items()
        ]
    return rows


def main(*names):
    rich = [name for name in populations("amounts") if name not in WITH_CLUSTERS]
    cases = product(names or rich, range(SAMPLES))
    with ProcessPoolExecutor() as pool:
        rows = [row for some in pool.map(one_sample, *zip(*cases, strict=True)) for row in some]
    table = pd.DataFrame(rows).groupby(["incomes", "indicator", "population"]).mean()
    exact, bracketed = table.loc["exact"], table.loc["bracketed"]
    columns = {
        "area coverage": bracketed["area"],
        "exact coverage": exact["area"],
        "rmse, % of exact": 100 * np.sqrt(bracketed["mse"] / exact["mse"]),
        "national bias": bracketed["bias"],
        "exact bias": exact["bias"],
        "national coverage": bracketed["nation"],
        "cpu, times exact": bracketed["seconds"] / exact["seconds"],
    }
    print_table(pd.DataFrame(columns))
    print_table(pd.DataFrame(columns).groupby("indicator").mean())


if __name__ == "__main__":
    main(*sys.argv[1:])
