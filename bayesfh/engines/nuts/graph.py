"""What every PyMC model here starts and ends with. All that varies with the data is `pm.Data`."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.priors import Prior
from bayesfh.transforms.normalised import Normalised, Normaliser


def normalised_name(name: str) -> str:
    """The PyMC name of a variable on the normalised scale. The bare name is the textbook one."""
    return f"{name}_normalised"


def data(name: str, values: Any) -> Any:
    """A constant that a compiled model can have replaced. Asking twice gives the same one."""
    graph = pm.modelcontext(None)
    if name in graph.named_vars:
        return graph[name]
    return pm.Data(name, np.asarray(values, dtype=float))


@dataclass(frozen=True)
class Symbols:
    """A model's parameters and data as tensors of the open PyMC model, on the normalised scale."""

    shape: dict[str, Any]
    scales: dict[str, Any]
    unitless: dict[str, Any]
    normaliser: Normaliser
    outcome: Normalised

    @classmethod
    def declare(cls, model: NormalisedModel) -> "Symbols":
        spec, priors = model.spec, model.priors
        shape = {name: _parameter(name, name, priors[name]) for name in spec.shape_bounds}
        scales = {
            name: _parameter(name, normalised_name(name), priors[name]) for name in spec.scales
        }
        unitless = {name: _parameter(name, name, priors[name]) for name in spec.bounds}
        normaliser = _as_tensors(model.normaliser)
        return cls(shape, scales, unitless, normaliser, normaliser.evaluate(shape))

    @property
    def parameters(self) -> dict[str, Any]:
        return self.scales | self.unitless

    @property
    def centre(self) -> Any:
        return self.normaliser.centre(self.shape)


class Pilot(Protocol):
    """A rough fit under normal effects and errors. It shapes the space in which NUTS moves."""

    @property
    def effect_variance(self) -> float: ...

    def coefficients(self, z: Any, effect_variance: Any, error_variance: Any) -> Any:
        """Create β in the open model, near its conditional mean and with its conditional spread."""


def _parameter(name: str, label: str, prior: Prior) -> Any:
    """A flat variable over the prior's limits, with the prior's density as a potential."""
    if np.isfinite(prior.high):
        value = pm.Uniform(label, data(f"{name}_low", prior.low), data(f"{name}_high", prior.high))
    elif prior.low == 0:
        value = pm.HalfFlat(label)
    else:
        value = pm.Deterministic(label, prior.low + pm.HalfFlat(f"{name}_excess"))
    if prior.width != 1:
        prior = replace(prior, width=data(f"{name}_width", prior.width))
    if not prior.is_constant:
        pm.Potential(f"{name}_prior", prior.log_density(value))
    return value


def _as_tensors(normaliser: Normaliser) -> Normaliser:
    link = normaliser.link
    link = replace(
        link,
        fixed={name: data(f"{name}_fixed", value) for name, value in link.fixed.items()},
        shift=data("shift", link.shift),
        unit=1.0 if link.unit == 1 else data("unit", link.unit),
    )
    middle = None if normaliser.middle is None else data("middle", normaliser.middle)
    y = data("y", normaliser.y)
    slope_points = data("slope_points", normaliser.slope_points)
    return Normaliser(link, y, slope_points, middle, data("size", normaliser.size))


def whitened_coefficients(size: int, centre: Any, basis: Any, sd: Any) -> tuple[Any, Any]:
    """Create β = centre + basis @ (sd × a flat variable), which leaves NUTS no funnel.

    Returns β on the normalised scale, and its offset from `centre` in the coordinates of `basis`.
    """
    offset = pm.Flat("beta_whitened", shape=size) * sd
    pm.Potential("beta_jacobian", pt.sum(pt.log(sd) * pt.ones(size)))
    return centre + basis @ offset, offset


def finish(model: NormalisedModel, symbols: Symbols, beta: Any) -> None:
    """Record β and the scales on the textbook scale, and apply a user's prior for β."""
    beta = pm.Deterministic(normalised_name("beta"), beta)
    spread = symbols.outcome.spread
    textbook = model.textbook_coefficients(beta, symbols.centre, spread, symbols.shape)
    pm.Deterministic("beta", textbook, dims="coefficient")
    slope, _ = model.data.link.textbook(symbols.shape)
    for name, value in symbols.scales.items():
        pm.Deterministic(name, value * spread * slope)
    if model.priors["beta"].is_user_defined or model.named_priors:
        name = "named_priors" if model.priors["beta"].shrinks else "beta_prior"
        pm.Potential(name, model.beta_log_prior(beta))
