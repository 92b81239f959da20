"""A large create in one run, and the same killed and continued. It needs 3.3 times --gb on a real disk.

python -m tests.benchmarks.long_job --folder SOME_DISK
"""

import argparse
import subprocess
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import jrc_archive
from tests.benchmarks.processes import JRC, measure, remove
from tests.benchmarks.speed import make_source


def killed_in(volume, command):
    """The seconds of a run that is killed about half way through a volume."""
    start, times = time.perf_counter(), {}
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while volume - 1 not in times:
            assert process.poll() is None
            for number in volume - 2, volume - 1:
                if Path(f"A/{number:04}stop.jrc").exists():
                    times.setdefault(number, time.perf_counter())
            time.sleep(0.05)
        time.sleep((times[volume - 1] - times[volume - 2]) / 2)
        process.kill()
    return time.perf_counter() - start


def row(job, seconds, cost):
    report = jrc_archive.verify("A")
    hole = report.media[0].largest_hole
    print(f"| {job} | {seconds:.0f} s | {cost.megabytes:.0f} MB | {report.status} | {hole} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", required=True)
    parser.add_argument("--gb", type=int, default=15)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder, chdir(folder):
        make_source(arguments.gb * 10**9)
        command = [*JRC, "create", "src", "--to=A", f"--volume-size={arguments.gb * 250}MB"]
        print("| job | time | peak memory | verify | hole survived |\n|---|---|---|---|---|")
        cost = measure(*command)
        row("one run", cost.seconds, cost)
        remove("A")
        before = sum(killed_in(volume, command) for volume in (3, 5, 7))
        cost = measure(*command)
        row("killed three times", before + cost.seconds, cost)
        assert jrc_archive.compare("A", "src").same


if __name__ == "__main__":
    main()
