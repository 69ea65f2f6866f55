"""Running replicates: each is a pure function of the seed, the scenario's name and its number."""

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
        names = vars(batches[0])
        return cls(*(np.concatenate([getattr(batch, name) for batch in batches]) for name in names))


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

    def truth_of(self, case: Case) -> Array:
        if not case.truth.index.equals(self.areas) or case.indicators != self.indicators:
            raise BayesFHError(
                "the truth must have the same areas and indicators, in the same order, in every "
                "replicate"
            )
        return case.truth.to_numpy(float).ravel()


@dataclass(frozen=True)
class Plan:
    scenarios: Mapping[str, Callable[[np.random.Generator], Case]]
    estimators: Mapping[str, Callable[[Case], Any]]
    seed: int

    def case(self, scenario: str, replicate: int) -> Case:
        case = self.scenarios[scenario](stream(self.seed, "scenario", scenario, replicate))
        if not isinstance(case, Case) or not isinstance(case.truth, pd.Series | pd.DataFrame):
            raise BayesFHError(
                f"The scenario {scenario!r} must return Case(data, truth), with the truth indexed "
                "by area."
            )
        seed = derive_seed(self.seed, "estimators", scenario, replicate) % 2**31
        return replace(case, seed=seed, _shared={})

    def run(self, task: tuple[str, Targets, range]) -> Batch:
        """A failure is recorded, and never stops the study."""
        scenario, targets, replicates = task
        fits = len(replicates), len(self.estimators)
        truth = np.full((len(replicates), targets.size), np.nan)
        values = np.full((*fits, len(FIELDS), targets.size), np.nan)
        failures = np.full(fits, "", dtype=object)
        warned = np.zeros(fits, bool)
        for row, replicate in enumerate(replicates):
            try:
                case = self.case(scenario, replicate)
                truth[row] = targets.truth_of(case)
            except Exception as error:
                failures[row] = f"the scenario failed: {type(error).__name__}: {error}"
                continue
            for position, estimator in enumerate(self.estimators.values()):
                with collected_warnings() as caught:
                    try:
                        values[row, position] = targets.align(estimator(_with_own_data(case)))
                    except Exception as error:
                        failures[row, position] = f"{type(error).__name__}: {error}"
                warned[row, position] = bool(caught)
                if not failures[row, position] and not np.isfinite(values[row, position, 0]).any():
                    failures[row, position] = "no finite estimate"
        return Batch(truth, values, failures.astype(str), warned)


def _with_own_data(case: Case) -> Case:
    """So that an estimator that changes its table does not change the next one's."""
    if isinstance(case.data, pd.DataFrame):
        return replace(case, data=case.data.copy(deep=False))
    return case
