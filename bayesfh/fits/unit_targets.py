"""What a unit-level prediction is for: the population, the indicators, and the estimates' labels."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesfh.data.labels import factorise, locate, name_areas, near_matches
from bayesfh.data.survey import Survey
from bayesfh.data.table import column
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, check_number, check_share, counted, listing, warn
from bayesfh.population.census import Census, Columns, domain_of_areas, survey_census
from bayesfh.population.direct import POVERTY_SHARE, estimate_areas, rows_by_code, sample_threshold
from bayesfh.population.generator import Generator
from bayesfh.population.indicators import Indicator, from_function, resolve
from bayesfh.population.loading import Loader
from bayesfh.population.means import AreaMeans, read_means
from bayesfh.population.simulation import Job, Simulated, simulate
from bayesfh.results.estimates import Estimates
from bayesfh.results.quantity import Quantity
from bayesfh.results.table import Origin
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import check_stored_draws
from bayesfh.runtime.workers import Workers


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments that the posterior's and the frequentist `predict` share."""

    census: Any = None
    means: Any = None
    sizes: str | None = None
    indicators: Any = "mean"
    threshold: Any = None
    share: float = 0.2
    by: str | bool | None = None
    counts: str | None = None
    weights: str | None = None
    keep_observed: bool = True
    missing: str = "refuse"
    level: float = 0.95
    workers: int | None = None
    client: Any = None
    progress: bool | None = None


@dataclass
class Target:
    """A checked request."""

    data: UnitData
    request: Request
    population: Census | AreaMeans
    indicators: list[Indicator]
    threshold: Any
    notes: list[str]
    x_means: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, data: UnitData, request: Request) -> "Target":
        check_share("level", request.level)
        notes, indicators, threshold = (list[str](), resolve(request.indicators, request.share), request.threshold)
        if (request.census is None) == (request.means is None):
            raise BayesFHError(
                "Give the population either as a census with one row per unit, or as means= with one row per area."
            )
        if threshold is None:
            threshold = POVERTY_SHARE * float(np.median(data.y))
        elif not callable(threshold):
            check_number("threshold", threshold)
        if not any(item.uses_threshold for item in indicators):
            threshold = np.nan
        elif (
            not callable(threshold)
            and threshold <= 0
            and {"poverty_gap", "poverty_severity"} & {i.name for i in indicators}
        ):
            raise BayesFHError(
                f"A poverty gap is a share of the threshold, which is {threshold:g}. Give a positive threshold=."
            )
        population = (
            _census(data, request, indicators, notes)
            if request.means is None
            else _means(data, request, indicators, notes)
        )
        _check_areas(data, population.area_keys if isinstance(population, Census) else population.keys, notes)
        x_means = dict(zip(population.keys, population.x, strict=True)) if isinstance(population, AreaMeans) else {}
        return cls(data, request, population, indicators, threshold, notes, x_means)

    def simulate(self, generator: Generator, seed: int, average: bool = False) -> Simulated:
        assert isinstance(self.population, Census)
        job = Job(generator, Loader.of(self.data), self.indicators, self.threshold, seed, average)
        check_stored_draws(generator.draws // job.stride, len(self.indicators) * len(self.population.keys))
        result = simulate(
            job, self.population, Workers(self.request.workers, self.request.client), self.request.progress
        )
        expected = self.data.groups.sizes[locate(self.data.keys, self.population.area_keys) >= 0].sum()
        if self.population.columns.unit and not self.x_means and result.linked < expected:
            self.notes.append(
                warn(
                    f"The ids of {counted(expected - result.linked, 'sampled unit')} are not in the census's column "
                    f"{self.population.columns.unit!r}, so their observed values are not kept. "
                    "Check how the ids are written."
                )
            )
        self.x_means = result.x_means
        return result

    def _sample_domains(self) -> Array | None:
        """Each sampled unit's position among the results, or -1."""
        data, population = self.data, self.population
        if isinstance(population, AreaMeans):
            return locate(data.keys, population.keys)[data.groups.codes]
        if (by_area := domain_of_areas(population, data.keys)) is not None:
            return by_area[data.groups.codes]
        if population.columns.group not in data.used_columns:
            return None
        codes, _, keys = factorise(column(data.table, population.columns.group or ""))
        return locate(keys, population.keys)[codes[data.rows]]

    def _direct(self) -> tuple[Array, list[dict[str, Array]]]:
        data, count, codes = self.data, len(self.population.keys), self._sample_domains()
        if codes is None:
            return np.full(count, np.nan), [{} for _ in self.indicators]
        codes = np.where(codes < 0, count, codes)
        members, weights = (
            rows_by_code(codes, count + 1),
            np.ones(len(codes)) if data.weights is None else data.weights,
        )
        survey = Survey.stratified(weights, codes)
        line = sample_threshold(self.threshold, data.y, data.weights) if callable(self.threshold) else self.threshold
        found = []
        for item in self.indicators:
            estimate, variance, _ = estimate_areas(item, data.y, survey, codes, members, line)[:, :count]
            usable = item.takes_weights or data.weights is None
            found.append(
                {"direct": estimate, "direct_se": np.sqrt(np.where(variance > 0, variance, np.nan))} if usable else {}
            )
        return np.bincount(codes, minlength=count + 1)[:count].astype(float), found

    def estimates(
        self,
        fit: Any,
        columns: list[dict[str, Array]],
        facts: dict[str, str],
        limits: tuple[float, float],
        draws: Any = None,
        batch: int = 1,
    ) -> Estimates:
        """Wrap one set of columns for each indicator, and its draws as (areas, draws)."""
        (n, direct), request = self._direct(), self.request
        quantities = {
            item.name: Quantity(
                columns[i] | direct[i],
                item.additive,
                item.limits or limits,
                None if draws is None else draws[i].T,
                batch,
            )
            for i, item in enumerate(self.indicators)
        }
        if callable(self.threshold):
            facts["Threshold"] = "a function of each simulated population"
        elif np.isfinite(self.threshold):
            facts["Threshold"] = f"{self.threshold:,.7g}" + (
                ", 60% of the unweighted sample median" if request.threshold is None else ""
            )
        area = request.by if isinstance(request.by, str) else self.data.options.area
        origin = Origin(fit, self.data.design.formula.outcome, area, vars(request), None, self.x_means)
        notes, population = (*fit.notes, *self.notes), self.population
        result = Estimates(
            population.labels, request.level, notes, quantities, ~(n == 0), n, population.sizes, facts, origin
        )
        return result._with_warnings(result._doubts(self.data.link.tails))


def _census(data: UnitData, request: Request, indicators: list[Indicator], notes: list[str]) -> Census:
    if request.sizes:
        raise BayesFHError(
            "sizes= goes with means=. For a census whose rows stand for several units, use counts= or weights=."
        )
    users = [*indicators, *([from_function("threshold", request.threshold)] if callable(request.threshold) else [])]
    if request.weights and (blind := [item.name for item in users if not item.takes_weights]):
        raise BayesFHError(
            f"The census has weights, so the function for {listing(blind)} must take an argument called weights."
        )
    unit = data.options.unit if request.keep_observed else None
    columns = Columns(
        data.options.area, data.design.formula.columns, request.counts, request.weights, unit, request.by or None
    )
    try:
        return survey_census(request.census, columns, request.missing, notes)
    except BayesFHError as error:
        if unit and f"no column {unit!r}" in str(error):
            raise BayesFHError(f"{error} To predict without linking units, pass keep_observed=False.") from None
        raise


def _means(data: UnitData, request: Request, indicators: list[Indicator], notes: list[str]) -> AreaMeans:
    if [item.name for item in indicators] != ["mean"] or request.by or request.counts or request.weights:
        raise BayesFHError(
            "Covariate means give only each area's mean. Other indicators, by=, counts= and weights= need a census; "
            "for regions, use aggregate() on the result."
        )
    return read_means(request.means, data, request.sizes, request.missing, notes)


def _check_areas(data: UnitData, keys: Array, notes: list[str]) -> None:
    absent = locate(data.keys, keys) < 0
    hint = near_matches(data.keys[absent], keys) if absent.any() else ""
    if absent.all():
        raise BayesFHError(
            f"The sample and the population have no label of {data.options.area!r} in common: the sample has "
            f"{listing(data.keys, 3)}, and the population {listing(keys, 3)}.{hint or ' Use the same codes in both.'}"
        )
    if absent.any():
        notes.append(
            warn(
                f"The population lacks {name_areas(data.labels, absent)} of the sample, which inform the fit but "
                f"get no estimate.{hint}"
            )
        )
