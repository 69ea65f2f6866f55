"""The benchmarks' data. It imports nothing of bayesfh, so the peer's interpreter can use it."""

from pathlib import Path

import numpy as np

REFERENCE = Path(__file__).parents[2] / "shared" / "reference" / "data"
EUSILC_COVARIATES = [
    *(
        "gender",
        "eqsize",
        "cash",
        "self_empl",
        "unempl_ben",
        "age_ben",
        "surv_ben",
        "sick_ben",
        "dis_ben",
    ),
    *("rent", "fam_allow", "house_allow", "cap_inv", "tax_adj"),
]
COVARIATES = ["x1", "x2", "x3", "x4", "x5"]
FORMULA = "y ~ " + " + ".join(COVARIATES)


def areas(count, positive=False):
    """Direct estimates with five covariates; positive ones have λ = 0.5 and CVs of about 10%."""
    rng = np.random.default_rng(count)
    x, variance = rng.standard_normal((5, count)), rng.uniform(0.5, 1.5, count)
    y = (
        1
        + x[0]
        + 0.5 * x[1]
        + rng.standard_normal(count)
        + np.sqrt(variance) * rng.standard_normal(count)
    )
    if positive:
        y, variance = (20 + y) ** 2, variance * (2 * (20 + y)) ** 2
    return {
        "area": np.arange(count),
        "y": y,
        "variance": variance,
        **dict(zip(COVARIATES, x, strict=True)),
    }


def units(count, largest_share=0.0, seed=0, areas=500):
    """Unsorted units, with λ = 0.3 and covariate rows that all differ."""
    rng = np.random.default_rng([seed, count])
    effects = np.random.default_rng(1).normal(0, 0.2, areas)
    area = np.where(rng.random(count) < largest_share, 0, rng.integers(areas, size=count))
    x = rng.standard_normal((5, count))
    z = 4 + 0.3 * x[0] - 0.2 * x[1] + 0.1 * x[2] + effects[area] + rng.normal(0, 0.5, count)
    return {
        "area": area,
        "y": 100 * np.abs(z) ** (1 / 0.3),
        **dict(zip(COVARIATES, x, strict=True)),
    }


def lattice(count):
    """Areas with a smooth field and independent effects on the log scale, and their links."""
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(0)
    rows = max(size for size in range(1, int(count**0.5) + 1) if count % size == 0)
    cells = np.arange(count).reshape(rows, -1)
    links = {
        "area": np.r_[cells[:, :-1].ravel(), cells[:-1].ravel()],
        "neighbour": np.r_[cells[:, 1:].ravel(), cells[1:].ravel()],
    }
    field = gaussian_filter(rng.standard_normal(cells.shape), 2).ravel()
    x, cv = rng.uniform(-1, 1, count), rng.uniform(0.1, 0.3, count)
    theta = 3 + 0.5 * x + 0.2 * field / field.std() + rng.normal(0, 0.15, count)
    y = np.exp(rng.normal(theta, cv))
    return {"area": np.arange(count), "x": x, "y": y, "se": cv * y}, links
