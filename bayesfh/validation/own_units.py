"""Checking a unit-level model against held-out parts of its own sample."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfh.choices import Engine, HoldOut
from bayesfh.data.labels import label_keys, locate
from bayesfh.data.survey_design.options import IMPLIED_WEIGHT, DesignOptions
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, collected_warnings, warn
from bayesfh.nested_error import NestedError
from bayesfh.population.census.census import CensusRows
from bayesfh.population.census.counting import people_in_sample
from bayesfh.population.indicators.catalogue import Indicator, Indicators, resolve
from bayesfh.population.indicators.threshold import Threshold
from bayesfh.population.indicators.values import Values
from bayesfh.results.posterior import sample_of
from bayesfh.runtime.arrays import Array, distinct_pairs, rows_by_code
from bayesfh.runtime.progress import tracked
from bayesfh.runtime.streams import derive_seed, resolve_seed
from bayesfh.small_area_model import specification_of, with_data
from bayesfh.validation.folds import checked_line, dealt, dispensable

_FEWEST_HELD_OUT = 2
_POPULATION_WEIGHT = "weight in the held-out part"


def predict_held_out_units(
    model: NestedError,
    indicators: Indicators,
    hold_out: HoldOut,
    folds: int,
    threshold: Threshold | None,
    level: float,
    engine: Engine,
    weighted: bool | None,
    seed: int,
    progress: bool | None,
) -> pd.DataFrame:
    data = specification_of(model).data
    size = data.options.survey.size or data.options.census_size
    weights = data.weights_for(people_in_sample(data, size))
    line = checked_line(data.reported, weights, resolve(indicators), threshold)

    # A part of the sample keeps its weights, but has no design of its own.
    table = data.table.iloc[data.rows]
    survey = DesignOptions(weights=data.options.survey.weights)
    if data.weights is not None and survey.weights is None:
        table = table.assign(**{IMPLIED_WEIGHT: data.weights})
        survey = DesignOptions(weights=IMPLIED_WEIGHT)
    trials = data.reported.trials  # each of which is a unit of the held-out population
    by_member = 1.0 if weights is None else weights / (1 if trials is None else trials)
    population = table.assign(**{_POPULATION_WEIGHT: by_member})
    population_weight = None if weights is None else _POPULATION_WEIGHT
    pieces, fold_of = _folds(data, hold_out, folds, resolve_seed(seed))

    cases = []
    unconverged = 0
    for fold in tracked(range(folds), "Validating", progress):
        is_out = dispensable(data.x_observed, pieces, is_out=fold_of == fold)
        counts = np.bincount(data.groups.codes, is_out)
        is_scored = is_out & (counts >= _FEWEST_HELD_OUT)[data.groups.codes]
        if not is_scored.any():
            continue
        # A population must share some area with the sample, so the unscored areas come along.
        is_predicted = is_scored | (counts < _FEWEST_HELD_OUT)[data.groups.codes]
        with collected_warnings():  # of a part of the sample they would only mislead
            try:
                fit = with_data(model, table[~is_out], survey=survey).fit(
                    engine=engine, weighted=weighted, seed=derive_seed(seed, fold), progress=False
                )
                held_out: Any = CensusRows(
                    population[is_predicted],
                    counts=data.options.outcome_form.trials,
                    weights=population_weight,
                )
                estimates = fit.predict(
                    held_out,
                    indicators,
                    threshold=line,
                    keep_observed=False,
                    level=level,
                    progress=False,
                )
            except BayesFHError as error:
                raise BayesFHError(
                    f"Without part {fold + 1} of {folds}, the model fails. Try more folds. {error}"
                ) from error
        unconverged += bool(sample_of(fit).convergence.problems())
        # The estimates order their areas by their own labels, which may not be the sample's order.
        scored_areas = data.keys[np.unique(data.groups.codes[is_scored])]
        truth = _observed(data, weights, is_scored, resolve(indicators, 0.2), line)
        places = locate(label_keys(estimates.areas), scored_areas)
        truth = np.where(places[:, None] >= 0, truth[places], np.nan)
        cases.append(estimates.to_frame().assign(truth=truth.ravel()))
    if not cases:
        raise BayesFHError(
            f"No area has {_FEWEST_HELD_OUT} units to hold out at once. Use fewer folds, or "
            'hold_out="areas".'
        )
    if unconverged:
        warn(f"In {unconverged} of {folds} folds the sampler had trouble, so figures are rough.")
    return _scores(pd.concat(cases, ignore_index=True), level)


def _folds(data: UnitData, hold_out: HoldOut, folds: int, seed: int) -> tuple[Array, Array]:
    """Each sorted unit's piece, which is held out whole, and its fold."""
    if hold_out == "areas":
        pieces, areas = data.groups.codes, np.zeros(len(data.keys))
    elif data.subareas is not None:
        pieces, areas = data.subareas.groups.codes, data.subareas.areas
    elif data.options.survey.clusters or data.options.survey.has_replicates:
        areas, _, pieces = distinct_pairs(data.groups.codes, data.survey.cluster)
    else:
        pieces, areas = np.arange(len(data.y)), data.groups.codes
    return pieces, dealt([areas], folds, seed)[pieces]


def _observed(
    data: UnitData, weights: Array | None, chosen: Array, indicators: list[Indicator], line: float
) -> Array:
    """The chosen units' own indicators, as (their areas, indicators)."""
    units = np.flatnonzero(chosen)
    truth = []
    for members in rows_by_code(data.groups.codes[units], len(data.keys)):
        if len(members):
            rows = units[members]
            values = Values(
                data.observed[None, rows], None if weights is None else weights[rows], line
            )
            truth.append([indicator.compute(values)[0] for indicator in indicators])
    return np.array(truth)


def _scores(cases: pd.DataFrame, level: float) -> pd.DataFrame:
    """A case whose indicator is undefined, as a Gini of zeros is, does not count."""
    cases = cases.dropna(subset=["truth", "estimate"])
    error = cases["estimate"] - cases["truth"]
    width = cases["upper"] - cases["lower"]
    below = (cases["lower"] - cases["truth"]).clip(lower=0)
    above = (cases["truth"] - cases["upper"]).clip(lower=0)
    miss = below + above
    columns = {
        "bias": error,
        "rmse": error**2,
        "coverage": miss <= 1e-9 * width,
        "width": width,
        "score": width + 2 / (1 - level) * miss,
    }
    by_indicator = pd.DataFrame(columns).groupby(cases["indicator"].to_numpy(), sort=False)
    table = by_indicator.mean().rename_axis("indicator")
    table["rmse"] = np.sqrt(table["rmse"])
    table.insert(0, "cases", by_indicator.size())
    table.insert(4, "coverage_se", np.sqrt(level * (1 - level) / table["cases"]))
    return table
