"""Where estimates come from, in terms that need no fit and no microdata."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import pandas as pd

from bayesfh.data.files.composite import with_joint_column
from bayesfh.data.labels import clean_name
from bayesfh.data.outcome_form import OutcomeForm
from bayesfh.errors import BayesFHError, listing
from bayesfh.population.indicators.threshold import PovertyLine
from bayesfh.runtime.arrays import Array
from bayesfh.survey.area_totals import AreaTotals
from bayesfh.survey.kept_totals import KeptTotals

type Totals = AreaTotals | KeptTotals


class FitTables(NamedTuple):
    """What a workbook or a report says of the fit."""

    facts: dict[str, str]
    provenance: dict[str, str]
    notes: list[str]
    parameters: pd.DataFrame
    diagnostics: pd.DataFrame
    verdict: str


class DirectOf(NamedTuple):
    """An indicator's name, and the outcome's if it is known."""

    indicator: str
    outcome: str | None


class Deferred[T]:
    """A value that is computed when it is first needed. A pickle holds the value alone."""

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute: Callable[[], T] | None = compute
        self._value: T

    def get(self) -> T:
        if (compute := self._compute) is not None:
            self._value = compute()
            self._compute = None
        return self._value

    @classmethod
    def of(cls, value: T) -> "Deferred[T]":
        return cls(lambda: value)

    def __getstate__(self) -> dict[str, Any]:
        return {"_value": self.get(), "_compute": None}


class AreaColumns(Protocol):
    """The population behind unit-level estimates. A pickle of it must hold no unit's row."""

    def column(self, name: str) -> pd.Series:
        """A column's one value in each area."""

    def constant_columns(self) -> pd.DataFrame:
        """All the columns that have one value in each area, by its key."""


@dataclass(frozen=True)
class KeptColumns:
    """Those columns alone."""

    table: pd.DataFrame

    def column(self, name: str) -> pd.Series:
        table = with_joint_column(self.table, name)
        if clean_name(name) not in table:
            raise BayesFHError(
                f"These estimates keep only the census's columns that have one value in each area, "
                f"and not {name!r}. They have {listing(table.columns)}. Give a Series by area."
            )
        return table[clean_name(name)]

    def constant_columns(self) -> pd.DataFrame:
        return self.table


def named_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Without its index, and without the columns that no name can pick, since they share one."""
    return table.loc[:, ~table.columns.duplicated(keep=False)].reset_index(drop=True)


@dataclass(frozen=True, kw_only=True)
class Origin:
    """Estimates from a user's own draws have only the first two.

    Attributes
    ----------
    outcome, area : the user's names for them.
    outcome_form : at unit level, how the survey records the outcome.
    direct_of : at area level, what the direct estimates are of, if `direct` made them.
    counted, size : "units" or "people", if that is known; and the column of the units' sizes.
    line : the poverty line, if any indicator has one.
    fit_id, data_id : they tell which fit and which data made the estimates.
    fit_tables : deferred, since the fit's checks can take far longer than a prediction.
    censoring_advice : what to do about mass outside the transformation's range.
    columns : a table with one row per area, in which shares and regions can be found by name.
    population : at unit level, what serves in its place.
    totals : at unit level, the sums from which regions' direct estimates follow.
    x_means : each area's mean design row in the population, by key.
    early_design : whether the fit was saved before format 9, and so keeps the flags that it had.
    """

    outcome: str
    area: str
    outcome_form: OutcomeForm = field(default_factory=OutcomeForm)
    direct_of: DirectOf | None = None
    counted: str | None = None
    size: str | None = None
    line: PovertyLine | None = None
    fit_id: str | None = None
    data_id: str | None = None
    fit_tables: Deferred[FitTables] | None = None
    censoring_advice: str = ""
    columns: pd.DataFrame | None = None
    population: AreaColumns | None = None
    totals: Totals | None = None
    x_means: Mapping[str, Array] = field(default_factory=dict)
    early_design: bool = False


def counted_in_words(size: str | None) -> str:
    return f"people, by the sizes in column {size!r}" if size else "units, each once"
