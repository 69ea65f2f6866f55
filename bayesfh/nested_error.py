"""The unit-level model."""

from typing import Any

from bayesfh.data.options import UnitOptions
from bayesfh.data.units import prepare_units
from bayesfh.fits.model import Model
from bayesfh.fits.unit_eb import UnitEB
from bayesfh.fits.unit_posterior import UnitPosterior
from bayesfh.transforms import Transform


class NestedError(Model[UnitPosterior]):
    """The nested-error model h(y_ij; λ) = x_ij'β + u_i + e_ij, for survey microdata.

    Parameters
    ----------
    formula : str
    data : DataFrame (pandas or polars) or path
        One row per sampled unit.
    area : str
        The column of area labels.
    transform, lam, lam_bounds, bounds
        As in `FayHerriot`.
    shift : float, optional
        Added to the outcome. If a family needs positive outcomes and some are not, it is 1 minus the minimum.
    tails : {"clip", "fold"}, optional
    weights : str, optional
        Survey weights. They feed the direct estimates, and the fit only in `fit_eb(weighted=True)`.
    unit : str, optional
        A column of ids that the census has too, so that sampled units keep their observed outcomes.
    missing : {"refuse", "drop"}
        For rows that lack a value.
    """

    _posterior = UnitPosterior
    _prepare = prepare_units

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        area: str,
        transform: str | Transform = "identity",
        lam: Any = None,
        lam_bounds: Any = None,
        shift: float | None = None,
        bounds: Any = None,
        tails: str | None = None,
        weights: str | None = None,
        unit: str | None = None,
        missing: str = "refuse",
    ) -> None:
        options = UnitOptions(
            formula=formula, area=area, transform=transform, lam=lam, lam_bounds=lam_bounds, shift=shift,
            bounds=bounds, tails=tails, weights=weights, unit=unit, missing=missing,
        )  # fmt: skip
        self._data = prepare_units(data, options)

    def fit_eb(self, method: str = "reml", *, lam_method: str | None = None, weighted: bool = False) -> UnitEB:
        """Fit by a frequentist method.

        Parameters
        ----------
        method : {"reml", "ml"}
        lam_method : str, optional
            How λ is estimated: as `method` by default, or by "reml", "ml", "skewness", "pooled-skewness",
            "kolmogorov-smirnov" or "cramer-von-mises".
        weighted : bool
            Weight the coefficients and area effects, for the pseudo-EBP. λ and the variances stay unweighted.
        """
        return UnitEB._solve(self._data, method, lam_method, weighted, self._data.transformation.eb_bounds)
