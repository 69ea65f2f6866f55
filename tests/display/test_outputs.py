import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import AWKWARD_LABELS, area_model, areas, boxes, grid, milk_model
from numpy.testing import assert_allclose

import bayesfh as bf

LABELS = AWKWARD_LABELS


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

    estimates, shapes = posterior.predict(), boxes([*LABELS[:-1], "AREA 3", "elsewhere"])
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
        estimates.map(boxes("abc"))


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


def test_the_fingerprint_follows_the_data_and_not_their_order():
    table = areas()
    prints = [
        area_model(t).fit_eb().provenance()["Data fingerprint"]
        for t in (table, table[::-1], table.assign(y=np.nextafter(table["y"], 99)))
    ]
    assert prints[0] == prints[1] != prints[2]


def test_the_workbook_has_formats_a_frozen_header_and_filters(tmp_path):
    estimates = milk_model().fit_eb().predict()
    estimates.to_excel(tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    sheet = book["estimates"]
    assert (sheet.freeze_panes, sheet.auto_filter.ref) == ("B2", "A1:L44")
    assert all(other.freeze_panes and other.auto_filter.ref for other in book)
    first = {header.value: cell for header, cell in zip(sheet[1], sheet[2], strict=True)}
    formats = [first[name].number_format for name in ("area", "estimate", "lower", "cv")]
    assert formats == ["General", "#,##0.00", "#,##0.00", "0.0%"]  # errors are about 0.1
    assert first["estimate"].value == pytest.approx(estimates.to_frame()["estimate"][0], rel=1e-14)
