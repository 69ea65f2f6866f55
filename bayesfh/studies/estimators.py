"""The library's estimators as competitors in a study. Any function of a `Case` can compete too."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from scipy.special import ndtri

from bayesfh.estimates.estimates import Estimates
from bayesfh.fay_herriot import FayHerriot
from bayesfh.nested_error import NestedError
from bayesfh.studies.scenarios import Case
from bayesfh.survey.direct import direct


class _ModelBased:
    def __init__(
        self,
        formula: str,
        *,
        fit: Mapping[str, Any] | None = None,
        predict: Mapping[str, Any] | None = None,
        **model: Any,
    ) -> None:
        # A study's folder knows an estimator by these values, in this order.
        self._formula = formula
        self._model = model
        self._fit = dict(fit or {})
        self._predict = dict(predict or {})

    @property
    def _is_area_level(self) -> bool:
        return bool(self._model.keys() & {"variance", "se", "n"})

    def _build(self, case: Case) -> Any:
        kind: Any = FayHerriot if self._is_area_level else NestedError
        key = repr((self._formula, self._model))
        options = self._model
        if options.get("adaptive"):
            options = {"census": case.census, "counts": self._predict.get("counts")} | options
        return case.shared(key, lambda: kind(self._formula, case.data, **options))

    def _population(self, case: Case) -> dict[str, Any]:
        if self._is_area_level:
            return {"progress": False}
        known = {
            "indicators": case.indicators,
            "threshold": case.threshold,
            "workers": 1,
            "progress": False,
        }
        return known if "means" in self._predict else known | {"census": case.census}


class Posterior(_ModelBased):
    """The posterior, by the quickest engine unless `fit={"engine": "nuts"}`.

    Other keywords go to the model, which is `FayHerriot` if one of them is variance, se or n, and
    `NestedError` otherwise. `fit` and `predict` hold the arguments of those methods. An
    adaptive model gets each case's census.
    """

    def __call__(self, case: Case) -> Estimates:
        defaults = {"engine": "fast", "seed": case.seed, "progress": False}
        posterior = self._build(case).fit(**defaults | self._fit)
        return posterior.predict(**self._population(case) | self._predict)


class EB(_ModelBased):
    """A frequentist estimator. It has the arguments of `Posterior`; `fit` goes to `fit_eb`."""

    def __call__(self, case: Case) -> Estimates:
        key = repr((self._formula, self._model, self._fit))
        fit = case.shared(key, lambda: self._build(case).fit_eb(**self._fit))
        return fit.predict(**{"seed": case.seed} | self._population(case) | self._predict)


class Direct:
    """The direct estimator of `bf.direct`, which gets the keywords, with a normal 95% interval."""

    def __init__(self, outcome: str, *, area: str, **design: Any) -> None:
        self._outcome = outcome
        self._area = area
        self._design = design

    def __call__(self, case: Case) -> pd.DataFrame:
        options: dict[str, Any] = {
            "indicators": case.indicators,
            "threshold": case.threshold,
            "seed": case.seed,
        } | self._design
        table = direct(case.data, self._outcome, area=self._area, **options)
        table = table.rename(columns={self._area: "area", "direct": "estimate"})
        half_width = ndtri(0.975) * table["se"]
        return table.assign(
            lower=table["estimate"] - half_width, upper=table["estimate"] + half_width
        )
