"""Outlines as GIS programs leave them: rounded, mended, zipped and in any coordinate system."""

import json
import shutil
import warnings
from pathlib import Path

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely

import bayesfh as bf

FROM_R = Path(__file__).parents[2] / "fixtures" / "r"
MILK = bf.datasets.load("milk").head(6)
ESTIMATES = bf.FayHerriot("y ~ 1", MILK, area="id", se="sd").fit_eb().predict()


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    plt.close("all")


def frame(outlines, crs=4326):
    return geopandas.GeoDataFrame({"id": range(1, len(outlines) + 1)}, geometry=outlines, crs=crs)


def row_of_squares(gap):
    """Six of 10 km in UTM, each so many metres short of the next."""
    starts = 500_000 + 10_000 * np.arange(6)
    return frame(shapely.box(starts, 5e6, starts + 10_000 - gap, 5.01e6), 32633)


def pair_count(shapes, **options):
    return len(bf.neighbours(shapes, key="id", **options)) // 2


def test_a_grid_whose_edges_differ_in_the_last_digit_has_all_its_pairs():
    x, y = 30 + 0.1 * (np.arange(144) % 12), 0.1 * (np.arange(144) // 12)
    with warnings.catch_warnings(action="error"):
        assert pair_count(frame(shapely.box(x, y, x + 0.1, y + 0.1))) == 2 * 12 * 11 + 2 * 11 * 11


@pytest.mark.parametrize("crs", [32633, 4326, "+proj=utm +zone=33 +units=km"])
def test_the_tolerance_is_in_metres_in_any_system(crs):
    assert pair_count(row_of_squares(0.1).to_crs(crs)) == 5
    apart = row_of_squares(20).to_crs(crs)
    with pytest.warns(bf.BayesFHWarning, match=r"under 22 m in 5 pairs.*'1 and 2'.*tolerance=22"):
        assert pair_count(apart) == 0
    assert (pair_count(apart, tolerance=19), pair_count(apart, tolerance=21)) == (0, 5)


def test_areas_that_a_narrow_third_parts_are_no_near_miss():
    edges = 500_000 + np.array([0, 10_000, 10_020, 20_000])
    with warnings.catch_warnings(action="error"):
        assert pair_count(frame(shapely.box(edges[:-1], 0, edges[1:], 10_000), 32633)) == 2


@pytest.mark.parametrize(
    ("crs", "corner"),
    [(29375, (15, -23)), (2065, (15, 49)), (2180, (19, 52)), (4807, (2, 47)), (3857, (0, 0))],
)
def test_north_is_up_and_east_is_right(crs, corner):
    """These run west and south; south and west; north and east; in grads; and as usual."""
    x, y = corner[0] + np.arange(6) / 5, corner[1] + np.arange(6) / 20
    ax = ESTIMATES.map(frame(shapely.box(x, y, x + 0.2, y + 0.05)).to_crs(crs), key="id")
    first, *_, last = (path.vertices.mean(axis=0) for path in ax.collections[0].get_paths())
    east, north = last - first
    assert east > north * ax.get_aspect() > 0


def test_kilometres_are_not_taken_for_degrees():
    shapes = frame(shapely.box(np.arange(6), 60, np.arange(6) + 1, 61), "+proj=laea +units=km")
    assert ESTIMATES.map(shapes, key="id").get_aspect() == 1


@pytest.mark.parametrize("name", ["sf.rds", "sf-south.rds", "sp.rds"])
def test_a_map_from_r_has_its_hole_and_its_island_in_the_north_east(name):
    table = bf.read(FROM_R / name).assign(v=0.01)
    estimates = bf.FayHerriot("y ~ 1", table, area="name", variance="v").fit_eb().predict()
    main, *_, island = estimates.map(FROM_R / name).collections[0].get_paths()
    assert len(main.to_polygons()) == 3
    assert (island.vertices.min(axis=0) > main.vertices.max(axis=0)).all()


def test_mended_zipped_and_degenerate_shapes(tmp_path):
    areas = frame(shapely.box(np.arange(6), 50, np.arange(6) + 1, 51))
    spiked = shapely.Polygon([(0, 50), (1, 50), (1, 51), (0, 51), (0, 52), (0, 51)])
    crossed = shapely.Polygon([(0, 50), (1, 51), (1, 50), (0, 51)])
    cases = [frame([first, *areas.geometry[1:]]) for first in (shapely.make_valid(spiked), crossed)]

    (tmp_path / "my areas").mkdir()
    areas.to_file(tmp_path / "my areas/areas.shp")
    cases.append(shutil.make_archive(tmp_path / "shapes", "zip", tmp_path, "my areas"))

    with_speck = json.loads(areas.to_json())
    geometry = with_speck["features"][0]["geometry"]
    unclosed = [geometry["coordinates"][0][:-1], []]
    geometry |= {"type": "MultiPolygon", "coordinates": [unclosed, [[[0, 49], [0, 49]]], []]}
    (tmp_path / "speck").mkdir()
    (tmp_path / "speck/areas.geojson").write_text(json.dumps(with_speck))
    cases += [with_speck, shutil.make_archive(tmp_path / "speck", "zip", tmp_path, "speck")]
    for shapes in cases:
        assert pair_count(shapes) == 5
        assert len(ESTIMATES.map(shapes, key="id").collections[0].get_paths()) == 6


def test_an_area_that_has_shrunk_to_a_line_is_named():
    outlines = [*row_of_squares(0).geometry[:5], shapely.LineString([(0, 0), (1, 1)])]
    with pytest.warns(bf.BayesFHWarning, match="shapes 6 are points or lines"):
        assert pair_count(frame(outlines, 32633)) == 4
