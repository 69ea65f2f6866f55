"""The steps that every command with a model takes: check, fit, predict and deliver."""

import sys
from dataclasses import replace
from typing import Any

import click

import bayesfh as bf
from bayesfh.cli.benchmark import benchmark_arguments
from bayesfh.cli.inputs import check_needs, given
from bayesfh.cli.publishing import check_report_options, flag_arguments, write_folder
from bayesfh.errors import BayesFHError

_FOR_EB = ("method", "robust", "k", "bias_correction", "lam_method")
_FOR_EB_ESTIMATES = ("mse", "replicates", "back", "correction", "estimator", "shrink")
_FOR_POSTERIOR = ("priors", "tune", "chains", "target_accept")


def prediction_arguments(values: dict[str, Any]) -> dict[str, Any]:
    """Those that depend on the engine. An option of another engine is refused."""
    is_eb = values["engine"] == "eb"
    of_others = (*_FOR_POSTERIOR, "drift") if is_eb else (*_FOR_EB, *_FOR_EB_ESTIMATES)
    if wrong := given(values, *of_others):
        raise BayesFHError(
            f"--{next(iter(wrong)).replace('_', '-')} does not apply to --engine "
            f"{values['engine']}. Leave it out, or change the engine."
        )
    check_needs(values, direction="select", k="robust", bias_correction="robust")
    check_report_options(values)
    if not is_eb:
        return given(values, "level")
    arguments = given(values, "level", "seed", *_FOR_EB_ESTIMATES)
    return arguments | {"mse": None} if values.get("mse") == "none" else arguments


def run(
    model: Any,
    values: dict[str, Any],
    predict: dict[str, Any],
    tables: dict[str, Any] | None = None,
    survey: "bf.Survey | None" = None,
    **fit_options: Any,
) -> None:
    """Check every input, and only then fit, predict and write. `tables` go into --out too."""
    from bayesfh.cli.preflight import check_inputs

    tables = tables or {}
    benchmark = benchmark_arguments(values, survey)
    check_inputs(model, values, predict, benchmark, list(tables))
    if values.get("select"):
        selection = bf.select(model, values["select"], **given(values, "direction", "seed"))
        click.echo(f"{selection}\n", err=True)
        model = selection.model
    if values["engine"] == "eb":
        fit = model.fit_eb(**given(values, *_FOR_EB), **fit_options)
    else:
        fit = model.fit(**given(values, "engine", "seed", "draws", *_FOR_POSTERIOR), **fit_options)

    estimates = fit.predict(**predict)
    click.echo(replace(fit.summary(), notes=()), err=True)  # the notes were shown as warnings
    if benchmark:
        estimates = estimates.benchmark(**benchmark)
    if rule := flag_arguments(values):
        estimates = estimates.with_flags(**rule)
    _deliver(fit, estimates, values, tables)


def _deliver(fit: Any, estimates: Any, values: dict[str, Any], tables: dict[str, Any]) -> None:
    from bayesfh.display.spreadsheets import write_csv

    if values["out"] is not None:
        write_folder(fit, estimates, values, tables)
    else:
        shown = (
            estimates.change(*values["change"]) if values.get("change") else estimates.to_frame()
        )
        write_csv(shown, sys.stdout, values["spreadsheet_safe"])
