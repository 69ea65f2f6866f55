"""All of a model's data in two arrays.

nutpie's compile time grows steeply with the number of shared variables, and numba cannot cache that
part. With the data packed, a model compiles several times faster and still takes new data of any
size.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor

from bayesfh.runtime.arrays import Array


def _ordered(model: Any) -> list[Any]:
    """Scalars first, so that their positions are constants."""
    return sorted(model.data_vars, key=lambda variable: variable.ndim > 0)


def packed_data(model: Any) -> dict[str, Array]:
    """The values end to end, and a layout with each array's start, end and shape."""
    arrays = [np.asarray(variable.get_value(), float) for variable in _ordered(model)]
    layout: list[int] = []
    start = 0
    for array in arrays:
        if array.ndim:
            layout += [start, start + array.size, *array.shape]
        start += array.size
    values = np.concatenate([array.ravel() for array in arrays])
    return {"values": values, "layout": np.array(layout, np.int64)}


def packed_model(model: Any) -> Any:
    """A copy of the model that reads its data from the arrays of `packed_data`."""
    packed = packed_data(model)
    values = pytensor.shared(packed["values"], "values")
    layout = pytensor.shared(packed["layout"], "layout")
    views = {}
    entry = 0  # the next unread one of the layout
    for position, variable in enumerate(_ordered(model)):
        if variable.ndim == 0:
            views[variable] = values[position]
            continue
        view = values[layout[entry] : layout[entry + 1]]
        if variable.ndim > 1:
            view = view.reshape([layout[entry + 2 + axis] for axis in range(variable.ndim)])
        views[variable] = view.astype(variable.dtype)
        entry += 2 + variable.ndim
    return pm.do(model, views, make_interventions_shared=False)
