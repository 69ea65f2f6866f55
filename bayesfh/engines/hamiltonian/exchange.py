"""A Metropolis move that passes variance between an area's two effects on its mean.

Area i has the total t = u + c a, where a is its shift and c its errors' scale. Where errors have
much the same spread everywhere, the data know only t and σ_u² + (σ_e σ_shift)². The posterior is
then a thin arc, along which trajectories crawl.

The move draws the shift's share of that sum of squares uniformly. It keeps the sum, every t, and
each shift's standard score given its t. Under the prior, with R² = σ_u² + (c σ_shift)²,

    a | t ~ N(c σ_shift² t/R², (σ_u σ_shift/R)²).
"""

import numpy as np

from bayesfh.engines.hamiltonian.density import ModelValues, UnitDensity
from bayesfh.population.unit_errors import bounded_log_spread
from bayesfh.runtime.arrays import Array

_AREAS_FOR_A_THIN_ARC = 120
"""With m areas, the arc's width is about 1/√(2m) of its radius."""


class Exchange:
    """`of_shift` is the coordinate of σ_shift."""

    def __init__(self, density: UnitDensity) -> None:
        self._density = density
        self.of_shift = density.names.index("sigma_shift")
        self._scales = [density.names.index("sigma_u"), self.of_shift]
        self._sigma_e = density.names.index("sigma_e")
        places = {t.symbol: place for t, place in zip(density.terms, density.places, strict=True)}
        self._u, self._shift, self._spread = places["u"], places["shift"], places["spread"]
        self.has_thin_arc = self._u.stop - self._u.start >= _AREAS_FOR_A_THIN_ARC

    @classmethod
    def of(cls, density: UnitDensity) -> "Exchange | None":
        return cls(density) if "sigma_shift" in density.names else None

    def propose(self, positions: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """New positions, and what to add to the difference of the log densities."""
        (scalars, coefficients), log_jacobian = self._density.values(positions)
        sigma_e = scalars[:, [self._sigma_e]]
        error_scales = sigma_e * np.exp(bounded_log_spread(self._area_spreads(coefficients)))
        scales = scalars[:, self._scales]
        new_scales = self._with_new_share(scales, sigma_e, rng)

        totals = coefficients[:, self._u] + error_scales * coefficients[:, self._shift]
        mean, sd = _shift_given(totals, error_scales, scales)
        new_mean, new_sd = _shift_given(totals, error_scales, new_scales)
        shifts = new_mean + new_sd * (coefficients[:, self._shift] - mean) / sd

        scalars[:, self._scales] = new_scales
        coefficients[:, self._shift] = shifts
        coefficients[:, self._u] = totals - error_scales * shifts
        proposed = self._density.positions(ModelValues(scalars, coefficients))
        _, new_log_jacobian = self._density.values(proposed)

        # The proposal is uniform in the share, and d σ_u d σ_shift ∝ d share/(σ_u σ_shift).
        of_scales = np.log(scales / new_scales).sum(axis=1)
        of_effects = np.log(new_sd / sd).sum(axis=1)
        return proposed, of_scales + of_effects + log_jacobian - new_log_jacobian

    def _area_spreads(self, coefficients: Array) -> Array:
        """Each area's mean of the spread's predictor, which the move does not change."""
        guide = self._density.guide
        rows = (self._spread.start <= guide.leads) & (guide.leads < self._spread.stop)
        return coefficients[:, self._spread] + (guide.to_area_means @ coefficients.T)[rows].T

    def _with_new_share(self, scales: Array, sigma_e: Array, rng: np.random.Generator) -> Array:
        """σ_u and σ_shift, as (chains, 2)."""
        units = np.hstack([np.ones_like(sigma_e), sigma_e])
        variances = (scales * units) ** 2
        total = variances.sum(axis=1, keepdims=True)
        share = rng.random(total.shape)
        return np.sqrt(total * np.hstack([1 - share, share])) / units


def _shift_given(totals: Array, error_scales: Array, scales: Array) -> tuple[Array, Array]:
    """The prior mean and standard deviation of each shift, as (chains, areas)."""
    sigma_u, sigma_shift = scales[:, :1], scales[:, 1:]
    variance = sigma_u**2 + (error_scales * sigma_shift) ** 2
    mean = error_scales * sigma_shift**2 * totals / variance
    return mean, sigma_u * sigma_shift / np.sqrt(variance)
