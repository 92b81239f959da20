"""The one way to change a medium. It allows three things, and refuses all else.

- Add a file: if the name is free, and the folder is a target that the user named, or a medium already.
- Patch sectors: if the file's own packets prove it to be that file of this archive, and it holds nothing else.
- Replace, cut or remove a file: if this job made it; or if it holds nothing of another archive, and this medium has
  every volume that it could serve, whole and read back.

The door gathers the evidence itself, so a mistake in a caller ends in a refusal.
"""

import contextlib
from collections.abc import Sequence
from itertools import count
from typing import cast

from jrc_archive.change import target
from jrc_archive.change.editor import Editor, NewFile, Pieces
from jrc_archive.change.folder import FolderEditor
from jrc_archive.format import names
from jrc_archive.format.header import Header
from jrc_archive.format.marker import Job
from jrc_archive.read.find.contents import hint, named_place
from jrc_archive.read.inventory import Medium, Volume
from jrc_archive.read.proof import Proof
from jrc_archive.storage.folder import FolderStore
from jrc_archive.storage.store import File, Store
from jrc_archive.workers import Workers

_BLOCK = 1 << 20


class RefusedError(OSError):
    """A change that might lose something."""


def _refuse(reason: str | None) -> None:
    if reason:
        raise RefusedError(reason)


def _editor_for(store: Store) -> Editor:
    if isinstance(store, FolderStore):
        return FolderEditor(store)
    from jrc_archive.change.remote import RemoteEditor

    return RemoteEditor(store)


class Door:
    """To one place. Lock it, and then `claim` it for a new medium or `enter` the medium that it holds."""

    def __init__(self, store: Store) -> None:
        self.store, self._editor = store, _editor_for(store)
        self.went_on = False  # whether the place held the beginning of this job
        self._proof: Proof | None = None
        self._taken: set[str] | None = None  # the names that were there, once it is open
        self._inherited: set[str] = set()  # files that this job made in an earlier run, and will make again
        self._marker = names.UNFINISHED

    def locked(self, *, make: bool = False) -> contextlib.AbstractContextManager[object]:
        return self._editor.locked(make=make)

    def claim(self, job: Job, *, start_over: bool = False, after: int = 0) -> None:
        """Mark a target as unfinished, or raise JrcError. A create that goes on keeps volumes up to `after`."""
        medium = Medium(self.store)
        left = target.leftovers(medium, job, start_over=start_over)
        self.went_on = target.goes_on(medium, job) and not start_over
        self._taken, self._marker = {file.name for file in medium.files}, medium.marker_name
        if not self.went_on:
            for name in left:  # under the old marker, which tells whose they are
                self._remove(name)
            self.mark(job.pack())
        elif job.command == "salvage":
            self._inherited = set(left)
        elif job.command == "create":
            self._inherited = set(filter(names.is_leftover, left))
            self._rewind([file for file in medium.files if file.name in left], after)
        else:  # Checkpoints and the drafts of small files go before the marker, and those of packets once read back.
            self._inherited = {name for name in left if names.is_leftover(name) and not named_place(name)}

    def _rewind(self, files: Sequence[File], after: int) -> None:
        """Frames of an abandoned attempt pass their checks too, so none may stay. Drafts keep their places."""
        for name, size in files:
            if not (said := hint(name)) or said.volume <= after:
                continue
            if self.store.remote or not (said.is_packet and names.is_draft(name)):
                self._remove(name)
            elif said.volume == after + 1:  # the others are only reserved
                for at in range(0, size or 0, _BLOCK):
                    zeros = bytes(min(_BLOCK, (size or 0) - at))
                    if self.store.read_bytes(name, at, len(zeros)) != zeros:
                        self._editor.patch(name, [(at, memoryview(zeros))])
                self._editor.settle(name, None)
                _refuse(f"its {name} cannot be read" if name in self.store.unreadable else None)

    def mark(self, marker: bytes) -> None:
        """Write the marker of a target."""
        self._require_open()
        self._editor.put(self._marker, marker, replace=True)

    def enter(self, medium: Medium, header: Header, volumes: Sequence[Volume], workers: Workers) -> Proof:
        """Go by what the place holds of some volumes. Unless it is a target, it must be a medium of them."""
        proof = Proof(medium, header, volumes, workers, self.has)
        claimed, self._taken = self._taken is not None, {file.name for file in medium.files}
        if not claimed and (reason := proof.why_no_medium()):
            self._taken = None
            raise RefusedError(reason)
        self._proof = proof
        return proof

    def _require_open(self) -> set[str]:
        if self._taken is None:
            raise RefusedError("it is neither a target nor a medium")
        return self._taken

    def _evidence(self, name: str) -> Proof:
        if not self._proof:
            raise RefusedError(f"its {name} is not this job's")
        return self._proof

    def has(self, name: str) -> bool:
        return name in self._require_open() or name in self._editor.made

    def _is_mine(self, name: str) -> bool:
        return name in self._editor.made or name in self._inherited

    def add(self, name: str) -> NewFile:
        """A new file. It grows in a draft that an earlier run left, if that may be patched."""
        _refuse(f"its {name} exists" if self.has(name) else None)
        return self._editor.create(name, draft=self._proof.take_draft(name) if self._proof else None)

    def stand_in(self, name: str) -> NewFile:
        """A file that is to `replace` another, and has a draft's name until then."""
        proof, drafts = self._evidence(name), (names.draft(names.own(name), attempt) for attempt in count())
        proof.stand_in(name, free := next(draft for draft in drafts if not self.has(draft)))
        return self._editor.create(free, draft=proof.take_draft(name))

    def commit(self, files: Sequence[NewFile]) -> None:
        """Make new files durable under their names, faster than one by one."""
        self._editor.commit(files)

    def put(self, name: str, data: bytes) -> None:
        """Add or replace a small file."""
        if taken := self.has(name):
            _refuse(None if names.is_ours(name) and not named_place(name) else f"its {name} exists")
            self._require_spare(name)
        self._editor.put(name, data, replace=taken)

    def patch(self, name: str, pieces: Pieces) -> None:
        """The pieces must be what the file held on its first day."""
        if name not in self._editor.made:
            _refuse(self._evidence(name).why_not_patch(name))
        self._editor.patch(name, pieces)

    def settle(self, name: str, size: int | None = None) -> None:
        """Make patches durable, and cut the file to `size` if that is given."""
        if size is not None and name not in self._editor.made:
            _refuse(self._evidence(name).why_not_cut(name, size))
        self._editor.settle(name, size)

    def replace(self, name: str) -> None:
        """By its stand-in."""
        stand_ins = self._evidence(name).stand_ins
        _refuse(None if stand_ins.get(name) in self._editor.made else f"its {name} has no stand-in")
        self._require_spare(name)
        self._editor.replace(stand_ins[name], name)
        del stand_ins[name]

    def remove(self, name: str) -> None:
        """Apart from this job's own files, only drafts and the marker can be done without."""
        if not (self._is_mine(name) or names.is_leftover(name) or names.own(name) == names.UNFINISHED):
            raise RefusedError(f"its {name} is no leftover")
        self._require_spare(name)
        self._remove(name)

    def _require_spare(self, name: str) -> None:
        if not self._is_mine(name):
            _refuse(self._evidence(name).why_needed(name))

    def _remove(self, name: str) -> None:
        self._editor.remove(name)
        self._require_open().discard(name)
        self._inherited.discard(name)

    def take_from(self, other: "Door") -> None:
        """Move here what another door has made, in place of what this job left. Both are to local folders."""
        for name in sorted(other._editor.made - {other._marker}):
            if self.has(name):
                self._require_spare(name)
            cast(FolderEditor, self._editor).take(cast(FolderEditor, other._editor), name, name)
            self._inherited.discard(name)

    def publish(self, *, vanish: bool = False) -> None:
        """End the job on a target. With `vanish`, a folder that is empty then goes too."""
        spent = self._inherited.union(filter(names.checkpoint_of, self._editor.made))
        for name in [*sorted(spent.intersection(self.store.files()) if spent else ()), self._marker]:
            self._remove(name)
        if vanish:
            cast(FolderEditor, self._editor).remove_folder()

    def undo(self, *, vanish: bool = False) -> None:
        """Take away what this run has made on a target."""
        for name in sorted(self._editor.made - {self._marker}):
            self._remove(name)
        if not self.went_on:
            self.publish(vanish=vanish)
