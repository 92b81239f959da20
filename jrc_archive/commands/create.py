"""Creating an archive on one or more media."""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import BinaryIO, cast

from jrc_archive.codec.design import design_rows
from jrc_archive.commands.creation import Creation
from jrc_archive.errors import UsageError, failing
from jrc_archive.format import discs
from jrc_archive.format.header import Header
from jrc_archive.payload.compare import Comparison
from jrc_archive.payload.pack.naming import is_folder, is_stream
from jrc_archive.payload.pack.sources import Sources
from jrc_archive.read.open import Archive, open_archive
from jrc_archive.read.streams import ArchiveStreams
from jrc_archive.read.unlock import blank_space_warning, key_for
from jrc_archive.results import CreateReport, Progress
from jrc_archive.storage.location import Locations, as_list, open_stores
from jrc_archive.storage.store import Store
from jrc_archive.system.files import real_path
from jrc_archive.system.process import allow_open_files
from jrc_archive.system.sources import disk_of
from jrc_archive.workers import Workers
from jrc_archive.write import price, settings
from jrc_archive.write.job import Standing
from jrc_archive.write.survival import Design


def create(
    sources: Locations | BinaryIO,
    to: Locations,
    *,
    packets: int = 16,
    parity: int = 6,
    space: float | None = None,
    any: int | None = None,
    exclude: Sequence[str] = (),
    files: Locations | None = None,
    since: Locations = (),
    volume_size: int | str | None = None,
    disc_by_disc: bool = False,
    passphrase: str | None = None,
    start_over: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
    on_warning: Callable[[str], None] | None = None,
) -> CreateReport:
    """Archive files and folders, or the bytes of a binary file, onto the media `to`.

    `space` chooses `packets` and `parity`, so that each medium takes at most that many times the compressed data.
    `any` chooses the fewest packets, or with `space` the best, with which any that many of the media restore.
    With `files`, only those are taken from the sources: stored paths, as `compare` gives them, or paths on
    disk. With `since`, a medium of each earlier archive, only what those lack by its size and time is taken.
    A passphrase turns encryption on. A source that cannot be read, or a medium that fails while others
    do not, is no exception: look at the report's `unread_sources` and `failed_media`.

    The same call goes on where an earlier one has stopped, unless `start_over` is set. With `disc_by_disc` each
    writes one disc, until the report is `complete`. `on_warning` hears at once of what should not wait for that.
    """
    allow_open_files()
    stores = open_stores(to)
    earlier = [open_archive(medium, unfinished=False) for medium in as_list(since)]
    inputs = _inputs(sources, exclude, files, stores, earlier)
    size = None if volume_size is None else settings.parse_size(volume_size)
    if disc_by_disc and (size is None or not isinstance(inputs, Sources)):
        raise UsageError(
            "--disc-by-disc needs a --volume-size, and files that it can go on with rather than a stream."
        )
    if any is not None and (any < 1 or packets != 16):
        raise UsageError("--any takes a number of media, and chooses the packets. Leave out --packets.")
    priced = partial(price.choose, space or 0, media=len(stores), volume_size=size, any_of=any or 1)
    if space is not None:
        if (packets, parity) != (16, 6):
            raise UsageError("--space chooses the packets and the parity. Leave out --packets and --parity.")
        packets, parity = priced(price.LARGE)
    elif any is not None:
        packets = settings.possible_packets(len(stores), any)[0]
    Design(0, len(stores), packets, parity, size)  # checks the numbers
    command, what = ("create", repr(inputs)) if isinstance(inputs, Sources) else ("stream", None)
    asked = what, len(stores), space or (packets, parity), any, size, [e.header.archive_id for e in earlier]
    standing = Standing(stores, command, asked, passphrase, start_over=start_over)

    def new_header(archive_id: bytes, payload_size: int) -> Header:
        small = space is not None and payload_size < price.LARGE
        count, percent = priced(payload_size) if small else (packets, parity)
        return Header(
            archive_id=archive_id,
            created=max(0, int(time.time())),
            packets=count,
            phases=(phases := settings.choose_phases(len(stores), count, percent)),
            parity=percent,
            media=len(stores),
            rows=design_rows(count, phases, len(stores)),
            key_record=standing.key_record,
            folders=size is not None,
            volume_frames=settings.volume_frames(size, count, percent),
        )

    opened = nullcontext() if isinstance(inputs, Sources) or inputs is sources else inputs
    with opened, Workers(jobs, progress=progress) as workers:
        job = Creation(stores, standing, workers, on_warning)
        if standing.finished:
            job.count_files()
        else:
            for archive in earlier:
                _leave_out(archive, cast(Sources, inputs), passphrase, workers)
            archive_id = discs.marked_id(new_archive_id(), settings.volumes_per_disc(size, packets))
            ahead = 0 if space is None else price.LARGE
            job.write(inputs, archive_id, new_header, ahead, disc_by_disc)
        report = job.close()
    report.warnings += _doubts(report, inputs, stores, bool(earlier)) + blank_space_warning(passphrase)
    report.warnings += price.overrun(space, report.payload_size, report.medium_size) * report.complete
    return report


def new_archive_id() -> bytes:
    return os.urandom(16)


def _inputs(
    sources: Locations | BinaryIO,
    exclude: Sequence[str],
    files: Locations | None,
    stores: list[Store],
    earlier: list[Archive],
) -> Sources | BinaryIO:
    paths = [] if hasattr(sources, "read") else as_list(sources)
    if hasattr(sources, "read") or (len(paths) == 1 and is_stream(paths[0])):
        if files is not None or earlier:
            raise UsageError(
                "Neither a list of files nor --since can pick from a stream. Leave out one of them."
            )
        if not paths:
            return cast(BinaryIO, sources)
        with failing(f"read the source {paths[0]}", "Check the path"):
            return open(paths[0], "rb")
    local = {store.identity: store for store in stores if not store.remote}
    others = [archive.media[0].store.identity for archive in earlier if not archive.media[0].store.remote]
    inputs = Sources(paths, exclude, None if files is None else as_list(files), [*local, *others])
    for top in filter(is_folder, inputs.tops.values()):
        if store := local.get(real_path(top.place)):
            raise UsageError(
                f"The target {store.location} is the source {top.path} itself. Give the medium a folder of its own."
            )
    return inputs


def _leave_out(archive: Archive, sources: Sources, passphrase: str | None, workers: Workers) -> None:
    """What the archive's file list has. Whatever is in doubt stays."""
    found = Comparison(sources)
    found.by_file_list(ArchiveStreams(archive, workers, key_for(archive, passphrase)))
    sources.narrow([*found.different, *found.only_in_source(), *found.unchecked])


def _doubts(report: CreateReport, inputs: Sources | BinaryIO, stores: list[Store], since: bool) -> list[str]:
    """Warnings of an archive that is whole, but may not be what was meant."""
    warnings, disks = [], dict[object, str]()
    if isinstance(inputs, Sources):
        if report.complete and not report.files:
            why = "Nothing is new." if since else "Check the sources and the patterns."
            warnings.append(f"No file was archived. {why}")
        for top in inputs.tops.values():
            place = top.place if is_folder(top) else os.path.dirname(top.place) or b"."
            disks.setdefault(disk_of(place), f"the source {top.path}")
    elif not report.size:
        warnings.append("Nothing was archived: the input was empty. Check the command that feeds it.")
    sharing: dict[str, list[str]] = {}
    for store in (store for store in stores if not store.remote and store.location in report.media):
        if (disk := disk_of(store.identity)) in disks:
            sharing.setdefault(disks[disk], []).append(store.location)
        disks.setdefault(disk, f"the medium {store.location}")
    return warnings + [
        f"{', '.join(media)} {'lie' if media[1:] else 'lies'} on the same disk as {other}, so one failure takes "
        f"{'them all' if media[1:] else 'both'}. If another disk was meant, check that it is mounted."
        for other, media in sharing.items()
    ]
