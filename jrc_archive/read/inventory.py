"""The one answer to "what is here, and is it finished?", for every command.

It names the volumes that a store holds and the file in which each of their packets lies, and it keeps what could not
be seen apart from what is damaged. `discs` adds what should be here.
"""

import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from jrc_archive.codec.design import media_limit
from jrc_archive.errors import UnreachableError, cause
from jrc_archive.format import names
from jrc_archive.format.companions import LARGEST, is_as_written, is_earlier
from jrc_archive.format.header import Header
from jrc_archive.format.layout import Layout
from jrc_archive.format.marker import LONGEST_JOB, Job, job_of
from jrc_archive.read.find.contents import Contents, folder_of, hint, named_place
from jrc_archive.read.find.identify import Place
from jrc_archive.storage.store import File, Store
from jrc_archive.system.files import is_damage

_SPARES = 3  # further copies of a packet file that are read; each costs the memory of a medium

Offers = dict[Place, dict[File, int]]  # with how much of it each file holds, or 0 if only its name says so


class Home(NamedTuple):
    """Where a medium's share of a volume lies, or should."""

    number: int
    folder: str  # "" or a name and "/"
    medium: int  # from 0


@dataclass(eq=False)
class Volume:
    """One medium's share of one volume."""

    store: Store
    layout: Layout
    number: int  # These three are its `Home`.
    folder: str
    medium: int
    listing: dict[str, File]  # of the store, by folder and plain name
    sources: dict[int, File] = field(default_factory=dict)  # packet -> the file that holds it, if any
    shifts: dict[int, int] = field(default_factory=dict)  # packet -> the last shift of its bytes seen
    spares: list["Volume"] = field(default_factory=list)  # further copies of some of its packets
    spare: bool = False
    reconsider: Callable[["Volume"], None] | None = None  # if its names were taken on trust

    def __post_init__(self) -> None:
        size = self.layout.header.packets
        self.packets = range(self.medium * size, (self.medium + 1) * size)  # the numbers of its packet files
        self.file_size = self.layout.file_size(self.number)  # as written
        self._places = {packet: self.file(names.packet_file(self.number, packet)) for packet in self.packets}

    def file(self, name: str) -> File:
        """Whatever has one of its names."""
        return self.listing.get(self.folder + name, File(self.folder + name, None))

    def place(self, packet: int) -> File:
        """Whatever has the name of a packet file."""
        return self._places[packet]

    def has_small_file(self, header: Header, name: str) -> bool:
        """Whether one of its `companions` is as it was written."""
        if name == names.SPARES and self.file(name).size is None:
            return any(is_earlier(header, other, self._read(other)) for other in (names.NOTE, names.SCRIPT))
        data = self._read(name)
        return bool(data) and is_as_written(header, self.number, self.medium, name, data)

    def _read(self, name: str) -> bytes:
        own, size = self.file(name)
        return self.store.read_bytes(own, 0, min(size, LARGEST)) if size else b""

    @property
    def misfits(self) -> list[int]:
        """The packets whose files are not there by their names and sizes, as a writer leaves them."""
        return [p for p in self.packets if self.packet_file(p) != (self.place(p).name, self.file_size)]

    def packet_file(self, packet: int) -> File:
        """Where a packet is read from."""
        return self.sources.get(packet) or File(self.place(packet).name, None)

    def look_again(self, packet: int, name: str) -> bool:
        """For a file whose name seems to lie: whether another one may hold the packet by now. Thread-safe."""
        if reconsider := self.reconsider:
            reconsider(self)
        return self.packet_file(packet).name != name or name != self.place(packet).name


class Medium:
    """The contents of one store. That may be a whole medium, one disc, or volumes of several media.

    Making one only lists the files. With `thorough`, every file is identified by its contents.
    """

    def __init__(self, store: Store, *, thorough: bool = False) -> None:
        self.store, self._thorough = store, thorough
        self.expected: set[int] = set()  # volumes that it is known to have held
        self.failure: str | None = None  # why it cannot be listed
        try:
            self.files = [File(*item) for item in sorted(store.files().items())]
        except OSError as error:
            self.files, self.failure = [], cause(error)
            if not (isinstance(error, NotADirectoryError) or is_damage(error) or store.is_vacant()):
                store.unreadable[""] = self.failure
                store.unseen.add("")
        exact_last = sorted(self.files, key=lambda file: (file.name == names.own(file.name), file.size))
        self.listing = {names.own(file.name): file for file in exact_last}
        self.marked = names.UNFINISHED in self.listing
        self.marker_name = self.listing[names.UNFINISHED].name if self.marked else names.UNFINISHED
        self.named = any(hint(file.name) for file in self.files)  # whether any name is like an archive's
        self._reconsidering = threading.Lock()

    @cached_property
    def contents(self) -> Contents:
        return Contents(self.store, self.files, thorough=self._thorough)

    @cached_property
    def job(self) -> Job:
        """That which left its marker here."""
        size = self.marked and self.listing[names.UNFINISHED].size
        return job_of(self.store.read_bytes(self.marker_name, 0, min(size, LONGEST_JOB))) if size else Job()

    @property
    def finished(self) -> bool:
        """A marker is stale beside the archive's end, as a mirror that never deletes leaves it.

        The last volume's files get their names once all of them are durable. Salvage moves them up one by one.
        """
        if not self.marked or self.job.command == "salvage":
            return not self.marked
        named = [said for file in self.files if (said := names.parse(file.name))]
        header_file = any(not said.is_packet for said in named)
        ends = {Layout(header).volumes for header in self.contents.seen.values() if header.sizes}
        if self.job.command:  # its header files may be those of discs that were burnt before the end
            return bool(ends) and (header_file or any(said.volume in ends for said in named))
        return bool(ends) or header_file

    @property
    def unseen(self) -> dict[str, str]:
        """What could not be seen so far, and why: the place itself as "", its volume folders, and its files.

        A disk or a share that drops may fail like a bad sector, and then tells by no longer listing the file.
        """
        store = self.store
        if failed := set() if store.remote else store.unreadable.keys() - store.unseen:
            there = {file.name for file in Medium(store).files}
            store.unseen |= failed & ({file.name for file in self.files} - there)
        ours = (n for n in store.unseen if not n or hint(n) or names.is_ours(n) or names.is_volume_folder(n))
        return {name: store.unreadable[name] for name in sorted(ours)}

    def require_seen(self) -> None:
        """For a verdict that what could not be seen might overturn."""
        for name, reason in self.unseen.items():
            raise UnreachableError(
                f"Cannot read {name + ' in ' if name else ''}{self.store.location}: {reason}. That says nothing about "
                "the data there, which may be intact. Mend that, and run the command again."
            )

    @cached_property
    def absence(self) -> str | None:
        """Why there is nothing to read."""
        if self.failure or self.named or self.contents.seen:
            return self.failure
        return "writing it was never finished" if self.marked else "it holds no files of an archive"

    def headers(self) -> Iterator[Header]:
        """That of the archive which it holds, with the sizes if possible. Several only if none leads."""
        if self.contents.refusal and not self.contents.seen:
            raise self.contents.refusal
        return iter(self.contents.leaders())

    def holds(self, header: Header) -> bool:
        """Whether any of its files proves to be of an archive."""
        return header.archive_id in self.contents.seen or self.contents.weight(header).packets > 0

    def _offers(self, layout: Layout) -> Offers:
        header, offers = layout.header, defaultdict[Place, dict[File, int]](dict)
        limit = header.packets * media_limit(header.packets, header.phases)
        for file in self.contents.files:
            places, named = dict(self.contents.holds(header, file)), named_place(file.name)
            if not places and named and not self.contents.is_foreign(header, file):
                places = {named: 0}
            for place, amount in places.items():
                if place.volume <= layout.volumes and place.packet < limit:
                    offers[place][file] = amount
        return offers

    def homes(self, layout: Layout) -> tuple[list[Home], list[Home]]:
        """The volumes that it holds, and those of which only a few misplaced files lie here."""
        header = layout.header
        named, found = Counter[Home](), defaultdict[Home, set[int]](set)
        for place, files in self._offers(layout).items():
            for file, amount in files.items():
                home = Home(place.volume, folder_of(file.name), place.packet // header.packets)
                if names.parse(file.name) and named_place(file.name) == place:
                    named[home] += self.listing[names.own(file.name)] == file
                if amount and self.contents.holds(header, file).most_common(1)[0][0] == place:
                    found[home].add(place.packet)
        limit = media_limit(header.packets, header.phases)
        for file in self.listing.values():
            said = names.parse(file.name)
            if said and not said.is_packet and said.volume <= layout.volumes and said.number < limit:
                home = Home(said.volume, folder_of(file.name), said.number)
                named[home] += not self.contents.is_foreign(header, file)
        held, misplaced = list[Home](), dict[int, Home]()
        numbers, shares = set[int](), set[tuple[int, int]]()
        for home in sorted({*named, *found}, key=lambda home: (-named[home] - len(found[home]), home)):
            most = 2 * len(found[home]) > header.packets and (home.number, home.medium) not in shares
            # One name alone may have decayed.
            if named[home] > 1 or most or (named[home] and home.number not in numbers):
                held.append(home)
                numbers.add(home.number)
                shares.add((home.number, home.medium))
            elif found[home]:
                misplaced.setdefault(home.number, home)
        return sorted(held), [home for home in misplaced.values() if home.number not in numbers]

    def volumes(self, layout: Layout, homes: Iterable[Home] | None = None) -> list[Volume]:
        """By default those that it holds."""
        offers = self._offers(layout)
        homes = self.homes(layout)[0] if homes is None else homes
        again = self._reconsider if self.contents.trusted else None
        volumes = [Volume(self.store, layout, *home, self.listing) for home in homes]
        for own_name in True, False:  # so that no copy of a volume takes the files of another
            for volume in volumes:
                volume.reconsider = again
                for packet in volume.packets:
                    _choose_source(volume, packet, offers.get(Place(volume.number, packet), {}), own_name)
        by_number = defaultdict[int, list[Volume]](list)
        for volume in volumes:
            by_number[volume.number].append(volume)
        for place, files in sorted(offers.items()):
            if files and (owners := by_number[place.volume]):
                owner = max(owners, key=lambda volume: place.packet in volume.packets)
                best = sorted(files, key=lambda file: (files[file] > 0, file.size), reverse=True)
                _add_spares(owner, place.packet, [file for file in best if file.size][:_SPARES])
        return volumes

    def _reconsider(self, volume: Volume) -> None:
        with self._reconsidering:
            if volume.reconsider:
                home = Home(volume.number, volume.folder, volume.medium)
                (better,) = self._examined.volumes(volume.layout, [home])
                volume.sources, volume.spares, volume.reconsider = better.sources, better.spares, None

    @cached_property
    def _examined(self) -> "Medium":
        return Medium(self.store, thorough=True)


def _choose_source(volume: Volume, packet: int, files: dict[File, int], own_name: bool) -> None:
    """Take from `files` the one that has the packet's name, unless only another proves to hold it."""
    if packet in volume.sources or not files:
        return
    best = volume.place(packet)
    if not own_name:
        best = max(files, key=lambda file: (files[file] > 0, file.size == volume.file_size, file.size))
    if files.get(best) or (own_name and best in files and not any(files.values())):
        volume.sources[packet] = best
        del files[best]


def _add_spares(owner: Volume, packet: int, files: list[File]) -> None:
    medium = packet // len(owner.packets)
    for i, file in enumerate(files):
        while len(copies := [spare for spare in owner.spares if spare.medium == medium]) <= i:
            home = Home(owner.number, owner.folder, medium)
            owner.spares.append(Volume(owner.store, owner.layout, *home, owner.listing, spare=True))
        copies[i].sources[packet] = file
