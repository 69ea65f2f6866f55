"""The poverty line, means that do not exist, and what the bootstraps aim at."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, by_area, grid, milk_model, unit_model, units

import bayesfh as bf

SAMPLE, SCHOOLS = bf.datasets.load("schools_sample"), bf.datasets.load("schools")
LINE = 0.6 * np.quantile(SAMPLE["enrolment"], 0.5, weights=SAMPLE["weight"], method="inverted_cdf")
RATE = np.average(SAMPLE["enrolment"] < LINE, weights=SAMPLE["weight"])


def relative_line(y):
    return 0.6 * np.median(y)


def weighted_line(y, weights):
    return 0.6 * np.quantile(y, 0.5, weights=weights, method="inverted_cdf")


@pytest.mark.parametrize("threshold", [None, relative_line, weighted_line])
def test_the_weights_reach_the_poverty_line_however_it_is_given(threshold):
    model = bf.NestedError("enrolment ~ type", SAMPLE, area="county", weights="weight")
    fit = model.fit_eb()
    found = fit.predict(SCHOOLS, "head_count", by=True, threshold=threshold, draws=4).to_frame()
    assert found["direct"].item() == pytest.approx(RATE)
    if threshold is None:
        at_line = fit.predict(SCHOOLS, "head_count", by=True, threshold=LINE, draws=4).to_frame()
        assert found.equals(at_line)
    options = {"weights": "weight", "indicators": "head_count", "threshold": threshold}
    table = bf.direct(SAMPLE, "enrolment", area="type", **options)
    assert table.attrs["threshold"] == pytest.approx(LINE)


def test_a_mean_that_the_model_does_not_have_is_never_published():
    sample, census = units()
    fit = unit_model(sample, transform="box-cox", lam=-0.1).fit_eb()
    with pytest.warns(bf.BayesFHWarning, match="infinite mean.*λ of 0 or more"):
        estimates = fit.predict(
            census, ["mean", "median"], mse="parametric", replicates=10, draws=20
        )
    assert "publish" not in set(by_area(estimates)["flag"])
    assert "publish" in set(by_area(estimates, "median")["flag"])

    model = milk_model(transform="box-cox", lam=-0.1)
    for areas in (model.fit_eb().predict(), grid(model, draws=100).predict()):
        derived = areas.aggregate("region", "n"), areas.benchmark(1.0, "n")
        for result in (areas, *derived):
            assert "publish" not in set(result.to_frame()["flag"])


@pytest.mark.parametrize("n", [5, 10])
def test_the_eblups_bootstrap_keeps_the_sample_as_the_estimate_does(n):
    rng, area = np.random.default_rng(0), np.arange(60).repeat(20)
    census = pd.DataFrame({"area": area, "x": rng.standard_normal(1200)})
    census["y"] = 10 + census["x"] + rng.normal(0, 0.5, 60)[area] + rng.standard_normal(1200)
    fit = bf.NestedError("y ~ x", census[census.index % 20 < n], area="area").fit_eb()
    bootstrap, analytic = (
        by_area(fit.predict(census, estimator="eblup", mse=mse, replicates=200))["se"] ** 2
        for mse in ("parametric", "analytic")
    )
    # The analytic one has g3 twice, which is up to 3% here.
    ratio = bootstrap.mean() / analytic.mean()
    assert_within_error(ratio - 1, np.sqrt(2 / (200 * 60)), floor=0.03)


def test_bootstrap_outcomes_on_the_edge_are_counted_and_not_refused():
    sample, census = units(lam=0.5)
    sample["y"] = np.where(sample["id"] % 3 == 0, 0, 1e4 * sample["y"])
    fit = unit_model(sample, transform="box-cox", lam=0.1).fit_eb()
    with pytest.warns(bf.BayesFHWarning, match=r"In \d+ of 40 bootstrap replicates"):
        found = by_area(fit.predict(census, mse="parametric", replicates=40, draws=10))
    assert (found["se"] > 0).all()


def test_a_yes_no_outcome_is_sent_to_a_route_that_exists():
    sample = units()[0].assign(y=lambda table: table["id"] % 2)
    with pytest.raises(bf.BayesFHError, match='For a 0/1 outcome use transform="logit"'):
        unit_model(sample, transform="dual-logistic")
    assert unit_model(sample, transform="logit").summary().facts["Outcome"].startswith("0 or 1")
