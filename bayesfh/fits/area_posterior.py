"""The Fay-Herriot posterior."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.analytic.back import is_folded_arcsine
from bayesfh.bayes.area_means import AreaMeans
from bayesfh.bayes.area_problem import AreaProblem
from bayesfh.bayes.draws import Draws, RunningMean
from bayesfh.errors import check_count, check_share
from bayesfh.fits.area_eb import AreaEB, area_problem
from bayesfh.fits.area_results import area_estimates
from bayesfh.fits.cross_check import CrossCheck, cross_check
from bayesfh.fits.posterior import Posterior, Variables
from bayesfh.fits.sensitivity import Sensitivity, prior_sensitivity
from bayesfh.results.estimates import Estimates
from bayesfh.results.quantity import summarise
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.runtime.limits import refusing_overflow
from bayesfh.runtime.streams import derive_seed, resolve_seed
from bayesfh.runtime.workers import one_blas_thread
from bayesfh.transforms.families import Log, LogShift


class AreaPosterior(Posterior):
    """The result of `FayHerriot.fit`. Its `idata` also has "theta" and "mean", which is κ(θ), by area."""

    _problem_type = AreaProblem
    _scales_of_sampled = ()

    def _means(self, draws: Draws | None = None) -> AreaMeans:
        return AreaMeans(self._problem, draws or self._draws, self.seed, self._priors.flat_beta)

    @refusing_overflow()
    def predict(self, level: float = 0.95, *, seed: int | None = None, progress: bool | None = None) -> Estimates:
        """The posterior of every area's mean, κ(θ), on the outcome's own scale.

        The estimate and its standard deviation average exact conditional moments over the parameters' draws.
        The median and the equal-tailed interval come from joint draws, which the result keeps. They use
        the fit's seed unless another is given.
        """
        check_share("level", level)
        means = replace(self._means(), seed=self.seed if seed is None else resolve_seed(seed), progress=progress)
        with one_blas_thread():
            draws, exact = means.outcome_draws(), means.moments()
        columns = summarise(draws, level, self._batch)
        columns |= {"estimate": exact.mean, "se": exact.sd, "mcse": exact.mcse, "censored": exact.censored}
        columns["infinite_mean"] = (self._moment_limits(self._data.in_sample) <= 1).astype(float)
        facts = {"Method": f"posterior mean ({self._run.describe()})"}
        limits = self._data.link.outcome_range(self._draws.shape)
        return area_estimates(self, columns, level, facts, limits, draws=draws, batch=self._batch)

    def check(self, *, draws: int = 20_000) -> CrossCheck:
        """Check the Bayesian and analytic code against each other, and split the gap between their estimates.

        With the parameters held at their REML estimates, draws of κ(θ) must average to the Slud-Maiti,
        Hirose or quadrature value. Then β, σ_u and λ are set free in turn.
        """
        eb, problem, link = self._eb(), self._problem, self._data.link
        back = (
            "hirose"
            if is_folded_arcsine(link)
            else "slud-maiti"
            if isinstance(link.family, Log | LogShift)
            else "exact"
        )
        scales, running = {"sigma_u": np.sqrt(eb._fit.sigma2_u)}, RunningMean(1)
        for block in blocks(check_count("draws", draws, 100), len(self._data.labels), 1 << 24):
            held = problem.held_at(eb._shape, scales, eb._fit.beta, block.stop - block.start, self.seed)
            running.add(AreaMeans(problem, held, derive_seed(self.seed, "check", block.start)).outcome_draws())
        with_beta = AreaMeans(problem, problem.held_at(eb._shape, scales, None, 2, self.seed), self.seed).moments().mean
        full = self._means().moments()
        with_scale = self._means(problem.pinned_draws(eb._shape, self.seed)).moments().mean if eb._shape else full.mean
        analytic = eb.predict(back, None)._quantities["mean"]["estimate"]
        stages = {"beta": with_beta, "sigma_u": with_scale, "lam": full.mean}
        return cross_check(self, eb, self._data.labels, back, analytic, (running.mean, running.mcse), stages, full.sd)

    def prior_sensitivity(self, priors: Mapping[str, Any] | None = None) -> Sensitivity:
        """Fit again under other priors, given by name ("flat" and "half-normal" by default), and compare."""
        return prior_sensitivity(self, priors, lambda fit: fit.predict())

    def _plain_estimates(self) -> Estimates:
        return self.predict()

    @property
    def _known_in_sample(self) -> Array:
        return self._data.in_sample

    def _effects(self) -> Variables:
        a, b = self._data.link.textbook(as_columns(self._draws.shape))
        theta = a * self._means().theta(np.arange(len(self._data.labels))) + b
        return {"theta": (("area",), theta), "mean": (("area",), self._means().outcome_draws())}

    def _observations(self) -> tuple[str, pd.Index, Array]:
        return "area", self._data.labels[self._data.in_sample], np.argsort(self._data.sample)

    def _log_likelihood(self, draws: Draws) -> Array:
        return self._means(draws).log_likelihood()

    def _log_score(self, draws: Draws) -> Array:
        return self._means(draws).log_likelihood(delta_method=self._data.link.is_linear)

    def _predictive(self) -> Array:
        return self._means().replicates()

    def _replicates(self) -> Array:
        return self._means(replace(self._draws.thinned(self._replicate_count), latent=None)).replicates(
            new_effects=True
        )

    def _eb(self) -> AreaEB:
        return AreaEB._solve(self._data, "reml", self._problem.bounds, quiet=True)

    def _eb_criterion(self) -> Callable[[dict[str, float]], float]:
        return area_problem(self._data, "reml", self._problem.bounds).log_likelihood
