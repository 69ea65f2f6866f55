"""The publication: its levels, its tables for reviewers, what it withholds, and its record."""

import base64
import hashlib
import io
import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from numpy.testing import assert_allclose
from support.office import PROVINCES, SETTINGS

import bayesfh as bf

NAMES = ["district_name", "province_name"]
FILES = ["estimates.csv", "estimates.xlsx", "job.toml", "record.json", "report.html"]


def page_of(folder):
    """With the end tags that the page leaves to the browser."""
    text = (folder / "report.html").read_text(encoding="utf-8")
    text = re.sub(r"(<tr[^>]*><th>.*)", r"\1</td></tr>", text).replace("<td>", "</td></th><td>")
    return BeautifulSoup(text, "html.parser")


def words(element):
    return " ".join(element.get_text(" ").split())


def cells(table):
    return [list(map(words, row.select("th, td"))) for row in table.select("tbody tr")]


def csv_of(folder):
    return pd.read_csv(folder / "estimates.csv", dtype={"area": str})


@pytest.fixture(scope="module")
def published(office):
    shapes = {"shapes": office.folder / "map.geojson", "key": "name"}
    office.analysis.publish(office.folder / "whole", names=NAMES, **shapes)
    return office.folder / "whole"


def test_the_report_leads_with_the_nation_and_names_its_places(office, published):
    assert sorted(path.name for path in published.iterdir()) == FILES
    page, sample = page_of(published), office.sample
    rate = np.average(sample["y"] < 300, weights=sample["w"] * sample["people"])
    headline = re.fullmatch(
        r"The nation: ([\d.]+)% \(range .*", words(page.select_one(".headline"))
    )
    assert float(headline[1]) == pytest.approx(100 * rate, abs=0.051)
    order = [section["id"] for section in page.select("section")]
    assert order == ["summary", "regions", "estimates", "review", "technical"]

    people = office.census.groupby("province")["people"].sum()
    regions = cells(page.find(id="regions-1"))
    assert [row[0] for row in regions] == [f"{name} P{k}" for k, name in enumerate(PROVINCES)]
    assert [row[4] for row in regions] == [f"{count:,}" for count in people]
    areas = cells(page.find(id="levels-1"))
    assert [areas[3][0], areas[4][0], areas[4][5]] == ["San José 03", "San José 04", "East"]
    link = page.find(id="regions-2").find("a", string="East")["href"]
    assert words(page.find(id=link[1:]).th) == "San José 04"


def test_the_files_hold_the_analysis_figures(office, published):
    expected, found = office.analysis.to_frame(), csv_of(published)
    pd.testing.assert_frame_equal(found[expected.columns], expected, check_dtype=False)
    assert found.set_index("area").loc["01", ["name", "region"]].iloc[0].tolist() == ["Łódź", "P0"]

    book = pd.read_excel(published / "estimates.xlsx", None, engine="openpyxl", dtype={"Code": str})
    assert list(book)[:4] == ["About", "The nation", "Regions", "Areas"]
    for sheet, geography in {
        "The nation": "all",
        "Regions": "province",
        "Areas": "district",
    }.items():
        counts = book[sheet].query("Indicator == 'Number of poor'")
        rows = expected[(expected["geography"] == geography) & (expected["indicator"] == "poor")]
        assert counts["Code"].tolist() == rows["area"].tolist()
        assert_allclose(counts[["Population", "Estimate"]], rows[["population", "estimate"]])
    assert (
        openpyxl.load_workbook(published / "estimates.xlsx")["Areas"]["G2"].number_format[-1] == "%"
    )


def test_the_model_stands_beside_the_survey_and_the_survey_beside_the_census(office, published):
    book = pd.read_excel(published / "estimates.xlsx", None, engine="openpyxl")
    sample = office.sample.merge(office.census[["district", "province"]].drop_duplicates())
    survey = bf.Survey(sample, weights="w", strata="stratum", size="people")
    means = book["Model and survey"].query("Indicator == 'Average y'").set_index("Code")
    direct = bf.direct(survey, "y", area="province").set_index("province")
    assert_allclose(
        means.loc[direct.index, ["Survey alone", "Its standard error"]], direct[["direct", "se"]]
    )
    assert_allclose(means.loc["all", "Model, as published"], means.loc["all", "Survey alone"])
    before = office.analysis.fit.predict(indicators=SETTINGS["indicators"], threshold=300)
    before = before.aggregate("province", indicator="mean").to_frame()["estimate"]
    assert_allclose(means["Model, before adjusting"].iloc[1:], before)

    populations = book["Survey and census"].set_index("Code")
    weighted = (sample["w"] * sample["people"]).groupby(sample["province"]).sum()
    assert_allclose(populations.loc[weighted.index, "Survey, weighted"], weighted)
    assert populations.loc["all", "Census"] == office.census["people"].sum()
    assert {"x", "rooms"} <= set(book["Variables"]["Variable"])
    assert len(page_of(published).select("#review table")) == 4 + 2


def test_what_is_withheld_is_in_no_file(office, published, tmp_path):
    shapes = {"shapes": office.folder / "map.geojson", "key": "name"}
    (tmp_path / "fit.nc").touch()
    with pytest.warns(bf.BayesFHWarning, match="also holds 'fit.nc'"):
        office.analysis.publish(tmp_path, withhold=True, min_population=100, **shapes)
    whole, shown = csv_of(published), csv_of(tmp_path)
    is_withheld = (whole["flag"] == "suppress") | (whole["population"] < 100)
    assert 0 < (whole["flag"] == "suppress").sum() < is_withheld.sum() < len(whole)
    assert shown["flag"].equals(whole["flag"].mask(is_withheld, "withheld"))
    figures = ["direct", "direct_se", "estimate", "se", "cv", "lower", "upper", "median", "mcse"]
    assert shown[figures].equals(whole[figures].mask(is_withheld))

    page = page_of(tmp_path)
    embedded = base64.b64decode(page.find(id="download")["href"].partition(",")[2])
    assert pd.read_csv(io.BytesIO(embedded))["estimate"].isna().equals(is_withheld)
    rows = [
        row for table in page.select("table.places") for row in cells(table) if "withheld" in row
    ]
    assert len(rows) == is_withheld.sum() and all(row[1:3] == ["–", "–"] for row in rows)
    assert page.select_one("#levels-1 tbody tr:last-child")["data-r"] == "-1"
    grey = page.select_one("#estimates .map use[href='#s15']").parent["fill"]
    assert grey == "url(#suppressed)"

    secrets = whole.loc[is_withheld, ["estimate", "median"]].to_numpy().ravel()
    for sheet in pd.read_excel(tmp_path / "estimates.xlsx", None, engine="openpyxl").values():
        numbers = sheet.select_dtypes("float").to_numpy().ravel()
        assert not np.isclose(numbers[:, None], secrets[secrets % 1 > 0], rtol=1e-12, atol=0).any()


def test_an_office_flags_every_level_by_its_own_rule(office, tmp_path):
    office.analysis.publish(tmp_path, flags={"cv": (0.05, 0.1), "mean": {"se": (1, 30)}})
    for geography, rows in csv_of(tmp_path).groupby("geography"):
        by_cv = office.analysis[geography].with_flags(cv=(0.05, 0.1))
        expected = by_cv.with_flags(se=(1, 30), indicator="mean").to_frame()["flag"]
        assert rows["flag"].tolist() == expected.tolist()


def test_the_record_has_what_an_auditor_needs_and_no_folder(office, published):
    text = (published / "record.json").read_text(encoding="utf-8")
    record = json.loads(text)
    files = {"survey": "survey.csv", "census": "census.parquet", "shapes": "map.geojson"}
    for role, name in files.items():
        digest = hashlib.sha256((office.folder / name).read_bytes()).hexdigest()
        assert record["inputs"][role]["fingerprint"] == f"sha256:{digest}"
    digest = hashlib.sha256((published / "estimates.csv").read_bytes()).hexdigest()
    assert record["outputs"]["estimates.csv"] == f"sha256:{digest}"
    assert record["settings"]["estimate"].items() >= SETTINGS.items() and record["seed"] == 1
    assert [": ".join(item) for item in record["decisions"].items()] == list(
        office.analysis.decisions
    )
    assert record["versions"]["estimate"]["bayesfh"] == bf.__version__
    assert str(office.folder) not in text + (published / "job.toml").read_text(encoding="utf-8")


def test_a_failure_leaves_the_folder_as_it_was(office, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "")

    monkeypatch.setattr("bayesfh.analysis.publication.write_page", lambda _, path: path.touch())
    monkeypatch.setattr("bayesfh.analysis.publication.job_text", fail)
    with pytest.raises(bf.BayesFHError, match="No space left"):
        office.analysis.publish(tmp_path / "new")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": "district_nam"}, "Did you mean 'district_name'"),
        ({"names": {"province": "district_name"}}, "differ within a region"),
        ({"names": {"00": "A"}}, "names has no value for 15 labels"),
        ({"labels": {"headcount": "x"}}, "Did you mean 'head_count'"),
        ({"flags": {"width": (0.1, 0.2)}}, "flags='width' is not known"),
        ({"min_population": 50}, "withhold=True"),
        ({"language": "de"}, "bayesfh language de"),
    ],
)
def test_a_slip_is_refused_by_name(office, options, message, tmp_path):
    with pytest.raises(bf.BayesFHError, match=message):
        office.analysis.publish(tmp_path, **options)


def test_a_table_of_areas_is_published_with_its_numbers_of_poor(office, short_chains, tmp_path):
    by_district = office.census.groupby(["district", "province", "district_name"], as_index=False)
    areas = by_district.agg(x=("x", "mean"), people=("people", "sum"))
    survey = bf.Survey(office.sample, weights="w", size="people")
    options = SETTINGS | {"indicators": ["poor", "head_count", "median"], "threshold": [250, 300]}
    analysis = bf.estimate("y", survey, areas=areas, population="people", **options)
    districts = analysis["district"]
    rates = districts.draws("head_count@250")
    assert_allclose(districts.draws("poor@250"), rates * areas["people"].to_numpy())
    assert_allclose(
        analysis["all"].draws("poor@300")["all"], districts.draws("poor@300").sum(axis=1)
    )
    assert (analysis.to_frame().query("indicator == 'head_count@250'")["estimate"] > 0).all()

    analysis.publish(tmp_path, names="district_name", labels={"head_count@250": "extreme poverty"})
    headings = list(map(words, page_of(tmp_path).select("#estimates h3")))
    assert headings[1:] == [
        "Number of poor, line of 300",
        "Extreme poverty",
        "Poverty rate, line of 300",
        "Median y",
    ]
    assert "was a table in memory" in (tmp_path / "job.toml").read_text(encoding="utf-8")
