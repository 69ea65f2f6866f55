"""Area means by quadrature: the best predictors, and Li et al.'s (2017) TNER1, TNER2 and SS."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from bayesfh.analytic.unit.estimation import Solution, plugged_in, predicted_effects
from bayesfh.choices import UnitEstimatorName
from bayesfh.population.covariate_means.means import Support
from bayesfh.population.simulation.unit_errors import NormalErrors
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.link import Link


def area_means(
    estimator: UnitEstimatorName,
    shrink: bool,
    solutions: Sequence[Solution],
    link: Link,
    keys: Array,
    supports: Iterable[Support],
) -> Array:
    """Average E κ(x'β + û + ε) over each support. Returns shape (supports, solutions).

    For TNER (equations 10 and 11) ε is the unit error. For "ebp" and "pooled" it also holds the
    effect's conditional error, and SS leaves it out. An area without a sample has û = 0, and σ_u²
    added to the variance of ε. `keys` are the sampled areas'.
    """
    source = plugged_in(solutions, link, keys)
    effects = predicted_effects(solutions, keys)
    if not shrink:
        unshrunk = np.array([solution.fit.mean_residual for solution in solutions])
        effects = replace(effects, mean=unshrunk)
    if estimator not in ("ebp", "pooled"):
        effects = replace(effects, sd=np.zeros_like(effects.sd))

    means = []
    for support in supports:
        effect, effect_sd = effects.mean_and_sd(support.key)
        sd = (
            np.zeros(len(solutions)) if estimator == "ss" else np.hypot(source.errors.sd, effect_sd)
        )
        mean, _ = support.expected(source, source.origin + effect, NormalErrors(sd))
        means.append(mean)
    return np.array(means)
