"""The diagnostic checks, each on plain arrays, and the verdict over them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from bayesfh.data.labels import name_areas
from bayesfh.errors import counted, listing
from bayesfh.reporting.display import Printable, Summary
from bayesfh.results.quantity import Quantity
from bayesfh.results.table import MOST_CENSORED
from bayesfh.runtime.arrays import Array

ALPHA = 0.002
"""The level of each test. A dozen are run, and frequent false alarms would teach users to ignore them."""


@dataclass(frozen=True)
class Check:
    name: str
    failed: bool | None
    finding: str
    advice: str = ""


class Diagnosis(Printable):
    """The result of `diagnose`: a `verdict`, `advice`, and a table with one row per check."""

    def __init__(self, checks: Sequence[Check]) -> None:
        self._checks = list(checks)

    @property
    def warnings(self) -> list[str]:
        """The names of the checks that found something."""
        return [check.name for check in self._checks if check.failed]

    @property
    def ok(self) -> bool:
        """Whether no check found anything."""
        return not self.warnings

    @property
    def advice(self) -> list[str]:
        """What to do about each warning."""
        return [f"{check.name.capitalize()}: {check.advice}" for check in self._checks if check.failed]

    @property
    def verdict(self) -> str:
        """One sentence."""
        run = sum(check.failed is not None for check in self._checks)
        if self.ok:
            return f"None of the {run} checks found a problem."
        return f"{len(self.warnings)} of {run} checks found a problem: {', '.join(self.warnings)}."

    def to_frame(self) -> pd.DataFrame:
        """The columns check, status ("ok", "warning" or "skipped"), finding and advice."""
        status = {None: "skipped", False: "ok", True: "warning"}
        rows = [
            (check.name, status[check.failed], check.finding, check.advice if check.failed else "")
            for check in self._checks
        ]
        return pd.DataFrame(rows, columns=["check", "status", "finding", "advice"])

    def summary(self) -> Summary:
        """The verdict over the checks, and the advice."""
        rows = self.to_frame().itertuples()
        return Summary(self.verdict, {row.check: f"[{row.status}] {row.finding}" for row in rows}, None, self.advice)


def normality(name: str, values: Array, advice: str) -> Check:
    """Fails when Shapiro-Wilk rejects and the departure is large enough to matter."""
    from scipy import stats

    if len(values) < 5 or np.ptp(values) < 1e-9:
        return Check(name, None, "too few values")
    ordered = np.sort(values)
    thinned = ordered[((np.arange(5000) + 0.5) * len(values) / 5000).astype(int)] if len(values) > 5000 else ordered
    skewness, kurtosis, p = stats.skew(values), stats.kurtosis(values), stats.shapiro(thinned).pvalue
    failed = bool(p < ALPHA and (abs(skewness) > 0.3 or abs(kurtosis) > 0.6))
    return Check(
        name, failed, f"skewness {skewness:.2f}, excess kurtosis {kurtosis:.2f}, Shapiro-Wilk p = {p:.2g}", advice
    )


def predictive(observed: Array, replicated: Array) -> Check:
    def features(y: Array) -> Array:
        return np.array([*np.quantile(y, [0, 0.1, 0.5, 0.9, 1], axis=-1), y.std(axis=-1)])

    ours, theirs = features(observed)[:, None], features(replicated)
    tails = np.minimum((theirs <= ours).mean(axis=1), (theirs >= ours).mean(axis=1))
    names, worst = (
        ("minimum", "10% quantile", "median", "90% quantile", "maximum", "standard deviation"),
        tails.argmin(),
    )
    finding = (
        f"the data's {names[worst]} is the least typical feature: {tails[worst]:.1%} of replicated data sets go as far"
    )
    advice = "The model does not reproduce the data's shape. Try other families with bf.compare_transforms."
    return Check("predictive check", bool(tails[worst] < ALPHA / 2), finding, advice)


def agreement(quantity: Quantity, usable: Array) -> Check:
    """Brown et al.'s (2001) Wald test of the model estimates against the direct ones."""
    variance = quantity["direct_se"] ** 2 + np.nan_to_num(quantity["se"]) ** 2
    terms = ((quantity["direct"] - quantity["estimate"]) ** 2 / np.where(variance > 0, variance, np.nan))[usable]
    terms = terms[np.isfinite(terms)]
    if len(terms) < 3:
        return Check("agreement with direct", None, "too few areas have a reliable direct variance")
    p = chdtrc(len(terms), terms.sum())
    advice = (
        "The estimates differ from the direct ones by more than chance. "
        "Check the transformation, weights and covariates."
    )
    return Check(
        "agreement with direct",
        bool(p < ALPHA),
        f"Brown's W = {terms.sum():.1f} on {len(terms)} areas, p = {p:.2g}",
        advice,
    )


def gain(quantity: Quantity, usable: Array) -> Check:
    direct_cv = quantity["direct_se"] / np.where(quantity["direct"] != 0, np.abs(quantity["direct"]), np.nan)
    both = usable & (direct_cv > 0) & np.isfinite(quantity.cv)
    if not both.any():
        return Check("gain in CV", None, "no area has both CVs")
    ratio = np.median(quantity.cv[both] / direct_cv[both])
    finding = (
        f"median CV {np.median(quantity.cv[both]):.1%} against {np.median(direct_cv[both]):.1%} direct; "
        f"median ratio {ratio:.2f}"
    )
    return Check(
        "gain in CV",
        bool(ratio > 0.95),
        finding,
        "The model adds little to the direct estimates. Look for better covariates.",
    )


def influence(cook: Array, standardised: Array, labels: pd.Index) -> Check:
    """Cook's distance above 1, or a residual that is extreme among this many."""
    marked = (cook > 1) | (2 * ndtr(-np.abs(standardised)) < ALPHA / len(labels))
    finding = f"standing out: {name_areas(labels, marked)}; " if marked.any() else ""
    finding += f"largest Cook's distance {cook.max():.2g}, largest standardised effect {np.abs(standardised).max():.1f}"
    return Check(
        "influential areas",
        bool(marked.any()),
        finding,
        "Check those areas' data, and refit without them to see what moves.",
    )


def stability(quantities: Sequence[Quantity], labels: pd.Index) -> Check:
    marked = np.any([quantity.unstable for quantity in quantities], axis=0)
    finding = (
        f"the mean is infinite or rests on a few draws for {name_areas(labels, marked)}"
        if marked.any()
        else "no mean rests on a few draws"
    )
    return Check(
        "unstable means", bool(marked.any()), finding, "Report the median there, or use the default priors and bounds."
    )


def censoring(quantity: Quantity, labels: pd.Index, folded: bool) -> Check:
    share = np.nan_to_num(quantity["censored"])
    marked = share > (0.25 if folded else MOST_CENSORED)
    finding = f"at most {share.max():.2%} of an area's mass lies outside the transformation's range"
    finding += f"; it matters for {name_areas(labels, marked)}" if marked.any() else ""
    advice = 'Use a family whose range is the whole line, such as "dual", "log" or "logit".'
    return Check("censored mass", bool(marked.any()), finding, advice)


def delta_method(change: Array, proportion: bool) -> Check:
    """`change` is how far log h′ moves over one standard error; under the log it is about the CV."""
    strained = int((~(change <= 0.3)).sum())
    finding = f"the transformation's slope changes by over 30% within one standard error in {counted(strained, 'area')}"
    advice = (
        "Sampling variances do not carry over well to the transformed scale. "
        f'Fit with sampling="{"binomial" if proportion else "original"}".'
    )
    return Check("delta method", strained > 0.2 * len(change), finding, advice)


def covariates(names: Sequence[str], gaps: Array, errors: Array) -> Check:
    """Gaps between sample and census means, and their standard errors, both in standard deviations."""
    marked = (2 * ndtr(-np.abs(gaps) / np.maximum(errors, 1e-12)) < ALPHA / len(gaps)) & (np.abs(gaps) > 0.1)
    finding = f"the largest gap in means is {np.abs(gaps).max():.2f} standard deviations"
    finding += f"; beyond chance for {listing(np.array(names)[marked].tolist())}" if marked.any() else ""
    advice = "Check that these covariates have the same definition, units and date in the sample and the census."
    return Check("sample against census", bool(marked.any()), finding, advice)


def extrapolation(leverage: Array, sampled: Array, labels: pd.Index) -> Check:
    if sampled.all():
        return Check("sample against census", None, "every area has a sample")
    marked = leverage > 3 * leverage[sampled].max()
    finding = (
        f"{name_areas(labels, marked) if marked.any() else 'no area'} without a sample lies far outside "
        "the sampled covariates"
    )
    return Check(
        "sample against census",
        bool(marked.any()),
        finding,
        "Their estimates are extrapolations. Check their covariates.",
    )


def informative_weights(scores: Sequence[float], weighted: bool) -> Check:
    """`scores` are z statistics for the weights' link with the residuals, within and between areas."""
    p = min(1.0, 2 * len(scores) * ndtr(-max(map(abs, scores))))
    finding = f"the weights' link with the residuals has p = {p:.2g}" + (
        "; this fit uses the weights" if weighted else ""
    )
    advice = (
        "Selection seems related to the outcome. "
        "Add the design's variables to the formula, or use fit_eb(weighted=True)."
    )
    return Check("informative weights", bool(p < ALPHA and not weighted), finding, advice)
