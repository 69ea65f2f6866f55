"""Jobs on a real survey of Pakistan with all 35 covariates, which also run on version 0.2."""

import json
import runpy
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfh as bf

FOLDER = Path(__file__).parents[2] / "shared" / "populations"
INDICATORS = ["mean", "head_count"]


def _pakistan(seed):
    """A two-stage sample, the census, the covariates and the poverty line."""
    jobs = runpy.run_path(str(FOLDER / "jobs.py"))
    entries = json.loads((FOLDER / "jobs.json").read_text())
    (entry,) = (entry for entry in entries if entry["name"] == "pakistan_rich")
    table = pd.read_csv(FOLDER / entry["file"])
    case = jobs["case_of"]("census", table, entry, np.random.default_rng(seed))
    return case.sample, case.auxiliary, case.covariates, case.line


def _estimate(sample, census, covariates, line):
    design = {"weights": "weight", "strata": "stratum", "clusters": "cluster", "size": "persons"}
    places = {"area": "area", "regions": "region", "subarea": "subarea"}
    sources = bf.Survey(sample, **design), bf.Census(census, size="persons")
    options = {"covariates": covariates, "indicators": INDICATORS, "threshold": line, "seed": 1}
    return bf.estimate("y", *sources, **places, **options)["area"]


def _fit_and_predict(sample, census, covariates, line):
    options = {"area": "area", "subarea": "subarea", "weights": "weight", "transform": "box-cox"}
    formula = "y ~ " + " + ".join(covariates)
    model = bf.NestedError(formula, sample, **options, adaptive=True, census=census)
    fit = model.fit(engine="fast", seed=1)
    return fit.predict(indicators=INDICATORS, threshold=line, weights="persons")


def whole_job():
    """The mean CPU time on three samples, after a warm-up. Version 0.2 has no `bf.estimate`."""
    import arviz as az

    job = _estimate if hasattr(bf, "estimate") else _fit_and_predict
    seconds, sizes = [], []
    for seed in (0, 0, 1, 2):
        inputs = _pakistan(seed)
        start = time.process_time()
        estimates = job(*inputs)
        seconds.append(time.process_time() - start)
        sizes += [az.ess(own.reshape(4, -1)) for own in estimates.draws("mean").to_numpy().T]
    return {"seconds": np.mean(seconds[1:]), "ess": float(min(sizes))}


def stepwise():
    sample, _, covariates, _ = _pakistan(0)
    formula = "y ~ " + " + ".join(covariates[:26])
    model = bf.NestedError(formula, sample, area="area", subarea="subarea", transform="box-cox")
    start = time.process_time()
    formula = bf.select(model).formula
    return {"seconds": time.process_time() - start, "formula": formula}


def cells(people):
    """A 0/1 outcome over 15,000 cells in 500 areas."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(500), range(30)], names=["area", "kind"])
    table = index.to_frame(index=False).assign(people=int(people))
    sample = table.sample(6000, replace=True, random_state=0)
    sample["y"] = rng.logistic(size=6000) < rng.normal(-1, 0.4, 500)[sample["area"]]
    model = bf.NestedError("y ~ kind", sample, area="area", transform="logit")
    fit = model.fit(engine="fast", seed=1)
    fit.predict(table, counts="people", draws=10)
    start = time.process_time()
    fit.predict(table, counts="people")
    return {"seconds": time.process_time() - start}


def engine_rate(engine):
    """The least effective sample size of an area's effect, over the CPU seconds of the fit."""
    import arviz as az

    census = bf.datasets.load("vietnam")
    survey = census.groupby("commune").sample(8, random_state=1)
    formula = "spending ~ urban + farm + log(size) + schooling"
    options = {"area": "commune", "transform": "box-cox", "adaptive": True, "census": census}
    model = bf.NestedError(formula, survey, **options)
    start = time.process_time()
    posterior = model.fit(engine=engine, seed=1)
    seconds = time.process_time() - start
    effects = az.ess(posterior.idata, var_names="u")["u"]
    return {"rate": float(effects.min()) / seconds}
