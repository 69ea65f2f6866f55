"""The likelihood of the parameters, with each area's effect integrated out."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesfh.analytic.numerics.conditional import (
    ENTRIES_AT_ONCE,
    LEGENDRE,
    MIDPOINTS,
    Conditional,
    Integrand,
    QuadratureRule,
)
from bayesfh.data.areas import AreaData
from bayesfh.model.draws import Draws
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.runtime.workers import in_order
from bayesfh.survey.laws.base import SamplingLaw

MIDPOINT_ERROR = 1e-5
"""How far the rules may differ: in the log density, and in the mean as a share of its sd."""

_TRIAL_DRAWS = 16


class AreaGroup(NamedTuple):
    """Some of the sampled areas, by position, and the rule that serves them."""

    areas: Array | slice = slice(None)
    rule: QuadratureRule = LEGENDRE


EVERY_AREA = AreaGroup()


def conditional_given(
    data: AreaData, law: SamplingLaw, draws: Draws, group: AreaGroup = EVERY_AREA
) -> Conditional:
    """Those areas' θ under each draw of the parameters, as (draws, areas)."""
    (effect_sd,) = draws.working_parameters.values()
    synthetic = draws.to_working(draws.beta @ data.x_observed[group.areas].T)
    shape = as_columns(draws.shape)
    of_group = law.take(group.areas)
    return Conditional(
        Integrand(of_group, data.link, shape, synthetic, effect_sd[:, None], group.rule)
    )


def conditionals(
    data: AreaData, law: SamplingLaw, draws: Draws, group: AreaGroup = EVERY_AREA
) -> Iterator[tuple[slice, Conditional]]:
    """The same for a few draws at a time, to spare memory."""

    def of_block(block: slice) -> tuple[slice, Conditional]:
        return block, conditional_given(data, law, draws.take(block), group)

    return in_order(of_block, list(blocks(len(draws), len(data.y[group.areas]), ENTRIES_AT_ONCE)))


def groups_by_rule(data: AreaData, law: SamplingLaw, draws: Draws) -> list[AreaGroup]:
    """An area gets the quicker rule if that agrees with the other in a trial.

    The trial has some ordinary draws, and those at which any parameter is lowest or highest.
    """
    parameters = np.column_stack([*draws.shape.values(), *draws.scales.values(), draws.beta])
    extremes = [*parameters.argmin(axis=0), *parameters.argmax(axis=0)]
    trial = draws.take(np.union1d(extremes, np.arange(min(_TRIAL_DRAWS, len(draws)))))
    agrees = np.ones(len(data.y), bool)
    for block, full in conditionals(data, law, trial):
        quick = conditional_given(data, law, trial.take(block), AreaGroup(rule=MIDPOINTS))
        with np.errstate(all="ignore"):  # a missing value counts as a difference
            gap_in_means = (quick.outcome.mean - full.outcome.mean) / np.sqrt(full.outcome.variance)
            gaps = np.abs([quick.log_density - full.log_density, gap_in_means])
        agrees &= (gaps <= MIDPOINT_ERROR).all(axis=(0, 1))
    groups = [(np.flatnonzero(agrees), MIDPOINTS), (np.flatnonzero(~agrees), LEGENDRE)]
    return [AreaGroup(areas, rule) for areas, rule in groups if len(areas)]


def log_likelihood(data: AreaData, law: SamplingLaw, draws: Draws) -> Array:
    """Of shape (draws,)."""
    log_likelihoods = np.zeros(len(draws))
    for group in groups_by_rule(data, law, draws):
        for block, conditional in conditionals(data, law, draws, group):
            log_likelihoods[block] += conditional.log_density.sum(axis=1)
    return np.where(np.isnan(log_likelihoods), -np.inf, log_likelihoods)
