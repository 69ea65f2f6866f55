"""What `screen` returns."""

import pandas as pd

from bayesfh.display import check_plots
from bayesfh.display.style import Axes
from bayesfh.display.summary import Printable, Summary

LEAST_GAP = 0.15
LEVEL = 0.01


class Screening(Printable):
    """The result of `screen`."""

    def __init__(self, table: pd.DataFrame, details: pd.DataFrame) -> None:
        self._table = table
        self._details = details

    @property
    def usable(self) -> list[str]:
        """The candidates that passed, as `covariates=` takes them."""
        return self._table.loc[self._table["usable"], "covariate"].tolist()

    def to_frame(self) -> pd.DataFrame:
        """One row for each candidate: whether it is `usable`, and if not, the `reason`.

        The columns of `details` are for its least likely statistic. `only_in_survey` and
        `only_in_census` list the labels that the other source lacks.
        """
        return self._table.copy()

    def details(self) -> pd.DataFrame:
        """One row for each `statistic` of each candidate: means, spreads and shares.

        `survey` and `census` are its two values, with the census's areas weighted as the survey's
        are. `gap` is their difference in standard deviations, or for a spread as a share of that.
        `se` and `p_value` follow the design, and `differs` is the verdict.
        """
        return self._details.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each compared candidate's least likely gap, with its 95% interval.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Axes
            Those that were drawn on.
        """
        return check_plots.covariate_gaps(self._table.dropna(subset="gap"), LEAST_GAP, ax)

    def summary(self) -> Summary:
        """The candidates, with the least comparable first."""
        table = self._table.sort_values(["usable", "p_value"], kind="stable")
        facts = {
            "Usable": f"{len(self.usable)} of {len(table)}",
            "Rule": f"a gap of over {LEAST_GAP:g}, with p under {LEVEL:g} over the number of tests",
        }
        shown = ["covariate", "usable", "statistic", "survey", "census", "gap", "p_value"]
        left_out = table[~table["usable"]]
        notes = [f"{row.covariate!r} {row.reason}." for row in left_out.itertuples()]
        compared = table.dropna(subset="gap")[shown]
        return Summary("Covariates in the survey and the census", facts, compared, notes, 20)
