"""At area level, many covariates enter the formula as a few principal components."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesfh.data.covariates.design import CovariateDesign
from bayesfh.errors import BayesFHError, listing
from bayesfh.runtime.arrays import Array

_AREAS_PER_COMPONENT = 5
_MOST_COMPONENTS = 12


def principal_scores(columns: Array, most: int) -> Array:
    """The leading components of centred columns, as (rows, components), without any that vanish.

    Each has the sign that makes its largest loading positive, so that it is the same everywhere.
    """
    _, lengths, loadings = np.linalg.svd(columns, full_matrices=False)
    loadings = loadings[: min(most, np.count_nonzero(lengths > 1e-4 * np.sqrt(len(columns))))]
    largest = np.abs(loadings).round(6).argmax(axis=1)
    return columns @ loadings.T * np.sign(loadings[np.arange(len(loadings)), largest])


def with_components(
    table: pd.DataFrame, names: Sequence[str], sampled_areas: int
) -> tuple[pd.DataFrame, list[str]]:
    """The table with columns of components, and their names.

    They are taken over all its rows, and without the outcome. So they owe nothing to a search, and
    a category needs no sampled area.
    """
    design = CovariateDesign.of(table, names, smooth=False, notes=[])
    columns = design.columns(design.read(table).values).T
    if not columns.size:
        raise BayesFHError(f"The covariates {listing(names)} never vary. Leave them out.")
    room = np.clip(sampled_areas // _AREAS_PER_COMPONENT, 1, _MOST_COMPONENTS)
    scores = principal_scores(columns / columns.std(axis=0), int(room))
    added = {f"component_{k + 1}": values for k, values in enumerate(scores.T)}
    if taken := [name for name in added if name in table]:
        raise BayesFHError(f"covariates= needs the column names {listing(taken)}. Rename yours.")
    return table.assign(**added), list(added)
