"""Ranking transformations by leave-one-out cross-validation on the outcome's own scale."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayesfh.errors import BayesFHError, BayesFHWarning, check_count, counted, listing, warn
from bayesfh.fits.posterior import Posterior
from bayesfh.fits.sampling import Run, draw
from bayesfh.results.quantity import UNSTABLE_K
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import check_stored_draws
from bayesfh.runtime.progress import tracked
from bayesfh.transforms.bounded import Bounded

_POSITIVE = ("identity", "log", "box-cox", "dual")
_PROPORTIONS = ("logit", "arcsine", "dual-logistic")
_ANY_SIGN = ("identity", "modulus", "log-shift")


def compare_transforms(
    model: Any,
    transforms: Sequence[Any] | Mapping[str, Any] | None = None,
    *,
    refits: int = 20,
    seed: int = 0,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rank families by how well they predict each left-out area or unit, on the outcome's own scale.

    At area level every family is scored alike: the left-out direct estimate is normal about κ(θ), with its
    own sampling variance. The delta method's likelihood would reward a family for being sharply curved.

    Parameters
    ----------
    model : FayHerriot, NestedError, or a dict of posteriors of the same data by name
    transforms : list or dict, optional
        Names or `Transform` objects. In a dict, each value may also be a dict of the model's arguments
        (transform, lam, lam_bounds, shift, bounds, tails). By default, a few families that suit the outcome.
    refits : int
        Where Pareto k is above 0.7, importance sampling cannot be trusted, and the model is fitted again
        without that observation. This is the most such fits for each family.

    Returns
    -------
    DataFrame
        Best first, with `elpd` and its `se`, the `difference` from the best and its `difference_se`, the
        posterior mean of `lam`, and the numbers of observations `refitted` and still `unreliable`.
    """
    fits = dict(model) if isinstance(model, Mapping) else _fit_families(model, transforms, seed, progress)
    if len(fits) < 2 or not all(isinstance(fit, Posterior) for fit in fits.values()):
        raise BayesFHError("Give a model and two or more transformations, or a dict of two or more results of fit().")
    first = next(iter(fits.values()))
    if odd := [name for name, fit in fits.items() if not _same_data(fit, first)]:
        raise BayesFHError(
            f"{listing(odd)} and {next(iter(fits))!r} do not give a likelihood of the same observations, so LOO cannot "
            "compare them. Use the same rows, and compare binomial models only with each other."
        )
    pointwise, rows = {}, {}
    for name, fit in fits.items():
        pointwise[name], refitted, unreliable = _leave_one_out(fit, check_count("refits", refits, 0))
        lam = fit._draws.shape["lam"].mean() if "lam" in fit._draws.shape else fit._data.link.fixed.get("lam", np.nan)
        rows[name] = {"lam": lam, "refitted": refitted, "unreliable": unreliable}
        if unreliable:
            warn(
                f"Under {name!r}, LOO stays unreliable for {counted(unreliable, 'observation')} (Pareto k "
                "above 0.7). Raise refits=."
            )
    values = pd.DataFrame(pointwise)
    gaps, root = values.sub(values[values.sum().idxmax()], axis=0), np.sqrt(len(values))
    table = pd.DataFrame(
        {"elpd": values.sum(), "se": root * values.std(), "difference": gaps.sum(), "difference_se": root * gaps.std()}
    )
    return (
        table.join(pd.DataFrame.from_dict(rows, orient="index"))
        .sort_values("elpd", ascending=False)
        .rename_axis("transform")
    )


def _same_data(fit: Posterior, other: Posterior) -> bool:
    counts = [getattr(item._data.options, "sampling", None) == "binomial" for item in (fit, other)]
    return counts[0] == counts[1] and np.array_equal(fit._observed, other._observed)


def _fit_families(model: Any, transforms: Any, seed: int, progress: bool | None) -> dict[str, Posterior]:
    if not hasattr(model, "with_transform"):
        raise BayesFHError("Give a FayHerriot or NestedError model, or a dict of results of fit().")
    data = model._data
    if transforms is None:
        inside = ((data.y > data.link.family.domain[0]) & (data.y < data.link.family.domain[1])).all()
        bounded = _PROPORTIONS if inside else ("arcsine", "arcsine-power")
        transforms = bounded if isinstance(data.link.family, Bounded) else _POSITIVE if data.y.min() > 0 else _ANY_SIGN
    named = (
        transforms if isinstance(transforms, Mapping) else {getattr(item, "name", item): item for item in transforms}
    )
    fits = {}
    for name, choice in tracked(named.items(), "Transformations", progress):
        other = model.with_transform(**choice) if isinstance(choice, Mapping) else model.with_transform(choice)
        engine = "grid" if getattr(data.options, "sampling", "transformed") == "transformed" else "nuts"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The posterior of .* piles up|At the estimated λ", BayesFHWarning)
            fits[name] = other.fit(engine=engine, seed=seed, progress=False)
    return fits


def _leave_one_out(fit: Posterior, refits: int) -> tuple[Array, int, int]:
    from arviz_stats.base import array_stats

    check_stored_draws(len(fit._draws), 3 * len(fit._observed))
    log_likelihood = fit._log_likelihood(fit._draws).T
    with warnings.catch_warnings(action="ignore"):  # a high k is dealt with below
        log_weights, k = array_stats.psislw(log_likelihood, r_eff=1.0, axis=-1)
    values = logsumexp(log_weights + fit._log_score(fit._draws).T, axis=1) - logsumexp(log_weights, axis=1)
    doubtful = [position for position in np.argsort(-np.nan_to_num(k, nan=np.inf)) if not k[position] <= UNSTABLE_K]
    redone = doubtful[: refits * fit._knows_priors]
    for position in redone:
        problem = fit._problem.without(position)
        problem.priors = fit._problem.priors
        draws = draw(problem, Run.quickest(problem, fit.seed), False)[0]
        values[position] = logsumexp(fit._log_score(draws)[:, position]) - np.log(len(draws))
    return values, len(redone), len(doubtful) - len(redone)
