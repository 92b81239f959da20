"""The macOS branches for reading sources, against the signatures in Apple's manual pages."""

import ctypes
import errno
import os
import sys
from types import SimpleNamespace

import pytest

from jrc_archive.system import names, sources, space
from jrc_archive.system.metadata import xattrs


@pytest.fixture
def macos(monkeypatch):
    for module in space, names, sources, xattrs:
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="darwin"))


def test_extended_attributes(macos, monkeypatch):
    stored, options_seen = {}, []

    def give(data, buffer, size, options):
        options_seen.append(options)
        if buffer is not None:
            ctypes.memmove(buffer, data, min(len(data), size.value))
        return len(data)

    def listxattr(file, buffer, size, options):
        if file == b"on FAT":
            ctypes.set_errno(errno.ENOTSUP)
            return -1
        return give(b"".join(key + b"\0" for key in stored), buffer, size, options)

    def getxattr(file, key, buffer, size, position, options):
        return give(stored[key], buffer, size, options)

    def setxattr(file, key, value, size, position, options):
        stored[key] = value[: size.value]
        return 0

    calls = {prefix + call.__name__: call for call in (listxattr, getxattr, setxattr) for prefix in ("", "f")}
    monkeypatch.setattr(xattrs, "libc", lambda: SimpleNamespace(**calls))
    wanted = (b"com.apple.FinderInfo", b"\0tag\0"), (b"empty", b"")
    for key, value in reversed(wanted):
        xattrs.write_xattr(3, key, value)
    for file, options in (3, 0), (b"path", 1):
        options_seen.clear()
        assert xattrs.read_xattrs(file) == wanted and set(options_seen) == {options}
    assert xattrs.read_xattrs(b"on FAT") == ()
    stored[b"com.apple.ResourceFork"] = bytes(2 << 20)
    with pytest.raises(OSError, match="more than 1 MiB"):
        xattrs.read_xattrs(3)


def test_holes_are_not_trusted(macos, tmp_path):
    with open(tmp_path / "sparse", "wb") as file:
        file.truncate(1 << 20)
        assert space.next_data(file.fileno(), 5, 1 << 20) == (5, 1 << 20)
        assert space.stored_bytes(os.fstat(file.fileno())) == 1 << 20


@pytest.mark.skipif(sys.getfilesystemencoding() != "utf-8", reason="needs UTF-8 names")
def test_a_source_is_stored_as_its_folder_spells_it(macos, tmp_path):
    (tmp_path / "Bu\u0308ro").mkdir()
    assert sources.own_name(str(tmp_path / "b\u00fcro")) == "Bu\u0308ro"
    assert names.name_key("Bu\u0308ro".encode()) == "B\u00fcro".encode()
