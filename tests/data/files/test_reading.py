import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import ROOT, milk_model

import bayesfh as bf
from bayesfh.runtime import limits

TABLE = pd.DataFrame(
    {
        "area": ["01", "NA", "Mödling", "Évora", "5", "6", "7"],
        "y": [1234.5, 2100.25, np.nan, 1800.0, 950.5, 1500.75, 1700.5],
        "se": [100.5, 120.0, np.nan, 90.0, 80.25, 70.0, 60.0],
        "x": [1, 3, 2, 5, -4, 0, 2],
    }
)
TEXT = TABLE.to_csv(index=False)
GERMAN = TABLE.to_csv(index=False, sep=";", decimal=",")
FORMS = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf16": TABLE.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf16 without a mark": TEXT.encode("utf-16-le"),
    "windows": TEXT.replace("\n", "\r\n").encode("cp1252"),
    "gzip": gzip.compress(TEXT.encode()),
    "decimal commas": GERMAN.encode(),
    "declared separator": ("sep=;\n" + GERMAN).encode(),
    "thousands": TEXT.replace("1234.5", '"1,234.5"').replace("1800.0", '"1,800"').encode(),
    "german thousands": GERMAN.replace("1234,5", "1.234,5").replace("1800,0", "1.800").encode(),
    "spaced thousands": GERMAN.replace("1234,5", "1\u202f234,5").replace("-4", "−4").encode(),
    "title and note": ("Incomes, 2020\n,,,\n" + TEXT + "\nSource: survey\n").encode(),
    "upper-case header": TEXT.replace("area,y,se,x", "AREA,Y,SE,X").encode(),
    "empty rows": TEXT.replace("\n", "\n,,,\n\n").encode(),
    "padding": TEXT.replace(",", " ,\u00a0").encode(),
    "closing separators": TEXT.replace("\n", ",\n").encode(),
    **{
        f"missing as {mark}": TABLE.to_csv(index=False, na_rep=mark).encode()
        for mark in ("NA", "n/a", ".", "-", "#N/A", "NULL", ":")
    },
}


def estimates(source):
    return bf.FayHerriot("y ~ x", source, area="area", se="se").fit_eb().predict().to_frame()


def written(tmp_path, content, name="data.csv"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


@pytest.mark.parametrize("form", FORMS)
def test_text_files_as_people_save_them(form, tmp_path):
    pd.testing.assert_frame_equal(estimates(written(tmp_path, FORMS[form])), estimates(TABLE))


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta", "sav", "xpt"])
def test_other_formats(suffix, tmp_path):
    path = tmp_path / f"data.{suffix}"
    writers = {
        "xlsx": lambda: TABLE.to_excel(path, startrow=2, startcol=1, index=False),
        "parquet": lambda: TABLE.to_parquet(path),
        "dta": lambda: TABLE.to_stata(path, version=118, write_index=False),
        "sav": lambda: pyreadstat.write_sav(TABLE, path),
        "xpt": lambda: pyreadstat.write_xport(TABLE, path),
    }
    writers[suffix]()
    pd.testing.assert_frame_equal(estimates(path), estimates(TABLE))
    with pytest.raises(bf.BayesFHError, match=path.name):
        bf.read(written(tmp_path, path.read_bytes()[:200], path.name))


def test_value_labels_and_sheets(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"edu": [1, 2, 1]}),
        tmp_path / "a.sav",
        variable_value_labels={"edu": {1: "low", 2: "high"}},
    )
    assert list(bf.read(tmp_path / "a.sav")["edu"]) == ["low", "high", "low"]
    assert list(bf.read(tmp_path / "a.sav", value_labels=False)["edu"]) == [1, 2, 1]
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        TABLE.to_excel(book, sheet_name="2020", index=False)
        TABLE[:3].to_excel(book, sheet_name="2021", index=False)
    with pytest.raises(bf.BayesFHError, match="'2020', '2021'.*sheet="):
        estimates(tmp_path / "a.xlsx")
    assert len(bf.read(tmp_path / "a.xlsx", sheet="2021")) == 3


@pytest.mark.parametrize(
    ("names", "encoding"),
    [
        (["Москва", "Новосибирск", "Екатеринбург"], "cp1251"),
        (["Łódź", "Wrocław", "Gdańsk"], "cp1250"),
        (["São Paulo", "A Coruña", "Ardèche"], "cp1252"),
    ],
)
def test_code_pages_are_detected_and_announced(names, encoding, tmp_path):
    path = written(
        tmp_path, pd.DataFrame({"area": names, "y": 1}).to_csv(index=False).encode(encoding)
    )
    with pytest.warns(bf.BayesFHWarning, match=f"read as {encoding}.*encoding="):
        assert list(bf.read(path)["area"]) == names


def test_an_ambiguous_number_names_the_option_that_settles_it(tmp_path):
    path = written(
        tmp_path, "area;y;se;x\n" + "".join(f"{i};1,{234 + i * i};9;{i}\n" for i in range(6))
    )
    with pytest.raises(bf.BayesFHError, match="'y' is ambiguous: '1,234' in row 2.*decimal="):
        estimates(path)
    assert [bf.read(path, decimal=mark)["y"].iloc[0] for mark in ",."] == [1.234, 1234]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("area,y,se,x\n", "no rows"),
        (TEXT.replace("950.5", "950,5"), "more or fewer: rows 6"),
        (TEXT[:-8], "more or fewer: rows 8"),
        (TEXT.replace(",-4", ",about 4"), r"'x' must hold numbers.*'about 4' in 1 row \(6\)"),
        (TEXT.replace("se,x", "se,y"), "no column 'x'"),
        (gzip.compress(TEXT.encode())[:-20], "truncated"),
        (TEXT.replace("NA", "Ñ").encode() + b"8\xe9,1,1,1\n", "stray byte in line 9"),
        (TEXT + "Total,9000,500,9\n", "count the other areas twice"),
        (bytes(range(256)), "not text|known format"),
    ],
)
def test_broken_files_are_refused(content, message, tmp_path):
    with pytest.raises(bf.BayesFHError, match=message):
        estimates(written(tmp_path, content))


def test_na_is_missing_in_a_category_unless_it_is_a_country(tmp_path):
    table = bf.read(written(tmp_path, "country,edu,code\nNA,low,007\nZA,NA,010\nBW,None,100\n"))
    assert table.fillna("?").to_numpy().tolist() == [
        ["NA", "low", "007"],
        ["ZA", "?", "010"],
        ["BW", "None", "100"],
    ]


def test_a_file_that_expands_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    with pytest.raises(bf.BayesFHError, match="expands to more than"):
        bf.read(written(tmp_path, gzip.compress(TEXT.encode() * 10_000)))


def test_shipped_data(milk):
    sizes = {
        "milk": 43,
        "crops": 37,
        "crop_means": 12,
        "batters": 18,
        "schools": 6194,
        "schools_sample": 200,
        "vietnam": 5999,
    }
    assert {name: len(bf.datasets.load(name)) for name in sizes} == sizes
    counties = {
        feature["properties"]["county"]
        for feature in bf.datasets.load("california_counties")["features"]
    }
    assert len(counties) == 58 and set(bf.datasets.load("schools")["county"]) < counties
    assert set(bf.datasets.describe().index) == {*sizes, "california_counties"}
    assert (
        milk_model(ROOT / "bayesfh/datasets/milk.csv")
        .fit_eb()
        .predict()
        .to_frame()
        .equals(milk_model(milk).fit_eb().predict().to_frame())
    )


def test_spreadsheet_errors_are_not_silently_missing(tmp_path):
    TABLE.astype({"y": object}).replace({"y": {950.5: "#DIV/0!"}}).to_excel(
        tmp_path / "a.xlsx", index=False, engine="openpyxl"
    )
    with pytest.warns(bf.BayesFHWarning, match="spreadsheet errors.*'B6'"):
        assert bf.read(tmp_path / "a.xlsx")["y"].isna().sum() == 2
