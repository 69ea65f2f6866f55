"""What every PyMC model here starts and ends with. All that varies with the data is `pm.Data`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.priors import Prior
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.normalised import Normalised, Normaliser


def normalised_name(name: str) -> str:
    """The PyMC name of a variable on the normalised scale. The bare name is the textbook one."""
    return f"{name}_normalised"


def data(name: str, values: Any) -> Any:
    """A constant that a compiled model can have replaced. Asking twice gives the same one."""
    return datum(name, np.asarray(values, dtype=float))


def datum(name: str, values: Array) -> Any:
    """The same, in the values' own type."""
    graph = pm.modelcontext(None)
    if isinstance(graph, Draft):
        return pt.constant(graph.constants.setdefault(name, values))
    return graph[name] if name in graph.named_vars else pm.Data(name, values)


class Draft(pm.Model):
    """A model that is never sampled, and only collects expressions. Its data are `constants`."""

    def __init__(self, constants: dict[str, Array], coords: dict[str, Any] | None = None) -> None:
        super().__init__(coords=coords, model=None)
        self.constants = constants


class Declare(Protocol):
    """How the parts' variables enter a model. Everything is on the normalised scale."""

    @property
    def stand_alone(self) -> bool:
        """Whether each must be settled in its turn, so that no effect may move the intercept."""

    def parameter(self, name: str, prior: Prior, unit: Any) -> Any:
        """A single parameter. `unit` takes it to the textbook scale, and is None if it has none."""

    def vector(self, symbol: str, create: Callable[[], Any]) -> Any:
        """Coefficients or effects, which `create` makes from variables that suit NUTS."""


class ForNuts:
    """The variables are just those that NUTS moves, and all densities are potentials."""

    stand_alone = False

    def parameter(self, name: str, prior: Prior, unit: Any) -> Any:
        return _parameter(name, name if unit is None else normalised_name(name), prior)

    def vector(self, symbol: str, create: Callable[[], Any]) -> Any:
        return create()


@dataclass(frozen=True)
class Symbols:
    """A model's parameters and data as tensors of the open PyMC model, on the normalised scale.

    `unit` is the size of that scale's unit on the textbook scale.
    """

    shape: dict[str, Any]
    scales: dict[str, Any]
    unitless: dict[str, Any]
    normaliser: Normaliser
    outcome: Normalised
    unit: Any
    declare: Declare

    @classmethod
    def of(cls, model: NormalisedModel, declare: Declare) -> "Symbols":
        spec, priors = model.spec, model.priors
        shape = {name: declare.parameter(name, priors[name], None) for name in spec.shape_bounds}
        normaliser = _as_tensors(model.normaliser)
        outcome = normaliser.evaluate(shape)
        unit = outcome.spread * model.data.link.textbook(shape)[0]
        scales = {name: declare.parameter(name, priors[name], unit) for name in spec.scales}
        unitless = {name: declare.parameter(name, priors[name], None) for name in spec.bounds}
        return cls(shape, scales, unitless, normaliser, outcome, unit, declare)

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
