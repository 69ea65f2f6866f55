"""The parametric and wild bootstraps of Rojas-Perilla et al. (2017, section 5), which estimate λ again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesfh.analytic.unit_problem import Solution, UnitProblem
from bayesfh.population.generator import Generator, WildErrors
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import normals_by_key, stream
from bayesfh.transforms.link import Link


def predictor(solutions: Sequence[Solution], link: Link, keys: Array, repeat: int, purpose: str) -> Generator:
    """The distribution of the population given each solution's sample: Molina and Rao's EBP draws from it."""
    fits = [solution.fit for solution in solutions]
    sigma_u = np.sqrt([fit.sigma2_u for fit in fits])
    return Generator(
        link=link,
        shape={name: np.array([solution.link.fixed[name] for solution in solutions]) for name in link.free},
        origin=np.array([solution.origin for solution in solutions]),
        beta=np.array([fit.beta for fit in fits]),
        sigma_u=sigma_u,
        sigma_e=np.sqrt([fit.sigma2_e for fit in fits]),
        keys=keys,
        effect_mean=np.array([fit.effects for fit in fits]),
        effect_sd=sigma_u[:, None] * np.sqrt([np.maximum(1 - fit.gamma, 0) for fit in fits]),
        observed=np.array([solution.y for solution in solutions]),
        repeat=repeat,
        purpose=purpose,
    )


@dataclass(frozen=True)
class Bootstrap:
    """Replicate samples from a fitted model, and the populations that they come from."""

    problem: UnitProblem
    solution: Solution
    effects: Array
    wild: WildErrors | None
    seed: int

    @classmethod
    def of(
        cls, problem: UnitProblem, solution: Solution, keys: Array, kind: str, replicates: int, seed: int
    ) -> "Bootstrap":
        effects = np.sqrt(solution.fit.sigma2_u) * normals_by_key(seed, "bootstrap effects", keys, replicates)
        wild = None
        if kind == "wild":  # the residuals are those of the transformed outcome; the paper prints y
            residuals = solution.residuals(problem.design)
            scaled = (residuals - residuals.mean()) * np.sqrt(solution.fit.sigma2_e) / residuals.std(ddof=1)
            wild = WildErrors.of(solution.fitted(problem.design), scaled)
        return cls(problem, solution, effects, wild, seed)

    def refit(self, replicates: range) -> list[Solution]:
        problem, (fit, link) = self.problem, (self.solution.fit, self.solution.link)
        fixed = self.solution.origin + problem.design.x @ fit.beta
        solutions = []
        for replicate in replicates:
            mean = fixed + self.effects[replicate, problem.design.groups.codes]
            normals = stream(self.seed, "bootstrap sample", replicate).standard_normal(len(mean))
            errors = np.copysign(self.wild.own, normals) if self.wild else np.sqrt(fit.sigma2_e) * normals
            y = link.observable(mean + errors)
            solutions.append(replace(problem, y=y, bounds=link.feasible(problem.bounds, y)).solve())
        return solutions

    def populations(self, keys: Array, refits: Sequence[Solution]) -> Generator:
        """The bootstrap populations, which share their area effects with the replicate samples."""
        same = predictor([self.solution] * len(refits), self.problem.link, keys, 1, "bootstrap population")
        observed = np.array([refit.y for refit in refits])
        return replace(same, effect_mean=self.effects, effect_sd=None, observed=observed, wild=self.wild)
