"""What it costs that a restore is durable: `python -m tests.benchmarks.durable`, as root.

Payloads in memory are unpacked onto a new ext4 in an image, so the decoder takes no part.
"""

import os
import random
import shutil
import tempfile
import time
from pathlib import Path
from unittest import mock

from jrc_archive.payload.unpack import contents
from jrc_archive.system.folder import flush
from tests.filesystems import filesystem
from tests.payload.support import pack

SAMPLES = {"20,000 files of 2 kB": (20_000, 2000), "4 files of 64 MB": (4, 64_000_000)}
WAYS = {
    "no sync": [(flush.Flusher, "flush", lambda _: None), (contents, "start_writing", lambda _: None)],
    "one sync at the end": [(contents, "start_writing", lambda _: None)],
    "jrc: and early write-back": [],
    "a sync of each file": [(flush, "syncs_whole", lambda *_: False)],
}


def seconds(archive, target, patches):
    for patch in patches:
        mock.patch.object(*patch).start()
    start = time.perf_counter()
    archive.extract(target)
    taken = time.perf_counter() - start
    mock.patch.stopall()
    shutil.rmtree(target)
    return taken


def main():
    for label, (count, size) in SAMPLES.items():
        with tempfile.TemporaryDirectory() as scratch, filesystem("ext4", f"{scratch}/disk", 1 << 30) as disk:
            rng = random.Random(0)
            for number in range(count):
                os.makedirs(folder := Path(scratch, f"s/{number // 200}"), exist_ok=True)
                (folder / str(number)).write_bytes(rng.randbytes(size))
            archive = pack([Path(scratch, "s")])[0]
            shutil.rmtree(Path(scratch, "s"))
            times = {way: [] for way in WAYS}
            for way in [*WAYS, *list(WAYS)[:-1] * 2]:
                os.sync()
                times[way].append(seconds(archive, disk / "out", WAYS[way]))
        for way, taken in times.items():
            print(f"{label}, {way}: {min(taken):.2f} s, {min(taken) / min(times['no sync']):.2f} times")


if __name__ == "__main__":
    main()
