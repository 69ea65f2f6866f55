"""Data generators and assertions that several test files use."""

import runpy
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, inv_boxcox, ndtri

import bayesfh as bf

ROOT = Path(__file__).parents[1]
R_FIGURES = tomllib.loads((ROOT / "tests/fixtures/r-figures.toml").read_text(encoding="utf-8"))
EUSILC_FORMULA = (
    "eqIncome ~ gender + eqsize + cash + self_empl + unempl_ben + age_ben + surv_ben + sick_ben "
    "+ dis_ben + rent + fam_allow + house_allow + cap_inv + tax_adj"
)
EMDI_NAMES = {
    "Mean": "mean",
    "Head_Count": "head_count",
    "Poverty_Gap": "poverty_gap",
    "Gini": "gini",
    "Quintile_Share": "emdi_quintile_share",
    "Quantile_10": "q10",
    "Quantile_25": "q25",
    "Median": "median",
    "Quantile_75": "q75",
    "Quantile_90": "q90",
}


def slow(value):
    """A parameter whose case only `make test-all` runs."""
    return pytest.param(value, marks=pytest.mark.slow)


ENGINES = ["grid", slow("nuts")]


def emdi_quintile_share(y, weights):
    """emdi's ratio of means. Its data's weights are equal within areas, so they are ignored."""
    y, n = np.sort(y), len(y)
    low, high = ((y[(k * n - 1) // 5] + y[k * n // 5]) / 2 for k in (1, 4))  # step quantiles
    bottom, top = y.searchsorted([low, high], "right")
    return (y[top:].sum() / (n - top)) / (y[:bottom].sum() / bottom)


EMDI_INDICATORS = [
    emdi_quintile_share if name.startswith("emdi") else name for name in EMDI_NAMES.values()
]


def milk_model(data=None, **options):
    data = bf.datasets.load("milk") if data is None else data
    return bf.FayHerriot("y ~ C(region)", data, area="id", **{"se": "sd"} | options)


def batters_model(**options):
    return bf.FayHerriot(
        "average ~ 1", bf.datasets.load("batters"), area="player", n="at_bats", **options
    )


def areas(seed=0, count=40, lam=0.0, sigma_u=0.15, sd=0.08, unsampled=0):
    """Direct estimates from a Box-Cox model, with variances on the outcome's scale."""
    rng = np.random.default_rng(seed)
    x, sd = rng.uniform(-1, 1, count), sd * rng.uniform(0.6, 1.4, count)
    theta = 1 + 0.9 * x + rng.normal(0, sigma_u, count)
    y = inv_boxcox(rng.normal(theta, sd), lam)
    table = pd.DataFrame(
        {
            "area": range(count),
            "x": x,
            "y": y,
            "se": sd * y ** (1 - lam),
            "truth": inv_boxcox(theta, lam),
        }
    )
    table.loc[table.index >= count - unsampled, ["y", "se"]] = np.nan
    return table


def area_model(table, **options):
    return bf.FayHerriot("y ~ x", table, area="area", **{"se": "se"} | options)


def gamma_areas(seed=0, count=40, lam=0.0, n=15, sigma_u=0.2, unsampled=0):
    """Each direct estimate and its variance come from a sample of gamma outcomes."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, count)
    truth = inv_boxcox(1 + 0.9 * x + rng.normal(0, sigma_u, count), lam)
    sizes = rng.integers(n // 2, 2 * n, count)
    samples = [rng.gamma(2, mean / 2, size) for mean, size in zip(truth, sizes, strict=True)]
    y = [sample.mean() for sample in samples]
    se = [sample.std(ddof=1) / np.sqrt(len(sample)) for sample in samples]
    table = pd.DataFrame({"area": range(count), "x": x, "y": y, "se": se, "n": sizes})
    table.loc[table.index >= count - unsampled, ["y", "se", "n"]] = np.nan
    return table.assign(truth=truth)


def rates(seed=0, count=40, n=12, level=-1.0):
    """Binomial shares from a logit model, with their usual standard errors. Some are 0 or 1."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, count)
    truth = expit(level + 2.5 * x + rng.normal(0, 0.5, count))
    sizes = rng.integers(n // 2, 2 * n, count)
    y = rng.binomial(sizes, truth) / sizes
    se = np.sqrt(y * (1 - y) / sizes)
    return pd.DataFrame(
        {"area": range(count), "x": x, "y": y, "se": se, "n": sizes, "truth": truth}
    )


def units(seed=0, count=15, size=60, n=8, lam=0.0, unsampled=0):
    """A sample and its population from a Box-Cox model."""
    rng, area = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    x, kind = rng.uniform(-1, 1, len(area)), rng.choice(["a", "b", "c"], len(area))
    z = (
        2
        + 0.8 * x
        + 0.3 * (kind == "b")
        + rng.normal(0, 0.2, count)[area]
        + rng.normal(0, 0.3, len(area))
    )
    census = pd.DataFrame(
        {
            "id": range(len(area)),
            "area": area,
            "region": area % 3,
            "x": x,
            "kind": kind,
            "y": inv_boxcox(z, lam),
        }
    )
    return census[(census["id"] % size < n) & (area < count - unsampled)].copy(), census


def unit_model(sample, **options):
    return bf.NestedError("y ~ x + kind", sample, area="area", **options)


def for_family(table, name):
    """Scale a positive outcome into (0, 1) for the families that need that."""
    if bf.transforms.get(name).domain != (0, 1):
        return table
    return table.assign(
        **{
            column: table[column] / (1.3 * table["y"].max())
            for column in ("y", "se")
            if column in table
        }
    )


def grid(model, **options):
    return model.fit(**{"engine": "grid", "seed": 1} | options)


def by_area(estimates, indicator="mean"):
    table = estimates.to_frame()
    return table[table["indicator"] == indicator].set_index("area")


def assert_within_error(gap, error, floor=0.0):
    """Every gap lies within its Monte Carlo error. All together, 1 in 10,000 is a false alarm."""
    z = np.atleast_1d((np.abs(np.asarray(gap)) - floor) / np.asarray(error))
    assert z.max() < -ndtri(5e-5 / z.size), f"a gap of {z.max():.1f} standard errors"


def assert_same_posterior(first, second, draws=1000):
    """Means agree within their reported errors, and deviations within that of `draws` draws."""
    a, b = first.to_frame(), second.to_frame()
    assert_within_error(a["estimate"] - b["estimate"], np.hypot(a["mcse"], b["mcse"]))
    assert_within_error(np.log(a["se"] / b["se"]), 1 / np.sqrt(draws))


def mean_and_error(idata, name):
    import arviz as az

    return idata["posterior"][name].mean(("chain", "draw")).to_numpy(), az.mcse(
        idata, var_names=[name]
    )[name].to_numpy()


def assert_same_variable(first, second, name):
    (a, a_error), (b, b_error) = mean_and_error(first, name), mean_and_error(second, name)
    assert_within_error(a - b, np.hypot(a_error, b_error))


def sample_textbook(name, *arguments):
    import nutpie

    model = runpy.run_path(ROOT / "models" / f"{name}.py")["build"](*arguments)
    return nutpie.sample(
        nutpie.compile_pymc_model(model),
        chains=4,
        draws=1500,
        tune=1000,
        seed=1,
        target_accept=0.95,
        progress_bar=False,
    )


def boxes(labels, columns=None, corner=(0, 0), side=1.0):
    """GeoJSON with one square for each label, in rows of so many."""
    features = []
    for position, label in enumerate(labels):
        row, column = divmod(position, columns or len(labels))
        x, y = corner[0] + side * column, corner[1] + side * row
        ring = [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "properties": {"name": label}, "geometry": geometry})
    return {"type": "FeatureCollection", "features": features}


AWKWARD_LABELS = [
    *("<b>x</b>", "=1+1", "$a_b$", r"$\broken{$", "</script><script>window.hit=1</script>"),
    *("@x", "-1", "'q"),
    *(f"area {i}" for i in range(4)),
]


def with_known_errors(estimates, errors, labels=None, **options):
    """Estimates whose draws are exactly normal quantiles about these values."""
    scores = np.random.default_rng(0).permutation(ndtri((np.arange(2000) + 0.5) / 2000))
    draws = np.asarray(estimates) + scores[:, None] * np.asarray(errors)
    return bf.Estimates.from_draws(pd.DataFrame(draws, columns=labels), **options)
