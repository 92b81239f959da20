"""Giving files their names back, and clearing away a repair's own leftovers. No byte of a file changes here."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import count

from jrc_archive.check.archive import bad_companions
from jrc_archive.check.group import GroupCheck
from jrc_archive.check.guard import Guard
from jrc_archive.format import names
from jrc_archive.read.decode.effort import NEEDED, Stage
from jrc_archive.read.find.contents import folder_of, hint, named_place
from jrc_archive.read.find.identify import File, Place
from jrc_archive.read.group import GroupReader
from jrc_archive.read.inventory import Medium, Volume
from jrc_archive.read.open import Archive
from jrc_archive.storage.store import Store
from jrc_archive.workers import Workers

_IN_TRANSFER = (".part", ".partial", ".crdownload", ".download", ".filepart", ".tmp", ".!qb")


def set_aside(store: Store, name: str) -> str:
    """Free one of a medium's names. Its file becomes a draft, which readers go on using."""
    own = folder_of(name) + names.plain(name.rpartition("/")[2])
    for attempt in count():
        try:
            store.rename(name, draft := names.draft(own, attempt))
            break
        except FileExistsError:
            continue
    return draft


def leftovers(medium: Medium) -> list[File]:
    return [file for file in medium.files if names.is_draft(file.name)]


def rename_back(archive: Archive, medium: Medium, guard: Guard) -> Iterator[tuple[str, str]]:
    """Move whole packet files to their places. Yields each old and new name."""
    store, volumes = medium.store, archive.volumes_in(medium.store)
    own = {volume.place(packet).name for volume in volumes for packet in volume.packets}

    def may_move(file: File, volume: Volume) -> bool:
        if len(medium.contents.holds(archive.header, file)) != 1:
            return False
        if file.name in own or names.is_draft(file.name):
            return True
        # The name of another medium's file is not this one's to free, nor is one that a transfer still uses.
        said = names.parse(file.name)
        in_use = said and said.is_packet and not any(said.number in each.packets for each in volumes)
        return file.size == volume.file_size and not in_use and not file.name.lower().endswith(_IN_TRANSFER)

    moves = [
        (source, volume.place(packet), Place(volume.number, packet))
        for volume in volumes
        for packet, source in volume.sources.items()
        if source != volume.place(packet) and may_move(source, volume)
    ]
    for source, _, place in moves:
        guard.look(source, place)
    for _, occupant, place in moves:
        guard.look(occupant, place)
    now: dict[str, str] = {}
    for source, occupant, place in moves:
        if not guard.refusal(source, place) and not guard.refusal(occupant, place):
            if occupant.size is not None and occupant.name not in now:
                now[occupant.name] = set_aside(store, occupant.name)
            store.rename(now.get(source.name, source.name), occupant.name)
            now[source.name] = occupant.name
            yield source.name, occupant.name


def clear_leftovers(
    archive: Archive, medium: Medium, guard: Guard, workers: Workers, stages: Sequence[Stage]
) -> bool:
    """Remove the drafts that hold nothing which the medium does not give without them. Returns whether any."""
    volumes, spread = archive.volumes_in(medium.store), archive.header.packets < NEEDED

    @cache
    def suffices(volume: Volume) -> bool:
        own = {p: file for p, file in volume.sources.items() if not names.is_draft(file.name)}
        bare, groups = (
            replace(volume, sources=own, spares=[], shifts={}),
            archive.layout.groups(volume.number),
        )
        if spread:
            return own == volume.sources and not any(
                volume in GroupCheck(archive, group, workers, ()).inspect() for group in groups
            )
        return all(GroupReader(archive, group, [bare], workers, stages).recover() for group in groups)

    def is_spare(place: Place) -> bool:
        return any(
            suffices(volume)
            for volume in volumes
            if volume.number == place.volume and (not spread or place.packet in volume.packets)
        )

    files, removed = leftovers(medium), False
    if files and any(hint(file.name) for volume in volumes for file in bad_companions(archive, volume)):
        return False  # a header file is damaged, so one of them may hold the only header
    findings = [guard.look(file, None) for file in files]
    for file, found in zip(files, findings, strict=True):
        named = [place] if (place := named_place(file.name)) and file.size else []
        if not guard.refusal(file, None) and all(map(is_spare, [*found.places, *named])):
            medium.store.remove(file.name)
            removed = True
    return removed
