"""From the values of a command's options to tables and arguments."""

import contextlib
from typing import Any

import click

import bayesfh as bf
from bayesfh.choices import Missing

_DESIGN_COLUMNS = ("weights", "strata", "clusters", "fpc", "size")
_DESIGN_RULES = ("lonely_psu", "replicate_type", "fay", "replicate_scale", "replicate_centre")
_READING = ("decimal", "separator", "encoding", "sheet", "value_labels", "missing_marks")


def given(values: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: values[name] for name in names if values.get(name) is not None}


def read_table(path: str, values: dict[str, Any], is_population: bool = False) -> Any:
    from bayesfh.data.formula.parsing import names_in
    from bayesfh.data.options import COLUMN_ROLES

    labels = list(given(values, "area", "unit", "by", "subarea", "benchmark_by").values())
    labels += given(values, "strata", "clusters").values()
    others = ("counts", "population_weights", "sizes", "shares", "threshold", "size")
    named = [
        name for name in given(values, *COLUMN_ROLES, *others).values() if isinstance(name, str)
    ]
    expected = [*named, *covariate_variances(values).values(), *names_in(values["formula"])]
    expected += values.get("interval") or ()
    reading = reading_arguments(values, is_first_file=not is_population)
    return bf.read(path, labels=labels, expect=expected, **reading)


def survey_of(table: Any, values: dict[str, Any]) -> Any:
    """The table with the design that the flags state."""
    design = given(values, *_DESIGN_COLUMNS, *_DESIGN_RULES)
    if "fpc" in design and design["fpc"] not in table:
        with contextlib.suppress(ValueError):
            design["fpc"] = float(design["fpc"])
    if listed := values["replicate_weights"]:
        design["replicate_weights"] = names(listed) if "," in listed else listed
    return bf.Survey(table, **design)


def reading_arguments(values: dict[str, Any], is_first_file: bool = True) -> dict[str, Any]:
    """The rows to skip are those of the first file alone."""
    reading = given(values, *_READING)
    if is_first_file:
        reading["skip"] = [*range(1, (values["skip"] or 0) + 1), *(values["skip_rows"] or ())]
    return reading


def missing(values: dict[str, Any]) -> Missing:
    return "drop" if values["drop_missing"] else "refuse"


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def covariate_variances(values: dict[str, Any]) -> dict[Any, str]:
    pairs = {
        (first, second): name for first, second, name in values.get("covariate_covariance", ())
    }
    return dict(values.get("covariate_variance", ())) | pairs


def structure(values: dict[str, Any]) -> dict[str, Any]:
    """The model's arguments for its effects."""
    check_needs(values, spatial="neighbours", temporal="time")
    arguments = given(values, "effects", "neighbours", "spatial", "time", "temporal")
    if values["key"] and values["neighbours"]:
        from bayesfh.data.spatial.edges import ShapesWithKey

        arguments["neighbours"] = ShapesWithKey(values["neighbours"], values["key"])
    if values["spatial"] == "none":
        arguments["spatial"] = None
    if noisy := covariate_variances(values):
        arguments["covariate_variances"] = noisy
    return arguments


def check_needs(values: dict[str, Any], **needs: str) -> None:
    """Refuse an option that would do nothing without another."""
    for name, needed in needs.items():
        if values.get(name) is not None and values.get(needed) is None:
            first, second = (item.replace("_", "-") for item in (name, needed))
            raise click.UsageError(f"--{first} needs --{second}.")
