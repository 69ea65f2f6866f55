"""The frequentist unit-level estimators applied to a population, with their MSEs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfh.analytic.bhf import eblup_mse
from bayesfh.analytic.smearing import area_means
from bayesfh.analytic.unit_bootstrap import Bootstrap, predictor
from bayesfh.analytic.unit_problem import Solution, UnitProblem
from bayesfh.data.labels import locate, name_areas
from bayesfh.errors import BayesFHError, check_choice, check_count, warn
from bayesfh.fits.unit_targets import Target
from bayesfh.population.census import Census
from bayesfh.population.loading import AreaUnits, Loader
from bayesfh.population.means import AreaMeans, Support, supports
from bayesfh.population.simulation import defined_mean
from bayesfh.results.quantity import summarise
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import check_stored_draws
from bayesfh.runtime.workers import Workers

_NAMES = {
    "ebp": "Molina and Rao's EBP",
    "eblup": "Battese, Harter and Fuller's EBLUP",
    "tner1": "Li's TNER1",
    "tner2": "Li's TNER2",
    "ss": "the naive SS estimator",
}


@dataclass
class Estimator:
    """One of the estimators, for one fit and one population."""

    name: str
    shrink: bool
    problem: UnitProblem
    solution: Solution
    target: Target
    draws: int
    seed: int

    @classmethod
    def of(
        cls,
        problem: UnitProblem,
        solution: Solution,
        target: Target,
        name: str | None,
        shrink: bool,
        draws: int,
        seed: int,
    ) -> "Estimator":
        has_census, is_linear = isinstance(target.population, Census), problem.link.is_linear
        name = name or ("ebp" if has_census else "eblup" if is_linear else "tner2")
        check_choice("estimator", name, _NAMES)
        if name in ("ebp", "tner1") and not has_census:
            raise BayesFHError(f'estimator={name!r} needs a census. With means=, use "tner2".')
        if name == "eblup" and not is_linear:
            raise BayesFHError('The EBLUP is for transform="identity". Use estimator="ebp" or "tner2".')
        if name != "ebp" and ([item.name for item in target.indicators] != ["mean"] or target.request.by):
            raise BayesFHError(f'estimator={name!r} gives only each area\'s mean. Use estimator="ebp".')
        if not shrink and name in ("ebp", "eblup"):
            raise BayesFHError('shrink=False applies to "tner1", "tner2" and "ss" only.')
        return cls(name, shrink, problem, solution, target, check_count("draws", draws, 2), seed)

    def describe(self) -> str:
        details = [self.problem.method, *["survey-weighted"] * (self.problem.weights is not None)]
        details += [f"{self.draws:,} populations, seed {self.seed}"] * (self.name == "ebp") + ["effects not shrunk"] * (
            not self.shrink
        )
        return f"{_NAMES[self.name]} ({', '.join(details)})"

    def _census_areas(self) -> Iterator[AreaUnits]:
        assert isinstance(self.target.population, Census)
        for part in self.target.population.parts():
            areas = Loader.of(self.target.data).load(part)
            self.target.x_means |= {key: area.x_mean for key, area in areas.items()}
            yield from (areas[key] for _, key, _ in part.domains)

    @cached_property
    def _mean_supports(self) -> list[Support]:
        population = self.target.population
        finite = self.name == "eblup" or (self.name == "tner2" and isinstance(population, AreaMeans))
        if isinstance(population, Census):
            x = np.array([area.x_mean for area in self._census_areas()])
            population = AreaMeans(
                population.labels, population.keys, x, None if self.target.request.weights else population.sizes
            )
        return supports(population, self.target.data, calibrate=self.name == "tner2", finite=finite)

    def smeared(self, solutions: Sequence[Solution]) -> Array:
        """Area means by quadrature, of shape (areas, solutions)."""

        def whole(area: AreaUnits) -> Support:
            weights = np.ones(area.x.shape[1]) if area.weights is None else area.weights
            return Support(area.key, area.x.T, weights / weights.sum(), slice(0, 0), np.inf)

        found = map(whole, self._census_areas()) if self.name in ("ebp", "tner1") else self._mean_supports
        return area_means(self.name, self.shrink, solutions, self.problem.link, self.target.data.keys, found)

    def points(self) -> list[dict[str, Array]]:
        """For each indicator, the estimates and what the simulation says of them."""
        if self.name != "ebp":
            return [{"estimate": self.smeared([self.solution])[:, 0]}]
        generator = predictor([self.solution], self.problem.link, self.target.data.keys, self.draws, "population")
        simulated = self.target.simulate(generator, self.seed)
        found = (summarise(values.T, 0.95, 1) for values in simulated.values)
        return [
            {name: item[name] for name in ("estimate", "mcse", "undefined")} | {"censored": simulated.censored}
            for item in found
        ]

    def mse(self, kind: str | None, replicates: int) -> tuple[Array | None, str]:
        """An array of shape (indicators, areas), and a description."""
        check_choice("mse", kind, ("auto", "analytic", "parametric", "wild", "bootstrap", None))
        has_formula = self.name == "eblup" and self.problem.weights is None
        if kind == "analytic" and not has_formula:
            raise BayesFHError('Only the unweighted EBLUP has an analytic MSE. Use mse="parametric" or "wild".')
        if kind is None or (kind == "auto" and not has_formula):
            return None, 'not computed; ask for mse="parametric" or "wild"'
        if kind in ("auto", "analytic"):
            return self._analytic()[None], "second-order"
        kind = "wild" if kind == "wild" else "parametric"
        return self._bootstrap(
            kind, check_count("replicates", replicates, 2)
        ), f"{kind} bootstrap, {replicates} replicates, seed {self.seed}"

    def _analytic(self) -> Array:
        found, fit = self._mean_supports, self.solution.fit
        share, size = np.array([(support.unobserved_share, support.size) for support in found]).T
        area = locate(self.target.population.keys, self.target.data.keys)
        return (
            share**2 * eblup_mse(fit, self.problem.design, np.vstack([s.x for s in found]), area)
            + share * fit.sigma2_e / size
        )

    def _bootstrap(self, kind: str, replicates: int) -> Array:
        target, keys, request = self.target, self.target.data.keys, self.target.request
        check_stored_draws(replicates * self.draws, 1)
        check_stored_draws(replicates, len(self.problem.y))
        bootstrap = Bootstrap.of(self.problem, self.solution, keys, kind, replicates, self.seed)
        tasks = [range(start, min(start + 10, replicates)) for start in range(0, replicates, 10)]
        # A refit takes milliseconds, so local processes would cost more to start than they save.
        refits = [
            item
            for part in Workers(1, request.client).gather(bootstrap.refit, tasks, "Refitting", request.progress)
            for item in part
        ]
        populations = bootstrap.populations(keys, refits)
        if isinstance(target.population, Census):
            truth = target.simulate(populations, self.seed).values
        else:
            found = supports(target.population, target.data, calibrate=not self.problem.link.is_linear)
            truth = np.array([[support.draw(populations, self.seed) for support in found]])
        if self.name == "ebp":
            generator = predictor(refits, self.problem.link, keys, self.draws, "bootstrap prediction")
            errors = target.simulate(generator, self.seed, average=True).values - truth
        else:
            errors = self.smeared(refits) - truth
        for item, undefined in zip(target.indicators, np.isnan(errors).any(axis=2), strict=True):
            if undefined.any():
                target.notes.append(
                    warn(
                        f"{item.name!r} is undefined in some bootstrap populations of "
                        f"{name_areas(target.population.labels, undefined)}. Their MSE uses the other replicates."
                    )
                )
        return defined_mean(errors**2)
