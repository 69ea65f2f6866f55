"""Running replicates: each is a pure function of the seed, the scenario's name and its number."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.errors import BayesFHError, collected_warnings
from bayesfh.runtime.streams import derive_seed, stream
from bayesfh.studies.scenarios import Case
from bayesfh.studies.targets import FIELDS, Aggregation, Batch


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

    def run(self, task: tuple[str, Aggregation, range]) -> Batch:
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
                        values[row, position] = targets.align(estimator(_with_own_data(case)), case)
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
