"""Models at either level, fitted again to a part of their survey."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfh.data.area_tables.description import described_estimates
from bayesfh.data.areas import AreaData
from bayesfh.data.labels import label_keys, locate
from bayesfh.data.outcome_form import OutcomeForm
from bayesfh.data.table import column
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, listing
from bayesfh.estimates.estimates import Estimates, table_of
from bayesfh.fay_herriot import FayHerriot
from bayesfh.nested_error import NestedError
from bayesfh.results.posterior import sample_of
from bayesfh.runtime.arrays import Array
from bayesfh.small_area_model import specification_of, with_data
from bayesfh.survey.direct import direct
from bayesfh.survey.direct_columns import COLUMNS
from bayesfh.survey.survey import Survey, table_and_design

type Candidate = NestedError | FayHerriot | Callable[[Survey], Any]

_POPULATIONS = 400
_OF_DIRECT = (*COLUMNS, "df", "raw_variance")


@dataclass(frozen=True)
class Question:
    """What every candidate must estimate.

    Attributes
    ----------
    keys : those of the sampled areas.
    fitting : arguments for `fit`.
    """

    outcome: str
    area: str
    form: OutcomeForm
    indicators: list[str]
    line: float
    keys: Array
    fitting: Mapping[str, Any]


def subject_of(candidates: Mapping[str, Candidate]) -> tuple[str, str, OutcomeForm]:
    """The outcome, the area and the outcome's form, on which the models must agree."""
    subjects = {}
    for name, model in candidates.items():
        if isinstance(model, NestedError):
            data = specification_of(model).data
            subjects[name] = data.outcome, data.options.area, data.options.outcome_form
        elif isinstance(model, FayHerriot):
            outcome = description_of(model)["outcome"]
            subjects[name] = outcome, specification_of(model).data.options.area, OutcomeForm()
        elif not callable(model):
            raise BayesFHError(f"{name!r} must be a model before it is fitted, or a function.")
    if len(candidates) < 2 or not subjects:
        raise BayesFHError("Give two or more candidates, of which at least one is a model.")
    if len(set(subjects.values())) > 1:
        raise BayesFHError(
            f"{listing(subjects)} differ in their outcome or areas. Give them the same."
        )
    return next(iter(subjects.values()))


def description_of(model: FayHerriot) -> dict[str, Any]:
    data = specification_of(model).data
    description = described_estimates(data.table, data.outcome)
    if "outcome" not in description or "category" in description or data.panel is not None:
        raise BayesFHError(
            "An area-level model's direct estimates must be made again from a part of the survey. "
            'So give it bf.direct\'s table for one period, with the formula "direct ~ ..."; or '
            "give a function that makes the model from a Survey."
        )
    return description


def survey_of(data: UnitData) -> Survey:
    options = {name: value for name, value in vars(data.options.survey).items() if value}
    return Survey(data.all_rows, **options)


def predictions(
    candidate: Candidate, survey: Survey, question: Question, seed: int
) -> dict[str, Array]:
    """By indicator, the estimates for the question's areas. They are NaN where there is none."""
    fitting = {"seed": seed, "progress": False, **question.fitting}
    if isinstance(candidate, NestedError):
        result = _of_units(candidate, survey, question, fitting)
    elif isinstance(candidate, FayHerriot):
        result = _of_areas(candidate, survey, question, fitting | {"weighted": None})
    else:
        result = candidate(survey)
        result = result if isinstance(result, Estimates) else result[question.area]

    table = table_of(result)
    places = locate(question.keys, label_keys(table.areas))
    line = table.origin.line
    if line is not None and line.amount is not None and not np.isclose(line.amount, question.line):
        raise BayesFHError(
            f"Its poverty line is {line.amount:g}, and not {question.line:g}. Give one threshold= "
            "to all."
        )
    return {
        table.estimand(name): np.where(places >= 0, quantity["estimate"][places], np.nan)
        for name, quantity in table.quantities.items()
        if table.estimand(name) in question.indicators
    }


def _of_units(
    model: NestedError, survey: Survey, question: Question, fitting: dict[str, Any]
) -> Estimates:
    table, design = table_and_design(survey)
    if specification_of(model).data.weights is None:  # then it is to stay unweighted
        design = replace(design, weights=None)
    post = with_data(model, table, survey=design).fit(**fitting)
    draws = min(_POPULATIONS, len(sample_of(post).draws))
    return post.predict(
        indicators=question.indicators, threshold=question.line, draws=draws, progress=False
    )


def _of_areas(
    model: FayHerriot, survey: Survey, question: Question, fitting: dict[str, Any]
) -> Estimates:
    data: AreaData = specification_of(model).data
    description = description_of(model)
    covariates = data.rows_as_given.drop(columns=list(_OF_DIRECT), errors="ignore")
    rows = survey.to_frame()
    is_known = locate(label_keys(column(rows, question.area)), data.keys) >= 0
    if not is_known.all():
        raise BayesFHError("Its table lacks some of the survey's areas. Give it a row for each.")
    table = direct(
        survey,
        question.outcome,
        area=question.area,
        indicators=description["indicator"],
        threshold=description.get("threshold"),
        covariates=covariates,
        smooth="raw_variance" in data.table,
    )
    if table.attrs.get("size") != description.get("size"):
        raise BayesFHError("It counts people and the survey units, or the reverse. Match size=.")
    if data.options.df and data.options.df not in table:  # this part has no cluster of several
        table[data.options.df] = table["n"] - 1
    return with_data(model, table).fit(**fitting).predict(progress=False)
