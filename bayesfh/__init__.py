"""Bayesian small-area estimation under transformations.

The public interface is what `__all__` lists here and in `analytic`, `datasets`, `studies` and
`transforms`. Names are imported on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bayesfh._version import __version__
from bayesfh.errors import BayesFHError, BayesFHWarning
from bayesfh.runtime.garbage import without_collecting as _without_collecting
from bayesfh.runtime.pytensor_settings import ensure_a_folder as _ensure_a_folder

_ensure_a_folder()

__all__ = [
    "BayesFHError",
    "BayesFHWarning",
    "Census",
    "Effect",
    "Estimates",
    "FayHerriot",
    "NestedError",
    "Survey",
    "Transform",
    "__version__",
    "analytic",
    "compare",
    "compare_transforms",
    "datasets",
    "direct",
    "estimate",
    "load",
    "neighbours",
    "read",
    "report",
    "screen",
    "select",
    "smooth_variances",
    "spatial_correlation",
    "studies",
    "transforms",
    "validate",
]

_HOMES = {
    "Census": "population.census.census",
    "Effect": "model.effects.base",
    "Estimates": "estimates.estimates",
    "FayHerriot": "fay_herriot",
    "NestedError": "nested_error",
    "Survey": "survey.survey",
    "Transform": "transforms",
    "compare": "estimates.comparison",
    "compare_transforms": "model_choice",
    "direct": "survey.direct",
    "estimate": "analysis.estimate",
    "load": "loading",
    "neighbours": "data.spatial.neighbours",
    "read": "data.files.reading",
    "report": "reporting.report",
    "screen": "analysis.screening.screen",
    "select": "selection.select",
    "smooth_variances": "survey.variances.smoothing",
    "spatial_correlation": "analytic.area.autocorrelation",
    "validate": "validation.validate",
}

if TYPE_CHECKING:  # an editor sees these, and so also sees a misspelt name
    from bayesfh import analytic, datasets, studies, transforms
    from bayesfh.analysis.estimate import estimate
    from bayesfh.analysis.screening.screen import screen
    from bayesfh.analytic.area.autocorrelation import spatial_correlation
    from bayesfh.data.files.reading import read
    from bayesfh.data.spatial.neighbours import neighbours
    from bayesfh.estimates.comparison import compare
    from bayesfh.estimates.estimates import Estimates
    from bayesfh.fay_herriot import FayHerriot
    from bayesfh.loading import load
    from bayesfh.model.effects.base import Effect
    from bayesfh.model_choice import compare_transforms
    from bayesfh.nested_error import NestedError
    from bayesfh.population.census.census import Census
    from bayesfh.reporting.report import report
    from bayesfh.selection.select import select
    from bayesfh.survey.direct import direct
    from bayesfh.survey.survey import Survey
    from bayesfh.survey.variances.smoothing import smooth_variances
    from bayesfh.transforms import Transform
    from bayesfh.validation.validate import validate
else:

    def __getattr__(name: str) -> object:
        if name in _HOMES:
            with _without_collecting():
                return getattr(import_module(f"bayesfh.{_HOMES[name]}"), name)
        if name in __all__:
            return import_module(f"bayesfh.{name}")
        raise AttributeError(f"module 'bayesfh' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
