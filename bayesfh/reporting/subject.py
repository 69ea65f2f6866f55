"""What a report is about, in the words of its reader."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bayesfh.errors import counted
from bayesfh.estimates.table import EstimateTable
from bayesfh.population.indicators.catalogue import built_in

# By indicator: its name in a sentence, and what it means. {0} stands for the outcome.
_WORDS = {
    "mean": ("average {0}", ""),
    "total": ("total {0}", ""),
    "median": ("median {0}", "Half of the population lies below it."),
    "head_count": (
        "poverty rate",
        "The share of the population whose {0} is below the poverty line.",
    ),
    "poverty_gap": (
        "poverty gap",
        "How far {0} falls short of the poverty line on average, as a share of that line. Those "
        "above the line count as no shortfall.",
    ),
    "poverty_severity": (
        "poverty severity",
        "As the poverty gap, with more weight on those furthest below the line.",
    ),
    "gini": (
        "Gini coefficient",
        "Inequality in {0}, from 0 where all have the same to 1 where one has everything.",
    ),
    "quintile_share": (
        "top-to-bottom ratio",
        "The total {0} of the highest group, over that of the lowest group of the same size.",
    ),
}
_SHARES = ("head_count", "poverty_gap")
_WITHOUT_UNIT = (*_SHARES, "poverty_severity", "gini", "quintile_share")


@dataclass(frozen=True)
class Measure:
    """One indicator as the report shows it.

    `name` can stand in a sentence. Values are multiplied by `scale`, and followed by `sign`.
    """

    name: str
    meaning: str
    unit: str
    scale: float = 1
    sign: str = ""

    @property
    def heading(self) -> str:
        return capitalised(self.name)

    @property
    def with_unit(self) -> str:
        unit = self.sign or self.unit
        return f"{self.name} ({unit})" if unit else self.name

    def at(self, period: str) -> "Measure":
        return replace(self, name=f"{self.name} in {period}")

    def changed(self, first: str, second: str) -> "Measure":
        unit = "percentage points" if self.sign else self.unit
        return Measure(f"change in {self.name} from {first} to {second}", "", unit, self.scale)


@dataclass(frozen=True, kw_only=True)
class Subject:
    """The arguments of `report` that describe the figures.

    `of_direct` is the indicator behind an area-level model's direct estimates, if it is known.
    """

    outcome: str | None = None
    unit: str | None = None
    when: Any = None
    where: str | None = None
    source: str | None = None
    poverty_line: float | str | None = None
    of_direct: str | None = None

    def completed(self, table: EstimateTable) -> "Subject":
        """With what the estimates themselves say, wherever the user gave nothing."""
        survey = _from_direct(table)
        line = survey.get("threshold", table.facts.get("Threshold"))
        if survey and not _uses_a_line(survey["indicator"]):
            line = None
        when = table.facts.get("Period")
        if table.periods is not None:
            when = f"{table.periods.names[0]} to {table.periods.names[-1]}"
        return replace(
            self,
            outcome=self.outcome or survey.get("outcome") or table.origin.outcome,
            when=when if self.when is None else self.when,
            poverty_line=line if self.poverty_line is None else self.poverty_line,
            of_direct=survey.get("indicator"),
        )

    def measure(self, table: EstimateTable, indicator: str) -> Measure:
        kind = self.of_direct or indicator
        is_share = tuple(table.quantities[indicator].limits) == (0, 1)
        unit = "" if kind in _WITHOUT_UNIT else self.unit or ""
        if kind in _WORDS:
            name, meaning = (text.format(self.outcome) for text in _WORDS[kind])
        elif kind[:1] == "q" and kind[1:].replace(".", "", 1).isdigit():
            name = f"{kind[1:]}% quantile of {self.outcome}"
            meaning = f"{kind[1:]}% of the population lies below it."
        else:
            name, meaning, unit = f"{kind} of {self.outcome}", "", ""
        # An area-level outcome is already an average, a rate or an index.
        is_by_area = table.origin.columns is not None and self.of_direct is None
        if kind == "mean" and (is_share or is_by_area):
            name = str(self.outcome)
        if kind in _SHARES or (kind == "mean" and is_share):
            return Measure(name, meaning, "", 100, "%")
        return Measure(name, meaning, unit)

    def facts(self, table: EstimateTable) -> dict[str, str]:
        """The lines that open the report. What nobody stated is left out."""
        names = [self.measure(table, indicator).with_unit for indicator in table.quantities]
        areas = counted(len(table.distinct_areas), "area")
        if table.origin.area.casefold() not in ("area", "id"):
            areas += f", by {table.origin.area}"
        lines = {
            "What": capitalised("; ".join(names)),
            "Where": f"{self.where}: {areas}" if self.where else areas,
            "When": self.when,
            "Poverty line": self._line(),
            "Source": self.source,
        }
        return {name: str(text) for name, text in lines.items() if text is not None}

    def _line(self) -> str | None:
        line = self.poverty_line
        if line is None:
            return None
        amount, comma, how = (line if isinstance(line, str) else f"{line:,.7g}").partition(", ")
        if self.unit and amount.replace(",", "").replace(".", "").isdigit():
            amount += f" {self.unit}"
        return amount + comma + how


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _from_direct(table: EstimateTable) -> dict[str, Any]:
    """The indicator, outcome and threshold of a table that `bf.direct` or its command made."""
    columns = table.as_predicted.origin.columns
    if columns is None or table.origin.outcome != "direct":
        return {}
    found = {}
    for name in ("indicator", "outcome", "threshold"):
        values = pd.unique(columns[name].dropna()) if name in columns else []
        if name in columns.attrs:
            found[name] = columns.attrs[name]
        elif len(values) == 1:
            found[name] = values[0]
    if not isinstance(found.get("indicator"), str):
        return {}
    if isinstance(found.get("threshold"), str):
        found["threshold"] = f"each unit's own, in column {found['threshold']!r}"
    return found


def _uses_a_line(name: str) -> bool:
    indicator = built_in(name)
    return indicator is not None and indicator.uses_threshold
