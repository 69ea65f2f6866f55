"""ML and REML for the two-fold model z = x'β + u_i + v_ik + e (Stukel and Rao 1999).

With the ratios r_u = σ_u²/σ_e² and r_v = σ_v²/σ_e², a sub-area's mean has the weight
a_k = n_k/(1 + n_k r_v). An area's mean is that of its sub-areas' under those weights, and with
A_i = Σ a_k it has the weight W_i = A_i/(1 + A_i r_u).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayesfh.analytic.unit.nested import NestedRegression, UnitFit
from bayesfh.choices import UnitMethod
from bayesfh.data.groups import EXACT_FIT, Groups, SplitDesign
from bayesfh.data.subareas import Subareas
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array

_STARTS = ((0.5, 0.5), (2.0, 0.0))
_LARGEST_COORDINATE = 25.0


@dataclass(frozen=True)
class TwofoldFit(UnitFit):
    """Given the data and u_i, a sub-area's effect is N(γ_k (ē_k - u_i), σ_v²(1 - γ_k)).

    Attributes
    ----------
    subarea_gamma, subarea_effects : γ_k, and that mean at the predicted u_i.
    """

    sigma2_v: float
    subarea_gamma: Array
    subarea_effects: Array


class _AtRatios(NamedTuple):
    """Generalised least squares at one pair of ratios. Means are of the residuals."""

    sub_weights: Array
    area_weights: Array
    sub_scores: Array  # Z_v' V⁻¹ [x, residual], as (sub-areas, p + 1)
    area_means: Array  # as (areas, p + 1)
    inverse: Array
    step: Array
    squares: float
    log_determinant: float


class _TwofoldProfile:
    """The likelihood of one outcome in the two ratios, with β and σ_e² profiled out."""

    def __init__(self, x: Array, residuals: Array, subareas: Subareas, restricted: bool) -> None:
        self._subareas = subareas
        self._by_area = Groups(np.bincount(subareas.areas))
        self._restricted = restricted
        columns = SplitDesign(np.column_stack([x, residuals]), subareas.groups)
        self._means, self._within = columns.x_means, columns.within
        self.within_squares = self._within[-1, -1]
        self.units = len(x)
        self.df = len(x) - x.shape[1] if restricted else len(x)

    def _area_sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self._by_area.starts)

    def at(self, area_ratio: float, sub_ratio: float) -> _AtRatios:
        sizes, areas = self._subareas.groups.sizes, self._subareas.areas
        sub_weights = sizes / (1 + sizes * sub_ratio)
        totals = self._area_sums(sub_weights)
        area_weights = totals / (1 + totals * area_ratio)
        area_means = self._area_sums(sub_weights[:, None] * self._means) / totals[:, None]
        deviations = self._means - area_means[areas]

        products = self._within + (deviations.T * sub_weights) @ deviations
        products += (area_means.T * area_weights) @ area_means

        # Generalised least squares. The last row and column are those of the outcome.
        inverse = np.linalg.inv(products[:-1, :-1])
        step = inverse @ products[:-1, -1]
        residual_squares = products[-1, -1] - step @ products[:-1, -1]
        squares = max(residual_squares, 1e-15 * self.within_squares)

        area_means[:, -1] -= area_means[:, :-1] @ step
        deviations[:, -1] -= deviations[:, :-1] @ step
        unshrunk = (area_weights / totals)[:, None] * area_means  # what u leaves of each mean
        sub_scores = sub_weights[:, None] * (deviations + unshrunk[areas])

        # log |V/σ_e²| has a term for each sub-area, and one for each area.
        of_subareas = np.log1p(sizes * sub_ratio).sum()
        log_determinant = of_subareas + np.log1p(totals * area_ratio).sum()
        return _AtRatios(
            sub_weights,
            area_weights,
            sub_scores,
            area_means,
            inverse,
            step,
            squares,
            log_determinant,
        )

    def log_likelihood(self, fit: _AtRatios, restricted: bool) -> float:
        count = self.df if restricted else self.units
        sigma2_e = fit.squares / self.df
        constant = count * np.log(2 * np.pi * sigma2_e)
        value = -(constant + fit.log_determinant + self.df) / 2
        return float(value + np.linalg.slogdet(fit.inverse)[1] / 2 if restricted else value)

    def scores(self, fit: _AtRatios, area_ratio: float) -> Array:
        """For each level, (|Z'V⁻¹e|²/σ_e² - tr Z'V⁻¹Z)/2, and REML's share for β."""
        left = 1 - area_ratio * fit.area_weights  # 1/(1 + A r_u)
        shared = area_ratio * left @ self._area_sums(fit.sub_weights**2)
        levels = [
            (fit.area_weights[:, None] * fit.area_means, fit.area_weights.sum()),
            (fit.sub_scores, fit.sub_weights.sum() - shared),
        ]
        scores = []
        for projected, trace in levels:
            of_x, of_residuals = projected[:, :-1], projected[:, -1]
            score = self.df * (of_residuals @ of_residuals) / fit.squares - trace
            if self._restricted:
                score += np.vdot(fit.inverse, of_x.T @ of_x)
            scores.append(score / 2)
        return np.array(scores)

    def best_ratios(self) -> Array:
        """The search is in log(1 + n̄ r), which is 0 at the boundary and about even above it."""
        typical_sizes = self.units / np.array([len(self._by_area.sizes), len(self._subareas.keys)])

        def objective(coordinates: Array) -> tuple[float, Array]:
            ratios = np.expm1(coordinates) / typical_sizes
            fit = self.at(*ratios)
            gradient = self.scores(fit, ratios[0]) * np.exp(coordinates) / typical_sizes
            return -self.log_likelihood(fit, self._restricted), -gradient

        bounds = [(0, _LARGEST_COORDINATE)] * 2
        options = {"ftol": 1e-15, "gtol": 1e-8}
        optima = [
            minimize(objective, at, jac=True, bounds=bounds, options=options) for at in _STARTS
        ]
        return np.expm1(min(optima, key=lambda result: result.fun).x) / typical_sizes


class TwofoldRegression(NestedRegression):
    """Fits to any outcome, for one design whose units are sorted by area and sub-area."""

    def __init__(self, design: SplitDesign, subareas: Subareas) -> None:
        super().__init__(design)
        self.subareas = subareas

    def fit(self, z: Array, method: UnitMethod) -> TwofoldFit:
        x, restricted = self.design.x, method == "reml"
        least_squares = self._projection @ z
        profile = _TwofoldProfile(x, z - x @ least_squares, self.subareas, restricted)
        if profile.within_squares <= 1e-24 * (z @ z):
            raise BayesFHError(EXACT_FIT)
        area_ratio, sub_ratio = profile.best_ratios()
        best = profile.at(area_ratio, sub_ratio)
        sigma2_e = best.squares / profile.df
        return TwofoldFit(
            method=method,
            beta=least_squares + best.step,
            covariance=sigma2_e * best.inverse,
            sigma2_u=area_ratio * sigma2_e,
            sigma2_v=sub_ratio * sigma2_e,
            sigma2_e=sigma2_e,
            log_likelihood=profile.log_likelihood(best, restricted),
            unrestricted_log_likelihood=profile.log_likelihood(best, restricted=False),
            gamma=area_ratio * best.area_weights,
            mean_residual=best.area_means[:, -1],
            subarea_gamma=sub_ratio * best.sub_weights,
            subarea_effects=sub_ratio * best.sub_scores[:, -1],
        )
