"""Stepwise selection of covariates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import pandas as pd

from bayesfh.analytic.area.criteria import BOOTSTRAP_CRITERIA, bootstrap_penalties
from bayesfh.analytic.area.variance import SampledAreas
from bayesfh.choices import Direction, SelectionCriterion, values_of
from bayesfh.data.areas import AreaData
from bayesfh.data.formula.terms import FormulaTerms
from bayesfh.data.units import UnitData
from bayesfh.display.summary import Printable, Summary
from bayesfh.errors import BayesFHError, check_choice, collected_warnings, counted, warn
from bayesfh.model.specification import Specification, specify_areas
from bayesfh.model.unit_parts import specify_units
from bayesfh.results.area_eb import fit_area_eb
from bayesfh.results.empirical import EmpiricalFit
from bayesfh.results.extended_eb import fit_extended_eb
from bayesfh.results.twofold_eb import TwofoldEB
from bayesfh.results.unit_eb import UnitEB, fit_unit_eb
from bayesfh.runtime.limits import check_draws
from bayesfh.runtime.progress import progress_bar
from bayesfh.runtime.streams import normals_by_key, resolve_seed
from bayesfh.small_area_model import SmallAreaModel, specification_of, with_formula

type Chosen = tuple[str, ...]

_AFTERWARDS = (
    "Intervals from the chosen model ignore that it was chosen. With many covariates, "
    'fit(priors="horseshoe") on the full model carries that doubt.'
)


class Selection[M: SmallAreaModel](Printable):
    """The result of `select`.

    Attributes
    ----------
    model : the model with the chosen covariates, ready to fit.
    formula : str
    terms : list of str
    """

    def __init__(
        self, model: M, terms: list[str], path: pd.DataFrame, criterion: str, notes: list[str]
    ) -> None:
        self.model = model
        self.formula = specification_of(model).data.options.formula
        self.terms = terms
        self._path = path
        self._criterion = criterion
        self._notes = notes

    def to_frame(self) -> pd.DataFrame:
        """One row for each model on the path, with its criteria and R². The last was chosen."""
        return self._path.copy()

    def summary(self) -> Summary:
        """The chosen formula over the path."""
        facts = {"Chosen": self.formula, "Criterion": f"{self._criterion}, by maximum likelihood"}
        explained = [name for name in ("r2_fh", "r2_marginal") if name in self._path]
        table = self._path[["step", "move", self._criterion, *explained]]
        shown = table.assign(**{self._criterion: table[self._criterion].map("{:,.2f}".format)})
        return Summary("Stepwise selection", facts, shown, self._notes)


def select[M: SmallAreaModel](
    model: M,
    criterion: SelectionCriterion = "aic",
    *,
    direction: Direction = "backward",
    start: Sequence[str] | None = None,
    keep: Sequence[str] = (),
    replicates: int = 200,
    seed: int = 0,
    progress: bool | None = None,
) -> Selection[M]:
    """Choose among the formula's terms, one step at a time, by an information criterion.

    Each step fits every allowed addition or deletion by maximum likelihood, with λ estimated anew,
    and takes the best, until none is better. A category's levels go together, and a term stays
    while an interaction needs it.

    Parameters
    ----------
    model : FayHerriot or NestedError
        With every candidate in its formula.
    criterion : {"aic", "bic", "kic"}
        The plain area-level model also has emdi's bootstrap criteria: "aicc", "aicb1", "aicb2",
        "kicc", "kicb1" and "kicb2".
    direction : {"backward", "forward", "both"}
    start : list of terms, optional
        By default all of them; under "forward", those of `keep`.
    keep : list of terms
        Those that are never dropped.
    replicates, seed
        For the bootstrap criteria. Every candidate gets the same random numbers.

    Examples
    --------
    >>> model = bf.FayHerriot("y ~ C(region) + n", milk, area="id", se="sd")
    >>> chosen = bf.select(model, criterion="bic")
    >>> chosen.formula
    'y ~ C(region)'
    >>> est = chosen.model.fit_eb().predict()
    """
    if not isinstance(model, SmallAreaModel):
        raise BayesFHError("Give a FayHerriot or NestedError model, before it is fitted.")
    criterion = criterion.lower() if isinstance(criterion, str) else criterion  # type: ignore[assignment]
    check_choice("criterion", criterion, values_of(SelectionCriterion))
    check_choice("direction", direction, values_of(Direction))
    spec = specification_of(model)
    terms = FormulaTerms.of(spec.data.design.formula, spec.data.table.columns)
    kept = terms.named("keep", keep)
    first = kept if direction == "forward" else terms.names
    if start is not None:
        first = tuple(dict.fromkeys([*terms.named("start", start), *kept]))

    options, notes = _with_a_likelihood(spec)
    count = (
        check_draws("replicates", replicates, len(spec.data.y), least=2)
        if criterion in BOOTSTRAP_CRITERIA
        else 0
    )
    scorer = _Scorer(spec, options, count, resolve_seed(seed))
    with progress_bar(None, "Fitting", progress) as bar, collected_warnings():

        @cache
        def scores(chosen: frozenset[str]) -> dict[str, float]:
            bar.update()
            return scorer(terms.formula(tuple(name for name in terms.names if name in chosen)))

        path = _walk(
            terms, first, kept, direction, lambda candidate: scores(frozenset(candidate))[criterion]
        )
        rows = [
            {"step": step, "move": move, "terms": " + ".join(candidate) or "1"}
            | scores(frozenset(candidate))
            for step, (move, candidate) in enumerate(path)
        ]
        chosen = path[-1][1]
        result = with_formula(model, terms.formula(chosen))
    regained = len(specification_of(result).data.table) - len(spec.data.table)
    if regained:
        notes.append(
            f"The candidates were compared on the rows that have every covariate. The chosen model "
            f"has {counted(regained, 'row')} more."
        )
    notes = [*map(warn, notes), _AFTERWARDS]
    return Selection(result, list(chosen), pd.DataFrame(rows), criterion, notes)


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
                'not have. Use fit(priors="horseshoe").'
            )
        lacking += ["adaptive="] if data.options.adaptive else []
        lacking += ["neighbours="] if data.spatial else []
        options = replace(data.options, adaptive=(), neighbours=None, spatial=None)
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
            spec = specify_units(table, options, "normal", lambda *_: None)
            kind = UnitEB if spec.data.subareas is None else TwofoldEB
            bounds = spec.data.transformation.eb_bounds
            fit = fit_unit_eb(spec, "ml", "ml", False, bounds, kind=kind, is_counterpart=True)
            explained = {"r2_marginal": fit.r2_marginal, "r2_conditional": fit.r2_conditional}
        criteria = {"aic": fit.aic, "bic": fit.bic, "kic": fit.kic}
        if self.replicates:
            criteria |= self._bootstrap_criteria(spec, fit)
        measures = {"sigma2_u": fit.params["sigma2_u"], "log_likelihood": fit.log_likelihood}
        return measures | criteria | explained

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
