"""Which archives the files of a store belong to. A name is only the first guess."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from jrc_archive.errors import NoArchiveError
from jrc_archive.format import header as headers
from jrc_archive.format import names
from jrc_archive.format.companions import SIGN
from jrc_archive.format.header import Header
from jrc_archive.format.layout import SECTOR
from jrc_archive.read.decode.effort import NEEDED
from jrc_archive.read.find.headers import HeaderReader
from jrc_archive.read.find.identify import Place, Recogniser
from jrc_archive.storage.store import File, Store

_STEM = re.compile(r"\d{4}[pm]\d{3}", re.ASCII | re.IGNORECASE)
_FEW, _MANY = 32, 200  # files whose names say nothing


class Weight(NamedTuple):
    """How much of an archive a store holds. The greater one leads."""

    packets: int  # files of its fullest volume, up to the number that a frame needs
    header_file: bool


@lru_cache(1 << 16)
def hint(name: str) -> names.Numbered | None:
    """What a name says, even with a copy tool's additions."""
    stem = _STEM.search(name.rpartition("/")[2])
    return names.parse(f"{stem[0]}.jrc") if stem else None


def named_place(name: str) -> Place | None:
    return Place(said.volume, said.number) if (said := hint(name)) and said.is_packet else None


def folder_of(name: str) -> str:
    return name[: name.rfind("/") + 1]


class Contents:
    """Unless `thorough`, a volume whose files have the right names and sizes is taken on trust after a sample."""

    def __init__(self, store: Store, files: Sequence[File], *, thorough: bool) -> None:
        self.store, self.reader = store, HeaderReader(store)
        self.seen: dict[bytes, Header] = {}  # the archives whose headers are here, with the sizes if possible
        self.header_files: dict[str, set[bytes]] = {}  # the archives that each names, if it was read
        self.trusted = False  # whether some file was taken on trust
        self.refusal: NoArchiveError | None = None  # why some header is of no use
        self._thorough = thorough
        self._recognisers: dict[bytes, Recogniser] = {}
        self._held = defaultdict[bytes, dict[str, Counter[Place]]](dict)
        self._owners: dict[str, bytes] = {}  # of the files of volumes that are as written
        self._groups = defaultdict[tuple[int, str], list[File]](list)
        others = []
        for file in files:
            if names.is_draft(file.name) and self._is_unwritten(file):
                continue
            if said := hint(file.name):
                self._groups[said.volume, folder_of(file.name)].append(file)
            elif (file.size or 0) >= 2 * SECTOR and not self._is_small_file(file):
                others.append(file)
        self._volumes = {number for number, _ in self._groups}
        self.files = [file for group in self._groups.values() for file in group]  # those that may be ours
        fullest_first = sorted(self._groups.items(), key=lambda item: (-len(item[1]), -item[0][0]))
        for i, ((number, _), group) in enumerate(fullest_first):
            self._look_at(number, group, first=i == 0)
        self._look_at_others([f for f in others if len(others) <= _MANY or not (f.size or 0) % SECTOR])

    def _is_small_file(self, file: File) -> bool:
        """Unlike a packet file that has got the name of one."""
        if not names.is_ours(file.name) or (file.size or 0) % SECTOR:
            return names.is_ours(file.name)
        return names.is_text(file.name) and SIGN in self.store.read_bytes(file.name, 0, SECTOR)

    def _is_unwritten(self, draft: File) -> bool:
        """A writer that was killed may leave any amount of space that it had only reserved."""
        sectors = (draft.size or 0) // SECTOR
        slots = {0, sectors // 2, sectors * 7 // 8}
        return not any(any(self.store.read_bytes(draft.name, slot * SECTOR, SECTOR)) for slot in slots)

    def _look_at(self, number: int, files: list[File], *, first: bool) -> None:
        small = [f for f in files if not named_place(f.name) and f.size == headers.SIZE * names.HEADER_COPIES]
        packets = [file for file in files if named_place(file.name)]
        if not self._as_written(number, packets, first):
            for file in (file for file in files if file not in packets):
                rounds = self._learning(self.reader.glance(number, [file]), decisive=bool(packets))
                self.header_files[file.name] = {header.archive_id for found in rounds for header in found}
            if not self._as_written(number, packets, first):
                self._search(number, [file for file in files if file not in small], deep=False)

    def _as_written(self, number: int, files: list[File], first: bool) -> bool:
        places = {f: place for f in files if names.parse(f.name) and (place := named_place(f.name))}
        ordered, numbers = list(places), sorted(place.packet for place in places.values())
        if self._thorough or (first and not self.store.remote):
            sample = ordered
        else:
            sample = ordered[:1] + ordered[1:][-1:] * (not self.store.remote)
        for archive, known in self._recognisers.items():
            size = known.header.packets
            if (
                known.header.sizes
                and number <= known.layout.volumes
                and numbers
                and numbers == list(range(numbers[0] // size * size, (numbers[0] // size + 1) * size))
                and {file.size for file in ordered} == {known.layout.file_size(number)}
                and all(places[file] in self.holds(known.header, file) for file in sample)
            ):
                self._owners |= {file.name: archive for file in ordered}
                self.trusted |= len(sample) < len(ordered)
                return True
        return False

    def _look_at_others(self, files: list[File]) -> None:
        layouts = [self._recognisers[archive].layout for archive in set(self._owners.values())]
        whole = bool(layouts) and all(len(self._volumes) >= layout.volumes for layout in layouts)
        whole = whole and all(any(f.name in self._owners for f in group) for group in self._groups.values())
        if whole and (self.store.remote or len(files) > _FEW):
            return
        enough = (h.sizes and self.weight(h).packets >= min(h.packets, NEEDED) for h in self.seen.values())
        search = bool(files) and (self._thorough or not any(enough))
        self.files += files
        for at in range(0, len(files) * search, _FEW):
            for _ in self._learning(self.reader.glance(0, self._unexplained(files[at : at + _FEW]))):
                pass

    def _unexplained(self, files: Iterable[File]) -> list[File]:
        """Those that no archive of known size accounts for."""
        closed = [header for header in self.seen.values() if header.sizes]
        return [file for file in files if file.size and not any(self.holds(h, file) for h in closed)]

    def _search(self, number: int, files: list[File], *, deep: bool) -> None:
        rounds = self.reader.search(number, self._unexplained(files), deep=deep)
        for _ in self._learning(rounds, decisive=any(named_place(file.name) for file in files)):
            if not self._unexplained(files):
                return

    def search_deeply(self) -> None:
        """Go on through the middle of the files, for want of a header with the sizes."""
        for (number, _), files in sorted(self._groups.items(), reverse=True):
            self._search(number, files, deep=True)

    def _learning(self, rounds: Iterator[list[Header]], *, decisive: bool = False) -> Iterator[list[Header]]:
        """A header that must be refused stops everything only if it is `decisive`, and no archive is found yet."""
        try:
            for found in rounds:
                for header in found:
                    self.learn(header)
                yield found
        except NoArchiveError as error:
            self.refusal = NoArchiveError(f"Cannot read the archive in {self.store.location}: {error}.")
            if decisive and not any(self.weight(header).packets for header in self.seen.values()):
                raise self.refusal from None

    def learn(self, header: Header) -> None:
        """Take note of a header that lies here."""
        self.seen[header.archive_id] = self.recogniser(header).header

    def recogniser(self, header: Header) -> Recogniser:
        archive, known = header.archive_id, self._recognisers.get(header.archive_id)
        if not known or (not known.header.sizes and (header.sizes or header.volume > known.header.volume)):
            known = self._recognisers[archive] = Recogniser(header, self._volumes)
            self._held[archive] = {name: places for name, places in self._held[archive].items() if places}
        return known

    def holds(self, header: Header, file: File) -> Counter[Place]:
        """The packet files of an archive of which a file holds a part, each with a measure of how much."""
        known, named = self.recogniser(header), named_place(file.name)
        if named and file.name in self._owners:
            return Counter([named] * (self._owners[file.name] == header.archive_id))
        if not named and (
            (file.size or 0) > 2 * known.layout.file_size(1) + (64 << 10)  # an image, which takes salvage
            or (hint(file.name) and file.size == headers.SIZE * names.HEADER_COPIES)
        ):
            return Counter()
        held = self._held[header.archive_id]
        if file.name not in held:
            held[file.name] = known.places(self.store, file, named)
        return held[file.name]

    def is_foreign(self, header: Header, file: File) -> bool:
        """Whether a file is another archive's, and holds nothing of this one."""
        if (named := self.header_files.get(file.name)) and header.archive_id not in named:
            return not self.holds(header, file)
        others = [other for other in self.seen.values() if other.archive_id != header.archive_id]
        return not self.holds(header, file) and any(self.holds(other, file) for other in others)

    def weight(self, header: Header) -> Weight:
        places = {place for file in self.files for place in self.holds(header, file)}
        fullest = max(Counter(place.volume for place in places).values(), default=0)
        named = any(header.archive_id in archives for archives in self.header_files.values())
        return Weight(min(fullest, NEEDED), named)

    def leaders(self) -> list[Header]:
        """The archive of which most is here, or those that tie."""
        if len(self.seen) == 1:
            return list(self.seen.values())
        weights = {header: self.weight(header) for header in self.seen.values()}
        return [header for header, weight in weights.items() if weight == max(weights.values())]

    def rivals(self, header: Header) -> list[Header]:
        """The other archives that have packets here."""
        return [h for h in self.seen.values() if h.archive_id != header.archive_id and self.weight(h).packets]
