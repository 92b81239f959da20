"""What a repair may overwrite, going by what the files hold. Unreadable is not damaged, and a name proves nothing."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from jrc_archive.errors import NoArchiveError
from jrc_archive.format.header import Header, find_intact, unpack
from jrc_archive.format.layout import SECTOR, Group
from jrc_archive.format.voting import HeaderVote
from jrc_archive.read.find.contents import folder_of, hint, named_place
from jrc_archive.read.find.headers import damaged_copies
from jrc_archive.read.find.identify import File, Place, holds_packets
from jrc_archive.read.inventory import Medium, Volume

_BLOCK, _OVERLAP = 2 << 20, 16 * SECTOR
_MOVE = "move it to another folder, and repair again"


@dataclass
class Finding:
    """What the part of a file that was looked at holds."""

    places: set[Place]  # the packet files of the archive of which it holds anything
    moved: bool = False  # whether any such packet lies at another offset than in its own file
    others: set[bytes] = field(default_factory=set)  # archives, or b"" for one that cannot be named
    unknown: bool = False  # packets that no header here accounts for
    blocks: dict[int, int] = field(
        default_factory=dict
    )  # those read, with the number of archives tried on each


class Guard:
    """For one medium. Have it `look` at all that is damaged first, since one file may explain another."""

    def __init__(self, medium: Medium, header: Header) -> None:
        self._store, self._contents, self._header = medium.store, medium.contents, header
        self._medium, self._known = medium, medium.contents.recogniser(header)
        self._others = {key: h for key, h in medium.contents.seen.items() if key != header.archive_id}
        self._findings: dict[str, Finding] = {}
        self._vote = HeaderVote()
        self._doubts = bool(medium.contents.rivals(header))

    def look(self, file: File, place: Place | None, groups: Iterable[Group] | None = None) -> Finding:
        """Read a file that should hold `place`, or its part of some groups."""
        if file.name not in self._findings:
            places = self._contents.holds(self._header, file) if file.size else ()
            self._findings[file.name] = Finding(set(places))
        found, size = self._findings[file.name], file.size or 0
        spans = [(g.first_slot * SECTOR, (g.first_slot + g.slots) * SECTOR) for g in groups or ()]
        for start, stop in [(0, size)] if groups is None else spans:
            for block in range(start // _BLOCK, -(-min(stop, size) // _BLOCK)):
                if block not in found.blocks:
                    found.blocks[block] = 0
                    self._look(*self._read(file, block), place, found)
        return found

    def look_around(self, volumes: list[Volume]) -> None:
        """At the copies and misnamed files, in which a header may tell whose some other file's packets are."""
        own = {volume.place(packet) for volume in volumes for packet in volume.packets}
        for file in self._contents.files:
            if file not in own and (hint(file.name) or self._contents.holds(self._header, file)):
                self.look(file, named_place(file.name))

    def _read(self, file: File, block: int) -> tuple[bytes, int]:
        size = min(_BLOCK + _OVERLAP, (file.size or 0) - block * _BLOCK)
        return self._store.read_bytes(file.name, block * _BLOCK, size), block * _BLOCK // SECTOR

    def _look(self, data: bytes, slot: int, place: Place | None, found: Finding) -> None:
        aligned, moved = self._known.find(data, slot, self._known.astray(data, slot, place))
        found.moved |= bool(moved)
        found.places.update(aligned, moved, [place] if place and self._known.fits(data, slot, place) else ())
        found.unknown |= not found.places and holds_packets(data, slot)
        try:
            voted = filter(None, (self._vote.add(sector) for sector in damaged_copies(data)))
            for header in [*find_intact(data), *filter(None, map(unpack, voted))]:
                if header.archive_id != self._header.archive_id:
                    self._others.setdefault(header.archive_id, self._contents.recogniser(header).header)
                    found.others.add(header.archive_id)
        except NoArchiveError:
            found.others.add(b"")

    def refusal(self, file: File, place: Place | None) -> str | None:
        """Why a file must be left as it is."""
        found = self.look(file, place, ())
        self._try_others(file, place, found)
        reason = self._unreadable(file) if self._others or not found.places else None
        if found.others or (found.unknown and not found.places):
            reason = f"{file.name} holds data of another archive; {_MOVE}"
        self._doubts |= reason is not None
        return reason

    def _try_others(self, file: File, place: Place | None, found: Finding) -> None:
        for block, tried in found.blocks.items():
            if not found.others and (others := list(self._others.values())[tried:]):
                data, slot = self._read(file, block)
                rows = self._known.astray(data, slot, place)
                for other in map(self._contents.recogniser, others):
                    if any(other.find(data, slot, rows)):
                        found.others.add(other.header.archive_id)
                found.blocks[block] = len(self._others)

    def _unreadable(self, file: File) -> str | None:
        for name in file.name, folder_of(file.name)[:-1]:
            if reason := self._store.unreadable.get(name):
                return f"{name} cannot be read ({reason}), and may be intact; mend that or {_MOVE}"
        return None

    def small_file_refusal(self, file: File, size: int) -> str | None:
        """The same for a note, script or header file, which is worth nothing without packets of its archive."""
        if (file.size or 0) > size:
            found = self.look(file, None)
            self._try_others(file, None, found)
            if found.unknown or found.others:
                return self.refusal(file, None)
        if file.size and self._doubts:
            text = self._store.read_bytes(file.name, 0, min(file.size, size))
            if self.look(file, None).others or any(other.hex().encode() in text for other in self._others):
                return f"{file.name} belongs to another archive; {_MOVE}"
        return self._unreadable(file) if self._doubts or file.size != size else None

    def medium_refusal(self, volumes: list[Volume]) -> str | None:
        """Why nothing at all may be written here."""
        contents, header = self._contents, self._header
        for other in contents.rivals(header):
            if contents.weight(other) > contents.weight(header):
                return f"most of what it holds is of another archive, {other.archive_id.hex()[:8]}"
        if self._medium.holds(header):
            return None
        files = [(v, v.place(p), Place(v.number, p)) for v in volumes for p in v.packets]
        for _, file, place in files:
            self.look(file, place)
        for volume, file, place in files:
            if reason := self.refusal(file, place):
                return reason
            if self._others or file.size not in (None, 0, volume.file_size):
                return "nothing in it proves to be of this archive"
        return None
