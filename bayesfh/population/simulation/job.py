"""The indicators of one part of a census. This is what a worker does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesfh.population.census.loading import AreaSeen, AreaUnits, Loader
from bayesfh.population.census.scan import CensusPart
from bayesfh.population.indicators.catalogue import Indicator
from bayesfh.population.indicators.threshold import with_ties_restored
from bayesfh.population.indicators.values import Values
from bayesfh.population.simulation.outcomes import Outcomes, outcomes
from bayesfh.population.simulation.superpopulation import Superpopulation
from bayesfh.runtime.arrays import Array, blocks
from bayesfh.runtime.limits import refusing_overflow
from bayesfh.runtime.moments import defined_mean
from bayesfh.runtime.workers import Workers

if TYPE_CHECKING:  # these load numba
    from bayesfh.population.fast.tallies import Tally

TASK_VALUES = 1 << 24

type Advance = Callable[[float], Any]
"""Reports that so many more domains are done."""


@dataclass
class Simulated:
    """Values of shape (indicators, domains, draws), and what was learnt on the way.

    Attributes
    ----------
    censored : each domain's share of simulated units outside κ's range.
    areas_seen : by key, what was found in each area.
    tallies : for a piece of a domain, one for each run of draws, in place of the values.
    """

    values: Array
    censored: Array
    areas_seen: dict[str, AreaSeen] = field(default_factory=dict)
    tallies: "list[Tally]" = field(default_factory=list)


class _Task(NamedTuple):
    """A run of draws for the domains that lie in just these areas, and so share their outcomes."""

    keys: list[str]
    areas: list[AreaUnits]
    draws: slice


@dataclass(frozen=True)
class Job:
    """What to simulate. With `average`, the draws from one set of parameters are averaged.

    `threshold` is a number, one number for each draw, or a function of a population. With
    `may_sum`, large areas' additive indicators come from `ExpectedSums`.
    """

    source: Superpopulation
    loader: Loader
    indicators: Sequence[Indicator]
    threshold: Any
    seed: int
    average: bool = False
    single: bool = False
    may_sum: bool = False

    @property
    def stride(self) -> int:
        """How many draws make one result."""
        return self.source.repeat if self.average else 1

    @property
    def results(self) -> int:
        return self.source.draws // self.stride

    @property
    def thresholds(self) -> Array:
        return np.full(self.source.draws, self.threshold, float)

    def empty(self, domains: int) -> Simulated:
        return Simulated(np.empty((len(self.indicators), domains, self.results)), np.zeros(domains))

    def as_results(self, values: Array) -> Array:
        """From draws to results, along the last axis."""
        if not self.average:
            return values
        return defined_mean(values.reshape(*values.shape[:-1], -1, self.stride))

    def part(
        self, part: CensusPart, threads: int | None = 1, advance: Advance = float
    ) -> Simulated:
        """Load a part and simulate its domains. A large domain is shared out among the threads."""
        areas = self.loader.load(part)
        simulated = self.empty(len(part.domains))
        simulated.areas_seen = {key: area.seen() for key, area in areas.items()}
        if part.is_piece:
            simulated.tallies = self._tallies(part.domains[0].key, list(areas.values()), threads)
            return simulated
        left = list(range(len(part.domains)))
        if self.may_sum and part.columns.by is None:
            left = self._sum_large_areas(part, areas, simulated, Workers(threads))
            advance(len(part.domains) - len(left))
        self._simulate(part, areas, left, simulated, Workers(threads), advance)
        return simulated

    def _sum_large_areas(
        self, part: CensusPart, areas: dict[str, AreaUnits], simulated: Simulated, workers: Workers
    ) -> list[int]:
        """Returns the places of the domains that must still be simulated."""
        from bayesfh.population.fast.expected_sums import ExpectedSums

        sums = ExpectedSums.of(self.source, self.thresholds, self.seed)
        if sums is None:
            return list(range(len(part.domains)))
        left = []
        for place, summed in workers.run(
            sums.of_area, [areas[domain.key] for domain in part.domains]
        ):
            if summed is None:
                left.append(place)
                continue
            values, censored = summed
            simulated.values[:, place] = [item.compute(values) for item in self.indicators]
            simulated.censored[place] = censored
        return sorted(left)

    def _simulate(
        self,
        part: CensusPart,
        areas: dict[str, AreaUnits],
        chosen: list[int],
        simulated: Simulated,
        workers: Workers,
        advance: Advance,
    ) -> None:
        """Fill in the domains at the `chosen` places."""
        in_same_areas: dict[tuple[str, ...], list[int]] = {}
        for place in chosen:
            in_same_areas.setdefault(tuple(part.domains[place].area_keys), []).append(place)
        tasks, places = [], []
        for area_keys, together in in_same_areas.items():
            their_areas = [areas[key] for key in area_keys]
            keys = [part.domains[place].key for place in together]
            values_per_result = self.stride * sum(area.size for area in their_areas)
            for run in blocks(self.results, values_per_result, TASK_VALUES):
                draws = slice(run.start * self.stride, run.stop * self.stride)
                tasks.append(_Task(keys, their_areas, draws))
                places.append((together, run))

        shares = {}
        for number, (values, shares[number]) in workers.run(self._domains, tasks):
            together, run = places[number]
            simulated.values[:, together, run] = values
            advance(len(together) * (run.stop - run.start) / self.results)
        for number, (together, _) in enumerate(places):  # in this order, whichever finished first
            simulated.censored[together] += shares[number] / self.source.draws

    @refusing_overflow()
    def _domains(self, task: _Task) -> tuple[Array, Array]:
        """Indicators as (indicators, domains, results), and the domains' summed censored shares."""
        members = [[area.members(key) for area in task.areas] for key in task.keys]
        weights = [
            _joined([area.weights for area in task.areas], in_domain) for in_domain in members
        ]
        lines = [_joined([area.lines for area in task.areas], in_domain) for in_domain in members]
        thresholds = self.thresholds[task.draws]
        # Single precision rounds too coarsely to tell a tie from a near neighbour.
        may_tie = np.ndim(self.threshold) > 0 and not self.single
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
            for domain, in_domain in enumerate(members):
                y, count = _selected(pieces, in_domain)
                if may_tie:
                    y = with_ties_restored(y, thresholds[block])
                populations = Values(y, weights[domain], thresholds[block], lines[domain])
                for row, indicator in zip(values, self.indicators, strict=True):
                    row[domain, block] = indicator.compute(populations)
                censored[domain] += count / y.shape[1]
            done = block.stop
        return self.as_results(values), censored

    def _tallies(self, key: str, areas: list[AreaUnits], threads: int | None) -> "list[Tally]":
        from bayesfh.population.fast.tallies import DRAWS_AT_ONCE

        runs = list(blocks(self.source.draws, 1, DRAWS_AT_ONCE))
        by_run = dict(Workers(threads).run(partial(self._tally, key, areas), runs))
        return [by_run[number] for number in range(len(runs))]

    @refusing_overflow()
    def _tally(self, key: str, areas: list[AreaUnits], draws: slice) -> "Tally":
        """Of the domain's units in these areas. Only one area's outcomes are held at a time."""
        from bayesfh.population.fast.tallies import Tallying

        thresholds = self.thresholds[draws]
        tallying = Tallying(self.indicators, len(thresholds))
        for area in areas:
            in_domain = [area.members(key)]
            weights, lines = _joined([area.weights], in_domain), _joined([area.lines], in_domain)
            done = 0
            for piece in outcomes(self.source, area, draws, area.size, self.seed, self.single):
                block = slice(done, done + len(piece.y))
                y, censored = _selected([piece], in_domain)
                tallying.add(block, Values(y, weights, thresholds[block], lines), censored)
                done = block.stop
        return tallying.tally()


def _selected(pieces: Sequence[Outcomes], members: list[slice | Array]) -> tuple[Array, int]:
    """A domain's outcomes from its areas', and how many of them were censored."""
    pairs = list(zip(pieces, members, strict=True))
    chosen = [piece.y[:, in_domain] for piece, in_domain in pairs]
    y = chosen[0] if len(chosen) == 1 else np.concatenate(chosen, axis=1)
    marks = [
        piece.censored[:, in_domain] for piece, in_domain in pairs if piece.censored is not None
    ]
    return y, int(sum(np.count_nonzero(marked) for marked in marks))


def _joined(by_area: list[Array | None], members: list[slice | Array]) -> Array | None:
    """A domain's values by unit from its areas', if they have any."""
    pairs = zip(by_area, members, strict=True)
    pieces = [values[in_domain] for values, in_domain in pairs if values is not None]
    return np.concatenate(pieces) if pieces else None
