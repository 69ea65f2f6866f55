"""The same log-likelihood as `GeneralLikelihood`, several times faster, under Johnson's errors.

A cell is a sub-area if the model has any, and otherwise an area. Most terms are the same throughout
a cell, and are worked out once for each. The rest are two matrix products. The units are taken in
batches that stay in the processor's cache.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesfh.data.groups import Groups
from bayesfh.data.units import UnitData
from bayesfh.engines.hamiltonian import johnson_loops as loops
from bayesfh.engines.hamiltonian.outcome import SeriesOutcome
from bayesfh.engines.hamiltonian.sparse_rows import sparse_rows, times
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.terms.base import Coefficients, GroupEffects, Term
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.sparse import indicator_matrix

_BATCH_UNITS = 4096
_LEAST_APPROXIMATE_TERM = 1e-5
"""A term of z's series with a smaller root mean square is left out of approximate gradients."""


@dataclass(frozen=True)
class _Batch:
    """Some units in a row.

    Attributes
    ----------
    for_residual : (rows, units): the terms of z's series, and then θ's columns with a minus sign.
    for_spread : the spread's columns, likewise.
    first_cell, ends : the first unit's cell; and where each cell's units begin and end.
    slopes : what a cell's slope multiplies.
    weights : the units' likelihood weights.
    """

    for_residual: Array
    for_spread: Array
    first_cell: int
    ends: Array
    slopes: Array
    weights: Array

    def in_single_precision(self, rows: Array) -> "_Batch":
        """In single precision, and with only these rows for the residual."""
        return replace(
            self,
            for_residual=self.for_residual[rows].astype(np.float32),
            for_spread=self.for_spread.astype(np.float32),
        )


class _SplitTerms(NamedTuple):
    """The terms that differ between a cell's units, and those that do not.

    Attributes
    ----------
    dense, dense_places : for "theta" and "spread", the former's columns as (columns, units), and
        their places among the coefficients.
    to_cells : from all coefficients to the `CELL_PARTS` values of each cell.
    slopes : for each unit, what its cell's slope multiplies.
    """

    dense: dict[str, Array]
    dense_places: dict[str, Array]
    to_cells: sparse.lil_array
    slopes: Array


def _split_terms(terms: Sequence[Term], places: Sequence[slice], cells: Groups) -> _SplitTerms:
    units = len(cells.codes)
    columns = {name: [np.empty((0, units))] for name in ("theta", "spread")}
    dense_places: dict[str, Array] = {name: np.empty(0, int) for name in columns}
    to_cells = sparse.lil_array((loops.CELL_PARTS * len(cells.sizes), places[-1].stop))
    slopes = np.zeros(units)
    for term, place in zip(terms, places, strict=True):
        if isinstance(term, Coefficients) and not term.is_area_level:
            columns[term.predictor].append(term.design.T)
            dense_places[term.predictor] = np.r_[dense_places[term.predictor], place]
        elif isinstance(term, GroupEffects) and term.factor is not None:
            assert term.predictor == "theta" and not slopes.any()  # a cell has one slope
            slopes = term.factor
            group_of_cell = indicator_matrix(term.groups.codes[cells.starts], term.size)
            to_cells[loops.SLOPE :: loops.CELL_PARTS, place] = group_of_cell
        else:
            part = loops.PARTS[term.predictor]
            to_cells[part :: loops.CELL_PARTS, place] = term.matrix()[cells.starts]
    dense = {name: np.vstack(rows) for name, rows in columns.items()}
    return _SplitTerms(dense, dense_places, to_cells, slopes)


def _batches(
    for_residual: Array, for_spread: Array, slopes: Array, weights: Array, cells: Groups
) -> list[_Batch]:
    """Of about equal size. A cell may be cut between two."""
    units = len(cells.codes)
    edges = np.linspace(0, units, math.ceil(units / _BATCH_UNITS) + 1).astype(int)
    batches = []
    for start, stop in pairwise(edges):
        codes = cells.codes[start:stop]
        batch = _Batch(
            for_residual=np.ascontiguousarray(for_residual[:, start:stop]),
            for_spread=np.ascontiguousarray(for_spread[:, start:stop]),
            first_cell=int(codes[0]),
            ends=np.searchsorted(codes, np.arange(codes[0], codes[-1] + 2)),
            slopes=np.ascontiguousarray(slopes[start:stop]),
            weights=np.ascontiguousarray(weights[start:stop]),
        )
        batches.append(batch)
    return batches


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
        design = _split_terms(terms, places, cells)
        self._dense = design.dense_places
        self._to_cells = sparse_rows(design.to_cells)
        self._from_cells = sparse_rows(design.to_cells.T)

        # The residual z - θ is linear in z's series and in θ's coefficients together.
        for_residual = np.vstack([outcome.z_series, -design.dense["theta"]])
        weights = model.spec.weights_or_ones
        self._batches = _batches(
            for_residual, design.dense["spread"], design.slopes, weights, cells
        )

        matters = np.ones(len(for_residual), bool)
        mean_squares = np.mean(outcome.z_series**2, axis=1)
        matters[: len(mean_squares)] = mean_squares > _LEAST_APPROXIMATE_TERM**2
        self._approximate_rows = np.flatnonzero(matters)
        self._approximate_batches = [
            batch.in_single_precision(self._approximate_rows) for batch in self._batches
        ]

    def __call__(self, coefficients: Array, scalars: Array) -> tuple[Array, Array, Array]:
        return self._over(self._batches, slice(None), coefficients, scalars)

    def approximate(self, coefficients: Array, scalars: Array) -> tuple[Array, Array, Array]:
        """With each unit's figures in single precision. Their sums stay in double."""
        return self._over(self._approximate_batches, self._approximate_rows, coefficients, scalars)

    def _over(
        self, batches: Sequence[_Batch], rows: Array | slice, coefficients: Array, scalars: Array
    ) -> tuple[Array, Array, Array]:
        """`rows` are those of the residual that the batches hold."""
        # What multiplies each of the batches' rows, and the cells' own values.
        polynomials, their_slopes = self._outcome.basis(scalars[:, self._of_shape])
        of_residual = np.concatenate([polynomials, coefficients[:, self._dense["theta"]]], axis=1)
        of_spread = coefficients[:, self._dense["spread"]]
        in_cells = times(self._to_cells, coefficients)
        errors = np.ascontiguousarray(scalars[:, self._of_errors])

        grad_residual = np.zeros(of_residual.shape)
        sums = _sums(batches, of_residual[:, rows], of_spread, in_cells, errors)
        totals, grad_residual[:, rows], grad_spread, grad_cell = sums

        # The chain rule, back to the coefficients.
        terms = polynomials.shape[1]
        grad_coefficient = times(self._from_cells, grad_cell)
        grad_coefficient[:, self._dense["theta"]] = grad_residual[:, terms:]
        grad_coefficient[:, self._dense["spread"]] = grad_spread

        # And to the single parameters. λ acts through the polynomials of z and of the Jacobian.
        grad_scalar = np.zeros(scalars.shape)
        grad_scalar[:, self._of_errors] = totals[:, 1:]
        grad_polynomial = grad_residual[:, :terms] + self._outcome.jacobian_series
        grad_scalar[:, self._of_shape] = np.vecdot(grad_polynomial, their_slopes)[:, None]

        log_jacobian = polynomials @ self._outcome.jacobian_series
        return totals[:, 0] + log_jacobian, grad_coefficient, grad_scalar


def _sums(
    batches: Sequence[_Batch], of_residual: Array, of_spread: Array, in_cells: Array, errors: Array
) -> tuple[Array, Array, Array, Array]:
    """The log-likelihood beside its derivatives by `errors`; then those by the other three."""
    totals, grad_cell = np.zeros((len(errors), 4)), np.zeros(in_cells.shape)
    grad_residual, grad_spread = np.zeros(of_residual.shape), np.zeros(of_spread.shape)
    precision = batches[0].for_residual.dtype
    of_residual, of_spread = of_residual.astype(precision), of_spread.astype(precision)
    for batch in batches:
        # Each of these two ends up holding the derivatives by itself.
        residual, spread = of_residual @ batch.for_residual, of_spread @ batch.for_spread
        cells = batch.first_cell, batch.ends, batch.slopes
        location = loops.add_cells(residual, spread, in_cells, *cells)
        loops.score(residual, spread, location, errors, batch.weights, totals)
        loops.gather_cells(residual, spread, location, grad_cell, *cells)
        grad_residual += (batch.for_residual @ residual.T).T
        grad_spread += (batch.for_spread @ spread.T).T
    return totals, grad_residual, grad_spread, grad_cell
