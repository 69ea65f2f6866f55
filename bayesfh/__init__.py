"""Bayesian small-area estimation under transformations.

The public interface is what `__all__` lists here and in `analytic`, `datasets`, `studies` and `transforms`.
Names are imported on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesfh._version import __version__
from bayesfh.errors import BayesFHError, BayesFHWarning

if TYPE_CHECKING:
    from bayesfh import analytic, datasets, studies, transforms
    from bayesfh.data.reading import read
    from bayesfh.data.variances import smooth_variances
    from bayesfh.fay_herriot import FayHerriot
    from bayesfh.fits.loading import load
    from bayesfh.fits.model_choice import compare_transforms
    from bayesfh.fits.publishing import report
    from bayesfh.nested_error import NestedError
    from bayesfh.population.direct import direct
    from bayesfh.results.comparison import compare
    from bayesfh.results.estimates import Estimates
    from bayesfh.transforms import Transform

__all__ = [
    "BayesFHError",
    "BayesFHWarning",
    "Estimates",
    "FayHerriot",
    "NestedError",
    "Transform",
    "__version__",
    "analytic",
    "compare",
    "compare_transforms",
    "datasets",
    "direct",
    "load",
    "read",
    "report",
    "smooth_variances",
    "studies",
    "transforms",
]

_HOMES = {
    "Estimates": "results.estimates",
    "FayHerriot": "fay_herriot",
    "NestedError": "nested_error",
    "Transform": "transforms",
    "compare": "results.comparison",
    "compare_transforms": "fits.model_choice",
    "direct": "population.direct",
    "load": "fits.loading",
    "read": "data.reading",
    "report": "fits.publishing",
    "smooth_variances": "data.variances",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"bayesfh.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"bayesfh.{name}")
    raise AttributeError(f"module 'bayesfh' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
