"""bayesfh's side of each benchmark. Each runs in its own process, and prints JSON."""

import json
import runpy
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import bayesfh as bf
from benchmarks import dense, inputs
from benchmarks.national import national_job, write_country  # noqa: F401
from benchmarks.timing import best_cpu, best_wall, once, peak_gigabytes
from benchmarks.whole_jobs import cells, engine_rate, stepwise, whole_job  # noqa: F401

EUSILC = {
    "formula": "eqIncome ~ " + " + ".join(inputs.EUSILC_COVARIATES),
    "area": "district",
    "transform": "box-cox",
}


FIVE = ["mean", "head_count", "poverty_gap", "gini", "quintile_share"]
INDICATORS = {"all": "all", "additive": FIVE[:3]}


def _eusilc():
    return [
        pd.read_csv(inputs.REFERENCE / name) for name in ("eusilcA_smp.csv", "eusilcA_pop.csv.gz")
    ]


def _area_model(count, is_default=False):
    return bf.FayHerriot(
        inputs.FORMULA,
        pd.DataFrame(inputs.areas(count, True)),
        area="area",
        variance="variance",
        transform="box-cox",
        **{} if is_default else {"sampling": "transformed"},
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
    sample, census = _eusilc()
    options = {"draws": 50, "mse": "parametric", "replicates": 50}

    def job():
        bf.NestedError(data=sample, **EUSILC).fit_eb().predict(census, FIVE, **options)

    return {"seconds": best_cpu(job, 2)}


def adaptive_fit():
    """The mean CPU time of three seeds' default fits, and the least ESS of any area's mean."""
    import arviz as az

    sample, census = _eusilc()
    sizes = []

    def job(seed):
        model = bf.NestedError(data=sample, **EUSILC, adaptive=True, census=census)
        return model.fit(engine="fast", seed=seed).predict(indicators=FIVE, draws=1000)

    job(0)
    seconds = []
    for seed in (1, 2, 3):
        start = time.process_time()
        estimates = job(seed)
        seconds.append(time.process_time() - start)
        means = estimates.draws("mean").to_numpy()
        sizes += [float(az.ess(own.reshape(4, -1))) for own in means.T]
    return {"seconds": np.mean(seconds), "ess": min(sizes)}


def _adaptive_model(count, areas, census):
    sample = pd.DataFrame(inputs.units(count, seed=1, areas=areas))
    options = {"area": "area", "transform": "box-cox", "adaptive": True, "census": census}
    return bf.NestedError(inputs.FORMULA, sample, **options)


def large_sample(count):
    """With 100 sampled units in each area, and a census twice as large.

    The time is the mean of three seeds, since chance decides whether the chains run on.
    """
    count, areas = int(count), int(count) // 100
    model = _adaptive_model(count, areas, pd.DataFrame(inputs.units(2 * count, areas=areas)))
    model.fit(engine="fast", seed=1, draws=10, tune=10)
    seconds = [once(partial(model.fit, engine="fast", seed=seed)) for seed in (1, 2, 3)]
    return {"seconds": np.mean(seconds), "memory": peak_gigabytes()}


def write_adaptive_fit(path):
    census = pd.DataFrame(inputs.units(1_000_000))
    _adaptive_model(10_000, 500, census).fit(engine="fast", draws=250, seed=1).save(path)
    return {}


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


def _unit_posterior(saved=None):
    """With 1,000 draws: a saved adaptive fit, or else the plain model's."""
    if saved:
        return bf.load(saved)
    sample = pd.DataFrame(inputs.units(10_000, seed=1))
    model = bf.NestedError(inputs.FORMULA, sample, area="area", transform="box-cox")
    return model.fit(engine="grid", draws=1000, seed=1)


def census(indicators, saved=None):
    posterior, frame = _unit_posterior(saved), pd.DataFrame(inputs.units(1_000_000))
    chosen = INDICATORS[indicators]
    posterior.predict(frame, chosen, draws=10)  # loads the compiled loops
    times = [once(lambda: posterior.predict(frame, chosen, workers=2)) for _ in range(2)]
    return {"seconds": min(times)}


def write_census(count, path):
    pd.DataFrame(inputs.units(int(count), 0.2 * (int(count) > 1_000_000))).drop(
        columns="y"
    ).to_parquet(path)
    return {}


def parquet(path, saved=None):
    posterior = _unit_posterior(saved)
    posterior.predict(pd.DataFrame(inputs.units(1_000_000)), "all", draws=10)
    seconds = once(lambda: posterior.predict(path, "all", workers=2))
    return {"seconds": seconds, "memory": peak_gigabytes()}


def many_areas(count, kind="transformed"):
    """`kind` is that or "default"."""

    def job(areas):
        _area_model(areas, kind == "default").fit(engine="grid", seed=1).predict().to_frame()

    job(100)
    repeats = 5 if int(count) <= 100 else 1
    seconds = min(once(lambda: job(int(count))) for _ in range(repeats))
    return {"seconds": seconds, "memory": peak_gigabytes()}


def spatial_reml():
    """CPU time, ours and in dense NumPy. They must agree as far as the dense search goes."""
    table, links = map(pd.DataFrame, inputs.lattice(1000))
    table = table.assign(y=np.log(table["y"]), se=table["se"] / table["y"])
    w = np.zeros((1000, 1000))
    w[links["area"], links["neighbour"]] = w[links["neighbour"], links["area"]] = 1
    x = np.column_stack([np.ones(1000), table["x"]])

    def ours():
        model = bf.FayHerriot("y ~ x", table, area="area", se="se", neighbours=links, spatial="sar")
        return model.fit_eb().predict().to_frame()

    def theirs():
        y, variances = table["y"].to_numpy(), table["se"].to_numpy() ** 2
        return dense.spatial_reml(y, x, variances, w / w.sum(axis=1, keepdims=True))

    found = ours()
    np.testing.assert_allclose([found["estimate"], found["se"] ** 2], theirs(), rtol=1e-3)
    with threadpool_limits(1):
        return {"seconds": best_cpu(ours), "dense": best_cpu(theirs)}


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
