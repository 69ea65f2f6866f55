"""Estimates, and the questions that they answer."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesfh.data.labels import factorise, label_keys, locate, name_areas, near_matches, values_by_label
from bayesfh.data.table import column, numbers
from bayesfh.errors import BayesFHError, check_choice, check_count, check_number, listing
from bayesfh.results import shares as weighting
from bayesfh.results.pictures import EstimatePictures
from bayesfh.results.quantity import summarise
from bayesfh.runtime.arrays import Array, blocks


class Estimates(EstimatePictures):
    """Estimates by area and indicator, as `predict` returns them. Methods return new objects.

    Attributes
    ----------
    areas : pandas.Index
    level : float
        The intervals' probability.
    cv_limits : (float, float)
    notes : tuple of str
        Every warning and remark that applies to these numbers.
    """

    def _draws(self, indicator: str | None, question: str) -> Array:
        if not self._is_posterior:
            raise BayesFHError(
                f"{question} needs joint posterior draws, which an empirical Bayes result does not have: it holds a "
                'point and an MSE for each area. Use model.fit(), with engine="grid" if speed matters.'
            )
        return self._quantities[self._name(indicator)].draws

    def draws(self, indicator: str | None = None) -> pd.DataFrame:
        """The joint posterior draws, with one column per area."""
        return pd.DataFrame(self._draws(indicator, "draws()"), columns=self.areas, copy=True)

    def exceedance(self, value: Any, indicator: str | None = None) -> pd.Series:
        """The posterior probability that each area exceeds a value: one number, or one for each area."""
        draws = self._draws(indicator, "The probability of exceeding a value")
        limit = (
            self._numbers("value", value) if isinstance(value, Mapping | pd.Series) else check_number("value", value)
        )
        defined = np.isfinite(draws).sum(axis=0)
        share = (draws > limit).sum(axis=0) / np.where(2 * defined >= len(draws), defined, np.nan)
        return pd.Series(share, self.areas.rename("area"), name="probability")

    def ranks(self, indicator: str | None = None, *, k: int | None = None, worst: str = "highest") -> pd.DataFrame:
        """Each area's mean rank with an interval, and its probability of being among the worst `k`.

        Rank 1 is the worst, which is the "highest" value or the "lowest". Ties are broken at random.
        `k` is a tenth of the areas by default.
        """
        check_choice("worst", worst, ("highest", "lowest"))
        draws, count = self._draws(indicator, "Ranking with uncertainty"), len(self.areas)
        k = max(1, round(count / 10)) if k is None else check_count("k", k)
        if k > count:
            raise BayesFHError(f"k={k} is more than the {count} areas. Choose a smaller k.")
        if (undefined := np.isnan(draws).any(axis=0)).any():
            raise BayesFHError(
                f"This indicator is at times undefined for {name_areas(self.areas, undefined)}. Rank another."
            )
        ranks, rng = np.empty(draws.shape, np.int32), np.random.default_rng(0)
        for block in blocks(len(draws), count):
            order = np.lexsort((rng.random(draws[block].shape), draws[block] * (-1 if worst == "highest" else 1)))
            np.put_along_axis(ranks[block], order, np.arange(1, count + 1)[None], axis=1)
        lower, upper = np.quantile(ranks, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0, method="inverted_cdf")
        found = {
            "rank": ranks.mean(axis=0),
            "lower": lower,
            "upper": upper,
            "probability_worst": (ranks <= k).mean(axis=0),
        }
        return pd.DataFrame({"area": self.areas, **found})

    def difference(self, first: Any, second: Any, indicator: str | None = None) -> pd.Series:
        """The first area minus the second: estimate, se, interval, and the probability that the first is higher."""
        draws, quantity = (
            self._draws(indicator, "The difference between two areas"),
            self._quantities[self._name(indicator)],
        )
        wanted, keys = label_keys([first, second]), label_keys(self.areas)
        a, b = found = locate(wanted, keys)
        if (found < 0).any():
            raise BayesFHError(
                f"There is no area {listing(wanted[found < 0])}.{near_matches(wanted[found < 0], keys)} The areas "
                f"are {listing(self.areas)}."
            )
        gaps = draws[:, a] - draws[:, b]
        columns = summarise(gaps[:, None], self.level, quantity.batch)
        result = {"estimate": quantity["estimate"][a] - quantity["estimate"][b]}
        result |= {name: columns[name][0] for name in ("se", "lower", "upper")}
        return pd.Series(
            result | {"probability_higher": pd.Series(gaps).dropna().gt(0).mean()}, name=f"{first} - {second}"
        )

    def aggregate(self, by: Any = None, shares: Any = None, *, indicator: str | None = None) -> Self:
        """Population-weighted means over regions, draw by draw. An EB result gives points only.

        Parameters
        ----------
        by : dict, Series or column name, optional
            Each area's region. Without it there is one result, "all".
        shares : dict, Series or column name, optional
            Each area's population or share; they are scaled to sum to 1 in each region. The census sizes by default.
        indicator : str, optional
            All by default.
        """
        regions, labels, sizes = self._regions(by, shares)
        names = [self._name(indicator)] if indicator else self.indicators
        quantities = {name: weighting.aggregate(self._additive(name), regions, self.level) for name in names}
        totals = [np.bincount(regions.codes, values) for values in (self._in_sample, self._n, sizes)]
        result = self._derived(
            quantities, "Aggregated", "with population shares", area=by if isinstance(by, str) else "region"
        )
        result = replace(result, _origin=replace(result._origin, columns=None))
        return replace(result, areas=labels, _in_sample=totals[0] > 0, _n=totals[1], _sizes=totals[2])

    def benchmark(
        self, target: Any, shares: Any = None, *, method: str = "ratio", by: Any = None, indicator: str | None = None
    ) -> Self:
        """Adjust one indicator so that its population-weighted mean equals a known figure, in every draw.

        Parameters
        ----------
        target : float, or dict or Series by region
            The known mean or rate, which is a total divided by the population. It is treated as exact.
        method : {"ratio", "difference", "variance"}
            Multiply all areas alike, add to all alike, or add in proportion to each area's variance.
        shares, by
            As in `aggregate`.
        """
        check_choice("method", method, weighting.BENCHMARK_METHODS)
        name, (regions, labels, _) = self._name(indicator), self._regions(by, shares)
        given = [target] if by is None else values_by_label("target", target, labels)
        targets = np.array([check_number("target", value) for value in given])
        quantity = weighting.benchmark(self._additive(name), regions, targets, method, self.level)
        low, high = quantity.limits
        advice = "Try another method, and check that the target is a mean and not a total."
        if (outside := (quantity["estimate"] < low) | (quantity["estimate"] > high)).any():
            raise BayesFHError(
                f"Benchmarking takes {name_areas(self.areas, outside)} outside the range {low:g} to {high:g}. {advice}"
            )
        notes = []
        if (strayed := quantity["out_of_range"] > 0).any():
            notes.append(
                f"Benchmarking takes some draws of {name_areas(self.areas, strayed)} outside the range {low:g} to "
                f"{high:g}. They are flagged, and details() has the shares. {advice}"
            )
        change = np.abs(targets / regions.average(self._quantities[name]["estimate"]) - 1).max()
        if change > 0.25:
            notes.append(
                f"The target is {change:.0%} away from the estimates' own mean. "
                "Check that it is a mean and not a total."
            )
        return self._derived(self._quantities | {name: quantity}, "Benchmarked", f"{name}, by {method}")._with_warnings(
            notes
        )

    def _derived(self, quantities: dict[str, Any], step: str, how: str, **origin: Any) -> Self:
        lost = (
            ()
            if self._is_posterior
            else (
                f"{step} EB estimates have no standard errors: "
                "the areas' errors are correlated in ways that their MSEs do not record.",
            )
        )
        source = replace(self._origin, before=self._origin.before or self, **origin)
        return replace(
            self, _quantities=quantities, _facts=self._facts | {step: how}, notes=self.notes + lost, _origin=source
        )

    def _additive(self, name: str) -> Any:
        if not self._quantities[name].additive:
            raise BayesFHError(
                f"{name!r} of a region is not an average of its areas' values. Compute it from the units with "
                "predict(census, by=...), or choose another with indicator=."
            )
        return self._quantities[name]

    def _by_area(self, argument: str, given: Any) -> pd.Series:
        if isinstance(given, str):
            if self._origin.columns is None:
                raise BayesFHError(
                    f"These estimates have no table to find {given!r} in. Give {argument}= as a Series by area."
                )
            given = column(self._origin.columns, given).set_axis(self.areas)
        return values_by_label(argument, given, self.areas)

    def _numbers(self, argument: str, given: Any) -> Array:
        return numbers(self._by_area(argument, given).to_frame(argument), argument)

    def _regions(self, by: Any, shares: Any) -> tuple[weighting.Regions, pd.Index, Array]:
        if shares is None and self._sizes is None:
            raise BayesFHError("Give each area's population or share of it, as shares=.")
        sizes = np.asarray(self._sizes) if shares is None else self._numbers("shares", shares)
        if isinstance(shares, Mapping | pd.Series):
            theirs, keys = label_keys(pd.Series(shares).dropna().index), label_keys(self.areas)
            if len(extra := theirs[locate(theirs, keys) < 0]):
                raise BayesFHError(
                    f"shares has areas without an estimate: {listing(extra)}.{near_matches(extra, keys)} A total "
                    "that includes them cannot be formed. Add them to the data, or take them out of shares."
                )
        codes, labels, _ = factorise(pd.Series("all", self.areas) if by is None else self._by_area("by", by))
        totals = np.bincount(codes, sizes)
        if (wrong := (sizes < 0) | (totals[codes] <= 0)).any():
            raise BayesFHError(
                "The shares are negative, or zero for a whole region, "
                f"at {name_areas(self.areas, wrong)}. Correct them."
            )
        return weighting.Regions(codes, sizes / totals[codes]), labels, sizes
