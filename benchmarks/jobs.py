"""bayesfh's side of each benchmark. Each runs in its own process, and prints JSON."""

import json
import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfh as bf
from benchmarks import inputs
from benchmarks.timing import best_cpu, best_wall, floor, once, peak_gigabytes

EUSILC = {
    "formula": "eqIncome ~ " + " + ".join(inputs.EUSILC_COVARIATES),
    "area": "district",
    "transform": "box-cox",
}


def _area_model(count):
    return bf.FayHerriot(
        inputs.FORMULA,
        pd.DataFrame(inputs.areas(count, True)),
        area="area",
        variance="variance",
        transform="box-cox",
        sampling="transformed",
    )


def fay_herriot(count):
    frame = pd.DataFrame(inputs.areas(int(count)))
    return {
        "seconds": best_cpu(
            lambda: (
                bf.FayHerriot(inputs.FORMULA, frame, area="area", variance="variance")
                .fit_eb()
                .predict()
                .to_frame()
            )
        )
    }


def ebp():
    sample, census = (
        pd.read_csv(inputs.REFERENCE / name) for name in ("eusilcA_smp.csv", "eusilcA_pop.csv.gz")
    )
    five = ["mean", "head_count", "poverty_gap", "gini", "quintile_share"]
    options = {"draws": 50, "mse": "parametric", "replicates": 50}
    return {
        "seconds": best_cpu(
            lambda: bf.NestedError(data=sample, **EUSILC).fit_eb().predict(census, five, **options),
            2,
        )
    }


def nuts():
    """Sampling alone, tuning included, with the same settings for all three."""
    import arviz as az
    import nutpie

    from bayesfh.engines.nuts.build import build as build_graph
    from bayesfh.engines.nuts.sampler import compile_model, run_chains
    from bayesfh.engines.run import Run
    from bayesfh.model.normalised import NormalisedModel
    from bayesfh.small_area_model import specification_of

    def measure(compiled, names):
        def run():
            return run_chains(compiled, Run.of("nuts", seed=1, draws=2000, chains=4))

        ess = az.ess(run(), var_names=names)
        return min(once(run) for _ in range(3)), min(float(ess[name].min()) for name in names)

    sample, rng = pd.read_csv(inputs.REFERENCE / "eusilcA_smp.csv"), np.random.default_rng(1)
    larger = pd.concat([sample] * 10, ignore_index=True)
    larger["eqIncome"] *= rng.lognormal(0, 0.05, len(larger))
    models = [
        NormalisedModel.of(specification_of(bf.NestedError(data=data, **EUSILC)), "default", [])
        for data in (sample, larger)
    ]
    names = ["lam", "sigma_u_normalised", "sigma_e_normalised", "beta_normalised"]
    (seconds, ess), (larger_seconds, _) = (
        measure(compile_model(model, build_graph(model)), names) for model in models
    )

    x = sample[inputs.EUSILC_COVARIATES].assign(gender=sample["gender"] == "female").astype(float)
    x = np.c_[np.ones(len(x)), (x - x.mean()) / x.std()]
    build = runpy.run_path(Path(__file__).parents[1] / "models" / "nested_error_random_lambda.py")[
        "build"
    ]
    textbook = build(sample["eqIncome"].to_numpy(), x, pd.factorize(sample["district"])[0])
    plain_seconds, plain_ess = measure(
        nutpie.compile_pymc_model(textbook), ["lam", "sigma_u", "sigma_e", "beta"]
    )
    return {
        "rate": ess / seconds,
        "textbook_rate": plain_ess / plain_seconds,
        "seconds": seconds,
        "larger": larger_seconds,
    }


def first_fit():
    """A process's first NUTS fit, with PyMC imported and PyTensor's disk cache as it is found."""
    import nutpie
    import pymc  # noqa: F401

    compilations, compile_model = [], nutpie.compile_pymc_model
    nutpie.compile_pymc_model = lambda *args, **options: (
        compilations.append(1) or compile_model(*args, **options)
    )
    first, second = (
        once(lambda count=count: _area_model(count).fit(seed=1).predict()) for count in (100, 120)
    )
    grid = best_wall(lambda: _area_model(100).fit(engine="grid", seed=1).predict(), 5)
    return {"first": first, "second": second, "recompilations": len(compilations) - 1, "grid": grid}


def _unit_posterior(draws):
    model = bf.NestedError(
        inputs.FORMULA, pd.DataFrame(inputs.units(10_000, seed=1)), area="area", transform="box-cox"
    )
    return model.fit(engine="grid", draws=draws, seed=1)


def census():
    posterior, frame = _unit_posterior(1000), pd.DataFrame(inputs.units(1_000_000))
    found = {"floor": floor()}
    for name, indicators in (("all", "all"), ("additive", ["mean", "head_count", "poverty_gap"])):
        found[name] = (
            min(
                once(lambda chosen=indicators: posterior.predict(frame, chosen, workers=2))
                for _ in range(2)
            )
            / 1e9
        )
    return found | {"floor": min(found["floor"], floor())}


def write_census(count, path):
    pd.DataFrame(inputs.units(int(count), 0.2 * (int(count) > 1_000_000))).drop(
        columns="y"
    ).to_parquet(path)
    return {}


def parquet(path):
    posterior = _unit_posterior(1000)
    posterior.predict(
        pd.DataFrame(inputs.units(1_000_000)), "all", draws=10
    )  # loads the compiled sort
    return {
        "seconds": once(lambda: posterior.predict(path, "all", workers=2)),
        "memory": peak_gigabytes(),
    }


def many_areas(count):
    _area_model(100).fit(engine="grid", seed=1).predict()
    return {
        "seconds": once(
            lambda: _area_model(int(count)).fit(engine="grid", seed=1).predict().to_frame()
        ),
        "memory": peak_gigabytes(),
    }


def spatial(count, kind, transform="log"):
    """The default run, and its estimates. A very short fit comes first, to leave compiling out."""
    table, links = map(pd.DataFrame, inputs.lattice(int(count)))

    def model():
        options = {"transform": transform, "neighbours": links, "spatial": kind}
        return bf.FayHerriot("y ~ x", table, area="area", se="se", **options)

    def job():
        posterior = model().fit(seed=1)
        posterior.predict().to_frame()
        notes.extend(posterior.notes)

    notes = []
    model().fit(seed=1, draws=20, tune=20)
    return {"seconds": once(job), "memory": peak_gigabytes(), "notes": notes}


if __name__ == "__main__":
    warnings.simplefilter("ignore", bf.BayesFHWarning)
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
