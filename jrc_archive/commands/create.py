"""Creating an archive on one or more media."""

import hashlib
import os
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import BinaryIO, cast

from jrc_archive.change.target import preview
from jrc_archive.codec.design import design_rows
from jrc_archive.errors import JrcError, UsageError
from jrc_archive.format import discs
from jrc_archive.format.frames import GroupFrames
from jrc_archive.format.header import Header
from jrc_archive.format.layout import Layout
from jrc_archive.format.marker import Job
from jrc_archive.payload.pack.naming import is_folder
from jrc_archive.payload.pack.packer import Packer
from jrc_archive.payload.pack.sources import Sources
from jrc_archive.payload.records.keys import new_key
from jrc_archive.read.unlock import blank_space_warning
from jrc_archive.results import CreateReport, Problem, Progress
from jrc_archive.storage.location import Locations, as_list, open_stores
from jrc_archive.storage.store import Store
from jrc_archive.system.files import real_path
from jrc_archive.system.process import allow_open_files
from jrc_archive.system.sources import disk_of
from jrc_archive.workers import Workers
from jrc_archive.write import price, settings
from jrc_archive.write.forecast import Forecast
from jrc_archive.write.groups import GroupCutter, Lookahead
from jrc_archive.write.new_medium import NewMedium
from jrc_archive.write.packets import Writer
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
    passphrase: str | None = None,
    start_over: bool = False,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> CreateReport:
    """Archive files and folders, or the bytes of a binary file, onto the media `to`.

    `space` chooses `packets` and `parity`, so that each medium takes at most that many times the compressed data.
    With `files`, only those are taken from the sources: stored paths, as `compare` gives them, or paths on
    disk. A passphrase turns encryption on. A source that cannot be read, or a medium that fails while others
    do not, is no exception: look at the report's `unread_sources` and `failed_media`.
    """
    allow_open_files()
    stores = open_stores(to)
    inputs = _inputs(sources, exclude, files, stores)
    size = None if volume_size is None else settings.parse_size(volume_size)
    if space is not None:
        if (packets, parity) != (16, 6):
            raise UsageError("--space chooses the packets and the parity. Leave out --packets and --parity.")
        packets, parity = price.choose(space, price.LARGE, len(stores), size)
    Design.of(0, len(stores), packets, parity, size)  # checks the numbers
    key, key_record = (None, None) if passphrase is None else new_key(passphrase)
    archive_id = discs.marked_id(new_archive_id(), settings.volumes_per_disc(size, packets))
    asked = hashlib.sha256(
        ascii((len(stores), packets, parity, space, size, key is None)).encode()
    ).hexdigest()
    job = Job("create" if isinstance(inputs, Sources) else "stream", settings=asked)
    done, total = 0, None

    def advance(count: int) -> None:
        nonlocal done
        done += count
        if progress:
            progress(done, total)

    with ExitStack() as targets, Workers(jobs) as workers:
        packer = Packer(inputs, archive_id=archive_id, key=key, workers=workers, progress=advance)
        for store in stores:
            preview(store, job, start_over=start_over)
        streams = Lookahead(packer, 0 if space is None else price.LARGE)
        if space is not None and streams.size < price.LARGE:
            packets, parity = price.choose(space, streams.size, len(stores), size)
        header = Header(
            archive_id=archive_id,
            created=max(0, int(time.time())),
            packets=packets,
            phases=(phases := settings.choose_phases(len(stores), packets, parity)),
            parity=parity,
            media=len(stores),
            rows=design_rows(packets, phases),
            key_record=key_record,
            folders=size is not None,
            volume_frames=settings.volume_frames(size, packets, parity),
        )
        jobs_of = (job._replace(archive=archive_id.hex(), medium=i + 1) for i in range(len(stores)))
        media = [
            targets.enter_context(NewMedium(store, header, own, workers, start_over=start_over))
            for store, own in zip(stores, jobs_of, strict=True)
        ]
        _require(media, settings.media_needed(packets))
        forecast = Forecast(inputs) if isinstance(inputs, Sources) else None
        if progress and forecast:
            total = forecast.measure.content
        cutter = GroupCutter(header, streams)
        writer = Writer(media, workers, forecast=forecast, progress=progress)
        misplaced = _write(cutter, writer, media, workers)
    header = cutter.header
    finished = [medium for medium in media if not medium.failure]
    payload_size = header.sizes[0] if header.sizes else 0
    costly = price.overrun(space, payload_size, finished[0].size)
    doubts = _doubts(packer, inputs, [medium.store for medium in finished])
    return CreateReport(
        archive_id=header.archive_id.hex(),
        files=packer.files,
        size=packer.size,
        payload_size=payload_size,
        medium_size=finished[0].size,
        volumes=Layout(header).volumes,
        discs=discs.disc_of(header, Layout(header).volumes),
        media=[medium.store.location for medium in finished],
        media_needed=settings.media_needed(packets),
        failed_media=[
            Problem(path=medium.store.location, reason=medium.failure) for medium in media if medium.failure
        ],
        unread_sources=[Problem(path=path, reason=reason) for path, reason in packer.problems],
        warnings=packer.warnings + misplaced + doubts + blank_space_warning(passphrase) + costly,
    )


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


def _doubts(packer: Packer, inputs: Sources | BinaryIO, stores: list[Store]) -> list[str]:
    """Warnings of an archive that is whole, but may not be what was meant."""
    warnings, disks = [], dict[object, str]()
    if isinstance(inputs, Sources):
        if not packer.files:
            warnings.append("No file was archived. Check the sources and the patterns.")
        for top in inputs.tops.values():
            place = top.place if is_folder(top) else os.path.dirname(top.place) or b"."
            disks.setdefault(disk_of(place), f"the source {top.path}")
    elif not packer.size:
        warnings.append("Nothing was archived: the input was empty. Check the command that feeds it.")
    sharing: dict[str, list[str]] = {}
    for store in (store for store in stores if not store.remote):
        if (disk := disk_of(store.identity)) in disks:
            sharing.setdefault(disks[disk], []).append(store.location)
        disks.setdefault(disk, f"the medium {store.location}")
    return warnings + [
        f"{', '.join(media)} {'lie' if media[1:] else 'lies'} on the same disk as {other}, so one failure takes "
        f"{'them all' if media[1:] else 'both'}. If another disk was meant, check that it is mounted."
        for other, media in sharing.items()
    ]


def _write(cutter: GroupCutter, writer: Writer, media: list[NewMedium], workers: Workers) -> list[str]:
    needed = settings.media_needed(cutter.header.packets)

    def write(frames: GroupFrames) -> None:
        frames.complete()
        writer.write(frames, cutter.header)
        _require(media, needed)

    workers.in_turn(write, cutter.groups())
    warnings = writer.finish(cutter.header)
    _require(media, needed)
    return warnings


def _require(media: list[NewMedium], count: int) -> None:
    failures = [
        f"Cannot write to {medium.store.location}: {medium.failure}." for medium in media if medium.failure
    ]
    if len(media) - len(failures) < count:
        raise JrcError(
            f"{' '.join(failures)} No archive was made. Mend that or name other media, and run again."
        )
