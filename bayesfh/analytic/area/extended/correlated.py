"""REML and ML for effects in space and time (Pratesi and Salvati 2008; Marhuenda et al. 2013)."""

from dataclasses import dataclass, replace

import numpy as np

from bayesfh.analytic.area.extended.latent import LatentEffects, LatentRegression, LatentSolution
from bayesfh.analytic.area.extended.latent_mse import LatentCovariance, LatentMSE, coefficient_error
from bayesfh.analytic.area.extended.latent_search import LatentSearch
from bayesfh.analytic.area.extended.method import ExtendedFit, ExtendedMethod, WorkingData
from bayesfh.data.spatial.graph import MOST_RHO
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.covariance import ErrorCovariance
from bayesfh.runtime.sparse import Factor


@dataclass(frozen=True)
class CorrelatedMethod(ExtendedMethod):
    effects: LatentEffects
    method: str

    mse_name = "second-order"
    has_likelihood = True

    def describe(self) -> str:
        return self.method

    def _search(self, data: WorkingData) -> LatentSearch:
        return LatentSearch(LatentRegression(self.effects, data), self.method == "reml")

    def _solution(self, data: WorkingData, fit: ExtendedFit) -> LatentSolution:
        search = self._search(data)
        return search.regression.at(search.parameters(fit.position))

    def fit(self, data: WorkingData, start: ExtendedFit | None, precise: bool) -> ExtendedFit:
        search = self._search(data)
        position = search.maximise(None if start is None else start.position, precise)
        parameters = search.parameters(position)
        solution = search.regression.at(parameters)

        # Taking an area's own estimate out of its conditional N(EBLUP, g1) leaves the rest's.
        g1 = solution.posterior.quadratic_forms(self.effects.design)
        shrinkage = np.maximum(1 - g1 / data.sampling_variance, 1e-14)
        fit = ExtendedFit.of(
            data,
            solution.beta,
            mean=data.z - solution.errors / shrinkage,
            variance=g1 / shrinkage,
            method=self.method,
            covariance=solution.covariance,
            log_likelihood=solution.log_likelihood(restricted=False),
            parameters=_as_reported(parameters | dict.fromkeys(search.vanished(position), 0.0)),
            position=position,
        )
        return replace(fit, own_mse=g1 + coefficient_error(solution))

    def with_mse(self, data: WorkingData, fit: ExtendedFit) -> ExtendedFit:
        vanished = self._search(data).vanished(fit.position)
        correlations = [name for name in self.effects.correlations if name not in vanished]
        names = [*self.effects.variances, *correlations]
        mse = LatentMSE(self._solution(data, fit), names, self.method == "reml")
        errors = dict(zip(names, np.sqrt(np.abs(np.diag(mse.parameter_covariance))), strict=True))
        if errors.pop("sigma2_s", None) is not None:
            del errors["sigma2_u"]  # which is reported as a sum
        return replace(fit, own_mse=mse.by_area(fit.g1), errors=errors)

    def error_covariance(self, data: WorkingData, fit: ExtendedFit, mse: Array) -> ErrorCovariance:
        solution = self._solution(data, fit)
        covariance = LatentCovariance(solution.regression, solution.parameters)
        return covariance.scaled(np.sqrt(mse / (fit.g1 + coefficient_error(solution))))

    def normal_count(self) -> int:
        return self.effects.design.shape[1]

    def draw_effects(self, data: WorkingData, fit: ExtendedFit, normals: Array) -> Array:
        precision = self.effects.precision(self._search(data).parameters(fit.position))
        return self.effects.design @ Factor(precision).correlate(normals)

    def doubts(self, data: WorkingData, fit: ExtendedFit) -> list[str]:
        doubts = []
        if fit.parameters.get("sigma2_t") == 0:
            doubts.append(
                "sigma2_t is estimated as exactly 0, so each area changes only as its covariates "
                "do, and the errors of changes are understated. Use the posterior, with fit()."
            )
        if fit.sigma2_u and fit.parameters.get("phi") in (0, 1):
            kind = "spatial" if fit.parameters["phi"] else "independent"
            doubts.append(
                f"phi is estimated at its bound, so the effects are taken to be wholly {kind}. "
                "The posterior, with fit(), carries the doubt about that."
            )
        for name in self.effects.correlations:
            if abs(fit.parameters[name]) > MOST_RHO - 1e-4:
                way_out = 'temporal="rw1"' if name == "rho_t" else 'spatial="bym2"'
                doubts.append(
                    f"{name} is estimated at its bound, {fit.parameters[name]:.3g}, where the "
                    f"analytic MSE is unreliable. Use the posterior, with fit(), or try {way_out}."
                )
        return doubts


def _as_reported(parameters: dict[str, float]) -> dict[str, float]:
    """BYM2's two variances become their sum, and the spatial one's share φ."""
    if "sigma2_s" not in parameters:
        return parameters
    spatial = parameters.pop("sigma2_s")
    total = spatial + parameters["sigma2_u"]
    return parameters | {"sigma2_u": total, "phi": spatial / total if total else 0.0}
