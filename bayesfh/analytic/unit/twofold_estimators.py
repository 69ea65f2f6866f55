"""The two-fold model's best predictor: means by quadrature, and other indicators by simulation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesfh.analytic.unit.estimation import Solution, plugged_in
from bayesfh.analytic.unit.estimators import UnitEstimator
from bayesfh.analytic.unit.twofold_effects import TwofoldEffects
from bayesfh.choices import UnitEstimatorName, UnitMSE, values_of
from bayesfh.errors import BayesFHError, check_choice
from bayesfh.population.census.loading import AreaUnits
from bayesfh.population.census.scan import ScannedCensus
from bayesfh.population.simulation.area_effects import PluggedInEffects
from bayesfh.population.simulation.superpopulation import Superpopulation
from bayesfh.population.target import Target
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.runtime.covariance import LowRankCovariance
from bayesfh.transforms.expectation import gaussian_moments


def choose_twofold(
    name: UnitEstimatorName | None, shrink: bool, target: Target
) -> UnitEstimatorName:
    if not isinstance(target.population, ScannedCensus):
        raise BayesFHError(
            "With subarea= an area's mean depends on the sizes of its sub-areas, so means= is not "
            "enough. Give a census; its rows may stand for many units, with counts=."
        )
    check_choice("estimator", name, (None, *values_of(UnitEstimatorName)))
    is_eblup = target.data.link.is_linear and _wants_only_means(target)
    if not shrink or name not in (None, "ebp", "eblup" if is_eblup else None):
        raise BayesFHError(
            'With subarea= the only estimator is the best predictor, "ebp", which for means under '
            'transform="identity" is the "eblup". Leave estimator= and shrink= out.'
        )
    return name or ("eblup" if is_eblup else "ebp")


def _wants_only_means(target: Target) -> bool:
    return [item.name for item in target.indicators] == ["mean"]


@dataclass(frozen=True)
class TwofoldEstimator(UnitEstimator):
    """Only units that `unit=` links to the census keep their observed outcomes."""

    @property
    def is_simulated(self) -> bool:
        return not _wants_only_means(self.target)

    @property
    def title(self) -> str:
        return f"the two-fold {self.name.upper()}"

    def mse(
        self, kind: UnitMSE | None, replicates: int
    ) -> tuple[list[LowRankCovariance] | None, str]:
        if kind == "analytic":
            raise BayesFHError('With subarea= there is no analytic MSE. Use mse="parametric".')
        if kind == "auto" and self.name == "eblup":
            kind = "parametric"
        return super().mse(kind, replicates)

    def _true_values(self, populations: Superpopulation) -> Array:
        return self.target.simulate(populations, self.seed).values

    def _integrated(self, solutions: Sequence[Solution]) -> Array:
        """Each domain's weighted mean of its units' expected outcomes, as (domains, solutions)."""
        data, census = self.target.data, self.target.population
        assert isinstance(census, ScannedCensus)
        source = plugged_in(solutions, data.link, data.keys)
        totals = np.zeros((len(census.keys), len(solutions)))
        for part in census.parts():
            for key, area in self.target.load(part).items():
                domains = [domain for domain in part.domains if key in domain.area_keys]
                weights = np.zeros((len(domains), area.size))
                for row, domain in zip(weights, domains, strict=True):
                    row[area.members(domain.key)] = 1
                weights *= 1.0 if area.weights is None else area.weights
                totals[[domain.position for domain in domains]] += _totals(source, area, weights)
        return totals / census.sizes[:, None]


def _totals(source: Superpopulation, area: AreaUnits, weights: Array) -> Array:
    """Σ w E κ(x'β + u + v + e) for each row of weights, as (rows, sets of parameters)."""
    assert isinstance(source.further, TwofoldEffects)
    assert isinstance(source.effects, PluggedInEffects)
    levels = source.origin + source.effects.mean_and_sd(area.key)[0]
    mean, of_area, of_subarea = source.further.of_area(area)
    sd = np.sqrt(of_area**2 + of_subarea**2 + source.errors.sd[:, None] ** 2)
    totals = np.empty((len(weights), len(levels)))
    for sets in blocks(len(levels), area.size):
        predictor = source.beta[sets] @ area.x + levels[sets, None] + area.by_unit(mean[sets])
        shape = as_columns(source.shape, sets)
        expected, _ = gaussian_moments(source.link, predictor, area.by_unit(sd[sets]), shape)
        expected[:, area.linked] = source.observed[sets][:, area.sampled]
        totals[:, sets] = weights @ expected.T
    return totals
