"""An invented country's whole job, from its files to a publication.

At the scale 1 it has 20,000 households, 60 covariates, 1,000 areas in 20 regions, and a Parquet
census of 2 million.
"""

import contextlib
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfh as bf
from benchmarks.timing import peak_gigabytes

REGIONS = 20
VILLAGES_IN_AN_AREA = 10
HOUSEHOLDS_IN_A_VILLAGE = 200
SAMPLED_VILLAGES, SAMPLED_HOUSEHOLDS = 2, 10


def write_country(scale, folder):
    """Half the covariates are amounts and half are 0 or 1. Their effects die away."""
    rng = np.random.default_rng(0)
    areas = round(1000 * float(scale))
    villages = areas * VILLAGES_IN_AN_AREA
    village = np.repeat(np.arange(villages), HOUSEHOLDS_IN_A_VILLAGE)
    area = village // VILLAGES_IN_AN_AREA
    wealth = rng.normal(0, 0.5, areas)[area] + rng.normal(0, 1, len(area))

    census = pd.DataFrame({"region": area % REGIONS, "area": area})
    log_income = 7 + rng.normal(0, 0.1, areas)[area] + rng.normal(0, 0.1, villages)[village]
    for number in range(60):
        values = (0.5 * wealth + rng.normal(size=len(area))).astype(np.float32)
        census[f"x{number}"] = values if number % 2 else (values > 0).astype(np.int8)
        log_income += 0.2 / (1 + number) * census[f"x{number}"].to_numpy()
    census.to_parquet(Path(folder, "census.parquet"), row_group_size=100_000)

    is_drawn = village % VILLAGES_IN_AN_AREA < SAMPLED_VILLAGES
    is_drawn &= np.arange(len(area)) % HOUSEHOLDS_IN_A_VILLAGE < SAMPLED_HOUSEHOLDS
    income = np.exp(log_income + 0.35 * rng.standard_t(8, len(area)))
    survey = census.assign(income=income, cluster=village, weight=1 / is_drawn.mean())[is_drawn]
    survey.to_parquet(Path(folder, "survey.parquet"), index=False)
    return {}


def _cluster():
    """Two processes on this machine, with no dashboard."""
    from distributed import Client

    return Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


def national_job(folder, where="here"):
    """On "dask", the memory is the most that any one process has used."""
    with _cluster() if where == "dask" else contextlib.nullcontext() as client:
        start = time.perf_counter()
        design = {"weights": "weight", "strata": "region", "clusters": "cluster"}
        analysis = bf.estimate(
            "income",
            bf.Survey(Path(folder, "survey.parquet"), **design),
            Path(folder, "census.parquet"),
            area="area",
            regions="region",
            indicators=["mean", "head_count"],
            threshold=1000,
            seed=1,
            client=client,
        )
        with tempfile.TemporaryDirectory() as out:
            analysis.publish(out)
        seconds = time.perf_counter() - start
        of_workers = client.run(peak_gigabytes).values() if client else ()
    return {
        "seconds": seconds,
        "memory": max([peak_gigabytes(), *of_workers]),
        "estimates": analysis.to_frame()["estimate"].tolist(),
    }
