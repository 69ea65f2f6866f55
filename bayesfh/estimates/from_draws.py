"""Checking draws from any source, and summarising them as estimates."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.labels import label_keys, locate, name_areas, near_matches, note_near_duplicates
from bayesfh.data.table import numbers
from bayesfh.errors import BayesFHError, check_share, listing
from bayesfh.estimates.origin import Origin
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.summaries import summarise
from bayesfh.estimates.table import EstimateTable
from bayesfh.population.indicators.catalogue import built_in
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import check_stored_draws
from bayesfh.runtime.moments import batch_size

_FEWEST_DRAWS = 10
_FEW_DRAWS = 100
_SAMPLER_COLUMNS = {"chain", "draw", "iteration", ".chain", ".draw", ".iteration", "lp__"}


def table_from_draws(
    draws: Any,
    *,
    indicator: str,
    outcome: str,
    level: float,
    additive: bool | None,
    limits: tuple[float, float] | None,
    direct: Any,
    direct_se: Any,
    n: Any,
    sizes: Any,
) -> EstimateTable:
    check_share("level", level)
    sources = draws if isinstance(draws, Mapping) else {indicator: draws}
    if not sources:
        raise BayesFHError("Give the draws of at least one indicator.")
    if len(sources) > 1 and not (direct is None and direct_se is None):
        raise BayesFHError(
            "direct= and direct_se= belong to one indicator. Call from_draws for each in turn."
        )
    frames = {str(name): _as_frame(source) for name, source in sources.items()}
    first = next(iter(frames.values()))
    areas = first.columns.rename(None)
    notes: list[str] = []
    note_near_duplicates("area", areas, label_keys(areas), notes)

    given = {"direct": direct, "direct_se": direct_se, "n": n, "sizes": sizes}
    by_area = {name: _lined_up(name, values, areas) for name, values in given.items()}
    quantities = {}
    for name, frame in frames.items():
        quantity = _quantity(name, _values(name, frame, first), level, additive, limits, areas)
        columns = quantity.columns | {key: by_area[key] for key in ("direct", "direct_se")}
        quantities[name] = replace(quantity, columns=columns)
    if sizes is not None and np.isnan(by_area["sizes"]).any():
        missing = name_areas(areas, np.isnan(by_area["sizes"]))
        raise BayesFHError(f"sizes has no value for {missing}. Give one for each area.")

    in_sample = None
    if n is not None or direct is not None:
        in_sample = (by_area["n"] > 0) | np.isfinite(by_area["direct"])
    table = EstimateTable(
        areas=areas,
        level=level,
        quantities=quantities,
        in_sample=in_sample,
        n=by_area["n"],
        sizes=None if sizes is None else by_area["sizes"],
        facts={"Method": f"mean of {len(first):,} draws from another source"},
        origin=Origin(outcome=outcome, area=str(first.columns.name or "area")),
        notes=tuple(notes),
    )
    return table.with_warnings(_doubts(table, len(first)))


def _as_frame(source: Any) -> pd.DataFrame:
    """Draws in rows and areas in columns, each area once."""
    if hasattr(source, "dims"):
        source = _from_arviz(source)
    elif not isinstance(source, pd.DataFrame) and hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if not isinstance(source, pd.DataFrame) or source.columns.nlevels > 1:
        raise BayesFHError(
            "The draws must be a DataFrame with one row per draw and one column per area, an "
            "ArviZ variable, or a dict of those by indicator. For an array, use "
            "pd.DataFrame(array, columns=areas)."
        )
    if len(source) < _FEWEST_DRAWS or source.empty:
        raise BayesFHError(
            f"There are {len(source)} rows and {source.shape[1]} columns of draws. Give at least "
            f"{_FEWEST_DRAWS} draws in rows, and the areas in columns."
        )
    check_stored_draws(*source.shape)
    keys = pd.Index(label_keys(source.columns))
    if keys.has_duplicates:
        raise BayesFHError(
            f"The draws repeat the areas {listing(keys[keys.duplicated()])}. Give each one column."
        )
    not_areas = [
        key for key in keys if key.lower() in _SAMPLER_COLUMNS or key.startswith("Unnamed: ")
    ]
    if not_areas:
        raise BayesFHError(
            f"The columns {listing(not_areas)} belong to the sampler or the file, and would be "
            "taken for areas. Drop them, or make them the index."
        )
    return source


def _from_arviz(variable: Any) -> pd.DataFrame:
    others = [dim for dim in variable.dims if dim not in ("chain", "draw")]
    if len(others) != 1 or not hasattr(variable, "ndim") or variable.ndim == 1:
        raise BayesFHError(
            f"These draws have the dimensions {listing(variable.dims)}. Select one variable with "
            'chain, draw and one dimension of areas, as in idata["posterior"]["mean"].'
        )
    ordered = variable.transpose("chain", "draw", others[0], missing_dims="ignore")
    areas = pd.Index(variable[others[0]].to_numpy(), name=others[0])
    return pd.DataFrame(ordered.to_numpy().reshape(-1, len(areas)), columns=areas)


def _values(name: str, frame: pd.DataFrame, first: pd.DataFrame) -> Array:
    """One indicator's draws as floats, with the areas in the order of the first one's."""
    positions = locate(label_keys(first.columns), label_keys(frame.columns))
    if frame.shape != first.shape or (positions < 0).any():
        raise BayesFHError(
            f"The draws of {name!r} have other areas, or another number of rows, than those of "
            "the first indicator. Give joint draws of the same areas."
        )
    frame = frame.iloc[:, positions]
    is_text = np.array([dtype.kind not in "iufb" for dtype in frame.dtypes])
    if is_text.any():
        raise BayesFHError(
            f"The draws of {name!r} must be numbers, but are not for "
            f"{name_areas(frame.columns, is_text)}. Give one row per draw and one column per area."
        )
    values = frame.to_numpy(float, copy=True, na_value=np.nan)
    huge = (np.abs(values) > 1e100).any(axis=0)
    if huge.any():
        raise BayesFHError(
            f"Some draws of {name!r} are infinite or absurdly large for "
            f"{name_areas(frame.columns, huge)}. Check the model that made them."
        )
    return values


def _quantity(
    name: str,
    values: Array,
    level: float,
    additive: bool | None,
    limits: tuple[float, float] | None,
    areas: pd.Index,
) -> Quantity:
    """An indicator that bears a built-in name is additive, bounded or a total if that one is."""
    known = built_in(name)
    is_total = known is not None and known.is_total
    if additive is None or is_total:
        additive = known is not None and known.additive
    if limits is None:
        limits = known.limits if known and known.limits else (-np.inf, np.inf)
    if np.shape(limits) != (2,) or not limits[0] < limits[1]:
        raise BayesFHError(f"limits must be two numbers, the lower one first, not {limits!r}.")
    low, high = map(float, limits)
    outside = ((values < low) | (values > high)).any(axis=0)
    if outside.any():
        raise BayesFHError(
            f"Some draws of {name!r} lie outside {low:g} to {high:g} for "
            f"{name_areas(areas, outside)}. Check their unit, or set limits=."
        )
    batch = batch_size(len(values), independent=False)  # they may come from a Markov chain
    columns = summarise(values, level, batch)
    return Quantity(columns, additive, (low, high), values, batch, is_total=is_total)


def _lined_up(argument: str, given: Any, areas: pd.Index) -> Array:
    """A dict or Series in the order of the areas; NaN for those that it lacks."""
    if given is None:
        return np.full(len(areas), np.nan)
    if not isinstance(given, Mapping | pd.Series):
        raise BayesFHError(f"{argument} must be a dict or a Series indexed by area.")
    series = pd.Series(given)
    theirs = label_keys(series.index)
    keys = label_keys(areas)
    positions = locate(theirs, keys)
    wrong = (positions < 0) | pd.Index(theirs).duplicated()
    if wrong.any():
        raise BayesFHError(
            f"{argument} has labels that repeat, or are not among the draws' areas: "
            f"{listing(theirs[wrong])}.{near_matches(theirs[wrong], keys)} Index it by area."
        )
    values = np.full(len(areas), np.nan)
    values[positions] = numbers(series.to_frame(argument), argument)
    if argument != "direct" and (values < 0).any():
        raise BayesFHError(
            f"{argument} is negative for {name_areas(areas, values < 0)}. Correct it."
        )
    return values


def _doubts(table: EstimateTable, count: int) -> list[str]:
    doubts = []
    if count < _FEW_DRAWS:
        doubts.append(
            f"There are only {count} draws, so the intervals are rough. Check that draws are in "
            "rows and areas in columns."
        )
    for name, quantity in table.quantities.items():
        missing = quantity["undefined"] > 0
        if missing.any():
            doubts.append(
                f"Some draws of {name!r} are missing for {name_areas(table.areas, missing)}. They "
                "are flagged, and estimated from the other draws if those are the majority; "
                "details() has the shares."
            )
    return doubts + table.unstable_means()
