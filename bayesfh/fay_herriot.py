"""The area-level model."""

from typing import Any

from bayesfh.data.areas import prepare_areas
from bayesfh.data.options import AreaOptions
from bayesfh.fits.area_eb import AreaEB
from bayesfh.fits.area_posterior import AreaPosterior
from bayesfh.fits.model import Model
from bayesfh.transforms import Transform


class FayHerriot(Model[AreaPosterior]):
    """The Fay-Herriot model h(y_i; λ) = x_i'β + u_i + e_i, for one direct estimate per area.

    Parameters
    ----------
    formula : str
        Such as "y ~ x + C(region)". Put odd column names in backticks.
    data : DataFrame (pandas or polars) or path
        One row per area. A row with a missing outcome is an area without a sample, and is predicted.
    area : str
        The column of area labels.
    variance, se, n : str, optional
        The columns of sampling variances or standard errors, on the outcome's own scale, and of sample sizes.
        One is required, and `n` may join either. `n` alone serves for proportions.
    transform : str or Transform, optional
        "identity" by default, or "logit" for binomial sampling. See `bayesfh.transforms.names()`.
    lam : float or dict, optional
        Fixes λ; a dict fixes parameters by name. Otherwise λ is random in `fit` and estimated in `fit_eb`.
    lam_bounds : (float, float) or dict, optional
    shift : float, optional
        Added to the outcome before it is transformed.
    bounds : (float, float), optional
        The outcome's limits, for the families of proportions; 0 and 1 by default.
    tails : {"fold", "clip", "renormalise", "drop"}, optional
        What happens to probability outside κ's range. The arcsines fold it back and the others censor it.
    sampling : {"transformed", "original", "binomial"}
        Normal errors on the transformed scale, by the delta method; normal errors on the original scale,
        y = κ(x'β + u) + e; or exact counts out of `n`.
    counts : bool, optional
        For binomial sampling, whether the outcome is a count or a proportion. Needed only if all are 0 or 1.
    missing : {"refuse", "drop"}
        For rows that lack the area or a covariate.
    """

    _posterior = AreaPosterior
    _prepare = prepare_areas

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        area: str,
        variance: str | None = None,
        se: str | None = None,
        n: str | None = None,
        transform: str | Transform | None = None,
        lam: Any = None,
        lam_bounds: Any = None,
        shift: float | None = None,
        bounds: Any = None,
        tails: str | None = None,
        sampling: str = "transformed",
        counts: bool | None = None,
        missing: str = "refuse",
    ) -> None:
        transform = transform or ("logit" if sampling == "binomial" else "identity")
        options = AreaOptions(
            formula=formula, area=area, variance=variance, se=se, n=n, transform=transform, lam=lam,
            lam_bounds=lam_bounds, shift=shift, bounds=bounds, tails=tails, sampling=sampling, counts=counts,
            missing=missing,
        )  # fmt: skip
        self._data = prepare_areas(data, options)

    def fit_eb(self, method: str = "reml") -> AreaEB:
        """Fit by a frequentist method, with λ by profile likelihood unless the model fixes it.

        Parameters
        ----------
        method : {"reml", "ml", "fh", "pr", "amrl", "ampl", "amrl_yl", "ampl_yl", "hl"}
            The estimator of the model variance. The last five are never 0.
        """
        return AreaEB._solve(self._data, method, self._data.transformation.eb_bounds)
