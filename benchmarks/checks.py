"""Whether the plain model doubts the figures that it gets wrong: `python -m benchmarks.checks`.

It takes the populations and unit-level designs of ../shared/populations/score.py. An indicator
counts as doubted in a sample if over half of the areas have a doubt.
"""

import runpy
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import bayesfh as bf
from benchmarks.borrowing import FOLDER

SAMPLES = 4
SIMULATIONS = 500
POOR_COVERAGE = 85


@cache
def score():
    return runpy.run_path(str(FOLDER / "score.py"))


@cache
def populations():
    return score()["populations"]()


def coverage_and_doubts(formula, sample, census, seed):
    """A row for each indicator. The model is not told of the sample's design."""
    warnings.simplefilter("ignore")
    line = 0.6 * census["y"].median() + 1e-6
    truths = score()["truth"](census, line)
    model = bf.NestedError(formula, sample, area="area", transform="box-cox", unit="id")
    fit = model.fit(engine="grid", draws=400, seed=seed)
    estimates = fit.predict(census.drop(columns="y"), list(truths), threshold=line, workers=1)
    details = estimates.details()
    doubted = details["doubts"].fillna("").ne("").groupby(details["indicator"]).mean() > 0.5
    return [
        score()["measures"](estimates, truth, indicator) | {"doubted": doubted[indicator]}
        for indicator, truth in truths.items()
    ]


def real_sample(design, name, seed):
    table, formula = populations()[name]
    if not score()["applies"](design, table):
        return []
    census = score()["trimmed"](table, 30_000 if design == "cluster" else 12_000)
    if design == "cluster":
        census["subarea"] = census["area"].astype(str) + "/" + census["subarea"].astype(str)
    sample, _ = score()["SAMPLERS"][design](census, np.random.default_rng(seed))
    rows = coverage_and_doubts(formula, sample, census, seed)
    return [row | {"design": design, "population": name} for row in rows]


def is_false_alarm(seed, areas=40, size=60, n=12):
    """Whether any indicator is doubted when the data are log-normal, as the model allows."""
    rng = np.random.default_rng(seed)
    area = np.arange(areas).repeat(size)
    x, errors = rng.standard_normal((2, len(area)))
    effects = rng.standard_normal(areas)
    y = np.exp(5 + 0.4 * x + 0.2 * effects[area] + 0.5 * errors)
    census = pd.DataFrame({"id": np.arange(len(area)), "area": area, "x": x, "y": y})
    sample = census.groupby("area").sample(n, random_state=rng)
    return any(row["doubted"] for row in coverage_and_doubts("y ~ x", sample, census, seed))


def main():
    cases = product(score()["SAMPLERS"], populations(), range(SAMPLES))
    with ProcessPoolExecutor() as pool:
        rows = [row for some in pool.map(real_sample, *zip(*cases, strict=True)) for row in some]
        false_alarms = sum(pool.map(is_false_alarm, range(SIMULATIONS)))
    table = pd.DataFrame(rows).groupby(["design", "population", "indicator"]).mean()
    table["covers poorly"] = table["cover"] < POOR_COVERAGE
    for groups in (["covers poorly", "design"], "covers poorly"):
        print(table.groupby(groups)["doubted"].agg(["size", "mean"]).round(2), end="\n\n")
    print(f"False alarms: {false_alarms} of {SIMULATIONS} simulated samples")


if __name__ == "__main__":
    main()
