"""A statistical office's files, and the job that it runs on them."""

import json
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pytest
from helpers import boxes
from support.surveys import rich

import bayesfh as bf
from bayesfh.engines import run

NAMES = ["Đắk Lắk", "Łódź", "Côte d’Or", "San José", "San José", *"FGHIJKLMNOP"]
PROVINCES = ["North", "East", "South", "West"]
SETTINGS = {
    "area": "district",
    "regions": "province",
    "indicators": ["head_count", "poor", "mean", "gini"],
    "threshold": 300,
    "seed": 1,
}


class Office(NamedTuple):
    folder: Path
    sample: Any
    census: Any
    analysis: Any


@contextmanager
def with_short_chains():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(run._USUAL_DRAWS_AND_CHAINS, "fast", (40, 2))
        patch.setitem(run._USUAL_DRAWS_AND_CHAINS, "grid", (200, 1))
        yield


def tables():
    """The first province has no sample, and the last district has only 30 households."""
    sample, census = rich(areas=16, n=25)
    census = census[(census["area"] < 15) | (census.index % 80 < 30)].drop(columns="y")
    for table in (sample, census):
        table["district"] = table["area"].map("{:02}".format)
        table["people"] = 1 + table["rooms"] % 3
    census["province"] = "P" + census["region"].astype(str)
    census["district_name"] = census["area"].map(NAMES.__getitem__)
    census["province_name"] = census["region"].map(PROVINCES.__getitem__)
    sample["stratum"] = sample["roof"] == "tile"
    return (table.drop(columns=["area", "region"]) for table in (sample, census))


def analysed(folder):
    sample, census = tables()
    sample.to_csv(folder / "survey.csv", index=False)
    census.to_parquet(folder / "census.parquet")
    (folder / "map.geojson").write_text(json.dumps(boxes(census["district"].unique(), 4)))
    survey = bf.Survey(folder / "survey.csv", weights="w", strata="stratum", size="people")
    with with_short_chains():
        analysis = bf.estimate("y", survey, folder / "census.parquet", **SETTINGS)
    return Office(folder, sample, census, analysis)
