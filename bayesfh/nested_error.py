"""The unit-level model."""

from collections.abc import Sequence
from dataclasses import replace

from bayesfh.choices import FamilyName, LamMethod, Missing, Spatial, Tails, UnitMethod, Zeros
from bayesfh.data.files.composite import LabelColumns, joint_name
from bayesfh.data.options import UnitOptions
from bayesfh.data.outcome_form import OutcomeForm
from bayesfh.data.spatial.neighbours import Neighbours
from bayesfh.data.table import Table, distinct_names
from bayesfh.data.units import UnitData
from bayesfh.diagnostics.posterior_checks import posterior_point
from bayesfh.engines.sample import PosteriorSample
from bayesfh.errors import BayesFHError
from bayesfh.model.effects.total import Effects
from bayesfh.model.specification import Specification
from bayesfh.model.unit_parts import Adaptive, adaptive_parts, specify_units
from bayesfh.population.census.context import AreaContext, read_context
from bayesfh.results.fit import Record
from bayesfh.results.twofold_eb import fit_twofold_eb
from bayesfh.results.unit_eb import UnitEB, fit_unit_eb
from bayesfh.results.unit_posterior import UnitPosterior
from bayesfh.small_area_model import SmallAreaModel
from bayesfh.survey.population import KeptCensus, Population, stated_rows
from bayesfh.survey.survey import Survey, table_and_design
from bayesfh.transforms import Transform
from bayesfh.transforms.setup import Interval, Lam, LamBounds


class NestedError(SmallAreaModel[UnitData, UnitPosterior]):
    """The nested-error model h(y_ij; λ) = x_ij'β + u_i + e_ij, for survey microdata.

    Parameters
    ----------
    formula : str
    data : Survey, DataFrame (pandas or polars) or path
        One row per sampled unit. A `Survey` adds the design, which the direct estimates, the
        default poverty line and the checks then follow.
    area : str or list of str
        The column of area labels, or several that hold them together.
    transform, lam, lam_bounds, bounds, effects
        As in `FayHerriot`.
    neighbours, spatial
        As there, for the posterior. Include the areas without a sample, so that they can borrow.
    shift : float, optional
        Added to the outcome. If a family needs positive outcomes and some are not, it is 1 minus
        the minimum.
    tails : {"clip", "fold"}, optional
    weights : str, optional
        A plain table's survey weights. They feed the direct estimates. They enter the fit under
        `adaptive=`, or with `weighted=True` in `fit` or `fit_eb`.
    unit : str, optional
        A column of ids that the census has too, so that sampled units keep their observed outcomes.
    missing : {"refuse", "drop"}
        For rows that lack a value.
    adaptive : bool or list of {"context", "errors", "spread", "slopes"}
        Let the data add what the plain model lacks: the areas' census means as covariates, skewed
        and heavy-tailed errors, a spread that varies by area and covariate, and slopes that vary
        by area. True adds all four. It is recommended for real data, with `engine="fast"`.
    census : Census, DataFrame or path, optional
        The population, as `predict` takes it. "context" needs it, and `predict` uses it unless it
        is given another.
    counts : str, optional
        A column of that census that says how many units each row stands for. The model and its
        saved fit remember it.
    subarea : str, optional
        A column of clusters or villages inside the areas, which get effects of their own. The
        census need not have it. With `by=` that column, `predict` gives results by sub-area.
    zeros : {"hurdle"}, optional
        Model whether an outcome is exactly 0 apart from its size. For a 0/1 outcome, use
        `transform="logit"` instead.
    covariates : list of str
        Columns whose coefficients are shrunk, so that you need not choose among them. They may be
        many, collinear or incomplete. Text is categorical. The formula's own terms are not shrunk,
        and it may be just "y ~ 1".
    smooth : bool
        Whether each number among those has a smooth curve, and not only a straight line.
    regions : str or list of str, optional
        The census's column of provinces or other groups of areas, which get effects of their own.
    trials : str, optional
        If each row is a cluster's or a group's total, the column that its cases are out of. The
        model is then the logistic one, and predicts for a census of single units or of cells.
    brackets : list of float, optional
        If the outcome is a class, the cut points between the classes. It must number them from 1,
        or be an ordered category. The first and the last class are open.
    limits : (str, str), optional
        The columns of each unit's lower and upper limit, of which an empty one is open. They count
        where the outcome is missing, and the outcome need not be a column at all.
    rounding : float, optional
        The step to which outcomes were rounded. Any that are no multiple of it are taken as exact.
    bottom_code, top_code : float, optional
        An outcome at or beyond this is known only to lie beyond it.

    Examples
    --------
    >>> sample, census = bf.datasets.load("schools_sample"), bf.datasets.load("schools")
    >>> model = bf.NestedError("enrolment ~ type", sample, area="county", transform="box-cox")
    >>> est = model.fit(engine="grid", draws=200, seed=1).predict(census, "gini")
    >>> est.to_frame()["in_sample"].value_counts().to_dict()
    {True: 40, False: 17}
    >>> options = {"transform": "box-cox", "adaptive": True, "census": census}
    >>> model = bf.NestedError("enrolment ~ type", sample, area="county", **options)
    >>> len(model.fit(engine="fast", seed=1).predict(indicators="gini").areas)
    57
    """

    def __init__(
        self,
        formula: str,
        data: Table | Survey,
        *,
        area: LabelColumns,
        transform: FamilyName | Transform = "identity",
        lam: Lam | None = None,
        lam_bounds: LamBounds | None = None,
        shift: float | None = None,
        bounds: Interval | None = None,
        tails: Tails | None = None,
        weights: str | None = None,
        unit: str | None = None,
        missing: Missing = "refuse",
        effects: Effects = "normal",
        adaptive: Adaptive = False,
        census: Population | None = None,
        counts: str | None = None,
        subarea: str | None = None,
        zeros: Zeros | None = None,
        neighbours: Neighbours | None = None,
        spatial: Spatial | None = "bym2",
        covariates: str | Sequence[str] = (),
        smooth: bool = True,
        regions: LabelColumns | None = None,
        trials: str | None = None,
        brackets: Sequence[float] | None = None,
        limits: tuple[str, str] | None = None,
        rounding: float | None = None,
        bottom_code: float | None = None,
        top_code: float | None = None,
    ) -> None:
        table, survey = table_and_design(data, weights=weights)
        outcome_form = OutcomeForm.of(
            trials=trials,
            brackets=brackets,
            limits=limits,
            rounding=rounding,
            bottom_code=bottom_code,
            top_code=top_code,
        )
        options = UnitOptions(
            formula=formula,
            area=joint_name(area),
            outcome_form=outcome_form,
            transform="logit" if trials and transform == "identity" else transform,
            lam=lam,
            lam_bounds=lam_bounds,
            shift=shift,
            bounds=bounds,
            tails=tails,
            survey=survey,
            unit=unit,
            missing=missing,
            subarea=subarea,
            zeros=zeros,
            neighbours=neighbours,
            spatial=spatial,
            adaptive=adaptive_parts(adaptive),
            covariates=distinct_names([covariates] if isinstance(covariates, str) else covariates),
            smooth=bool(smooth),
            regions=joint_name(regions) if regions else None,
        )
        self._census = None
        if census is not None:
            rows = stated_rows(census, options, counts, missing=missing)
            options = replace(options, census_counts=rows.counts, census_size=rows.size)
            self._census = KeptCensus(rows, missing)
        elif counts:
            raise BayesFHError("counts= names a column of the census. Pass census= as well.")
        super().__init__(self._specify(table, options, effects))

    def _specify(
        self, data: Table, options: UnitOptions, effects: Effects
    ) -> Specification[UnitData]:
        return specify_units(data, options, effects, self._context_for)

    def _context_for(self, data: UnitData, notes: list[str]) -> AreaContext | None:
        if self._census is None:
            return None
        return read_context(self._census.rows, data, notes)

    def _posterior(self, sample: PosteriorSample[UnitData], record: Record) -> UnitPosterior:
        spec = sample.model.spec
        record = record.checked(
            spec, posterior_point(sample), weighted=spec.likelihood_weights is not None
        )
        return UnitPosterior(sample, record, self._census)

    def fit_eb(
        self,
        method: UnitMethod = "reml",
        *,
        lam_method: LamMethod | None = None,
        weighted: bool = False,
    ) -> UnitEB:
        """Fit by a frequentist method. With `subarea=` it is the two-fold model.

        Parameters
        ----------
        method : {"reml", "ml"}
        lam_method : str, optional
            How λ is estimated: as `method` by default, or by "reml", "ml", "skewness",
            "pooled-skewness", "kolmogorov-smirnov" or "cramer-von-mises".
        weighted : bool
            Weight the coefficients and area effects, for the pseudo-EBP. λ and the variances stay
            unweighted.

        Returns
        -------
        UnitEB or TwofoldEB
            The fit, whose `predict` gives the estimates.

        Examples
        --------
        >>> crops = bf.datasets.load("crops")
        >>> model = bf.NestedError("corn ~ corn_pixels + soybean_pixels", crops, area="county")
        >>> model.fit_eb("ml").params[["sigma2_u", "sigma2_e"]].round(1).tolist()
        [47.8, 280.2]
        """
        bounds = self._spec.data.transformation.eb_bounds
        fit = fit_unit_eb if self._spec.data.subareas is None else fit_twofold_eb
        return fit(self._spec, method, lam_method or method, weighted, bounds, self._census)
