"""The report in Chromium with no network, and its main paths in Firefox."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import AWKWARD_LABELS, area_model, areas, boxes, grid, with_known_errors
from pypdf import PdfReader
from support.browser import PHONE, opened, opened_in_firefox

import bayesfh as bf
from bayesfh.population.indicators.catalogue import ALL
from bayesfh.reporting.tables import FLAG_MEANINGS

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
    assert (name, flag) == (row["area"], FLAG_MEANINGS[row["flag"]].capitalize())
    assert estimate.startswith("<i>y</i> (<i>): ") and "CV" not in page.inner_text("#tip")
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
        assert len(shown_areas(page)) == 1
        page.locator("input:visible").fill("")
        page.get_by_role("button", name="Show all 150").press("Enter")
        assert len(shown_areas(page)) == 150
        assert page.evaluate("document.activeElement.textContent") == shown_areas(page)[100]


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
    assert all("Average the outcome" in text or "Poverty rate (%)" in text for text in with_rows)
    assert sum(text.count("of the long valley") for text in with_rows) == 2 * 149


@pytest.fixture(scope="module")
def french(office, tmp_path_factory):
    """The first district is a speck between its neighbours."""
    shapes = boxes(office.census["district"].unique(), 4)
    shapes["features"][0] = boxes(["00"], corner=(0.99, 0.99), side=0.005)["features"][0]
    folder = tmp_path_factory.mktemp("french")
    names = ["district_name", "province_name"]
    office.analysis.publish(folder, language="fr", names=names, shapes=shapes, key="name")
    means = office.analysis["district"].to_frame().query("indicator == 'mean'")
    return means.sort_values("estimate")["area"].tolist(), folder / "report.html"


def test_names_are_found_as_they_are_typed(french):
    with opened(french[1]) as page:
        typed = {
            "dak lak": "Đắk Lắk 00",
            "LODZ": "Łódź 01",
            "cote d'or": "Côte d’Or 02",
            "07": "H 07",
        }
        for text, area in typed.items():
            page.locator("input:visible").fill(text)
            assert shown_areas(page) == [area]


def test_a_region_leads_to_its_areas_and_reload_and_back_keep_the_choice(french):
    in_order, path = french
    with opened(path) as page:
        page.get_by_role("link", name="Chiffres par région").click()
        page.locator("#regions select").select_option("3")
        page.get_by_role("link", name="South").click()
        southern = ["I 08", "J 09", "K 10", "L 11"]
        assert shown_areas(page) == southern
        assert page.locator("#levels-3").bounding_box()["y"] < 300
        for step in (page.reload, page.go_back, page.go_back):
            step()
            assert shown_areas(page) == southern and page.is_visible("#levels-3")

        page.locator(".search select:visible").select_option("")
        page.locator("#levels-3 th[data-column=estimate] [role=button]").press("Space")
        assert [area[-2:] for area in shown_areas(page)] == in_order


def test_a_speck_of_an_area_can_be_tapped(french):
    with opened(french[1], **PHONE) as page:
        speck = page.locator("#estimates .map:visible use[href='#s0']")
        speck.scroll_into_view_if_needed()
        box = speck.bounding_box()
        for offset, name in ((7, "Đắk Lắk 00"), (30, "F 05")):
            page.touchscreen.tap(box["x"] + offset, box["y"] - offset)
            assert page.inner_text("#tip").startswith(f"{name}\nTaux de pauvreté")
        assert page.evaluate("document.documentElement.scrollWidth") == 390


@pytest.mark.parametrize("language", ["en", "es"])
def test_the_table_of_periods_fits_a_phone_and_keeps_them_in_order(language, tmp_path):
    labels = [f"Municipality of the valley {letter}" for letter in "CAB"]
    rng = np.random.default_rng(0)
    by_year = {
        year: with_known_errors(rng.uniform(1e6, 2e6, 3), 2.9e5, labels)
        for year in (2019, 2021, 2024)
    }
    bf.report(None, bf.Estimates.over_time(by_year), tmp_path / "r.html", language=language)
    with opened(tmp_path / "r.html", **PHONE) as page:
        flag = page.locator("#periods-1 th[data-column=flag]").bounding_box()
        assert flag["x"] + flag["width"] <= 390 - 12
        for column in ("estimate", "area"):
            page.click(f"#periods-1 th[data-column={column}]")
        years = page.locator("#periods-1 tbody td:nth-child(2)").all_text_contents()
        assert years == ["2019", "2021", "2024"] * 3


def test_the_main_paths_work_in_firefox(french):
    in_order, path = french
    shown = "all('.areas tbody th').filter((th) => th.offsetParent).map((th) => th.textContent)"
    with opened_in_firefox(path) as page:
        page.click("#estimates .chosen use[href='#s5']")
        assert page.evaluate("tip.textContent").startswith("F 05\nTaux de pauvreté")
        page.click(".chosen input")
        page.type("lodz")
        assert page.evaluate(shown) == ["Łódź 01"]
        page.evaluate("document.querySelector('#estimates .switch').focus()")
        page.type("\ue015\ue015")  # the arrow down
        page.do("browsingContext.reload", wait="complete")
        assert page.evaluate(shown) == ["Łódź 01"]
        page.click("#regions-3 a[data-region='2']")
        assert page.evaluate(shown) == ["I 08", "J 09", "K 10", "L 11"]
        page.click("#levels-3 th[data-column=estimate]")
        southern = [code for code in in_order if "08" <= code <= "11"]
        assert [area[-2:] for area in page.evaluate(shown)] == southern
        assert page.do("browsingContext.print")["data"].startswith("JVBER")  # "%PDF"


@pytest.mark.long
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
    estimates = bf.Estimates.from_draws(draws, n=(200 * centres).round(), sizes=1e6 * centres)
    names = {label: f"Santa María {label[-4:]}" for label in labels}
    bf.report(None, estimates, tmp_path / "report.html", shapes=shapes, key="name", names=names)
    assert (tmp_path / "report.html").stat().st_size < 10e6
    with opened(tmp_path / "report.html") as page:
        assert len(shown_areas(page)) == 100
        assert np.allclose(downloaded(page)["upper"], estimates.to_frame()["upper"], 5e-7, 0)
