"""Splitting a sample, and what its held-out parts can be asked."""

from collections.abc import Sequence

import numpy as np

from bayesfh.data.reported import Reported
from bayesfh.errors import BayesFHError, listing
from bayesfh.population.indicators.catalogue import Indicator
from bayesfh.population.indicators.identified import (
    identified_default_line,
    is_identified,
    known_line,
)
from bayesfh.population.indicators.threshold import Threshold, sample_threshold
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import stream


def dealt(groups: Sequence[Array], folds: int, seed: int) -> Array:
    """Each piece's fold. Pieces are dealt out in turn, so that each group is split evenly.

    `groups` has the pieces' codes in each grouping, of which the last counts most.
    """
    order = np.lexsort((stream(seed, "folds").random(len(groups[0])), *groups))
    return np.argsort(order) % folds


def dispensable(x: Array, pieces: Array, is_out: Array) -> Array:
    """Put back the pieces that alone inform a coefficient, as those of a rare category do."""
    information, directions = np.linalg.eigh(x[~is_out].T @ x[~is_out])
    unknown = directions[:, information < 1e-10 * len(x)]
    is_needed = (np.abs(x @ unknown) > 1e-4).any(axis=1)
    return is_out & ~np.isin(pieces, pieces[is_needed])


def checked_line(
    reported: Reported,
    weights: Array | None,
    indicators: Sequence[Indicator],
    threshold: Threshold | None,
) -> float:
    """The whole sample's poverty line. The sample must give each indicator by itself."""
    if threshold is not None:
        line = sample_threshold(threshold, reported.values, weights)
    else:
        line = identified_default_line(reported, weights)
    if any(item.uses_threshold for item in indicators):
        known_line(line)
    unknown = [item.name for item in indicators if not is_identified(item, reported, weights, line)]
    if unknown:
        raise BayesFHError(
            f"The outcome is not recorded finely enough to test {listing(unknown)} against. With "
            'brackets, ask for "head_count" with one of their limits as threshold=.'
        )
    return 1.0 if np.isnan(line) else line  # which nothing then uses
