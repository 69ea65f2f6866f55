"""Shapes, and the property that is the key to their areas."""

import re
from typing import Any, NamedTuple

import pandas as pd

from bayesfh.data.files.composite import LabelColumns, joint_name, parts_of, with_joint_column
from bayesfh.data.labels import label_keys, loose_key, near_matches
from bayesfh.data.spatial.polygons import Polygons
from bayesfh.data.spatial.shape_files import opened
from bayesfh.errors import BayesFHError, check_choice, listing, warn
from bayesfh.runtime.arrays import Array

COUNTERS = re.compile(r"(?i)(object|feature|ogc_f|cartodb_|[fgo])id(_\d+)?|index|row(_?(id|n\w*))?")
_FEATURE_ID = "feature id"


class LabelledShapes(NamedTuple):
    """Each shape's label, polygons and properties. `labels` is named after its property."""

    labels: pd.Series
    polygons: Polygons
    properties: pd.DataFrame


def labelled_shapes(
    shapes: Any, keys: Array | None, key: LabelColumns | None, area: str
) -> LabelledShapes:
    """Label the shapes by the property `key`, or else by one that can only be the areas' `keys`.

    `area` is the name of the areas' own column.
    """
    shapes = opened(shapes)
    properties, stated, geometries = _properties(shapes)
    name = area if key is None else joint_name(key)
    by_case = {str(other).casefold(): other for other in properties}
    parts = [by_case.get(part.casefold(), part) for part in parts_of(name, properties.columns)]
    name = name if name in properties else joint_name(parts)
    properties = with_joint_column(properties, name)
    if key is None:
        name = _evident_key(properties, keys, name, is_stated=name in stated)
    check_choice("key", name, list(properties.columns))
    theirs = label_keys(properties[name])
    if keys is not None and not set(keys) & set(theirs):
        hint = near_matches(keys, theirs) or " Name the property that holds the areas with key=."
        raise BayesFHError(
            f"No shape's {name!r} ({listing(theirs, 3)}) is an area ({listing(keys, 3)}).{hint}"
        )
    labels = properties[name]
    polygons = Polygons.of(geometries, labels, _crs(shapes), is_geojson=isinstance(shapes, dict))
    return LabelledShapes(labels, polygons, properties)


def _crs(shapes: Any) -> Any:
    """GeoJSON is in degrees, but older files may name another system."""
    stated = shapes.get("crs") if isinstance(shapes, dict) else getattr(shapes, "crs", None)
    return stated.get("properties", {}).get("name") if isinstance(stated, dict) else stated


def properties_of(shapes: Any) -> list[Any]:
    """Their names."""
    return list(_properties(opened(shapes))[0].columns)


def _properties(shapes: Any) -> tuple[pd.DataFrame, list[str], list[Any]]:
    """The properties with any index or features' ids; the properties' own names; the geometries."""
    collection = getattr(shapes, "__geo_interface__", shapes)
    features = collection.get("features") if isinstance(collection, dict) else None
    if not (isinstance(features, list) and features and all(isinstance(f, dict) for f in features)):
        raise BayesFHError(
            "The shapes must be a GeoJSON FeatureCollection, a GeoDataFrame, or the path of "
            "GeoJSON, a shapefile, a GeoPackage or R's sf or sp object."
        )
    records = [feature.get("properties") or {} for feature in features]
    properties = pd.DataFrame(records, range(len(records)), dtype=object)
    stated = list(properties.columns)
    if isinstance(shapes, pd.DataFrame | pd.Series):
        for level, name in enumerate(shapes.index.names):
            if (name := name or "id") not in properties:
                properties[name] = shapes.index.get_level_values(level).astype(object).to_numpy()
    elif any("id" in feature for feature in features):
        ids = pd.Series([feature.get("id") for feature in features], dtype=object)
        properties[_FEATURE_ID if "id" in properties else "id"] = ids
    return properties, stated, [feature.get("geometry") for feature in features]


def _could_count_rows(name: Any, keys: Array) -> bool:
    numbered = [{str(start + row) for row in range(len(keys))} for start in (0, 1)]
    are_row_numbers = name == "row.names" and "".join(keys).isdigit()
    return bool(COUNTERS.fullmatch(str(name))) or are_row_numbers or set(keys) in numbered


def _evident_key(properties: pd.DataFrame, keys: Array | None, area: str, is_stated: bool) -> str:
    """The property that is named as the areas are; or else the only one that matches most of them.

    One that might only number the shapes must have the areas' own name. If that is as vague as
    "id", it must also be a property that `is_stated` in the shapes, and have no rival.
    """
    if keys is None:
        return area
    theirs = {name: label_keys(values.dropna()) for name, values in properties.items()}
    matches = {name: len(set(candidate) & set(keys)) for name, candidate in theirs.items()}
    counters = [name for name, candidate in theirs.items() if _could_count_rows(name, candidate)]
    is_telling = area.casefold() != "id" and not COUNTERS.fullmatch(area)
    if matches.get(area) and (is_telling or area not in counters):
        return area

    wanted = set(map(loose_key, keys))
    nearly = {
        name: len(set(map(loose_key, candidate)) & wanted) for name, candidate in theirs.items()
    }
    candidates = [name for name in theirs if name not in counters and nearly[name]]
    most = max((nearly[name] for name in candidates), default=0)
    best = [name for name in candidates if nearly[name] == most]
    if len({tuple(theirs[name]) for name in best}) > 1:
        raise BayesFHError(
            f"The shapes' properties {listing(best)} match the areas equally well. Choose one "
            "with key=."
        )
    if 2 * most > min(len(keys), len(properties)):
        if matches[best[0]]:
            _check_spelling(best[0], keys, theirs[best[0]], matches[best[0]] < most)
            warn(f"The shapes are matched to the areas by their {best[0]!r}. State that with key=.")
        return best[0]
    if is_stated and matches[area]:
        warn(f"The shapes are matched by their {area!r}. If it only numbers them, pass key=.")
        return area
    numbering = [name for name in counters if matches[name]]
    doubt = f" {listing(numbering)} may only number the shapes." if numbering else ""
    raise BayesFHError(
        f"No property of the shapes clearly holds the areas ({listing(keys, 3)}).{doubt} Choose "
        f"among {listing(properties.columns, 20)} with key=."
    )


def _check_spelling(name: str, keys: Array, theirs: Array, some_differ: bool) -> None:
    """Codes that match but for zero-padding would leave the map with holes."""
    if some_differ and all(key.isdigit() for key in keys):
        raise BayesFHError(
            f"The shapes' {name!r} seems to hold the areas.{near_matches(keys, theirs)} Or choose "
            "another property with key=."
        )
