"""Whole programs in new processes, imports and compiling included, with empty and warm caches."""

import compileall
import os
import re
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.processes import RELEASES, ROOT, release_folder, run
from benchmarks.timing import once

DEMO = "import sys; from bayesfh.cli import main; sys.argv = ['bayesfh', 'demo']; main()"
WARM_RUNS = 2


def readme_example():
    """That of version 0.2."""
    text = run("git", "show", f"{RELEASES['0.2']}:README.md")
    return re.search(r"```python\n(.*?)```", text, re.DOTALL)[1]


def cold_and_warm(program):
    """Seconds of waiting by "cold" and "warm": for this code, and for version 0.2, in turns."""
    with tempfile.TemporaryDirectory() as folder:
        sources = ROOT, Path(release_folder("0.2").name)
        jobs = [_job(program, source, Path(folder, str(i))) for i, source in enumerate(sources)]
        cold, *warm = ([once(job) for job in jobs] for _ in range(1 + WARM_RUNS))
    return {"cold": cold, "warm": [min(side) for side in zip(*warm, strict=True)]}


def _job(program, source, folder):
    """With bytecode, as pip leaves it, and with caches of its own."""
    compileall.compile_dir(source / "bayesfh", quiet=2)
    folder.mkdir()
    variables = {"PYTHONPATH": str(source), "MPLBACKEND": "Agg"} | caches_in(folder)
    return partial(run, sys.executable, "-c", program, cwd=folder, env=os.environ | variables)


def caches_in(folder):
    """The variables that put numba's, PyTensor's and Matplotlib's there."""
    return {
        "NUMBA_CACHE_DIR": f"{folder}/numba",
        "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
        "MPLCONFIGDIR": f"{folder}/matplotlib",
    }
