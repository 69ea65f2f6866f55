"""What a scenario produces, and design-based scenarios."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.labels import factorise, values_by_label
from bayesfh.data.table import as_table, column, complete_rows, numbers, positive_numbers
from bayesfh.errors import BayesFHError, check_count, listing
from bayesfh.population.census.census import Census, rows_of
from bayesfh.population.indicators.catalogue import resolve
from bayesfh.population.indicators.threshold import (
    default_threshold,
    sample_threshold,
)
from bayesfh.population.indicators.values import Values
from bayesfh.runtime.arrays import Array, rows_by_code
from bayesfh.survey.survey import Survey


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
    """

    data: Any
    truth: pd.Series | pd.DataFrame
    census: Any = None
    threshold: float | None = None
    seed: int = 0
    _shared: dict[Any, Any] = field(default_factory=dict, repr=False)

    @property
    def indicators(self) -> list[str]:
        """The names of the indicators whose truth is known."""
        return ["mean"] if isinstance(self.truth, pd.Series) else list(self.truth.columns)

    def shared(self, key: Any, compute: Callable[[], Any]) -> Any:
        """Compute something, such as a fit, once for all the estimators that ask by this key."""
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


class Sampling:
    """A design-based scenario: simple random samples without replacement from your own population.

    Each sample gets a column "weight", and the estimators see the population without its outcome.

    Parameters
    ----------
    population : Census, DataFrame or path
        One row per unit, with the outcome. If a `Census` has a `size`, the truth is for people, and
        the estimators get a `Survey` and a `Census` that say so.
    n : int or dict
        The sample size: in all, in each stratum, or by stratum.
    strata : str, optional
    indicators, threshold
        As in `NestedError`'s predictions; the threshold is 60% of the population's median by
        default.
    """

    def __init__(
        self,
        population: Any,
        outcome: str,
        *,
        area: str,
        n: Any,
        strata: str | None = None,
        indicators: Any = "mean",
        threshold: Any = None,
    ) -> None:
        size = None
        if isinstance(population, Census):
            rows = rows_of(population)
            if rows.counts:
                raise BayesFHError(
                    "A study needs every unit's outcome, so its Census cannot have counts=. Give "
                    "one row per unit."
                )
            population, size = rows.table, rows.size
        table = as_table(population, [area, strata])
        table = complete_rows(table, [area, outcome, strata, size], "refuse", [])
        if "weight" in table:
            raise BayesFHError(
                'The samples get a column "weight", which the population already has. Rename it.'
            )
        y = numbers(table, outcome)
        people = positive_numbers(table, size, "sizes") if size else None
        if threshold is None:
            threshold = default_threshold(y, people)

        # A study's folder knows a scenario by these attributes' values, in this order.
        self._population = table
        self._threshold = sample_threshold(threshold, y, people)
        self._truth = true_indicators(table, outcome, area, indicators, self._threshold, people)
        covariates = table.drop(columns=outcome)
        self._census = Census(covariates, size=size) if size else covariates
        codes, labels, _ = factorise(
            column(table, strata) if strata else pd.Series("all", table.index)
        )
        self._strata = rows_by_code(codes, len(labels))
        given = (
            values_by_label("n", n, labels)
            if isinstance(n, Mapping | pd.Series)
            else [n] * len(labels)
        )
        self._sizes = np.array([check_count("n", size) for size in given])
        if (short := self._sizes > np.bincount(codes)).any():
            raise BayesFHError(
                f"n is larger than the population of {listing(labels[short])}. Lower it."
            )

    def __call__(self, rng: np.random.Generator) -> Case:
        strata = zip(self._strata, self._sizes, strict=True)
        rows = [rng.choice(stratum, size, replace=False) for stratum, size in strata]
        weights = np.repeat([len(stratum) for stratum in self._strata] / self._sizes, self._sizes)
        sample = self._population.iloc[np.concatenate(rows)].assign(weight=weights)
        if isinstance(self._census, Census):
            sample = Survey(sample, weights="weight", size=rows_of(self._census).size)
        return Case(sample, self._truth, self._census, self._threshold)
