"""Ranking models by how near they come to the direct estimates of held-out clusters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.choices import HoldOut
from bayesfh.data.labels import factorise, label_keys
from bayesfh.data.survey_design.design import SurveyDesign
from bayesfh.data.survey_design.reading import read_people
from bayesfh.data.table import column
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, collected_warnings, listing
from bayesfh.fay_herriot import FayHerriot
from bayesfh.nested_error import NestedError
from bayesfh.population.indicators.catalogue import Indicators, resolve
from bayesfh.population.indicators.threshold import Threshold
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.progress import tracked
from bayesfh.runtime.streams import derive_seed, resolve_seed
from bayesfh.small_area_model import specification_of
from bayesfh.survey.estimation import SampleByArea
from bayesfh.survey.survey import Survey, rows_with, table_and_design, weighted_rows
from bayesfh.validation.candidates import (
    Candidate,
    Question,
    description_of,
    predictions,
    subject_of,
    survey_of,
)
from bayesfh.validation.folds import checked_line, dealt, dispensable


def compare_on_held_out_clusters(
    candidates: Mapping[str, Candidate],
    survey: Survey | None,
    indicators: Indicators,
    threshold: Threshold | None,
    fitting: Mapping[str, Any],
    hold_out: HoldOut,
    folds: int,
    seed: int,
    progress: bool | None,
) -> pd.DataFrame:
    """With θ̂ an area's estimate without a fold, and d that fold's direct one, its score is

        Σ s (θ̂ - d)², over the folds, where s is each fold's share of the area's weights.

    Between two models, the difference is then a weighted mean of unit values. So it has no more
    bias than the whole sample's direct estimates, even if a fold has only one cluster of the area.
    """
    outcome, area, form = subject_of(candidates)
    of_units = [specification_of(m).data for m in candidates.values() if isinstance(m, NestedError)]
    if survey is None and not of_units:
        raise BayesFHError("Area-level models keep no microdata. Pass the survey, as survey=.")
    survey = survey or survey_of(of_units[0])
    _, options = table_and_design(survey)
    rows = form.prepared(rows_with(survey, [area], [outcome]), outcome)
    rows, answer = form.with_answers(rows.reset_index(drop=True), outcome)
    with collected_warnings():  # the models have given them
        rows, design = weighted_rows(rows, options, "drop", also_needed=[answer, area, form.trials])

    reported, (codes, _, keys) = form.read(rows, outcome), factorise(column(rows, area))
    members = read_people(rows, options) if reported.trials is None else reported.trials
    weights, resolved = design.for_people(members).weights, resolve(indicators)
    if others := [item.name for item in resolved if not item.additive]:
        raise BayesFHError(
            f"A few clusters give a biased {listing(others)}, so it cannot rank models. Ask for "
            "the mean or a poverty measure."
        )
    line = checked_line(reported, weights, resolved, _common_line(candidates, threshold))
    question = Question(outcome, area, form, [item.name for item in resolved], line, keys, fitting)
    sample = SampleByArea(reported.values, design, codes, len(keys), line)
    unit_values = {item.name: sample.unit_values(item) for item in resolved}

    seed = resolve_seed(seed)
    pieces, fold_of = _folds(design, codes, hold_out, folds, seed)
    gaps: dict[tuple[str, str], list[Array]] = {}
    shares = []
    for fold in tracked(range(folds), "Validating", progress):
        is_out = _for_every_formula(of_units, rows, pieces, fold_of == fold)
        held_out = np.bincount(codes, weights * is_out)
        shares.append(held_out / np.bincount(codes, weights))
        kept = _part(rows, design, options, ~is_out)
        for name, candidate in candidates.items():
            try:
                with collected_warnings():  # of a part of the sample they would only mislead
                    predicted = predictions(
                        candidate, kept, question, derive_seed(seed, fold) % 2**31
                    )
            except BayesFHError as error:
                raise BayesFHError(
                    f"Without part {fold + 1} of {folds}, {name!r} fails. {error}"
                ) from error
            if not predicted:
                raise BayesFHError(f"{name!r} estimates none of {listing(question.indicators)}.")
            for indicator, estimates in predicted.items():
                totals = np.bincount(codes, weights * is_out * unit_values[indicator])
                direct = totals / np.where(held_out > 0, held_out, np.inf)
                gaps.setdefault((indicator, name), []).append(estimates - direct)

    rankings = {
        indicator: _ranking(
            {n: np.array(g) for (i, n), g in gaps.items() if i == indicator}, shares
        )
        for indicator in dict.fromkeys(indicator for indicator, _ in gaps)
    }
    return pd.concat(rankings, names=["indicator", "model"])


def _common_line(candidates: Mapping[str, Candidate], threshold: Threshold | None) -> Any:
    """The user's, or else that of an area-level model's direct estimates."""
    of_tables = [
        description_of(model).get("threshold")
        for model in candidates.values()
        if isinstance(model, FayHerriot)
    ]
    line = next((line for line in (threshold, *of_tables) if line is not None), None)
    if isinstance(line, str):
        raise BayesFHError("To rank models, the poverty line must be one amount. Give threshold=.")
    return line


def _folds(
    design: SurveyDesign, areas: Array, hold_out: HoldOut, folds: int, seed: int
) -> tuple[Array, Array]:
    """Each row's piece, which is held out whole, and its fold. Areas are split evenly."""
    if hold_out == "areas":
        return areas, dealt([np.zeros(areas.max() + 1)], folds, seed)[areas]
    clusters, first_rows, pieces = np.unique(design.cluster, return_index=True, return_inverse=True)
    return pieces, dealt([design.stratum[clusters], areas[first_rows]], folds, seed)[pieces]


def _for_every_formula(
    of_units: list[UnitData], rows: pd.DataFrame, pieces: Array, is_out: Array
) -> Array:
    """Less the pieces that some unit-level model cannot do without."""
    for data in of_units:
        theirs, ours = (label_keys(column(t, data.options.area)) for t in (data.table, rows))
        if np.array_equal(theirs, ours):  # otherwise the model has dropped some rows
            is_out = dispensable(data.x_observed[np.argsort(data.rows)], pieces, is_out)
    return is_out


def _part(rows: pd.DataFrame, design: SurveyDesign, options: Any, is_kept: Array) -> Survey:
    """Those rows as a survey of the whole population. Any replicate weights no longer fit it."""
    weights = design.weights * design.weights.sum() / design.weights[is_kept].sum()
    columns = {options.weights or "weight in this part": weights}
    roles = {"strata": options.strata, "clusters": options.clusters}
    if options.has_replicates:
        roles = {"strata": "stratum in this part", "clusters": "cluster in this part"}
        columns |= {
            roles["strata"]: design.stratum[design.cluster],
            roles["clusters"]: design.cluster,
        }
    table = rows.assign(**columns)[is_kept]
    return Survey(table, weights=next(iter(columns)), size=options.size, **roles)


def _ranking(gaps: Mapping[str, Array], shares: list[Array]) -> pd.DataFrame:
    """From each model's gaps, as (folds, areas). Only areas that all the models estimate count."""
    is_scored = np.isfinite(list(gaps.values())).all(axis=(0, 1)) & (np.sum(shares, axis=0) > 0)
    weights = np.array(shares)[:, is_scored]

    def by_area(power: int) -> pd.DataFrame:
        return pd.DataFrame(
            {name: np.average(g[:, is_scored] ** power, 0, weights) for name, g in gaps.items()}
        )

    scores = by_area(2)
    differences = scores.sub(scores[scores.mean().idxmin()], axis=0)
    columns = {
        "areas": len(scores),
        "bias": by_area(1).mean(),
        "score": scores.mean(),
        "difference": differences.mean(),
        "difference_se": differences.sem(),
    }
    return pd.DataFrame(columns).sort_values("score")
