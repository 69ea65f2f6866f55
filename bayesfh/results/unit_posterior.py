"""The nested-error posterior."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np

from bayesfh.analytic.numerics.search import Criterion
from bayesfh.analytic.unit.estimation import Solution, UnitEstimation
from bayesfh.analytic.unit.estimators import UnitEstimator
from bayesfh.choices import Extremes, Missing
from bayesfh.data.files.composite import LabelColumns
from bayesfh.data.table import Table
from bayesfh.data.units import UnitData
from bayesfh.diagnostics.cross_check import CrossCheck
from bayesfh.diagnostics.sensitivity import Sensitivity
from bayesfh.diagnostics.unit_stages import check_units
from bayesfh.engines.sample import PosteriorSample
from bayesfh.errors import warn
from bayesfh.estimates.estimates import Estimates
from bayesfh.estimates.origin import counted_in_words
from bayesfh.estimates.table import EstimateTable
from bayesfh.model.draws import Draws
from bayesfh.model.finite_moments import lost_moments
from bayesfh.model.prior_choice import PriorChoice
from bayesfh.model.unit_parts import plain_counterpart
from bayesfh.population.indicators.catalogue import Indicators
from bayesfh.population.indicators.threshold import Thresholds
from bayesfh.population.target import Target
from bayesfh.prediction.replicates import replicate_units
from bayesfh.prediction.units import draw_indicators
from bayesfh.results.contrast import Contrast, ContrastLayout
from bayesfh.results.fit import Record
from bayesfh.results.parameters import textbook_unit
from bayesfh.results.posterior import PosteriorFit
from bayesfh.results.predictor import predictor_of
from bayesfh.results.scenarios import Changes, scenarios_of, unit_scenario, weighted_sample
from bayesfh.results.unit_eb import fit_unit_eb, table_for
from bayesfh.results.unit_results import (
    PredictedPopulation,
    is_sampled_area,
    simulated_quantities,
    some_draws,
    unit_table,
)
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import refusing_overflow
from bayesfh.runtime.streams import resolve_seed
from bayesfh.runtime.writing import PathLike
from bayesfh.survey.population import KeptCensus, Population, request_for, sample_as_population

_CONTRAST_DRAWS = 1000


class UnitPosterior(PosteriorFit[UnitData]):
    """The result of `NestedError.fit`. Its `idata` also has "u", the sampled areas' effects."""

    _use_of_weights = (
        "used: this is a pseudo-posterior, as wide as the effective sample size allows"
    )

    def __init__(
        self, sample: PosteriorSample[UnitData], record: Record, census: KeptCensus | None = None
    ) -> None:
        super().__init__(sample, record)
        self._census = census

    def predict(
        self,
        census: Population | None = None,
        indicators: Indicators = "mean",
        *,
        threshold: Thresholds | None = None,
        share: float = 0.2,
        by: LabelColumns | bool | None = None,
        counts: str | None = None,
        weights: str | None = None,
        keep_observed: bool = True,
        extremes: Extremes = "auto",
        drift: bool = False,
        means: Table | None = None,
        sizes: str | None = None,
        missing: Missing = "refuse",
        level: float = 0.95,
        draws: int | None = None,
        seed: int | None = None,
        workers: int | None = None,
        client: Any = None,
        progress: bool | None = None,
    ) -> Estimates:
        """Joint posterior draws of each area's finite-population indicators: a population a draw.

        Parameters
        ----------
        census : Census, DataFrame or path
            One row per unit, with the area and the covariates. A Parquet file or folder is read in
            parts. By default it is the model's `census=`, whose `counts` and `size` also hold for a
            plain table that has those columns. A larger `Survey` may stand for the population; its
            own sampling error then enters the intervals.
        indicators : str, function, list or dict
            "mean", "median", any "qNN", "head_count", "poverty_gap", "poverty_severity", "gini",
            "quintile_share", or "all" for those; and "total", "poor" (the number of poor), "theil"
            and "mean_log_deviation". A function takes the outcomes, and `weights` and `threshold`
            if it has arguments of those names; a dict names functions.
        threshold : float, column, function or list of float, optional
            The poverty line: by default 60% of the sample's weighted median, which is that of
            people if the figures are. A function is applied to each simulated population as a
            whole. A census column gives each unit its own; direct estimates then need that column
            in the sample. A list gives each poverty measure at each of its lines, with a name such
            as "head_count@1800".
        share : float
            The size of the bottom and top groups of "quintile_share".
        by : str, list of str or True, optional
            A census column of regions or groups to give results for, computed from the units.
            Several columns give their combinations, such as "12-urban". True gives the whole
            census.
        counts, weights : str, optional
            For a plain table, the `counts` and the `size` of a `Census`. Weights that have the name
            of the sample's survey weights are taken to be such.
        keep_observed : bool
            Whether sampled units keep their observed outcome, if the model has `unit=`.
        extremes : {"auto", "cut", "keep"}
            For a census value that lies beyond the sample's range by over half of that range:
            "cut" puts it at the range's end, and "keep" extrapolates. By default only an adaptive
            model cuts. A warning names the covariate either way.
        drift : bool
            For an old census. Each area's covariates may have moved since, by an amount that the
            sample's own covariates measure. That corrects the estimates, and enters the intervals.
        means : DataFrame or path
            In place of a census: one row per area, with the mean of each covariate.
        sizes : str, optional
            The column of `means` that holds the areas' sizes, which makes the target the
            finite-population mean.
        missing : {"refuse", "drop"}
        draws : int, optional
            Use only so many of the fit's draws.
        seed : int, optional
            The fit's by default.
        workers, client
            Local threads (all cores by default), or a Dask client or scheduler address. Neither
            changes the result.
        level : float
            The intervals' probability.
        progress : bool, optional
            By default a bar shows in terminals and notebooks.

        Returns
        -------
        Estimates
            For each area and indicator, with joint draws.

        Examples
        --------
        >>> formula = "enrolment ~ type"
        >>> model = bf.NestedError(formula, schools_sample, area="county", transform="log")
        >>> post = model.fit(engine="grid", draws=200, seed=1)
        >>> est = post.predict(bf.datasets.load("schools"), ["mean", "head_count"], threshold=300)
        >>> len(est.areas), est.indicators
        (57, ['mean', 'head_count'])
        """
        request = request_for(
            self._data,
            self._census,
            draws_cells=self._spec.draws_cells,
            drift=bool(drift),
            census=census,
            means=means,
            sizes=sizes,
            indicators=indicators,
            threshold=threshold,
            share=share,
            by=by,
            counts=counts,
            weights=weights,
            keep_observed=keep_observed,
            extremes=extremes,
            missing=missing,
            level=level,
            workers=workers,
            client=client,
            progress=progress,
        )
        used = some_draws(self._draws, draws)
        seed = self.seed if seed is None else resolve_seed(seed)
        with refusing_overflow():
            return Estimates(self._predict(Target.of(self._data, request), used, seed))

    def _predict(self, target: Target, draws: Draws, seed: int) -> EstimateTable:
        may_sum = not self._sample.run.simulates_every_unit
        limits = self._sample.moment_limits(is_sampled_area(target))
        quantities, facts = simulated_quantities(self._spec, draws, target, seed, may_sum, limits)
        for note in lost_moments(self._sample.model, limits):
            if note not in self.notes:
                target.notes.append(warn(note))
        return unit_table(self, target, quantities, self._method() | facts, self._checks)

    def contrast(
        self,
        changes: Changes,
        census: Population | None = None,
        indicators: Indicators = "mean",
        *,
        threshold: Thresholds | None = None,
        by: LabelColumns | None = None,
        missing: Missing = "refuse",
        level: float = 0.95,
        draws: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> Contrast:
        """A covariate's average effect on indicators, in their own units and in per cent.

        The population is simulated with every unit given one value of the covariate, and again
        with another. Its other covariates, its area's effect and its area's context stay as they
        are. The results are associations, and not causal effects.

        Parameters
        ----------
        changes : dict
            By covariate, the value to start from and one or more to compare with it. Each
            covariate is changed on its own.
        census : Census, Survey, DataFrame or path, optional
            The population to average over: by default the model's census, or else the weighted
            sample.
        indicators, threshold, missing, level, seed, progress
            As in `predict`.
        by : str or list of str, optional
            Columns of groups that each get their own contrast.
        draws : int, optional
            How many of the fit's draws to use; by default up to 1,000.

        Returns
        -------
        Contrast
            The differences with their intervals, as a table and a plot.

        Examples
        --------
        >>> formula = "enrolment ~ type"
        >>> model = bf.NestedError(formula, schools_sample, area="county", transform="log")
        >>> post = model.fit(engine="grid", seed=1)
        >>> effect = post.contrast({"type": ("E", "H")})
        >>> effect.to_frame()["percent"].round(-2).tolist()
        [200.0]
        """
        notes = list(self.notes)
        scenarios = scenarios_of(changes, self._data, notes)
        is_sample = census is None and self._census is None
        request = request_for(
            self._data,
            self._census,
            weighted_sample(self._data) if is_sample else census,
            by=by or True,
            draws_cells=self._spec.draws_cells,
            indicators=indicators,
            threshold=threshold,
            keep_observed=False,
            missing=missing,
            level=level,
            progress=progress,
        )
        used = some_draws(self._draws, draws) if draws else self._draws.thinned(_CONTRAST_DRAWS)
        seed = self.seed if seed is None else resolve_seed(seed)
        with refusing_overflow():
            target = Target.of(self._data, request)
            names = [item.name for item in target.indicators]
            groups = None if request.by is True else target.population.labels
            draw = partial(unit_scenario, self._spec, used, target, seed)
            table = ContrastLayout(names, groups, level, used.batch).table(scenarios, draw, notes)

        facts = {
            "Outcome": self._data.outcome,
            "Averaged over": "the sample" if is_sample else "the population",
            "Counted": counted_in_words(target.size),
        }
        if target.poverty_line is not None:
            facts["Threshold"] = target.poverty_line.describe()
        return Contrast(table, level, facts, [*notes, *target.notes])

    def _save_without_microdata(self, path: PathLike) -> None:
        record = Record(self.notes, self._versions, self._checks, self._doubts)
        predictor_of(self._sample, record, self.summary(), self.provenance()).save(path)

    def check(self, census: Population | None = None) -> CrossCheck:
        """Check the Bayesian and analytic code against each other, and split their means' gap.

        The fitted draws must follow the posterior density as separate code gives it, and the
        family's κ and slope must agree with its h. With the parameters held at their REML
        estimates, simulated populations must average to the value by quadrature. Then β, the two
        scales and λ are set free in turn, each with simulation noise of about `mcse`. Without a
        census, the sample's covariates stand in for it.

        Parameters
        ----------
        census : Census, DataFrame or path, optional
            The population.

        Returns
        -------
        CrossCheck
            The verdicts, and the parts of the gap.
        """
        self._check_has_counterpart()
        population = sample_as_population(self._data) if census is None else census
        target = Target.of(
            self._data, request_for(self._data, None, population, keep_observed=False)
        )

        def simulate(draws: Draws) -> Array:
            (means,), _ = draw_indicators(self._spec, draws, target, self.seed)
            return means.T

        def integrate(estimation: UnitEstimation, solution: Solution) -> tuple[Array, Array]:
            estimator = UnitEstimator("ebp", estimation, solution, target)
            return estimator.integrated(), estimator.conditional_variance()

        return check_units(self._sample, target.population.labels, simulate, integrate)

    def prior_sensitivity(
        self,
        census: Population | None = None,
        priors: Mapping[str, PriorChoice] | None = None,
        **options: Any,
    ) -> Sensitivity:
        """Fit again under other priors, by name ("flat" and "half-normal" by default), and compare.

        `options` go to `predict`. Without a population, the sample's covariates stand in for it.

        Parameters
        ----------
        census : Census, DataFrame or path, optional
            The population.
        priors : dict, optional
            By a name of your choice, what `fit` takes as `priors`.
        **options
            As in `UnitPosterior.predict`.

        Returns
        -------
        Sensitivity
            How far the estimates and their intervals move.
        """
        population: Any = census
        if census is None and "means" not in options and self._census is None:
            population = sample_as_population(self._data)
            options["keep_observed"] = False
        return self._sensitivity(priors, lambda fit: fit.predict(population, **options))

    def _with_sample(self, sample: PosteriorSample[UnitData], record: Record) -> Self:
        return type(self)(sample, record, self._census)

    def _by_area(self) -> dict[str, Array]:
        unit = textbook_unit(self._sample)[:, None]
        return {symbol: effects * unit for symbol, effects in self._draws.effects.items()}

    def _predictive(self) -> Array:
        return replicate_units(self._spec, self._draws, self.seed)

    def _replicates(self, count: int) -> Array:
        return replicate_units(self._spec, self._draws.thinned(count), self.seed)

    def _eb_table(self, predicted: EstimateTable) -> EstimateTable | None:
        population = predicted.origin.population
        if not isinstance(population, PredictedPopulation) or population.request is None:
            return None
        spec = plain_counterpart(self._spec)
        fit = fit_unit_eb(
            spec, "reml", "reml", self._uses_weights, spec.shape_bounds, is_counterpart=True
        )
        # Enough populations that their noise is not taken for a gap.
        units = 1.0 if predicted.sizes is None else predicted.sizes.sum()
        draws = int(np.clip(1e8 / units, 200, 4000))
        return table_for(fit, population.request, draws)

    def _profile_criterion(self) -> Criterion:
        bounds = self._spec.shape_bounds
        return UnitEstimation.of(self._data, "reml", "reml", False, bounds).log_likelihood
