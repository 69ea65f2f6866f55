"""Whether figures count units or people, and where the census and the sample keep their sizes."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bayesfh.data.labels import clean_name
from bayesfh.data.table import numbers
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, warn
from bayesfh.population.census.census import CensusRows
from bayesfh.runtime.arrays import Array


def completed(
    rows: CensusRows, names: Collection[str], data: UnitData, inherits: bool, notes: list[str]
) -> CensusRows:
    """With what the model already knows of the population. `names` are the census's columns.

    A plain table `inherits` the counts and sizes of the model's census. A `ScannedCensus` has said
    all.
    """
    options = data.options
    counts = options.census_counts
    has_another_role = counts in (rows.size, rows.weights)
    if counts and not (rows.counts or has_another_role) and clean_name(counts) in names:
        if inherits:
            rows = replace(rows, counts=counts)
        else:
            message = (
                f"The model's census has counts={counts!r}. This one has that column but no "
                "counts=, so each of its rows is taken to be one unit."
            )
            notes.append(warn(message))

    candidates = [options.census_size if inherits else None, options.survey.size]
    wanted = [clean_name(name) for name in candidates if name]
    if rows.size or not wanted:
        return rows
    if present := [name for name in wanted if name in names]:
        return replace(rows, size=present[0])
    raise BayesFHError(
        f"The model's figures are for people, but the census has no column {wanted[0]!r} of "
        "household sizes. Name its column, as in bf.Census(census, size=...); or, to count units, "
        "give no size to the Survey or the model's census."
    )


def people_in_sample(data: UnitData, census_size: str | None) -> Array | None:
    """Each sorted unit's people: the Survey's sizes, or else those in the census's column.

    None if the figures count units, or if the sample has no such sizes.
    """
    if census_size is None or data.people is not None:
        return data.people
    try:
        people = numbers(data.table, census_size)[data.rows]
    except BayesFHError:
        return None
    return people if np.all(people > 0) else None


def lacking_people(census_size: str, has_default_line: bool) -> str:
    """The warning for a sample that cannot be weighted as the census is."""
    line = " The default poverty line is that of its units." if has_default_line else ""
    return (
        f"The census is weighted by {census_size!r}, so the figures are for people, but the sample "
        f"has no such sizes and gives no direct estimates.{line} Name them with bf.Survey(sample, "
        "size=...). If they are survey weights, pass bf.Survey(census, weights=...) as the census."
    )
