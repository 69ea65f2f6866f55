"""Maximum likelihood for subsets of one unit-level design, from cross products that are kept.

It gives what `fit_eb("ml")` does, without reading the table again or searching from afar.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayesfh.data.groups import Groups, SplitDesign
from bayesfh.data.units import UnitData
from bayesfh.runtime.arrays import Array

_MOST_LOG_INFLATION = 25.0


class _CellSums(NamedTuple):
    """Of some columns. A cell is a sub-area if the model has any, and otherwise an area.

    Attributes
    ----------
    means : (cells, columns).
    within : (columns, columns), the cross products about those means.
    """

    means: Array
    within: Array


class SubsetFits:
    """The design must have a constant. `start` has the full model's estimates by name."""

    def __init__(self, data: UnitData, start: dict[str, float]) -> None:
        self._data, self._cells = data, data.smallest_groups
        self._design = SplitDesign(data.x_observed, self._cells)
        self._to_columns = np.linalg.inv(data.design.to_basis)
        self._bounds = data.transformation.eb_bounds
        self._outcome = lru_cache(maxsize=8)(self._outcome_at)

        # A variance ratio r is searched as log(1 + n r), for its groups' mean size n.
        levels = {"sigma2_u": data.groups}
        self._by_area = Groups(np.ones(len(data.keys), int))
        if data.subareas is not None:
            levels["sigma2_v"] = self._cells
            self._by_area = Groups(np.bincount(data.subareas.areas))
        self._mean_sizes = np.array([groups.sizes.mean() for groups in levels.values()])
        ratios = np.array([start[name] for name in levels]) / start["sigma2_e"]
        shape = [start[name] for name in self._bounds]
        self._start = np.r_[shape, np.log1p(self._mean_sizes * ratios)]

    def __call__(self, columns: Array) -> dict[str, float]:
        """The measures of `Selection.to_frame`, for the model with these columns of the design."""
        basis, _ = np.linalg.qr(self._to_columns[:, columns])
        x = _CellSums(self._design.x_means @ basis, basis.T @ self._design.within @ basis)
        limits = [*self._bounds.values(), *[(0, _MOST_LOG_INFLATION)] * len(self._mean_sizes)]
        optimum = minimize(
            lambda point: -self._profile(point, x, basis)[0],
            self._start,
            method="L-BFGS-B",
            bounds=limits,
            options={"eps": 1e-6, "ftol": 1e-11},
        )
        log_likelihood, beta, error_variance = self._profile(optimum.x, x, basis)

        shape, ratios = self._split(optimum.x)
        explained = np.var(self._data.x_observed @ (basis @ beta), ddof=1) / error_variance
        total = explained + ratios.sum() + 1
        *_, textbook_unit = self._outcome(shape)
        count = len(beta) + len(optimum.x) + 1
        charges = {"aic": 2, "bic": np.log(len(self._data.y)), "kic": 3}
        return {
            "sigma2_u": ratios[0] * error_variance * textbook_unit**2,
            "log_likelihood": log_likelihood,
            **{name: charge * count - 2 * log_likelihood for name, charge in charges.items()},
            "r2_marginal": explained / total,
            "r2_conditional": 1 - 1 / total,
        }

    def _split(self, point: Array) -> tuple[tuple[float, ...], Array]:
        """The transformation's shape, and the variance ratios."""
        count = len(self._bounds)
        return tuple(point[:count]), np.expm1(point[count:]) / self._mean_sizes

    def _outcome_at(self, values: tuple[float, ...]) -> tuple[Array, Array, float, float]:
        """For the z that has the Jacobian 1.

        Its cells' means; its products about those, with x and with itself; and its textbook unit.
        """
        link, y = self._data.link, self._data.y
        shape = dict(zip(self._bounds, values, strict=True))
        unit = np.exp(link.log_slope(y, shape).mean())
        w = link.forward(y, shape)
        z = (w - w.mean()) / unit
        means = self._cells.means(z)
        deviations = z - means[self._cells.codes]
        cross = deviations @ self._design.x_within
        return means, cross, deviations @ deviations, unit * float(link.textbook(shape)[0])

    def _profile(self, point: Array, x: _CellSums, basis: Array) -> tuple[float, Array, float]:
        """The log-likelihood with β and σ_e² profiled out; and those two."""
        shape, (area_ratio, *of_subareas) = self._split(point)
        z_means, cross, squares, _ = self._outcome(shape)
        cross = cross @ basis
        means = np.column_stack([x.means, z_means])
        products = np.block([[x.within, cross[:, None]], [cross, squares]])

        # A mean of n values whose level has the ratio r counts as n/(1 + n r) of them.
        sizes, log_determinant = self._cells.sizes, 0.0
        if of_subareas:
            inflation = 1 + sizes * of_subareas[0]
            weights = sizes / inflation
            sizes = np.add.reduceat(weights, self._by_area.starts)
            totals = np.add.reduceat(weights[:, None] * means, self._by_area.starts)
            deviations = means - (totals / sizes[:, None])[self._by_area.codes]
            products += (deviations.T * weights) @ deviations
            means, log_determinant = totals / sizes[:, None], np.log(inflation).sum()
        inflation = 1 + sizes * area_ratio
        products += (means.T * (sizes / inflation)) @ means
        log_determinant += np.log(inflation).sum()

        units = len(self._data.y)
        beta = np.linalg.solve(products[:-1, :-1], products[:-1, -1])
        error_variance = (products[-1, -1] - beta @ products[:-1, -1]) / units
        deviance = units * (np.log(2 * np.pi * error_variance) + 1) + log_determinant
        return -deviance / 2, beta, error_variance
