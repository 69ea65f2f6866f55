"""The `demo` command."""

from dataclasses import replace
from pathlib import Path

import click

import bayesfh as bf
from bayesfh.choices import Engine
from bayesfh.cli import options
from bayesfh.cli.publishing import write_folder


@click.command()
@click.option(
    "--engine",
    type=options.choice(Engine),
    help="Instead, fit an area-level model to the milk data with this engine.",
)
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, help="Of the draws.")
@click.option(
    "--out",
    type=options.FOLDER,
    default="bayesfh-demo",
    show_default=True,
    metavar="DIR",
    help="Write the report and its files here.",
)
def demo(engine: Engine | None, seed: int, out: Path) -> None:
    """Estimate and publish California's counties from a school survey."""
    if engine is None:
        _schools(seed, out)
    else:
        _milk(engine, seed, out)


def _schools(seed: int, out: Path) -> None:
    click.echo("A survey of 200 Californian schools, and a register of all 6,194.", err=True)
    shipped = Path(bf.datasets.__file__).parent
    sample, register = shipped / "schools_sample.csv", shipped / "schools.csv"
    survey = bf.Survey(sample, weights="weight", strata="type", fpc="stratum_size")
    covariates = ["meals", "english_learners", "college_parents", "tested"]
    analysis = bf.estimate(
        "score", survey, register, area="county", covariates=covariates, seed=seed
    )

    counties = analysis["county"]
    in_full = replace(counties.summary(), most_rows=len(counties.areas))
    click.echo(f"{analysis.decisions}\n{analysis}\n\n{in_full}\n")
    analysis.publish(
        out,
        title="Schools' performance in California's counties",
        outcome="Academic Performance Index",
        counted="schools",
        when="2000",
        where="California",
        source="California Department of Education",
        shapes=shipped / "california_counties.geojson",
    )
    analysis.fit.save(out / "fit.nc")
    click.echo(f"Wrote {out / 'report.html'}, and its files beside it.", err=True)


def _milk(engine: Engine, seed: int, out: Path) -> None:
    click.echo(
        "Weekly spending on fresh milk in 43 US areas: a Box-Cox Fay-Herriot model with random λ.",
        err=True,
    )
    milk = bf.datasets.load("milk")
    model = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd", n="n", transform="box-cox")
    posterior = model.fit(engine=engine, seed=seed)
    estimates = posterior.predict()
    click.echo(f"{posterior}\n\n{replace(estimates.summary(), most_rows=len(estimates.areas))}\n")
    words = {
        "title": "Weekly household spending on fresh milk",
        "outcome_name": "weekly household spending on fresh milk",
        "where": "United States",
        "source": "US Consumer Expenditure Survey",
    }
    write_folder(posterior, estimates, {"out": out, **words})
