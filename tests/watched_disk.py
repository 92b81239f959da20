"""A block device that records every request and fails at chosen sectors: a loop device over a FUSE file."""

import contextlib
import errno
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.filesystems import loop_device, unmount


class WatchedDisk:
    def __init__(self, device, folder):
        self.device, self._folder, self._seen = device, folder, 0

    def fail(self, ranges):
        """From here on, reads that touch these (start, stop) bytes give EIO."""
        (self._folder / "bad.new").write_text(json.dumps([list(map(int, pair)) for pair in ranges]))
        (self._folder / "bad.new").rename(self._folder / "bad")

    def requests(self):
        """Those since the last call, as ("r" or "w", offset, size)."""
        lines = (self._folder / "log").read_text().splitlines()[self._seen :]
        self._seen += len(lines)
        return [(kind, int(offset), int(size)) for kind, offset, size in map(str.split, lines)]


@contextlib.contextmanager
def watched_disk(image, *options):
    """The options are losetup's."""
    if sys.platform != "linux" or not os.access("/dev/fuse", os.W_OK):
        pytest.skip("needs Linux with FUSE")
    pytest.importorskip("mfusepy")
    folder = Path(f"{image}.watch").absolute()
    (folder / "mount").mkdir(parents=True, exist_ok=True)
    (folder / "bad").write_text("[]")
    (folder / "log").write_text("")
    command = [sys.executable, "-m", __name__, Path(image).absolute(), folder]
    with subprocess.Popen(
        command, cwd=Path(__file__).parents[1], stderr=subprocess.PIPE, text=True
    ) as server:
        while not (folder / "mount/disk").exists():
            if server.poll() is not None:
                pytest.skip(f"FUSE is not allowed here: {server.stderr.read()[-200:]}")
            time.sleep(0.02)
        try:
            with loop_device(folder / "mount/disk", *options) as device, _short_requests(device):
                yield WatchedDisk(device, folder)
        finally:
            try:
                unmount(folder / "mount")
            finally:
                server.kill()


@contextlib.contextmanager
def _short_requests(device):
    """FUSE would cut a longer request in parts, and the loop driver repeats one that fails half way."""
    limit = Path("/sys/block", Path(device).name, "queue/max_sectors_kb")
    before = limit.read_text()
    limit.write_text("128")
    try:
        yield
    finally:
        limit.write_text(before)


def _serve(image, folder):
    import mfusepy

    file, log, bad = os.open(image, os.O_RDWR), open(folder / "log", "w", buffering=1), folder / "bad"  # noqa: SIM115

    class Disk(mfusepy.Operations):
        use_ns = True

        def getattr(self, path, fh=None):
            if path not in ("/", "/disk"):
                raise mfusepy.FuseOSError(errno.ENOENT)
            return {"st_mode": 0o40700 if path == "/" else 0o100600, "st_size": os.fstat(file).st_size}

        def open(self, path, info):
            info.direct_io = 1
            return 0

        def read(self, path, size, offset, info):
            print("r", offset, size, file=log)
            if any(start < offset + size and offset < stop for start, stop in json.loads(bad.read_text())):
                raise mfusepy.FuseOSError(errno.EIO)
            return os.pread(file, size, offset)

        def write(self, path, data, offset, info):
            print("w", offset, len(data), file=log)
            return os.pwrite(file, data, offset)

    mfusepy.FUSE(Disk(), str(folder / "mount"), raw_fi=True, foreground=True, nothreads=True)


if __name__ == "__main__":
    _serve(sys.argv[1], Path(sys.argv[2]))
