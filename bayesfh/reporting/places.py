"""One geography's figures with its places' names, and what must be withheld of them."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesfh.data.labels import label_keys, locate
from bayesfh.estimates.flags import FlagRule
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.table import EstimateTable
from bayesfh.population.indicators.names import mean_of, total_of
from bayesfh.runtime.arrays import Array

FEWEST_SAMPLED = 3
"""A direct estimate from fewer units is all but one of them, and so is withheld too."""


@dataclass(frozen=True)
class Places:
    """One geography of a report.

    Attributes
    ----------
    geography : its name in an analysis.
    names : by a place's key; empty if the codes stand alone.
    regions : by an area's key, its region's.
    withheld : by indicator, the rows whose figures are taken out of the table.
    """

    table: EstimateTable
    geography: str = ""
    names: Mapping[str, str] = field(default_factory=dict)
    regions: Mapping[str, str] = field(default_factory=dict)
    withheld: Mapping[str, Array] = field(default_factory=dict)

    @cached_property
    def keys(self) -> Array:
        return label_keys(self.table.areas)

    def name_of(self, labels: pd.Index | pd.Series) -> list[str]:
        """For sentences and plots. A name that several places have gets the code too."""
        uses = Counter(self.names.values())
        return [
            f"{name} ({label})" if uses[name] > 1 else name
            for key, label in zip(label_keys(labels), labels, strict=True)
            for name in [self.names.get(key, str(label))]
        ]

    def name_and_code(self, labels: pd.Index | pd.Series) -> list[tuple[str, str]]:
        """For tables. The code is empty if it is the name."""
        codes = list(map(str, labels))
        names = list(map(self.names.get, label_keys(labels), codes))
        return [
            (name, "" if name == code else code) for name, code in zip(names, codes, strict=True)
        ]

    def rows_of(self, indicator: str) -> pd.DataFrame:
        """As the table's, with any `population` and with the flag "withheld"."""
        rows = self.table.rows_of(indicator)
        if self.table.sizes is not None:
            rows["population"] = np.asarray(self.table.sizes, float)
        return rows.assign(flag=rows["flag"].mask(self.is_withheld(indicator), "withheld"))

    def frame(self) -> pd.DataFrame:
        """As the table's, with each place's `name`, `region` and `population`."""
        table, count = self.table, len(self.table.quantities)
        frame = table.frame()
        is_withheld = np.column_stack(list(map(self.is_withheld, table.quantities))).ravel()
        frame["flag"] = frame["flag"].mask(is_withheld, "withheld")
        by_row: dict[str, Any] = {
            "name": [self.names.get(key) for key in self.keys],
            "region": [self.regions.get(key) for key in self.keys],
            "population": np.full(len(self.keys), np.nan) if table.sizes is None else table.sizes,
        }
        for position, (name, values) in enumerate(by_row.items(), 1):
            frame.insert(position, name, np.repeat(values, count))
        return frame

    def is_withheld(self, indicator: str) -> Array:
        return self.withheld.get(indicator, np.zeros(len(self.keys), bool))

    def to_withhold(self, min_population: float | None) -> dict[str, Array]:
        """Suppressed figures and small places. A total goes with the mean that gives it."""
        table = self.table
        is_small = np.zeros(len(self.keys), bool)
        if min_population is not None:
            is_small = np.asarray(table.sizes) < min_population
        own = {name: is_small | (table.flags(name) == "suppress") for name in table.quantities}
        return {
            name: rows | own.get(total_of(name) or mean_of(name) or name, False)
            for name, rows in own.items()
        }

    def without(self, withheld: Mapping[str, Array]) -> Self:
        """The others keep their flags, although a default rule looks at all the areas."""
        table = self.table
        rules = dict(table.rules)
        for name in table.quantities:
            if name not in table.rules:
                graded = mean_of(name) if table.is_number_of_poor(name) else name
                rules[str(graded)] = table.rule(name)
        is_thin = table.n < FEWEST_SAMPLED
        quantities = {
            name: _blanked(quantity, withheld[name], is_thin)
            for name, quantity in table.quantities.items()
        }
        table = replace(table, quantities=quantities, rules=rules, before=None)
        return replace(self, table=table, withheld=withheld)

    def rows_in(self, regions: "Places") -> Array:
        """Each row's among those of its regions, which have no periods."""
        return locate(np.array([self.regions[key] for key in self.keys], object), regions.keys)


def _blanked(quantity: Quantity, rows: Array, is_thin: Array) -> Quantity:
    columns = {
        name: np.where(rows | (is_thin & name.startswith("direct")), np.nan, values)
        for name, values in quantity.columns.items()
    }
    draws = None if quantity.draws is None else np.where(rows, np.nan, quantity.draws)
    return replace(quantity, columns=columns, draws=draws)


@dataclass(frozen=True)
class Geographies:
    """The areas; and any regions, and all areas together, for the indicators that they have."""

    areas: Places
    regions: Places | None = None
    whole: Places | None = None

    def __iter__(self) -> Iterator[Places]:
        """From the widest to the finest."""
        return (places for places in (self.whole, self.regions, self.areas) if places is not None)

    def with_rules(self, rules: Mapping[str, FlagRule]) -> Self:
        def flagged(places: Places) -> Places:
            return replace(
                places, table=replace(places.table, rules={**places.table.rules, **rules})
            )

        regions, whole = (places and flagged(places) for places in (self.regions, self.whole))
        return type(self)(flagged(self.areas), regions, whole)

    def withholding(self, min_population: float | None) -> Self:
        """A region of one area has that area's figures, so the two are withheld together."""
        areas, regions, whole = self.areas, self.regions, self.whole
        of_areas = areas.to_withhold(min_population)
        if regions is not None:
            of_regions = regions.to_withhold(min_population)
            rows = areas.rows_in(regions)
            is_alone = np.bincount(rows)[rows] == 1
            for name, is_withheld in of_regions.items():
                of_areas[name] = of_areas[name] | (is_alone & is_withheld[rows])
                is_withheld[rows[is_alone & of_areas[name]]] = True
            regions = regions.without(of_regions)
        whole = whole and whole.without(whole.to_withhold(min_population))
        return type(self)(areas.without(of_areas), regions, whole)
