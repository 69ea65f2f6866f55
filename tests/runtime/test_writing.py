"""Nothing is lost on the way out."""

import csv
import os
import subprocess
import sys
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest
from helpers import area_model, areas, grid, unit_model, units

import bayesfh as bf
from bayesfh.runtime.writing import atomic_folder

SAMPLE, _ = units()
KINDS = SAMPLE["kind"]
COLUMNS = {
    "intervals": pd.cut(SAMPLE["x"], [-1, 0, 0.5, 1]),
    "arrow dictionary": KINDS.astype(pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))),
    "periods": KINDS.map(
        dict(zip("abc", pd.period_range("2020", periods=3, freq="Y"), strict=True))
    ),
    "decimals": KINDS.map({"a": Decimal("1.50"), "b": Decimal(2), "c": Decimal("0.125")}),
    "tuples": KINDS.map({"a": (1, 2), "b": (1, 3), "c": (2, 2)}),
    "mixed categories": pd.Categorical(KINDS.map({"a": 2, "b": "two", "c": 1}), [2, "two", 1]),
    "sparse": KINDS.map("abc".index).astype("Sparse[int]"),
    "huge integers": KINDS.map({"a": 10**20, "b": 10**20 + 1, "c": 3}),
}


@pytest.mark.parametrize("term", ["C(g)", "g"])
@pytest.mark.parametrize("kind", COLUMNS)
def test_whatever_is_saved_opens(kind, term, tmp_path):
    sample = SAMPLE.assign(g=COLUMNS[kind]).set_axis(pd.interval_range(0, len(SAMPLE)))
    fit = grid(bf.NestedError(f"y ~ x + {term}", sample, area="area"), draws=20)
    fit.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.predict(sample).to_frame(), fit.predict(sample).to_frame())


FULL_DISK = """
import resource, signal, sys
import bayesfh as bf
fit = bf.FayHerriot("y ~ 1", bf.datasets.load("milk"), area="id", se="sd").fit(engine="grid")
estimates = fit.predict()
fit.save("old")
before = open("old", "rb").read()
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, resource.RLIM_INFINITY))
for write in (fit.save, estimates.to_excel, estimates.to_csv):
    try:
        write("old")
    except bf.BayesFHError as error:
        print(error)
print(open("old", "rb").read() == before, len(fit.predict().areas))
"""


@pytest.mark.slow
def test_a_full_disk_gives_a_message_and_the_fit_survives(tmp_path):
    command = [sys.executable, "-c", FULL_DISK]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.count("Cannot write old") == 3 and done.stdout.endswith("True 43\n")
    assert os.listdir(tmp_path) == ["old"]


def test_saving_keeps_permissions_and_follows_links(tmp_path):
    real, link = tmp_path / "real.nc", tmp_path / "out" / "fit.nc"
    real.touch(0o600)
    link.parent.mkdir()
    link.symlink_to(real)
    fit = area_model(areas()).fit_eb()
    fit.save(link)
    assert bf.load(real).params.equals(fit.params)
    with atomic_folder(link.parent) as draft:
        (draft / "fit.nc").write_text("new")
    assert link.is_symlink() and real.read_text() == "new" and real.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("failing_call", range(5))
def test_a_folder_is_replaced_whole_or_not_at_all(failing_call, tmp_path, monkeypatch):
    before = {"a": "old", "c": "old"}
    for name, text in before.items():
        (tmp_path / name).write_text(text)
    replace, calls = os.replace, iter(range(99))

    def sometimes(source, target):
        if next(calls) == failing_call:
            raise PermissionError(13, "")
        replace(source, target)

    monkeypatch.setattr(os, "replace", sometimes)
    with pytest.raises(bf.BayesFHError, match="Cannot write"), atomic_folder(tmp_path) as draft:
        for name in "abc":
            (draft / name).write_text("new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    "label", ["\r=1+1", "a\r=1+1", "a;=1+1", "a\t=1", "\u200b=1", "＝1", "a\u2028=1"]
)
def test_no_label_breaks_a_row_or_becomes_a_formula(label, tmp_path):
    table = areas().assign(area=[label, *map("b{}".format, range(39))])
    area_model(table).fit_eb().predict().to_csv(tmp_path / "a.csv", spreadsheet_safe=True)
    for separator in ",;\t":
        with open(tmp_path / "a.csv", newline="", encoding="utf-8-sig") as file:
            rows = list(csv.reader(file, delimiter=separator))
        assert len(rows) == 41 and label in rows[1][0]
        assert not any(cell.lstrip("\r\u200b").startswith(("=", "＝")) for cell in rows[1])


def test_every_count_of_draws_has_a_limit():
    posterior, eb = grid(area_model(areas()), draws=20), area_model(areas()).fit_eb()
    many = 10**10
    for call in (
        lambda: posterior.check(draws=many),
        lambda: area_model(areas()).fit(tune=many),
        lambda: eb.predict("monte-carlo", nodes=many),
        lambda: eb.predict(mse="bootstrap", replicates=many),
        lambda: unit_model(SAMPLE).fit_eb().predict(SAMPLE, draws=many),
        lambda: bf.direct(SAMPLE, "y", area="area", indicators="gini", replicates=many),
        lambda: bf.select(area_model(areas()), "kicb2", replicates=many),
    ):
        with pytest.raises(bf.BayesFHError, match="limit"):
            call()
