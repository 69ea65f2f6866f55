"""The routes that have covariates for a population: the unit-level model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesfh.analysis.assembly import Estimated, joined
from bayesfh.analysis.brief import Brief
from bayesfh.analysis.content import NATION
from bayesfh.analysis.decisions import Script
from bayesfh.analysis.screening.result import Screening
from bayesfh.analysis.screening.screen import screened
from bayesfh.analysis.sources import Sources
from bayesfh.choices import FamilyName
from bayesfh.data.formula.terms import quoted
from bayesfh.data.table import column, distinct_names
from bayesfh.errors import BayesFHError, collected_warnings, counted, listing, warn
from bayesfh.estimates.estimates import Estimates, table_of
from bayesfh.nested_error import NestedError
from bayesfh.results.posterior import sample_of
from bayesfh.results.unit_posterior import UnitPosterior
from bayesfh.survey.population import Population
from bayesfh.transforms import Transform

_DRIFT_LEVEL = 0.05
_FEWEST_ZEROS = 5


def estimate_units(
    brief: Brief,
    script: Script,
    census: Population,
    covariates: Sequence[str] | None,
    transform: FamilyName | Transform | None,
    drift: bool | None,
    running: dict[str, Any],
) -> Estimated:
    """`running` has the arguments that share out the census's work."""
    sources = brief.sources
    _check_census(sources)
    script.decide("Route", _route(sources, brief.is_binary))
    family = _family(brief, script) if transform is None else {"transform": transform}
    subarea = _subarea(sources, script)
    screening = screened(replace(sources, subarea=subarea), covariates)
    usable = script.define("covariates", _usable(screening, script, covariates is not None))
    if covariates is None:
        _note_census_only(sources, script)
    drift = _drift(screening, script, drift)
    script.decide("Model", _parts(brief))

    model = script.call(
        "model",
        NestedError,
        f"{quoted(str(sources.outcome))} ~ 1",
        brief.survey,
        area=sources.area,
        subarea=subarea,
        regions=sources.regions,
        covariates=usable,
        **family,
        adaptive=True,
        census=census,
        missing=brief.unusual_missing,
    )
    fit = _fitted(model, brief, script)
    with_targets = brief.benchmarked_indicators(script)

    def predicted(name: str, by: str | bool | None) -> Estimates:
        estimates = script.call(
            name,
            fit.predict,
            indicators=brief.indicators,
            threshold=brief.threshold,
            by=by,
            drift=drift or None,
            level=brief.unusual_level,
            progress=brief.progress,
            **running,
        )
        if not with_targets:
            return estimates
        is_all = len(with_targets) == sum(item.is_summed for item in brief.resolved)
        benchmark_by = None if by is True else brief.benchmark_by
        only = None if is_all else with_targets[0]
        return script.call(name, estimates.benchmark, brief.survey, by=benchmark_by, indicator=only)

    areas = predicted("by_area", None)
    results = {}
    for geography, name, by in _wider_geographies(sources):
        if all(item.is_summed for item in brief.resolved):
            results[geography] = script.call(name, areas.aggregate, by=by)
            continue
        # A quantile or a Gini coefficient is no average of the areas', and needs the units again.
        pieces = [predicted(name, by or True)]
        for item in brief.resolved:
            if item.is_summed:
                averaged = f"{name}_{item.name}"
                pieces.append(script.call(averaged, areas.aggregate, by=by, indicator=item.name))
        results[geography] = joined(pieces)
    results[sources.area] = areas
    as_predicted = table_of(areas).as_predicted.quantities
    before = {name: item["estimate"] for name, item in as_predicted.items() if item.is_summed}
    return Estimated(
        results, dict.fromkeys(areas.indicators, (fit, areas)), before, screening, True
    )


def _fitted(model: NestedError, brief: Brief, script: Script) -> UnitPosterior:
    # With so many covariates, little may be left for the effects. This prior lets them vanish.
    options: dict[str, Any] = {"engine": "fast", "priors": "half-normal", "seed": brief.seed}
    with collected_warnings() as messages:
        fit = script.call("fit", model.fit, **options, progress=brief.progress)
    if sample_of(fit).draws.divergences:
        script.take_back()
        script.decide("Sampler", "It diverged, so it was run again with shorter steps.")
        return script.call("fit", model.fit, **options, target_accept=0.98, progress=brief.progress)
    for message in messages:
        warn(message)
    return fit


def _wider_geographies(sources: Sources) -> list[tuple[str, str, str | None]]:
    """Each one's name, its variable in the code, and its column."""
    regions = [(sources.regions, "by_region", sources.regions)] if sources.regions else []
    return [(NATION, "nation", None), *regions]


def _check_census(sources: Sources) -> None:
    for argument, name in (("area", sources.area), ("regions", sources.regions)):
        if name and not sources.census_has(name):
            raise BayesFHError(
                f"The census has no column {name!r}, which {argument}= names. Add it. Its columns "
                f"are {listing(sources.census.names, 25)}."
            )


def _route(sources: Sources, is_binary: bool) -> str:
    rows = sources.census_rows
    if rows.design is not None:
        return (
            "A larger survey stands for the population, so a unit-level model is applied to its "
            "units. Its own sampling error enters the intervals."
        )
    if rows.counts and is_binary:
        return (
            f"Each census row is a cell of {rows.counts!r} units, so a unit-level model gives each "
            "cell a probability, and the cells are added up (post-stratification)."
        )
    if rows.counts:
        return (
            f"Each census row stands for {rows.counts!r} units, as a village or a grid square "
            "does. A unit-level model simulates each of them with that row's covariates."
        )
    return "The census has each unit's covariates, so a unit-level model simulates every unit."


def _family(brief: Brief, script: Script) -> dict[str, Any]:
    y = brief.outcomes
    zeros = np.count_nonzero(y == 0)
    learnt = "Its strength, λ, is learnt with the rest of the model."
    if brief.is_binary:
        options, reason = {"transform": "logit"}, "It is 0 or 1, so the model is logistic."
    elif y.min() > 0:
        options = {"transform": "box-cox"}
        reason = f"It is positive, so it takes the Box-Cox transformation. {learnt}"
    elif y.min() == 0 and zeros >= _FEWEST_ZEROS:
        options = {"transform": "box-cox", "zeros": "hurdle"}
        reason = (
            f"It is 0 for {counted(zeros, 'unit')}, so a logistic model says who has 0. The other "
            f"values take the Box-Cox transformation. {learnt}"
        )
    else:
        options = {"transform": "yeo-johnson"}
        reason = (
            f"It is 0 or less for {counted(np.count_nonzero(y <= 0), 'unit')}, so it takes the "
            f"Yeo-Johnson transformation. {learnt}"
        )
    script.decide("Outcome", reason)
    return options


def _subarea(sources: Sources, script: Script) -> str | None:
    """The user's, or else the survey's clusters; if the sample can tell their effects apart."""
    name = sources.subarea or sources.options.clusters
    if not name:
        return None
    table = sources.table
    count = len(table[distinct_names([sources.area, name])].drop_duplicates())
    if count in (len(table), column(table, sources.area).nunique()):
        why = "no two sampled units share one" if count == len(table) else "no area has two"
        script.decide("Clusters", f"The values of {name!r} get no effects, as {why}.")
        return None
    script.decide(
        "Clusters", f"Units that share a value of {name!r} are alike, so each value has an effect."
    )
    return name


def _usable(screening: Screening, script: Script, were_named: bool) -> list[str]:
    usable, table = screening.usable, screening.to_frame()
    script.decide(
        "Covariates",
        f"{len(usable)} of {counted(len(table), 'candidate')} passed the screening. Each is "
        "used, with shrinkage in place of selection, and with a smooth curve if it is a number.",
    )
    left_out = " ".join(
        f"{row.covariate!r} {row.reason}." for row in table[~table["usable"]].itertuples()
    )
    if table["reason"].str.endswith("the stratum").any():
        left_out += (
            " If the strata are a real covariate, such as being urban, add them to the covariates "
            "in the calls of decisions.code."
        )
    if left_out:
        script.decide("Left out", left_out)
    if not usable:
        warn(
            "No covariate is usable, so areas borrow only from the overall level. Check that the "
            "survey and the census name their columns alike, and join any covariates of villages "
            f"to the survey. {left_out}".strip()
        )
    elif left_out and were_named:
        warn(f"Some covariates are left out. {left_out}")
    return usable


def _note_census_only(sources: Sources, script: Script) -> None:
    known = {*sources.table.columns, *sources.roles, sources.census_rows.size}
    if unused := [name for name in sources.census.names if name not in known]:
        script.decide(
            "Only in the census",
            f"The survey lacks {listing(unused)}, so the model cannot learn from them. If they "
            "describe villages or areas, join them to the survey by those.",
        )


def _drift(screening: Screening, script: Script, asked: bool | None) -> bool:
    """By default it is allowed for if any gap between the sources is beyond chance."""
    details = screening.details()
    is_beyond_chance = details["p_value"] < _DRIFT_LEVEL / max(len(details), 1)
    moved = details.loc[is_beyond_chance, "covariate"].unique().tolist()
    effect = "The sample's covariates correct each area's, and the doubt enters the intervals."
    if asked is not None:
        reason = f"It is allowed for, as you asked. {effect}" if asked else "None, as you asked."
    elif moved:
        reason = f"The sources differ in {listing(moved)}, as if the census were old. {effect}"
    else:
        reason = (
            "The sources differ by no more than chance, so the census is taken as current. A small "
            "survey can miss a drift: if the census is old, pass drift=True."
        )
    script.decide("Drift", reason)
    return bool(moved) if asked is None else asked


def _parts(brief: Brief) -> str:
    sources = brief.sources
    levels = "Each area and each region has" if sources.regions else "Each area has"
    adapting = "slopes" if brief.is_binary else "slopes, the errors' spread and their shape"
    weights = (
        " The weights count as far as they are related to the outcome."
        if sources.options.has_weights
        else ""
    )
    return (
        f"{levels} an effect, and the areas' census means are covariates too. The data decide how "
        f"far the {adapting} vary.{weights}"
    )
