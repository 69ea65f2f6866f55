"""The public call."""

from collections.abc import Sequence

from bayesfh.analytic.area.criteria import BOOTSTRAP_CRITERIA
from bayesfh.choices import Direction, SelectionCriterion, values_of
from bayesfh.data.formula.terms import FormulaTerms
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, check_choice, collected_warnings, counted, warn
from bayesfh.runtime.limits import check_draws
from bayesfh.runtime.streams import resolve_seed
from bayesfh.selection.by_lasso import lasso_path
from bayesfh.selection.result import Selection
from bayesfh.selection.stepwise import stepwise_path
from bayesfh.small_area_model import SmallAreaModel, specification_of, with_formula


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
    max_vif: float = 5.0,
) -> Selection[M]:
    """Choose among the formula's terms, stepwise by an information criterion, or by the lasso.

    Each step fits every allowed addition or deletion by maximum likelihood, with λ estimated anew,
    and takes the best, until none is better. A category's levels go together, and a term stays
    while an interaction needs it.

    The lasso is weighted, and its penalty is chosen by holding out clusters. Then the term with the
    largest variance inflation is dropped, until none is over `max_vif`.

    Parameters
    ----------
    model : FayHerriot or NestedError
        With every candidate in its formula. The lasso also chooses among any `covariates=`, which
        may be collinear, and moves those that it keeps into the formula.
    criterion : {"aic", "bic", "kic", "lasso"}
        The plain area-level model also has emdi's bootstrap criteria: "aicc", "aicb1", "aicb2",
        "kicc", "kicb1" and "kicb2".
    direction : {"backward", "forward", "both"}
    start : list of terms, optional
        By default all of them; under "forward", those of `keep`.
    keep : list of terms
        Those that are never dropped.
    replicates, seed
        For the bootstrap criteria. Every candidate gets the same random numbers. The seed also
        draws the lasso's folds.
    max_vif : float
        For the lasso. A category's factor is the generalised one, to the power 1/df.
    progress : bool, optional
        By default a bar shows in terminals and notebooks.

    Returns
    -------
    Selection
        The chosen formula and model, and the steps that led there.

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

    seed = resolve_seed(seed)
    if criterion == "lasso":
        if not max_vif >= 1:
            raise BayesFHError(f"max_vif is at least 1, and often 5 or 10; not {max_vif!r}.")
        with collected_warnings():
            chosen, path, notes = lasso_path(spec, terms, kept, max_vif, seed)
    else:
        count = 0
        if criterion in BOOTSTRAP_CRITERIA:
            count = check_draws("replicates", replicates, len(spec.data.y), least=2)
        search = criterion, direction, count, seed, progress
        chosen, path, notes = stepwise_path(spec, terms, first, kept, *search)

    has_chosen_covariates = criterion == "lasso" and isinstance(spec.data, UnitData)
    changes = {"covariates": ()} if has_chosen_covariates else {}
    with collected_warnings():
        result = with_formula(model, terms.formula(chosen), **changes)
    regained = len(specification_of(result).data.table) - len(spec.data.table)
    if regained:
        notes.append(
            f"The candidates were compared on the rows that have every covariate. The chosen model "
            f"has {counted(regained, 'row')} more."
        )
    return Selection(result, chosen, path, criterion, list(map(warn, notes)))
