"""Archives, URLs, Parquet's dialects, and the files of statistical packages."""

import bz2
import lzma
import time
import zipfile

import duckdb
import fsspec
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
from helpers import grid, unit_model, units
from numpy.testing import assert_allclose

import bayesfh as bf
from bayesfh.population.census import scan as census_module
from bayesfh.population.census.sample_columns import SampleColumns
from bayesfh.population.census.sources import open_source
from bayesfh.runtime import limits

TABLE = pd.DataFrame({"area": ["01", "Évora", "NA"], "y": [1.5, np.nan, 3.25]})
CSV = TABLE.to_csv(index=False).encode()
SAMPLE, CENSUS = units(unsampled=2)


def assert_is_table(found):
    pd.testing.assert_frame_equal(found.reset_index(drop=True), TABLE, check_dtype=False)


def test_compressed_files_and_archives(tmp_path):
    for name, content in {"a.csv.bz2": bz2.compress(CSV), "a.xz": lzma.compress(CSV)}.items():
        (tmp_path / name).write_bytes(content)
        assert_is_table(bf.read(tmp_path / name, labels="area"))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name in ("../Table-Data.csv", "Table-Column-Metadata.csv", "__MACOSX/._Table-Data.csv"):
            archive.writestr(name, CSV)
    assert_is_table(bf.read(tmp_path / "a.zip", labels="area"))
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("other.csv", "a,b\n1,2\n")
    with pytest.raises(bf.BayesFHError, match="other.csv.*sheet="):
        bf.read(tmp_path / "a.zip")
    assert list(bf.read(tmp_path / "a.zip", sheet="other.csv")) == ["a", "b"]


def test_r_data(tmp_path):
    table = TABLE.astype({"area": object})
    rdata.write_rds(tmp_path / "a.rds", table)
    assert_is_table(bf.read(tmp_path / "a.rds"))
    other = pd.DataFrame(
        {"f": pd.Categorical(["b", "a"], ["b", "a"]), "n": pd.array([1, None], "Int32")}
    )
    rdata.write_rda(tmp_path / "a.RData", {"areas": table, "other": other, "k": np.ones(2)})
    with pytest.raises(bf.BayesFHError, match="'areas', 'other'.*sheet="):
        bf.read(tmp_path / "a.RData")
    found = bf.read(tmp_path / "a.RData", sheet="other")
    assert list(found["f"].cat.categories) == ["b", "a"] and found["n"].isna().tolist() == [
        False,
        True,
    ]


def r_object(values, **attributes):
    """The lines of a vector in R's text serialisation: of numbers, of text, or of such lines."""
    kind = {float: 14, str: 16, list: 19}[type(values[0])]
    lines = [kind | bool(attributes) << 9 | ("class" in attributes) << 8, len(values)]
    for value in values:
        lines += [262153, len(value), value] if kind == 16 else value if kind == 19 else [value]
    for name, value in attributes.items():
        lines += [1026, 1, 262153, len(name), name, *value]
    return lines + [254] * bool(attributes)


def test_a_tibble_with_havens_labels_and_dates(tmp_path):
    labels = r_object([0.0, 1.0], names=r_object(["No", "Yes"]))
    classes = r_object(["haven_labelled", "vctrs_vctr", "double"])
    answers = r_object([1.0, 0.0], labels=labels, **{"class": classes})
    days = r_object([18262.0, 18263.0], **{"class": r_object(["Date"])})
    about = {"class": r_object(["tbl_df", "tbl", "data.frame"]), "row.names": r_object(["a", "b"])}
    frame = r_object([answers, days], names=r_object(["poor", "day"]), **about)
    (tmp_path / "a.rds").write_text(
        "".join(f"{line}\n" for line in ["A", 2, 262658, 131840, *frame])
    )
    expected = {
        "poor": ["Yes", "No"],
        "day": list(pd.date_range("2020", periods=2)),
        "row.names": ["a", "b"],
    }
    assert bf.read(tmp_path / "a.rds").to_dict("list") == expected


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"\n<html><table><tr><td>1", "HTML"),
        (b'[{"area": 1}]', "JSON"),
        (b"<?xml version='1.0'?><a/>", "XML"),
        (b"%PDF-1.7", "PDF"),
        (b"SQLite format 3\0", "SQLite"),
        (b"ARROW1\0\0", "Feather"),
        (b"\x80\x04\x95", "pickle"),
    ],
)
def test_other_formats_are_refused_by_name(content, name, tmp_path):
    (tmp_path / "a.xls").write_bytes(content)
    with pytest.raises(bf.BayesFHError, match=f"a.xls is .*{name}"):
        bf.read(tmp_path / "a.xls")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "cp1251"])
def test_old_stata_files_in_any_encoding(encoding, tmp_path):
    names = ["Москва", "Новосибирск"] if encoding == "cp1251" else ["Álamo", "Béla"]
    as_bytes = [name.encode(encoding).decode("latin-1") for name in names]
    table = pd.DataFrame({"area": as_bytes, "kind": pd.Categorical(as_bytes)})
    table.to_stata(tmp_path / "a.dta", version=117, write_index=False)
    for options in ({}, {"encoding": encoding.replace("cp1252", "latin-1")}):
        found = bf.read(tmp_path / "a.dta", **options)
        assert found["area"].tolist() == found["kind"].tolist() == names


def labelled(path, table, **labels):
    pyreadstat.write_dta(table, path, variable_value_labels=labels)
    return path


def test_codes_that_the_file_calls_missing(tmp_path):
    table = pd.DataFrame(
        {"area": [1.0, 1, 1, 1], "v": [-100, -140, 9998, 9999], "age": [3, 9, 20, 95]}
    )
    path = labelled(
        tmp_path / "a.dta", table, v={9998: "flagged", 9999: "missing"}, age={95: "95+"}
    )
    with pytest.warns(bf.BayesFHWarning, match="9998 = flagged.*read as missing"):
        found = bf.direct(path, "v", area="area", missing="drop")
    assert found["direct"].tolist() == [-120] and found["area"].dtype == np.int64
    with pytest.warns(bf.BayesFHWarning, match="95 = 95\\+.*read as numbers"):
        bf.direct(path, "age", area="area")


@pytest.mark.parametrize(
    ("codes", "labels"),
    [([0, 0, 0, 1], {0: "not poor", 1: "poor"}), ([2, 2, 2, 1], {1: "Yes", 2: "No"})],
)
def test_labelled_yes_or_no(codes, labels, tmp_path):
    path = labelled(tmp_path / "a.dta", pd.DataFrame({"area": 1, "v": codes}), v=labels)
    assert bf.direct(path, "v", area="area")["direct"].tolist() == [0.25]


def test_labels_keep_their_codes_order_and_dates_are_dates(tmp_path):
    labels = {code: f"L{code}" for code in range(2, 14)}
    table = pd.DataFrame({"v": range(2, 14), "day": pd.date_range("2020", periods=12).date})
    found = bf.read(labelled(tmp_path / "a.dta", table, v=labels))
    assert (
        list(found["v"].cat.categories) == list(labels.values()) and found["day"].dtype.kind == "M"
    )


def test_codes_that_a_float_cannot_hold_are_refused(tmp_path):
    pd.DataFrame({"area": np.float32([101001001, 101001002])}).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(bf.BayesFHError, match="cannot hold every digit"):
        bf.read(tmp_path / "a.parquet", labels="area")


def summary(fit, census):
    return fit.predict(census).to_frame()[["area", "in_sample", "estimate"]]


@pytest.mark.parametrize("with_labels", ["sample", "census"])
def test_value_labels_on_one_side_only(with_labels, tmp_path):
    sample, census = (
        table.assign(kind=table["kind"].map("abc".index)) for table in (SAMPLE, CENSUS)
    )
    labels = {
        "area": {code: f"District {code}" for code in range(15)},
        "kind": dict(enumerate("abc")),
    }
    if with_labels == "sample":
        sample = labelled(tmp_path / "a.dta", sample, **labels)
        census.to_parquet(census := tmp_path / "census.parquet")
    else:
        census = labelled(tmp_path / "a.dta", census, **labels)
    bf.NestedError("y ~ x + C(kind)", sample, area="area").fit_eb().save(tmp_path / "fit.nc")
    found = bf.load(tmp_path / "fit.nc").predict(census, estimator="eblup").to_frame()
    expected = unit_model(SAMPLE).fit_eb().predict(CENSUS, estimator="eblup").to_frame()
    found = found.sort_values(
        "area", key=lambda names: names.map(lambda n: int(str(n).split()[-1]))
    )
    assert_allclose(found["estimate"], expected["estimate"])


def as_spark(census, folder):
    for area, rows in census.groupby("area"):
        (part := folder / f"area={area}").mkdir(parents=True)
        rows.drop(columns="area").to_parquet(part / "part-0000.snappy.parquet", index=False)
        (part / ".part-0000.snappy.parquet.crc").write_bytes(b"crc")
    (folder / "_SUCCESS").touch()


def with_area_type(kind):
    def write(census, path):
        table = pa.Table.from_pandas(census)
        pq.write_table(table.set_column(1, "area", table["area"].cast(kind)), path)

    return write


WRITERS = {
    "pandas": lambda census, path: census.to_parquet(path, partition_cols=["area"]),
    "polars": lambda census, path: pl.from_pandas(census).write_parquet(path, partition_by="area"),
    "spark": as_spark,
    "duckdb": lambda census, path: duckdb.from_arrow(pa.table(census)).write_parquet(
        str(path), partition_by=["area"]
    ),
    "view": with_area_type(pa.string_view()),
    "decimal": with_area_type(pa.decimal128(38, 10)),
    "double": with_area_type(pa.float64()),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_a_parquet_census_predicts_as_the_frame_does(writer, tmp_path, monkeypatch):
    monkeypatch.setattr(census_module, "PART_UNITS", 300)
    code = int if writer in ("decimal", "double") else "{:02}".format
    sample, census = (table.assign(area=table["area"].map(code)) for table in (SAMPLE, CENSUS))
    (folder := tmp_path / "x=2").mkdir()
    WRITERS[writer](census, folder / "census")
    fit = grid(unit_model(sample), draws=20)
    pd.testing.assert_frame_equal(summary(fit, folder / "census"), summary(fit, census))
    assert sorted(bf.read(folder / "census", labels="area")["area"]) == sorted(census["area"])


@pytest.mark.parametrize("protocol", ["file", "memory"])
def test_urls(protocol, tmp_path, monkeypatch):
    monkeypatch.setattr(census_module, "PART_UNITS", 300)
    base = f"{protocol}://{tmp_path.as_posix()}"
    sample, census = (
        t.assign(state=t["area"] // 4, county=t["area"] % 4) for t in (SAMPLE, CENSUS)
    )
    with fsspec.open(f"{base}/sample.csv", "w") as file:
        sample.to_csv(file, index=False)
    census.to_parquet(f"{base}/census", partition_cols=["state"])
    fit = grid(bf.NestedError("y ~ x", f"{base}/sample.csv", area=["state", "county"]), draws=20)
    pd.testing.assert_frame_equal(summary(fit, f"{base}/census"), summary(fit, census))
    with pytest.raises(bf.BayesFHError, match="There is no file"):
        bf.read(f"{base}/absent.csv")


def test_a_slow_reader_of_a_parquet_census_holds_little_of_it(tmp_path):
    census = pd.DataFrame({"x": np.random.default_rng(0).random(1_000_000)})
    census.to_parquet(path := tmp_path / "census.parquet", row_group_size=50_000)
    source = open_source(path, [], ["x"], SampleColumns.of(unit_model(SAMPLE)._spec.data))
    before, held, read = pa.total_allocated_bytes(), [], []
    for batch in source.batches(["x"]):
        time.sleep(0.01)  # in which Arrow could read ahead
        held.append(pa.total_allocated_bytes() - before)
        read.append(batch.copy())
    pd.testing.assert_frame_equal(pd.concat(read), census)
    assert max(held) < census["x"].nbytes / 4


def test_repeated_text_in_parquet_counts_in_full(tmp_path, monkeypatch):
    pd.DataFrame({"text": ["x" * 1000] * 1000}).to_parquet(tmp_path / "a.parquet")
    monkeypatch.setattr(limits, "FILE_BYTES", 900_000)
    with pytest.raises(bf.BayesFHError, match="limit"):
        bf.read(tmp_path / "a.parquet")


def test_a_worker_gets_only_the_columns_in_use():
    from bayesfh.population.census.census import CensusRows
    from bayesfh.population.target import Request, Target

    data = unit_model(SAMPLE)._spec.data
    for part in Target.of(data, Request(census=CensusRows(CENSUS))).population.parts(at_least=3):
        assert part.source.names == ["area", "x", "kind"] and len(part.source.table) < len(CENSUS)
