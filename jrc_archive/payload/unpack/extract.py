"""The payload stream back to files, to a tar stream, or to a verdict."""

import contextlib
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import BinaryIO

from jrc_archive.payload import tar_sink
from jrc_archive.payload.catalog import Catalog, merge_ranges
from jrc_archive.payload.chunk import CATALOG, PAYLOAD, ChunkCodec
from jrc_archive.payload.chunk_reader import ChunkReader
from jrc_archive.payload.delivery import Delivery
from jrc_archive.payload.folder_sink import FolderSink
from jrc_archive.payload.member import Member
from jrc_archive.payload.member_reader import Content, LostError, SpoiledError, drain
from jrc_archive.payload.outcome import Outcome
from jrc_archive.payload.stream import Streams

__all__ = ["Outcome", "check", "extract", "write_tar"]


def extract(
    streams: Streams,
    key: bytes | None,
    target: Path,
    *,
    include: Sequence[str],
    overwrite: bool,
    pool: Executor,
    jobs: int,
) -> Outcome:
    """Restore into a folder every wanted file that can be verified."""
    delivery = Delivery(streams, key, include, pool, jobs)
    sink = FolderSink(target, overwrite=overwrite)
    try:
        return delivery.run(sink)
    finally:
        delivery.outcome.warnings += sink.close()


def write_tar(
    streams: Streams, key: bytes | None, out: BinaryIO, *, include: Sequence[str], pool: Executor, jobs: int
) -> Outcome:
    """Write every wanted file that can be verified as a tar stream. Files over 32 MiB are read twice."""
    delivery = Delivery(streams, key, include, pool, jobs)
    sink = tar_sink.TarSink(out, _prove_large_files(delivery))
    outcome = delivery.run(sink)
    sink.close()
    return outcome


def check(streams: Streams, key: bytes | None, *, encrypted: bool, pool: Executor, jobs: int) -> Outcome:
    """Hash every chunk of both streams and, unless the key is lacking, read every member and row."""
    if encrypted and key is None:
        return _check_hashes(streams, pool, jobs)
    delivery = Delivery(streams, key, (), pool, jobs)
    outcome = delivery.run(_NullSink())
    catalog = Catalog(streams, key)
    for _ in catalog:
        pass
    if catalog.gaps:
        outcome.warnings.append("Part of the catalog is lost, so listing has to read the files themselves.")
    # A file that had no good copy to begin with is no damage to the archive.
    outcome.warnings += [f"{name} cannot be restored: {reason}." for name, reason in outcome.failures]
    outcome.failures = []
    outcome.complete = delivery.whole and not catalog.gaps and not outcome.lost_files
    return outcome


def _check_hashes(streams: Streams, pool: Executor, jobs: int) -> Outcome:
    outcome = Outcome()
    for kind, what, pieces in (PAYLOAD, "payload", streams.payload), (CATALOG, "catalog", streams.catalog):
        reader = ChunkReader(pieces(), ChunkCodec(streams.archive_id, kind, None), pool, jobs, hash_only=True)
        for _ in reader:
            pass
        if not reader.whole:
            outcome.complete = False
            outcome.warnings.append(f"Part of the {what} is lost. Give the passphrase to learn more.")
    return outcome


def _prove_large_files(delivery: Delivery) -> dict[int, int]:
    """The sizes, by position, of the wanted files that are too large to hold and read back whole."""
    ranges = merge_ranges(
        row.needs
        for row in delivery.listing().rows()
        if row.size > tar_sink.HELD_SIZE and delivery.wants(row.name)
    )
    proven = {}
    for member, content in delivery.read(ranges):
        with contextlib.suppress(LostError, SpoiledError):
            drain(content)
            if member.size > tar_sink.HELD_SIZE:
                proven[member.position] = member.size
    return proven


class _NullSink:
    def add(self, member: Member, content: Content) -> bool:
        drain(content)
        return True

    def link(self, member: Member) -> bool:
        return True

    def imply(self, folder: Member) -> None:
        """A folder has no content to check."""
