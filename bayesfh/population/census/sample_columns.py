"""What a population's columns are held against: the sample's value labels and splines' ranges."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from bayesfh.data.files.value_labels import VALUE_LABELS
from bayesfh.data.labels import factorise
from bayesfh.data.prepared import ModelData
from bayesfh.data.table import column, numbers


@dataclass(frozen=True)
class SampleColumns:
    """By column, where it applies: labels by their codes; whether it is numeric; and its range."""

    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    numeric: frozenset[str] = frozenset()
    spline_ranges: dict[str, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def of(cls, data: ModelData) -> "SampleColumns":
        return cls.of_table(data.table, data.used_columns, data.design.formula.spline_columns)

    @classmethod
    def of_table(
        cls, table: pd.DataFrame, names: Sequence[str], in_splines: Sequence[str] = ()
    ) -> "SampleColumns":
        labels = table.attrs.get(VALUE_LABELS, {})
        used = {name: column(table, name) for name in names}
        splines = {name: numbers(table, name) for name in in_splines}
        return cls(
            {name: labels[name] for name in used if name in labels},
            frozenset(name for name, values in used.items() if values.dtype.kind in "iuf"),
            {name: (values.min(), values.max()) for name, values in splines.items()},
        )

    def aligned(self, table: pd.DataFrame) -> pd.DataFrame:
        """Where one side has labels and the other their codes, it follows the sample."""
        own_labels = table.attrs.get(VALUE_LABELS, {})
        changed = {}
        for name, labels in self.value_labels.items():
            if name in table and name not in own_labels:
                known = set(labels.values())
                recoding = {code: label for code, label in labels.items() if code not in known}
                changed[name] = _recoded(column(table, name), recoding)
        for name in self.numeric & own_labels.keys() & set(table.columns):
            codes = {label: code for code, label in own_labels[name].items()}
            changed[name] = pd.to_numeric(column(table, name).astype(object).map(codes))
        return table.assign(**changed) if changed else table

    def beyond_splines(self, table: pd.DataFrame) -> dict[str, int]:
        """By column, how many rows lie outside the sample's range."""
        counts = {}
        for name, (low, high) in self.spline_ranges.items():
            values = numbers(table, name)
            counts[name] = int(((values < low) | (values > high)).sum())
        return counts


def _recoded(values: pd.Series, recoding: dict[str, str]) -> pd.Series:
    codes, _, keys = factorise(values)
    if not recoding.keys() & set(keys):
        return values
    labels = pd.array([recoding.get(key, key) for key in keys], dtype="str")
    return pd.Series(labels.take(codes, allow_fill=True), values.index)
