import os
import shutil

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import area_model, areas, grid, unit_model, units
from numpy.testing import assert_allclose

import bayesfh as bf

AWKWARD = [
    "<b>x</b>",
    "=1+1",
    "$a_b$",
    r"$\broken{$",
    "</script><script>window.hit=1</script>",
    "@x",
    "-1",
    "'q",
]
LABELS = [*AWKWARD, *(f"area {i}" for i in range(4))]


def squares(labels):
    def square(i):
        return {
            "type": "Polygon",
            "coordinates": [[[i, 0], [i + 1, 0], [i + 1, 1], [i, 1], [i, 0]]],
        }

    features = [
        {"type": "Feature", "properties": {"name": label}, "geometry": square(i)}
        for i, label in enumerate(labels)
    ]
    return {"type": "FeatureCollection", "features": features}


@pytest.fixture(scope="module")
def posterior():
    return grid(area_model(areas(count=12, unsampled=1).assign(area=LABELS), transform="box-cox"))


def test_plots_take_and_return_axes_and_draw_their_data(posterior):
    estimates = posterior.predict()
    eb = area_model(areas(count=12, unsampled=1).assign(area=LABELS), transform="box-cox").fit_eb()
    comparison = bf.compare({"$posterior": estimates, "EB$": eb.predict(mse=None)})
    calls = [(estimates, kind) for kind in ("intervals", "shrinkage", "cv")] + [
        (posterior, kind) for kind in ("lam", "qq", "predictive")
    ]
    for owner, kind in [
        *calls,
        (eb, "lam"),
        (eb, "predictive"),
        (comparison, None),
    ]:
        ax = plt.subplots()[1]
        assert owner.plot(kind, ax=ax) is ax and ax.has_data() and len(owner.plot_data(kind)) > 5
        ax.figure.canvas.draw()
    assert_allclose(
        estimates.plot("shrinkage").collections[0].get_offsets(),
        estimates.plot_data("shrinkage")[["direct", "estimate"]],
    )
    ticks = estimates.plot().get_yticklabels()
    assert not any(tick._preprocess_math(tick.get_text())[1] for tick in ticks)
    assert "$a_b$" in [tick._preprocess_math(tick.get_text())[0] for tick in ticks]


def test_thousands_of_areas_are_not_named_one_by_one():
    ax = area_model(areas(count=3000)).fit_eb().predict().plot()
    assert len(ax.get_yticks()) < 15 and ax.figure.get_figheight() < 6


def test_maps_keep_unmatched_shapes_and_list_unmatched_labels(posterior):
    import geopandas

    estimates, shapes = posterior.predict(), squares([*LABELS[:-1], "AREA 3", "elsewhere"])
    for source in (shapes, geopandas.GeoDataFrame.from_features(shapes)):
        with pytest.warns(
            bf.BayesFHWarning, match="No shape matches 1 area.*'area 3' and 'AREA 3'"
        ):
            ax = estimates.map(source, "exceedance", above=3)
        assert (
            len(ax.collections[0].get_paths()) == 13
            and ax.collections[0].get_array().mask.sum() == 2
        )
        assert_allclose(ax.collections[0].get_array()[:11], estimates.exceedance(3)[:11])
    table = estimates.map_data(shapes, "cv")
    assert table.attrs["unmatched_areas"] == ["area 3"]
    assert_allclose(table["value"][:11], estimates.to_frame()["cv"][:11])
    with pytest.raises(bf.BayesFHError, match="key="):
        estimates.map(squares("abc"))


def test_labels_stay_text_in_csv_and_excel(posterior, tmp_path):
    estimates = posterior.predict()
    estimates.to_csv(tmp_path / "plain.csv")
    estimates.to_csv(tmp_path / "safe.csv", spreadsheet_safe=True)
    plain, safe = (pd.read_csv(tmp_path / name) for name in ("plain.csv", "safe.csv"))
    assert list(plain["area"]) == LABELS
    assert_allclose(plain["estimate"], estimates.to_frame()["estimate"], rtol=1e-14)
    assert list(safe["area"][[1, 5, 6, 7]]) == ["'=1+1", "'@x", "'-1", "''q"]
    assert list(safe["area"].str.removeprefix("'")) == LABELS
    estimates.to_excel(tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert book.sheetnames == ["estimates", "model", "parameters", "diagnostics", "notes"]
    assert [(cell.value, cell.data_type) for cell in book["estimates"]["A"][1:]] == [
        (label, "s") for label in LABELS
    ]


@pytest.mark.slow
def test_the_report_in_a_browser(posterior, tmp_path):
    from playwright.sync_api import sync_playwright

    browser_path = shutil.which(os.environ.get("CHROMIUM", "chromium"))
    if browser_path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on PATH")
    estimates, path, requests, errors = posterior.predict(), tmp_path / "report.html", [], []
    bf.report(posterior, estimates, path, title="<i>Title</i>", shapes=squares(LABELS))
    with (
        sync_playwright() as driver,
        driver.chromium.launch(executable_path=browser_path) as browser,
    ):
        page = browser.new_page(offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(path.as_uri())
        first_column = page.locator("table.sortable tbody td:first-child")
        assert first_column.all_inner_texts() == LABELS and page.inner_text("h1") == "<i>Title</i>"
        ordered = list(estimates.to_frame().sort_values("estimate")["area"])
        for expected in (ordered, ordered[::-1]):
            page.get_by_role("button", name="estimate").click()
            assert first_column.all_inner_texts() == expected
        assert (
            page.evaluate("[...document.images].filter(image => image.naturalWidth > 300).length")
            == 9
        )
        assert page.evaluate("window.hit") is None and page.locator("b, i").count() == 0
        for text in (
            "Prior of lam",
            "Comparison with empirical Bayes",
            "Data fingerprint",
            "Seed",
            f"bayesfh {bf.__version__}",
        ):
            assert text in page.inner_text("body")
        assert page.pdf().startswith(b"%PDF")
    assert not errors and all(url.startswith(("file:", "data:")) for url in requests)


@pytest.mark.parametrize("bayesian", [True, False])
@pytest.mark.parametrize("level", ["area", "unit"])
def test_every_kind_of_fit_can_be_reported(level, bayesian, tmp_path):
    sample, census = units()
    model = (
        area_model(areas(), transform="log")
        if level == "area"
        else unit_model(sample, transform="box-cox")
    )
    fit = grid(model, draws=300) if bayesian else model.fit_eb()
    estimates = (
        fit.predict().benchmark(3.2, "truth")
        if level == "area"
        else fit.predict(census, ["mean", "gini"])
    )
    bf.report(fit, estimates, tmp_path / "report.html")
    estimates.to_excel(tmp_path / "book.xlsx")
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        text.count('<table class="sortable">') == len(estimates.indicators)
        and ("mean gap in sd" in text) == bayesian
    )
    assert len(pd.read_excel(tmp_path / "book.xlsx", engine="openpyxl")) == len(
        estimates.to_frame()
    )


def test_the_fingerprint_follows_the_data_and_not_their_order():
    table = areas()
    prints = [
        area_model(t).fit_eb().provenance()["Data fingerprint"]
        for t in (table, table[::-1], table.assign(y=np.nextafter(table["y"], 99)))
    ]
    assert prints[0] == prints[1] != prints[2]
