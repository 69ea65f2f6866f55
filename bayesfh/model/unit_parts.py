"""From the options of a unit-level model to its parts."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from bayesfh.choices import AdaptivePart, values_of
from bayesfh.data.options import UnitOptions
from bayesfh.data.table import Table
from bayesfh.data.units import UnitData, prepare_units
from bayesfh.errors import BayesFHError, check_choice, listing
from bayesfh.model.effects.total import Effects, EffectSum
from bayesfh.model.likelihoods.unit import likelihood_for
from bayesfh.model.specification import Specification
from bayesfh.model.terms.total import TermSum
from bayesfh.population.census.context import AreaContext

type Adaptive = bool | AdaptivePart | Sequence[AdaptivePart]
type ContextFor = Callable[[UnitData, list[str]], AreaContext | None]
"""From the checked sample, and a list for notes, to the census's context if there is a census."""

_OF_ERRORS = ("errors", "spread")


def adaptive_parts(given: Adaptive | None) -> tuple[AdaptivePart, ...]:
    """The names that `adaptive=` stands for, in their usual order."""
    known = values_of(AdaptivePart)
    if given is None or isinstance(given, bool):
        return known if given else ()
    names = list(given) if isinstance(given, list | tuple | set) else [given]
    for name in names:
        check_choice("adaptive", name, known)
    return tuple(name for name in known if name in names)


def specify_units(
    source: Table, options: UnitOptions, effects: Effects, context_for: ContextFor
) -> Specification[UnitData]:
    data, likelihood = prepare_units(source, options, likelihood_for)
    if likelihood.is_discrete:
        data = replace(data, options=_without_errors(data.options, likelihood.name))
    context = None
    if options.reads_census:
        notes = list(data.notes)
        context = context_for(data, notes)
        if context is None:
            raise BayesFHError(_needing_a_census(data.options))
        data = replace(data, notes=tuple(notes))
    all_effects = EffectSum.for_data(effects, data)
    return Specification(data, all_effects, likelihood, TermSum.of(data, context))


def _needing_a_census(options: UnitOptions) -> str:
    if options.regions:
        return "The model takes each area's region from the census. Pass census=."
    others = [name for name in options.adaptive if name != "context"]
    way_out = f", or use adaptive={others}" if others else ""
    return f"The adaptive model takes each area's context from the census. Pass census={way_out}."


def plain_counterpart(spec: Specification[UnitData]) -> Specification[UnitData]:
    """The papers' model of the same sample, with one level of normal effects."""
    data = spec.data
    options = replace(data.options, subarea=None, adaptive=(), covariates=(), regions=None)
    data = replace(data, subarea_keys=None, covariates=None, shrunk=data.shrunk[:, :0])
    return replace(spec.simplified(), data=replace(data, options=options))


def _without_errors(options: UnitOptions, outcome: str) -> UnitOptions:
    """For a discrete outcome, all parts means all that it has."""
    misplaced = [name for name in options.adaptive if name in _OF_ERRORS]
    if misplaced and tuple(options.adaptive) != values_of(AdaptivePart):
        raise BayesFHError(
            f"{outcome.capitalize()} has no unit errors, so adaptive= cannot have "
            f'{listing(misplaced)}. Use "context", "slopes" or True.'
        )
    return replace(options, adaptive=[name for name in options.adaptive if name not in misplaced])
