"""From the user's options and outcomes to a checked `Link`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfh import transforms
from bayesfh.errors import BayesFHError, check_choice, check_number, listing, warn
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds, Transform
from bayesfh.transforms.bounded import Bounded
from bayesfh.transforms.families import LogShift, SignedPower
from bayesfh.transforms.link import TAILS, Link

CEILING_FACTOR = 10


@dataclass(frozen=True)
class Transformation:
    """A link with the bounds of its free parameters, for the posterior and for empirical Bayes."""

    link: Link
    posterior_bounds: Bounds
    eb_bounds: Bounds


def choose_family(transform: str | Transform, bounds: Any) -> Transform:
    """Look the family up and give it the user's bounds."""
    family = transforms.get(transform)
    if bounds is None:
        return family
    if not isinstance(family, Bounded):
        raise BayesFHError(
            f'bounds= does not apply to {family.name!r}. Use "bounded-logit" or "bounded-box-cox", or leave it out.'
        )
    return family._with_domain(*_interval("bounds", bounds))


def inverse(transform: str | Transform, *, lam: Any = None, bounds: Any = None, tails: str | None = None) -> Link:
    """Return κ for a family with its parameters given, as the array functions of `analytic` take it.

    The arguments are those of `FayHerriot`. The result can be called on an array.
    """
    family = choose_family(transform, bounds)
    link = Link(family, _fixed_values(family, lam), tails=_tails(family, tails))
    if link.free:
        raise BayesFHError(f"{family.name!r} needs a value for {listing(link.free)}: pass lam=.")
    return link


def as_link(kappa: "Link | str | Transform") -> Link:
    return kappa if isinstance(kappa, Link) else inverse(kappa)


def set_up(
    family: Transform,
    y: Array,
    *,
    where: Callable[[Array], str],
    lam: Any,
    lam_bounds: Any,
    shift: float | None,
    tails: str | None,
    notes: list[str],
    automatic_shift: bool = False,
) -> Transformation:
    """Check the options against the outcomes `y`; `where(mask)` names the offending rows or areas."""
    if isinstance(family, LogShift) and shift is not None:
        if lam is not None:
            raise BayesFHError('Under "log-shift" λ is the shift. Give lam= or shift=, not both.')
        lam, shift = shift, None
    if shift is not None and isinstance(family, Bounded):
        raise BayesFHError(f"shift= does not apply to {family.name!r}. Set the outcome's limits with bounds=.")
    if shift is None and automatic_shift and family.domain == (0, np.inf) and y.min() <= 0:
        shift = float(1 - y.min())
        notes.append(
            warn(
                f"{family.name!r} needs positive outcomes, but {where(y <= 0)} at or below zero, so a shift of "
                f"{shift:.10g} (1 minus the minimum) is added. Results depend on it: set shift= yourself, or "
                'use "modulus" or "signed-power", which take any sign.'
            )
        )
    shift = 0.0 if shift is None else check_number("shift", shift)
    _check_domain(family, y + shift, where)
    unit = family._unit(y + shift)
    fixed = _fixed_values(family, lam)
    link = Link(family, fixed, shift, unit, _tails(family, tails), CEILING_FACTOR * np.abs(y + shift).max())

    chosen = {name: _interval("lam_bounds", ends) for name, ends in _by_name(family, "lam_bounds", lam_bounds).items()}
    if chosen.keys() & fixed.keys():
        raise BayesFHError("A parameter cannot be both fixed and bounded. Give lam= or lam_bounds=, not both.")
    defaults = (family._bounds(y + shift, bayesian) for bayesian in (True, False))
    posterior, eb = ({name: chosen.get(name, default[name]) for name in link.free} for default in defaults)
    for bounds in (posterior, eb):
        for side in (0, 1):
            _check_values(link, y, {name: ends[side] for name, ends in bounds.items()}, where)
    return Transformation(link, posterior, eb)


def _tails(family: Transform, tails: str | None) -> str:
    check_choice("tails", tails or family._tails, TAILS)
    return tails or family._tails


def _by_name(family: Transform, argument: str, given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not family.parameters:
        raise BayesFHError(f'{family.name!r} has no parameter, so leave {argument}= out or use "box-cox".')
    named = dict(given) if isinstance(given, Mapping) else {next(iter(family.parameters)): given}
    for name in named:
        check_choice(f"{argument} key", name, family.parameters)
    return named


def _fixed_values(family: Transform, lam: Any) -> dict[str, float]:
    return {name: check_number(name, value) for name, value in _by_name(family, "lam", lam).items()}


def _interval(argument: str, ends: Any) -> tuple[float, float]:
    if np.ndim(ends) != 1 or len(ends) != 2 or not check_number(argument, ends[0]) < check_number(argument, ends[1]):
        raise BayesFHError(f"{argument} must be two numbers, the lower one first, not {ends!r}.")
    return float(ends[0]), float(ends[1])


def _check_domain(family: Transform, y: Array, where: Callable[[Array], str]) -> None:
    low, high = family.domain
    beyond, on_edge = (y < low) | (y > high), (y == low) | (y == high)
    outside = beyond if family.closed else beyond | on_edge
    if isinstance(family, SignedPower) and (y == 0).any():
        raise BayesFHError(
            f'"signed-power" has no finite slope at 0, but {where(y == 0)} exactly 0. Use "modulus" instead.'
        )
    if not outside.any():
        return
    if not isinstance(family, Bounded):
        way_out = 'Pass shift=, or use "modulus" or "signed-power", which take any sign.'
    elif (low, high) == (0, 1) and y.min() >= 0 and 1 < y.max() <= 100:
        way_out = "These look like percentages: divide them by 100, or pass bounds=(0, 100)."
    elif beyond.any():
        way_out = "Set the outcome's true limits with bounds=."
    else:
        way_out = 'For proportions of exactly 0 or 1, use "arcsine" with n=, or sampling="binomial".'
    brackets = "[]" if family.closed else "()"
    raise BayesFHError(
        f"{family.name!r} needs outcomes in {brackets[0]}{low:g}, {high:g}{brackets[1]}, but {where(outside)} "
        f"outside that domain. {way_out}"
    )


def _check_values(link: Link, y: Array, shape: dict[str, float], where: Callable[[Array], str]) -> None:
    values = link.values(shape)
    if link.family._positive_lam and values["lam"] <= 0:
        raise BayesFHError(f'{link.family.name!r} needs lam above 0. For the limit at 0, use "box-cox" or "log".')
    with np.errstate(all="ignore"):
        w = link.forward(y, shape)
        broken = ~(np.abs(w) < 1e150)
    at = ", ".join(f"{name} = {value:g}" for name, value in values.items())
    if not broken.any() and np.ptp(w) <= 1e-11 * np.abs(w).max():
        raise BayesFHError(
            f"Under {link.family.name!r}{f' with {at}' if at else ''}, the outcomes differ only in their last digits. "
            "Express the outcome in other units, or subtract its common part."
        )
    if broken.any():
        raise BayesFHError(
            f"Under {link.family.name!r}{f' with {at}' if at else ''}, {where(broken)} without a finite transformed "
            "value. Change lam= or lam_bounds=, or express the outcome in other units."
        )
