"""NUTS by nutpie, with compiled models kept for reuse."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import nutpie
import pymc as pm

from bayesfh.engines.gaussian import gaussian_marginal
from bayesfh.engines.nuts.build import Built, build, sampled_names
from bayesfh.engines.nuts.graph import normalised_name
from bayesfh.engines.nuts.own import UserModel
from bayesfh.engines.nuts.packing import packed_data, packed_model
from bayesfh.engines.run import Extension, Run
from bayesfh.errors import BayesFHError
from bayesfh.model.draws import Draws
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.garbage import without_collecting
from bayesfh.runtime.progress import progress_bar
from bayesfh.runtime.pytensor_settings import despite_the_cache, using_pytensor
from bayesfh.runtime.streams import derive_seed, stream

_KEPT_STATS = ("diverging", "energy", "logp", "step_size", "n_steps", "depth", "mean_tree_accept")
_MOST_COMPILED = 32
_MOST_IN_MEMORY = 30_000_000  # values of a trace
_compiled: dict[tuple[Any, ...], Any] = {}


def sample(
    model: NormalisedModel, run: Run, progress: bool | None, user_model: UserModel | None = None
) -> tuple[Draws, Extension | None]:
    """Draw from the model's posterior, or from that of a user's extension of it."""
    with progress_bar(run.chains * (run.draws + run.tune), "Compiling", progress) as bar:
        if not bar.disable:  # compiling is slow enough to show at once
            bar.delay = 0
            bar.refresh()
        with using_pytensor(), without_collecting():
            if user_model is None:
                built = build(model)
                has_effects = built.has_effects
                compiled = despite_the_cache(partial(compile_model, model, built))
            else:
                has_effects = user_model.has_effects
                # It is used once, and compiles several times faster with its data as constants.
                frozen = partial(nutpie.compile_pymc_model, user_model.graph, freeze_model=True)
                compiled = despite_the_cache(frozen)
        bar.set_description("Sampling")

        def report(chains: list[Any]) -> None:
            bar.update(sum(chain.finished_draws for chain in chains) - bar.n)

        with _trace_store(compiled.n_expanded * run.total_draws) as store:
            trace = run_chains(compiled, run, None if bar.disable else report, store)
            draws = _as_draws(model, trace, run, has_effects)
            return (
                (draws, None) if user_model is None else _with_additions(draws, trace, user_model)
            )


@contextmanager
def _trace_store(values: int) -> Iterator[Any]:
    """A temporary folder for a large trace, most of which is never read; or else None."""
    if values <= _MOST_IN_MEMORY:
        yield None
        return
    with TemporaryDirectory(prefix="bayesfh-") as folder:
        yield nutpie.zarr_store.LocalStore(folder)


def compile_model(model: NormalisedModel, built: Built) -> Any:
    """Compile a model, or put its data into one that was compiled before."""
    compiled = None if built.key is None else _compiled.get(built.key)
    if compiled is None:
        names = sampled_names(model, built.has_effects)
        graph = packed_model(built.graph)
        compiled = nutpie.compile_pymc_model(graph, var_names=names, freeze_model=False)
        # Every parameter is of order 1, and a start that ignores the data is the same on reuse.
        compiled = replace(compiled, initial_point_func=partial(_start, compiled.n_dim))
        if built.key is not None:
            if len(_compiled) >= _MOST_COMPILED:
                del _compiled[next(iter(_compiled))]
            _compiled[built.key] = compiled
    return compiled.with_data(**packed_data(built.graph))


def _start(size: int, seed: Any) -> Array:
    return np.random.default_rng(seed).uniform(-1, 1, size)


def run_chains(
    compiled: Any, run: Run, report: Callable[[list[Any]], None] | None = None, store: Any = None
) -> Any:
    """Return nutpie's trace."""
    sampler = nutpie.sample(
        compiled,
        draws=run.draws,
        tune=run.tune,
        chains=run.chains,
        target_accept=run.target_accept,
        seed=derive_seed(run.seed, "nuts"),
        save_warmup=False,
        zarr_store=store,
        progress_bar=False,
        progress_callback=report,
        blocking=False,  # a blocking call would swallow Ctrl-C and return the chains cut short
    )
    try:
        return sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except RuntimeError as error:
        raise BayesFHError(
            f"NUTS could not run ({error}). Check the priors and anything that you added to the "
            'model; a model with normal effects can use engine="fast".'
        ) from error


def _flat(variable: Any) -> Array:
    """With the chains one after another."""
    values = variable.to_numpy()
    return values.reshape(-1, *values.shape[2:])


def _as_draws(model: NormalisedModel, trace: Any, run: Run, has_effects: bool) -> Draws:
    spec = model.spec
    posterior = trace["posterior"]
    shape = {name: _flat(posterior[name]) for name in spec.shape_bounds}
    scales = {name: _flat(posterior[normalised_name(name)]) for name in spec.scales}
    beta = _flat(posterior[normalised_name("beta")])
    if has_effects:
        unitless = {name: _flat(posterior[name]) for name in spec.bounds}
        terms = {name: _flat(posterior[normalised_name(name)]) for name in spec.terms.symbols}
        effects = {name: _flat(posterior[normalised_name(name)]) for name in spec.effects.symbols}
        draws = model.draws(
            beta, shape, chains=1, scales=scales, unitless=unitless, effects=effects, terms=terms
        )
        for name in spec.effects.structure.stored if spec.effects.structure else ():
            draws.structure[name] = _flat(posterior[normalised_name(f"structure_{name}")])
    else:
        draws = gaussian_marginal(model).complete(shape, scales, stream(run.seed, "effects"), beta)
    reported = trace["sample_stats"]
    stats = {name: _flat(reported[name]) for name in _KEPT_STATS if name in reported}
    return replace(draws, chains=run.chains, stats=stats)


def _with_additions(draws: Draws, trace: Any, user_model: UserModel) -> tuple[Draws, Extension]:
    """Keep the draws of the user's variables, and the log prior of those that are parameters."""
    variables = {name: trace["posterior"][name] for name in user_model.added_variables}
    dims = {name: list(variable.dims[2:]) for name, variable in variables.items()}
    used = {dim for names in dims.values() for dim in names}
    coords = {dim: _plain_labels(trace["posterior"][dim].to_numpy()) for dim in sorted(used)}

    log_prior = {}
    if user_model.added_parameters:
        with using_pytensor():
            terms = pm.stats.compute_log_prior(
                trace,
                var_names=user_model.added_parameters,
                model=user_model.graph,
                extend_inferencedata=False,
                progressbar=False,
            )
        for name in user_model.added_parameters:
            log_prior[name] = _flat(terms[name]).reshape(len(draws), -1).sum(axis=1)
    added = {name: _flat(variable).astype(float) for name, variable in variables.items()}
    extension = Extension(user_model.added, user_model.has_effects, dims, coords)
    return replace(draws, added=added, log_prior=log_prior), extension


def _plain_labels(labels: Array) -> list[Any]:
    return labels.tolist() if labels.dtype.kind in "iufb" else list(map(str, labels))
