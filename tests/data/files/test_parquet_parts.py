"""Folders whose parts differ, what pandas keeps in the metadata, and tables with a log."""

import numpy as np
import pandas as pd
import pytest
from helpers import grid, unit_model, units
from numpy.testing import assert_allclose

import bayesfh as bf

SAMPLE, CENSUS = units(unsampled=2)


def write_parts(folder, *tables, **options):
    for number, table in enumerate(tables):
        table.to_parquet(folder / f"part-{number}.parquet", **options)
    return folder


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([1, 2], [1.5], [1, 2, 1.5]),
        ([True, False], [5], [1, 0, 5]),
        (np.array([1], "int8"), np.array([300], "uint16"), [1, 300]),
        ([7], ["01", "001"], ["7", "01", "001"]),
        ([None], ["a"], [None, "a"]),
        (pd.Categorical(["x"]), ["y"], ["x", "y"]),
        (pd.Categorical(["x"]), pd.Categorical(map(str, range(300))), ["x", *map(str, range(300))]),
        (pd.array([1, None], "Int64"), [2.5], [1, None, 2.5]),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_no_part_is_forced_into_anothers_type(first, second, expected, step, tmp_path):
    write_parts(tmp_path, *[pd.DataFrame({"v": first}), pd.DataFrame({"v": second})][::step])
    found = [None if pd.isna(value) else value for value in bf.read(tmp_path)["v"]]
    assert found == (expected if step == 1 else expected[len(first) :] + expected[: len(first)])


def test_a_column_that_only_a_later_part_has_is_kept(tmp_path):
    write_parts(tmp_path, pd.DataFrame({"a": [1]}), pd.DataFrame({"b": [2], "a": [3]}))
    assert bf.read(tmp_path).fillna(0).to_dict("list") == {"a": [1, 3], "b": [0, 2]}


def test_types_without_a_common_one_are_refused_with_their_files(tmp_path):
    write_parts(tmp_path, pd.DataFrame({"v": [1]}), pd.DataFrame({"v": pd.to_datetime(["2020"])}))
    with pytest.raises(bf.BayesFHError, match="'v'.*int64 in part-0.*timestamp.*part-1"):
        bf.read(tmp_path)


def test_what_pandas_notes_in_the_metadata_counts(tmp_path):
    table = pd.DataFrame(
        {
            "code": pd.array([2**53 + 1, None, 3], "Int64"),
            "asked": pd.array([True, None, False], "boolean"),
            "grade": pd.Categorical([3, 1, 3]),
            "size": pd.Categorical(["s", "l", "s"], ["s", "m", "l"], ordered=True),
            "year": pd.period_range("2020", periods=3, freq="Y"),
        },
        pd.RangeIndex(101, 107, 2, name="area"),
    )
    table.attrs = {"outcome": "income"}
    table.to_parquet(tmp_path / "a.parquet")
    found = bf.read(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(found, table.reset_index())
    assert found.attrs == table.attrs

    table.set_axis(["a", "b", "c"]).to_parquet(tmp_path / "a.parquet")
    assert bf.read(tmp_path / "a.parquet")["index"].tolist() == ["a", "b", "c"]


def test_a_frames_rule_for_its_index_is_not_applied_to_each_partition(tmp_path):
    table = pd.DataFrame({"y": [1, 2, 3], "group": list("aba")}, pd.RangeIndex(7, 10, name="id"))
    table.to_parquet(tmp_path, partition_cols=["group"])
    assert bf.read(tmp_path).to_dict("list") == {"y": [1, 3, 2], "group": list("aab")}


@pytest.mark.parametrize("workers", [1, 2])
def test_a_census_in_unlike_parts_gives_the_estimates_of_the_whole(workers, tmp_path):
    posterior = grid(unit_model(SAMPLE))
    first, second = CENSUS[CENSUS["area"] < 5], CENSUS[CENSUS["area"] >= 5]
    first = first.assign(x=first["x"].round().astype(int))
    write_parts(tmp_path, first, second.astype({"area": float}).set_index("area"))
    expected = posterior.predict(pd.concat([first, second]), "gini", draws=20).to_frame()
    found = posterior.predict(tmp_path, "gini", draws=20, workers=workers).to_frame()
    assert_allclose(found["estimate"], expected["estimate"])


def test_a_census_whose_labels_are_an_index_that_pandas_stores_as_a_rule(tmp_path):
    posterior = grid(unit_model(SAMPLE))
    cells = CENSUS.groupby("area")[["x"]].mean().assign(people=50, kind=CENSUS["kind"].iloc[0])
    cells.index = pd.RangeIndex(cells.index[0], cells.index[-1] + 1, name="area")
    write_parts(tmp_path, cells[:4], cells[4:], row_group_size=3)
    options = {"counts": "people", "keep_observed": False, "draws": 20}
    expected = posterior.predict(cells.reset_index(), **options).to_frame()
    assert_allclose(
        posterior.predict(tmp_path, **options).to_frame()["estimate"], expected["estimate"]
    )


@pytest.mark.parametrize(
    ("log", "name"),
    [
        ("_delta_log/00000000000000000000.json", "Delta"),
        ("metadata/v1.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
    ],
)
@pytest.mark.parametrize("given", ["", "data", "data/region=1"])
def test_a_table_with_a_log_is_refused_by_name(log, name, given, tmp_path):
    (tmp_path / log).parent.mkdir()
    (tmp_path / log).write_text("{}")
    (tmp_path / "data/region=1").mkdir(parents=True)
    write_parts(tmp_path / "data/region=1", CENSUS)
    with pytest.raises(bf.BayesFHError, match=f"{name} table.*deleted"):
        bf.read(tmp_path / given)
