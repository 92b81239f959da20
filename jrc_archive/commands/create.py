"""Creating an archive on one or more media."""

import os
import time
from collections.abc import Callable, Sequence
from typing import BinaryIO, cast

from jrc_archive.codec.design import design_rows
from jrc_archive.commands.creation import Creation
from jrc_archive.errors import UsageError
from jrc_archive.format import discs
from jrc_archive.format.header import Header
from jrc_archive.payload.pack.naming import is_folder
from jrc_archive.payload.pack.sources import Sources
from jrc_archive.read.unlock import blank_space_warning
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
    exclude: Sequence[str] = (),
    files: Locations | None = None,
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
    With `files`, only those are taken from the sources: stored paths, as `compare` gives them, or paths on
    disk. A passphrase turns encryption on. A source that cannot be read, or a medium that fails while others
    do not, is no exception: look at the report's `unread_sources` and `failed_media`.

    The same call goes on where an earlier one has stopped, unless `start_over` is set. With `disc_by_disc` each
    writes one disc, until the report is `complete`. `on_warning` hears at once of what should not wait for that.
    """
    allow_open_files()
    stores = open_stores(to)
    inputs = _inputs(sources, exclude, files, stores)
    size = None if volume_size is None else settings.parse_size(volume_size)
    if disc_by_disc and (size is None or not isinstance(inputs, Sources)):
        raise UsageError(
            "--disc-by-disc needs a --volume-size, and files that it can go on with rather than a stream."
        )
    if space is not None:
        if (packets, parity) != (16, 6):
            raise UsageError("--space chooses the packets and the parity. Leave out --packets and --parity.")
        packets, parity = price.choose(space, price.LARGE, len(stores), size)
    Design.of(0, len(stores), packets, parity, size)  # checks the numbers
    command, what = ("create", inputs) if isinstance(inputs, Sources) else ("stream", None)
    asked = what, len(stores), space or (packets, parity), size
    standing = Standing(stores, command, asked, passphrase, start_over=start_over)

    def new_header(archive_id: bytes, payload_size: int) -> Header:
        small = space is not None and payload_size < price.LARGE
        count, percent = (
            price.choose(space or 0, payload_size, len(stores), size) if small else (packets, parity)
        )
        return Header(
            archive_id=archive_id,
            created=max(0, int(time.time())),
            packets=count,
            phases=(phases := settings.choose_phases(len(stores), count, percent)),
            parity=percent,
            media=len(stores),
            rows=design_rows(count, phases),
            key_record=standing.key_record,
            folders=size is not None,
            volume_frames=settings.volume_frames(size, count, percent),
        )

    with Workers(jobs) as workers:
        job = Creation(stores, standing, workers, progress, on_warning)
        if standing.finished:
            job.count_files()
        else:
            archive_id = discs.marked_id(new_archive_id(), settings.volumes_per_disc(size, packets))
            job.write(
                inputs, archive_id, new_header, 0 if space is None else price.LARGE, disc_by_disc, start_over
            )
        report = job.close()
    costly = price.overrun(space, report.payload_size, report.medium_size) if report.complete else []
    report.warnings += _doubts(report, inputs, stores) + blank_space_warning(passphrase) + costly
    return report


def new_archive_id() -> bytes:
    return os.urandom(16)


def _inputs(
    sources: Locations | BinaryIO, exclude: Sequence[str], files: Locations | None, stores: list[Store]
) -> Sources | BinaryIO:
    if hasattr(sources, "read"):
        if files is not None:
            raise UsageError("A list of files cannot pick from a stream. Leave out one of them.")
        return cast(BinaryIO, sources)
    local = {store.identity: store for store in stores if not store.remote}
    inputs = Sources(as_list(sources), exclude, None if files is None else as_list(files), local)
    for top in filter(is_folder, inputs.tops.values()):
        if store := local.get(real_path(top.place)):
            raise UsageError(
                f"The target {store.location} is the source {top.path} itself. Give the medium a folder of its own."
            )
    return inputs


def _doubts(report: CreateReport, inputs: Sources | BinaryIO, stores: list[Store]) -> list[str]:
    """Warnings of an archive that is whole, but may not be what was meant."""
    warnings, disks = [], dict[object, str]()
    if isinstance(inputs, Sources):
        if report.complete and not report.files:
            warnings.append("No file was archived. Check the sources and the patterns.")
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
