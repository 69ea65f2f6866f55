"""The parametric and wild bootstraps of Rojas-Perilla et al. (2017, section 5)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesfh.analytic.unit.estimation import Solution, UnitEstimation, plugged_in, twofold_effects
from bayesfh.analytic.unit.twofold_effects import TwofoldEffects
from bayesfh.population.simulation.area_effects import PluggedInEffects
from bayesfh.population.simulation.superpopulation import Superpopulation
from bayesfh.population.simulation.unit_errors import WildErrors
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import normals_by_key, stream


@dataclass(frozen=True)
class Bootstrap:
    """Replicate samples from a fitted model, and the populations that they come from.

    Attributes
    ----------
    effects : each replicate's true effects of the sampled areas, as (replicates, areas).
    subarea_effects : the same for any sampled sub-areas.
    residuals : for the wild bootstrap, the sample's, centred and scaled to the variance σ_e².
    """

    estimation: UnitEstimation
    solution: Solution
    keys: Array
    effects: Array
    subarea_effects: Array | None
    residuals: Array | None
    seed: int

    @classmethod
    def of(
        cls,
        estimation: UnitEstimation,
        solution: Solution,
        keys: Array,
        wild: bool,
        replicates: int,
        seed: int,
    ) -> "Bootstrap":
        fit = solution.fit
        effects = np.sqrt(fit.sigma2_u) * normals_by_key(
            seed, "bootstrap effects", keys, replicates
        )
        subarea_effects = None
        if (twofold := twofold_effects([solution], keys)) is not None:
            size = replicates, len(twofold.subareas.keys)
            normals = stream(seed, "bootstrap sub-areas").standard_normal(size)
            subarea_effects = twofold.sigma_v * normals
        scaled = None
        if wild:  # the residuals are those of the transformed outcome; the paper prints y
            residuals = solution.residuals(estimation.design)
            scaled = (residuals - residuals.mean()) * np.sqrt(fit.sigma2_e) / residuals.std(ddof=1)
        return cls(estimation, solution, keys, effects, subarea_effects, scaled, seed)

    def refit(self, replicates: range) -> list[tuple[Solution, bool]]:
        """Draw these replicates' samples and fit each, estimating λ again.

        Beside each fit is whether an outcome of its sample landed on the domain's edge.
        """
        return [self._refit(replicate) for replicate in replicates]

    def _refit(self, replicate: int) -> tuple[Solution, bool]:
        design = self.estimation.design
        fit, link = self.solution.fit, self.solution.link
        synthetic = self.solution.origin + design.x @ fit.beta
        predictor = synthetic + self.effects[replicate, design.groups.codes]
        if self.solution.subareas is not None and self.subarea_effects is not None:
            predictor += self.subarea_effects[replicate, self.solution.subareas.groups.codes]
        normals = stream(self.seed, "bootstrap sample", replicate).standard_normal(len(predictor))
        if self.residuals is None:
            errors = np.sqrt(fit.sigma2_e) * normals
        else:  # a sampled unit keeps its own residual, as in emdi
            errors = np.copysign(self.residuals, normals)
        y, met_edge = link.observable(predictor + errors, self.estimation.y)
        bounds = link.family.feasible_bounds(self.estimation.bounds, y)
        return replace(self.estimation, y=y, bounds=bounds).solve(), met_edge

    def populations(self, refits: Sequence[Solution]) -> Superpopulation:
        """The bootstrap populations, which share their area effects with the replicate samples."""
        source = plugged_in([self.solution] * len(refits), self.estimation.link, self.keys)
        errors = source.errors
        if self.residuals is not None:
            fitted = self.solution.fitted(self.estimation.design)
            errors = WildErrors.of(errors.sd, fitted, self.residuals)
        known = np.zeros_like(self.effects)
        if isinstance(source.further, TwofoldEffects) and self.subarea_effects is not None:
            source = replace(source, further=source.further.known(self.subarea_effects))
        return replace(
            source,
            effects=PluggedInEffects(self.keys, self.effects, known, source.effects.spread),
            errors=errors,
            observed=np.array([refit.y for refit in refits]),
            purpose="bootstrap population",
        )
