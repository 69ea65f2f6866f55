"""One indicator's move to its targets."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize.elementwise import find_root
from scipy.special import expit, logit

from bayesfh.choices import BenchmarkMethod
from bayesfh.errors import BayesFHError
from bayesfh.estimates.benchmarking.targets import RegionTargets
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.regions import Regions
from bayesfh.estimates.summaries import summarise
from bayesfh.runtime.arrays import Array, blocks, rows_by_code
from bayesfh.runtime.covariance import ErrorCovariance

_KEPT = ("direct", "direct_se", "direct_df", "censored", "infinite_mean")
_NEAREST = 1e-18
"""A rate of 0 is taken as this, so that it can move if its region has nothing else that can."""
_FURTHEST = 80.0
_UNMOVED = 1e-12


@dataclass(frozen=True)
class Step:
    """Each region has a number t that takes its mean to the target. A value v becomes

        "ratio": v exp(t),    "difference" or "variance": v + g t,    "logit": expit(logit v + t).

    A rate stops at its limits, and the region's other areas then move further (the truncated
    calibration of Deville and Särndal 1992).

    Attributes
    ----------
    whole : the value of a rate of 100%, or None if the indicator is no rate.
    ceiling : a rate that this one cannot exceed, as the head count is for the poverty gap.
    """

    before: Quantity
    regions: Regions
    targets: RegionTargets
    method: BenchmarkMethod
    whole: float | None
    ceiling: Quantity | None = None

    def result(self, level: float) -> Quantity:
        kept = {name: self.before[name] for name in _KEPT}
        after = self._of_points() if self.before.draws is None else self._of_draws(level)
        return replace(after, columns=after.columns | kept)

    @property
    def limits(self) -> tuple[float, float]:
        return self.before.limits if self.whole is None else (0, self.whole)

    @cached_property
    def gains(self) -> Array:
        """The g: how far each estimate moves as its region's mean does. They average 1."""
        regions, estimate = self.regions, self.before["estimate"]
        if self.method == "logit":
            values = estimate * (1 - estimate / np.maximum(self._highest("estimate"), _NEAREST))
        elif self.method == "variance":
            values = self.before["se"] ** 2
        else:
            values = estimate if self.method == "ratio" else np.ones(len(estimate))
        mean = regions.average(values)
        if self.method == "variance" and not (mean > 0).all():
            raise BayesFHError(
                'method="variance" needs standard errors. Predict with an mse=, or use "ratio" or '
                '"difference".'
            )
        moves = (mean != 0) & np.isfinite(self.targets.values)
        return values / np.where(moves, mean, np.inf)[regions.codes]

    def _highest(self, part: str) -> Any:
        """For the "estimate" or the "draws"."""
        if self.ceiling is None:
            return self.limits[1]
        return _filled(self.ceiling) if part == "draws" else self.ceiling["estimate"]

    def _moved(self, values: Array, targets: Array, highest: Any) -> tuple[Array, Array]:
        """Values of shape (rows, areas), and which of them went to a limit or past it."""
        codes, current = self.regions.codes, self.regions.average(values)
        has_target = np.isfinite(targets)
        targets = np.where(has_target, targets, current)
        low, highest = self.limits[0], np.broadcast_to(highest, values.shape)

        # The closed forms, which hold wherever no value meets a limit.
        if self.method != "ratio":
            moved = values + self.gains * (targets - current)[:, codes]
        elif self.whole is not None or (current * targets > 0).all():
            moved = values * (targets / np.where(current != 0, current, 1))[:, codes]
        else:
            raise BayesFHError(
                'method="ratio" needs totals and targets of one sign, away from zero. Use '
                '"difference".'
            )
        is_outside = (moved < low) | (moved > highest)
        if self.whole is None:
            return moved, is_outside

        must_solve = (self.regions.average(is_outside) > 0) | (current == 0)
        must_solve = (must_solve | (self.method == "logit")) & has_target
        for region, areas in enumerate(rows_by_code(codes, len(self.regions.labels))):
            if len(rows := np.flatnonzero(must_solve[:, region])):
                cells = np.ix_(rows, areas)
                wanted = targets[rows, region]
                moved[cells] = self._solved(values[cells], highest[cells], areas, wanted)
        moved = np.clip(moved, low, highest)  # of areas without a share, or by rounding
        return moved, is_outside & (self.method != "logit")

    def _solved(self, values: Array, highest: Array, areas: Array, targets: Array) -> Array:
        """One region's rates, as (rows, areas), with each row's t found numerically."""
        highest = np.maximum(highest, np.finfo(float).tiny)
        start = np.clip(values / highest, _NEAREST, 1)
        if self.method == "logit":
            start = np.minimum(logit(start), -logit(_NEAREST))
        shares, gains = self.regions.shares[areas], self.gains[areas]

        def at(t: Array, rows: Array) -> Array:
            t, top = t[:, None], highest[rows]
            if self.method == "logit":
                return top * expit(start[rows] + t)
            if self.method == "ratio":
                return top * np.minimum(start[rows] * np.exp(t), 1)
            return np.clip(values[rows] + gains * np.sinh(t), 0, top)  # sinh reaches any size

        rows = np.arange(len(values))
        lowest_mean, highest_mean = (
            at(np.full(len(rows), end), rows) @ shares for end in (-_FURTHEST, _FURTHEST)
        )
        t = np.where(targets <= lowest_mean, -_FURTHEST, _FURTHEST)
        inner = rows[(targets > lowest_mean) & (targets < highest_mean)]
        t[inner] = find_root(
            lambda t, rows: at(t, rows.astype(int)) @ shares - targets[rows.astype(int)],
            (-_FURTHEST, _FURTHEST),
            args=(inner,),
            tolerances={"xatol": 1e-13},
        ).x
        # Where none or all are poor, that must stay exactly so, or intervals would leave it out.
        moved = at(t, rows)
        return np.where(np.abs(moved - values) < _UNMOVED * highest, values, moved)

    def _moved_estimate(self, estimate: Array) -> tuple[Array, Array]:
        targets = self.targets.values[None]
        (moved,), (at_limit,) = self._moved(estimate[None], targets, self._highest("estimate"))
        return moved, at_limit

    def _of_draws(self, level: float) -> Quantity:
        """Undefined draws stay so."""
        before = self.before
        assert before.draws is not None
        filled = _filled(before)
        low, high = self.limits
        if self.method == "ratio" and not (self.targets.values <= 0).any():
            low = max(low, 0)  # a ratio cannot change the sign
        targets = self.targets.draws((low, high))
        draws, at_limit = self._moved(filled, targets, self._highest("draws"))

        # The draws' mean change is added to the exact mean, to keep its small Monte Carlo error.
        mean_change = draws.mean(axis=0) - filled.mean(axis=0)
        estimate = before["estimate"] + mean_change
        if self.whole is not None:
            estimate = np.clip(estimate, 0, self._highest("estimate"))

        draws[np.isnan(before.draws)] = np.nan
        columns = summarise(draws, level, before.batch)
        columns["estimate"], _ = self._moved_estimate(estimate)
        columns["out_of_range"] = at_limit.mean(axis=0)
        return replace(before, columns=columns, draws=draws)

    def _of_points(self) -> Quantity:
        """An EB interval keeps its shape, and is moved and scaled to the new estimate and MSE."""
        before = self.before
        estimate, at_limit = self._moved_estimate(before["estimate"])
        columns = {"estimate": estimate}
        if at_limit.any():
            columns["out_of_range"] = at_limit.astype(float)
        if before.covariance is None:
            return replace(before, columns=columns)
        covariance = BenchmarkedCovariance(
            before.covariance, self.regions, self.gains, self.targets.errors
        )
        columns["se"] = np.sqrt(covariance.diagonal(before["se"] ** 2))
        stretch = columns["se"] / np.where(before["se"] > 0, before["se"], np.inf)
        for end in ("lower", "upper"):
            moved = estimate + stretch * (before[end] - before["estimate"])
            columns[end] = np.clip(moved, *self.limits)
        return replace(before, columns=columns, covariance=covariance)


def _filled(quantity: Quantity) -> Array:
    """The draws, with an area's estimate standing in for any that are undefined."""
    assert quantity.draws is not None
    return np.where(np.isnan(quantity.draws), quantity["estimate"], quantity.draws)


@dataclass(frozen=True)
class BenchmarkedCovariance(ErrorCovariance):
    """An error e_i becomes e_i + g_i(t - ē), with ē its region's mean error and t the target's.

    t is taken to be uncorrelated with e_i - g_i ē.
    """

    inner: ErrorCovariance
    regions: Regions
    gains: Array
    errors: Array

    @property
    def _matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The shares and the gains, each as (regions, areas)."""
        return self.regions.matrix(), self.regions.matrix(self.gains)

    def times(self, columns: Array) -> Array:
        shares, gains = self._matrices
        by_region = gains @ columns
        product = self.inner.times(columns - shares.T @ by_region)
        return product + gains.T @ (self.errors[:, None] ** 2 * by_region - shares @ product)

    def diagonal(self, before: Array) -> Array:
        shares, _ = self._matrices
        regions, gains = self.regions, self.gains
        with_mean = np.zeros(len(before))  # Cov(e_i, ē)
        for block in blocks(shares.shape[0], len(before), 1 << 19):
            columns = self.inner.times(shares[block].toarray().T)
            rows = np.flatnonzero((regions.codes >= block.start) & (regions.codes < block.stop))
            with_mean[rows] = columns[rows, regions.codes[rows] - block.start]
        of_mean = regions.average(with_mean)[regions.codes]
        of_contrast = np.maximum(before - 2 * gains * with_mean + gains**2 * of_mean, 0)
        return of_contrast + (gains * self.errors[regions.codes]) ** 2
