"""The estimates of independent surveys, joined as the periods of one table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.area_tables.panel import period_names
from bayesfh.data.labels import factorise
from bayesfh.errors import BayesFHError, listing
from bayesfh.estimates.change import paired_at_random
from bayesfh.estimates.comparability import check_independent, differences
from bayesfh.estimates.origin import Origin, named_columns
from bayesfh.estimates.periods import Periods
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.table import EstimateTable
from bayesfh.population.indicators.threshold import PovertyLine
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.covariance import BlockCovariance
from bayesfh.survey.kept_totals import KeptTotals


def over_time(by_period: Mapping[Any, EstimateTable]) -> EstimateTable:
    """Periods that are numbers are put in order, and others keep the order given."""
    labels = pd.Index(list(by_period))
    are_numbers = labels.dtype.kind in "iuf"
    labels = labels.sort_values() if are_numbers else labels
    tables = [by_period[label] for label in labels]
    names, messages = _checked(tables)

    # The rows go area by area, and within an area period by period.
    areas = tables[0].areas.append([table.areas for table in tables[1:]])
    area_codes, distinct_areas, _ = factorise(areas.to_series())
    period_codes = np.repeat(np.arange(len(tables)), [len(table.areas) for table in tables])
    rows = np.lexsort((period_codes, area_codes))
    steps = (labels - labels[0]).to_numpy() if are_numbers else np.arange(len(labels))

    def stacked(field: str) -> Any:
        arrays = [getattr(table, field) for table in tables]
        return None if any(array is None for array in arrays) else np.concatenate(arrays)[rows]

    named = dict(zip(period_names(labels), tables, strict=True))
    quantities = {
        name: _stacked([table.quantities[name] for table in tables]).take(rows) for name in names
    }
    table = EstimateTable(
        areas=distinct_areas[area_codes[rows]],
        periods=Periods(labels, steps, period_codes[rows]),
        level=tables[0].level,
        quantities=quantities,
        in_sample=stacked("in_sample"),
        n=stacked("n"),
        sizes=stacked("sizes"),
        facts=_facts(named),
        origin=_origin(named, rows),
        notes=tuple(f"{period}: {note}" for period, item in named.items() for note in item.notes),
        rules={name: rule for item in tables for name, rule in item.rules.items()},
    )
    return table.with_warnings(messages)


def _checked(tables: Sequence[EstimateTable]) -> tuple[list[str], list[str]]:
    """The indicators that all have, and the warnings."""
    for first, second in combinations(tables, 2):
        check_independent(first, second)
    if len({(table.level, table.has_draws) for table in tables}) > 1:
        raise BayesFHError(
            "The estimates must have one level=, and be all posteriors or all empirical Bayes. "
            "Predict them alike, or use change(), which takes any two."
        )
    every = dict.fromkeys(name for table in tables for name in table.quantities)
    names = [name for name in every if all(name in table.quantities for table in tables)]
    if not names:
        raise BayesFHError(
            f"The estimates have no indicator in common, among {listing(every)}. Predict them with "
            "the same indicators and poverty lines."
        )
    messages = [text for pair in pairwise(tables) for text in differences(*pair, names)]
    if lone := [name for name in every if name not in names]:
        messages.append(f"Left out {listing(lone)}, which some of the periods lack.")
    return names, list(dict.fromkeys(messages))


def _stacked(parts: Sequence[Quantity]) -> Quantity:
    """Fits with one seed share their random numbers, so their draws are paired at random."""
    sizes = tuple(len(part["estimate"]) for part in parts)
    columns = {
        name: np.concatenate([part[name] for part in parts])
        for name in dict.fromkeys(name for part in parts for name in part.columns)
    }
    doubts = {}
    for name in dict.fromkeys(name for part in parts for name in part.doubts):
        marks = [part.doubts.get(name, False) for part in parts]
        doubts[name] = np.concatenate(list(map(np.broadcast_to, marks, sizes)))

    draws: Array | None = None
    if all_draws := [part.draws for part in parts if part.draws is not None]:
        count = max(map(len, all_draws))
        draws = np.hstack([paired_at_random(one, count, fit) for fit, one in enumerate(all_draws)])
    blocks = tuple(part.covariance for part in parts if part.covariance is not None)
    return replace(
        parts[0],
        columns=columns,
        doubts=doubts,
        draws=draws,
        limits=(min(part.limits[0] for part in parts), max(part.limits[1] for part in parts)),
        batch=max(part.batch for part in parts),
        covariance=BlockCovariance(blocks, sizes) if len(blocks) == len(parts) else None,
    )


def _by_period(texts: Mapping[str, str]) -> str:
    if len(set(texts.values())) == 1:
        return next(iter(texts.values()))
    return "; ".join(f"{period}: {text}" for period, text in texts.items())


def _facts(named: Mapping[str, EstimateTable]) -> dict[str, str]:
    topics = dict.fromkeys(topic for table in named.values() for topic in table.facts)
    facts = {
        topic: _by_period({period: table.facts.get(topic, "no") for period, table in named.items()})
        for topic in topics
        if topic != "Period"
    }
    return facts | {"Periods": "each is a fit of its own, and they are taken to be independent"}


def _origin(named: Mapping[str, EstimateTable], rows: Array) -> Origin:
    """Each period keeps its table of areas. At unit level the last census names the regions."""
    origins = [table.origin for table in named.values()]
    last, last_table = origins[-1], list(named.values())[-1]
    columns = None
    known = [named_columns(origin.columns) for origin in origins if origin.columns is not None]
    if len(known) == len(origins):
        columns = pd.concat(known, join="inner", ignore_index=True).iloc[rows]
    lines = {period: table.origin.line for period, table in named.items() if table.origin.line}
    line = last.line
    if len(set(lines.values())) > 1:
        line = PovertyLine(by_period=tuple(lines.items()))
    has_structure = any(origin.totals and origin.totals.has_structure for origin in origins)
    return Origin(
        outcome=last.outcome,
        area=last.area,
        direct_of=last.direct_of,
        counted=last.counted if len({origin.counted for origin in origins}) == 1 else None,
        size=last.size,
        line=line,
        columns=columns,
        population=last_table.area_columns() if columns is None else None,
        totals=KeptTotals.unknown(last_table.quantities) if has_structure else None,
    )
