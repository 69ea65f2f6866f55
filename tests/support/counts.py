"""Counts by area and by cluster. `tools/lme4_figures.py` gives the same tables to R."""

import numpy as np
import pandas as pd
from scipy.special import expit


def disease(seed=0, count=60, expected=8.0, sigma_u=0.4):
    """Deaths against their expected numbers. Some areas have none."""
    rng = np.random.default_rng(seed)
    x, exposure = rng.uniform(-1, 1, count), expected * rng.lognormal(-0.5, 1, count)
    truth = np.exp(0.5 * x + rng.normal(0, sigma_u, count))
    columns = {"area": range(count), "x": x, "expected": exposure, "truth": truth}
    return pd.DataFrame(columns).assign(deaths=rng.poisson(exposure * truth))


def clusters(seed=0, areas=30, sampled=6, sigma_v=0.0):
    """A sample of clusters' totals; and all 20 clusters of each area, with their people."""
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(areas), 20)
    x = rng.normal(size=len(area))
    log_odds = -1 + 0.6 * x + rng.normal(0, 0.5, areas)[area] + rng.normal(0, sigma_v, len(area))
    frame = pd.DataFrame({"area": area, "cluster": range(len(area)), "x": x, "people": 500})
    frame["rate"] = expit(log_odds)
    sample = frame[frame["cluster"] % 20 < sampled].copy()
    sample["n"] = rng.integers(1, 30, len(sample))
    sample["cases"] = rng.binomial(sample["n"], sample["rate"])
    return sample.drop(columns=["rate", "people"]), frame
