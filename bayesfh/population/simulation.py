"""Indicators of a simulated census, domain by domain, shared out among workers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesfh.population.census import Census, Part
from bayesfh.population.generator import Generator
from bayesfh.population.indicators import Indicator, Values, from_function
from bayesfh.population.loading import AreaUnits, Loader
from bayesfh.population.outcomes import outcomes, suits_single_precision
from bayesfh.runtime.arrays import Array, blocks
from bayesfh.runtime.limits import refusing_overflow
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
    x_means : each area's mean design row.
    """

    values: Array
    censored: Array
    linked: int
    x_means: dict[str, Array]


@dataclass(frozen=True)
class Job:
    """What to simulate. With `average`, the draws from one set of parameters are averaged."""

    generator: Generator
    loader: Loader
    indicators: Sequence[Indicator]
    threshold: Any
    seed: int
    average: bool = False
    single: bool = False

    @property
    def stride(self) -> int:
        return self.generator.repeat if self.average else 1

    @refusing_overflow()
    def domain(self, task: tuple[str, list[AreaUnits], slice]) -> tuple[Array, float]:
        """Return one domain's indicators over a run of draws, and its censored share summed over them."""
        key, areas, draws = task
        members = [slice(None) if area.group is None else area.group == key for area in areas]
        weights = None
        if areas[0].weights is not None:
            weights = np.concatenate([np.asarray(area.weights)[own] for area, own in zip(areas, members, strict=True)])
        width = sum(area.x.shape[1] for area in areas)
        thresholds = np.broadcast_to(self.threshold, self.generator.draws)[draws]
        values, done, censored = np.empty((len(self.indicators), len(thresholds))), 0, 0.0
        for pieces in zip(
            *(outcomes(self.generator, area, draws, width, self.seed, self.single) for area in areas), strict=True
        ):
            chosen = [y[:, own] for (y, _), own in zip(pieces, members, strict=True)]
            y = chosen[0] if len(chosen) == 1 else np.concatenate(chosen, axis=1)
            block = slice(done, done + len(y))
            population = Values(y, weights, thresholds[block])
            for row, indicator in zip(values, self.indicators, strict=True):
                row[block] = indicator.compute(population)
            for (_, outside), own in zip(pieces, members, strict=True):
                censored += 0 if outside is None else np.count_nonzero(outside[:, own]) / y.shape[1]
            done += len(y)
        return defined_mean(values.reshape(len(values), -1, self.stride)) if self.average else values, censored

    def part(self, part: Part, threads: int | None = 1, advance: Callable[[float], Any] = float) -> Simulated:
        """Load a part and simulate its domains. A large domain's draws are shared out among the threads."""
        areas, total = self.loader.load(part), self.generator.draws
        tasks, places = [], []
        for place, (_, key, names) in enumerate(part.domains):
            own = [areas[name] for name in names]
            for run in blocks(total // self.stride, self.stride * sum(area.x.shape[1] for area in own), TASK_VALUES):
                tasks.append((key, own, slice(run.start * self.stride, run.stop * self.stride)))
                places.append((place, run))
        values = np.empty((len(self.indicators), len(part.domains), total // self.stride))
        censored = np.zeros(len(tasks))
        for task, (result, censored[task]) in Workers(threads).run(self.domain, tasks):
            place, run = places[task]
            values[:, place, run] = result
            advance((run.stop - run.start) * self.stride / total)
        shares = np.bincount([place for place, _ in places], censored) / total
        x_means = {key: area.x_mean for key, area in areas.items()}
        return Simulated(values, shares, sum(len(area.linked) for area in areas.values()), x_means)


def defined_mean(values: Array) -> Array:
    """The mean along the last axis of the values that are defined; NaN if fewer than half are."""
    defined = np.isfinite(values).sum(axis=-1)
    return np.nansum(values, axis=-1) / np.where(2 * defined >= values.shape[-1], defined, np.nan)


@one_blas_thread()
def simulate(job: Job, census: Census, workers: Workers, progress: bool | None) -> Simulated:
    """Run a job over a census. A threshold that is a function is first evaluated on each whole population."""
    # A bootstrap's averaged draws feed only an MSE, so there the number of values counts, not of units.
    is_large = census.cells["units"].sum() * (job.generator.draws / 100 if job.average else 1) >= SINGLE_PRECISION_UNITS
    job = replace(job, single=is_large and suits_single_precision(job.generator))
    if callable(job.threshold):
        first = replace(job, indicators=[from_function("threshold", job.threshold)], threshold=np.nan, average=False)
        job = replace(job, threshold=simulate(first, census.as_whole(), workers, progress).values[0, 0])
    parts = census.parts(at_least=1 if workers.client is None else 16)
    values = np.empty((len(job.indicators), len(census.keys), job.generator.draws // job.stride))
    censored, linked, x_means = np.empty(len(census.keys)), 0, dict[str, Array]()
    with progress_bar(len(census.keys), "Simulating the census", progress) as bar:
        bar.bar_format = "{l_bar}{bar}| {elapsed}<{remaining}"
        if workers.client is None:
            results: Any = enumerate(map(partial(job.part, threads=workers.count, advance=_advancer(bar)), parts))
        else:
            results = workers.run(job.part, parts)
        for number, result in results:
            positions = [position for position, _, _ in parts[number].domains]
            values[:, positions], censored[positions] = result.values, result.censored
            linked += result.linked
            x_means |= result.x_means
            bar.update(0 if workers.client is None else len(positions))
    return Simulated(values, censored, linked, x_means)


def _advancer(bar: Any) -> Callable[[float], Any]:
    return lambda step: bar.update(min(step, bar.total - bar.n))
