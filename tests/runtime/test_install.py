"""Upgrades, caches that fail, and settings made for other work."""

import io
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import bayesfh as bf
from bayesfh.runtime.workers import Workers

pytestmark = pytest.mark.skipif(os.name != "posix", reason="It needs POSIX permissions.")

LOOP = """
from bayesfh.runtime.compiling import kernel
from bayesfh.runtime.elementary import log

@kernel()
def inner(x):
    return log(x)

@kernel()
def outer(x):
    return inner(x)
"""
CALL = "print(round(outer(np.float32(np.e)), 3), outer.stats.cache_hits.total())"
# Python itself may lie where only root can read, so that right alone is kept.
AS_ANOTHER_USER = """
import ctypes, os
if os.getuid() == 0:
    ctypes.CDLL(None).prctl(8, 1)  # PR_SET_KEEPCAPS
    os.setuid(65534)
    may_read = 1 << 2  # CAP_DAC_READ_SEARCH, which gives no right to write
    header, sets = (ctypes.c_uint32 * 2)(0x20080522), (ctypes.c_uint32 * 6)(may_read, may_read)
    ctypes.CDLL(None).capset(header, sets)
"""


@pytest.fixture
def site():
    """A copy of the package with a small loop, in a folder that is also the user's home."""
    with tempfile.TemporaryDirectory() as folder:
        skipped = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(bf.__file__).parent, Path(folder, "bayesfh"), ignore=skipped)
        Path(folder, "bayesfh/loop.py").write_text(LOOP)
        yield Path(folder)


def run(code, home, **variables):
    unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTENSOR_FLAGS")
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment |= {"HOME": str(home), **variables}
    command = [sys.executable, "-B", "-c", code]
    done = subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def call_loop(site, first=""):
    """Its result, which is 1, and whether it came from the cache."""
    return run(f"{first}\nimport numpy as np\nfrom bayesfh.loop import outer\n{CALL}", site)


def set_writable(folder, is_writable):
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o755 if is_writable else 0o555)


def test_an_upgrade_of_another_file_is_noticed_and_the_old_code_removed(site):
    assert call_loop(site) == ["1.0", "0"]
    assert call_loop(site) == ["1.0", "1"]
    source = site / "bayesfh/runtime/elementary.py"
    text = source.read_text(encoding="utf-8")
    source.write_text(text.replace("return _log(x, x -", "return _TWO * _log(x, x -"), "utf-8")
    assert call_loop(site) == ["2.0", "0"]
    assert len(list(site.rglob("*.nbi"))) == 2


def test_a_full_corrupt_or_read_only_cache_only_costs_time(site):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert call_loop(site, no_room) == ["1.0", "0"]
    assert call_loop(site) == ["1.0", "0"]
    for file in site.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    assert call_loop(site) == ["1.0", "0"]
    assert call_loop(site) == ["1.0", "0"]  # which fills the cache again
    for file in site.rglob("*.nbi"):
        file.write_bytes(b"")
    set_writable(site, False)
    assert call_loop(site, AS_ANOTHER_USER) == ["1.0", "0"]
    assert all(file.stat().st_size == 0 for file in site.rglob("*.nbi"))


@pytest.mark.slow
@pytest.mark.long
def test_nuts_runs_with_a_read_only_home_and_pytensor_in_single_precision(site):
    code = """
import bayesfh as bf, pymc as pm, pytensor
model = bf.FayHerriot("y ~ 1", bf.datasets.load("milk"), area="id", se="sd")
options = {"seed": 1, "priors": {"sigma_u": pm.HalfNormal.dist(0.5)}}
fits = (model.fit(engine=engine, **options) for engine in ("nuts", "grid"))
nuts, grid = (fit.summary().to_frame() for fit in fits)
errors = (nuts["mean"] - grid["mean"]) / (nuts["mcse"] ** 2 + grid["mcse"] ** 2) ** 0.5
print(errors.abs().max() < 4, pytensor.config.floatX)
"""
    set_writable(site, False)
    flags = "floatX=float32,cxx="  # that user's C++ compiler may not reach Python's headers
    assert run(AS_ANOTHER_USER + code, site, PYTENSOR_FLAGS=flags) == ["True", "float32"]


def test_the_default_number_of_workers_respects_a_containers_quota(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    exists, opened = os.path.exists, open
    quota = "/sys/fs/cgroup/cpu.max"
    monkeypatch.setattr(os.path, "exists", lambda path: path == quota or exists(path))
    monkeypatch.setattr(
        "builtins.open",
        lambda path, *rest, **options: (
            io.StringIO("250000 100000") if path == quota else opened(path, *rest, **options)
        ),
    )
    assert Workers().local_count == 3
