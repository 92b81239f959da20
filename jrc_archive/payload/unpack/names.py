"""Which names are safe, which a target may take for one another, and what stands in for one that is unfit."""

import hashlib
import os
import posixpath
import re
import unicodedata
from functools import cached_property

from jrc_archive.payload.parse.catalog import Catalog
from jrc_archive.payload.records.member import Member
from jrc_archive.payload.unpack.outcome import RefusedError
from jrc_archive.system.folder.windows_names import DEVICE, FORBIDDEN

is_draft = re.compile(rb"\.jrc-[0-9a-f]{12}\.part").fullmatch

_NOT_NAMES = {b"", b".", b".."}
_LONGEST = 120  # bytes of a changed name; eCryptfs holds 143


def new_draft() -> bytes:
    """The name of a file until it is verified."""
    return b".jrc-%b.part" % os.urandom(6).hex().encode()


def check_name(name: bytes) -> None:
    """Refuse a name that is absolute, or has an empty, `.` or `..` component."""
    if 0 in name or not _NOT_NAMES.isdisjoint(name.split(b"/")):
        raise RefusedError("its name is not a plain path inside the target")


def fold(leaf: bytes) -> bytes:
    """Without all that some filesystem ignores: case, Unicode form, invisible marks, final dots and blanks."""
    if not leaf.isascii():
        text = unicodedata.normalize("NFD", leaf.decode("utf-8", "surrogateescape").upper().casefold())
        if not text.isprintable():
            text = "".join(letter for letter in text if unicodedata.category(letter) != "Cf")
        leaf = text.encode("utf-8", "surrogateescape")
    return leaf.lower().rstrip(b". ")


class Twins:
    """Which names of an archive differ only in spelling, and which are folders. The catalog is read when asked."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog

    def may_have(self, name: bytes) -> bool:
        return _key(name) in self._twice or bool(self._catalog.gaps)

    def leads_to_folder(self, link: Member) -> bool:
        """Whether a symlink's target is spelled as a folder, or is one of the archive."""
        target = posixpath.normpath(posixpath.join(posixpath.dirname(link.name), link.link))
        return link.link.endswith(b"/") or _key(target) in self._folders

    @cached_property
    def _folders(self) -> set[int]:
        return {_key(row.name) for row in self._catalog if row.kind == "folder"}

    @cached_property
    def _twice(self) -> set[int]:
        once, twice = set[int](), set[int]()
        for row in self._catalog:
            key = _key(row.name)
            (twice if key in once else once).add(key)
        return twice


def _key(name: bytes) -> int:
    return hash(tuple(map(fold, name.split(b"/"))))


def changed_name(leaf: bytes) -> bytes:
    """A name that every filesystem holds. It keeps the extension, and is the same in every run."""
    text = FORBIDDEN.sub("_", leaf.decode("utf-8", "replace")).replace("\ufffd", "_").rstrip(". ")
    stem, extension = os.path.splitext("_" + text if DEVICE.match(text) else text)
    if len(extension.encode()) > 16:
        stem, extension = stem + extension, ""
    ending = f"-{hashlib.sha256(leaf).hexdigest()[:8]}{extension}".encode()
    return (stem or "_").encode()[: _LONGEST - len(ending)].decode("utf-8", "ignore").encode() + ending
