"""Checks of the estimates: against the direct ones, and for signs that they cannot be trusted."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc, ndtri, stdtr

from bayesfh.data.labels import name_areas
from bayesfh.diagnostics.diagnosis import ALPHA, Check
from bayesfh.estimates.against_direct import FROM_DIRECT, FROM_NATION
from bayesfh.estimates.quantity import MOST_CENSORED, Quantity
from bayesfh.estimates.table import EstimateTable
from bayesfh.runtime.arrays import Array

_MOST_FOLDED = 0.25


def estimate_checks(table: EstimateTable | None, fewest_units: int, folded: bool) -> list[Check]:
    """A direct variance counts only in areas that are known to have `fewest_units` or more."""
    if table is None:
        names = ("agreement with direct", "gain in CV", "unstable means", "censored mass")
        reason = "needs the estimates: diagnose(fit.predict(census))"
        return [Check(name, None, reason) for name in names]
    main = table.quantities.get("mean", table.quantities[table.first_indicator])
    usable = np.asarray(table.in_sample) & (np.nan_to_num(table.n) >= fewest_units)
    # A small sample's Gini or quantile is biased, so only means are tested against the direct ones.
    checks = [_with_the_flags(agreement(main, usable & main.additive), table), gain(main, usable)]
    if table.has_draws:
        checks.append(stability(table))
    at_prediction = [
        Check(name, True, "found by predict", note)
        for name, note in table.doubt_notes.items()
        if name not in (FROM_NATION, FROM_DIRECT)
    ]
    return [*checks, censoring(main, table, folded), *at_prediction]


def _with_the_flags(check: Check, table: EstimateTable) -> Check:
    """The check fails too for what the prediction itself found against the direct estimates."""
    notes = [table.doubt_notes[n] for n in (FROM_NATION, FROM_DIRECT) if n in table.doubt_notes]
    return replace(check, failed=True, advice=" ".join(notes)) if notes else check


def agreement(quantity: Quantity, usable: Array) -> Check:
    """Brown et al.'s (2001) Wald test, W = Σ (direct - estimate)²/(the sum of their variances)."""
    name = "agreement with direct"
    variance = quantity["direct_se"] ** 2 + np.nan_to_num(quantity["se"]) ** 2
    terms = (quantity["direct"] - quantity["estimate"]) ** 2 / np.where(
        variance > 0, variance, np.nan
    )
    terms = _allowing_for_df(terms, quantity, variance)
    terms = terms[usable & np.isfinite(terms)]
    if len(terms) < 3:
        return Check(name, None, "too few areas have a reliable direct variance")
    p = chdtrc(len(terms), terms.sum())
    finding = f"Brown's W = {terms.sum():.1f} on {len(terms)} areas, p = {p:.2g}"
    advice = (
        "The estimates differ from the direct ones by more than chance. Check the transformation, "
        "weights and covariates."
    )
    return Check(name, bool(p < ALPHA), finding, advice)


def _allowing_for_df(terms: Array, quantity: Quantity, variance: Array) -> Array:
    """A variance from a few clusters makes a term the square of a t, and not of a normal.

    Each becomes the normal's square that is as rare, on Satterthwaite's degrees of freedom.
    """
    if "direct_df" not in quantity.columns:
        return terms
    df = np.maximum(quantity["direct_df"], 1) * (variance / quantity["direct_se"] ** 2) ** 2
    tail = stdtr(df, -np.sqrt(terms))
    return ndtri(np.maximum(tail, 1e-300)) ** 2


def gain(quantity: Quantity, usable: Array) -> Check:
    has_both = usable & (quantity.direct_cv > 0) & np.isfinite(quantity.cv)
    if not has_both.any():
        return Check("gain in CV", None, "no area has both CVs")
    model_cv = quantity.cv[has_both]
    direct_cv = quantity.direct_cv[has_both]
    ratio = np.median(model_cv / direct_cv)
    finding = (
        f"median CV {np.median(model_cv):.1%} against {np.median(direct_cv):.1%} direct; median "
        f"ratio {ratio:.2f}"
    )
    advice = "The model adds little to the direct estimates. Look for better covariates."
    return Check("gain in CV", bool(ratio > 0.95), finding, advice)


def stability(table: EstimateTable) -> Check:
    marked = np.any([quantity.unstable for quantity in table.quantities.values()], axis=0)
    finding = "no mean rests on a few draws"
    if marked.any():
        which = name_areas(table.row_labels, marked)
        finding = f"the mean is infinite or rests on a few draws for {which}"
    advice = "Report the median there, or use the default priors and bounds."
    return Check("unstable means", bool(marked.any()), finding, advice)


def censoring(quantity: Quantity, table: EstimateTable, folded: bool) -> Check:
    share = np.nan_to_num(quantity["censored"])
    marked = share > (_MOST_FOLDED if folded else MOST_CENSORED)
    finding = f"at most {share.max():.2%} of an area's mass lies outside the transformation's range"
    if marked.any():
        finding += f"; it matters for {name_areas(table.row_labels, marked)}"
    return Check("censored mass", bool(marked.any()), finding, table.origin.censoring_advice)
