"""All of a model's data in two arrays.

nutpie's compile time grows steeply with the number of shared variables, and numba cannot cache that part.
With the data packed, a model compiles several times faster and still takes new data of any size.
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
    """The values end to end, and for each array its start, end and shape."""
    values = [np.asarray(variable.get_value(), float) for variable in _ordered(model)]
    ends = np.cumsum([value.size for value in values])
    layout = [
        n for value, end in zip(values, ends, strict=True) if value.ndim for n in (end - value.size, end, *value.shape)
    ]
    return {"values": np.concatenate([value.ravel() for value in values]), "layout": np.array(layout, np.int64)}


def packed_model(model: Any) -> Any:
    """A copy of the model that reads its data from the arrays of `packed_data`."""
    values, layout = (pytensor.shared(array, name) for name, array in packed_data(model).items())
    views, used = {}, 0
    for position, variable in enumerate(_ordered(model)):
        if variable.ndim == 0:
            views[variable] = values[position]
            continue
        view = values[layout[used] : layout[used + 1]]
        if variable.ndim > 1:
            view = view.reshape([layout[used + 2 + axis] for axis in range(variable.ndim)])
        views[variable], used = view.astype(variable.dtype), used + 2 + variable.ndim
    return pm.do(model, views, make_interventions_shared=False)
