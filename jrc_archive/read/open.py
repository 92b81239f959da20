"""Opening an archive: one header and one layout from all the media at hand."""

import os
from collections.abc import Iterator, Sequence
from functools import cache, cached_property

from jrc_archive.errors import NoArchiveError
from jrc_archive.format.frames import make_code
from jrc_archive.format.header import Header
from jrc_archive.format.layout import BODY, SECTOR, Group, Layout
from jrc_archive.read.discs import homes_due
from jrc_archive.read.find.choice import agreed_header, salvage_command, why_none
from jrc_archive.read.inventory import Medium, Volume
from jrc_archive.storage.location import Locations, open_stores
from jrc_archive.storage.store import Store

_DROPPED = 8 << 20  # bytes that may have been dropped from all files ahead of a group


class Archive:
    """Media that hold nothing readable are kept, as absent ones. Media of another archive are an error.

    With `alone`, no place is expected to hold more than the discs that it does. An archive whose writing was
    never finished is an error unless `unfinished` is set. `helpers` are read too, and are not judged.
    """

    def __init__(
        self,
        media: Sequence[Medium],
        header: Header | None = None,
        *,
        alone: bool = False,
        unfinished: bool = False,
        helpers: Sequence[Medium] = (),
    ) -> None:
        self.media, self.alone = media, alone
        self.notes: list[str] = []  # further warnings
        self.header = header or agreed_header(media)
        self.layout = Layout(self.header)
        self.code = make_code(self.header.rows)
        homes = homes_due(media, self.layout, alone=alone)
        nearest_first = sorted(media, key=lambda medium: medium.store.remote)
        found = [volume for medium in nearest_first for volume in medium.volumes(self.layout, homes[medium])]
        found += [volume for medium in helpers for volume in medium.volumes(self.layout)]
        finished = any(medium.finished for medium in media if homes[medium])
        if not header and not (found and (finished or unfinished)):
            raise NoArchiveError(" ".join(map(why_none, media)))
        last_found = max((volume.number for volume in found), default=1)
        self.last_volume = self.layout.volumes if self.header.sizes else last_found
        self.volumes: dict[int, list[Volume]] = {number: [] for number in range(1, self.last_volume + 1)}
        for volume in found:
            self.volumes[volume.number].append(volume)
        self.groups_of = cache(self._groups_of)

    def _groups_of(self, number: int) -> list[Group]:
        """Those that some file reaches. The others may be very many, and are lost without a look."""
        longest = self._longest_file(number)
        reach = longest + (_DROPPED if self.header.sizes or number < self.last_volume else 0)
        return [g for g in self.layout.groups(number) if g.first_slot * SECTOR < reach] if longest else []

    def _longest_file(self, number: int) -> int:
        volumes = self.volumes.get(number, [])
        copies = [copy for volume in volumes for copy in (volume, *volume.spares)]
        return max((file.size or 0 for copy in copies for file in copy.sources.values()), default=0)

    def groups(self) -> Iterator[Group]:
        """The groups of which anything may be at hand."""
        for number in self.volumes:
            yield from self.groups_of(number)

    @cached_property
    def out_of_reach(self) -> dict[int, tuple[int, int]]:
        """By volume, the range of the stream in all other groups."""
        ranges, full = {}, self.header.volume_frames
        for number in self.volumes:
            start = (number - 1) * full + sum(group.data for group in self.groups_of(number))
            stop = min(number * full, self.layout.frames)
            if start < stop and (self.header.sizes or number < self.last_volume):
                ranges[number] = start * BODY, stop * BODY
        return ranges

    def volumes_in(self, store: Store) -> list[Volume]:
        return [volume for volumes in self.volumes.values() for volume in volumes if volume.store is store]

    @cached_property
    def missing_volumes(self) -> list[int]:
        return [number for number in range(1, self.last_volume + 1) if not self._longest_file(number)]

    def warnings(self) -> list[str]:
        """What is amiss with the media as places, whatever became of the data."""
        found = [f"{m.store.location} is left out: {m.absence}." for m in self.media if m.absence]
        for medium in self.media:
            for name, reason in sorted(item for item in medium.store.unreadable.items() if item[0]):
                found.append(f"Cannot read all of {name} on {medium.store.location}: {reason}.")
            found += self._oddities(medium)
        if not (self.header.sizes or self.alone):
            found.append("The end of the archive is lost, so its size and its file list are unknown.")
        return found + self.notes

    def _oddities(self, medium: Medium) -> Iterator[str]:
        place, volumes = medium.store.location, self.volumes_in(medium.store)
        if medium.marked and volumes:
            yield (
                f"{place} has an unfinish.jrc, so writing it was never finished, or it was copied before that. "
                "What checks out there is used."
            )
        for other in medium.contents.rivals(self.header):
            yield (
                f"{place} also holds files of another archive, {other.archive_id.hex()[:8]}. "
                f"Get that one with: {salvage_command(place)}"
            )
        own = {volume.place(packet).name for volume in volumes for packet in volume.packets}
        renamed = {f.name for v in volumes for p, f in v.sources.items() if f != v.place(p)}
        copies = {f.name for v in volumes for spare in v.spares for f in spare.sources.values()} - own
        for files, what in (
            (renamed, "packet files under wrong names"),
            (copies - renamed, "further copies of packet files"),
        ):
            if files:
                more = f" and {len(files) - 1} more" if len(files) > 1 else ""
                yield f"{place} has {what}, which are read too: {min(files)}{more}."


def open_archive(locations: Locations, *, alone: bool = False, unfinished: bool = True) -> Archive:
    """A folder that does not exist is an error here, since it is most likely a typing mistake."""
    media = [Medium(store) for store in open_stores(locations)]
    for medium in media:
        if medium.failure:
            place, advice = medium.store.location, "Check the name, and that its disk is mounted."
            if not medium.store.remote and os.path.exists(place) and not os.path.isdir(place):
                advice = f"A medium is a folder. Mount an image or a device, or run: {salvage_command(place)}"
            raise NoArchiveError(f"Cannot open {place}: {medium.absence}. {advice}")
    return Archive(media, alone=alone, unfinished=unfinished)
