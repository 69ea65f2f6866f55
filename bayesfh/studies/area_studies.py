"""The area-level studies of Pfuderer (2025) and Hirose et al. (2023)."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesfh import analytic
from bayesfh.choices import AreaMethod
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import stream
from bayesfh.studies.estimators import EB, Posterior
from bayesfh.studies.scenarios import Case
from bayesfh.studies.study import Study


def _lognormal_areas(rng: np.random.Generator) -> Case:
    """The sampling variances are drawn once, and the covariates in every replicate."""
    areas = 200
    sampling_variance = stream(0, "pfuderer").uniform(0.01, 0.12, areas)
    x1, x2 = rng.random((2, areas))
    theta = 5 + 2 * x1 - 2 * x2 + rng.normal(0, np.sqrt(0.03), areas)
    y = np.exp(rng.normal(theta, np.sqrt(sampling_variance)))
    table = pd.DataFrame(
        {"area": range(areas), "y": y, "variance": y**2 * sampling_variance, "x1": x1, "x2": x2}
    )
    return Case(table, pd.Series(np.exp(theta)))


def pfuderer() -> Study:
    model: dict[str, Any] = {"formula": "y ~ x1 + x2", "area": "area", "variance": "variance"}
    log: dict[str, Any] = model | {"transform": "log"}
    ml = {"method": "ml"}
    estimators: dict[str, Any] = {
        "untransformed": EB(**model, fit=ml),
        **{
            back: EB(**log, fit=ml, predict={"back": back})
            for back in ("crude", "slud-maiti", "naive")
        },
        "EB": EB(**log),
        "posterior": Posterior(**log, fit={"draws": 2000}),
    }
    return Study("pfuderer", {"log-normal": _lognormal_areas}, estimators, replicates=500)


def _proportions(rng: np.random.Generator, areas: int, n: int, beta: float) -> Case:
    """A is 0.0625 on the paper's scale, which reproduces its Table 1; the paper prints 0.125.

    The column z is on our scale, asin √y, but not folded back into its range, as y has to be.
    """
    theta = rng.normal(beta, 0.25, areas) / 2 + np.pi / 4
    z = rng.normal(theta, np.sqrt(1 / (4 * n)))
    table = pd.DataFrame({"area": range(areas), "z": z, "y": np.sin(z) ** 2, "n": n})
    return Case(table, pd.Series(np.sin(theta) ** 2))


def _arcsine_fit(case: Case, method: AreaMethod) -> analytic.AreaFit:
    table = case.data
    ones = np.ones((len(table), 1))
    sampling_variance = 0.25 / table["n"].to_numpy()
    fit = partial(analytic.fit_fay_herriot, table["z"], ones, sampling_variance, method)
    return case.shared(method, fit)


def _hirose_estimator(case: Case, method: AreaMethod, name: str) -> dict[str, Array]:
    fit = _arcsine_fit(case, method)
    if name == "SM":
        return {"estimate": analytic.slud_maiti(fit, "arcsine")}
    if name == "NBT":
        # The paper sets the linear MSE of its own scale, four times ours, beside the others.
        se = np.sqrt(4 * analytic.linear_mse(fit))
        return {"estimate": analytic.naive(fit, "arcsine"), "se": se}
    mse = analytic.hirose_terms(fit)[0] if name == "M1" else analytic.hirose_mse(fit)
    return {"estimate": analytic.hirose(fit), "se": np.sqrt(mse)}


def _hirose_scenarios(betas: tuple[float, ...]) -> dict[str, Any]:
    return {
        f"m={m} n={n} beta={beta:g}": partial(_proportions, areas=m, n=n, beta=beta)
        for m, n, beta in product((15, 50), (8, 16, 32), betas)
    }


def hirose() -> Study:
    """Section 4. "EB.x" has the second-order MSE (3.3), and "M1.x" the same estimate with M1."""
    methods: dict[str, AreaMethod] = {"RE": "reml", "YL": "amrl_yl"}
    estimators: dict[str, Any] = {
        f"{name}.{short}": partial(_hirose_estimator, method=method, name=name)
        for name in ("NBT", "SM", "EB", "M1")
        for short, method in methods.items()
    }
    model: dict[str, Any] = {"formula": "y ~ 1", "area": "area", "n": "n", "transform": "arcsine"}
    estimators |= {"EB": EB(**model), "posterior": Posterior(**model, fit={"draws": 2000})}
    return Study("hirose", _hirose_scenarios((-0.5, 0, 0.5)), estimators, replicates=1000)


def hirose_zeros() -> Study:
    """Table 1, the share of zero estimates. It does not depend on β, and needs many replicates."""
    return Study(
        "hirose-zeros",
        _hirose_scenarios((-0.5,)),
        {"M1.RE": partial(_hirose_estimator, method="reml", name="M1")},
        replicates=20_000,
    )
