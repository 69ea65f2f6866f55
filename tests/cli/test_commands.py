import io
import re
import subprocess
import sys

import click
import pandas as pd
import pytest
from helpers import ROOT, grid, milk_model, unit_model, units
from support import lattices
from support.counts import clusters, disease

import bayesfh as bf
from bayesfh.cli import command as commands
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


def test_counts_totals_and_brackets(capsys, tmp_path):
    def path_of(name, table):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
        return str(tmp_path / f"{name}.csv")

    common = ["--area", "area", "--engine", "fast", "--seed", "1", "--draws", "50"]
    fitting = {"engine": "fast", "seed": 1, "draws": 50}
    main(
        [
            "fh",
            path_of("d", disease()),
            "--formula",
            "deaths ~ x",
            "--exposure",
            "expected",
            *common,
        ]
    )
    model = bf.FayHerriot("deaths ~ x", disease(), area="area", exposure="expected")
    assert_printed(capsys, model.fit(**fitting).predict())

    totals, frame = clusters(areas=8)
    amounts, census = units()
    classes = amounts.assign(y=1 + (amounts["y"] > 6) + (amounts["y"] > 10))
    cases = [
        ("cases ~ x", totals, frame, ["--trials", "n"], {"trials": "n"}),
        ("y ~ x", classes, census, ["--brackets", "6,10"], {"brackets": [6, 10]}),
        ("y ~ x", amounts, census, ["--top-code", "12"], {"top_code": 12}),
    ]
    for formula, sample, population, flags, form in cases:
        paths = path_of("sample", sample), path_of("census", population)
        main(["ner", paths[0], "--population", paths[1], "--formula", formula, *flags, *common])
        model = bf.NestedError(formula, bf.read(paths[0]), area="area", **form)
        assert_printed(capsys, model.fit(**fitting).predict(bf.read(paths[1])))


def fh_command(table, tmp_path, formula="y ~ x"):
    table.to_csv(tmp_path / "areas.csv", index=False)
    columns = ["--area", "area", "--se", "se", "--engine", "eb"]
    return ["fh", str(tmp_path / "areas.csv"), "--formula", formula, *columns]


def test_fh_in_space_and_time(capsys, tmp_path):
    matrix = lattices.rook(3, 4)
    table, links = lattices.panel(matrix).assign(size=10), lattices.edges(matrix)
    links.to_csv(tmp_path / "links.csv", index=False)
    targets = pd.DataFrame({"year": range(2020, 2025), "target": 3.0, "se": 0.05})
    targets.to_csv(tmp_path / "targets.csv", index=False)
    command = [*fh_command(table, tmp_path), "--time", "year", "--temporal", "iid"]
    command += [
        "--neighbours",
        str(tmp_path / "links.csv"),
        "--spatial",
        "sar",
        "--mse",
        "analytic",
    ]
    model = lattices.model_of(table, time="year", temporal="iid", neighbours=links, spatial="sar")
    expected = model.fit_eb().predict(mse="analytic")

    main([*command, "--benchmark", str(tmp_path / "targets.csv"), "--shares", "size"])
    assert_printed(capsys, expected.benchmark(dict.fromkeys(targets["year"], 3), "size", se=0.05))
    main([*command, "--change", "2020", "2024", "--out", str(tmp_path / "out")])
    found = pd.read_csv(tmp_path / "out/change.csv")
    pd.testing.assert_frame_equal(found, expected.change(2020, 2024))


def test_fh_with_noisy_covariates_outliers_and_selection(capsys, tmp_path):
    table = lattices.noisy_areas()
    command = fh_command(table, tmp_path, "y ~ x + x_var")
    main([*command, "--select", "bic", "--covariate-variance", "x", "x_var"])
    model = lattices.model_of(table, covariate_variances={"x": "x_var"})
    assert_printed(capsys, model.fit_eb().predict())
    main([*command, "--robust", "--k", "2", "--bias-correction", "1"])
    model = lattices.model_of(table, "y ~ x + x_var")
    assert_printed(capsys, model.fit_eb(robust=True, k=2, bias_correction=True).predict())
    for stray in (["--k", "2"], ["--temporal", "rw1"], ["--benchmark-se", "1"]):
        with pytest.raises(SystemExit):
            main([*command, *stray])
        assert f"{stray[0]} needs" in capsys.readouterr().err


def test_change_between_saved_fits(capsys, tmp_path):
    fits = [grid(milk_model(transform=name), draws=200) for name in ("identity", "log")]
    paths = [str(tmp_path / f"{number}.nc") for number in (0, 1)]
    for fit, path in zip(fits, paths, strict=True):
        fit.save(path)
    main(["change", *paths])
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    pd.testing.assert_frame_equal(found, fits[0].predict().change(fits[1].predict()))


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
    targets = pd.Series([7.0, 8.0, 9.0], name="target").rename_axis("region")
    targets.to_csv(tmp_path / "targets.csv")
    benchmark = ["--benchmark", str(tmp_path / "targets.csv"), "--benchmark-by", "region"]
    main([*command, "--engine", "grid", *benchmark, "--benchmark-indicator", "mean"])
    expected = grid(model, draws=50).predict(census, ["mean", "gini"])
    regions = census.groupby("area")["region"].first()
    assert_printed(capsys, expected.benchmark(targets, by=regions, indicator="mean"))
    main([*command, "--engine", "eb", "--replicates", "5"])
    assert_printed(
        capsys,
        model.fit_eb().predict(
            census, ["mean", "gini"], draws=50, mse="parametric", replicates=5, seed=1
        ),
    )


@pytest.mark.slow
def test_demo_does_a_whole_job(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["demo"])
    output = capsys.readouterr()
    assert len(re.findall(r" mean +\d", output.out)) == 1 + 57 and "Route: " in output.out
    assert "Warning" not in output.err
    assert {path.name for path in (tmp_path / "bayesfh-demo").iterdir()} == {
        *FILES,
        "job.toml",
        "record.json",
    }


@pytest.mark.slow
def test_demo_with_an_engine_fits_the_milk_data(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["demo", "--engine", "nuts"])
    output = capsys.readouterr()
    assert output.out.count(" mean ") >= 43 and "NUTS" in output.out and "Warning" not in output.err
    assert sorted(path.name for path in (tmp_path / "bayesfh-demo").iterdir()) == FILES
    assert "lam" in bf.load("bayesfh-demo/fit.nc").idata["posterior"]


def test_study(capsys, tmp_path):
    main(["study", "pfuderer", "--replicates", "3", "--workers", "1", "--out", str(tmp_path)])
    assert "Printed against reproduced" in capsys.readouterr().err
    assert len(pd.read_csv(tmp_path / "overall.csv")) == 6 and (tmp_path / "coverage.png").exists()


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("failure", "status"), [(KeyboardInterrupt, 130), (bf.BayesFHError("no"), 1)]
)
def test_a_failure_midway_leaves_earlier_output_alone(failure, status, tmp_path, monkeypatch):
    main([*FH, "--engine", "eb", "--out", str(tmp_path / "old")])
    before = {path: path.read_bytes() for path in (tmp_path / "old").iterdir()}

    def fail(*_, **__):
        raise failure

    monkeypatch.setattr("bayesfh.reporting.page.write_page", fail)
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


@pytest.mark.parametrize("name", commands.commands)
def test_help_explains_every_option(name, capsys):
    main([name, "--help"])
    text = capsys.readouterr().out
    for option in commands.commands[name].params:
        if isinstance(option, click.Option):
            assert f"  {option.opts[0]}" in text
            assert option.help and not option.help.startswith("["), option.name
    assert ("\nReading files:\n  --decimal" in text) == (name in ("fh", "ner", "direct"))


def test_ner_takes_neighbours_for_its_checks(capsys, tmp_path):
    sample, census = units()
    areas = sorted(census["area"].unique())
    links = pd.DataFrame({"area": areas[:-1], "neighbour": areas[1:]})
    for name, table in {"sample": sample, "census": census, "links": links}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    command = ["ner", str(tmp_path / "sample.csv"), "--population", str(tmp_path / "census.csv")]
    command += ["--formula", "y ~ x", "--area", "area", "--engine", "grid", "--draws", "50"]
    command += ["--neighbours", str(tmp_path / "links.csv")]
    with pytest.raises(SystemExit):  # the default is a spatial model, which the grid cannot fit
        main(command)
    assert "nuts" in capsys.readouterr().err
    main([*command, "--spatial", "none", "--out", str(tmp_path / "out")])
    assert "Moran" in (tmp_path / "out/report.html").read_text()


def test_withholding_reaches_every_file_and_leaves_the_fit_out(tmp_path):
    flags = ["--flag-cv", "0.1", "0.12", "--withhold", "--label", "mean", "milk money"]
    main([*FH, "--engine", "eb", *flags, "--out", str(tmp_path)])
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted({*FILES} - {"fit.nc"})
    is_suppressed = milk_model().fit_eb().predict().to_frame()["cv"] > 0.12
    tables = (
        pd.read_csv(tmp_path / "estimates.csv"),
        bf.read(tmp_path / "estimates.xlsx", sheet="estimates"),
    )
    for table in tables:
        for name in ("estimate", "direct"):
            assert table[name].isna().tolist() == is_suppressed.tolist()
    assert "Milk money" in (tmp_path / "report.html").read_text(encoding="utf-8")
