"""The frequentist fit of the two-fold nested-error model."""

from typing import cast

import numpy as np
import pandas as pd

from bayesfh.analytic.unit.estimation import drawn_effects
from bayesfh.analytic.unit.estimators import UnitEstimator
from bayesfh.analytic.unit.twofold import TwofoldFit
from bayesfh.analytic.unit.twofold_estimators import TwofoldEstimator, choose_twofold
from bayesfh.choices import LamMethod, UnitEstimatorName, UnitMethod, values_of
from bayesfh.data.subareas import Subareas
from bayesfh.data.table import column
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, check_choice
from bayesfh.model.specification import Specification
from bayesfh.population.target import Target
from bayesfh.results.unit_eb import UnitEB, fit_unit_eb
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import stream
from bayesfh.survey.population import KeptCensus
from bayesfh.transforms.base import Bounds


class TwofoldEB(UnitEB):
    """The result of `NestedError.fit_eb` with `subarea=`. Its `params` also have "sigma2_v"."""

    @property
    def _subareas(self) -> Subareas:
        return cast(Subareas, self._data.subareas)

    def subarea_effects(self) -> pd.DataFrame:
        """Each sampled sub-area's n, gamma and predicted effect on the transformed scale."""
        data, subareas, fit = self._data, self._subareas, cast(TwofoldFit, self._fit)
        slope, _ = self._link.textbook()
        labels = column(data.table, str(data.options.subarea)).to_numpy()
        columns = {
            "area": data.labels[subareas.areas],
            "subarea": labels[data.rows[subareas.groups.starts]],
            "n": subareas.groups.sizes,
            "gamma": fit.subarea_gamma,
            "effect": slope * fit.subarea_effects,
        }
        return pd.DataFrame(columns)

    def _estimator(
        self, name: UnitEstimatorName | None, shrink: bool, target: Target
    ) -> tuple[type[UnitEstimator], UnitEstimatorName]:
        return TwofoldEstimator, choose_twofold(name, shrink, target)

    def _replicates(self, count: int) -> Array:
        data, solution = self._data, self._solution
        rng = stream(0, "replicates")
        u, v = drawn_effects(solution, count, rng)
        effects = u[:, data.groups.codes] + v[:, self._subareas.groups.codes]
        errors = np.sqrt(self._fit.sigma2_e) * rng.standard_normal(effects.shape)
        synthetic = solution.origin + data.x_observed @ self._fit.beta
        return self._link.inverse(synthetic + effects + errors)


def fit_twofold_eb(
    spec: Specification[UnitData],
    method: UnitMethod,
    criterion: LamMethod,
    weighted: bool,
    bounds: Bounds,
    census: KeptCensus | None = None,
) -> UnitEB:
    check_choice("method", method, values_of(UnitMethod))
    check_choice("lam_method", criterion, values_of(LamMethod))
    if criterion not in values_of(UnitMethod):
        raise BayesFHError('With subarea=, lam_method= must be "reml" or "ml".')
    if weighted:
        raise BayesFHError(
            'With subarea= only the posterior takes weights. Use fit(engine="fast", weighted=True).'
        )
    return fit_unit_eb(spec, method, criterion, False, bounds, census, TwofoldEB)
