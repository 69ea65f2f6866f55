"""Running either engine on a problem."""

from dataclasses import dataclass, replace
from typing import Any

from bayesfh.bayes.area_problem import AreaProblem
from bayesfh.bayes.convergence import Convergence, piled_on_bounds
from bayesfh.bayes.draws import Draws
from bayesfh.bayes.problem import Problem
from bayesfh.errors import BayesFHError, check_choice, check_count, check_share
from bayesfh.runtime.limits import check_stored_draws
from bayesfh.runtime.streams import resolve_seed

FEWEST_DRAWS = 10
_MOST_ROUGHNESS = 2.0


@dataclass(frozen=True)
class Run:
    """How a posterior was drawn, in plain values that a file can hold."""

    engine: str
    seed: int
    draws: int
    chains: int
    tune: int
    target_accept: float

    @classmethod
    def of(
        cls, engine: str, seed: int | None, draws: int | None, chains: int | None, tune: int, target_accept: float
    ) -> "Run":
        check_choice("engine", engine, ("nuts", "grid"))
        is_grid = engine == "grid"
        return cls(
            engine,
            resolve_seed(seed),
            check_count("draws", (4000 if is_grid else 1000) if draws is None else draws, FEWEST_DRAWS),
            check_count("chains", (1 if is_grid else 4) if chains is None else chains),
            check_count("tune", tune, FEWEST_DRAWS),
            check_share("target_accept", target_accept),
        )

    @classmethod
    def quickest(cls, problem: Problem, seed: int) -> "Run":
        return cls.of("grid" if suits_grid(problem) else "nuts", seed, None, None, 1000, 0.9)

    def describe(self) -> str:
        if self.engine == "grid":
            return f"grid, {self.draws * self.chains:,} independent draws, seed {self.seed}"
        return f"NUTS, {self.chains} chains of {self.draws:,} draws, seed {self.seed}"


def is_normal(problem: Problem) -> bool:
    return not isinstance(problem, AreaProblem) or problem.data.options.sampling == "transformed"


def suits_grid(problem: Problem) -> bool:
    return is_normal(problem) and problem.priors["beta"].distribution is None


def draw(problem: Any, run: Run, progress: bool | None) -> tuple[Draws, list[str]]:
    """Return the draws, and what is wrong with them."""
    check_stored_draws(run.draws * run.chains, len(problem.data.labels) + problem.design.size)
    if run.engine == "nuts":
        from bayesfh.bayes import nuts

        draws = nuts.sample(
            problem, nuts.Settings(run.draws, run.tune, run.chains, run.target_accept), run.seed, progress
        )
        return draws, Convergence.of(draws).problems() + piled_on_bounds(draws, problem.priors)
    if not is_normal(problem):
        raise BayesFHError(
            f"The grid engine integrates the area effects out, which sampling={problem.data.options.sampling!r} "
            'does not allow. Use engine="nuts".'
        )
    draws, roughness = problem.grid_draws(run.draws * run.chains, run.seed, progress=progress)
    rough = ['The posterior is too narrow a ridge for the grid to resolve. Use engine="nuts", or fix a parameter.']
    return replace(draws, chains=run.chains), rough * (roughness > _MOST_ROUGHNESS) + piled_on_bounds(
        draws, problem.priors
    )
