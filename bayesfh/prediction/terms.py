"""A posterior's further terms for the units of a census."""

from dataclasses import dataclass, field

import numpy as np

from bayesfh.data.labels import locate, name_areas, near_matches
from bayesfh.errors import BayesFHError
from bayesfh.model.draws import Draws
from bayesfh.model.terms.base import Term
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
    _converted: dict[tuple[str, type], tuple[Array, Array]] = field(default_factory=dict)

    def _drawn(self, part: Term, precision: type) -> tuple[Array, Array]:
        """A term's coefficients, and its scale as a column. Those of θ are on the working scale."""
        if (part.symbol, precision) not in self._converted:
            draws = self.draws
            scale = draws.parameters[part.scale] if part.scale else np.ones(len(draws))
            unit = draws.spread if part.predictor == "theta" else np.ones(len(draws))
            self._converted[part.symbol, precision] = (
                (unit[:, None] * draws.terms[part.symbol]).astype(precision),
                (unit * scale)[:, None].astype(precision),
            )
        return self._converted[part.symbol, precision]

    def in_area(self, area: AreaUnits, bits_for: BitsFor, precision: type) -> NextBlock:
        assert self.terms.features is not None
        units = self.terms.features.of_area(area, precision)
        parts = [(part, part.in_census(area, units, bits_for)) for part in self.terms.parts]

        def next_block(sets: Array) -> dict[str, Array]:
            rows = slice(sets[0], sets[-1] + 1)
            by_predictor: dict[str, list[Array]] = {}
            for part, values in parts:
                coefficients, scale = self._drawn(part, precision)
                term = values(coefficients[rows], scale[rows])
                by_predictor.setdefault(part.predictor, []).append(term)
            return {name: _summed(terms) for name, terms in by_predictor.items()}

        return next_block


def _summed(terms: list[Array]) -> Array:
    """The columns first, and then into the wide arrays' own memory."""
    total, *others = sorted(terms, key=np.size)
    for term in others:
        term += total
        total = term
    return total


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
