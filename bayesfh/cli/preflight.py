"""Checks of everything that is needed after the fit, so that a slip costs no fitting time."""

from dataclasses import fields
from typing import Any

import numpy as np

from bayesfh import choices
from bayesfh.cli.publishing import flag_arguments, presentation_of
from bayesfh.data.areas import AreaData
from bayesfh.data.units import UnitData
from bayesfh.errors import check_choice, check_share, collected_warnings
from bayesfh.estimates.benchmarking import run as benchmarking
from bayesfh.estimates.flags import FlagRule
from bayesfh.estimates.origin import Origin
from bayesfh.estimates.periods import Periods
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.regions import Regions
from bayesfh.estimates.table import EstimateTable
from bayesfh.population.census.scan import ScannedCensus
from bayesfh.population.target import Request, Target
from bayesfh.results.area_results import origin_of
from bayesfh.results.unit_results import PredictedPopulation
from bayesfh.runtime.limits import check_draws
from bayesfh.runtime.writing import check_writable
from bayesfh.small_area_model import SmallAreaModel, specification_of
from bayesfh.survey.population import request_for

_OUTPUTS = ["estimates.csv", "estimates.xlsx", "fit.nc", "report.html"]


def check_inputs(
    model: SmallAreaModel,
    values: dict[str, Any],
    predict: dict[str, Any],
    benchmark: dict[str, Any],
    further_files: list[str],
) -> None:
    """Its warnings are held back, as each comes again in its place."""
    data = specification_of(model).data
    with collected_warnings():
        _check_choices(predict, isinstance(data, AreaData))
        if values["out"] is not None:
            changes = ["change.csv"] if values.get("change") else []
            check_writable(values["out"], [*_OUTPUTS, *changes, *further_files])
        table = _of_areas(data) if isinstance(data, AreaData) else _of_units(data, predict)
        if values["out"] is not None or values["shapes"]:
            presentation_of(values).check_against(table)
        if limits := flag_arguments(values):
            indicator = limits.pop("indicator", None)
            table.with_rule(FlagRule.checked(**limits), indicator)
        for period in values.get("change") or ():
            table.with_periods("A change").position(period)
        if benchmark:
            regions = Regions.of(table, benchmark.get("by"), benchmark.get("shares"))
            arguments = map(benchmark.get, ("target", "by", "indicator", "se"))
            benchmarking.targets_for(table, regions, *arguments)


def _check_choices(predict: dict[str, Any], is_area_level: bool) -> None:
    check_share("level", predict["level"])
    check_draws("replicates", predict.get("replicates", 2), least=2)
    valid = {"back": choices.Back, "mse": choices.AreaMSE if is_area_level else choices.UnitMSE}
    for name, kind in valid.items():
        if predict.get(name) is not None:
            check_choice(name, predict[name], choices.values_of(kind))


def _without_figures(areas: Any, quantities: dict[str, Quantity], **others: Any) -> EstimateTable:
    n = np.full(len(areas), np.nan)
    return EstimateTable(
        areas=areas, level=0.95, quantities=quantities, in_sample=None, n=n, facts={}, **others
    )


def _of_areas(data: AreaData) -> EstimateTable:
    return _without_figures(
        data.identifying_columns()["area"],
        {"mean": Quantity({}, additive=True, limits=(-np.inf, np.inf))},
        sizes=None,
        periods=Periods.of(data.panel),
        origin=origin_of(data),
    )


def _of_units(data: UnitData, predict: dict[str, Any]) -> EstimateTable:
    """It loads the census once, which finds any category or id that does not fit."""
    shared = {"counts", "weights", *(field.name for field in fields(Request))} & predict.keys()
    arguments = {"census": None} | {name: predict[name] for name in shared}
    target = Target.of(data, request_for(data, None, **arguments))
    population = target.population
    if isinstance(population, ScannedCensus) and not predict.get("client"):
        for part in population.parts(may_split=True):
            target.load(part)
    quantities = {
        item.name: Quantity({}, item.additive, (-np.inf, np.inf), is_total=item.is_total)
        for item in target.indicators
    }
    area = predict.get("by") or data.options.area
    origin = Origin(
        outcome=data.outcome,
        area=area,
        line=target.poverty_line,
        size=target.size,
        population=PredictedPopulation(population, None),
    )
    return _without_figures(population.labels, quantities, sizes=population.sizes, origin=origin)
