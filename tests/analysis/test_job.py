"""The job file."""

import json
import shutil

import pandas as pd
import pytest
from helpers import boxes

import bayesfh as bf
from bayesfh.cli import main

JOB = """
[survey]
file = "survey.csv"
weights = "w"
[census]
file = "census.parquet"
[estimate]
outcome = "y"
area = "district"
[publish]
names = "district_name"
"""


@pytest.fixture
def folder(office, tmp_path):
    for name in ("survey.csv", "census.parquet"):
        shutil.copy(office.folder / name, tmp_path)
    return tmp_path


def test_the_written_job_repeats_the_publication_even_from_a_saved_analysis(
    office, short_chains, tmp_path
):
    shapes = boxes(office.census["district"].unique(), 4)
    for feature in shapes["features"]:
        feature["properties"] |= {"title": f"No. {feature['properties']['name']}", "secret": 1}
    office.analysis.save(tmp_path / "analysis.nc")
    options = {"language": "pt", "withhold": True, "names": "title", "unit": {"mean": "R$"}}
    bf.load(tmp_path / "analysis.nc").publish(tmp_path, shapes=shapes, key="name", **options)
    assert "secret" not in (tmp_path / "shapes.geojson").read_text(encoding="utf-8")

    main(["run", str(tmp_path / "job.toml")])
    for name in ("estimates.csv", "report.html"):
        first, second = (
            (place / name).read_text("utf-8") for place in (tmp_path, tmp_path / "repeated")
        )
        assert first.replace("&#39;name&#39;", "&#39;area&#39;") == second


def test_a_file_that_needs_options_keeps_its_codes_and_its_fingerprint(
    folder, short_chains, capsys
):
    text = (folder / "survey.csv").read_text(encoding="utf-8")
    (folder / "survey.csv").write_text(f"Household survey, 2025\n{text}", encoding="utf-8")
    job = JOB.replace("[census]", "read = { skip = 1 }\n[census]")
    job = job.replace("[publish]", 'benchmark = "none"\ncovariates = ["x"]\n[publish]')
    (folder / "job.toml").write_text(job, encoding="utf-8-sig", newline="\r\n")
    main(
        [
            "run",
            str(folder / "job.toml"),
            "--out",
            str(folder / "out"),
            "--save",
            str(folder / "a.nc"),
        ]
    )
    assert "Estimates of y for 16 areas" in capsys.readouterr().out and (folder / "a.nc").exists()
    assert pd.read_csv(folder / "out/estimates.csv")["n"].iloc[0] == 300
    record = json.loads((folder / "out/record.json").read_text(encoding="utf-8"))
    assert record["inputs"]["survey"].items() >= {"file": "survey.csv", "read": {"skip": 1}}.items()
    assert record["decisions"]["Benchmark"] == "None, as you asked."
    assert f"seed = {record['seed']}" in (folder / "out/job.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("weights", "wieghts", "[survey] has the unknown key 'wieghts'. Did you mean 'weights'?"),
        ("[census]", "[censsu]", "unknown key 'censsu'. Did you mean 'census'?"),
        ("names", "threshold", "It belongs in [estimate]."),
        ("names", "witthold", "Did you mean 'withhold'?"),
        ('weights = "w"', "read = { sheets = 1 }", "[survey.read] has the unknown key 'sheets'"),
        ('outcome = "y"', "", "[estimate] needs 'outcome'"),
        ('[census]\nfile = "census.parquet"', "", "one of [census], [larger_survey] and [areas]"),
        ("census.parquet", "absent.parquet", "There is no file"),
        ("district_name", "district_nam", "Did you mean 'district_name'?"),
        ("names =", 'withhold = "no"\nnames =', "True or False"),
        ("names =", 'language = "xx"\nnames =', "no code of a language"),
        ("names =", 'labels = { poor = "x" }\nnames =', "labels='poor' is not known"),
        ("names =", 'folder = "survey.csv/out"\nnames =', "Cannot write"),
        ('"y"', "y", "must be TOML"),
        ("[survey]", "format = 2\n[survey]", "Upgrade bayesfh"),
        ("[publish]", 'threshold = "<your own code>"\n[publish]', "run the job in Python"),
    ],
)
def test_a_slip_is_refused_by_name_before_any_fit(folder, old, new, message, capsys, monkeypatch):
    monkeypatch.setattr("bayesfh.analysis.job.estimate", pytest.fail)
    (folder / "job.toml").write_text(JOB.replace(old, new), encoding="utf-8")
    with pytest.raises(SystemExit):
        main(["run", str(folder / "job.toml")])
    assert message in capsys.readouterr().err
    assert not (folder / "publication").exists()
