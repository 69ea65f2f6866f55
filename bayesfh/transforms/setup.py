"""From the user's options and outcomes to a checked `Link`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfh import transforms
from bayesfh.choices import FamilyName, Tails, values_of
from bayesfh.errors import BayesFHError, check_choice, check_number, listing, warn
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds, Transform
from bayesfh.transforms.family import Family, UserFamily
from bayesfh.transforms.link import Link
from bayesfh.transforms.self_check import family_faults

CEILING_FACTOR = 10
"""Where κ has a pole, outcomes are censored at this many times the largest observed one."""

type Interval = Sequence[float]
type Lam = float | Mapping[str, float]
type LamBounds = Interval | Mapping[str, Interval]
type Kappa = Link | FamilyName | Transform


@dataclass(frozen=True)
class Transformation:
    """A link with the bounds of its free parameters, for the posterior and for empirical Bayes."""

    link: Link
    posterior_bounds: Bounds
    eb_bounds: Bounds


def choose_family(transform: FamilyName | Transform, bounds: Interval | None = None) -> Family:
    """Look the family up and give it the user's bounds."""
    chosen = transforms.get(transform)
    family = chosen if isinstance(chosen, Family) else UserFamily(chosen)
    if bounds is None:
        return family
    return family.between(*check_interval("bounds", bounds))


def inverse(
    transform: FamilyName | Transform,
    *,
    lam: Lam | None = None,
    bounds: Interval | None = None,
    tails: Tails | None = None,
) -> Link:
    """Return κ for a family with its parameters given, as the functions of `analytic` take it.

    The arguments are those of `FayHerriot`. The result can be called on an array.

    Parameters
    ----------
    transform, lam, bounds, tails
        As in `FayHerriot`.

    Returns
    -------
    function
        κ, which also knows its range and its derivatives.

    Examples
    --------
    >>> kappa = bf.analytic.inverse("box-cox", lam=0.5)
    >>> kappa(np.array([0.0, 2.0]))
    array([1., 4.])
    """
    family = choose_family(transform, bounds)
    link = Link(family, _fixed_values(family, lam), tails=_tails(family, tails))
    if link.free:
        raise BayesFHError(f"{family.name!r} needs a value for {listing(link.free)}: pass lam=.")
    return link


def as_link(kappa: Kappa) -> Link:
    return kappa if isinstance(kappa, Link) else inverse(kappa)


def set_up(
    family: Family,
    y: Array,
    *,
    where: Callable[[Array], str],
    lam: Lam | None,
    lam_bounds: LamBounds | None,
    shift: float | None,
    tails: Tails | None,
    notes: list[str],
    by_unit: bool = False,
) -> Transformation:
    """Check the options against the outcomes `y`. `where(mask)` names the rows or areas.

    Outcomes `by_unit`, unlike direct estimates, are shifted into the domain if need be.
    """
    if family.lam_is_shift and shift is not None:
        if lam is not None:
            raise BayesFHError('Under "log-shift" λ is the shift. Give lam= or shift=, not both.')
        lam, shift = shift, None
    if shift is not None and family.is_bounded:
        raise BayesFHError(
            f"shift= does not apply to {family.name!r}. Set the outcome's limits with bounds=."
        )
    if shift is None and by_unit:
        shift = _shift_to_positive(family, y, where, notes)
    shift = 0.0 if shift is None else check_number("shift", shift)

    shifted = y + shift
    _check_domain(family, shifted, where, by_unit)
    link = Link(
        family,
        fixed=_fixed_values(family, lam),
        shift=shift,
        unit=family.natural_unit(shifted),
        tails=_tails(family, tails),
        ceiling=CEILING_FACTOR * np.abs(shifted).max(),
    )

    given = _by_name(family, "lam_bounds", lam_bounds)
    chosen = {name: check_interval("lam_bounds", ends) for name, ends in given.items()}
    if chosen.keys() & link.fixed.keys():
        raise BayesFHError(
            "A parameter cannot be both fixed and bounded. Give lam= or lam_bounds=, not both."
        )

    def checked_bounds(bayesian: bool) -> Bounds:
        defaults = family.default_bounds(shifted, bayesian)
        bounds = {name: chosen.get(name, defaults[name]) for name in link.free}
        for side in (0, 1):
            corner = {name: ends[side] for name, ends in bounds.items()}
            _check_values(link, y, corner, where)
        return bounds

    posterior_bounds = checked_bounds(bayesian=True)
    if not family.is_built_in and (faults := family_faults(link, y, posterior_bounds)):
        message = (
            f"In the transformation {family.name!r}, {' and '.join(faults)}, so the estimates "
            "will be wrong. Correct it."
        )
        notes.append(warn(message))
    return Transformation(link, posterior_bounds, checked_bounds(bayesian=False))


def has_free_parameters(family: Family, lam: Lam | None, shift: float | None) -> bool:
    """Whether these options leave anything of the family's shape to be estimated."""
    if family.lam_is_shift and shift is not None:
        return False
    return len(_fixed_values(family, lam)) < len(family.parameters)


def _shift_to_positive(
    family: Family, y: Array, where: Callable[[Array], str], notes: list[str]
) -> float | None:
    """Rojas-Perilla et al.'s shift of 1 - min y, if the family needs it."""
    if family.domain != (0, np.inf) or y.min() > 0:
        return None
    shift = float(1 - y.min())
    # With zeros alone, "modulus" is Box-Cox with this very shift.
    other_way = ', or use "modulus", which takes any sign' if y.min() < 0 else ""
    if (y == 0).any():
        other_way += '. For outcomes of exactly 0, fit the posterior with zeros="hurdle"'
    message = (
        f"{family.name!r} needs positive outcomes, but {where(y <= 0)} at or below zero, so a "
        f"shift of {shift:.10g} (1 minus the minimum) is added. Results depend on it: set shift= "
        f"yourself{other_way}."
    )
    notes.append(warn(message))
    return shift


def _tails(family: Family, tails: Tails | None) -> Tails:
    tails = tails or family.default_tails
    check_choice("tails", tails, values_of(Tails))
    return tails


def _by_name(family: Transform, argument: str, given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not family.parameters:
        raise BayesFHError(
            f'{family.name!r} has no parameter, so leave {argument}= out or use "box-cox".'
        )
    named = dict(given) if isinstance(given, Mapping) else {next(iter(family.parameters)): given}
    for name in named:
        check_choice(f"{argument} key", name, family.parameters)
    return named


def _fixed_values(family: Family, lam: Lam | None) -> dict[str, float]:
    given = _by_name(family, "lam", lam)
    return {name: check_number(name, value) for name, value in given.items()}


def check_interval(argument: str, ends: Any) -> tuple[float, float]:
    if np.ndim(ends) == 1 and len(ends) == 2:
        low, high = (check_number(argument, end) for end in ends)
        if low < high:
            return low, high
    raise BayesFHError(f"{argument} must be two numbers, the lower one first, not {ends!r}.")


def _check_domain(family: Family, y: Array, where: Callable[[Array], str], by_unit: bool) -> None:
    if family.is_singular_at_zero and (y == 0).any():
        raise BayesFHError(
            f'"{family.name}" has no finite slope at 0, but {where(y == 0)} exactly 0. '
            'Use "modulus" instead.'
        )
    low, high = family.domain
    beyond = (y < low) | (y > high)
    on_edge = (y == low) | (y == high)
    outside = beyond if family.closed else beyond | on_edge
    if not outside.any():
        return
    if not family.is_bounded:
        way_out = 'Pass shift=, or use "modulus", which takes any sign.'
    elif (low, high) == (0, 1) and y.min() >= 0 and 1 < y.max() <= 100:
        way_out = "These look like percentages: divide them by 100, or pass bounds=(0, 100)."
        if by_unit and (y % 1 == 0).all():
            way_out += " If they are cases out of some number, name its column with trials=."
    elif beyond.any():
        way_out = "Set the outcome's true limits with bounds=."
    elif by_unit:
        way_out = (
            'For a 0/1 outcome use transform="logit", and for shares with zeros, zeros="hurdle". '
            "Or take each area's rate with bf.direct, and model those with FayHerriot."
        )
    else:
        way_out = 'For rates of exactly 0 or 1, use sampling="beta", or leave sampling= out.'
    domain = f"[{low:g}, {high:g}]" if family.closed else f"({low:g}, {high:g})"
    raise BayesFHError(
        f"{family.name!r} needs outcomes in {domain}, but {where(outside)} outside that domain. "
        f"{way_out}"
    )


def _check_values(
    link: Link, y: Array, shape: dict[str, float], where: Callable[[Array], str]
) -> None:
    """Refuse parameters at which the transformed outcomes overflow or lose their digits."""
    values = link.values(shape)
    if link.family.needs_positive_lam and values["lam"] <= 0:
        raise BayesFHError(
            f'{link.family.name!r} needs lam above 0. For the limit at 0, use "box-cox" or "log".'
        )
    setting = f"Under {link.family.name!r}"
    if values:
        setting += " with " + ", ".join(f"{name} = {value:g}" for name, value in values.items())
    with np.errstate(all="ignore"):
        w = link.forward(y, shape)
        broken = ~(np.abs(w) < 1e150)
    if broken.any():
        raise BayesFHError(
            f"{setting}, {where(broken)} without a finite transformed value. Change lam= or "
            "lam_bounds=, or express the outcome in other units."
        )
    if np.ptp(w) <= 1e-11 * np.abs(w).max():
        raise BayesFHError(
            f"{setting}, the outcomes differ only in their last digits. Express the outcome in "
            "other units, or subtract its common part."
        )
