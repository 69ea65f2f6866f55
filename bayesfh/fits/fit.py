"""What every fit can do: print, diagnose, plot and save itself."""

import hashlib
import platform
from abc import abstractmethod
from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfh._version import __version__
from bayesfh.data.areas import AreaData
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, check_choice
from bayesfh.fits import storage
from bayesfh.fits.residuals import Point, Residuals, delta_method_check, residuals_at
from bayesfh.reporting import plots
from bayesfh.reporting.display import Printable
from bayesfh.results import checks
from bayesfh.results.checks import Check, Diagnosis
from bayesfh.results.estimates import Estimates
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.writing import PathLike

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "pymc", "nutpie", "arviz")
_FEWEST_FOR_DIRECT_VARIANCE = 10


def versions() -> dict[str, str]:
    found = {"bayesfh": __version__, "Python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = "absent"
    return found


class Fit(Printable):
    """A fitted model.

    Attributes
    ----------
    notes : tuple of str
        Every warning and remark that applies to the fit.
    """

    _data: Any
    notes: tuple[str, ...]
    _versions: dict[str, str] | None = None

    @abstractmethod
    def _point(self) -> Point:
        """Single values of the parameters, at which residuals are taken."""

    @abstractmethod
    def _replicates(self) -> Array:
        """Data sets simulated from the fit, one per row, in the order of `_observed`."""

    @abstractmethod
    def _shape_table(self, name: str) -> pd.DataFrame:
        """A shape parameter's curves."""

    @abstractmethod
    def _state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """What a file must hold besides the data."""

    def _own_checks(self) -> list[Check]:
        return []

    def _groups_to_save(self, pointwise: bool) -> dict[str, Any]:
        return {}

    @property
    def _uses_weights(self) -> bool:
        return False

    @property
    def _observed(self) -> Array:
        return self._data.direct[self._data.sample] if isinstance(self._data, AreaData) else self._data.y

    @property
    def _replicate_count(self) -> int:
        return int(np.clip(20_000_000 // len(self._observed), 50, 2000))

    def _facts(self, **more: str) -> dict[str, str]:
        facts = self._data.summary_lines()
        if isinstance(self._data, UnitData) and self._data.weights is not None:
            facts["Weights"] = (
                "used in the coefficients and area effects"
                if self._uses_weights
                else ("not used by this fit; the weights feed only the direct estimates")
            )
        return facts | more

    def _provenance(self) -> dict[str, str]:
        table = self._data.table[self._data.used_columns]
        rows = np.sort(pd.util.hash_pandas_object(table, index=False).to_numpy())
        return {
            "Data fingerprint": (
                f"{hashlib.sha256(rows.tobytes()).hexdigest()[:32]} (of the columns used, in any row order)"
            ),
            "Versions": ", ".join(f"{name} {number}" for name, number in (self._versions or versions()).items()),
        }

    def diagnose(self, estimates: Estimates | None = None) -> Diagnosis:
        """Check the fit, and return a verdict with advice over a table of checks.

        At unit level, pass the result of `predict` to add the checks that need the population.
        """
        if estimates is None and isinstance(self._data, AreaData):
            estimates = self._plain_estimates()
        if estimates is not None and not (
            isinstance(estimates, Estimates) and estimates._origin.fit._data is self._data
        ):
            raise BayesFHError("Give the estimates that this fit's predict() returned.")
        estimates = estimates and (estimates._origin.before or estimates)
        found = residuals_at(self._data, self._point())
        reshape = "The transformation does not make them normal. Try other families with bf.compare_transforms."
        return Diagnosis(
            [
                *self._own_checks(),
                checks.normality("residuals", found.errors, reshape),
                checks.normality(
                    "area effects", found.effects, "A few areas differ from the rest. Look for a missing covariate."
                ),
                checks.predictive(self._observed, self._replicates()),
                checks.influence(found.cook, found.standardised, found.labels),
                *self._estimate_checks(estimates),
                *found.design_checks(estimates._origin.x_means if estimates else {}, self._uses_weights),
            ]
        )

    def _strain_notes(self) -> list[str]:
        """An estimated λ can be drawn to where the delta method fails, as that makes awkward areas look noisy."""
        check = delta_method_check(self._data, self._point().shape) if self._data.link.free else None
        if check is None or not check.failed:
            return []
        return [f"At the estimated λ, {check.finding}, so λ and the estimates can be misleading. {check.advice}"]

    def _plain_estimates(self) -> Estimates | None:
        return None

    def _estimate_checks(self, estimates: Estimates | None) -> list[Check]:
        if estimates is None:
            names = ("agreement with direct", "gain in CV", "unstable means", "censored mass")
            return [Check(name, None, "needs the estimates: diagnose(fit.predict(census))") for name in names]
        quantities, areas = list(estimates._quantities.values()), estimates.areas
        main = estimates._quantities.get("mean", quantities[0])
        usable = estimates._in_sample & (
            isinstance(self._data, AreaData) | (estimates._n >= _FEWEST_FOR_DIRECT_VARIANCE)
        )
        found = [checks.agreement(main, usable), checks.gain(main, usable)]
        found += [checks.stability(quantities, areas)] if estimates._is_posterior else []
        return [*found, checks.censoring(main, areas, self._data.link.tails == "fold")]

    def plot_data(self, kind: str = "qq") -> pd.DataFrame:
        """The table that `plot` draws."""
        free = self._data.link.free
        kind = "lam" if kind == "lambda" else kind
        if kind == "lam" and kind not in free:
            raise BayesFHError('λ is not estimated in this model. Leave lam= out, with a family such as "box-cox".')
        check_choice("kind", kind, ("qq", "predictive", *free))
        if kind == "qq":
            return _normal_quantiles(residuals_at(self._data, self._point()))
        if kind != "predictive":
            return self._shape_table(kind)
        points = min(len(self._observed), 200)
        shares = (np.arange(points) + 0.5) / points
        bands = np.quantile(np.quantile(self._replicates(), shares, axis=1), [0.025, 0.5, 0.975], axis=1)
        columns = dict(zip(("lower", "median", "upper"), bands, strict=True))
        return pd.DataFrame({"share": shares, "observed": np.quantile(self._observed, shares), **columns})

    def plot(self, kind: str = "qq", *, ax: Any = None) -> Any:
        """Draw "qq", the "predictive" check, or "lam": λ's posterior over its profile likelihood. Returns the axes."""
        table = self.plot_data(kind)
        if kind == "predictive":
            return plots.predictive(table, self._data.design.formula.outcome, ax)
        return plots.quantiles(table, ax) if kind == "qq" else plots.shape_parameter(table, ax)

    def save(self, path: PathLike, *, pointwise: bool = False) -> None:
        """Write one netCDF file that `bf.load` and ArviZ can open. It holds the data's columns that the model uses.

        `bf.load` derives the pointwise groups (log-likelihood and posterior predictive) again. With
        `pointwise` they are stored too, for those who open the file with ArviZ alone.
        """
        header, arrays = self._state()
        header |= {"kind": type(self).__name__, "notes": self.notes, "versions": self._versions or versions()}
        storage.write(path, self._data, header, arrays, self._groups_to_save(pointwise))


def _normal_quantiles(found: Residuals) -> pd.DataFrame:
    return pd.concat(
        pd.DataFrame(
            {"kind": kind, "normal": ndtri((np.arange(len(values)) + 0.5) / len(values)), "observed": np.sort(values)}
        )
        for kind, values in (("residuals", found.errors), ("area effects", found.effects))
    ).reset_index(drop=True)


def likelihood_curve(curve: Callable[[float], float], points: Array) -> Array:
    """A profile likelihood at evenly spaced points, scaled to unit area."""
    values = np.array([curve(point) for point in points])
    height = np.exp(values - values.max())
    return height / (height.sum() * (points[1] - points[0]))
