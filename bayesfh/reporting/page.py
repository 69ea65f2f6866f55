"""Writing an edition as a page: one file with no outside references."""

from typing import Any

import pandas as pd

from bayesfh.data.labels import label_keys
from bayesfh.display.fonts import MISSING_FONT
from bayesfh.display.rounding import rounded
from bayesfh.errors import collected_warnings, warn
from bayesfh.reporting import prose, technical
from bayesfh.reporting.edition import Edition
from bayesfh.reporting.embedding import Download
from bayesfh.reporting.places import Places
from bayesfh.reporting.review import agreement_grid, covariate_grid, population_grid
from bayesfh.reporting.sections import Section, SectionWriter
from bayesfh.reporting.subject import capitalised
from bayesfh.reporting.tables import FLAG_MEANINGS, FLAG_WORDS
from bayesfh.runtime.language import N_, _, figure, speaking
from bayesfh.runtime.writing import PathLike, atomic_file

_FOR_THE_SCRIPT = {
    "find": N_("Find an area"),
    "region": N_("Region"),
    "allRegions": N_("All regions"),
    "found": N_("Rows: {found} of {total}"),
    "showAll": N_("Show all {total} rows"),
    "labelled": N_("{label}: {text}"),
    "noEstimate": N_("no estimate"),
}


def write_page(edition: Edition, path: PathLike) -> None:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesfh.reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["_"] = _
    environment.filters |= {
        "as_text": _rows_as_text,
        "reworded": edition.presentation.reworded,
        "capital": capitalised,
        "figure": figure,
    }
    with speaking(edition.language):
        page = environment.get_template("report.html").render(_content(edition))
    with atomic_file(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _rows_as_text(table: pd.DataFrame) -> list[tuple[str, ...]]:
    return list(rounded(table).itertuples(index=False, name=None))


def _content(edition: Edition) -> dict[str, Any]:
    geographies, atlas = edition.geographies, edition.cartography.atlas
    table = geographies.areas.table
    writer = SectionWriter(geographies, edition.subject, edition.cartography)
    with collected_warnings() as messages:
        sections = {name: writer.section(name) for name in table.quantities}
    warnings = list(dict.fromkeys([*edition.warnings, *messages]))
    for message in [text for text in warnings if text.startswith(MISSING_FONT)][:1]:
        warn(message)

    model = technical.estimate_facts(table)
    if atlas is not None:
        model["Maps"] = f"shapes are matched by their {atlas.match.labels.name!r}"
    levels = [(item.areas.measure, item.areas.rows) for item in sections.values()]
    flags = ["publish", "caution", "withheld" if edition.presentation.withhold else "suppress"]
    return {
        "edition": edition,
        "language": edition.language,
        "notices": prose.notices(levels),
        "trust": prose.trust(table, edition.technical.failed_checks, len(warnings)),
        "flags": {flag: (_(FLAG_WORDS[flag]), _(FLAG_MEANINGS[flag])) for flag in flags},
        "atlas": atlas,
        "shape_names": _shape_names(edition),
        "sections": list(sections.values()),
        "review": _review(edition, sections),
        "download": Download.of(edition.frame(), is_beside=edition.review is not None),
        "warnings": warnings,
        "legend": table.legend(),
        "model": model,
        "for_script": _for_script(edition),
    }


def _shape_names(edition: Edition) -> list[tuple[str, str]]:
    """Each shape's area and region, as the first cells of their tables read."""
    if edition.cartography.atlas is None:
        return []
    labels, areas = edition.cartography.atlas.match.labels, edition.geographies.areas
    of_areas, of_regions = _first_cells(areas), _first_cells(edition.geographies.regions)
    return [
        (of_areas.get(key, str(label)), of_regions.get(areas.regions.get(key, ""), ""))
        for key, label in zip(label_keys(labels), labels, strict=True)
    ]


def _first_cells(places: Places | None) -> dict[str, str]:
    if places is None:
        return {}
    cells = (" ".join(filter(None, parts)) for parts in places.name_and_code(places.table.areas))
    return dict(zip(places.keys, cells, strict=True))


def _review(edition: Edition, sections: dict[str, Section]) -> dict[str, Any] | None:
    review, geographies = edition.review, edition.geographies
    if review is None:
        return None
    return {
        "agreement": [
            agreement_grid(review, geographies, name, section.areas.measure)
            for name, section in sections.items()
        ],
        "populations": population_grid(review, geographies),
        "covariates": covariate_grid(review),
    }


def _for_script(edition: Edition) -> dict[str, Any]:
    translated = edition.language.translations.gettext
    regions = edition.geographies.regions
    return {
        "words": {name: translated(sentence) for name, sentence in _FOR_THE_SCRIPT.items()},
        "flags": {
            _(FLAG_WORDS[flag]): capitalised(_(text)) for flag, text in FLAG_MEANINGS.items()
        },
        "decimal": edition.language.decimal,
        "group": edition.language.group,
        "regions": regions.name_of(regions.table.areas) if regions else [],
    }
