"""The nested-error model with λ estimated (Rojas-Perilla et al. 2017, section 4)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy.special import ndtr

from bayesfh.analytic.numerics.search import maximise_shape
from bayesfh.analytic.unit.nested import NestedRegression, UnitFit
from bayesfh.analytic.unit.twofold import TwofoldFit, TwofoldRegression
from bayesfh.analytic.unit.twofold_effects import TwofoldEffects
from bayesfh.choices import LamMethod, UnitMethod
from bayesfh.data.groups import SplitDesign
from bayesfh.data.subareas import Subareas
from bayesfh.data.units import UnitData
from bayesfh.population.simulation.area_effects import PluggedInEffects
from bayesfh.population.simulation.superpopulation import Superpopulation
from bayesfh.population.simulation.unit_errors import NormalErrors
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.runtime.workers import one_blas_thread
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.link import Link


@dataclass(frozen=True)
class Solution:
    """A fit to the working scale less `origin`, the link with its parameters set, and y."""

    fit: UnitFit
    link: Link
    origin: float
    y: Array
    subareas: Subareas | None = None

    def fitted(self, design: SplitDesign) -> Array:
        fitted = self.origin + design.x @ self.fit.beta + self.fit.effects[design.groups.codes]
        if self.subareas is None:
            return fitted
        return fitted + cast(TwofoldFit, self.fit).subarea_effects[self.subareas.groups.codes]

    def residuals(self, design: SplitDesign) -> Array:
        return self.link.forward(self.y) - self.fitted(design)


@dataclass(frozen=True, kw_only=True)
class UnitEstimation:
    """Outcomes and how to fit them. With `weights`, β and the effects are survey-weighted."""

    y: Array
    regression: NestedRegression
    link: Link
    bounds: Bounds
    method: UnitMethod
    criterion: LamMethod
    has_constant: bool
    weights: Array | None = None
    subareas: Subareas | None = None

    @classmethod
    def of(
        cls,
        data: UnitData,
        method: UnitMethod,
        criterion: LamMethod,
        weighted: bool,
        bounds: Bounds,
    ) -> "UnitEstimation":
        regression = NestedRegression(data.split)
        if data.subareas is not None:
            regression = TwofoldRegression(data.split, data.subareas)
        return cls(
            y=data.y,
            regression=regression,
            subareas=data.subareas,
            link=data.link,
            bounds=bounds,
            method=method,
            criterion=criterion,
            has_constant=data.design.has_constant,
            weights=data.trimmed_weights if weighted else None,
        )

    @property
    def design(self) -> SplitDesign:
        return self.regression.design

    @property
    def by_likelihood(self) -> bool:
        return self.criterion in ("reml", "ml")

    def _origin(self, shape: Shape) -> float:
        """The w from which x'β is measured. With a constant in the design, any will do."""
        return 0.0 if self.has_constant else float(self.link.textbook_zero(shape))

    def _scaled(self, shape: Shape) -> Array:
        """The transformed outcome over the geometric mean of h′, so that the Jacobian is 1."""
        w = self.link.forward(self.y, shape)
        centre = w.mean() if self.has_constant else self._origin(shape)
        return (w - centre) / np.exp(self.link.log_slope(self.y, shape).mean())

    def log_likelihood(self, shape: Shape) -> float:
        """The profile log-likelihood of the shape."""
        method = self.criterion if self.criterion in ("reml", "ml") else self.method
        return self.regression.fit(self._scaled(shape), method).log_likelihood

    def _normality(self, shape: Shape) -> float:
        """Minus the distance of the residuals from normal, by the criteria of section 4.3."""
        z = self._scaled(shape)
        fit = self.regression.fit(z, self.method)
        residuals = z - self.design.x @ fit.beta - fit.effects[self.design.groups.codes]
        if self.criterion == "skewness":
            return -_absolute_skewness(residuals)
        if self.criterion == "pooled-skewness":
            error_share = fit.sigma2_e / (fit.sigma2_e + fit.sigma2_u)
            of_errors = error_share * _absolute_skewness(residuals)
            of_effects = (1 - error_share) * _absolute_skewness(fit.effects)
            return -(of_errors + of_effects)
        normal_cdf = ndtr(np.sort(residuals) / np.sqrt(fit.sigma2_e))
        empirical_cdf = (np.arange(len(z)) + 0.5) / len(z)
        gaps = np.abs(normal_cdf - empirical_cdf)
        return -float(gaps.max() if self.criterion == "kolmogorov-smirnov" else gaps @ gaps)

    @one_blas_thread()
    def solve(self) -> Solution:
        if self.by_likelihood:
            shape = maximise_shape(self.log_likelihood, self.bounds, scan=7)
        else:  # these criteria are rough, and need a finer scan
            shape = maximise_shape(self._normality, self.bounds, scan=21)
        origin = self._origin(shape)
        z = self.link.forward(self.y, shape) - origin
        fit = self.regression.fit(z, self.method)
        if self.weights is not None:
            fit = self.regression.reweight(fit, z, self.weights)
        return Solution(fit, self.link.fix(shape), origin, self.y, self.subareas)


def _absolute_skewness(values: Array) -> float:
    centred = values - values.mean()
    if not centred.any():
        return 0.0
    third_moment = (centred**2 * centred).mean()
    return float(abs(third_moment) / centred.std() ** 3)


def predicted_effects(solutions: Sequence[Solution], keys: Array) -> PluggedInEffects:
    """Under each solution, a sampled area's effect given the data is N(û, σ_u²(1 - γ))."""
    fits = [solution.fit for solution in solutions]
    sigma_u = np.sqrt([fit.sigma2_u for fit in fits])
    unexplained = np.maximum(1 - np.array([fit.gamma for fit in fits]), 0)
    predicted = np.array([fit.effects for fit in fits])
    return PluggedInEffects(keys, predicted, sigma_u[:, None] * np.sqrt(unexplained), sigma_u)


def twofold_effects(solutions: Sequence[Solution], keys: Array) -> TwofoldEffects | None:
    subareas = solutions[0].subareas
    if subareas is None:
        return None
    return TwofoldEffects.of([cast(TwofoldFit, item.fit) for item in solutions], keys, subareas)


def drawn_effects(solution: Solution, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Joint draws, given the data, of a two-fold fit's u and v for the sampled groups."""
    given = twofold_effects([solution], np.empty(0))
    assert given is not None
    area_errors = given.area_sd * rng.standard_normal((count, given.area_sd.size))
    own_errors = given.sd * rng.standard_normal((count, given.sd.size))
    pulled = given.gamma * area_errors[:, given.subareas.areas]
    return solution.fit.effects + area_errors, given.mean - pulled + own_errors


def plugged_in(
    solutions: Sequence[Solution],
    link: Link,
    keys: Array,
    repeat: int = 1,
    purpose: str = "population",
) -> Superpopulation:
    """The population given each solution's sample. Molina and Rao's EBP draws from it."""
    shape = {
        name: np.array([solution.link.fixed[name] for solution in solutions]) for name in link.free
    }
    effects = predicted_effects(solutions, keys)
    further = twofold_effects(solutions, keys)
    if further is not None:  # which draws the error of u too, since v depends on it
        effects = replace(effects, sd=0 * effects.sd, spread=0 * effects.spread)
    return Superpopulation(
        link=link,
        shape=shape,
        origin=np.array([solution.origin for solution in solutions]),
        beta=np.array([solution.fit.beta for solution in solutions]),
        effects=effects,
        further=further,
        errors=NormalErrors(np.sqrt([solution.fit.sigma2_e for solution in solutions])),
        observed=np.array([solution.y for solution in solutions]),
        repeat=repeat,
        purpose=purpose,
    )
