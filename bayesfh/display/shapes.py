"""Matching shapes, from GeoJSON or a GeoDataFrame, to areas."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.labels import label_keys, locate, name_areas, near_matches
from bayesfh.errors import BayesFHError, check_choice, listing, warn


@dataclass(frozen=True)
class Joined:
    """Every shape with its label and value, and what could not be matched."""

    table: pd.DataFrame
    geometries: list[Any]
    notes: list[str]


def join(shapes: Any, values: pd.Series, key: str | None, area: str) -> Joined:
    """Match shapes to areas by the property `key`. `area` is the name of the areas' own column."""
    features = _features(shapes)
    properties = pd.DataFrame(
        [feature.get("properties") or {} for feature in features], dtype=object
    )
    if "id" not in properties and not hasattr(shapes, "__geo_interface__"):
        properties["id"] = [feature.get("id") for feature in features]
    keys = label_keys(values.index)
    matches = {
        name: len(set(label_keys(labels.dropna())) & set(keys))
        for name, labels in properties.items()
    }
    if key is None:
        key = _likeliest_key(properties, matches, area)
    check_choice("key", key, matches)
    theirs = label_keys(properties[key])
    if not matches[key]:
        hint = near_matches(keys, theirs) or " Name the property that holds the areas with key=."
        raise BayesFHError(
            f"No shape's {key!r} ({listing(theirs, 3)}) is an area ({listing(keys, 3)}).{hint}"
        )

    notes = []
    absent = ~np.isin(keys, theirs)
    if absent.any():
        hint = near_matches(keys[absent], theirs)
        notes.append(warn(f"No shape matches {name_areas(values.index, absent)}.{hint}"))
    found = locate(theirs, keys)
    shape_values = np.where(found >= 0, values.to_numpy(float)[found], np.nan)
    table = pd.DataFrame({"area": properties[key], "value": shape_values, "matched": found >= 0})
    table.attrs["unmatched_areas"] = list(values.index[absent])
    return Joined(table, [feature.get("geometry") for feature in features], notes)


def _features(shapes: Any) -> list[Any]:
    if isinstance(shapes, str | os.PathLike):
        try:
            shapes = json.loads(Path(shapes).read_bytes())
        except (OSError, ValueError) as error:
            raise BayesFHError(
                f"{shapes} cannot be read as GeoJSON ({error}). Open other formats with geopandas."
            ) from error
    shapes = getattr(shapes, "__geo_interface__", shapes)
    features = shapes.get("features") if isinstance(shapes, dict) else None
    if not (isinstance(features, list) and features):
        raise BayesFHError(
            "The shapes must be a GeoJSON FeatureCollection, a path to one, or a GeoDataFrame."
        )
    return features


def _likeliest_key(properties: pd.DataFrame, matches: dict[str, int], area: str) -> str:
    """The property that is named as the areas are, or else the one that matches most of them."""
    most = max(matches.values(), default=0)
    if matches.get(area) or not matches or (most == 0 and area in matches):
        return area
    best = [name for name, count in matches.items() if count == most]
    distinct_columns = len(properties[best].astype(str).T.drop_duplicates())
    if most and distinct_columns > 1:
        raise BayesFHError(
            f"The shapes' properties {listing(best)} match the areas equally well. Choose one "
            "with key=."
        )
    return best[0]
