"""Indicators of a simulated census, domain by domain, shared out among workers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesfh.population.census import Census, CensusPart
from bayesfh.population.indicators import Indicator, from_function
from bayesfh.population.loading import AreaUnits, Loader
from bayesfh.population.outcomes import Outcomes, outcomes, suits_single_precision
from bayesfh.population.superpopulation import Superpopulation
from bayesfh.population.values import Values
from bayesfh.runtime.arrays import Array, blocks
from bayesfh.runtime.limits import refusing_overflow
from bayesfh.runtime.moments import defined_mean
from bayesfh.runtime.progress import progress_bar
from bayesfh.runtime.workers import Workers, one_blas_thread

SINGLE_PRECISION_UNITS = 200_000
TASK_VALUES = 1 << 24


@dataclass(frozen=True)
class Simulated:
    """Values of shape (indicators, domains, draws), and what was learnt on the way.

    Attributes
    ----------
    censored : each domain's share of simulated units outside κ's range.
    linked : how many sampled units were found in the census.
    x_means, subarea_keys : each area's mean design row, and the keys of any sub-areas that it has.
    """

    values: Array
    censored: Array
    linked: int
    x_means: dict[str, Array]
    subarea_keys: dict[str, Array]


class _Task(NamedTuple):
    """A run of draws for the domains that lie in just these areas, and so share their outcomes."""

    keys: list[str]
    areas: list[AreaUnits]
    draws: slice


@dataclass(frozen=True)
class Job:
    """What to simulate. With `average`, the draws from one set of parameters are averaged.

    `threshold` is a number, one number for each draw, or a function of a population.
    """

    source: Superpopulation
    loader: Loader
    indicators: Sequence[Indicator]
    threshold: Any
    seed: int
    average: bool = False
    single: bool = False

    @property
    def stride(self) -> int:
        """How many draws make one result."""
        return self.source.repeat if self.average else 1

    @property
    def results(self) -> int:
        return self.source.draws // self.stride

    @refusing_overflow()
    def _domains(self, task: _Task) -> tuple[Array, Array]:
        """Indicators as (indicators, domains, results), and the domains' summed censored shares."""
        members = [[area.members(key) for area in task.areas] for key in task.keys]
        weights = [_joined([area.weights for area in task.areas], own) for own in members]
        lines = [_joined([area.lines for area in task.areas], own) for own in members]
        thresholds = np.broadcast_to(self.threshold, self.source.draws)[task.draws]
        width = sum(area.size for area in task.areas)
        by_area = [
            outcomes(self.source, area, task.draws, width, self.seed, self.single)
            for area in task.areas
        ]

        values = np.empty((len(self.indicators), len(task.keys), len(thresholds)))
        censored = np.zeros(len(task.keys))
        done = 0
        for pieces in zip(*by_area, strict=True):
            block = slice(done, done + len(pieces[0].y))
            for domain, own in enumerate(members):
                y, share = _selected(pieces, own)
                populations = Values(y, weights[domain], thresholds[block], lines[domain])
                for row, indicator in zip(values, self.indicators, strict=True):
                    row[domain, block] = indicator.compute(populations)
                censored[domain] += share
            done = block.stop
        if self.average:
            values = defined_mean(values.reshape(*values.shape[:2], -1, self.stride))
        return values, censored

    def part(
        self, part: CensusPart, threads: int | None = 1, advance: Callable[[float], Any] = float
    ) -> Simulated:
        """Load a part and simulate its domains. A large domain is shared out among the threads."""
        areas = self.loader.load(part)
        tasks = []
        places = []
        in_same_areas: dict[tuple[str, ...], list[int]] = {}
        for place, domain in enumerate(part.domains):
            in_same_areas.setdefault(tuple(domain.area_keys), []).append(place)
        for area_keys, together in in_same_areas.items():
            own = [areas[key] for key in area_keys]
            keys = [part.domains[place].key for place in together]
            values_per_result = self.stride * sum(area.size for area in own)
            for run in blocks(self.results, values_per_result, TASK_VALUES):
                draws = slice(run.start * self.stride, run.stop * self.stride)
                tasks.append(_Task(keys, own, draws))
                places.append((together, run))

        values = np.empty((len(self.indicators), len(part.domains), self.results))
        shares = {}
        for number, (found, shares[number]) in Workers(threads).run(self._domains, tasks):
            together, run = places[number]
            values[:, together, run] = found
            advance(len(together) * (run.stop - run.start) / self.results)
        censored = np.zeros(len(part.domains))
        for number, (together, _) in enumerate(places):  # in this order, whichever finished first
            censored[together] += shares[number]
        return Simulated(
            values,
            censored=censored / self.source.draws,
            linked=sum(len(area.linked) for area in areas.values()),
            x_means={key: area.x_mean for key, area in areas.items()},
            subarea_keys={
                key: area.subarea_keys
                for key, area in areas.items()
                if area.subarea_keys is not None
            },
        )


def _selected(pieces: Sequence[Outcomes], members: list[slice | Array]) -> tuple[Array, float]:
    """A domain's outcomes from its areas', and its censored share summed over their draws."""
    pairs = list(zip(pieces, members, strict=True))
    chosen = [piece.y[:, own] for piece, own in pairs]
    y = chosen[0] if len(chosen) == 1 else np.concatenate(chosen, axis=1)
    marks = [piece.censored[:, own] for piece, own in pairs if piece.censored is not None]
    return y, sum(np.count_nonzero(marked) / y.shape[1] for marked in marks)


def _joined(by_area: list[Array | None], members: list[slice | Array]) -> Array | None:
    """A domain's values by unit from its areas', if they have any."""
    pairs = zip(by_area, members, strict=True)
    pieces = [values[own] for values, own in pairs if values is not None]
    return np.concatenate(pieces) if pieces else None


@one_blas_thread()
def simulate(job: Job, census: Census, workers: Workers, progress: bool | None) -> Simulated:
    """Run a job over a census. A threshold that is a function is first taken of each whole one."""
    size = census.cells["units"].sum()
    if job.average:  # a bootstrap's draws feed only an MSE, so their number counts too
        size *= job.source.draws / 100
    job = replace(job, single=size >= SINGLE_PRECISION_UNITS and suits_single_precision(job.source))
    if callable(job.threshold):
        line = from_function("threshold", job.threshold)
        first = replace(job, indicators=[line], threshold=np.nan, average=False)
        lines = simulate(first, census.as_whole(), workers, progress).values[0, 0]
        job = replace(job, threshold=lines)

    values = np.empty((len(job.indicators), len(census.keys), job.results))
    censored = np.empty(len(census.keys))
    linked = 0
    x_means: dict[str, Array] = {}
    subarea_keys: dict[str, Array] = {}
    with progress_bar(len(census.keys), "Simulating the census", progress) as bar:
        bar.bar_format = "{l_bar}{bar}| {elapsed}<{remaining}"
        for part, result in _run_parts(job, census, workers, bar):
            positions = [domain.position for domain in part.domains]
            values[:, positions] = result.values
            censored[positions] = result.censored
            linked += result.linked
            x_means |= result.x_means
            subarea_keys |= result.subarea_keys
    return Simulated(values, censored, linked, x_means, subarea_keys)


def _run_parts(
    job: Job, census: Census, workers: Workers, bar: Any
) -> Iterator[tuple[CensusPart, Simulated]]:
    """Locally one part is in memory at a time, under all threads; on Dask each has a worker."""

    def advance(domains: float) -> None:
        bar.update(min(domains, bar.total - bar.n))

    if workers.client is None:
        for part in census.parts():
            yield part, job.part(part, workers.count, advance)
        return
    parts = census.parts(at_least=16)
    for number, result in workers.run(job.part, parts):
        advance(len(parts[number].domains))
        yield parts[number], result
