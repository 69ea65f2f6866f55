"""Each candidate covariate in the survey and in the census."""

from collections.abc import Sequence

import pandas as pd

from bayesfh.analysis.screening.gaps import CensusSums, Sample, census_sums, gaps_of, places_of
from bayesfh.analysis.screening.result import LEAST_GAP, LEVEL, Screening
from bayesfh.analysis.screening.roles import why_never
from bayesfh.analysis.screening.statistics import Statistics
from bayesfh.analysis.sources import Sources
from bayesfh.data.covariates.codings import Categories
from bayesfh.data.files.composite import LabelColumns
from bayesfh.data.labels import factorise, near_matches
from bayesfh.data.table import Table, check_columns, column, distinct_names
from bayesfh.errors import BayesFHError, collected_warnings, listing
from bayesfh.survey.population import Population
from bayesfh.survey.survey import Survey

_OF_DETAILS = ["covariate", "statistic", "survey", "census", "gap", "se", "p_value"]


def screen(
    survey: Survey | Table,
    census: Population,
    *,
    area: LabelColumns,
    covariates: Sequence[str] | None = None,
    outcome: str | None = None,
    subarea: str | None = None,
    regions: LabelColumns | None = None,
) -> Screening:
    """Compare candidate covariates in the survey and the census, before any fit.

    A model learnt from the survey is applied to the census, so a covariate must mean the same in
    both. Means, spreads, category shares and missing values are tested under the survey's design.
    Identifiers, design columns and copies of the outcome are never usable.

    Parameters
    ----------
    survey : Survey, DataFrame or path
    census : Census, DataFrame, path or a larger Survey
    area : str or list of str
        Each sampled unit is held against its own area's census.
    covariates : list of str, optional
        By default, every column that both sources have.
    outcome : str, optional
        So that its copies are found.
    subarea, regions : str, optional
        Other columns of places, which are then no candidates.

    Returns
    -------
    Screening
        It prints as a table, and has `usable`, `to_frame()`, `details()` and `plot()`.

    Examples
    --------
    >>> schools = bf.datasets.load("schools")
    >>> census = schools.assign(meals=schools["meals"] / 100)  # as a share, not in per cent
    >>> survey = bf.Survey(schools_sample, weights="weight")
    >>> bf.screen(survey, census, area="county", covariates=["type", "meals"]).usable
    ['type']
    """
    sources = Sources.of(survey, outcome, area=area, subarea=subarea, regions=regions)
    return screened(sources.with_census(census), covariates)


def screened(sources: Sources, covariates: Sequence[str] | None) -> Screening:
    table, roles = sources.table, sources.roles
    if covariates is None:
        in_census = set(sources.census.names)
        names = [name for name in distinct_names(table) if name in in_census and name not in roles]
    else:
        names = distinct_names([covariates] if isinstance(covariates, str) else covariates)
        check_columns(names, table.columns, "survey")
        check_columns([name for name in names if name not in roles], sources.census.names, "census")

    with collected_warnings():  # the model gives them again, for the covariates that it takes
        reasons = {
            name: f"is the {roles[name]}"
            if name in roles
            else why_never(table, name, sources.labels, sources.amounts)
            for name in names
        }
        weights = sources.design.weights
        statistics = {
            name: Statistics.of(table, name, weights) for name in names if not reasons[name]
        }
    sums, details = _compared(sources, statistics)

    rows = []
    for name in names:
        row = {"covariate": name, "reason": reasons[name]}
        if name in statistics:
            row |= _verdict(statistics[name], sums[name], details[details["covariate"] == name])
        rows.append(row | {"usable": not row["reason"]})
    columns = [
        "covariate",
        "usable",
        "reason",
        *_OF_DETAILS[1:],
        "only_in_survey",
        "only_in_census",
    ]
    return Screening(pd.DataFrame(rows, columns=columns).astype({"usable": bool}), details)


def _compared(
    sources: Sources, statistics: dict[str, Statistics]
) -> tuple[dict[str, CensusSums], pd.DataFrame]:
    area, rows = sources.area, sources.census_rows
    codes, _, keys = factorise(column(sources.table, area))
    has_area = codes >= 0
    sample = Sample(sources.table[has_area], sources.design.take(has_area), codes[has_area])
    sums = census_sums(sources.census, rows, area, keys, statistics)
    if sums and not any(item.weights.any() or item.fault for item in sums.values()):
        raise BayesFHError(
            f"The survey and the census have no label of {area!r} in common. The survey has "
            f"{listing(keys, 3)}. Use the same codes in both."
        )

    larger = None
    if rows.design is not None:
        (whole,) = sources.census.batches([area, *statistics])
        larger = Sample(whole, rows.design, places_of(whole, area, keys))
    frames = [
        gaps_of(item, sample, sums[name], larger).assign(covariate=name)
        for name, item in statistics.items()
        if not sums[name].fault
    ]
    details = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=_OF_DETAILS)
    is_beyond_chance = details["p_value"] < LEVEL / max(len(details), 1)  # as by Bonferroni
    differs = is_beyond_chance & (details["gap"].abs() > LEAST_GAP)
    return sums, details[_OF_DETAILS].assign(differs=differs)


def _verdict(statistics: Statistics, census: CensusSums, details: pd.DataFrame) -> dict:
    if census.fault or details.empty:
        return {"reason": f"cannot be read in the census. {census.fault}".rstrip(". ")}
    in_order = details.assign(size=details["gap"].abs())
    in_order = in_order.sort_values(["differs", "p_value", "size"], ascending=[False, True, False])
    worst = in_order.iloc[0]
    verdict = worst[_OF_DETAILS].to_dict()

    hint = ""
    if isinstance(statistics.coding, Categories):
        keys = set(statistics.coding.keys)
        only = sorted(keys - census.labels), sorted(census.labels - keys)
        verdict |= {"only_in_survey": listing(only[0]), "only_in_census": listing(only[1])}
        hint = near_matches(*only)
    if worst["differs"]:
        verdict["reason"] = (
            f"differs: its {worst['statistic']} is {worst['survey']:.3g} in the survey and "
            f"{worst['census']:.3g} in the census.{hint}"
        ).removesuffix(".")
    return verdict
