"""The commands that do a whole job from a file, and start a catalogue for another language."""

from pathlib import Path

import click

from bayesfh.cli import options
from bayesfh.cli.sections import SectionedCommand


@click.command(cls=SectionedCommand, short_help="Estimate and publish, as a job file says.")
@click.argument("job", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--out", type=options.FOLDER, metavar="DIR", help="Publish here, and not in the job's folder."
)
@click.option(
    "--save",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Also save the analysis for bf.load, with any figures that are withheld.",
)
@options.parallel
def run(
    job: Path, out: Path | None, save: Path | None, workers: int | None, scheduler: str | None
) -> None:
    """Estimate and publish the nation, its regions and its areas, as the file JOB says.

    Its sections have the arguments of bf.Survey, bf.Census, bf.estimate and publish:

    \b
        [survey]
        file = "households.dta"
        weights = "w"
        clusters = "psu"
        [census]
        file = "census.parquet"
        [estimate]
        outcome = "spending"
        area = "district"
        regions = "province"
        indicators = ["head_count", "poor"]
        threshold = 1800
        [publish]
        folder = "out"
        language = "es"

    [larger_survey] or [areas] may take the place of [census]. Paths start from the job's folder.
    """
    from bayesfh.analysis.job import JobFile
    from bayesfh.runtime.writing import check_writable

    job_file = JobFile.of(job, out)
    if save is not None:
        check_writable(save.parent, [save.name])
    analysis = job_file.run(workers=workers, client=scheduler)
    if save is not None:
        analysis.save(save)
    click.echo(f"{analysis}\n")
    click.echo(f"Wrote {job_file.folder / 'report.html'}, and its files beside it.", err=True)


@click.command(short_help="Print a catalogue to translate into another language.")
@click.argument("code")
def language(code: str) -> None:
    """Print the report's sentences as a gettext catalogue for the language CODE, such as de.

    Save it as a .po file, fill in the translations, and give its path as the language.
    """
    from bayesfh.reporting.catalogues import blank_catalogue

    click.echo(blank_catalogue(code), nl=False)
