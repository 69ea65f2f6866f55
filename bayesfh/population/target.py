"""What a unit-level prediction is for: a population, its indicators and its poverty line."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesfh.choices import Extremes, Missing, values_of
from bayesfh.data.labels import locate, name_areas, near_matches
from bayesfh.data.table import Table
from bayesfh.data.units import UnitData
from bayesfh.errors import (
    BayesFHError,
    check_choice,
    check_number,
    check_share,
    counted,
    listing,
    warn,
)
from bayesfh.population.census.census import CensusRows
from bayesfh.population.census.counting import completed, lacking_people, people_in_sample
from bayesfh.population.census.extremes import CovariateLimits, column_limits
from bayesfh.population.census.loading import AreaSeen, AreaUnits, Loader
from bayesfh.population.census.sample_columns import SampleColumns
from bayesfh.population.census.scan import CensusColumns, CensusPart, ScannedCensus, scan_census
from bayesfh.population.census.sources import open_source
from bayesfh.population.census.subarea_notes import subarea_notes
from bayesfh.population.covariate_means.means import CovariateMeans, read_means
from bayesfh.population.digest import SampleDigest
from bayesfh.population.indicators.catalogue import Indicator, Indicators, from_function
from bayesfh.population.indicators.heaps import Heap
from bayesfh.population.indicators.identified import (
    identified_default_line,
    known_line,
    real_heaps,
)
from bayesfh.population.indicators.threshold import (
    PovertyLine,
    Threshold,
    Thresholds,
    at_their_lines,
    default_rule,
)
from bayesfh.population.simulation.job import Job, Simulated
from bayesfh.population.simulation.run import simulate
from bayesfh.population.simulation.superpopulation import Superpopulation
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.language import N_
from bayesfh.runtime.limits import check_stored_draws
from bayesfh.runtime.workers import Workers

_OF_MEANS = ("mean", "total")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments that the posterior's and the frequentist `predict` share.

    `inherits` says that the census was a plain table, which takes the roles of the model's.
    `draws_cells` says that the likelihood can draw the mean of a row's many units at once.
    """

    census: CensusRows | None = None
    inherits: bool = False
    draws_cells: bool = False
    drift: bool = False
    means: Table | None = None
    sizes: str | None = None
    indicators: Indicators = "mean"
    threshold: Thresholds | None = None
    share: float = 0.2
    by: str | bool | None = None
    keep_observed: bool = True
    extremes: Extremes = "auto"
    missing: Missing = "refuse"
    level: float = 0.95
    workers: int | None = None
    client: Any = None
    progress: bool | None = None


@dataclass
class Target:
    """A checked request. Its last three fields fill up as the population is gone through.

    `given_line` is the request's threshold, unless that is a list. With a `digest`, the `data` have
    no real units.
    """

    data: UnitData
    request: Request
    population: ScannedCensus | CovariateMeans
    indicators: list[Indicator]
    given_line: Threshold | None
    digest: SampleDigest | None
    notes: list[str]
    facts: dict[str, str] = field(default_factory=dict)
    areas_seen: dict[str, AreaSeen] = field(default_factory=dict)

    @classmethod
    def of(cls, data: UnitData, request: Request, digest: SampleDigest | None = None) -> "Target":
        check_share("level", request.level)
        check_choice("extremes", request.extremes, values_of(Extremes))
        indicators, line = at_their_lines(request.indicators, request.share, request.threshold)
        _check_threshold(line, indicators)
        notes: list[str] = []
        population: ScannedCensus | CovariateMeans
        if request.census is not None and request.means is None:
            population = _census(request.census, data, request, indicators, notes)
        elif request.means is not None and request.census is None:
            population = _means(request.means, data, request, indicators, notes)
        else:
            raise BayesFHError(
                "Give the population either as a census with one row per unit, or as means= with "
                "one row per area. A saved fit does not keep its model's census."
            )
        notes += map(warn, absent_areas(data, population.area_keys))
        target = cls(data, request, population, indicators, line, digest, notes)
        if target.lacks_people:
            has_default_line = line is None and target.uses_threshold
            notes.append(warn(lacking_people(str(target.size), has_default_line)))
        _check_threshold(target.threshold if target.uses_threshold else None, indicators)
        return target

    @property
    def size(self) -> str | None:
        """The census's column of sizes, if the figures are for people."""
        return self.population.columns.size if isinstance(self.population, ScannedCensus) else None

    @cached_property
    def people(self) -> Array | None:
        """Each sampled unit's, if the figures are for people and the sample can tell."""
        return people_in_sample(self.data, self.size)

    @property
    def lacks_people(self) -> bool:
        return self.size is not None and self.people is None and self.digest is None

    @property
    def sample_weights(self) -> Array | None:
        """How much of what the figures count each sampled unit stands for, if that differs."""
        return self.data.weights_for(self.people)

    @property
    def uses_threshold(self) -> bool:
        """Whether some indicator needs a line that is the same for all units."""
        is_in_column = isinstance(self.given_line, str)
        return any(item.uses_threshold for item in self.indicators) and not is_in_column

    @cached_property
    def threshold(self) -> Threshold:
        """NaN unless it `uses_threshold`."""
        if not self.uses_threshold:
            return np.nan
        if self.given_line is not None:
            return self.given_line
        if self.digest is None:
            return known_line(identified_default_line(self.data.reported, self.sample_weights))
        if (self.digest.size is None) != (self.size is None):
            raise BayesFHError(
                "This fit was saved without its sample, and its default poverty line is for "
                f"{'people' if self.digest.size else 'units'}. Give threshold=."
            )
        return known_line(self.digest.default_line)

    @property
    def poverty_line(self) -> PovertyLine | None:
        if self.line_column:
            return PovertyLine.in_column(self.line_column)
        if not self.uses_threshold:
            return None
        if callable(self.threshold):
            return PovertyLine(rule=N_("a function of each simulated population"))
        if self.given_line is not None:
            return PovertyLine(float(self.threshold))
        among = None if self.size is None else "units" if self.lacks_people else "people"
        return PovertyLine(
            float(self.threshold), default_rule(self.data.weights is not None, among)
        )

    @property
    def is_area_means(self) -> bool:
        """Whether nothing but each area's mean is wanted."""
        return [item.name for item in self.indicators] == ["mean"] and not self.request.by

    @property
    def line_column(self) -> str | None:
        return self.population.columns.line if isinstance(self.population, ScannedCensus) else None

    @property
    def cuts_extremes(self) -> bool:
        """By default the adaptive model does, and the papers' does not."""
        options, asked = self.data.options, self.request.extremes
        return (
            bool(options.adaptive) and not options.early_design
            if asked == "auto"
            else asked == "cut"
        )

    @cached_property
    def loader(self) -> Loader:
        ends = self.digest.column_limits if self.digest else column_limits(self.data)
        return Loader.of(self.data, CovariateLimits(*ends, self.cuts_extremes))

    @property
    def fixed_lines(self) -> list[float]:
        """Every poverty line that is one amount."""
        is_amount = self.uses_threshold and isinstance(self.threshold, float | int | np.number)
        shared = [self.threshold] if is_amount else []
        own = [item.line for item in self.indicators if item.line is not None]
        return sorted({float(line) for line in (*shared, *own)})  # type: ignore[arg-type]

    @cached_property
    def heaps(self) -> dict[float, Heap]:
        """By poverty line, any heap on it; unless the model has an atom there, as for a count."""
        data = self.data
        lines = self.fixed_lines if data.is_continuous else []
        if not lines:
            return {}
        heaps = self.digest.heaps if self.digest else real_heaps(data.reported, self.sample_weights)
        by_line = {line: Heap.at_line(heaps, line) for line in lines}
        return {
            line: heap
            for line, heap in by_line.items()
            if heap and heap.value != data.options.hurdle
        }

    @property
    def rounded_heaps(self) -> tuple[Heap, ...]:
        """Those that simulated outcomes are rounded to, as they are under flexible errors."""
        options = self.data.options
        if not options.has_flexible_errors or options.early_design:
            return ()
        return tuple(dict.fromkeys(self.heaps.values()))

    def simulate(
        self, source: Superpopulation, seed: int, average: bool = False, may_sum: bool = False
    ) -> Simulated:
        census = self.population
        assert isinstance(census, ScannedCensus)
        source = replace(source, heaps=self.rounded_heaps)
        job = Job(
            source, self.loader, self.indicators, self.threshold, seed, average, may_sum=may_sum
        )
        check_stored_draws(job.results, len(self.indicators) * len(census.keys))
        workers = Workers(self.request.workers, self.request.client)
        result = simulate(job, census, workers, self.request.progress)
        self.areas_seen |= result.areas_seen
        return result

    def load(self, part: CensusPart) -> dict[str, AreaUnits]:
        """A part's areas, for a caller that simulates nothing."""
        areas = self.loader.load(part)
        self.areas_seen |= {key: area.seen() for key, area in areas.items()}
        return areas

    @property
    def x_means(self) -> dict[str, Array]:
        """Each area's means of `UnitData.all_columns`, by key."""
        if isinstance(self.population, CovariateMeans):
            return dict(zip(self.population.keys, self.population.x, strict=True))
        return {key: area.column_means for key, area in self.areas_seen.items()}

    def unmatched_notes(self) -> list[str]:
        """Warnings of sampled units and sub-areas that the pass through the census did not find."""
        census, seen = self.population, self.areas_seen
        if not isinstance(census, ScannedCensus):
            return []
        notes = []
        in_census = locate(self.data.keys, census.area_keys) >= 0
        linked = sum(area.linked for area in seen.values())
        unlinked = self.data.groups.sizes[in_census].sum() - linked
        if census.columns.unit and unlinked > 0:
            notes.append(
                f"The ids of {counted(unlinked, 'sampled unit')} are not in the census's column "
                f"{census.columns.unit!r}, so their observed values are not kept. Check how the "
                "ids are written."
            )
        keys = {
            key: area.subarea_keys for key, area in seen.items() if area.subarea_keys is not None
        }
        return notes + subarea_notes(self.data, census, keys)


def _check_threshold(threshold: Threshold | None, indicators: list[Indicator]) -> None:
    if threshold is None or isinstance(threshold, str) or callable(threshold):
        return
    is_positive = check_number("threshold", threshold) > 0
    if not is_positive and any(
        item.divides_by_threshold and item.uses_threshold for item in indicators
    ):
        raise BayesFHError(
            f"A poverty gap is a share of the threshold, which is {threshold:g}. Give a "
            "positive threshold=."
        )


def _census(
    rows: CensusRows,
    data: UnitData,
    request: Request,
    indicators: list[Indicator],
    notes: list[str],
) -> ScannedCensus:
    if request.sizes:
        raise BayesFHError(
            "sizes= goes with means=. For a census whose rows stand for several units, use "
            "counts= or weights=."
        )
    uses_line = isinstance(request.threshold, str) and any(
        item.uses_threshold for item in indicators
    )
    columns = CensusColumns(
        line=str(request.threshold) if uses_line else None,
        area=data.options.area,
        covariates=data.design.formula.columns,
        unit=data.options.unit if request.keep_observed else None,
        by=request.by or None,
        subarea=data.options.subarea,
        shrunk=data.options.covariates,
    )
    sample = SampleColumns.of(data)
    expected = [*columns.needed, *filter(None, [rows.counts, rows.size, rows.weights])]
    source = open_source(rows.table, columns.labels, expected, sample)
    rows = completed(rows, source.names, data, request.inherits, notes)
    needs_only_means = all(item.name in _OF_MEANS and item.sums_suffice for item in indicators)
    columns = replace(
        columns,
        counts=rows.counts,
        size=rows.size,
        weights=rows.weights,
        is_survey=rows.design is not None and not columns.unit,
        as_cells=bool(rows.counts) and request.draws_cells and needs_only_means,
    )
    try:
        census = scan_census(source, columns, sample, request.missing, notes)
    except BayesFHError as error:
        if columns.unit and f"no column {columns.unit!r}" in str(error):
            way_out = "To predict without linking units, pass keep_observed=False."
            raise BayesFHError(f"{error} {way_out}") from None
        raise

    if callable(request.threshold):
        indicators = [*indicators, from_function("threshold", request.threshold)]
    unweighted = [item.name for item in indicators if not item.takes_weights]
    if census.columns.is_weighted and unweighted:
        raise BayesFHError(
            f"The census has weights or fractional counts, so the function for "
            f"{listing(unweighted)} must take an argument called weights."
        )
    return census


def _means(
    source: Table, data: UnitData, request: Request, indicators: list[Indicator], notes: list[str]
) -> CovariateMeans:
    only_means = [item.name for item in indicators] == ["mean"]
    if request.drift:
        raise BayesFHError("drift=True needs a census, and not only means=.")
    if not only_means or request.by:
        raise BayesFHError(
            "Covariate means give only each area's mean. Other indicators and by= need a "
            "census; for regions, use aggregate() on the result."
        )
    if data.people is not None:
        raise BayesFHError(
            "The Survey's size= makes the figures ones for people, which the units' covariate "
            "means cannot give. Give a census with its sizes, or leave size= out."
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
