"""Covariates that are themselves estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfh.data.formula.design_matrix import DesignMatrix
from bayesfh.data.formula.parsing import PLACEHOLDER
from bayesfh.data.labels import clean_name, name_areas
from bayesfh.data.table import numbers
from bayesfh.errors import BayesFHError, listing, suggestion
from bayesfh.runtime.arrays import Array

type CovariateVariances = Mapping[str | tuple[str, str], str]
"""By covariate, the column of its error's variance; by pair, that of their errors' covariance."""

type ErrorColumns = Sequence[Sequence[str]]
"""The same as triples of two covariates and a column, which a file can hold."""


@dataclass(frozen=True)
class CovariateErrors:
    """The errors of k covariates, which are independent of the sampling errors.

    Attributes
    ----------
    columns : (k,), their positions among the formula's coefficients.
    covariance : (areas, k, k), each area's C_i.
    to_basis : (k, p), which takes such errors to the design's orthogonal basis.
    """

    names: list[str]
    columns: Array
    covariance: Array
    to_basis: Array

    def variance_of(self, beta: Array) -> Array:
        """β'C_iβ for each area, for β in the orthogonal basis."""
        slopes = self.to_basis @ beta
        return self.covariance @ slopes @ slopes


def error_columns(given: CovariateVariances | None) -> ErrorColumns:
    if given is None:
        return ()
    if not isinstance(given, Mapping):
        raise BayesFHError(
            'covariate_variances= takes a dict of columns by covariate, such as {"x": "x_var"}.'
        )
    triples = []
    for key, name in given.items():
        pair = key if isinstance(key, tuple) else (key, key)
        if len(pair) != 2 or not all(isinstance(item, str) for item in (*pair, name)):
            raise BayesFHError(
                f"covariate_variances= has the entry {key!r}: {name!r}. Give a covariate, or a "
                "pair of them, and the name of a column."
            )
        triples.append((*sorted(map(clean_name, pair)), name))
    return tuple(sorted(triples))


def read_covariate_errors(
    table: pd.DataFrame, triples: ErrorColumns, design: DesignMatrix, labels: pd.Index
) -> CovariateErrors:
    names = [first for first, second, _ in triples if first == second]
    columns = np.array([_position(name, design) for name in names], int)
    covariance = np.zeros((len(table), len(names), len(names)))
    for first, second, name in triples:
        if lacking := [item for item in (first, second) if item not in names]:
            raise BayesFHError(
                f"covariate_variances= has a covariance for {listing(lacking)}, but no variance. "
                "Add it."
            )
        values = numbers(table, name)
        is_wrong = np.isnan(values) | ((values < 0) & (first == second))
        if is_wrong.any():
            raise BayesFHError(
                f"Column {name!r} is missing or negative for {name_areas(labels, is_wrong)}. Every "
                "area needs the variance of its covariate; give 0 where that is exact."
            )
        i, j = names.index(first), names.index(second)
        covariance[:, i, j] = covariance[:, j, i] = values
    _check_possible(covariance, labels)
    return CovariateErrors(names, columns, covariance, design.to_basis[columns])


def _position(name: str, design: DesignMatrix) -> int:
    """The error of a product or a function of a covariate is not the covariate's own."""
    formula = design.formula
    placeholders = {key for key, (covariate, _) in formula.variables.items() if covariate == name}
    if not placeholders:
        raise BayesFHError(
            f"covariate_variances= names {name!r}, which is not a covariate of the formula."
            f"{suggestion(name, formula.columns)}"
        )
    terms = [str(term) for term in formula.terms]
    uses = [term for term in terms if placeholders & set(PLACEHOLDER.findall(term))]
    if len(uses) > 1 or uses[0] not in placeholders or uses[0] in design.levels:
        raise BayesFHError(
            f"A covariate with errors must be a number that enters the formula once, as it is, but "
            f"{name!r} enters as {listing(map(formula.restore, uses))}. Compute any function of it "
            "as a column, with a variance of its own."
        )
    return design.names.index(name)


def _check_possible(covariance: Array, labels: pd.Index) -> None:
    sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    sd = np.where(sd > 0, sd, 1e-100)
    correlation = np.clip(covariance / sd[:, :, None] / sd[:, None, :], -2, 2)
    is_impossible = np.linalg.eigvalsh(correlation)[:, 0] < -1e-6
    if is_impossible.any():
        raise BayesFHError(
            "The covariances of the covariates' errors are too large for their variances in "
            f"{name_areas(labels, is_impossible)}. Check that they are not correlations."
        )
