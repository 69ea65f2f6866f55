"""An edition as a workbook: every level for the reader, and then the technical sheets."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesfh.display.spreadsheets import Sheet, number_format, write_workbook
from bayesfh.reporting import prose, review, technical
from bayesfh.reporting.edition import Edition
from bayesfh.reporting.places import Places
from bayesfh.reporting.subject import Measure, capitalised, labelled
from bayesfh.reporting.tables import FLAG_MEANINGS, FLAG_WORDS, HEADERS, decimals, scaled, written
from bayesfh.runtime.language import N_, _, percentage, speaking
from bayesfh.runtime.writing import PathLike

_HEADERS = HEADERS | {
    "area": N_("Code"),
    "name": N_("Name"),
    "indicator": N_("Indicator"),
    "lower": N_("{level} range: from"),
    "upper": N_("{level} range: to"),
    "direct_se": N_("Its standard error"),
}
_COLUMNS = ["area", "name", "region", "population", "indicator", "estimate", "lower", "upper"]
_COLUMNS += ["flag", "se", "cv", "n", "direct", "direct_se"]
_IN_ITS_UNIT = ["estimate", "lower", "upper", "se", "direct", "direct_se", "before"]


def write_publication_workbook(edition: Edition, path: PathLike) -> None:
    geographies = edition.geographies
    with speaking(edition.language):
        sheets: dict[str, Sheet | pd.DataFrame] = {_("About"): _about(edition)}
        titles = (_("The nation"), _("Regions"), _("Areas"))
        every = (geographies.whole, geographies.regions, geographies.areas)
        sheets |= {
            title: _figures(edition, places)
            for title, places in zip(titles, every, strict=True)
            if places
        }
        sheets |= _review(edition)
    write_workbook(sheets | _technical(edition), path)


def _about(edition: Edition) -> Sheet:
    areas = edition.geographies.areas
    measures = {name: edition.subject.measure(areas.table, name) for name in areas.table.quantities}
    notices = prose.notices([(item, areas.rows_of(name)) for name, item in measures.items()])
    trust = prose.trust(areas.table, edition.technical.failed_checks, warnings=0)
    flags = [labelled(_(FLAG_WORDS[flag]), _(meaning)) for flag, meaning in FLAG_MEANINGS.items()]
    lines = [(_("Note"), notice) for notice in notices]
    lines += edition.about().items()
    lines += [(item.heading, item.meaning) for item in measures.values() if item.meaning]
    lines += [(_("Flag"), text) for text in flags]
    notes = [*trust, *edition.remarks(), edition.translation_note()]
    lines += [(_("Note"), note) for note in notes if note]
    return Sheet(pd.DataFrame(lines, columns=["item", "text"]), {"item": "", "text": edition.title})


def _stacked(
    edition: Edition, all_places: list[Places], rows_of: Callable[[str, Places], pd.DataFrame]
) -> tuple[pd.DataFrame, dict[str, list[str | None]]]:
    """Indicator by indicator, with the formats of the cells that are in its unit."""
    frames, formats = [], {column: list[str | None]() for column in _IN_ITS_UNIT}
    for name in edition.geographies.areas.table.quantities:
        for places in (places for places in all_places if name in places.table.quantities):
            measure, rows = edition.subject.measure(places.table, name), rows_of(name, places)
            for column, codes in formats.items():
                codes += _formats(rows, measure, column)
            words = {flag: _(word) for flag, word in FLAG_WORDS.items()}
            frames.append(
                rows.assign(
                    area=rows["area"].astype(object),
                    name=[places.names.get(key) for key in places.keys],
                    indicator=capitalised(measure.with_unit),
                    flag=rows["flag"].map(words),
                )
            )
    return pd.concat(frames, ignore_index=True), formats


def _formats(rows: pd.DataFrame, measure: Measure, column: str) -> list[str | None]:
    """A rate that rounds to 0% is shown as under its last digit, as in the report."""
    places = decimals(scaled(rows, measure), measure)
    if not measure.is_percent:
        return [None if np.isnan(count) else number_format(int(count), 1) for count in places]
    code = number_format(int(places[0]), 1) + "%"
    if column in ("estimate", "upper", "before"):
        step = 10.0 ** -places[0]
        (limit,) = written([step], places[0], is_percent=True)
        code = f'[<={step / 200:.10f}]"<{limit}";{code}'
    return [code] * len(rows)


def _headers(edition: Edition, words: dict[str, str]) -> dict[str, str]:
    level = percentage(edition.geographies.areas.table.level)
    headers = {name: _(word, level=level) for name, word in (_HEADERS | words).items()}
    counted = edition.subject.counted
    return headers | ({"population": capitalised(counted)} if counted else {})


def _figures(edition: Edition, places: Places) -> Sheet:
    regions = edition.geographies.regions

    def rows_of(name: str, places: Places) -> pd.DataFrame:
        rows = places.rows_of(name)
        if not (regions and places.regions):  # the survey's wider figures have their own sheet
            return rows if places is edition.geographies.areas else rows.drop(columns=_COLUMNS[-2:])
        names = np.array(regions.name_of(regions.table.areas), object)
        return rows.assign(region=names[places.rows_in(regions)])

    table, formats = _stacked(edition, [places], rows_of)
    columns = [name for name in _COLUMNS if name in table and (name != "name" or places.names)]
    formats["population"] = ["#,##0"] * len(table)
    return Sheet(table[columns], _headers(edition, {}), formats)


def _review(edition: Edition) -> dict[str, Sheet]:
    tables, wider, sheets = edition.review, review.wider(edition.geographies), {}
    assert tables is not None
    if wider:
        table, formats = _stacked(edition, wider, tables.agreement_of)
        table = table[["area", "name", "indicator", *review.AGREEMENT_HEADERS]]
        headers = _headers(edition, review.AGREEMENT_HEADERS)
        sheets[_("Model and survey")] = Sheet(table, headers, formats)
    if wider and tables.populations is not None:
        table = pd.concat(
            tables.populations_of(places).assign(name=list(map(places.names.get, places.keys)))
            for places in wider
        )
        formats = {name: ["#,##0"] * len(table) for name in ("survey", "census")}
        table = table[["area", "name", *review.POPULATION_HEADERS]]
        headers = _headers(edition, review.POPULATION_HEADERS)
        sheets[_("Survey and census")] = Sheet(table, headers, formats)
    if tables.covariates is not None and len(tables.covariates):
        headers = _headers(edition, review.COVARIATE_HEADERS)
        sheets[_("Variables")] = Sheet(tables.covariates_in_words(), headers)
    return sheets


def _technical(edition: Edition) -> dict[str, pd.DataFrame]:
    fits, table = edition.technical.fits, edition.geographies.areas.table
    facts = [("decision", *item) for item in edition.technical.decisions.items()]
    facts += [("estimates", *item) for item in technical.estimate_facts(table).items()]
    for name, fit in fits.items():
        facts += [(name or "fit", *item) for item in (fit.facts | fit.provenance).items()]

    def stacked(part: str) -> pd.DataFrame:
        by_fit = pd.concat({name: getattr(fit, part) for name, fit in fits.items()}, names=["fit"])
        return by_fit.reset_index("fit", drop="" in fits)

    return {
        "model": pd.DataFrame(facts, columns=["of", "item", "value"]),
        "parameters": stacked("parameters"),
        "diagnostics": stacked("diagnostics"),
        "notes": pd.DataFrame({"note": [table.legend(), *edition.warnings]}),
    }
