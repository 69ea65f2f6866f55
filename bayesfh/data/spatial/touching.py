"""Which outlines touch, give or take the rounding of their coordinates."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.spatial.polygons import Polygons
from bayesfh.errors import BayesFHError, counted, listing, warn
from bayesfh.runtime.arrays import Array

_METRES_IN_A_DEGREE = 111_320.0
_USUAL_TOLERANCE = 1.0  # metres
_NEAR = 200.0  # metres; rounding to three decimals of a degree moves a point by up to 80
# Neither is more than these shares of the median shape's width.
_MOST_TOLERANCE, _MOST_NEAR = 1e-3, 2e-2


def touching_pairs(polygons: Polygons, keys: Array, tolerance: float | None) -> Array:
    """The keys of neighbours, of shape (links, 2). A shape with the key None is passed over."""
    try:
        import shapely
    except ImportError as error:
        raise BayesFHError(
            'Finding neighbours from shapes needs the extra: pip install ".[geo]".'
        ) from error
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 <= tolerance < np.inf):
        raise BayesFHError(f"tolerance= is a distance of 0 or more, not {tolerance!r}.")

    shapes = [[(rings[0], rings[1:]) for rings in shape] for shape in polygons.by_shape]
    outlines = np.array([shapely.MultiPolygon(shape) for shape in shapes])
    outlines, keys = outlines[pd.notna(keys)], keys[pd.notna(keys)]
    metres = np.ones(2)  # in a unit of x and of y
    if polygons.in_degrees:
        west, south, east, north = shapely.total_bounds(outlines)
        if np.allclose([west, east], [-180, 180]):  # the two sides of the date line meet
            once_round = shapely.transform(outlines, lambda points: points + np.array([360, 0]))
            outlines, keys = np.concatenate([outlines, once_round]), np.tile(keys, 2)
        if polygons.is_known or tolerance is None:
            metres = _METRES_IN_A_DEGREE * np.array([np.cos(np.radians((south + north) / 2)), 1])
    outlines = shapely.transform(outlines, lambda points: points * metres)

    width = np.sqrt(np.median(shapely.area(shapely.envelope(outlines))))
    if tolerance is None:
        tolerance = min(_USUAL_TOLERANCE, _MOST_TOLERANCE * width)
    tree = shapely.STRtree(outlines)
    first, second = tree.query(outlines, "dwithin", max(tolerance, min(_NEAR, _MOST_NEAR * width)))
    is_pair = (first < second) & (keys[first] != keys[second])
    first, second = first[is_pair], second[is_pair]
    shapely.prepare(outlines)
    touches = shapely.dwithin(outlines[first], outlines[second], tolerance)

    pairs = np.column_stack([keys[first], keys[second]])
    links = dict.fromkeys(map(tuple, [*pairs[touches], *pairs[touches, ::-1]]))
    is_miss = np.array([tuple(pair) not in links for pair in pairs], bool)
    gaps = shapely.shortest_line(outlines[first[is_miss]], outlines[second[is_miss]])
    unit = " m" if polygons.is_known else ""
    to_unit = 1 if polygons.is_known else 1 / metres[1]
    _note_near_misses(pairs[is_miss], gaps, tree, to_unit, unit)
    return np.array(list(links), object).reshape(-1, 2)


def _note_near_misses(pairs: Array, gaps: Array, tree: Any, to_unit: float, unit: str) -> None:
    """Where a third area fills the gap between two, they are rightly apart."""
    import shapely

    middles = shapely.line_interpolate_point(gaps, 0.5, normalized=True)
    widths = shapely.length(gaps)
    is_empty = np.ones(len(gaps), bool)
    if len(gaps):
        is_empty[tree.query(middles, "dwithin", widths / 4)[0]] = False
    if not is_empty.any():
        return
    names = list(dict.fromkeys(" and ".join(sorted(pair)) for pair in pairs[is_empty]))
    widest = f"{1.1 * to_unit * widths[is_empty].max():.2g}"
    warn(
        f"The outlines miss each other by under {float(widest):g}{unit} in "
        f"{counted(len(names), 'pair')}, which are not taken for neighbours: {listing(names, 4)}. "
        f"If they are, give neighbours=bf.neighbours(shapes, key=..., tolerance={float(widest):g})."
    )
