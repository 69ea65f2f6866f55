"""What a study estimates, and putting estimators' results into arrays."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.analysis.content import NATION
from bayesfh.analysis.result import Analysis
from bayesfh.data.labels import label_keys, locate
from bayesfh.errors import BayesFHError, listing
from bayesfh.estimates.estimates import Estimates, table_of
from bayesfh.runtime.arrays import Array
from bayesfh.studies.scenarios import Case, populations

AREAS = "area"
FIELDS = ("estimate", "se", "lower", "upper")


@dataclass(frozen=True)
class Batch:
    """Consecutive replicates of one scenario.

    Attributes
    ----------
    truth : (replicates, targets), where a target is an area and an indicator.
    values : (replicates, estimators, FIELDS, targets).
    failures : (replicates, estimators): the error, or "".
    warned : (replicates, estimators).
    """

    truth: Array
    values: Array
    failures: Array
    warned: Array

    @classmethod
    def join(cls, batches: list["Batch"]) -> "Batch":
        names = vars(batches[0])
        return cls(*(np.concatenate([getattr(batch, name) for batch in batches]) for name in names))


@dataclass(frozen=True)
class Targets:
    """One geography's places and indicators, taken from a scenario's first replicate."""

    areas: pd.Index
    indicators: list[str]

    @property
    def size(self) -> int:
        return len(self.areas) * len(self.indicators)

    def align(self, result: Any) -> Array:
        """Put an estimator's result into an array of shape (FIELDS, targets)."""
        values = np.full((len(FIELDS), self.size), np.nan)
        if isinstance(result, np.ndarray):
            result = {"estimate": result}
        if isinstance(result, Mapping):
            for name, given in result.items():
                values[FIELDS.index(name)] = np.reshape(given, self.size)
            return values

        if isinstance(result, pd.Series):
            result = pd.DataFrame({"area": result.index, "estimate": result.to_numpy()})
        table = result if isinstance(result, pd.DataFrame) else result.to_frame()
        areas = locate(label_keys(table["area"]), label_keys(self.areas))
        indicators = np.zeros_like(areas)
        if "indicator" in table:
            indicators = locate(table["indicator"].to_numpy(), np.array(self.indicators))
        known = (areas >= 0) & (indicators >= 0)
        if not known.any():
            raise BayesFHError(
                "None of its areas and indicators has a truth; the truth has "
                f"{listing(self.areas, 3)}."
            )
        places = (areas * len(self.indicators) + indicators)[known]
        values[:, places] = table.reindex(columns=list(FIELDS)).to_numpy(float)[known].T
        return values


@dataclass(frozen=True)
class Aggregation:
    """A scenario's targets for its areas, and then for any wider geographies, end to end."""

    by_name: dict[str, Targets]

    @classmethod
    def of(cls, case: Case) -> "Aggregation":
        truths = _truths(case).items()
        return cls({name: Targets(truth.index, case.indicators) for name, truth in truths})

    @property
    def size(self) -> int:
        return sum(targets.size for targets in self.by_name.values())

    def split(self, batch: Batch) -> Iterator[tuple[str, Targets, Batch]]:
        start = 0
        for name, targets in self.by_name.items():
            own = slice(start, start + targets.size)
            yield (
                name,
                targets,
                replace(batch, truth=batch.truth[:, own], values=batch.values[..., own]),
            )
            start = own.stop

    def truth_of(self, case: Case) -> Array:
        truths = _truths(case)
        are_same = truths.keys() == self.by_name.keys() and all(
            truths[name].index.equals(targets.areas) and case.indicators == targets.indicators
            for name, targets in self.by_name.items()
        )
        if not are_same:
            raise BayesFHError(
                "the truth must have the same areas and indicators, in the same order, in every "
                "replicate"
            )
        return np.concatenate([truth.to_numpy(float).ravel() for truth in truths.values()])

    def align(self, result: Any, case: Case) -> Array:
        """As `Targets.align`. A geography of which the result says nothing is left missing."""
        parts = _by_geography(result, case)
        aligned = [targets.align(parts.get(name, {})) for name, targets in self.by_name.items()]
        return np.hstack(aligned)


def _truths(case: Case) -> dict[str, pd.Series | pd.DataFrame]:
    return {AREAS: case.truth, **case.wider_truth}


def _by_geography(result: Any, case: Case) -> dict[str, Any]:
    """A table names its rows' geographies in a column. `Estimates` are aggregated."""
    if isinstance(result, Estimates):
        return {AREAS: result} | _aggregated(result, case)
    table = result.to_frame() if isinstance(result, Analysis) else result
    if not (isinstance(table, pd.DataFrame) and "geography" in table):
        return {AREAS: result}
    is_wider = table["geography"].isin([*case.wider_truth, NATION])
    wider = dict(list(table[is_wider].groupby("geography")))
    return wider | {AREAS: table[~is_wider]}


def _aggregated(estimates: Estimates, case: Case) -> dict[str, pd.DataFrame]:
    """Those indicators that add up. Area-level estimates take their shares from the census."""
    table = table_of(estimates)
    summed = [name for name, quantity in table.quantities.items() if quantity.is_summed]
    if not (summed and case.wider_truth):
        return {}
    shares = None if table.sizes is not None else populations(case, table.origin.area)
    return {
        geography: pd.concat(
            estimates.aggregate(
                None if geography == NATION else case.regions, shares, indicator=name
            ).to_frame()
            for name in summed
        )
        for geography in case.wider_truth
    }
