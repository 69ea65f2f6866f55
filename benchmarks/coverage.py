"""The coverage of 95% intervals if the model is right: `python -m benchmarks.coverage [NAME ...]`.

It prints a Markdown table. The simulated areas are those of the tests.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import inv_boxcox

import bayesfh as bf
from tests.support import lattices

REPLICATES = 60
MORE_REPLICATES = dict.fromkeys(["BYM2, random λ", "BYM2, random λ, truly 0.5"], 240)
MAP = lattices.rook(10, 10)
SMALL_MAP = lattices.rook(6, 7)
UNSAMPLED = range(3, 100, 10)


def posterior(model, seed, **options):
    return model.fit(seed=seed, chains=2, draws=400, tune=300, progress=False, **options).predict()


def covered(rows, truth):
    return np.mean((rows["lower"] <= np.asarray(truth)) & (np.asarray(truth) <= rows["upper"]))


def with_gamma_errors(table, seed, lam=0.0):
    """The same effects on a Box-Cox scale. The CVs are known."""
    truth, cv = inv_boxcox(table["truth"], lam), table["se"] * (1 - lam)
    y = truth * cv**2 * np.random.default_rng([seed, 1]).gamma(cv.fillna(1) ** -2)
    return table.assign(y=y, se=cv * y, truth=truth)


def spatial(seed, kind, estimate=posterior, transform="identity", lam=0.0):
    table = lattices.spatial_areas(MAP, seed, kind, unsampled=UNSAMPLED)
    table = table if transform == "identity" else with_gamma_errors(table, seed, lam)
    model = lattices.model_of(
        table, neighbours=lattices.edges(MAP), spatial=kind, transform=transform
    )
    rows, seen = estimate(model, seed).to_frame(), table["y"].notna()
    return {
        "levels": covered(rows[seen], table["truth"][seen]),
        "unsampled": covered(rows[~seen], table["truth"][~seen]),
    }


def temporal(seed, kind, space=False, estimate=posterior, transform="identity"):
    table = lattices.panel(SMALL_MAP, seed, kind, range(7))
    table.loc[table["year"] == 2026, ["y", "se"]] = np.nan
    table = table if transform == "identity" else with_gamma_errors(table, seed)
    neighbours = lattices.edges(SMALL_MAP) if space else None
    options = {"time": "year", "temporal": kind, "neighbours": neighbours, "transform": transform}
    estimates = estimate(lattices.model_of(table, **options), seed)
    rows, seen = estimates.to_frame(), table["y"].notna()
    truth = table.pivot(index="area", columns="year", values="truth")
    changes = [
        covered(estimates.change(first, last), truth[last] - truth[first])
        for first, last in [(2020, 2025), (2021, 2022), (2024, 2025)]
    ]
    return {
        "levels": covered(rows[seen], table["truth"][seen]),
        "unsampled": covered(rows[~seen], table["truth"][~seen]),
        "changes": np.mean(changes),
    }


def noisy(seed, estimate=posterior):
    table = lattices.noisy_areas(seed, count=100)
    model = lattices.model_of(table, "y ~ x + z", covariate_variances={"x": "x_var"})
    return {"levels": covered(estimate(model, seed).to_frame(), table["truth"])}


def outliers(seed, estimate, **options):
    rng = np.random.default_rng(seed)
    table = lattices.observed(rng, 0.2 * rng.standard_t(3, 100), 0.2, area=range(100))
    rows = estimate(lattices.model_of(table, **options), seed).to_frame()
    return {"levels": covered(rows, table["truth"])}


def many_covariates(seed):
    rng = np.random.default_rng(seed)
    useless = {f"z{j}": rng.normal(size=60) for j in range(20)}
    table = lattices.observed(rng, rng.normal(0, 0.2, 60), 0.2, area=range(60), **useless)
    model = lattices.model_of(table, "y ~ x + " + " + ".join(useless))
    return {
        "levels": covered(posterior(model, seed, priors="horseshoe").to_frame(), table["truth"])
    }


def units(seed):
    rng = np.random.default_rng(seed)
    effects = 0.3 * lattices.correlated(rng, lattices.bym2_covariance(MAP, 0.8))
    area = np.arange(100).repeat(80)
    x = rng.uniform(-1, 1, len(area))
    y = np.exp(rng.normal(2 + 0.8 * x + effects[area], 0.5))
    census = pd.DataFrame({"id": range(len(area)), "area": area, "x": x, "y": y})
    sample = census[(census["id"] % 80 < 5) & ~census["area"].isin(UNSAMPLED)]
    options = {"transform": "box-cox", "unit": "id", "neighbours": lattices.edges(MAP)}
    model = bf.NestedError("y ~ x", sample, area="area", **options)
    fit = model.fit(seed=seed, chains=2, draws=400, tune=300, progress=False)
    rows, truth = fit.predict(census, workers=1).to_frame(), census.groupby("area")["y"].mean()
    seen = rows["in_sample"].to_numpy()
    return {
        "levels": covered(rows[seen], truth[seen]),
        "unsampled": covered(rows[~seen], truth[~seen]),
    }


def eb(model, seed, **options):
    return model.fit_eb(**options).predict(replicates=100, seed=seed, workers=1, progress=False)


DESIGNS = {
    "BYM2": partial(spatial, kind="bym2"),
    "BYM2, random λ": partial(spatial, kind="bym2", transform="box-cox"),
    "BYM2, random λ, truly 0.5": partial(spatial, kind="bym2", transform="box-cox", lam=0.5),
    "SAR": partial(spatial, kind="sar"),
    "BYM2 at unit level, random λ": units,
    "AR(1) and BYM2": partial(temporal, kind="ar1", space=True),
    "AR(1), random λ": partial(temporal, kind="ar1", transform="box-cox"),
    "random walk": partial(temporal, kind="rw1"),
    "independent in time": partial(temporal, kind="iid"),
    "latent covariate": noisy,
    "heavy tails": partial(outliers, estimate=posterior, effects="heavy-tailed"),
    "horseshoe": many_covariates,
    "EB: SAR": partial(spatial, kind="sar", estimate=eb),
    "EB: SAR, estimated λ": partial(spatial, kind="sar", estimate=eb, transform="box-cox"),
    "EB: AR(1), bootstrap": partial(temporal, kind="ar1", estimate=eb),
    "EB: Ybarra and Lohr": partial(noisy, estimate=eb),
    "EB: robust": partial(outliers, estimate=partial(eb, robust=True)),
    "EB: robust, corrected": partial(
        outliers, estimate=partial(eb, robust=True, bias_correction=1)
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BayesFHWarning)
    print("| Model | Levels | Unsampled or forecast | Changes |\n|---|---|---|---|")
    for name in sys.argv[1:] or DESIGNS:
        seeds = range(MORE_REPLICATES.get(name, REPLICATES))
        found = 100 * pd.DataFrame(map(DESIGNS[name], seeds))
        cells = [
            f"{found[part].mean():.1f} ± {found[part].sem():.1f}" if part in found else ""
            for part in ("levels", "unsampled", "changes")
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
