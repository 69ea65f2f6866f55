"""Folders that an earlier release began, whose estimators may since have been corrected."""

from collections.abc import Mapping

import numpy as np

from bayesfh.errors import BayesFHError, listing, warn
from bayesfh.studies.folder import Folder
from bayesfh.studies.replicates import Batch, Plan, Targets


def check_earlier(
    folder: Folder,
    plan: Plan,
    targets: Mapping[str, Targets],
    stored: Mapping[tuple[str, range], Batch | None],
) -> None:
    """Warn if the stored replicates are no longer what the estimators give; refuse to add to them.

    An estimator can be any function, so the only sure test is to run a stored replicate again.
    """
    changed = _changed_estimators(folder, plan, targets)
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


def _changed_estimators(folder: Folder, plan: Plan, targets: Mapping[str, Targets]) -> list[str]:
    differs = np.zeros(len(plan.estimators), bool)
    for scenario, own_targets in targets.items():
        for replicates in folder.batches(scenario):
            if batch := folder.read(scenario, replicates):
                old = batch.values[0]
                (new,) = plan.run((scenario, own_targets, replicates[:1])).values
                # Searches and censuses keep about five digits from one processor to the next.
                size = np.abs(np.nan_to_num(old)).mean(axis=-1, keepdims=True)
                is_same = np.isclose(new, old, rtol=1e-4, atol=1e-4 * size, equal_nan=True)
                differs |= ~is_same.all(axis=(1, 2))
                break
    return [name for name, flag in zip(plan.estimators, differs, strict=True) if flag]
