"""From the names that users choose to the area-level estimators."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfh.analytic import back, mse, quadrature
from bayesfh.analytic.eblup import AreaFit
from bayesfh.analytic.exp_sum import fit_exp_sum
from bayesfh.analytic.second_stage import second_stage
from bayesfh.errors import BayesFHError, check_choice, counted
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.families import Log, LogShift
from bayesfh.transforms.link import Link

_FROM_FIT = {"naive": back.naive, "crude": back.crude, "slud-maiti": back.slud_maiti, "hirose": back.hirose}
_OPTIONS = {
    "exact": (),
    **dict.fromkeys(_FROM_FIT, ()),
    "gauss-hermite": ("nodes",),
    "gauss-legendre": ("nodes", "interval"),
    "monte-carlo": ("nodes",),
    "taylor": ("nodes", "order"),
    "exp-sum": ("interval",),
}
_MSE_NAMES = {
    "propagated": "second-order, carried through κ",
    "crude": "crude",
    "slud-maiti": "Slud and Maiti's",
    "hirose": "Hirose's strictly positive",
    "hirose-m1": "Hirose's first-order M1",
}


@dataclass(frozen=True)
class BackTransformation:
    """A back-transformation with its options, to be applied to a fit and to its replicates."""

    name: str
    correction: str | None
    nodes: Any
    order: int | None
    interval: tuple[float, float] | None
    seed: int

    def __post_init__(self) -> None:
        check_choice("back", self.name, _OPTIONS)
        for option in ("nodes", "order", "interval"):
            if getattr(self, option) is not None and option not in _OPTIONS[self.name]:
                raise BayesFHError(f"{option}= does not apply to back={self.name!r}. Leave it out.")
        if self.correction and self.name in ("naive", "crude", "slud-maiti"):
            raise BayesFHError(
                f'The second-stage correction applies to E[κ(θ) | data], not to {self.name!r}. Use back="exact".'
            )

    def describe(self) -> str:
        return f"{self.name} back-transformation" + (
            f" with the {self.correction} correction" if self.correction else ""
        )

    def __call__(self, fit: AreaFit, link: Link, notes: list[str] | None = None) -> Array:
        notes = [] if notes is None else notes
        estimate = _FROM_FIT[self.name](fit, link) if self.name in _FROM_FIT else self._integrate(fit, link, notes)  # type: ignore[operator]
        if self.correction:
            estimate = second_stage(fit, link, self.correction, estimate)
        low, high = link.outcome_range()
        if (outside := ~((estimate >= low) & (estimate <= high))).any():
            notes.append(
                f"This approximation leaves the outcome's range for {counted(outside.sum(), 'area')}. "
                'back="exact" without a correction never does.'
            )
        return estimate

    def _integrate(self, fit: AreaFit, link: Link, notes: list[str]) -> Array:
        mean, sd = fit.eblup, np.sqrt(fit.g1)
        options = {name: getattr(self, name) for name in _OPTIONS[self.name] if getattr(self, name) is not None}
        if self.interval is not None:
            a, b = link.textbook()
            options["interval"] = tuple((np.asarray(self.interval, float) - b) / a)
        if self.name == "monte-carlo":
            return quadrature.monte_carlo(link, mean, sd, seed=self.seed, **options)
        if self.name != "exp-sum":
            rule: Any = back.exact if self.name == "exact" else getattr(quadrature, self.name.replace("-", "_"))
            return rule(link, mean, sd, **options)
        low, high = options.get("interval", (-np.inf, np.inf))
        reach = max(low, (mean - 7 * sd).min()), min(high, (mean + 7 * sd).max())
        terms = fit_exp_sum(link, reach if reach[0] < reach[1] else (mean[0] - 1e-3, mean[0] + 1e-3))
        estimate = terms.expectation(mean, sd, (low, high))
        if terms.error > 1e-6 * np.abs(estimate).min():
            notes.append(
                f"The sum of {len(terms.rates)} exponentials misses κ by up to {terms.error:.2g}. "
                'back="exact" is more accurate.'
            )
        return estimate


def closed_mse(name: str, back_name: str, fit: AreaFit, link: Link) -> tuple[Array, str]:
    """Return an MSE and its description. "analytic" picks the one that was derived for the family."""
    is_log = isinstance(link.family, Log | LogShift)
    if name == "analytic":
        derived = "slud-maiti" if is_log else "hirose" if back.is_folded_arcsine(link) else "propagated"
        name = "crude" if back_name == "crude" else derived
    if name == "slud-maiti":
        if not is_log:
            raise BayesFHError('Slud and Maiti\'s MSE holds for the log only. Use mse="analytic" or "bootstrap".')
        values = mse.slud_maiti_mse(fit)
    elif name == "hirose-m1":
        values = np.ptp(back.arcsine_bounds(link)) ** 2 * mse.hirose_terms(fit)[0]
    else:
        values = {"crude": mse.crude_mse, "hirose": mse.hirose_mse, "propagated": mse.propagated_mse}[name](fit, link)  # type: ignore[operator]
    return values, "second-order" if link.is_linear else _MSE_NAMES[name]
