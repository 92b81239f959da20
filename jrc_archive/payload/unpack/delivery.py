"""Hands members to a sink, joins hard links to their files, and counts what became of each."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Literal

from jrc_archive.payload.parse.member_reader import Content, LostError, SpoiledError, drain
from jrc_archive.payload.records.member import Member
from jrc_archive.payload.unpack.outcome import ConflictError, Outcome, RefusedError, UnfitNameError
from jrc_archive.system.names import name_text

Problem = Literal["conflict", "unfit", "failed"]

_NO_CONTENT = memoryview(b"")
_VOID = "it changed or could not be read while it was being archived, so there is no good copy"
_SETBACKS = (LostError, SpoiledError, RefusedError, ConflictError)


class Sink:
    """Where members go. This one only reads them, which checks them."""

    def add(self, member: Member, content: Content) -> bool:
        """Take any member but a hard link. False means skipped with a warning."""
        drain(content)
        return True

    def link(self, member: Member) -> None:
        """Take a hard link to a file that was added before, or is being held."""

    @contextlib.contextmanager
    def holding(self, file: Member, content: Content, links: Sequence[Member]) -> Iterator[None]:
        """Keep the content of a file whose own name is not restored, while its links are taken."""
        drain(content)
        yield

    def imply(self, folder: Member) -> None:
        """Take a folder that is known only from the catalog, or wanted only for what lies in it."""


class Delivery:
    """A hard link is made only to a file that is known to be verified, never to whatever has that name."""

    def __init__(self, sink: Sink, outcome: Outcome) -> None:
        self.orphans: dict[bytes, list[Member]] = {}  # first name -> hard links that wait for their content
        self.lost: dict[bytes, None] = {}
        self.problems: dict[bytes, tuple[Problem, str]] = {}  # each with its reason
        self._sink, self._outcome = sink, outcome
        self.holders: dict[bytes, bytes] = {}  # first name -> the restored name that has its content

    def take(self, member: Member, content: Content = _NO_CONTENT) -> bool:
        """True if it is restored by now."""
        try:
            if member.kind == "void":
                raise SpoiledError
            if member.kind == "hardlink":
                return self._link(member, self.holders.get(member.link))
            added = self._sink.add(member, content)
        except _SETBACKS as error:
            self._fail(member, error)
            return False
        if added and member.kind != "folder":
            self.count(member, member.name)
        return added

    def imply(self, folder: Member) -> None:
        try:
            self._sink.imply(folder)
        except RefusedError as error:
            self._fail(folder, error)

    def adopt(self, file: Member, content: Content) -> bytes | None:
        """Give the content of a file whose own name is not restored to its orphans. Returns one that has it."""
        links, holder = self.orphans[file.name], None
        try:
            if len(links) == 1:
                self._sink.add(replace(file, name=links[0].name), content)
                self._outcome.files += 1
                holder = links[0].name
            else:
                with self._sink.holding(file, content, links):
                    named = [link.name for link in links if self._link(link, file.name)]
                holder = next(iter(named), None)
        except LostError:
            return None
        except _SETBACKS as error:
            for link in links:
                self._fail(link, error)
        del self.orphans[file.name]
        if holder:
            self.count(file, holder)
        return holder

    def count(self, member: Member, holder: bytes) -> None:
        """A member's content is restored under its own name, or under that of a hard link."""
        self._outcome.files += holder == member.name
        self._outcome.size += member.size
        if member.linked:
            self.holders[member.name] = holder
            for link in self.orphans.pop(member.name, ()):
                self._link(link, holder)

    def close(self) -> Outcome:
        """The orphans that are left are lost."""
        self.lost.update((link.name, None) for links in self.orphans.values() for link in links)
        outcome = self._outcome
        outcome.lost_files = [name_text(name) for name in self.lost]
        for name, (problem, reason) in self.problems.items():
            if problem == "conflict":
                outcome.conflicts.append(name_text(name))
            else:
                outcome.failures.append((name_text(name), reason))
                outcome.unfit_names |= problem == "unfit"
        outcome.complete &= not self.lost and not outcome.failures
        return outcome

    def _link(self, link: Member, holder: bytes | None) -> bool:
        if holder is None:
            self.orphans.setdefault(link.link, []).append(link)
            return False
        try:
            if holder == link.link:
                self._sink.link(link)
            elif holder != link.name:
                self._sink.link(replace(link, link=holder))
        except _SETBACKS as error:
            self._fail(link, error)
            return False
        self._outcome.files += 1
        return True

    def _fail(self, member: Member, error: Exception) -> None:
        if isinstance(error, LostError):
            self.lost[member.name] = None
        elif isinstance(error, ConflictError):
            self.problems.setdefault(member.name, ("conflict", ""))
        elif isinstance(error, UnfitNameError):
            self.problems[member.name] = "unfit", str(error)
        else:
            self.problems[member.name] = "failed", _VOID if isinstance(error, SpoiledError) else str(error)
