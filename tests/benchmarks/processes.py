"""Running and measuring whole processes."""

import os
import shutil
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

JRC = [sys.executable, "-m", "jrc_archive"]


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # peak resident memory


def par2():
    """The program in the package par2cmdline-turbo, without the Python launcher that would slow it."""
    spec = find_spec("par2")
    if spec is None:
        sys.exit("This benchmark needs par2: pip install par2cmdline-turbo")
    return str(Path(spec.submodule_search_locations[0], "binaries", "par2"))


def remove(*paths):
    for path in map(Path, paths):
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)


def measure(*command, before=lambda: None, times=1, env=None):
    """The least time and the most memory of some runs, each of which must succeed."""
    costs = []
    for _ in range(times):
        before()
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=env
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"Exit code {process.returncode}: {command}")
        costs.append(Cost(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6))
    return Cost(min(cost.seconds for cost in costs), max(cost.megabytes for cost in costs))
