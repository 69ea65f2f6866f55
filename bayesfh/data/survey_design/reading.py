"""From a table and the stated design to a checked `SurveyDesign`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfh.data.labels import factorise
from bayesfh.data.survey_design import replicate_checks
from bayesfh.data.survey_design.design import SurveyDesign
from bayesfh.data.survey_design.hidden_clusters import hidden_design, is_varied
from bayesfh.data.survey_design.options import DesignOptions
from bayesfh.data.survey_design.replicates import ReplicateWeights
from bayesfh.data.table import column, numbers, positive_numbers
from bayesfh.errors import BayesFHError, listing, warn
from bayesfh.runtime.arrays import Array, distinct_pairs


def settled(table: pd.DataFrame, options: DesignOptions, notes: list[str]) -> DesignOptions:
    """The checked options, with any replicates' columns listed in order."""
    options.check()
    names = replicate_checks.replicate_names(table, options, notes)
    return replace(options, replicate_weights=tuple(names)) if names else options


def read_people(table: pd.DataFrame, options: DesignOptions) -> Array | None:
    """Each row's number of people, if the design has a `size`."""
    return positive_numbers(table, options.size, "sizes") if options.size else None


def read_design(
    table: pd.DataFrame, options: DesignOptions, notes: list[str], time: str | None = None
) -> SurveyDesign:
    """Of all rows, in scope or not, from `settled` options. Each period of `time` is a survey.

    A cluster's label need be distinct only within its stratum.
    """
    weights = numbers(table, options.weights) if options.weights else np.ones(len(table))
    if options.has_replicates:
        return _from_replicates(table, weights, options, notes)

    stratum_of_row, labels = _strata(table, options.strata, time)
    within = np.arange(len(table))
    if options.clusters:
        within, _, _ = factorise(column(table, options.clusters))
    stratum, _, cluster = distinct_pairs(stratum_of_row, within)

    fractions = np.zeros(len(labels))
    if options.fpc is not None:
        fractions = _fractions(table, options.fpc, stratum_of_row, np.bincount(stratum), labels)
    if options.fpc is not None and not options.weights:
        weights = 1 / fractions[stratum_of_row]
        _note_one_size_for_all(options, notes)

    design = SurveyDesign(weights, cluster, stratum, 1 - fractions, options.lonely_psu or "adjust")
    _note_lonely(labels[design.is_lonely], options, notes)
    return design


def _strata(table: pd.DataFrame, strata: str | None, time: str | None) -> tuple[Array, pd.Index]:
    """Each row's stratum, and the strata's labels."""
    values = column(table, strata) if strata else pd.Series("all", table.index)
    codes, labels, _ = factorise(values)
    if time is None:
        return codes, labels
    periods, period_labels, _ = factorise(column(table, time))
    stratum, period, codes = distinct_pairs(codes, periods)
    pairs = zip(labels[stratum], period_labels[period], strict=True)
    return codes, pd.Index([f"{name} in {when}" for name, when in pairs])


def _fractions(
    table: pd.DataFrame, fpc: str | float, stratum_of_row: Array, sizes: Array, labels: pd.Index
) -> Array:
    """Each stratum's sampling fraction. As in R's survey, values of at most 1 are fractions."""
    if isinstance(fpc, str):
        values = positive_numbers(table, fpc, "population sizes or fractions")
    else:
        values = np.full(len(table), fpc)
    by_stratum = pd.Series(values).groupby(stratum_of_row)
    lowest, highest = by_stratum.min().to_numpy(), by_stratum.max().to_numpy()
    fractions = lowest if (values <= 1).all() else sizes / lowest

    is_wrong = (lowest != highest) | (fractions > 1)
    if is_wrong.any():
        given = f"Column {fpc!r}" if isinstance(fpc, str) else f"fpc={fpc:g}"
        raise BayesFHError(
            f"{given} must hold each stratum's number of first-stage units in the population, or "
            "else its sampling fraction: the same in every row, and no fewer than were sampled. It "
            f"does not in strata {listing(labels[is_wrong])}."
        )
    return fractions


def _note_one_size_for_all(options: DesignOptions, notes: list[str]) -> None:
    if options.strata and isinstance(options.fpc, float) and options.fpc > 1:
        message = (
            f"fpc={options.fpc:g} is taken as the population of each stratum, and sets the "
            "weights. If the strata differ in size, give a column."
        )
        notes.append(warn(message))


def _note_lonely(labels: pd.Index, options: DesignOptions, notes: list[str]) -> None:
    if not len(labels):
        return
    finding = (
        f"These strata have one {'cluster' if options.clusters else 'observation'}: "
        f"{listing(labels)}."
    )
    way_out = "Merge it with a similar stratum, or choose a rule with the Survey's lonely_psu=."
    if options.lonely_psu == "fail":
        raise BayesFHError(f"{finding} Such a stratum has no variance. {way_out}")
    if options.lonely_psu is None:
        effect = "Each is measured against the area's mean, which overstates the variance."
        notes.append(warn(f"{finding} {effect} {way_out}"))


def _from_replicates(
    table: pd.DataFrame, weights: Array, options: DesignOptions, notes: list[str]
) -> SurveyDesign:
    replicate_weights = np.array([numbers(table, name) for name in options.replicate_weights or ()])
    rule = replicate_checks.replicate_rule(options, len(replicate_weights))

    # A row that is out of scope may lack its replicate weights.
    is_usable = (weights > 0) & np.isfinite(replicate_weights).all(axis=0)
    usable = weights[is_usable], replicate_weights[:, is_usable]
    replicate_checks.check_complete(*usable)
    if not is_varied(*usable).any():
        raise BayesFHError(
            "The replicate weights are the same in every replicate, so they give no variance. "
            "Check the columns in replicate_weights=."
        )

    hidden = hidden_design(*usable, may_have_strata=rule.kind != "sdr")
    lacks_scales = rule.kind == "jackknife" and options.replicate_scale is None
    if lacks_scales and replicate_checks.is_jackknife(hidden):
        replicate_checks.check_unstratified(*usable, hidden)
    replicate_checks.check_factors(hidden, rule, options, notes)

    cluster = np.zeros(len(table), int)
    cluster[is_usable] = hidden.cluster
    unsampled = np.arange(hidden.stratum.max() + 1) < hidden.sampled_strata
    replicates = ReplicateWeights(replicate_weights, rule)
    return SurveyDesign(weights, cluster, hidden.stratum, 1.0 * unsampled, replicates=replicates)
