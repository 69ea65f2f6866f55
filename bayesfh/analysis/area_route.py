"""The route for a table of areas: direct estimates, and an area-level model for each indicator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.analysis.assembly import Estimated, joined
from bayesfh.analysis.brief import Brief
from bayesfh.analysis.content import NATION
from bayesfh.analysis.decisions import Script
from bayesfh.analysis.screening.roles import why_never
from bayesfh.choices import FamilyName
from bayesfh.data.labels import factorise, label_keys, locate, name_areas
from bayesfh.data.survey_design.reading import read_people
from bayesfh.data.table import Table, as_table, check_columns, column, distinct_names
from bayesfh.errors import BayesFHError, counted, listing
from bayesfh.estimates.estimates import Estimates, table_of
from bayesfh.fay_herriot import FayHerriot
from bayesfh.population.indicators.catalogue import Indicator, resolve
from bayesfh.population.indicators.names import mean_of
from bayesfh.results.area_posterior import AreaPosterior
from bayesfh.runtime.arrays import Array
from bayesfh.survey.direct import direct
from bayesfh.survey.direct_columns import COLUMNS
from bayesfh.transforms import Transform


def estimate_areas(
    brief: Brief,
    script: Script,
    areas: Table,
    covariates: Sequence[str] | None,
    population: str | None,
    transform: FamilyName | Transform | None,
) -> Estimated:
    sources = brief.sources
    table = as_table(areas, [sources.area, sources.regions])
    check_columns(
        distinct_names([sources.area, sources.regions, population]), table.columns, "table of areas"
    )
    if own := [item.name for item in brief.resolved if item.is_user_defined]:
        raise BayesFHError(
            f"{listing(own)} needs a census. With a table of areas, ask for built-in indicators."
        )
    if not population and (totals := [item.name for item in brief.resolved if item.is_total]):
        raise BayesFHError(
            f"{listing(totals)} needs each area's population. Name its column with population=."
        )
    script.decide(
        "Route",
        "There is no census, so each indicator's direct estimates get an area-level model of their "
        "own. Their variances are modelled too, since they are estimates.",
    )
    weight_sums = _weight_sums(brief, table)
    brief = replace(brief, sources=sources.with_roles({population: "population"}))
    usable = script.define("covariates", _usable(brief, script, table, covariates))
    shares = population or _shares(brief, script, table, weight_sums)
    with_targets = brief.benchmarked_indicators(script)

    sizes = column(table, population).to_numpy(float) if population else weight_sums
    size_by_area = pd.Series(sizes, column(table, sources.area).array)

    # A total is its mean times the population, so the two share a model.
    means: dict[str, tuple[AreaPosterior, Estimates]] = {}
    fits, before, pieces = {}, {}, dict[str, list[Estimates]]()
    for item in brief.resolved:
        mean = mean_of(item.name) or item.name
        if mean not in means:
            fit = _fitted(brief, script, mean, areas, usable, transform)
            name = f"by_area_{mean}"
            estimates = script.call(name, fit.predict, level=brief.unusual_level)
            if item.name in with_targets:
                benchmark, by = estimates.benchmark, brief.benchmark_by
                estimates = script.call(name, benchmark, brief.survey, shares, by=by)
            means[mean] = fit, estimates
        fits[item.name] = _, estimates = means[mean]
        before[item.name] = table_of(estimates).as_predicted.quantities["mean"]["estimate"]
        if item.is_total:
            estimates = script.call(f"by_area_{item.name}", estimates.as_total, population)
            before[item.name] = before[item.name] * table_of(estimates).sizes

        results = {}
        if item.is_summed:
            results[NATION] = script.call(f"nation_{item.name}", estimates.aggregate, shares=shares)
        if item.is_summed and sources.regions:
            name, by = f"by_region_{item.name}", sources.regions
            results[by] = script.call(name, estimates.aggregate, by=by, shares=shares)
        for geography, result in (results | {sources.area: estimates}).items():
            pieces.setdefault(geography, []).append(result)

    if only_areas := [item.name for item in brief.resolved if not item.is_summed]:
        script.decide(
            "Geographies",
            f"Only the areas get {listing(only_areas)}, since a region's is no average of theirs. "
            "bf.direct gives the survey's own figures for regions.",
        )
    order = [name for name in (NATION, sources.regions, sources.area) if name and name in pieces]
    together = {
        name: joined(pieces[name], size_by_area if name == sources.area else None) for name in order
    }
    return Estimated(together, dict(fits), before, None, has_census_counts=bool(population))


def _fitted(
    brief: Brief,
    script: Script,
    name: str,
    areas: Table,
    covariates: list[str],
    transform: FamilyName | Transform | None,
) -> AreaPosterior:
    sources, (indicator,) = brief.sources, resolve(name)
    table = script.call(
        "table",
        direct,
        brief.survey,
        sources.outcome,
        area=sources.area,
        indicators=name,
        threshold=brief.threshold if indicator.uses_threshold else None,
        covariates=areas,
        missing=brief.unusual_missing,
    )
    model = script.call(
        "model",
        FayHerriot,
        "direct ~ 1",
        table,
        area=sources.area,
        covariates=covariates or None,
        variance="variance",
        n="n",
        df="design_df" if "design_df" in table else "df",
        transform=transform or _family(brief, script, indicator, table["direct"]),
    )
    return script.call("fit", model.fit, engine="fast", seed=brief.seed, progress=brief.progress)


def _weight_sums(brief: Brief, table: pd.DataFrame) -> Array:
    """By row of the table of areas: what the survey's weights add up to there."""
    sources = brief.sources
    keys = label_keys(column(table, sources.area))
    if pd.Index(keys).has_duplicates:
        raise BayesFHError(
            f"The table of areas repeats some labels of {sources.area!r}. Give each area one row. "
            "If its rows are villages or cells, pass bf.Census(table, counts=...) as the census."
        )
    places = locate(label_keys(column(sources.table, sources.area)), keys)
    if (places < 0).all():
        raise BayesFHError(
            f"The survey and the table of areas have no label of {sources.area!r} in common. Use "
            "the same codes in both."
        )
    weights = sources.design.for_people(read_people(sources.table, sources.options)).weights
    return np.bincount(places[places >= 0], weights[places >= 0], len(keys))


def _usable(
    brief: Brief, script: Script, table: pd.DataFrame, given: Sequence[str] | None
) -> list[str]:
    sources = brief.sources
    roles = dict.fromkeys(COLUMNS, "name of a direct estimate's column") | sources.roles
    names = [name for name in distinct_names(table) if name not in roles]
    if given is not None:
        names = distinct_names([given] if isinstance(given, str) else given)
        check_columns(names, table.columns, "table of areas")
    labels = {"area": sources.area}
    reasons = {
        name: f"is the {roles[name]}" if name in roles else why_never(table, name, labels, {})
        for name in names
    }
    usable = [name for name in names if not reasons[name]]
    script.decide(
        "Covariates",
        f"{len(usable)} of {counted(len(names), 'candidate')} are used. Areas are few, so they "
        "enter as their leading principal components, and the others are shrunk to 0.",
    )
    if left_out := [f"{name!r} {reason}." for name, reason in reasons.items() if reason]:
        script.decide("Left out", " ".join(left_out))
    return usable


def _shares(
    brief: Brief, script: Script, table: pd.DataFrame, weight_sums: Array
) -> dict[Any, float]:
    sources = brief.sources
    if sources.regions:
        regions, _, _ = factorise(column(table, sources.regions))
        is_lost = pd.Series(weight_sums).groupby(regions).transform("sum").to_numpy() == 0
        if is_lost.any():
            areas = name_areas(pd.Index(column(table, sources.area)), is_lost)
            raise BayesFHError(
                f"The regions of {areas} have no sample, so the survey cannot say how many live "
                "there. Give the table a column of populations, and name it with population=."
            )
    script.decide(
        "Populations",
        "The sums of the survey's weights stand in for them, and are 0 where there is no sample. "
        "Wider figures are better with the true ones, as population=.",
    )
    labels = column(table, sources.area).tolist()
    return script.define("shares", dict(zip(labels, weight_sums.tolist(), strict=True)))


def _family(brief: Brief, script: Script, indicator: Indicator, values: pd.Series) -> FamilyName:
    family: FamilyName
    is_within_limits = values.dropna().between(0, 1).all()
    if brief.is_binary or (indicator.limits == (0, 1) and is_within_limits):
        family, reason = "bounded-box-cox", "lies between 0 and 1"
    elif values.min() > 0:
        family, reason = "box-cox", "is positive"
    else:
        family, reason = "identity", "is not positive everywhere"
    script.decide(f"Scale of {indicator.name}", f"It {reason}, so the transformation is {family}.")
    return family
