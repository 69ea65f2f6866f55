"""The library's estimators as competitors in a study. Any function of a `Case` can compete too."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from scipy.special import ndtri

from bayesfh.analysis.content import NATION
from bayesfh.estimates.estimates import Estimates, table_of
from bayesfh.fay_herriot import FayHerriot
from bayesfh.nested_error import NestedError
from bayesfh.studies.scenarios import Case
from bayesfh.studies.targets import AREAS
from bayesfh.survey.direct import direct

NEEDS_BOOTSTRAP = (
    'At unit level an EB estimator needs a bootstrap for those: predict={"mse": "parametric"}, '
    'which repeats its work 100 times. With {"mse": None} it goes without.'
)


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
        return bool(self._model.keys() & {"variance", "se", "n", "exposure"})

    def _build(self, case: Case) -> Any:
        kind: Any = FayHerriot if self._is_area_level else NestedError
        key = repr((self._formula, self._model))
        options = self._model
        if options.get("adaptive") or options.get("regions"):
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

    def _predicted(self, fit: Any, case: Case, **defaults: Any) -> Estimates | pd.DataFrame:
        """The study aggregates what adds up. Other indicators are predicted by geography."""
        arguments = defaults | self._population(case) | self._predict
        estimates = fit.predict(**arguments)
        quantities = table_of(estimates).quantities.values()
        if not case.wider_truth or all(quantity.is_summed for quantity in quantities):
            return estimates
        wider = {
            name: fit.predict(**arguments, by=name == NATION or name) for name in case.wider_truth
        }
        by_geography = {AREAS: estimates, **wider}.items()
        return pd.concat(some.to_frame().assign(geography=name) for name, some in by_geography)


class Posterior(_ModelBased):
    """The posterior, by the quickest engine unless `fit={"engine": "nuts"}`.

    Other keywords go to the model, which is `FayHerriot` if one is variance, se, n or exposure,
    and `NestedError` otherwise. `fit` and `predict` hold the arguments of those methods. An
    adaptive model gets each case's census.

    Parameters
    ----------
    formula : str
        The model's.
    fit : dict, optional
        The arguments of the model's `fit`.
    predict : dict, optional
        Those of `predict`.
    **model
        Those of `FayHerriot` or `NestedError`.
    """

    def __call__(self, case: Case) -> Estimates | pd.DataFrame:
        defaults = {"engine": "fast", "seed": case.seed, "progress": False}
        return self._predicted(self._build(case).fit(**defaults | self._fit), case)


class EB(_ModelBased):
    """A frequentist estimator. It has the arguments of `Posterior`; `fit` goes to `fit_eb`.

    It has intervals wherever their formula is analytic. At unit level the EBP needs a bootstrap,
    `predict={"mse": "parametric"}`, and the study warns if it has none.

    Parameters
    ----------
    formula : str
        The model's.
    fit : dict, optional
        The arguments of `fit_eb`.
    predict : dict, optional
        Those of `predict`.
    **model
        Those of `FayHerriot` or `NestedError`.
    """

    def __call__(self, case: Case) -> Estimates | pd.DataFrame:
        key = repr((self._formula, self._model, self._fit))
        fit = case.shared(key, lambda: self._build(case).fit_eb(**self._fit))
        return self._predicted(fit, case, seed=case.seed)


def leaves_out_the_bootstrap(estimator: EB) -> bool:
    """Whether it is at unit level, and was not told how to get its errors."""
    return not (estimator._is_area_level or "mse" in estimator._predict)  # noqa: SLF001


class Direct:
    """The direct estimator of `bf.direct`, which gets the keywords, with a normal 95% interval.

    Parameters
    ----------
    outcome : str
        Its column.
    area : str
        The areas' column.
    **design
        As in `bf.direct`.
    """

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
        tables = []
        for name in (AREAS, *case.wider_truth):
            by = {AREAS: self._area, NATION: None}.get(name, name)
            table = direct(case.data, self._outcome, area=by, **options)
            table = table.rename(columns={by: "area", "direct": "estimate"})
            tables.append(table.assign(geography=name) if case.wider_truth else table)
        table = pd.concat(tables, ignore_index=True)
        half_width = ndtri(0.975) * table["se"]
        return table.assign(
            lower=table["estimate"] - half_width, upper=table["estimate"] + half_width
        )
