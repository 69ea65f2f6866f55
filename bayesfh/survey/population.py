"""Which population a call means, from its arguments and from what its model was told."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfh.choices import Missing
from bayesfh.data.files.composite import joint_name
from bayesfh.data.options import UnitOptions
from bayesfh.data.survey_design.options import IMPLIED_WEIGHT
from bayesfh.data.table import Table, detached
from bayesfh.data.totals import as_microdata
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError
from bayesfh.population.census.census import Census, CensusRows, rows_of
from bayesfh.population.target import Request
from bayesfh.survey.survey import Survey, table_and_design, weighted_rows

type Population = Table | Census | Survey


@dataclass(frozen=True)
class KeptCensus:
    """The census that a model was given. Predictions are for it unless they name a population."""

    rows: CensusRows
    missing: Missing


def stated_rows(
    population: Population | CensusRows,
    options: UnitOptions,
    counts: str | None = None,
    weights: str | None = None,
    missing: Missing = "refuse",
) -> CensusRows:
    """From a table and the keywords, or from an object that they may add to but not contradict.

    `weights` are household sizes, unless the sample's survey weights have the same name.
    """
    if isinstance(population, CensusRows):
        rows = population
    elif isinstance(population, Census):
        rows = rows_of(population)
    elif isinstance(population, Survey):
        rows = _of_survey(population, options, missing)
    else:
        rows = CensusRows(detached(population))

    role = "weights" if weights == options.survey.weights else "size"
    for name, given in (("counts", counts), (role, weights)):
        stated = getattr(rows, name)
        if given and stated not in (None, given):
            raise BayesFHError(
                f"The census has {name}={stated!r}, but this call names {given!r}. State it once."
            )
        change: dict[str, Any] = {name: given or stated}
        rows = replace(rows, **change)
    return rows


def _of_survey(survey: Survey, options: UnitOptions, missing: Missing) -> CensusRows:
    """A larger survey in place of a census. Its units stand for as many as their weights say."""
    source, design_options = table_and_design(survey)
    labels = [options.area, options.unit, options.subarea, *design_options.labels]
    table, design = weighted_rows(as_microdata(source, labels), design_options, missing)
    name = design_options.weights or IMPLIED_WEIGHT
    table = table.assign(**{name: design.weights})
    return CensusRows(table, size=design_options.size, weights=name, design=design)


def request_for(
    data: UnitData,
    kept: KeptCensus | None,
    census: Population | CensusRows | None,
    counts: str | None = None,
    weights: str | None = None,
    by: Any = None,
    **others: Any,
) -> Request:
    """From the arguments of `predict`."""
    request = Request(by=_groups(by), **others)
    if census is None and request.means is None and kept is not None:
        missing = "drop" if "drop" in (kept.missing, request.missing) else request.missing
        rows = replace(kept.rows, counts=counts or kept.rows.counts)
        rows = stated_rows(rows, data.options, weights=weights)
        return replace(request, census=rows, missing=missing)
    if census is None:
        if (counts or weights) and request.means is not None:
            raise BayesFHError(
                "counts= and weights= need a census. With means=, give the areas' sizes as sizes=."
            )
        return request

    rows = stated_rows(census, data.options, counts, weights, request.missing)
    is_plain_table = not isinstance(census, Census | Survey | CensusRows)
    return replace(request, census=rows, inherits=is_plain_table)


def _groups(by: Any) -> str | bool | None:
    if by is None or isinstance(by, str | bool | np.bool_):
        return by if isinstance(by, str) else bool(by) or None
    if isinstance(by, list | tuple) and by and all(isinstance(name, str) for name in by):
        return joint_name(by)
    raise BayesFHError(
        "by= takes a census column's name, a list of such names, or True for the whole census. For "
        "a dict or a Series of regions, use aggregate() on the result."
    )


def sample_as_population(data: UnitData) -> CensusRows:
    """The sample's rows, standing for themselves."""
    return CensusRows(data.table, size=data.options.survey.size)
