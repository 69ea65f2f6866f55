"""Estimates as a table: what they hold, and how they print and export."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesfh.data.labels import name_areas
from bayesfh.errors import BayesFHError, check_choice, check_number, counted, listing, warn
from bayesfh.reporting import spreadsheets
from bayesfh.reporting.display import Printable, Summary
from bayesfh.results.quantity import Quantity
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.writing import PathLike

MOST_CENSORED = 0.01


@dataclass(frozen=True)
class Origin:
    """Where estimates come from.

    Attributes
    ----------
    fit : the fit that made them.
    request : the arguments of the prediction that another fit could repeat.
    columns : a table with one row per area, in which shares and regions can be looked up by name.
    x_means : each area's mean design row in the population, by key.
    before : the estimates as first predicted, if these were derived from them.
    """

    fit: Any
    outcome: str
    area: str
    request: Mapping[str, Any] = field(default_factory=dict)
    columns: pd.DataFrame | None = None
    x_means: Mapping[str, Array] = field(default_factory=dict)
    before: Any = None


@dataclass(frozen=True, repr=False, eq=False)
class EstimateTable(Printable):
    """The part of `Estimates` that holds, prints and writes the numbers."""

    areas: pd.Index
    level: float
    notes: tuple[str, ...]
    _quantities: dict[str, Quantity]
    _in_sample: Array
    _n: Array
    _sizes: Array | None
    _facts: dict[str, str]
    _origin: Origin
    cv_limits: tuple[float, float] = (0.166, 0.333)

    @property
    def indicators(self) -> list[str]:
        """The indicators' names."""
        return list(self._quantities)

    @property
    def _is_posterior(self) -> bool:
        return next(iter(self._quantities.values())).draws is not None

    def _name(self, indicator: str | None) -> str:
        if indicator is None and len(self._quantities) > 1:
            raise BayesFHError(f"These estimates hold {listing(self._quantities, 20)}. Choose one with indicator=.")
        check_choice("indicator", indicator or self.indicators[0], self._quantities)
        return indicator or self.indicators[0]

    def _long(self, columns: dict[str, Any]) -> pd.DataFrame:
        """One row per area and indicator, from functions of a quantity and from arrays over areas."""
        count = len(self._quantities)
        found = {
            name: np.column_stack([source(q) for q in self._quantities.values()]).ravel()
            if callable(source)
            else source.repeat(count)
            for name, source in columns.items()
        }
        indicator = pd.Index(self.indicators)[np.tile(np.arange(count), len(self.areas))]
        return pd.DataFrame({"area": self.areas.repeat(count), "indicator": indicator, **found})

    def to_frame(self) -> pd.DataFrame:
        """One row per area and indicator, on the outcome's own scale. What was not computed is missing.

        `se` is the posterior standard deviation or the root MSE. A posterior adds `median`, and `mcse`, the
        Monte Carlo error of `estimate`.
        """
        whole = np.isfinite(self._n).all() and (self._n % 1 == 0).all()
        columns: dict[str, Any] = {"in_sample": self._in_sample, "n": self._n.astype(int) if whole else self._n}
        columns |= (
            _getters("direct", "direct_se", "estimate", "se") | {"cv": lambda q: q.cv} | _getters("lower", "upper")
        )
        columns |= {"flag": lambda q: q.flags(self.cv_limits)} | (
            _getters("median", "mcse") if self._is_posterior else {}
        )
        return self._long(columns)

    def details(self) -> pd.DataFrame:
        """For each row of `to_frame`: the shares of draws that were censored, undefined or out of range, and Pareto k.

        k is fitted only where a single draw weighs enough to matter. `mcse` is also given for a simulated EBP.
        """
        return self._long(_getters("censored", "undefined", "out_of_range", "pareto_k", "mcse"))

    def with_cv_limits(self, caution: float, suppress: float) -> Self:
        """The same estimates, flagged "caution" above one CV and "suppress" above the other (0.2 for 20%)."""
        if not 0 < check_number("caution", caution) <= check_number("suppress", suppress):
            raise BayesFHError(f"The CV limits must be positive and in order, not {caution} and {suppress}.")
        return replace(self, cv_limits=(float(caution), float(suppress)))

    def summary(self) -> Summary:
        """The method, the first rows and the notes."""
        table = self.to_frame()
        flags = table["flag"].value_counts()
        facts = dict(self._facts)
        if len(flags):
            counts = ", ".join(f"{flags.get(name, 0):,} {name}" for name in ("publish", "caution", "suppress"))
            facts["Flags"] = f"{counts} (CV limits {self.cv_limits[0]:.1%} and {self.cv_limits[1]:.1%})"
            facts["Intervals"] = f"{100 * self.level:g}%"
        shown = table.drop(columns=["in_sample", "direct_se", "median"], errors="ignore").dropna(axis=1, how="all")
        return Summary(
            f"Estimates of {self._origin.outcome} for {counted(len(self.areas), 'area')}", facts, shown, self.notes, 20
        )

    def to_csv(self, path: Any, *, spreadsheet_safe: bool = False) -> None:
        """Write `to_frame` as UTF-8 CSV, with labels exactly as they are.

        With `spreadsheet_safe`, text that starts with = + - @ ' or a control character gets an apostrophe in
        front, so that no spreadsheet takes it for a formula, and the file gets a byte-order mark.
        """
        spreadsheets.write_csv(self.to_frame(), path, spreadsheet_safe)

    def to_excel(self, path: PathLike) -> None:
        """Write a workbook with the sheets estimates, model, parameters, diagnostics and notes."""
        fit = self._origin.fit
        about = fit.summary()
        sheets = {
            "estimates": self.to_frame(),
            "model": pd.DataFrame(
                {**about.facts, **self.summary().facts, **fit._provenance()}.items(), columns=["item", "value"]
            ),
            "parameters": about.to_frame().reset_index(),
            "diagnostics": fit.diagnose(self).to_frame(),
            "notes": pd.DataFrame({"note": [self._legend(), *dict.fromkeys([*self.notes, *about.notes])]}),
        }
        spreadsheets.write_workbook(sheets, path)

    def _legend(self) -> str:
        error = "posterior standard deviation" if self._is_posterior else "root mean squared error"
        return (
            f"Direct is the survey's own estimate; se is the {error}; cv is se over the estimate; lower and upper "
            f"bound the {100 * self.level:g}% interval. An estimate is flagged caution above a cv of "
            f"{self.cv_limits[0]:.1%} and suppress above {self.cv_limits[1]:.1%}. What was not computed is left empty."
        )

    def _doubts(self, tails: str) -> list[str]:
        found, censored = [], next(iter(self._quantities.values()))["censored"]
        if tails != "fold" and (mask := censored > MOST_CENSORED).any():
            fate = {"clip": "censored at its bound", "drop": "dropped", "renormalise": "spread over the rest"}[tails]
            found.append(
                f"Up to {censored.max():.1%} of the probability lies outside the transformation's range for "
                f"{name_areas(self.areas, mask)}, and is {fate}; details() has the shares. "
                'A family such as "dual" avoids this.'
            )
        for name, quantity in self._quantities.items():
            if (mask := quantity["undefined"] > 0).any():
                found.append(
                    f"{name!r} is undefined in some simulated populations of {name_areas(self.areas, mask)}, as a "
                    "ratio is when its denominator is not positive. They are flagged, and estimated from the other "
                    "draws if those are the majority; details() has the shares."
                )
            if (mask := quantity.unstable & ~(quantity["infinite_mean"] > 0)).any():
                found.append(
                    f"The posterior mean of {name!r} rests on a few draws (Pareto k above 0.7) for "
                    f"{name_areas(self.areas, mask)}. Report the median there."
                )
        return found

    def _with_warnings(self, notes: list[str]) -> Self:
        return replace(self, notes=(*self.notes, *map(warn, notes)))


def _getters(*names: str) -> dict[str, Any]:
    return {name: lambda quantity, name=name: quantity[name] for name in names}
