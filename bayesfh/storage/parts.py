"""A model's parts in a file. A user's own are code, so the file holds only what identifies them."""

import json
from dataclasses import fields
from typing import Any

import numpy as np

from bayesfh import transforms
from bayesfh.data.area_tables.description import described_estimates
from bayesfh.data.options import UnitOptions
from bayesfh.data.outcome_form import OutcomeForm
from bayesfh.data.spatial.graph import Graph
from bayesfh.data.survey_design.options import DesignOptions
from bayesfh.errors import BayesFHError, listing
from bayesfh.model.effects.total import Effects, EffectSum
from bayesfh.model.specification import Specification
from bayesfh.population.census.context import AreaContext


def describe_parts(spec: Specification) -> dict[str, Any]:
    """Entries of the header."""
    family = spec.data.link.family
    settled = spec.likelihood.settled_options(spec.data)
    graph = spec.data.graph
    if graph is not None:
        settled["neighbours"] = {field.name: getattr(graph, field.name) for field in fields(graph)}
    direct = {}
    if isinstance(spec.data.options, UnitOptions):
        settled["survey"] = vars(spec.data.options.survey)
        settled["outcome_form"] = vars(spec.data.options.outcome_form)
    else:
        direct = described_estimates(spec.data.table, spec.data.outcome)
    return {
        "direct": direct,
        "options": vars(spec.data.options) | settled | {"transform": family.name},
        "own_transform": not family.is_built_in,
        "effects": spec.effects.records,
        "context": spec.terms.context and vars(spec.terms.context),
    }


def stored_context(header: dict[str, Any]) -> AreaContext | None:
    stored = header["context"]
    if stored is None:
        return None
    keys = np.array(stored["keys"], object)
    x_means, sizes = np.array(stored["x_means"], float), np.array(stored["sizes"], float)
    regions = np.array(stored["regions"], object) if stored.get("regions") else None
    of_subareas = stored["subarea_sizes"], stored.get("subarea_indices")
    return AreaContext(keys, x_means, sizes, *of_subareas, regions)


def stored_options(
    header: dict[str, Any], transform: transforms.Transform | None
) -> dict[str, Any]:
    """The model's options, with its graph, and the user's transformation in place of its name."""
    options = header["options"]
    if stored := options.get("neighbours"):
        edges = {name: np.array(stored[name]) for name in ("first", "second", "weights")}
        graph = Graph(keys=np.array(stored["keys"], object), notes=tuple(stored["notes"]), **edges)
        options = options | {"neighbours": graph}
    if "survey" in options:
        options = options | {"survey": DesignOptions.of(**options["survey"])}
    if "outcome_form" in options:
        options = options | {"outcome_form": OutcomeForm.of(**options["outcome_form"])}
    if not header["own_transform"]:
        return options
    if transform is None or transforms.get(transform).name != options["transform"]:
        raise BayesFHError(
            f"This fit uses your own transformation {options['transform']!r}. Pass it as "
            "transform=."
        )
    return options | {"transform": transform}


def stored_effects(header: dict[str, Any], given: Effects | None) -> Effects:
    """The built-in effects by name; or the user's, if they are the ones that were fitted."""
    records = header["effects"]
    if given is None and not any(record["own"] for record in records):
        return [record["name"] for record in records]
    fitted = listing(record["text"] for record in records)
    if given is None:
        raise BayesFHError(
            f"This fit uses effects of your own: {fitted}. Pass effects= as you did to the model."
        )
    effects = EffectSum.of(given)
    if _identities(effects.records) != _identities(records):
        raise BayesFHError(
            f"This fit uses the effects {fitted}, not {effects.describe()!r}. Pass effects= as "
            "you did to the model, or leave it out if you gave none."
        )
    return given


def _identities(records: list[dict[str, Any]]) -> str:
    """As JSON, since a file turns tuples into lists."""
    return json.dumps([(record["name"], record["settings"]) for record in records], sort_keys=True)
