"""Every form of neighbours as a file. In each, "main" borders "east" and "enclave"."""

import json
from pathlib import Path

import libpysal
import pandas as pd
import pytest

import bayesfh as bf

FROM_R = Path(__file__).parents[2] / "fixtures" / "r"
LISTS = {"main": ["east", "enclave"], "east": ["main"], "enclave": ["main"], "island": []}
LINKS = pd.DataFrame(
    [(area, other) for area, others in LISTS.items() for other in others], columns=["from", "to"]
)
MATRIX = pd.crosstab(LINKS["from"], LINKS["to"]).rename_axis(index=None, columns=None)
MATRIX = MATRIX.reindex(index=list(LISTS), columns=list(LISTS), fill_value=0)
NUMBERS = {"main": 1, "east": 2, "enclave": 3, "island": 4}
CODES = {name: 100 + number for name, number in NUMBERS.items()}


def assert_links(source, labels=None, **options):
    expected = LINKS if labels is None else LINKS.map(labels.get).astype(str)
    found = bf.neighbours(source, **options)
    assert found.to_numpy().tolist() == sorted(expected.assign(weight=1).to_numpy().tolist())


@pytest.mark.parametrize("name", ["nb.rds", "listw.rds", "map-and-matrix.rda", "spdep.gal"])
def test_graphs_from_spdep(name):
    assert_links(FROM_R / name)


def test_an_inla_graph_numbers_the_areas():
    assert_links(FROM_R / "spdep.graph", NUMBERS)


@pytest.mark.parametrize("name", ["sf.rds", "sf-south.rds", "sp.rds", "map-and-matrix.rda"])
def test_maps_from_r(name):
    assert_links(FROM_R / name, key="name")
    assert_links(bf.read(FROM_R / name), key="name")


@pytest.mark.parametrize("suffix", ["gal", "gwt", "parquet"])
def test_graphs_from_libpysal(suffix, tmp_path):
    path = str(tmp_path / f"links.{suffix}")
    getattr(libpysal.graph.Graph.from_dicts(LISTS), f"to_{suffix}")(path)
    assert_links(path)


def test_distances_in_a_gwt_file_are_not_taken_for_weights(tmp_path):
    rows = [f"{a} {b} {len(a + b)}00.5" for a, b in LINKS.to_numpy()]
    (tmp_path / "a.gwt").write_text("\r\n".join(["0 4 my map name", *rows, ""]))
    with pytest.warns(bf.BayesFHWarning, match="distances"):
        assert_links(tmp_path / "a.gwt")


def test_a_graph_with_wrong_counts_is_refused_by_its_format(tmp_path):
    (tmp_path / "a.gal").write_text("3\na 2\nb\nb 1\na\n")
    with pytest.raises(bf.BayesFHError, match="GAL file or an INLA graph"):
        bf.neighbours(tmp_path / "a.gal")


def test_lists_as_json(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(LISTS))
    assert_links(tmp_path / "a.json")


@pytest.mark.parametrize("labels", [None, NUMBERS, CODES])
@pytest.mark.parametrize("form", ["csv", "excel", "parquet"])
def test_a_matrix(labels, form, tmp_path):
    matrix = MATRIX if labels is None else MATRIX.rename(index=labels, columns=labels)
    path = tmp_path / f"a.{form.replace('excel', 'xlsx')}"
    getattr(matrix, f"to_{form}")(path)
    assert_links(path, labels)


def test_a_matrix_whose_headings_r_has_made_into_names(tmp_path):
    MATRIX.rename(index=CODES, columns=lambda name: f"X{CODES[name]}").to_csv(tmp_path / "a.csv")
    assert_links(tmp_path / "a.csv", CODES)


@pytest.mark.parametrize("labels", [None, NUMBERS, CODES])
@pytest.mark.parametrize("counter", [None, "OID", "line"])
@pytest.mark.parametrize("weights", [{}, {"WEIGHT": 1}])
def test_a_row_counter_is_never_an_area(labels, counter, weights, tmp_path):
    links = (LINKS if labels is None else LINKS.map(labels.get)).assign(**weights)
    links.set_axis(links.index + 1).to_csv(tmp_path / "a.csv", index_label=counter)
    assert_links(tmp_path / "a.csv", labels)


def test_areas_that_are_numbered_along_a_chain_are_no_counter():
    chain = pd.DataFrame({"a": [1, 2, 3, 4], "b": [2, 3, 4, 5], "w": [1, 2, 1, 2]})
    assert bf.neighbours(chain).iloc[-1].tolist() == ["5", "4", 2]
