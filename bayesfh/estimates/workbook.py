"""The sheets of the Excel workbook."""

import numpy as np
import pandas as pd

from bayesfh.data.labels import label_keys, locate
from bayesfh.errors import collected_warnings
from bayesfh.estimates.change import change_within
from bayesfh.estimates.table import EstimateTable


def sheets_of(table: EstimateTable) -> dict[str, pd.DataFrame]:
    facts = dict(table.summary().facts)
    notes = [table.legend(), *table.notes]
    of_fit = {}
    if table.origin.fit_tables is not None:
        fit = table.origin.fit_tables.get()
        facts = {**fit.facts, **facts, **fit.provenance}
        notes += fit.notes
        of_fit = {"parameters": fit.parameters, "diagnostics": fit.diagnostics}

    estimates = table.frame()
    over_time = {}
    if table.periods is not None:
        with collected_warnings() as doubts:
            over_time = {"by period": _by_period(table), "changes": _changes(table)}
        notes += doubts
        if table.periods.labels.dtype.kind not in "iuf":
            names = table.periods.names[table.periods.codes]
            estimates["time"] = names.repeat(len(table.quantities))
    return {
        "estimates": estimates,
        **over_time,
        "model": pd.DataFrame(facts.items(), columns=["item", "value"]),
        **of_fit,
        "notes": pd.DataFrame({"note": list(dict.fromkeys(notes))}),
    }


def _by_period(table: EstimateTable) -> pd.DataFrame:
    """The estimates with one column for each period."""
    periods, areas = table.with_periods("This sheet"), table.distinct_areas
    rows = locate(label_keys(table.areas), label_keys(areas))
    frames = []
    for name, quantity in table.quantities.items():
        values = np.full((len(areas), len(periods.labels)), np.nan)
        values[rows, periods.codes] = quantity["estimate"]
        labels = pd.DataFrame({"area": areas, "indicator": name})
        frames.append(pd.concat([labels, pd.DataFrame(values, columns=periods.names)], axis=1))
    return pd.concat(frames, ignore_index=True)


def _changes(table: EstimateTable) -> pd.DataFrame:
    """From the first sampled period to the last, and from each period to the next."""
    periods = table.with_periods("This sheet")
    whole = tuple(map(periods.position, table.sampled_span()))
    steps = [(position, position + 1) for position in range(len(periods.labels) - 1)]
    frames = []
    for first, second in dict.fromkeys([whole, *steps]):
        changes = change_within(table, periods.labels[first], periods.labels[second], None)
        changes.insert(1, "from", periods.names[first])
        changes.insert(2, "to", periods.names[second])
        frames.append(changes)
    return pd.concat(frames, ignore_index=True)
