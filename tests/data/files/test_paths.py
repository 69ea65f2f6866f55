"""Paths as pandas takes them, and what is said of a file that cannot be opened."""

import subprocess
import sys
import zipfile

import fsspec
import pandas as pd
import pytest
from helpers import grid, unit_model, units

import bayesfh as bf

MILK = bf.datasets.load("milk")
FIT = bf.FayHerriot("y ~ 1", MILK, area="id", se="sd").fit_eb()


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    FIT.predict().to_csv("~/out.csv")
    FIT.save("~/fit.nc")
    assert len(bf.read("~/out.csv")) == len(bf.load("~/fit.nc").predict().to_frame()) == 43

    sample, census = units()
    census.to_parquet("~/census.parquet")
    posterior = grid(unit_model(sample))
    found, expected = (posterior.predict(given, draws=20) for given in ("~/census.parquet", census))
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    assert not list((tmp_path / "work").iterdir())


@pytest.mark.parametrize("chain", ["filecache::", "simplecache::"])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_chained_urls(chain, suffix, tmp_path):
    url = f"memory://{tmp_path.name}/milk.{suffix}"
    getattr(MILK, f"to_{suffix}")(url, index=False)
    assert bf.read(chain + url)["y"].tolist() == MILK["y"].tolist()

    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive, fsspec.open(url) as file:
        archive.writestr(f"inner/milk.{suffix}", file.read())
    assert len(bf.read(f"zip://inner/milk.{suffix}::{tmp_path / 'a.zip'}")) == 43


@pytest.mark.parametrize("suffix", ["zip", "gz", "tar.gz"])
def test_compressed_output_holds_a_file_of_its_own_name(suffix, tmp_path):
    path = tmp_path / f"estimates.csv.{suffix}"
    FIT.predict().to_csv(path)
    assert len(pd.read_csv(path)) == 43 and b"draft" not in path.read_bytes()
    if suffix == "zip":
        assert zipfile.ZipFile(path).namelist() == ["estimates.csv"]


def test_a_locked_fit_is_not_called_damaged(tmp_path):
    FIT.save(path := tmp_path / "fit.nc")
    holder = f"import h5py; f = h5py.File({str(path)!r}, 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", holder], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(bf.BayesFHError, match="locked by another program"):
            bf.load(path)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (PermissionError(13, "Permission denied"), "no permission"),
        (OSError(5, "Input/output error"), "Check its disk"),
        (NotImplementedError("codec LZO"), "in another format"),
        (EOFError(), "Check that it is whole"),
    ],
)
def test_only_damage_is_called_damage(error, words, tmp_path, monkeypatch):
    def fail(*_):
        raise error

    MILK.to_csv(tmp_path / "a.csv")
    monkeypatch.setattr("bayesfh.data.files.delimited.read", fail)
    with pytest.raises(bf.BayesFHError, match=words):
        bf.read(tmp_path / "a.csv")


def test_a_folder_is_not_called_a_damaged_fit(tmp_path):
    with pytest.raises(bf.BayesFHError, match="is a folder"):
        bf.load(tmp_path)
