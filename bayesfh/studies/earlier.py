"""Folders that an earlier release began, whose estimators may since have been corrected."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayesfh.errors import BayesFHError, listing, warn
from bayesfh.runtime.arrays import Array
from bayesfh.studies.folder import Folder
from bayesfh.studies.replicates import Plan
from bayesfh.studies.targets import Aggregation, Batch


def check_earlier(
    folder: Folder,
    plan: Plan,
    targets: Mapping[str, Aggregation],
    stored: Mapping[tuple[str, range], Batch | None],
) -> None:
    """Warn if the stored replicates are no longer what the estimators give; refuse to add to them.

    An estimator can be any function, so the only sure test is to run a stored replicate again.
    """
    repeated = {name: _repeated(folder, plan, name, targets[name]) for name in targets}
    for scenario in folder.unconfirmed:
        # The truth alone could be that of another sample size, so some estimator must agree too.
        if not (repeated[scenario].truth and repeated[scenario].estimators.any()):
            raise folder.of_another_study(["scenarios"])

    agree = np.all([item.estimators for item in repeated.values()], axis=0)
    changed = [name for name, agrees in zip(plan.estimators, agree, strict=True) if not agrees]
    if not changed:
        return
    cause = (
        f"{folder.path} was begun by an earlier bayesfh, and {listing(changed)} no longer give "
        "what it holds"
    )
    if any(batch is None for batch in stored.values()):
        raise BayesFHError(
            f"{cause}. Adding to it would mix old and new replicates. Choose a new folder; or, to "
            f"see the old results, ask for the {folder.finished(list(targets))} replicates that it "
            "has."
        )
    warn(f"{cause}. These are the old results. Run the study in a new folder for today's.")


class _Repeated(NamedTuple):
    """Whether a stored replicate's truth, and each estimator's values, come out again."""

    truth: bool
    estimators: Array


def _repeated(folder: Folder, plan: Plan, scenario: str, targets: Aggregation) -> _Repeated:
    """A scenario with no stored replicate has nothing that could be mixed up."""
    first = folder.first_batch(scenario)
    if first is None:
        return _Repeated(True, np.ones(len(plan.estimators), bool))
    replicates, stored = first
    fresh = plan.run((scenario, targets, replicates[:1]))
    old, new = stored.values[0], fresh.values[0]
    if old.shape != new.shape:
        return _Repeated(False, np.zeros(len(plan.estimators), bool))

    # Searches and censuses keep about five digits from one processor to the next.
    size = np.abs(np.nan_to_num(old)).mean(axis=-1, keepdims=True)
    is_same = np.isclose(new, old, rtol=1e-4, atol=1e-4 * size, equal_nan=True)
    is_same_truth = np.allclose(fresh.truth[0], stored.truth[0], rtol=1e-9, equal_nan=True)
    return _Repeated(is_same_truth, is_same.all(axis=(1, 2)))
