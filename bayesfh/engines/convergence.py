"""Whether draws can be trusted, in plain words."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesfh.errors import counted
from bayesfh.model.draws import Draws
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array, blocks

MOST_R_HAT = 1.01
LEAST_ESS = 400

_ONE_BY_CHANCE_IN = 100
_MOST_R_HAT_BY_CHANCE = 1.03


@dataclass(frozen=True)
class Convergence:
    """The number of divergences, the largest R-hat and the smallest effective sample size.

    `chains_agree` is the verdict on all the R-hats, which allows for a few high ones by chance.
    """

    divergences: int
    r_hat: float
    chains_agree: bool
    ess: float
    other_engine: str

    @classmethod
    def of(cls, draws: Draws, with_effects: bool, other_engine: str) -> "Convergence":
        """`other_engine` is the one to suggest if this one diverges, or else empty."""
        parts = [chain_statistics(values, draws) for values in _watched(draws, with_effects)]
        r_hat, ess = map(np.concatenate, zip(*parts, strict=True))
        agree = all(_agree(of_block) for of_block, _ in parts)
        return cls(draws.divergences, float(r_hat.max()), agree, float(ess.min()), other_engine)

    def problems(self) -> list[str]:
        problems = []
        if self.divergences:
            other_way = f', or use engine="{self.other_engine}"' if self.other_engine else ""
            problems.append(
                f"The sampler diverged {counted(self.divergences, 'time')}, so it may have missed "
                f"part of the posterior. Raise target_accept{other_way}."
            )
        if not self.chains_agree:
            problems.append(
                f"The chains disagree (R-hat {self.r_hat:.3f}, above {MOST_R_HAT}). Raise tune "
                "and draws."
            )
        if not self.ess >= LEAST_ESS:
            problems.append(
                f"The effective sample size (ESS) is only {self.ess:.0f}, below {LEAST_ESS}, so "
                "the ends of the intervals are noisy. Raise draws."
            )
        return problems


def have_mixed(draws: Draws) -> bool:
    """Whether `Convergence` would find no fault with R-hat or ESS. It stops at the first."""
    parts = (chain_statistics(values, draws) for values in _watched(draws, with_effects=True))
    return all(_agree(r_hat) and ess.min() >= LEAST_ESS for r_hat, ess in parts)


def _agree(r_hat: Array) -> bool:
    """R-hat is itself noisy, so among many effects a few pass the limit however good the chains."""
    are_few = np.sum(r_hat > MOST_R_HAT) <= len(r_hat) // _ONE_BY_CHANCE_IN
    return bool(are_few and not np.any(r_hat > _MOST_R_HAT_BY_CHANCE))


def _watched(draws: Draws, with_effects: bool) -> Iterator[Array]:
    """Blocks of shape (draws, quantities), with the single parameters first."""
    watched = [np.column_stack([*draws.shape.values(), *draws.parameters.values(), draws.beta])]
    if with_effects:
        watched += draws.effects.values()
        watched += [values for name, values in draws.structure.items() if name == "elsewhere"]
    for values in draws.added.values():
        columns = values.reshape(len(draws), -1).astype(float)
        watched.append(columns[:, np.ptp(columns, axis=0) > 0])  # a constant has no R-hat
    for values in watched:
        matrix = values.reshape(len(draws), -1)
        yield from (matrix[:, block] for block in blocks(matrix.shape[1], len(draws), 1 << 20))


def chain_statistics(values: Array, draws: Draws) -> tuple[Array, Array]:
    """R-hat and bulk ESS by column. Independent draws have no R-hat, and their number as ESS."""
    columns = values.shape[1]
    if draws.are_independent:
        return np.full(columns, np.nan), np.full(columns, float(len(values)))
    from arviz_stats.base import array_stats

    chains = values.T.reshape(columns, draws.chains, -1)
    compared = chains
    if draws.chains == 1:  # R-hat needs two chains, so one is cut in half
        half = chains.shape[2] // 2
        compared = chains[..., : 2 * half].reshape(columns, 2, half)
    return np.atleast_1d(array_stats.rhat(compared)), np.atleast_1d(array_stats.ess(chains))


def piled_on_bounds(draws: Draws, model: NormalisedModel) -> list[str]:
    """Name the shape parameters whose posterior is concentrated, and highest at a bound."""
    messages = []
    for name, values in draws.shape.items():
        low, high = model.priors[name].low, model.priors[name].high
        sd = values.std()
        is_concentrated = sd < 0.22 * (high - low)  # a flat posterior has 0.29
        for side, bound in (("lower", low), ("upper", high)):
            if model.spec.likelihood.fits_skewness and (side, bound) == ("lower", 0):
                continue  # that is the logarithm, and the errors do what a lower λ would
            share_at_bound = np.mean(np.abs(values - bound) < sd / 4)
            if is_concentrated and share_at_bound > 0.1:
                messages.append(
                    f"The posterior of {name} piles up on its {side} bound, {bound:.4g}, so the "
                    "data favour that value or one beyond it. "
                    f"{model.spec.advice_at_bound(name, bound, side == 'lower')}"
                )
    return messages
