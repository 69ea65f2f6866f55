"""Reading replicate weights, and checking their numbering, type and factors against themselves."""

import re

import numpy as np
import pandas as pd

from bayesfh.choices import ReplicateType
from bayesfh.data.labels import clean_name
from bayesfh.data.survey_design.hidden_clusters import HiddenDesign
from bayesfh.data.survey_design.options import DesignOptions
from bayesfh.data.survey_design.replicates import ReplicateRule
from bayesfh.data.table import numbers
from bayesfh.errors import BayesFHError, listing, warn
from bayesfh.runtime.arrays import Array

_MOST_REPLICATES = 10_000


def replicate_names(table: pd.DataFrame, options: DesignOptions, notes: list[str]) -> list[str]:
    """The columns, in the order of the factors. A single text is what precedes their numbers."""
    given = options.replicate_weights
    if given is None:
        return []
    if isinstance(given, str):
        names = _numbered_columns(table, given, str(options.weights), notes)
    else:
        names = list(map(clean_name, given))
    if len(set(names)) < max(2, len(names)):
        raise BayesFHError(
            f"replicate_weights= needs two or more columns, each once, not [{listing(names)}]."
            ' Give their names, or what those have before their numbers, such as "rep".'
        )
    return names


def _numbered_columns(table: pd.DataFrame, stem: str, weights: str, notes: list[str]) -> list[str]:
    by_number: dict[int, str] = {}
    for name in table.columns:
        match = re.fullmatch(re.escape(stem) + r"_?(\d+)", name)
        if match and by_number.setdefault(int(match[1]), name) != name:
            raise BayesFHError(
                f"The columns {by_number[int(match[1])]!r} and {name!r} have the same replicate "
                "number. List the right ones in replicate_weights=."
            )

    # Some surveys give the full sample's weight the number 0.
    if 0 in by_number and np.allclose(
        numbers(table, by_number[0]), numbers(table, weights), rtol=1e-4, equal_nan=True
    ):
        del by_number[0]

    first, last = min(by_number, default=1), max(by_number, default=0)
    expected = range(1 if first == 2 else first, min(last, first + _MOST_REPLICATES))
    if absent := set(expected) - by_number.keys():
        message = (
            f"The replicate weights {stem!r} run to number {last}, but lack "
            f"{listing(sorted(absent))}. If columns were lost, the variances are wrong. If not, "
            "list the columns in replicate_weights=."
        )
        notes.append(warn(message))
    return [by_number[number] for number in sorted(by_number)]


def replicate_rule(options: DesignOptions, count: int) -> ReplicateRule:
    kind = options.replicate_type
    assert kind is not None  # `DesignOptions.check` has seen to that
    if options.replicate_scale is None:
        scales = np.full(count, _usual_scale(kind, count, options.fay))
    else:
        scales = np.array(options.replicate_scale)
        are_valid = np.isfinite(scales).all() and (scales >= 0).all() and scales.any()
        if len(scales) not in (1, count) or not are_valid:
            raise BayesFHError(
                f"replicate_scale= takes one positive number, or {count}: one for each, and 0 for "
                "a stratum that was taken whole."
            )
    centre = options.replicate_centre or ("estimate" if kind == "sdr" else "mean")
    return ReplicateRule(kind, np.broadcast_to(scales, count), centre == "estimate")


def _usual_scale(kind: ReplicateType, count: int, fay: float | None) -> float:
    if kind == "jackknife":
        return (count - 1) / count
    if kind == "bootstrap":
        return 1 / (count - 1)
    if kind == "sdr":
        return 4 / count
    return 1 / (count * (1 - (fay or 0)) ** 2)


def check_complete(weights: Array, replicate_weights: Array) -> None:
    ratio = replicate_weights.sum(axis=1).mean() / weights.sum()
    if not 0.5 < ratio < 2:
        raise BayesFHError(
            f"The replicate weights sum to {ratio:.3g} times the weights. They must be "
            "complete; if they are factors, multiply them by the weights first."
        )


def check_unstratified(weights: Array, replicate_weights: Array, hidden: HiddenDesign) -> None:
    """Each replicate of the plain jackknife raises every weight that it keeps, by 1/(R - 1)."""
    would_show = weights / (len(replicate_weights) - 1) > _resolution(replicate_weights)
    is_unchanged = np.isclose(replicate_weights, weights, rtol=1e-9)[:, would_show]
    if hidden.sampled_strata > 1 or (is_unchanged.size and is_unchanged.mean() > 0.4):
        raise BayesFHError(
            "Each of these replicates leaves most weights as they are, so the jackknife is "
            "stratified. Give its factors with replicate_scale=: (n - 1)/n for a replicate whose "
            "stratum has n clusters, or 1 for a paired jackknife."
        )


def _resolution(replicate_weights: Array) -> float:
    """The unit to which the weights seem to be rounded, or 0."""
    some = replicate_weights[:, :1000]
    for digits in range(5):
        if np.allclose(some, some.round(digits), rtol=1e-9):
            return 10.0**-digits
    return 0.0


def check_factors(
    hidden: HiddenDesign, rule: ReplicateRule, options: DesignOptions, notes: list[str]
) -> None:
    """With the right scales, every method gives a cluster's factors F the variance 1 - f:

        Σ_r scale_r (F_r - F̄)² = 1 - f.

    Were it c times that, so would every variance be. A mismatch is refused if the weights are
    plainly of another type. Otherwise it may be meant, and draws a warning.
    """
    deviations = hidden.factors - hidden.factors.mean(axis=1, keepdims=True)
    variances = deviations**2 @ rule.scales
    ratio = float(np.median(variances[variances > 0])) if variances.any() else 0.0
    kind, arguments = _apparent_type(deviations)
    are_scales_given = options.replicate_scale is not None

    # Calibration adds to the factors' variance. Only a bootstrap or given scales can hold an f.
    may_be_bootstrap = rule.kind == "bootstrap" and kind != "fay"
    least = 0.3 if are_scales_given or may_be_bootstrap else 0.75
    is_off = not least < ratio < 1.75
    is_out_of_order = are_scales_given and kind == "jackknife" and variances.max() > 1.3
    if is_off:
        finding = (
            f"These replicate weights look like {arguments}. As they are described, every variance "
            f"would be about {ratio:.2g} times the right one."
        )
        if not are_scales_given and (kind != rule.kind or kind == "fay"):
            raise BayesFHError(
                f"{finding} Correct the type; or, if the survey's documentation has other factors, "
                "give them as replicate_scale=."
            )
        notes.append(warn(f"{finding} Check replicate_scale= against the survey's documentation."))
    elif is_out_of_order:
        message = (
            "Some of the factors in replicate_scale= are too large for their replicates' strata. "
            "Check that they are in the order of the replicates."
        )
        notes.append(warn(message))


def is_jackknife(hidden: HiddenDesign) -> bool:
    deviations = hidden.factors - hidden.factors.mean(axis=1, keepdims=True)
    return _apparent_type(deviations)[0] == "jackknife" or hidden.factors.shape[1] <= 4


def _apparent_type(deviations: Array) -> tuple[ReplicateType, str]:
    """The type that the factors' deviations, as (clusters, replicates), have; and its arguments."""
    squares = deviations**2
    mean_square = squares.mean(axis=1)
    size = float(np.sqrt(np.median(mean_square)))

    # Half-samples move every cluster by the same amount in every replicate.
    unevenness = np.median(np.abs(deviations).std(axis=1) / np.sqrt(mean_square))
    if unevenness < 0.25 and size > 0.9:
        return "brr", 'replicate_type="brr"'
    if unevenness < 0.25:
        return "fay", f'replicate_type="fay" with fay={1 - size:.2g}'

    # A jackknife moves a cluster far in one replicate, or in two if its stratum has two.
    largest_share = np.median(squares.max(axis=1) / squares.sum(axis=1))
    largest_move = np.median(np.abs(deviations).max(axis=1))
    if largest_share > 0.45 and abs(largest_move - 1) < 0.3:
        return "jackknife", 'replicate_type="jackknife"'

    # Successive differences leave a row alone in half the replicates, and else move it by 1/√2.
    at_rest = np.mean(np.abs(deviations) < 0.25)
    moved = np.mean(np.abs(np.abs(deviations) - np.sqrt(0.5)) < 0.25)
    if min(at_rest, moved) > 0.35 and at_rest + moved > 0.9:
        return "sdr", 'replicate_type="sdr"'
    return "bootstrap", 'replicate_type="bootstrap"'
