"""The same log-likelihood as `GeneralLikelihood`, several times faster, under Johnson's errors.

A cell is a sub-area if the model has any, and otherwise an area. Most terms are the same throughout
a cell, and are worked out once for each. The rest are two matrix products. The units are taken in
batches that stay in the processor's cache.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from bayesfh.data.units import UnitData
from bayesfh.engines.hamiltonian import johnson_loops as loops
from bayesfh.engines.hamiltonian.outcome import SeriesOutcome
from bayesfh.engines.hamiltonian.sparse_rows import sparse_rows, times
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.terms.base import Coefficients, GroupEffects, Term
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.sparse import indicator_matrix

_BATCH_UNITS = 4096
_LEAST_ROUGH_TERM = 1e-5
"""A term of z's series whose root mean square is smaller is left out of a rough gradient."""


@dataclass(frozen=True)
class _Batch:
    """Some units in a row.

    Attributes
    ----------
    for_residual : (rows, units): the terms of z's series, and then θ's columns with a minus sign.
    for_spread : the spread's columns, likewise.
    first_cell, ends : the first unit's cell; and where each cell's units begin and end.
    slopes : what a cell's slope multiplies.
    """

    for_residual: Array
    for_spread: Array
    first_cell: int
    ends: Array
    slopes: Array
    weights: Array

    def roughened(self, rows: Array) -> "_Batch":
        """In single precision, and with only these rows for the residual."""
        return replace(
            self,
            for_residual=self.for_residual[rows].astype(np.float32),
            for_spread=self.for_spread.astype(np.float32),
        )


class FusedLikelihood:
    """It takes the arguments of `GeneralLikelihood`, and is called as that is."""

    def __init__(
        self,
        model: NormalisedModel[UnitData],
        outcome: SeriesOutcome,
        terms: Sequence[Term],
        places: Sequence[slice],
        names: Sequence[str],
    ) -> None:
        self._outcome = outcome
        self._of_shape = slice(len(model.spec.shape_bounds))  # which comes first
        of_errors = ("sigma_e", "error_skew", "error_tail")
        self._of_errors = np.array([names.index(name) for name in of_errors])
        cells = model.data.smallest_groups
        count = places[-1].stop
        by_cell = sparse.lil_array((loops.CELL_PARTS * len(cells.sizes), count))
        designs = {name: [np.empty((0, len(cells.codes)))] for name in ("theta", "spread")}
        self._dense: dict[str, Array] = {name: np.empty(0, int) for name in designs}
        slopes = np.zeros(len(cells.codes))

        for term, place in zip(terms, places, strict=True):
            if isinstance(term, Coefficients) and not term.is_area_level:
                designs[term.predictor].append(term.design.T)
                self._dense[term.predictor] = np.r_[self._dense[term.predictor], place]
                continue
            part, rows = loops.PARTS[term.predictor], term.matrix()[cells.starts]
            if isinstance(term, GroupEffects) and term.factor is not None:
                assert term.predictor == "theta" and not slopes.any()
                part, slopes = loops.SLOPE, term.factor
                rows = indicator_matrix(term.groups.codes[cells.starts], term.size)
            by_cell[part :: loops.CELL_PARTS, place] = rows
        self._to_cells, self._from_cells = sparse_rows(by_cell), sparse_rows(by_cell.T)

        for_residual = np.vstack([outcome.of_z, -np.vstack(designs["theta"])])
        for_spread = np.vstack(designs["spread"])
        batches = -(-len(cells.codes) // _BATCH_UNITS)
        self._batches = []
        for start, stop in pairwise(np.linspace(0, len(cells.codes), batches + 1).astype(int)):
            codes = cells.codes[start:stop]
            batch = _Batch(
                np.ascontiguousarray(for_residual[:, start:stop]),
                np.ascontiguousarray(for_spread[:, start:stop]),
                int(codes[0]),
                np.searchsorted(codes, np.arange(codes[0], codes[-1] + 2)),
                np.ascontiguousarray(slopes[start:stop]),
                np.ascontiguousarray(model.spec.weights_or_ones[start:stop]),
            )
            self._batches.append(batch)

        matters = np.ones(len(for_residual), bool)
        matters[: len(outcome.of_z)] = np.mean(outcome.of_z**2, axis=1) > _LEAST_ROUGH_TERM**2
        self._rough_rows = np.flatnonzero(matters)
        self._rough_batches = [batch.roughened(self._rough_rows) for batch in self._batches]

    def __call__(self, coefficients: Array, scalars: Array) -> tuple[Array, Array, Array]:
        return self._over(self._batches, slice(None), coefficients, scalars)

    def roughly(self, coefficients: Array, scalars: Array) -> tuple[Array, Array, Array]:
        """With each unit's figures in single precision. Their sums stay in double."""
        return self._over(self._rough_batches, self._rough_rows, coefficients, scalars)

    def _over(
        self, batches: Sequence[_Batch], rows: Array | slice, coefficients: Array, scalars: Array
    ) -> tuple[Array, Array, Array]:
        """`rows` are those of the residual that the batches hold."""
        polynomials, their_slopes = self._outcome.basis(scalars[:, self._of_shape])
        of_residual = np.concatenate([polynomials, coefficients[:, self._dense["theta"]]], axis=1)
        of_spread = coefficients[:, self._dense["spread"]]
        in_cells = times(self._to_cells, coefficients)
        errors = np.ascontiguousarray(scalars[:, self._of_errors])

        by_residual = np.zeros(of_residual.shape)
        sums = _sums(batches, of_residual[:, rows], of_spread, in_cells, errors)
        totals, by_residual[:, rows], by_spread, by_cell = sums

        terms = polynomials.shape[1]
        by_coefficient = times(self._from_cells, by_cell)
        by_coefficient[:, self._dense["theta"]] = by_residual[:, terms:]
        by_coefficient[:, self._dense["spread"]] = by_spread
        by_scalar = np.zeros(scalars.shape)
        by_scalar[:, self._of_errors] = totals[:, 1:]
        by_polynomial = by_residual[:, :terms] + self._outcome.of_jacobian
        by_scalar[:, self._of_shape] = np.vecdot(by_polynomial, their_slopes)[:, None]
        return totals[:, 0] + polynomials @ self._outcome.of_jacobian, by_coefficient, by_scalar


def _sums(
    batches: Sequence[_Batch], of_residual: Array, of_spread: Array, in_cells: Array, errors: Array
) -> tuple[Array, Array, Array, Array]:
    """The log-likelihood beside its derivatives by `errors`; then those by the other three."""
    totals, by_cell = np.zeros((len(errors), 4)), np.zeros(in_cells.shape)
    by_residual, by_spread = np.zeros(of_residual.shape), np.zeros(of_spread.shape)
    precision = batches[0].for_residual.dtype
    of_residual, of_spread = of_residual.astype(precision), of_spread.astype(precision)
    for batch in batches:
        # Each of these two ends up holding the derivatives by itself.
        residual, spread = of_residual @ batch.for_residual, of_spread @ batch.for_spread
        cells = batch.first_cell, batch.ends, batch.slopes
        location = loops.add_cells(residual, spread, in_cells, *cells)
        loops.score(residual, spread, location, errors, batch.weights, totals)
        loops.gather_cells(residual, spread, location, by_cell, *cells)
        by_residual += (batch.for_residual @ residual.T).T
        by_spread += (batch.for_spread @ spread.T).T
    return totals, by_residual, by_spread, by_cell
