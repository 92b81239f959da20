"""Rebuilding media from raw bytes: one pass finds the headers, and a second the packets that they key."""

import errno
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO

from jrc_archive.errors import NoArchiveError, failing
from jrc_archive.format.layout import Layout
from jrc_archive.raw.image import Block, Images
from jrc_archive.raw.rebuild import Count, RebuiltMedium
from jrc_archive.raw.search import HeaderSearch
from jrc_archive.raw.target import Target
from jrc_archive.read.find.runs import wanted_of
from jrc_archive.results import Progress, SalvagedMedium, SalvageReport
from jrc_archive.storage.folder import FolderStore
from jrc_archive.storage.location import Location, Locations, as_list
from jrc_archive.system.shell import command_line
from jrc_archive.workers import Meter
from jrc_archive.write.packet_files import PacketFiles
from jrc_archive.write.placement import Disk, placement_warnings


def salvage(
    images: Locations, to: Location, *, mapfile: Locations | None = None, progress: Progress | None = None
) -> SalvageReport:
    """Rebuild the media whose packets lie in disk images, devices, or files and folders of any name.

    A single medium is written to the folder `to`, and several to a subfolder each. `mapfile` is GNU
    ddrescue's map of the image, or one map for each image. Raises NoArchiveError if nothing is found.
    """
    paths = as_list(images)
    source = Images(paths, [] if mapfile is None else as_list(mapfile))
    target, search = Target(os.fspath(to), paths), HeaderSearch()
    source.add(target.earlier)

    meter = Meter(progress, source.size)

    def blocks() -> Iterator[Block]:
        meter.total = max(2 * source.size, meter.done + source.size)  # of two passes, or three
        for block in source.blocks():
            yield block
            meter.add(block.size)

    def warnings() -> list[str]:
        return source.warnings() + [f"An archive is left out: {reason}." for reason in search.refusals]

    for block in blocks():
        search.search(block)
    media, notes = _write(blocks, source.size, search, target) if search.headers else ([], [])
    if not media:
        raise NoArchiveError(" ".join([_why_nothing(search, ", ".join(paths)), *warnings()]))
    steps = _next_steps(media)
    return SalvageReport(media=media, size=source.size, warnings=warnings() + notes, next_steps=steps)


def _why_nothing(search: HeaderSearch, place: str) -> str:
    if search.headers:
        return f"Found only headers of an archive in {place}, and no packets. Name the rest of the disk too."
    if search.noise:
        return f"Found traces of an archive in {place}, too damaged to recognise. Name more images of it."
    advice = " Check that this is the right disk, and that it is neither compressed nor encrypted as a whole."
    return f"Found no usable archive in {place}.{'' if search.refusals else advice}"


def _write(
    blocks: Callable[[], Iterable[Block]], size: int, search: HeaderSearch, target: Target
) -> tuple[list[SalvagedMedium], list[str]]:
    """The media, and warnings about them."""

    def rebuild(most_reserved: int) -> tuple[list[RebuiltMedium], list[dict[int, Count]]]:
        with target.attempt(), tempfile.TemporaryFile(dir=target.store.root) as grade_file:
            media = _collect(blocks(), search, target, grade_file, most_reserved)
            return media, [medium.close() for medium in media]

    with failing(f"write to {target.store.location}", "Mend that or name another folder"), target.locked():
        try:
            media, counts = rebuild(4 * size)  # of a larger medium most would stay empty
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            media, counts = rebuild(0)  # what was found may fit without its gaps
        found = list(map(_describe, target.publish(), media, counts))
    finished = [
        (FolderStore(told.path), medium.layout, medium.medium, told.volumes, None)
        for told, medium in zip(found, media, strict=True)
        if told.restores_alone
    ]
    return sorted(found, key=lambda medium: (medium.archive_id, medium.number)), placement_warnings(finished)


def _collect(
    blocks: Iterable[Block], search: HeaderSearch, target: Target, grade_file: IO[bytes], most_reserved: int
) -> list[RebuiltMedium]:
    layouts = {Layout(header): sorted(search.volumes[key]) for key, header in search.headers.items()}
    volumes = [(layout, n) for layout, numbers in layouts.items() for n in numbers if n <= layout.volumes]
    wanted, media = wanted_of(volumes), dict[tuple[Layout, int], RebuiltMedium]()
    for block in blocks:
        for run in search.runs(block, wanted):
            layout, volume = volumes[run.volume]
            header, number = layout.header, run.packet // layout.header.packets
            if (layout, number) not in media:
                own = [n for each, n in volumes if each is layout]
                door = target.subfolder(header, number, own)
                size = header.packets * sum(map(layout.file_size, own if header.sizes else own[:-1]))
                if size < most_reserved:
                    _reserve(PacketFiles(door, header, number), layout, own)
                media[layout, number] = RebuiltMedium(door, layout, number, grade_file)
            media[layout, number].add(volume, run)
    return list(media.values())


def _reserve(files: PacketFiles, layout: Layout, volumes: list[int]) -> None:
    """Make the packet files of some volumes, in their places and full of zeros, for writes in any order."""
    try:
        Disk([files], volumes).prepare(layout.groups(volumes[0])[0], layout.header, None)
        for volume, size in list(files.reserved.items()):
            for file in files.of(volume).values():
                file.extend(min(size, layout.file_size(volume)))
            files.commit(volume)
    finally:
        files.release()


def _describe(path: str, medium: RebuiltMedium, counts: dict[int, Count]) -> SalvagedMedium:
    header, total = medium.layout.header, Count(*map(sum, zip(*counts.values(), strict=True)))
    last = medium.layout.volumes if header.sizes else max(counts)
    missing = [number for number in range(1, last + 1) if number not in counts]
    alone: bool | None = False
    if not header.sizes:
        alone, verdict = None, "The end of the archive was not found, so its size is unknown."
    elif missing:
        verdict = f"That is in {len(counts)} of its {last} volumes; the others are needed too."
    elif any(count.intact + count.noisy < count.needed for count in counts.values()):
        verdict = "That is too little to restore everything without other media of the archive."
    elif total.intact == total.written and header.packets >= 8:
        alone, verdict = True, "The medium is whole."
    else:
        alone, verdict = None, "Only `jrc verify` can tell whether that is enough."
    intact, noisy = (1000 * count // total.written / 10 for count in (total.intact, total.noisy))
    damaged = f" and {noisy or 'under 0.1'}% damaged" if total.noisy else ""
    if medium.further_reads:
        verdict += (
            " Differing reads of noisy sectors are kept in the .read files, which restore and repair use too."
        )
    return SalvagedMedium(
        path=path,
        archive_id=header.archive_id.hex(),
        number=medium.medium + 1,
        volumes=list(counts),
        missing_volumes=missing,
        intact_share=total.intact / total.written,
        noisy_share=total.noisy / total.written,
        restores_alone=alone,
        summary=f"Found {intact}% of its packets intact{damaged}. {verdict}",
    )


def _next_steps(media: list[SalvagedMedium]) -> list[str]:
    archives: dict[str, list[str]] = {}
    for medium in media:
        archives.setdefault(medium.archive_id, []).append(medium.path)
    folders = map(command_line, archives.values())
    return [step for f in folders for step in (f"jrc verify {f}", f"jrc restore {f} --to NEW_FOLDER")]
