"""What uncertainty about λ changes with few areas."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesfh import transforms
from bayesfh.studies.estimators import EB, Posterior
from bayesfh.studies.scenarios import Case, true_indicators
from bayesfh.studies.study import RevisedStudy, Study

_LAMS = (0.0, 0.5, 1.0)


def _kappa(z: Any, lam: float) -> Any:
    return transforms.get("box-cox").inverse(z, lam)


def _areas(rng: np.random.Generator, lam: float, areas: int = 20) -> Case:
    """Twenty areas whose means span a factor of about three, with direct errors of 10% to 20%."""
    x = rng.uniform(-1, 1, areas)
    theta = 0.3 + 0.5 * x + rng.normal(0, 0.15, areas)
    sd = np.linspace(0.1, 0.2, areas)
    y = _kappa(rng.normal(theta, sd), lam)
    se = sd * np.where(y > 0, y, 1) ** (1 - lam)  # by the delta method
    table = pd.DataFrame({"area": range(areas), "x": x, "y": np.where(y > 0, y, np.nan), "se": se})
    return Case(table, pd.Series(_kappa(theta, lam)))


def _gamma_areas(rng: np.random.Generator, lam: float, areas: int = 40, n: int = 15) -> Case:
    """Each direct estimate and its variance come from n gamma outcomes with a CV of 0.7."""
    x = rng.uniform(-1, 1, areas)
    means = _kappa(1 + 0.9 * x + rng.normal(0, 0.2, areas), lam)
    units = rng.gamma(2, means[:, None] / 2, (areas, n))
    direct = {"y": units.mean(axis=1), "se": units.std(axis=1, ddof=1) / np.sqrt(n), "n": n}
    return Case(pd.DataFrame({"area": range(areas), "x": x, **direct}), pd.Series(means))


def _units(rng: np.random.Generator, lam: float) -> Case:
    """Twelve areas of 100 units, five of them sampled."""
    area = np.repeat(np.arange(12), 100)
    x = rng.uniform(-1, 1, len(area))
    effects = rng.normal(0, 0.25, 12)
    y = _kappa(1.2 + 0.7 * x + effects[area] + rng.normal(0, 0.35, len(area)), lam)
    population = pd.DataFrame({"id": range(len(area)), "area": area, "x": x, "y": y})
    threshold = 0.7 * float(np.median(y))
    truth = true_indicators(population, "y", "area", ["mean", "head_count", "gini"], threshold)
    sample = population[population["id"] % 100 < 5]
    return Case(sample, truth, population.drop(columns="y"), threshold)


def _competitors(eb: dict[str, Any], **model: Any) -> dict[str, Any]:
    """`eb` has the further arguments of empirical Bayes."""
    return {
        "EB": EB("y ~ x", area="area", transform="box-cox", **eb, **model),
        "posterior": Posterior(
            "y ~ x", area="area", transform="box-cox", fit={"draws": 2000}, **model
        ),
        "posterior, log": Posterior(
            "y ~ x", area="area", transform="log", fit={"draws": 2000}, **model
        ),
    }


def lam_area() -> Study:
    """Normal errors on the transformed scale. EB has the posterior's bounds, and its bootstrap."""
    scenarios = {f"lam={lam:g}": partial(_areas, lam=lam) for lam in _LAMS}
    competitors = _competitors({"lam_bounds": (0, 2)}, se="se")
    return RevisedStudy("lam-area", scenarios, competitors, replicates=150)


def lam_gamma() -> Study:
    """Gamma errors with estimated variances, for which the default model is the right one."""
    scenarios = {f"lam={lam:g}": partial(_gamma_areas, lam=lam) for lam in _LAMS}
    competitors = _competitors({"predict": {"replicates": 40}}, se="se", n="n")
    return Study("lam-gamma", scenarios, competitors, replicates=150)


def lam_unit() -> Study:
    """EB plugs in its estimate of λ, and its bootstrap estimates λ again."""
    scenarios = {f"lam={lam:g}": partial(_units, lam=lam) for lam in _LAMS}
    predict = {"mse": "parametric", "replicates": 40, "draws": 200}
    return Study(
        "lam-unit", scenarios, _competitors({"predict": predict}, unit="id"), replicates=300
    )
