"""The library's estimators as competitors in a study. Any function of a `Case` can compete too."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfh.fay_herriot import FayHerriot
from bayesfh.nested_error import NestedError
from bayesfh.population.direct import direct
from bayesfh.results.estimates import Estimates
from bayesfh.studies.scenarios import Case


class _ModelBased:
    def __init__(
        self,
        formula: str,
        *,
        fit: Mapping[str, Any] | None = None,
        predict: Mapping[str, Any] | None = None,
        **model: Any,
    ) -> None:
        self._formula, self._model, self._fit, self._predict = formula, model, dict(fit or {}), dict(predict or {})

    @property
    def _is_area_level(self) -> bool:
        return bool(self._model.keys() & {"variance", "se", "n"})

    def _build(self, case: Case) -> Any:
        kind: Any = FayHerriot if self._is_area_level else NestedError
        return case.shared(repr((self._formula, self._model)), lambda: kind(self._formula, case.data, **self._model))

    def _population(self, case: Case) -> dict[str, Any]:
        if self._is_area_level:
            return {"progress": False}
        known = {"indicators": case.indicators, "threshold": case.threshold, "workers": 1, "progress": False}
        return known if "means" in self._predict else known | {"census": case.census}


class Posterior(_ModelBased):
    """The posterior, by the grid engine unless `fit={"engine": "nuts"}`.

    Other keywords go to the model, which is `FayHerriot` if one of them is variance, se or n, and `NestedError`
    otherwise. `fit` and `predict` hold the arguments of those methods.
    """

    def __call__(self, case: Case) -> Estimates:
        posterior = self._build(case).fit(**{"engine": "grid", "seed": case.seed, "progress": False} | self._fit)
        return posterior.predict(**self._population(case) | self._predict)


class EB(_ModelBased):
    """A frequentist estimator. The arguments are those of `Posterior`, with `fit` going to `fit_eb`."""

    def __call__(self, case: Case) -> Estimates:
        fit = case.shared(repr((self._formula, self._model, self._fit)), lambda: self._build(case).fit_eb(**self._fit))
        return fit.predict(**{"seed": case.seed} | self._population(case) | self._predict)


class Direct:
    """The direct estimator of `bf.direct`, which gets the keywords, with a normal 95% interval."""

    def __init__(self, outcome: str, *, area: str, **design: Any) -> None:
        self._outcome, self._area, self._design = outcome, area, design

    def __call__(self, case: Case) -> pd.DataFrame:
        options: dict[str, Any] = {
            "indicators": case.indicators,
            "threshold": case.threshold,
            "seed": case.seed,
        } | self._design
        table = direct(case.data, self._outcome, area=self._area, **options).rename(
            columns={self._area: "area", "direct": "estimate"}
        )
        lower, upper = table["estimate"].to_numpy() + ndtri(0.975) * np.outer([-1, 1], table["se"])
        return table.assign(lower=lower, upper=upper)
