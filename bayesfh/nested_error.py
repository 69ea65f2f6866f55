"""The unit-level model."""

from bayesfh.choices import FamilyName, LamMethod, Missing, Tails, UnitMethod
from bayesfh.data.options import UnitOptions
from bayesfh.data.table import Table
from bayesfh.data.units import UnitData
from bayesfh.engines.sample import PosteriorSample
from bayesfh.model.effects.total import Effects
from bayesfh.model.specification import Specification, specify_units
from bayesfh.results.fit import Record
from bayesfh.results.unit_eb import UnitEB, fit_unit_eb
from bayesfh.results.unit_posterior import UnitPosterior
from bayesfh.small_area_model import SmallAreaModel
from bayesfh.transforms import Transform
from bayesfh.transforms.setup import Interval, Lam, LamBounds


class NestedError(SmallAreaModel[UnitData, UnitPosterior]):
    """The nested-error model h(y_ij; λ) = x_ij'β + u_i + e_ij, for survey microdata.

    Parameters
    ----------
    formula : str
    data : DataFrame (pandas or polars) or path
        One row per sampled unit.
    area : str
        The column of area labels.
    transform, lam, lam_bounds, bounds, effects
        As in `FayHerriot`.
    shift : float, optional
        Added to the outcome. If a family needs positive outcomes and some are not, it is 1 minus
        the minimum.
    tails : {"clip", "fold"}, optional
    weights : str, optional
        Survey weights. They feed the direct estimates, and the fit only in `fit_eb(weighted=True)`.
    unit : str, optional
        A column of ids that the census has too, so that sampled units keep their observed outcomes.
    missing : {"refuse", "drop"}
        For rows that lack a value.

    Examples
    --------
    >>> sample, census = bf.datasets.load("schools_sample"), bf.datasets.load("schools")
    >>> model = bf.NestedError("enrolment ~ type", sample, area="county", transform="box-cox")
    >>> est = model.fit(engine="grid", draws=200, seed=1).predict(census, "gini")
    >>> est.to_frame()["in_sample"].value_counts().to_dict()
    {True: 40, False: 17}
    """

    def __init__(
        self,
        formula: str,
        data: Table,
        *,
        area: str,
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
    ) -> None:
        options = UnitOptions(
            formula=formula,
            area=area,
            transform=transform,
            lam=lam,
            lam_bounds=lam_bounds,
            shift=shift,
            bounds=bounds,
            tails=tails,
            weights=weights,
            unit=unit,
            missing=missing,
        )
        super().__init__(self._specify(data, options, effects))

    def _specify(
        self, data: Table, options: UnitOptions, effects: Effects
    ) -> Specification[UnitData]:
        return specify_units(data, options, effects)

    def _posterior(self, sample: PosteriorSample[UnitData], record: Record) -> UnitPosterior:
        return UnitPosterior(sample, record)

    def fit_eb(
        self,
        method: UnitMethod = "reml",
        *,
        lam_method: LamMethod | None = None,
        weighted: bool = False,
    ) -> UnitEB:
        """Fit by a frequentist method.

        Parameters
        ----------
        method : {"reml", "ml"}
        lam_method : str, optional
            How λ is estimated: as `method` by default, or by "reml", "ml", "skewness",
            "pooled-skewness", "kolmogorov-smirnov" or "cramer-von-mises".
        weighted : bool
            Weight the coefficients and area effects, for the pseudo-EBP. λ and the variances stay
            unweighted.

        Examples
        --------
        >>> crops = bf.datasets.load("crops")
        >>> model = bf.NestedError("corn ~ corn_pixels + soybean_pixels", crops, area="county")
        >>> model.fit_eb("ml").params[["sigma2_u", "sigma2_e"]].round(1).tolist()
        [47.8, 280.2]
        """
        bounds = self._spec.data.transformation.eb_bounds
        return fit_unit_eb(self._spec, method, lam_method or method, weighted, bounds)
