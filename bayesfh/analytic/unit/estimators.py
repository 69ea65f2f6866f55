"""The frequentist unit-level estimators applied to a population, with their MSEs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfh.analytic.unit.bootstrap import Bootstrap
from bayesfh.analytic.unit.eblup_mse import beta_loadings, eblup_mse
from bayesfh.analytic.unit.estimation import Solution, UnitEstimation, plugged_in, predicted_effects
from bayesfh.analytic.unit.smearing import area_means
from bayesfh.choices import UnitEstimatorName, UnitMSE, values_of
from bayesfh.data.labels import locate, name_areas
from bayesfh.errors import BayesFHError, check_choice, check_count, warn
from bayesfh.population.census.loading import AreaUnits
from bayesfh.population.census.scan import ScannedCensus
from bayesfh.population.covariate_means.means import (
    CovariateMeans,
    Support,
    draw_means,
    spread_supports,
    supports,
)
from bayesfh.population.simulation.job import Simulated
from bayesfh.population.simulation.superpopulation import Superpopulation
from bayesfh.population.target import Target
from bayesfh.runtime.arrays import Array, blocks
from bayesfh.runtime.covariance import LowRankCovariance
from bayesfh.runtime.limits import check_stored_draws
from bayesfh.runtime.workers import Workers
from bayesfh.transforms.advice import edge_notes
from bayesfh.transforms.expectation import hermite_rule

_TITLES = {
    "ebp": "Molina and Rao's EBP",
    "eblup": "Battese, Harter and Fuller's EBLUP",
    "pooled": "the best predictor from covariate means and their pooled spread",
    "tner1": "Li's TNER1",
    "tner2": "Li's TNER2",
    "ss": "the naive SS estimator",
}
_FITS_PER_TASK = 10
_MOST_PSEUDO_WEIGHT = 0.5


def choose_estimator(
    name: UnitEstimatorName | None, shrink: bool, target: Target
) -> UnitEstimatorName:
    """The one that was asked for, if it suits the target; or else the usual one."""
    has_census = isinstance(target.population, ScannedCensus)
    is_linear = target.data.link.is_linear
    if name is None and has_census:
        name = "ebp"
    elif name is None and is_linear:
        name = "eblup"
    elif name is None:  # only Li's estimators have effects that are not shrunk
        name = "pooled" if shrink else "tner2"
    check_choice("estimator", name, values_of(UnitEstimatorName))
    if name in ("ebp", "tner1") and not has_census:
        raise BayesFHError(f'estimator={name!r} needs a census. With means=, use "pooled".')
    if name == "pooled" and has_census:
        raise BayesFHError('estimator="pooled" is for means=. With a census, use "ebp".')
    if name == "eblup" and not is_linear:
        raise BayesFHError('The EBLUP is for transform="identity". Leave estimator= out.')
    if name != "ebp" and not target.is_area_means:
        raise BayesFHError(f'estimator={name!r} gives only each area\'s mean. Use estimator="ebp".')
    if not shrink and name in ("ebp", "eblup", "pooled"):
        raise BayesFHError('shrink=False applies to "tner1", "tner2" and "ss" only.')
    return name


@dataclass(frozen=True)
class UnitEstimator:
    """One of the estimators, for one fit and one population. The EBP averages `draws` of them."""

    name: UnitEstimatorName
    estimation: UnitEstimation
    solution: Solution
    target: Target
    shrink: bool = True
    draws: int = 0
    seed: int = 0

    @property
    def is_simulated(self) -> bool:
        return self.name == "ebp"

    @property
    def title(self) -> str:
        return _TITLES[self.name]

    def describe(self) -> str:
        details: list[str] = [self.estimation.method]
        if self.estimation.weights is not None:
            details.append("survey-weighted")
        if self.is_simulated:
            details.append(f"{self.draws:,} populations, seed {self.seed}")
        if not self.shrink:
            details.append("effects not shrunk")
        return f"{self.title} ({', '.join(details)})"

    def simulated(self) -> Simulated:
        """The EBP's populations."""
        source = plugged_in(
            [self.solution], self.estimation.link, self.target.data.keys, self.draws
        )
        return self.target.simulate(source, self.seed)

    def integrated(self) -> Array:
        """The area means by quadrature."""
        if self.name == "tner2":
            self._note_poor_calibration()
        return self._integrated([self.solution])[:, 0]

    def _note_poor_calibration(self) -> None:
        """The pseudo-observation lies at the area's mean, so its weight hides that much spread."""
        if self.target.data.link.is_linear or self.target.data.design.size == 1:
            return
        pseudo_weights = np.array([support.weights[-1] for support in self._mean_supports])
        is_poor = pseudo_weights > _MOST_PSEUDO_WEIGHT
        if is_poor.any():
            message = (
                f"TNER2 is unreliable for {name_areas(self.target.population.labels, is_poor)}: "
                "their samples are too small to be reweighted to the covariate means, so the "
                "covariates' spread is lost and the estimates are biased, under the log downwards. "
                "Its bootstrap does not show this. Leave estimator= out."
            )
            self.target.notes.append(warn(message))

    def conditional_variance(self) -> Array:
        """The variance of each area's mean over the EBP's populations, by quadrature."""
        nodes, weights = hermite_rule(5)
        data = self.target.data
        source = plugged_in([self.solution] * len(nodes), data.link, data.keys)
        effects = predicted_effects([self.solution], data.keys)
        variances = []
        for area in self._census_areas():
            effect, effect_sd = effects.mean_and_sd(area.key)
            support = replace(_every_unit(area), size=area.size)
            levels = source.origin + effect + effect_sd * nodes
            mean, variance = support.expected(source, levels, source.errors)
            variances.append(weights @ (variance + (mean - weights @ mean) ** 2))
        return np.array(variances)

    def _integrated(self, solutions: Sequence[Solution]) -> Array:
        """Of shape (areas, solutions)."""
        data, population = self.target.data, self.target.population
        area_supports: Iterable[Support]
        if self.name in ("ebp", "tner1"):
            area_supports = map(_every_unit, self._census_areas())
        elif self.name == "pooled":
            assert isinstance(population, CovariateMeans)
            area_supports = spread_supports(
                population, data, plugged_in(solutions, data.link, data.keys)
            )
        else:
            area_supports = self._mean_supports
        return area_means(self.name, self.shrink, solutions, data.link, data.keys, area_supports)

    def _census_areas(self) -> Iterator[AreaUnits]:
        census = self.target.population
        assert isinstance(census, ScannedCensus)
        for part in census.parts():
            areas = self.target.load(part)
            yield from (areas[domain.key] for domain in part.domains)

    @cached_property
    def _mean_supports(self) -> list[Support]:
        means = self.target.population
        # Li et al.'s estimators from a census, and SS, are of the superpopulation's mean.
        finite = self.name == "eblup" or (
            self.name == "tner2" and isinstance(means, CovariateMeans)
        )
        if isinstance(means, ScannedCensus):
            x = np.array([area.x_mean for area in self._census_areas()])
            sizes = None if means.columns.is_weighted else means.sizes
            means = CovariateMeans(means.labels, means.keys, x, sizes, pd.DataFrame())
        return supports(means, self.target.data, calibrate=self.name == "tner2", finite=finite)

    def mse(
        self, kind: UnitMSE | None, replicates: int
    ) -> tuple[list[LowRankCovariance] | None, str]:
        """For each indicator the covariance of the areas' errors, or None; and a description."""
        check_choice("mse", kind, (*values_of(UnitMSE), None))
        has_formula = self.name == "eblup" and self.estimation.weights is None
        if kind == "auto":
            kind = "analytic" if has_formula else None
        if kind is None:
            return None, 'not computed; ask for mse="parametric" or "wild"'
        if kind == "analytic":
            if not has_formula:
                raise BayesFHError(
                    'Only the unweighted EBLUP has an analytic MSE. Use mse="parametric" or "wild".'
                )
            return [self._analytic_mse()], "second-order"
        wild = kind == "wild"
        mse = self._bootstrap_mse(wild, check_count("replicates", replicates, 2))
        title = "wild" if wild else "parametric"
        return mse, f"{title} bootstrap, {replicates} replicates, seed {self.seed}"

    def _analytic_mse(self) -> LowRankCovariance:
        """With f the unobserved share, f² times the MSE of its expected mean, plus f σ_e²/N."""
        area_supports, fit = self._mean_supports, self.solution.fit
        share = np.array([support.unobserved_share for support in area_supports])
        size = np.array([support.size for support in area_supports])
        x_means = np.vstack([support.x for support in area_supports])
        area = locate(self.target.population.keys, self.target.data.keys)
        of_expected_mean = eblup_mse(fit, self.estimation.design, x_means, area)
        mse = share**2 * of_expected_mean + share * fit.sigma2_e / size
        loadings = share[:, None] * beta_loadings(fit, self.estimation.design, x_means, area)
        return LowRankCovariance.sharing_beta(mse, loadings, fit.covariance)

    def _bootstrap_mse(self, wild: bool, replicates: int) -> list[LowRankCovariance]:
        target, data = self.target, self.target.data
        check_stored_draws(replicates * self.draws, 1)
        check_stored_draws(replicates, len(data.y))
        bootstrap = Bootstrap.of(
            self.estimation, self.solution, data.keys, wild, replicates, self.seed
        )
        tasks = [range(replicates)[block] for block in blocks(replicates, 1, _FITS_PER_TASK)]
        # A refit takes milliseconds, so local processes would cost more to start than they save.
        workers = Workers(1, target.request.client)
        batches = workers.gather(bootstrap.refit, tasks, "Refitting", target.request.progress)
        refits, met_edge = zip(*(result for batch in batches for result in batch), strict=True)
        target.notes += map(warn, edge_notes(sum(met_edge), replicates))

        truth = self._true_values(bootstrap.populations(refits))
        if self.is_simulated:
            source = plugged_in(refits, data.link, data.keys, self.draws, "bootstrap prediction")
            estimates = target.simulate(source, self.seed, average=True).values
        else:
            estimates = self._integrated(refits)
        errors = estimates - truth
        self._note_undefined(errors)
        return [LowRankCovariance.of_replicates(by_area) for by_area in errors]

    def _true_values(self, populations: Superpopulation) -> Array:
        """What the estimator aims at in each bootstrap population.

        The EBLUP always keeps the sampled outcomes, so its target holds them too, whether or not
        the census says which units they are.
        """
        target, data = self.target, self.target.data
        has_census = isinstance(target.population, ScannedCensus)
        if self.name == "eblup" or (self.name == "tner2" and not has_census):
            area_supports = self._mean_supports
        elif isinstance(target.population, CovariateMeans):
            area_supports = spread_supports(target.population, data, populations, self.seed)
        else:
            return target.simulate(populations, self.seed).values
        return draw_means(area_supports, populations, self.seed)[None]

    def _note_undefined(self, errors: Array) -> None:
        target = self.target
        for indicator, undefined in zip(
            target.indicators, np.isnan(errors).any(axis=2), strict=True
        ):
            if undefined.any():
                message = (
                    f"{indicator.name!r} is undefined in some bootstrap populations of "
                    f"{name_areas(target.population.labels, undefined)}. Their MSE uses the other "
                    "replicates."
                )
                target.notes.append(warn(message))


def _every_unit(area: AreaUnits) -> Support:
    weights = np.ones(area.size) if area.weights is None else area.weights
    return Support(area.key, area.x.T, weights / weights.sum())
