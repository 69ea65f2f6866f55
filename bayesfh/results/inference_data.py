"""A posterior as the groups that ArviZ takes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesfh.engines.sample import PosteriorSample
from bayesfh.prediction.pointwise import pointwise
from bayesfh.results.parameters import parameters_on, textbook_unit
from bayesfh.runtime.arrays import Array

MOST_VALUES = 50_000_000


def fits_in_memory(sample: PosteriorSample, columns: int) -> bool:
    return len(sample.draws) * columns <= MOST_VALUES


def arviz_groups(
    sample: PosteriorSample, by_area: Mapping[str, Array], predictive: Array | None
) -> dict[str, Any]:
    """`by_area` are further variables of the posterior, as (draws, areas).

    With `predictive`, of shape (draws, observations), the pointwise groups are added.
    """
    import xarray as xr

    data, draws = sample.model.data, sample.draws
    dimension, labels, positions = data.observation_index()
    outcome = data.outcome
    if outcome in ("chain", "draw", "coefficient", "area", dimension) or "/" in outcome:
        outcome = "outcome"
    observed = {outcome: (dimension, data.observed[positions])}

    groups = {
        "posterior": _posterior(sample, by_area),
        "observed_data": xr.Dataset(observed, {dimension: np.asarray(labels)}),
    }
    for name, variables in (("sample_stats", draws.stats), ("log_prior", draws.log_prior)):
        if variables:
            groups[name] = _dataset(sample, variables, {}, {})
    if predictive is not None:
        log_likelihood = pointwise(sample)(draws)
        pointwise_groups = {"log_likelihood": log_likelihood, "posterior_predictive": predictive}
        for name, values in pointwise_groups.items():
            variables = {outcome: values[:, positions]}
            groups[name] = _dataset(sample, variables, {outcome: [dimension]}, {dimension: labels})
    return groups


def with_text_labels(group: Any) -> Any:
    """netCDF cannot hold labels of mixed types."""
    mixed = [dim for dim in group.dims if group[dim].dtype == object]
    return group.assign_coords({dim: list(map(str, group[dim].values)) for dim in mixed})


def _posterior(sample: PosteriorSample, by_area: Mapping[str, Array]) -> Any:
    data, draws = sample.model.data, sample.draws
    variables = parameters_on(sample, "transformed")
    if draws.shape:
        variables |= {f"{name}_normalised": values for name, values in draws.scales.items()}
    variables |= by_area
    dims = {"beta": ["coefficient"], **{name: ["area"] for name in by_area}}
    coords: dict[str, Any] = {"coefficient": data.design.names, "area": data.labels}
    for term in sample.model.spec.terms.parts:
        if fits_in_memory(sample, term.size):
            unit = textbook_unit(sample)[:, None] if term.has_unit else 1.0
            variables[term.symbol] = unit * term.by_label(draws.terms[term.symbol])
            dims[term.symbol] = [term.dimension]
            coords.setdefault(term.dimension, term.labels)

    if sample.extension is not None:
        # A user's names give way to ours, on which estimates rest; "coefficient" is shared.
        taken = {*variables, "area"}
        renamed = {name: f"own_{name}" for name in taken}
        for name, values in draws.added.items():
            own_name = renamed.get(name, name)
            variables[own_name] = values
            dims[own_name] = [renamed.get(dim, dim) for dim in sample.extension.dims[name]]
        coords |= {renamed.get(dim, dim): labels for dim, labels in sample.extension.coords.items()}
    return _dataset(sample, variables, dims, coords)


def _dataset(
    sample: PosteriorSample,
    variables: Mapping[str, Array],
    dims: Mapping[str, Sequence[str]],
    coords: Mapping[str, Any],
) -> Any:
    """`dims` are each variable's dimensions besides chain and draw, if it has any."""
    import xarray as xr

    chains = sample.draws.chains
    arrays = {
        name: (
            ("chain", "draw", *dims.get(name, ())),
            values.reshape(chains, -1, *values.shape[1:]),
        )
        for name, values in variables.items()
    }
    coords = {"chain": range(chains), "draw": range(len(sample.draws) // chains), **coords}
    used = {dim for own_dims, _ in arrays.values() for dim in own_dims}
    return xr.Dataset(arrays, {dim: np.asarray(coords[dim]) for dim in sorted(used)})
