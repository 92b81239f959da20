"""Running recover.py, and the damage that it promises to correct."""

import errno
import io
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from random import Random

SCRIPT = Path(__file__).parents[2] / "jrc_archive" / "format" / "recover.py"
WITH_READ_ERRORS = __file__  # run as a program, it takes a share of bad blocks, a seed and the script


def recover(*folders, script=SCRIPT, python=(sys.executable, "-I", "-S"), passphrase=None, **options):
    """The finished process. A traceback is never right."""
    env = os.environ | ({"JRC_PASSPHRASE": passphrase} if passphrase else {})
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    result = subprocess.run([*python, script, *folders], env=env, timeout=100, **options)
    assert b"Traceback" not in result.stderr, result.stderr.decode()
    return result


def harm(level, media, to, seed):
    """Damaged copies, in the new folder `to`, of two intact default media. Returns those to be read."""
    from tests.support import damaged  # the program below runs without site-packages

    first, copy = media[0], Path(to, "1")
    if level == "six packet files and the header file gone":
        shutil.copytree(first, copy)
        for path in *Random(seed).sample(sorted(copy.glob("0001p*")), 6), copy / "0001m001.jrc":
            path.unlink()
        return [copy]
    if level == "two media, 55% of each lost":
        return [damaged(medium, Path(to, str(i)), 2 * seed + i, sectors=55) for i, medium in enumerate(media)]
    fill = ("zeros", "random", "ones")[seed % 3]
    return [damaged(first, copy, seed, fill=fill, **_HARMS[level])]


_HARMS = {
    "25% of sectors lost": {"sectors": 25},
    "a hole of 35%": {"run": 35},
    "0.002% of bits flipped": {"flips": 0.002},
}
LEVELS = [*_HARMS, "six packet files and the header file gone", "two media, 55% of each lost"]


def _run_on_failing_disk(share, seed):
    """As on Linux, a read stops short of a bad block of 4 KiB, and one that starts in it fails."""

    class Failing(io.FileIO):
        def read(self, size):
            start, name = self.tell(), os.path.basename(self.name)
            for block in range(start // 4096, (start + size + 4095) // 4096):
                if Random(f"{seed} {name} {block}").random() < share:
                    size = 4096 * block - start
                    break
            if size <= 0:
                raise OSError(errno.EIO, "Input/output error")
            return super().read(size)

    def failing_open(file, mode, **options):
        return Failing(file) if mode == "rb" else open(file, mode, **options)

    runpy.run_path(sys.argv[0], {"open": failing_open}, "__main__")


if __name__ == "__main__":
    _, share, seed, *sys.argv = sys.argv
    _run_on_failing_disk(float(share), seed)
