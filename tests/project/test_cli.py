import io
import subprocess
import sys

import pandas as pd
import pytest
from helpers import ROOT, grid, milk_model, unit_model, units

import bayesfh as bf
from bayesfh.cli import main

FH = [
    "fh",
    str(ROOT / "bayesfh/datasets/milk.csv"),
    "--formula",
    "y ~ factor(region)",
    "--area",
    "id",
    "--se",
    "sd",
]
FILES = ["estimates.csv", "estimates.xlsx", "fit.nc", "report.html"]


def assert_printed(capsys, expected):
    output = capsys.readouterr()
    pd.testing.assert_frame_equal(
        pd.read_csv(io.StringIO(output.out)), expected.to_frame(), check_dtype=False
    )
    assert "Formula" in output.err


def test_fh_prints_only_csv(capsys):
    main([*FH, "--transform", "box-cox", "--engine", "grid", "--seed", "1"])
    assert_printed(capsys, grid(milk_model(transform="box-cox")).predict())
    main([*FH, "--transform", "log", "--engine", "eb", "--method", "ml", "--back", "crude"])
    assert_printed(capsys, milk_model(transform="log").fit_eb("ml").predict("crude"))


def test_ner(capsys, tmp_path):
    sample, census = units()
    sample.to_csv(tmp_path / "sample.csv", index=False, sep=";", decimal=",")
    census.to_parquet(tmp_path / "census.parquet")
    command = [
        "ner",
        str(tmp_path / "sample.csv"),
        "--population",
        str(tmp_path / "census.parquet"),
        "--formula",
        "y ~ x + kind",
        "--area",
        "area",
    ]
    command += ["--transform", "log", "--indicators", "mean, gini", "--seed", "1", "--draws", "50"]
    model = unit_model(sample, transform="log")
    main([*command, "--engine", "grid"])
    assert_printed(capsys, grid(model, draws=50).predict(census, ["mean", "gini"]))
    main([*command, "--engine", "eb", "--replicates", "5"])
    assert_printed(
        capsys,
        model.fit_eb().predict(
            census, ["mean", "gini"], draws=50, mse="parametric", replicates=5, seed=1
        ),
    )


@pytest.mark.slow
def test_demo_prints_every_area_and_writes_a_report(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["demo"])
    output = capsys.readouterr()
    assert output.out.count(" mean ") >= 43 and "NUTS" in output.out and "Warning" not in output.err
    assert sorted(path.name for path in (tmp_path / "bayesfh-demo").iterdir()) == FILES
    assert "lam" in bf.load("bayesfh-demo/fit.nc").idata["posterior"]


def test_study(capsys, tmp_path):
    main(["study", "pfuderer", "--replicates", "3", "--workers", "1", "--out", str(tmp_path)])
    assert "Printed against reproduced" in capsys.readouterr().err
    assert len(pd.read_csv(tmp_path / "overall.csv")) == 6 and (tmp_path / "coverage.png").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        [*FH[:-1], "nope"],
        ["fh", "absent.csv", *FH[2:]],
        [*FH, "--transform", "logit"],
        [*FH, "--method", "ml"],
        FH[:2],
        ["study", "nope"],
        [*FH, "--engine", "eb", "--out", f"{FH[1]}/x"],
    ],
)
def test_bad_input_gives_one_message_and_no_traceback(arguments):
    done = subprocess.run(
        [sys.executable, "-m", "bayesfh", *arguments], capture_output=True, text=True, check=False
    )
    assert done.returncode in (1, 2) and not done.stdout
    assert done.stderr.count("Error:") == 1 and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("failure", "status"), [(KeyboardInterrupt, 130), (bf.BayesFHError("no"), 1)]
)
def test_a_failure_midway_leaves_earlier_output_alone(failure, status, tmp_path, monkeypatch):
    main([*FH, "--engine", "eb", "--out", str(tmp_path / "old")])
    before = {path: path.read_bytes() for path in (tmp_path / "old").iterdir()}

    def fail(*_, **__):
        raise failure

    monkeypatch.setattr("bayesfh.reporting.report.report", fail)
    for folder in ("old", "new"):
        with pytest.raises(SystemExit) as stopped:
            main([*FH, "--engine", "eb", "--method", "ml", "--out", str(tmp_path / folder)])
        assert stopped.value.code == status
    assert {path: path.read_bytes() for path in (tmp_path / "old").iterdir()} == before and not (
        tmp_path / "new"
    ).exists()


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from bayesfh.cli import main; main(['--help']); "
        "print({'numpy', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.endswith("set()\n")
