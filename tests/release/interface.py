"""The public interface as plain data: names, arguments, members and the command line's flags."""

import inspect

import click

import bayesfh as bf
from bayesfh.cli import command

MODULES = (bf, bf.analytic, bf.datasets, bf.studies, bf.transforms)

# Users receive these and never construct them, so their constructors are private.
NOT_CONSTRUCTED = ("Estimates", "Results", "AreaFit", "UnitFit")


def arguments(function):
    """[name, kind, default] for each argument; the default is its repr, or None without one."""
    return [
        [item.name, item.kind.name, None if item.default is item.empty else repr(item.default)]
        for item in inspect.signature(function).parameters.values()
        if item.name != "self" and not item.name.startswith("_")
    ]


def members(item):
    """An object's or class's public members: a method's arguments, or None for an attribute."""
    kind = item if inspect.isclass(item) else type(item)
    found = {}
    for name in dir(item):
        if not name.startswith("_"):
            member = inspect.getattr_static(kind, name, None)
            found[name] = arguments(member) if inspect.isfunction(member) else None
    return found


def returned_objects():
    """One of each kind of object that the library hands back."""
    milk, crops = bf.datasets.load("milk"), bf.datasets.load("crops")
    area = bf.FayHerriot("y ~ 1", milk, area="id", se="sd")
    unit = bf.NestedError("corn ~ corn_pixels", crops, area="county")
    posterior = area.fit(engine="grid", draws=100, seed=1)
    estimates = posterior.predict()
    study = bf.studies.builtin("hirose-zeros")
    return {
        "area posterior": posterior,
        "area EB": area.fit_eb(),
        "unit posterior": unit.fit(engine="grid", draws=100, seed=1),
        "unit EB": unit.fit_eb(),
        "estimates": estimates,
        "comparison": bf.compare({"a": estimates, "b": estimates}),
        "sensitivity": posterior.prior_sensitivity(),
        "cross-check": posterior.check(draws=100),
        "diagnosis": posterior.diagnose(),
        "summary": posterior.summary(),
        "family": bf.transforms.get("box-cox"),
        "area fit on arrays": bf.analytic.fit_fay_herriot(milk["y"], milk[["n"]], milk["sd"] ** 2),
        "unit fit on arrays": bf.analytic.fit_nested_error(
            crops["corn"], crops[["corn_pixels"]], crops["county"]
        ),
        "study": study,
        "study results": study.run(2, workers=1),
    }


def python_interface():
    """By qualified name, the arguments of everything that can be called; None for the rest."""
    found = {}
    for module in MODULES:
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = arguments(item) if inspect.isfunction(item) else None
            if (
                inspect.isclass(item)
                and not issubclass(item, Exception)
                and name not in NOT_CONSTRUCTED
            ):
                found[path] = arguments(item)
                found |= {f"{path}.{member}": value for member, value in members(item).items()}
    for name, item in returned_objects().items():
        found |= {f"<{name}>.{member}": value for member, value in members(item).items()}
    return found


def command_line():
    """By command and flag: its number of values, whether it is required, default and choices."""
    found = {}
    for name, subcommand in command.commands.items():
        for item in subcommand.params:
            has_default = isinstance(item.default, str | int | float)
            for flag in item.opts:
                found[f"{name} {flag}"] = {
                    "values": 0 if getattr(item, "is_flag", False) else item.nargs,
                    "required": item.required,
                    "default": item.default if has_default else None,
                    "choices": list(item.type.choices)
                    if isinstance(item.type, click.Choice)
                    else None,
                }
    return found


def catalogue():
    """The names that arguments take."""
    return {
        "transforms": bf.transforms.names(),
        "studies": bf.studies.names(),
        "datasets": list(bf.datasets.describe().index),
    }
