"""The sentences of the report's first page, for a reader who is no statistician."""

import numpy as np
import pandas as pd

from bayesfh.diagnostics.diagnosis import Diagnosis
from bayesfh.errors import counted
from bayesfh.estimates.flags import FLAGS
from bayesfh.estimates.table import EstimateTable
from bayesfh.reporting.subject import Measure
from bayesfh.reporting.tables import in_words

_SHAPE = "The data do not have quite the shape that the model assumes."
_VARIATION = "The areas differ in ways that the model does not allow for."
_PULLED = "The model may pull some figures too high or too low."
# What each failed check means for the figures.
_IN_PLAIN_WORDS = {
    "convergence": "The calculation did not fully settle, so the ranges may be off.",
    "shape at a bound": _SHAPE,
    "residuals": _SHAPE,
    "predictive check": _SHAPE,
    "area effects": _VARIATION,
    "unequal spread": _VARIATION,
    "varying slopes": _VARIATION,
    "influential areas": "A few areas are very unlike the rest, and may be misjudged.",
    "agreement with direct": "The figures differ from the survey's own by more than chance.",
    "gain in CV": "The model adds little to what the survey says alone.",
    "unstable means": "Some figures could change much if the calculation were repeated.",
    "censored mass": _PULLED,
    "delta method": _PULLED,
    "sample against census": "The sample is unlike some of the population that it stands for.",
    "informative weights": "The way that the sample was chosen may bias the figures.",
    "clustering": "The sample came in clusters, so the ranges may be too narrow.",
    "spatial correlation": "Neighbouring areas are more alike than the model allows for.",
    "common trend": "The areas move together over time more than the model allows for.",
}


def findings(rows: pd.DataFrame, measure: Measure) -> str:
    """The middle area, how many areas clearly differ from it, and the two extremes.

    The middle is that of all areas, since low estimates are the likeliest to be suppressed.
    """
    if rows["estimate"].isna().all():
        return "It is undefined in every area."
    shown = rows[rows["flag"] != "suppress"]
    if not len(shown):
        return "Every estimate is too uncertain to quote."
    text = in_words(rows, measure)
    is_unsampled = ~rows["in_sample"].to_numpy(bool, na_value=True)

    def quoted(row: int) -> str:
        remarks = [f"range {text['range'][row]}"] if np.isfinite(rows["lower"][row]) else []
        remarks += ["no sample"] if is_unsampled[row] else []
        figure = f"{_place(text['area'][row])}, at {text['estimate'][row]}"
        return f"{figure} ({'; '.join(remarks)})" if remarks else figure

    lowest, highest = shown["estimate"].idxmin(), shown["estimate"].idxmax()
    if len(shown) == 1:
        return f"The only figure to quote is for {quoted(highest)}."
    in_order = rows["estimate"].dropna().sort_values(kind="stable").index
    middle = in_order[len(in_order) // 2]
    start = "It is"
    if len(shown) < len(rows):
        start = f"Leaving out {counted(len(rows) - len(shown), 'suppressed area')}, it is"
    sentences = [
        f"In the middle area it is {text['estimate'][middle]}.",
        _clear_differences(rows, rows["estimate"][middle]),
        f"{start} highest in {quoted(highest)}, and lowest in {quoted(lowest)}.",
    ]
    return " ".join(filter(None, sentences))


def _clear_differences(rows: pd.DataFrame, middle: float) -> str:
    if rows["lower"].isna().all():
        return ""
    counts = {"above": (rows["lower"] > middle).sum(), "below": (rows["upper"] < middle).sum()}
    clear = [f"{side} that in {_areas(count)}" for side, count in counts.items() if count]
    return (
        f"It is clearly {', and '.join(clear)}." if clear else "No area clearly differs from that."
    )


def about_changes(changes: pd.DataFrame, measure: Measure) -> str:
    """`measure` is that of the change."""
    text = in_words(changes, measure)

    def quoted(row: int) -> str:
        return f"{text['estimate'][row]} in {_place(text['area'][row])}"

    lowest, highest = quoted(changes["estimate"].idxmin()), quoted(changes["estimate"].idxmax())
    extremes = f"The {measure.with_unit} runs from {lowest} to {highest}."
    if changes["lower"].isna().all():
        return extremes
    rose, fell = (changes["lower"] > 0).sum(), (changes["upper"] < 0).sum()
    return (
        f"{extremes} It clearly rose in {_areas(rose)} and fell in {_areas(fell)}. In "
        f"{_areas(len(changes) - rose - fell)} the direction is not clear."
    )


def _areas(count: int) -> str:
    return counted(count, "area") if count else "no area"


def _place(label: str) -> str:
    """A bare number would pass for a figure."""
    return label if any(character.isalpha() for character in label) else f"area {label}"


def reliability(rows: pd.DataFrame) -> dict[str, int]:
    counts = rows["flag"].value_counts()
    return {flag: int(counts.get(flag, 0)) for flag in FLAGS} if len(counts) else {}


def trust(table: EstimateTable, diagnosis: Diagnosis | None, warnings: int) -> list[str]:
    """How the figures were made, what their ranges mean, and what the checks found."""
    return [_how(table), _ranges(table), *_checks(diagnosis, warnings)]


def _how(table: EstimateTable) -> str:
    if table.origin.fit_id is None:
        text = "These figures are estimates from a statistical model, and not counts."
    else:
        text = (
            "These figures are estimates, and not counts. A survey reaches too few in each area to "
            "be relied on alone, so a statistical model also draws on similar areas. That can make "
            "a truly unusual area look more ordinary than it is."
        )
    unsampled = 0 if table.in_sample is None else int((~table.in_sample).sum())
    if not unsampled:
        return text
    how_many = counted(unsampled, "area" if table.periods is None else "figure")
    return f"{text} For {how_many} there is no usable sample, so the model alone is used."


def _ranges(table: EstimateTable) -> str:
    if all(np.isnan(quantity["se"]).all() for quantity in table.quantities.values()):
        return "No errors were computed, so the figures' reliability is not known."
    return (
        f"Each figure has a range. If the model is right, {100 * table.level:g}% of the ranges "
        "hold the true value. Where two areas' ranges overlap much, their order is not known."
    )


def _checks(diagnosis: Diagnosis | None, warnings: int) -> list[str]:
    pointer = ""
    if warnings:
        pointer = f" Ask a statistician to read the {counted(warnings, 'technical note')} below."
    if diagnosis is None:
        return [f"The model behind the figures was not given, so it is not checked here.{pointer}"]
    if diagnosis.ok:
        return [f"The model passed its automatic checks, which cannot find every fault.{pointer}"]
    meanings = dict.fromkeys(_IN_PLAIN_WORDS.get(name, _SHAPE) for name in diagnosis.warnings)
    failed = f"The model failed {len(diagnosis.warnings)} of its automatic checks."
    return [f"{failed} {' '.join(meanings)}{pointer}"]
