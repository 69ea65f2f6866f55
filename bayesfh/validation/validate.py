"""The public function."""

from collections.abc import Mapping

import pandas as pd

from bayesfh.choices import Engine, HoldOut, values_of
from bayesfh.errors import BayesFHError, check_choice, check_count
from bayesfh.nested_error import NestedError
from bayesfh.population.indicators.catalogue import Indicators
from bayesfh.population.indicators.threshold import Threshold
from bayesfh.survey.survey import Survey
from bayesfh.validation.against_direct import compare_on_held_out_clusters
from bayesfh.validation.candidates import Candidate
from bayesfh.validation.own_units import predict_held_out_units


def validate(
    model: NestedError | Mapping[str, Candidate],
    indicators: Indicators = "mean",
    *,
    hold_out: HoldOut = "units",
    folds: int = 3,
    threshold: Threshold | None = None,
    level: float = 0.95,
    engine: Engine = "fast",
    weighted: bool | None = None,
    seed: int = 0,
    progress: bool | None = None,
    survey: Survey | None = None,
) -> pd.DataFrame:
    """Fit without a part of the sample, and test the fit on that part.

    Given one model, it tests the intervals. An area's held-out units are a small population whose
    indicators are known. Coverage well under `level` shows that the intervals are too short. Good
    coverage is weaker evidence, since the few units' own noise fills much of each interval.

    Given a dict of models, at either level, it ranks them. Each predicts the whole areas, and is
    scored against the design-based estimates from the held-out clusters. Their noise adds the same
    to every score, so the differences estimate those of the mean squared errors.

    Parameters
    ----------
    model : NestedError, or a dict by name
        The dict may hold a `NestedError` that has its `census=`; a `FayHerriot` of `bf.direct`'s
        table, which competes for that table's indicator; or a function from a `Survey` to the
        areas' `Estimates` or to the result of `bf.estimate`.
    indicators, threshold, level
        As in `predict`. The line is taken once, from the whole sample. Models are ranked only for
        means and poverty measures.
    hold_out : {"units", "areas"}
        Units of every area, which tests the estimates for sampled areas; clusters or sub-areas are
        held out whole. Or whole areas, which tests those for areas without a sample.
    folds : int
        The sample is split into so many parts, and each is held out once. Units that are all there
        is of a category stay in.
    engine, weighted, seed, progress
        As in `fit`. The held-out indicators follow the survey's weights and any sizes.
    survey : Survey, optional
        For a ranking, the survey that all the models are of. By default it is the first
        `NestedError`'s.

    Returns
    -------
    DataFrame
        For one model, by indicator: the number of `cases`, each an area in one fold; their `bias`
        and `rmse`; the `coverage`, its standard error and the intervals' mean `width`; and Gneiting
        and Raftery's interval `score`, for which lower is better.

        For a dict, by indicator and model, best first: the number of `areas`; the mean gap from the
        held-out estimates, `bias`; the mean squared gap, `score`; and its `difference` from the
        best model's, with the standard error `difference_se`.

    Examples
    --------
    >>> model = bf.NestedError("enrolment ~ type", schools_sample, area="county", transform="log")
    >>> list(bf.validate(model, ["mean", "gini"], hold_out="areas").index)
    ['mean', 'gini']
    """
    check_choice("hold_out", hold_out, values_of(HoldOut))
    folds = check_count("folds", folds, 2)
    if isinstance(model, Mapping):
        fitting = {"engine": engine, "weighted": weighted}
        splitting = hold_out, folds, seed, progress
        return compare_on_held_out_clusters(
            model, survey, indicators, threshold, fitting, *splitting
        )
    if not isinstance(model, NestedError) or survey is not None:
        raise BayesFHError(
            "validate() takes a NestedError model; or a dict of two or more models at either "
            "level, to which alone survey= applies."
        )
    return predict_held_out_units(
        model, indicators, hold_out, folds, threshold, level, engine, weighted, seed, progress
    )
