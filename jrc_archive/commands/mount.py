"""Showing an archive as a read-only folder."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

from jrc_archive.browse.filesystem import Filesystem
from jrc_archive.browse.tar_reader import TarReader
from jrc_archive.browse.tree import Tree
from jrc_archive.errors import UsageError
from jrc_archive.payload.parse.catalog import Listing
from jrc_archive.payload.records.rows import Row
from jrc_archive.read.open import open_archive
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.read.summary import advice_after, report_on
from jrc_archive.read.unlock import Passphrase, key_for
from jrc_archive.results import Effort, Problem, Progress
from jrc_archive.storage.location import Location, Locations
from jrc_archive.system import fuse
from jrc_archive.workers import Workers


@dataclass(kw_only=True)
class MountReport:
    archive_id: str
    path: str  # of the mount
    names: int
    complete: bool  # whether the file list is
    left_out: list[Problem]  # names that the mount does not show
    lost_files: list[str] = field(default_factory=list)  # in which a read met data beyond recovery
    failures: list[Problem] = field(default_factory=list)  # reads that failed for another cause
    bytes_read: int = 0  # from the media
    warnings: list[str] = field(default_factory=list)
    advice: str | None = None


def mount(
    media: Locations,
    at: Location,
    *,
    effort: Effort = "normal",
    passphrase: Passphrase = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    on_mount: Callable[[MountReport], None] | None = None,
    on_error: Callable[[Problem], None] | None = None,
) -> MountReport:
    """Show an archive at an empty or new folder, until SIGINT, SIGTERM or an unmount. Needs the extra `mount`.

    Other threads call `on_mount` once the folder is ready, and `on_error` for each file that gives EIO.
    Read the folder from another process: this one can deadlock on its own mount.
    """
    if not os.fspath(at):
        raise UsageError("The mount point has an empty name. Name a folder.")
    fuse.binding()
    archive = open_archive(media)
    key = key_for(archive, passphrase)
    with fuse.mount_point(os.fspath(at)) as path, Workers(jobs, effort) as workers:
        streams = ArchiveStreams(archive, workers, key)
        listing = Listing(streams)
        tree = Tree(_counted(listing, streams.payload_size, progress), secret=key is not None)
        report = MountReport(
            archive_id=archive.header.archive_id.hex(),
            path=path,
            names=tree.names,
            complete=listing.complete,
            left_out=tree.left_out,
            warnings=archive.warnings(),
        )
        told, telling = set[tuple[str, bool]](), threading.Lock()

        def failed(name: str, reason: str | None) -> None:
            with telling:
                if (name, reason is None) in told:
                    return
                told.add((name, reason is None))
            problem = Problem(path=name, reason=(reason or "part of it is lost").rstrip("."))
            if reason is None:
                report.lost_files.append(name)
            else:
                report.failures.append(problem)
            if on_error:
                on_error(problem)

        filesystem = Filesystem(tree, TarReader(streams, tree.names), failed)
        fuse.serve(filesystem, path, lambda: on_mount(report) if on_mount else None)
    read = report_on(streams)
    report.bytes_read = sum(medium.bytes_read for medium in read.media)
    report.warnings += [warning for warning in read.warnings if warning not in report.warnings]
    report.advice = advice_after(streams) if report.lost_files or not report.complete else read.advice
    return report


def _counted(rows: Iterable[Row], total: int | None, progress: Progress | None) -> Iterator[Row]:
    done = 0
    for row in rows:
        if progress and row.stop > done:
            progress(done := row.stop, total)
        yield row
