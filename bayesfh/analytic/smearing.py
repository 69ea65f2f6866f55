"""Area means without simulation: the EBLUP, and Li et al.'s (2017) TNER1, TNER2 and SS estimators."""

from collections.abc import Iterable, Sequence

import numpy as np

from bayesfh.analytic.unit_bootstrap import predictor
from bayesfh.analytic.unit_problem import Solution
from bayesfh.population.means import Support
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.link import Link


def area_means(
    estimator: str, shrink: bool, solutions: Sequence[Solution], link: Link, keys: Array, supports: Iterable[Support]
) -> Array:
    """Return an array of shape (supports, solutions).

    Each estimator averages E κ(x'β + û + ε) over a support. For TNER (equations 10 and 11) ε is the unit
    error; for "ebp" it also holds the effect's conditional error; SS leaves it out. An area without a
    sample has û = 0, and σ_u² added to ε's variance.
    """
    generator, positions = (predictor(solutions, link, keys, 1, "means"), {key: i for i, key in enumerate(keys)})
    effects = generator.effect_mean if shrink else np.array([solution.fit.mean_residual for solution in solutions])
    found = []
    for support in supports:
        position = positions.get(support.key)
        if position is None:
            effect, extra = np.zeros(len(solutions)), generator.sigma_u
        else:
            effect, extra = (effects[:, position], np.asarray(generator.effect_sd)[:, position] * (estimator == "ebp"))
        error_sd = np.hypot(generator.sigma_e, extra) * (estimator != "ss")
        found.append(support.expected(generator, generator.origin + effect, error_sd)[0])
    return np.array(found)
