"""Print docs/api.md from the public docstrings."""

import inspect
import re
import sys
from functools import cached_property

import bayesfh as bf
from bayesfh.diagnostics.cross_check import CrossCheck
from bayesfh.diagnostics.diagnosis import Diagnosis
from bayesfh.diagnostics.sensitivity import Sensitivity
from bayesfh.display.summary import Summary
from bayesfh.estimates.comparison import Comparison
from bayesfh.results.area_eb import AreaEB
from bayesfh.results.area_posterior import AreaPosterior
from bayesfh.results.twofold_eb import TwofoldEB
from bayesfh.results.unit_eb import UnitEB
from bayesfh.results.unit_posterior import UnitPosterior

RETURNED = (
    AreaPosterior,
    AreaEB,
    UnitPosterior,
    UnitEB,
    TwofoldEB,
    Comparison,
    Sensitivity,
    CrossCheck,
    Diagnosis,
    Summary,
)
described = {}


def signature(function):
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and p.name[0] != "_"
    ]
    return str(inspect.Signature(parameters))


def markdown(item):
    """A NumPy-style docstring, with its sections as lists."""
    text, *sections = re.split(r"\n+(\w+)\n-+\n", inspect.getdoc(item) or "")
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            text += f"\n\n```pycon\n{body}\n```"
            continue
        text += f"\n\n{title}:\n"
        for entry in re.split(r"\n(?=\S)", body):
            head, _, rest = entry.partition("\n")
            name, _, kind = head.partition(" : ")
            text += (
                f"\n- `{name}`"
                + (f": {kind.rstrip('.')}." if kind else "")
                + f" {' '.join(rest.split())}".rstrip()
            )
    return text


def describe_class(name, kind, constructed):
    print(f"### `{name}`\n")
    if constructed:
        print(f"`{name}{signature(kind)}`\n")
    print(markdown(kind) + "\n")
    inherited = {}
    for member, value in inspect.getmembers(kind):
        is_property = isinstance(value, property | cached_property)
        if (
            member.startswith("_")
            or not (is_property or inspect.isfunction(value))
            or not inspect.getdoc(value)
        ):
            continue
        if described.setdefault(value, name) != name:
            inherited.setdefault(described[value], []).append(f"`{member}`")
        else:
            print(
                f"**`.{member}{'' if is_property else signature(value)}`**\n\n{markdown(value)}\n"
            )
    for owner, members in inherited.items():
        print(f"As in `{owner}`: {', '.join(members)}.\n")


sys.stdout.reconfigure(encoding="utf-8")
print(
    "# API reference\n\nWritten from the docstrings by `make docs`. "
    "What is listed here is public and keeps working in later"
)
print(
    "releases; everything else is private. The command line describes itself under `bayesfh "
    "--help`.\n"
)
print(
    "The examples assume `bf`, `np`, `pd`, `pm` and `Path`, and the shipped data sets `milk` and "
    "`schools_sample`.\n"
)
for module in (bf, bf.datasets, bf.transforms, bf.analytic, bf.studies):
    print(f"## `{module.__name__}`\n")
    for name in module.__all__:
        item = getattr(module, name)
        if inspect.isclass(item) and (module, name) != (bf.transforms, "Transform"):
            describe_class(
                name,
                item,
                not issubclass(item, Exception)
                and name not in ("Estimates", "Results", "AreaFit", "UnitFit", "Transform"),
            )
        elif inspect.isfunction(item):
            print(f"### `{name}`\n\n`{name}{signature(item)}`\n\n{markdown(item)}\n")
    if module is bf:
        print(
            "## What the models return\n\nThese are never constructed directly. "
            "Every fit has `notes`, and every posterior its `seed`.\n"
        )
        for kind in RETURNED:
            describe_class(kind.__name__, kind, constructed=False)
