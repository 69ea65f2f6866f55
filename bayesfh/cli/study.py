"""The command that runs a built-in study."""

import sys
from pathlib import Path

import click

import bayesfh as bf
from bayesfh.cli import options
from bayesfh.cli.sections import SectionedCommand
from bayesfh.runtime.writing import atomic_folder


@click.command(cls=SectionedCommand)
@click.argument("name", required=False)
@click.option("--replicates", type=click.IntRange(2), help="Each study has its own default.")
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the samples."
)
@click.option(
    "--out", type=options.FOLDER, metavar="DIR", help="Keep the results here, and resume from here."
)
@options.parallel
def study(
    name: str | None,
    replicates: int | None,
    seed: int,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Run the built-in simulation study NAME; without NAME, list them.

    Without --out, the overall results go to standard output as CSV.
    """
    from bayesfh.display.plots import scenarios_size
    from bayesfh.display.spreadsheets import write_csv
    from bayesfh.display.style import axes
    from bayesfh.studies.catalogue import against_printed

    if name is None:
        click.echo("\n".join(bf.studies.names()))
        return
    chosen = bf.studies.builtin(name)
    chosen.seed = seed
    results = chosen.run(replicates, out=out, workers=workers, client=scheduler)
    click.echo(results, err=True)
    tables = {
        "overall": results.overall(),
        "by_area": results.by_area(),
        "failures": results.failures(),
    }
    if len(printed := against_printed(results)):
        text = printed.to_string(index=False, float_format="{:.4g}".format)
        click.echo(f"\nPrinted against reproduced\n{text}", err=True)
        tables["printed"] = printed
    if "EB" in chosen.estimators:
        tables["paired_with_eb"] = results.paired("EB")
    if out is None:
        write_csv(tables["overall"], sys.stdout, spreadsheet_safe=False)
        return
    with atomic_folder(out) as draft:
        for title, table in tables.items():
            write_csv(table, draft / f"{title}.csv", spreadsheet_safe=False)
        for measure in ("rmse", "coverage"):
            if tables["overall"][measure].notna().any():
                size = scenarios_size(len(chosen.scenarios), len(chosen.estimators))
                ax = axes(None, size, detached=True)
                results.plot(measure, ax=ax)
                ax.figure.savefig(draft / f"{measure}.png", dpi=130)
    click.echo(f"Wrote the tables and figures to {out}.", err=True)
