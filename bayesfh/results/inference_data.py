"""A posterior as the groups that ArviZ takes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesfh.data.prepared import ModelData
from bayesfh.engines.sample import PosteriorSample
from bayesfh.prediction.pointwise import pointwise
from bayesfh.results.parameters import parameters_on, textbook_unit
from bayesfh.runtime.arrays import Array, as_columns

MOST_VALUES = 50_000_000


def fits_in_memory(sample: PosteriorSample, columns: int) -> bool:
    return len(sample.draws) * columns <= MOST_VALUES


def arviz_groups(
    sample: PosteriorSample, by_area: Mapping[str, Array], predictive: Array | None
) -> dict[str, Any]:
    """`by_area` are further variables of the posterior, as (draws, areas).

    With `predictive`, of shape (draws, observations), the pointwise groups are added.
    """
    draws = sample.draws
    groups = {"posterior": _posterior(sample, by_area), "observed_data": _observed(sample)}
    for name, variables in (("sample_stats", draws.stats), ("log_prior", draws.log_prior)):
        if variables:
            groups[name] = _dataset(sample, variables, {}, {})
    if predictive is not None:
        groups["log_likelihood"] = _by_observation(sample, pointwise(sample)(draws))
        groups["posterior_predictive"] = _by_observation(sample, predictive)
    return groups


def prior_groups(sample: PosteriorSample, predictive: Array) -> dict[str, Any]:
    """For a `sample` whose draws are from the priors."""
    return {
        "prior": _posterior(sample, {}),
        "prior_predictive": _by_observation(sample, predictive),
        "observed_data": _observed(sample),
    }


def _outcome_name(data: ModelData) -> str:
    taken = ("chain", "draw", "coefficient", "area", data.observation_index().dimension)
    return "outcome" if data.outcome in taken or "/" in data.outcome else data.outcome


def _observed(sample: PosteriorSample) -> Any:
    import xarray as xr

    data = sample.model.data
    dimension, labels, positions = data.observation_index()
    observed = {_outcome_name(data): (dimension, data.observed[positions])}
    return xr.Dataset(observed, {dimension: np.asarray(labels)})


def _by_observation(sample: PosteriorSample, values: Array) -> Any:
    data = sample.model.data
    (dimension, labels, positions), name = data.observation_index(), _outcome_name(data)
    return _dataset(sample, {name: values[:, positions]}, {name: [dimension]}, {dimension: labels})


def _effects(sample: PosteriorSample, by_area: Mapping[str, Array]) -> dict[str, Array]:
    """The sampled areas' effects, if `by_area` lacks them. They are variables of the PyMC model."""
    model, draws = sample.model, sample.draws
    data, unit = model.data, textbook_unit(sample)[:, None]
    if not fits_in_memory(sample, len(data.labels)):
        return {}
    effects = {symbol: unit * values for symbol, values in draws.effects.items()}
    if not effects and "theta" in by_area:
        slope, intercept = data.link.textbook(as_columns(draws.shape))
        synthetic = slope * draws.to_working(draws.beta @ data.x_observed.T) + intercept
        effects = {model.spec.effects.symbols[0]: by_area["theta"][:, data.sample] - synthetic}
    return {symbol: values for symbol, values in effects.items() if symbol not in by_area}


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
    effects, structure = _effects(sample, by_area), sample.model.spec.effects.structure
    variables |= effects
    dims |= {symbol: ["sampled_area"] for symbol in effects}
    coords["sampled_area"] = sample.model.spec.sampled_areas
    if structure is not None and draws.structure and structure.symbol in variables:
        stored = [draws.structure[name] for name in structure.stored]
        state = np.hstack([draws.effects[structure.symbol], *stored])
        variables[structure.state_name] = textbook_unit(sample)[:, None] * state
        dims[structure.state_name], coords["state_entry"] = ["state_entry"], range(state.shape[1])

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
