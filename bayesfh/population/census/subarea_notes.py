"""What to tell the user about how the sample's sub-areas stand to the census's."""

from collections.abc import Mapping

import numpy as np

from bayesfh.data.labels import locate, near_matches
from bayesfh.data.units import UnitData
from bayesfh.errors import counted, listing
from bayesfh.population.census.scan import ScannedCensus
from bayesfh.runtime.arrays import Array


def subarea_notes(
    data: UnitData, census: ScannedCensus, in_census: Mapping[str, Array]
) -> list[str]:
    """`in_census` has the keys of each census area's sub-areas."""
    name = data.options.subarea
    if data.subareas is None:
        return []
    if census.columns.subarea is None:
        return [
            f"The census has no column {name!r}, so each of its units gets a sub-area effect of "
            "its own. That suits areas with many sub-areas; where there are few, intervals are "
            "too short. Add the column if you can, even with labels that are not the sample's."
        ]

    messages = []
    unmatched: list[str] = []
    for position, key in enumerate(data.keys):
        sampled = data.subareas.keys[data.subareas.of_area(position)]
        if key in in_census:
            unmatched += sampled[locate(sampled, in_census[key]) < 0].tolist()
    if unmatched:
        hint = near_matches(unmatched, np.concatenate(list(in_census.values())))
        messages.append(
            f"The census's column {name!r} lacks {counted(len(unmatched), 'sampled sub-area')} "
            f"({listing(unmatched)}). They inform their areas, but no part of the census takes "
            f"their own effects.{hint}"
        )
    pairs = census.cells[["area", "domain"]].drop_duplicates()
    if census.columns.by == name and pairs["domain"].duplicated().any():
        shared = pairs["domain"][pairs["domain"].duplicated()].unique()
        messages.append(
            f"The labels {listing(shared)} of column {name!r} occur in several areas, and each "
            "result joins all their units. For one result each, give every sub-area its own label."
        )
    return messages
