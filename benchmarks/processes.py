"""Running a job in a process of its own: with this code, a release's, or the peer's."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]
VERSION = "0.1"
RELEASES = {"0.1": "a3a4c47", "0.2": "dad564c"}


def run(*command, **options):
    options = {"cwd": ROOT, "capture_output": True, "text": True} | options
    done = subprocess.run(list(map(str, command)), check=False, **options)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def ours(*job, **options):
    return json.loads(run(sys.executable, "-m", "benchmarks.jobs", *job, **options))


@cache
def release_folder(version):
    folder = tempfile.TemporaryDirectory()
    with tarfile.open(
        fileobj=io.BytesIO(run("git", "archive", RELEASES[version], "bayesfh", text=False))
    ) as tar:
        tar.extractall(folder.name, filter="data")
    return folder


def released(*job, version=VERSION):
    """The same job on the release's code, which the working folder puts first on the path."""
    options = {"cwd": release_folder(version).name, "env": os.environ | {"PYTHONPATH": str(ROOT)}}
    return json.loads(run(sys.executable, "-m", "benchmarks.jobs", *job, **options))


@cache
def peers(python, job):
    """svy-sae's CPU seconds, or None if that interpreter lacks it."""
    if subprocess.run(
        [python, "-c", "import svy_sae"], capture_output=True, check=False
    ).returncode:
        return None
    return json.loads(run(python, "-m", "benchmarks.peer", job))["seconds"]
