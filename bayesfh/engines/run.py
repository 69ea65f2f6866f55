"""How a posterior is drawn."""

from dataclasses import dataclass
from typing import Any

from bayesfh.choices import Engine, values_of
from bayesfh.errors import check_choice, check_share, listing
from bayesfh.runtime.limits import check_draws
from bayesfh.runtime.streams import resolve_seed

FEWEST_DRAWS = 10

_USUAL_DRAWS_AND_CHAINS = {"nuts": (1000, 4), "grid": (4000, 1), "fast": (400, 4)}
_FAST_TUNING_SHARE = 0.15


@dataclass(frozen=True)
class Run:
    """An engine and its settings, in plain values that a file can hold. `draws` is per chain.

    Here "fast" is our own Hamiltonian Monte Carlo. `chosen_engine` settles when it is used.
    A fit from an earlier format `simulates_every_unit`, so that it predicts just what it did.
    """

    engine: Engine
    seed: int
    draws: int
    chains: int
    tune: int
    target_accept: float
    simulates_every_unit: bool = False

    @classmethod
    def of(
        cls,
        engine: Engine,
        seed: int | None,
        draws: int | None = None,
        chains: int | None = None,
        tune: int = 1000,
        target_accept: float = 0.9,
    ) -> "Run":
        check_choice("engine", engine, values_of(Engine))
        usual_draws, usual_chains = _USUAL_DRAWS_AND_CHAINS[engine]
        return cls(
            engine,
            resolve_seed(seed),
            check_draws("draws", usual_draws if draws is None else draws, least=FEWEST_DRAWS),
            check_draws("chains", usual_chains if chains is None else chains),
            check_draws("tune", tune, least=FEWEST_DRAWS),
            check_share("target_accept", target_accept),
        )

    @property
    def total_draws(self) -> int:
        return self.draws * self.chains

    @property
    def fast_tuning(self) -> int:
        """The fast engine learns the posterior's shape from its curvature, in fewer iterations."""
        return max(FEWEST_DRAWS, round(_FAST_TUNING_SHARE * self.tune))

    def describe(self) -> str:
        if self.engine == "grid":
            return f"grid, {self.total_draws:,} independent draws, seed {self.seed}"
        name = "NUTS" if self.engine == "nuts" else "Hamiltonian Monte Carlo"
        return f"{name}, {self.chains} chains of {self.draws:,} draws, seed {self.seed}"


@dataclass(frozen=True)
class Extension:
    """What a user added to the PyMC model, in plain values that a file can hold.

    Attributes
    ----------
    names : every variable, observation and potential that was added.
    sees_effects : whether the area effects were variables, on which evidence could be added.
    dims : for each added variable that was drawn, its dimensions besides chain and draw.
    coords : those dimensions' labels.
    """

    names: list[str]
    sees_effects: bool
    dims: dict[str, list[str]]
    coords: dict[str, list[Any]]

    def describe(self) -> str:
        return f"your own, which adds {listing(self.names)}" if self.names else "your own"
