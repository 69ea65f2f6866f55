"""Which columns of a table of areas go into an area-level formula."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesfh.analysis.screening.roles import why_never
from bayesfh.analysis.sources import Sources
from bayesfh.data.covariates.codings import Categories
from bayesfh.data.covariates.design import coding_of
from bayesfh.data.formula.terms import quoted
from bayesfh.data.table import check_columns, column, distinct_names, numbers
from bayesfh.errors import collected_warnings
from bayesfh.runtime.arrays import Array
from bayesfh.survey.direct_columns import COLUMNS

_AREAS_PER_COLUMN = 3
_MOST_COLUMNS = 30


def area_terms(
    areas: pd.DataFrame, is_sampled: Array, sources: Sources, covariates: Sequence[str] | None
) -> tuple[list[str], dict[str, str]]:
    """The formula's terms; and by its name, why each other candidate is left out."""
    roles = sources.roles
    if covariates is None:
        names = [name for name in distinct_names(areas) if name not in roles]
    else:
        names = distinct_names([covariates] if isinstance(covariates, str) else covariates)
        check_columns(names, areas.columns, "table of areas")

    reasons, blocks, terms = {}, {}, {}
    with collected_warnings():  # the model gives them again
        for name in distinct_names([sources.regions, *names]):
            has_role = name in roles and name != sources.regions
            reason = (
                f"is the {roles[name]}" if has_role else _fault(areas, is_sampled, name, sources)
            )
            if reason:
                reasons[name] = reason
            else:
                terms[name], blocks[name] = _term(areas[is_sampled], name, name == sources.regions)

    room = min(is_sampled.sum() // _AREAS_PER_COLUMN, _MOST_COLUMNS)
    chosen = _representatives(blocks, room)
    crowded = (
        f"adds too little to the others, where the sampled areas leave room for {room} columns"
    )
    reasons |= {name: crowded for name in blocks if name not in chosen}
    return [terms[name] for name in blocks if name in chosen], reasons


def _fault(areas: pd.DataFrame, is_sampled: Array, name: str, sources: Sources) -> str:
    values = column(areas, name)
    if name in COLUMNS or name == sources.outcome:
        return "has the name of a column of the direct estimates"
    if values.isna().any():
        return "is missing for some areas"
    if reason := why_never(areas[is_sampled], name, {"area": sources.area}, {}):
        return reason
    is_categorical = values.dtype.kind not in "iuf" or name == sources.regions
    if is_categorical and values.nunique() > values[is_sampled].nunique():
        return "has a category without a sampled area"
    return ""


def _term(sampled: pd.DataFrame, name: str, is_label: bool) -> tuple[str, Array]:
    """Its text in a formula, and its standardised columns as (areas, columns)."""
    if is_label or column(sampled, name).dtype.kind not in "iuf":
        coding = Categories.of(sampled, name) if is_label else coding_of(sampled, name, [])
        if isinstance(coding, Categories):
            is_in = coding.read(sampled).values[:, None] == np.arange(1, len(coding.keys))
            return f"C({quoted(name)})", (is_in - is_in.mean(axis=0)) / is_in.std(axis=0)
    values = numbers(sampled, name)[:, None]
    return quoted(name), (values - values.mean()) / values.std()


def _representatives(blocks: dict[str, Array], room: int) -> list[str]:
    """One by one, the term whose columns explain most of what is left of all the candidates.

    The outcome plays no part, so the intervals owe nothing to a search. A term that the chosen ones
    nearly span is passed over.
    """
    left, chosen = dict(blocks), list[str]()
    while True:
        bases = {}
        for name, columns in left.items():
            basis, lengths, _ = np.linalg.svd(columns, full_matrices=False)
            if columns.shape[1] <= room and lengths.min() ** 2 > 0.01 * len(columns):
                bases[name] = basis
        if not bases:
            return chosen
        everything = np.hstack(list(left.values()))
        explained = {
            name: round(np.sum((basis.T @ everything) ** 2) / basis.shape[1], 6)
            for name, basis in bases.items()
        }
        best = max(explained, key=explained.__getitem__)
        chosen.append(best)
        room -= left.pop(best).shape[1]
        left = {name: rest - bases[best] @ (bases[best].T @ rest) for name, rest in left.items()}
