"""Whether draws can be trusted, in plain words."""

from dataclasses import dataclass

import numpy as np

from bayesfh.bayes.draws import Draws
from bayesfh.bayes.priors import Priors
from bayesfh.runtime.arrays import Array

MOST_R_HAT = 1.01
LEAST_ESS = 400


@dataclass(frozen=True)
class Convergence:
    divergences: int
    r_hat: float
    ess: float

    @classmethod
    def of(cls, draws: Draws) -> "Convergence":
        r_hat, ess = chain_statistics(
            np.column_stack([*draws.shape.values(), *draws.scales.values(), draws.beta]), draws
        )
        return cls(int(np.sum(draws.stats.get("diverging", 0))), float(r_hat.max()), float(ess.min()))

    def problems(self) -> list[str]:
        found = []
        if self.divergences:
            found.append(
                f"The sampler diverged {self.divergences:,} times, so it may have missed part of the posterior. "
                'Raise target_accept, or use engine="grid".'
            )
        if self.r_hat > MOST_R_HAT:
            found.append(f"The chains disagree (R-hat {self.r_hat:.3f}, above {MOST_R_HAT}). Raise tune and draws.")
        if not self.ess >= LEAST_ESS:
            found.append(
                f"The effective sample size (ESS) is only {self.ess:.0f}, below {LEAST_ESS}, so the ends of the "
                "intervals are noisy. Raise draws."
            )
        return found


def chain_statistics(values: Array, draws: Draws) -> tuple[Array, Array]:
    """R-hat and bulk ESS of each column. Independent draws have no R-hat, and their number as ESS."""
    if not draws.stats:
        return np.full(values.shape[1], np.nan), np.full(values.shape[1], float(len(values)))
    from arviz_stats.base import array_stats

    chains = values.T.reshape(values.shape[1], draws.chains, -1)
    half = chains.shape[2] // 2
    halves = chains if draws.chains > 1 else chains[..., : 2 * half].reshape(-1, 2, half)
    return np.atleast_1d(array_stats.rhat(halves)), np.atleast_1d(array_stats.ess(chains))


def piled_on_bounds(draws: Draws, priors: Priors) -> list[str]:
    """Name the shape parameters whose posterior is concentrated, and highest at a bound."""
    found = []
    for name, values in draws.shape.items():
        low, high = priors[name].low, priors[name].high
        for side, bound in (("lower", low), ("upper", high)):
            if values.std() < 0.22 * (high - low) and np.mean(np.abs(values - bound) < values.std() / 4) > 0.1:
                found.append(
                    f"The posterior of {name} piles up on its {side} bound, {bound:.4g}, so the data favour that "
                    f"value or one beyond it. Fix {name} there, widen lam_bounds=, or try another family."
                )
    return found
