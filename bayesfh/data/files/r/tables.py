"""R's data frames, maps and matrices as tables."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.files.r import maps, objects
from bayesfh.data.files.r.columns import Column, UnknownMeaning, column
from bayesfh.data.files.r.objects import RFile, classes
from bayesfh.data.files.r.serialisation import RObject, Type
from bayesfh.data.files.request import ReadRequest, respelled
from bayesfh.data.files.value_labels import with_value_labels
from bayesfh.data.labels import clean_name
from bayesfh.errors import BayesFHError, check_choice, listing, warn

ROW_NAMES = "row.names"

recognises = objects.recognises


def is_map(item: RObject) -> bool:
    return maps.is_sp(item) or "sf" in classes(item)


def is_table(item: RObject) -> bool:
    return maps.is_sp(item) or (item.type == Type.LIST and "data.frame" in classes(item))


def is_matrix(item: RObject) -> bool:
    return "dim" in item.attributes and len(item.attributes["dim"].value) == 2


def read(file: Path, request: ReadRequest) -> pd.DataFrame:
    opened = RFile.of(file, request.encoding)
    return as_frame(opened, _chosen(opened, request), request)


def _chosen(file: RFile, request: ReadRequest) -> RObject:
    """The table that is named; or else the only one, or the only one with the labels."""
    free, parts = file.find(is_table)
    matrices, _ = file.find(lambda item: is_table(item) or is_matrix(item))
    every = free | parts | matrices
    if not every:
        raise BayesFHError(f"{file.name} is R data, but holds no data frame. Save one in it.")
    if request.sheet is not None and len(every) > 1:
        check_choice("sheet", request.sheet, every)
        return every[request.sheet]

    tables = free or parts or matrices
    labels = {name.casefold() for name in request.labels}
    with_labels = [name for name, item in tables.items() if labels & _column_names(file, item)]
    candidates = with_labels or list(tables)
    if len(candidates) > 1:
        raise BayesFHError(
            f"{file.name} holds the data frames {listing(candidates, 20)}. Choose one with "
            "bf.read(..., sheet=)."
        )
    return tables[candidates[0]]


def _column_names(file: RFile, item: RObject) -> set[str]:
    frame = item.attributes.get("data", item) if maps.is_sp(item) else item
    return {clean_name(name).casefold() for name in file.attribute(frame, "names")}


def as_frame(file: RFile, item: RObject, request: ReadRequest) -> pd.DataFrame:
    """Row names that are text become the column "row.names". The index counts from 1."""
    columns: dict[str, Column] = {}
    for name, stored in _columns(file, item):
        if isinstance(stored, UnknownMeaning):
            _leave_out(f"Column {name!r} of {file.name} {stored}", name, request)
            continue
        if stored.remark and request.uses(name):
            warn(f"Column {name!r} {stored.remark}.")
        columns[_free_name(name, columns, request)] = stored

    table = pd.DataFrame({name: stored.values for name, stored in columns.items()})
    table = respelled(table.set_axis(table.index + 1), request.wanted)
    by_name = zip(table.columns, columns.values(), strict=True)
    labels = {name: stored.labels for name, stored in by_name if stored.labels}
    return with_value_labels(table, labels, request)


def _columns(file: RFile, item: RObject) -> Iterator[tuple[str, Column | UnknownMeaning]]:
    row_names: Any = None
    if maps.is_sp(item):
        row_names, outlines = maps.of_sp(file, item)
        if "data" in item.attributes:
            yield from _flattened(file, item.attributes["data"], "")
        yield "geometry", Column(pd.Series(outlines, dtype=object))
    else:
        yield from _flattened(file, item, "")
        stored = item.attributes.get(ROW_NAMES) or _dimension_names(item, 0)
        if stored is not None and stored.type == Type.CHARACTER:
            row_names = file.texts(stored)
    if row_names is not None and ROW_NAMES not in _column_names(file, item):
        yield ROW_NAMES, Column(pd.Series(row_names, dtype="str"))


def _flattened(
    file: RFile, item: RObject, name: str
) -> Iterator[tuple[str, Column | UnknownMeaning]]:
    """A column that is itself a table or a matrix becomes several, named as R prints them."""
    prefix = f"{name}." if name else ""
    if "data.frame" in classes(item):
        for position, (inner, member) in enumerate(file.members(item), 1):
            yield from _flattened(file, member, prefix + (inner or f"V{position}"))
        return
    if "sfc" in classes(item):
        yield name, Column(pd.Series(maps.of_sf(file, item), dtype=object))
        return
    try:
        whole = column(file, item)
    except UnknownMeaning as doubt:
        yield name, doubt
        return

    height, *rest = item.attributes["dim"].value if "dim" in item.attributes else (0,)
    width = int(np.prod(rest))
    if width == 1 and name:  # as scale() leaves it
        yield name, whole
        return
    stored = _dimension_names(item, 1) if is_matrix(item) else None
    names = range(1, width + 1) if stored is None else file.texts(stored)
    for position, heading in enumerate(names):
        values = whole.values.iloc[position * height : (position + 1) * height]
        yield (
            f"{prefix}{heading}",
            Column(values.reset_index(drop=True), whole.labels, whole.remark),
        )


def _dimension_names(item: RObject, axis: int) -> RObject | None:
    names = item.attributes["dimnames"].value[axis] if "dimnames" in item.attributes else None
    return None if names is None or names.type == Type.NULL else names


def _leave_out(finding: str, name: str, request: ReadRequest) -> None:
    way_out = "Convert it in R, with as.numeric() or as.character(), and save the file again."
    if clean_name(name).casefold() in {wanted.casefold() for wanted in request.wanted}:
        raise BayesFHError(f"{finding}. {way_out}")
    if request.uses(name):
        warn(f"{finding}, and is left out. {way_out}")


def _free_name(name: str, taken: dict[str, Column], request: ReadRequest) -> str:
    """A second column of one name is numbered, as by R's make.unique()."""
    if name not in taken:
        return name
    if name in request.wanted:
        raise BayesFHError(f"Several columns are called {name!r}. Give each its own name.")
    numbered = (f"{name}.{number}" for number in range(1, len(taken) + 1))
    free = next(other for other in numbered if other not in taken)
    if request.uses(name):
        warn(f"Several columns are called {name!r}. A later one is read as {free!r}.")
    return free
