"""What the area-level and unit-level frequentist fits share."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayesfh.analytic.search import profile, profile_interval
from bayesfh.errors import BayesFHError, check_choice, check_share
from bayesfh.fits.fit import Fit, likelihood_curve
from bayesfh.reporting.display import Summary, number
from bayesfh.results.checks import Check
from bayesfh.transforms.families import LogShift
from bayesfh.transforms.link import Link


class EmpiricalFit(Fit):
    """A frequentist fit of either model. Parameters are on the transformation's textbook scale."""

    _problem: Any
    _fit: Any
    _link: Link

    @abstractmethod
    def _variances(self) -> dict[str, float]:
        """The variance components on the working scale."""

    @abstractmethod
    def _working_log_likelihood(self) -> tuple[float, Any]:
        """The unrestricted log-likelihood of w, and where the Jacobian is taken."""

    @abstractmethod
    def _method_facts(self) -> dict[str, str]:
        """Lines for the summary."""

    @property
    def _shape(self) -> dict[str, float]:
        return {name: self._link.fixed[name] for name in self._problem.bounds}

    @property
    def params(self) -> pd.Series:
        """The coefficients, the variance components, and any "lam", "skew" and "shift"."""
        design, (a, b) = self._data.design, self._link.textbook()
        beta = design.coefficients(a * self._fit.beta + (0.0 if design.constant is None else b * design.constant))
        values = {name: a**2 * value for name, value in self._variances().items()} | dict(self._link.fixed)
        if self._link.shift or self._link.family.domain == (0, np.inf):
            values["shift"] = self._link.shift
        elif isinstance(self._link.family, LogShift):
            values["shift"] = values["lam"]
        return pd.Series([*beta, *values.values()], [*design.names, *values], dtype=float, name="estimate")

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficient table. Its standard errors treat the variance components and λ as known."""
        design = self._data.design
        estimate = self.params.iloc[: design.size].to_numpy()
        se = self._link.textbook()[0] * np.sqrt(np.diag(design.to_basis @ self._fit.covariance @ design.to_basis.T))
        half = se * ndtri((1 + check_share("level", level)) / 2)
        columns = {"estimate": estimate, "se": se, "lower": estimate - half, "upper": estimate + half}
        return pd.DataFrame(
            columns | {"z": estimate / se, "p": 2 * ndtr(-np.abs(estimate / se))},
            pd.Index(design.names, name="parameter"),
        )

    @property
    def log_likelihood(self) -> float:
        """The unrestricted log-likelihood at the estimates, on the outcome's own scale, so it compares families."""
        value, points = self._working_log_likelihood()
        return float(value + self._link.log_slope(points).sum())

    @property
    def _parameter_count(self) -> int:
        return self._data.design.size + len(self._variances()) + len(self._shape)

    @property
    def aic(self) -> float:
        """Akaike's criterion from `log_likelihood`."""
        return 2 * self._parameter_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion from `log_likelihood`."""
        return float(np.log(len(self._observed))) * self._parameter_count - 2 * self.log_likelihood

    def _curve(self, name: str) -> Any:
        if not self._problem.bounds:
            raise BayesFHError('λ is not estimated in this model. Leave lam= out, with a family such as "box-cox".')
        check_choice("parameter", name, self._problem.bounds)
        return profile(self._problem.log_likelihood, self._problem.bounds, name)

    def profile(self, parameter: str = "lam", points: Any = 61) -> pd.DataFrame:
        """A shape parameter's profile log-likelihood, at given points or at so many across its bounds."""
        curve, (low, high) = self._curve(parameter), self._problem.bounds[parameter]
        values = np.linspace(low, high, points) if np.ndim(points) == 0 else np.asarray(points, float)
        return pd.DataFrame({parameter: values, "log_likelihood": [curve(value) for value in values]})

    def lam_interval(self, level: float = 0.95, parameter: str = "lam") -> tuple[float, float]:
        """The profile-likelihood interval of a shape parameter, cut at its bounds."""
        curve = self._curve(parameter)
        return profile_interval(
            curve, self._likeliest(parameter), self._problem.bounds[parameter], check_share("level", level)
        )

    def _likeliest(self, parameter: str) -> float:
        return self._shape[parameter]

    def _shape_table(self, name: str) -> pd.DataFrame:
        points = np.linspace(*self.lam_interval(0.99999, name), 60)
        return pd.DataFrame({name: points, "likelihood": likelihood_curve(self._curve(name), points)})

    def _boundary_notes(self, remedy: str) -> list[str]:
        found = []
        if self._fit.sigma2_u == 0:
            found.append(
                "The variance of the area effects is estimated as exactly 0, so the estimates ignore each area's own "
                f"data and their errors are understated. Use {remedy}the posterior, with fit()."
            )
        for name, (low, high) in self._problem.bounds.items():
            if min(self._shape[name] - low, high - self._shape[name]) <= 1e-6 * (high - low):
                found.append(
                    f"{name} is estimated at its bound, {self._shape[name]:.4g}. Fix it there, widen lam_bounds=, or "
                    "try another family."
                )
        return found

    def _own_checks(self) -> list[Check]:
        doubts = self._boundary_notes("")
        finding = "an estimate lies on its bound" if doubts else "every estimate lies inside its bounds"
        return [Check("convergence", bool(doubts), finding, " ".join(doubts))]

    def summary(self) -> Summary:
        """The model, the parameters with 95% intervals where they have them, AIC and BIC."""
        table = self.coefficients().drop(columns="z")
        table = pd.concat([table, self.params.iloc[len(table) :].to_frame()]).rename_axis("parameter")
        for name in self._shape:
            table.loc[name, ["lower", "upper"]] = self.lam_interval(parameter=name)
        fit = f"log-likelihood {number(self.log_likelihood, 1)}, AIC {number(self.aic, 1)}, BIC {number(self.bic, 1)}"
        return Summary("Empirical Bayes fit", self._facts(**self._method_facts(), Fit=fit), table, self.notes)
