"""Unit-level studies: Li et al. (2017), Rojas-Perilla et al. (2017), the California schools."""

from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesfh import datasets
from bayesfh.choices import FamilyName, LamMethod, values_of
from bayesfh.nested_error import NestedError
from bayesfh.results.posterior import sample_of
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import stream
from bayesfh.studies.estimators import EB, Direct, Posterior
from bayesfh.studies.sampling import Sampling
from bayesfh.studies.scenarios import Case, true_indicators
from bayesfh.studies.study import Study


@cache
def _li_sampling(scenario: str, lam: float, n: int) -> Sampling:
    """One fixed population for each scenario and λ: 16 areas of 2,000 units."""
    rng = stream(0, "li", scenario)
    area = np.repeat(np.arange(16), 2000)
    x = rng.uniform(4, 8, len(area))
    noise: Any = partial(rng.standard_t, 3) if scenario == "III" else rng.standard_normal
    effects = noise(16)
    errors = noise(len(area))
    if scenario == "II":
        errors *= np.sqrt(np.repeat([0.2, 0.4, 0.6, 2.0], 4))[area]
    z = 1 + 2 * x + effects[area] + errors
    population = pd.DataFrame({"area": area, "x": x, "y": np.sign(z) * np.abs(z) ** (1 / lam)})
    return Sampling(population, "y", area="area", strata="area", n=n)


def _li_case(rng: np.random.Generator, scenario: str, lam: float, n: int) -> Case:
    return _li_sampling(scenario, lam, n)(rng)


def _from_means(case: Case, transform: FamilyName, estimator: str) -> Any:
    def fit_model() -> Any:
        return NestedError("y ~ x", case.data, area="area", transform=transform).fit_eb("ml")

    fit = case.shared(transform, fit_model)
    if estimator == "tner1":
        return fit.predict(case.census, estimator=estimator)
    means = case.shared("means", lambda: case.census.groupby("area", as_index=False).mean())
    return fit.predict(means=means, estimator=estimator)


def li() -> Study:
    """Table 1, with shrunk area effects, which is how the printed table behaves."""
    scenarios = {
        f"{scenario} lam={lam:g} n={n}": partial(_li_case, scenario=scenario, lam=lam, n=n)
        for scenario, lam, n in product(("I", "II", "III"), (0.3, 0.6, 1.0), (5, 20))
    }
    estimators: dict[str, Any] = {
        "Direct": Direct("y", area="area"),
        "EBLUP": partial(_from_means, transform="identity", estimator="eblup"),
        **{
            name: partial(_from_means, transform="signed-power", estimator=name.lower())
            for name in ("TNER1", "TNER2", "SS")
        },
        "posterior": Posterior("y ~ x", area="area", transform="signed-power", fit={"draws": 400}),
    }
    return Study("li", scenarios, estimators, replicates=150)


# By scenario: the limits of x's area means, and its standard deviation within areas.
_INCOMES = {
    "Normal": (-3, 3, 3),
    "Log-scale": (2, 3, 0.5),
    "GB2": (-1, 1, 5),
    "Pareto": (-3, 3, 7.5),
}
_FAMILIES: dict[str, FamilyName] = {
    "No": "identity",
    "Log": "log",
    "Log-Shift": "log-shift",
    "Box-Cox": "box-cox",
    "Dual": "dual",
}


def _incomes(rng: np.random.Generator, scenario: str) -> Case:
    """Table 7, read so that it reproduces Table 8.

    The second argument of each normal is a standard deviation, and negative incomes become 0. No
    literal reading of the log-scale scenario works; here x has standard deviation 0.5, and e has
    variance 0.8.
    """
    area = np.repeat(np.arange(50), 200)
    size = len(area)
    low, high, x_sd = _INCOMES[scenario]
    x_means = stream(0, "incomes", scenario).uniform(low, high, 50)
    z = rng.standard_normal(size)
    x = rng.normal(x_means[area], x_sd)
    effects = rng.standard_normal(50)[area]
    if scenario == "Log-scale":
        y = np.exp(10 - x - 0.5 * z + 0.4 * effects + rng.normal(0, np.sqrt(0.8), size))
    elif scenario == "Normal":
        y = 4500 - 400 * x + 500 * effects + rng.normal(0, 1000, size)
    elif scenario == "GB2":
        errors = 1700 * (rng.gamma(18, size=size) / rng.gamma(1.46, size=size)) ** 0.4
        y = 8000 - 400 * x + 500 * effects + errors - errors.mean()
    else:
        errors = 2000 * np.sqrt(2) * rng.pareto(3, size)
        y = 12000 - 400 * x + 500 * effects + errors - errors.mean()
    population = pd.DataFrame({"area": area, "x": x, "y": np.maximum(y, 0)})
    if scenario == "Log-scale":
        population["z"] = z

    sizes = np.linspace(8, 29, 50).round() - np.isin(np.arange(50), (10, 20, 30, 40))  # 921 in all
    sample = population[np.arange(size) % 200 < sizes[area]]
    threshold = 0.6 * float(population["y"].median())
    indicators = ["head_count", "poverty_gap", "quintile_share"]
    truth = true_indicators(population, "y", "area", indicators, threshold)
    return Case(sample, truth, population.drop(columns="y"), threshold)


def _formula(case: Case) -> str:
    return "y ~ x + z" if "z" in case.data else "y ~ x"


def _ebp(case: Case, transform: str, **predict: Any) -> Any:
    return EB(_formula(case), area="area", transform=transform, predict=predict)(case)


def _income_posterior(case: Case) -> Any:
    return Posterior(_formula(case), area="area", transform="box-cox", fit={"draws": 500})(case)


def income_scenarios() -> dict[str, Any]:
    return {name: partial(_incomes, scenario=name) for name in _INCOMES}


def rojas_perilla() -> Study:
    """Table 8: the EBP under five transformations, and the Box-Cox posterior."""
    estimators = {
        name: partial(_ebp, transform=family, draws=50) for name, family in _FAMILIES.items()
    }
    return Study(
        "rojas-perilla",
        income_scenarios(),
        {**estimators, "posterior": _income_posterior},
        replicates=200,
    )


def rojas_perilla_mse() -> Study:
    """Table 9: the Box-Cox EBP's bootstrap MSEs, and the posterior standard deviation."""
    estimators: dict[str, Any] = {
        name: partial(_ebp, transform="box-cox", draws=30, mse=name.lower(), replicates=40)
        for name in ("Parametric", "Wild")
    }
    return Study(
        "rojas-perilla-mse",
        income_scenarios(),
        {**estimators, "posterior": _income_posterior},
        replicates=60,
    )


def _lam_case(rng: np.random.Generator) -> Case:
    families = ["Log-Shift", "Box-Cox", "Dual"]
    return Case(_incomes(rng, "Log-scale").data, pd.DataFrame(0.0, ["lam"], families))


def _estimated_lam(case: Case, criterion: LamMethod | None) -> Array:
    """Under each family: λ by a criterion, or else its posterior mean."""
    estimates = []
    for name in case.indicators:
        model = NestedError("y ~ x + z", case.data, area="area", transform=_FAMILIES[name])
        if criterion is None:
            posterior = model.fit(engine="grid", draws=500, seed=case.seed)
            estimates.append(sample_of(posterior).draws.shape["lam"].mean())
        else:
            estimates.append(model.fit_eb(lam_method=criterion).params["lam"])
    return np.array(estimates)


def rojas_perilla_lam() -> Study:
    """Table 10: λ by each criterion. Its true value is 0, so the bias is the mean estimate."""
    criteria = [name for name in values_of(LamMethod) if name != "ml"]
    estimators: dict[str, Any] = {
        name: partial(_estimated_lam, criterion=name) for name in criteria
    }
    estimators["posterior"] = partial(_estimated_lam, criterion=None)
    return Study("rojas-perilla-lam", {"Log-scale": _lam_case}, estimators, replicates=200)


def schools() -> Study:
    """Mean enrolment by county, from stratified samples of 200 of 6,157 schools.

    These are the schools whose enrolment is known.
    """
    population = datasets.load("schools").dropna(subset="enrolment")
    sampling = Sampling(
        population, "enrolment", area="county", strata="type", n={"E": 100, "M": 50, "H": 50}
    )
    model: dict[str, Any] = {
        "formula": "enrolment ~ type + meals + english_learners",
        "area": "county",
        "transform": "box-cox",
        "unit": "school",
    }
    estimators: dict[str, Any] = {
        "direct": Direct("enrolment", area="county", weights="weight", strata="type"),
        "EB": EB(**model, predict={"draws": 30, "mse": "parametric", "replicates": 40}),
        "posterior": Posterior(**model, fit={"draws": 1000}),
    }
    return Study("schools", {"stratified, n=200": sampling}, estimators, replicates=300)
