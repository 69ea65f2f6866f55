"""Gather the reader's sentences into the gettext template, and merge it into each catalogue."""

import io
from pathlib import Path

from babel.messages.catalog import Catalog
from babel.messages.extract import extract_from_dir
from babel.messages.pofile import read_po, write_po

import bayesfh
from bayesfh.population.indicators.catalogue import INDICATORS, built_in
from bayesfh.reporting.catalogues import FOLDER, TEMPLATE

KINDS = [("**.py", "python"), ("**.html", "jinja2.ext:babel_extract")]
MARKS = {"_": None, "N_": None, "plural": (1, 2)}


def sentences():
    template = Catalog(
        project="bayesfh", version=bayesfh.__version__, header_comment="", fuzzy=False
    )
    found = extract_from_dir(Path(bayesfh.__file__).parent, KINDS, keywords=MARKS)
    for _, _, sentence, *_ in found:
        template.add(sentence)
    for indicator in [*INDICATORS, built_in("q10"), built_in("quintile_share")]:
        for sentence in filter(None, (indicator.label, indicator.meaning)):
            template.add(sentence)
    return template


def write(path, catalogue):
    for message in catalogue:  # Babel takes a per cent sign for a placeholder
        message.flags.discard("python-format")
    text = io.BytesIO()
    write_po(text, catalogue, width=100, no_location=True, ignore_obsolete=True)
    lines = text.getvalue().decode().splitlines(keepends=True)
    unfilled = ("POT-Creation", "PO-Revision", "Last-Translator", "Language-Team", "Report-Msgid")
    kept = [line for line in lines if not line.removeprefix('"').startswith(unfilled)]
    path.write_text("".join(kept).strip() + "\n", encoding="utf-8")


if __name__ == "__main__":
    write(TEMPLATE, sentences())
    for path in FOLDER.glob("*.po"):
        with path.open("rb") as file:
            catalogue = read_po(file)
        catalogue.update(sentences())
        write(path, catalogue)
