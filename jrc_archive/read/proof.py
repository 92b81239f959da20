"""What the files of a medium prove, for those who would change them. A name proves nothing, and unread is not lost."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from jrc_archive.errors import NoArchiveError
from jrc_archive.format import names
from jrc_archive.format.companions import is_as_written
from jrc_archive.format.header import SIZE, Header, unpack
from jrc_archive.format.layout import SECTOR, Group, Layout, Window
from jrc_archive.format.packets import INTACT
from jrc_archive.format.voting import HeaderVote
from jrc_archive.read.decode.effort import NEEDED
from jrc_archive.read.find.contents import folder_of, hint, named_place
from jrc_archive.read.find.headers import find_headers
from jrc_archive.read.find.identify import Place, holds_packets
from jrc_archive.read.inventory import Medium, Volume
from jrc_archive.read.packets import WindowPackets, announce
from jrc_archive.storage.store import File
from jrc_archive.workers import Workers

_BLOCK, _OVERLAP = 2 << 20, 16 * SECTOR
_NEAR = 6  # wrong bits in a sync word that anything else has once in 4,000 sectors
_MOVE = "move it to another folder, and repair again"


@dataclass
class Finding:
    """What reading all of a file showed."""

    places: set[Place] = field(default_factory=set)  # the archive's packet files of which it holds a part
    moved: bool = False  # whether any such packet lies at another offset than in its own file
    foreign: bool = False  # whether it holds a header or packets of another archive
    strange: bool = False  # whether it holds more than zeros, headers and the packets of its name


class Proof:
    """For the `volumes` that a place should hold. Each `why` gives an objection, or None."""

    def __init__(
        self,
        medium: Medium,
        header: Header,
        volumes: Sequence[Volume],
        workers: Workers,
        exists: Callable[[str], bool],
    ) -> None:
        self.stand_ins: dict[str, str] = {}  # packet files, and the new files that are to take their places
        self.drafts = defaultdict[Place | None, list[str]](list)  # that earlier runs have left
        for name in (file.name for file in medium.files if names.is_leftover(file.name)):
            self.drafts[named_place(name)].append(name)
        self._header, self._workers, self._exists = header, workers, exists
        self._store, self._contents = medium.store, medium.contents
        self._files = {file.name: file for file in medium.files}
        self._findings: dict[str, Finding] = {}
        self._vote = HeaderVote()
        self._whole: set[Volume] = set()
        self._volumes = defaultdict[int, list[Volume]](list)
        for volume in volumes:
            self._volumes[volume.number].append(volume)
        self._written = {file.name for file in self._contents.files}  # the others are only reserved space

    def look(self, name: str) -> Finding:
        """Read a file, once. Look at all that may change before asking why not: one may explain another."""
        if name not in self._findings:
            found, size = Finding(), self._files.get(name, File(name, 0)).size or 0
            for start in range(0, size, _BLOCK):
                data = self._store.read_bytes(name, start, min(_BLOCK + _OVERLAP, size - start))
                self._add_up(data, start // SECTOR, named_place(name), found)
            self._findings[name] = found
        return self._findings[name]

    def _add_up(self, data: bytes, slot: int, place: Place | None, found: Finding) -> None:
        known = self._contents.recogniser(self._header)
        aligned, moved = known.find(data, slot)
        found.moved |= bool(moved)
        found.places.update(aligned, moved, [place] if place and known.fits(data, slot, place) else ())
        sectors = np.frombuffer(bytearray(data + bytes(-len(data) % SECTOR)), np.uint8)
        intact, noisy = find_headers(sectors, 0)
        try:
            voted = filter(None, map(self._vote.add, noisy.values()))
            for header in filter(None, map(unpack, [*intact, *voted])):
                if header.archive_id != self._header.archive_id:
                    self._contents.learn(header)
                    found.foreign = True
        except NoArchiveError:
            found.foreign = True
        found.foreign |= not found.places and holds_packets(data, slot)
        rows = np.flatnonzero(sectors.view(np.uint64)[:: SECTOR // 8])
        own = np.flatnonzero(known.wrong_bits(data, slot, place) <= _NEAR)
        others = (SECTOR * row for row in np.setdiff1d(rows, own).tolist())
        found.strange |= any(at not in noisy and data[at : at + SECTOR // 2] not in intact for at in others)

    @cached_property
    def _strays(self) -> list[Finding]:
        """The copies and misnamed files, in which a header may tell of another archive."""
        own = {v.place(p) for volumes in self._volumes.values() for v in volumes for p in v.packets}
        files = (file for file in self._contents.files if file not in own)
        return [self.look(f.name) for f in files if hint(f.name) or self._contents.holds(self._header, f)]

    def _another_archive_is_about(self) -> bool:
        foreign = any(found.foreign for found in (*self._strays, *self._findings.values()))
        return foreign or bool(self._contents.seen.keys() - {self._header.archive_id})

    def why_no_medium(self) -> str | None:
        """A medium has most packet files of some volume, or some and its note. Stray files make none."""
        contents, header = self._contents, self._header
        for other in contents.rivals(header):
            if contents.weight(other) > contents.weight(header):
                return f"most of what it holds is of another archive, {other.archive_id.hex()[:8]}"
        for volume in (volume for volumes in self._volumes.values() for volume in volumes):
            proven = sum(bool(contents.holds(header, file)) for file in volume.sources.values())
            sized = [file for file in map(volume.place, volume.packets) if file.size in (0, volume.file_size)]
            most = max(header.packets // 2, 1)
            if proven > most or (proven and volume.has_small_file(header, names.NOTE)):
                return None
            if len(sized) > most:
                return next(filter(None, (self.why_untouchable(file.name) for file in sized)), None)
        return "too little in it proves to be a medium of this archive"

    def why_untouchable(self, name: str) -> str | None:
        """What no change may do: harm another archive, or what could not be seen."""
        found, unreadable = self.look(name), self._store.unreadable
        doubtful = (found.strange or name in unreadable) and self._another_archive_is_about()
        for each in name, folder_of(name)[:-1]:
            if each in self._store.unseen or (each in unreadable and (doubtful or not found.places)):
                return f"{each} cannot be read ({unreadable[each]}), and may be intact; mend that or {_MOVE}"
        if found.foreign:
            return f"{name} holds data of another archive; {_MOVE}"
        if doubtful:
            return f"{name} may hold data of another archive, whose files lie here too; move those away"
        return None

    def why_not_patch(self, name: str) -> str | None:
        found, place = self.look(name), named_place(name)
        alone = found.places == {place} and not found.moved
        if not (alone and self._contents.holds(self._header, self._files[name])):
            return f"{name} does not prove to be just that file"
        return self.why_untouchable(name)

    def take_draft(self, name: str) -> str | None:
        """A draft of a packet file that holds nothing but a part of it. Each is given out once."""
        drafts = self.drafts[place] if (place := named_place(name)) and not self._store.remote else []
        for draft in drafts:
            if draft not in self._written or not self.why_not_patch(draft):
                drafts.remove(draft)
                return draft
        return None

    def stand_in(self, name: str, new: str) -> None:
        self.stand_ins[name] = new
        self._whole -= {volume for number in self._named_for(name) for volume in self._volumes[number]}

    def why_needed(self, name: str) -> str | None:
        """Why a file may not be replaced, cut or removed."""
        if reason := self.why_untouchable(name):
            return reason
        places = self.look(name).places
        for number in sorted({place.volume for place in places} | self._named_for(name)):
            volumes = self._volumes.get(number, [])
            packets = {place.packet for place in places if place.volume == number}
            if self._header.packets < NEEDED and packets.difference(*(v.packets for v in volumes)):
                return f"{name} holds packets of another medium; {_MOVE}"
            if not volumes or not all(self._is_whole(volume, name) for volume in volumes):
                return f"{name} may be needed for volume {number}, which is not whole here"
        return None

    def why_not_cut(self, name: str, size: int) -> str | None:
        place = named_place(name)
        if not place or size != Layout(self._header).file_size(place.volume):
            return f"{name} does not end there"
        return self.why_needed(name)

    def _named_for(self, name: str) -> set[int]:
        if said := hint(name):
            return {said.volume} if said.volume <= Layout(self._header).volumes else set()
        if names.plain(name) == names.UNFINISHED or names.checkpoint_of(name):
            return set(self._volumes)
        beside = [n for n, volumes in self._volumes.items() if volumes[0].folder == folder_of(name)]
        return set(beside[:1])

    def _is_whole(self, volume: Volume, but_for: str) -> bool:
        name = volume.file(own := names.header_file(volume.number, volume.medium)).name
        data = self._store.read_bytes(name, 0, SIZE * names.HEADER_COPIES) if self._exists(name) else b""
        has_header = name == but_for or is_as_written(self._header, volume.number, volume.medium, own, data)
        return has_header and self.reads_back(volume)

    def reads_back(self, volume: Volume, groups: Iterable[Group] | None = None) -> bool:
        """Whether all groups of a volume, or some, are intact on the device, in its own files or their stand-ins."""
        if volume in self._whole:
            return True
        files = {p: self.stand_ins.get(name := volume.place(p).name, name) for p in volume.packets}
        sources = {packet: File(name, volume.file_size) for packet, name in files.items()}
        fresh = replace(volume, sources=sources, shifts={}, spares=[], reconsider=None)
        every = Layout(self._header).groups(volume.number)
        groups = every if groups is None else list(groups)
        if not all(map(self._exists, files.values())):
            return False
        for name in files.values():
            self._store.forget(name)

        def intact(group: Group) -> bool:
            def visit(window: Window) -> bool:
                packets = WindowPackets(self._header, group, window, [fresh])
                packets.load(range(len(files)))
                return bool((packets.findings == INTACT).all())

            announce(group, fresh, fresh.packets)
            return all(self._workers.each_window(visit, group.windows()))

        sound = all(list(self._workers.each_group(intact, groups))) and not fresh.shifts
        if sound and groups == every:
            self._whole.add(volume)
        return sound
