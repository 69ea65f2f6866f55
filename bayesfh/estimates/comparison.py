"""Estimates side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesfh.data.labels import label_keys, near_matches
from bayesfh.display import plots
from bayesfh.display.style import Axes
from bayesfh.display.summary import Printable, Summary
from bayesfh.errors import BayesFHError, check_choice, listing, warn
from bayesfh.estimates.estimates import Estimates, table_of


class Comparison(Printable):
    """Several methods' estimates against a reference. Made by `compare`."""

    def __init__(self, table: pd.DataFrame, reference: str, notes: list[str]) -> None:
        self.reference = reference
        self._table = table
        self._notes = notes

    def to_frame(self, wide: bool = False) -> pd.DataFrame:
        """One row per area, indicator and method; with `wide`, one per area and indicator.

        `difference` is the estimate minus the reference's, `relative_difference` that over the
        reference's size, and `difference_in_sd` that over the reference's standard error.
        `width_ratio` compares the intervals.

        Parameters
        ----------
        wide : bool
            Whether the methods stand side by side.

        Returns
        -------
        DataFrame
            The estimates, and their gaps from the reference.
        """
        if not wide:
            return self._table.copy()
        rows = [name for name in ("area", "time", "indicator") if name in self._table]
        table = self._table.pivot(index=rows, columns="method")
        names = [f"{name} {method}" for name, method in table.columns]
        return table.set_axis(names, axis=1).reset_index()

    @property
    def _others(self) -> pd.DataFrame:
        return self._table[self._table["method"] != self.reference]

    def summary(self) -> Summary:
        """The typical and the largest gap of each method from the reference."""
        others = self._others
        others = others.assign(
            size=others["relative_difference"].abs(), gap=others["difference_in_sd"].abs()
        )
        table = others.groupby(["method", "indicator"], sort=False).agg(
            areas=("difference", "count"),
            mean_relative=("relative_difference", "mean"),
            largest_relative=("size", "max"),
            mean_gap_in_sd=("gap", "mean"),
            largest_gap_in_sd=("gap", "max"),
            median_width_ratio=("width_ratio", "median"),
        )
        return Summary(f"Comparison with {self.reference}", {}, table.reset_index(), self._notes)

    def plot_data(self, indicator: str | None = None) -> pd.DataFrame:
        """The table that `plot` draws. Gaps are in the reference's errors, or else relative.

        Parameters
        ----------
        indicator : str, optional
            By default the first.

        Returns
        -------
        DataFrame
            One row for each area and method.
        """
        indicator = indicator or self._table["indicator"].iloc[0]
        check_choice("indicator", indicator, set(self._table["indicator"]))
        rows = self._others[self._others["indicator"] == indicator]
        return rows[["area", "method"]].assign(
            reference=rows["estimate"] - rows["difference"],
            gap=rows["difference_in_sd" if self._in_sd else "relative_difference"],
        )

    def plot(self, indicator: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw each method's gap from the reference.

        Parameters
        ----------
        indicator : str, optional
            By default the first.
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Axes
            Those that were drawn on.
        """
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
        The one that the others are measured against; the first posterior by default, or else the
        first.

    Returns
    -------
    Comparison
        With tables and a plot of the gaps.

    Examples
    --------
    >>> model = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd")
    >>> post = model.fit(engine="grid", seed=1)
    >>> both = bf.compare({"EB": model.fit_eb().predict(), "posterior": post.predict()})
    >>> both.reference, bool(both.to_frame()["difference_in_sd"].abs().max() < 0.2)
    ('posterior', True)
    """
    given = list(estimates.values()) if isinstance(estimates, Mapping) else []
    if len(given) < 2 or not all(isinstance(item, Estimates) for item in given):
        raise BayesFHError(
            "Give two or more results of predict() by name: "
            '{"posterior": post.predict(), "EB": eb.predict()}.'
        )
    if reference is None:
        reference = max(estimates, key=lambda name: table_of(estimates[name]).has_draws)
    check_choice("reference", reference, estimates)

    base = _keyed(estimates[reference])
    notes = []
    parts = []
    for name, item in estimates.items():
        rows = _keyed(item)
        pair = f"{name!r} and {reference!r}"
        notes += _note_unshared(rows.index, base.index, pair)
        rows = _against(rows, base)
        if item.level != estimates[reference].level:
            rows["width_ratio"] = np.nan
            message = f"{pair} have intervals of different levels, so widths are not compared."
            notes.append(warn(message))
        rows.insert(rows.columns.get_loc("indicator") + 1, "method", name)
        parts.append(rows)
    table = pd.concat(parts).infer_objects()
    area_by_area = np.argsort(pd.factorize(table.index)[0], kind="stable")
    return Comparison(table.iloc[area_by_area].reset_index(drop=True), reference, notes)


def _keyed(estimates: Estimates) -> pd.DataFrame:
    """The rows, indexed by the key of the area and any period, and by indicator."""
    table = table_of(estimates)
    rows = table.long_frame(["estimate", "se", "lower", "upper"])
    keys = [label_keys(table.row_labels).repeat(len(table.quantities)), rows["indicator"]]
    rows = rows.set_axis(pd.MultiIndex.from_arrays(keys, names=[None, None]))
    return rows.assign(width=rows["upper"] - rows["lower"])


def _note_unshared(compared: pd.MultiIndex, base: pd.MultiIndex, pair: str) -> list[str]:
    unshared = compared.symmetric_difference(base)
    if not len(unshared):
        return []
    hint = near_matches(compared.levels[0], base.levels[0])
    if not compared.isin(base).any():
        hint = hint or " Predict the same for both."
        raise BayesFHError(f"{pair} share no area and indicator.{hint}")
    return [warn(f"Only one of {pair} has {listing(map(', '.join, unshared), 5)}.{hint}")]


def _against(rows: pd.DataFrame, base: pd.DataFrame) -> pd.DataFrame:
    """Add the gaps from the reference, and write each area's label as the reference does."""
    reference = base[["estimate", "se", "width"]].reindex(rows.index)
    sizes = reference.abs().replace(0, np.nan)
    difference = rows["estimate"] - reference["estimate"]
    labels = base["area"].astype(object).reindex(rows.index)
    return rows.assign(
        area=labels.fillna(rows["area"].astype(object)),
        difference=difference,
        relative_difference=difference / sizes["estimate"],
        difference_in_sd=difference / sizes["se"],
        width_ratio=rows["width"] / sizes["width"],
    )
