"""Design matrices: frozen on the sample, and applied again to a census."""

import re
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from bayesfh.data.formula.column_kinds import is_categorical
from bayesfh.data.formula.meaning import basis_size, functions
from bayesfh.data.formula.parsing import PLACEHOLDER, Formula
from bayesfh.data.labels import factorise, label_keys, locate, near_matches, note_near_duplicates
from bayesfh.data.table import column, name_rows, numbers
from bayesfh.errors import BayesFHError, listing
from bayesfh.runtime import limits
from bayesfh.runtime.arrays import Array

_LEVEL = re.compile(r"(\[.*?\](?=:|$))")
_OTHER_SPELLING = {"0": "False", "1": "True", "False": "0", "True": "1"}


@dataclass(frozen=True)
class DesignMatrix:
    """A formula with its categories and other state learnt from a table.

    Fits use the orthogonal basis X @ `to_basis`, whose columns have mean square 1 over the sample,
    so that the covariates' scales do not matter.

    Attributes
    ----------
    constant : the coefficients, in that basis, that give a column of ones; None if there are none.
    """

    formula: Formula
    levels: dict[str, pd.Index]
    spec: Any
    to_basis: Array
    constant: Array | None

    @property
    def names(self) -> list[str]:
        """The coefficients' names."""
        return _column_names(self.spec, self.formula)

    @property
    def has_constant(self) -> bool:
        return self.constant is not None

    def with_constant(self, beta: Any, level: Any) -> Any:
        """The coefficients, in the orthogonal basis, of x'β + `level`.

        Without a constant the outcome is measured from the textbook zero, so no level is left.
        """
        return beta if self.constant is None else beta + level * self.constant

    @property
    def size(self) -> int:
        return len(self.to_basis)

    def apply(self, table: pd.DataFrame) -> Array:
        """The rows of another table in the orthogonal basis."""
        return self.in_basis(self.columns(table))

    def columns(self, table: pd.DataFrame) -> Array:
        """The formula's own columns for another table."""
        return _evaluate(self.spec, self.formula, self.levels, table)[0]

    def in_basis(self, columns: Array) -> Array:
        return _times(columns, self.to_basis)

    def coefficients(self, in_basis: Any) -> Any:
        """From coefficients in the orthogonal basis (last axis) to the formula's own."""
        return in_basis @ self.to_basis.T


def learn(
    formula: Formula, table: pd.DataFrame, sample: Array, unit: str, notes: list[str]
) -> tuple[DesignMatrix, Array]:
    """Return the design, and every row of the table in its basis. `sample` are the fitted rows."""
    levels = {}
    for key, (name, declared) in formula.variables.items():
        if declared or is_categorical(table, name, formula.early_rules, notes):
            levels[key] = _levels(column(table, name), sample)
            note_near_duplicates(name, levels[key], label_keys(levels[key]), notes)
    _check_width(formula, levels, len(table))
    x, spec = _evaluate(formula.terms, formula, levels, table)
    _check_size(len(sample), x.shape[1], unit)
    to_basis = _orthogonalising(x[sample], _column_names(spec, formula))
    basis = _times(x, to_basis)
    return DesignMatrix(formula, levels, spec, to_basis, _constant(basis[sample])), basis


def learnt_spec(
    formula: Formula, levels: dict[str, pd.Index], state: Any, rows: pd.DataFrame
) -> Any:
    """A design's `spec` again, from its `transform_state`. Any rows of valid values will do."""
    from formulaic import ModelSpec

    options = {"output": "numpy", "na_action": "ignore"}
    spec = ModelSpec(formula=formula.terms, transform_state=state, **options)
    with np.errstate(all="ignore"):
        frame = _variables(formula, levels, rows)
        return spec.get_model_matrix(frame, context=functions()).model_spec


def _column_names(spec: Any, formula: Formula) -> list[str]:
    """Put the user's names back. A level, in square brackets, is the user's text already."""

    def restored(piece: str) -> str:
        return piece if piece.startswith("[") else formula.restore(piece)

    return ["".join(map(restored, _LEVEL.split(name))) for name in spec.column_names]


def _check_size(rows: int, size: int, unit: str) -> None:
    if not 0 < size <= limits.DESIGN_COLUMNS:
        raise BayesFHError(
            f"The formula gives {size} coefficients; it needs 1 to {limits.DESIGN_COLUMNS}, as in "
            '"y ~ 1".'
        )
    if rows < size + 2:
        raise BayesFHError(
            f"Too few {unit}: {rows} with a sample, for {size} coefficients and a variance. At "
            f"least {size + 2} are needed. Add {unit}, or simplify the formula."
        )


def _orthogonalising(x: Array, names: list[str]) -> Array:
    """The matrix T for which the columns of x @ T are orthogonal with mean square 1, by QR."""
    scale = np.abs(x).max(axis=0)
    scale[scale == 0] = 1
    triangle = np.linalg.qr(x / scale, mode="r")
    _check_rank(triangle, names)
    # A positive diagonal makes the basis the same on every machine.
    triangle *= np.sign(np.diag(triangle))[:, None] / np.sqrt(len(x))
    return solve_triangular(triangle, np.eye(len(names))) / scale[:, None]


def _constant(x: Array) -> Array | None:
    """The coefficients that give a column of ones, if any do."""
    constant = np.linalg.solve(x.T @ x, x.sum(axis=0))
    return constant if np.abs(x @ constant - 1).max() < 1e-5 else None


def _times(x: Array, matrix: Array) -> Array:
    """x @ matrix without BLAS, whose rounding can depend on a row's position."""
    return np.einsum("ij,jk->ik", np.ascontiguousarray(x), matrix)


def _levels(values: pd.Series, sample: Array) -> pd.Index:
    _, labels, keys = factorise(values.iloc[sample])
    if isinstance(values.dtype, pd.CategoricalDtype):
        order = pd.unique(locate(label_keys(values.cat.categories), keys))
        return labels[order[order >= 0]]
    if labels.dtype.kind == "f":
        labels = labels.sort_values()
        return labels.astype(np.int64) if (labels % 1 == 0).all() else labels
    return labels


def _check_width(formula: Formula, levels: dict[str, pd.Index], rows: int) -> None:
    def sizes(term: Any) -> list[int]:
        categories = [len(levels[key]) for key in PLACEHOLDER.findall(str(term)) if key in levels]
        return categories + [basis_size(factor.expr) for factor in term.factors]

    widths = {str(term): prod(sizes(term)) for term in formula.terms}
    total = sum(widths.values())
    if total > limits.DESIGN_COLUMNS + len(widths) or total * rows > limits.DESIGN_VALUES:
        widest = max(widths, key=widths.__getitem__)
        raise BayesFHError(
            f"The formula gives about {total:,} design columns for {rows:,} rows, "
            f"{widths[widest]:,} of them from {formula.restore(widest)!r}. The limit is "
            f"{limits.DESIGN_COLUMNS} columns and {limits.DESIGN_VALUES:,} values. Is an id used "
            "as a category? Drop that term, or give it fewer categories or degrees of freedom."
        )


def _categorical(table: pd.DataFrame, name: str, levels: pd.Index) -> pd.Categorical:
    codes, labels, keys = factorise(column(table, name))
    known = label_keys(levels)
    positions = locate(keys, known)
    if (positions < 0).any() and {*known, *keys} <= _OTHER_SPELLING.keys():
        positions = locate(np.array([_OTHER_SPELLING[key] for key in keys]), known)
    unknown = positions < 0
    if unknown.any():
        hint = near_matches(keys[unknown], known) or " Merge them into categories that it has."
        raise BayesFHError(
            f"Column {name!r} has categories that the sample lacks: {listing(labels[unknown])}. "
            f"The sample has {listing(levels)}.{hint}"
        )
    return pd.Categorical.from_codes(positions[codes], levels)


def _variables(formula: Formula, levels: dict[str, pd.Index], table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        key: _categorical(table, name, levels[key]) if key in levels else numbers(table, name)
        for key, (name, _) in formula.variables.items()
    }
    return pd.DataFrame(columns, index=range(len(table)), copy=False)


def _evaluate(
    spec: Any, formula: Formula, levels: dict[str, pd.Index], table: pd.DataFrame
) -> tuple[Array, Any]:
    frame = _variables(formula, levels, table)
    is_learnt = hasattr(spec, "column_names")  # then it remembers its options
    options = {} if is_learnt else {"output": "numpy", "na_action": "ignore"}
    try:
        with np.errstate(all="ignore"):
            matrix = spec.get_model_matrix(frame, context=functions(), **options)
        x = np.asarray(matrix, dtype=float)
    except Exception as error:
        reason = formula.restore(str(error).partition("\n")[0])
        raise BayesFHError(
            f"The formula {formula.text!r} cannot be evaluated: {reason} Check its terms."
        ) from error
    broken = ~np.isfinite(x)
    if broken.any():
        names = np.array(matrix.model_spec.column_names)
        terms = [formula.restore(name) for name in names[broken.any(axis=0)]]
        raise BayesFHError(
            f"The term {listing(terms)} is not finite in {name_rows(table, broken.any(axis=1))}. "
            "Change the term, or correct those rows."
        )
    return x, matrix.model_spec


def _check_rank(triangle: Array, names: list[str]) -> None:
    dependent = np.abs(np.diag(triangle)) <= 1e-10 * np.linalg.norm(triangle, axis=0)
    if dependent.any():
        first = int(dependent.argmax())
        weights = solve_triangular(triangle[:first, :first], triangle[:first, first])
        others = [name for name, weight in zip(names, weights, strict=False) if abs(weight) > 1e-7]
        relation = f"a combination of {listing(others)}" if others else "always zero"
        raise BayesFHError(
            f"The design is collinear: in the sample, {names[first]!r} is {relation}. Drop one of "
            "these terms."
        )
