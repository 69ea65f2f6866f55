"""What a scenario produces."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayesfh.data.labels import factorise
from bayesfh.data.table import as_table, column, numbers
from bayesfh.errors import BayesFHError
from bayesfh.population.census.census import Census, CensusRows, rows_of
from bayesfh.population.indicators.catalogue import resolve
from bayesfh.population.indicators.values import Values
from bayesfh.runtime.arrays import Array, rows_by_code


@dataclass
class Case:
    """One replicate of a scenario.

    Attributes
    ----------
    data : the sample, as a table or a `Survey`; or the table of direct estimates.
    truth : a Series of true means by area, or a DataFrame with one column per indicator.
    census : the population's covariates, as a table or a `Census`, for unit-level estimators.
    threshold : the poverty line, if any indicator needs one.
    seed : set by the study, for estimators that draw random numbers.
    regions : a Series of each area's region, named for the census's column of those.
    wider_truth : like `truth`, by geography: the name of that column, and "all" for the nation.
    """

    data: Any
    truth: pd.Series | pd.DataFrame
    census: Any = None
    threshold: float | None = None
    seed: int = 0
    _shared: dict[Any, Any] = field(default_factory=dict, repr=False)
    regions: pd.Series | None = field(default=None, kw_only=True)
    wider_truth: Mapping[str, pd.Series | pd.DataFrame] = field(default_factory=dict, kw_only=True)

    @property
    def indicators(self) -> list[str]:
        """The names of the indicators whose truth is known."""
        return ["mean"] if isinstance(self.truth, pd.Series) else list(self.truth.columns)

    def shared(self, key: Any, compute: Callable[[], Any]) -> Any:
        """Compute something, such as a fit, once for all the estimators that ask by this key.

        Parameters
        ----------
        key : hashable
            What tells one such thing from another.
        compute : function
            Called without arguments, the first time.

        Returns
        -------
        object
            What `compute` returned.
        """
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]


def true_indicators(
    population: pd.DataFrame,
    outcome: str,
    area: str,
    indicators: Any,
    threshold: float,
    people: Array | None = None,
) -> pd.DataFrame:
    codes, labels, _ = factorise(column(population, area))
    y = numbers(population, outcome)
    chosen = resolve(indicators)
    truth = []
    for rows in rows_by_code(codes, len(labels)):
        values = Values(y[None, rows], None if people is None else people[rows], threshold)
        truth.append([item.compute(values)[0] for item in chosen])
    return pd.DataFrame(truth, labels, [item.name for item in chosen])


def populations(case: Case, area: str) -> pd.Series:
    """Each area's units in the census, or its people if that has their sizes."""
    if case.census is None:
        raise BayesFHError("Regions and the nation need the areas' populations, from a census.")
    rows = rows_of(case.census) if isinstance(case.census, Census) else CensusRows(case.census)
    table = as_table(rows.table, [area])
    members = pd.Series(1.0, table.index)
    for name in filter(None, [rows.counts, rows.size]):
        members *= numbers(table, name)
    return members.groupby(column(table, area).to_numpy()).sum()
