"""Text files and workbooks as statistical offices publish them."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import area_model, areas, by_area
from numpy.testing import assert_allclose

import bayesfh as bf

TABLE = pd.DataFrame(
    {
        "area": [f"D{number:02}" for number in range(8)],
        "y": [8.68, 10.83, 13.38, 9.5, 12.25, 7.75, 11.5, 10.2],
        "se": [0.42, 0.47, 0.8, 0.55, 0.61, 0.96, 0.7, 0.52],
        "n": [40, 41, 35, 52, 47, 28, 33, 59],
    }
)
HEADER, _, BODY = TABLE.to_csv(index=False).partition("\n")


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return bf.read(tmp_path / "table.csv", **{"labels": "area"} | options)

    return from_text


def silently(call):
    with warnings.catch_warnings(action="error"):
        return call()


def column_of(cells, separator=",", **others):
    table = pd.DataFrame({"area": [f"a{row}" for row in range(len(cells))], "v": cells, **others})
    return table.to_csv(index=False, sep=separator)


@pytest.mark.parametrize("separator", ",;\t|")
@pytest.mark.parametrize("sign", ".,")
@pytest.mark.parametrize("other", ["2.1", "1,2", "x"])
def test_counts_with_a_thousands_mark_are_never_taken_for_decimals(read, separator, sign, other):
    text = column_of(["985", f"1{sign}234", f"12{sign}450", "640"], separator, table=other)
    with pytest.raises(bf.BayesFHError, match="'v' is ambiguous.*decimal="):
        bf.direct(read(text), "v", area="area")
    assert read(text, decimal="," if sign == "." else ".")["v"].tolist() == [985, 1234, 12450, 640]


def test_other_columns_settle_a_mark_only_if_the_column_agrees(read):
    counts, decimals = ["985", "1.234", "12.450"], ["1.234", "2.100", "3.456"]
    german, english = ["0,5", "1,25", "2,75"], ["0.5", "1.25", "2.75"]
    assert read(column_of(counts, ";", w=german))["v"].tolist() == [985, 1234, 12450]
    assert read(column_of(counts, ";", w=english))["v"].tolist() == counts
    assert silently(lambda: read(column_of(decimals)))["v"].tolist() == [1.234, 2.1, 3.456]
    with pytest.warns(bf.BayesFHWarning, match="read as a decimal mark"):
        assert read(column_of(decimals, "\t"))["v"].tolist() == [1.234, 2.1, 3.456]


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ("12.3 b", 12.3, "flags are not"),
        ("12.3*", 12.3, "flags are not"),
        ("12.3 (p)", 12.3, "flags are not"),
        ("12.3E", 12.3, "flags are not"),
        ("250,000+", 250_000, "top or bottom codes"),
        ("0.5-", 0.5, "top or bottom codes"),
        ("**", np.nan, "missing"),
        ("(X)", np.nan, "missing"),
        (": c", np.nan, "missing"),
        ("-666666666", np.nan, "no estimate"),
    ],
)
def test_marks_beside_and_in_place_of_numbers(read, cell, value, message):
    with pytest.warns(bf.BayesFHWarning, match=f"'v' has.*1 row \\(3\\).*{message}"):
        assert_allclose(
            read(column_of(["1.5", cell, "2.25", "7.75"]))["v"], [1.5, value, 2.25, 7.75]
        )


def test_short_classes_and_units_are_not_flags(read):
    for cells in (
        ["1", "2", "3", "4+"],
        ["1E", "1F", "2E"],
        ["12 k", "3 m", "40 k"],
        ["1.5", "4-"],
    ):
        assert read(column_of(cells))["v"].tolist() == cells


@pytest.mark.parametrize(
    ("above", "below", "message"),
    [
        ("Geography,Estimate!!Income,Standard error,Sample size\n", "", "row 2 is read as part"),
        (",euros,euros,\n", "", "row 2 is read as part"),
        (",kg,kg,\n", "", "row 2 is read as part"),
        (",-,-,-\n", "", "row 2 is read as part"),
        ("1,2,3,4\n", "", "row 2 is read as part"),
        ("A,(1),(2),(3)\n", "", "row 2 is read as part"),
        ("", "Source: household survey,,,\n", "1 line below the table"),
        ("", "* provisional,,,\nand rounded,,,\n", "2 lines below the table"),
        ("", ",,,\nSpecial value,,,\n:,not available,,\n", "2 lines below the table"),
    ],
)
def test_rows_that_are_not_data(read, above, below, message):
    with pytest.warns(bf.BayesFHWarning, match=message):
        table = read(f"{HEADER}\n{above}{BODY}{below}")
    pd.testing.assert_frame_equal(table.reset_index(drop=True), TABLE)


def test_unsampled_areas_at_either_end_are_data(read):
    text = f"{HEADER}\nD98,suppressed,suppressed,suppressed\n{BODY}D99,,,\n"
    table = silently(lambda: read(text, missing_marks="suppressed"))
    assert table["area"].tolist() == ["D98", *TABLE["area"], "D99"] and table["y"].count() == 8


def test_rows_to_skip_and_own_missing_marks(read):
    text = f"one,two,three,four\n{HEADER}\nCountry,10,0.1,999\n{BODY}D99,-99,n.v.,-99.0\n"
    assert len(read(text, skip=1, labels=())) == 10
    table = read(text, skip=[1, 3], missing_marks=[-99, "n.v."])
    assert table.iloc[-1].isna().sum() == 3 and table["y"].tolist()[:8] == TABLE["y"].tolist()
    pd.testing.assert_frame_equal(read(text, skip=[1, 3, -1]).reset_index(drop=True), TABLE)
    with pytest.raises(bf.BayesFHError, match="run from 1 to 12"):
        read(text, skip=[40])


@pytest.mark.parametrize("names", [["Nan", "Tak", "Null", "NA"], ["NAN", "TAK"], ["nan", "tak"]])
def test_a_name_that_spells_a_missing_mark_is_a_name(read, names):
    assert read("area,v\n" + "".join(f"{name},1\n" for name in names))["area"].tolist() == names
    assert read("area,v\nTak,1\nNaN,2\nNULL,3\n")["area"].isna().sum() == 2


@pytest.mark.parametrize("rows", [5, 6000])
def test_quoted_text_may_hold_other_separators(read, rows):
    names = [f'Town {row}; ward|{row}\t"east"' for row in range(rows)]
    text = pd.DataFrame({"area": names, "a;b|c": 1.5}).to_csv(index=False, quoting=2)
    assert read(text)["area"].tolist() == names
    with pytest.raises(bf.BayesFHError, match="unclosed quote"):
        read("v,area\n" + '1,"Town\n' + "2,Village\n" * rows)


def test_an_id_in_several_columns(read):
    table = areas().assign(state=lambda t: t["area"] // 12, county=lambda t: t["area"] % 12)
    table["county"] = table["county"].map("{:03}".format)
    text = read(table.to_csv(index=False), labels=["state", "county"])
    found = by_area(
        bf.FayHerriot("y ~ x", text, area=["state", "county"], se="se").fit_eb().predict()
    )
    assert found.index[13] == "1-001"
    assert_allclose(found["estimate"], by_area(area_model(table).fit_eb().predict())["estimate"])
    with pytest.raises(bf.BayesFHError, match="no column 'cnty'"):
        bf.FayHerriot("y ~ x", table, area=["state", "cnty"], se="se")


def with_rows(*rows):
    return pd.concat([TABLE, pd.DataFrame(rows, columns=TABLE.columns)], ignore_index=True)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (with_rows(("Ruritania", 10.4, 0.5, 335)), "'Ruritania'.*its 'n' is their sum"),
        (with_rows(("Ruritania", 10.4, 0.2, 1)), "'Ruritania'.*as precise as all"),
        (with_rows(("All areas", 20, 0.5, 1)), "'All areas'.*its name"),
        (
            with_rows(("North", 10, 0.5, 168), ("South", 10, 0.5, 167)).iloc[
                [8, 0, 1, 2, 3, 9, 4, 5, 6, 7]
            ],
            "'North', 'South'.*their sum",
        ),
    ],
)
def test_totals_are_named(table, message):
    with pytest.warns(bf.BayesFHWarning, match=message):
        bf.FayHerriot("y ~ 1", table, area="area", se="se")


def test_ordinary_tables_raise_no_doubt_of_totals_or_codes():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        table = areas(seed, count=12).assign(
            n=rng.integers(5, 100, 12), age=rng.integers(60, 100, 12)
        )
        silently(lambda table=table: bf.FayHerriot("y ~ age", table, area="area", se="se", n="n"))


def test_sentinels_are_named_in_any_table():
    def model(value):
        table = areas().assign(x=np.r_[value, np.arange(20, 59)])
        return area_model(table)

    for value in (-99, 9999, 99998, -999.9):
        with pytest.warns(bf.BayesFHWarning, match=f"'x' has {value} in 1 row.*missing_marks="):
            model(value)
    with pytest.raises(bf.BayesFHError, match="'x' has -666666666"):
        model(-666666666)


def test_numbers_do_not_become_categories_unsaid():
    table = areas()
    with pytest.warns(bf.BayesFHWarning, match="'x' is mostly numbers.*'unknown'.*C\\(x\\)"):
        area_model(table.assign(x=["0", "1", "0", "unknown", "1", "0", "1", "none"] * 5))
    with pytest.raises(bf.BayesFHError, match="must hold numbers.* kg"):
        area_model(table.assign(x=[f"{row} kg" for row in range(40)]))
    for dates in (["2020-01-05", "2021-03-05"], ["05/01/2020", "05/03/2021"]):
        with pytest.raises(bf.BayesFHError, match="holds dates.*C\\(x\\)"):
            area_model(table.assign(x=dates * 20))


@pytest.mark.parametrize(
    "options",
    [
        {"moe": "moe", "moe_level": 0.9},
        {"interval": ("low", "high"), "moe_level": 0.9},
        {"cv": "cv"},
        {"cv": "cv_pct"},
        {"cv": "rse", "cv_percent": True},
    ],
)
def test_published_measures_of_precision(options, tmp_path):
    table = areas(unsampled=2).eval("moe = 1.6448536269514722 * se\ncv = se / y")
    table = table.eval("low = y - moe\nhigh = y + moe\ncv_pct = 100 * cv\nrse = cv_pct")
    fit = silently(lambda: bf.FayHerriot("y ~ x", table, area="area", **options)).fit_eb()
    fit.save(tmp_path / "fit.nc")
    expected = area_model(table).fit_eb().predict().to_frame()
    pd.testing.assert_frame_equal(bf.load(tmp_path / "fit.nc").predict().to_frame(), expected)


def test_what_is_assumed_of_a_measure_is_said():
    table = areas().eval("moe = 1.645 * se\nrse = 100 * se / y\nB19013_001M = moe")
    for options, message in [
        ({"moe": "moe"}, "taken to be 90%"),
        ({"cv": "rse"}, "in per cent"),
        ({"se": "moe"}, "suggests moe="),
        ({"se": "B19013_001M"}, "suggests moe="),
        ({"se": "rse"}, "suggests cv="),
    ]:
        with pytest.warns(bf.BayesFHWarning, match=message):
            bf.FayHerriot("y ~ x", table, area="area", **options)


def test_an_interval_that_was_cut_at_zero_gives_its_longer_side():
    table = areas().eval("low = y - 1.959963984540054 * se\nhigh = 2 * y - low")
    table.loc[0, "low"] = 0
    table.loc[0, "high"] = 3 * table.loc[0, "y"]
    model = bf.FayHerriot("y ~ x", table, area="area", interval=("low", "high"), moe_level=0.95)
    se = model.fit_eb().predict().to_frame()["direct_se"]
    assert_allclose(se, np.r_[2 * table.loc[0, "y"] / 1.959963984540054, table["se"][1:]])


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_formulas_without_a_stored_value_are_refused(engine, tmp_path):
    TABLE.assign(y=["=1+1", *TABLE["y"][1:]]).to_excel(
        tmp_path / "a.xlsx", engine=engine, index=False
    )
    with pytest.raises(bf.BayesFHError, match="no stored value in column 'y', rows 2"):
        bf.read(tmp_path / "a.xlsx")
    assert len(bf.read(tmp_path / "a.xlsx", expect=["se"])) == 8


def test_a_workbooks_dates_stay_dates(tmp_path):
    days = pd.date_range("2020", periods=8)
    TABLE.assign(day=days).to_excel(tmp_path / "a.xlsx", index=False)
    assert bf.read(tmp_path / "a.xlsx")["day"].tolist() == days.tolist()
    with pytest.raises(bf.BayesFHError, match="'day' holds dates"):
        bf.FayHerriot("y ~ day", tmp_path / "a.xlsx", area="area", se="se")
    with pytest.warns(bf.BayesFHWarning, match="has dates in rows 2"):
        bf.read(tmp_path / "a.xlsx", labels="day")


def test_a_stray_far_cell_is_refused_before_it_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "area", 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(bf.BayesFHError, match="as far as XFD1048576.*limit"):
        bf.read(tmp_path / "a.xlsx")
