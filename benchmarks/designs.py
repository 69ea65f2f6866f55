"""Real populations under a two-stage design: `python -m benchmarks.designs KIND [NAME ...]`.

The kinds are "amounts" and "binary". It needs the populations in ../shared, and draws their
`survey_of` samples. It prints Markdown tables, by population and over all of them.
"""

import json
import runpy
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import bayesfh as bf
from benchmarks.borrowing import FOLDER

SAMPLES = 20
WITH_CLUSTERS = ("us_census2000_wages", "california_schools")


@cache
def jobs():
    return runpy.run_path(str(FOLDER / "jobs.py"))


@cache
def populations(kind):
    """By name, the table and its short formula. A 0/1 outcome is being in the lowest fifth."""
    entries = json.loads((FOLDER / "jobs.json").read_text())
    entries += [
        entry | {"kind": "rich"}
        for entry in json.loads((FOLDER / "populations.json").read_text())
        if entry["name"] in WITH_CLUSTERS
    ]
    chosen = {}
    for entry in entries:
        if entry["kind"] == "rich" or entry["kind"] == kind:
            table = pd.read_csv(FOLDER / entry["file"])
            if entry["kind"] == "rich" and kind == "binary":
                table["y"] = (table["y"] < table["y"].quantile(0.2)).astype(float)
            chosen[entry["name"]] = jobs()["prepared"](table), entry["formula"]
    return chosen


def measures(estimates, population, values, people, indicator):
    """Coverage in per cent, the areas' squared error and the nation's bias."""
    regions = population.groupby("area")["region"].first()
    by_geography = {
        "area": estimates,
        "region": estimates.aggregate(regions),
        "nation": estimates.aggregate(),
    }
    row = {}
    for geography, table in by_geography.items():
        places = population[geography]
        truth = (values * people).groupby(places).sum() / people.groupby(places).sum()
        rows = table.to_frame().query("indicator == @indicator").set_index("area").loc[truth.index]
        covers = 100 * ((rows["lower"] <= truth + 1e-9) & (truth - 1e-9 <= rows["upper"]))
        row[geography] = covers.mean()
        if geography == "area":
            row["lowest tenth"] = covers[truth <= truth.quantile(0.1)].mean()
            row["highest tenth"] = covers[truth >= truth.quantile(0.9)].mean()
            row["published"] = 100 * np.mean(rows["flag"] == "publish")
            row["mse"] = np.mean((rows["estimate"] - truth) ** 2) / truth.mean() ** 2
        if geography == "nation":
            row["bias"] = 100 * (rows["estimate"].iloc[0] / truth.iloc[0] - 1)
            row["se, %"] = 100 * rows["se"].iloc[0] / truth.iloc[0]
    return row


def one_sample(kind, name, seed):
    """The recommended call, before and after benchmarking. A refused sample gives no rows."""
    warnings.simplefilter("ignore")
    population, formula = populations(kind)[name]
    size = "persons" if "persons" in population else None
    sample = jobs()["survey_of"](population, np.random.default_rng(seed))
    survey = bf.Survey(sample, weights="weight", strata="stratum", clusters="cluster", size=size)
    model = bf.NestedError(
        formula,
        survey,
        area="area",
        subarea="subarea" if "subarea" in population else None,
        transform="box-cox" if kind == "amounts" else "logit",
        adaptive=True,
        census=bf.Census(population.drop(columns="y"), size=size),
    )
    try:
        fit = model.fit(engine="fast", seed=seed)
    except bf.BayesFHError as error:
        print(f"{name}, sample {seed}: {error}", file=sys.stderr)
        return []

    line = population["y"].quantile(0.3) + 1e-6
    outcomes = {"mean": population["y"]}
    if kind == "amounts":
        outcomes["head_count"] = (population["y"] < line).astype(float)
    before = fit.predict(indicators=list(outcomes), threshold=line, draws=400, workers=1)
    benchmarks = {
        "none": before,
        "nation": before.benchmark(survey),
        "regions": before.benchmark(survey, by="region"),
    }
    people = population[size] if size else pd.Series(1.0, population.index)
    return [
        {"benchmark": benchmark, "indicator": indicator, "population": name}
        | measures(estimates, population, values, people, indicator)
        for (benchmark, estimates), (indicator, values) in product(
            benchmarks.items(), outcomes.items()
        )
    ]


def main(kind, *names):
    cases = product([kind], names or populations(kind), range(SAMPLES))
    with ProcessPoolExecutor() as pool:
        rows = [row for some in pool.map(one_sample, *zip(*cases, strict=True)) for row in some]
    table = pd.DataFrame(rows).groupby(["benchmark", "indicator", "population"], sort=False).mean()
    table = table.sort_index(level=[0, 1], sort_remaining=False)
    table["rmse, %"] = 100 * np.sqrt(table.pop("mse"))

    overall = table.groupby(["benchmark", "indicator"]).mean()
    overall["rmse, %"] = np.exp(np.log(table["rmse, %"]).groupby(["benchmark", "indicator"]).mean())
    print_table(table)
    print_table(overall)


def print_table(table):
    cells = table.round(1).reset_index().astype(str).fillna("")
    for line in (cells.columns, ["---"] * cells.shape[1], *cells.to_numpy()):
        print("| " + " | ".join(line) + " |")
    print()


if __name__ == "__main__":
    main(*sys.argv[1:])
