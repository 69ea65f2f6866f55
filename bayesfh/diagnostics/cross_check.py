"""The built-in check of the Bayesian side against the analytic side."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfh.diagnostics.draw_check import check_draws
from bayesfh.display.summary import Printable, Summary
from bayesfh.engines.sample import PosteriorSample
from bayesfh.errors import warn
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.self_check import family_faults

FALSE_ALARM = 2e-4
_EACH = FALSE_ALARM / 3  # for the largest gap, the pooled gap and the fitted draws


class CrossCheck(Printable):
    """The result of `check`.

    Attributes
    ----------
    passed : bool
        Whether the fitted draws follow the posterior density, the family is consistent, and the
        two sides' means agree within Monte Carlo error. A right fit fails once in 5,000.
    """

    def __init__(self, table: pd.DataFrame, passed: bool, facts: dict[str, str]) -> None:
        self.passed = passed
        self._table = table
        self._facts = facts

    def __bool__(self) -> bool:
        return self.passed

    def to_frame(self) -> pd.DataFrame:
        """By area: `eb`, the `draws`' mean with `mcse` and `z`, the `posterior` mean and `sd`.

        The `from_` columns add up to `posterior` minus `eb`. They are the changes as each kind of
        parameter is set free.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The verdict, and each source's part of the gap in posterior standard deviations."""
        gaps = self._table.filter(like="from_")
        gaps["total"] = self._table["posterior"] - self._table["eb"]
        gaps = gaps.div(self._table["sd"], axis=0)
        columns = {
            "average": gaps.mean(),
            "typical size": gaps.abs().mean(),
            "largest": gaps.abs().max(),
        }
        note = (
            "The table splits the posterior mean minus the EB estimate by its source, in "
            "posterior standard deviations."
        )
        title = f"Cross-check {'passed' if self.passed else 'FAILED'}"
        return Summary(title, self._facts, pd.DataFrame(columns).rename_axis("source"), [note])


@dataclass(frozen=True, kw_only=True)
class Stages:
    """Area means as the parameters go from their REML estimates to their posterior.

    Attributes
    ----------
    analytic : at the estimates, by the analytic code's `method`.
    drawn, mcse : the same from draws of the Bayesian code, and their Monte Carlo error.
    exact_mcse : that error as the analytic code's variance gives it.
    beta_free, scales_free, posterior : with β set free, then the scales too, then λ too.
    sd : the posterior standard deviation.
    """

    method: str
    analytic: Array
    drawn: Array
    mcse: Array
    exact_mcse: Array
    beta_free: Array
    scales_free: Array
    posterior: Array
    sd: Array


def _gaps(stages: Stages) -> tuple[Array, float]:
    """The drawn means' gaps in standard errors, by area and pooled.

    Skewed draws that miss their rare large values have both a low mean and a low variance, and
    those that meet one have both high. The larger of the two errors is therefore safe on each side.
    """
    rounding = 1e-7 * (np.abs(stages.analytic) + stages.sd)
    exact = np.hypot(stages.exact_mcse, rounding)
    gaps = (stages.drawn - stages.analytic) / exact
    variances = (stages.mcse / exact) ** 2
    pooled = gaps.sum() / np.sqrt(max(len(gaps), variances.sum()))
    return gaps / np.sqrt(np.maximum(variances, 1)), float(pooled)


def cross_check(labels: pd.Index, stages: Stages, sample: PosteriorSample) -> CrossCheck:
    """Judge the stages, the fitted draws and the family."""
    z, pooled = _gaps(stages)
    largest = np.abs(z).max()
    limit = -ndtri(_EACH / (2 * len(z)))
    method = "closed form or quadrature" if stages.method == "exact" else stages.method
    facts = {
        "Analytic side": f"{method}, at the REML estimates",
        "Agreement": (
            f"largest gap {largest:.1f} Monte Carlo standard errors (limit {limit:.1f}); pooled "
            f"{pooled:.1f}"
        ),
    }
    problems = []
    if not (largest < limit and abs(pooled) < -ndtri(_EACH / 2)):
        problems.append("the Bayesian and analytic sides disagree")

    verdict = check_draws(sample)
    if verdict is None:
        facts["Fitted draws"] = "not tested, as a saved fit does not hold your own priors"
    else:
        facts["Fitted draws"] = (
            f"{verdict.draws} against the posterior density, p = {verdict.p:.2g} (least for "
            f"{verdict.parameter})"
        )
        if not verdict.p > _EACH:
            problems.append(f"the draws of {verdict.parameter} do not follow the posterior")

    # Both sides go through the family, so it is tested on its own.
    data = sample.model.data
    faults = family_faults(data.link, data.slope_points, sample.model.spec.shape_bounds)
    facts["Transformation"] = " and ".join(faults) or "κ and the slope agree with h"
    problems += faults
    if problems:
        warn(
            f"The cross-check failed: {'; '.join(problems)}. Do not use these estimates. Check any "
            "transformation of your own and any warning of the sampler, or report a bug."
        )
    columns = {
        "area": labels,
        "eb": stages.analytic,
        "draws": stages.drawn,
        "mcse": stages.mcse,
        "z": z,
        "from_beta": stages.beta_free - stages.analytic,
        "from_sigma_u": stages.scales_free - stages.beta_free,
        "from_lam": stages.posterior - stages.scales_free,
        "posterior": stages.posterior,
        "sd": stages.sd,
    }
    return CrossCheck(pd.DataFrame(columns), not problems, facts)
