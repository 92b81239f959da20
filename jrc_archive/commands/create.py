"""Creating an archive on one or more media."""

import os
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO, cast

from jrc_archive.codec.design import design_rows
from jrc_archive.errors import JrcError, UsageError
from jrc_archive.format.frames import GroupFrames
from jrc_archive.format.header import Header
from jrc_archive.format.layout import Layout
from jrc_archive.payload.pack.packer import Packer, measure
from jrc_archive.payload.records.keys import new_key
from jrc_archive.results import CreateReport, Problem, Progress
from jrc_archive.storage.location import Locations, as_list, open_stores
from jrc_archive.storage.marker import check_target
from jrc_archive.storage.store import Store
from jrc_archive.workers import Workers
from jrc_archive.write import settings
from jrc_archive.write.groups import GroupCutter
from jrc_archive.write.new_medium import NewMedium
from jrc_archive.write.packets import finish, write_group


def create(
    sources: Locations | BinaryIO,
    to: Locations,
    *,
    packets: int = 16,
    parity: int = 6,
    exclude: Sequence[str] = (),
    volume_size: int | str | None = None,
    passphrase: str | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> CreateReport:
    """Archive files and folders, or the bytes of a binary file, onto the media `to`.

    A passphrase turns encryption on. A source that cannot be read, or a medium that fails while others do
    not, is no exception: look at the report's `unread_sources` and `failed_media`.
    """
    stores, exclude = open_stores(to), [exclude] if isinstance(exclude, str) else exclude
    inputs = _inputs(sources, stores)
    phases = settings.choose_phases(len(stores), packets, parity)
    size = None if volume_size is None else settings.parse_size(volume_size)
    key, key_record = (None, None) if passphrase is None else new_key(passphrase)
    header = Header(
        archive_id=new_archive_id(),
        created=max(0, int(time.time())),
        packets=packets,
        phases=phases,
        parity=parity,
        media=len(stores),
        rows=design_rows(packets, phases),
        key_record=key_record,
        folders=size is not None,
        volume_frames=settings.volume_frames(size, packets, parity),
    )
    done, total = 0, None

    def advance(count: int) -> None:
        nonlocal done
        done += count
        if progress:
            progress(done, total)

    with ExitStack() as targets, Workers(jobs) as workers:
        packer = Packer(
            inputs, archive_id=header.archive_id, key=key, exclude=exclude, workers=workers, progress=advance
        )
        for store in stores:
            check_target(store)
        media = [targets.enter_context(NewMedium(store, header, i)) for i, store in enumerate(stores)]
        _require(media, settings.media_needed(packets))
        if progress and isinstance(inputs, list):
            total = measure(inputs, exclude)
        header = _write(GroupCutter(header, packer), media, workers)
    finished = [medium for medium in media if not medium.failure]
    return CreateReport(
        archive_id=header.archive_id.hex(),
        files=packer.files,
        size=packer.size,
        payload_size=header.sizes[0] if header.sizes else 0,
        medium_size=finished[0].size,
        volumes=Layout(header).volumes,
        media=[medium.store.location for medium in finished],
        media_needed=settings.media_needed(packets),
        failed_media=[
            Problem(path=medium.store.location, reason=medium.failure) for medium in media if medium.failure
        ],
        unread_sources=[Problem(path=path, reason=reason) for path, reason in packer.problems],
        warnings=packer.warnings,
    )


def new_archive_id() -> bytes:
    return os.urandom(16)


def _inputs(sources: Locations | BinaryIO, stores: list[Store]) -> list[Path] | BinaryIO:
    if hasattr(sources, "read"):
        return cast(BinaryIO, sources)
    texts = as_list(sources)
    if not texts or not all(texts):
        raise UsageError("A source is missing or has an empty name. Name files or folders.")
    paths = list(map(Path, texts))
    for store in (store for store in stores if not store.remote):
        for path in paths:
            if not path.is_symlink() and Path(store.identity).is_relative_to(os.path.realpath(path)):
                raise UsageError(
                    f"The target {store.location} lies inside the source {path}, so the archive would have to "
                    "contain itself. Name a target outside it."
                )
    return paths


def _write(cutter: GroupCutter, media: list[NewMedium], workers: Workers) -> Header:
    needed = settings.media_needed(cutter.header.packets)

    def write(frames: GroupFrames) -> None:
        frames.complete()
        write_group(frames, cutter.header, media, workers)
        _require(media, needed)

    workers.in_turn(write, cutter.groups())
    finish(cutter.header, media, workers)
    _require(media, needed)
    return cutter.header


def _require(media: list[NewMedium], count: int) -> None:
    failures = [
        f"Cannot write to {medium.store.location}: {medium.failure}." for medium in media if medium.failure
    ]
    if len(media) - len(failures) < count:
        raise JrcError(
            f"{' '.join(failures)} No archive was made. Mend that or name other media, and run again."
        )
