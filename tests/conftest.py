import gc
import json
import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from helpers import EUSILC_FORMULA
from support.office import analysed, with_short_chains

import bayesfh as bf

matplotlib.use("Agg")
# Compiling makes millions of small objects, and searching them for garbage takes much of its time.
gc.set_threshold(200_000, 50, 100)
SHARED = Path(__file__).parents[2] / "shared"


class Reference:
    """R's results and the papers' tables, which live beside the project."""

    def __init__(self):
        self.cases = json.loads(
            (SHARED / "reference/expected/cases.json").read_text(encoding="utf-8")
        )

    def data(self, name):
        return pd.read_csv(next((SHARED / "reference/data").glob(f"{name}.csv*")))

    def expected(self, case):
        return pd.read_csv(SHARED / f"reference/expected/{case}.csv", index_col="area")

    def table(self, name):
        return pd.read_csv(SHARED / f"papers/tables/{name}.csv")


class Extensions:
    """R's results for space, time, noisy covariates, outliers and selection."""

    def __init__(self):
        self.folder = SHARED / "reference/extensions"
        self.cases = json.loads((self.folder / "expected/cases.json").read_text(encoding="utf-8"))

    def data(self, name):
        own = self.folder / f"data/{name}.csv"
        return pd.read_csv(own if own.exists() else SHARED / f"reference/data/{name}.csv")

    def expected(self, case):
        return pd.read_csv(self.folder / f"expected/{case}.csv")


def shared_folder(name):
    if not (SHARED / name).is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop(f"../shared/{name} is absent")
    return SHARED / name


@pytest.fixture(scope="session")
def reference():
    shared_folder("reference")
    return Reference()


@pytest.fixture(scope="session")
def extensions():
    shared_folder("reference/extensions")
    return Extensions()


@pytest.fixture(scope="session")
def populations():
    return shared_folder("populations")


@pytest.fixture
def milk():
    return bf.datasets.load("milk")


@pytest.fixture(scope="session")
def eusilc(reference):
    """A function that builds the model of emdi's examples, and the census."""
    sample = reference.data("eusilcA_smp").astype(
        {"gender": pd.CategoricalDtype(["male", "female"])}
    )
    return lambda **options: bf.NestedError(
        EUSILC_FORMULA, sample, area="district", **options
    ), reference.data("eusilcA_pop")


@pytest.fixture
def short_chains():
    with with_short_chains():
        yield


@pytest.fixture(scope="session")
def office(tmp_path_factory):
    """A folder with an office's files, and their analysis."""
    return analysed(tmp_path_factory.mktemp("office"))


@pytest.fixture
def cluster():
    """One for each test, since an idle cluster takes a quarter of a core."""
    from distributed import Client, LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as local, Client(local, set_as_default=False) as client:
        yield client


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
