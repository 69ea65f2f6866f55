"""The commands that fit a model."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import bayesfh as bf
from bayesfh.choices import Engine, Missing, SamplingName, Variances, Zeros
from bayesfh.cli import options
from bayesfh.cli.benchmark import benchmark_arguments, regions_of_areas
from bayesfh.cli.inputs import check_needs, given, names, read_table, structure
from bayesfh.errors import BayesFHError
from bayesfh.runtime.writing import atomic_folder

_FOR_EB = ("method", "robust", "k", "bias_correction")
_MODEL = ("formula", "area", "transform", "lam", "lam_bounds", "shift", "bounds")


def _missing(values: dict[str, Any]) -> Missing:
    return "drop" if values["drop_missing"] else "refuse"


def _fit(model: Any, values: dict[str, Any], **fit_options: Any) -> tuple[Any, dict[str, Any]]:
    """Return the fit, and the arguments of `predict` that depend on the engine."""
    is_eb = values["engine"] == "eb"
    misplaced = ("priors",) if is_eb else (*_FOR_EB, "mse", "replicates", "back")
    if wrong := [name for name in misplaced if values.get(name)]:
        raise BayesFHError(
            f"--{wrong[0].replace('_', '-')} does not apply to --engine {values['engine']}. Leave "
            "it out, or change the engine."
        )
    check_needs(values, direction="select", k="robust", bias_correction="robust")
    if values["select"]:
        selection = bf.select(model, values["select"], **given(values, "direction", "seed"))
        click.echo(f"{selection}\n", err=True)
        model = selection.model
    if not is_eb:
        posterior = model.fit(**given(values, "engine", "seed", "draws", "priors"), **fit_options)
        return posterior, given(values, "level")
    arguments = given(values, "level", "seed", "mse", "replicates", "back")
    if values["mse"] == "none":
        arguments["mse"] = None
    return model.fit_eb(**given(values, *_FOR_EB), **fit_options), arguments


def _write_folder(
    fit: Any,
    estimates: Any,
    out: Path,
    spreadsheet_safe: bool = False,
    changes: Any = None,
    **report: Any,
) -> None:
    from bayesfh.display.spreadsheets import write_csv

    tables = "estimates.csv" if changes is None else "estimates.csv, change.csv"
    with atomic_folder(out) as draft:
        estimates.to_csv(draft / "estimates.csv", spreadsheet_safe=spreadsheet_safe)
        if changes is not None:
            write_csv(changes, draft / "change.csv", spreadsheet_safe)
        estimates.to_excel(draft / "estimates.xlsx")
        fit.save(draft / "fit.nc")
        bf.report(fit, estimates, draft / "report.html", **report)
    click.echo(
        f"Wrote {out / 'report.html'}, with {tables}, estimates.xlsx and fit.nc beside it.",
        err=True,
    )


def _deliver(fit: Any, estimates: Any, benchmark: dict[str, Any], values: dict[str, Any]) -> None:
    from bayesfh.display.spreadsheets import write_csv

    click.echo(replace(fit.summary(), notes=()), err=True)  # the notes were shown as warnings
    if benchmark:
        estimates = estimates.benchmark(**benchmark)
    changes = estimates.change(*values["change"]) if values.get("change") else None
    is_safe = values["spreadsheet_safe"]
    if values["out"] is not None:
        _write_folder(fit, estimates, values["out"], is_safe, changes, shapes=values["shapes"])
    else:
        write_csv(estimates.to_frame() if changes is None else changes, sys.stdout, is_safe)


@click.command()
@click.argument("file", type=options.FILE)
@options.model
@click.option("--variance", metavar="COL", help="The column of sampling variances.")
@click.option("--se", metavar="COL", help="The column of standard errors.")
@click.option(
    "--n", metavar="COL", help="The column of sample sizes; alone, it serves for proportions."
)
@click.option(
    "--df", metavar="COL", help="The column of the variances' degrees of freedom.  [default: n - 1]"
)
@click.option(
    "--sampling",
    type=options.choice(SamplingName),
    help="The model of the sampling error.  [default: auto]",
)
@click.option(
    "--variances",
    type=options.choice(Variances),
    help="Whether the sampling variances are taken as known.  [default: auto]",
)
@options.effects
@options.periods
@options.noisy_covariates
@options.selection
@options.fitting
@click.option(
    "--back", metavar="B", help="For --engine eb: the back-transformation.  [default: exact]"
)
@options.robustness
@options.benchmarking
@click.option("--shares", metavar="COL", help="The areas' populations, for --benchmark.")
@options.reading
@options.writing
def fh(file: Path, **values: Any) -> None:
    """Fit a Fay-Herriot model to a FILE with one row per area.

    Without --out, the estimates go to standard output as CSV, and all else to standard error.
    """
    arguments = given(values, *_MODEL, "variance", "se", "n", "df", "sampling", "variances")
    arguments |= structure(values)
    check_needs(values, change="time", benchmark="shares")
    benchmark = benchmark_arguments(values)
    model = bf.FayHerriot(data=read_table(file, values), missing=_missing(values), **arguments)
    fit, predict = _fit(model, values)
    _deliver(fit, fit.predict(**predict), benchmark, values)


@click.command()
@click.argument("sample", type=options.FILE)
@click.option(
    "--population", type=options.FILE, metavar="FILE", help="A census, with one row per unit."
)
@click.option(
    "--means",
    type=options.FILE,
    metavar="FILE",
    help="In place of a census: covariate means by area.",
)
@options.model
@click.option(
    "--indicators",
    default="mean",
    show_default=True,
    help="Comma-separated, such as mean,head_count,gini; or all.",
)
@click.option(
    "--threshold",
    type=float,
    help="The poverty line.  [default: 60% of the sample's median, weighted by --weights]",
)
@click.option("--by", metavar="COL", help="Give results for these census regions.")
@click.option("--weights", metavar="COL", help="The sample's survey weights.")
@click.option(
    "--unit", metavar="COL", help="An id in both files, so that observed values are kept."
)
@click.option("--counts", metavar="COL", help="How many units each census row stands for.")
@click.option(
    "--population-weights", metavar="COL", help="Census weights, such as household sizes."
)
@click.option("--sizes", metavar="COL", help="The areas' sizes, in the file of means.")
@click.option(
    "--adaptive",
    is_flag=False,
    flag_value="all",
    metavar="[PARTS]",
    help="The adaptive model, best with --engine fast; or some of context,errors,spread,slopes.",
)
@click.option("--subarea", metavar="COL", help="Clusters or villages, which get effects too.")
@click.option("--zeros", type=options.choice(Zeros), help="Model outcomes of exactly 0 apart.")
@options.effects
@options.selection
@options.fitting
@click.option(
    "--weighted", is_flag=True, help="Use the survey weights in the fit, as --adaptive does anyway."
)
@click.option("--unweighted", is_flag=True, help="Leave them out even under --adaptive.")
@options.benchmarking
@click.option("--benchmark-indicator", metavar="NAME", help="Which one, if there are several.")
@options.parallel
@options.reading
@options.writing
def ner(sample: Path, population: Path | None, means: Path | None, **values: Any) -> None:
    """Fit a nested-error model to a SAMPLE, and predict a population.

    Without --out, the estimates go to standard output as CSV, and all else to standard error.
    """
    from bayesfh.data.files import parquet

    if (population is None) == (means is None):
        raise click.UsageError("Give one of --population and --means.")
    if values["weighted"] and values["unweighted"]:
        raise click.UsageError("Give only one of --weighted and --unweighted.")
    data = read_table(sample, values)
    source = population or Path(means or "")
    is_read_in_parts = source.exists() and parquet.recognises(source)
    table = source if is_read_in_parts else read_table(source, values)
    arguments = given(values, *_MODEL, "weights", "unit", "subarea", "zeros") | structure(values)
    benchmark = benchmark_arguments(values)
    if "by" in benchmark:
        whole = read_table(source, values) if is_read_in_parts else table
        benchmark["by"] = regions_of_areas(whole, values["by"] or values["area"], benchmark["by"])
    if values["adaptive"]:
        arguments["adaptive"] = values["adaptive"] == "all" or names(values["adaptive"])
        if population:
            arguments |= {"census": table, "counts": values["counts"]}
    model = bf.NestedError(data=data, missing=_missing(values), **arguments)
    is_chosen = values["weighted"] or values["unweighted"]
    fit, predict = _fit(model, values, **{"weighted": values["weighted"]} if is_chosen else {})
    if values["engine"] == "eb":
        has_formula = means and values["transform"] in (None, "identity") and not values["weighted"]
        predict.setdefault("mse", "analytic" if has_formula else "parametric")
        predict |= given(values, "draws")
    indicators = values["indicators"]
    if indicators != "all":
        indicators = names(indicators)
    estimates = fit.predict(
        **{"census" if population else "means": table},
        indicators=indicators,
        weights=values["population_weights"],
        missing=_missing(values),
        client=values["scheduler"],
        **given(values, "threshold", "by", "counts", "sizes", "workers") | predict,
    )
    _deliver(fit, estimates, benchmark, values)


@click.command()
@click.option("--engine", type=options.choice(Engine), default="nuts", show_default=True)
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True)
@click.option(
    "--out", type=options.FOLDER, default="bayesfh-demo", show_default=True, metavar="DIR"
)
def demo(engine: Engine, seed: int, out: Path) -> None:
    """Fit the milk data with a random λ, and write a report."""
    click.echo(
        "Weekly spending on fresh milk in 43 US areas: a Box-Cox Fay-Herriot model with random λ.",
        err=True,
    )
    milk = bf.datasets.load("milk")
    model = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd", n="n", transform="box-cox")
    posterior = model.fit(engine=engine, seed=seed)
    estimates = posterior.predict()
    click.echo(f"{posterior}\n\n{replace(estimates.summary(), most_rows=len(estimates.areas))}\n")
    _write_folder(posterior, estimates, out, title="Weekly household spending on fresh milk")
