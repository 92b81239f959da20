"""jrc and the tools that it is compared with. Each stores a file in a folder, and tries to get it back from a copy."""

import filecmp
import shutil
import subprocess
from pathlib import Path

import numpy as np

import jrc_archive
from tests.benchmarks.processes import par2


def stored_size(folder):
    return sum(path.stat().st_size for path in Path(folder).iterdir())


def _run(*command, folder):
    return subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False
    ).returncode


def _with_copy(source, folder):
    folder.mkdir()
    shutil.copyfile(source, folder / "data.iso")
    return folder


def _same(source, copy):
    filecmp.clear_cache()
    return copy.exists() and filecmp.cmp(source, copy, shallow=False)


class Jrc:
    name = "jrc"

    def store(self, source, folder, space):
        jrc_archive.create(source, folder, packets=round(8 * space / 1.09))

    def recovers(self, source, folder):
        jrc_archive.restore(folder, folder / "out")
        return _same(source, folder / "out" / source.name)


class Par2:
    """Its own word that a repair is possible is taken: with small blocks, one takes many minutes."""

    def __init__(self, block=None):
        self.name = f"par2, blocks of {block // 1024} KiB" if block else "par2, 2,000 blocks"
        self._block = block

    def store(self, source, folder, space):
        size = source.stat().st_size
        block = self._block or -(-size // 8000) * 4
        lists = 30 * 20 * size // block  # about what the copies of its list of blocks take
        count = int(((space - 1) * size - lists) / (block + 68))
        _run(
            par2(),
            "create",
            f"-s{block}",
            f"-c{count}",
            "-n2",
            "-u",
            "p.par2",
            "data.iso",
            folder=_with_copy(source, folder),
        )

    def recovers(self, _source, folder):
        return _run(par2(), "verify", "p.par2", folder=folder) in (0, 1)


class Dvdisaster:
    """With an RS03 file. Sectors of zeros get its mark for those that a drive could not read."""

    name = "dvdisaster"

    def store(self, source, folder, space):
        options = ["-mRS03", "-ofile", f"-n{100 * (space - 1):.0f}%", "-x2", "-c"]
        _run("dvdisaster", "-i", "data.iso", "-e", "data.ecc", *options, folder=_with_copy(source, folder))
        sample = folder / "sample.iso"
        sample.write_bytes(bytes(1 << 16))
        _run("dvdisaster", "-i", sample.name, "--debug", "--erase", "0", "--old-ds-marker", folder=folder)
        self._mark = np.fromfile(sample, np.uint64, 256)
        assert self._mark.any()
        sample.unlink()

    def recovers(self, source, folder):
        for path in folder.iterdir():
            sectors = np.memmap(path, np.uint64, "r+", shape=(path.stat().st_size // 2048, 256))
            sectors[~sectors.any(axis=1)] = self._mark
            del sectors
        _run("dvdisaster", "-i", "data.iso", "-e", "data.ecc", "-f", folder=folder)
        return _same(source, folder / "data.iso")
