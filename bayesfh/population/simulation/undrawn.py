"""The outcomes of the units that were not drawn, where selection depends on the outcome.

If a unit with the outcome y is drawn with the chance π(y), the others have the population's density
times 1 - π(y) (Pfeffermann and Sverchkov 2007). To give them the population's own, beside the
sampled units' observed outcomes, would count an oversampled group twice.
"""

from dataclasses import dataclass

import numpy as np

from bayesfh.population.census.loading import AreaUnits
from bayesfh.runtime.arrays import Array

_POINTS = 60
_NEGLIGIBLE = 0.005
_MOST_ATTEMPTS = 6
_HIGHEST_CHANCE = 0.95


@dataclass(frozen=True)
class RelativeChances:
    """π(y) over the sampling fraction, as a broken line through these `outcomes` and `chances`."""

    outcomes: Array
    chances: Array

    @classmethod
    def of(cls, outcomes: Array, trend: Array) -> "RelativeChances":
        """From the sample's outcomes, and the trend t of their log weights.

        The sample's mean of exp(t) is one over the population's mean of exp(-t).
        """
        chances = np.exp(-trend) * np.exp(trend).mean()
        order = np.argsort(outcomes, kind="stable")
        spaced = order[np.linspace(0, len(order) - 1, _POINTS).round().astype(int)]
        points, first = np.unique(outcomes[spaced], return_index=True)
        return cls(points, chances[spaced][first])

    def rejection_in(self, area: AreaUnits) -> "Rejection | None":
        """None if the area's sample is too small a part of it to leave a mark on the rest."""
        if not len(area.linked):
            return None
        is_linked = np.zeros(area.size)
        is_linked[area.linked] = 1
        groups = np.zeros(area.size, int) if area.subareas is None else area.subareas
        fractions = (np.bincount(groups, is_linked) / np.bincount(groups))[groups]
        rejection = Rejection(self, fractions * (1 - is_linked))
        return rejection if rejection.attempts > 1 else None


@dataclass(frozen=True)
class Rejection:
    """`fractions` are the sampling fractions of the units' sub-areas or area; 0 if it was drawn."""

    relative: RelativeChances
    fractions: Array

    def probability(self, y: Array) -> Array:
        """Of drawing these outcomes again: 1 - (1 - π(y))/(1 - the least π)."""
        return self._at(np.interp(y, self.relative.outcomes, self.relative.chances))

    def _at(self, relative_chances: Array) -> Array:
        chance = np.minimum(self.fractions * relative_chances, _HIGHEST_CHANCE)
        least = np.minimum(self.fractions * self.relative.chances.min(), _HIGHEST_CHANCE)
        return 1 - (1 - chance) / (1 - least)

    @property
    def attempts(self) -> int:
        """So many that a further one would move any probability by under half a per cent of it."""
        highest = self._at(self.relative.chances.max())
        typical = self._at(np.ones(1))
        for attempts in range(1, _MOST_ATTEMPTS):
            if np.mean(highest * typical ** (attempts - 1)) < _NEGLIGIBLE:
                return attempts
        return _MOST_ATTEMPTS
