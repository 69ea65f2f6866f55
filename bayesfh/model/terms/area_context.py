"""What the census says of each area, as columns that are standardised over the areas.

`means` are the areas' means of `UnitData.all_columns`, with a row for each area.
"""

import numpy as np

from bayesfh.data.covariates.components import principal_scores
from bayesfh.data.units import UnitData
from bayesfh.runtime.arrays import Array

REACH = 0.5
"""How many standard deviations past the sampled areas' context the regression is extrapolated."""

_NO_SPREAD = 1e-9
_MOST_COMPONENTS = 15


def context_columns(
    data: UnitData, means: Array, pilot: Array, sizes: Array, is_sampled: Array
) -> tuple[Array, list[str]]:
    """The formula's columns' means, the log size, and with shrunk covariates the pilot's mean.

    A column that is the same throughout each area is its own mean, and is left out.
    """
    to_columns = np.linalg.inv(data.design.to_basis)
    size = np.abs(data.x_observed @ to_columns).max(axis=0)
    varies_within = (data.split.x_within @ to_columns).std(axis=0) > _NO_SPREAD * size
    of_formula = means[:, : data.design.size] @ to_columns / size
    columns = np.column_stack([of_formula, np.log(sizes), means @ pilot])
    names = [*(f"mean of {name}" for name in data.design.names), "log size", "mean prediction"]

    kept = np.r_[varies_within, True, data.covariates is not None]
    kept &= columns.std(axis=0) > _NO_SPREAD
    names = [name for name, is_kept in zip(names, kept, strict=True) if is_kept]
    return _standardised(columns[:, kept], is_sampled), names


def principal_components(data: UnitData, means: Array, context: Array, is_sampled: Array) -> Array:
    """Of what `context` leaves of the shrunk covariates' means, whose variances sum to about 1.

    A ridge on all of them would be one on the standardised means themselves, and the last ones add
    next to nothing.
    """
    count = 0 if data.covariates is None else len(data.covariates.linear_labels)
    columns = means[:, data.design.size :][:, :count]
    columns = _standardised(columns[:, columns.std(axis=0) > 1e-6], is_sampled)
    if not columns.size:
        return np.empty((len(means), 0))
    columns -= context @ np.linalg.lstsq(context, columns)[0]
    return principal_scores(columns / np.sqrt(columns.shape[1]), _MOST_COMPONENTS)


def _standardised(columns: Array, is_sampled: Array) -> Array:
    standardised = (columns - columns.mean(axis=0)) / columns.std(axis=0)
    sampled = standardised[is_sampled]
    return standardised.clip(sampled.min(axis=0) - REACH, sampled.max(axis=0) + REACH)
