"""What the area-level and unit-level frequentist fits share."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from bayesfh.analytic.numerics.search import (
    Criterion,
    Curve,
    profile,
    profile_interval,
    unit_area_likelihood,
)
from bayesfh.choices import Scale, values_of
from bayesfh.data.prepared import ModelData
from bayesfh.data.units import UnitData
from bayesfh.diagnostics.checks import strain_notes
from bayesfh.diagnostics.diagnosis import Check
from bayesfh.display.rounding import number
from bayesfh.display.summary import Summary
from bayesfh.errors import BayesFHError, check_choice, check_share
from bayesfh.model.specification import Specification
from bayesfh.results.fit import NO_FREE_LAM, Fit, Record
from bayesfh.results.parameters import scale_facts
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.link import Link
from bayesfh.transforms.setup import CEILING_FACTOR


@dataclass(frozen=True, kw_only=True)
class PointEstimates:
    """A frequentist fit's parameters on the working scale.

    Attributes
    ----------
    link : with its parameters set.
    bounds, criterion : where the free ones were sought, and their profile log-likelihood.
    variances : by name, that of the effects first.
    unitless, errors : by name, the effects' correlations; and any standard errors of both kinds.
    log_likelihood : the unrestricted one, on the outcome's own scale; NaN if none is maximised.
    doubts : what else is wrong with them.
    """

    link: Link
    bounds: Bounds
    criterion: Criterion
    beta: Array
    covariance: Array
    variances: dict[str, float]
    log_likelihood: float
    unitless: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    doubts: Sequence[str] = ()

    @property
    def shape(self) -> dict[str, float]:
        return {name: self.link.fixed[name] for name in self.bounds}

    def record(self, spec: Specification, remarks: Sequence[str] = ()) -> Record:
        """With warnings of estimates on a boundary, and of these further remarks."""
        notes, doubts = self.on_boundary(spec)
        return Record.of(spec.data.notes, [*notes, *strain_notes(spec), *remarks], doubts)

    def on_boundary(self, spec: Specification) -> tuple[list[str], dict[str, str]]:
        """Remarks; and by name, the doubts that reach the flags."""
        notes, doubts = list(self.doubts), {}
        if self.variances["sigma2_u"] == 0 and not self.variances.get("sigma2_t"):
            better = spec.likelihood.better_sampling(spec.data)
            model = f", under {better}" if better and not self.link.is_linear else ""
            doubts["no area variance"] = (
                "The variance of the area effects is estimated as exactly 0, so the estimates "
                "ignore each area's own data and their errors are understated. Use the "
                f"posterior, with fit(){model}."
            )
        for name, (low, high) in self.bounds.items():
            value = self.shape[name]
            if min(value - low, high - value) <= 1e-6 * (high - low):
                is_lower = value - low < high - value
                advice = spec.advice_at_bound(name, low if is_lower else high, is_lower)
                notes.append(f"{name} is estimated at its bound, {value:.4g}. {advice}")
        return notes, doubts


def check_has_estimators(spec: Specification) -> None:
    if spec.effects.is_normal and isinstance(spec.data, UnitData):
        options = spec.data.options
        if (
            options.adaptive
            or options.covariates
            or options.regions
            or not spec.likelihood.is_normal
        ):
            part = "adaptive=" if spec.data.options.adaptive else spec.hard_part
            raise BayesFHError(
                f'The frequentist estimators do not have {part}. Use fit(engine="fast").'
            )
    elif not spec.effects_integrate_out:
        way_out = "Use fit(), or leave that out."
        if not isinstance(spec.data, UnitData):
            way_out = "Use fit(); or leave effects= out, and for outliers pass robust=True."
        raise BayesFHError(
            "The frequentist estimators assume independent normal area effects, not "
            f"{spec.hard_part}. {way_out}"
        )


class EmpiricalFit[D: ModelData](Fit[D]):
    """A frequentist fit of either model."""

    def __init__(self, spec: Specification[D], record: Record, point: PointEstimates) -> None:
        super().__init__(spec, record)
        self._point_estimates = point
        self._link = point.link
        self._shape = point.shape

    @abstractmethod
    def _method_facts(self) -> dict[str, str]:
        """Lines for the summary."""

    def _line_to(self, scale: Scale) -> tuple[float, float]:
        """The slope and intercept that take the working scale to the one that is shown."""
        check_choice("scale", scale, values_of(Scale))
        if scale == "transformed":
            return self._link.textbook()
        normaliser = self._data.in_outcome_units
        slope = 1 / float(normaliser.evaluate(self._shape).spread)
        return slope, (normaliser.middle or 0.0) - slope * float(normaliser.centre(self._shape))

    def _parameters_on(self, scale: Scale) -> pd.Series:
        design, link = self._data.design, self._link
        slope, intercept = self._line_to(scale)
        beta = design.coefficients(
            design.with_constant(slope * self._point_estimates.beta, intercept)
        )
        others = {name: slope**2 * value for name, value in self._point_estimates.variances.items()}
        others |= self._point_estimates.unitless | dict(link.fixed)
        if link.shift or link.family.domain == (0, np.inf):
            others["shift"] = link.shift
        elif link.family.lam_is_shift:
            others["shift"] = others["lam"]
        names = [*design.names, *others]
        return pd.Series([*beta, *others.values()], names, dtype=float, name="estimate")

    @property
    def params(self) -> pd.Series:
        """The coefficients and variances on the transformed scale, and the shape, such as λ."""
        return self._parameters_on("transformed")

    def coefficients(self, level: float = 0.95, *, scale: Scale = "transformed") -> pd.DataFrame:
        """The coefficient table. Its standard errors treat the variances and λ as known.

        `scale` is "transformed", or "outcome" for the outcome's own units, as in `summary`.

        Parameters
        ----------
        level : float
            The intervals' probability.
        scale : {"transformed", "outcome"}
            The coefficients' units.

        Returns
        -------
        DataFrame
            By coefficient: `estimate`, `se`, `lower`, `upper`, `z` and `p`.
        """
        design = self._data.design
        estimate = self._parameters_on(scale).iloc[: design.size].to_numpy()
        slope, _ = self._line_to(scale)
        se = slope * np.sqrt(
            np.diag(design.to_basis @ self._point_estimates.covariance @ design.to_basis.T)
        )
        half_width = se * ndtri((1 + check_share("level", level)) / 2)
        columns = {
            "estimate": estimate,
            "se": se,
            "lower": estimate - half_width,
            "upper": estimate + half_width,
            "z": estimate / se,
            "p": 2 * ndtr(-np.abs(estimate / se)),
        }
        return pd.DataFrame(columns, pd.Index(design.names, name="parameter"))

    @property
    def log_likelihood(self) -> float:
        """The unrestricted log-likelihood on the outcome's own scale, so it compares families."""
        if np.isnan(self._point_estimates.log_likelihood):
            raise BayesFHError(
                "This estimator maximises no likelihood, so it has no log-likelihood, AIC, BIC or "
                "KIC. Compare models without robust= and covariate_variances=."
            )
        return self._point_estimates.log_likelihood

    @property
    def _parameter_count(self) -> int:
        point = self._point_estimates
        return len(point.beta) + len(point.variances) + len(point.unitless) + len(self._shape)

    @property
    def aic(self) -> float:
        """Akaike's criterion from `log_likelihood`."""
        return 2 * self._parameter_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion from `log_likelihood`."""
        return float(np.log(len(self._data.y))) * self._parameter_count - 2 * self.log_likelihood

    @property
    def kic(self) -> float:
        """Cavanaugh's criterion from `log_likelihood`, which charges 3 for each parameter."""
        return 3 * self._parameter_count - 2 * self.log_likelihood

    def _curve(self, name: str) -> Curve:
        if not self._shape:
            raise BayesFHError(NO_FREE_LAM)
        check_choice("parameter", name, self._point_estimates.bounds)
        return profile(self._point_estimates.criterion, self._point_estimates.bounds, name)

    def profile(self, parameter: str = "lam", points: int | ArrayLike = 61) -> pd.DataFrame:
        """A shape parameter's profile log-likelihood, at given points or so many in its bounds.

        Parameters
        ----------
        parameter : str
            The family's parameter, by name.
        points : int or array
            How many values, or which.

        Returns
        -------
        DataFrame
            The parameter's values and their `log_likelihood`.
        """
        curve = self._curve(parameter)
        values = np.asarray(points)
        if values.ndim == 0:
            values = np.linspace(*self._point_estimates.bounds[parameter], values.item())
        log_likelihood = [curve(value) for value in values.astype(float)]
        return pd.DataFrame({parameter: values.astype(float), "log_likelihood": log_likelihood})

    def lam_interval(self, level: float = 0.95, parameter: str = "lam") -> tuple[float, float]:
        """The profile-likelihood interval of a shape parameter, cut at its bounds.

        Parameters
        ----------
        level : float
            The intervals' probability.
        parameter : str
            The family's parameter, by name.

        Returns
        -------
        (float, float)
            Its two ends.
        """
        curve = self._curve(parameter)
        ends = self._point_estimates.bounds[parameter]
        return profile_interval(
            curve, self._likeliest(parameter), ends, check_share("level", level)
        )

    def _likeliest(self, parameter: str) -> float:
        return self._shape[parameter]

    def _shape_table(self, name: str) -> pd.DataFrame:
        points = np.linspace(*self.lam_interval(0.99999, name), 60)
        likelihood = unit_area_likelihood(self._curve(name), points)
        return pd.DataFrame({name: points, "likelihood": likelihood})

    def _pole_notes(self) -> list[str]:
        """For a result that estimates a mean of the outcome, or of anything that grows with it."""
        if not self._link.has_pole():
            return []
        cure = "Pass lam_bounds=(0, 2)" if self._shape else "Use a λ of 0 or more"
        return [
            f"At λ = {self._link.fixed.get('lam', np.nan):.3g}, κ has a pole, so the fitted model "
            "has an infinite mean. The figures are finite only because outcomes are cut at "
            f"{CEILING_FACTOR} times the largest observed one, and none is flagged publish. {cure}."
        ]

    def _own_checks(self) -> list[Check]:
        notes, by_name = self._point_estimates.on_boundary(self._spec)
        doubts = [*by_name.values(), *notes]
        finding = (
            "an estimate lies on its bound" if doubts else "every estimate lies inside its bounds"
        )
        return [Check("convergence", bool(doubts), finding, " ".join(doubts))]

    def summary(self, scale: Scale = "transformed") -> Summary:
        """The model, the parameters with 95% intervals where they have them, AIC and BIC.

        Parameters
        ----------
        scale : {"transformed", "outcome"}
            Of the coefficients and variances. "transformed" is that of h(y), as in `params` and in
            R. "outcome" divides by the typical slope of h, which gives the outcome's own units, as
            a posterior with a random λ shows them.

        Returns
        -------
        Summary
            It prints as text, and `to_frame` gives its table.
        """
        coefficients = self.coefficients(scale=scale).drop(columns="z")
        others = self._parameters_on(scale).iloc[len(coefficients) :].to_frame()
        table = pd.concat([coefficients, others]).rename_axis("parameter")
        for name in self._shape:
            table.loc[name, ["lower", "upper"]] = self.lam_interval(parameter=name)
        slope, _ = self._line_to(scale)
        for name, error in self._point_estimates.errors.items():
            table.loc[name, "se"] = error * (
                slope**2 if name in self._point_estimates.variances else 1
            )
        facts = self._facts() | self._method_facts()
        if np.isfinite(self._point_estimates.log_likelihood):
            facts["Fit"] = (
                f"log-likelihood {number(self.log_likelihood, 1)}, AIC {number(self.aic, 1)}, "
                f"BIC {number(self.bic, 1)}"
            )
        facts |= scale_facts(self._link, scale)
        return Summary("Empirical Bayes fit", facts, table, self.notes)
