"""Outcomes known only to an interval: brackets, rounding, and top and bottom codes."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy.constants import golden_ratio

from bayesfh.choices import PriorPreset
from bayesfh.data.units import GivenOutcome, UnitData
from bayesfh.errors import BayesFHError, counted
from bayesfh.model.likelihoods.base import Inputs, Predictor
from bayesfh.model.likelihoods.separation import check_unit_separation
from bayesfh.model.likelihoods.unit.additive import (
    AdditiveErrors,
    error_scale,
    scale_derivatives,
    standard_errors,
)
from bayesfh.model.likelihoods.unit.base import NormalisedPoint, Scores, UnitLikelihood
from bayesfh.model.likelihoods.unit.johnson import UnitJohnson
from bayesfh.model.likelihoods.unit.normal import UnitNormal
from bayesfh.model.priors import Prior
from bayesfh.population.simulation.unit_errors import UnitErrors, bounded_log_spread
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.normal_intervals import log_normal_mass, truncated_normal_quantiles
from bayesfh.transforms.ops import normal_log_density, ops_for

_OPEN_END = 1e3
"""In standard normal deviations. It stands for infinity, and keeps gradients finite."""


class Censored(UnitLikelihood):
    """The outcome follows `errors`, but is seen only to lie between l and r.

    With Z(y) the standard normal that has the rank of y's error, its likelihood is

        Φ(Z(r)) - Φ(Z(l)).

    That is a probability, and has no Jacobian. An exact outcome keeps its density.
    """

    name = "an outcome known only to an interval"
    scales = AdditiveErrors.scales

    def __init__(self, errors: AdditiveErrors) -> None:
        self.errors = errors
        self.fits_skewness = errors.fits_skewness

    @classmethod
    def for_outcome(cls, given: GivenOutcome) -> Self | None:
        if not given.options.outcome_form.is_censored:
            return None
        return cls(UnitJohnson.for_outcome(given) or UnitNormal())

    def read(self, given: GivenOutcome, notes: list[str]) -> tuple[Array, Array]:
        """A stand-in outside h's domain moves inside, if its interval reaches there."""
        low, high = given.reported.limits
        shift = 0.0 if given.family.is_bounded else given.options.shift or 0.0
        floor, ceiling = (end - shift for end in given.family.domain)
        is_outside = (given.values <= floor) | (given.values >= ceiling)
        can_move = is_outside & (low < high) & (high > floor) & (low < ceiling)
        y = given.values.copy()
        y[can_move] = (np.maximum(low, floor) + np.minimum(high, ceiling))[can_move] / 2
        return self.errors.read(given._replace(values=y), notes)

    def inputs(self, data: UnitData) -> dict[str, Array]:
        """A limit at or past an end of h's domain is open, since κ is censored there."""
        low, high = data.reported.limits
        floor, ceiling = (end - data.link.shift for end in data.link.family.domain)
        is_censored = low < high
        has_low, has_high = is_censored & (low > floor), is_censored & (high < ceiling)
        return {
            "y": data.y,
            "is_censored": is_censored.astype(float),
            "has_low": has_low.astype(float),
            "has_high": has_high.astype(float),
            "low": np.where(has_low, low, data.y),
            "high": np.where(has_high, high, data.y),
            "reported": data.observed,
        }

    def has_density(self, inputs: Inputs) -> Array:
        return inputs["is_censored"] == 0

    def has_error(self, inputs: Inputs) -> Array:
        return np.ones(len(inputs["y"]), bool)

    def points(self, inputs: Inputs) -> Array:
        """The lower limits, and then the upper ones. An exact outcome is both."""
        return np.r_[inputs["low"], inputs["high"]]

    def _normal_limits(self, inputs: Inputs, at: Predictor) -> tuple[Any, Any]:
        low, high = (
            self.errors.to_normals(standard_errors(inputs[name], at), at.parameters)
            for name in ("low", "high")
        )
        return _opened(inputs, low, high)

    def log_density(self, inputs: Inputs, at: Predictor) -> Any:
        of_interval = log_normal_mass(*self._normal_limits(inputs, at))
        of_value = self.errors.log_density(inputs, at)
        return ops_for(of_value).where(inputs["is_censored"] > 0, of_interval, of_value)

    def scores(self, inputs: Inputs, at: NormalisedPoint) -> Scores:
        """The log mass has the derivatives φ(Z(r))/mass and -φ(Z(l))/mass by those two."""
        log_spread = bounded_log_spread(at.predictors.get("spread", 0.0))
        scale = at.parameters["sigma_e"] * np.exp(log_spread)
        z = np.reshape(at.z, (-1, 2, len(inputs["y"]))).swapaxes(0, 1)  # (2, chains, units)
        residuals = (z - at.predictors["theta"]) / scale
        errors = residuals - at.predictors.get("location", 0)
        normals, slopes = self.errors.normals_with_slopes(errors, at.parameters)

        normals = np.array(_opened(inputs, *normals))
        log_mass = log_normal_mass(*normals)
        by_normal = np.exp(normal_log_density(normals, 1.0) - log_mass)
        by_normal[0] *= -1
        by_error = by_normal * slopes.pop("error")
        derivatives = {name: (by_normal * slope).sum(axis=0) for name, slope in slopes.items()}
        derivatives |= scale_derivatives(
            at, by_error.sum(axis=0), -(residuals * by_error).sum(axis=0), log_spread
        )
        by_z = by_error / scale

        is_exact = self.has_density(inputs)
        if is_exact.any():  # their limits are open, and add nothing
            exact = self.errors.scores(inputs, at._replace(z=z[0]))
            log_mass = np.where(is_exact, exact.log_density, log_mass)
            for name, values in exact.derivatives.items():
                derivatives[name] = np.where(is_exact, values, derivatives[name])
            by_z[0] -= is_exact * exact.derivatives["theta"]
        return Scores(log_mass, derivatives | {"z": by_z.swapaxes(0, 1)})

    def information(self, inputs: Inputs, residual_sd: float | Array) -> dict[str, Array]:
        return self.errors.information(inputs, residual_sd)

    def simulate(
        self, inputs: Inputs, at: Predictor, normals: Array, rng: np.random.Generator
    ) -> Array:
        return _as_reported(self.errors.simulate(inputs, at, normals, rng), inputs)

    def normal_scores(self, inputs: Inputs, at: Predictor, rng: np.random.Generator) -> Array:
        """A censored outcome is put at a random place within its interval."""
        return self._imputed_normals(inputs, at, rng.random(at.theta.shape))

    def residuals(self, inputs: Inputs, at: Predictor) -> Array:
        """The same, with the places spread evenly and not at random."""
        places = (np.arange(len(inputs["y"])) * golden_ratio + 0.5) % 1
        normals = self._imputed_normals(inputs, at, places)
        errors = self.errors.from_normals(normals, at.parameters) + at.others.get("location", 0)
        return error_scale(at) * errors

    def _imputed_normals(self, inputs: Inputs, at: Predictor, places: Array) -> Array:
        imputed = truncated_normal_quantiles(*self._normal_limits(inputs, at), places)
        exact = self.errors.to_normals(standard_errors(inputs["y"], at), at.parameters)
        return np.where(inputs["is_censored"], imputed, exact)

    def error_variance(self, inputs: Inputs, log_slopes: Any, parameters: Mapping[str, Any]) -> Any:
        return self.errors.error_variance(inputs, log_slopes, parameters)

    def census_errors(self, parameters: Mapping[str, Array], sets: int) -> UnitErrors:
        return self.errors.census_errors(parameters, sets)

    def default_priors(self, preset: PriorPreset) -> dict[str, Prior]:
        return self.errors.default_priors(preset)

    def check(self, data: UnitData, z: Array) -> None:
        """Two cut points tell the errors' scale, and each parameter of h needs one more."""
        self.errors.check(data, z)
        inputs, bounds = self.inputs(data), data.transformation.posterior_bounds
        is_seen = np.r_[inputs["has_low"] + self.has_density(inputs), inputs["has_high"]] > 0
        points = np.unique(self.points(inputs)[is_seen])
        if len(points) < 2 + len(bounds):
            raise BayesFHError(
                f"The sample's classes have only {counted(len(points), 'limit')}, and this model "
                f"needs {2 + len(bounds)}. Fix λ with lam=; or estimate the share above a limit, "
                'as a 0/1 outcome with transform="logit".'
            )
        for side in (0, 1):
            with np.errstate(all="ignore"):
                w = data.link.forward(points, {name: ends[side] for name, ends in bounds.items()})
            if not np.isfinite(w).all():
                raise BayesFHError(
                    f"Under {data.link.family.name!r} the limit {points[~np.isfinite(w)][0]:g} has "
                    'no finite transformed value. Narrow lam_bounds=, or use "box-cox".'
                )

    def check_coefficients(self, data: UnitData) -> None:
        inputs = self.inputs(data)
        check_unit_separation(data, side=inputs["has_low"] - inputs["has_high"])

    def simplified(self) -> "Censored":
        return self if self.errors.is_normal else Censored(UnitNormal())

    def facts(self, data: UnitData) -> dict[str, str]:
        low, high = data.reported.limits
        text = (
            f"{np.mean(low < high):.1%} of the sample is known only to an interval, and "
            f"{np.mean(np.isinf(high)):.1%} has no upper limit"
        )
        return self.errors.facts(data) | {"Censoring": text}


def _opened(inputs: Inputs, low: Any, high: Any) -> tuple[Any, Any]:
    xp = ops_for(low)
    return (
        xp.where(inputs["has_low"] > 0, low, xp.minimum(high, 0) - _OPEN_END),
        xp.where(inputs["has_high"] > 0, high, xp.maximum(low, 0) + _OPEN_END),
    )


def _as_reported(y: Array, inputs: Inputs) -> Array:
    """Simulated outcomes as the sample would have recorded them, so that the two compare.

    One that falls into an interval of the sample takes its stand-in. If exact outcomes lie there
    too, as when only some answer with a bracket, that holds only for the censored units.
    """
    is_censored = inputs["is_censored"] > 0
    if not is_censored.any():
        return y
    low = np.where(inputs["has_low"], inputs["low"], -np.inf)
    high = np.where(inputs["has_high"], inputs["high"], np.inf)
    intervals = np.column_stack([low, high, inputs["reported"]])[is_censored]
    low, high, stand_ins = np.unique(intervals, axis=0).T
    exact = np.sort(inputs["reported"][~is_censored])
    is_always_used = np.searchsorted(exact, low, side="right") == np.searchsorted(exact, high)

    last_begun = np.maximum(np.searchsorted(low, y, side="right") - 1, 0)
    is_inside = (y >= low[last_begun]) & (y < high[last_begun])
    is_recorded_so = is_inside & (is_censored | is_always_used[last_begun])
    return np.where(is_recorded_so, stand_ins[last_begun], y)
