"""Benchmarking from the command line."""

import re
from typing import Any

import bayesfh as bf
from bayesfh.cli.inputs import check_needs, given
from bayesfh.errors import BayesFHError

_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_COMPANIONS = ("benchmark_se", "benchmark_by", "benchmark_method", "benchmark_indicator", "shares")


def benchmark_arguments(values: dict[str, Any], survey: "bf.Survey | None") -> dict[str, Any]:
    """Those of `Estimates.benchmark`, or none. They are read first, as a fit may take long."""
    check_needs(values, **dict.fromkeys(_COMPANIONS, "benchmark"))
    source = values.get("benchmark")
    if source is None:
        return {}
    chosen = given(values, *_COMPANIONS)
    arguments = {name.removeprefix("benchmark_"): value for name, value in chosen.items()}
    if source == "survey" and survey is not None:
        return arguments | {"target": survey}
    keys = list(given(values, "benchmark_by", "time").values())
    if re.fullmatch(_NUMBER, source) and not keys:
        return arguments | {"target": float(source)}
    if re.fullmatch(_NUMBER, source) or not keys:
        raise BayesFHError(
            "--benchmark takes one number for the whole. With --benchmark-by or --time, it takes a "
            "file with those columns, a column named target, and perhaps one named se. For "
            "ner it also takes the word survey."
        )
    return arguments | _targets_in(source, keys, values)


def _targets_in(path: str, keys: list[str], values: dict[str, Any]) -> dict[str, Any]:
    from bayesfh.data.table import column, numbers

    labels = list(given(values, "benchmark_by").values())
    table = bf.read(path, labels=labels, expect=[*keys, "target"], **given(values, "decimal"))
    if "se" in table and values["benchmark_se"] is not None:
        raise BayesFHError(f"{path} has a column se. Leave --benchmark-se out.")
    wanted = ["target", "se"] if "se" in table else ["target"]
    rows = table.assign(**{name: numbers(table, name) for name in wanted})
    rows = rows.set_index([column(table, key) for key in keys])
    return {name: rows[name] for name in wanted}
