"""The report's sentences."""

import numpy as np
import pandas as pd

from bayesfh.display.rounding import rounded
from bayesfh.errors import counted
from bayesfh.estimates.table import EstimateTable

ESTIMATE_CAPTIONS = {
    "intervals": "The estimates in order, beside the survey's direct estimates.",
    "shrinkage": "The model draws noisy direct estimates towards what the covariates predict.",
    "cv": "The coefficient of variation: lower is more precise.",
}
TREND_CAPTION = (
    "Each area over time. Unless there are few, those with the lowest, the middle and the highest "
    "change stand out."
)
CHANGE_CAPTION = (
    "The changes in order. One whose interval crosses the line may be no change at all."
)
WITHOUT_DIRECT_CAPTION = "The estimates in order."
FIT_CAPTIONS = {
    "qq": "Residuals and area effects lie near the line when the transformation makes them normal.",
    "predictive": "The data should stay inside the band of data sets simulated from the model.",
}
SHAPE_CAPTION = "What the data say about the transformation's parameter."
WITHOUT_FIT = "The model behind these estimates was not given, so this report does not check it."
NOTHING_TO_COMPARE = "No other estimates were given to compare with."
NO_TWIN = "This sampling model has no empirical Bayes counterpart."


def as_heading(what: str) -> str:
    """With a capital, unless it starts with the user's own column name."""
    return what[:1].upper() + what[1:] if " of " in what else what


def coverage(table: EstimateTable) -> str:
    start = f"There are estimates for {table.extent()}"
    if table.in_sample is None:
        return f"{start}."
    unsampled = int((~table.in_sample).sum())
    if not unsampled:
        return f"{start}, each with a sample."
    how_many = f"{unsampled:,}" if table.periods is None else f"{unsampled:,} of the estimates"
    return f"{start}; {how_many} have no usable sample and are predicted from the model alone."


def about_changes(changes: pd.DataFrame, what: str, level: float) -> str:
    """`what` starts with "change in"."""
    text = rounded(changes.drop(columns="indicator"))

    def quoted(row: int) -> str:
        return f"{text['estimate'][row]} in {text['area'][row]}"

    lowest, highest = quoted(changes["estimate"].idxmin()), quoted(changes["estimate"].idxmax())
    extremes = f"The {what} runs from {lowest} to {highest}."
    if changes["lower"].isna().all():
        return extremes
    rose, fell = (changes["lower"] > 0).sum(), (changes["upper"] < 0).sum()
    return (
        f"{extremes} By their {100 * level:g}% intervals, {counted(rose, 'area')} rose and "
        f"{fell:,} fell; for {len(changes) - rose - fell:,} the direction is not clear."
    )


def findings(table: EstimateTable, indicator: str) -> list[str]:
    """An indicator's range, and how far it can be trusted."""
    rows = table.rows_of(indicator)
    what = table.what(indicator)
    if rows["estimate"].isna().all():
        return [f"{as_heading(what)} is undefined in every area."]
    extremes = _extremes(rows, what, table.level)
    if rows["cv"].isna().all():
        return [f"{extremes} No errors were computed, so their reliability is not known."]
    return [extremes, _quality(rows, table.quantities[indicator].direct_cv)]


def _extremes(rows: pd.DataFrame, what: str, level: float) -> str:
    shown = rows["estimate"][rows["flag"] != "suppress"]
    if not len(shown):
        return f"Every estimate of {what} is too imprecise to publish."
    text = rounded(rows.drop(columns="indicator"))

    def quoted(row: int) -> str:
        place = f"{text['estimate'][row]} in {text['area'][row]}"
        if not np.isfinite(rows["lower"][row]):
            return place
        return f"{place} ({100 * level:g}% interval {text['lower'][row]} to {text['upper'][row]})"

    which = "" if len(shown) == len(rows) else " that are not suppressed"
    lowest, highest = quoted(shown.idxmin()), quoted(shown.idxmax())
    return f"The estimates of {what}{which} run from {lowest} to {highest}."


def _quality(rows: pd.DataFrame, direct_cv: np.ndarray) -> str:
    flags = rows["flag"].value_counts()
    publish, caution, suppress = (flags.get(name, 0) for name in ("publish", "caution", "suppress"))
    text = (
        f"By their precision, {publish:,} can be published, {caution:,} need caution and "
        f"{suppress:,} should be suppressed."
    )
    has_both = np.isfinite(direct_cv) & rows["cv"].notna().to_numpy()
    if has_both.any():
        text += (
            " Where the survey alone gives a coefficient of variation, its median is "
            f"{np.median(direct_cv[has_both]):.1%}; with the model it is "
            f"{rows['cv'][has_both].median():.1%}."
        )
    return text


def about_comparison(own: EstimateTable, other: EstimateTable, caveat: str) -> str:
    sentences = [
        f"The estimates as first predicted, against {other.facts['Method']}.",
        "Gaps are relative, and in standard errors.",
    ]
    if not (own.has_draws and other.has_draws):
        sentences.append("Empirical Bayes treats the variances and λ as known.")
    sentences += [caveat, *(note for note in other.notes if note not in own.notes)]
    return " ".join(filter(None, sentences))
