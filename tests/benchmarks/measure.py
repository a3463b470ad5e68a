"""Clocks, and the peers that are installed."""

import os
import resource
import shutil
import subprocess
import time


def seconds(work, repeats=1, clock=time.process_time):
    """The least CPU time of some runs, over all threads."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def wall(work, repeats=1):
    return seconds(work, repeats, time.perf_counter)


def children():
    return sum(os.times()[2:4])


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_r(package, code):
    """The numbers on the last line that the code prints; None without R or the package."""
    if not shutil.which("Rscript"):
        return None
    if subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode:
        return None
    script = f"suppressMessages(library({package}))\n{code}"
    printed = subprocess.run(
        ["Rscript", "-"], input=script, capture_output=True, text=True, check=True
    ).stdout
    return [float(word) for word in printed.splitlines()[-1].split()]
