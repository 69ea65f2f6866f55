"""Stratified two-stage samples, with selection by size and nonresponse."""

from dataclasses import dataclass

import numpy as np

from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class TwoStage:
    """A design for one population. Without clusters, every unit is a cluster of its own.

    Attributes
    ----------
    cluster, response : for each unit, its cluster and its chance to respond.
    stratum, probabilities : for each cluster, its stratum and its chance to be drawn.
    per_cluster : how many units are taken from a drawn cluster, if it has so many.
    knows_response : whether the weights are divided by each unit's own chance to respond, and not
        only by its stratum's response rate.
    """

    cluster: Array
    response: Array
    stratum: Array
    probabilities: Array
    per_cluster: float
    knows_response: bool

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The respondents' rows and their weights."""
        is_drawn = self._first_stage(rng)
        sizes = np.bincount(self.cluster)
        taken = np.minimum(sizes, self.per_cluster)
        shuffled = np.lexsort((rng.random(len(self.cluster)), self.cluster))
        place_in_cluster = np.argsort(shuffled) - (sizes.cumsum() - sizes)[self.cluster]
        rows = np.flatnonzero(is_drawn[self.cluster] & (place_in_cluster < taken[self.cluster]))
        weights = (sizes / taken / self.probabilities)[self.cluster[rows]]

        responds = rng.random(len(rows)) < self.response[rows]
        if self.knows_response:
            return rows[responds], (weights / self.response[rows])[responds]
        strata = self.stratum[self.cluster[rows]]
        responding, asked = np.bincount(strata, weights * responds), np.bincount(strata, weights)
        response_rates = responding[strata] / asked[strata]
        return rows[responds], weights[responds] / response_rates[responds]

    def _first_stage(self, rng: np.random.Generator) -> Array:
        """Systematic sampling, with each stratum's clusters in a random order (Madow 1949)."""
        order = np.lexsort((rng.random(len(self.stratum)), self.stratum))
        # Each stratum's probabilities sum to a whole number, so it can have a start of its own.
        starts = rng.random(self.stratum.max() + 1)[self.stratum[order]]
        ends = self.probabilities[order].cumsum() + starts
        is_hit = np.floor(ends) > np.floor(ends - self.probabilities[order])
        return is_hit[np.argsort(order)]


def inclusion_probabilities(sizes: Array, count: int) -> Array:
    """In proportion to the sizes, and summing to `count`. Any that would pass 1 are certain."""
    is_certain = np.zeros(len(sizes), bool)
    while not is_certain.all():
        others = (count - is_certain.sum()) * sizes / sizes[~is_certain].sum()
        if (others[~is_certain] < 1).all():
            return np.where(is_certain, 1.0, others)
        is_certain |= others >= 1
    return np.ones(len(sizes))
