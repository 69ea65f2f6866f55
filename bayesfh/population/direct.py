"""Direct estimates from survey microdata, with design-based variances."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.labels import factorise, label_keys, locate, name_areas, near_matches, note_twins
from bayesfh.data.survey import Survey, read_survey
from bayesfh.data.table import as_table, column, complete_rows, numbers
from bayesfh.data.variances import is_usable, smooth_variances
from bayesfh.errors import BayesFHError, check_choice, check_count, check_number, listing, warn
from bayesfh.population.indicators import Indicator, Values, resolve
from bayesfh.runtime.arrays import Array

POVERTY_SHARE = 0.6


def direct(
    data: Any,
    outcome: str,
    *,
    area: str,
    weights: str | None = None,
    strata: str | None = None,
    clusters: str | None = None,
    fpc: str | None = None,
    indicators: Any = "mean",
    threshold: Any = None,
    share: float = 0.2,
    variance: str = "auto",
    replicates: int = 200,
    seed: int = 0,
    smooth: bool = False,
    covariates: Any = None,
    missing: str = "refuse",
) -> pd.DataFrame:
    """Weighted estimates by area, in a table that `FayHerriot` takes as it is.

    Parameters
    ----------
    data : DataFrame or path
        One row per sampled unit.
    outcome : str
        The mean of a 0/1 column is a proportion.
    weights, strata, clusters : str, optional
        The design. Clusters are the first-stage units, and are taken to be nested in the strata.
    fpc : str, optional
        The number of first-stage units in each stratum's population. Without it, sampling is with replacement.
    indicators, share
        As in `NestedError`'s predictions.
    threshold : float or function, optional
        The poverty line, treated as fixed. By default 60% of the weighted median.
    variance : {"auto", "linearisation", "bootstrap"}
        "auto" linearises the mean and the three poverty measures, and uses Rao and Wu's bootstrap for the rest.
    smooth : bool
        Replace the variances by `smooth_variances`, and keep the originals in `raw_variance`.
    covariates : DataFrame or path, optional
        One row per area, to be joined on. Areas that are only here get a row without an estimate.
    missing : {"refuse", "drop"}

    Returns
    -------
    DataFrame
        The area column, `indicator`, `direct`, `variance`, `se`, `n` and `n_eff`, the sample size of a simple
        random sample that is as precise (Kish's where the variance cannot say). An area with one first-stage
        unit has no variance.
    """
    check_choice("variance", variance, ("auto", "linearisation", "bootstrap"))
    table = complete_rows(
        as_table(data, [area, strata, clusters]), [area, outcome, weights, strata, clusters, fpc], missing, []
    )
    chosen = resolve(indicators, share)
    if variance == "linearisation" and (others := [item.name for item in chosen if not item.additive]):
        raise BayesFHError(f'{listing(others)} cannot be linearised here. Use variance="bootstrap" or "auto".')
    if weights and (blind := [item.name for item in chosen if not item.takes_weights]):
        raise BayesFHError(f"The function for {listing(blind)} must take an argument called weights.")
    y, survey = numbers(table, outcome), read_survey(table, weights, strata, clusters, fpc)
    codes, labels, keys = factorise(column(table, area))
    note_twins(area, labels, keys, [])
    if threshold is None:
        threshold = POVERTY_SHARE * Values(y[None], survey.weights, 0.0).step_quantile(0.5)[0]
    line = sample_threshold(threshold, y, survey.weights)
    resampled = [item for item in chosen if variance == "bootstrap" or not item.additive]
    members = rows_by_code(codes, len(labels))
    spread = _bootstrap(resampled, y, survey, members, line, check_count("replicates", replicates, 2), seed)
    lonely = np.array([len(set(survey.cluster[rows])) < 2 for rows in members])
    if lonely.any():
        remedy = "They get a smoothed one." if smooth else "Pass smooth=True, or give FayHerriot n= too."
        warn(
            "No variance can be estimated from "
            f"one {'cluster' if clusters else 'unit'}: {name_areas(labels, lonely)}. {remedy}"
        )

    frames = []
    for item in chosen:
        estimate, found, unit_variance = estimate_areas(item, y, survey, codes, members, line)
        found = np.where(lonely, np.nan, spread.get(item.name, found))
        if np.isnan(estimate).any():
            warn(f"{item.name!r} is undefined for {name_areas(labels, np.isnan(estimate))}, and is left missing.")
        n = np.bincount(codes)
        frame = pd.DataFrame({area: labels, "indicator": item.name, "direct": estimate, "variance": found})
        effective = np.bincount(codes, survey.weights) ** 2 / np.bincount(codes, survey.weights**2)
        if smooth:
            is_share = item.name == "head_count" or (item.name == "mean" and bool(np.isin(y, (0, 1)).all()))
            frame["variance"] = smooth_variances(estimate, found, effective, proportion=is_share)
        else:
            np.divide(unit_variance, found, out=effective, where=is_usable(estimate, found) & (unit_variance > 0))
        frame = frame.assign(
            se=np.sqrt(frame["variance"]), n=n, n_eff=effective, **({"raw_variance": found} if smooth else {})
        )
        frames.append(frame if covariates is None else _join(frame, as_table(covariates, [area]), area))
    result = pd.concat(frames, ignore_index=True)
    result.attrs["threshold"] = line
    return result


def sample_threshold(threshold: Any, y: Array, weights: Array | None) -> float:
    """A number as it is, or a function's value on the sample."""
    if callable(threshold):
        return float(resolve({"threshold": threshold})[0].compute(Values(y[None], weights, np.nan))[0])
    return check_number("threshold", threshold)


def rows_by_code(codes: Array, count: int) -> list[Array]:
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, minlength=count))[:-1])


def estimate_areas(item: Indicator, y: Array, survey: Survey, codes: Array, members: list[Array], line: float) -> Array:
    """Each area's estimate; for an additive indicator also its linearised variance and its variance among units."""
    found = np.full((3, len(members)), np.nan)
    if not item.additive:
        for area, rows in enumerate(members):
            if len(rows):
                found[0, area] = item.compute(Values(y[None, rows], survey.weights[rows], line))[0]
        return found
    values, n = item.compute(Values(y[:, None], None, line)), np.array([len(rows) for rows in members])
    weights = survey.weights / np.bincount(codes, survey.weights)[codes]
    found[0] = np.bincount(codes, survey.weights * values, len(n)) / np.where(
        n > 0, np.bincount(codes, survey.weights, len(n)), np.nan
    )
    deviations = values - found[0, codes]
    deviations[np.abs(deviations) <= 1e-14 * np.abs(values)] = 0
    found[1] = np.where(n > 1, survey.total_variance(weights * deviations, codes, len(n)), np.nan)
    found[2] = np.bincount(codes, weights * deviations**2, len(n)) * n / np.maximum(n - 1, 1)
    return found


def _bootstrap(
    chosen: Sequence[Indicator], y: Array, survey: Survey, members: list[Array], line: float, replicates: int, seed: int
) -> dict[str, Array]:
    if not chosen:
        return {}
    values = np.full((len(chosen), len(members), replicates), np.nan)
    for replicate in range(replicates):
        weights = survey.replicate_weights(seed, replicate)
        for area, rows in enumerate(members):
            if len(rows := rows[weights[rows] > 0]):
                population = Values(y[None, rows], weights[rows], line)
                values[:, area, replicate] = [item.compute(population)[0] for item in chosen]
    return {item.name: pd.DataFrame(found).var(axis=1).to_numpy() for item, found in zip(chosen, values, strict=True)}


def _join(frame: pd.DataFrame, covariates: pd.DataFrame, area: str) -> pd.DataFrame:
    ours, theirs = label_keys(frame[area]), label_keys(column(covariates, area))
    if shared := [name for name in covariates if name in frame and name != area]:
        raise BayesFHError(
            f"The covariates have columns that the result needs for itself: {listing(shared)}. Rename them."
        )
    if (repeated := pd.Index(theirs).duplicated()).any():
        raise BayesFHError(f"The covariates repeat the areas {listing(theirs[repeated])}. Give one row per area.")
    if (absent := locate(ours, theirs) < 0).any():
        raise BayesFHError(
            f"The covariates lack {name_areas(pd.Index(frame[area]), absent)}."
            f"{near_matches(ours[absent], theirs) or ' Give a row for every sampled area.'}"
        )
    joined = frame.reindex(locate(theirs, ours)).reset_index(drop=True)
    joined = joined.assign(indicator=frame["indicator"].iloc[0], n=joined["n"].fillna(0).astype(int))
    return joined.assign(**{name: values.array for name, values in covariates.items()})
