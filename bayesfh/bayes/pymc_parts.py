"""The pieces that both PyMC models are built from. Everything that varies with the data is `pm.Data`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfh.bayes.problem import Problem
from bayesfh.runtime.arrays import Shape
from bayesfh.transforms.normalised import Normaliser


@dataclass(frozen=True)
class Built:
    """A model, and a key that is equal for models that differ only in their data; None if there is no such key."""

    model: Any
    key: tuple[Any, ...] | None


def data(name: str, values: Any) -> Any:
    return pm.Data(name, np.asarray(values, dtype=float))


def parameters(problem: Problem) -> tuple[dict[str, Any], dict[str, Any]]:
    """Create the shape parameters and the normalised scales with their priors."""

    def variable(name: str, label: str) -> Any:
        prior = problem.priors[name]
        if np.isfinite(prior.high):
            value = pm.Uniform(label, data(f"{name}_low", prior.low), data(f"{name}_high", prior.high))
        elif prior.low == 0:
            value = pm.HalfFlat(label)
        else:
            value = pm.Deterministic(label, prior.low + pm.HalfFlat(f"{name}_excess"))
        if prior.kind != "uniform":
            pm.Potential(f"{name}_prior", prior.log_density(value))
        return value

    shape = {name: variable(name, name) for name in problem.bounds}
    return shape, {name: variable(name, f"{name}_normalised") for name in problem.scales}


def symbolic_normaliser(problem: Problem) -> Normaliser:
    normaliser, link = problem.normaliser, problem.link
    link = replace(
        link,
        fixed={name: data(f"{name}_fixed", value) for name, value in link.fixed.items()},
        shift=data("shift", link.shift),
        unit=1.0 if link.unit == 1 else data("unit", link.unit),
    )
    middle = None if normaliser.middle is None else data("middle", normaliser.middle)
    return Normaliser(
        link,
        data("y", normaliser.y),
        data("slope_points", normaliser.slope_points),
        middle,
        data("size", normaliser.size),
    )


def coefficients(problem: Problem, centre: Any, basis: Any, sd: Any) -> tuple[Any, Any]:
    """Create β as its approximate conditional mean plus whitened noise, which leaves NUTS no funnel.

    Returns β on the normalised scale, and its offset from `centre` in the coordinates of `basis`.
    """
    size = problem.design.size
    offset = pm.Flat("beta_whitened", shape=size) * sd
    pm.Potential("beta_jacobian", pt.sum(pt.log(sd) * pt.ones(size)))
    return pm.Deterministic("beta_normalised", centre + basis @ offset), offset


def finish(problem: Problem, normaliser: Normaliser, shape: Shape, scales: dict[str, Any], beta: Any) -> None:
    """Record β and the scales on the textbook scale, and apply a user's prior for β."""
    spread = normaliser.evaluate(shape)[2]
    textbook = pm.Deterministic(
        "beta", problem.coefficients(beta, normaliser.centre(shape), spread, shape), dims="coefficient"
    )
    for name, value in scales.items():
        pm.Deterministic(name, value * spread * problem.link.textbook(shape)[0])
    prior = problem.priors["beta"]
    if prior.distribution is not None:
        target = problem.design.coefficients(beta) if shape else textbook
        pm.Potential("beta_prior", pm.logp(prior.distribution, target).sum())


def key(problem: Problem, *structure: Any, uses_family: bool = True) -> tuple[Any, ...] | None:
    link, priors = problem.link, problem.priors
    is_ours = type(link.family).__module__.startswith("bayesfh.")
    if any(prior.distribution is not None for prior in priors.values()) or (uses_family and not is_ours):
        return None
    family = (link.family.name, link.family.domain, link.unit == 1, link.tails, problem.normaliser.middle is None)
    kinds = tuple((name, prior.kind) for name, prior in priors.items())
    return (*structure, family if uses_family else None, kinds, problem.design.size)
