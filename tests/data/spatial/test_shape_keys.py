"""Shapes are joined on a key that was named or cannot be mistaken."""

import shutil

import geopandas
import pytest
from helpers import areas
from numpy.testing import assert_allclose
from shapely import box

import bayesfh as bf

CODES = list(range(12, 0, -1))


def estimates_of(labels, name="area"):
    table = areas(count=12).drop(columns="area").assign(**{name: labels})
    return bf.FayHerriot("y ~ x", table, area=name, se="se").fit_eb().predict()


def shapes(**properties):
    return geopandas.GeoDataFrame(
        properties, geometry=[box(i, 0, i + 1, 1) for i in range(12)], crs=4326
    )


def assert_joined(estimates, outlines, used, **options):
    found = estimates.map_data(outlines, **options)
    assert_allclose(found["value"], estimates.to_frame()["estimate"][::-1])
    assert found.attrs["key"] == used


@pytest.mark.parametrize("name", ["area", "id"])
def test_a_row_counter_is_never_taken(name):
    estimates = estimates_of(range(1, 13), name)
    padded = [f"{code:02}" for code in CODES]
    for outlines, message in [
        (shapes(OBJECTID=range(1, 13), code=padded), "zero-padding"),
        (shapes(number=range(1, 13)), "'number'.* may only number the shapes"),
        (shapes().__geo_interface__, "'id' may only number the shapes"),
    ]:
        with pytest.raises(bf.BayesFHError, match=message):
            estimates.map_data(outlines)
    assert_joined(estimates, shapes(number=CODES), "number", key="number")


def test_the_key_is_found_wherever_it_is_kept():
    names = [f"D{code}" for code in CODES]
    estimates = estimates_of(names[::-1])
    assert_joined(estimates, shapes(AREA=names), "AREA")
    assert_joined(estimates, shapes(area=names).set_index("area"), "area")
    as_ids = shapes(area=range(100, 112)).set_axis(names).__geo_interface__
    with pytest.warns(bf.BayesFHWarning, match="matched to the areas by their 'id'"):
        assert_joined(estimates, as_ids, "id")
    joint = estimates_of([f"06-{code}" for code in CODES[::-1]])
    assert_joined(joint, shapes(st="06", co=CODES), "st + co", key=["st", "co"])


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "zip"])
def test_shapes_as_paths(suffix, tmp_path):
    (folder := tmp_path / "shapes").mkdir()
    shapes(area=CODES).to_file(path := folder / f"map.{suffix.replace('zip', 'shp')}")
    if suffix == "zip":
        path = shutil.make_archive(tmp_path / "map", "zip", folder)
    assert_joined(estimates_of(range(1, 13)), path, "area")
    assert len(bf.neighbours(path, key="area")) == 22
