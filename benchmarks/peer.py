"""svy-sae's warm CPU seconds, as JSON. It runs in the interpreter that has svy-sae."""

import contextlib
import json
import sys

import polars as pl
from svy_sae.core.enumerations import Indicator
from svy_sae.models import AreaLevel, UnitLevel

from benchmarks import inputs
from benchmarks.timing import best_cpu


def fay_herriot(count):
    frame = pl.DataFrame(inputs.areas(count))
    options = {"y": "y", "x": inputs.COVARIATES, "area": "area", "variance": "variance"}
    return best_cpu(lambda: AreaLevel(frame).fh(**options, method="reml", mse="analytical"))


def ebp():
    sample, census = (
        pl.read_csv(inputs.REFERENCE / name, infer_schema_length=None).with_columns(
            (pl.col("gender") == "female").cast(float)
        )
        for name in ("eusilcA_smp.csv", "eusilcA_pop.csv.gz")
    )
    options = {
        "y": "eqIncome",
        "x": inputs.EUSILC_COVARIATES,
        "area": "district",
        "transformation": "boxcox",
    }
    five = [
        Indicator.MEAN,
        Indicator.POVERTY_HEADCOUNT,
        Indicator.POVERTY_GAP,
        Indicator.GINI,
        Indicator.QSR,
    ]
    options |= {
        "pop_data": census,
        "indicators": five,
        "threshold": 10924.32,
        "n_mc": 50,
        "n_reps": 50,
        "rstate": 1,
    }
    return best_cpu(lambda: UnitLevel(sample).ebp(**options), repeats=2)


if __name__ == "__main__":
    with contextlib.redirect_stdout(sys.stderr):
        seconds = ebp() if sys.argv[1] == "ebp" else fay_herriot(int(sys.argv[1]))
    print(json.dumps({"seconds": seconds}))
