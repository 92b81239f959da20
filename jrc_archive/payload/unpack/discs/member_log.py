"""Puts members into the target, and logs what became of each, so that later runs go on from there."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

from jrc_archive.payload.records.member import Member
from jrc_archive.payload.unpack.discs.journal import Draft, Entry, Journal, Status
from jrc_archive.payload.unpack.discs.selection import Selection
from jrc_archive.payload.unpack.folder_sink import FolderSink
from jrc_archive.payload.unpack.names import fold
from jrc_archive.payload.unpack.outcome import VOID_REASON, ConflictError, RefusedError, UnfitNameError
from jrc_archive.system.names import name_bytes

_PROBLEMS = ("conflict", "failed", "unfit")


class MemberLog:
    """The constructor takes up the log, and opens the folders that the run before has finished."""

    def __init__(self, sink: FolderSink, journal: Journal, selection: Selection) -> None:
        self.files = self.size = 0
        self.logged: set[int] = set()  # positions
        self.problems: dict[int, Entry] = {}
        self.origins: set[bytes] = set()  # the files of the hard links that wait
        self._sink, self._journal, self._selection = sink, journal, selection
        self._links: set[int] = set()
        self._above: set[bytes] = set()  # folders that hold something wanted
        self._unwanted = dict(selection.above)  # folders
        sink.paths.resume(journal.state.made, journal.state.renamed)
        folders = {}
        for entry in journal.entries():
            self._count(entry)
            if entry.status == "folder":
                folders[entry.member.name] = entry
            elif entry.status == "done":
                sink.paths.recall(entry.member.name)
                self._above.update(self._new_above(entry.member.name))
        for name in sorted(folders.keys() | self._above):
            if name in folders:
                self._take_folder(folders.pop(name))
            else:
                self._imply(name)

    def take(self, member: Member, content: memoryview, start: int, stop: int) -> None:
        """A folder, or any other wanted member that lies in one chunk."""
        entry = Entry("done", member, start, stop)
        if member.kind == "folder":
            self.log(entry._replace(status="folder"))
            self._take_folder(entry)
        elif member.kind == "hardlink":
            self.log(entry._replace(status="link"))
        elif member.kind == "void":
            self.log(entry._replace(status="failed", note=name_bytes(VOID_REASON)))
        else:
            self.log(self._attempt(entry, lambda: self._sink.add(member, content)))

    def take_draft(self, draft: Draft, *, moved: bool) -> bool:
        """Give a whole draft its name, unless a run that was killed has `moved` it. True if it is restored."""
        member, sink = draft.member, self._sink

        def place() -> None:
            if moved:
                sink.paths.recall(member.name)
            else:
                sink.move(member, self._journal.folder, draft.leaf)

        self.log(entry := self._attempt(Entry("done", member, draft.start, draft.stop), place))
        return entry.status == "done"

    def lacks(self, member: Member) -> bool:
        """Whether a member is still to be put under its own name."""
        position = member.position
        return (position not in self.logged or position in self.problems) and self._selection.wants(
            member.name
        )

    def log(self, entry: Entry) -> None:
        self._journal.log(entry)
        self._count(entry)

    def make_links(self, held: dict[bytes, Draft]) -> list[Entry]:
        """Make the hard links whose files are in the target or `held`. Returns the files to be read again.

        A held file that has got a name is taken out of `held`. The others are left.
        """
        origins = {
            entry.member.name: entry
            for entry in (self._journal.entries() if self._links else ())
            if entry.member.linked and entry.member.name in self.origins
        }
        gone: dict[bytes, Entry] = {}
        lend = defaultdict[bytes, list[Entry]](list)
        for link in self.waiting_links():
            name = link.member.link
            origin = origins.get(name)
            at = origin.note if origin and origin.status == "lent" else name
            if origin and origin.version and origin.version == self._version(at):
                self._link(link, at)
            elif name in held:
                lend[name].append(link)
            elif origin:
                gone[name] = origin
        for name, links in lend.items():
            if self._lend(held[name], links):
                del held[name]
        self.origins = {link.member.link for link in self.waiting_links()}
        return list(gone.values())

    def waiting_links(self) -> Iterator[Entry]:
        left = set(self._links)
        for entry in self._journal.entries() if left else ():
            if entry.status == "link" and entry.member.position in left:
                left.remove(entry.member.position)
                yield entry

    def _link(self, link: Entry, origin: bytes) -> bool:
        member = replace(link.member, link=origin)
        self.log(entry := self._attempt(link._replace(status="done"), lambda: self._sink.link(member)))
        return entry.status == "done"

    def _lend(self, draft: Draft, links: list[Entry]) -> bool:
        file, members = draft.member, [link.member for link in links]
        try:
            with self._sink.lending(file, self._journal.folder, draft.leaf, members):
                named = [link.member.name for link in links if self._link(link, file.name)]
        except RefusedError as error:
            for link in links:
                self.log(link._replace(status="failed", note=name_bytes(str(error))))
            return False
        if named:
            self.log(Entry("lent", file, draft.start, draft.stop, named[0], self._version(named[0])))
        return bool(named)

    def _attempt(self, entry: Entry, place: Callable[[], bool | None]) -> Entry:
        name = entry.member.name
        try:
            if fold(name.partition(b"/")[0]) == self._journal.name:
                raise RefusedError("this restore keeps its own files under that name")
            for folder in reversed(self._new_above(name)):
                self._above.add(folder)
                self._imply(folder)
            if place() is False:
                return entry._replace(status="skipped")
        except ConflictError:
            return entry._replace(status="conflict")
        except RefusedError as error:
            status: Status = "unfit" if isinstance(error, UnfitNameError) else "failed"
            return entry._replace(status=status, note=name_bytes(str(error)))
        return entry._replace(version=self._version(name)) if entry.member.linked else entry

    def _take_folder(self, entry: Entry) -> None:
        """Every run takes all folders anew, so what is wrong with one is not logged."""
        member = entry.member
        if self._selection.wants(member.name):
            entry = self._attempt(entry, lambda: self._sink.add(member, memoryview(b"")))
            if entry.status in _PROBLEMS:
                self.problems[member.position] = entry
        else:
            self._unwanted[member.name] = member
            if member.name in self._above:
                self._imply(member.name)

    def _imply(self, name: bytes) -> None:
        if name in self._unwanted:
            with contextlib.suppress(RefusedError):  # What lies in it fails too, and says why.
                self._sink.imply(self._unwanted[name])

    def _new_above(self, name: bytes) -> list[bytes]:
        found = []
        while (name := name.rpartition(b"/")[0]) and name not in self._above:
            found.append(name)
        return found

    def _version(self, name: bytes) -> tuple[int, int] | None:
        """A link is made only to a file that has not changed since it was verified."""
        with contextlib.suppress(OSError, RefusedError):
            folder, leaf = self._sink.reach(name)
            if status := folder.status(leaf):
                return status.st_size, status.st_mtime_ns
        return None

    def _count(self, entry: Entry) -> None:
        member, status = entry.member, entry.status
        self.logged.add(member.position)
        self._links.discard(member.position)
        if status in _PROBLEMS:
            self.problems[member.position] = entry
        elif status not in ("lent", "passed"):
            self.problems.pop(member.position, None)
        if status == "link":
            self._links.add(member.position)
            self.origins.add(member.link)
        self.files += status == "done"
        self.size += member.size if status in ("done", "lent") else 0
