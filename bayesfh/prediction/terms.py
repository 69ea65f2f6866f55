"""A posterior's further terms for the units of a census."""

from dataclasses import dataclass

import numpy as np

from bayesfh.data.labels import locate, name_areas, near_matches
from bayesfh.errors import BayesFHError
from bayesfh.model.draws import Draws
from bayesfh.model.terms.total import TermSum
from bayesfh.population.census import Census
from bayesfh.population.further import BitsFor, NextBlock
from bayesfh.population.loading import AreaUnits
from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class DrawnTerms:
    """Each draw is one set of parameters."""

    terms: TermSum
    draws: Draws

    def in_area(self, area: AreaUnits, bits_for: BitsFor) -> NextBlock:
        assert self.terms.features is not None
        units = self.terms.features.of_area(area)
        parts = [(part, part.in_census(area, units, bits_for)) for part in self.terms.parts]
        scales = self.draws.parameters

        def next_block(sets: Array) -> dict[str, Array]:
            rows = slice(sets[0], sets[-1] + 1)
            found: dict[str, Array] = {}
            for part, values in parts:
                scale = scales[part.scale][rows, None] if part.scale else np.ones((len(sets), 1))
                term = values(self.draws.terms[part.symbol][rows], scale)
                found[part.predictor] = found.get(part.predictor, 0) + term
            if "theta" in found:
                found["theta"] *= self.draws.spread[rows, None]
            return found

        return next_block


def check_has_context(terms: TermSum, census: Census) -> None:
    if terms.context is None or terms.features is None:
        return
    unknown = locate(census.area_keys, terms.features.keys) < 0
    if unknown.any():
        hint = near_matches(census.area_keys[unknown], terms.features.keys)
        raise BayesFHError(
            f"The model has no context for {name_areas(census.area_labels, unknown)}, which its "
            f"census= lacked. Give the model a census that has every area.{hint}"
        )
