"""The area-level model."""

from bayesfh.choices import AreaMethod, FamilyName, Missing, SamplingName, Tails
from bayesfh.data.areas import AreaData
from bayesfh.data.options import AreaOptions
from bayesfh.data.table import Table
from bayesfh.engines.sample import PosteriorSample
from bayesfh.model.effects.total import Effects
from bayesfh.model.likelihoods import sampling_model
from bayesfh.model.specification import Specification, specify_areas
from bayesfh.results.area_eb import AreaEB, fit_area_eb
from bayesfh.results.area_posterior import AreaPosterior
from bayesfh.results.fit import Record
from bayesfh.small_area_model import SmallAreaModel
from bayesfh.transforms import Transform
from bayesfh.transforms.setup import Interval, Lam, LamBounds


class FayHerriot(SmallAreaModel[AreaData, AreaPosterior]):
    """The Fay-Herriot model h(y_i; λ) = x_i'β + u_i + e_i, for one direct estimate per area.

    Parameters
    ----------
    formula : str
        Such as "y ~ x + C(region)". Put odd column names in backticks.
    data : DataFrame (pandas or polars) or path
        One row per area. A row with a missing outcome is an area without a sample, and is
        predicted.
    area : str
        The column of area labels.
    variance, se, n : str, optional
        The columns of sampling variances or standard errors, on the outcome's own scale, and of
        sample sizes. One is required, and `n` may join either. `n` alone serves for proportions.
    transform : str or Transform, optional
        "identity" by default, or "logit" for binomial sampling. See `bayesfh.transforms.names()`.
    lam : float or dict, optional
        Fixes λ; a dict fixes parameters by name. Otherwise λ is random in `fit` and estimated in
        `fit_eb`.
    lam_bounds : (float, float) or dict, optional
    shift : float, optional
        Added to the outcome before it is transformed.
    bounds : (float, float), optional
        The outcome's limits, for the families of proportions; 0 and 1 by default.
    tails : {"fold", "clip", "renormalise", "drop"}, optional
        What happens to probability outside κ's range. The arcsines fold it back and the others
        censor it.
    sampling : {"transformed", "original", "binomial"}
        Normal errors on the transformed scale, by the delta method; normal errors on the original
        scale, y = κ(x'β + u) + e; or exact counts out of `n`.
    counts : bool, optional
        For binomial sampling, whether the outcome is a count or a proportion. Needed only if all
        are 0 or 1.
    missing : {"refuse", "drop"}
        For rows that lack the area or a covariate.
    effects : "normal", Effect, or a list of those
        The distribution of u. Those in a list are added together.

    Examples
    --------
    >>> milk = bf.datasets.load("milk")
    >>> model = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd", transform="log")
    >>> est = model.fit(engine="grid", seed=1).predict()
    >>> est.to_frame()[["area", "direct", "estimate", "se"]].head(2).round(2)
       area  direct  estimate    se
    0     1    1.10      1.04  0.11
    1     2    1.08      1.05  0.07
    """

    def __init__(
        self,
        formula: str,
        data: Table,
        *,
        area: str,
        variance: str | None = None,
        se: str | None = None,
        n: str | None = None,
        transform: FamilyName | Transform | None = None,
        lam: Lam | None = None,
        lam_bounds: LamBounds | None = None,
        shift: float | None = None,
        bounds: Interval | None = None,
        tails: Tails | None = None,
        sampling: SamplingName = "transformed",
        counts: bool | None = None,
        missing: Missing = "refuse",
        effects: Effects = "normal",
    ) -> None:
        options = AreaOptions(
            formula=formula,
            area=area,
            variance=variance,
            se=se,
            n=n,
            transform=transform or sampling_model(sampling).default_transform,
            lam=lam,
            lam_bounds=lam_bounds,
            shift=shift,
            bounds=bounds,
            tails=tails,
            sampling=sampling,
            counts=counts,
            missing=missing,
        )
        super().__init__(self._specify(data, options, effects))

    def _specify(
        self, data: Table, options: AreaOptions, effects: Effects
    ) -> Specification[AreaData]:
        return specify_areas(data, options, effects)

    def _posterior(self, sample: PosteriorSample[AreaData], record: Record) -> AreaPosterior:
        return AreaPosterior(sample, record)

    def fit_eb(self, method: AreaMethod = "reml") -> AreaEB:
        """Fit by a frequentist method, with λ by profile likelihood unless the model fixes it.

        Parameters
        ----------
        method : {"reml", "ml", "fh", "pr", "amrl", "ampl", "amrl_yl", "ampl_yl", "hl"}
            The estimator of the model variance. The last five are never 0.

        Examples
        --------
        >>> model = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd")
        >>> print(f"{model.fit_eb().params['sigma2_u']:.5f}")
        0.01855
        """
        return fit_area_eb(self._spec, method, self._spec.data.transformation.eb_bounds)
