"""Run the benchmarks and print a Markdown table of ratios against their targets."""

import argparse
import os
import sys
import tempfile
from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np

from benchmarks import first_runs, inputs
from benchmarks.processes import VERSION, ours, peers, released, run
from benchmarks.timing import best_wall


def row(job, detail, value, sign, target, unit="×"):
    """A row with the target None only reports its figure."""
    if target is None:
        print(f"| {job} | {detail} | {value:.3g}{unit} | | |", flush=True)
        return
    if value is None:
        result, verdict = "", "not measured"
    else:
        is_met = value >= target if sign == "≥" else value <= target
        result, verdict = f"{value:.3g}{unit}", "met" if is_met else "**missed**"
    print(f"| {job} | {detail} | {result} | {sign} {target:g}{unit} | {verdict} |", flush=True)


def against_peer(job, seconds, theirs, target):
    if theirs is None:
        row(job, f"{seconds:.3g} s CPU; svy-sae is not installed", None, "≥", target)
    else:
        detail = f"{seconds:.3g} s CPU against svy-sae's {theirs:.3g} s"
        row(job, detail, theirs / seconds, "≥", target)


def against_release(job, seconds, before, sign, target):
    """A target to reach is a gain in speed, and one to stay under is a ratio of times."""
    ratio = before / seconds if sign == "≥" else seconds / before
    row(job, f"{seconds:.3g} s against {before:.3g} s in version {VERSION}", ratio, sign, target)


def in_turns(rounds, *job):
    """The best seconds of this code and of the release, run in turns to share the same noise."""
    times = [(ours(*job)["seconds"], released(*job)["seconds"]) for _ in range(rounds)]
    return map(min, zip(*times, strict=True))


def memory(job, found):
    row(f"{job}: memory", "peak resident", found["memory"], "≤", 2, " GB")


def scaling(job, small, large, most=12):
    detail = f"{large['seconds']:.1f} s against {small['seconds']:.1f} s for a tenth"
    row(f"{job}: time", detail, large["seconds"] / small["seconds"], "≤", most)
    memory(job, large)


def fay_herriot(peer):
    for count, target in ((1000, 20), (100_000, 5)):
        job = f"Fay–Herriot REML with MSE, {count:,} areas"
        against_peer(job, ours("fay_herriot", count)["seconds"], peers(peer, count), target)


def ebp(peer):
    """The machine drifts while the peer runs, so the adaptive fit is timed before and after."""
    plain, adaptive, theirs = ours("ebp"), ours("adaptive_fit"), peers(peer, "ebp")
    both_sides = (adaptive["seconds"] + ours("adaptive_fit")["seconds"]) / 2
    against_peer("Box-Cox EBP on eusilcA, 50 draws × 50 replicates", plain["seconds"], theirs, 10)
    against_peer("Adaptive fit on eusilcA, and five indicators", both_sides, theirs, 10)
    row(
        "The same: effective sample size",
        "the least of any area's mean",
        adaptive["ess"],
        "≥",
        400,
        "",
    )


def large_sample(_):
    small, large = (ours("large_sample", count) for count in (10_000, 100_000))
    scaling("Adaptive fit to 100,000 units in 1,000 areas", small, large)


def nuts(_):
    found = ours("nuts")
    detail = (
        f"{found['rate']:,.0f} effective draws a second "
        f"against the textbook model's {found['textbook_rate']:,.0f}"
    )
    row("NUTS with random λ on eusilcA", detail, found["rate"] / found["textbook_rate"], "≥", 30)
    detail = f"{found['larger']:.2f} s against {found['seconds']:.2f} s"
    row("The same with ten times the units", detail, found["larger"] / found["seconds"], "≤", 1.5)


def first_fit(_):
    """The first run of each fills PyTensor's disk cache, and the best of the others counts."""
    runs = [(ours("first_fit"), released("first_fit")) for _ in range(3)][1:]
    found, before = (min(side, key=lambda item: item["first"]) for side in zip(*runs, strict=True))
    against_release("A process's first NUTS fit", found["first"], before["first"], "≤", None)
    detail = f"{found['second']:.2f} s against {found['first']:.1f} s"
    row("A second NUTS fit, to new data", detail, found["recompilations"], "≤", 0, " compilations")
    detail = f"{found['grid']:.3f} s against that first fit in version {VERSION}"
    row(
        "Grid, 100 areas, 4,000 draws and estimates",
        detail,
        before["first"] / found["grid"],
        "≥",
        50,
    )


def census(_):
    for name, indicators, target in (
        ("all", "all 11 indicators", None),
        ("additive", "mean, head count and gap", 3),
    ):
        times = in_turns(2, "census", name)
        against_release(f"Census of 1,000,000, {indicators}", *times, "≥", target)


def _write_censuses(folder):
    paths = {count: Path(folder) / f"{count}.parquet" for count in (1_000_000, 10_000_000)}
    for count, path in paths.items():
        ours("write_census", count, path)
    return list(paths.values())


def parquet(_):
    with tempfile.TemporaryDirectory() as folder:
        found = [ours("parquet", path) for path in _write_censuses(folder)]
    scaling("Census of 10,000,000 from Parquet", *found)


def adaptive_census(_):
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder) / "fit.nc"
        ours("write_adaptive_fit", saved)
        adaptive, plain = (ours("census", "all", *more)["seconds"] for more in ([saved], []))
        detail = f"{adaptive:.3g} s against the plain model's {plain:.3g} s"
        row("Adaptive census of 1,000,000, all 11 indicators", detail, adaptive / plain, "≤", 1.5)
        _, large = _write_censuses(folder)
        memory("Adaptive census of 10,000,000 from Parquet", ours("parquet", large, saved))


def many_areas(_):
    small, large = (ours("many_areas", count) for count in (3000, 30_000))
    scaling("Posterior for 30,000 areas, normal errors", small, large)


def default_grid(_):
    for count, rounds in ((100, 3), (3000, 1)):
        times = in_turns(rounds, "many_areas", count, "default")
        against_release(f"Default posterior with random λ, {count:,} areas", *times, "≤", 5)
    memory("The same for 30,000 areas", ours("many_areas", 30_000, "default"))


def spatial_reml(_):
    found = ours("spatial_reml")
    detail = f"{found['seconds']:.3g} s CPU against {found['dense']:.3g} s in dense NumPy"
    row("Spatial REML with MSE, 1,000 areas", detail, found["dense"] / found["seconds"], "≥", None)


def spatial(_):
    for kind in ("bym2", "sar"):
        small, large = (ours("spatial", count, kind) for count in (1000, 10_000))
        scaling(f"{kind.upper()} posterior for 10,000 areas", small, large, most=30)


def whole_job(_):
    found, before = ours("whole_job"), released("whole_job", version="0.2")
    detail = f"{found['seconds']:.3g} s CPU against {before['seconds']:.3g} s in version 0.2"
    ratio = found["seconds"] / before["seconds"]
    row("`bf.estimate` for Pakistan, 35 covariates", detail, ratio, "≤", 0.5)
    row(
        "The same: effective sample size",
        "the least of any area's mean",
        found["ess"],
        "≥",
        400,
        "",
    )


def stepwise(_):
    found, before = ours("stepwise"), released("stepwise", version="0.2")
    assert found["formula"] == before["formula"]
    detail = f"{found['seconds']:.3g} s CPU against {before['seconds']:.3g} s in version 0.2"
    row("Stepwise selection among 26 terms", detail, before["seconds"] / found["seconds"], "≥", 10)


def cells(_):
    few, many = (ours("cells", people)["seconds"] for people in (10, 667))
    detail = f"{many:.3g} s CPU against {few:.3g} s with ten people in each"
    row("A 0/1 outcome over 15,000 cells of 10 million people", detail, many / few, "≤", 1.5)


def _first_runs(job, program, targets):
    for caches, (seconds, before) in first_runs.cold_and_warm(program).items():
        detail = f"{seconds:.3g} s against {before:.3g} s in version 0.2"
        row(f"{job}, {caches}", detail, seconds / before, "≤", targets[caches])


def demo(_):
    _first_runs("`bayesfh demo`", first_runs.DEMO, {"cold": 0.35, "warm": 0.35})


def readme(_):
    program = first_runs.readme_example()
    _first_runs("The README's example of 0.2", program, {"cold": 0.7, "warm": 0.5})


def national(_):
    with tempfile.TemporaryDirectory() as tenth, tempfile.TemporaryDirectory() as whole:
        ours("write_country", 0.1, tenth)
        ours("write_country", 1, whole)
        ours("national_job", tenth)  # which compiles
        small, large = (ours("national_job", folder) for folder in (tenth, whole))
        scaling("A national job", small, large)
        on_dask = ours("national_job", whole, "dask")
    detail = f"{on_dask['seconds']:.1f} s against {large['seconds']:.1f} s in one process"
    gap = np.abs(np.divide(on_dask["estimates"], large["estimates"]) - 1).max()
    row("The same on two Dask workers: largest relative change", detail, gap, "≤", 0, "")
    memory("The same, in any one process", on_dask)


def engines(_):
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | first_runs.caches_in(folder)
        for caches in ("cold", "warm"):
            fast, slow = (
                ours("engine_rate", name, env=variables)["rate"] for name in ("fast", "nuts")
            )
            detail = f"{fast:.3g} effective draws a CPU second against {slow:.3g}"
            row(f"The fast engine against NUTS, adaptive, {caches}", detail, fast / slow, "≥", None)


def command_line(_):
    command = Path(sys.executable).with_name("bayesfh")
    fit = ["fh", files("bayesfh.datasets") / "milk.csv", "--formula", "y ~ C(region)"]
    fit += ["--area", "id", "--se", "sd", "--engine", "eb"]
    baseline = best_wall(partial(run, sys.executable, "-c", "import pandas, scipy.optimize"), 5)
    for job, arguments, target in (
        ("`bayesfh --help`", ["--help"], 0.5),
        ("An EB fit of milk from the command line", fit, 2),
    ):
        seconds = best_wall(partial(run, command, *arguments), 5)
        detail = f"{seconds:.2f} s against {baseline:.2f} s to import pandas and scipy.optimize"
        row(job, detail, seconds / baseline, "≤", target)


BENCHMARKS = {
    job.__name__: job
    for job in (
        *(fay_herriot, spatial_reml, ebp, large_sample, nuts, first_fit),
        *(census, adaptive_census, parquet, many_areas, default_grid, spatial, command_line),
        *(whole_job, stepwise, cells, demo, readme, national, engines),
    )
}

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; all by default")
parser.add_argument("--peer-python", default=sys.executable, help="an interpreter that has svy-sae")
options = parser.parse_args()
if unknown := set(options.names) - set(BENCHMARKS):
    parser.error(f"unknown benchmark: {', '.join(unknown)}")
print("| Job | Measured | Result | Target | |\n|---|---|---|---|---|")
for name in options.names or BENCHMARKS:
    if name in ("ebp", "nuts", "whole_job", "stepwise") and not inputs.REFERENCE.exists():
        print(f"| {name} | needs the data in ../shared | | | not measured |")
    else:
        BENCHMARKS[name](options.peer_python)
