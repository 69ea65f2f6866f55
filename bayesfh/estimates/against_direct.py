"""Estimates that the survey's own figures contradict: an area's, or the nation's."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtr

from bayesfh.data.labels import name_areas
from bayesfh.estimates.doubts import cleared, doubted
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.table import EstimateTable
from bayesfh.runtime.arrays import Array
from bayesfh.survey.area_totals import AreaTotals

FROM_DIRECT = "far from its direct estimate"
FROM_NATION = "national figure far from the survey's"

FEWEST_UNITS = 10
"""A direct estimate's variance from fewer units is too rough to test anything by."""

_AREA_LEVEL, _NATIONAL_LEVEL = 0.002, 0.01
_LEAST_GAP = 0.03


class Gaps(NamedTuple):
    """A model's figures beside the survey's, with the error of their difference and its df."""

    model: Array
    survey: Array
    se: Array
    df: Array

    @property
    def relative(self) -> Array:
        """The model's figure over the survey's, less 1."""
        return (self.model - self.survey) / np.abs(np.where(self.survey != 0, self.survey, np.nan))

    def are_real(self, level: float) -> Array:
        """Whether each is beyond chance by a two-sided t test at this level, and over 3%."""
        t = np.abs(self.model - self.survey) / np.where(self.se > 0, self.se, np.nan)
        return (2 * stdtr(self.df, -t) < level) & (np.abs(self.relative) > _LEAST_GAP)


def gaps_from_direct(quantity: Quantity, n: Array) -> Gaps:
    """The variance of a difference is taken as the sum of the two, as by Brown et al. (2001).

    That errs upwards, since the model uses the same sample. The df are Satterthwaite's. A positive
    outcome's low estimate has a low variance too, so that is raised in proportion to the model's.
    An estimate of 0 counts as one of its standard errors there.
    """
    direct, direct_se = quantity["direct"], quantity["direct_se"]
    level = np.where(direct == 0, direct_se, direct)
    raised = np.fmax(quantity["estimate"] / np.where(level > 0, level, np.nan), 1)
    direct_variance = raised * np.where(direct_se > 0, direct_se**2, np.nan)
    variance = direct_variance + np.nan_to_num(quantity["se"]) ** 2
    df = np.where(np.isnan(quantity["direct_df"]), n - 1, quantity["direct_df"])
    df = np.maximum(np.nan_to_num(df, nan=np.inf), 1) * (variance / direct_variance) ** 2
    return Gaps(quantity["estimate"], direct, np.sqrt(variance), df)


def with_direct_check(table: EstimateTable) -> EstimateTable:
    """Doubt each estimate that its own direct one contradicts, in place of any earlier verdict.

    A small sample's Gini or quantile is biased, so only means, shares and totals are tested. So is
    only an estimate that has an error of its own, as a model may rightly shrink far.
    """
    table = cleared(table, FROM_DIRECT)
    marks = {
        name: gaps_from_direct(quantity, table.n).are_real(_AREA_LEVEL)
        & ~(table.n < FEWEST_UNITS)
        & np.isfinite(quantity["se"])
        for name, quantity in table.quantities.items()
        if quantity.is_summed
    }
    if table.origin.early_design or not np.any(list(marks.values())):
        return table
    where = name_areas(table.row_labels, np.any(list(marks.values()), axis=0))
    message = (
        f"For {where} the estimate is further from the survey's own than their errors allow. Check "
        "their data and covariates, and prefer the direct estimate where it is precise."
    )
    return doubted(table, FROM_DIRECT, marks, message)


def with_national_check(table: EstimateTable, is_weighted: bool) -> EstimateTable:
    """Doubt each indicator whose figure for the whole population the survey contradicts.

    A sample without weights may be allocated in any way. So the areas' estimates are then averaged
    by their sample sizes, and not by their populations.
    """
    totals, sizes = table.origin.totals, table.sizes
    if not isinstance(totals, AreaTotals) or table.origin.early_design:
        return table
    if totals.n.sum() < FEWEST_UNITS:
        return table
    shares = sizes if is_weighted and sizes is not None else totals.weights
    shares = shares / shares.sum()
    nation = totals.merged(np.zeros(len(shares), int))

    findings = {}
    for name in totals.means:
        quantity, direct = table.quantities[name], nation.direct(name)
        per_unit = shares / np.asarray(sizes) if quantity.is_total else shares
        model = np.array([quantity["estimate"] @ per_unit])
        se = np.sqrt(direct["direct_se"] ** 2 + quantity.variances_of(csr_array(per_unit[None])))
        df = np.nansum(quantity["direct_df"]) or totals.n.sum() - 1
        gaps = Gaps(model, direct["direct"], se, np.array([df]))
        if gaps.are_real(_NATIONAL_LEVEL)[0]:
            findings[name] = f"{gaps.relative[0]:+.0%} for {name!r}"
    if not findings:
        return table
    message = (
        "Over the whole population the model differs from the survey by more than chance: "
        f"{', '.join(findings.values())}. Check that the model has the design's weights and "
        "clusters, and that the census is comparable. Then use benchmark(survey)."
    )
    return doubted(table, FROM_NATION, list(findings), message)
