"""What a unit-level prediction is for: a population, its indicators and its poverty line."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.choices import Missing
from bayesfh.data.labels import locate, name_areas, near_matches
from bayesfh.data.table import Table
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, check_number, check_share, counted, listing, warn
from bayesfh.population.census.loading import Loader
from bayesfh.population.census.sample_columns import SampleColumns
from bayesfh.population.census.scan import Census, CensusColumns, survey_census
from bayesfh.population.census.subarea_notes import subarea_notes
from bayesfh.population.covariate_means.means import CovariateMeans, read_means
from bayesfh.population.indicators.catalogue import Indicator, Indicators, from_function, resolve
from bayesfh.population.indicators.threshold import Threshold, default_threshold
from bayesfh.population.simulation.job import Job, Simulated
from bayesfh.population.simulation.run import simulate
from bayesfh.population.simulation.superpopulation import Superpopulation
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import check_stored_draws
from bayesfh.runtime.workers import Workers


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments that the posterior's and the frequentist `predict` share."""

    census: Table | None = None
    means: Table | None = None
    sizes: str | None = None
    indicators: Indicators = "mean"
    threshold: Threshold | None = None
    share: float = 0.2
    by: str | bool | None = None
    counts: str | None = None
    weights: str | None = None
    keep_observed: bool = True
    missing: Missing = "refuse"
    level: float = 0.95
    workers: int | None = None
    client: Any = None
    progress: bool | None = None


@dataclass(frozen=True)
class KeptCensus:
    """The census that a model was given. Predictions are for it unless they name a population."""

    source: Table
    counts: str | None
    missing: Missing

    @classmethod
    def of(cls, source: Table | None, counts: str | None, missing: Missing) -> "KeptCensus | None":
        if source is None and counts:
            raise BayesFHError("counts= names a column of the census. Pass census= as well.")
        if isinstance(source, pd.DataFrame):  # later changes to the user's frame then pass it by
            source = source.copy(deep=False)
        return None if source is None else cls(source, counts, missing)


def with_census(request: Request, kept: KeptCensus | None) -> Request:
    if kept is None or request.census is not None or request.means is not None:
        return request
    missing = "drop" if "drop" in (kept.missing, request.missing) else request.missing
    return replace(
        request, census=kept.source, counts=request.counts or kept.counts, missing=missing
    )


@dataclass
class Target:
    """A checked request. `notes` and `x_means` fill up as the population is gone through.

    Attributes
    ----------
    threshold : NaN if no indicator needs one, or if each unit has its own in a column.
    x_means : each area's mean design row, by key.
    """

    data: UnitData
    request: Request
    population: Census | CovariateMeans
    indicators: list[Indicator]
    threshold: Threshold
    notes: list[str]
    x_means: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, data: UnitData, request: Request) -> "Target":
        check_share("level", request.level)
        indicators = resolve(request.indicators, request.share)
        threshold = _threshold(data, request.threshold, indicators)
        notes: list[str] = []
        population: Census | CovariateMeans
        if request.census is not None and request.means is None:
            population = _census(request.census, data, request, indicators, notes)
            x_means = {}
        elif request.means is not None and request.census is None:
            population = _means(request.means, data, request, indicators, notes)
            x_means = dict(zip(population.keys, population.x, strict=True))
        else:
            raise BayesFHError(
                "Give the population either as a census with one row per unit, or as means= with "
                "one row per area. A saved fit does not keep its model's census."
            )
        notes += map(warn, absent_areas(data, population.area_keys))
        return cls(data, request, population, indicators, threshold, notes, x_means)

    @property
    def is_area_means(self) -> bool:
        """Whether nothing but each area's mean is wanted."""
        return [item.name for item in self.indicators] == ["mean"] and not self.request.by

    @property
    def line_column(self) -> str | None:
        return self.population.columns.line if isinstance(self.population, Census) else None

    def simulate(
        self, source: Superpopulation, seed: int, average: bool = False, may_sum: bool = False
    ) -> Simulated:
        census = self.population
        assert isinstance(census, Census)
        loader = Loader.of(self.data)
        job = Job(source, loader, self.indicators, self.threshold, seed, average, may_sum=may_sum)
        check_stored_draws(job.results, len(self.indicators) * len(census.keys))
        workers = Workers(self.request.workers, self.request.client)
        result = simulate(job, census, workers, self.request.progress)
        self.learn(result.x_means, result.linked, result.subarea_keys)
        return result

    def learn(self, x_means: dict[str, Array], linked: int, subarea_keys: dict[str, Array]) -> None:
        """Keep what a pass through the census found, and after the first one warn of any gaps."""
        census = self.population
        assert isinstance(census, Census)
        is_first_pass = not self.x_means
        in_census = locate(self.data.keys, census.area_keys) >= 0
        unlinked = self.data.groups.sizes[in_census].sum() - linked
        if is_first_pass and census.columns.unit and unlinked > 0:
            message = (
                f"The ids of {counted(unlinked, 'sampled unit')} are not in the census's column "
                f"{census.columns.unit!r}, so their observed values are not kept. Check how the "
                "ids are written."
            )
            self.notes.append(warn(message))
        if is_first_pass:
            self.notes += map(warn, subarea_notes(self.data, census, subarea_keys))
        self.x_means = x_means


def _threshold(data: UnitData, given: Threshold | None, indicators: list[Indicator]) -> Threshold:
    if isinstance(given, str):
        return np.nan
    threshold = default_threshold(data.observed, data.weights) if given is None else given
    if not callable(threshold):
        check_number("threshold", threshold)
        if threshold <= 0 and any(item.divides_by_threshold for item in indicators):
            raise BayesFHError(
                f"A poverty gap is a share of the threshold, which is {threshold:g}. Give a "
                "positive threshold=."
            )
    return threshold if any(item.uses_threshold for item in indicators) else np.nan


def _census(
    source: Table, data: UnitData, request: Request, indicators: list[Indicator], notes: list[str]
) -> Census:
    if request.sizes:
        raise BayesFHError(
            "sizes= goes with means=. For a census whose rows stand for several units, use "
            "counts= or weights=."
        )
    if callable(request.threshold):
        indicators = [*indicators, from_function("threshold", request.threshold)]
    unweighted = [item.name for item in indicators if not item.takes_weights]
    if request.weights and unweighted:
        raise BayesFHError(
            f"The census has weights, so the function for {listing(unweighted)} must take an "
            "argument called weights."
        )
    uses_line = isinstance(request.threshold, str) and any(
        item.uses_threshold for item in indicators
    )
    columns = CensusColumns(
        line=str(request.threshold) if uses_line else None,
        area=data.options.area,
        covariates=data.design.formula.columns,
        counts=request.counts,
        weights=request.weights,
        unit=data.options.unit if request.keep_observed else None,
        by=request.by or None,
        subarea=data.options.subarea,
    )
    try:
        return survey_census(source, columns, SampleColumns.of(data), request.missing, notes)
    except BayesFHError as error:
        if columns.unit and f"no column {columns.unit!r}" in str(error):
            way_out = "To predict without linking units, pass keep_observed=False."
            raise BayesFHError(f"{error} {way_out}") from None
        raise


def _means(
    source: Table, data: UnitData, request: Request, indicators: list[Indicator], notes: list[str]
) -> CovariateMeans:
    only_means = [item.name for item in indicators] == ["mean"]
    if not only_means or request.by or request.counts or request.weights:
        raise BayesFHError(
            "Covariate means give only each area's mean. Other indicators, by=, counts= and "
            "weights= need a census; for regions, use aggregate() on the result."
        )
    return read_means(source, data, request.sizes, request.missing, notes)


def absent_areas(data: UnitData, keys: Array) -> list[str]:
    """A note if the population lacks some of the sampled areas, and a refusal if it lacks all."""
    absent = locate(data.keys, keys) < 0
    if not absent.any():
        return []
    hint = near_matches(data.keys[absent], keys)
    if absent.all():
        raise BayesFHError(
            f"The sample and the population have no label of {data.options.area!r} in common: the "
            f"sample has {listing(data.keys, 3)}, and the population {listing(keys, 3)}."
            f"{hint or ' Use the same codes in both.'}"
        )
    return [
        f"The population lacks {name_areas(data.labels, absent)} of the sample, which inform the "
        f"fit but get no estimate.{hint}"
    ]
