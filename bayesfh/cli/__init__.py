"""The `bayesfh` command. Commands import the heavy libraries, so that --help is instant."""

import os
import sys
import warnings
from typing import Any

import click

from bayesfh._version import __version__
from bayesfh.cli.change import change
from bayesfh.cli.demo import demo
from bayesfh.cli.direct import direct
from bayesfh.cli.flags import in_flags
from bayesfh.cli.models import fh, ner
from bayesfh.cli.run import language, run
from bayesfh.cli.study import study
from bayesfh.errors import BayesFHError, BayesFHWarning
from bayesfh.runtime.garbage import collect_seldom


@click.group(
    commands=[run, direct, fh, ner, change, study, language, demo],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="bayesfh")
@click.pass_context
def command(context: click.Context) -> None:
    """Bayesian small-area estimation under transformations."""
    chosen = command.commands[str(context.invoked_subcommand)]
    context.ensure_object(set).update(
        flag for option in chosen.params for flag in (*option.opts, *option.secondary_opts)
    )


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. A refusal is one message and exit status 1; Ctrl-C is status 130."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    if arguments is None:  # so it is no call from a program of the user's
        collect_seldom()
    flags: set[str] = set()  # those of the command that is chosen

    def say(kind: str, message: Any) -> None:
        click.echo(f"{kind}: {in_flags(str(message), flags)}", err=True)

    try:
        with warnings.catch_warnings(action="default", category=BayesFHWarning):
            warnings.showwarning = lambda message, *_, **__: say("Warning", message)
            command.main(arguments, "bayesfh", standalone_mode=False, obj=flags)
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (BayesFHError, MemoryError) as error:
        say("Error", str(error) or "out of memory. Ask for fewer draws.")
        sys.exit(1)
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted. No output was left half-written.", err=True)
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
