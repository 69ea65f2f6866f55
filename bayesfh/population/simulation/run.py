"""Indicators of a simulated census: choosing the shortcuts, sharing out the parts, joining them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from operator import methodcaller
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesfh.population.census.scan import CensusPart, ScannedCensus
from bayesfh.population.indicators.catalogue import from_function
from bayesfh.population.simulation.job import Job, Simulated
from bayesfh.population.simulation.outcomes import suits_single_precision
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.progress import progress_bar
from bayesfh.runtime.workers import Workers, one_blas_thread

if TYPE_CHECKING:
    from bayesfh.population.fast.tallies import Tally

SINGLE_PRECISION_UNITS = 200_000


@one_blas_thread()
def simulate(job: Job, census: ScannedCensus, workers: Workers, progress: bool | None) -> Simulated:
    """Run a job over a census. A threshold that is a function is first taken of each whole one."""
    job = _with_shortcuts(job, census.cells["units"].sum())
    if callable(job.threshold):
        line = from_function("threshold", job.threshold)
        first = replace(job, indicators=[line], threshold=np.nan, average=False)
        lines = simulate(first, census.as_whole(), workers, progress).values[0, 0]
        job = replace(job, threshold=lines)

    may_split = not any(item.is_user_defined for item in job.indicators)
    parts = census.parts(1 if workers.client is None else 16, may_split)
    pieces_left = Counter(part.domains[0].position for part in parts if part.is_piece)
    pieces_in_all = pieces_left.copy()
    tallies: dict[int, list[Tally]] = {}
    simulated = job.empty(len(census.keys))
    with progress_bar(len(census.keys), "Simulating the census", progress) as bar:
        bar.bar_format = "{l_bar}{bar}| {elapsed}<{remaining}"

        def advance(domains: float) -> None:
            bar.update(min(domains, bar.total - bar.n))

        for part, result in _run_parts(job, parts, workers, advance):
            simulated.areas_seen |= result.areas_seen
            positions = [domain.position for domain in part.domains]
            if not part.is_piece:
                simulated.values[:, positions] = result.values
                simulated.censored[positions] = result.censored
                continue
            (place,) = positions
            tallies[place] = _added(tallies.get(place), result.tallies)
            advance(1 / pieces_in_all[place])
            pieces_left[place] -= 1
            if not pieces_left[place]:
                merged = _from_tallies(job, tallies.pop(place), Workers(workers.count))
                simulated.values[:, place], simulated.censored[place] = merged
    return simulated


def _with_shortcuts(job: Job, units: float) -> Job:
    """They pay only in a large census, as they load compiled code."""
    # A bootstrap's draws feed only an MSE, and further terms are costly, so there draws count too.
    with_draws = units * job.source.draws / 100
    size = with_draws if job.average else units
    if job.source.further:
        size = max(size, with_draws)
    single = size >= SINGLE_PRECISION_UNITS and suits_single_precision(job.source)
    may_sum = job.may_sum and single and all(item.sums_suffice for item in job.indicators)
    if may_sum:
        from bayesfh.population.fast import expected_sums

        may_sum = expected_sums.suits(job.source)
    return replace(job, single=single, may_sum=may_sum)


def _run_parts(
    job: Job, parts: list[CensusPart], workers: Workers, advance: Any
) -> Iterator[tuple[CensusPart, Simulated]]:
    """Locally one part is in memory at a time, under all threads; on Dask each has a worker."""
    if workers.client is None:
        for part in parts:
            yield part, job.part(part, workers.count, advance)
        return
    for number, result in workers.run(job.part, parts):
        if not parts[number].is_piece:
            advance(len(parts[number].domains))
        yield parts[number], result


def _added(so_far: "list[Tally] | None", more: "list[Tally]") -> "list[Tally]":
    return more if so_far is None else [a + b for a, b in zip(so_far, more, strict=True)]


def _from_tallies(job: Job, tallies: "list[Tally]", workers: Workers) -> tuple[Array, float]:
    """A domain's values as (indicators, results), and its censored share."""
    by_run = dict(workers.run(methodcaller("indicators", job.indicators), tallies))
    values = np.concatenate([by_run[number] for number in range(len(tallies))], axis=1)
    censored = sum(tally.censored for tally in tallies) / (tallies[0].units * job.source.draws)
    return job.as_results(values), censored
