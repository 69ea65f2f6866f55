"""Quick checks, made at every unit-level fit, for what the model lacks and the data have.

Each works on the whitened residuals, which are independent standard normals if the model is right.
A check fails only if the departure is both beyond chance and large enough to matter.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtri

from bayesfh.data.pilot import pilot_fit, with_pilot_index
from bayesfh.data.units import UnitData
from bayesfh.diagnostics.checks import normality
from bayesfh.diagnostics.clustering import CLUSTERING, clustering, overdispersion
from bayesfh.diagnostics.design_checks import WEIGHTS, informative_weights
from bayesfh.diagnostics.diagnosis import ALPHA, Check
from bayesfh.diagnostics.residuals import Residuals
from bayesfh.errors import AT_BEST_CAUTION
from bayesfh.model.specification import Specification
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import stream

SPREAD, SLOPES, ERRORS = "unequal spread", "varying slopes", "residuals"

_LEAST_SHARE = 0.01
_UNAFFECTED = {
    SPREAD: ("median",),
    SLOPES: ("mean", "median"),
    ERRORS: ("mean",),
    CLUSTERING: (),
    WEIGHTS: (),
}
_HEADLINES = {
    SPREAD: "The errors' spread is unequal",
    SLOPES: "The covariates' slopes differ between areas",
    ERRORS: "The errors are not normal",
    CLUSTERING: "The sample is clustered",
    WEIGHTS: "The survey weights are related to the outcome",
}


def missing_parts(
    spec: Specification[UnitData], residuals: Residuals, weighted: bool
) -> list[Check]:
    """A part that the model has is not checked for."""
    data, parts = spec.data, spec.data.options.adaptive
    has_errors = not spec.likelihood.is_discrete
    checks = []
    is_distorted = expects_distortion(data, residuals, weighted)
    if "errors" not in parts and has_errors:
        errors = _as_in_population(data, residuals.errors) if is_distorted else residuals.errors
        checks.append(normality(ERRORS, errors, _advice("errors")))
    if "spread" not in parts and has_errors and not is_distorted:
        checks.append(unequal_spread(data, residuals.errors))
    if "slopes" not in parts:
        checks.append(varying_slopes(data, residuals))
    if data.subareas is None:
        of_rows = data.reported.trials is not None and overdispersion(data, residuals.errors)
        checks.append(of_rows if of_rows and of_rows.failed else clustering(data, residuals.errors))
    return [*checks, informative_weights(data, residuals, weighted)]


def expects_distortion(data: UnitData, residuals: Residuals, weighted: bool) -> bool:
    """Whether a weighted fit's sample is known not to look like its population."""
    return weighted and bool(informative_weights(data, residuals, weighted=False).failed)


def _as_in_population(data: UnitData, errors: Array) -> Array:
    """A subsample that keeps each unit with a chance in proportion to its weight."""
    weights = data.trimmed_weights
    assert weights is not None
    probabilities = weights / np.quantile(weights, 0.95)
    return errors[stream(0, "subsample").random(len(errors)) < probabilities]


def notes_on(checks: Sequence[Check]) -> list[str]:
    """One warning for each cure."""
    by_advice: dict[str, list[Check]] = {}
    for check in checks:
        if check.failed:
            is_adaptive = check.name in (SPREAD, SLOPES, ERRORS)
            by_advice.setdefault(_advice(None) if is_adaptive else check.advice, []).append(check)
    return [
        " ".join(f"{_HEADLINES[check.name]} ({check.finding})." for check in failed)
        + f" {AT_BEST_CAUTION} {advice}"
        for advice, failed in by_advice.items()
    ]


def is_affected(indicator: str, checks: Sequence[Check], is_linear: bool) -> bool:
    """Under a linear κ the mean does not depend on the errors' spread either."""
    failed = [check.name for check in checks if check.failed]
    if is_linear and indicator == "mean":
        failed = [name for name in failed if name != SPREAD]
    return any(indicator not in _UNAFFECTED[name] for name in failed)


def _advice(part: str | None) -> str:
    alone = f', or adaptive=["{part}"] alone' if part else ""
    return f'Give the model adaptive=True and census={alone}, and use fit(engine="fast").'


def unequal_spread(data: UnitData, errors: Array) -> Check:
    """F tests, by area and by covariate, on the normal scores of the errors' sizes.

    As in Fligner and Killeen's (1976) test, ranks keep heavy tails from passing for it.
    """
    count = len(errors)
    ranks = np.argsort(np.argsort(np.abs(errors - np.median(errors)), kind="stable"))
    sizes = ndtri(0.5 + (ranks + 1) / (2 * count + 2))
    sizes -= sizes.mean()
    by_area = data.groups.means(sizes)[data.groups.codes]
    tests = [_explained(sizes, by_area, len(data.keys) - 1)]
    x = with_pilot_index(data)
    if df := x.shape[1] - data.design.has_constant:
        tests.append(_explained(sizes, x @ np.linalg.lstsq(x, sizes)[0], df))
    failed = any(p < ALPHA / len(tests) and share > _LEAST_SHARE for p, share in tests)
    p, share = min(tests)
    finding = (
        f"areas or covariates explain {share:.0%} of the errors' sizes, "
        f"p = {min(p * len(tests), 1):.2g}"
    )
    return Check(SPREAD, failed, finding, _advice("spread"))


def _explained(values: Array, fitted: Array, df: int) -> tuple[float, float]:
    """The F test's p-value, and the share of the variance explained beyond chance."""
    left = len(values) - df - 1
    if left < 1:
        return 1.0, 0.0
    share = min(fitted @ fitted / (values @ values), 1 - 1e-12)
    statistic = share / df / ((1 - share) / left)
    adjusted = 1 - (1 - share) * (len(values) - 1) / left
    return float(fdtrc(df, left, statistic)), max(float(adjusted), 0.0)


def varying_slopes(data: UnitData, residuals: Residuals) -> Check:
    """The score test of a random slope on s, which is x'β less its mean in the area.

    With w_i = Σ_j s_ij², T = Σ_i (Σ_j s_ij e_ij)² is a sum of w_i χ²₁. Its p-value matches three
    moments (Pearson 1959).
    """
    groups, fitted = data.groups, residuals.fitted
    assert fitted is not None
    if data.covariates is not None:  # whose part of θ the residuals no longer hold
        pilot = pilot_fit(data)
        fitted = pilot.predictions(data) / pilot.residual_sd
    index = fitted - groups.means(fitted)[groups.codes]
    errors = residuals.errors / residuals.errors.std()
    weights = groups.sizes * groups.means(index**2)
    if np.count_nonzero(weights > 1e-12) < 3:
        return Check(SLOPES, None, "needs a covariate that varies within areas")
    statistic = np.sum((groups.sizes * groups.means(index * errors)) ** 2)
    first, second, third = (np.sum(weights**power) for power in (1, 2, 3))
    df = second**3 / third**2
    p = chdtrc(df, max(df + (statistic - first) * second / third, 0))
    slope_variance = max(statistic - first, 0) / second
    share = slope_variance * first / len(errors)  # of the errors' variance
    finding = f"slopes vary by about {np.sqrt(slope_variance):.0%}, p = {p:.2g}"
    return Check(SLOPES, bool(p < ALPHA and share > _LEAST_SHARE / 2), finding, _advice("slopes"))
