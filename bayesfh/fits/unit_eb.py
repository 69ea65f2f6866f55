"""The frequentist nested-error fit."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfh.analytic.nested import UnitDesign, UnitFit
from bayesfh.analytic.search import maximise_shape
from bayesfh.analytic.unit_problem import CRITERIA, Solution, UnitProblem
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, check_choice, warn
from bayesfh.fits import storage
from bayesfh.fits.empirical import EmpiricalFit
from bayesfh.fits.residuals import Point
from bayesfh.fits.unit_estimators import Estimator
from bayesfh.fits.unit_targets import Request, Target
from bayesfh.results.estimates import Estimates
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import refusing_overflow
from bayesfh.runtime.streams import resolve_seed, stream
from bayesfh.transforms.base import Bounds


def unit_problem(data: UnitData, method: str, criterion: str, weighted: bool, bounds: Bounds) -> UnitProblem:
    design, has_constant = UnitDesign(data.x, data.groups), data.design.constant is not None
    return UnitProblem(
        data.y, design, data.link, bounds, method, criterion, has_constant, data.weights if weighted else None
    )


class UnitEB(EmpiricalFit):
    """The result of `NestedError.fit_eb`.

    Attributes
    ----------
    method : str
    """

    def __init__(self, data: UnitData, problem: UnitProblem, solution: Solution) -> None:
        self._data, self._problem, self._solution = data, problem, solution
        self._fit, self._link, self.method, self.notes = (solution.fit, solution.link, problem.method, data.notes)

    @classmethod
    def _solve(
        cls, data: UnitData, method: str, criterion: str | None, weighted: bool, bounds: Bounds, quiet: bool = False
    ) -> Self:
        check_choice("method", method, ("reml", "ml"))
        check_choice("lam_method", criterion or method, CRITERIA)
        if weighted and data.weights is None:
            raise BayesFHError("weighted=True needs the survey weights. Give the model weights=.")
        problem = unit_problem(data, method, criterion or method, weighted, bounds)
        result = cls(data, problem, problem.solve())
        doubts = result._boundary_notes("")
        result.notes += tuple(doubts if quiet else map(warn, doubts))
        return result

    @refusing_overflow()
    def predict(
        self,
        census: Any = None,
        indicators: Any = "mean",
        *,
        estimator: str | None = None,
        shrink: bool = True,
        draws: int = 200,
        mse: str | None = "auto",
        replicates: int = 100,
        seed: int = 0,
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
        workers: int | None = None,
        client: Any = None,
        progress: bool | None = None,
    ) -> Estimates:
        """Estimate each area's indicators at the fitted parameters.

        The population and the indicators are given as in `UnitPosterior.predict`.

        Parameters
        ----------
        estimator : {"ebp", "eblup", "tner1", "tner2", "ss"}, optional
            By default Molina and Rao's "ebp" for a census; for `means`, "eblup" under the identity and "tner2"
            otherwise. All but "ebp" give means only.
        shrink : bool
            For "tner1", "tner2" and "ss": shrunk area effects, or Li et al.'s plain mean residuals.
        draws : int
            The EBP's number of simulated populations, in the estimate and in each bootstrap replicate.
        mse : {"auto", "analytic", "parametric", "wild", None}
            "auto" is "analytic" for the unweighted EBLUP, and None otherwise. Both bootstraps estimate λ again.
        replicates : int
            Of the bootstrap.
        """
        request = Request(
            census=census, means=means, sizes=sizes, indicators=indicators, threshold=threshold, share=share, by=by,
            counts=counts, weights=weights, keep_observed=keep_observed, missing=missing, level=level,
            workers=workers, client=client, progress=progress,
        )  # fmt: skip
        target = Target.of(self._data, request)
        chosen = Estimator.of(self._problem, self._solution, target, estimator, shrink, draws, resolve_seed(seed))
        columns = chosen.points()
        variances, name = chosen.mse(mse, replicates)
        limits = self._link.outcome_range()
        for item, found, variance in zip(
            target.indicators, columns, [] if variances is None else variances, strict=False
        ):
            found["se"] = np.where(np.isnan(found["estimate"]), np.nan, np.sqrt(variance))
            half_width = ndtri((1 + level) / 2) * found["se"]
            found["lower"], found["upper"] = np.clip(
                found["estimate"] + np.array([-half_width, half_width]), *(item.limits or limits)
            )
        return target.estimates(self, columns, {"Method": chosen.describe(), "MSE": name}, limits)

    def _exact_means(self, target: Target) -> Array:
        return Estimator("ebp", True, self._problem, self._solution, target, 0, 0).smeared([self._solution])[:, 0]

    @property
    def icc(self) -> float:
        """The intraclass correlation, σ_u²/(σ_u² + σ_e²)."""
        return float(self._fit.sigma2_u / (self._fit.sigma2_u + self._fit.sigma2_e))

    @property
    def r2_marginal(self) -> float:
        """Nakagawa and Schielzeth's share of the transformed outcome's variance that the covariates explain."""
        explained = np.var(self._data.x @ self._fit.beta, ddof=1)
        return float(explained / (explained + self._fit.sigma2_u + self._fit.sigma2_e))

    @property
    def r2_conditional(self) -> float:
        """The share that the covariates and the area effects explain together."""
        return self.r2_marginal + (1 - self.r2_marginal) * self.icc

    def effects(self) -> pd.DataFrame:
        """Each sampled area's n, gamma and predicted effect on the transformed scale."""
        effect = self._link.textbook()[0] * self._fit.effects
        return pd.DataFrame(
            {"area": self._data.labels, "n": self._data.groups.sizes, "gamma": self._fit.gamma, "effect": effect}
        )

    @property
    def _uses_weights(self) -> bool:
        return self._problem.weights is not None

    def _likeliest(self, parameter: str) -> float:
        if self._problem.criterion in ("reml", "ml"):
            return self._shape[parameter]
        return maximise_shape(self._problem.log_likelihood, self._problem.bounds)[parameter]

    def _variances(self) -> dict[str, float]:
        return {"sigma2_u": self._fit.sigma2_u, "sigma2_e": self._fit.sigma2_e}

    def _working_log_likelihood(self) -> tuple[float, Array]:
        return self._fit.unrestricted_log_likelihood, self._data.y

    def _method_facts(self) -> dict[str, str]:
        return {
            "Method": self.method + (f", with λ by {self._problem.criterion}" if self._shape else ""),
            "Explained": (
                f"marginal R² {self.r2_marginal:.3f}, conditional R² {self.r2_conditional:.3f}, ICC {self.icc:.3f}"
            ),
        }

    def _point(self) -> Point:
        return Point(self._shape, self._solution.origin, np.sqrt(self._fit.sigma2_u), np.sqrt(self._fit.sigma2_e))

    def _replicates(self) -> Array:
        rng, groups, count = stream(0, "replicates"), self._data.groups, self._replicate_count
        unknown = np.sqrt(self._fit.sigma2_u * (1 - self._fit.gamma)) * rng.standard_normal((count, len(groups.sizes)))
        errors = np.sqrt(self._fit.sigma2_e) * rng.standard_normal((count, len(groups.codes)))
        return self._link.inverse(self._solution.fitted(self._problem.design) + unknown[:, groups.codes] + errors)

    def _state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        problem = self._problem
        settings = {
            "method": self.method,
            "criterion": problem.criterion,
            "weighted": self._uses_weights,
            "bounds": problem.bounds,
        }
        return {"settings": settings, "shape": self._shape, "origin": self._solution.origin}, storage.flatten(self._fit)

    @classmethod
    def _restore(cls, data: UnitData, header: dict[str, Any], values: dict[str, Any]) -> Self:
        problem = unit_problem(data, **header["settings"])
        return cls(
            data,
            problem,
            Solution(UnitFit(problem.method, **values), data.link.fix(header["shape"]), header["origin"], data.y),
        )
