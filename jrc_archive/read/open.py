"""Opening an archive: one header and one layout from all the media at hand."""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property

from jrc_archive.errors import NoArchiveError
from jrc_archive.format import names
from jrc_archive.format.frames import make_code
from jrc_archive.format.header import Header
from jrc_archive.format.layout import BODY, SECTOR, Group, Layout
from jrc_archive.read.inventory import Medium, Volume
from jrc_archive.storage.location import Locations, open_stores
from jrc_archive.storage.store import Store

_DROPPED = 8 << 20  # bytes that may have been dropped from all files ahead of a group


class Archive:
    """Media that hold nothing readable are kept, as absent ones. Media of another archive are an error."""

    def __init__(self, media: Sequence[Medium], header: Header | None = None) -> None:
        self.media = media
        self.header = header or _agreed_header(media)
        self.layout = Layout(self.header)
        self.code = make_code(self.header.rows)
        nearest_first = sorted(media, key=lambda medium: medium.store.remote)
        found = [volume for medium in nearest_first for volume in medium.volumes(self.layout)]
        self.last_volume = (
            self.layout.volumes if self.header.sizes else max((v.number for v in found), default=1)
        )
        self.volumes: dict[int, list[Volume]] = {number: [] for number in range(1, self.last_volume + 1)}
        for volume in found:
            self.volumes[volume.number].append(volume)
        self.groups_of = cache(self._groups_of)

    def _groups_of(self, number: int) -> list[Group]:
        """Those that some file reaches. The others may be very many, and are lost without a look."""
        longest = self._longest_file(number)
        reach = longest + (_DROPPED if self.header.sizes or number < self.last_volume else 0)
        return (
            [group for group in self.layout.groups(number) if group.first_slot * SECTOR < reach]
            if longest
            else []
        )

    def _longest_file(self, number: int) -> int:
        volumes = self.volumes.get(number, [])
        return max((volume.packet_file(p).size or 0 for volume in volumes for p in volume.packets), default=0)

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
        for store in (medium.store for medium in self.media):
            for name, reason in sorted(store.unreadable.items()):
                found.append(f"Cannot read all of {name} on {store.location}: {reason}.")
        if not self.header.sizes:
            found.append("The end of the archive is lost, so its size and its file list are unknown.")
        return found


def open_archive(locations: Locations) -> Archive:
    """A folder that does not exist is an error here, since it is most likely a typing mistake."""
    media = [Medium(store) for store in open_stores(locations)]
    for medium in media:
        if not medium.exists:
            raise NoArchiveError(
                f"Cannot open {medium.store.location}: {medium.absence}. "
                "Check the name, and that its disk is mounted."
            )
    return Archive(media)


def _agreed_header(media: Sequence[Medium]) -> Header:
    found = [(header, medium) for medium in media for header in medium.headers()]
    if not found:
        raise NoArchiveError(" ".join(map(_why_none, media)))
    best, owner = max(found, key=lambda pair: pair[0].sizes is not None)
    for header, medium in found:
        if header.for_volume(1, closing=True) != best.for_volume(1, closing=header.sizes is not None):
            places = " and ".join(dict.fromkeys(m.store.location for m in (owner, medium)))
            raise NoArchiveError(
                f"There are different archives in {places} ({best.archive_id.hex()[:8]} and "
                f"{header.archive_id.hex()[:8]}). Name the media of one archive at a time."
            )
    return best


def _why_none(medium: Medium) -> str:
    place, unreadable = medium.store.location, medium.store.unreadable
    if names.UNFINISHED in medium.listing:
        return f"The archive in {place} was never finished. Run the command that was writing it again."
    if unreadable:
        name, reason = min(unreadable.items())
        return f"Cannot read {name} in {place}: {reason}. Check the permissions, or image the disk and salvage it."
    if medium.absence:
        return (
            f"There is no archive in {place}: {medium.absence}. Name the folder that holds the .jrc files, "
            "or use `jrc salvage` if they lost their names."
        )
    return f"The archive in {place} is too damaged to recognise. Name its other media too."
