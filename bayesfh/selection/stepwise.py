"""Stepwise selection by an information criterion."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.analytic.area.criteria import bootstrap_penalties
from bayesfh.analytic.area.variance import SampledAreas
from bayesfh.choices import Direction
from bayesfh.data.areas import AreaData
from bayesfh.data.formula.terms import FormulaTerms
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, collected_warnings
from bayesfh.model.specification import Specification, specify_areas
from bayesfh.model.unit_parts import specify_units
from bayesfh.results.area_eb import fit_area_eb
from bayesfh.results.empirical import EmpiricalFit
from bayesfh.results.extended_eb import fit_extended_eb
from bayesfh.results.twofold_eb import TwofoldEB
from bayesfh.results.unit_eb import UnitEB, fit_unit_eb
from bayesfh.runtime.progress import progress_bar
from bayesfh.runtime.streams import normals_by_key
from bayesfh.runtime.workers import one_blas_thread
from bayesfh.selection.subsets import SubsetFits

type Chosen = tuple[str, ...]

_ONLY_BAYESIAN: dict[str, Any] = {"adaptive": (), "covariates": (), "regions": None}


@one_blas_thread()
def stepwise_path(
    spec: Specification,
    terms: FormulaTerms,
    first: Chosen,
    kept: Chosen,
    criterion: str,
    direction: Direction,
    replicates: int,
    seed: int,
    progress: bool | None,
) -> tuple[list[str], pd.DataFrame, list[str]]:
    """The chosen terms, the table of steps, and warnings. `replicates` is 0 without a bootstrap."""
    options, notes = _with_a_likelihood(spec)
    scorer = _Scorer(spec, options, replicates, seed)
    with progress_bar(None, "Fitting", progress) as bar, collected_warnings():
        subsets = scorer.subset_fits(terms)
        places = terms.places(spec.data.design)

        @cache
        def scores(chosen: frozenset[str]) -> dict[str, float]:
            bar.update()
            names = [name for name in terms.names if name in chosen]
            if subsets is None or not terms.is_hierarchical(names):
                return scorer(terms.formula(names))
            dropped = [place for name in places.keys() - chosen for place in places[name]]
            return subsets(np.delete(np.arange(spec.data.design.size), dropped))

        path = _walk(
            terms, first, kept, direction, lambda candidate: scores(frozenset(candidate))[criterion]
        )
        rows = [
            {"step": step, "move": move, "terms": " + ".join(candidate) or "1"}
            | scores(frozenset(candidate))
            for step, (move, candidate) in enumerate(path)
        ]
    return list(path[-1][1]), pd.DataFrame(rows), notes


def _walk(
    terms: FormulaTerms,
    chosen: Chosen,
    kept: Chosen,
    direction: Direction,
    score: Callable[[Chosen], float],
) -> list[tuple[str, Chosen]]:
    """Each move, with the terms after it."""
    path = [("start", chosen)]
    while True:
        moves = {}
        if direction != "forward":
            for name in terms.droppable(chosen):
                if name not in kept:
                    moves[f"drop {name}"] = tuple(other for other in chosen if other != name)
        if direction != "backward":
            moves |= {f"add {name}": (*chosen, name) for name in terms.addable(chosen)}
        best = min(moves, key=lambda move: score(moves[move]), default=None)
        if best is None or not score(moves[best]) < score(chosen) - 1e-7:
            return path
        chosen = moves[best]
        path.append((best, chosen))


def _with_a_likelihood(spec: Specification) -> tuple[Any, list[str]]:
    """The options less whatever maximum likelihood does not have, and a warning that names it."""
    data, options = spec.data, spec.data.options
    lacking = [] if spec.effects.as_given.is_normal else ["effects="]
    if isinstance(data, AreaData):
        lacking += ["covariate_variances="] if data.covariate_errors else []
        settled = spec.likelihood.settled_options(data)
        options = replace(data.options, covariate_variances=(), **settled)
    elif isinstance(data, UnitData):
        if not spec.likelihood.simplified().is_normal:
            raise BayesFHError(
                f"Stepwise selection needs a frequentist fit, which {spec.likelihood.name} does "
                'not have. Use the lasso, or fit(priors="horseshoe").'
            )
        lacking += [f"{name}=" for name in _ONLY_BAYESIAN if getattr(data.options, name)]
        lacking += ["neighbours="] if data.spatial else []
        options = replace(data.options, **_ONLY_BAYESIAN, neighbours=None, spatial=None)
    if not lacking:
        return options, []
    return options, [
        f"Maximum likelihood does not have {' or '.join(lacking)}, so the covariates are chosen "
        "without that. The chosen model keeps it."
    ]


@dataclass(frozen=True)
class _Scorer:
    """From a formula to its criteria. With `replicates`, the bootstrap ones are among them."""

    spec: Specification
    options: Any
    replicates: int
    seed: int

    def __call__(self, formula: str) -> dict[str, float]:
        table, options = self.spec.data.all_rows, replace(self.options, formula=formula)
        fit: EmpiricalFit
        if isinstance(self.spec.data, AreaData):
            spec: Specification = specify_areas(table, options, "normal")
            is_plain = not spec.data.has_structure
            fit = fit_area_eb(spec, "ml") if is_plain else fit_extended_eb(spec, "ml", None)
            explained = fit.r2.to_dict()
        else:
            spec, fit = self._unit_fit(formula)
            explained = {"r2_marginal": fit.r2_marginal, "r2_conditional": fit.r2_conditional}
        criteria = {"aic": fit.aic, "bic": fit.bic, "kic": fit.kic}
        if self.replicates:
            criteria |= self._bootstrap_criteria(spec, fit)
        measures = {"sigma2_u": fit.params["sigma2_u"], "log_likelihood": fit.log_likelihood}
        return measures | criteria | explained

    def _unit_fit(self, formula: str) -> tuple[Specification, UnitEB]:
        table, options = self.spec.data.all_rows, replace(self.options, formula=formula)
        spec = specify_units(table, options, "normal", lambda *_: None)
        kind = UnitEB if spec.data.subareas is None else TwofoldEB
        bounds = spec.data.transformation.eb_bounds
        return spec, fit_unit_eb(spec, "ml", "ml", False, bounds, kind=kind, is_counterpart=True)

    def subset_fits(self, terms: FormulaTerms) -> SubsetFits | None:
        """The quick way, where a smaller formula's columns are some of the full one's."""
        is_suited = terms.has_intercept and terms.is_hierarchical(terms.names)
        if not (is_suited and isinstance(self.spec.data, UnitData)) or self.replicates:
            return None
        spec, fit = self._unit_fit(self.options.formula)
        return SubsetFits(spec.data, fit.params.to_dict())

    def _bootstrap_criteria(self, spec: Specification, fit: EmpiricalFit) -> dict[str, float]:
        data = spec.data
        if not (isinstance(data, AreaData) and spec.is_gaussian and not data.link.free):
            raise BayesFHError(
                "The bootstrap criteria hold for the plain area-level model with normal errors and "
                'λ fixed. Use "aic", "bic" or "kic".'
            )
        w, sampling_variance = data.transformed({})
        z = w if data.design.has_constant else w - data.link.textbook_zero()
        normals = normals_by_key(self.seed, "criteria", data.keys[data.sample], self.replicates)
        penalties = bootstrap_penalties(
            SampledAreas(z, data.x_observed, sampling_variance), normals
        )
        return {name: penalty - 2 * fit.log_likelihood for name, penalty in penalties.items()}
