"""The command line reads what Python does, checks first, and speaks in flags."""

import ast
import io
import re

import pandas as pd
import pytest
from helpers import ROOT, area_model, areas, units
from numpy.testing import assert_allclose
from support.surveys import brief, rich

import bayesfh as bf
from bayesfh.cli import main
from bayesfh.cli.direct import direct
from bayesfh.cli.flags import in_flags
from bayesfh.cli.models import fh, ner

# Arguments of calls that no command makes, or makes with values of its own.
ONLY_IN_PYTHON = {
    *("refits", "hold_out", "compare_with", "model", "areas", "kind", "above", "proportion"),
    *("additive", "direct", "direct_se", "columns", "limits", "style", "class"),
    *("flags", "population", "budget", "costs", "pointwise", "survey", "tolerance"),
    "proj",  # PROJ's own notation, in a pattern
}


def messages():
    for path in (ROOT / "bayesfh").rglob("*.py"):
        if not {"studies", "cli"} & set(path.relative_to(ROOT).parts):
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
            for node in nodes:
                is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
                if is_text and id(node) not in docstrings and " " in node.value:
                    yield node.value


OPTIONS = (*direct.params, *fh.params, *ner.params)
FLAGS = {flag for item in OPTIONS for flag in (*item.opts, *item.secondary_opts)}


def test_every_argument_that_a_message_advises_has_a_flag():
    left = {
        name
        for text in messages()
        for name in re.findall(r"(?<![\w-])([a-z_]+)=(?!=)", in_flags(text, FLAGS))
    }
    assert left <= ONLY_IN_PYTHON


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ('Use bf.read(..., decimal=",") or decimal=".".', 'Use --decimal "," or --decimal ".".'),
        ("Pass lam_bounds=(0, 2).", "Pass --lam-bounds 0 2."),
        ('Use fit(engine="fast", weighted=True).', "Use --engine fast, --weighted."),
        (
            "Use bf.read(..., value_labels=False); or skip=.",
            "Use --no-value-labels; or --skip-rows.",
        ),
        ('Pass missing="drop" or census=.', "Pass --drop-missing or --population."),
        ("It has 'n=1' and \"x=2\".", "It has 'n=1' and \"x=2\"."),
    ],
)
def test_messages_are_spelled_as_flags(python, shell):
    assert in_flags(python, FLAGS) == shell


def test_a_published_table(tmp_path, capsys):
    table = areas().assign(state="06", county=lambda t: t["area"].map("{:03}".format))
    lines = table.eval("moe = 1.959963984540054 * se").to_csv(index=False).splitlines()
    lines[1:1] = ["99,0,5,1,5,00,000,2", "98,0,withheld,,5,07,001,withheld"]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    columns = ["--area", "state", "--area", "county", "--moe", "moe", "--moe-level", "0.95"]
    reading = ["--skip-rows", "2", "--missing-mark", "withheld", "--engine", "eb"]
    main(["fh", f"file://{tmp_path}/a.csv", "--formula", "y ~ x", *columns, *reading])
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert found["area"].tolist()[:2] == ["07-001", "06-000"]
    assert_allclose(
        found["estimate"][1:], area_model(table).fit_eb().predict().to_frame()["estimate"]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--indicators", "gni"], "Did you mean 'gini'"),
        (["--population", "other.csv"], "categories that the sample lacks"),
        (["--population", "absent.csv"], "no file"),
        (["--indicators", "head_count", "--threshold", "line"], "no column 'line'"),
        (["--level", "95"], "between 0 and 1"),
        (["--mse", "boot"], "--mse boot is not known"),
        (["--out", "taken"], "Cannot write.*report.html"),
        (["--out", "new", "--shapes", "map.json"], "with --key"),
        (["--benchmark", "targets.csv", "--benchmark-by", "region"], "no value for 1 label"),
    ],
)
def test_every_input_is_checked_before_the_fit(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bf.NestedError, "fit_eb", lambda *_, **__: pytest.fail("it was fitted"))
    sample, census = units()
    for name, table in {
        "sample": sample,
        "census": census,
        "other": census.assign(kind="d"),
    }.items():
        table.to_csv(f"{name}.csv", index=False)
    (tmp_path / "taken/report.html").mkdir(parents=True)
    (tmp_path / "targets.csv").write_text("region,target\n0,8\n1,8\n")
    (tmp_path / "map.json").write_text('{"features": [{"properties": {"FID": 1}}]}')
    command = [
        "ner",
        "sample.csv",
        "--population",
        "census.csv",
        "--area",
        "area",
        "--engine",
        "eb",
    ]
    with pytest.raises(SystemExit):
        main([*command, "--formula", "y ~ x + kind", *arguments])
    assert re.search(message, capsys.readouterr().err) and not (tmp_path / "new").exists()


def test_shrunk_covariates_regions_and_drift(tmp_path, capsys):
    sample, census = rich(areas=12)
    sample.to_csv(tmp_path / "sample.csv", index=False)
    census.to_csv(tmp_path / "census.csv", index=False)
    files = [str(tmp_path / "sample.csv"), "--population", str(tmp_path / "census.csv")]
    model = ["--formula", "y ~ 1", "--area", "area", "--covariates", "x,roof", "--no-smooth"]
    run = ["--engine", "fast", "--draws", "25", "--tune", "200", "--seed", "1"]
    main(["ner", *files, *model, "--regions", "region", "--drift", *run])
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))

    options = {"covariates": ["x", "roof"], "smooth": False, "regions": "region"}
    same = bf.NestedError("y ~ 1", files[0], area="area", census=files[2], **options)
    assert_allclose(table["estimate"], brief(same).predict(drift=True).to_frame()["estimate"])
