"""The built-in check of the Bayesian side against the analytic side."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfh.display.summary import Printable, Summary
from bayesfh.errors import warn
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.link import Link

FALSE_ALARM = 1e-4


class CrossCheck(Printable):
    """The result of `check`.

    Attributes
    ----------
    passed : bool
        Whether the two sides agree within Monte Carlo error, in every area and on average.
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
    beta_free, scales_free, posterior : with β set free, then the scales too, then λ too.
    sd : the posterior standard deviation.
    """

    method: str
    analytic: Array
    drawn: Array
    mcse: Array
    beta_free: Array
    scales_free: Array
    posterior: Array
    sd: Array


def cross_check(labels: pd.Index, stages: Stages, link: Link, y: Array) -> CrossCheck:
    """Judge the stages. `link` has the REML estimate of λ, and y are the sample's outcomes."""
    rounding = 1e-7 * (np.abs(stages.analytic) + stages.sd)
    z = (stages.drawn - stages.analytic) / np.hypot(stages.mcse, rounding)
    largest = np.abs(z).max()
    limit = -ndtri(FALSE_ALARM / (2 * len(z)))
    pooled = z.sum() / np.sqrt(len(z))
    # Both sides go through the family's κ, so it is tested against h on its own.
    inverts = np.allclose(link.kappa(link.forward(y)), y, rtol=1e-6, atol=1e-6 * np.ptp(y))
    passed = bool(largest < limit and abs(pooled) < -ndtri(FALSE_ALARM / 2) and inverts)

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
    method = "closed form or quadrature" if stages.method == "exact" else stages.method
    facts = {
        "Analytic side": f"{method}, at the REML estimates",
        "Agreement": (
            f"largest gap {largest:.1f} Monte Carlo standard errors (limit {limit:.1f}); pooled "
            f"{pooled:.1f}"
        ),
    }
    if not inverts:
        facts["Transformation"] = "κ does not invert h"
    if not passed:
        warn(
            "The Bayesian and analytic sides disagree. Do not use either: check any "
            "transformation of your own, or report a bug."
        )
    return CrossCheck(pd.DataFrame(columns), passed, facts)
