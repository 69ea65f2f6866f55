"""What space and time gain on real data: `python -m benchmarks.borrowing DESIGN [NAME ...]`.

The designs are "areas", "units" and "panels". It needs the populations in ../shared, and prints a
Markdown table. Errors and interval scores are over those of independent effects on the same data.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from formulaic import model_matrix

import bayesfh as bf

FOLDER = Path(__file__).parents[2] / "shared" / "populations"
SAMPLES = 8
BRIEF = {"chains": 2, "draws": 400, "tune": 300, "progress": False}


def scores(rows, truth, method, part):
    """The interval score is the width, plus 40 times the distance of a miss."""
    truth = np.asarray(truth)
    miss = np.maximum(rows["lower"] - truth, 0) + np.maximum(truth - rows["upper"], 0)
    return {
        "method": method,
        "part": part,
        "coverage": 100 * np.mean(miss == 0),
        "mse": np.mean((rows["estimate"].to_numpy() - truth) ** 2),
        "score": np.mean((rows["upper"] - rows["lower"] + 40 * miss).to_numpy()),
    }


def area_scores(estimates, census, method):
    rows = estimates.to_frame()
    truth = census.groupby("area")["y"].mean()[rows["area"]].to_numpy()
    for part, chosen in {"sampled": rows["in_sample"], "unsampled": ~rows["in_sample"]}.items():
        yield scores(rows[chosen], truth[chosen], method, part)


def survey(entry, seed):
    """Areas with 12 or more positive outcomes; 4 to 12 from each, but none from a fifth of them."""
    rng = np.random.default_rng(seed)
    census = pd.read_csv(FOLDER / entry["file"]).query("y > 0")
    census = census.sample(min(len(census), 40_000), random_state=0)
    census = census.assign(size=census.groupby("area")["y"].transform("size")).query("size >= 12")
    census = census.sort_values("area", kind="stable").assign(id=range(len(census)))
    labels = census["area"].unique()
    withheld = rng.choice(labels, len(labels) // 5, replace=False)
    n = np.minimum(census["size"] // 3, 12)
    order = pd.Series(rng.random(len(census)), census.index).groupby(census["area"]).rank()
    sample = census.assign(weight=census["size"] / n)[(order <= n) & ~census["area"].isin(withheld)]
    links = pd.read_csv(FOLDER / entry["neighbours"])
    return census, sample, links[links.isin(labels).all(axis=1)]


def areas(entry, seed):
    """The covariates are the mean of a linear predictor of log y, and the log size."""
    census, sample, links = survey(entry, seed)
    x = model_matrix(entry["formula"].split("~")[1], census, context={}).to_numpy(float)
    predictor = pd.Series(x @ np.linalg.lstsq(x, np.log(census["y"]))[0], census["area"])
    covariates = predictor.groupby("area").agg(x="mean", units="size").reset_index()
    design = {"weights": "weight", "strata": "area", "fpc": "size", "covariates": covariates}
    direct = bf.direct(sample, "y", area="area", **design)

    def model(**options):
        columns = {"area": "area", "variance": "variance", "n": "n", "transform": "box-cox"}
        return bf.FayHerriot("direct ~ x + log(units)", direct, **columns | options)

    fits = {
        "independent": model().fit(engine="grid", draws=800, seed=seed),
        "BYM2": model(neighbours=links).fit(seed=seed, **BRIEF),
        "EB independent": model(transform="log").fit_eb(),
        "EB SAR": model(transform="log", neighbours=links, spatial="sar").fit_eb(),
    }
    for method, fit in fits.items():
        yield from area_scores(fit.predict(), census, method)


def units(entry, seed):
    census, sample, links = survey(entry, seed)

    def model(**options):
        columns = {"area": "area", "unit": "id", "transform": "box-cox"}
        return bf.NestedError(entry["formula"], sample, **columns | options)

    fits = {
        "independent": model().fit(engine="grid", draws=800, seed=seed),
        "BYM2": model(neighbours=links).fit(seed=seed, **BRIEF),
    }
    for method, fit in fits.items():
        yield from area_scores(fit.predict(census, draws=400, workers=1), census, method)


def panels(entry, seed):
    """Normal noise whose sd is a half to one and a half times that of the regression's residuals.

    The baseline fits each period on its own.
    """
    rng = np.random.default_rng(seed)
    table = pd.read_csv(FOLDER / entry["file"]).sort_values(["area", "time"], ignore_index=True)
    x = model_matrix(entry["formula"].split("~")[1], table, context={}).to_numpy(float)
    spread = np.sqrt(np.linalg.lstsq(x, table["y"])[1][0] / len(table))
    se = spread * rng.uniform(0.5, 1.5, table["area"].nunique())[pd.factorize(table["area"])[0]]
    truth = table.pivot(index="area", columns="time", values="y")
    table = table.assign(y=rng.normal(table["y"], se), se=se)
    first, last = truth.columns[[0, -1]]
    spans = {"change over all periods": (first, last)}
    if len(truth.columns) > 2:
        spans["change over the last period"] = truth.columns[-2], last

    def model(rows, **options):
        return bf.FayHerriot(entry["formula"], rows, area="area", se="se", **options)

    apart = {
        period: model(rows).fit(engine="grid", draws=800, seed=seed).predict()
        for period, rows in table.groupby("time")
    }
    rows = pd.concat([estimates.to_frame() for estimates in apart.values()])
    yield scores(rows, truth.to_numpy().ravel("F"), "independent", "levels")
    for part, (start, end) in spans.items():
        yield scores(
            apart[start].change(apart[end]), truth[end] - truth[start], "independent", part
        )

    links = pd.read_csv(FOLDER / entry["neighbours"])
    choices = {
        "AR(1)": {},
        "random walk": {"temporal": "rw1"},
        "AR(1), BYM2": {"neighbours": links},
    }
    for method, options in choices.items():
        estimates = model(table, time="time", **options).fit(seed=seed, **BRIEF).predict()
        yield scores(estimates.to_frame(), truth.to_numpy().ravel(), method, "levels")
        for part, (start, end) in spans.items():
            yield scores(estimates.change(start, end), truth[end] - truth[start], method, part)


def print_rows(name, found):
    means = pd.DataFrame(found).groupby(["method", "part"], sort=False).mean()
    for (method, part), new in means.iterrows():
        if "independent" not in method:
            old = means.loc["EB independent" if "EB" in method else "independent", part]
            cells = f"{np.sqrt(new['mse'] / old['mse']):.2f} | {new['score'] / old['score']:.2f}"
            coverage = f"{new['coverage']:.0f} ({old['coverage']:.0f})"
            print(f"| {name} | {method} | {part} | {cells} | {coverage} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BayesFHWarning)
    design, *chosen = sys.argv[1:]
    run = {"areas": areas, "units": units, "panels": panels}[design]
    print(
        "| Data | Model | For | RMSE | Score | Coverage (independent) |\n|---|---|---|---|---|---|"
    )
    for entry in json.loads((FOLDER / "populations.json").read_text()):
        applies = entry.get("neighbours") and (entry["level"] == "area") == (design == "panels")
        if applies and entry["name"] in (chosen or [entry["name"]]):
            print_rows(entry["name"], [row for seed in range(SAMPLES) for row in run(entry, seed)])
