"""What the releases had wrong. docs/upgrading.md explains each."""

import numpy as np
from release import cases_0_2

import bayesfh as bf

CALLS = {
    "a3a4c47": {"bayesfh.FayHerriot": ["sampling has another default"]},
    "dad564c": {},
}

COLUMNS_IN_0_2 = {
    "area family box-cox": ["EB/flag"],  # λ is below 0, so there is no mean to publish
    "direct": ["all/n_eff"],  # it left out the sampling fraction where the variance could not say
    "populations": [
        *("relative line/direct", "relative line/direct_se"),  # the line was unweighted
        # In one draw, rounding made the median school poor: 552 of 1,103, where 551 is right.
        *("relative line/se", "relative line/cv", "relative line/mcse"),
        "by/flag",  # a low rate with a narrow interval was suppressed
    ],
    "saved area-original": ["details/censored"],  # shares near 1e-6 had only one digit
}
FILLED_IN_0_2 = ("/direct", "/direct_se")  # 0.1 left some of their values missing
CHECKS_ADDED_IN_0_2 = ["unequal spread", "varying slopes", "clustering"]


def _people_without_their_sizes(released):
    """The census's "k" is not in the sample, so the sample cannot say what these estimate."""
    return {
        column: np.full_like(released[column], np.nan)
        for column in ("weights/direct", "weights/direct_se")
    }


def _people_with_their_sizes(released):
    """They were for households. Weights that hold the sizes gave the right ones in 0.2 too."""
    sample = cases_0_2.HOUSEHOLDS.eval("weight = weight * size")
    model = bf.NestedError("spending ~ 1", sample, area="commune", weights="weight")
    table = model.fit_eb().predict(cases_0_2.VIETNAM, draws=2, **cases_0_2.POVERTY).to_frame()
    return {f"people/{column}": table[column].to_numpy() for column in ("direct", "direct_se")}


def _replicates_as_their_clusters(released):
    """The jackknife's df and verdict are those of the communes that it leaves out."""
    has_variance = np.isfinite(released["clusters/variance"])
    right = {"replicates/df": released["clusters/df"]}
    for column in ("replicates/variance", "replicates/se"):
        right[column] = np.where(has_variance, released[column], np.nan)
    is_from_design = ~(released["replicates/variance"] > 1e-20) | ~has_variance
    is_from_design |= released["replicates/indicator"] == "gini"
    sizes = np.where(is_from_design, released["clusters/n_eff"], released["replicates/n_eff"])
    return right | {"replicates/n_eff": sizes}


def _rates_that_stop_at_one(released):
    """Some draws went past 1. By bisection, each draw's factor now allows for their stopping."""
    posterior = cases_0_2.grid(cases_0_2.households(area="commune"))
    estimates = posterior.predict(cases_0_2.VIETNAM, ["mean", "head_count", "total"])
    adjusted = estimates.benchmark(0.2, se=0.02, indicator="head_count")
    sizes = cases_0_2.VIETNAM.groupby("commune").size()[estimates.areas].to_numpy()
    before, shares = estimates.draws("head_count").to_numpy(), sizes / sizes.sum()
    targets = adjusted.draws("head_count").to_numpy() @ shares
    assert np.allclose([targets.mean(), targets.std(ddof=1)], [0.2, 0.02])

    low, high = np.zeros(len(targets)), np.full(len(targets), 100.0)
    for _ in range(50):
        factor = (low + high) / 2
        draws = np.minimum(before * factor[:, None], 1)
        low, high = np.where(draws @ shares < targets, (factor, high), (low, factor))
    mean, sd = draws.mean(axis=0), draws.std(axis=0, ddof=1)
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    columns = {"estimate": mean, "se": sd, "cv": sd / mean, "mcse": sd / np.sqrt(len(draws))}
    right = {}
    for name, values in (columns | {"lower": lower, "median": median, "upper": upper}).items():
        right[f"benchmarked/{name}"] = released[f"benchmarked/{name}"].copy()
        right[f"benchmarked/{name}"][released["benchmarked/indicator"] == "head_count"] = values
    return right


def _cautioned(column, rows=slice(None)):
    def right(released):
        flags = released[column].copy()
        flags[rows] = np.where(flags[rows] == "publish", "caution", flags[rows])
        return {column: flags}

    return right


def _geographies(released):
    return _people_with_their_sizes(released) | _rates_that_stop_at_one(released)


SINCE_LATEST = {
    "populations": _people_without_their_sizes,
    "geographies": _geographies,
    "designs": _replicates_as_their_clusters,
    # The area variance is estimated as 0, and the fit warned that its errors are understated.
    "area family dual": _cautioned("EB/flag"),
    "area family dual-logistic": _cautioned("EB/flag"),
    "structure": _cautioned("robust/flag", [10]),  # it is 1.07, beside a direct 0.615 ± 0.1
}
"""By program, a function from its released columns to the right values of those corrected since."""


def since_latest(name, released):
    if name not in SINCE_LATEST or not released:
        return released
    return released | SINCE_LATEST[name](released)
