"""The tools that jrc is compared with. Each stores a file in folders, and tries to get it back from copies."""

import shutil
import subprocess
from pathlib import Path

import numpy as np

import jrc_archive
from tests.benchmarks.processes import par2


def stored_size(folders):
    return sum(path.stat().st_size for folder in folders for path in Path(folder).iterdir())


def _run(*command, folder):
    subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, check=False)


def _with_copy(source, folder):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    shutil.copy(source, folder / "data.iso")
    return folder


class Jrc:
    name = "jrc"

    def __init__(self, media):
        self.media = media

    def store(self, source, root, _room):
        folders = [root / str(number) for number in range(self.media)]
        jrc_archive.create(source, folders)
        return folders

    def recover(self, folders, work):
        jrc_archive.restore(folders, work / "out")
        return b"".join(path.read_bytes() for path in (work / "out").iterdir() if path.is_file())


class Par2:
    """Blocks of 4 KiB, the size of the lost sectors, which suits it much better than its default."""

    name = "par2"

    def store(self, source, root, room):
        percent = 100 * (room / source.stat().st_size - 1)
        for _ in range(2):  # the second time, with room left for its own headers
            folder = _with_copy(source, root / "0")
            _run(par2(), "create", "-s4096", f"-r{percent:.0f}", "data.par2", "data.iso", folder=folder)
            percent *= (room - source.stat().st_size) / (stored_size([folder]) - source.stat().st_size)
        return [folder]

    def recover(self, folders, _work):
        _run(par2(), "repair", "data.par2", folder=folders[0])
        return (folders[0] / "data.iso").read_bytes()


class Dvdisaster:
    name = "dvdisaster"

    def store(self, source, root, room):
        folder, percent = _with_copy(source, root / "0"), 100 * (room / source.stat().st_size - 1)
        options = ["-mRS03", "-ofile", f"-n{percent:.0f}%", "-x2", "-c"]
        _run("dvdisaster", "-i", "data.iso", "-e", "data.ecc", *options, folder=folder)
        return [folder]

    def recover(self, folders, _work):
        _run("dvdisaster", "-i", "data.iso", "-e", "data.ecc", "-f", folder=folders[0])
        return (folders[0] / "data.iso").read_bytes()


class Vote:
    """Plain copies and a majority at each bit. Runs of zeros abstain."""

    name = "vote over copies"

    def store(self, source, root, room):
        self.size = source.stat().st_size
        return [_with_copy(source, root / str(number)) for number in range(round(room / self.size))]

    def recover(self, folders, _work):
        votes = np.zeros((self.size, 8), np.int8)
        for folder in folders:
            data = np.frombuffer(
                (folder / "data.iso").read_bytes()[: self.size].ljust(self.size, b"\0"), np.uint8
            )
            zeros = np.convolve(data == 0, np.ones(4, np.uint8), "valid") == 4
            present = np.convolve(zeros, np.ones(4, np.uint8)) == 0
            votes += (2 * np.unpackbits(data[:, None], axis=1).view(np.int8) - 1) * present[:, None]
        return np.packbits(votes > 0).tobytes()
