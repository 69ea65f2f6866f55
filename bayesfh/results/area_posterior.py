"""The Fay-Herriot posterior."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from bayesfh.analytic.numerics.search import Criterion
from bayesfh.data.areas import AreaData
from bayesfh.data.table import positive_numbers
from bayesfh.diagnostics.area_stages import check_areas
from bayesfh.diagnostics.cross_check import CrossCheck
from bayesfh.diagnostics.sensitivity import Sensitivity
from bayesfh.engines.frequentist import area_estimation
from bayesfh.errors import check_share
from bayesfh.estimates.estimates import Estimates, table_of
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.summaries import summarise
from bayesfh.estimates.table import EstimateTable
from bayesfh.model.prior_choice import PriorChoice
from bayesfh.prediction.area_means import area_means
from bayesfh.prediction.replicates import replicate_areas
from bayesfh.results.area_eb import fit_area_eb
from bayesfh.results.area_results import area_table
from bayesfh.results.contrast import Contrast, ContrastLayout
from bayesfh.results.posterior import PosteriorFit
from bayesfh.results.scenarios import Changes, area_scenario, scenarios_of
from bayesfh.runtime.arrays import Array, as_columns
from bayesfh.runtime.limits import check_draws, refusing_overflow
from bayesfh.runtime.streams import resolve_seed
from bayesfh.runtime.workers import one_blas_thread


class AreaPosterior(PosteriorFit[AreaData]):
    """The result of `FayHerriot.fit`. Its `idata` also has "theta", and "mean", which is κ(θ)."""

    def predict(
        self, level: float = 0.95, *, seed: int | None = None, progress: bool | None = None
    ) -> Estimates:
        """The posterior of every area's mean, κ(θ), on the outcome's own scale.

        With normal effects, the estimate and its standard deviation average exact conditional
        moments over the parameters' draws. The median and the equal-tailed interval come from
        joint draws, which the result keeps. They use the fit's seed unless another is given.

        Parameters
        ----------
        level : float
            The intervals' probability.
        seed : int, optional
            The fit's by default.
        progress : bool, optional
            By default a bar shows in terminals and notebooks.

        Returns
        -------
        Estimates
            One for each area, with joint draws.

        Examples
        --------
        >>> model = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd", transform="log")
        >>> est = model.fit(engine="grid", seed=1).predict(level=0.9)
        >>> est.to_frame()[["area", "direct", "estimate", "lower", "upper"]].head(2).round(2)
           area  direct  estimate  lower  upper
        0     1    1.10      1.04   0.88   1.23
        1     2    1.08      1.05   0.95   1.18
        """
        check_share("level", level)
        draws = self._draws
        means = area_means(
            self._sample, self.seed if seed is None else resolve_seed(seed), progress
        )
        with refusing_overflow(), one_blas_thread():
            outcomes = means.outcome_draws()
            columns = summarise(outcomes, level, draws.batch) | means.columns()
        has_no_mean = self._sample.moment_limits(self._data.in_sample) <= 1
        columns["infinite_mean"] = has_no_mean.astype(float)
        limits = self._data.link.outcome_range(draws.shape)
        quantity = Quantity(
            columns, additive=True, limits=limits, draws=outcomes, batch=draws.batch
        )
        return Estimates(area_table(self, self._spec, quantity, level, self._method()))

    def contrast(
        self,
        changes: Changes,
        *,
        shares: str | None = None,
        level: float = 0.95,
        seed: int | None = None,
    ) -> Contrast:
        """A covariate's average effect on the areas' means, in their units and in per cent.

        Every area is given one value of the covariate, and then another. Its other covariates and
        its own effect stay as they are. The results are associations between areas, and say
        nothing of causes or of single units.

        Parameters
        ----------
        changes : dict
            By covariate, the value to start from and one or more to compare with it. Each
            covariate is changed on its own.
        shares : str, optional
            The column by which the table's rows are weighted, such as their populations. By
            default they count equally.
        level, seed
            As in `predict`.

        Returns
        -------
        Contrast
            The differences with their intervals, as a table and a plot.

        Examples
        --------
        >>> model = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd", transform="log")
        >>> effect = model.fit(engine="grid", seed=1).contrast({"region": (1, 4)})
        >>> effect.to_frame()["estimate"].round(1).tolist()
        [-0.3]
        """
        check_share("level", level)
        data, draws, notes = self._data, self._draws, list(self.notes)
        scenarios = scenarios_of(changes, data, notes)
        weights = positive_numbers(data.table, shares, "shares") if shares else np.ones(len(data.x))
        means = area_means(self._sample, self.seed if seed is None else resolve_seed(seed))
        with refusing_overflow():
            theta = means.theta(np.arange(len(data.x)))
            draw = partial(area_scenario, data, draws, theta, weights / weights.sum())
            table = ContrastLayout(["mean"], None, level, draws.batch).table(scenarios, draw, notes)
        over = f"the areas, weighted by {shares!r}" if shares else "the areas, equally weighted"
        return Contrast(table, level, {"Outcome": data.estimand, "Averaged over": over}, notes)

    def check(self, *, draws: int = 20_000) -> CrossCheck:
        """Check the Bayesian and analytic code against each other, and split their estimates' gap.

        The fitted draws must follow the posterior density as separate code gives it, and the
        family's κ and slope must agree with its h. With the parameters held at their REML
        estimates, draws of κ(θ) must average to the Slud-Maiti, Hirose or quadrature value. Then β,
        σ_u and λ are set free in turn.

        Parameters
        ----------
        draws : int
            How many draws of κ(θ) are averaged.

        Returns
        -------
        CrossCheck
            The verdicts, and the parts of the gap.
        """
        self._check_has_counterpart()
        with refusing_overflow():
            return check_areas(
                self._sample, check_draws("draws", draws, len(self._data.labels), least=100)
            )

    def prior_sensitivity(self, priors: Mapping[str, PriorChoice] | None = None) -> Sensitivity:
        """Fit again under the priors named ("flat" and "half-normal" by default), and compare.

        Parameters
        ----------
        priors : dict, optional
            By a name of your choice, what `fit` takes as `priors`.

        Returns
        -------
        Sensitivity
            How far the estimates and their intervals move.
        """
        return self._sensitivity(priors, AreaPosterior.predict)

    def _default_estimates(self) -> Estimates:
        return self.predict()

    def _by_area(self) -> dict[str, Array]:
        means = area_means(self._sample, self.seed)
        slope, intercept = self._data.link.textbook(as_columns(self._draws.shape))
        theta = slope * means.theta(np.arange(len(self._data.labels))) + intercept
        return {"theta": theta, "mean": means.outcome_draws()}

    def _predictive(self) -> Array:
        theta = area_means(self._sample, self.seed).theta(self._data.sample)
        return replicate_areas(self._spec, self._draws, self.seed, theta)

    def _replicates(self, count: int) -> Array:
        # Given its own effect an area's one observation would be predicted from itself.
        return replicate_areas(self._spec, self._draws.thinned(count), self.seed, theta=None)

    def _eb_table(self, predicted: EstimateTable) -> EstimateTable:
        fit = fit_area_eb(self._spec.simplified(), "reml", self._spec.shape_bounds)
        return table_of(fit.predict(mse="analytic", level=predicted.level))

    def _profile_criterion(self) -> Criterion:
        return area_estimation(self._spec).log_likelihood
