"""Maps and plots must not mislead."""

import numpy as np
import pandas as pd
import pytest
from helpers import area_model, areas, boxes, unit_model, units, with_known_errors
from matplotlib import colormaps
from numpy.testing import assert_allclose

import bayesfh as bf
from bayesfh.data.spatial.polygons import Polygons
from bayesfh.display.classes import Classes
from bayesfh.display.outlines import Outlines

NAMES = list("abcde")


@pytest.fixture(scope="module")
def estimates():
    """The last is the highest by far, and is suppressed. The one before needs caution."""
    return with_known_errors([10, 20, 30, 40, 500], [1, 1, 1, 10, 400], NAMES)


def marked(ax, meaning):
    """The western edges of the shapes under a pattern."""
    layers = [item for item in ax.collections if item.get_label() == meaning]
    return sorted(path.vertices[:, 0].min() for item in layers for path in item.get_paths())


def test_doubtful_areas_are_marked_and_do_not_stretch_the_scale(estimates):
    shapes = boxes([*NAMES, "f"])
    ax = estimates.map(shapes, key="name", title="$1 a day")
    assert_allclose(ax.collections[0].get_clim(), (10, 40))
    found = [marked(ax, meaning) for meaning in ("use with caution", "suppressed", "no estimate")]
    assert found == [[3], [4], [5]] and len(ax.get_legend().get_texts()) == 3
    assert ax.get_title() == r"\$1 a day"
    assert estimates.map_data(shapes, key="name")["flag"][3:5].tolist() == ["caution", "suppress"]

    plain = estimates.map(shapes, key="name", flags=False)
    assert_allclose(plain.collections[0].get_clim(), (10, 500))
    assert not marked(plain, "suppressed")
    with pytest.warns(bf.BayesFHWarning, match="map is grey.*flags=False"):
        estimates.with_cv_limits(1e-3, 1e-3).map(shapes, key="name", breaks=3).figure.canvas.draw()


def test_classes_and_colours_are_the_users(estimates):
    ax = estimates.map(boxes(NAMES), key="name", cmap="Greys", breaks=[15, 35])
    ax.figure.canvas.draw()
    lowest, second, third, highest = ax.collections[0].get_facecolors()[:4]
    assert_allclose([lowest, highest], colormaps["Greys"]([0.05, 0.95]))
    assert lowest[0] > second[0] == third[0] > highest[0]


@pytest.mark.parametrize(
    "style", [{"breaks": 1}, {"breaks": [2, 1]}, {"breaks": "5"}, {"cmap": "vridis"}]
)
def test_a_style_that_cannot_be_drawn_is_refused(estimates, style):
    with pytest.raises(bf.BayesFHError, match="breaks=|Did you mean 'viridis'"):
        estimates.map(boxes(NAMES), key="name", **style)


@pytest.mark.parametrize("seed", range(20))
def test_classes_hold_every_value_in_any_unit(seed):
    rng = np.random.default_rng(seed)
    values = 10.0 ** rng.integers(-6, 9) * (rng.lognormal(size=200) - rng.choice([0, 1]))
    for is_signed in (False, True):
        classes = Classes.of(values, 5, colormaps["PuOr"], is_signed)
        codes = classes.of_values(values)
        assert (classes.edges[codes] <= values).all() and (values <= classes.edges[codes + 1]).all()
        assert is_signed or 20 <= np.bincount(codes).min() <= np.bincount(codes).max() <= 60
    assert_allclose(classes.edges, -classes.edges[::-1])


@pytest.mark.parametrize(
    ("value", "breaks", "edges"),
    [
        (0.132006331378, 5, [0.13, 0.14]),
        (0.29, 5, [0.29, 0.3]),
        (-1234.5, 5, [-1300, -1200]),
        (0.0, 5, [0, 0.01]),
        (0.132006331378, [0.2, 0.3], [0.13, 0.2, 0.3]),
        (0.432006331378, [0.2, 0.3], [0.2, 0.3, 0.44]),
        (0.2, [0.2], [0.2, 0.21]),
    ],
)
def test_a_lone_value_gets_a_class_with_round_edges(value, breaks, edges):
    assert Classes.of(np.full(3, value), breaks, colormaps["PuOr"]).edges.tolist() == edges


def test_a_few_regions_leave_no_class_empty():
    rates = np.array([0.1331, 0.1666, 0.1812, 0.2703])
    assert Classes.of(rates, 3, colormaps["PuOr"]).of_values(rates).tolist() == [0, 1, 1, 2]


def polygon(west, east, south=-17, north=-16):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {"type": "Polygon", "coordinates": [ring]}


@pytest.mark.parametrize(
    ("sides", "width"),
    [
        ([(177, 179), (179, 180), (-180, -178)], 5),  # cut at the line, as GeoJSON asks
        ([(177, 179), (179, -179), (-179, -178)], 5),  # not cut
        ([(-179, 179), (-179, -170)], 11),
        ([(172, 179), (-170, -66)], 122),  # the Aleutians and Maine
        ([(355, 360), (0, 2)], 7),  # longitudes from 0 to 360
        ([(-180, 180), (-170, -30), (-20, 150)], 360),  # the world, with Antarctica
        ([(-10, 0), (100, 120)], 130),
    ],
)
def test_shapes_across_the_date_line_stay_together(sides, width):
    geometries = [polygon(*pair) for pair in sides]
    outlines = Outlines.of(Polygons.of(geometries, pd.Series(sides), None, is_geojson=True))
    assert np.ptp(np.concatenate([rings[0][:, 0] for rings in outlines.shapes])) == width


def test_areas_are_neighbours_across_the_date_line():
    shapes = boxes("abc")
    for feature, pair in zip(shapes["features"], [(179, 180), (-180, -179), (0, 1)], strict=True):
        feature["geometry"] = polygon(*pair)
    links = bf.neighbours(shapes, key="name")
    assert {frozenset(pair) for pair in links.iloc[:, :2].to_numpy()} == {frozenset("ab")}


def names_in(ax):
    return {text.get_text() for text in ax.texts}


def test_a_plot_of_many_areas_names_the_extremes_on_separate_lines():
    errors = np.append(np.ones(199), 1000)
    ax = with_known_errors(100 + np.arange(200), errors).plot()
    assert names_in(ax) == {"0", "1", "2", "196", "197", "198"}  # the highest is suppressed
    ax.figure.canvas.draw()
    spaces = [text.get_bbox_patch().get_window_extent() for text in ax.texts]
    assert all(space.count_overlaps(spaces) == 1 for space in spaces)


def test_diagnostic_plots_name_the_outlier():
    table = areas(count=80).assign(area=lambda t: "area " + t["area"].astype(str))
    table.loc[17, "y"] += 8 * table["y"].std()
    fit = area_model(table).fit_eb()
    assert names_in(fit.plot("qq")) == {"area 17"}
    assert "area 17" in names_in(fit.predict().plot("shrinkage"))

    sample = units(lam=1)[0].reset_index(drop=True)
    sample.loc[40, "y"] += 10 * sample["y"].std()
    quantiles = unit_model(sample).fit_eb().plot_data("qq")
    assert quantiles["area"][quantiles["observed"].idxmax()] == sample["area"][40]


@pytest.mark.slow
def test_the_predictive_plot_shows_what_its_check_found():
    """One value in 3,000 lies beyond the 200 quantiles of the curve."""
    table = areas(count=3000)
    sound = area_model(table, transform="log").fit_eb()
    assert "predictive check" not in sound.diagnose().warnings
    assert not names_in(sound.plot("predictive"))

    table.loc[5, ["y", "se"]] *= 1e-3
    faulty = area_model(table, transform="log").fit_eb()
    ax = faulty.plot("predictive")
    assert "predictive check" in faulty.diagnose().warnings
    assert "The check fails:\nminimum" in ax.texts[0].get_text()
    observed = next(line for line in ax.lines if line.get_label() == "observed")
    assert observed.get_ydata()[0] == table["y"].min() and ax.get_yscale() == "log"
