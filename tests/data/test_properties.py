"""Seeded properties of the text reader and the formula guard."""

import contextlib
import csv

import numpy as np
import pandas as pd
import pytest
from helpers import areas
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesfh as bf
from bayesfh.data.files import delimited
from bayesfh.data.files.reading import FORMATS

SEEDED = settings(max_examples=200, derandomize=True, deadline=None, database=None)
NAMES = st.text("abcÉñł ,;|\t\"'\n-.01", max_size=8).map("n{}e".format)
NUMBERS = st.builds(round, st.floats(-1e6, 1e6), st.integers(0, 4)) | st.just(np.nan)
ROWS = st.lists(st.tuples(NAMES, NUMBERS, st.integers(-(10**7), 10**7)), min_size=2, max_size=8)
DIALECTS = st.fixed_dictionaries(
    {
        "sep": st.sampled_from(",;\t|"),
        "decimal": st.sampled_from(".,"),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
        "lineterminator": st.sampled_from(["\n", "\r\n"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "na_rep": st.sampled_from(["", "NA", "."]),
    }
)


@pytest.mark.slow
@SEEDED
@given(ROWS, DIALECTS, st.booleans())
def test_a_written_table_reads_back_equal_or_is_refused(tmp_path_factory, rows, dialect, groups):
    table = pd.DataFrame(rows, columns=["area", "y", "n"])
    marks = {ord("."): dialect["decimal"], ord(","): "," if dialect["decimal"] == "." else "."}
    written = table.assign(
        y=table["y"].map(lambda y: repr(y).translate(marks), na_action="ignore"),
        n=table["n"].map(lambda n: f"{n:,}".translate(marks) if groups else n),
    )
    path = tmp_path_factory.getbasetemp() / "written.csv"
    written.to_csv(path, index=False, **dialect)
    try:
        found = bf.read(path, labels="area", decimal=dialect["decimal"])
    except bf.BayesFHError:
        assert any(sign in name for name in table["area"] for sign in ",;|\t")
        return
    pd.testing.assert_frame_equal(found.reset_index(drop=True), table, check_dtype=False)


PIECES = [
    "area",
    "y",
    "1",
    "2.5",
    "1,234",
    "NA",
    "é",
    " ",
    '"',
    ",",
    ";",
    "\t",
    "\n",
    "\r",
    "+",
    "*",
    ":",
]
TEXTS = st.lists(
    st.sampled_from([*PIECES, "\n1,2,3", "\nSource: x y", "\0", "sep=;\n"]), max_size=40
)


@SEEDED
@given(TEXTS.map(lambda pieces: "".join(pieces).encode()) | st.binary(max_size=60))
def test_no_file_gives_a_traceback(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content)
    try:
        assert len(bf.read(path, labels="area")) > 0
    except bf.BayesFHError as error:
        # That message wraps another error. Only the start of a binary format may earn it.
        claims_a_format = any(kind.recognises(path) for kind in FORMATS if kind is not delimited)
        assert "cannot be read (" not in str(error) or claims_a_format


ATOMS = st.sampled_from(["x", "se", "kind", "1", "0", "2", "'a'", "TRUE", "`x`", "np", "9**9", "."])
FUNCTIONS = [
    "I",
    "C",
    "log",
    "scale",
    "center",
    "poly",
    "bs",
    "cr",
    "Treatment",
    "open",
    "__import__",
    "",
]
OPERATORS = [
    "+",
    "-",
    "*",
    ":",
    "/",
    "^",
    ">",
    "==",
    "&",
    "|",
    ",",
    ", df=",
    ".",
    "~",
    "[",
    ")",
    " ",
]
TERMS = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from(FUNCTIONS), inner)
        | st.builds("{}{}{}".format, inner, st.sampled_from(OPERATORS), inner)
    ),
    max_leaves=6,
)
TABLE = areas(count=20).assign(kind=list("ab") * 10)


@SEEDED
@given(TERMS)
def test_no_formula_gives_a_traceback_or_changes_the_table(term):
    table = TABLE.copy()
    with contextlib.suppress(bf.BayesFHError):
        fit = bf.FayHerriot(f"y ~ {term}", table, area="area", se="se").fit_eb()
        assert np.isfinite(fit.params).all() and "open" not in term and "import" not in term
    assert table.equals(TABLE)
