"""From microdata to a report, at the command line."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from helpers import boxes
from numpy.testing import assert_allclose
from support import designs

import bayesfh as bf
from bayesfh.cli import main

SURVEY = [
    "direct",
    "survey.csv",
    "--outcome",
    "enrolment",
    "--area",
    "county",
    "--weights",
    "weight",
]
DESIGN = {"area": "county", "weights": "weight"}
POVERTY = ["--indicators", "head_count", "--threshold", "450", "--covariates", "counties.csv"]


@pytest.fixture
def survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = bf.datasets.load("schools_sample").assign(large=lambda t: t["tested"] > 300)
    factors = np.random.default_rng(0).choice([0.5, 1.5], (8, len(table)))
    table = table.assign(**{f"w{i + 1}": table["weight"] * own for i, own in enumerate(factors)})
    table.to_csv("survey.csv", index=False)
    bf.datasets.load("schools").groupby("county")["meals"].mean().to_csv("counties.csv")
    return table


def printed(capsys, *arguments):
    main(list(arguments))
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        (
            "--strata type --fpc stratum_size --smooth",
            {"strata": "type", "fpc": "stratum_size", "smooth": True},
        ),
        ("--clusters district --subset large", {"clusters": "district", "subset": "large"}),
        ("--denominator tested", {"denominator": "tested"}),
        (
            "--indicators gini,total --replicates 20 --seed 3",
            {"indicators": ["gini", "total"], "replicates": 20, "seed": 3},
        ),
        (
            "--replicate-weights w --replicate-type fay --fay 0.5",
            {"replicate_weights": "w", "replicate_type": "fay", "fay": 0.5},
        ),
        (
            "--replicate-weights w1,w2,w3 --replicate-type jackknife --replicate-scale 1,2,3",
            {
                "replicate_weights": ["w1", "w2", "w3"],
                "replicate_type": "jackknife",
                "replicate_scale": [1, 2, 3],
            },
        ),
    ],
)
def test_it_prints_what_python_gives(survey, capsys, flags, arguments):
    found = printed(capsys, *SURVEY, *flags.split())
    expected = bf.direct(survey, "enrolment", **DESIGN, **arguments)
    assert found["county"].tolist() == expected["county"].tolist()
    figures = ["direct", "variance", "n", "df"]
    assert_allclose(found[figures], expected[figures].astype(float), rtol=1e-10)


def test_one_command_does_what_two_do(survey, capsys):
    printed(capsys, *SURVEY, *POVERTY).to_csv("direct.csv", index=False)
    model = ["--formula", "direct ~ meals", "--engine", "eb", "--transform", "arcsine"]
    columns = ["--area", "county", "--variance", "variance", "--n", "n", "--df", "df"]
    in_two = printed(capsys, "fh", "direct.csv", *model, *columns)
    in_one = printed(capsys, *SURVEY, *POVERTY, *model)
    assert len(in_one) == 57
    assert_allclose(in_one[["estimate", "se"]], in_two[["estimate", "se"]], rtol=1e-8)
    strict = printed(capsys, *SURVEY, *POVERTY, *model, "--flag-se", "1e-4", "1e-3")
    assert set(strict["flag"]) == {"suppress"}


def test_from_a_survey_to_a_report(survey, tmp_path):
    counties = pd.read_csv("counties.csv")["county"]
    (tmp_path / "map.json").write_text(json.dumps(boxes(counties, 8)))
    mapping = ["--shapes", "map.json", "--key", "name", "--breaks", "0,0.5,1", "--cmap", "Reds"]
    words = ["--when", "2000", "--outcome-unit", "pupils", "--flag-width", "0.9", "1"]
    main(
        [*SURVEY, *POVERTY, "--formula", "~ meals", "--seed", "1", "--out", "out", *mapping, *words]
    )
    files = sorted(path.name for path in (tmp_path / "out").iterdir())
    assert files == ["direct.csv", "estimates.csv", "estimates.xlsx", "fit.nc", "report.html"]
    page = BeautifulSoup((tmp_path / "out/report.html").read_text("utf-8"), "html.parser")
    first = " ".join(page.find(id="summary").get_text(" ").split())
    for text in ("Poverty rate (%)", "When 2000", "Poverty line 450 pupils", "50% to 100%"):
        assert text in first
    assert "bounded-box-cox" in page.text and "estimates of enrolment" in first


def test_a_reports_advice_names_flags(survey, tmp_path):
    model = [
        "--formula",
        "enrolment ~ meals",
        "--area",
        "county",
        "--engine",
        "eb",
        "--mse",
        "none",
    ]
    main(["ner", "survey.csv", "--population", "survey.csv", *model, "--out", "out"])
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "--adaptive" in page and "adaptive=True" not in page


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "out"], "--out needs --formula"),
        (["--formula", "y ~ 1"], 'Write "direct ~ 1"'),
        (["--formula", "~ 1", "--indicators", "mean,gini"], "for one indicator"),
        (["--formula", "~ 1", "--when", "2000"], "--when needs --out"),
        (["--formula", "~ 1", "--flag-cv", "0.3", "0.2"], "positive and in order"),
        (["--formula", "~ 1", "--out", "out", "--breaks", "4"], "Give --shapes too"),
        (["--replicate-weights", "w"], "--replicate-type"),
        (["--strata", "tpye"], "Did you mean 'type'"),
    ],
)
def test_a_slip_is_refused_before_any_fit(survey, capsys, monkeypatch, flags, message):
    monkeypatch.setattr(bf.FayHerriot, "fit", lambda *_, **__: pytest.fail("it was fitted"))
    with pytest.raises(SystemExit):
        main([*SURVEY, *flags])
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--shapes", "absent.json", "--out", "out"], "no file"),
        (["--benchmark", "1", "--shares", "size"], "no column 'size'"),
        (["--effects", "heavy-tailed", "--engine", "eb"], "heavy-tailed"),
    ],
)
def test_fh_checks_its_inputs_too(flags, message, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bf.FayHerriot, "fit", lambda *_, **__: pytest.fail("it was fitted"))
    bf.datasets.load("milk").to_csv("milk.csv")
    with pytest.raises(SystemExit):
        main(["fh", "milk.csv", "--formula", "y ~ 1", "--area", "id", "--se", "sd", *flags])
    assert message in capsys.readouterr().err


DESIGN_FLAGS = ["--weights", "w", "--strata", "zone", "--strata", "half", "--clusters", "psu"]


def test_the_design_flags_state_a_survey(tmp_path, capsys):
    designs.SAMPLE.to_csv(tmp_path / "sample.csv", index=False)
    designs.CENSUS.to_csv(tmp_path / "census.csv", index=False)
    flags = [str(tmp_path / "sample.csv"), *DESIGN_FLAGS, "--fpc", "0.25", "--size", "persons"]
    flags += ["--lonely-psu", "fail", "--indicators", "head_count"]
    survey = designs.survey(fpc=0.25, size="persons")

    def printed(*arguments):
        main(list(arguments))
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    nation = printed("direct", *flags, "--outcome", "spending", "--time", "year")
    expected = bf.direct(survey, "spending", time="year", indicators="head_count")
    assert_allclose(nation[["year", "direct", "se"]], expected[["year", "direct", "se"]])
    assert_allclose(nation["threshold"], list(expected.attrs["threshold"].values()))
    assert set(nation["size_column"]) == {"persons"}

    model = ["--formula", "spending ~ schooling", "--area", "district", "--engine", "grid"]
    population = ["--population", str(tmp_path / "census.csv"), "--draws", "20", "--by", "province"]
    provinces = printed("ner", *flags, *model, *population)
    expected = bf.direct(survey, "spending", area="province", indicators="head_count")
    assert_allclose(provinces[["direct", "direct_se"]], expected[["direct", "se"]])
