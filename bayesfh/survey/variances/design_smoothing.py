"""Smoothing that keeps what the design did to each area's variance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from bayesfh.data.areas import is_usable
from bayesfh.data.survey_design.design import SurveyDesign
from bayesfh.runtime.arrays import Array, distinct_pairs
from bayesfh.survey.variances.smoothing import inner_share, smooth_variances

_LEAST_UNSAMPLED = 1e-6  # so that an area that was wholly enumerated has a finite effective size


class Smoothed(NamedTuple):
    """By area: the variance, and the size of a simple random sample that has that variance."""

    variance: Array
    effective_size: Array


@dataclass(frozen=True)
class AreaDesigns:
    """The design within each area. With s a share of the area's weight and f a sampling fraction:

    Attributes
    ----------
    terms : (areas, 3). If outcomes differ by unit, by cluster and by stratum, the variance of the
        area's mean is a sum of these three times those variances: Σ(1 - f)s² over units; the same
        over clusters; and the first again if the area is not divided into strata, or else 0.
    seen : the share of the variance that linearisation finds. First-stage units are measured
        against the area's own mean, which hides 1/k of it for k of them, unless their stratum is
        the area's alone.
    df : the area's clusters less its strata.
    fraction : the share of its units that were sampled, as far as the design's fpc tells.
    """

    terms: Array
    seen: Array
    df: Array
    fraction: Array

    @classmethod
    def of(cls, survey: SurveyDesign, codes: Array, count: int) -> "AreaDesigns":
        share = survey.weights / np.bincount(codes, survey.weights, count)[codes]
        unsampled = np.maximum(survey.unsampled, _LEAST_UNSAMPLED)
        by_unit = np.bincount(codes, unsampled[survey.stratum[survey.cluster]] * share**2, count)

        # A cell is a cluster's part of an area, and a block a stratum's.
        cell_area, cell_cluster, cell_of_row = distinct_pairs(codes, survey.cluster)
        cell_share = np.bincount(cell_of_row, share)
        cell_stratum = survey.stratum[cell_cluster]
        by_cluster = np.bincount(cell_area, unsampled[cell_stratum] * cell_share**2, count)
        block_area, _, block_of_cell = distinct_pairs(cell_area, cell_stratum)
        strata = np.bincount(block_area, minlength=count)

        in_stratum = survey.sizes[cell_stratum]
        in_block = np.bincount(block_of_cell)[block_of_cell]
        elsewhere = (in_stratum - in_block) / np.maximum(in_stratum - 1, 1)
        seen = np.maximum(1 - np.bincount(cell_area, elsewhere * cell_share**2, count), 0.25)
        df = survey.df(codes, count)
        terms = np.column_stack([by_unit, by_cluster, by_unit * (strata == 1)])

        # The fpc is the first stage's. The weights show whether there was a second.
        of_clusters = np.bincount(
            cell_area, (1 - survey.unsampled[cell_stratum]) * cell_share, count
        )
        of_units = np.bincount(codes, share / survey.weights, count)
        return cls(terms, seen, df, np.minimum(of_clusters, of_units))

    def smooth(
        self, direct: Array, raw: Array, unit_variance: Array, is_share: bool = False
    ) -> Smoothed:
        """`smooth_variances`, with a size that reflects the design in place of n.

        `unit_variance` is that among the area's units, or NaN if the indicator has none.
        """
        raw = raw / self.seen
        sizes = self._sizes(direct, raw, is_share)
        if is_share:
            for _ in range(3):  # a rate is moved off 0 and 1 by half of an effective observation
                share = inner_share(direct, sizes)
                variance = smooth_variances(direct, raw, sizes, proportion=True)
                sizes = share * (1 - share) / variance
            return Smoothed(variance, sizes)
        variance = smooth_variances(direct, raw, sizes)
        known = is_usable(direct, raw) & (unit_variance > 0)
        gain = np.mean((unit_variance / (variance * sizes))[known]) if known.any() else np.nan
        return Smoothed(variance, gain * sizes)

    def _sizes(self, direct: Array, raw: Array, is_share: bool) -> Array:
        """One over the mix of `terms` that fits the variances best, in relative terms."""
        sizes = 1 / self.terms[:, 0]
        usable = is_usable(direct, raw)
        if usable.sum() < 2 * self.terms.shape[1]:
            return sizes
        for _ in range(5):
            curve = smooth_variances(direct, raw, sizes, proportion=is_share)
            weights = np.sqrt(np.maximum(self.df, 1))[usable]
            relative_terms = (self.terms * sizes[:, None])[usable]
            mix, _ = nnls(weights[:, None] * relative_terms, weights * (raw / curve)[usable])
            mix[0] = max(mix[0], 1e-3 * mix.sum())  # so that no area's variance comes to 0
            sizes = mix.sum() / (self.terms @ mix)
        return sizes
