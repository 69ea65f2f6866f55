"""The sentences of the report's first page, for a reader who is no statistician."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesfh.estimates.table import EstimateTable
from bayesfh.reporting.places import Places
from bayesfh.reporting.subject import Measure, labelled
from bayesfh.reporting.tables import FLAG_MEANINGS, in_words
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.language import N_, _, figure, percentage, plural

_FEWEST_RANKED = 3

_SHAPE = N_("The data do not have quite the shape that the model assumes.")
_VARIATION = N_("The areas differ in ways that the model does not allow for.")
_PULLED = N_("The model may pull some figures too high or too low.")
# What each failed check means for the figures.
_IN_PLAIN_WORDS = {
    "convergence": N_("The calculation did not fully settle, so the ranges may be off."),
    "shape at a bound": _SHAPE,
    "residuals": _SHAPE,
    "predictive check": _SHAPE,
    "area effects": _VARIATION,
    "unequal spread": _VARIATION,
    "varying slopes": _VARIATION,
    "influential areas": N_("A few areas are very unlike the rest, and may be misjudged."),
    "agreement with direct": N_("The figures differ from the survey's own by more than chance."),
    "gain in CV": N_("The model adds little to what the survey says alone."),
    "unstable means": N_("Some figures could change much if the calculation were repeated."),
    "censored mass": _PULLED,
    "delta method": _PULLED,
    "sample against census": N_("The sample is unlike some of the population that it stands for."),
    "informative weights": N_("The way that the sample was chosen may bias the figures."),
    "clustering": N_("The sample has clusters of similar units, so the ranges may be too narrow."),
    "spatial correlation": N_("Neighbouring areas are more alike than the model allows for."),
    "common trend": N_("The areas move together over time more than the model allows for."),
}


def is_quotable(rows: pd.DataFrame) -> Array:
    return (rows["estimate"].notna() & ~rows["flag"].isin(["suppress", "withheld"])).to_numpy()


def are_mostly_quotable(rows: pd.DataFrame) -> bool:
    return 2 * is_quotable(rows).sum() >= len(rows)


def headline(rows: pd.DataFrame, measure: Measure, place: str) -> str:
    """For the one row of the nation, or of all areas together."""
    if not is_quotable(rows)[0]:
        return labelled(place, _(FLAG_MEANINGS["suppress"])) + "."
    return labelled(place, _with_ranges(rows, measure).iloc[0]) + "."


def _with_ranges(rows: pd.DataFrame, measure: Measure) -> pd.Series:
    """Such as "30% (range 28% to 32%; no sample)"."""
    text = in_words(rows, measure)
    is_unsampled = ~rows["in_sample"].to_numpy(bool, na_value=True)
    has_range = rows["lower"].notna() & (text["range"] != text["estimate"])
    figures = []
    for estimate, ends, has_ends, lacks_sample in zip(
        text["estimate"], text["range"], has_range, is_unsampled, strict=True
    ):
        remarks = [_("range {ends}", ends=ends)] if has_ends else []
        remarks += [_("no sample")] if lacks_sample else []
        figures.append(f"{estimate} ({'; '.join(remarks)})" if remarks else estimate)
    return pd.Series(figures, rows.index)


def _extremes(rows: pd.DataFrame, measure: Measure, places: Places, numbered: str) -> str:
    """Empty if too few can be quoted: the highest of those would pass for the highest of all."""
    shown = rows["estimate"][is_quotable(rows)]
    if len(shown) < _FEWEST_RANKED or not are_mostly_quotable(rows):
        return ""
    figures = _with_ranges(rows, measure)
    highest, lowest = shown.idxmax(), shown.idxmin()
    if figures[highest] == figures[lowest]:
        return ""
    top, bottom = (
        _place(name, numbered) for name in places.name_of(rows["area"][[highest, lowest]])
    )
    words = {"top": top, "high": figures[highest], "bottom": bottom, "low": figures[lowest]}
    return _("highest in {top}, at {high}, and lowest in {bottom}, at {low}", **words)


def _place(name: str, numbered: str) -> str:
    """A bare number would pass for a figure."""
    return name if any(character.isalpha() for character in name) else _(numbered, code=name)


def about_regions(rows: pd.DataFrame, measure: Measure, regions: Places) -> str:
    extremes = _extremes(rows, measure, regions, N_("region {code}"))
    if not extremes:
        return ""
    if is_quotable(rows).all():
        return _("Among the regions it is {extremes}.", extremes=extremes)
    return _("Among the regions that can be quoted, it is {extremes}.", extremes=extremes)


def about_areas(
    rows: pd.DataFrame, measure: Measure, areas: Places, whole: pd.DataFrame | None
) -> str:
    """The two extremes, and how many areas clearly differ from the `whole`."""
    quotable = int(is_quotable(rows).sum())
    if not quotable:
        return _("No area's figure can be quoted.")
    if len(rows) == 1:
        return headline(rows, measure, _place(areas.name_of(rows["area"])[0], N_("area {code}")))
    sentences = []
    extremes = _extremes(rows, measure, areas, N_("area {code}"))
    if extremes and quotable == len(rows):
        sentences.append(_("Among the areas it is {extremes}.", extremes=extremes))
    elif extremes:
        sentences.append(
            plural(
                "Leaving out {count} area that cannot be quoted, it is {extremes}.",
                "Leaving out {count} areas that cannot be quoted, it is {extremes}.",
                len(rows) - quotable,
                extremes=extremes,
            )
        )
    elif quotable < len(rows):
        sentences.append(
            plural(
                "Only {count} area can be quoted, so the areas are not ranked.",
                "Only {count} areas can be quoted, so the areas are not ranked.",
                quotable,
            )
        )
    else:
        sentences.append(_("The table below has each area's figure."))
    if extremes and whole is not None and is_quotable(whole)[0] and not measure.is_total:
        sentences.append(_clear_differences(rows[is_quotable(rows)], whole["estimate"].iloc[0]))
    return " ".join(filter(None, sentences))


def _clear_differences(rows: pd.DataFrame, overall: float) -> str:
    if rows["lower"].isna().all():
        return ""
    above, below = (rows["lower"] > overall).sum(), (rows["upper"] < overall).sum()
    if not (above or below):
        return _("No area clearly differs from the overall figure.")
    return _(
        "It is clearly above the overall figure in {above}, and below it in {below}.",
        above=_areas(above),
        below=_areas(below),
    )


def about_changes(changes: pd.DataFrame, measure: Measure, areas: Places) -> str:
    """`measure` is that of the change. Its `flag` says where either end cannot be quoted."""
    shown = changes[is_quotable(changes)]
    if not len(shown):
        return _("No area's change can be quoted.")
    sentences = []
    if len(shown) >= _FEWEST_RANKED and are_mostly_quotable(changes):
        ends = [shown["estimate"].idxmin(), shown["estimate"].idxmax()]
        low, high = in_words(changes, measure)["estimate"][ends]
        bottom, top = (_place(name, "area {code}") for name in areas.name_of(changes["area"][ends]))
        words = {"low": low, "bottom": bottom, "high": high, "top": top}
        sentence = N_("The {change} runs from {low} in {bottom} to {high} in {top}.")
        sentences.append(_(sentence, change=measure.with_unit, **words))
    if shown["lower"].notna().any():
        rose, fell = (shown["lower"] > 0).sum(), (shown["upper"] < 0).sum()
        sentences.append(
            _(
                "It clearly rose in {rose} and fell in {fell}. In {others} the direction is not "
                "clear.",
                rose=_areas(rose),
                fell=_areas(fell),
                others=_areas(len(changes) - rose - fell),
            )
        )
    return " ".join(sentences)


def _areas(count: int) -> str:
    return plural("{count} area", "{count} areas", count) if count else _("no area")


def notices(levels: Sequence[tuple[Measure, pd.DataFrame]]) -> list[str]:
    """What must be said before any figure. `levels` has each indicator's rows for the areas."""
    few, none_precise = [], []
    for measure, rows in levels:
        if not are_mostly_quotable(rows):
            share = plural(
                "{quotable} of {count} area",
                "{quotable} of {count} areas",
                len(rows),
                quotable=figure(is_quotable(rows).sum()),
            )
            few.append(f"{measure.name} ({share})")
        elif rows["flag"].notna().all() and not (rows["flag"] == "publish").any():
            none_precise.append(measure.name)
    sentences = []
    if few:
        sentences.append(
            _("Few areas have a figure that can be quoted: {list}.", list="; ".join(few))
        )
    if none_precise:
        sentence = N_("No area's figure should be quoted without its range: {list}.")
        sentences.append(_(sentence, list="; ".join(none_precise)))
    return sentences


def trust(table: EstimateTable, failed: Sequence[str] | None, warnings: int) -> list[str]:
    """How the figures were made, what their ranges mean, and which checks `failed` if any ran."""
    return [_how(table), _ranges(table), _checks(failed, warnings)]


def _how(table: EstimateTable) -> str:
    if table.origin.counted is None and table.origin.fit_id is None:
        sentences = [_("These figures are estimates from a statistical model, and not counts.")]
    else:
        sentences = [
            _(
                "These figures are estimates, and not counts. A survey reaches too few in each "
                "area to be relied on alone, so a statistical model also draws on similar areas. "
                "That can make a truly unusual area look more ordinary than it is."
            )
        ]
    unsampled = 0 if table.in_sample is None else int((~table.in_sample).sum())
    if unsampled:
        figures = plural("{count} figure", "{count} figures", unsampled)
        sentence = N_("For {some} there is no usable sample, so the model alone is used.")
        sentences.append(_(sentence, some=_areas(unsampled) if table.periods is None else figures))
    return " ".join(sentences)


def _ranges(table: EstimateTable) -> str:
    has_errors = any(np.isfinite(quantity["se"]).any() for quantity in table.quantities.values())
    if not (has_errors or table.has_draws):
        return _("No errors were computed, so the figures' reliability is not known.")
    return _(
        "Each figure has a range. If the model is right, {level} of the ranges hold the true "
        "value. Where two areas' ranges overlap much, their order is not known.",
        level=percentage(table.level),
    )


def _checks(failed: Sequence[str] | None, warnings: int) -> str:
    if failed is None:
        sentences = [_("The model behind the figures was not given, so it is not checked here.")]
    elif not failed:
        sentences = [_("The model passed its automatic checks, which cannot find every fault.")]
    else:
        meanings = dict.fromkeys(_IN_PLAIN_WORDS.get(name, _SHAPE) for name in failed)
        sentence = N_("The model failed {number} of its automatic checks.")
        sentences = [_(sentence, number=len(failed)), *map(_, meanings)]
    if warnings:
        sentences.append(
            plural(
                "Ask a statistician to read the {count} technical note below.",
                "Ask a statistician to read the {count} technical notes below.",
                warnings,
            )
        )
    return " ".join(sentences)
