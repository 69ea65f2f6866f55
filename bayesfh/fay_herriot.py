"""The area-level model."""

from collections.abc import Sequence

from bayesfh.choices import (
    AreaMethod,
    FamilyName,
    Missing,
    SamplingName,
    Spatial,
    Tails,
    Temporal,
    Variances,
)
from bayesfh.data.area_tables.covariate_errors import CovariateVariances, error_columns
from bayesfh.data.areas import AreaData
from bayesfh.data.covariates.components import with_components
from bayesfh.data.files.composite import LabelColumns, joint_name
from bayesfh.data.formula.parsing import names_in, parse
from bayesfh.data.options import AreaOptions
from bayesfh.data.spatial.neighbours import Neighbours
from bayesfh.data.table import Table, as_table, column, distinct_names
from bayesfh.engines.sample import PosteriorSample
from bayesfh.errors import BayesFHError, listing
from bayesfh.model.effects.total import Effects
from bayesfh.model.likelihoods.area import default_transform
from bayesfh.model.specification import Specification, specify_areas
from bayesfh.results.area_eb import AreaEB, fit_area_eb
from bayesfh.results.area_posterior import AreaPosterior
from bayesfh.results.extended_eb import HUBER_K, Robustness, fit_extended_eb
from bayesfh.results.fit import Record
from bayesfh.small_area_model import SmallAreaModel
from bayesfh.transforms import Transform
from bayesfh.transforms.setup import Interval, Lam, LamBounds


class FayHerriot(SmallAreaModel[AreaData, AreaPosterior]):
    """The Fay-Herriot model, for one direct estimate y_i of each area's true mean μ_i.

    The true means follow h(μ_i; λ) = x_i'β + u_i, and `sampling` says how y_i scatters about μ_i.

    Parameters
    ----------
    formula : str
        Such as "y ~ x + C(region)". Put odd column names in backticks.
    data : DataFrame (pandas or polars) or path
        One row per area, or with `time` per area and period. A row with a missing outcome has no
        sample, and is predicted.
    area : str or list of str
        The column of area labels, or several that hold them together, such as state and county.
    moe, interval, cv : optional
        In place of `variance` or `se`: the column of margins of error, the pair of columns that
        bound an interval, or the column of coefficients of variation.
    moe_level : float, optional
        The level of `moe` or `interval`. Otherwise it is 0.9 or 0.95, with a warning.
    cv_percent : bool, optional
        Whether the CVs are in per cent. Otherwise their size tells, with a warning if in doubt.
    variance, se, n : str, optional
        The columns of sampling variances or standard errors, on the outcome's own scale, and of
        sample sizes. One is required, and `n` may join either. `n` alone serves for proportions.
    transform : str or Transform, optional
        "identity" by default, "logit" for beta and binomial sampling, and "log" for counts. See
        `bayesfh.transforms.names()`.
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
    sampling : {"auto", "gamma", "beta", "original", "transformed", "binomial", "poisson"}
        With λ random or estimated, "auto" is "gamma" for a positive outcome, "beta" for a bounded
        one, and otherwise "original", which is normal errors on the outcome's own scale. With λ
        fixed or absent it is "transformed", the papers' normal errors on the transformed scale,
        unless rates of 0 or 1 need "beta". "binomial" is for exact counts out of `n`.
    exposure : str, optional
        For counts of events, which are then Poisson: the column of populations at risk, which
        gives rates, or of expected counts, which gives ratios. It needs no variances.
    variances : {"auto", "known", "modelled"}
        "modelled" treats each variance as a noisy estimate, and pools it with those of the other
        areas as far as its sample size warrants. "auto" does that under "gamma", "beta" and an
        automatic "original", if `n` or `df` is given.
    df : str, optional
        The column of the variances' degrees of freedom, as `bf.direct` gives it; n - 1 by default.
        Give it for a clustered sample.
    counts : bool, optional
        For binomial sampling, whether the outcome is a count or a proportion. Needed only if all
        are 0 or 1.
    missing : {"refuse", "drop"}
        For rows that lack the area or a covariate.
    effects : "normal", "heavy-tailed", Effect, or a list of those
        The distribution of u. Those in a list are added together. "heavy-tailed" keeps outlying
        areas from being shrunk too far.
    neighbours : DataFrame, path, shapes, libpysal graph or dict of lists, optional
        Lets areas borrow from their neighbours. A table has two columns of area labels, and perhaps
        one of weights. Areas are always matched by label.
    spatial : {"bym2", "sar", None}
        The spatial model; "sar" is that of emdi and sae. With None, `neighbours` serve only to test
        for spatial correlation in `diagnose`.
    time : str, optional
        The column of periods: numbers, dates or ordered categories. Rows and whole periods may be
        absent. For a forecast, add the next period's rows with the outcome missing.
    temporal : {"ar1", "rw1", "iid"}
        How an area moves about its own level: autoregressively, as a random walk, or independently.
    covariate_variances : dict, optional
        For covariates that are themselves estimates, the columns of their errors' variances, as in
        {"x": "x_var"}. A pair of covariates as the key names the column of their covariance.
    covariates : list of str
        Many columns, which may be collinear, incomplete or more than the areas. Their leading
        principal components join the formula: one for every five sampled areas, up to twelve.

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
        area: LabelColumns,
        variance: str | None = None,
        se: str | None = None,
        n: str | None = None,
        transform: FamilyName | Transform | None = None,
        lam: Lam | None = None,
        lam_bounds: LamBounds | None = None,
        shift: float | None = None,
        bounds: Interval | None = None,
        tails: Tails | None = None,
        sampling: SamplingName = "auto",
        variances: Variances = "auto",
        df: str | None = None,
        counts: bool | None = None,
        missing: Missing = "refuse",
        effects: Effects = "normal",
        neighbours: Neighbours | None = None,
        spatial: Spatial | None = "bym2",
        time: str | None = None,
        temporal: Temporal = "ar1",
        covariate_variances: CovariateVariances | None = None,
        moe: str | None = None,
        moe_level: float | None = None,
        interval: tuple[str, str] | None = None,
        cv: str | None = None,
        cv_percent: bool | None = None,
        covariates: str | Sequence[str] = (),
        exposure: str | None = None,
    ) -> None:
        if covariates:
            data, formula = _with_covariates(data, formula, joint_name(area), covariates)
        usual_transform = default_transform(sampling, has_exposure=bool(exposure))
        options = AreaOptions(
            formula=formula,
            area=joint_name(area),
            variance=variance,
            se=se,
            n=n,
            transform=transform or usual_transform,
            lam=lam,
            lam_bounds=lam_bounds,
            shift=shift,
            bounds=bounds,
            tails=tails,
            sampling=sampling,
            variances=variances,
            moe=moe,
            moe_level=moe_level,
            interval=interval,
            cv=cv,
            cv_percent=cv_percent,
            df=df,
            exposure=exposure,
            counts=counts,
            missing=missing,
            neighbours=neighbours,
            spatial=spatial,
            time=time,
            temporal=temporal,
            covariate_variances=error_columns(covariate_variances),
        )
        super().__init__(self._specify(data, options, effects))

    def _specify(
        self, data: Table, options: AreaOptions, effects: Effects
    ) -> Specification[AreaData]:
        return specify_areas(data, options, effects)

    def _posterior(self, sample: PosteriorSample[AreaData], record: Record) -> AreaPosterior:
        return AreaPosterior(sample, record)

    def fit_eb(
        self,
        method: AreaMethod = "reml",
        *,
        robust: bool = False,
        k: float = HUBER_K,
        bias_correction: bool | float = False,
    ) -> AreaEB:
        """Fit by a frequentist method, with λ by profile likelihood unless the model fixes it.

        Parameters
        ----------
        method : {"reml", "ml", "fh", "pr", "amrl", "ampl", "amrl_yl", "ampl_yl", "hl"}
            The estimator of the model variance. The last five are never 0. Models in space or time
            take "reml" or "ml". Noisy covariates have Ybarra and Lohr's estimator.
        robust : bool
            The robust EBLUP, which limits the influence of outlying areas.
        k : float
            Its Huber constant. The larger, the nearer to the "ml" fit.
        bias_correction : bool or float
            Keep each robust estimate within so many standard errors of the direct one; 1 for True.

        Returns
        -------
        AreaEB
            The fit, whose `predict` gives the estimates.

        Examples
        --------
        >>> model = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd")
        >>> print(f"{model.fit_eb().params['sigma2_u']:.5f}")
        0.01855
        """
        robustness = Robustness.of(robust, k, bias_correction)
        if robustness or self._spec.data.has_structure:
            return fit_extended_eb(self._spec, method, robustness)
        return fit_area_eb(self._spec, method)


def _with_covariates(
    data: Table, formula: str, area: str, covariates: str | Sequence[str]
) -> tuple[Table, str]:
    names = distinct_names([covariates] if isinstance(covariates, str) else covariates)
    table = as_table(data, [area], [*names_in(formula), *names])
    outcome = parse(formula, table.columns).outcome
    if taken := [name for name in names if name in (outcome, area)]:
        raise BayesFHError(f"{listing(taken)} is the outcome or the area. It is no covariate.")
    sampled_areas = column(table, area)[column(table, outcome).notna()].nunique()
    table, components = with_components(table, names, sampled_areas)
    return table, " + ".join([formula, *components])
