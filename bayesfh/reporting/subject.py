"""What a report is about, in the words of its reader."""

from dataclasses import dataclass, replace
from typing import Any

from bayesfh.errors import counted
from bayesfh.estimates.table import EstimateTable
from bayesfh.population.indicators.catalogue import built_in
from bayesfh.population.indicators.threshold import PovertyLine

_COUNTED = {
    None: None,
    "people": "People: each household or other unit counts as often as it has members",
    "units": "The survey's units, such as households: each counts once, whatever its size",
}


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
    """The arguments of `report` that describe the figures."""

    outcome: str | None = None
    unit: str | None = None
    when: Any = None
    where: str | None = None
    source: str | None = None
    poverty_line: float | str | None = None

    def completed(self, table: EstimateTable) -> "Subject":
        """With what the estimates themselves say, wherever the user gave nothing."""
        direct_of = table.origin.direct_of
        when = table.facts.get("Period")
        if table.periods is not None:
            when = f"{table.periods.names[0]} to {table.periods.names[-1]}"
        return replace(
            self,
            outcome=self.outcome or (direct_of and direct_of.outcome) or table.origin.outcome,
            when=when if self.when is None else self.when,
        )

    def measure(self, table: EstimateTable, indicator: str) -> Measure:
        direct_of = table.origin.direct_of
        name = direct_of.indicator if direct_of else indicator
        known = built_in(name)
        if known is None:
            return Measure(f"{name} of {self.outcome}", "", "")
        label, meaning = (
            text.format(outcome=self.outcome) for text in (known.label, known.meaning)
        )

        # The mean of a 0/1 outcome is a share. An area-level outcome is already a mean or the like.
        is_proportion = name == "mean" and tuple(table.quantities[indicator].limits) == (0, 1)
        if is_proportion or (table.origin.columns is not None and direct_of is None):
            label = str(self.outcome)
        if known.is_share or is_proportion:
            return Measure(label, meaning, "", 100, "%")
        return Measure(label, meaning, self.unit or "" if known.has_unit else "")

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
            "Counted": _COUNTED.get(table.origin.counted),
            "Poverty line": self._line(table),
            "Source": self.source,
        }
        return {name: str(text) for name, text in lines.items() if text is not None}

    def _line(self, table: EstimateTable) -> str | None:
        """The user's words or figure, or else the estimates' own line."""
        given = self.poverty_line
        if given is None:
            return table.origin.line.describe(self.unit) if table.origin.line else None
        if not isinstance(given, str):
            return PovertyLine(given).describe(self.unit)
        amount, comma, remark = given.partition(", ")
        is_bare_number = amount.replace(",", "").replace(".", "").isdigit()
        return f"{amount} {self.unit}{comma}{remark}" if self.unit and is_bare_number else given


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
