"""The manual as a site: complete, searchable, and with no need of a network."""

import re
import subprocess
import sys

import pytest
from helpers import ROOT
from release import interface
from support.browser import PHONE, opened

pytestmark = pytest.mark.slow


def test_the_site(tmp_path):
    site = tmp_path / "site"
    build = ["--quiet", "--fail-on-warning", "--conf-dir", "docs", ".", site]
    subprocess.run([sys.executable, "-m", "sphinx", *build], cwd=ROOT, check=True)

    reference = "".join(page.read_text("utf-8") for page in (site / "docs/reference").iterdir())
    for module in interface.MODULES:
        for name in set(module.__all__) - {"__version__", "Transform"}:
            assert f'{module.__name__}.{name}"' in reference
    for name in interface.python_interface():
        if name.startswith(("<area", "<unit", "<estimates")) and "arrays" not in name:
            assert name.split(".")[-1] in reference
    for target in ("Estimates.map", "UnitPosterior.predict", "bayesfh.load"):
        assert re.search(rf'{target}"><code class="docutils literal', reference)

    with opened(site / "index.html", **PHONE) as page:
        for file in (site / "docs").glob("*.html"):
            page.goto(file.as_uri())
            fits = "formulas => formulas.every(item => item.scrollWidth <= item.clientWidth + 2)"
            assert page.locator(".formula").evaluate_all(fits), file.name
        for name in ("index", "notebooks/tutorial", "docs/validation/papers", "docs/methods"):
            page.goto((site / f"{name}.html").as_uri())
            assert page.evaluate("document.documentElement.scrollWidth") == 390
            assert page.evaluate("[...document.images].every(image => image.naturalWidth)")
        assert page.locator("math mfrac").first.bounding_box()["height"] > 20
        page.goto((site / "search.html").as_uri() + "?q=hurdle")
        page.get_by_role("link", name="Real surveys: the adaptive model").last.wait_for()
        page.locator("ul.search a[href*='adaptive']").first.wait_for()
