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


SINCE_LATEST = {
    "populations": _people_without_their_sizes,
    "geographies": _people_with_their_sizes,
    "designs": _replicates_as_their_clusters,
}
"""By program, a function from its released columns to the right values of those corrected since."""


def since_latest(name, released):
    if name not in SINCE_LATEST or not released:
        return released
    return released | SINCE_LATEST[name](released)
