"""From the names that users choose to the area-level estimators and their closed-form MSEs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfh.analytic.area import back, mse
from bayesfh.analytic.area.eblup import AreaFit
from bayesfh.analytic.area.second_stage import second_stage
from bayesfh.analytic.numerics import quadrature
from bayesfh.analytic.numerics.exp_sum import fit_exp_sum
from bayesfh.choices import Back, Correction, values_of
from bayesfh.errors import BayesFHError, check_choice, counted
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.link import Link

type _OfFit = Callable[[AreaFit, Link], Array]

_FORMULAS: dict[str, _OfFit] = {
    "naive": back.naive,
    "crude": back.crude,
    "slud-maiti": back.slud_maiti,
    "hirose": back.hirose,
}
_INTEGRALS: dict[str, Callable[..., Array]] = {
    "gauss-hermite": quadrature.gauss_hermite,
    "gauss-legendre": quadrature.gauss_legendre,
    "monte-carlo": quadrature.monte_carlo,
    "taylor": quadrature.taylor,
}
_OPTIONS = {
    "gauss-hermite": ("nodes",),
    "gauss-legendre": ("nodes", "interval"),
    "monte-carlo": ("nodes",),
    "taylor": ("nodes", "order"),
    "exp-sum": ("interval",),
}


@dataclass(frozen=True)
class BackTransformation:
    """A back-transformation with its options, to be applied to a fit and to its replicates."""

    name: Back
    correction: Correction | None = None
    nodes: Any = None
    order: int | None = None
    interval: tuple[float, float] | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("back", self.name, values_of(Back))
        for option in self._given_options():
            if option not in _OPTIONS.get(self.name, ()):
                raise BayesFHError(f"{option}= does not apply to back={self.name!r}. Leave it out.")
        if self.correction and self.name in ("naive", "crude", "slud-maiti"):
            raise BayesFHError(
                f"The second-stage correction applies to E[κ(θ) | data], not to {self.name!r}. "
                'Use back="exact".'
            )

    def _given_options(self) -> dict[str, Any]:
        options = {"nodes": self.nodes, "order": self.order, "interval": self.interval}
        return {name: value for name, value in options.items() if value is not None}

    def describe(self) -> str:
        text = f"{self.name} back-transformation"
        return f"{text} with the {self.correction} correction" if self.correction else text

    def __call__(self, fit: AreaFit, link: Link, notes: list[str] | None = None) -> Array:
        notes = [] if notes is None else notes
        if self.name in _FORMULAS:
            estimate = _FORMULAS[self.name](fit, link)
        elif self.name == "exact":
            estimate, _, _ = fit.moments(link)
        else:
            estimate = self._integrate(link, fit.eblup, np.sqrt(fit.g1), notes)
        if self.correction:
            estimate = second_stage(fit, link, self.correction, estimate)
        low, high = link.outcome_range()
        inside = (estimate >= low) & (estimate <= high)
        if not inside.all():
            notes.append(
                "This approximation leaves the outcome's range for "
                f'{counted((~inside).sum(), "area")}. back="exact" without a correction never does.'
            )
        return estimate

    def _integrate(self, link: Link, mean: Array, sd: Array, notes: list[str]) -> Array:
        options = self._given_options()
        if self.interval is not None:  # which the user gives on the textbook scale
            slope, intercept = link.textbook()
            options["interval"] = tuple((np.asarray(self.interval, float) - intercept) / slope)
        if self.name == "exp-sum":
            return _by_exponentials(link, mean, sd, notes, **options)
        if self.name == "monte-carlo":
            options["seed"] = self.seed
        return _INTEGRALS[self.name](link, mean, sd, **options)


def _by_exponentials(
    link: Link,
    mean: Array,
    sd: Array,
    notes: list[str],
    interval: tuple[float, float] = (-np.inf, np.inf),
) -> Array:
    """Fit κ by a sum of exponentials wherever an area has mass, and integrate that."""
    low = max(interval[0], (mean - 7 * sd).min())
    high = min(interval[1], (mean + 7 * sd).max())
    if not low < high:
        low, high = mean[0] - 1e-3, mean[0] + 1e-3
    terms = fit_exp_sum(link, (low, high))
    estimate = terms.expectation(mean, sd, interval)
    if terms.error > 1e-6 * np.abs(estimate).min():
        notes.append(
            f"The sum of {len(terms.rates)} exponentials misses κ by up to {terms.error:.2g}. "
            'back="exact" is more accurate.'
        )
    return estimate


def _slud_maiti_mse(fit: AreaFit, link: Link) -> Array:
    if not link.family.is_logarithm:
        raise BayesFHError(
            'Slud and Maiti\'s MSE holds for the log only. Use mse="analytic" or "bootstrap".'
        )
    return mse.slud_maiti_mse(fit)


def _hirose_first_order_mse(fit: AreaFit, link: Link) -> Array:
    low, high = back.arcsine_bounds(link)
    first_order, _, _ = mse.hirose_terms(fit)
    return (high - low) ** 2 * first_order


_CLOSED_MSES: dict[str, tuple[_OfFit, str]] = {
    "propagated": (mse.propagated_mse, "second-order, carried through κ"),
    "crude": (mse.crude_mse, "crude"),
    "slud-maiti": (_slud_maiti_mse, "Slud and Maiti's"),
    "hirose": (mse.hirose_mse, "Hirose's strictly positive"),
    "hirose-m1": (_hirose_first_order_mse, "Hirose's first-order M1"),
}


def derived_for(link: Link) -> Back | None:
    """The authors whose closed forms hold for this family, if there are any."""
    if link.family.is_logarithm:
        return "slud-maiti"
    return "hirose" if back.is_folded_arcsine(link) else None


def closed_mse(name: str, back_name: Back, fit: AreaFit, link: Link) -> tuple[Array, str]:
    """Return an MSE and its description. "analytic" picks the one derived for the estimator."""
    if name == "analytic":
        name = "crude" if back_name == "crude" else derived_for(link) or "propagated"
    formula, description = _CLOSED_MSES[name]
    return formula(fit, link), "second-order" if link.is_linear else description
