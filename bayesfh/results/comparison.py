"""Estimates side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.labels import label_keys, near_matches
from bayesfh.errors import BayesFHError, check_choice, listing, warn
from bayesfh.reporting import plots
from bayesfh.reporting.display import Printable, Summary
from bayesfh.results.estimates import Estimates


class Comparison(Printable):
    """Several methods' estimates against a reference. Made by `compare`."""

    def __init__(self, table: pd.DataFrame, reference: str, notes: list[str]) -> None:
        self._table, self.reference, self._notes = table, reference, notes

    def to_frame(self, wide: bool = False) -> pd.DataFrame:
        """One row per area, indicator and method; with `wide`, one per area and indicator.

        `difference` is the estimate minus the reference's, `relative_difference` that over the reference's
        size, and `difference_in_sd` that over the reference's standard error. `width_ratio` compares intervals.
        """
        if not wide:
            return self._table.copy()
        table = self._table.pivot(index=["area", "indicator"], columns="method")
        return table.set_axis([f"{name} {method}" for name, method in table.columns], axis=1).reset_index()

    def summary(self) -> Summary:
        """The typical and the largest gap of each method from the reference."""
        others = self._table[self._table["method"] != self.reference]
        table = (
            others.assign(size=others["relative_difference"].abs(), gap=others["difference_in_sd"].abs())
            .groupby(["method", "indicator"], sort=False)
            .agg(
                areas=("difference", "count"),
                mean_relative=("relative_difference", "mean"),
                largest_relative=("size", "max"),
                mean_gap_in_sd=("gap", "mean"),
                largest_gap_in_sd=("gap", "max"),
                median_width_ratio=("width_ratio", "median"),
            )
        )
        return Summary(f"Comparison with {self.reference}", {}, table.reset_index(), self._notes)

    def plot_data(self, indicator: str | None = None) -> pd.DataFrame:
        """The table that `plot` draws; the gap is in standard errors if the reference has them, else relative."""
        indicator = indicator or self._table["indicator"].iloc[0]
        check_choice("indicator", indicator, set(self._table["indicator"]))
        rows = self._table[(self._table["indicator"] == indicator) & (self._table["method"] != self.reference)]
        gap = rows["difference_in_sd" if self._in_sd else "relative_difference"]
        return rows[["area", "method"]].assign(reference=rows["estimate"] - rows["difference"], gap=gap)

    def plot(self, indicator: str | None = None, *, ax: Any = None) -> Any:
        """Draw each method's gap from the reference. Returns the axes."""
        unit = f"in {self.reference} standard deviations" if self._in_sd else "relative"
        return plots.comparison(self.plot_data(indicator), self.reference, unit, ax)

    @property
    def _in_sd(self) -> bool:
        return bool(self._table["difference_in_sd"].notna().any())


def compare(estimates: Mapping[str, Estimates], reference: str | None = None) -> Comparison:
    """Set any number of estimates side by side, by area.

    Parameters
    ----------
    estimates : dict of Estimates, by name
    reference : str, optional
        The one that the others are measured against; the first posterior by default, or else the first.
    """
    if (
        not isinstance(estimates, Mapping)
        or len(estimates) < 2
        or not all(isinstance(e, Estimates) for e in estimates.values())
    ):
        raise BayesFHError(
            'Give two or more results of predict() by name: {"posterior": post.predict(), "EB": eb.predict()}.'
        )
    reference = max(estimates, key=lambda name: estimates[name]._is_posterior) if reference is None else reference
    check_choice("reference", reference, estimates)
    frames = {}
    for name, item in estimates.items():
        frame = item.to_frame()[["area", "indicator", "estimate", "se", "lower", "upper"]]
        frame = frame.set_axis(
            pd.MultiIndex.from_arrays([label_keys(frame["area"]), frame["indicator"]], names=[None, None])
        )
        frames[name] = frame.assign(width=frame["upper"] - frame["lower"])
    notes, parts, base = [], [], frames[reference]
    for name, frame in frames.items():
        if len(unshared := frame.index.symmetric_difference(base.index)):
            hint = near_matches(frame.index.levels[0], base.index.levels[0])
            if not frame.index.isin(base.index).any():
                raise BayesFHError(
                    f"{name!r} and {reference!r} share no area and indicator.{hint or ' Predict the same for both.'}"
                )
            notes.append(
                warn(f"Only one of {name!r} and {reference!r} has {listing(map(', '.join, unshared), 5)}.{hint}")
            )
        same_level = estimates[name].level == estimates[reference].level
        if not same_level:
            notes.append(
                warn(f"{name!r} and {reference!r} have intervals of different levels, so widths are not compared.")
            )
        against = base[["estimate", "se", "width"]].reindex(frame.index)
        difference, sizes = frame["estimate"] - against["estimate"], against.abs().replace(0, np.nan)
        frame = frame.assign(
            difference=difference,
            relative_difference=difference / sizes["estimate"],
            difference_in_sd=difference / sizes["se"],
            width_ratio=frame["width"] / sizes["width"] if same_level else np.nan,
        )
        frame["area"] = base["area"].astype(object).reindex(frame.index).fillna(frame["area"].astype(object))
        frame.insert(2, "method", name)
        parts.append(frame)
    table = pd.concat(parts).infer_objects()
    return Comparison(
        table.iloc[np.argsort(pd.factorize(table.index)[0], kind="stable")].reset_index(drop=True), reference, notes
    )
