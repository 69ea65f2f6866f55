"""A stratified cluster sample of the Vietnamese households, and replicate weights for it.

It uses no random numbers, so that R's stored figures stay those of this very table.
"""

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

import bayesfh as bf

CENSUS = bf.datasets.load("vietnam").query("commune <= 96")
CENSUS = CENSUS.assign(
    zone=(CENSUS["commune"] - 1) // 24,
    half=(CENSUS["commune"] - 1) // 12 % 2,
    district=(CENSUS["commune"] - 1) // 8,  # which cuts across the strata
    province=(CENSUS["commune"] - 1) // 32,
    persons=CENSUS["size"],
).drop(columns="size")

# Eight strata, with six of their twelve communes. The clusters are numbered afresh in each.
SAMPLE = CENSUS[CENSUS["commune"] % 2 == 0].groupby("commune").head(8)
SAMPLE = SAMPLE.assign(
    psu=(SAMPLE["commune"] - 1) % 12,
    w=40.0 + 10 * SAMPLE["zone"] + SAMPLE["household"] % 7 * 1.3,
    N=12 + 6 * SAMPLE["zone"],
    year=2020 + SAMPLE["household"] % 2,
    level=pd.cut(SAMPLE["schooling"], [-1, 5, 9, 30], labels=["low", "mid", "high"]).astype(str),
).reset_index(drop=True)

DESIGN = {"weights": "w", "strata": ["zone", "half"], "clusters": "psu"}
LONELY = SAMPLE[(SAMPLE["commune"] > 12) | (SAMPLE["commune"] == 10)]
LINE = 2500


def survey(table=SAMPLE, **options):
    return bf.Survey(table, **DESIGN | options)


def replicate_factors(kind, strata, count=200, fay=0.0):
    """From each cluster's stratum to factors as (clusters, replicates), and their arguments."""
    same = np.equal.outer(strata, strata)
    n = same.sum(axis=0)
    if kind == "jackknife":
        factors = np.where(same, n / (n - 1), 1) * (1 - np.eye(len(strata)))
        scale = {"replicate_scale": list((n - 1) / n)} if not same.all() else {}
        return factors, {"replicate_type": kind, **scale}
    if kind == "bootstrap":
        rng, factors = np.random.default_rng(0), np.empty((len(strata), count))
        for members in np.unique(same, axis=0):
            size = members.sum()
            times = rng.multinomial(size - 1, np.ones(size) / size, count)
            factors[members] = times.T * size / (size - 1)
        return factors, {"replicate_type": kind}

    side = np.where(np.tril(same).sum(axis=1) == 1, 1, -1)[:, None]
    signs = side * hadamard(32)[1 + pd.factorize(strata)[0]]
    if kind == "paired":  # the jackknife with one replicate for each pair
        in_pair = pd.get_dummies(strata).to_numpy()
        return 1 + side * in_pair, {"replicate_type": "jackknife", "replicate_scale": 1}
    described = {"replicate_type": "fay", "fay": fay} if fay else {"replicate_type": "brr"}
    return 1 + (1 - fay) * signs, described


def with_replicates(table, kind, strata, **options):
    """The table with the columns rep1, rep2 and so on, and their arguments."""
    cluster, _ = pd.factorize(table["commune"])
    strata = table.groupby(cluster)[strata].first().to_numpy()
    factors, described = replicate_factors(kind, strata, **options)
    weights = pd.DataFrame(factors[cluster] * table[["w"]].to_numpy(), table.index)
    weights.columns = [f"rep{number + 1}" for number in weights]
    return table.join(weights), {"weights": "w", "replicate_weights": "rep", **described}
