"""A model before its priors: the data with their transformation, the effects and the likelihood."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bayesfh.data.areas import AreaData, prepare_areas
from bayesfh.data.options import AreaOptions, UnitOptions
from bayesfh.data.prepared import ModelData
from bayesfh.data.table import Table
from bayesfh.data.units import UnitData, prepare_units
from bayesfh.errors import BayesFHError, listing
from bayesfh.model.effects.total import Effects, EffectSum
from bayesfh.model.likelihoods import sampling_model
from bayesfh.model.likelihoods.base import Likelihood
from bayesfh.model.likelihoods.unit_normal import UnitNormal
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds

_RESERVED = ("beta", "theta", "mean", "likelihood", "area", "coefficient", "chain", "draw")


@dataclass(frozen=True)
class Specification[D: ModelData]:
    """The observations follow `likelihood` given θ = x'β + `effects`, on the scale of h."""

    data: D
    effects: EffectSum
    likelihood: Likelihood[D]

    def __post_init__(self) -> None:
        shape = self.data.link.family.parameters
        names = Counter([*_RESERVED, *shape, *self.likelihood.scales, *self.effects.names])
        repeated = [name for name in dict.fromkeys(self.effects.names) if names[name] > 1]
        if repeated:
            raise BayesFHError(
                f"The names {listing(repeated)} are used twice in this model. Give each effect "
                "its own symbol, scales and parameters."
            )
        if not self.effects.is_normal:
            self.check_tails_suit_draws()

    def check_tails_suit_draws(self) -> None:
        if self.data.link.tails == "renormalise":
            raise BayesFHError(
                'tails="renormalise" needs θ to be normal given the parameters, which it is not '
                'in this model. Use "clip" or "fold".'
            )

    @property
    def scales(self) -> tuple[str, ...]:
        """The parameters that have the unit of θ."""
        return (*self.effects.scales, *self.likelihood.scales)

    @property
    def shape_bounds(self) -> Bounds:
        """Of the transformation's random parameters."""
        return self.data.transformation.posterior_bounds

    @property
    def is_gaussian(self) -> bool:
        """Whether this is a normal linear mixed model given λ, whose effects integrate out."""
        return self.effects.is_normal and self.likelihood.is_normal

    @property
    def not_gaussian_because(self) -> str:
        """The part that keeps it from being one, for messages."""
        if self.effects.is_normal:
            return self.likelihood.name
        return f"effects={self.effects.describe()!r}"

    @cached_property
    def inputs(self) -> dict[str, Array]:
        return self.likelihood.inputs(self.data)

    @property
    def sampled_areas(self) -> pd.Index:
        return self.data.labels[self.data.sample]

    def with_normal_effects(self) -> "Specification[D]":
        return Specification(self.data, EffectSum.of("normal"), self.likelihood)

    def facts(self) -> dict[str, str]:
        """Lines for a summary."""
        facts = self.data.facts() | self.likelihood.facts()
        if not self.effects.is_normal:
            facts["Area effects"] = self.effects.describe()
        return facts


def specify_areas(source: Table, options: AreaOptions, effects: Effects) -> Specification[AreaData]:
    likelihood = sampling_model(options.sampling)
    data = prepare_areas(source, options, likelihood)
    return Specification(data, EffectSum.of(effects), likelihood)


def specify_units(source: Table, options: UnitOptions, effects: Effects) -> Specification[UnitData]:
    return Specification(prepare_units(source, options), EffectSum.of(effects), UnitNormal())
