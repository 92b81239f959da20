"""Reads the wanted members of an archive, and accounts for every one that is missing."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from jrc_archive.errors import JrcError
from jrc_archive.payload.globs import Exact, Globs
from jrc_archive.payload.parse.catalog import Catalog, Listing
from jrc_archive.payload.parse.member_reader import MemberReader
from jrc_archive.payload.parse.stream import Streams
from jrc_archive.payload.records.rows import Row
from jrc_archive.payload.unpack.delivery import Delivery, Sink
from jrc_archive.payload.unpack.discs.ledger import Entry
from jrc_archive.payload.unpack.outcome import Outcome
from jrc_archive.ranges import Range, Ranges


class Dispatcher:
    """One run over an archive. The constructor reads the file list if there are patterns."""

    def __init__(self, streams: Streams, include: Sequence[str] = ()) -> None:
        self.whole = False  # Every chunk of the payload was read and made sense.
        self._streams, self._outcome = streams, Outcome()
        self._globs = Globs.in_archive(include, (row.name for row in Listing(streams))) if include else None
        self._above: dict[bytes, Row] = {}  # folders that are not wanted but hold something that is
        self._from_headers: list[tuple[bytes, int]] = []  # wanted names and positions not in the catalog
        self._passed: set[int] = set()  # positions of wanted members that the target has
        self._originals: list[bytes] = []  # those of them to which hard links are still to be made
        self._ranges = self._plan(self._globs) if self._globs else None

    def wants(self, name: bytes) -> bool:
        return self._globs is None or self._globs.matches(name)

    def pass_over(self, is_there: Callable[[Row], bool]) -> None:
        """Read only what the target lacks. Without the whole file list that is not known."""
        catalog, lacking, passed = Catalog(self._streams), set[Range](), set[int]()
        folders, linked, files, size = dict[bytes, Row](), set[bytes](), 0, 0
        for row in (row for row in catalog if self.wants(row.name)):
            if not is_there(row):  # Writing it changes the time of its folder, which is then read too.
                above = folders.pop(row.name.rpartition(b"/")[0], row)
                lacking |= {(row.start, row.stop), (above.start, above.stop)}
                linked.update([row.origin.name] if row.origin else [])
            elif row.kind == "folder":
                folders[row.name] = row
            else:
                files, size = files + 1, size + row.size * (row.kind == "file")
                passed.add(row.position)
        if catalog.gaps:
            self._outcome.warnings.append(
                "Part of the file list is lost, so --quick has passed over nothing."
            )
            return
        self._ranges, self._passed = Ranges(lacking), passed | {row.position for row in folders.values()}
        self._originals = [
            r.name for r in (catalog if linked else ()) if r.position in passed and r.name in linked
        ]
        self._outcome.files, self._outcome.size = files, size

    def run(self, sink: Sink) -> Outcome:
        delivery = Delivery(sink, self._outcome)
        for row in self._above.values():
            delivery.imply(row.member())
        delivery.holders.update((name, name) for name in self._originals)
        reader = MemberReader(self._streams, self._ranges)
        for member, content in reader:
            if self.wants(member.name) and member.position not in self._passed:
                delivery.take(member, content)
        self.whole = reader.whole
        if not self.whole:
            self._account_for_unseen(delivery, reader)
        self._adopt_orphans(delivery)
        return delivery.close()

    def _plan(self, globs: Globs) -> Ranges:
        ranges: set[Range] = set()
        listing, files, needs = Listing(self._streams), list[bytes](), set[Range]()
        for row, above in with_folders_above(listing, lambda row: globs.matches(row.name)):
            ranges.add((row.start, row.stop))
            needs.add((row.needs[0], row.stop + row.size * row.doubtful))
            self._above.update((folder.name, folder) for folder in above)
            if row.kind != "folder":
                files.append(row.name)
            if listing.scanning:
                self._from_headers.append((row.name, row.position))
        if listing.complete and (unmatched := [p for p in globs.unmatched if not isinstance(p, Exact)]):
            raise JrcError(nothing_matches(unmatched))
        if listing.complete:
            self._outcome.failures += [(path, "it is not in the archive") for path in globs.unmatched]
        elif globs.unmatched:
            self._outcome.warnings.append(nothing_matches(globs.unmatched, "what is left of the file list"))
        if listing.complete or globs.are_only(files):
            self._outcome.needs = Ranges(needs)
        else:
            self._outcome.lacks("Part of the file list is lost, so more files may match than are named here.")
        return Ranges(ranges)

    def _account_for_unseen(self, delivery: Delivery, reader: MemberReader) -> None:
        """Go through the rows whose headers did not come by. Folders and hard links need no header."""
        catalog = Catalog(self._streams)
        folders = 0
        for row in catalog:
            if row.position in reader.seen or row.position in self._passed or not self.wants(row.name):
                continue
            if row.kind == "folder":
                folders += 1
                delivery.imply(row.member())
            elif row.kind in ("hardlink", "void"):
                delivery.take(row.member())
            else:
                delivery.lost[row.name] = None
        if folders:
            self._outcome.lacks(f"Folders whose extended attributes, if they had any, are lost: {folders}.")
        if self._globs is not None:
            delivery.lost.update((name, None) for name, at in self._from_headers if at not in reader.seen)
        elif not all(gap.is_covered_by(reader) for gap in catalog.gaps):
            self._outcome.lacks(
                "Part of the file list is lost too, so more files may be missing than are named."
            )

    def _adopt_orphans(self, delivery: Delivery) -> None:
        """Read the content again for hard links whose first name is not there to link to."""
        if names := {name for name in delivery.orphans if name not in delivery.lost}:
            rows = (row for row in Listing(self._streams) if row.kind == "file" and row.name in names)
            for member, content in MemberReader(self._streams, Ranges(row.needs for row in rows)):
                if member.kind == "file" and member.name in delivery.orphans:
                    delivery.adopt(member, content)


T = TypeVar("T", Row, Entry)


def with_folders_above(entries: Iterable[T], is_wanted: Callable[[T], bool]) -> Iterator[tuple[T, list[T]]]:
    """The wanted entries of a file list, each with the unwanted folders above it that no earlier one had."""
    folders: list[T] = []
    for entry in entries:
        while folders and not entry.name.startswith(folders[-1].name + b"/"):
            folders.pop()
        if is_wanted(entry):
            yield entry, folders
            folders = []
        elif entry.kind == "folder":
            folders.append(entry)


def nothing_matches(patterns: Iterable[str], where: str = "the archive") -> str:
    return f"Nothing in {where} matches {', '.join(map(repr, patterns))}. Run `jrc list` to see the stored names."
