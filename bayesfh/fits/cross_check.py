"""The built-in check of the Bayesian side against the analytic side."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfh.errors import warn
from bayesfh.reporting.display import Printable, Summary
from bayesfh.runtime.arrays import Array

FALSE_ALARM = 1e-4


class CrossCheck(Printable):
    """The result of `check`.

    Attributes
    ----------
    passed : bool
        Whether the two sides agree within Monte Carlo error, in every area and on average.
    """

    def __init__(self, table: pd.DataFrame, passed: bool, facts: dict[str, str]) -> None:
        self._table, self.passed, self._facts = table, passed, facts

    def __bool__(self) -> bool:
        return self.passed

    def to_frame(self) -> pd.DataFrame:
        """By area: `eb`, the mean of the `draws` with its `mcse` and `z`, and the `posterior` mean and `sd`.

        The `from_` columns add up to `posterior` minus `eb`: the change as each kind of parameter is set free.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The verdict, and each source's part of the gap in posterior standard deviations."""
        gaps = self._table.filter(like="from_").assign(total=self._table["posterior"] - self._table["eb"])
        gaps = gaps.div(self._table["sd"], axis=0)
        table = pd.DataFrame({"average": gaps.mean(), "typical size": gaps.abs().mean(), "largest": gaps.abs().max()})
        note = (
            "The table splits the posterior mean minus the EB estimate by its source, in posterior standard deviations."
        )
        return Summary(
            f"Cross-check {'passed' if self.passed else 'FAILED'}", self._facts, table.rename_axis("source"), [note]
        )


def cross_check(
    posterior: Any,
    eb: Any,
    labels: pd.Index,
    method: str,
    analytic: Array,
    simulated: tuple[Array, Array],
    stages: dict[str, Array],
    sd: Array,
) -> CrossCheck:
    mean, mcse = simulated
    z = (mean - analytic) / np.hypot(mcse, 1e-7 * (np.abs(analytic) + sd))
    pooled, limit = z.sum() / np.sqrt(len(z)), -ndtri(FALSE_ALARM / (2 * len(z)))
    # Both sides go through the family's κ, so it is tested against h on its own.
    y, link = posterior._data.y, eb._link
    inverts = np.allclose(link.kappa(link.forward(y)), y, rtol=1e-6, atol=1e-6 * np.ptp(y))
    passed = bool(np.abs(z).max() < limit and abs(pooled) < -ndtri(FALSE_ALARM / 2) and inverts)
    steps = np.diff([analytic, *stages.values()], axis=0)
    table = pd.DataFrame({"area": labels, "eb": analytic, "draws": mean, "mcse": mcse, "z": z})
    table = table.assign(
        **{f"from_{name}": step for name, step in zip(stages, steps, strict=True)}, posterior=stages["lam"], sd=sd
    )
    facts = {
        "Analytic side": {"exact": "closed form or quadrature"}.get(method, method) + ", at the REML estimates",
        "Agreement": (
            f"largest gap {np.abs(z).max():.1f} Monte Carlo standard errors (limit {limit:.1f}); pooled {pooled:.1f}"
        ),
    }
    if not inverts:
        facts["Transformation"] = "κ does not invert h"
    if not passed:
        warn(
            "The Bayesian and analytic sides disagree. Do not use either: "
            "check any transformation of your own, or report a bug."
        )
    return CrossCheck(table, passed, facts)
