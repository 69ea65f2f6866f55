"""The catalogues, each language's numbers and plurals, and labels in other scripts."""

import io
import runpy
import warnings
from pathlib import Path

import pandas as pd
import pytest
from babel.messages.pofile import read_po, write_po
from bs4 import BeautifulSoup
from helpers import ROOT, with_known_errors

import bayesfh as bf
from bayesfh.cli import main
from bayesfh.reporting.catalogues import FOLDER, language_of


def first_page(path):
    page = BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")
    return " ".join(page.find(id="summary").get_text(" ").split())


def incomes():
    """The last area is suppressed."""
    sizes = dict.fromkeys("ABCD", 1)
    return with_known_errors([12000.5, 13000, 14000, 100], [5, 5, 5, 500], list(sizes), sizes=sizes)


def test_every_sentence_is_in_the_template_and_translated():
    tool = runpy.run_path(str(ROOT / "tools/update_catalogues.py"))
    wanted = {message.id for message in tool["sentences"]()}
    for path in FOLDER.glob("*.po*"):
        assert {message.id for message in read_po(io.BytesIO(path.read_bytes()))} == wanted
    with warnings.catch_warnings(action="error"):
        assert [language_of(code).tag for code in ("es", "fr", "pt_PT")] == ["es", "fr", "pt-PT"]


@pytest.mark.parametrize(
    ("language", "expected"),
    [
        ("es", ["Sin contar 1 área que no puede citarse", "con 12.000,5 (intervalo de", "95 %"]),
        ("es-MX", ["4 áreas", "con 12,000.5 (intervalo de", "95%"]),
        ("fr", ["Hormis 1 zone qui ne peut pas", "de 12 000,5 (intervalle de", "locuteur natif"]),
        ("pt", ["Sem contar 1 área que não pode", "de 12.000,5 (intervalo de", "falante nativo"]),
    ],
)
def test_a_language_has_its_own_numbers_and_plurals(language, expected, tmp_path):
    bf.report(None, incomes(), tmp_path / "r.html", language=language, outcome="X")
    text = first_page(tmp_path / "r.html")
    assert all(words in text for words in expected)
    assert not {"the", "and", "area", "range"} & set(text.lower().split())


def test_the_workbook_speaks_the_language_too(office, tmp_path):
    office.analysis.publish(tmp_path, language="es")
    book = pd.read_excel(tmp_path / "estimates.xlsx", None, engine="openpyxl")
    assert list(book)[:4] == ["Presentación", "El país", "Regiones", "Áreas"]
    assert book["Áreas"]["Indicador"].iloc[0] == "Tasa de pobreza (%)"
    assert set(book["Áreas"]["Calidad"]) <= {"publicar", "precaución", "suprimir"}
    assert "hablante nativo" in book["Presentación"].iloc[-1, 1]


def test_a_user_adds_a_language_without_code(capsys, tmp_path):
    main(["language", "pl"])
    catalogue = read_po(io.StringIO(capsys.readouterr().out))
    forms = ("{count} obszar", "{count} obszary", "{count} obszarów")
    assert len(catalogue["{count} area"].string) == 3

    def report():
        with (tmp_path / "mine.po").open("wb") as file:
            write_po(file, catalogue)
        bf.report(None, incomes(), tmp_path / "r.html", language=tmp_path / "mine.po")
        return first_page(tmp_path / "r.html")

    catalogue["{count} area"].string = forms
    with pytest.warns(bf.BayesFHWarning, match="translations, which stay in English"):
        text = report()
    assert "Where 4 obszary" in text and "12 000,5" in text and "language model" not in text
    for wrong in ("zakres", "zakres {konce}", "zakres {ends.upper}", "zakres {ends"):
        catalogue["range {ends}"].string = wrong
        with pytest.raises(bf.BayesFHError, match="same names in braces"):
            report()


def test_a_label_in_another_script_is_drawn_or_warned_of(tmp_path):
    """Hardly any machine has a font for Chorasmian. CI installs one for Devanagari."""
    estimates = with_known_errors([1, 2], 0.1, ["A", "\U00010fb0"])
    with pytest.warns(bf.BayesFHWarning, match="A font is missing"):
        bf.report(None, estimates, tmp_path / "r.html")

    with warnings.catch_warnings(record=True, action="always") as caught:
        with_known_errors([1, 2], 0.1, ["A", "दिल्ली"]).plot().figure.savefig(tmp_path / "p.png")
    messages = [str(item.message) for item in caught]
    lacks_glyphs = any("missing from font" in text for text in messages)
    assert lacks_glyphs == any("A font is missing" in text for text in messages)
    assert not (lacks_glyphs and list(Path("/usr/share/fonts").rglob("Lohit-Deva*")))
