"""Mounted archives, and the same filesystem without a kernel."""

import contextlib
import json
import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from jrc_archive.browse.filesystem import Filesystem
from jrc_archive.browse.tar_reader import TarReader
from jrc_archive.browse.tree import Tree
from jrc_archive.payload.parse.catalog import Listing
from jrc_archive.read.open import open_archive
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.workers import Workers
from tests.extras import need, until

MIB = 1 << 20


def uneven(size, seed=0):
    """Stretches of noise, of zeros and of text, so that a place in a file says little of its place on a medium."""
    rng, parts = np.random.default_rng(seed), []
    while sum(map(len, parts)) < size:
        length = int(rng.integers(size // 40, size // 5))
        parts.append([rng.bytes(length), bytes(length), rng.bytes(999) * (length // 999)][len(parts) % 3])
    return b"".join(parts)[:size]


@contextlib.contextmanager
def browsing(*media):
    """`read(path, offset, size)` asks as FUSE would, and `fetched()` counts the bytes read from the media."""
    archive, failed = open_archive(media), {}
    with Workers(2) as workers:
        streams = ArchiveStreams(archive, workers)
        tree = Tree(Listing(streams))
        filesystem = Filesystem(tree, TarReader(streams), failed.__setitem__)

        def read(path, offset=0, size=1 << 40):
            handle = filesystem.open(path, os.O_RDONLY)
            try:
                return filesystem.read(path, size, offset, handle)
            finally:
                filesystem.release(path, handle)

        def fetched():
            return sum(medium.store.bytes_read for medium in archive.media)

        yield SimpleNamespace(read=read, fetched=fetched, failed=failed, tree=tree, status=filesystem.getattr)


def need_fuse():
    if sys.platform != "linux" or not os.access("/dev/fuse", os.R_OK | os.W_OK):
        pytest.skip("needs FUSE on Linux")
    try:
        need("mfusepy", "mount")
    except OSError as error:
        pytest.skip(f"needs libfuse: {error}")


@contextlib.contextmanager
def mounted(*arguments, at="mnt", stop=signal.SIGTERM, **environment):
    """`jrc mount` in a process of its own. Afterwards the result has code, err and json."""
    command = [sys.executable, "-m", "jrc_archive", "mount", *map(str, arguments), "--at", at, "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | environment, **pipes) as process:
        result = SimpleNamespace(pid=process.pid)
        try:
            until(lambda: os.path.ismount(at) or process.poll() is not None, 600)
            if process.poll() is not None:
                err = process.stderr.read()
                if "not permitted" in err or "Permission denied" in err:
                    pytest.skip(f"mounting is not allowed: {err}")
                pytest.fail(err)
            yield result
            process.send_signal(stop) if stop else subprocess.run(["fusermount", "-u", at], check=True)
            out, result.err = process.communicate(timeout=60)
            result.code, result.json = process.returncode, json.loads(out or "null")
        finally:
            process.kill()
