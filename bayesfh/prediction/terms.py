"""A posterior's further terms for the units of a census."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from bayesfh.data.labels import locate, name_areas, near_matches
from bayesfh.errors import BayesFHError
from bayesfh.model.draws import Draws
from bayesfh.model.terms.base import InCensus, Term
from bayesfh.model.terms.total import TermSum
from bayesfh.population.census.loading import AreaUnits
from bayesfh.population.census.scan import ScannedCensus
from bayesfh.population.simulation.superpopulation import BitsFor, NextBlock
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
        by_predictor: dict[str, list[tuple[Term, InCensus]]] = {}
        for part in self.terms.parts:
            term_rows = part.in_census(area, units, bits_for)
            by_predictor.setdefault(part.predictor, []).append((part, term_rows))
        sums = {name: self._sum_of(parts, precision) for name, parts in by_predictor.items()}

        def next_block(sets: Array) -> dict[str, Array]:
            rows = slice(sets[0], sets[-1] + 1)
            return {name: sum_for(rows) for name, sum_for in sums.items()}

        return next_block

    def _sum_of(
        self, parts: list[tuple[Term, InCensus]], precision: type
    ) -> Callable[[slice], Array]:
        """From a run of draws to the terms' sum. Those with columns share one matrix product."""
        all_columns = [term_rows.columns for _, term_rows in parts if term_rows.columns is not None]
        columns = _stacked(all_columns, precision) if all_columns else None

        def sum_for(rows: slice) -> Array:
            of_columns, of_units = [], []
            for part, term_rows in parts:
                coefficients, scale = self._drawn(part, precision)
                loadings = term_rows.loadings(coefficients[rows], scale[rows])
                if term_rows.columns is None:
                    of_units.append(loadings)
                else:
                    of_columns.append(loadings)
            if columns is not None:
                of_units.append(np.hstack(of_columns) @ columns)
            return _summed(of_units)

        return sum_for


def _stacked(columns: list[Array], precision: type) -> Array:
    """Arrays of shape (k, units) or (k, 1), one below the other."""
    width = max(item.shape[1] for item in columns)
    widened = [np.broadcast_to(item, (len(item), width)) for item in columns]
    return np.concatenate(widened, dtype=precision)


def _summed(terms: list[Array]) -> Array:
    """The narrowest first, and then into the wide arrays' own memory."""
    total, *others = sorted(terms, key=np.size)
    for term in others:
        term += total
        total = term
    return total


def check_has_context(terms: TermSum, census: ScannedCensus) -> None:
    if terms.context is None or terms.features is None:
        return
    unknown = locate(census.area_keys, terms.features.keys) < 0
    if unknown.any():
        hint = near_matches(census.area_keys[unknown], terms.features.keys)
        raise BayesFHError(
            f"The model has no context for {name_areas(census.area_labels, unknown)}, which its "
            f"census= lacked. Give the model a census that has every area.{hint}"
        )
