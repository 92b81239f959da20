"""The payload stream back to files, to a tar stream, or to a verdict."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from jrc_archive.payload.parse.catalog import Catalog, Listing
from jrc_archive.payload.parse.chunk_reader import ChunkReader
from jrc_archive.payload.parse.member_reader import LostError, MemberReader, SpoiledError, drain
from jrc_archive.payload.parse.stream import Streams
from jrc_archive.payload.records.chunk import CATALOG, PAYLOAD
from jrc_archive.payload.unpack import tar_sink
from jrc_archive.payload.unpack.delivery import Sink
from jrc_archive.payload.unpack.dispatch import Dispatcher
from jrc_archive.payload.unpack.folder_sink import FolderSink
from jrc_archive.payload.unpack.outcome import Outcome
from jrc_archive.ranges import Ranges


def extract(
    streams: Streams, target: Path, include: Sequence[str], *, quick: bool = False, **options: bool
) -> Outcome:
    """Restore into a folder every wanted file that can be verified. The `options` are the sink's."""
    dispatcher = Dispatcher(streams, include)
    with FolderSink(target, Catalog(streams), **options) as sink:
        if quick:
            dispatcher.pass_over(sink.seems_to_have)
        outcome = dispatcher.run(sink)
    return sink.noted_in(outcome)


def write_tar(streams: Streams, out: BinaryIO, include: Sequence[str]) -> Outcome:
    """Write every wanted file that can be verified as a tar stream. Files over 32 MiB are read twice."""
    dispatcher = Dispatcher(streams, include)
    sink = tar_sink.TarSink(out, _prove_large_files(streams, dispatcher))
    outcome = dispatcher.run(sink)
    sink.close()
    return outcome


def check(streams: Streams, *, encrypted: bool) -> Outcome:
    """Hash every chunk of both streams and, unless the key is lacking, read every member and row."""
    if encrypted and streams.key is None:
        return _check_hashes(streams)
    dispatcher = Dispatcher(streams)
    outcome = dispatcher.run(Sink())
    catalog = Catalog(streams)
    for _ in catalog:
        pass
    if catalog.gaps:
        outcome.warnings.append("Part of the catalog is lost, so listing has to read the files themselves.")
    # A file that had no good copy to begin with is no damage to the archive.
    outcome.warnings += [f"{name} cannot be restored: {reason}." for name, reason in outcome.failures]
    outcome.failures = []
    outcome.complete = dispatcher.whole and not catalog.gaps and not outcome.lost_files
    return outcome


def _check_hashes(streams: Streams) -> Outcome:
    outcome = Outcome()
    for kind, what, pieces in (PAYLOAD, "payload", streams.payload), (CATALOG, "catalog", streams.catalog):
        reader = ChunkReader(streams, kind, pieces(), hash_only=True)
        for _ in reader:
            pass
        if not reader.whole:
            outcome.lacks(f"Part of the {what} is lost. Give the passphrase to learn more.")
    return outcome


def _prove_large_files(streams: Streams, dispatcher: Dispatcher) -> dict[int, int]:
    """The sizes, by position, of the wanted files that are too large to hold and read back whole."""
    large = (row for row in Listing(streams) if row.size > tar_sink.HELD_SIZE)
    ranges = Ranges(row.needs for row in large if dispatcher.wants(row.name))
    proven = {}
    for member, content in MemberReader(streams, ranges):
        with contextlib.suppress(LostError, SpoiledError):
            drain(content)
            if member.size > tar_sink.HELD_SIZE:
                proven[member.position] = member.size
    return proven
