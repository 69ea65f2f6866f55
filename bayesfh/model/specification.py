"""A model before its priors: the data with their transformation, the effects and the likelihood."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfh.data.areas import AreaData, prepare_areas, read_areas
from bayesfh.data.options import AreaOptions
from bayesfh.data.prepared import ModelData
from bayesfh.data.table import Table
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, listing
from bayesfh.model.effects.total import Effects, EffectSum
from bayesfh.model.likelihoods.area import SAMPLING_MODELS
from bayesfh.model.likelihoods.area.automatic import are_variances_modelled, choose_sampling
from bayesfh.model.likelihoods.base import Likelihood
from bayesfh.model.likelihoods.unit.base import UnitLikelihood
from bayesfh.model.selection.first_stage import FirstStage
from bayesfh.model.selection.units import likelihood_weights, weight_trend
from bayesfh.model.terms.first_stage import FirstStageInTheta
from bayesfh.model.terms.total import TermSum
from bayesfh.runtime.arrays import Array
from bayesfh.survey.laws.base import SamplingLaw
from bayesfh.transforms.advice import at_bound
from bayesfh.transforms.base import Bounds

_OF_TERMS = ("adaptive", "covariates", "regions")
_RESERVED = ("beta", "theta", "mean", "likelihood", "area", "coefficient", "chain", "draw")


@dataclass(frozen=True)
class Specification[D: ModelData]:
    """The observations follow `likelihood` given θ = x'β + `effects`, on the scale of h.

    At unit level there may be further `terms`, and each unit's log-likelihood may be multiplied by
    one of the `likelihood_weights`, which come from survey weights. The `weight_trend` is the part
    of their logarithm that the units' own outcomes explain.
    """

    data: D
    effects: EffectSum
    likelihood: Likelihood[D]
    terms: TermSum = field(default_factory=TermSum)
    likelihood_weights: Array | None = None
    weight_trend: Array | None = None

    def __post_init__(self) -> None:
        shape = self.data.link.family.parameters
        of_likelihood = [*self.likelihood.scales, *self.likelihood.bounds]
        names = Counter(
            [*_RESERVED, *shape, *of_likelihood, *self.terms.names, *self.effects.names]
        )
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
        return (*self.effects.scales, *self.terms.scales, *self.likelihood.scales)

    @property
    def bounds(self) -> Bounds:
        """Of the parameters that have no unit, leaving the transformation's aside."""
        return {**self.effects.bounds, **self.likelihood.bounds, **self.terms.bounds}

    @cached_property
    def is_extended(self) -> bool:
        """Whether it has further terms, or weights that differ."""
        return bool(self.terms) or not np.allclose(self.weights_or_ones, 1)

    @property
    def weights_or_ones(self) -> Array:
        return (
            np.ones(len(self.data.y))
            if self.likelihood_weights is None
            else self.likelihood_weights
        )

    @property
    def shape_bounds(self) -> Bounds:
        """Of the transformation's random parameters."""
        return self.data.transformation.posterior_bounds

    @property
    def is_gaussian(self) -> bool:
        """Whether this is a normal linear mixed model given λ, whose effects integrate out."""
        return self.effects.is_normal and self.likelihood.is_normal and not self.is_extended

    @cached_property
    def law(self) -> SamplingLaw | None:
        return self.likelihood.law(self.data)

    @property
    def effects_integrate_out(self) -> bool:
        """In closed form or by quadrature, as the grid and the frequentist estimators need."""
        return self.is_gaussian or (self.effects.is_normal and self.law is not None)

    @property
    def hard_part(self) -> str:
        """The part that keeps the effects from integrating out, for messages."""
        if self.effects.structure is not None:
            return self.effects.structure.argument
        if not self.effects.is_normal:
            return f"effects={self.effects.describe()!r}"
        if not self.likelihood.is_normal:
            return self.likelihood.name
        if not self.terms:
            return "weighted=True"
        given = (name for name in _OF_TERMS if getattr(self.data.options, name, None))
        return f"{next(given, 'subarea')}="

    @property
    def draws_cells(self) -> bool:
        """Whether the mean of a census row's many units can be drawn at once."""
        assert isinstance(self.likelihood, UnitLikelihood)
        return bool(self.likelihood.cell_draw()) and not self.data.options.early_design

    @cached_property
    def inputs(self) -> dict[str, Array]:
        return self.likelihood.inputs(self.data)

    @property
    def sampled_areas(self) -> pd.Index:
        return self.data.labels[self.data.sample]

    def simplified(self) -> "Specification[D]":
        """With normal area effects and unit errors, and no further terms or weights."""
        return Specification(self.data, EffectSum.of("normal"), self.likelihood.simplified())

    def weighting(self, weighted: bool | None) -> "Specification[D]":
        """With the survey weights or without. By default only an adaptive model uses them."""
        data = self.data
        if not isinstance(data, UnitData) or data.weights is None:
            if weighted:
                raise BayesFHError(
                    "weighted=True needs the survey weights. Give a NestedError model weights=."
                )
            return self
        if weighted is None:
            weighted = bool(data.options.adaptive)
        if not weighted:
            return self

        log_weights = trend = weight_trend(data)
        terms = self.terms
        if data.subareas is not None:
            assert terms.features is not None
            if stage := FirstStage.of(data, terms.features, terms.context, trend):
                terms = terms.with_first_stage(data, stage)
                # So that the errors' shape and scale are the population's too.
                log_weights = trend + stage.log_weights[data.subareas.groups.codes]
        weights = likelihood_weights(log_weights)
        return replace(self, terms=terms, likelihood_weights=weights, weight_trend=trend)

    def advice_at_bound(self, name: str, bound: float, is_lower: bool) -> str:
        """The delta method drives λ to its bounds by itself, and wider ones would be worse."""
        if better := self.likelihood.better_sampling(self.data):
            return f"The delta method can cause that. Fit with {better}."
        return at_bound(self.data.link, name, bound, is_lower)

    def facts(self) -> dict[str, str]:
        """Lines for a summary."""
        facts = self.data.facts() | self.likelihood.facts(self.data)
        if not self.effects.is_normal:
            facts["Area effects"] = self.effects.describe()
        if self.data.graph is not None:
            facts["Neighbours"] = self.data.graph.describe()
        if parts := getattr(self.data.options, "adaptive", None):
            facts["Adaptive"] = ", ".join(parts)
        if FirstStageInTheta.symbol in self.terms.symbols:
            facts["Selection"] = "the sub-areas' effects are regressed on their first-stage weights"
        return facts


def specify_areas(source: Table, options: AreaOptions, effects: Effects) -> Specification[AreaData]:
    notes: list[str] = []
    areas = read_areas(source, options, notes)
    likelihood = SAMPLING_MODELS[choose_sampling(areas.given)]()
    is_unmatched_by_default = options.sampling == "auto" and not likelihood.is_normal
    by_default = likelihood.models_variances or is_unmatched_by_default
    modelled = are_variances_modelled(areas.given, by_default, notes)
    data = prepare_areas(areas, likelihood.read(areas.given, modelled, notes), notes)
    return Specification(data, EffectSum.for_data(effects, data), likelihood)
