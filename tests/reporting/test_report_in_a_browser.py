"""The report in Chromium, with no network."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import AWKWARD_LABELS, area_model, areas, boxes, grid
from pypdf import PdfReader
from support.browser import PHONE, opened

import bayesfh as bf
from bayesfh.population.indicators.catalogue import ALL

pytestmark = pytest.mark.slow


def shown_areas(page):
    return page.locator("table.areas tbody th:visible").all_text_contents()


def downloaded(page):
    with page.expect_download() as download:
        page.get_by_role("link", name="Download").click()
    assert download.value.suggested_filename == "estimates.csv"
    return pd.read_csv(download.value.path())


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    table = areas(count=12, unsampled=1).assign(area=AWKWARD_LABELS)
    posterior = grid(area_model(table, transform="box-cox"))
    estimates, path = posterior.predict(), tmp_path_factory.mktemp("awkward") / "report.html"
    words = {"title": "<i>Title</i>", "outcome": "<i>y</i>", "unit": "<i>", "source": "<i>" * 90}
    bf.report(posterior, estimates, path, shapes=boxes(AWKWARD_LABELS, 4), key="name", **words)
    return estimates.to_frame(), path


@pytest.fixture(scope="module")
def two_indicators(tmp_path_factory):
    rng = np.random.default_rng(0)
    labels = ["Zürich", *(f"District number {i} of the long valley" for i in range(149))]
    levels = rng.uniform(1, 2, 150) * rng.lognormal(0, 0.1, (400, 150))
    draws = {"mean": 1e6 * levels, "head_count": 0.2 / levels}
    estimates = bf.Estimates.from_draws(
        {k: pd.DataFrame(v, columns=labels) for k, v in draws.items()}
    )
    path = tmp_path_factory.mktemp("two") / "report.html"
    bf.report(None, estimates, path, shapes=boxes(labels, 15), key="name")
    return estimates.to_frame(), path


def test_users_text_stays_text_and_the_table_sorts(awkward):
    frame, path = awkward
    with opened(path) as page:
        assert shown_areas(page) == AWKWARD_LABELS and page.inner_text("h1") == "<i>Title</i>"
        assert page.evaluate("window.hit") is None and page.locator("i, .areas b").count() == 0
        ordered = list(frame.sort_values("estimate")["area"])
        for expected in (ordered, ordered[::-1]):
            page.click("th[data-column=estimate]")
            assert shown_areas(page) == expected
        assert (
            page.evaluate("[...document.images].filter(one => one.naturalWidth > 300).length") == 7
        )
        for text in ("Prior of lam", "with empirical Bayes", "Seed", f"bayesfh {bf.__version__}"):
            assert text in page.inner_text("#technical")
        found = downloaded(page)
    assert found["area"].str.removeprefix("'").tolist() == AWKWARD_LABELS
    assert found["area"][1] == "'=1+1" and found["estimate"].equals(frame["estimate"])


def assert_tip_describes(page, row):
    name, estimate, interval, flag, *_ = page.inner_text("#tip").split("\n")
    figures = [float(text) for text in (estimate.split()[-1], *interval.split()[-3::2])]
    assert (name, flag) == (row["area"], f"Flag: {row['flag']}")
    assert figures == pytest.approx(list(row[["estimate", "lower", "upper"]]), abs=0.005)


def test_pointing_at_an_area_gives_its_figure(awkward):
    frame, path = awkward
    with opened(path) as page:
        page.click("th[data-column=estimate]")  # which must not confuse it
        for shape in (0, 4, 11):
            page.hover(f"#summary use[href='#s{shape}']")
            assert_tip_describes(page, frame.loc[shape])
        plot = page.locator("img[data-table]")
        height = plot.bounding_box()["height"]
        for end, row in (
            ("first", frame["estimate"].idxmin()),
            ("last", frame["estimate"].idxmax()),
        ):
            plot.hover(position={"x": 250, "y": height * float(plot.get_attribute(f"data-{end}"))})
            assert_tip_describes(page, frame.loc[row])
        page.hover("h1")
        assert page.is_hidden("#tip")
    with opened(path, **PHONE) as page:
        page.tap("#summary use[href='#s7']")
        assert_tip_describes(page, frame.loc[7])
        assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_searching_and_switching(two_indicators):
    _, path = two_indicators
    with opened(path) as page:
        assert len(shown_areas(page)) == 100
        page.locator("input:visible").fill("ZURI")
        assert shown_areas(page) == ["Zürich"]
        page.locator("input:visible").fill("number 148")
        assert len(shown_areas(page)) == 1
        page.locator("#estimates select").select_option(label="Poverty rate")
        assert page.locator("caption:visible").inner_text() == "Poverty rate (%)"
        assert page.locator("#technical h4:visible").inner_text() == "Poverty rate"
        page.get_by_role("button", name="Show all 150").click()
        assert len(shown_areas(page)) == 150


def test_it_reads_without_scripts(two_indicators):
    frame, path = two_indicators
    with opened(path, java_script_enabled=False) as page:
        assert (
            len(shown_areas(page)) == 300 and page.locator("#estimates .map:visible").count() == 2
        )
        assert page.locator("select:visible, input:visible, button:visible").count() == 0
        assert downloaded(page)["estimate"].equals(frame["estimate"])


def test_a_phone_shows_each_estimate_and_its_range(two_indicators):
    with opened(two_indicators[1], **PHONE) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        cell = page.locator("#levels-1 tbody tr").nth(1).locator("td").nth(1).bounding_box()
        assert cell["x"] + cell["width"] <= 390


def test_print_has_every_row_under_a_header(two_indicators):
    with opened(two_indicators[1]) as page:
        page.locator("input:visible").fill("ZURI")
        sheets = PdfReader(io.BytesIO(page.pdf(format="A4"))).pages
    first, *others = (" ".join(sheet.extract_text().split()) for sheet in sheets)
    assert "How far to trust" in first and "Suppress" in first and "Standard error" not in first
    with_rows = [text for text in others if " publish " in text]
    assert len(with_rows) >= 6 and all("Standard error" in text for text in with_rows)
    assert sum(text.count("of the long valley") for text in with_rows) == 2 * 149


def test_three_thousand_areas_with_every_indicator_stay_under_ten_megabytes(tmp_path):
    rng = np.random.default_rng(0)
    labels = [f"Municipality {i:04}" for i in range(3000)]
    shapes = boxes(labels, 60)
    for feature in shapes["features"]:  # 400 points for each outline
        (corners,) = feature["geometry"]["coordinates"]
        ring = np.column_stack(
            [np.interp(np.arange(401) / 100, range(5), z) for z in np.transpose(corners)]
        )
        feature["geometry"]["coordinates"] = [(ring + 0.06 * np.sin(25 * ring[:, ::-1])).tolist()]
    centres = pd.Series(rng.uniform(0.05, 0.2, 3000), labels)
    draws = {
        name: centres * pd.DataFrame(rng.lognormal(0, 0.17, (100, 3000)), columns=labels)
        for name in ALL
    }
    for name in ALL[:6]:
        draws[name] *= 1e5
    estimates = bf.Estimates.from_draws(draws, n=(200 * centres).round())
    bf.report(None, estimates, tmp_path / "report.html", shapes=shapes, key="name")
    assert (tmp_path / "report.html").stat().st_size < 10e6
    with opened(tmp_path / "report.html") as page:
        assert len(shown_areas(page)) == 100
        assert np.allclose(downloaded(page)["upper"], estimates.to_frame()["upper"], 5e-7, 0)
