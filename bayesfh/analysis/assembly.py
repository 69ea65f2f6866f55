"""From what a route has estimated to an analysis, with the survey's own wider figures beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from bayesfh.analysis.brief import Brief
from bayesfh.analysis.content import NATION, AnalysisContent
from bayesfh.analysis.decisions import Script
from bayesfh.analysis.record import JobRecord
from bayesfh.analysis.result import Analysis, Posterior
from bayesfh.analysis.screening.result import Screening
from bayesfh.data.labels import label_keys, values_by_label
from bayesfh.errors import collected_warnings
from bayesfh.estimates.benchmarking.survey_targets import SurveyFigures
from bayesfh.estimates.estimates import Estimates, table_of
from bayesfh.estimates.regions import Regions
from bayesfh.estimates.table import EstimateTable
from bayesfh.reporting.review import Review
from bayesfh.runtime.arrays import Array
from bayesfh.survey.survey import Survey


@dataclass(frozen=True)
class Estimated:
    """What a route returns.

    Attributes
    ----------
    results : by geography, from the widest to the finest.
    fits : by indicator, with the estimates that each predicted.
    before : by indicator that adds up, the areas' estimates before any benchmark.
    has_census_counts : whether the areas' populations come from another source than the survey.
    """

    results: dict[str, Estimates]
    fits: dict[str, tuple[Posterior, Estimates]]
    before: dict[str, Array]
    screening: Screening | None
    has_census_counts: bool


def assembled(brief: Brief, script: Script, estimated: Estimated, record: JobRecord) -> Analysis:
    tables = {geography: table_of(result) for geography, result in estimated.results.items()}
    areas, screening = tables[brief.sources.area], estimated.screening
    regions = {}
    if brief.sources.regions in tables:
        of_areas = areas.by_area("regions", brief.sources.regions)
        regions = dict(zip(label_keys(areas.areas), label_keys(of_areas), strict=True))

    by_fit = {
        id(fit): (name, predicted) for name, (fit, predicted) in reversed(estimated.fits.items())
    }
    fit_tables = {
        name if len(by_fit) > 1 else "": deferred
        for name, predicted in reversed(by_fit.values())
        if (deferred := table_of(predicted).origin.fit_tables)
    }
    decisions = script.decisions()
    content = AnalysisContent(
        tables=tables,
        regions=regions,
        fit_tables=fit_tables,
        reasons=dict(decisions.to_frame().to_numpy()),
        code=decisions.code,
        screening=None if screening is None else (screening.to_frame(), screening.details()),
        review=_review(brief, tables, estimated),
        record=record,
    )
    return Analysis(content, {name: fit for name, (fit, _) in estimated.fits.items()})


def _review(brief: Brief, tables: Mapping[str, EstimateTable], estimated: Estimated) -> Review:
    areas = tables[brief.sources.area]
    survey = brief.survey if isinstance(brief.survey, Survey) else Survey(brief.survey)
    agreement, populations = [], []
    for geography, table in tables.items():
        if table is areas:
            continue
        by = None if geography == NATION else geography
        regions = Regions.of(areas, by, None)
        places = pd.DataFrame({"geography": geography, "area": table.areas.astype(object)})
        with collected_warnings():  # a benchmark or the fit has given them
            figures = SurveyFigures.of(survey, areas, regions, by, brief.with_survey_figures)
            direct = figures.direct()

        for name, quantity in table.quantities.items():
            if name in estimated.before:
                before = regions.suited_to(quantity).average(estimated.before[name])
            else:  # it was predicted for this geography
                before = table.as_predicted.quantities[name]["estimate"]
            of_survey = direct.get(name) or {key: quantity[key] for key in ("direct", "direct_se")}
            agreement.append(places.assign(indicator=name, **of_survey, before=before))
        sample = figures.sample
        by_survey = sample.totals(sample.design.weights)[:-1]
        populations.append(places.assign(n=sample.sizes[:-1], survey=by_survey, census=table.sizes))

    are_two_counts = estimated.has_census_counts and brief.sources.options.has_weights
    screening = estimated.screening
    return Review(
        pd.concat(agreement, ignore_index=True) if agreement else pd.DataFrame(),
        pd.concat(populations, ignore_index=True) if populations and are_two_counts else None,
        screening and screening.to_frame().dropna(subset="gap"),
        is_by_region=brief.benchmark == "regions",
    )


def joined(pieces: Sequence[Estimates], sizes: pd.Series | None = None) -> Estimates:
    """The indicators of several results for the same places. A later one replaces an earlier.

    An area-level model's "mean" takes the name of the indicator that it is of.
    """
    tables = [table_of(piece) for piece in pieces]
    first = tables[0]
    quantities, benchmarked, line = {}, set(), None
    for table in tables:
        assert list(table.areas) == list(first.areas)
        direct_of = table.origin.direct_of
        for name, quantity in table.quantities.items():
            new_name = direct_of.indicator if direct_of else name
            quantities[new_name] = quantity
            benchmarked |= {new_name} if name in table.benchmarked else set()
        line = line or table.origin.line

    origin = replace(first.origin, line=line, direct_of=None)
    if origin.columns is not None:  # they are no longer one area-level model's
        origin = replace(origin, columns=None, population=first.area_columns())
    if (direct_of := first.origin.direct_of) and direct_of.outcome:
        origin = replace(origin, outcome=direct_of.outcome)
    table = replace(
        first,
        quantities=quantities,
        origin=origin,
        notes=tuple(dict.fromkeys(note for table in tables for note in table.notes)),
        benchmarked=frozenset(benchmarked),
    )
    if sizes is not None:
        table = replace(table, sizes=values_by_label("population", sizes, table.areas).to_numpy())
    return Estimates(table)
