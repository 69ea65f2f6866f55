"""A covariate's average effect on an indicator, from draws under each of its values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfh.display import style
from bayesfh.display.style import Axes
from bayesfh.display.summary import Printable, Summary
from bayesfh.errors import BayesFHError, check_choice, listing, warn
from bayesfh.estimates.summaries import summarise
from bayesfh.results.scenarios import Scenario, ScenarioDraws, censoring_notes
from bayesfh.runtime.arrays import Array

ASSOCIATIONS = (
    "These are associations, and not causal effects: they compare units or areas that differ in "
    "one covariate and are alike in the model's others."
)
_MOST_PLOTTED = 80
_PERCENT = ["percent", "percent_lower", "percent_upper"]


class Contrast(Printable):
    """The result of a posterior's `contrast`.

    Attributes
    ----------
    notes : tuple of str
        That these are associations, and any warnings of the fit or of the contrast.
    """

    def __init__(
        self, table: pd.DataFrame, level: float, facts: Mapping[str, str], notes: Sequence[str]
    ) -> None:
        self._table, self._level, self._facts = table, level, facts
        self.notes = tuple(dict.fromkeys([ASSOCIATIONS, *notes]))

    def to_frame(self) -> pd.DataFrame:
        """One row for each covariate's change `from` one value `to` another, and each indicator.

        `at_from` and `at_to` are the indicator's posterior means under the two values. `estimate`
        is their difference, with its `se`, `lower`, `upper` and `mcse`. `percent` is the difference
        as a percentage of `at_from`, with `percent_lower` and `percent_upper`. With `by=`, `area`
        names the group.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The differences, in the indicators' own units and in per cent."""
        shown = self._table.drop(columns=["se", "mcse"]).astype({"from": str, "to": str})
        facts = {**self._facts, "Intervals": f"{100 * self._level:g}%"}
        return Summary("Average contrasts", facts, shown, self.notes)

    def plot(
        self, indicator: str | None = None, *, percent: bool = False, ax: Axes | None = None
    ) -> Axes:
        """Each difference in one indicator, the first by default, with its interval.

        Parameters
        ----------
        indicator : str, optional
            By default the first.
        percent : bool
            Whether the differences are in per cent.
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Axes
            Those that were drawn on.
        """
        table = self._table
        indicator = indicator or table["indicator"].iloc[0]
        check_choice("indicator", indicator, table["indicator"].unique().tolist())
        rows = table[table["indicator"] == indicator]
        if len(rows) > _MOST_PLOTTED:
            raise BayesFHError(
                f"{len(rows):,} contrasts are too many for one plot. Choose fewer groups, or plot "
                "to_frame() yourself."
            )
        names = [f"{row['covariate']}: {row['from']} → {row['to']}" for _, row in rows.iterrows()]
        labels = style.tick_labels(names)
        if "area" in rows:
            groups = style.tick_labels(rows["area"])
            labels = [f"{name}, {group}" for name, group in zip(labels, groups, strict=True)]

        ax = style.axes(ax, (6.4, 1.4 + 0.3 * len(rows)))
        estimate, lower, upper = rows[
            _PERCENT if percent else ["estimate", "lower", "upper"]
        ].T.values
        places = np.arange(len(rows))
        ax.axvline(0, color=style.GREY, linewidth=0.8)
        ax.hlines(places, lower, upper, color=style.SKY, linewidth=2)
        ax.plot(estimate, places, "o", color=style.BLUE)
        ax.set_yticks(places, labels)
        ax.set_ylim(len(rows) - 0.5, -0.5)
        unit = " (%)" if percent else ""
        title = (
            f"associated difference in {indicator}{unit},\nwith {100 * self._level:g}% intervals"
        )
        return style.label(ax, title, "")


@dataclass(frozen=True)
class ContrastLayout:
    """What the axes of a scenario's draws stand for. `domains` is None for one in all."""

    indicators: Sequence[str]
    domains: pd.Index | None
    level: float
    batch: int

    def table(
        self,
        by_covariate: Sequence[Sequence[Scenario]],
        draw: Callable[[Scenario], ScenarioDraws],
        notes: list[str],
    ) -> pd.DataFrame:
        """Each covariate's later scenarios against its first."""
        frames = []
        for scenarios in by_covariate:
            drawn = list(map(draw, scenarios))
            notes += map(warn, censoring_notes(scenarios, drawn))
            for scenario, (values, _) in zip(scenarios[1:], drawn[1:], strict=True):
                for name, before, after in zip(
                    self.indicators, drawn[0].values, values, strict=True
                ):
                    frames.append(self._rows(scenarios[0], scenario, name, before.T, after.T))
        table = pd.concat(frames, ignore_index=True)
        if len(undefined := table.loc[table["percent"].isna(), "indicator"].unique()):
            notes.append(
                f"{listing(undefined)} can be 0 or negative at the starting value, so some "
                "percentages are left out."
            )
        return table

    def _rows(
        self, start: Scenario, end: Scenario, indicator: str, before: Array, after: Array
    ) -> pd.DataFrame:
        """From draws of shape (draws, domains)."""
        difference = summarise(after - before, self.level, self.batch)
        at_from = np.nanmean(before, axis=0)
        has_ratio = ~(before <= 0).any(axis=0)
        ratios = np.divide(after, before, out=np.ones(before.shape), where=has_ratio)
        change = summarise(100 * (ratios - 1), self.level, self.batch)
        # The estimate is that of the two means, so that it agrees with the columns beside it.
        percent = 100 * difference["estimate"] / np.where(has_ratio, at_from, np.nan)

        count = len(at_from)
        columns: dict[str, object] = {
            "covariate": start.covariate,
            "from": pd.array([start.value] * count, dtype=object),
            "to": pd.array([end.value] * count, dtype=object),
            "indicator": indicator,
        }
        if self.domains is not None:
            columns["area"] = self.domains
        columns |= {"at_from": at_from, "at_to": at_from + difference["estimate"]}
        columns |= {name: difference[name] for name in ("estimate", "se", "lower", "upper")}
        columns["percent"] = percent
        for end_name in ("lower", "upper"):
            columns[f"percent_{end_name}"] = np.where(has_ratio, change[end_name], np.nan)
        return pd.DataFrame(columns | {"mcse": difference["mcse"]})
