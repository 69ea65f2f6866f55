"""Shapes from GeoJSON or a GeoDataFrame, and the property that holds their areas."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayesfh.data.labels import label_keys, near_matches
from bayesfh.errors import BayesFHError, check_choice, listing
from bayesfh.runtime.arrays import Array


class LabelledShapes(NamedTuple):
    """Each shape's label and GeoJSON geometry. `labels` is named after its property."""

    labels: pd.Series
    geometries: list[Any]


def are_shapes(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in (".geojson", ".json")
    is_collection = isinstance(source, dict) and source.get("type") == "FeatureCollection"
    return is_collection or hasattr(source, "__geo_interface__")


def labelled_shapes(shapes: Any, keys: Array | None, key: str | None, area: str) -> LabelledShapes:
    """Label the shapes by the property `key`, or else by the one that holds the areas' `keys`.

    `area` is the name of the areas' own column.
    """
    features = _features(shapes)
    properties = pd.DataFrame(
        [feature.get("properties") or {} for feature in features], dtype=object
    )
    if "id" not in properties and not hasattr(shapes, "__geo_interface__"):
        properties["id"] = [feature.get("id") for feature in features]
    wanted = set() if keys is None else set(keys)
    matches = {
        name: len(set(label_keys(labels.dropna())) & wanted) for name, labels in properties.items()
    }
    if key is None:
        key = _likeliest_key(properties, matches, area)
    check_choice("key", key, matches)
    if keys is not None and not matches[key]:
        theirs = label_keys(properties[key])
        hint = near_matches(keys, theirs) or " Name the property that holds the areas with key=."
        raise BayesFHError(
            f"No shape's {key!r} ({listing(theirs, 3)}) is an area ({listing(keys, 3)}).{hint}"
        )
    return LabelledShapes(properties[key], [feature.get("geometry") for feature in features])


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
