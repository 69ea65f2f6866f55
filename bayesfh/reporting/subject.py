"""What a report is about, in the words of its reader."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from bayesfh.errors import BayesFHError, check_choice, check_number
from bayesfh.estimates.table import EstimateTable
from bayesfh.population.indicators.catalogue import Indicator, built_in
from bayesfh.population.indicators.names import stem_of
from bayesfh.population.indicators.threshold import PovertyLine
from bayesfh.runtime.language import _, figure, percentage, plural


@dataclass(frozen=True)
class Measure:
    """One indicator as the report shows it.

    Attributes
    ----------
    name : it can stand in a sentence.
    scale, is_percent : values are multiplied by the first, and may have a per cent sign.
    is_total : whether its size follows the place's, so that places need digits of their own.
    is_count, can_vanish : whether it is a number of members; and whether it can be all but 0.
    """

    name: str
    meaning: str = ""
    unit: str = ""
    scale: float = 1
    is_percent: bool = False
    is_total: bool = False
    is_count: bool = False
    can_vanish: bool = False

    @property
    def heading(self) -> str:
        return capitalised(self.name)

    @property
    def with_unit(self) -> str:
        unit = "%" if self.is_percent else self.unit
        return f"{self.name} ({unit})" if unit else self.name

    def at(self, period: str) -> "Measure":
        return replace(self, name=_("{indicator} in {period}", indicator=self.name, period=period))

    def changed(self, first: str, second: str) -> "Measure":
        words = {"indicator": self.name, "first": first, "second": second}
        name = _("change in {indicator} from {first} to {second}", **words)
        unit = _("percentage points") if self.is_percent else self.unit
        return Measure(name, "", unit, self.scale, is_total=self.is_total, is_count=self.is_count)


@dataclass(frozen=True, kw_only=True)
class Subject:
    """The arguments of `report` that describe the figures."""

    outcome: str | None = None
    unit: str | Mapping[str, str] | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    counted: str | None = None
    when: Any = None
    where: str | None = None
    source: str | None = None
    poverty_line: float | str | None = None

    def check(self, indicators: Collection[str]) -> None:
        if not isinstance(self.poverty_line, str | None):
            check_number("poverty_line", self.poverty_line)
        units = {} if isinstance(self.unit, str | None) else self.unit
        for argument, by_indicator in (("labels", self.labels), ("unit", units)):
            is_dict = isinstance(by_indicator, Mapping)
            if not (is_dict and all(isinstance(text, str) for text in by_indicator.values())):
                raise BayesFHError(
                    f'{argument}= takes words by indicator, as in {{"head_count": "..."}}.'
                )
            for name in by_indicator:
                check_choice(argument, name, indicators)

    def completed(self, table: EstimateTable) -> "Subject":
        """With what the estimates themselves say, wherever the user gave nothing."""
        direct_of = table.origin.direct_of
        when = table.facts.get("Period")
        if table.periods is not None:
            when = span(table.periods.names[0], table.periods.names[-1])
        return replace(
            self,
            outcome=self.outcome or (direct_of and direct_of.outcome) or table.origin.outcome,
            when=when if self.when is None else self.when,
        )

    def measure(self, table: EstimateTable, indicator: str) -> Measure:
        estimand = table.estimand(indicator)
        known, label = built_in(estimand), _for(self.labels, indicator, estimand)
        unit = "" if isinstance(self.unit, str | None) else _for(self.unit, indicator, estimand)
        if known is None:
            usual = _("{name} of {outcome}", name=estimand, outcome=self.outcome)
            return Measure(label or usual, unit=unit)

        # The mean of a 0/1 outcome is a share. An area-level outcome is already a mean or the like.
        is_proportion = estimand == "mean" and tuple(table.quantities[indicator].limits) == (0, 1)
        is_published = table.origin.columns is not None and table.origin.direct_of is None
        usual, meaning = self._usual_words(known)
        if estimand == "mean" and (is_proportion or is_published):
            usual = str(self.outcome)
        is_of_line = known.uses_threshold or known.line is not None
        if label and is_of_line:  # the usual meaning speaks of poverty
            meaning = ""
        if known.is_share or is_proportion:
            return Measure(label or usual, meaning, scale=100, is_percent=True, can_vanish=True)
        return Measure(
            label or usual,
            meaning,
            unit or (self._outcomes_unit if known.has_unit else ""),
            is_total=known.is_total,
            is_count=stem_of(estimand) == "poor",
            can_vanish=is_of_line,
        )

    def _usual_words(self, known: Indicator) -> tuple[str, str]:
        words = {"outcome": self.outcome, "percent": percentage(known.quantile_share or 0)}
        label, meaning = _(known.label, **words), known.meaning and _(known.meaning, **words)
        if known.line is not None:
            label = _("{indicator}, line of {line}", indicator=label, line=self._amount(known.line))
        return label, meaning

    @property
    def _outcomes_unit(self) -> str:
        """With units by indicator, it is that of the mean."""
        return self.unit.get("mean", "") if isinstance(self.unit, Mapping) else self.unit or ""

    def _amount(self, value: float) -> str:
        return f"{figure(value, ',.7g')} {self._outcomes_unit}".strip()

    def facts(self, table: EstimateTable, regions: int = 0) -> dict[str, str]:
        """The lines that open the report. What nobody stated is left out."""
        names = [self.measure(table, indicator).with_unit for indicator in table.quantities]
        places = plural("{count} area", "{count} areas", len(table.distinct_areas))
        if regions:
            places = plural(
                "{areas} in {count} region", "{areas} in {count} regions", regions, areas=places
            )
        elif table.origin.area.casefold() not in ("area", "id"):
            places = _("{areas}, by {column}", areas=places, column=table.origin.area)
        lines = {
            _("What"): capitalised("; ".join(names)),
            _("Where"): labelled(self.where, places) if self.where else places,
            _("When"): self.when,
            _("Counted"): capitalised(self.counted or "") or _counted(table.origin.counted),
            _("Poverty line") if self._speaks_of_poverty(table) else _("Threshold"): self._line(
                table
            ),
            _("Source"): self.source,
        }
        return {name: str(text) for name, text in lines.items() if text is not None}

    def _speaks_of_poverty(self, table: EstimateTable) -> bool:
        """Unless the author has named every indicator that has the line."""
        estimands = {name: table.estimand(name) for name in table.quantities}
        with_line = [
            _for(self.labels, name, estimand)
            for name, estimand in estimands.items()
            if (known := built_in(estimand)) and known.uses_threshold
        ]
        return not (with_line and all(with_line))

    def _line(self, table: EstimateTable) -> str | None:
        """The user's words or figure, or else the estimates' own line."""
        given, unit = self.poverty_line, self._outcomes_unit
        if given is None:
            return None if table.origin.line is None else self._own_line(table.origin.line)
        if not isinstance(given, str):
            return self._amount(given)
        amount, comma, remark = given.partition(", ")
        is_bare_number = amount.replace(",", "").replace(".", "").isdigit()
        return f"{amount} {unit}{comma}{remark}" if unit and is_bare_number else given

    def _own_line(self, line: PovertyLine) -> str:
        if line.by_period:
            return "; ".join(labelled(when, self._own_line(item)) for when, item in line.by_period)
        parts = [] if line.amount is None else [self._amount(line.amount)]
        parts += [_(line.rule, column=repr(line.column))] if line.rule else []
        return ", ".join(parts)


def _for(by_indicator: Mapping[str, str], name: str, estimand: str) -> str:
    return by_indicator.get(name) or by_indicator.get(estimand, "")


def _counted(kind: str | None) -> str | None:
    if kind == "people":
        return _("People: each household or other unit counts as often as it has members")
    if kind == "units":
        return _("The survey's units, such as households: each counts once, whatever its size")
    return None


def span(first: str, last: str) -> str:
    return _("{first} to {last}", first=first, last=last)


def labelled(label: str, text: str) -> str:
    return _("{label}: {text}", label=label, text=text)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
