"""Compiling the searches in a second process, for a job that knows that it will need them."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from jrc_archive.codec.design import design_rows, medium_packets
from jrc_archive.kernels import on_compile
from jrc_archive.read.decode.batch import Batch
from jrc_archive.read.decode.damaged import correct
from jrc_archive.read.decode.effort import FIRST
from jrc_archive.read.noise import MISSING
from jrc_archive.system.process import default_jobs


@contextlib.contextmanager
def compiling_searches() -> Iterator[None]:
    """It starts only if this process has to compile too, and is done at the end of the block."""
    processes: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if not processes and default_jobs() > 1:
            with contextlib.suppress(OSError):  # they are compiled here, then
                command = [sys.executable, "-Pm", __name__]
                processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    on_compile.append(start)
    try:
        yield
        for process in processes:
            process.wait()
    finally:
        on_compile.remove(start)
        for process in processes:
            process.kill()
            process.wait()


def compile_searches() -> None:
    """Correct two frames of garbage, of which one is taken to be evenly noisy and the other to lack a packet."""
    sectors = np.random.default_rng(0).integers(2**63, size=(32, 64), dtype=np.uint64)
    state, no, noise = np.zeros(2, np.uint64), np.zeros(2, np.bool_), np.full((2, 16), 0.01)
    packets, owners = np.array(medium_packets(0, 16, 1)), np.zeros(16, np.int64)
    index = np.arange(32).reshape(2, 16)
    noise[1, 0] = MISSING
    correct(Batch(design_rows(16, 1), FIRST, packets, owners, sectors, index, noise, state, state, no, no))


if __name__ == "__main__":
    compile_searches()
