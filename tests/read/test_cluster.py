"""Correction on a real scheduler and worker processes, all on the loopback interface."""

import contextlib
import json
import os
import pickle
import socket
import subprocess
import sys
from concurrent.futures import CancelledError, ThreadPoolExecutor

import psutil
import pytest

import jrc_archive
from jrc_archive.commands import restore
from jrc_archive.errors import JrcError, UnreachableError
from jrc_archive.read.decode import cluster
from jrc_archive.read.decode.cluster import Cluster
from jrc_archive.read.decode.damaged import correct
from jrc_archive.workers import Workers
from tests.extras import need, until
from tests.support import contents, damaged, make_files

distributed = need("distributed", "cluster")

# `dask scheduler` would serve HTTP on all interfaces by default. This one cannot import jrc-archive.
SCHEDULER = """
import asyncio, sys
sys.modules["jrc_archive"] = None
from distributed import Scheduler
async def main():
    async with Scheduler(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0") as node:
        print(node.address, flush=True)
        await node.finished()
asyncio.run(main())
"""
WORKER = """
import asyncio, sys
from distributed import Worker
async def main():
    options = dict(host="127.0.0.1", dashboard=False, dashboard_address="127.0.0.1:0", memory_limit=0)
    async with Worker(sys.argv[1], nthreads=1, death_timeout=30, **options) as node:
        print(node.address, flush=True)
        await node.finished()
asyncio.run(main())
"""
DIES_IN_ITS_FIRST_TASK = """
import os, jrc_archive.read.decode.damaged as correction
correction.correct = lambda batch: os._exit(9)
"""
PASSPHRASE = "correct horse battery staple"


@contextlib.contextmanager
def node(script, folder, *arguments):
    """A process, with the address that it listens on."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("DASK_")}
    with subprocess.Popen(
        [sys.executable, "-c", script, *arguments],
        env=environment | {"DASK_TEMPORARY_DIRECTORY": str(folder)},
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    ) as process:
        try:
            process.address = process.stdout.readline().strip()
            assert process.address.startswith("tcp://127.0.0.1:")
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """Of a scheduler with one worker."""
    folder = tmp_path_factory.mktemp("dask")
    with node(SCHEDULER, folder) as scheduler, node(WORKER, folder, scheduler.address):
        yield scheduler.address


@pytest.fixture
def media(here):
    """Two noisy media, neither of which restores alone."""
    jrc_archive.create(make_files("data", 300_000), ["A", "B"], packets=8)
    return [damaged("A", "A2", flips=2), damaged("B", "B2", seed=1, flips=2)]


@pytest.fixture
def batch(media, monkeypatch):
    batches = []
    with monkeypatch.context() as patch:
        patch.setattr(Workers, "compute", lambda _, run, task: batches.append(task.compact()) or run(task))
        jrc_archive.verify(media, jobs=1)
    return batches[0]


def test_a_killed_workers_tasks_are_redone_with_the_same_result(here, address):
    source = make_files("data", 4_500_000)
    jrc_archive.create(source, ["A", "B"], packets=8)
    media = [damaged("A", "A2", flips=1), damaged("B", "B2", seed=1, flips=1)]
    expected = jrc_archive.restore(media, "local")
    with node(DIES_IN_ITS_FIRST_TASK + WORKER, here, address) as victim:
        command = ["restore", *media, "--to", "out", "--scheduler", address, "--json"]
        result = subprocess.run(
            [sys.executable, "-m", "jrc_archive", *command], capture_output=True, text=True, timeout=300
        )
        assert victim.poll() == 9
    assert (result.returncode, result.stderr.replace(f"jrc: {expected.advice}", "").strip()) == (0, "")
    assert json.loads(result.stdout)["frames"] == vars(expected.frames) and expected.frames.joint > 1000
    assert contents("out/data") == contents(source)


def test_verify_and_repair_give_what_local_threads_give(jrc, media, address, monkeypatch):
    expected = jrc("verify", *media, "--json")
    monkeypatch.setattr("jrc_archive.read.decode.damaged._decode", None)  # nothing is corrected here
    found = jrc("verify", *media, "--json", "--scheduler", address)
    assert (found.code, found.json) == (3, expected.json)
    assert jrc("repair", *media, "--scheduler", address).code == 0
    assert [contents(medium) for medium in media] == [contents("A"), contents("B")]


def test_no_secret_leaves_the_client(here, address, monkeypatch):
    source, sent, keys = make_files("data", 100_000), [], []
    jrc_archive.create(source, "A", passphrase=PASSPHRASE)
    key_for, write = restore.key_for, distributed.comm.tcp.to_frames

    async def record(*arguments, **options):
        frames = await write(*arguments, **options)
        sent.extend(map(bytes, frames))
        return frames

    monkeypatch.setattr(distributed.comm.tcp, "to_frames", record)
    monkeypatch.setattr(restore, "key_for", lambda *given: keys.append(key_for(*given)) or keys[0])
    monkeypatch.setenv("JRC_PASSPHRASE", PASSPHRASE)
    medium = damaged("A", "A2", flips=1)
    jrc_archive.restore(medium, "out", passphrase=PASSPHRASE, scheduler=address)
    assert contents("out/data") == contents(source)
    wire, packets = b"".join(sent), (medium / "0001p000.jrc").read_bytes()
    assert any(packets[at : at + 512] in wire for at in range(0, len(packets), 512))
    for secret in (PASSPHRASE.encode(), keys[0], b"file001", (source / "file001").read_bytes()[:16]):
        assert secret not in wire


def test_only_a_batch_may_be_sent(address):
    with contextlib.closing(Cluster(address)) as link, pytest.raises(TypeError, match="no secret"):
        link.run(len, PASSPHRASE)


def test_a_worker_of_another_version_is_an_error(jrc, media, address, monkeypatch):
    monkeypatch.setattr(cluster, "_version", lambda: "0.0.1")
    result = jrc("restore", *media, "--to", "out", "--scheduler", address)
    assert result.code == 1 and "cannot run jrc-archive 0.0.1: it has version" in result.err


def test_a_wrong_answer_is_refused(batch, address, monkeypatch):
    async def faulty(_, order):
        bodies, levels, checks = pickle.loads(order)
        assert levels[0]
        bodies[0, 7] ^= harm == "bit"
        levels[0] += 5 * (harm == "level")
        chosen = {"order": slice(None, None, -1), "shape": slice(1, None)}.get(harm, slice(None))
        return bodies[chosen], levels[chosen], checks[chosen]

    monkeypatch.setattr(Cluster, "_submit", faulty)
    with contextlib.closing(Cluster(address)) as link:
        harm = None
        assert link.run(correct, batch)[1].any()
        for harm in ("bit", "order", "shape", "level"):  # noqa: B007
            with pytest.raises(JrcError, match="fail their check"):
                link.run(correct, batch)


def test_an_address_where_no_scheduler_is(jrc, media, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        result = jrc("verify", *media, "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}")
    assert result.code == 1 and result.err.startswith("jrc: Cannot reach a Dask scheduler")
    assert result.err.count("\n") == 1
    assert jrc("verify", *media, "--scheduler", "").code == 2


def test_a_cluster_that_cannot_work_never_hangs(here, batch, monkeypatch, capfd):
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.05)
    with node(SCHEDULER, here) as scheduler, ThreadPoolExecutor(1) as pool:

        def error_after(event, patience=60):
            monkeypatch.setattr(cluster, "PATIENCE_SECONDS", patience)
            with contextlib.closing(Cluster(scheduler.address)) as link:
                assert link.slots == 16
                waiting = pool.submit(link.run, correct, batch)
                until(lambda: link._client.futures or waiting.done())
                event(link)
                return waiting.exception(30)

        assert isinstance(error_after(Cluster.close), CancelledError)
        error = error_after(lambda _: None, patience=1)
        assert isinstance(error, UnreachableError) and "has had no worker" in str(error)
        with node('import sys; sys.modules["jrc_archive"] = None' + WORKER, here, scheduler.address):
            assert "Install that version on every worker" in str(error_after(lambda _: None))
        frozen = error_after(lambda _: psutil.Process(scheduler.pid).suspend(), patience=1)
        psutil.Process(scheduler.pid).resume()
        for error in (frozen, error_after(lambda _: scheduler.kill())):
            assert isinstance(error, UnreachableError) and "stopped answering" in str(error)
    assert capfd.readouterr().err == ""
