"""Files that R itself wrote, by fixtures/r/make.R."""

import gzip
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata

import bayesfh as bf

FOLDER = Path(__file__).parents[2] / "fixtures" / "r"
CLASSES = FOLDER / "classes.rds"
WORKSPACE = FOLDER / "workspace.RData"
MEANINGS = {
    "area": ["01", "Évora", None],
    "latin": ["José", "a b", ""],
    "y": [1.5, None, None],
    "count": [1, None, 3],
    "row": [1, 2, 3],
    "asked": [True, None, False],
    "written": ["1e+05", "0.25", "123456"],
    "size": ["small", "large", None],
    "with_na": ["a", None, "b"],
    "day": [pd.Timestamp("2020-02-29"), pd.Timestamp("1899-12-31"), None],
    "moment": [pd.Timestamp("2020-01-01 00:30"), pd.Timestamp("2020-07-01 12:00"), None],
    "parts": [pd.Timestamp("2020-01-01 00:30"), pd.Timestamp("2020-07-01 12:00"), None],
    "month": [pd.Period("2020-04"), pd.Period("2021-12"), None],
    "wait": [1, 2, 3],
    "land": [1, 2, 3],
    "poor": ["Yes", "No", None],
    "sex": ["Male", "Female", "Male"],
    "income": [10, None, None],
    "scaled": [-1, 0, 1],
    "both.low": [1, 2, 3],
    "both.high": [4, 5, 6],
    "inner.a": [7, 8, 9],
}


def cells(values):
    return [None if pd.isna(value) else value for value in values]


@pytest.mark.parametrize("name", ["classes.rds", "classes-text.rds"])
def test_each_class_keeps_its_meaning(name):
    table = bf.read(FOLDER / name)
    tract = table.pop("tract")
    assert {name: cells(values) for name, values in table.items()} == MEANINGS
    assert table["size"].cat.ordered and list(table["size"].cat.categories) == ["small", "large"]
    assert tract.iloc[0] == 36061000100 and pd.isna(tract.iloc[2])


def test_every_digit_of_a_64_bit_code_is_kept():
    assert bf.read(CLASSES, labels="tract")["tract"].iloc[1] == 2**53 + 1


def test_what_is_changed_or_left_out_is_named():
    with pytest.warns(bf.BayesFHWarning) as caught:
        bf.read(CLASSES)
    said = " ".join(str(item.message) for item in caught)
    for words in ("'with_na' has NA", "'weeks'", "km", "'period'", "'Period'", "'packed_digits'"):
        assert words in said
    with pytest.raises(bf.BayesFHError, match="'period'.*class 'Period'.*as.numeric"):
        bf.read(CLASSES, expect=["period"])


def test_missing_values_are_quiet_in_arithmetic_and_unused_columns_draw_no_warning():
    with warnings.catch_warnings(action="error"):
        table = bf.read(CLASSES, expect=["y"])
        assert np.isnan(table["y"].to_numpy() * 2).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("sheet", "columns"),
    [
        ("people", ["area", "y"]),
        ("waves$first$homes", ["home"]),
        ("waves[[2]]", ["unnamed"]),
        ("fitted$model", ["y", "area"]),
        ("store$kept", ["k"]),
    ],
)
def test_a_table_is_found_among_functions_and_models_however_it_is_nested(sheet, columns):
    assert list(bf.read(WORKSPACE, sheet=sheet)) == columns


def test_the_labels_choose_among_a_workspaces_tables():
    assert bf.read(WORKSPACE, labels="area").to_dict("list") == {"area": [1, 2, 3], "y": [4, 5, 7]}
    with pytest.raises(bf.BayesFHError, match=r"'waves\$first\$homes'.*'people'.*sheet="):
        bf.read(WORKSPACE)


@pytest.mark.parametrize("name", ["sf.rds", "sp.rds", "map-and-matrix.rda"])
def test_a_map_is_a_table_too(name):
    table = bf.read(FOLDER / name)
    assert table["y"].tolist() == [1, 2, 3, 4]
    model = bf.FayHerriot("y ~ 1", table.assign(v=0.5), area="name", variance="v")
    assert len(model.fit_eb().predict().to_frame()) == 4


@pytest.mark.parametrize("file_format", ["xdr", "ascii"])
def test_random_tables_come_back_from_another_writer(file_format, tmp_path):
    rng = np.random.default_rng(0)
    words = np.array(["", "a", "née", "two words", "back\\slash", "what?", "line\nbreak"], object)
    table = pd.DataFrame({"x": rng.normal(size=200), "n": rng.integers(-9, 9, 200)})
    table["text"] = pd.Series(rng.choice(words, 200), dtype=object)
    rdata.write_rds(tmp_path / "a.rds", table, file_format=file_format)
    found = bf.read(tmp_path / "a.rds").reset_index(drop=True)
    pd.testing.assert_frame_equal(found[list(table)], table, check_dtype=False)


def test_two_columns_of_one_name_are_both_kept(tmp_path):
    rdata.write_rds(tmp_path / "a.rds", pd.DataFrame({"yy": [1.0], "zz": [2.0]}), compression=None)
    (tmp_path / "a.rds").write_bytes((tmp_path / "a.rds").read_bytes().replace(b"zz", b"yy"))
    with pytest.warns(bf.BayesFHWarning, match="'yy.1'"):
        assert bf.read(tmp_path / "a.rds").iloc[0].to_dict().items() >= {"yy": 1, "yy.1": 2}.items()
    with pytest.raises(bf.BayesFHError, match="Several columns are called 'yy'"):
        bf.read(tmp_path / "a.rds", expect=["yy"])


def test_a_compressed_file_inside_a_zip_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(FOLDER / "sf.rds", "data/sf.rds")
    assert bf.read(tmp_path / "a.zip")["y"].tolist() == [1, 2, 3, 4]


def test_a_file_that_is_cut_anywhere_is_never_read(tmp_path):
    content = gzip.decompress(CLASSES.read_bytes())
    for end in range(20, len(content), 97):
        (tmp_path / "a.rds").write_bytes(content[:end])
        with pytest.raises(bf.BayesFHError, match="Check that it is whole"):
            bf.read(tmp_path / "a.rds")
