"""NUTS by nutpie, with compiled models kept for reuse."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import nutpie

from bayesfh.bayes import pymc_area, pymc_unit
from bayesfh.bayes.area_problem import AreaProblem
from bayesfh.bayes.draws import Draws
from bayesfh.bayes.packing import packed_data, packed_model
from bayesfh.bayes.problem import Problem
from bayesfh.bayes.pymc_parts import Built
from bayesfh.bayes.unit_problem import UnitProblem
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.progress import progress_bar
from bayesfh.runtime.streams import derive_seed, stream

_KEPT_STATS = ("diverging", "energy", "logp", "step_size", "n_steps", "depth", "mean_tree_accept")
_MOST_COMPILED = 32
_compiled: dict[tuple[Any, ...], Any] = {}


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    target_accept: float


def build(problem: Problem) -> Built:
    if isinstance(problem, UnitProblem):
        return pymc_unit.build(problem)
    assert isinstance(problem, AreaProblem)
    return pymc_area.build(problem)


def _start(size: int, seed: Any) -> Array:
    return np.random.default_rng(seed).uniform(-1, 1, size)


def compile_model(problem: Problem) -> Any:
    """Compile the problem's model, or put its data into one that was compiled before."""
    built = build(problem)
    # The packed data are found by position, so a model is reusable only if it has the same inputs.
    model, key = built.model, built.key and (built.key, *(item.name for item in built.model.data_vars))
    compiled = _compiled.get(key or ())
    if compiled is None:
        wanted = [name for name in model.named_vars if name.endswith("_normalised") or name in problem.bounds]
        compiled = nutpie.compile_pymc_model(packed_model(model), var_names=wanted, freeze_model=False)
        # Every parameter is of order 1, and a start that ignores the data is the same after a reuse.
        compiled = replace(compiled, initial_point_func=partial(_start, compiled.n_dim))
        if key:
            if len(_compiled) >= _MOST_COMPILED:
                del _compiled[next(iter(_compiled))]
            _compiled[key] = compiled
    return compiled.with_data(**packed_data(model))


def run(compiled: Any, settings: Settings, seed: int, report: Any = None) -> Any:
    sampler = nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        target_accept=settings.target_accept,
        seed=derive_seed(seed, "nuts"),
        save_warmup=False,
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
        raise BayesFHError(f'NUTS could not run ({error}). Check the priors, or try engine="grid".') from error


def sample(problem: Problem, settings: Settings, seed: int, progress: bool | None) -> Draws:
    with progress_bar(settings.chains * (settings.draws + settings.tune), "Compiling", progress) as bar:
        if not bar.disable:
            bar.delay = 0
            bar.refresh()
        compiled = compile_model(problem)
        bar.set_description("Sampling")
        report = None if bar.disable else lambda chains: bar.update(sum(c.finished_draws for c in chains) - bar.n)
        trace = run(compiled, settings, seed, report)

    def flat(group: Any, name: str) -> Array:
        values = group[name].to_numpy()
        return values.reshape(-1, *values.shape[2:])

    posterior = trace["posterior"]
    shape = {name: flat(posterior, name) for name in problem.bounds}
    scales = {name: flat(posterior, f"{name}_normalised") for name in problem.scales}
    draws = problem.assemble(
        settings.chains, shape, scales, stream(seed, "effects"), flat(posterior, "beta_normalised")
    )
    latent = flat(posterior, "theta_normalised") if "theta_normalised" in posterior else draws.latent
    stats = {name: flat(trace["sample_stats"], name) for name in _KEPT_STATS if name in trace["sample_stats"]}
    return replace(draws, latent=latent, stats=stats)
