"""The nested-error posterior."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.bayes import unit_predictive
from bayesfh.bayes.draws import Draws, batch_size
from bayesfh.bayes.unit_problem import UnitProblem
from bayesfh.errors import BayesFHError, check_count, warn
from bayesfh.fits.cross_check import CrossCheck, cross_check
from bayesfh.fits.posterior import Posterior, Variables
from bayesfh.fits.sampling import FEWEST_DRAWS
from bayesfh.fits.sensitivity import Sensitivity, prior_sensitivity
from bayesfh.fits.unit_eb import UnitEB, unit_problem
from bayesfh.fits.unit_targets import Request, Target
from bayesfh.population.means import AreaMeans, supports
from bayesfh.results.estimates import Estimates
from bayesfh.results.quantity import summarise
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import refusing_overflow
from bayesfh.runtime.streams import resolve_seed

_CALIBRATED = (
    "Only covariate means were given, so each area's covariates are stood in for by the sample's, reweighted to "
    "those means. The intervals leave out the error of that step."
)


class UnitPosterior(Posterior):
    """The result of `NestedError.fit`. Its `idata` also has "u", the effects of the sampled areas."""

    _problem_type = UnitProblem
    _scales_of_sampled = ("sigma_e",)

    @refusing_overflow()
    def predict(
        self,
        census: Any = None,
        indicators: Any = "mean",
        *,
        threshold: Any = None,
        share: float = 0.2,
        by: str | bool | None = None,
        counts: str | None = None,
        weights: str | None = None,
        keep_observed: bool = True,
        means: Any = None,
        sizes: str | None = None,
        missing: str = "refuse",
        level: float = 0.95,
        draws: int | None = None,
        seed: int | None = None,
        workers: int | None = None,
        client: Any = None,
        progress: bool | None = None,
    ) -> Estimates:
        """Joint posterior draws of each area's finite-population indicators: one population for each draw.

        Parameters
        ----------
        census : DataFrame or path
            One row per unit, with the area and the covariates. A Parquet file or folder is read in parts.
        indicators : str, function, list or dict
            "mean", "median", any "qNN", "head_count", "poverty_gap", "poverty_severity", "gini",
            "quintile_share", or "all". A function takes the outcomes, and `weights` and `threshold` if it
            has arguments of those names; a dict names such functions.
        threshold : float or function, optional
            The poverty line: 60% of the unweighted sample median by default. A function is applied to each
            simulated population as a whole.
        share : float
            The size of the bottom and top groups of "quintile_share".
        by : str or True, optional
            A census column of regions to give results for, computed from the units; True for the whole census.
        counts : str, optional
            A column that says how many units, each with its own outcome, a row stands for.
        weights : str, optional
            A column of weights, such as household sizes; a row still has one outcome.
        keep_observed : bool
            Whether sampled units keep their observed outcome, if the model has `unit=`.
        means : DataFrame or path
            In place of a census: one row per area, with the mean of each covariate.
        sizes : str, optional
            The column of `means` that holds the areas' sizes, which makes the target the finite-population mean.
        missing : {"refuse", "drop"}
        draws : int, optional
            Use only so many of the fit's draws.
        seed : int, optional
            The fit's by default.
        workers, client
            Local threads (all cores by default), or a Dask client or scheduler address. Neither changes the result.
        """
        request = Request(
            census=census, means=means, sizes=sizes, indicators=indicators, threshold=threshold, share=share, by=by,
            counts=counts, weights=weights, keep_observed=keep_observed, missing=missing, level=level,
            workers=workers, client=client, progress=progress,
        )  # fmt: skip
        if draws is not None and check_count("draws", draws, FEWEST_DRAWS) > len(self._draws):
            raise BayesFHError(
                f"The fit has only {len(self._draws):,} draws, not {draws:,}. Fit with more, or leave draws= out."
            )
        used = self._draws.thinned(draws or len(self._draws))
        return self._predict(Target.of(self._data, request), used, self.seed if seed is None else resolve_seed(seed))

    def _predict(self, target: Target, draws: Draws, seed: int) -> Estimates:
        generator, link = unit_predictive.generator(self._problem, draws), self._data.link
        if isinstance(target.population, AreaMeans):
            found = supports(target.population, self._data, calibrate=not link.is_linear)
            values, shared = np.array([[support.draw(generator, seed) for support in found]]), {}
            target.notes += [] if link.is_linear else [_CALIBRATED]
        else:
            simulated = target.simulate(generator, seed)
            values, shared = simulated.values, {"censored": simulated.censored}
        sampled = np.isin(target.population.keys, self._data.keys) & (not target.request.by)
        target.notes += [warn(note) for note in self._lost_moments(sampled) if note not in self.notes]
        batch, infinite = (batch_size(len(draws), not draws.stats), (self._moment_limits(sampled) <= 1).astype(float))
        columns = [
            summarise(rows.T, target.request.level, batch)
            | shared
            | {"infinite_mean": infinite * (item.limits is None)}
            for item, rows in zip(target.indicators, values, strict=True)
        ]
        facts = {"Method": f"posterior mean ({self._run.describe()})", "Populations": f"{len(draws):,}, seed {seed}"}
        return target.estimates(self, columns, facts, link.outcome_range(draws.shape), values, batch)

    def check(self, census: Any = None) -> CrossCheck:
        """Check the Bayesian and analytic code against each other, and split the gap between their area means.

        With the parameters held at their REML estimates, simulated populations must average to the value
        by quadrature. Then β, the two scales and λ are set free in turn, each with simulation noise of about
        `mcse`. Without a census, the sample's own covariates stand in for it.
        """
        eb, problem = self._eb(), self._problem
        target = Target.of(self._data, Request(census=self._stand_in(census), keep_observed=False))
        scales = {"sigma_u": np.sqrt(eb._fit.sigma2_u), "sigma_e": np.sqrt(eb._fit.sigma2_e)}

        def simulated(draws: Draws) -> dict[str, Array]:
            values = target.simulate(unit_predictive.generator(problem, draws), self.seed).values[0]
            return summarise(values.T, 0.95, 1)

        held, with_beta = (
            simulated(problem.held_at(eb._shape, scales, beta, 4000, self.seed)) for beta in (eb._fit.beta, None)
        )
        full = simulated(self._draws)
        with_scales = simulated(problem.pinned_draws(eb._shape, self.seed)) if eb._shape else full
        stages = {"beta": with_beta["estimate"], "sigma_u": with_scales["estimate"], "lam": full["estimate"]}
        drawn = held["estimate"], held["mcse"]
        return cross_check(
            self, eb, target.population.labels, "exact", eb._exact_means(target), drawn, stages, full["se"]
        )

    def prior_sensitivity(
        self, census: Any = None, priors: Mapping[str, Any] | None = None, **options: Any
    ) -> Sensitivity:
        """Fit again under other priors, given by name ("flat" and "half-normal" by default), and compare.

        `options` go to `predict`. Without a population, the sample's own covariates stand in for it.
        """
        if census is None and "means" not in options:
            census, options = self._stand_in(None), options | {"keep_observed": False}
        return prior_sensitivity(self, priors, lambda fit: fit.predict(census, **options))

    def _stand_in(self, census: Any) -> Any:
        return self._data.table if census is None else census

    @property
    def _known_in_sample(self) -> Array:
        return np.ones(1, bool)

    def _effects(self) -> Variables:
        unit = self._draws.spread * self._data.link.textbook(self._draws.shape)[0]
        return {"u": (("area",), np.asarray(self._draws.latent) * unit[:, None])}

    def _observations(self) -> tuple[str, pd.Index, Array]:
        index = self._data.table.index
        return (
            "unit",
            index if index.is_unique and index.nlevels == 1 else pd.RangeIndex(len(index)),
            np.argsort(self._data.rows),
        )

    def _log_likelihood(self, draws: Draws) -> Array:
        return unit_predictive.log_likelihood(self._problem, draws)

    def _predictive(self) -> Array:
        return unit_predictive.replicates(self._problem, self._draws, self.seed)

    def _replicates(self) -> Array:
        return unit_predictive.replicates(self._problem, self._draws.thinned(self._replicate_count), self.seed)

    def _eb(self) -> UnitEB:
        return UnitEB._solve(self._data, "reml", None, False, self._problem.bounds, quiet=True)

    def _eb_criterion(self) -> Callable[[dict[str, float]], float]:
        return unit_problem(self._data, "reml", "reml", False, self._problem.bounds).log_likelihood
