"""The front door."""

from collections.abc import Sequence
from typing import Any

from bayesfh.analysis.area_route import estimate_areas
from bayesfh.analysis.assembly import assembled
from bayesfh.analysis.brief import Brief
from bayesfh.analysis.content import NATION
from bayesfh.analysis.decisions import Script
from bayesfh.analysis.opening import opened_census, opened_survey
from bayesfh.analysis.record import Input, JobRecord, plain
from bayesfh.analysis.result import Analysis
from bayesfh.analysis.sources import Sources
from bayesfh.analysis.unit_route import estimate_units
from bayesfh.choices import BenchmarkLevel, FamilyName, Missing, values_of
from bayesfh.data.files.composite import LabelColumns, joint_name
from bayesfh.data.table import Table, distinct_names
from bayesfh.errors import BayesFHError, check_choice, check_share, collected_warnings, warn
from bayesfh.population.indicators.catalogue import Indicators
from bayesfh.population.indicators.threshold import Thresholds, at_their_lines
from bayesfh.runtime.provenance import versions
from bayesfh.runtime.streams import resolve_seed
from bayesfh.survey.population import Population
from bayesfh.survey.survey import Survey
from bayesfh.transforms import Transform


def estimate(
    outcome: str,
    survey: Survey | Table,
    census: Population | None = None,
    *,
    area: LabelColumns,
    regions: LabelColumns | None = None,
    subarea: str | None = None,
    areas: Table | None = None,
    population: str | None = None,
    covariates: Sequence[str] | None = None,
    indicators: Indicators = "mean",
    threshold: Thresholds | None = None,
    benchmark: BenchmarkLevel | None = "nation",
    drift: bool | None = None,
    transform: FamilyName | Transform | None = None,
    missing: Missing = "refuse",
    level: float = 0.95,
    seed: int | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Analysis:
    """From a survey, and whatever else you have, to figures for areas, regions and the nation.

    It screens the covariates, chooses the model, fits it, and benchmarks it to the survey.

    Parameters
    ----------
    outcome : str
        The survey's column to estimate: an amount, or 0 and 1.
    survey : Survey, DataFrame or path
        One row per sampled unit. A `Survey` states its weights and its design.
    census : Census, DataFrame, path or Survey, optional
        The population's covariates: for each unit; for villages, grid squares or cells, as a
        `Census` with `counts`; or from a larger `Survey` that lacks the outcome.
    area : str or list of str
        The column of area labels in both sources, or several that hold them together.
    regions : str or list of str, optional
        The population's column of groups of areas, such as provinces.
    subarea : str, optional
        The column of villages inside the areas. By default they are the survey's clusters.
    areas : DataFrame or path, optional
        In place of a census: one row per area, with covariates that describe it as a whole.
    population : str, optional
        That table's column of populations. Otherwise the survey's weights stand in for them.
    covariates : list of str, optional
        The candidates. By default they are all the columns that both sources have, or all those of
        `areas`. Any that `screen` finds unusable are left out.
    indicators, threshold
        As in a unit-level posterior's `predict`. The "mean" of a 0/1 outcome is its rate.
    benchmark : {"nation", "regions", None}
        Whose figures must meet the survey's own.
    drift : bool, optional
        Whether the census is old, so that its covariates may have moved. By default it is taken to
        be if they differ from the survey's.
    transform : str or Transform, optional
        In place of the family that the outcome's values suggest.
    missing : {"refuse", "drop"}
        For rows that lack the outcome, a place or a part of the design. Covariates may have gaps.
    level : float
        The intervals' probability.
    seed : int, optional
        The same seed gives the same result. If none is given, one is picked and recorded.
    workers, client
        Local threads, or a Dask client, for the census. Neither changes the result.
    progress : bool, optional
        By default bars show in terminals and notebooks.

    Returns
    -------
    Analysis
        `to_frame()` has every geography, `analysis["district"]` has one, and `decisions` says what
        was chosen and why. `publish` writes the report and its files.

    Examples
    --------
    >>> survey = bf.Survey(schools_sample, weights="weight", strata="type")
    >>> census = bf.datasets.load("schools")
    >>> known = ["meals", "english_learners", "college_parents"]
    >>> analysis = bf.estimate("score", survey, census, area="county", covariates=known, seed=1)
    >>> analysis.to_frame()["geography"].value_counts().to_dict()
    {'county': 57, 'all': 1}
    """
    _check_sources(census, areas, population, subarea, drift)
    check_choice("benchmark", benchmark, (*values_of(BenchmarkLevel), None))
    check_choice("missing", missing, values_of(Missing))
    if not isinstance(outcome, str):
        raise BayesFHError('The first argument is the outcome\'s column, such as "income".')
    line_column = threshold if isinstance(threshold, str) else None
    as_given = survey, census, areas
    labels = [joint_name(area), subarea, joint_name(regions) if regions else None]
    survey = opened_survey(survey, labels, distinct_names([outcome, line_column]))
    sources = Sources.of(survey, outcome, area=area, subarea=subarea, regions=regions)
    if len({NATION, sources.area, sources.regions}) < 3:
        raise BayesFHError(f"area= and regions= must name two columns, and neither is {NATION!r}.")
    if census is not None:
        census = opened_census(census, labels, distinct_names([*sources.table, line_column]))
    sources = sources.with_roles({line_column: "poverty line"})
    brief = Brief(
        sources=sources if census is None else sources.with_census(census),
        survey=survey,
        indicators=indicators,
        resolved=at_their_lines(indicators, 0.2, threshold)[0],
        threshold=threshold,
        benchmark=benchmark,
        missing=missing,
        level=check_share("level", level),
        seed=resolve_seed(seed),
        progress=progress,
    )
    brief.check()

    inputs = {"survey": survey, "census": census, "areas": areas}
    inputs |= {"threshold": threshold} if callable(threshold) else {}
    inputs |= {"transform": transform} if isinstance(transform, Transform) else {}
    if any(item.is_user_defined for item in brief.resolved):
        inputs["indicators"] = indicators
    script = Script(**{name: value for name, value in inputs.items() if value is not None})

    settings: dict[str, Any] = {
        "outcome": outcome,
        "area": area,
        "regions": regions,
        "subarea": subarea,
    }
    settings |= {"population": population, "covariates": covariates, "drift": drift}
    settings |= {"indicators": indicators, "threshold": threshold, "transform": transform}
    settings |= {"benchmark": benchmark or "none", "missing": missing, "level": level}
    record = _record(*as_given, settings | {"seed": brief.seed})

    # Several steps may find the same thing, and the user is told once.
    messages: list[str] = []
    try:
        with collected_warnings() as messages:
            if census is None:
                estimated = estimate_areas(brief, script, areas, covariates, population, transform)
            else:
                running = {"workers": workers, "client": client}
                estimated = estimate_units(
                    brief, script, census, covariates, transform, drift, running
                )
            return assembled(brief, script, estimated, record)
    finally:
        for message in dict.fromkeys(messages):
            warn(message)


def _record(survey: Any, census: Any, areas: Any, settings: dict[str, Any]) -> JobRecord:
    of_population = "larger_survey" if isinstance(census, Survey) else "census"
    inputs = {"survey": survey, of_population: census, "areas": areas}
    return JobRecord(
        {role: Input.of(given) for role, given in inputs.items() if given is not None},
        {name: plain(value) for name, value in settings.items() if value is not None},
        versions(),
    )


def _check_sources(
    census: Any, areas: Any, population: str | None, subarea: str | None, drift: bool | None
) -> None:
    if census is None and areas is None:
        raise BayesFHError(
            "The model needs to know the places too. Give a census (of units, villages or cells, "
            "or a larger Survey), or a table with one row per area as areas=. With the survey "
            "alone, use bf.direct."
        )
    if census is not None and areas is not None:
        raise BayesFHError(
            "Give a census or areas=, and not both. To use columns of the table of areas as "
            "covariates, join them to the survey and to the census."
        )
    if census is not None and population:
        raise BayesFHError("population= goes with areas=. For a census, use bf.Census(counts=...).")
    if census is None and (subarea or drift):
        raise BayesFHError("subarea= and drift= need a census. With areas=, leave them out.")
