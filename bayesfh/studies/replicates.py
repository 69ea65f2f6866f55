"""Running replicates: each is a pure function of the study's seed, the scenario's name and its number."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.labels import label_keys, locate
from bayesfh.errors import BayesFHError, collected_warnings, listing
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import derive_seed, stream
from bayesfh.studies.scenarios import Case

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
        return cls(
            *(np.concatenate(arrays) for arrays in zip(*(vars(batch).values() for batch in batches), strict=True))
        )


@dataclass(frozen=True)
class Targets:
    """The areas and indicators of a scenario, taken from its first replicate."""

    areas: pd.Index
    indicators: list[str]

    @property
    def size(self) -> int:
        return len(self.areas) * len(self.indicators)

    def align(self, result: Any) -> Array:
        """Put an estimator's result into an array of shape (FIELDS, targets)."""
        values = np.full((len(FIELDS), self.size), np.nan)
        if isinstance(result, Mapping | np.ndarray):
            for name, given in (result if isinstance(result, Mapping) else {"estimate": result}).items():
                values[FIELDS.index(name)] = np.reshape(given, self.size)
            return values
        table = (
            pd.DataFrame({"area": result.index, "estimate": result.to_numpy()})
            if isinstance(result, pd.Series)
            else result
        )
        table = table if isinstance(table, pd.DataFrame) else table.to_frame()
        areas = locate(label_keys(table["area"]), label_keys(self.areas))
        indicators = (
            locate(table["indicator"].to_numpy(), np.array(self.indicators)) if "indicator" in table else 0 * areas
        )
        known = (areas >= 0) & (indicators >= 0)
        if not known.any():
            raise BayesFHError(f"None of its areas and indicators has a truth; the truth has {listing(self.areas, 3)}.")
        places = (areas * len(self.indicators) + indicators)[known]
        values[:, places] = table.reindex(columns=list(FIELDS)).to_numpy(float)[known].T
        return values


@dataclass(frozen=True)
class Plan:
    scenarios: Mapping[str, Callable[[np.random.Generator], Case]]
    estimators: Mapping[str, Callable[[Case], Any]]
    seed: int

    def case(self, scenario: str, replicate: int) -> Case:
        case = self.scenarios[scenario](stream(self.seed, "scenario", scenario, replicate))
        if not isinstance(case, Case) or not isinstance(case.truth, pd.Series | pd.DataFrame):
            raise BayesFHError(
                f"The scenario {scenario!r} must return Case(data, truth), with the truth indexed by area."
            )
        return replace(case, seed=derive_seed(self.seed, "estimators", scenario, replicate) % 2**31, _shared={})

    def run(self, task: tuple[str, Targets, range]) -> Batch:
        scenario, targets, replicates = task
        shape = len(replicates), len(self.estimators)
        truth, values = np.full((shape[0], targets.size), np.nan), np.full((*shape, len(FIELDS), targets.size), np.nan)
        failures, warned = np.full(shape, "", dtype=object), np.zeros(shape, bool)
        for row, replicate in enumerate(replicates):
            try:
                case = self.case(scenario, replicate)
                if not case.truth.index.equals(targets.areas) or case.indicators != targets.indicators:
                    raise BayesFHError(
                        "the truth must have the same areas and indicators, in the same order, in every replicate"
                    )
                truth[row] = case.truth.to_numpy(float).ravel()
            except Exception as error:
                failures[row] = f"the scenario failed: {type(error).__name__}: {error}"
                continue
            for position, estimator in enumerate(self.estimators.values()):
                own = replace(case, data=case.data.copy(deep=False)) if isinstance(case.data, pd.DataFrame) else case
                with collected_warnings() as caught:
                    try:
                        values[row, position] = targets.align(estimator(own))
                    except Exception as error:
                        failures[row, position] = f"{type(error).__name__}: {error}"
                warned[row, position] = bool(caught)
                if not failures[row, position] and not np.isfinite(values[row, position, 0]).any():
                    failures[row, position] = "no finite estimate"
        return Batch(truth, values, failures.astype(str), warned)
