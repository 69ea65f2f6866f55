"""Run the benchmarks and print a Markdown table of ratios against their targets."""

import argparse
import json
import subprocess
import sys
import tempfile
from functools import partial
from importlib.resources import files
from pathlib import Path

from benchmarks import inputs
from benchmarks.timing import best_wall

ROOT = Path(__file__).parents[1]


def run(*command):
    done = subprocess.run(
        list(map(str, command)), cwd=ROOT, capture_output=True, text=True, check=False
    )
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def ours(*job):
    return json.loads(run(sys.executable, "-m", "benchmarks.jobs", *job))


def row(job, detail, value, sign, target, unit="×"):
    met = (
        "not measured"
        if value is None
        else "met"
        if (value >= target if sign == "≥" else value <= target)
        else "**missed**"
    )
    print(
        f"| {job} | {detail} | {'' if value is None else f'{value:.3g}{unit}'} | {sign} "
        f"{target:g}{unit} | {met} |",
        flush=True,
    )


def against_peer(job, seconds, peer, peer_job, target):
    if subprocess.run([peer, "-c", "import svy_sae"], capture_output=True, check=False).returncode:
        row(job, f"{seconds:.3g} s CPU; svy-sae is not installed", None, "≥", target)
        return
    theirs = json.loads(run(peer, "-m", "benchmarks.peer", peer_job))["seconds"]
    row(job, f"{seconds:.3g} s CPU against svy-sae's {theirs:.3g} s", theirs / seconds, "≥", target)


def fay_herriot(peer):
    for count, target in ((1000, 20), (100_000, 5)):
        against_peer(
            f"Fay–Herriot REML with MSE, {count:,} areas",
            ours("fay_herriot", count)["seconds"],
            peer,
            count,
            target,
        )


def ebp(peer):
    against_peer(
        "Box-Cox EBP on eusilcA, 50 draws × 50 replicates", ours("ebp")["seconds"], peer, "ebp", 10
    )


def nuts(_):
    found = ours("nuts")
    detail = (
        f"{found['rate']:,.0f} effective draws a second "
        f"against the textbook model's {found['textbook_rate']:,.0f}"
    )
    row("NUTS with random λ on eusilcA", detail, found["rate"] / found["textbook_rate"], "≥", 30)
    row(
        "The same with ten times the units",
        f"{found['larger']:.2f} s against {found['seconds']:.2f} s",
        found["larger"] / found["seconds"],
        "≤",
        1.5,
    )


def first_fit(_):
    ours("first_fit")  # fills PyTensor's disk cache, which makes the first fit as quick as it gets
    found = ours("first_fit")
    row(
        "A second NUTS fit, to new data",
        f"{found['second']:.2f} s against {found['first']:.1f} s",
        found["recompilations"],
        "≤",
        0,
        " compilations",
    )
    row(
        "Grid, 100 areas, 4,000 draws and estimates",
        f"{found['grid']:.3f} s against that first fit",
        found["first"] / found["grid"],
        "≥",
        50,
    )


def census(_):
    found = ours("census")
    for name, indicators, target in (
        ("all", "all 11 indicators", 0.6),
        ("additive", "mean, head count and gap", 0.2),
    ):
        detail = (
            f"{1e9 * found[name]:.1f} ns per unit and draw; floor {1e9 * found['floor']:.1f} ns"
        )
        row(f"Census of 1,000,000, {indicators}", detail, found[name] / found["floor"], "≤", target)


def scaling(job, small, large, most=12):
    row(
        f"{job}: time",
        f"{large['seconds']:.1f} s against {small['seconds']:.1f} s for a tenth",
        large["seconds"] / small["seconds"],
        "≤",
        most,
    )
    row(f"{job}: memory", "peak resident", large["memory"], "≤", 2, " GB")


def parquet(_):
    with tempfile.TemporaryDirectory() as folder:
        paths = {count: Path(folder) / f"{count}.parquet" for count in (1_000_000, 10_000_000)}
        for count, path in paths.items():
            ours("write_census", count, path)
        scaling(
            "Census of 10,000,000 from Parquet", *(ours("parquet", path) for path in paths.values())
        )


def many_areas(_):
    scaling("Posterior for 30,000 areas", ours("many_areas", 3000), ours("many_areas", 30_000))


def spatial(_):
    for kind in ("bym2", "sar"):
        small, large = (ours("spatial", count, kind) for count in (1000, 10_000))
        scaling(f"{kind.upper()} posterior for 10,000 areas", small, large, most=30)


def command_line(_):
    command = Path(sys.executable).with_name("bayesfh")
    fit = [
        "fh",
        files("bayesfh.datasets") / "milk.csv",
        "--formula",
        "y ~ C(region)",
        "--area",
        "id",
        "--se",
        "sd",
        "--engine",
        "eb",
    ]
    baseline = best_wall(partial(run, sys.executable, "-c", "import pandas, scipy.optimize"), 5)
    for job, arguments, target in (
        ("`bayesfh --help`", ["--help"], 0.5),
        ("An EB fit of milk from the command line", fit, 2),
    ):
        seconds = best_wall(partial(run, command, *arguments), 5)
        row(
            job,
            f"{seconds:.2f} s against {baseline:.2f} s to import pandas and scipy.optimize",
            seconds / baseline,
            "≤",
            target,
        )


BENCHMARKS = {
    job.__name__: job
    for job in (
        fay_herriot,
        ebp,
        nuts,
        first_fit,
        census,
        parquet,
        many_areas,
        spatial,
        command_line,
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
    if name in ("ebp", "nuts") and not inputs.REFERENCE.exists():
        print(
            f"| {name} | needs emdi's eusilcA files in ../shared/reference/data | | | not "
            "measured |"
        )
    else:
        BENCHMARKS[name](options.peer_python)
