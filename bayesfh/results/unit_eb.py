"""The frequentist nested-error fit."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfh.analytic.numerics.search import maximise_shape
from bayesfh.analytic.unit.estimation import Solution, UnitEstimation, drawn_effects
from bayesfh.analytic.unit.estimators import UnitEstimator, choose_estimator
from bayesfh.analytic.unit.nested import UnitFit
from bayesfh.analytic.unit.twofold import TwofoldFit
from bayesfh.choices import (
    Extremes,
    LamMethod,
    Missing,
    UnitEstimatorName,
    UnitMethod,
    UnitMSE,
    values_of,
)
from bayesfh.data.files.composite import LabelColumns
from bayesfh.data.table import Table
from bayesfh.data.units import UnitData
from bayesfh.diagnostics.residuals import Point
from bayesfh.errors import BayesFHError, check_choice, warn
from bayesfh.estimates.estimates import Estimates
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.summaries import normal_errors, summarise
from bayesfh.estimates.table import EstimateTable
from bayesfh.model.specification import Specification
from bayesfh.population.indicators.catalogue import Indicators
from bayesfh.population.indicators.threshold import Thresholds
from bayesfh.population.target import Request, Target
from bayesfh.results.empirical import EmpiricalFit, PointEstimates, check_has_estimators
from bayesfh.results.fit import Record
from bayesfh.results.unit_results import unit_table
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import check_draws, refusing_overflow
from bayesfh.runtime.streams import resolve_seed, stream
from bayesfh.storage.saved_fit import SavedFit
from bayesfh.survey.population import KeptCensus, Population, request_for
from bayesfh.transforms.base import Bounds


class UnitEB(EmpiricalFit[UnitData]):
    """The result of `NestedError.fit_eb`.

    Attributes
    ----------
    method : str
    """

    def __init__(
        self,
        spec: Specification[UnitData],
        record: Record,
        estimation: UnitEstimation,
        solution: Solution,
        census: KeptCensus | None = None,
    ) -> None:
        super().__init__(spec, record, _point_estimates(estimation, solution))
        self.method = estimation.method
        self._estimation = estimation
        self._solution = solution
        self._census = census
        self._fit = solution.fit

    def predict(
        self,
        census: Population | None = None,
        indicators: Indicators = "mean",
        *,
        estimator: UnitEstimatorName | None = None,
        shrink: bool = True,
        draws: int = 200,
        mse: UnitMSE | None = "auto",
        replicates: int = 100,
        seed: int = 0,
        threshold: Thresholds | None = None,
        share: float = 0.2,
        by: LabelColumns | bool | None = None,
        counts: str | None = None,
        weights: str | None = None,
        keep_observed: bool = True,
        extremes: Extremes = "auto",
        means: Table | None = None,
        sizes: str | None = None,
        missing: Missing = "refuse",
        level: float = 0.95,
        workers: int | None = None,
        client: Any = None,
        progress: bool | None = None,
    ) -> Estimates:
        """Estimate each area's indicators at the fitted parameters.

        The population and the indicators are given as in `UnitPosterior.predict`.

        Parameters
        ----------
        estimator : {"ebp", "eblup", "pooled", "tner1", "tner2", "ss"}, optional
            By default Molina and Rao's "ebp" for a census; for `means`, "eblup" under the identity
            and otherwise "pooled", which takes the covariates' spread from the whole sample. All
            but "ebp" give means only.
        shrink : bool
            For "tner1", "tner2" and "ss": shrunk area effects, or Li et al.'s plain mean residuals.
        draws : int
            The EBP's number of simulated populations, in the estimate and in each replicate.
        mse : {"auto", "analytic", "parametric", "wild", None}
            "auto" is "analytic" for the unweighted EBLUP, and None otherwise. Both bootstraps
            estimate λ again.
        replicates : int
            Of the bootstrap.
        seed : int
            Of the simulated populations and the bootstrap.
        census, indicators, threshold, share, by, counts, weights, keep_observed, extremes
            As in `UnitPosterior.predict`.
        means, sizes, missing, level, workers, client, progress
            As in `UnitPosterior.predict`.

        Returns
        -------
        Estimates
            For each area and indicator, with any MSE and its interval.

        Examples
        --------
        >>> crops, means = bf.datasets.load("crops"), bf.datasets.load("crop_means")
        >>> model = bf.NestedError("corn ~ corn_pixels + soybean_pixels", crops, area="county")
        >>> est = model.fit_eb().predict(means=means, sizes="segments")
        >>> est.to_frame()["estimate"].head(2).round(2).tolist()
        [122.58, 123.53]
        """
        request = request_for(
            self._data,
            self._census,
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
        options = (estimator, shrink, draws, mse, replicates, seed)
        return Estimates(self._predict(request, *options))

    def _predict(
        self,
        request: Request,
        estimator: UnitEstimatorName | None = None,
        shrink: bool = True,
        draws: int = 200,
        mse: UnitMSE | None = "auto",
        replicates: int = 100,
        seed: int = 0,
    ) -> EstimateTable:
        with refusing_overflow():
            target = Target.of(self._data, request)
            kind, name = self._estimator(estimator, shrink, target)
            chosen = kind(
                name,
                self._estimation,
                self._solution,
                target,
                shrink,
                check_draws("draws", draws, least=2),
                resolve_seed(seed),
            )
            points = _point_columns(chosen)
            errors, description = chosen.mse(mse, replicates)

        # SS is a median. The others average outcomes, and some indicators follow the largest.
        is_cut = [item.follows_tail and chosen.name != "ss" for item in target.indicators]
        if any(is_cut):
            target.notes += map(warn, self._pole_notes())
        quantities = []
        for position, (indicator, columns) in enumerate(
            zip(target.indicators, points, strict=True)
        ):
            limits = indicator.limits or self._link.outcome_range()
            has_no_mean = is_cut[position] and self._link.has_pole()
            columns["infinite_mean"] = np.full(len(columns["estimate"]), float(has_no_mean))
            covariance = None if errors is None else errors[position]
            if covariance is not None:
                columns |= normal_errors(
                    columns["estimate"], covariance.diagonal, request.level, limits
                )
            quantities.append(Quantity(columns, indicator.additive, limits, covariance=covariance))
        facts = {"Method": chosen.describe(), "MSE": description}
        return unit_table(self, target, quantities, facts, self._checks)

    def _estimator(
        self, name: UnitEstimatorName | None, shrink: bool, target: Target
    ) -> tuple[type[UnitEstimator], UnitEstimatorName]:
        return UnitEstimator, choose_estimator(name, shrink, target)

    @property
    def _effect_variance(self) -> float:
        """Of all levels together."""
        return sum(self._point_estimates.variances.values()) - self._fit.sigma2_e

    @property
    def icc(self) -> float:
        """The intraclass correlation, σ_u²/(σ_u² + σ_e²). With sub-areas, σ_v² joins σ_u²."""
        return float(self._effect_variance / (self._effect_variance + self._fit.sigma2_e))

    @property
    def r2_marginal(self) -> float:
        """Nakagawa and Schielzeth's share of the variance of h(y) that the covariates explain."""
        explained = np.var(self._data.x_observed @ self._fit.beta, ddof=1)
        return float(explained / (explained + self._effect_variance + self._fit.sigma2_e))

    @property
    def r2_conditional(self) -> float:
        """The share that the covariates and the area effects explain together."""
        return self.r2_marginal + (1 - self.r2_marginal) * self.icc

    def effects(self) -> pd.DataFrame:
        """Each sampled area's n, gamma and predicted effect on the transformed scale."""
        slope, _ = self._link.textbook()
        columns = {
            "area": self._data.labels,
            "n": self._data.groups.sizes,
            "gamma": self._fit.gamma,
            "effect": slope * self._fit.effects,
        }
        return pd.DataFrame(columns)

    @property
    def _uses_weights(self) -> bool:
        return self._estimation.weights is not None

    def _likeliest(self, parameter: str) -> float:
        if self._estimation.by_likelihood:
            return self._shape[parameter]
        return maximise_shape(self._point_estimates.criterion, self._point_estimates.bounds)[
            parameter
        ]

    def _method_facts(self) -> dict[str, str]:
        method: str = self.method
        if self._shape:
            method += f", with λ by {self._estimation.criterion}"
        explained = (
            f"marginal R² {self.r2_marginal:.3f}, conditional R² {self.r2_conditional:.3f}, "
            f"ICC {self.icc:.3f}"
        )
        return {"Method": method, "Explained": explained}

    def _point(self) -> Point:
        return fitted_point(self._estimation, self._solution)

    def _replicates(self, count: int) -> Array:
        """Given each area's own data: its predicted effect, that effect's error, and new errors."""
        fit, groups = self._fit, self._data.groups
        rng = stream(0, "replicates")
        effect_sd = np.sqrt(fit.sigma2_u * (1 - fit.gamma))
        effect_errors = effect_sd * rng.standard_normal((count, len(groups.sizes)))
        unit_errors = np.sqrt(fit.sigma2_e) * rng.standard_normal((count, len(groups.codes)))
        fitted = self._solution.fitted(self._estimation.design)
        return self._link.inverse(fitted + effect_errors[:, groups.codes] + unit_errors)

    def _state(self) -> tuple[dict[str, Any], dict[str, Any]]:
        values = dict(vars(self._fit))
        settings = {
            "method": values.pop("method"),
            "criterion": self._estimation.criterion,
            "weighted": self._uses_weights,
            "bounds": self._point_estimates.bounds,
        }
        return {"settings": settings, "shape": self._shape, "origin": self._solution.origin}, values


def table_for(fit: UnitEB, request: Request, draws: int) -> EstimateTable:
    """The default estimator's, for a request that is already made."""
    return fit._predict(request, draws=draws)  # noqa: SLF001


def fitted_point(estimation: UnitEstimation, solution: Solution) -> Point:
    """With sub-areas, a draw of their effects is taken from h(y), which leaves the plain model."""
    fit, working = solution.fit, None
    if solution.subareas is not None:
        _, subarea_effects = drawn_effects(solution, 1, stream(0, "residuals"))
        w = solution.link.forward(solution.y)
        working = w - subarea_effects[0, solution.subareas.groups.codes]
    shape = {name: solution.link.fixed[name] for name in estimation.bounds}
    parameters = {"sigma_e": np.sqrt(fit.sigma2_e)}
    return Point(shape, solution.origin, np.sqrt(fit.sigma2_u), parameters, working=working)


def _point_columns(estimator: UnitEstimator) -> list[dict[str, Array]]:
    """For each indicator, the estimates and whatever the simulation says of them."""
    if not estimator.is_simulated:
        return [{"estimate": estimator.integrated()}]
    simulated = estimator.simulated()
    by_indicator = []
    for values in simulated.values:
        summary = summarise(values.T, 0.95, batch=1)
        columns = {name: summary[name] for name in ("estimate", "mcse", "undefined")}
        by_indicator.append(columns | {"censored": simulated.censored})
    return by_indicator


def _point_estimates(estimation: UnitEstimation, solution: Solution) -> PointEstimates:
    fit = solution.fit
    log_jacobian = solution.link.log_slope(solution.y).sum()
    of_subareas = {"sigma2_v": fit.sigma2_v} if isinstance(fit, TwofoldFit) else {}
    return PointEstimates(
        link=solution.link,
        bounds=estimation.bounds,
        criterion=estimation.log_likelihood,
        beta=fit.beta,
        covariance=fit.covariance,
        variances={"sigma2_u": fit.sigma2_u, **of_subareas, "sigma2_e": fit.sigma2_e},
        log_likelihood=float(fit.unrestricted_log_likelihood + log_jacobian),
    )


def fit_unit_eb(
    spec: Specification[UnitData],
    method: UnitMethod,
    criterion: LamMethod,
    weighted: bool,
    bounds: Bounds,
    census: KeptCensus | None = None,
    kind: type[UnitEB] = UnitEB,
    is_counterpart: bool = False,
) -> UnitEB:
    """A posterior's counterpart is only for comparison, so nobody needs to hear what it lacks."""
    check_choice("method", method, values_of(UnitMethod))
    check_choice("lam_method", criterion, values_of(LamMethod))
    check_has_estimators(spec)
    if weighted and spec.data.weights is None:
        raise BayesFHError("weighted=True needs the survey weights. Give the model weights=.")
    estimation = UnitEstimation.of(spec.data, method, criterion, weighted, bounds)
    solution = estimation.solve()
    record = _point_estimates(estimation, solution).record(spec)
    if not is_counterpart:
        record = record.checked(spec, fitted_point(estimation, solution), weighted)
    return kind(spec, record, estimation, solution, census)


def restore_unit_eb(
    spec: Specification[UnitData], saved: SavedFit, record: Record, kind: type[UnitEB] = UnitEB
) -> UnitEB:
    header, data = saved.header, spec.data
    estimation = UnitEstimation.of(data, **header["settings"])
    fit_type = UnitFit if data.subareas is None else TwofoldFit
    fit = fit_type(estimation.method, **saved.values)
    link = data.link.fix(header["shape"])
    solution = Solution(fit, link, header["origin"], data.y, data.subareas)
    return kind(spec, record, estimation, solution)
