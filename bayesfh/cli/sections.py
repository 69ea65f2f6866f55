"""Help in which a long list of options has headings."""

from collections.abc import Callable
from typing import Any

import click


def heading(text: str) -> Callable[[Any], Any]:
    """A decorator that starts a section at the option below it."""

    def decorate(function: Any) -> Any:
        first = function.__click_params__[-1]  # decorators are applied from the bottom up
        function.headings = getattr(function, "headings", {}) | {first.name: text}
        return function

    return decorate


class SectionedCommand(click.Command):
    """Its function has `heading` among its decorators."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        headings = getattr(self.callback, "headings", {}) | {"help": "Help"}
        sections: dict[str, list[tuple[str, str]]] = {}
        current = "Options"
        for parameter in self.get_params(ctx):
            current = headings.get(parameter.name, current)
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(current, []).append(record)
        for text, records in sections.items():
            with formatter.section(text):
                formatter.write_dl(records)
