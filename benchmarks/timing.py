"""Clocks. The first call of a job is a warm-up, and the best of the others counts."""

import time
from pathlib import Path


def once(job, clock=time.perf_counter):
    start = clock()
    job()
    return clock() - start


def best_wall(job, repeats=3, clock=time.perf_counter):
    job()
    return min(once(job, clock) for _ in range(repeats))


def best_cpu(job, repeats=3):
    return best_wall(job, repeats, time.process_time)


def peak_gigabytes():
    """This process's peak resident memory on Linux. getrusage's would include the parent's."""
    line = next(
        line
        for line in Path("/proc/self/status").read_text().splitlines()
        if line.startswith("VmHWM")
    )
    return int(line.split()[1]) * 1024 / 1e9
