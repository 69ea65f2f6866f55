"""Neighbours, periods and covariates' variances, in the forms and with the faults they come in."""

import numpy as np
import pandas as pd
import pytest
from helpers import by_area
from numpy.testing import assert_allclose
from support.lattices import (
    archipelago,
    edges,
    intrinsic_covariance,
    model_of,
    noisy_areas,
    panel,
    rook,
    spatial_areas,
)

import bayesfh as bf
from bayesfh.data.labels import label_keys
from bayesfh.data.spatial.graph import laplacian, log_determinant
from bayesfh.data.spatial.neighbours import graph_of

MATRIX = rook(4, 5)
NAMES = np.array([f"{number:02}" for number in np.random.default_rng(0).permutation(20)], object)
TABLE = spatial_areas(MATRIX, spatial="sar").assign(area=NAMES)
LINKS = edges(MATRIX).map(NAMES.__getitem__)


def sar(neighbours, table=TABLE, **options):
    model = model_of(table, neighbours=neighbours, spatial="sar", **options)
    return by_area(model.fit_eb().predict())[["estimate", "se"]].sort_index()


def with_links(*pairs):
    return pd.concat([LINKS, pd.DataFrame(pairs, columns=LINKS.columns)])


@pytest.mark.parametrize("form", ["once", "dict", "matrix", "csv", "W", "Graph", "standardised"])
def test_every_form_of_neighbours_gives_the_same_fit(form, tmp_path):
    lists = LINKS.groupby("area")["neighbour"].agg(list).to_dict()
    LINKS.to_csv(tmp_path / "links.csv", index=False)
    forms = {
        "once": LINKS.query("area < neighbour"),
        "dict": lists,
        "matrix": pd.DataFrame(MATRIX, NAMES, NAMES).sort_index(axis=1),
        "csv": tmp_path / "links.csv",
        "standardised": LINKS.assign(w=1 / LINKS.groupby("area").transform("size")),
    }
    if form in ("W", "Graph"):
        import libpysal

        forms = {"W": libpysal.weights.W(lists), "Graph": libpysal.graph.Graph.from_dicts(lists)}
    assert_allclose(sar(forms[form], TABLE[::-1]), sar(LINKS), 1e-7)


def test_shapes_have_the_neighbours_that_libpysal_finds():
    import geopandas
    import libpysal

    shapes = bf.datasets.load("california_counties")
    frame = geopandas.GeoDataFrame.from_features(shapes).set_index("county")
    graph = libpysal.graph.Graph.build_fuzzy_contiguity(frame)
    expected = bf.neighbours(graph)
    assert len(expected) > 200
    pd.testing.assert_frame_equal(bf.neighbours(shapes, key="county"), expected)
    pd.testing.assert_frame_equal(bf.neighbours(frame.reset_index(), key="county"), expected)


@pytest.mark.parametrize(
    ("neighbours", "message"),
    [
        (with_links(("03", "Atlantis"), ("Atlantis", "03")), "column 'area' lacks: .*Atlantis"),
        (with_links(("07", "07")), "own neighbour, but .*07"),
        (edges(MATRIX) + 100, "matched by label"),
        (MATRIX, "needs the labels"),
        (pd.DataFrame(MATRIX), "only row and column numbers"),
        (LINKS.assign(w=-1.0), "missing or negative"),
        (with_links(("03", None)), "lacks a label"),
        (LINKS.assign(length=1, distance=2), "at most one of weights"),
    ],
)
def test_faulty_neighbours_are_named(neighbours, message):
    with pytest.raises(bf.BayesFHError, match=message):
        model_of(TABLE, neighbours=neighbours)


def test_one_way_links_and_islands_are_named():
    area, neighbour = LINKS.iloc[0]
    with pytest.warns(bf.BayesFHWarning, match=f"one way only.*{neighbour} → {area}"):
        assert_allclose(sar(LINKS.iloc[1:]), sar(LINKS), 1e-7)
    with pytest.warns(bf.BayesFHWarning, match="No neighbour is given for 1 area .*05"):
        model_of(TABLE, neighbours=LINKS[~(LINKS == "05").any(axis=1)])


def test_the_sparse_scaling_and_determinant_are_the_dense_ones():
    matrix = archipelago()
    graph = graph_of(edges(matrix), label_keys(range(len(matrix))), "area")
    covariance = np.linalg.pinv(laplacian(graph.intrinsic_weights).toarray(), rtol=1e-10)
    assert_allclose(covariance + np.diag(graph.is_island), intrinsic_covariance(matrix), 0, 1e-9)
    for rho in (-0.99, -0.3, 0.5, 0.995):
        exact = np.linalg.slogdet(np.eye(len(matrix)) - rho * graph.row_standardised.toarray())[1]
        assert log_determinant(graph.determinant_series, rho) == pytest.approx(exact, abs=1e-9)


PANEL = panel(MATRIX, steps=(0, 1, 3, 4))
SPELLINGS = {
    "five years apart": lambda step: 1990 + 5 * step,
    "quarters": lambda step: str(pd.Period("2023Q3") + step),
    "months": lambda step: str(pd.Period("2023-11") + step),
    "dates": lambda step: pd.Timestamp("2023-11-30") + pd.offsets.MonthEnd(step),
}


def in_time(table):
    return model_of(table, time="year").fit_eb().predict(mse="analytic")


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_periods_keep_their_order_and_their_gaps(spelling):
    spell = SPELLINGS[spelling]
    found = in_time(PANEL.assign(year=(PANEL["year"] - 2020).map(spell))[::-1])
    expected = in_time(PANEL).change(2021, 2023)
    change = found.change(spell(1), spell(3)).sort_values("area")
    assert_allclose(change[["estimate", "se"]], expected[["estimate", "se"]], 1e-6)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.concat([PANEL, PANEL.iloc[[5]]]), "1, 2021"),
        (PANEL.query("year == 2020"), "only one period"),
        (PANEL.assign(year=["spring", "summer", "autumn", "winter"] * 20), "order of the periods"),
    ],
)
def test_faulty_periods_are_named(table, message):
    with pytest.raises(bf.BayesFHError, match=message):
        model_of(table, time="year")


@pytest.mark.parametrize(
    ("formula", "variances", "message"),
    [
        ("y ~ z", {"x": "x_var"}, "not a covariate"),
        ("y ~ x * z", {"x": "x_var"}, "enters the formula once"),
        ("y ~ x", {"x": "z"}, "missing or negative"),
        ("y ~ x + z", {"x": "x_var", ("x", "z"): "x_var"}, "but no variance"),
        ("y ~ x + z", {"x": "x_var", "z": "x_var", ("x", "z"): "truth"}, "too large"),
    ],
)
def test_faulty_covariate_variances_are_named(formula, variances, message):
    with pytest.raises(bf.BayesFHError, match=message):
        model_of(noisy_areas(), formula, covariate_variances=variances)
